"""How much each row says, given that claims are noisier than their distribution allows.

A row has the information I = volume * mean^(2 - p), and the score R = volume * mean^(1 - p) * (rate - mean). Summed
over a policy's rows, Var R = dispersion * I + between * I^2, where `between` is the variance of what the factors
leave unexplained about a policy. Dividing each volume by dispersion + between * I is then the negative binomial's
estimating equation for counts, and its like for costs.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bareme.contract import FloatArray, IntArray, Sample, find_column, tally
from bareme.stats.influence import influence_bound
from bareme_plugins.numerics.aside import repeats
from bareme_plugins.numerics.glm.families import Outcomes

LEAST_BOUND = 3.0
"""No row is cut back that lies within this many deviations of its mean, counting one claim as a deviation."""
MOST_BETWEEN = 5.0
MANY_CLAIMS = 10
USUAL_NOISE = 5.0
"""The mean square of a claim over its squared mean, where it cannot be measured."""


@dataclass(eq=False)
class Noise:
    """The noise of a book's outcomes, measured again at each pass of a fit."""

    outcomes: Outcomes
    power: float
    policies: IntArray | None
    """The policy of each row, unless each row is its own."""
    copies: FloatArray
    """How many rows each stands for."""
    dispersion: float
    between: float = 0.0
    summed: float = 0.0
    """The number of claims, where rows that each sum many are too few to tell the noise from the tariff."""
    bounded: int = 0
    """How many rows had their influence bounded."""

    @classmethod
    def of(cls, sample: Sample, outcomes: Outcomes, power: float, levels: int) -> Noise:
        """The noise of a sample, before it is measured. Its widest factor has so many `levels`."""
        name = sample.book.columns.id and find_column(sample.rows, sample.book.columns.id)
        keys = pd.Index(sample.rows[name]) if name else sample.rows.index
        policies = None if keys.is_unique else pd.factorize(keys, use_na_sentinel=False)[0]
        noise = cls(outcomes, power, policies, repeats(sample), 1.0 if power == 1 else 0.0)
        if len(keys) < 2 * levels and (sample.unit == "claim" or sample.book.columns.claims):
            counts = sample.weights if sample.unit == "claim" else sample.book.values("claims")
            noise.summed = float(counts.sum()) if counts.sum() > MANY_CLAIMS * len(keys) else 0.0
        return noise

    def learn(self, mean: FloatArray, degrees: float) -> Outcomes:
        """Measure the noise about a fit with so many `degrees` of freedom.

        It gives outcomes that have a dispersion of 1, and in which no row has more than a bounded influence.
        """
        volume = self.outcomes.volume
        weights = volume if self.power == 1 else volume * mean ** (1 - self.power)
        information = weights * mean
        if self.summed:
            self.dispersion = 1.0 if self.power == 1 else USUAL_NOISE * float(information.sum()) / self.summed
            return replace(self.outcomes, volume=volume / self.dispersion)
        rate = self._bounded(mean, weights, information)
        scores = weights * rate - information
        if self.policies is None:
            held = information / self.copies
            self._measure(held, scores / self.copies, self.copies, degrees)
        else:
            totals = [tally(self.policies, each, self.policies.max() + 1) for each in (information, scores)]
            self._measure(totals[0], totals[1], np.ones(len(totals[0])), degrees)
            held = totals[0][self.policies]
        return Outcomes(rate, volume / (self.dispersion + self.between * held), offset=self.outcomes.offset)

    def _bounded(self, mean: FloatArray, weights: FloatArray, information: FloatArray) -> FloatArray:
        """The rates, with the few that lie furthest above their own mean cut back to the next."""
        claimed = self.outcomes.positive
        copies = self.copies[claimed]
        held = information[claimed] / copies
        excess = self.outcomes.rate[claimed] - mean[claimed]
        scores = weights[claimed] / copies * excess
        scale = self.dispersion or float(np.median(np.abs(scores))) or 1.0
        surprises = scores / np.sqrt(scale**2 + scale * held + self.between * held**2)
        bound = max(influence_bound(surprises, copies), LEAST_BOUND)
        beyond = surprises > bound
        self.bounded = int(beyond.sum())
        rate = self.outcomes.rate.copy()
        rate[claimed[beyond]] = mean[claimed[beyond]] + excess[beyond] * bound / surprises[beyond]
        return rate

    def _measure(self, information: FloatArray, scores: FloatArray, copies: FloatArray, degrees: float) -> None:
        """Solve the two moment equations, weighted as the fit itself weighs each policy."""
        left = 1 - degrees / copies.sum()
        if left * copies.sum() < 1:
            self.dispersion = self.dispersion or float(information.mean())
            return
        weights = copies / (1 + self.between / self.dispersion * information) ** 2 if self.between else copies
        weighted = weights * information
        first, second, third = weights @ information, weighted @ information, (weighted * information) @ information
        total, tilted = (weights * scores) @ scores / left, (weighted * scores) @ scores / left
        spread = first * third - second**2
        between = (first * tilted - second * total) / spread if spread > 1e-6 * first * third else 0.0
        between = float(np.clip(between, 0, MOST_BETWEEN))
        # Counts are at least as noisy as a Poisson's. Costs keep some noise of their own, however alike a policy's are.
        least = 1.0 if self.power == 1 else float(max(0.05 * total, 1e-6 * second) / first)
        self.dispersion = max(float((total - between * second) / first), least)
        self.between = float(np.clip((tilted - self.dispersion * second) / third, 0, between))
