"""The loops that add a term to the predictor of a long book, with no array in between."""

import numpy as np
from numba import njit

from bareme.contract import FloatArray, IntArray


@njit(cache=True, nogil=True)
def add_levels(predictor: FloatArray, effect: FloatArray, codes: IntArray) -> None:
    for i in range(len(predictor)):
        predictor[i] += effect[np.uint64(codes[i])]


@njit(cache=True, nogil=True)
def add_slope(predictor: FloatArray, slope: float, values: FloatArray) -> None:
    for i in range(len(predictor)):
        predictor[i] += slope * values[i]
