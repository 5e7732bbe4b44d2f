"""Is one model better than another on the same rows? A paired bootstrap over policies."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from bareme.frames.types import FloatArray, IntArray

BLOCKS = 1_000
DRAWS = 4_000
FEWEST_BLOCKS = 5
ROUNDING = 1e-9


def block_totals(outcomes: pd.DataFrame, units: IntArray) -> FloatArray:
    """Loss and weight, summed in blocks of whole policies.

    Blocks drawn by hash are independent and alike, so resampling them is resampling policies, at a cost that does not
    grow with the book.

    Parameters
    ----------
    outcomes : DataFrame
        What `Role.assess` gives.
    units : array
        The hash of each outcome's policy.
    """
    # The split uses a unit's hash too, through other bits.
    block = (units % BLOCKS).astype(np.intp)
    return np.stack([np.bincount(block, outcomes[name], BLOCKS) for name in ("loss", "weight")])


@dataclass(frozen=True)
class Gain:
    """How much lower one model's score is than another's, between two one-sided bounds."""

    estimate: float
    low: float
    high: float
    sure: bool
    """Whether the lower bound is above zero."""


@lru_cache(maxsize=8)
def _times_drawn(blocks: int) -> np.ndarray:
    """How many times each block is in each resample. A role's comparisons all take the same."""
    drawn = np.random.default_rng(0).integers(blocks, size=(DRAWS, blocks), dtype=np.int16)
    return np.array([np.bincount(each, minlength=blocks).astype(np.uint8) for each in drawn])


def paired_gain(incumbent: FloatArray, challenger: FloatArray, confidence: float = 0.95) -> Gain:
    """Bootstrap how much lower a challenger's score is than an incumbent's, on the same rows.

    Parameters
    ----------
    incumbent : array
        The `block_totals` of one model.
    challenger : array
        Those of the other.
    confidence : float, optional
        The level of each one-sided bound.
    """
    used = incumbent[1] > 0
    gains = (incumbent[0] - challenger[0])[used]
    weights = incumbent[1][used]
    totals = _times_drawn(len(gains)).astype(np.float32) @ np.column_stack([gains, weights]).astype(np.float32)
    low, high = np.quantile(totals[:, 0] / totals[:, 1], [1 - confidence, confidence])
    noise = ROUNDING * abs(incumbent[0].sum() / weights.sum())
    sure = bool(low > noise) and len(gains) >= FEWEST_BLOCKS
    return Gain(float(gains.sum() / weights.sum()), float(low), float(high), sure)
