"""The job of the price charged, and the gate that sets it beside the cost."""

from typing import Any

import pandas as pd

from bareme.contract import (
    Book,
    Figure,
    Gate,
    MeanRole,
    Model,
    Sample,
    Tables,
    Trial,
    Verdict,
    by_policy,
    latest_rows,
    policy_costs,
    tolerating_unseen,
)
from bareme_plugins.tariff.commercial.steps import BEFORE_TAX, TECHNICAL, TERMS


class CommercialPrice(MeanRole):
    """The price of a year's cover as it is charged: the user's terms, on the premium champion."""

    name = "commercial"
    columns = ("commercial_premium", "premium_with_tax")
    score = "tweedie_deviance"
    outcome = "amount"
    needs = ("amount",)
    after = ("premium",)
    after_capital = True
    gates = ("converged", "reload", "protected", "adequacy", "constraints")
    trended = ("frequency", "severity")
    power = 1.5
    unit = "Amount a year"

    def sample(self, book: Book) -> Sample:
        return by_policy(book, policy_costs(book))

    def assess(self, model: Model, book: Book) -> pd.DataFrame:
        """The claims expected are the pure premium's.

        The prices are scored at the total of the claims, or the loadings would hide how well they follow them.
        """
        sample = self.sample(book)
        priced = model.predict(sample.rows, unseen="base")
        prices = priced[self.columns[0]].to_numpy()
        charged = sample.volume * prices
        outcomes = self.outcomes(sample, prices * (sample.weights @ sample.observed / charged.sum() or 1))
        return outcomes.assign(charged=charged, expected=sample.volume * priced["annual_premium"].to_numpy())

    def metrics(self, outcomes: pd.DataFrame) -> dict[str, float]:
        metrics = super().metrics(outcomes)
        return metrics | {"commercial_loss_ratio": float(outcomes["observed"].sum() / outcomes["charged"].sum())}

    def tables(self, outcomes: pd.DataFrame, book: Book) -> Tables:
        return {}

    def figures(self, outcomes: pd.DataFrame, book: Book) -> dict[str, Figure]:
        return {}

    def overlay(self, outcomes: dict[str, pd.DataFrame]) -> dict[str, Figure]:
        return {}


class Adequacy(Gate):
    """On the latest policies, discounts and renewal limits do not take the price far under the technical premium.

    It also points out a restoring factor that takes new business as far from it, either way.
    """

    name = "adequacy"

    tolerance: float = 0.05
    """How far under the technical premium the total may fall."""
    refuse: bool = False
    """Whether a tariff that falls further is refused. If not, it is pointed out."""

    def judge(self, trial: Trial) -> Verdict | None:
        model: Any = trial.model
        if trial.book is None or not hasattr(model, "stages"):
            return None
        book = trial.book.take(latest_rows(trial.book))
        with tolerating_unseen(len(book.policies)):
            stages = model.stages(book.policies)
        if not {TECHNICAL, BEFORE_TAX} <= set(stages):
            return None
        weights = book.values("weights")
        ratio = float(weights @ stages[BEFORE_TAX] / (weights @ stages[TECHNICAL]))
        short = ratio < 1 - self.tolerance
        detail = f"On the latest policies, the price charged is {ratio:.3f} of the technical premium."
        moved = float(stages[TERMS["restore"]][0]) - 1 if TERMS["restore"] in stages else 0.0
        if shifted := abs(moved) > self.tolerance:
            detail = (
                f"To restore what the renewal limits {'cost' if moved > 0 else 'gain'}, new business pays "
                f"{abs(moved):.0%} {'over' if moved > 0 else 'under'} its unlimited premium. {detail}"
            )
        return Verdict(not (short and self.refuse), detail, {"charged_technical": ratio}, caution=short or shifted)
