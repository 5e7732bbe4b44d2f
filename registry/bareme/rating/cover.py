"""Which rows have a peril's cover. The others pay nothing for it, whatever their factors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bareme.formula import Expression
from bareme.frames.columns import as_numbers, column, overlay
from bareme.frames.errors import InputError, locate
from bareme.frames.levels import among
from bareme.frames.types import BoolArray, FloatArray

if TYPE_CHECKING:
    from bareme.contract.model import Model

BY_PERIL = "by_peril"
"""The name of the model that sums the perils' premiums."""


@dataclass(frozen=True, eq=False)
class Cover:
    """A peril, and the condition under which a row has it. With no condition, every row does."""

    peril: str
    condition: str | None = None
    model: Model | None = None
    """Whose inputs say how the condition's columns are read."""

    def holds(self, rows: pd.DataFrame) -> BoolArray:
        """True for each row that has the cover.

        Parameters
        ----------
        rows : DataFrame
            A frame with the columns that are read.
        """
        if self._parsed is None:
            return np.ones(len(rows), dtype=bool)
        rows = self.model.conformed(rows) if self.model else rows
        flags = [name for name in self._parsed.columns if name == self._parsed.column or _is_flag(column(rows, name))]
        found = np.asarray(self._parsed.evaluate(overlay(rows, {name: as_numbers(rows, name) for name in flags})))
        if (faulty := ~np.isin(found, (0, 1))).any():
            raise InputError(
                f"The cover of '{self.peril}', {self.condition}, is neither true nor false on {locate(rows, faulty)}. "
                "Write a condition, such as \"formula != 'basic'\", and fill the columns that it reads.",
                rows=rows.index[faulty],
            )
        return found.astype(bool)

    @cached_property
    def _parsed(self) -> Expression | None:
        return Expression(self.condition) if self.condition else None


def _is_flag(values: pd.Series) -> bool:
    """Whether a column is one of booleans that a model has made a factor."""
    return isinstance(values.dtype, pd.CategoricalDtype) and set(values.cat.categories) <= {"True", "False"}


def where_covered(covered: BoolArray, rows: pd.DataFrame, rate: Callable[[pd.DataFrame], FloatArray]) -> FloatArray:
    """A rate on the rows that have a cover, and 0 on the others, which are not looked at.

    Parameters
    ----------
    covered : array
        What `Cover.holds` gives.
    rows : DataFrame
        The rows being scored.
    rate : callable
        Prices some rows.
    """
    if covered.all():
        return rate(rows)
    rates = np.zeros(len(rows))
    if covered.any():
        with among(covered):
            rates[covered] = rate(rows[covered])
    return rates
