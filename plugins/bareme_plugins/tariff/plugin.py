"""Registers the a priori rating models, and the analyses that go with them."""

from bareme.contract import Analysis, Model, hookimpl
from bareme_plugins.tariff.boosting import XGBoost
from bareme_plugins.tariff.comparison import CompareTariffs
from bareme_plugins.tariff.exploration.adverse_selection import AdverseSelection
from bareme_plugins.tariff.exploration.amounts import ClaimAmounts
from bareme_plugins.tariff.exploration.counts import ClaimCounts
from bareme_plugins.tariff.exploration.experience import OneWay, TwoWay
from bareme_plugins.tariff.exploration.planes import CA, MCA, PCA
from bareme_plugins.tariff.exploration.screening import Screening
from bareme_plugins.tariff.exploration.smoothing import Smoothing
from bareme_plugins.tariff.exploration.what_if import WhatIf
from bareme_plugins.tariff.linear.gam import GAM
from bareme_plugins.tariff.linear.gee import GEE
from bareme_plugins.tariff.linear.glm import GLM
from bareme_plugins.tariff.linear.lagged import LaggedClaims
from bareme_plugins.tariff.linear.links import CompareLinks
from bareme_plugins.tariff.linear.residuals import Residuals
from bareme_plugins.tariff.split import LargeLossSplit
from bareme_plugins.tariff.tables.tariff import TableTariff


@hookimpl
def register_models() -> list[type[Model]]:
    return [GLM, GAM, GEE, TableTariff, XGBoost, LargeLossSplit]


@hookimpl
def register_analyses() -> list[type[Analysis]]:
    of_the_book = [OneWay, TwoWay, Screening, Smoothing, PCA, CA, MCA, AdverseSelection]
    return [*of_the_book, ClaimCounts, ClaimAmounts, WhatIf, Residuals, LaggedClaims, CompareLinks, CompareTariffs]
