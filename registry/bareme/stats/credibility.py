"""The variances behind Bühlmann and Straub's credibility."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bareme.frames.types import FloatArray, IntArray


@dataclass(frozen=True)
class Spread:
    """How some values x of weights w vary within their groups, each of weight W."""

    weights: FloatArray
    means: FloatArray
    """Those of each group. One with no weight has a mean of 0."""
    squares: float
    """The sum of w (x - mean)^2."""
    freedom: int
    """The sum of n - 1."""
    scale: float
    """The sum of W - sum(w^2) / W."""

    @classmethod
    def within(cls, groups: IntArray, values: FloatArray, weights: FloatArray) -> Self:
        """Measure it. Values of no weight stay out.

        Parameters
        ----------
        groups : array
            The group of each value, from 0.
        values : array
            The values.
        weights : array
            The weight of each.
        """
        totals = np.bincount(groups, weights).astype(float)
        seen = totals > 0
        means = np.bincount(groups, weights * values) / np.where(seen, totals, 1)
        squares = float(weights @ (values - means[groups]) ** 2)
        scale = float(np.sum(totals[seen] - np.bincount(groups, weights**2)[seen] / totals[seen]))
        return cls(totals, means, squares, int(np.count_nonzero(weights > 0) - seen.sum()), scale)

    def variance_beyond(self, noise: float) -> float:
        """The variance of the values' own true means, where each is seen with the variance `noise` / w.

        Parameters
        ----------
        noise : float
            The variance of a value of unit weight.
        """
        return max((self.squares - self.freedom * noise) / self.scale, 0.0) if self.freedom else 0.0
