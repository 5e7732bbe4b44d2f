"""Errors that are shown without a traceback, and the phrases they are made of."""

from __future__ import annotations

import contextlib
import difflib
import re
import warnings
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from bareme.frames.types import BoolArray

SHOWN = 5


class BaremeError(Exception):
    """A failure whose message says all there is to know. The command exits with 1."""


class InputError(BaremeError, ValueError):
    """Bad data or a bad option. The command exits with 2.

    Parameters
    ----------
    message : str
        The cause and the remedy.
    column : str, optional
        The column at fault, where there is one.
    rows : iterable, optional
        The index labels of all the rows at fault, where some are. The message shows the first few.
    """

    def __init__(self, message: str = "", *, column: str | None = None, rows: Iterable[object] = ()) -> None:
        super().__init__(message)
        self.column = column
        self.rows = pd.Index(rows)


class BaremeWarning(UserWarning):
    """The result stands, and its reader should know this."""


def listing(items: Iterable[object], shown: int = SHOWN) -> str:
    """Join the first few items for a message: `a, b, c and 12 more`.

    Parameters
    ----------
    items : iterable
        Anything that prints.
    shown : int, optional
        How many to spell out.
    """
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - shown:,} more" if len(texts) > shown else ""
    return ", ".join(texts[:shown]) + rest


def suggest(name: str, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or lists them.

    Parameters
    ----------
    name : str
        What the user wrote.
    known : iterable
        What they could have meant.
    """
    names = {str(each).casefold(): str(each) for each in known}
    if close := difflib.get_close_matches(name.casefold(), names, n=1):
        return f"Did you mean '{names[close[0]]}'?"
    return f"Choose from: {listing(names.values(), 30)}." if names else "There is none to choose from."


def locate(rows: pd.DataFrame, faulty: BoolArray) -> str:
    """Where the faulty rows are: lines of the file that the frame was read from, else its index labels.

    A reader sets `attrs["source"]`, and `attrs["first_line"]` where the row labelled 0 has a line number.

    Parameters
    ----------
    rows : DataFrame
        The frame.
    faulty : array
        True for each row at fault.
    """
    count = int(np.count_nonzero(faulty))
    labels = rows.index[np.flatnonzero(faulty)[:SHOWN]]
    unit = "row"
    if "first_line" in rows.attrs and pd.api.types.is_integer_dtype(labels):
        unit = "line"
        labels = labels + rows.attrs["first_line"]
    source = f" of {rows.attrs['source']}" if "source" in rows.attrs else ""
    if count == 1:
        return f"{unit} {labels[0]}{source}"
    return f"{count:,} rows{source} ({unit}s {listing(labels)}{', ...' if count > SHOWN else ''})"


def redact(text: str) -> str:
    """The text with the password of any URI in it hidden."""
    if "://" not in text:
        return text
    text = re.sub(r"(://[^/:@\s]*:)[^\s\"]{0,256}@", r"\1***@", text)
    return re.sub(r"(?i)((?:[?&;]|%3B)(?:password|passwd|pwd)(?:=|%3D))[^&;\s'\"]+", r"\1***", text)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """A study reports each model's warnings once, from the model itself, and not once for every fold."""
    with warnings.catch_warnings(action="ignore", category=BaremeWarning):
        yield


def describe_failure(error: Exception) -> str:
    """An error in a sentence: as it is for bad input, and otherwise after its kind."""
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
