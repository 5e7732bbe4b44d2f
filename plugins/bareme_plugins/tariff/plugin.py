from bareme.contract import Model, hookimpl


@hookimpl
def register_models() -> list[type[Model]]:
    return []
