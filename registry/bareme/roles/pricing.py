"""The roles that predict a mean: frequency, severity, premium and plain regression."""

from typing import Any

import numpy as np
import pandas as pd

from bareme.contract import (
    Book,
    Figure,
    MeanRole,
    Model,
    Role,
    Sample,
    by_claim,
    by_policy,
    pareto_fit_of,
    policy_costs,
)
from bareme.roles.capping import best_cap

CAP_QUANTILE = 0.99
PRICING_GATES = (*Role.gates, "balance", "back_test", "constraints")


class Frequency(MeanRole):
    """Claims a year."""

    name = "frequency"
    columns = ("frequency", "expected_claims")
    score = "poisson_deviance"
    outcome = "claims"
    needs = ("claims",)
    gates = PRICING_GATES
    flat_model = "glm"
    readable_model = "credibility_tariff"
    trended = ("frequency",)
    zoned = True
    power = 1
    unit = "Claims a year"

    def sample(self, book: Book) -> Sample:
        return by_policy(book, book.values("claims"))


class Severity(MeanRole):
    """The cost of a claim, up to the cap."""

    name = "severity"
    columns = ("severity",)
    score = "gamma_deviance"
    outcome = "amount"
    needs = ("amount",)
    after = ("tail",)
    gates = PRICING_GATES
    flat_model = "glm"
    readable_model = "credibility_tariff"
    on_rating_base = True
    trended = ("severity",)
    power = 2
    unit = "Cost of a claim"
    volume = "Claims"

    def sample(self, book: Book) -> Sample:
        return by_claim(book, book.columns.cap)

    def settle(self, book: Book, champion: Model | None) -> Book:
        """With no cap given, take the one that best predicts the whole cost.

        Under `cap_rule=tail`, keep the champion's, or else start at the tail's threshold.
        """
        if book.columns.cap is not None:
            return book
        if book.cap_rule == "fitted":
            return book.named(cap=best_cap(book.training()))
        if champion is not None:
            return book.named(cap=champion.cap)
        tail = book.champion("tail")
        if tail is not None and (fit := pareto_fit_of(tail)):
            return book.named(cap=fit.threshold)
        claims = by_claim(book.training())
        if not len(claims.rows):
            return book
        cap = np.quantile(claims.observed, CAP_QUANTILE, weights=claims.weights, method="inverted_cdf")
        return book.named(cap=float(cap))

    def target(self, book: Book) -> dict[str, Any]:
        return super().target(book) | {"cap": book.columns.cap, "limit": book.columns.limit}


class Premium(MeanRole):
    """The pure premium: the expected cost of a year's claims."""

    name = "premium"
    columns = ("annual_premium", "earned_premium")
    score = "tweedie_deviance"
    outcome = "amount"
    needs = ("amount",)
    after = ("frequency", "severity", "tail")
    gates = PRICING_GATES
    flat_model = "glm"
    readable_model = "credibility_tariff"
    on_rating_base = True
    trended = ("frequency", "severity")
    zoned = True
    power = 1.5
    unit = "Cost a year"

    def sample(self, book: Book) -> Sample:
        return by_policy(book, policy_costs(book))

    def metrics(self, outcomes: pd.DataFrame) -> dict[str, float]:
        metrics = super().metrics(outcomes)
        return metrics | {"loss_ratio": metrics["actual_expected"]}

    def target(self, book: Book) -> dict[str, Any]:
        return super().target(book) | {"limit": book.columns.limit}


class Regression(MeanRole):
    """The mean of any other number."""

    name = "regression"
    columns = ("prediction",)
    score = "squared_error"
    needs = ("target",)
    gates = ("converged", "reload", "flat")
    flat_model = "glm"
    power = 0
    unit = "Target"
    volume = "Weight"

    def sample(self, book: Book) -> Sample:
        return by_policy(book.named(exposure=None), book.values("target"))

    def metrics(self, outcomes: pd.DataFrame) -> dict[str, float]:
        return Role.metrics(self, outcomes)

    def overlay(self, outcomes: dict[str, pd.DataFrame]) -> dict[str, Figure]:
        return {}
