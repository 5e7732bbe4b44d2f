"""A design matrix that is never built: level codes and numbers, laid out for the kernels.

Small factors share a joint code, so a row touches few tables. The kernels add up by cell, and each block's basis
turns those sums into X'r and X'WX. Rows are cut into lanes by their number alone, and lanes are added in order,
so no result depends on the number of threads.
"""

from __future__ import annotations

import copy
import itertools
import math
import typing
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bareme.contract import FloatArray, IntArray, tally
from bareme.stats.threads import in_parallel
from bareme_plugins.numerics.glm import kernels
from bareme_plugins.numerics.glm.families import Family, Link, Outcomes
from bareme_plugins.numerics.glm.terms import Block

MOST_JOINT_CELLS = 256
MOST_LANES = 16
LEAST_LANE_ROWS = 16_384
SKETCH_STRIDE = 13
LEAST_SKETCHED_ROWS = 200_000
LAWS = {"binomial": kernels.BINOMIAL, "negative_binomial": kernels.NEGATIVE_BINOMIAL}


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What one pass over the rows finds at some coefficients."""

    loss: float
    """Half the deviance, plus `likelihood.least_loss`."""
    pearson: float
    score: FloatArray
    """X'r: minus the gradient of the loss."""
    gram: FloatArray | None
    """X'WX, where it was asked for. A wide block has its rows there, and no columns."""

    wide: FloatArray | None = None
    """The diagonal of X'WX for a wide block."""


@dataclass(frozen=True, eq=False)
class _Strand:
    blocks: list[Block]
    basis: Any
    columns: IntArray


class Design:
    """Blocks side by side, on `size` rows. A design of some of the same blocks needs no new encoding.

    Beside an intercept, plain numbers are centred, which keeps X'WX well conditioned. `evaluate` and `predictor`
    take coefficients of the centred columns; those of the columns as given are `uncentre @ coefficients`.

    With `wide`, the last block has a column for each of over `MOST_JOINT_CELLS` levels, whose square is never formed.
    """

    def __init__(self, blocks: Sequence[Block], size: int, *, wide: bool = False) -> None:
        self.blocks = list(blocks)
        self.size = size
        ends = np.cumsum([0, *(block.basis.shape[1] for block in blocks)])
        self.columns = [np.arange(*bounds) for bounds in itertools.pairwise(ends)]
        """The columns of each block."""
        self.width = int(ends[-1])
        self.narrow = int(ends[-1 - wide])
        """How many columns come before the wide block."""
        self.has_intercept = blocks[0].codes is None and blocks[0].values is None
        self.uncentre = np.eye(self.narrow)
        self.reach = np.ones(self.width)
        """For each column, the most that one unit of its coefficient moves a predictor."""
        self.ranges: dict[Block, tuple[float, float]] = {}
        """The least and greatest value of each block that has values."""
        self._strands = [self._strand(group) for group in self._groups()]
        self._lay_out()

    def evaluate(self, family: Family, outcomes: Outcomes, coefficients: FloatArray, curvature: int) -> Evaluation:
        """One pass over the rows. `curvature` is one of the kernels' `NO_CURVATURE`, `EXPECTED` and `OBSERVED`."""
        arrays: Any = tuple(map(read_only, (outcomes.rate, outcomes.volume, outcomes.exposure, outcomes.offset)))
        link = typing.get_args(Link).index(family.link)
        law = (LAWS.get(family.law, kernels.POWER), link, float(family.parameter), float(family.exponent))
        effects = self._effects(coefficients)
        bounds = self._bounds
        scores = np.empty((len(bounds) - 1, len(effects) + 8))

        def sweep(lane: int) -> tuple[float, float]:
            rows = bounds[lane], bounds[lane + 1]
            return kernels.sweep(self._layout, arrays, law, effects, curvature, *rows, scores[lane], self._tables[lane])

        loss, pearson = map(sum, zip(*in_parallel(sweep, range(len(scores))), strict=True))
        score = np.zeros(self.width)
        if not math.isfinite(loss):
            return Evaluation(np.inf, np.inf, score, None)
        by_cell = scores.sum(axis=0)
        for strand, (_, _, start, cells) in zip(self._strands, self._layout[2], strict=True):
            score[strand.columns] = strand.basis.T @ by_cell[start : start + cells]
        if curvature == kernels.NO_CURVATURE:
            return Evaluation(loss, pearson, score, None)
        return Evaluation(loss, pearson, score, *self._gram())

    def predictor(self, coefficients: FloatArray, offset: FloatArray | None = None) -> FloatArray:
        predictor = np.zeros(self.size) if offset is None else offset.copy()
        kernels.predict(self._layout, self._effects(coefficients), predictor)
        return predictor

    def cross_product(self, weights: FloatArray) -> FloatArray:
        """X' diag(weights) X, of the columns as given."""
        flat = Outcomes(np.zeros(self.size), weights)
        centre = 2 * np.eye(self.width) - self.uncentre
        gram: Any = self.evaluate(Family.of("normal"), flat, np.zeros(self.width), kernels.EXPECTED).gram
        return centre.T @ gram @ centre

    def pooled(self, outcomes: Outcomes) -> tuple[Design, Outcomes] | None:
        """A row for each combination of levels, where they are few enough to pay. It has the same coefficients."""
        codes, values, strands, _ = self._layout
        shape = strands[:, 3].tolist()
        if self.ranges or outcomes.offset is not None or 4 * math.prod(shape) > self.size:
            return None
        profile = codes[0].astype(np.int32)
        for row, cells in zip(codes[1:], shape[1:], strict=True):
            profile *= cells
            profile += row
        volume = tally(profile, outcomes.volume, math.prod(shape))
        total = tally(profile, outcomes.volume * outcomes.rate, len(volume))
        kept = np.flatnonzero(volume)
        pooled = self._on_rows(np.array(np.unravel_index(kept, shape), dtype=np.uint16), values)
        return pooled, Outcomes(total[kept] / volume[kept], volume[kept])

    def sketch(self, outcomes: Outcomes) -> tuple[Design, Outcomes] | None:
        """Every row with a claim, and a few of the others weighted up. Its fit is a close and cheap start."""
        if self.size < LEAST_SKETCHED_ROWS or 5 * len(outcomes.positive) > self.size:
            return None
        others = np.flatnonzero(outcomes.rate[::SKETCH_STRIDE] <= 0) * SKETCH_STRIDE
        rows = np.concatenate([outcomes.positive, others])
        whole: list[Any] = [self._layout[1], self._layout[0], outcomes.rate, outcomes.volume, outcomes.offset]
        parts: list[Any] = in_parallel(lambda each: None if each is None else each.take(rows, axis=-1), whole)
        values, codes, rate, volume, offset = parts
        volume[len(outcomes.positive) :] *= SKETCH_STRIDE
        return self._on_rows(codes, values), Outcomes(rate, volume, offset=offset)

    def totals(self, amounts: FloatArray) -> dict[Block, FloatArray]:
        """For each block that has columns and no values, the total of some amounts in each of its cells."""

        def by_block(row: int) -> dict[Block, FloatArray]:
            blocks = self._strands[row].blocks
            shape = [block.basis.shape[0] for block in blocks]
            joint = tally(self._layout[0][row], amounts, math.prod(shape)).reshape(shape)
            return {
                each: np.moveaxis(joint, axis, -1).reshape(-1, shape[axis]).sum(0) for axis, each in enumerate(blocks)
            }

        found = in_parallel(by_block, range(np.count_nonzero(self._layout[2][:, 1] < 0)))
        return {block: totals for each in found for block, totals in each.items()}

    def _on_rows(self, codes: IntArray, values: FloatArray) -> Design:
        other = copy.copy(self)
        other.size = codes.shape[1]
        other._layout = (codes, values, *self._layout[2:])
        other._cut_lanes(self._tables.shape[1])
        return other

    def _cut_lanes(self, length: int) -> None:
        """Each lane has tables of its own, so there are no more lanes than can pay for them."""
        lanes = max(self.size // max(2 * length, LEAST_LANE_ROWS), 2 if self.size >= 2 * LEAST_LANE_ROWS else 1)
        lanes = min(2 ** int(math.log2(lanes)), MOST_LANES)
        self._bounds = [self.size * lane // lanes for lane in range(lanes + 1)]
        self._tables = np.empty((lanes, length))

    def _groups(self) -> list[list[int]]:
        """The blocks of each strand: factors packed into joint codes, then slopes by level, then plain numbers."""
        limit = min(max(math.isqrt(self.size) // 3, 16), MOST_JOINT_CELLS)
        cells = [block.basis.shape[0] for block in self.blocks]
        used = [position for position, block in enumerate(self.blocks) if block.basis.shape[1]]
        groups: list[list[int]] = []
        for position in sorted((each for each in used if self.blocks[each].values is None), key=lambda b: -cells[b]):
            for group in groups:
                if math.prod(cells[each] for each in group) * cells[position] <= limit:
                    group.append(position)
                    break
            else:
                groups.append([position])
        slopes = [position for position in used if self.blocks[position].values is not None]
        return groups + [[each] for each in sorted(slopes, key=lambda b: self.blocks[b].codes is None)]

    def _strand(self, group: list[int]) -> _Strand:
        blocks = [self.blocks[position] for position in group]
        basis = blocks[0].basis
        if len(blocks) > 1:
            cells = np.indices([block.basis.shape[0] for block in blocks]).reshape(len(blocks), -1)
            basis = np.hstack([block.basis[each] for block, each in zip(blocks, cells, strict=True)])
        return _Strand(blocks, basis, np.concatenate([self.columns[position] for position in group]))

    def _lay_out(self) -> None:
        strands = []
        start = 0
        code_rows = itertools.count()
        value_rows = itertools.count()
        for strand in self._strands:
            block = strand.blocks[0]
            cells = strand.basis.shape[0]
            coded = block.codes is not None or block.values is None
            value_row = -1 if block.values is None else next(value_rows)
            strands.append((next(code_rows) if coded else -1, value_row, start, cells))
            start += cells
        # The kernels slice the first row of each array even where they do not read it.
        codes = np.zeros((max(next(code_rows), 1), self.size), dtype=np.uint16)
        values = np.empty((max(next(value_rows), 1), self.size))
        pairs = np.zeros((len(strands), len(strands)), dtype=np.int64)
        length = 0
        for s, t in zip(*np.tril_indices(len(strands)), strict=True):
            pairs[s, t] = length
            length += strands[s][3] * (strands[t][3] if t < s else 1)
        self._layout: kernels.Layout = (codes, values, np.array(strands, dtype=np.int64), pairs)
        in_parallel(self._fill, range(len(strands)))
        self._cut_lanes(length + 8)

    def _fill(self, position: int) -> None:
        codes, values, strands, _ = self._layout
        strand = self._strands[position]
        (code_row, value_row, _, _) = strands[position]
        for block in strand.blocks:
            if block.codes is not None:
                codes[code_row] *= block.basis.shape[0]
                np.add(codes[code_row], block.codes, out=codes[code_row], dtype=np.uint16, casting="unsafe")
            if block.values is not None:
                low, high = self.ranges[block] = float(block.values.min()), float(block.values.max())
                centre = 0.0
                if self.has_intercept and block.codes is None:
                    centre = low if low == high else float(block.values[:: self.size // 1000 + 1].mean())
                    self.uncentre[0, strand.columns] = -centre * block.basis[0]
                np.subtract(block.values, centre, out=values[value_row])
                self.reach[strand.columns] = max(high - centre, centre - low)

    def _effects(self, coefficients: FloatArray) -> FloatArray:
        return np.concatenate([strand.basis @ coefficients[strand.columns] for strand in self._strands])

    def _gram(self) -> tuple[FloatArray, FloatArray]:
        tables = self._tables[0]
        pairs = self._layout[3]
        for lane in self._tables[1:]:
            tables[:-8] += lane[:-8]
        gram = np.zeros((self.width, self.narrow))
        wide = np.empty(0)
        for s, left in enumerate(self._strands):
            for t, right in enumerate(self._strands[: s + 1]):
                table = tables[pairs[s, t] :]
                (cells, others) = (left.basis.shape[0], right.basis.shape[0])
                if t == s and left.columns[0] >= self.narrow:
                    wide = table[:cells].copy()
                    continue
                if t == s:
                    product = left.basis.T @ (left.basis * table[:cells, None])
                    product = product if isinstance(product, np.ndarray) else product.toarray()
                else:
                    product = left.basis.T @ table[: cells * others].reshape(cells, others) @ right.basis
                if right.columns[0] < self.narrow:
                    gram[left.columns[:, None], right.columns] = product
                if left.columns[0] < self.narrow:
                    gram[right.columns[:, None], left.columns] = product.T
        return gram, wide


def read_only(values: FloatArray | None) -> FloatArray:
    """One array type for the kernels, so that each is compiled once. What is absent is empty."""
    view = np.ascontiguousarray([] if values is None else values, dtype=float).view()
    view.flags.writeable = False
    return view
