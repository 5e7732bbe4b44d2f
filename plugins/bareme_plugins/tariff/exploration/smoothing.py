"""The outcome against one number, by three smoothers."""

from typing import Literal, get_args

import numpy as np
import pandas as pd

from bareme.contract import Analysis, Band, Bars, Book, Figure, Findings, InputError, Line, Points, catalogue
from bareme.contract.inputs import is_number
from bareme.contract.options import check_options
from bareme_plugins.numerics.glm.families import CONFIDENCE, Family
from bareme_plugins.tariff.effects import figure_key
from bareme_plugins.tariff.exploration.smoothers import Scatter, Smoothed
from bareme_plugins.tariff.levels import values_of
from bareme_plugins.tariff.outcomes import LAW_OF_ROLE, check_outcomes

Smoother = Literal["local_likelihood", "loess", "spline"]
LEAST_VALUES = 5
BINS = 40


class Smoothing(Analysis):
    """Loess, the smoothing spline and local likelihood of the outcome on each number among the factors."""

    name = "smoothing"
    needs = ("factors",)

    role: Literal["frequency", "severity", "premium", "occurrence", "regression"] | None = None
    """Which outcome is smoothed. By default the frequency, or the target where no claims are named."""
    smoothers: tuple[Smoother, ...] = get_args(Smoother)
    """The smoothers to overlay. The figure shows the band of the first."""
    span: float | None = None
    """The share of the rows that a local fit sees. By default, the one that gives loess the lowest AICC1."""
    degree: int = 1
    """The degree of loess's local polynomial, from 0 to 3."""
    penalty: float | None = None
    """What multiplies the spline's roughness. By default it is chosen by `smoothness`."""
    smoothness: Literal["cv", "gcv"] = "cv"
    """Leave-one-out cross-validation, or the generalised kind, which undersmooths where the variance is uneven."""
    at: list[float] | None = None
    """Where the curves are computed, within the range of the data. By default, at each value."""

    def examine(self, book: Book) -> Findings:
        rules = {
            "above 0 and at most 1": {"span": self.span is None or 0 < self.span <= 1},
            "from 0 to 3": {"degree": 0 <= self.degree <= 3},
            "above 0": {"penalty": self.penalty is None or 0 < self.penalty < np.inf},
            "one smoother or more": {"smoothers": bool(self.smoothers)},
        }
        check_options(self, rules)
        role = catalogue().role(self.role or ("regression" if self.target and not self.claims else "frequency"))
        sample, family = role.sample(book.training()), Family.of(LAW_OF_ROLE[role.name])
        check_outcomes(sample, family.law)
        rate, volume = (sample.observed, sample.weights) if role.name == "occurrence" else (sample.rate, sample.volume)
        findings, curves, fits = Findings({"role": role.name}), [], []
        for name in self.factors or []:
            values = values_of(sample.rows, name)
            if not is_number(values):
                continue
            known = np.isfinite(x := values.to_numpy(dtype=float, na_value=np.nan))
            if len(np.unique(x[known])) < LEAST_VALUES:
                continue
            if not known.all():
                findings.warnings.append(f"'{name}' has no value on {(~known).sum():,} rows, which its curves omit.")
            scatter = Scatter.of(x[known], rate[known], volume[known])
            at = scatter.x if self.at is None else np.sort(np.array(self.at, dtype=float))
            if self.at is not None and not (len(at) and x[known].min() <= at[0] <= at[-1] <= x[known].max()):
                raise InputError(f"at must lie in the range of '{name}', {x[known].min():g} to {x[known].max():g}.")
            found = self._smooth(scatter, at, family)
            for smoother, each in found.items():
                fits.append({"factor": name, "smoother": smoother, "df": each.df, "smoothing": each.smoothing})
                band = {"estimate": each.estimate, "low": each.low, "high": each.high}
                curves.append(pd.DataFrame({"factor": name, "smoother": smoother, "x": at, **band}))
            labels = getattr(role, "unit", "Share of rows"), getattr(role, "volume", "Policies")
            findings.figures[figure_key("curve", name)] = _overlay(name, scatter, at, found, *labels)
        if not fits:
            raise InputError(f"smoothing needs a number with {LEAST_VALUES} values or more among the factors.")
        findings.tables.update(smoothers=pd.DataFrame(fits), curves=pd.concat(curves, ignore_index=True))
        return findings

    def _smooth(self, scatter: Scatter, at: np.ndarray, family: Family) -> dict[str, Smoothed]:
        found = {}
        if "spline" in self.smoothers:
            found["spline"] = scatter.spline(at, self.penalty, self.smoothness)
        if set(self.smoothers) - {"spline"}:
            found["loess"] = scatter.loess(at, self.span, self.degree)
        if "local_likelihood" in self.smoothers:
            found["local_likelihood"] = scatter.local_likelihood(at, found["loess"].smoothing, family)
        return {name: found[name] for name in self.smoothers}


def _overlay(name: str, scatter: Scatter, at: np.ndarray, found: dict[str, Smoothed], unit: str, volume: str) -> Figure:
    """The observed means are those of equal bins, less the thinnest, whose noise would flatten the curves."""
    whole = (scatter.x % 1 == 0).all()
    step = np.ceil(np.ptp(scatter.x) / BINS) if whole else np.ptp(scatter.x) / BINS
    bins = ((scatter.x - scatter.x[0]) // step).astype(int)
    weights, totals = np.bincount(bins, scatter.weights), np.bincount(bins, scatter.weights * scatter.y)
    middles, shown = scatter.x[0] + step * np.arange(len(weights)) + (step - whole) / 2, weights > weights.sum() / 1_000
    first = next(iter(found.values()))
    lines = [Line(at, each.estimate, smoother.replace("_", " ").capitalize()) for smoother, each in found.items()]
    band = Band(at, first.low, first.high, f"{CONFIDENCE:.0%} interval")
    observed = Points(middles[shown], totals[shown] / weights[shown], "Observed")
    return Figure(f"{unit} by {name}", name, unit, [band, *lines, observed], Bars(middles, weights, volume))
