"""The roles that predict a mean: frequency, severity, premium and plain regression."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bareme.contract import Bars, Book, Figure, FloatArray, Line, Model, Role, Sample, Tables
from bareme.evaluation.drift import decile_edges, levels_of
from bareme.evaluation.metrics import gini, lift_table, lorenz_curve, tweedie_deviance
from bareme.evaluation.samples import by_claim, by_policy, policy_costs

CAP_QUANTILE = 0.99


class MeanRole(Role):
    """Scored by a deviance of the Tweedie family, per row."""

    power: ClassVar[float]
    unit: ClassVar[str]
    volume: ClassVar[str] = "Exposure (years)"

    def complete(self, model: Model, estimate: FloatArray, rows: pd.DataFrame) -> dict[str, Any]:
        earned = {name: estimate * model.exposure_of(rows) for name in self.columns[1:]}
        return {self.columns[0]: estimate, **earned}

    def assess(self, model: Model, book: Book) -> pd.DataFrame:
        sample = self.sample(book)
        return self.outcomes(sample, model.predict(sample.rows, unseen="base")[self.columns[0]].to_numpy())

    def outcomes(self, sample: Sample, predicted: FloatArray) -> pd.DataFrame:
        volume = sample.volume
        columns = {
            "loss": volume * tweedie_deviance(sample.rate, predicted, self.power),
            "weight": sample.weights,
            "observed": sample.weights * sample.observed,
            "expected": volume * predicted,
            "predicted": predicted,
            "volume": volume,
        }
        return pd.DataFrame(columns, index=sample.rows.index)

    def metrics(self, outcomes: pd.DataFrame) -> dict[str, float]:
        ranked = _ranked(outcomes)
        return super().metrics(outcomes) | {
            "gini": gini(*ranked),
            "actual_expected": float(outcomes["observed"].sum() / outcomes["expected"].sum()),
            "lift": _top_lift(lift_table(*ranked)),
        }

    def tables(self, outcomes: pd.DataFrame, book: Book) -> Tables:
        return {"lift": lift_table(*_ranked(outcomes)), "balance": balance_by_level(outcomes, book)}

    def figures(self, outcomes: pd.DataFrame, book: Book) -> dict[str, Figure]:
        lift = lift_table(*_ranked(outcomes))
        groups = lift["group"].astype(str)
        curves = [Line(groups, lift[name], name.capitalize(), "marked") for name in ("observed", "predicted")]
        volume = Bars(groups, lift["volume"], self.volume)
        return {"lift": Figure("Lift, out of fold", "Group, by rising prediction", self.unit, curves, volume)}

    def overlay(self, outcomes: dict[str, pd.DataFrame]) -> dict[str, Figure]:
        shares = np.linspace(0, 1, 201)
        curves = [
            Line(shares, np.interp(shares, *lorenz_curve(*_ranked(each))), label)
            for label, each in outcomes.items()
            if each["observed"].any()
        ]
        layers = [*curves, Line([0, 1], [0, 1], "Flat tariff", "dashed")]
        x = "Share of volume, from the lowest prediction up"
        return {"lorenz": Figure("Lorenz curves on the hold-out", x, "Share of the outcome", layers)}


def _ranked(outcomes: pd.DataFrame) -> tuple[FloatArray, FloatArray, FloatArray]:
    return outcomes["observed"].to_numpy(), outcomes["predicted"].to_numpy(), outcomes["volume"].to_numpy()


def _top_lift(table: pd.DataFrame) -> float:
    """The observed rate in the top group, over the book's."""
    overall = np.average(table["observed"], weights=table["volume"])
    return float(table["observed"].iloc[-1] / overall) if overall else np.nan


def display_levels(rows: pd.DataFrame, name: str) -> pd.Categorical:
    """A column as the levels of a table: its own, or deciles where it is a number with many values."""
    return levels_of(rows, name, decile_edges(rows, name))


def balance_by_level(outcomes: pd.DataFrame, book: Book) -> pd.DataFrame:
    """Actual over expected on each level of the factors and the protected column. For a premium, it is S/P."""
    names = list(dict.fromkeys([*(book.columns.factors or []), *filter(None, [book.columns.protected])]))
    rows = book.policies[names].iloc[book.policies.index.get_indexer(outcomes.index)]
    totals = ["volume", "observed", "expected"]
    parts = []
    for name in names:
        levels = display_levels(rows, name)
        sums = {total: np.bincount(levels.codes, outcomes[total]) for total in totals}
        parts.append(pd.DataFrame({"factor": name, "level": levels.categories, **sums}))
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["factor", "level", *totals])
    return table.assign(actual_expected=table["observed"] / table["expected"])


class Frequency(MeanRole):
    """Claims a year."""

    name = "frequency"
    columns = ("frequency", "expected_claims")
    score = "poisson_deviance"
    outcome = "claims"
    needs = ("claims",)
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
    power = 2
    unit = "Cost of a claim"
    volume = "Claims"

    def sample(self, book: Book) -> Sample:
        return by_claim(book, book.columns.cap)

    def settle(self, book: Book, champion: Model | None) -> Book:
        """With no cap given, keep the champion's so that scores stay comparable, or else start at the tail."""
        if book.columns.cap is not None:
            return book
        if champion is not None:
            return book.named(cap=champion.cap)
        tail = book.champion("tail")
        if tail is not None and "threshold" in tail.summary():
            return book.named(cap=float(tail.summary()["threshold"]))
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
    gates = ("converged", "reload")
    power = 0
    unit = "Target"
    volume = "Weight"

    def sample(self, book: Book) -> Sample:
        return by_policy(book.named(exposure=None), book.values("target"))

    def metrics(self, outcomes: pd.DataFrame) -> dict[str, float]:
        return Role.metrics(self, outcomes)

    def overlay(self, outcomes: dict[str, pd.DataFrame]) -> dict[str, Figure]:
        return {}
