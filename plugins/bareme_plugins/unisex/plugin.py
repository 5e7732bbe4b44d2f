from bareme.contract import Analysis, Gate, Model, hookimpl
from bareme_plugins.unisex.audit import ProxyAudit
from bareme_plugins.unisex.class_tariff import ClassTariff
from bareme_plugins.unisex.classifier import ProxyClassifier
from bareme_plugins.unisex.gate import LegalReview
from bareme_plugins.unisex.gendered import GenderedBenchmark
from bareme_plugins.unisex.profile import PortfolioProfile
from bareme_plugins.unisex.study import UnisexStudy
from bareme_plugins.unisex.unisex import Unisex


@hookimpl
def register_models() -> list[type[Model]]:
    return [ClassTariff, GenderedBenchmark, Unisex, ProxyClassifier]


@hookimpl
def register_analyses() -> list[type[Analysis]]:
    return [PortfolioProfile, UnisexStudy, ProxyAudit]


@hookimpl
def register_gates() -> list[type[Gate]]:
    return [LegalReview]
