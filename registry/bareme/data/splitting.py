"""The hold-out and the folds. A policy's side depends on that policy alone, never on the rest of the file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from bareme.contract import Book, BoolArray, InputError, IntArray
from bareme.contract.errors import column, listing, locate
from bareme.contract.options import checked
from bareme.data.hashing import Hashes, as_text, hash_codes, hash_rows, mix

UNIT = "_unit"
"""In a book with no id, the column that keeps each row's hash as it was in the file, before any rewriting."""


def units(book: Book) -> Hashes:
    """The hash of each row's policy: of its id or, where the book has none, of the row itself."""
    if book.columns.id is not None:
        return hash_codes(column(book.policies, book.columns.id))
    return book.policies[UNIT].to_numpy() if UNIT in book.policies else row_units(book.policies)


def row_units(policies: pd.DataFrame, key: Sequence[str] = ()) -> Hashes:
    """The hash of each row's key or, with none, of all its cells and its rank among identical rows."""
    if key:
        return hash_rows(policies[list(key)].items())
    content = hash_rows(policies.items())
    rank = pd.Series(content).groupby(content, sort=False).cumcount().to_numpy(dtype=np.uint64)
    return mix(content + rank)


@dataclass(frozen=True)
class Split:
    """The options under `split.`."""

    by: Literal["id", "date"] = "id"
    """Hold out policies by a hash of their id, or the latest rows by the `date` column."""
    holdout: float = 0.2
    """The share of the book that is kept from training."""
    folds: int = 5
    """The number of cross-validation folds on the training rows."""
    salt: int = 0
    """Another number gives another hold-out and other folds."""
    start: str | int | None = None
    """By date, the hold-out's first year or day (2024-01-01). Without it, `holdout` decides."""

    def __post_init__(self) -> None:
        for name, value in checked(Split, vars(self), "split").items():
            object.__setattr__(self, name, value)
        if not 0 < self.holdout < 1:
            raise InputError(f"split.holdout is a share between 0 and 1, such as 0.2, not {self.holdout:g}.")
        if self.folds < 2:
            raise InputError(f"split.folds must be 2 or more, not {self.folds}.")
        if self.start is not None and self.by != "date":
            raise InputError("split.start applies to a split by date. Add split.by=date, or remove it.")

    def settled(self, book: Book) -> Self:
        """The split with `start` fixed, at the year or day that holds out the share nearest to `holdout`."""
        if self.by != "date" or self.start is not None:
            return self
        moments, counts = np.unique(moments_of(book), return_counts=True)
        if len(moments) < 2:
            raise InputError(f"The column '{book.columns.date}' has one date only, {moments[0]}. Use split.by=id.")
        later = 1 - counts.cumsum()[:-1] / counts.sum()
        first = moments[1 + np.abs(later - self.holdout).argmin()]
        return replace(self, start=str(first) if moments.dtype.kind == "M" else int(first))

    def held_out(self, book: Book) -> BoolArray:
        """Which rows are kept from training."""
        if self.by == "date":
            moments, start = moments_of(book), self.settled(book).start
            held = moments >= _as_moment(str(start), moments)
            remedy = f"The dates run from {moments.min()} to {moments.max()}: set split.start, now {start}, within."
        else:
            held = self._draw(book, "holdout") < self.holdout
            remedy = f"It has too few policies for split.holdout={self.holdout:g}. Check data.id, or give more."
        if held.all() or not held.any():
            side = "to train on" if held.any() else "in the hold-out"
            raise InputError(f"The split leaves none of the book's {len(held):,} rows {side}. {remedy}")
        return held

    def fold_of(self, book: Book) -> IntArray:
        """Each row's fold, from 0. The rows of a policy share one, in the whole book as in any part of it."""
        folds = (self._draw(book, "fold") * self.folds).astype(np.int64)
        if self.folds > len(folds) or not np.bincount(folds, minlength=self.folds).all():
            raise InputError(
                f"The {len(folds):,} rows have too few policies to fill {self.folds} folds. "
                "Lower split.folds, or check data.id."
            )
        return folds

    def _draw(self, book: Book, purpose: str) -> Any:
        """A uniform number in [0, 1) for each policy, independent from one purpose or salt to another."""
        stream = hash_codes(pd.Series([f"{purpose} {self.salt}"]))
        return (mix(units(book) ^ stream) >> np.uint64(11)) / 2.0**53


def moments_of(book: Book) -> np.ndarray:
    """The date column as days, or as whole numbers where it holds years or other numbered periods."""
    if (name := book.columns.date) is None:
        raise InputError("A split by date needs the date column. Name it with data.date=..., or use split.by=id.")
    codes, distinct = pd.factorize(column(book.policies, name))
    if (codes < 0).any():
        raise InputError(f"The date column '{name}' is empty on {locate(book.policies, codes < 0)}. Fill it.")
    texts = as_text(pd.Series(distinct)).to_pandas()
    if texts.str.fullmatch(r"\d{1,18}").all():
        return texts.astype(np.int64).to_numpy()[codes]
    days = pd.to_datetime(texts.str[:10], format="%Y-%m-%d", errors="coerce")
    if (bad := days.isna().to_numpy()).any():
        raise InputError(
            f"The date column '{name}' has {listing(map(repr, texts[bad]), 3)} on {locate(book.policies, bad[codes])}. "
            "Write years, or dates such as 2024-01-31."
        )
    return days.to_numpy().astype("datetime64[D]")[codes]


def _as_moment(start: str, moments: np.ndarray) -> Any:
    dated = moments.dtype.kind == "M"
    try:
        return np.datetime64(start, "D") if dated else int(start.removesuffix("-01-01"))
    except ValueError:
        wanted = "a year, or a day such as 2024-01-31" if dated else f"a value of the date column, like {moments.max()}"
        raise InputError(f"split.start must be {wanted}, not '{start}'.") from None
