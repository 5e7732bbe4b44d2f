"""Registers the classifiers, and the analyses that prepare and use them."""

from bareme.contract import Model, hookimpl
from bareme_plugins.occurrence.bagging import Bagging, Forest
from bareme_plugins.occurrence.boosting import AdaBoost, ThreeLearners
from bareme_plugins.occurrence.cart import CART
from bareme_plugins.occurrence.discriminants import LDA, QDA, LeastSquares, Neighbours
from bareme_plugins.occurrence.gradient import GradientBoosting
from bareme_plugins.occurrence.logit import Logit, Probit, WeightedLogit


@hookimpl
def register_models() -> list[type[Model]]:
    regressions: list[type[Model]] = [Logit, WeightedLogit, Probit, LeastSquares, Neighbours, LDA, QDA]
    return [*regressions, CART, Bagging, Forest, AdaBoost, ThreeLearners, GradientBoosting]
