"""Rows pooled into cells, the trees grown on them, and sums of trees."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from bareme.contract import FloatArray, IntArray, saved_as
from bareme.stats.bands import quantile_edges
from bareme.stats.threads import in_parallel
from bareme_plugins.occurrence.features import Cases, distinct

Impurity = Literal["gini", "entropy"]
MOST_DEPTH = 30
LANES = 4
QUANTILE_ROWS = 20_000


@dataclass(frozen=True)
class Limits:
    minsplit: int = 2
    minbucket: int = 1
    depth: int = MOST_DEPTH
    impurity: Impurity = "gini"
    tried: int | None = None
    """How many columns are drawn at each node. By default all are tried."""


@saved_as("Tree")
@dataclass(frozen=True, eq=False)
class Tree:
    """Nodes, parents first. The children of a node are `left` and the next; a leaf has the column -1."""

    column: IntArray
    cut: FloatArray
    """The most that a number may be to go left. For a factor, where its levels start in `subsets`."""
    left: IntArray
    subsets: IntArray
    """1 for each level that goes right."""
    held: FloatArray
    """The weight of non-events, the weight of events, and the number of rows."""

    @property
    def share(self) -> FloatArray:
        return self.held[:, 1] / np.maximum(self.held[:, :2].sum(axis=1), 1e-300)

    def leaves(self, columns: FloatArray, levels: IntArray) -> IntArray:
        """The leaf of each row, from `by_column` of its matrix."""
        from bareme_plugins.occurrence.trees import kernels

        return kernels.leaves(columns, levels, self.column, self.cut, self.left, self.subsets)

    def gains(self, width: int) -> FloatArray:
        """The fall in Gini impurity that each column brings."""
        impurity = 2 * self.held[:, 0] * self.share
        inner = np.flatnonzero(self.column >= 0)
        gain = impurity[inner] - impurity[self.left[inner]] - impurity[self.left[inner] + 1]
        return np.bincount(self.column[inner], gain, width).astype(float)


def by_column(matrix: FloatArray) -> FloatArray:
    return np.ascontiguousarray(matrix.T)


class Cells:
    """The distinct profiles of some rows, once numbers are put in bins. Insurance rows repeat, so these are fewer."""

    def __init__(self, cases: Cases, levels: IntArray, bins: int | None) -> None:
        binned = [_binned(values, size, bins) for values, size in zip(cases.matrix.T, levels, strict=True)]
        rows, cell = distinct((codes for codes, _ in binned), len(cases))
        self.cases = cases
        self.levels = levels
        self.size = len(rows)
        self.cell = cell.astype(np.uint32)
        narrow = all(len(bounds) <= 2**16 for _, bounds in binned)
        kind: Any = np.uint16 if narrow else np.uint32
        self.codes = np.array([codes[rows] for codes, _ in binned], dtype=kind).reshape(len(levels), len(rows))
        self.bounds = np.vstack([np.empty((0, 2)), *(bounds for _, bounds in binned)])
        self.starts = np.cumsum([0, *(len(bounds) for _, bounds in binned)])
        self.rows = rows
        """One row of each cell."""

    @cached_property
    def columns(self) -> FloatArray:
        return by_column(self.cases.matrix[self.rows])

    def totals(self, rows: IntArray | slice = slice(None)) -> FloatArray:
        """For each cell, what `Tree.held` has for a node."""
        cell = self.cell[rows]
        event = self.cases.event[rows]
        volume = self.cases.volume[rows]
        sums = [np.bincount(cell, each, self.size) for each in (volume * ~event, volume * event, None)]
        return np.column_stack(sums).astype(float)

    def grow(self, totals: FloatArray, limits: Limits, *, least_risk: float = 0.0, seed: int = 0) -> Tree:
        from bareme_plugins.occurrence.trees import kernels

        sizes = float(limits.minsplit), float(limits.minbucket), limits.depth, limits.tried or len(self.levels)
        settings = (*sizes, float(least_risk), limits.impurity == "entropy")
        layout = (self.codes, self.bounds, self.starts, self.levels)
        used = 1_000
        room = 2 * min(self.size, len(self.cases) // limits.minbucket + 1, 2**limits.depth) + 1
        while True:
            column = np.full(room, -1, np.int32)
            cut = np.zeros(room)
            left = np.zeros(room, np.int32)
            subsets = np.zeros(4 * used, np.uint8)
            held = np.zeros((room, 3))
            tree = column, cut, left, subsets, held
            nodes, used = kernels.grow(*layout, totals, settings, seed, tree, self._scratch(room, limits))
            if used <= len(subsets):
                arrays: list[Any] = [column[:nodes], cut[:nodes], left[:nodes], subsets[:used], held[:nodes]]
                return Tree(*(each.copy() for each in arrays))

    def _scratch(self, nodes: int, limits: Limits) -> tuple[np.ndarray, ...]:
        """The kernel's working arrays. Made here, they cost it no time to compile."""
        widest = int(np.diff(self.starts).max(initial=1))
        by_cell = np.empty((2, self.size + 1), np.uint32)
        by_bin = np.empty((2, widest), np.int64)
        spans = np.zeros((nodes, 3), np.int64)
        sums = np.zeros((widest + 2, 3))
        # Keeping sums pays where the nodes are large beside the bins, and each looks at every column.
        keeps = limits.tried is None and nodes * len(self.bounds) < self.size
        kept_sums = np.zeros((nodes * keeps, len(self.bounds), 3))
        return *by_cell, spans, kept_sums, sums, np.empty(widest), *by_bin, np.arange(len(self.levels))

    def leaves(self, tree: Tree) -> IntArray:
        return tree.leaves(self.columns, self.levels)


def _binned(values: FloatArray, levels: int, bins: int | None) -> tuple[IntArray, FloatArray]:
    """Each value's bin, and the least and greatest value of each bin. Few distinct values have one each."""
    if levels:
        return values.astype(np.int32), np.zeros((levels, 2))
    some = values[:: len(values) // QUANTILE_ROWS + 1]
    if bins is None or len(pd.unique(some)) <= bins:
        codes, found = pd.factorize(values, sort=True)
        if bins is None or len(found) <= bins:
            return codes.astype(np.int32), np.column_stack([found, found])
    edges = quantile_edges(some, np.arange(1, bins) / bins)
    codes = np.searchsorted(edges, values)
    low = np.full(len(edges) + 1, np.inf)
    high = np.full(len(edges) + 1, -np.inf)
    np.minimum.at(low, codes, values)
    np.maximum.at(high, codes, values)
    return codes.astype(np.int32), np.column_stack([low, high])


@saved_as("Grove")
@dataclass(frozen=True, eq=False)
class TreeEnsemble:
    """Trees end to end, each node with the value that it adds to a row's total."""

    column: IntArray
    cut: FloatArray
    left: IntArray
    subsets: IntArray
    value: FloatArray
    ends: IntArray
    """For each tree, where its nodes end and where its subsets do."""

    @classmethod
    def of(cls, trees: Sequence[Tree], values: Sequence[FloatArray]) -> TreeEnsemble:
        column, cut, left, subsets = (
            np.concatenate([getattr(tree, name) for tree in trees]) for name in ("column", "cut", "left", "subsets")
        )
        ends = np.cumsum([(len(tree.column), len(tree.subsets)) for tree in trees], axis=0)
        return cls(column, cut, left, subsets, np.where(column < 0, np.concatenate(values), 0), ends)

    def total(self, matrix: FloatArray, levels: IntArray) -> FloatArray:
        """Lanes of trees are added in one order, whatever the threads."""
        from bareme_plugins.occurrence.trees import kernels

        columns = by_column(matrix)

        def lane(first: int) -> FloatArray:
            total = np.zeros(len(matrix))
            for *tree, value in self._trees[first::LANES]:
                total += value.take(kernels.leaves(columns, levels, *tree))
            return total

        first, *others = in_parallel(lane, range(LANES)) if len(matrix) > 1_000 else map(lane, range(LANES))
        return sum(others, first)

    @cached_property
    def _trees(self) -> list[tuple[np.ndarray, ...]]:
        def cut_up(values: np.ndarray, kind: int) -> Iterator[np.ndarray]:
            return iter(np.split(values, self.ends[:-1, kind]))

        parts = cut_up(self.column, 0), cut_up(self.cut, 0), cut_up(self.left, 0), cut_up(self.subsets, 1)
        return list(zip(*parts, cut_up(self.value, 0), strict=True))
