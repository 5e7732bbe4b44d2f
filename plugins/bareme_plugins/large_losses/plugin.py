from bareme.contract import Model, hookimpl
from bareme_plugins.large_losses.tails.gpd import Gpd
from bareme_plugins.large_losses.premium import Premium


@hookimpl
def register_models() -> list[type[Model]]:
    return [Gpd, Premium]
