"""The pure premium with its large losses split off."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bareme.contract import (
    Book,
    FloatArray,
    InputError,
    Model,
    Recipe,
    Sample,
    Summary,
    Tables,
    build,
    by_claim,
    check_options,
    fitted,
)
from bareme.rating import RateBook
from bareme_plugins.tariff.linear.parametric import Parametric

COUNT = "(ordinary claims)"
COST = "(ordinary cost)"
EVENT = "(large loss)"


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
        policies = sample.rows
        claims = by_claim(sample.book.take(sample.book.policies.index.isin(policies.index)).named(weights=None))
        position = policies.index.get_indexer(claims.rows.index)
        weights = claims.weights * sample.weights[position]
        if not len(claims.rows):
            raise InputError(f"No claim has a cost in '{self.amount}', so there is no premium to fit.")
        threshold = self.threshold or float(
            np.quantile(claims.observed, self.quantile, weights=weights, method="inverted_cdf")
        )
        large = claims.observed > threshold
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
        # A part that derived the exposure again could not be asked for a whole year.
        derive = {name: text for name, text in (self.derive or {}).items() if name != self.exposure}
        book = Book(rows, sample.book.columns).named(**words, derive=derive or None)
        recipes = {"frequency": self.frequency, "severity": self.severity, "occurrence": self.occurrence}
        self.models = {role: build(recipe, role=role).fit(book) for role, recipe in recipes.items()}
        large_cost = float(np.average(excess[excess > 0], weights=sample.weights[excess > 0]))
        self.statistics = {
            "threshold": threshold,
            "large_claims": float(weights[large].sum()),
            "large_cost": large_cost,
        }

    def estimate(self, rows: pd.DataFrame) -> FloatArray:
        year = rows if self.exposure is None else rows.assign(**{self.exposure: 1.0})
        ordinary = self.models["frequency"].quote(rows) * self.models["severity"].quote(rows)
        return ordinary + self.models["occurrence"].quote(year) * float(self.statistics["large_cost"])

    def rate_book(self) -> RateBook | None:
        """The odds of a large loss multiply and its chance does not, so that chance is one table of all its classes."""
        self.fitted_schema()
        frequency, severity = (self._own(self.models[role].rate_book(), role) for role in ("frequency", "severity"))
        chances = self.models["occurrence"]
        table = chances.class_table() if isinstance(chances, Parametric) else None
        large = None if table is None else self._own(RateBook.of(chances, 1.0, [table]), "large_loss")
        if frequency is None or severity is None or large is None:
            return None
        return frequency * severity + large * float(self.statistics["large_cost"])

    def _own(self, book: RateBook | None, name: str) -> RateBook | None:
        """A part's book, reading rows as this model does: the part knows the zone, and not the area behind it."""
        if book is None:
            return None
        total = RateBook()
        for coefficient, parts in book.products:
            product = RateBook() + coefficient
            for part in parts:
                if (own := RateBook.of(self, part.base_rate, part.tables)) is None:
                    return None
                product *= RateBook([(1.0, (replace(each, name=name),)) for each in own.parts])
            total += product
        return total

    def summary(self) -> Summary:
        self.fitted_schema()
        return dict(self.statistics)

    def tables(self) -> Tables:
        self.fitted_schema()
        return {
            f"{role}_{name}": table for role, model in self.models.items() for name, table in model.tables().items()
        }
