"""Registers the a priori rating models."""

from bareme.contract import Model, hookimpl
from bareme_plugins.tariff.boosting import XGBoost
from bareme_plugins.tariff.linear.gam import GAM
from bareme_plugins.tariff.linear.gee import GEE
from bareme_plugins.tariff.linear.glm import GLM
from bareme_plugins.tariff.split import LargeLossSplit
from bareme_plugins.tariff.tables.tariff import TableTariff


@hookimpl
def register_models() -> list[type[Model]]:
    return [GLM, GAM, GEE, TableTariff, XGBoost, LargeLossSplit]
