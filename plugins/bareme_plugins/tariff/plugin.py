"""Registers the a priori rating models, and the analyses that go with them."""

from bareme.contract import Analysis, Gate, Model, Role, hookimpl
from bareme_plugins.tariff.benchmark import Benchmark
from bareme_plugins.tariff.boosting import XGBoost
from bareme_plugins.tariff.commercial.review import RateReview
from bareme_plugins.tariff.commercial.role import Adequacy, CommercialPrice
from bareme_plugins.tariff.commercial.tariff import Commercial
from bareme_plugins.tariff.comparison import CompareTariffs
from bareme_plugins.tariff.credibility.revision import Revision
from bareme_plugins.tariff.credibility.tariff import CredibilityTariff
from bareme_plugins.tariff.imported import ImportedRateBook
from bareme_plugins.tariff.linear.gam import GAM
from bareme_plugins.tariff.linear.gee import GEE
from bareme_plugins.tariff.linear.glm import GLM
from bareme_plugins.tariff.linear.lagged import LaggedClaims
from bareme_plugins.tariff.linear.links import CompareLinks
from bareme_plugins.tariff.linear.residuals import Residuals
from bareme_plugins.tariff.perils import ByPeril
from bareme_plugins.tariff.split import LargeLossSplit
from bareme_plugins.tariff.tables.tariff import TableTariff


@hookimpl
def register_models() -> list[type[Model]]:
    fitted: list[type[Model]] = [CredibilityTariff, GLM, GAM, GEE, TableTariff, XGBoost, LargeLossSplit, Benchmark]
    return [*fitted, Revision, ByPeril, Commercial, ImportedRateBook]


@hookimpl
def register_analyses() -> list[type[Analysis]]:
    return [Residuals, LaggedClaims, CompareLinks, CompareTariffs, RateReview]


@hookimpl
def register_roles() -> list[type[Role]]:
    return [CommercialPrice]


@hookimpl
def register_gates() -> list[type[Gate]]:
    return [Adequacy]
