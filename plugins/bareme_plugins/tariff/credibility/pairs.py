"""Finds the tables of several factors that earn their size, from what a fit leaves unexplained."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bareme.contract import BoolArray, FloatArray, IntArray, look_up, tally
from bareme_plugins.numerics.glm.design import Design
from bareme_plugins.tariff.credibility.axes import Axis
from bareme_plugins.tariff.credibility.cells import best_offer
from bareme_plugins.tariff.credibility.fitting import Fit, design_of
from bareme_plugins.tariff.credibility.shapes import Shape, Table, sides

BANDS = 8
LEVELS = 24
"""How finely a number, and a factor, are cut in a two-way table."""
MOST_FACTORS = 12
"""Only the factors with the strongest effects of their own are paired."""
AT_A_TIME = 4
CORNER_COST = 8.0
"""The log of the marginal likelihood that a third factor must add, beyond the cost of its search."""
LARGEST_CORNER = 0.1
"""As a share of the book."""
OTHER = "(other)"
Offer = tuple[float, Table, Shape]
"""What a table adds beyond its cost, and the shape by which it does."""


def add_pairs(fit: Fit, free: list[Table], most: int) -> None:
    """Add up to `most` tables that cross the `free` ones to a fit, a few at a time."""
    strongest = sorted(free, key=lambda table: -_strength(table))[: MOST_FACTORS if most else 0]
    axes = [axis for table in free if table in strongest and (axis := _coarse(table)).size > 1]
    if not (offered := [Table.of_pair(*pair) for pair in itertools.combinations(axes, 2)]):
        return
    design = design_of([Table([axis], []) for axis in axes], fit.design.size)
    most += len(fit.tables)
    while room := min(most - len(fit.tables), AT_A_TIME):
        mean = fit.mean()
        weights = fit.outcomes.volume * mean ** (1 - fit.family.parameter)
        working = weights * (fit.outcomes.rate - mean), weights * mean
        offers = [*_pairs(fit, offered, axes, design, *working), *_corners(fit, axes, *working)]
        earning = sorted((offer for offer in offers if offer[0] > np.log(len(offered))), key=lambda offer: -offer[0])
        chosen = {frozenset(axis.variable.name for axis in offer[1].axes): offer for offer in reversed(earning[:room])}
        if not chosen:
            return
        for _, table, shape in reversed(chosen.values()):
            table.admit(shape)
            fit.tables.append(table)
        fit.run(roughly=True)


def _pairs(
    fit: Fit, offered: list[Table], axes: list[Axis], design: Design, scores: FloatArray, information: FloatArray
) -> Iterator[Offer]:
    """Two passes over the rows give the totals of every pair."""
    totals = [design.cross_product(each) for each in (scores, information)]
    for table in (table for table in offered if table not in fit.tables):
        cells = np.ix_(*(design.columns[1 + axes.index(axis)] for axis in table.axes))
        surplus, shape = best_offer(table, *_beyond_margins(totals[0][cells], totals[1][cells]), fit.family.parameter)
        yield surplus, table, shape


def _corners(fit: Fit, axes: list[Axis], scores: FloatArray, information: FloatArray) -> Iterator[Offer]:
    """Where a corner of a pair stands out, as new cars of one make may, it may do so on one side of a third factor."""
    taken = [{axis.variable.name for axis in table.axes} for table in fit.tables]
    found = []
    for table in (table for table in fit.tables if len(table.axes) == 2):
        for cuts in _small_corners(table):
            inside = np.flatnonzero(look_up(np.outer(*cuts).ravel(), table.codes))
            working = scores[inside], information[inside]
            for third in (axis for axis in axes if {each.variable.name for each in (*table.axes, axis)} not in taken):
                codes = third.codes[inside]
                score, held = (tally(codes, each, third.size) for each in working)
                shares = held / max(held.sum(), 1e-300)
                left = score - shares * score.sum(), np.diag(held) - np.outer(held, shares)
                surplus, side = best_offer(Table([third], [], {}, sides(third)), *left, fit.family.parameter)
                if surplus > CORNER_COST and side.basis is not None:
                    found.append((surplus, (*table.axes, third), (*cuts, side.basis[:, 0] > 0), side.variance))
    # A table has a code for every row, so only those that may be taken are made.
    for surplus, crossed, insides, variance in sorted(found, key=lambda corner: -corner[0])[:AT_A_TIME]:
        yield surplus - CORNER_COST, *_box(list(map(_parted, crossed, insides)), variance)


def _small_corners(table: Table) -> Iterator[tuple[BoolArray, BoolArray]]:
    """The rows and columns of each mark, and of the corners beside it, which it is measured against."""
    first, second = table.axes
    for mark in (shape.basis for shape in table.shapes if shape.kind == "mark" and shape.basis is not None):
        cells = mark.reshape(first.size, second.size) > 0
        rows, columns = (np.asarray(cells.any(axis=each)) for each in (1, 0))
        for cuts in ((rows, columns), (~rows, columns), (rows, ~columns)):
            if 0 < (first.volume @ cuts[0]) * (second.volume @ cuts[1]) <= LARGEST_CORNER * first.volume.sum() ** 2:
                yield cuts


def _parted(axis: Axis, inside: BoolArray) -> tuple[Axis, BoolArray]:
    """The axis with no more cells than it takes to tell those inside from the others, and which of them are inside."""
    if axis.is_number:
        starts = np.append(False, np.diff(inside)) | (np.arange(axis.size) == len(axis.positions))
        group_of = np.cumsum(starts)
        return axis.grouped(group_of), np.bincount(group_of, inside) > 0
    joined = axis.unordered().grouped(inside.astype(int))
    named = replace(joined.variable, levels=[OTHER, *(joined.variable.levels or [])[1:]])
    return replace(joined, variable=named), np.array([False, True])


def _box(parts: list[tuple[Axis, BoolArray]], variance: float) -> tuple[Table, Shape]:
    basis = np.einsum("i,j,k->ijk", *(inside for _, inside in parts)).reshape(-1, 1).astype(float)
    table = Table([axis for axis, _ in parts], [], {}, np.eye(len(basis)))
    return table, Shape("mark", basis, variance)


def _strength(table: Table) -> float:
    return float(np.cov(table.effects, aweights=table.axes[0].volume + 1e-12, ddof=0))


def _coarse(table: Table) -> Axis:
    """A number in a few bands, cut first at its true steps. A factor keeps its largest levels, and pools the rest."""
    [axis] = table.axes
    if axis.is_number:
        return axis.grouped(_bands(table))
    return axis if axis.size <= LEVELS else axis.largest(LEVELS // 2, OTHER)


def _bands(table: Table) -> IntArray:
    """Each cell's band. The bands hold even shares of the volume and of the effect's rise and fall."""
    [axis] = table.axes
    ordered = len(axis.positions)
    volume = axis.volume[:ordered] / max(axis.volume[:ordered].sum(), 1e-300)
    below = volume.cumsum()[:-1]
    changes = np.abs(np.diff(table.effects[:ordered])) * np.sqrt(np.minimum(below, 1 - below).clip(0, 0.05))
    reached = np.cumsum((volume[1:] + volume[:-1]) / 2 + changes / max(changes.sum(), 1e-300))
    cuts = np.searchsorted(reached, np.arange(1, BANDS) / BANDS * reached[-1:].sum())
    starts = np.isin(np.arange(axis.size), [*(cuts + 1), ordered]) | (ordered <= BANDS)
    return np.cumsum(starts) - starts[0]


def _beyond_margins(scores: FloatArray, information: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The scores and information of a table's cells, less what its rows and its columns would explain."""
    rows, columns = scores.shape
    margins = np.hstack([np.repeat(np.eye(rows), columns, axis=0), np.tile(np.eye(columns), (rows, 1))])
    weighted = margins * information.reshape(-1, 1)
    explained = weighted @ np.linalg.inv(
        margins.T @ weighted + (1e-9 * information.sum() + 1e-9) * np.eye(rows + columns)
    )
    scores = scores.ravel()
    return scores - explained @ (scores @ margins), np.diag(information.ravel()) - explained @ weighted.T
