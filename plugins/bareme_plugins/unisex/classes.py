"""A factor as a few classes: k-means bands of a number, or Ward's groups of levels."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bareme.contract import Factor, FloatArray, IntArray, Key
from bareme.contract.bands import band_codes, band_names
from bareme.contract.errors import column, listing
from bareme.contract.inputs import MISSING, as_numbers, is_number, label
from bareme.contract.ratebook import NO_PRICE
from bareme_plugins.numerics.clustering import Ward, distinct, optimal_edges

FEW_VALUES = 10
MOST_BANDS = 30
EXPLAINED = 0.95
LEAST_SHARE = 0.05


@dataclass(frozen=True)
class Classes:
    """A number has `edges`. A factor has the class of each level in `groups`."""

    name: str
    names: list[str]
    edges: list[float] | None = None
    factor: Factor | None = None
    groups: list[int] | None = None

    @classmethod
    def learn(cls, rows: pd.DataFrame, name: str, edges: list[float] | None = None) -> Classes:
        """Each level, or each of a few values, is a class. Other numbers get k-means bands, unless edges are given."""
        if edges is None and not is_number(column(rows, name)):
            factor = Factor.learn(name, column(rows, name))[0]
            return cls(name, factor.levels, factor=factor, groups=list(range(len(factor.levels))))
        numbers = as_numbers(rows, name)
        values, counts = distinct(numbers[np.isfinite(numbers)])
        if edges is None and len(values) <= FEW_VALUES:
            return cls(name, [*map(label, values), MISSING], ((values[1:] + values[:-1]) / 2).tolist())
        edges = kmeans_edges(values, counts) if edges is None else list(map(float, edges))
        return cls(name, [*band_names(edges), MISSING], edges)

    def grouped(self, codes: IntArray, totals: FloatArray, volumes: FloatArray, count: int) -> Classes:
        """Ward's groups of the levels, each an unweighted point at its total over its volume.

        A level with no claim would get a price of zero. It joins the lowest group or, with no volume, the mean's.
        """
        total, volume = (np.bincount(codes, each, len(self.names)) for each in (totals, volumes))
        means = np.divide(total, volume, out=np.full(len(total), total.sum() / volume.sum()), where=volume > 0)
        groups = np.searchsorted(Ward.of(means[total > 0]).cut(count), means, "right")
        members = [np.array(self.names)[groups == each] for each in range(groups.max() + 1)]
        return replace(self, names=[listing(each, 8) for each in members], groups=groups.tolist())

    def of(self, rows: pd.DataFrame) -> pd.Categorical:
        if self.factor is None:
            codes = band_codes(as_numbers(rows, self.name), self.edges)
        else:
            codes = np.take(self.groups or [], self.factor.codes(column(rows, self.name), rows))
        return pd.Categorical.from_codes(codes, self.names, validate=False)

    def on_raw_values(self, key: Key) -> Key:
        """A rate table's key on these classes, as a key on the column itself."""
        level_of = dict(key.classes)
        levels = [level_of.get(name, NO_PRICE) for name in self.names]
        if self.factor is None:
            return replace(key, values=None, edges=self.edges, groups=levels)
        return replace(key, values=self.factor.levels, groups=[levels[each] for each in self.groups or []])


def kmeans_edges(values: FloatArray, counts: FloatArray) -> list[float]:
    """The fewest classes that explain 95% of the inertia, at the exact optimum, with thin ones merged."""
    centred = values - np.average(values, weights=counts)
    for classes in range(2, MOST_BANDS + 1):
        edges = optimal_edges(values, classes, counts)
        band = np.searchsorted(edges, values, "right")
        sizes = np.bincount(band, counts).astype(float)
        if (np.bincount(band, counts * centred) ** 2 / sizes).sum() > EXPLAINED * (counts @ centred**2):
            break
    return [_short(edge, values) for edge in edges[surviving_edges(sizes)]]


def surviving_edges(sizes: FloatArray) -> list[int]:
    """Which edges are left once each band under 5% has joined its neighbour, from the upper tail inwards."""
    kept: list[int] = []
    least, held = LEAST_SHARE * sizes.sum(), 0.0
    for band in range(len(sizes) - 1, 0, -1):
        if (held := held + sizes[band]) >= least and sizes[:band].sum() >= least:
            held, kept = 0.0, [band - 1, *kept]
    return kept


def _short(edge: float, values: FloatArray) -> float:
    """The edge with as few digits as leave every value on its side."""
    rounded = (float(f"{edge:.{digits}g}") for digits in range(1, 18))
    return next(each for each in rounded if np.searchsorted(values, each) == np.searchsorted(values, edge))
