"""Random numbers for threaded kernels. Each simulated year has its own stream, so threads change nothing.

A stream is the state of a SplitMix64 generator. Each draw returns its value and the next state.
"""

import math
import zlib
from dataclasses import dataclass

import numpy as np
from numba import njit

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Streams:
    """Those of one block of years. Each source of risk has its own, so a change to one leaves the others' draws."""

    seed: int
    block: int

    def key(self, source: str) -> np.uint64:
        """For a kernel."""
        return self._sequence(source).generate_state(1, np.uint64)[0]

    def generator(self, source: str) -> np.random.Generator:
        return np.random.Generator(np.random.PCG64(self._sequence(source)))

    def _sequence(self, source: str) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=(self.block, zlib.crc32(source.encode())))


@njit(cache=True, inline="always")
def _mix(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@njit(cache=True, inline="always")
def stream(key: np.uint64, year: int) -> np.uint64:
    return _mix(key + np.uint64(year) * GOLDEN)


@njit(cache=True, inline="always")
def uniform(state: np.uint64) -> tuple[float, np.uint64]:
    """A draw strictly between 0 and 1, and no smaller than 2^-53."""
    state = state + GOLDEN
    return (float(np.int64(_mix(state) >> np.uint64(12))) + 0.5) * 2.0**-52, state


@njit(cache=True)
def poisson(mean: float, state: np.uint64) -> tuple[int, np.uint64]:
    """By inversion for a small mean, otherwise by transformed rejection (Hörmann 1993)."""
    if mean < 10:
        u, state = uniform(state)
        count, term = 0, math.exp(-mean)
        while u > term > 0:
            count += 1
            u, term = u - term, term * mean / count
        return count, state
    b = 0.931 + 2.53 * math.sqrt(mean)
    a, sure = -0.059 + 0.02483 * b, 0.9277 - 3.6224 / (b - 2)
    while True:
        u, state = uniform(state)
        v, state = uniform(state)
        edge = 0.5 - abs(u - 0.5)
        count = math.floor((2 * a / edge + b) * (u - 0.5) + mean + 0.43)
        if edge >= 0.07 and v <= sure:
            return count, state
        if count >= 0 and (edge >= 0.013 or v <= edge):
            hat = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / edge**2 + b)
            if math.log(hat) <= count * math.log(mean) - mean - math.lgamma(count + 1):
                return count, state
