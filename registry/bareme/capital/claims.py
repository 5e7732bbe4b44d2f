"""The law of one claim's cost: its mean from the severity champion, its spread and its tail from the tail champion."""

from dataclasses import dataclass

import numpy as np

from bareme.contract import FloatArray, InputError, Model
from bareme.evaluation.excess import Excess
from bareme.evaluation.tails import survival

CELLS = 128
SMALLEST = 1e-5
"""The top of the first cell, as a share of the amount where large claims start."""
POINTS = 64
LARGE_SHARE = 0.01
"""The share of claims that count as large, where the severity has no cap to say so."""


@dataclass(frozen=True)
class ClaimLaw:
    """A claim is either attritional, and falls in one cost cell, or large. None is both."""

    costs: FloatArray
    """The mean cost in each cell."""
    chances: FloatArray
    """The chance of each cell. With `large.chance`, they sum to 1."""
    large: Excess
    shift: float = 1.0
    """The mean attritional cost, over what the tail model alone would make it."""

    @property
    def attritional_cost(self) -> float:
        """The part of a claim's expected cost that attritional claims make."""
        return float(self.costs @ self.chances)

    @property
    def large_cost(self) -> float:
        return self.large.chance * self.large.start + self.large.cost()


def claim_law(severity: float, cap: float | None, tail: Model, limit: float | None) -> ClaimLaw:
    """The law whose mean up to `cap` is `severity`, and which follows the tail model above it."""
    large = Excess.of(tail, cap or _large_from(tail, severity, limit), limit)
    owed = severity - large.chance * large.start - (0 if cap else large.cost())
    costs, chances = _cells(tail, large.start)
    rest = 1 - large.chance
    if len(costs) == 0 or not costs[0] * (1 - 1e-6) <= owed / rest <= costs[-1] * (1 + 1e-6):
        raise InputError(
            f"The severity and tail champions disagree: a mean cost of {severity:,.2f} is impossible when "
            f"{large.chance:.2%} of claims exceed {large.start:,.10g}. Fit both on the same claims, with a cap "
            "(data.cap) above the usual claim."
        )
    shift = owed / float(costs @ chances)
    return ClaimLaw(costs, rest * _tilted(costs, chances, owed / rest), large, shift)


def _large_from(tail: Model, severity: float, limit: float | None) -> float:
    amounts = np.geomspace(severity, min(limit or np.inf, severity / LARGE_SHARE), 1_000, endpoint=False)
    return float(amounts[min(int(np.count_nonzero(survival(tail, amounts) > LARGE_SHARE)), len(amounts) - 1)])


def _cells(tail: Model, top: float) -> tuple[FloatArray, FloatArray]:
    """The mean cost and the chance of each band of cost up to `top`. Each band is 9% wider than the last."""
    edges = top * np.geomspace(SMALLEST, 1, CELLS * POINTS)
    masses = np.maximum(-np.diff(survival(tail, edges), prepend=1), 0)
    middles = (edges + np.append(0, edges[:-1])) / 2
    chances, totals = (each.reshape(CELLS, POINTS).sum(axis=1) for each in (masses, masses * middles))
    kept = chances > 1e-12
    return totals[kept] / chances[kept], chances[kept]


def _tilted(costs: FloatArray, chances: FloatArray, mean: float) -> FloatArray:
    """The chances nearest to those given (in relative entropy) that have this mean: each times exp(t cost).

    Scaling the costs instead would carry attritional claims over the cap, where they would count twice.
    """
    low, high = -20.0, 20.0
    for _ in range(60):
        middle = (low + high) / 2
        exponents = np.sinh(middle) * costs / costs[-1]
        tilted = chances * np.exp(exponents - exponents.max())
        tilted /= tilted.sum()
        low, high = (middle, high) if costs @ tilted < mean else (low, middle)
    return tilted
