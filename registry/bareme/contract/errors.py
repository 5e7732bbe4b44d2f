"""Errors that are shown without a traceback, and the phrases they are made of."""

import difflib
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bareme.contract.types import BoolArray

SHOWN = 5


class BaremeError(Exception):
    """A failure whose message says all there is to know. The command exits with 1."""


class InputError(BaremeError, ValueError):
    """Bad data or a bad option. The message names the cause and the remedy; the command exits with 2."""


class BaremeWarning(UserWarning):
    """The result stands, and its reader should know this."""


def listing(items: Iterable[object], shown: int = SHOWN) -> str:
    """`a, b, c and 12 more`."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - shown:,} more" if len(texts) > shown else ""
    return ", ".join(texts[:shown]) + rest


def suggest(name: str, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or lists them."""
    names = {str(each).casefold(): str(each) for each in known}
    if close := difflib.get_close_matches(name.casefold(), names, n=1):
        return f"Did you mean '{names[close[0]]}'?"
    return f"Choose from: {listing(names.values(), 30)}." if names else "There is none to choose from."


def locate(rows: pd.DataFrame, faulty: BoolArray) -> str:
    """Where the faulty rows are: lines of the file that the frame was read from, else its index labels.

    A reader sets `attrs["source"]`, and `attrs["first_line"]` where the row labelled 0 has a line number.
    """
    count = int(np.count_nonzero(faulty))
    labels = rows.index[np.flatnonzero(faulty)[:SHOWN]]
    unit = "row"
    if "first_line" in rows.attrs and pd.api.types.is_integer_dtype(labels):
        unit, labels = "line", labels + rows.attrs["first_line"]
    source = f" of {rows.attrs['source']}" if "source" in rows.attrs else ""
    if count == 1:
        return f"{unit} {labels[0]}{source}"
    return f"{count:,} rows{source} ({unit}s {listing(labels)}{', ...' if count > SHOWN else ''})"


def column(rows: pd.DataFrame, name: str) -> pd.Series:
    """The column called `name`, or an error that offers the nearest."""
    try:
        values = rows[name]
    except KeyError:
        source = rows.attrs.get("source", "The data")
        raise InputError(f"{source} has no column '{name}'. {suggest(name, rows.columns)}") from None
    if values.ndim > 1:
        raise InputError(f"Several columns are called '{name}'. Rename all but one.")
    return values
