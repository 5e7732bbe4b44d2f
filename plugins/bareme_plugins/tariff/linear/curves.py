"""The smooth terms of a GAM: how each is laid on a grid, and what is kept of it once fitted."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bareme.contract import FloatArray, InputError, IntArray, Sample, label, saved_as, tally
from bareme.formula import Expression
from bareme.rating import Key, RateTable
from bareme.stats.bands import band_codes, band_names, shortest_between
from bareme_plugins.numerics.glm.terms import Block, Variable, finite
from bareme_plugins.tariff.rating import key_of

MOST_POINTS = 200
MOST_CURVES = 30


@saved_as("Curve")
@dataclass(frozen=True, eq=False)
class Curve:
    """An effect that is linear between the points of a grid and flat beyond them, for each level of `by` if any."""

    name: str
    expression: str
    grid: FloatArray
    by: Variable | None
    volumes: FloatArray
    """By level and point, as `values` and `errors` are."""
    values: FloatArray
    errors: FloatArray

    @classmethod
    def lay(cls, smooth: Expression, by: tuple[Variable, IntArray] | None, sample: Sample) -> tuple[Curve, IntArray]:
        """A flat curve on the grid of the sample's values, and each row's cell: its level, then its nearest point."""
        if len(smooth.arguments) != 1 or set(smooth.keywords) - {"knots"}:
            raise InputError(f"Cannot read '{smooth.text}'. Write s(column) or s(column, knots=10).")
        [number] = smooth.arguments
        codes, distinct = pd.factorize(finite(number.evaluate(sample.rows), number, sample.rows), sort=True)
        if len(distinct) < 3:
            raise InputError(f"'{smooth.text}' needs 3 distinct values or more. Write C({number.text}) instead.")
        grid = distinct
        if len(distinct) > MOST_POINTS:
            shares = tally(codes, sample.volume, len(distinct)).cumsum() / sample.volume.sum()
            # Points are spread by exposure and by value, half and half.
            places = shares + (distinct - distinct[0]) / np.ptp(distinct)
            grid = distinct[
                np.unique(
                    np.searchsorted(places, np.linspace(places[0], places[-1], MOST_POINTS)).clip(max=len(places) - 1)
                )
            ]
            codes = np.searchsorted((grid[1:] + grid[:-1]) / 2, distinct)[codes]
        count = len(by[0].levels or []) if by else 1
        name = f"s({number})" + (f":{by[0].name}" if by else "")
        if not 0 < count <= MOST_CURVES:
            raise InputError(f"In '{name}', a curve is crossed with one factor of up to {MOST_CURVES} levels.")
        cells = (codes + by[1].astype(np.int64) * len(grid) if by else codes).astype(np.uint16)
        volumes = tally(cells, sample.volume, count * len(grid)).reshape(count, -1)
        return cls(name, number.text, grid, by[0] if by else None, volumes, 0 * volumes, 0 * volumes), cells

    def block(self, cells: IntArray, knots: int, levels: list[int]) -> Block:
        """For each of `levels`, a centred straight line, then centred bends whose penalty is their sum of squares."""
        from bareme_plugins.numerics.glm.splines import natural_spline

        x = (self.grid - self.grid[0]) / np.ptp(self.grid)
        places = self.volumes.sum(axis=0).cumsum() / self.volumes.sum() + np.arange(len(x)) / len(x)
        chosen = np.searchsorted(places, np.linspace(places[0], places[-1], knots)).clip(max=len(x) - 1)
        basis, roughness = natural_spline(x if len(x) <= knots else x[np.unique([*chosen, len(x) // 2])], x)
        sizes, shapes = np.linalg.eigh(roughness)
        own = np.column_stack([x, basis @ shapes[:, 2:] / np.sqrt(sizes[2:])])
        whole = np.zeros((len(self.volumes), len(x), len(levels), own.shape[1]))
        for at, level in enumerate(levels):
            whole[level, :, at] = own - np.average(own, axis=0, weights=self.volumes[level])
        return Block(whole.reshape(self.volumes.size, -1), cells)

    def fitted(self, block: Block, coefficients: FloatArray, covariance: FloatArray) -> Curve:
        errors = np.sqrt(np.maximum(((block.basis @ covariance) * block.basis).sum(axis=1), 0))
        shape = self.volumes.shape
        return replace(self, values=(block.basis @ coefficients).reshape(shape), errors=errors.reshape(shape))

    @property
    def levels(self) -> list[str]:
        return (self.by.levels or []) if self.by else [""]

    def locate(self, rows: pd.DataFrame) -> tuple[IntArray, FloatArray]:
        """Each row's cell, and how far it lies towards the next."""
        x = np.clip(finite(self._parsed.evaluate(rows), self._parsed, rows), self.grid[0], self.grid[-1])
        at = band_codes(x, self.grid[1:-1]).astype(np.int64)
        share = (x - self.grid[at]) / (self.grid[at + 1] - self.grid[at])
        return (at + self.by.encode(rows).astype(np.int64) * len(self.grid) if self.by else at), share

    def predictor(self, rows: pd.DataFrame) -> FloatArray:
        cells, share = self.locate(rows)
        return self.values.take(cells) * (1 - share) + self.values.take(cells + 1) * share

    def rate_table(self) -> RateTable:
        edges = self.grid.tolist()
        values = self.values.T
        keys = [Key(self.expression, band_names(edges), edges=edges), *([key_of(self.by)] if self.by else [])]
        slopes = np.pad(np.diff(values, axis=0) / np.diff(self.grid)[:, None], ((1, 1), (0, 0)))
        origins = np.broadcast_to(np.r_[edges[0], edges][:, None], slopes.shape)
        cells: list[Any] = [
            each if self.by else each[:, 0] for each in (np.exp(np.vstack([values[:1], values])), slopes, origins)
        ]
        return RateTable(self.name, keys, cells[0], self.expression, *cells[1:])

    def banded(self, most: int) -> str:
        """The `bands(...)` whose steps are nearest the curve, in least squares weighted by exposure."""
        mass, total = (
            np.pad(each.cumsum(axis=1), ((0, 0), (1, 0))) for each in (self.volumes, self.volumes * self.values)
        )
        held, sums = (each[:, None] - each[:, :, None] for each in (mass, total))
        gains = np.divide(sums**2, held, out=np.zeros_like(held), where=held > 0).sum(axis=0)
        gains[held.sum(axis=0) < 0.005 * self.volumes.sum()] = -np.inf
        starts: list[IntArray] = []
        best = gains[0]
        enough = 0.99 * (self.volumes * self.values**2).sum()
        while (
            len(starts) < most - 1
            and (best[-1] < enough or not starts)
            and np.isfinite((best[:, None] + gains)[:, -1].max())
        ):
            starts.append((best[:, None] + gains).argmax(axis=0))
            best = (best[:, None] + gains).max(axis=0)
        cuts = [len(self.grid)]
        for start in reversed(starts):
            cuts.append(start[cuts[-1]])
        edges = [shortest_between(self.grid[at - 1], self.grid[at]) for at in cuts[:0:-1] or [1]]
        return f"bands({self.expression}, [{', '.join(map(label, edges))}])"

    @cached_property
    def _parsed(self) -> Expression:
        return Expression(self.expression)
