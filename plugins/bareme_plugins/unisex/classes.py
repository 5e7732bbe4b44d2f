"""A factor as a few classes: k-means bands of a number, or Ward's groups of levels."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bareme.contract import (
    MISSING,
    Factor,
    FloatArray,
    IntArray,
    Sample,
    as_numbers,
    column,
    is_number,
    label,
    listing,
    saved_as,
)
from bareme.rating import NO_PRICE, Key
from bareme.stats.bands import band_codes, band_names
from bareme_plugins.numerics.clustering import Ward, distinct, optimal_edges

FEW_VALUES = 10
MOST_BANDS = 30
EXPLAINED = 0.95
LEAST_SHARE = 0.05


@saved_as("Classes")
@dataclass(frozen=True)
class Classes:
    """A factor's levels, or a number's bands between its `edges` and then its missing values, each put in a class."""

    name: str
    levels: list[str]
    groups: list[int]
    """The class of each level."""
    factor: Factor | None = None
    edges: list[float] | None = None

    @classmethod
    def learn(cls, sample: Sample, name: str, edges: list[float] | None = None) -> Classes:
        """Each level, or each of a few values, is a class. Other numbers get k-means bands, unless edges are given."""
        rows = sample.rows
        if edges is None and not is_number(column(rows, name)):
            factor = Factor.learn(name, column(rows, name))[0]
            return cls(name, factor.levels, list(range(len(factor.levels))), factor)
        numbers = as_numbers(rows, name)
        known = np.isfinite(numbers)
        values, counts = distinct(numbers[known], sample.weights[known])
        if edges is None and len(values) <= FEW_VALUES:
            levels = list(map(label, values))
            cuts = ((values[1:] + values[:-1]) / 2).tolist()
        else:
            levels = band_names(cuts := kmeans_edges(values, counts) if edges is None else list(map(float, edges)))
        return cls(name, [*levels, MISSING], list(range(len(levels) + 1)), edges=cuts)

    @cached_property
    def names(self) -> list[str]:
        members = pd.Series(self.levels).groupby(self.groups)
        return [listing(levels, 8) for _, levels in members]

    def grouped(self, codes: IntArray, totals: FloatArray, volumes: FloatArray, count: int) -> Classes:
        """Ward's groups, in which each class is an unweighted point at its total over its volume."""
        total = np.bincount(codes, totals)
        volume = np.bincount(codes, volumes)
        return self._merged(np.searchsorted(Ward.of(total / volume).cut(count), total / volume, "right"))

    def pooled(self, codes: IntArray, claims: FloatArray) -> Classes:
        """A class with policies and no claim would be priced at zero, so it joins another.

        A band joins the nearest that has a claim, and any other class the one with the most claims.
        """
        own = np.arange(len(self.names))
        total = np.bincount(codes, claims, len(self.names))
        host = np.full(len(own), total.argmax())
        bands = np.unique(self.groups[:-1])
        if self.edges is not None and len(claimed := bands[total[bands] > 0]):
            host[bands] = claimed[np.abs(bands[:, None] - claimed).argmin(axis=1)]
        return self._merged(np.where((total == 0) & np.isin(own, codes), host, own))

    def _merged(self, into: IntArray) -> Classes:
        return replace(self, groups=np.unique(into, return_inverse=True)[1][self.groups].tolist())

    def of(self, rows: pd.DataFrame) -> pd.Categorical:
        if self.factor is None:
            levels = band_codes(as_numbers(rows, self.name), self.edges)
        else:
            levels = self.factor.codes(column(rows, self.name), rows)
        return pd.Categorical.from_codes(np.take(self.groups, levels), dtype=self._dtype, validate=False)

    @cached_property
    def _dtype(self) -> pd.CategoricalDtype:
        return pd.CategoricalDtype(self.names)

    def on_raw_values(self, key: Key) -> Key:
        """A rate table's key on these classes, as a key on the column itself."""
        level_of = dict(key.classes)
        groups = [level_of.get(self.names[each], NO_PRICE) for each in self.groups]
        return replace(key, values=self.levels if self.factor else None, edges=self.edges, groups=groups)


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
    least = LEAST_SHARE * sizes.sum()
    held = 0.0
    for band in range(len(sizes) - 1, 0, -1):
        if (held := held + sizes[band]) >= least and sizes[:band].sum() >= least:
            held = 0.0
            kept = [band - 1, *kept]
    return kept


def _short(edge: float, values: FloatArray) -> float:
    """The edge with as few digits as leave every value on its side."""
    rounded = (float(f"{edge:.{digits}g}") for digits in range(1, 18))
    return next(each for each in rounded if np.searchsorted(values, each) == np.searchsorted(values, edge))
