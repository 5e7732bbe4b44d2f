"""A rating factor cut into the cells that each get a relativity."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bareme.contract import MISSING, MOST_LEVELS, Factor, FloatArray, Input, IntArray, Sample, as_numbers, column, tally
from bareme.formula import quote
from bareme.stats.bands import band_codes, band_names, shortest_between
from bareme_plugins.numerics.aside import repeats
from bareme_plugins.numerics.glm.terms import Variable

NEW = "(new)"
"""In a factor of many levels, the level that has no experience. It is the base, and what an unseen level takes."""
MANY_LEVELS = 25
MOST_VALUES = 128
"""A number with no more values than this has a cell for each."""
BANDS = 30
"""Any other is cut at so many quantiles, and at as many even steps."""
END_CLAIMS = 10
"""The band at either end is wide enough to expect this many claims, so that no line runs on beyond the evidence."""
ROWS_TO_A_CODE = 20
NEIGHBOURS = 16
SURE = 4.0
"""In standard errors."""
STRETCHED = 8
"""A number whose top is this many times its median is read on the log scale."""
FIRST_NUMBER = re.compile(r"\d+(?:\.\d+)?")


@dataclass(frozen=True, eq=False)
class Axis:
    """The cells of one factor. Those that have an order come first, in that order."""

    variable: Variable
    codes: IntArray
    """The cell of each row."""
    volume: FloatArray
    positions: FloatArray
    """Where each ordered cell lies, on the scale on which a steady effect is a straight line."""
    shift: float | None = None
    """Set where that scale is log(x + shift), and the relativity is interpolated on it."""

    @property
    def size(self) -> int:
        return len(self.volume)

    @property
    def is_number(self) -> bool:
        return self.variable.edges is not None

    @classmethod
    def of_levels(cls, name: str, factor: Factor, sample: Sample, order: list[str] | None) -> Axis:
        """A cell for each level. They are ordered as given, or as their names suggest, or else not at all."""
        order = order or _natural_order(factor, column(sample.book.policies, name))
        levels = list(dict.fromkeys([*order, *factor.levels]))
        cell_of = {level: cell for cell, level in enumerate(levels)}
        groups = [cell_of[level] for level in factor.levels]
        variable = Variable(name, quote(name), levels, cell_of[factor.base], factor, groups=groups)
        codes = variable.encode(sample.rows)
        return cls(variable, codes, tally(codes, sample.volume, len(levels)), np.arange(len(order), dtype=float))

    @classmethod
    def of_number(
        cls, given: Input, sample: Sample, *, smooth: bool, within: list[float] | None, named: list[float]
    ) -> Axis:
        """Narrow bands over the range of the policies, and a last cell for missing values if there are any.

        A `smooth` number, such as a rating base, is interpolated whatever its values. On top of another tariff none
        is, and the bands are that tariff's, `within`, where it has any. Values that a constraint has `named` are apart.
        """
        value_of, values = pd.factorize(as_numbers(sample.book.policies, given.name), sort=True)
        counts = tally(value_of + 1, repeats(sample.book), len(values) + 1)[1:]
        shift = 0.0 if smooth else _log_shift(values, counts)
        scaled = _fenced(values if shift is None else np.log(values + shift), counts)
        coded = shift is None and _is_a_code(given.name, values, counts, sample)
        interpolated = within is None and not coded and (smooth or len(values) > MOST_VALUES)
        edges = within or (values[1:].tolist() if coded else _fine_edges(values, scaled, counts))
        # The few largest risks of a book hold much of its cost, so a size is followed to its end.
        sized = shift is not None and (interpolated or np.ptp(scaled) > np.log(100))
        if len(values) > MANY_LEVELS and not (sized or coded or within):
            edges = _inner_edges(edges, values, counts, float(repeats(sample) @ (sample.observed != 0)))
        if named and not (interpolated and shift is not None):
            edges = sorted({*edges, *np.unique([values[0], *named])[1:].tolist()})
        band_of = band_codes(values, edges)
        held = np.bincount(band_of, counts, len(edges) + 1)
        filled = np.flatnonzero(held)
        means = np.bincount(band_of, counts * scaled)[filled] / held[filled]
        positions = np.interp(np.arange(len(held)), filled, means)
        if interpolated and shift is not None:
            positions = np.log(knots_at(positions, shift) + shift)
        if sample.rows.index is sample.book.policies.index:
            codes = np.append(band_of, len(held)).astype(np.int16)[value_of]
        else:
            codes = band_codes(as_numbers(sample.rows, given.name), edges)
        levels = [*band_names(edges), *([MISSING] if given.gaps else [])]
        volume = tally(codes, sample.volume, len(levels))
        base = int(volume[: len(held)].argmax())
        groups = [*range(len(held)), len(held) if given.gaps else base]
        variable = Variable(given.name, quote(given.name), levels, base, edges=edges, groups=groups)
        return cls(variable, codes, volume, positions, shift if interpolated else None)

    def unordered(self) -> Axis:
        return replace(self, positions=np.empty(0))

    def largest(self, count: int, rest: str) -> Axis:
        """The axis with its largest levels, and one more cell, named `rest`, for all the others."""
        kept = np.sort(np.argsort(-self.volume, kind="stable")[:count])
        group_of = np.full(self.size, len(kept))
        group_of[kept] = np.arange(len(kept))
        names = [*(str((self.variable.levels or [])[cell]) for cell in kept), rest]
        return self.unordered().grouped(group_of, names)

    def grouped(self, group_of: IntArray, names: list[str] | None = None) -> Axis:
        """The axis with some cells joined. Bands join only their neighbours, and are named by their edges."""
        ordered = group_of[: len(self.positions)]
        size = int(group_of.max()) + 1
        variable = regrouped(self.variable, group_of, names)
        positions = np.bincount(ordered, self.positions) / np.bincount(ordered) if len(ordered) else self.positions
        codes = group_of.astype(np.int16)[self.codes]
        return Axis(variable, codes, tally(group_of, self.volume, size), positions)


def regrouped(variable: Variable, group_of: IntArray, names: list[str] | None = None) -> Variable:
    """A variable with some levels joined. Bands keep only the edges between two groups."""
    if variable.edges is None:
        joined = variable.regrouped(group_of)
        return replace(joined, levels=names or joined.levels)
    assert variable.groups is not None and variable.levels is not None
    parted = np.diff(group_of[: len(variable.edges) + 1]) != 0
    edges = np.array(variable.edges)[parted].tolist()
    levels = [*band_names(edges), *variable.levels[len(variable.edges) + 1 :]]
    groups = [*range(len(edges) + 1), int(group_of[variable.groups[-1]])]
    return replace(variable, levels=levels, base=int(group_of[variable.base]), edges=edges, groups=groups)


def joint_codes(codes: list[IntArray], sizes: list[int]) -> IntArray:
    """Each row's cell in a table of some factors, the last varying fastest."""
    joint = codes[0]
    for own, size in zip(codes[1:], sizes[1:], strict=True):
        joint = joint.astype(np.int16) * size + own
    return joint


def knots_at(positions: FloatArray, shift: float) -> FloatArray:
    """The numbers at some positions on the scale log(x + shift), to four digits."""
    return np.array([float(f"{each:.4g}") if abs(each) > 1e-9 * shift else 0.0 for each in np.exp(positions) - shift])


def with_new_level(given: Input) -> Input:
    """A factor of many levels gains the level `NEW`."""
    if given.factor is None or len(given.factor.levels) <= MANY_LEVELS:
        return given
    return replace(given, factor=Factor(given.name, list(dict.fromkeys([*given.factor.levels, NEW])), NEW))


def _natural_order(factor: Factor, values: pd.Series) -> list[str]:
    """The levels in order, where they are an ordered categorical, single letters, or each named by a number.

    A wrong guess does little harm, as an order that the claims do not follow gets no credibility.
    """
    levels = [level for level in factor.levels if level not in (MISSING, NEW)]
    if not 3 <= len(levels) <= MANY_LEVELS:
        return []
    if isinstance(values.dtype, pd.CategoricalDtype) and values.dtype.ordered:
        listed = Factor.learn(factor.name, values)[0].levels
        return [level for level in listed if level in levels]
    if all(len(level) == 1 for level in levels):
        return sorted(levels)
    numbers = {level: float(found[0]) for level in levels if (found := FIRST_NUMBER.search(level))}
    if len(numbers) < len(levels):
        return []
    return sorted(levels, key=lambda level: (numbers[level], not level.startswith("<"), level.startswith(">")))


def _quantiles(values: FloatArray, counts: FloatArray, shares: FloatArray | list[float]) -> FloatArray:
    return np.quantile(values, shares, weights=counts, method="inverted_cdf")


def _log_shift(values: FloatArray, counts: FloatArray) -> float | None:
    """What to add before taking logs, for a number that is stretched over orders of magnitude. Else `None`."""
    positive = values > 0
    if values[0] < 0 or positive.sum() < 3:
        return None
    low, middle, top = _quantiles(values[positive], counts[positive], [0.05, 0.5, 0.999])
    if top < STRETCHED * middle and middle < STRETCHED * low:
        return None
    return 0.0 if positive.all() else float(low)


def _is_a_code(name: str, values: FloatArray, counts: FloatArray, sample: Sample) -> bool:
    """Whether a whole number is a code, such as a trade's: its many values surely differ from their neighbours."""
    if not MOST_VALUES < len(values) <= min(MOST_LEVELS, counts.sum() / ROWS_TO_A_CODE) or (values % 1).any():
        return False
    cells = pd.Index(values).get_indexer(as_numbers(sample.rows, name)) + 1
    volume, total = (tally(cells, each, len(values) + 1) for each in (sample.volume, sample.volume * sample.rate))
    neighbours = np.arange(len(volume)) // NEIGHBOURS
    usual = (np.bincount(neighbours, total) / (np.bincount(neighbours, volume) + 1e-300))[neighbours]
    noise = tally(cells, (sample.volume * (sample.rate - usual[cells])) ** 2, len(volume))
    return bool(np.sum((total - usual * volume) ** 2 - noise) > SURE * np.sqrt(2 * noise @ noise))


def _fenced(scaled: FloatArray, counts: FloatArray) -> FloatArray:
    """A stray value, such as an age of 999, is brought near the others, so that it tilts no line."""
    low, high = _quantiles(scaled, counts, [0.01, 0.99])
    return np.clip(scaled, 2 * low - high, 2 * high - low) if high > low else scaled


def _inner_edges(edges: list[float], values: FloatArray, counts: FloatArray, claims: float) -> list[float]:
    """The edges that leave each end band its claims, or a hundredth of the policies."""
    share = min(END_CLAIMS / claims, 0.01)
    low, high = _quantiles(values, counts, [share, 1 - share])
    return [edge for edge in edges if low < edge <= high]


def _fine_edges(values: FloatArray, scaled: FloatArray, counts: FloatArray) -> list[float]:
    """Round edges. A value that many rows share has a band to itself."""
    if len(values) <= MOST_VALUES:
        return values[1:].tolist()
    reached = np.cumsum(counts) / counts.sum()
    by_share = np.searchsorted(reached, np.arange(1, BANDS) / BANDS) + 1
    by_step = np.searchsorted(scaled, np.linspace(scaled[0], scaled[-1], BANDS + 1)[1:-1])
    crowded = np.flatnonzero(counts > counts.sum() / BANDS)
    firsts = np.unique(np.concatenate([by_share, by_step, crowded, crowded + 1]))
    firsts = firsts[(firsts > 0) & (firsts < len(values))]
    # Each edge may slide back by half a band, to a rounder number.
    floors = np.where(
        np.isin(firsts, [*crowded, *(crowded + 1)]), firsts, (np.append(0, firsts[:-1]) + firsts + 1) // 2
    )
    return [shortest_between(values[floor - 1], values[first]) for floor, first in zip(floors, firsts, strict=True)]
