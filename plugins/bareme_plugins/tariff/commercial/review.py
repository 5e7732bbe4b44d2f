"""The rate review: the change that experience asks for, who pays more and who less, and what the limits cost."""

from typing import Any

import numpy as np
import pandas as pd

from bareme.contract import (
    Analysis,
    Bars,
    Book,
    Figure,
    Findings,
    FloatArray,
    InputError,
    Model,
    Points,
    Rule,
    Summary,
    Tables,
    calendar_dates,
    column,
    latest_rows,
    policy_costs,
    tolerating_unseen,
)
from bareme.rating import PURE
from bareme.stats.bands import display_levels
from bareme_plugins.tariff.commercial.indication import indicated_change, on_level_factors
from bareme_plugins.tariff.commercial.steps import (
    BEFORE_TAX,
    EXPIRING,
    KEPT,
    LIMITED,
    LOADED,
    TECHNICAL,
    TERMS,
    UNLIMITED,
)

CHANGES = np.array([-0.25, -0.1, -0.025, 0.025, 0.1, 0.25])
CHANGE_NAMES = [
    "over 25% less",
    "10% to 25% less",
    "2.5% to 10% less",
    "within 2.5%",
    "2.5% to 10% more",
    "10% to 25% more",
    "over 25% more",
]
MOST_DRAWN = 24
Stages = dict[str, FloatArray]


class RateReview(Analysis):
    """The commercial tariff beside the experience and the premiums in force, on the latest year's policies."""

    name = "rate_review"
    needs = ("amount",)
    restated = True

    tariff: Model | None = None
    """The commercial tariff. By default the champion."""
    in_force: str | Model | None = None
    """The tariff in force, such as `motor-commercial/2` or `runs:/ID`, by which past rows are rated again."""
    rate_changes: dict[str, float] | None = None
    """With no such tariff: each past change of rates by its day, such as `{2024-07-01: 0.1}`."""

    def examine(self, book: Book) -> Findings:
        tariff: Any = self.tariff or book.champion("commercial")
        if not hasattr(tariff, "stages"):
            raise InputError("A rate review needs a commercial tariff. Name its terms, as in commercial.profit=0.05.")
        with tolerating_unseen(len(book.policies)):
            stages = tariff.stages(book.policies)
            today, basis, warnings = self._at_todays_rates(book)
        summary: Summary = (
            {"restoring_factor": float(stages[TERMS["restore"]][0])} if TERMS["restore"] in stages else {}
        )
        tables: Tables = {}
        if today is not None:
            summary |= _indication(book, stages, today) | {"premiums": basis}
        latest = latest_rows(book) & (book.values("weights") > 0)
        prices = _prices(book, stages, today)[latest]
        totals = _totals(prices)
        summary["expected_loss_ratio"] = totals["pure"] / totals["charged"]
        figures = {}
        if (renewed := prices[prices["current"] > 0]).size:
            sums = _totals(renewed)
            summary["overall_change"] = sums["charged"] / sums["current"] - 1
            tables["who_pays"] = _who_pays(renewed)
            figures["who_pays"] = _who_pays_figure(tables["who_pays"])
        if LIMITED in stages:
            tables["limits"] = _limits(prices)
            summary["cost_of_limits"] = totals["asked"] - totals["limited"]
            summary["cost_of_limits_share"] = 1 - totals["limited"] / totals["asked"]
        summary |= {"policies": len(prices), "premium_before_tax": totals["charged"]}
        names = list(dict.fromkeys(self.factors or []))
        if names:
            tables["segments"] = pd.concat([_by_level(prices, book, name, latest) for name in names], ignore_index=True)
            figures["segments"] = _segments_figure(tables["segments"], float(summary["expected_loss_ratio"]))
        if self.protected:
            tables["protected"] = _by_level(prices, book, self.protected, latest)
        return Findings(summary, tables, figures, warnings)

    def _at_todays_rates(self, book: Book) -> tuple[FloatArray | None, str, list[str]]:
        """Each row's earned premium at today's rates, how it was found, and any caution."""
        if self.in_force is not None:
            if self.rate_changes:
                raise InputError("Premiums come to today's rates by in_force or by rate_changes. Give one of them.")
            model = self.in_force if isinstance(self.in_force, Model) else book.champion(self.in_force)
            if model is None or model.role not in ("premium", "commercial"):
                raise InputError(f"in_force is a tariff, such as motor-commercial/2, and '{self.in_force}' is not.")
            return model.quote(book.policies) * book.values("exposure"), "rated again by the tariff in force", []
        if self.premium is None:
            return None, "", ["There is no indicated change: it needs data.premium, or the tariff in_force."]
        if self.rate_changes is None:
            caution = (
                "The indicated change takes past premiums as they were charged. If rates have moved since, give "
                "analyses.rate_review.rate_changes, or .in_force."
            )
            return book.values("premium"), "as charged", [caution] if book.columns.date else []
        if (dates := calendar_dates(book)) is None:
            raise InputError("rate_changes needs the date of each row. Name its column with data.date=....")
        return book.values("premium") * on_level_factors(dates, self.rate_changes), "brought to today's rates", []


def _indication(book: Book, stages: Stages, today: FloatArray) -> Summary:
    """On all the years. Handling, reinsurance and capital are costs that go with the claims."""
    weights = book.values("weights")
    volume = weights * book.values("exposure")
    premium = weights @ today
    if not premium > 0:
        raise InputError(f"The premiums in '{book.columns.premium}' add up to {premium:g}. Check data.premium.")
    loss_ratio = float(weights @ policy_costs(book) / premium)
    loading = float(volume @ stages[LOADED] / (volume @ stages[PURE]))
    fixed = float(volume @ stages.get(TERMS["fixed"], 0 * volume) / premium)
    profit = float((weights * today) @ stages.get(TERMS["profit"], 0 * volume) / premium)
    variable = float(1 - (weights * today) @ stages[KEPT] / premium) - profit
    return {
        "indicated_change": indicated_change(loss_ratio * loading, fixed, variable, profit),
        "trended_loss_ratio": loss_ratio,
        "claims_loading": loading - 1,
        "fixed_expense_ratio": fixed,
        "variable_expense_ratio": variable,
        "profit_ratio": profit,
    }


def _prices(book: Book, stages: Stages, today: FloatArray | None) -> pd.DataFrame:
    """Each row's annual premiums. The current one is the expiring premium, or else the rate that it earned."""
    exposure = book.values("exposure")
    current = np.zeros(len(exposure))
    if EXPIRING in stages and stages[EXPIRING].any():
        current = stages[EXPIRING]
    elif today is not None:
        np.divide(today, exposure, out=current, where=exposure > 0)
    columns = {
        "weight": book.values("weights"),
        "current": current,
        "pure": stages[PURE],
        "technical": stages[TECHNICAL],
        "unlimited": stages[UNLIMITED],
        "asked": stages[UNLIMITED] * stages.get(TERMS["restore"], 1),
        "limited": stages.get(LIMITED, stages[UNLIMITED]),
        "charged": stages[BEFORE_TAX],
    }
    return pd.DataFrame(columns)


def _totals(prices: pd.DataFrame) -> dict[str, float]:
    return {str(name): float(prices["weight"] @ values) for name, values in prices.items()}


def _sums(prices: pd.DataFrame, groups: Any) -> pd.DataFrame:
    weighted = prices.mul(prices["weight"], axis=0).assign(weight=prices["weight"])
    return weighted.groupby(groups, observed=True).sum()


def _who_pays(renewed: pd.DataFrame) -> pd.DataFrame:
    """The share of policies in each band of change, once each tariff is rebased to the current total."""
    totals = _totals(renewed)
    table = pd.DataFrame({"change_after_rebasing": CHANGE_NAMES})
    for name, price in (("technical_premium", "technical"), ("price_charged", "charged")):
        changes = renewed[price] / renewed["current"] * totals["current"] / totals[price] - 1
        counts = np.bincount(np.searchsorted(CHANGES, changes), renewed["weight"], len(CHANGE_NAMES))
        table[name] = counts / counts.sum()
    return table


def _limits(prices: pd.DataFrame) -> pd.DataFrame:
    """The policies that each limit holds, and the premium that it loses or gains."""
    kinds = {
        "new business": ~(prices["current"] > 0),
        "held under the largest increase": prices["limited"] < prices["asked"],
        "held over the largest decrease": prices["limited"] > prices["asked"],
    }
    sums = _sums(prices, np.select(list(kinds.values()), list(kinds), "within the limits"))
    table = {"policies": sums["weight"], "unlimited_premium": sums["unlimited"], "limited_premium": sums["limited"]}
    return pd.DataFrame(table | {"gained": sums["limited"] - sums["unlimited"]}).rename_axis("renewals").reset_index()


def _by_level(prices: pd.DataFrame, book: Book, name: str, latest: np.ndarray) -> pd.DataFrame:
    levels = display_levels(column(book.policies, name)[latest])
    sums = _sums(prices, levels)
    table = {
        "policies": sums["weight"],
        "mean_unlimited": sums["unlimited"] / sums["weight"],
        "mean_charged": sums["charged"] / sums["weight"],
        "expected_loss_ratio": sums["pure"] / sums["charged"],
        "technical_loss_ratio": sums["pure"] / sums["technical"],
        "charged_over_technical": sums["charged"] / sums["technical"],
    }
    if (renewed := (prices["current"] > 0).to_numpy()).any():
        own = _sums(prices[renewed], levels[renewed])
        rebased = own["current"].sum() / own["charged"].sum()
        table["change_after_rebasing"] = own["charged"] / own["current"] * rebased - 1
    found = pd.DataFrame(table).rename_axis("level").reset_index().astype({"level": str})
    found.insert(0, "factor", name)
    return found


def _who_pays_figure(table: pd.DataFrame) -> Figure:
    bars = [
        Bars(table["change_after_rebasing"], table[name], name.replace("_", " ").capitalize())
        for name in ("technical_premium", "price_charged")
    ]
    return Figure("Who pays more and who less", "Change from the current premium, rebased", "Share of policies", bars)


def _segments_figure(segments: pd.DataFrame, overall: float) -> Figure:
    """The levels that move the most money away from the technical premium."""
    departure = segments["charged_over_technical"]
    moved = (segments["policies"] * segments["mean_charged"] * (1 - 1 / departure)).abs()
    shown = segments.loc[sorted(moved.nlargest(MOST_DRAWN).index)]
    names = shown["factor"] + " " + shown["level"]
    layers = [
        Points(names, shown["expected_loss_ratio"], "On the price charged"),
        Points(names, shown["technical_loss_ratio"], "On the technical premium"),
        Rule(y=overall, label="Whole book"),
    ]
    policies = Bars(names, shown["policies"], "Policies")
    return Figure("Expected S/P by segment", "Segment", "Pure premium over premium", layers, policies)  # type: ignore[arg-type]
