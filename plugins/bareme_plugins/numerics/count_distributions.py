"""The choice between Poisson and negative binomial counts: by moments, chi-square, AIC and BIC."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from bareme.contract import FloatArray, InputError
from bareme.stats.counts import THETA_RANGE, estimate_theta, log_chance, pooled_chi_square

LEAST_EXPECTED = 1.0
"""The ends of the histogram are pooled until they expect this many rows (Cochran 1954)."""


@dataclass(frozen=True, eq=False)
class CountDistributions:
    laws: pd.DataFrame
    """By `law`: theta, log_likelihood, aic, bic, and the chi_square of its histogram with df and p_value."""
    histogram: pd.DataFrame
    """By `claims`: the rows `observed`, and those that each distribution expects.

    The last line is that count or more.
    """
    mixing_variance: float
    """The moment estimate of s^2 in variance = mean + s^2 mean^2."""

    @property
    def best(self) -> str:
        """The distribution with the lower AIC."""
        return str(self.laws["law"][self.laws["aic"].idxmin()])

    @classmethod
    def fit(
        cls,
        counts: FloatArray,
        means: FloatArray,
        weights: FloatArray | None = None,
        *,
        parameters: float = 1,
        method: Literal["likelihood", "chi_square"] = "likelihood",
    ) -> CountDistributions:
        """`means` are each row's expected count, from a fit with so many `parameters`. `method` estimates theta."""
        from scipy import optimize

        if (counts % 1 != 0).any() or not counts.any():
            raise InputError("A law of counts needs whole numbers of claims, and one claim at least.")
        rows = pd.DataFrame({"count": counts, "mean": means, "weight": 1.0 if weights is None else weights})
        counts, means, weights = rows.groupby(["count", "mean"], as_index=False).sum().to_numpy().T
        observed = np.bincount(counts.astype(int), weights).astype(float)
        distinct = pd.Series(weights).groupby(means).sum()

        def expected(theta: float) -> FloatArray:
            each = np.arange(len(observed) - 1.0)[:, None]
            below = np.exp(log_chance(each, distinct.index.to_numpy(), theta)) @ distinct.to_numpy()
            return np.append(below, _beyond(len(below), distinct.index.to_numpy(), theta) @ distinct.to_numpy())

        def likelihood(theta: float) -> float:
            return float(weights @ log_chance(counts, means, theta))

        def chi_square(log_theta: float) -> float:
            return pooled_chi_square(observed, expected(np.exp(log_theta)), LEAST_EXPECTED)[0]

        if method == "likelihood":
            found = estimate_theta(counts, means, weights)[0]
        else:
            found = np.exp(optimize.minimize_scalar(chi_square, bounds=np.log(THETA_RANGE), options={"xatol": 1e-7}).x)
        laws = []
        histogram = dict[str, Any](claims=np.arange(len(observed)), observed=observed)
        for extra, (name, theta) in enumerate({"poisson": np.inf, "negative_binomial": found}.items()):
            histogram[name] = expected(theta)
            fit = likelihood(theta)
            size = parameters + extra
            statistic, cells = pooled_chi_square(observed, histogram[name], LEAST_EXPECTED)
            df = cells - 2 - extra
            criteria = 2 * (size - fit), size * np.log(weights.sum()) - 2 * fit
            laws.append((name, theta, fit, *criteria, statistic, df, special.chdtrc(df, statistic) if df > 0 else None))
        columns = ["law", "theta", "log_likelihood", "aic", "bic", "chi_square", "df", "p_value"]
        mixing = float(weights @ ((counts - means) ** 2 - counts) / (weights @ means**2))
        return cls(pd.DataFrame(laws, columns=columns).astype({"p_value": float}), pd.DataFrame(histogram), mixing)


def _beyond(count: int, means: FloatArray, theta: float) -> FloatArray:
    """The chance of so many claims or more."""
    return special.gammainc(count, means) if np.isinf(theta) else special.betainc(count, theta, means / (theta + means))
