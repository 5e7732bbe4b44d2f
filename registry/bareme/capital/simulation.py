"""Simulates years of claims. The work follows the cost cells and the large claims, whatever the number of policies."""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit, prange

from bareme.capital.claims import ClaimLaw
from bareme.capital.streams import poisson, stream, stream_key, uniform
from bareme.contract import FloatArray

STEPS = 16_384
RAREST = 37.0
"""Beyond -ln of the smallest uniform draw."""
ATTRITIONAL, LARGE = range(2)


@dataclass(frozen=True)
class Years:
    """The cost of each simulated year."""

    attritional: FloatArray
    large: FloatArray

    @property
    def total(self) -> FloatArray:
        return self.attritional + self.large


def simulate(claims: float, law: ClaimLaw, years: int, seed: int) -> Years:
    """Years with a Poisson number of claims, `claims` on average, whose costs follow `law` independently."""
    costs = law.large.start + law.large.inverse(np.linspace(0, RAREST, STEPS + 1))
    return Years(
        _attritional(claims * law.chances, law.costs, years, stream_key(seed, ATTRITIONAL)),
        _large(claims * law.large.chance, costs, years, stream_key(seed, LARGE)),
    )


@njit(cache=True, parallel=True)
def _attritional(rates: FloatArray, costs: FloatArray, years: int, key: np.uint64) -> FloatArray:
    """A Poisson count split among cells is an independent Poisson count in each."""
    totals = np.empty(years)
    for year in prange(years):
        state, total = stream(key, year), 0.0
        for cell in range(len(rates)):
            count, state = poisson(rates[cell], state)
            total += count * costs[cell]
        totals[year] = total
    return totals


@njit(cache=True, parallel=True)
def _large(rate: float, costs: FloatArray, years: int, key: np.uint64) -> FloatArray:
    """Claim by claim, from `costs` tabulated at even steps of -ln(survival)."""
    totals = np.empty(years)
    for year in prange(years):
        count, state = poisson(rate, stream(key, year))
        total = 0.0
        for _ in range(count):
            u, state = uniform(state)
            position = -math.log(u) * (STEPS / RAREST)
            step = int(position)
            total += costs[step] + (position - step) * (costs[step + 1] - costs[step])
        totals[year] = total
    return totals
