"""The negative binomial distribution of counts, whose variance is mean + mean^2 / theta."""

from __future__ import annotations

import numpy as np
from scipy import special

from bareme.frames.types import FloatArray

THETA_RANGE = (1e-6, 1e6)


def estimate_theta(
    counts: FloatArray, expected: FloatArray, weights: FloatArray | None = None, start: float = np.inf
) -> tuple[float, float]:
    """Estimate theta by maximum likelihood, with the means held.

    Parameters
    ----------
    counts, expected : array
        Each row's count, and its mean.
    weights : array, optional
        How many rows each stands for.
    start : float, optional
        Where Newton's method starts. By default, at the moment estimate.

    Returns
    -------
    theta, standard_error : float
        Counts that vary no more than a Poisson's have no finite maximum, and get the top of `THETA_RANGE`.

    References
    ----------
    Lawless (1987), Negative binomial and mixed Poisson regression.
    """
    weights = np.ones(len(counts)) if weights is None else weights
    excess = (weights * ((counts - expected) ** 2 - counts)).sum()
    if excess <= 0:
        return THETA_RANGE[1], np.nan
    distinct, position = np.unique(counts[counts > 0], return_inverse=True)
    times = np.bincount(position, weights[counts > 0])
    low, high = THETA_RANGE
    theta = float(np.clip(start if start < high else (weights * expected**2).sum() / excess, low, high))
    for _ in range(100):
        total = theta + expected
        residual = (expected - counts) / total
        score = (times * (special.digamma(distinct + theta) - special.digamma(theta))).sum()
        score += (weights * (residual - np.log1p(expected / theta))).sum()
        information = (times * (special.polygamma(1, theta) - special.polygamma(1, distinct + theta))).sum()
        information += (weights * (residual - expected / theta) / total).sum()
        low, high = (theta, high) if score > 0 else (low, theta)
        proposal = theta + score / information if information > 0 else np.nan
        theta, former = (proposal if low <= proposal <= high else np.sqrt(low * high)), theta
        if abs(theta - former) <= 1e-7 * theta:
            break
    return float(theta), float(information**-0.5) if information > 0 else np.nan


def log_chance(counts: FloatArray, means: FloatArray, theta: float) -> FloatArray:
    """The log of the chance of each count. An infinite theta is Poisson.

    Parameters
    ----------
    counts : array
        Whole numbers.
    means : array
        Their means.
    theta : float
        The variance is mean + mean^2 / theta.
    """
    common = special.xlogy(counts, means) - special.gammaln(counts + 1)
    if np.isinf(theta):
        return common - means
    mixing = special.gammaln(counts + theta) - special.gammaln(theta) - counts * np.log(theta)
    return common + mixing - (counts + theta) * np.log1p(means / theta)


def pooled_chi_square(observed: FloatArray, expected: FloatArray, least: float) -> tuple[float, int]:
    """Pearson's statistic, and the number of cells. A cell that expects too few joins its neighbour.

    Parameters
    ----------
    observed : array
        The count in each cell, in their order.
    expected : array
        What each expects.
    least : float
        The least that a cell must expect.
    """
    starts = [0]
    held = 0.0
    for at, (each, left) in enumerate(zip(expected, expected[::-1].cumsum()[::-1], strict=True)):
        if min(held, left) >= least:
            starts = [*starts, at]
            held = 0.0
        held += each
    observed = np.add.reduceat(observed, starts)
    expected = np.add.reduceat(expected, starts)
    return float(((observed - expected) ** 2 / expected).sum()), len(starts)
