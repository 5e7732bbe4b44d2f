"""Profile-likelihood intervals for the shape and the scale."""

import math
from collections.abc import Callable
from statistics import NormalDist

from bareme_plugins.large_losses.tails.estimators import best_scale
from bareme_plugins.large_losses.tails.pareto import Pareto
from bareme_plugins.large_losses.tails.peaks import Peaks

LOWEST_SHAPE = -0.999


def profile_intervals(peaks: Peaks, law: Pareto, confidence: float) -> list[tuple[float, float]]:
    """Where the profile likelihood falls by half a chi-square quantile. An end that it never reaches is NaN."""
    from scipy.optimize import minimize_scalar

    floor = peaks.log_likelihood(law.shape, law.scale) - NormalDist().inv_cdf((1 + confidence) / 2) ** 2 / 2

    def by_shape(shape: float) -> float:
        return peaks.log_likelihood(shape, best_scale(peaks, shape)) - floor

    def by_log_scale(log_scale: float) -> float:
        scale = math.exp(log_scale)
        bounds = max(-scale / peaks.excesses[-1] * (1 - 1e-9), LOWEST_SHAPE), law.shape + 10
        return -minimize_scalar(lambda shape: -peaks.log_likelihood(shape, scale), bounds=bounds).fun - floor

    step = 2 / math.sqrt(peaks.weights.sum())
    shapes = [_crossing(by_shape, law.shape, side * step, LOWEST_SHAPE) for side in (-1, 1)]
    scales = [math.exp(_crossing(by_log_scale, math.log(law.scale), side * step, -math.inf)) for side in (-1, 1)]
    return [(shapes[0], shapes[1]), (scales[0], scales[1])]


def _crossing(height: Callable[[float], float], summit: float, step: float, lowest: float) -> float:
    from scipy.optimize import brentq

    for doublings in range(7):
        if height(far := max(summit + step * 2**doublings, lowest)) < 0:
            return brentq(height, summit, far, xtol=1e-7)
    return math.nan
