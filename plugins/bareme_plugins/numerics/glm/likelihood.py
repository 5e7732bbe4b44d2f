"""The parts of a likelihood that do not depend on the coefficients, and the negative binomial's theta."""

import numpy as np
from scipy import special
from scipy.special import gammaln, xlogy

from bareme.contract import FloatArray
from bareme_plugins.numerics.glm.families import Family, Outcomes

THETA_RANGE = (1e-6, 1e6)


def least_loss(family: Family, outcomes: Outcomes) -> float:
    """The kernels' loss where each mean equals its outcome. The deviance is twice the excess over it."""
    if family.law == "normal":
        return 0.0
    claims = outcomes.claims
    y, p = claims.rate, family.parameter
    if family.law == "binomial":
        loss = -xlogy(y, y) - xlogy(1 - y, 1 - y)
    elif family.law == "negative_binomial":
        size = p if claims.exposure is None else p / claims.exposure
        loss = (y + size) * np.log1p(y / size) - y * np.log(y)
    elif family.law == "poisson":
        loss = y - y * np.log(y)
    elif family.law == "gamma":
        loss = 1 + np.log(y)
    else:
        loss = y ** (2 - p) / ((2 - p) * (p - 1))
    return float((claims.volume * loss).sum())


def log_likelihood(family: Family, outcomes: Outcomes, deviance: float, dispersion: float) -> float:
    """The saturated log-likelihood, less half the scaled deviance.

    The Tweedie law takes `dispersion` as its scale. As in R, the other laws take theirs from the deviance.
    """
    if family.has_dispersion and not (deviance > 0 and dispersion > 0):
        return np.nan
    if family.law == "normal":
        size = len(outcomes.rate)
        return float(np.log(outcomes.volume).sum() - size * (np.log(2 * np.pi * deviance / size) + 1)) / 2
    y, volume, p, scale = outcomes.claims.rate, outcomes.claims.volume, family.parameter, 1.0
    if family.law == "gamma":
        scale = deviance / volume.sum()
        terms = volume * (-(np.log(scale) + 1) / scale - gammaln(1 / scale) - np.log(y))
    elif family.law == "inverse_gaussian":
        scale = deviance / volume.sum()
        terms = -volume * np.log(2 * np.pi * scale * y**3) / 2
    elif family.law == "tweedie":
        scale, shape = dispersion, (2 - p) / (p - 1)
        claims = volume * y ** (2 - p) / (scale * (2 - p))
        with np.errstate(over="ignore"):
            series = special.log_wright_bessel(shape, 0, claims * (shape * claims) ** shape)
        terms = series - claims * (1 + shape) - np.log(y)
    elif family.law == "binomial":
        events, others = volume * y, volume * (1 - y)
        terms = gammaln(volume + 1) - gammaln(events + 1) - gammaln(others + 1)
        terms += xlogy(events, y) + xlogy(others, 1 - y)
    else:
        counts, weights = outcomes.claims.counts()
        terms = counts * np.log(counts) - gammaln(counts + 1)
        if family.law == "poisson":
            terms -= counts
        else:
            terms += gammaln(counts + p) - gammaln(p) - counts * np.log(counts + p) - p * np.log1p(counts / p)
        terms *= weights
    return float(terms.sum() - deviance / (2 * scale))


def estimate_theta(outcomes: Outcomes, mean: FloatArray, start: float = np.inf) -> tuple[float, float]:
    """The theta that maximises the likelihood for given means, and its standard error.

    Counts that vary no more than a Poisson's have no finite maximum, and get the top of `THETA_RANGE`.
    """
    counts, weights = outcomes.counts()
    expected = mean if outcomes.exposure is None else mean * outcomes.exposure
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
