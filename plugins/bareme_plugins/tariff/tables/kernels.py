"""The inner loops of the search for tables.

Under a log link with variance mean^p, the best relativity of a cell is A / B, where A adds up v y mean^(1-p) and B
adds up v mean^(2-p). For counts, those are the observed and the expected claims. *Sums* hold A, B and the volume.
"""

import math

import numpy as np
from numba import njit

from bareme.contract import FloatArray, IntArray

kernel = njit(cache=True, nogil=True, error_model="numpy")


@kernel
def sums_by_pair(first: IntArray, second: IntArray, rows: FloatArray, height: int, width: int) -> FloatArray:
    sums = np.zeros((height, width, 3))
    for i in range(len(first)):
        a, b = first[i], second[i]
        sums[a, b, 0] += rows[i, 0]
        sums[a, b, 1] += rows[i, 1]
        sums[a, b, 2] += rows[i, 2]
    return sums


@kernel
def rescale(first: IntArray, second: IntArray, rows: FloatArray, factors: FloatArray) -> None:
    """Multiply each row's A and B by the two factors of its pair of classes."""
    for i in range(len(first)):
        rows[i, 0] *= factors[first[i], second[i], 0]
        rows[i, 1] *= factors[first[i], second[i], 1]


@kernel
def best_cuts(sums: FloatArray, prior: float, cost: float, least: float, most: int) -> tuple[IntArray, float]:
    """The runs of rows with the most gain less cost, by dynamic programming. Gives each row's run, and that net gain.

    A cell gains its drop in deviance, 2 (A log(A / B) - A + B) with `prior` added to A and B, and holds a volume of
    `least`. There are `most` runs or fewer: beyond that, the cost of a run is raised.
    """
    size, width = sums.shape[0], sums.shape[1]
    totals = np.zeros((size + 1, width, 3))
    for i in range(size):
        totals[i + 1] = totals[i] + sums[i]
    gains = np.full((size + 1, size + 1), -np.inf)
    for stop in range(1, size + 1):
        for start in range(stop):
            gain = 0.0
            for j in range(width):
                if totals[stop, j, 2] - totals[start, j, 2] < least:
                    gain = -np.inf
                    break
                a, b = (
                    totals[stop, j, 0] - totals[start, j, 0] + prior,
                    totals[stop, j, 1] - totals[start, j, 1] + prior,
                )
                gain += 2 * (a * math.log(a / b) - a + b)
            gains[stop, start] = gain
    runs, best, starts = np.zeros(size, np.int64), np.zeros(size + 1), np.zeros(size + 1, np.int64)
    charge = float(cost * width)
    while True:
        for stop in range(1, size + 1):
            best[stop], starts[stop] = -np.inf, 0
            for start in range(stop):
                net = best[start] + gains[stop, start] - charge
                if net > best[stop]:
                    best[stop], starts[stop] = net, start
        end, count = size, 0
        while end > 0:
            runs[starts[end] : end] = count
            end = starts[end]
            count += 1
        if count <= max(most, 1) or charge > 1e300:
            return count - 1 - runs, best[size] + count * (charge - cost * width)
        charge *= 1.3
