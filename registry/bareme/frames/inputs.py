"""The columns that a model reads: their types, their levels, and one policy for a level never seen."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from bareme.frames.columns import as_numbers, column, find_column, is_number
from bareme.frames.errors import BaremeWarning, InputError, locate
from bareme.frames.levels import MOST_LEVELS, Factor, report_unseen
from bareme.frames.records import saved_as
from bareme.frames.types import FloatArray


@saved_as("Input")
@dataclass(frozen=True)
class Input:
    """One column that a model reads. Numbers reach it as floats, factors as categoricals, codes as they come."""

    name: str
    kind: Literal["number", "factor", "code"]
    factor: Factor | None = None
    mean: float = 0.0
    """What stands in for an unseen missing value in a number."""
    gaps: bool = False
    """Whether training saw a missing value in a number."""
    optional: bool = False
    """Whether rows may lack the column of a number, which is then missing on each of them."""

    @classmethod
    def learn(cls, rows: pd.DataFrame, name: str, weights: FloatArray) -> tuple[Input, Any]:
        """Find the type and levels of a training column.

        Parameters
        ----------
        rows : DataFrame
            A frame with the columns that are read.
        name : str
            The column's name.
        weights : array
            The weight of each row.

        Returns
        -------
        tuple
            The input, and the column as the model will see it.
        """
        values = column(rows, name)
        if not is_number(values):
            if values.dtype.kind == "M":
                raise InputError(
                    f"The column '{name}' holds dates. Derive a factor from it, as in year({name}).", column=name
                )
            factor, codes = Factor.learn(name, values, weights)
            if len(factor.levels) > MOST_LEVELS:
                raise InputError(
                    f"The factor '{name}' has {len(factor.levels):,} levels, and the limit is {MOST_LEVELS:,}. "
                    "An id is no factor, and area codes belong in data.area.",
                    column=name,
                )
            return cls(name, "factor", factor), factor.categorical(codes)
        numbers = as_numbers(rows, name)
        if np.isfinite(mean := numbers.mean()):
            return cls(name, "number", mean=float(mean)), numbers
        _refuse_infinite(rows, name, numbers)
        if np.isnan(numbers).all():
            raise InputError(f"The column '{name}' is empty. Fill it, or leave it out of the factors.", column=name)
        return cls(name, "number", mean=float(np.nanmean(numbers)), gaps=True), numbers

    @classmethod
    def as_it_comes(cls, rows: pd.DataFrame, name: str) -> Input:
        """A column that an expression reads, and that is left to judge its missing values and levels.

        Parameters
        ----------
        rows : DataFrame
            A frame with the columns that are read.
        name : str
            The column's name.
        """
        if not is_number(column(rows, name)):
            return cls(name, "code")
        return cls(name, "number", mean=float(np.nan_to_num(as_numbers(rows, name)).mean()), gaps=True)

    def widened(self, rows: pd.DataFrame) -> Input:
        """The input that also knows the levels and missing values of other rows.

        Parameters
        ----------
        rows : DataFrame
            A frame with the columns that are read.
        """
        values = column(rows, self.name)
        if self.factor is not None:
            return replace(self, factor=self.factor.widened(values))
        return replace(self, gaps=self.gaps or bool(values.isna().any()))

    def conform(self, rows: pd.DataFrame) -> Any:
        """The column of new rows, in the type and levels of training.

        Parameters
        ----------
        rows : DataFrame
            A frame with the columns that are read.
        """
        if self.optional and not find_column(rows, self.name):
            message = f"The rows have no column '{self.name}', so each is priced as one that has no value there."
            warnings.warn(message, BaremeWarning, stacklevel=2)
            return np.full(len(rows), np.nan)
        if self.kind == "code":
            return column(rows, self.name).array
        if self.factor is not None:
            return self.factor.categorical(self.factor.codes(column(rows, self.name), rows))
        numbers = as_numbers(rows, self.name)
        if math.isfinite(numbers.sum()):
            return numbers
        _refuse_infinite(rows, self.name, numbers)
        if self.gaps:
            return numbers
        report_unseen(rows, np.isnan(numbers), f"The column '{self.name}' has a gap", self.name)
        return np.where(np.isnan(numbers), self.mean, numbers)

    def conform_plain(self, values: list[Any]) -> Any:
        """What `conform` gives, if the values are all finite floats or all levels as they were spelt. Else `None`.

        Parameters
        ----------
        values : list
            One for each quote, as JSON gave it.
        """
        if not all(map(self.is_plain, values)):
            return None
        if self.factor is not None:
            return self.factor.categorical(np.array([self.factor.positions[each] for each in values]))
        return np.array(values)

    def is_plain(self, value: Any) -> bool:
        """Whether a value is a level as training spelt it or, for a number, a finite float.

        Parameters
        ----------
        value : object
            One quote's, as JSON gave it.
        """
        if self.factor is not None:
            return value in self.factor.positions
        return self.kind == "number" and type(value) is float and math.isfinite(value)


def _refuse_infinite(rows: pd.DataFrame, name: str, numbers: FloatArray) -> None:
    if (infinite := np.isinf(numbers)).any():
        raise InputError(
            f"The column '{name}' is infinite on {locate(rows, infinite)}. Correct the values.",
            column=name,
            rows=rows.index[infinite],
        )
