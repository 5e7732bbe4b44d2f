"""Peaks over a threshold: the claims as they were below it, a generalised Pareto law above."""

import math
from typing import Literal

import numpy as np
import pandas as pd

from bareme.contract import Figure, FloatArray, InputError, Model, Sample, Summary, Tables, fitted
from bareme_plugins.large_losses.tails.experience import Experience
from bareme_plugins.large_losses.tails.pareto import Pareto
from bareme_plugins.large_losses.tails.peaks import FEWEST, Peaks, choose_threshold, quantile_of
from bareme_plugins.large_losses.tails.figures import mean_excess_figure, quantile_figure, survival_figure

FEW = 30
RETURN_PERIODS = (10, 100, 1_000, 10_000, 100_000)


class Gpd(Model):
    """A generalised Pareto tail above a threshold, by maximum likelihood. Claims at the limit are censored."""

    name = "gpd"
    roles = ("tail",)

    threshold: float | Literal["auto"] = "auto"
    """The amount above which the law applies, or 'auto': the lowest whose fit gives back the cost of the claims."""
    quantile: float | None = None
    """Put the threshold at this quantile of the claims, such as 0.95."""

    law: Pareto = fitted()
    covariance: FloatArray = fitted()
    exceedances: float = fitted()
    censored: float = fitted()
    log_likelihood: float = fitted()
    experience: Experience = fitted()
    candidates: pd.DataFrame | None = fitted(lambda: None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.quantile is not None and self.threshold != "auto":
            raise InputError("gpd takes a threshold or a quantile, not both.")
        if self.quantile is not None and not 0 <= self.quantile < 1:
            raise InputError(f"The quantile of gpd is from 0 to below 1, such as 0.95, not {self.quantile:g}.")
        if self.threshold != "auto" and not 0 <= self.threshold < math.inf:
            raise InputError(f"The threshold of gpd is an amount of 0 or more, not {self.threshold:g}.")

    def reads(self) -> list[str]:
        return [self.amount] if self.amount else []

    def learn(self, sample: Sample) -> None:
        from bareme_plugins.large_losses.tails.likelihood import covariance

        limit = self.limit or math.inf
        if self.threshold != "auto":
            threshold = float(self.threshold)
        elif self.quantile is not None:
            threshold = quantile_of(sample, self.quantile)
        else:
            threshold, self.candidates = choose_threshold(sample, limit)
        peaks = Peaks.over(threshold, sample, limit)
        if (found := peaks.fit()) is None:
            raise InputError(self._no_fit(peaks, sample.observed.max()))
        self.law, self.log_likelihood = found
        self.exceedances, self.censored = float(peaks.weights.sum()), float(peaks.weights[peaks.censored].sum())
        self.covariance = covariance(self.law.shape, self.law.scale, peaks.excesses, peaks.weights, peaks.censored)
        self.experience = Experience.of(sample.observed, sample.weights, threshold)
        self._caution(len(peaks.excesses))

    def _no_fit(self, peaks: Peaks, largest: float) -> str:
        if peaks.distinct < FEWEST:
            return (
                f"gpd needs at least {FEWEST} different amounts of '{self.amount}' above its threshold of "
                f"{peaks.threshold:,.10g}{' and below the limit' if self.limit else ''}, and there are "
                f"{peaks.distinct}. The largest claim is {largest:,.10g}. Lower the threshold, or bring more claims."
            )
        return (
            f"The {len(peaks.excesses):,} excesses of '{self.amount}' over {peaks.threshold:,.10g} have no valid GPD "
            "maximum: the likelihood keeps rising as the shape falls to -1, as it does when amounts stop short at a "
            "ceiling. If they are capped, give the ceiling as limit (data.limit); otherwise lower the threshold."
        )

    def _caution(self, exceedances: int) -> None:
        if exceedances < FEW:
            self.warn(f"Only {exceedances} claims exceed {self.law.threshold:,.10g}, so the tail is very uncertain.")
        if self.law.shape <= -0.5:
            self.warn(f"At a shape of {self.law.shape:.2f}, below -0.5, the standard errors do not hold.")
        if self.law.shape >= 1 and self.limit is None:
            self.warn(f"At a shape of {self.law.shape:.2f} a claim's mean cost is infinite. Pricing needs data.limit.")

    def estimate(self, rows: pd.DataFrame) -> FloatArray:
        amounts = rows[self.amount].to_numpy()
        return np.where(amounts < self.law.threshold, self.experience.survival(amounts), self.law.survival(amounts))

    def summary(self) -> Summary:
        shape_se, scale_se = np.sqrt(np.diag(self.covariance)).tolist()
        return {
            "threshold": self.law.threshold,
            "exceedances": _count(self.exceedances),
            "censored": _count(self.censored),
            "shape": self.law.shape,
            "scale": self.law.scale,
            "shape_se": shape_se,
            "scale_se": scale_se,
            "log_likelihood": self.log_likelihood,
        }

    def tables(self) -> Tables:
        estimates, errors = [self.law.shape, self.law.scale], np.sqrt(np.diag(self.covariance))
        periods = np.array([each for each in RETURN_PERIODS if each * self.law.share >= 1], dtype=int)
        amounts = np.minimum(self.law.amount(1 / periods), self.limit or np.inf)
        return {
            "coefficients": pd.DataFrame({"term": ["shape", "scale"], "estimate": estimates, "se": errors}),
            "return_levels": pd.DataFrame({"one_claim_in": periods, "amount": amounts}),
        } | ({} if self.candidates is None else {"thresholds": self.candidates})

    def figures(self) -> dict[str, Figure]:
        return {
            "survival": survival_figure(self.law, self.experience),
            "quantiles": quantile_figure(self.law, self.experience, self.limit),
            "mean_excess": mean_excess_figure(self.law, self.experience, self.limit),
        }


def _count(weight: float) -> float:
    return int(weight) if weight.is_integer() else weight
