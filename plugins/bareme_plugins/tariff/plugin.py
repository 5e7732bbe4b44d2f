"""Registers the a priori rating models."""

from bareme.contract import Model, hookimpl
from bareme_plugins.tariff.boosting import XGBoost
from bareme_plugins.tariff.glm import GLM


@hookimpl
def register_models() -> list[type[Model]]:
    return [GLM, XGBoost]
