"""A table of relativities, and the keys that it is looked up by."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bareme.formula import Expression
from bareme.frames.errors import InputError, listing, locate
from bareme.frames.levels import Factor, report_unseen
from bareme.frames.types import FloatArray, IntArray
from bareme.stats.bands import band_codes

NO_PRICE = -1


@dataclass(frozen=True, eq=False)
class Key:
    """What a table is looked up by: a column or an expression, whose *classes* are its `values` or its bands."""

    expression: str
    levels: list[str]
    """The name of each row of the table."""
    values: list[str] | None = None
    """The classes, as text. By default, where there are no edges, the levels themselves."""
    edges: list[float] | None = None
    """Where each band but the first starts, that value included. A missing value is one more class, the last."""
    groups: list[int] | None = None
    """The level of each class, or `NO_PRICE`.

    By default each class is its own level, and a missing value has no price.
    """
    base: int = 0
    """The level that an unseen value takes, on request."""

    @property
    def name(self) -> str:
        return str(self._parsed)

    @cached_property
    def classes(self) -> list[tuple[Any, int]]:
        """Each class with its level.

        A class is a value, a band's (from, below), or `None` for a number's missing value.
        """
        names: Sequence[Any] = self.values or self.levels
        if self.edges is not None:
            names = [*zip([-np.inf, *self.edges], [*self.edges, np.inf], strict=True), None]
        groups = self.groups or [*range(len(self.levels)), NO_PRICE][: len(names)]
        return list(zip(names, groups, strict=True))

    def locate(self, rows: pd.DataFrame) -> IntArray:
        """Find each row's level.

        Parameters
        ----------
        rows : DataFrame
            A frame with the columns that are read.
        """
        found = self._parsed.evaluate(rows)
        classes = self._factor.codes(found, rows) if self.edges is None else band_codes(found, self.edges)
        levels = self._groups[classes]
        if (unpriced := levels == NO_PRICE).any():
            report_unseen(
                rows, unpriced, f"'{self.name}' has the value {listing(pd.unique(found[unpriced]))}", self.name
            )
        return np.where(unpriced, self.base, levels)

    @cached_property
    def _parsed(self) -> Expression:
        return Expression(self.expression)

    @cached_property
    def _groups(self) -> IntArray:
        return np.array([level for _, level in self.classes])

    @cached_property
    def _factor(self) -> Factor:
        values = [value for value, _ in self.classes]
        return Factor(self.name, values, values[int(np.argmax(self._groups == self.base))])


@dataclass(frozen=True, eq=False)
class RateTable:
    """A relativity for each cell of its keys. With a `number`, it is multiplied by exp(slope * (number - origin))."""

    name: str
    keys: list[Key]
    relativities: FloatArray
    """With an axis for each key, as `slopes` and `origins` have."""
    number: str | None = None
    slopes: FloatArray | None = None
    origins: FloatArray | None = None

    def __post_init__(self) -> None:
        shape = tuple(len(key.levels) for key in self.keys)
        for name in ("relativities", "slopes", "origins"):
            values = np.zeros(shape) if getattr(self, name) is None else np.asarray(getattr(self, name), dtype=float)
            if values.shape != shape:
                raise TypeError(f"The table {self.name} has {name} of shape {values.shape}, and keys of shape {shape}.")
            object.__setattr__(self, name, values)

    def cell(self, position: tuple[Any, ...]) -> tuple[Any, Any, Any]:
        """The relativity, slope and origin at a level of each key.

        Parameters
        ----------
        position : tuple
            A level, or an array of levels, for each key.
        """
        assert self.slopes is not None and self.origins is not None
        return self.relativities[position], self.slopes[position], self.origins[position]

    def look_up(self, rows: pd.DataFrame) -> FloatArray:
        """Find each row's relativity.

        Parameters
        ----------
        rows : DataFrame
            A frame with the columns that are read.
        """
        relativity, slope, origin = self.cell(tuple(key.locate(rows) for key in self.keys))
        away = np.zeros(len(rows)) if self._number is None else self._number.evaluate(rows) - origin
        with np.errstate(all="ignore"):
            found = relativity * np.exp(np.where(slope == 0, 0, slope * away))
        if not (finite := np.isfinite(found)).all():
            raise InputError(
                f"'{self.number}' gives no finite relativity on {locate(rows, ~finite)}. Check the values.",
                column=self.number,
                rows=rows.index[~finite],
            )
        return found

    @cached_property
    def _number(self) -> Expression | None:
        return Expression(self.number) if self.number else None
