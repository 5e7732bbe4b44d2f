"""The columns that a model reads: their types, their levels, and one policy for a level never seen."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np
import pandas as pd

from bareme.contract.errors import InputError, column, fold, listing, locate
from bareme.contract.types import BoolArray, FloatArray, IntArray

MISSING = "(missing)"
MOST_LEVELS = 5_000
LONG = 100_000
"""The rows from which a compiled scan of a column pays."""
REMEDY = "To use the base level and flag those rows, score with unseen='base' (--unseen base)."

_flags: ContextVar[BoolArray | None] = ContextVar("flags", default=None)


@contextlib.contextmanager
def tolerating_unseen(size: int) -> Iterator[BoolArray]:
    """Within this block, unseen levels take the base level, in nested models too. Gives the rows that did."""
    flags = np.zeros(size, dtype=bool)
    token = _flags.set(flags)
    try:
        yield flags
    finally:
        _flags.reset(token)


def report_unseen(rows: pd.DataFrame, unseen: BoolArray, what: str) -> None:
    """Raise, unless the caller asked for unseen values to be tolerated."""
    flags = _flags.get()
    if flags is None:
        raise InputError(f"{what} on {locate(rows, unseen)}, which the model never saw in training. {REMEDY}")
    if len(flags) == len(unseen):
        flags |= unseen


def is_number(values: pd.Series) -> bool:
    return values.dtype.kind in "iuf"


def as_numbers(rows: pd.DataFrame, name: str) -> FloatArray:
    """A column as floats, with gaps as NaN. Text that is not a number is named."""
    values = column(rows, name)
    if values.dtype.kind in "mM":
        raise InputError(f"The column '{name}' holds dates, where numbers are needed.")
    if values.dtype.kind not in "iufb":
        text = values.astype(object)
        values = pd.to_numeric(text, errors="coerce")
        if (bad := (values.isna() & text.notna()).to_numpy()).any():
            found = listing(map(repr, text[bad].unique()))
            raise InputError(f"The column '{name}' should hold numbers, but has {found} on {locate(rows, bad)}.")
    if isinstance(values.dtype, np.dtype):
        return np.asarray(values.to_numpy(), dtype=float)
    return values.to_numpy(dtype=float, na_value=np.nan)


def label(value: Any) -> str:
    """A value as the name of a level. 3, 3.0 and "3" are one level; a gap is a level too."""
    if isinstance(value, str):
        return value or MISSING
    if pd.isna(value):
        return MISSING
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def _number(text: str) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    return number if math.isfinite(number) and abs(number) < 2**53 and "e" not in text.lower() else None


def likeness(level: str) -> float | str:
    """What two spellings of one level share: the number that they read as, or their letters."""
    number = _number(level)
    return fold(level).rstrip(".") if number is None else number


def _factorize(values: Any) -> tuple[IntArray, list[str]]:
    """Codes, and the label of each. Code -1 is a gap, so its label comes last."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        array = values.array if isinstance(values, pd.Series) else values
        codes, distinct = array.codes, array.categories.tolist()
    elif len(values) <= 16:
        codes, distinct = np.arange(len(values)), values.tolist()
    elif len(values) >= LONG and (found := _factorize_long(values)):
        codes, distinct = found
    else:
        codes, distinct = pd.factorize(values)
        distinct = distinct.tolist()
    return codes, [*map(label, distinct), MISSING]


def _factorize_long(values: Any) -> tuple[IntArray, list[Any]] | None:
    """Short text and small whole numbers, which most factors are, need no general hash table."""
    if isinstance(values.dtype, pd.StringDtype) and values.dtype.storage == "pyarrow":
        from bareme.contract import scanning

        return scanning.factorize_text(values)
    if isinstance(values, np.ndarray) and values.dtype.kind == "f":
        low, high = values.min(), values.max()
        if (
            low > -(2**15)
            and high < 2**15
            and high - low < 256
            and ((whole := values.astype(np.int16)) == values).all()
        ):
            return whole - int(low), list(range(int(low), int(high) + 1))
    return None


def look_up(table: np.ndarray, codes: IntArray) -> np.ndarray:
    """`table[codes]`, for codes that are known to lie in the table."""
    if len(codes) < LONG:
        return table.take(codes)
    from bareme.contract import scanning

    return scanning.look_up(table, codes)


def tally(codes: IntArray, weights: FloatArray | None, size: int) -> FloatArray:
    """The total weight of each code from 0 to `size - 1`, which must be all the codes there are."""
    if weights is None or len(codes) < LONG:
        return np.bincount(codes, weights, size).astype(float)
    from bareme.contract import scanning

    return scanning.tally(codes, weights, size)


@dataclass(frozen=True)
class Factor:
    """The levels of a column, or of an expression, as they were in training."""

    name: str
    levels: list[str]
    base: str
    """The level with the most weight."""

    @classmethod
    def learn(cls, name: str, values: Any, weights: FloatArray | None = None) -> tuple[Factor, IntArray]:
        """The factor of a series, array or categorical, and each value's position among its levels."""
        codes, labels = _factorize(values)
        codes = np.where(codes < 0, len(labels) - 1, codes) if codes.min(initial=0) < 0 else codes
        volumes = tally(codes, weights, len(labels))
        present = volumes > 0
        if weights is not None and (not present[:-1].all() or codes.max(initial=0) == len(labels) - 1):
            present = present if weights.min(initial=1) > 0 else tally(codes, None, len(labels)) > 0
        totals: dict[str, float] = {}
        for position in np.flatnonzero(present):
            totals[labels[position]] = totals.get(labels[position], 0) + volumes[position]
        levels = [level for level in totals if level != MISSING]
        if not isinstance(values.dtype, pd.CategoricalDtype):
            levels.sort()
            if all(_number(level) is not None for level in levels):
                levels.sort(key=float)
        levels += [MISSING] * (MISSING in totals)
        factor = cls(name, levels, max(levels, key=totals.__getitem__))
        return factor, factor._recode(codes, labels)

    def codes(self, values: Any, rows: pd.DataFrame) -> IntArray:
        """Each value's position among the levels. `rows` is where the values come from, for messages."""
        array = getattr(values, "array", values)
        if array.dtype is self._dtype and (codes := array.codes).min(initial=0) >= 0:
            return codes
        if len(array) == 1 and (position := self.positions.get(label(array[0]))) is not None:
            return np.array([position])
        found, labels = _factorize(values)
        codes = self._recode(found, labels)
        if codes.min(initial=0) < 0:
            unseen = codes < 0
            names = dict.fromkeys(repr(labels[each]) for each in np.unique(found[unseen]))
            report_unseen(rows, unseen, f"The factor '{self.name}' has the level {listing(names)}")
            codes[unseen] = self.positions[self.base]
        return codes

    def widened(self, values: Any) -> Factor:
        """The factor with, after its own levels, those that only `values` have."""
        found, labels = _factorize(values)
        unseen = np.unique(found[self._recode(found, labels) < 0])
        return replace(self, levels=[*self.levels, *sorted({labels[each] for each in unseen})])

    def categorical(self, codes: IntArray) -> pd.Categorical:
        return pd.Categorical.from_codes(codes, dtype=self._dtype, validate=False)

    def _recode(self, codes: IntArray, labels: list[str]) -> IntArray:
        known = self.positions
        positions = [known[each] if each in known else self._by_likeness.get(likeness(each), -1) for each in labels]
        dtype = np.min_scalar_type(-len(self.levels) - 1)
        unchanged = len(codes) >= LONG and positions[:-1] == list(range(len(positions) - 1))
        if unchanged and codes.min() >= 0 and codes.max() < len(positions) - 1:
            return codes.astype(dtype)
        return look_up(np.array(positions, dtype=dtype), codes)

    @cached_property
    def positions(self) -> dict[str, int]:
        return {level: position for position, level in enumerate(self.levels)}

    @cached_property
    def _by_likeness(self) -> dict[float | str, int]:
        """Lets 1400 find the code "01400", and "Diesel" find "diesel", where only one level is like it."""
        positions: dict[float | str, int] = {}
        for position, key in enumerate(map(likeness, self.levels)):
            positions[key] = -1 if key in positions else position
        return positions

    @cached_property
    def _dtype(self) -> pd.CategoricalDtype:
        return _categories(tuple(self.levels))


@lru_cache(maxsize=1_024)
def _categories(levels: tuple[str, ...]) -> pd.CategoricalDtype:
    """Factors with the same levels share one type, so that codes pass between them with no lookup."""
    return pd.CategoricalDtype(list(levels))


@dataclass(frozen=True)
class Input:
    """One column that a model reads. Numbers reach it as floats, factors as categoricals, codes as they come."""

    name: str
    kind: Literal["number", "factor", "code"]
    factor: Factor | None = None
    mean: float = 0.0
    """What stands in for an unseen gap in a number."""
    gaps: bool = False
    """Whether training saw a gap in a number."""

    @classmethod
    def learn(cls, rows: pd.DataFrame, name: str, weights: FloatArray) -> tuple[Input, Any]:
        """The input, and the column as the model will see it."""
        values = column(rows, name)
        if not is_number(values):
            if values.dtype.kind == "M":
                raise InputError(f"The column '{name}' holds dates. Derive a factor from it, as in year({name}).")
            factor, codes = Factor.learn(name, values, weights)
            if len(factor.levels) > MOST_LEVELS:
                raise InputError(
                    f"The factor '{name}' has {len(factor.levels):,} levels, and the limit is {MOST_LEVELS:,}. "
                    "An id is no factor, and area codes belong in data.area."
                )
            return cls(name, "factor", factor), factor.categorical(codes)
        numbers = as_numbers(rows, name)
        if np.isfinite(mean := numbers.mean()):
            return cls(name, "number", mean=float(mean)), numbers
        _refuse_infinite(rows, name, numbers)
        if np.isnan(numbers).all():
            raise InputError(f"The column '{name}' is empty. Fill it, or leave it out of the factors.")
        return cls(name, "number", mean=float(np.nanmean(numbers)), gaps=True), numbers

    @classmethod
    def as_it_comes(cls, rows: pd.DataFrame, name: str) -> Input:
        """A column that an expression reads, and that is left to judge its gaps and levels."""
        if not is_number(column(rows, name)):
            return cls(name, "code")
        return cls(name, "number", mean=float(np.nan_to_num(as_numbers(rows, name)).mean()), gaps=True)

    def widened(self, rows: pd.DataFrame) -> Input:
        """The input that also knows the levels and gaps of other rows."""
        values = column(rows, self.name)
        if self.factor is not None:
            return replace(self, factor=self.factor.widened(values))
        return replace(self, gaps=self.gaps or bool(values.isna().any()))

    def conform(self, rows: pd.DataFrame) -> Any:
        """The column of new rows, in the type and levels of training."""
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
        report_unseen(rows, np.isnan(numbers), f"The column '{self.name}' has a gap")
        return np.where(np.isnan(numbers), self.mean, numbers)

    def conform_plain(self, values: list[Any]) -> Any:
        """What `conform` gives, if the values are all finite floats or all levels as they were spelt. Else `None`."""
        if self.factor is not None:
            codes = [self.factor.positions.get(each, -1) for each in values]
            return None if -1 in codes else self.factor.categorical(np.array(codes))
        plain = self.kind == "number" and all(type(each) is float and math.isfinite(each) for each in values)
        return np.array(values) if plain else None


def _refuse_infinite(rows: pd.DataFrame, name: str, numbers: FloatArray) -> None:
    if (infinite := np.isinf(numbers)).any():
        raise InputError(f"The column '{name}' is infinite on {locate(rows, infinite)}. Correct the values.")
