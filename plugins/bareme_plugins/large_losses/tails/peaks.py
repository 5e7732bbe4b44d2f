"""The fit above one threshold, and the choice of a threshold."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bareme.contract import BoolArray, FloatArray, Sample
from bareme_plugins.large_losses.tails.pareto import Pareto

FEWEST = 5
"""Distinct excesses below which two parameters mean nothing."""
ENOUGH = 50
WIDEST_SHARE = 0.1
MARGINS = (0.5, 2.0)
"""How many standard errors a candidate may be from the claims: on their mean cost, and on that of the top layer."""


@dataclass(frozen=True)
class Peaks:
    """The claims above a threshold."""

    threshold: float
    share: float
    excesses: FloatArray
    weights: FloatArray
    censored: BoolArray

    @classmethod
    def over(cls, threshold: float, claims: Sample, limit: float) -> Peaks:
        large = claims.observed > threshold
        costs, weights = claims.observed[large], claims.weights[large]
        return cls(threshold, float(weights.sum() / claims.weights.sum()), costs - threshold, weights, costs >= limit)

    @property
    def distinct(self) -> int:
        return len(np.unique(self.excesses[~self.censored]))

    def fit(self) -> tuple[Pareto, float] | None:
        """The most likely law and its log-likelihood, if there are enough excesses and a valid maximum."""
        from bareme_plugins.large_losses.tails.likelihood import maximise

        if self.distinct < FEWEST:
            return None
        shape, scale, height = maximise(self.excesses, self.weights, self.censored)
        return None if math.isnan(shape) else (Pareto(self.threshold, self.share, shape, scale), height)


def quantile_of(claims: Sample, level: float) -> float:
    return float(np.quantile(claims.observed, level, weights=claims.weights, method="inverted_cdf"))


def choose_threshold(claims: Sample, limit: float) -> tuple[float, pd.DataFrame]:
    """The lowest candidate whose fit gives back the cost of the claims, or else the nearest; and all of them.

    Near a shape of 1 the mean swings wildly with the threshold, so no fixed quantile can be trusted with a price.
    The top layer, above the last candidate, shows up a wrong shape that happens to have the right mean.
    """
    candidates, rows = _candidates(claims.take(claims.observed < limit)), []
    layers = np.maximum(claims.observed - np.array([[0], [candidates[-1]]]), 0)
    observed = np.average(layers, axis=1, weights=claims.weights)
    variances = np.average((layers - observed[:, None]) ** 2, axis=1, weights=claims.weights)
    margins = MARGINS * np.sqrt(variances / len(claims.observed))
    for threshold in candidates:
        peaks = Peaks.over(threshold, claims, limit)
        if found := peaks.fit():
            law, body = found[0], np.average(np.minimum(claims.observed, threshold), weights=claims.weights)
            above = law.cost_up_to(limit)
            costs = np.array([body + above, above - law.cost_up_to(candidates[-1])])
            gap = np.max(np.abs(costs - observed) / margins)
            rows.append((threshold, peaks.weights.sum(), law.shape, law.scale, costs[0], gap))
    table = pd.DataFrame(rows, columns=["threshold", "exceedances", "shape", "scale", "mean_cost", "gap"], dtype=float)
    chosen = float(table["threshold"].iloc[table["gap"].clip(lower=1).to_numpy().argmin()]) if rows else candidates[0]
    table = table.replace(np.inf, np.nan).assign(observed_mean_cost=observed[0], chosen=table["threshold"] == chosen)
    return chosen, table


def _candidates(claims: Sample) -> list[float]:
    """Rising quantiles: from the top tenth of the claims, by steps of 30%, to the top 50. At least the median."""
    if not (size := len(claims.observed)):
        return [0.0]
    narrowest = min(ENOUGH / size, 0.5)
    widest = max(WIDEST_SHARE, narrowest)
    shares = np.geomspace(widest, narrowest, 1 + math.ceil(2 * math.log2(widest / narrowest)))
    return sorted({quantile_of(claims, 1 - share) for share in shares})
