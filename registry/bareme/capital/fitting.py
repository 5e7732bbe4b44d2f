"""Distributions fitted by maximum likelihood to counts, amounts or rates, and tested."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bareme.contract import Bars, Figure, FloatArray, InputError, Layer, Line, Points
from bareme.stats.counts import estimate_theta, pooled_chi_square
from bareme.stats.distributions import COUNTS, Distribution, describe, distribution
from bareme.stats.fitting import fit_distribution, moment_estimates

FOR_COUNTS = tuple(COUNTS)
FOR_AMOUNTS = ("lognormal", "gamma", "burr")
FOR_RATES = ("gamma", "weibull", "lognormal")
FEWEST = 3
SIGNIFICANCE = 0.05
LEAST_EXPECTED = 5
MOST_POINTS = 400


@dataclass(frozen=True)
class Fits:
    values: FloatArray
    """In rising order."""
    floor: float
    laws: list[Distribution]
    """The lowest AIC first."""
    table: pd.DataFrame

    @property
    def best(self) -> Distribution:
        return self.laws[0]

    def figures(self, what: str) -> dict[str, Figure]:
        """A QQ-plot, and the densities over the histogram. For counts, the chances alone."""
        laws = {str(each["law"]): distribution(each) for each in self.laws}
        values = self.values
        layers: list[Layer]
        if self.best["law"] in COUNTS:
            seen = np.bincount(values.astype(int)) / len(values)
            grid = np.arange(len(seen))
            layers = [Bars(grid, seen, "Observed"), *(Line(grid, law.pmf(grid), name) for name, law in laws.items())]
            return {"density": Figure(f"{what}: fitted laws", what, "Chance", layers)}
        ranks = np.unique(np.linspace(0, len(values) - 1, MOST_POINTS).astype(int))
        chances = 1 - (ranks + 0.5) / len(values)
        layers = [Points(law.isf(chances * law.sf(self.floor)), values[ranks], name) for name, law in laws.items()]
        layers.append(Line(values[[0, -1]], values[[0, -1]], style="dashed"))
        heights, edges = np.histogram(values, min(40, 2 + int(np.sqrt(len(values)))), density=True)
        grid = np.linspace(edges[0], edges[-1], 200)
        curves = [Line(grid, law.pdf(grid) / law.sf(self.floor), name) for name, law in laws.items()]
        bars = Bars((edges[1:] + edges[:-1]) / 2, heights, "Observed")
        return {
            "quantiles": Figure(f"{what}: quantiles of the fitted laws", "By the law", "Observed", layers),
            "density": Figure(f"{what}: fitted densities", what, "Density", [bars, *curves]),
        }


def fit_laws(
    values: ArrayLike, families: Sequence[str], floor: float = 0.0, what: str = "values", ceiling: float = np.inf
) -> Fits:
    """Fit some families of distributions by maximum likelihood, and test each.

    The Kolmogorov-Smirnov p-value is the tabulated one, which is too generous to a fitted distribution.

    Parameters
    ----------
    values : array
        Counts, amounts or rates.
    families : sequence
        Such as `["gamma", "lognormal"]`, or `["poisson", "negative_binomial"]`.
    floor : float, optional
        The distributions are truncated there.
    what : str, optional
        What the values are, for messages.
    ceiling : float, optional
        A value that reaches it is known only to be that much or more.

    Returns
    -------
    Fits
        The lowest AIC first, with a table of the tests.

    Examples
    --------
    >>> fit_laws([2, 4, 3, 3], ["poisson"]).best
    {'law': 'poisson', 'mean': 3.0}
    """
    from scipy import stats

    sample = np.sort(np.asarray(values, dtype=float))
    counts = families[0] in COUNTS
    if (len(sample) if counts else len(np.unique(sample))) < FEWEST or not sample.any():
        raise InputError(f"A law needs {FEWEST} or more {what} to be fitted, not all alike. Give the law itself.")
    if not np.isfinite(sample).all() or (sample[0] < 0 if counts else sample[0] <= floor):
        raise InputError(f"The {what} must all be above {floor:,.10g} for a law to be fitted. Give the law itself.")
    laws = []
    rows = []
    for family in families:
        law = _fit(sample, family, floor, ceiling)
        fitted = distribution(law)
        size = len(law) - 1
        likelihood = _log_likelihood(law, sample, floor, ceiling)
        row: dict[str, Any] = {"law": describe(law), "log_likelihood": likelihood, "aic": 2 * size - 2 * likelihood}
        if counts:
            chances = fitted.pmf(np.arange(int(sample[-1]) + 1))
            classes = np.bincount(sample.astype(int)), np.append(chances[:-1], 1 - chances[:-1].sum()) * len(sample)
        else:
            uniform = 1 - fitted.sf(sample) / fitted.sf(floor)
            censored = sample >= ceiling
            uniform[censored] += (1 - uniform[censored]) * (np.arange(censored.sum()) + 0.5) / max(censored.sum(), 1)
            row["ks"], row["ks_p"] = stats.kstest(uniform, "uniform")
            bins = max(1, min(len(sample) // (LEAST_EXPECTED + 1), int(2 * len(sample) ** 0.4)))
            classes = np.histogram(uniform, bins, (0, 1))[0], np.full(bins, len(sample) / bins)
        row["chi_square"], row["df"], row["chi_square_p"] = chi_square(*classes, size)
        laws.append(law)
        rows.append(row | {"rejected": any(row.get(test, 1) < SIGNIFICANCE for test in ("ks_p", "chi_square_p"))})
    table = pd.DataFrame(rows).sort_values("aic", kind="stable")
    return Fits(sample, floor, [laws[each] for each in table.index], table.reset_index(drop=True))


def chi_square(observed: ArrayLike, expected: ArrayLike, fitted: int) -> tuple[float, int, float]:
    """The statistic, its degrees of freedom and its p-value, once classes are merged until each expects over 5."""
    from scipy.special import chdtrc

    just_over = float(np.nextafter(LEAST_EXPECTED, np.inf))
    statistic, cells = pooled_chi_square(np.asarray(observed), np.asarray(expected), just_over)
    if (freedom := cells - fitted - 1) < 1:
        return np.nan, 0, np.nan
    return statistic, freedom, float(chdtrc(freedom, statistic))


def _log_likelihood(law: Distribution, sample: FloatArray, floor: float, ceiling: float) -> float:
    fitted = distribution(law)
    with np.errstate(all="ignore"):
        if law["law"] in COUNTS:
            return float(fitted.logpmf(sample).sum())
        terms = fitted.logpdf(sample)
        terms[sample >= ceiling] = fitted.logsf(ceiling)
        value = float(terms.sum() - len(sample) * fitted.logsf(floor))
    return value if np.isfinite(value) else -1e300


def _fit(sample: FloatArray, family: str, floor: float, ceiling: float) -> Distribution:
    mean = float(sample.mean())
    if family == "poisson":
        return {"law": family, "mean": mean}
    if family == "negative_binomial":
        return {"law": family, "size": estimate_theta(sample, np.full(len(sample), mean))[0], "mean": mean}
    return fit_distribution(
        family, lambda each: -_log_likelihood(each, sample, floor, ceiling), moment_estimates(family, sample)
    )
