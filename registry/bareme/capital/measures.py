"""Risk measures of simulated losses, with their Monte Carlo intervals."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrik

from bareme.contract import FloatArray

LEVEL = 0.995
CONFIDENCE = 0.95


class Quantile(NamedTuple):
    value: float
    low: float
    high: float


def value_at_risk(ordered: FloatArray, level: float = LEVEL) -> Quantile:
    """Order statistic ceil(level n) of sorted losses, between the two that hold the true quantile 95% of the time.

    The number of years below the true quantile is binomial, whatever the law of the losses.
    """
    size, outside = len(ordered), (1 - CONFIDENCE) / 2
    low, high = (math.ceil(bdtrik(chance, size, level)) for chance in (outside, 1 - outside))
    ranks = np.clip([math.ceil(round(level * size, 6)), low, high + 1], 1, size)
    return Quantile(*ordered[ranks - 1].tolist())
