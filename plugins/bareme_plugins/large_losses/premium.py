"""The pure premium, from a frequency, a capped severity and a loading for what lies above the cap."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from bareme.contract import (
    Book,
    Excess,
    FloatArray,
    Input,
    InputError,
    Model,
    Recipe,
    Sample,
    Summary,
    Tables,
    build,
    by_claim,
    catalogue,
    fitted,
    paid_share,
    uncovered_from,
)
from bareme.rating import RateBook
from bareme.stats.metrics import tweedie_deviance

DEFAULTS = {"frequency": "glm", "severity": "glm", "tail": "gpd"}


class Premium(Model):
    """Frequency times capped severity, plus a loading for what lies above the cap."""

    name = "premium"
    roles = ("premium",)
    multiplies = True

    frequency: Recipe | Model | None = None
    """The frequency model, fitted or to fit. By default the champion, or else a glm."""
    severity: Recipe | Model | None = None
    """The severity model, whose cap is the premium's. By default the champion, or else a glm."""
    tail: Recipe | Model | None = None
    """The model of the cost above the cap. By default the champion, or else a gpd."""
    loading: Literal["tail", "observed"] = "tail"
    """Take the cost above the cap from the tail model, or as it was on the training rows."""
    basis: Literal["claim", "exposure", "fitted"] = "claim"
    """Spread the loading over expected claims, or evenly over years at risk.

    With `fitted`, the share of it that best predicts the claims' whole cost goes in proportion to their severity.
    On a rating base, all of it does.
    """

    readable: bool = False
    """Whether a champion that has no rate book gives way to its role's readable model, so that the premium has one."""

    frequency_model: Model = fitted()
    severity_model: Model = fitted()
    tail_model: Model | None = fitted(lambda: None)
    paid_share: float = fitted()
    """Claims with a cost, for each claim counted."""
    paid_frequency: float = fitted()
    """Claims with a cost for each year at risk, on the training rows."""
    capped_cost: float = fitted()
    excess_cost: float = fitted(float)
    observed_excess_cost: float = fitted(float)
    scaled_share: float = fitted(float)
    """The share of the loading that goes in proportion to the severity."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for part in (self.frequency, self.severity):
            if isinstance(part, Model):
                for word in ("exposure", "claims", "amount", "limit"):
                    setattr(self, word, getattr(self, word) or getattr(part, word))

    def reads(self) -> list[str]:
        return []

    def inputs(self) -> list[Input]:
        """The tail is not consulted when scoring, so a quote needs no amount."""
        self.fitted_schema()
        needed = {each.name: each for each in self.frequency_model.inputs()}
        return [*needed.values(), *(each for each in self.severity_model.inputs() if each.name not in needed)]

    def learn(self, sample: Sample) -> None:
        self.frequency_model = self._part("frequency", sample.book)
        book = sample.book.named(claims=sample.book.columns.claims or self.frequency_model.claims)
        self.severity_model = self._part("severity", book)
        self._take_level_of_parts()
        claims = by_claim(book)
        if not len(claims.rows):
            raise InputError(f"No claim has a cost in '{self.amount}', so there is no premium to fit.")
        self.paid_share = paid_share(self.frequency_model, book)
        self.paid_frequency = float(claims.weights.sum() / sample.volume.sum())
        cap = uncovered_from(self.severity_model, self.limit)
        self.capped_cost = float(np.average(np.minimum(claims.observed, cap or np.inf), weights=claims.weights))
        if cap is not None:
            excess = float(np.average(np.maximum(claims.observed - cap, 0), weights=claims.weights))
            self.excess_cost = self.observed_excess_cost = excess
            if self.loading == "tail":
                self.tail_model = self._part("tail", book)
                self.excess_cost = Excess.of(self.tail_model, cap, self.limit).cost()
            if self.basis == "fitted" and excess:
                self.scaled_share = 1.0 if self.severity_model.rating_base else self._best_share(claims)

    def _take_level_of_parts(self) -> None:
        """A part that was fitted earlier keeps its own level, whatever period the book has been brought to since."""
        counts, costs = self.frequency_model.price_level, self.severity_model.price_level
        self.price_level = counts and costs and replace(counts, severity=costs.severity, indexed=costs.indexed)
        if (counts and counts.moment) != (costs and costs.moment):
            self.warn("Its frequency and its severity are set to different periods. Run both roles again.")

    def _best_share(self, claims: Sample) -> float:
        """The share's mean under the Gamma quasi-likelihood of the whole costs. Its maximum would be too noisy."""
        severity = self.severity_model.quote(claims.rows)
        shares = np.linspace(0, 1, 21)
        means = [
            severity + self.observed_excess_cost * (1 + share * (severity / self.capped_cost - 1)) for share in shares
        ]
        deviances = np.array([claims.weights @ tweedie_deviance(claims.observed, each, 2) for each in means])
        dispersion = np.mean(claims.weights * (claims.observed / means[deviances.argmin()] - 1) ** 2)
        return float(np.average(shares, weights=np.exp((deviances.min() - deviances) / (2 * max(dispersion, 1e-9)))))

    def _part(self, role: str, book: Book) -> Model:
        given = getattr(self, role) or self._champion(role, book) or DEFAULTS[role]
        part = given if isinstance(given, Model) else build(given, role=role)
        if part.role != role:
            raise InputError(f"The {role} of a premium must be a model in the role '{role}', not '{part.role}'.")
        return part if part.schema is not None else build(part.recipe()).fit(book)

    def needless(self, book: Book) -> str | None:
        champions = (book.champion(role) for role in ("frequency", "severity"))
        if self.readable and all(each and each.rate_book() for each in champions):
            return "as the champions beneath have rate books"
        return None

    def _champion(self, role: str, book: Book) -> Recipe | Model | None:
        champion = book.champion(role)
        stand_in = catalogue().role(role).readable_model
        if not (self.readable and stand_in) or (champion and champion.rate_book()):
            return champion
        return {"name": stand_in, "monotone": getattr(champion, "monotone", None)}

    def estimate(self, rows: pd.DataFrame) -> FloatArray:
        return self._price(self.frequency_model.quote(rows), self.severity_model.quote(rows))

    def quote_records(self, records: Sequence[Mapping[str, Any]]) -> FloatArray | None:
        frequency, severity = (each.quote_records(records) for each in (self.frequency_model, self.severity_model))
        return None if frequency is None or severity is None else self._price(frequency, severity)

    def _price(self, frequency: Any, severity: Any) -> Any:
        """From the parts' rates, or from their rate books."""
        claims = frequency * self.paid_share
        loaded = claims * severity
        if self.scaled_share:
            loaded = loaded * (1 + self.scaled_share * self.excess_cost / self.capped_cost)
        spread_over = self.paid_frequency if self.basis == "exposure" else claims
        return loaded + spread_over * (self.excess_cost * (1 - self.scaled_share))

    def rate_book(self) -> RateBook | None:
        self.fitted_schema()
        frequency = self.frequency_model.rate_book()
        severity = self.severity_model.rate_book()
        return None if frequency is None or severity is None else self._price(frequency, severity)

    def summary(self) -> Summary:
        cap: Summary = {} if self.severity_model.cap is None else {"cap": self.severity_model.cap}
        return cap | {
            "paid_share": self.paid_share,
            "loading_per_claim": self.excess_cost,
            "observed_loading_per_claim": self.observed_excess_cost,
            "loading_scaled_share": self.scaled_share,
            "loading_share": self.excess_cost / (self.capped_cost + self.excess_cost),
        }

    def tables(self) -> Tables:
        parts = [(part.role, part.name, part.version or "") for part in self.parts()]
        return {"parts": pd.DataFrame(parts, columns=["role", "model", "version"])}
