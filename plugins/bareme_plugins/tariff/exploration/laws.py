"""Parametric laws of claim amounts, fitted by likelihood or by minimum distance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from bareme.contract import FloatArray
from bareme_plugins.tariff.exploration.empirical import Amounts

LawName = Literal["exponential", "gamma", "lognormal", "weibull", "pareto"]
Method = Literal["likelihood", "cramer_von_mises", "chi_square"]
IN_SCIPY = {
    "exponential": "expon",
    "gamma": "gamma",
    "lognormal": "lognorm",
    "weibull": "weibull_min",
    "pareto": "lomax",
}
REACH = 12.0
"""A parameter that moves this many e-folds from its start has run off to a limit of the law."""


@dataclass(frozen=True, eq=False)
class Law:
    name: LawName
    parameters: FloatArray
    """The shape, which the exponential lacks, and the scale. For the lognormal, they are sigma and exp(mu)."""

    def __call__(self, function: str, *x: FloatArray) -> Any:
        """SciPy's function of that name: `cdf`, `sf`, `pdf`, `mean`."""
        from scipy import stats

        with np.errstate(all="ignore"):
            law = getattr(stats, IN_SCIPY[self.name])
            return getattr(law, function)(*x, *self.parameters[:-1], scale=self.parameters[-1])

    def log_likelihood(self, amounts: Amounts) -> float:
        exact, low, high = amounts.exact, amounts.low[~amounts.exact], amounts.high[~amounts.exact]
        total = amounts.counts[exact] @ self("logpdf", amounts.low[exact])
        if len(low):
            total += amounts.counts[~exact] @ np.log(np.maximum(self._chances(low, high), 1e-300))
        return float(total)

    def cramer_von_mises(self, amounts: Amounts) -> float:
        """The squared gaps between the two cdfs: at each edge for bands, and for each claim otherwise."""
        known = np.isfinite(amounts.high)
        gaps = self("cdf", amounts.high[known]) - amounts.reached[known]
        return float(gaps @ (gaps if amounts.is_grouped else gaps * amounts.counts[known]))

    def chi_square(self, amounts: Amounts) -> float:
        """Pearson's statistic on `Amounts.banded`."""
        edges, shares = amounts.banded()
        chances = np.maximum(self._chances(np.r_[0, edges], np.r_[edges, np.inf]), 1e-100)
        return float(amounts.size * ((chances - shares) ** 2 / chances).sum())

    def covariance(self, amounts: Amounts) -> FloatArray:
        """The inverse of the observed information, at a maximum of the likelihood."""
        from statsmodels.tools.numdiff import approx_hess

        def likelihood(logs: FloatArray) -> float:
            return Law(self.name, self.parameters * np.exp(logs)).log_likelihood(amounts)

        information = -approx_hess(np.zeros(len(self.parameters)), likelihood, 1e-3)
        if not np.isfinite(information).all() or np.linalg.eigvalsh(information)[0] < 1e-2:
            return np.full_like(information, np.nan)
        return np.linalg.inv(information) * np.outer(self.parameters, self.parameters)

    @classmethod
    def fit(cls, name: LawName, amounts: Amounts, method: Method = "likelihood") -> Law:
        """A distance may have local minima, so its search starts from the moments and from the likelihood's fit."""
        from scipy import optimize

        def loss(logs: FloatArray) -> float:
            law = cls(name, np.exp(logs))
            found = -law.log_likelihood(amounts) if method == "likelihood" else getattr(law, method)(amounts)
            return found / amounts.size if np.isfinite(found) else 1e300

        starts = [_start(name, amounts), *([] if method == "likelihood" else [cls.fit(name, amounts).parameters])]
        searches = []
        for start in np.log(starts):
            simplex = start + 0.3 * np.eye(len(start) + 1, len(start))
            options = {"xatol": 1e-7, "fatol": 1e-12, "initial_simplex": simplex, "maxfev": 1_000}
            bounds = np.add.outer(start, [-REACH, REACH])
            searches.append(optimize.minimize(loss, start, method="Nelder-Mead", bounds=bounds, options=options))
        return cls(name, np.exp(min(searches, key=lambda each: each.fun).x))

    def _chances(self, low: FloatArray, high: FloatArray) -> FloatArray:
        """From whichever tail loses fewer digits."""
        below = self("cdf", high)
        return np.where(below < 0.5, below - self("cdf", low), self("sf", low) - self("sf", high))


def _start(name: LawName, amounts: Amounts) -> FloatArray:
    """By the moments of the amounts or of their logs, with each band at its middle."""
    middle = np.where(np.isfinite(amounts.high), (amounts.low + amounts.high) / 2, 1.5 * amounts.low)
    mean, centre = (np.average(each, weights=amounts.counts) for each in (middle, np.log(middle)))
    variance, spread = (np.cov(each, aweights=amounts.counts, ddof=0) for each in (middle, np.log(middle)))
    starts = {
        "exponential": [mean],
        "gamma": [mean**2 / variance, variance / mean],
        "lognormal": [np.sqrt(spread), np.exp(centre)],
        "weibull": [np.pi / np.sqrt(6 * spread), np.exp(centre + 0.45 * np.sqrt(spread))],
        "pareto": [3.0, 2 * mean],
    }
    return np.array(starts[name], dtype=float)
