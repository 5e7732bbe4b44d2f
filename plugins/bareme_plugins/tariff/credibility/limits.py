"""The constraints on one factor, as limits between the cells of its table.

They bind the price, and not the table alone. So each limit allows for what the table multiplies: a rating base, or a
tariff in force.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bareme.contract import Constraints, FloatArray, InputError, Model, Sample, column, label, suggest
from bareme.contract.constraints import varied, with_reference
from bareme.rating import RateBook
from bareme_plugins.tariff.credibility.axes import Axis, knots_at
from bareme_plugins.tariff.credibility.shapes import Limit

ROWS = 50
"""The policies on which a starting rate book is read."""
Known = Callable[[Sequence[Any]], FloatArray]
"""The logs of what a table multiplies, at some values of its factor: a row for each case, a column for each value."""


def limits_of(axis: Axis, constraints: Constraints, sample: Sample, known: Known) -> list[Limit]:
    """The limits, in an order in which raising each `high` cell in turn meets them all."""
    name = axis.variable.name
    limits = []
    if given := (constraints.fixed or {}).get(name):
        wanted = with_reference(given, column(sample.book.policies, name), sample.book.values("exposure"))
        values = _values(axis, list(wanted))
        [first, *others] = _cells(axis, values)
        if first in others or len(set(others)) < len(others):
            raise InputError(f"'{name}' is a curve, and the values {values} are too close to be fixed apart on it.")
        shortfalls = np.log(list(wanted.values())) - np.nanmean(known(values), axis=0)
        limits += [
            Limit(first, cell, float(each), exact=True)
            for cell, each in zip(others, shortfalls[1:] - shortfalls[0], strict=True)
        ]
    if pairs := _rising_pairs(axis, constraints):
        values = [value for pair in pairs for value in pair]
        cells = _cells(axis, values)
        rises = np.nanmin(np.diff(known(values), axis=1)[:, ::2], axis=0)
        # What is under a part in ten billion is rounding.
        limits += [
            Limit(low, high, -round(float(rise), 10))
            for low, high, rise in zip(cells[::2], cells[1::2], rises, strict=True)
        ]
    return [limit for limit in limits if limit.low != limit.high]


def numbers_named(name: str, constraints: Constraints) -> list[float]:
    """The values of a number that are fixed, or put in order."""
    try:
        return [float(each) for each in constraints.levels(name)]
    except ValueError:
        raise InputError(f"'{name}' is a number, and its constraint names {constraints.levels(name)}.") from None


def known_of(start: Model | None, rated_on: str | None, name: str, sample: Sample) -> Known:
    """What multiplies a factor's table. Each product of a starting rate book is a case, on each of a few policies."""

    def known(values: Sequence[Any]) -> FloatArray:
        if name == rated_on:
            return np.log([np.asarray(values, dtype=float)])
        if start is None or (book := start.rate_book()) is None:
            return np.zeros((1, len(values)))
        rows = varied(start, sample.rows.iloc[:: len(sample.rows) // ROWS + 1], name, values)
        rates = np.array([RateBook([product]).rates(rows, unseen="base") for product in book.products])
        return np.log(np.where(rates > 0, rates, np.nan)).reshape(-1, len(values))

    return known


def _rising_pairs(axis: Axis, constraints: Constraints) -> list[tuple[Any, Any]]:
    """Pairs of values, of which the second may not be the cheaper."""
    name = axis.variable.name
    pairs = list(itertools.pairwise(_values(axis, (constraints.ordered or {}).get(name, []))))
    if (direction := (constraints.monotone or {}).get(name)) is None:
        return pairs
    if axis.shift is not None:
        steps = list(itertools.pairwise(knots_at(axis.positions, axis.shift)))
    elif axis.is_number:
        steps = [(np.nextafter(edge, -np.inf), edge) for edge in axis.variable.edges or []]
    elif len(axis.positions):
        steps = list(itertools.pairwise((axis.variable.levels or [])[: len(axis.positions)]))
    else:
        raise InputError(
            f"The levels of '{name}' have no order to be monotone in. List them with the option 'ordered'."
        )
    return pairs + (steps if direction == "increasing" else [(high, low) for low, high in reversed(steps)])


def _values(axis: Axis, levels: list[Any]) -> list[Any]:
    if axis.variable.factor is None:
        return [float(level) for level in levels]
    known = axis.variable.factor.levels
    for level in (label(each) for each in levels if label(each) not in known):
        raise InputError(f"'{axis.variable.name}' has no level '{level}'. {suggest(level, known)}")
    return [label(level) for level in levels]


def _cells(axis: Axis, values: list[Any]) -> list[int]:
    if axis.shift is not None:
        return np.abs(np.log(np.array(values)[:, None] + axis.shift) - axis.positions).argmin(axis=1).tolist()
    return axis.variable.encode(pd.DataFrame({axis.variable.name: values})).tolist()
