"""Greatest-accuracy credibility at any depth: Bühlmann-Straub at one level, Jewell at more (Ohlsson 2005)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bareme.contract import FloatArray, saved_as
from bareme.stats.credibility import Spread

MEASURES = ["mean", "weight", "credibility", "estimate"]


@saved_as("Hierarchy")
@dataclass(frozen=True, eq=False)
class Hierarchy:
    collective: float
    within: float | None
    """The variance from one period to the next at unit weight; `None` where no group has two periods."""
    between: list[float]
    """At each level from the top, the variance between the groups of one parent."""
    levels: list[pd.DataFrame]
    """At each level from the top: the keys, numbered from "0", and `MEASURES`."""

    @classmethod
    def fit(
        cls, keys: list[np.ndarray], ratios: FloatArray, weights: FloatArray, *, poisson: bool, balanced: bool = True
    ) -> Hierarchy:
        """Rows of no weight stay out of the estimation. For counts, the Poisson variance stands in for `within`."""
        names = [str(depth) for depth in range(len(keys))]
        rows = pd.DataFrame({"all": 0, **dict(zip(names, keys, strict=True)), "weight": weights})
        rows["mean"] = np.where(weights > 0, ratios, 0)
        overall = float(np.average(rows["mean"], weights=weights))
        path = ["all", *names]
        nodes, spread = _pooled(rows, path)
        within = spread.squares / spread.freedom if spread.freedom else overall if poisson else None
        levels: list[pd.DataFrame] = []
        between: list[float] = []
        noise = within
        for depth in range(len(names), 0, -1):
            parents, spread = _pooled(nodes, path[:depth])
            variance = 0.0 if noise is None else spread.variance_beyond(noise)
            level = nodes.assign(credibility=0.0)
            if variance > 0 and noise is not None:
                level["credibility"] = (nodes["weight"] / (nodes["weight"] + noise / variance)).fillna(0)
                parents = _pooled(nodes.assign(weight=level["credibility"]), path[:depth])[0]
                noise = variance
            levels = [level, *levels]
            between = [variance, *between]
            nodes = parents
        collective = float(nodes["mean"].iloc[0]) if balanced else overall
        above = nodes.assign(estimate=collective)
        for depth, level in enumerate(levels, 1):
            prior = level[path[:depth]].merge(above, how="left", on=path[:depth])["estimate"]
            level["estimate"] = prior + level["credibility"] * (level["mean"] - prior)
            level["mean"], above = level["mean"].where(level["weight"] > 0), level
        return cls(
            collective, within, between, [each[names[:depth] + MEASURES] for depth, each in enumerate(levels, 1)]
        )

    def estimates(self, keys: list[np.ndarray]) -> FloatArray:
        """A group never seen takes the estimate of its parent."""
        rows = pd.DataFrame({str(depth): each for depth, each in enumerate(keys)}, dtype="str")
        found = pd.Series(self.collective, rows.index)
        for level in self.levels:
            names = list(level.columns[: -len(MEASURES)])
            found = rows[names].merge(level, how="left", on=names)["estimate"].fillna(found)
        return found.to_numpy(dtype=float)


def _pooled(members: pd.DataFrame, keys: list[str]) -> tuple[pd.DataFrame, Spread]:
    """The groups, each with its weight and mean, and how their members vary within them."""
    grouped = members.groupby(keys)
    spread = Spread.within(grouped.ngroup().to_numpy(), members["mean"].to_numpy(), members["weight"].to_numpy())
    return pd.DataFrame({"weight": spread.weights, "mean": spread.means}, grouped.size().index).reset_index(), spread
