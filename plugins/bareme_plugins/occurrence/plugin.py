"""Registers the classifiers, and the analyses that prepare and use them."""

from bareme.contract import Analysis, Model, hookimpl
from bareme_plugins.occurrence.acceptance import Acceptance
from bareme_plugins.occurrence.bagging import Bagging, Forest
from bareme_plugins.occurrence.binning import Binning
from bareme_plugins.occurrence.boosting import AdaBoost, ThreeLearners
from bareme_plugins.occurrence.boundary import DecisionBoundary
from bareme_plugins.occurrence.cart import CART
from bareme_plugins.occurrence.discriminants import LDA, QDA, LeastSquares, Neighbours
from bareme_plugins.occurrence.disqual import DISQUAL
from bareme_plugins.occurrence.gradient import GradientBoosting
from bareme_plugins.occurrence.labels import ClaimLabels
from bareme_plugins.occurrence.logit import Logit, Probit, WeightedLogit
from bareme_plugins.occurrence.stability import EnsembleSize, OccurrenceByYear


@hookimpl
def register_models() -> list[type[Model]]:
    regressions: list[type[Model]] = [Logit, WeightedLogit, Probit, LeastSquares, Neighbours, LDA, QDA, DISQUAL]
    return [*regressions, CART, Bagging, Forest, AdaBoost, ThreeLearners, GradientBoosting]


@hookimpl
def register_analyses() -> list[type[Analysis]]:
    return [ClaimLabels, Binning, Acceptance, DecisionBoundary, OccurrenceByYear, EnsembleSize]
