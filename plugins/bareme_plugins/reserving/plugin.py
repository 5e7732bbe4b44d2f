from bareme.contract import Model, Role, hookimpl
from bareme_plugins.reserving.chain_ladder import ChainLadder
from bareme_plugins.reserving.role import Reserve


@hookimpl
def register_models() -> list[type[Model]]:
    return [ChainLadder]


@hookimpl
def register_roles() -> list[type[Role]]:
    return [Reserve]
