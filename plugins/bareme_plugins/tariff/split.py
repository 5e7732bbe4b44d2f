"""The pure premium with its large losses split off."""

import numpy as np
import pandas as pd

from bareme.contract import Book, FloatArray, InputError, Model, Recipe, Sample, Summary, Tables, build, fitted
from bareme.contract.options import check_options
from bareme.evaluation.samples import by_claim

COUNT, COST, EVENT = "(ordinary claims)", "(ordinary cost)", "(large loss)"


class LargeLossSplit(Model):
    """Ordinary frequency times ordinary cost, plus the chance of a large loss times its unsegmented mean cost."""

    name = "large_loss_split"
    roles = ("premium",)

    threshold: float | None = None
    """A claim above this amount is large. By default, the `quantile` of the training claims."""
    quantile: float = 0.99
    """The share of the claims that are ordinary, where no threshold is given."""
    frequency: Recipe = "glm"
    """The model of the number of ordinary claims."""
    severity: Recipe = "glm"
    """The model of their cost."""
    occurrence: Recipe = "glm"
    """The model of the chance of a large loss: by default a logit on the factors."""

    models: dict[str, Model] = fitted()
    statistics: Summary = fitted()

    def __post_init__(self) -> None:
        super().__post_init__()
        rules = {
            "between 0 and 1": {"quantile": 0 < self.quantile < 1},
            "above 0": {"threshold": self.threshold is None or self.threshold > 0},
        }
        check_options(self, rules)

    def learn(self, sample: Sample) -> None:
        claims, policies = by_claim(sample.book.named(weights=None)), sample.rows
        if not len(claims.rows):
            raise InputError(f"No claim has a cost in '{self.amount}', so there is no premium to fit.")
        threshold = self.threshold or float(
            np.quantile(claims.observed, self.quantile, weights=claims.weights, method="inverted_cdf")
        )
        large, position = claims.observed > threshold, policies.index.get_indexer(claims.rows.index)
        if large.all() or not large.any():
            raise InputError(
                f"{'Every' if large.any() else 'No'} claim is above {threshold:,g}. Choose another threshold."
            )
        costs = claims.observed * claims.weights
        count, cost, excess = (
            np.bincount(position, each, len(policies))
            for each in (claims.weights * ~large, costs * ~large, costs * large)
        )
        rows = policies.assign(**{COUNT: count, COST: cost, EVENT: (excess > 0) * 1.0})
        words = {"claims": COUNT, "amount": COST, "target": EVENT, "cap": None, "limit": None}
        book = Book(rows, sample.book.columns).named(**words)
        recipes = {"frequency": self.frequency, "severity": self.severity, "occurrence": self.occurrence}
        self.models = {role: build(recipe, role=role).fit(book) for role, recipe in recipes.items()}
        large_cost = float(np.average(excess[excess > 0], weights=sample.weights[excess > 0]))
        self.statistics = {
            "threshold": threshold,
            "large_claims": float(claims.weights[large].sum()),
            "large_cost": large_cost,
        }

    def estimate(self, rows: pd.DataFrame) -> FloatArray:
        year = rows if self.exposure is None else rows.assign(**{self.exposure: 1.0})
        ordinary = self.models["frequency"].quote(rows) * self.models["severity"].quote(rows)
        return ordinary + self.models["occurrence"].quote(year) * float(self.statistics["large_cost"])

    def summary(self) -> Summary:
        self._fitted_schema()
        return dict(self.statistics)

    def tables(self) -> Tables:
        self._fitted_schema()
        return {
            f"{role}_{name}": table for role, model in self.models.items() for name, table in model.tables().items()
        }
