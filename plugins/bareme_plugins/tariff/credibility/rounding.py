"""From fitted effects to the tables that a rating engine takes: fewer bands, and a base level at 1."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce

import numpy as np

from bareme.contract import FloatArray, IntArray, look_up, tally
from bareme_plugins.numerics.glm.terms import Variable
from bareme_plugins.tariff.credibility.axes import NEW, Axis, knots_at, regrouped
from bareme_plugins.tariff.credibility.relativities import Relativities
from bareme_plugins.tariff.credibility.shapes import Table

SAME = 1e-9
KNOTS = 16
"""The most knots of an interpolated number that is too straight to need them all."""


def rounded(
    table: Table, covariances: tuple[FloatArray, FloatArray], volume: FloatArray, least_step: float, *, anchored: bool
) -> tuple[Relativities, IntArray]:
    """A table in which neighbouring bands differ by `least_step` or more on the log scale, and each row's cell in it.

    `covariances` are those of its effects after the claims and before them, or their diagonals. An `anchored` table
    has its base level at 1. Any other holds changes, and a cell that has not moved stays at 1.
    """
    exposure = tally(table.codes, volume, len(table.effects))
    posterior, prior = covariances
    [axis, *others] = table.axes
    if posterior.ndim == 1:
        credibility = (1 - posterior / prior).clip(0, 1)
        return Relativities(
            [axis.variable], table.effects, np.sqrt(posterior), credibility, exposure, exposure * np.nan
        ), table.codes
    knots = None
    if axis.shift is not None:
        variables, averaging, summing, knots = _at_knots(axis, table.effects, least_step)
    else:
        variables, summing = _in_bands(table, exposure, least_step)
        averaging = summing * (exposure + 1e-12 * exposure.sum())
        averaging /= averaging.sum(axis=1, keepdims=True)
    exposure = summing @ exposure
    if references := [limit.low for limit in table.limits if limit.exact]:
        variables = [replace(variables[0], base=int(summing[:, references[0]].argmax()))]
    shown = averaging
    if anchored and not others and (variables[0].levels or [])[variables[0].base] != NEW:
        shown = averaging - averaging[variables[0].base]
    # No claims can tell a table's mean from the base rate, so credibility is that of a cell against the mean.
    judged = averaging - (anchored and not others) * exposure @ averaging / exposure.sum()
    before = _variances(judged, prior)
    credibility = np.where(before > SAME**2, 1 - _variances(judged, posterior) / np.maximum(before, SAME**2), 0)
    errors = np.sqrt(_variances(shown, posterior))
    logs = shown @ table.effects
    found = Relativities(
        variables, logs, errors, credibility.clip(0, 1), exposure, exposure * np.nan, knots, axis.shift or 0.0
    )
    return found, look_up(summing.argmax(axis=0).astype(np.int16), table.codes)


def _variances(contrasts: FloatArray, covariance: FloatArray) -> FloatArray:
    return np.maximum(((contrasts @ covariance) * contrasts).sum(axis=1), 0)


def _in_bands(table: Table, exposure: FloatArray, least_step: float) -> tuple[list[Variable], FloatArray]:
    """The variables with their close bands joined, and the matrix that sums the cells into the new ones."""
    shape = [axis.size for axis in table.axes]
    variables = []
    sums = []
    for position, axis in enumerate(table.axes):
        effects, volume = (
            np.moveaxis(each.reshape(shape), position, 0).reshape(axis.size, -1) for each in (table.effects, exposure)
        )
        group_of: IntArray = np.arange(axis.size)
        variable = axis.variable
        if axis.is_number and least_step:
            group_of = _joined(effects, volume, len(axis.positions), least_step)
            largest = np.bincount(group_of[: len(axis.positions)], axis.volume[: len(axis.positions)]).argmax()
            variable = replace(regrouped(variable, group_of), base=int(largest))
        variables.append(variable)
        sums.append(np.eye(group_of.max() + 1)[group_of].T)
    return variables, reduce(lambda left, right: np.kron(left, right).astype(float), sums)


def _joined(effects: FloatArray, volume: FloatArray, ordered: int, least_step: float) -> IntArray:
    """Each cell's band, once the closest neighbours have been joined again and again."""
    starts = np.arange(len(effects))
    volume = volume + 1e-12 * volume.sum()
    while (bands := int(np.count_nonzero(starts < ordered))) > 1:
        means = np.add.reduceat(effects * volume, starts) / np.add.reduceat(volume, starts)
        steps = np.abs(np.diff(means[:bands], axis=0)).max(axis=1)
        if steps.min() >= least_step:
            break
        starts = np.delete(starts, np.flatnonzero(steps <= steps.min() + SAME)[0] + 1)
    return np.searchsorted(starts, np.arange(len(effects)), "right") - 1


def _at_knots(
    axis: Axis, effects: FloatArray, least_step: float
) -> tuple[list[Variable], FloatArray, FloatArray, list[float]]:
    """Enough of the cells for a line through them to pass near the others. Each stands for those nearest to it."""
    positions = axis.positions
    ordered = len(positions)
    kept = {0, ordered - 1, *np.searchsorted(positions, np.linspace(positions[0], positions[-1], KNOTS)[1:-1]).tolist()}
    while True:
        cells = np.array(sorted(kept))
        cells = cells[np.append(True, np.diff(positions[cells]) > SAME)]
        misses = np.abs(np.interp(positions, positions[cells], effects[cells]) - effects[:ordered])
        misses[list(kept)] = 0
        if misses.max() <= max(least_step / 2, SAME):
            break
        kept.add(int(misses.argmax()))
    nearest = np.abs(positions[:, None] - positions[cells]).argmin(axis=1)
    group_of = np.append(nearest, np.arange(len(cells), len(cells) + axis.size - ordered))
    knots = knots_at(positions[cells], axis.shift or 0.0).tolist()
    variable = regrouped(axis.variable, group_of)
    variable = replace(variable, base=int(np.bincount(nearest, axis.volume[:ordered]).argmax()))
    picking = np.eye(axis.size)[np.append(cells, np.arange(ordered, axis.size))]
    return [variable], picking, np.eye(len(picking))[group_of].T, knots
