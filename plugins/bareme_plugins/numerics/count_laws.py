"""The choice between the Poisson and negative binomial laws for counts: by moments, chi-square, AIC and BIC."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from bareme.contract import FloatArray, InputError

THETA_RANGE = (1e-4, 1e6)
LEAST_EXPECTED = 1.0
"""The ends of the histogram are pooled until they expect this many rows (Cochran 1954)."""


@dataclass(frozen=True, eq=False)
class CountLaws:
    laws: pd.DataFrame
    """By `law`: theta, log_likelihood, aic, bic, and the chi_square of its histogram with df and p_value."""
    histogram: pd.DataFrame
    """By `claims`: the rows `observed`, and those that each law expects. The last line is that count or more."""
    mixing_variance: float
    """The moment estimate of s^2 in variance = mean + s^2 mean^2."""

    @property
    def best(self) -> str:
        """The law with the lower AIC."""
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
    ) -> CountLaws:
        """`means` are each row's expected count, from a fit with so many `parameters`. `method` estimates theta."""
        from scipy import optimize

        if (counts % 1 != 0).any() or not counts.any():
            raise InputError("A law of counts needs whole numbers of claims, and one claim at least.")
        rows = pd.DataFrame({"count": counts, "mean": means, "weight": 1.0 if weights is None else weights})
        counts, means, weights = rows.groupby(["count", "mean"], as_index=False).sum().to_numpy().T
        observed = np.bincount(counts.astype(int), weights).astype(float)
        distinct = pd.Series(weights).groupby(means).sum()

        def expected(theta: float) -> FloatArray:
            law = _law(distinct.index.to_numpy(), theta)
            below = [law.pmf(count) for count in range(len(observed) - 1)]
            return np.array([*below, law.sf(len(observed) - 2)]) @ distinct.to_numpy()

        def likelihood(theta: float) -> float:
            return float(weights @ _law(means, theta).logpmf(counts))

        def loss(log_theta: float) -> float:
            theta = np.exp(log_theta)
            return -likelihood(theta) if method == "likelihood" else pooled_chi_square(observed, expected(theta))[0]

        found = optimize.minimize_scalar(loss, bounds=np.log(THETA_RANGE), options={"xatol": 1e-7})
        laws, histogram = [], dict[str, Any](claims=np.arange(len(observed)), observed=observed)
        for extra, (name, theta) in enumerate({"poisson": np.inf, "negative_binomial": np.exp(found.x)}.items()):
            histogram[name], fit, size = expected(theta), likelihood(theta), parameters + extra
            statistic, cells = pooled_chi_square(observed, histogram[name])
            df = cells - 2 - extra
            criteria = 2 * (size - fit), size * np.log(weights.sum()) - 2 * fit
            laws.append((name, theta, fit, *criteria, statistic, df, special.chdtrc(df, statistic) if df > 0 else None))
        columns = ["law", "theta", "log_likelihood", "aic", "bic", "chi_square", "df", "p_value"]
        mixing = float(weights @ ((counts - means) ** 2 - counts) / (weights @ means**2))
        return cls(pd.DataFrame(laws, columns=columns).astype({"p_value": float}), pd.DataFrame(histogram), mixing)


def pooled_chi_square(observed: FloatArray, expected: FloatArray) -> tuple[float, int]:
    """Pearson's statistic, and the number of cells. A cell that expects too few joins its neighbour."""
    starts, held = [0], 0.0
    for at, (each, left) in enumerate(zip(expected, expected[::-1].cumsum()[::-1], strict=True)):
        if min(held, left) >= LEAST_EXPECTED:
            starts, held = [*starts, at], 0.0
        held += each
    observed, expected = np.add.reduceat(observed, starts), np.add.reduceat(expected, starts)
    return float(((observed - expected) ** 2 / expected).sum()), len(starts)


def _law(means: FloatArray, theta: float) -> Any:
    from scipy import stats

    return stats.poisson(means) if np.isinf(theta) else stats.nbinom(theta, theta / (theta + means))
