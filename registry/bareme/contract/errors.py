"""Errors that are shown without a traceback, and the phrases they are made of."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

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


@lru_cache(maxsize=16_384)
def fold(name: str) -> str:
    """A name less what people vary: case, accents, padding, and spaces for underscores."""
    letters = (each for each in unicodedata.normalize("NFKD", str(name)) if not unicodedata.combining(each))
    return "_".join("".join(letters).casefold().split())


def find_column(rows: pd.DataFrame, name: str) -> str | None:
    """How the frame spells a column's name, if it has that column."""
    if name in rows.columns:
        return name
    alike = [each for each in rows.columns if fold(each) == fold(name)]
    if len(alike) > 1:
        raise InputError(f"'{name}' could mean the column {' or '.join(map(repr, alike))}. Write it exactly.")
    return alike[0] if alike else None


def column(rows: pd.DataFrame, name: str) -> pd.Series:
    """The column called `name`, or an error that offers the nearest. A fault that the reader left is raised now."""
    if (found := find_column(rows, name)) is None:
        source = rows.attrs.get("source", "The data")
        raise InputError(f"{source} has no column '{name}'. {suggest(name, rows.columns)}")
    if fault := rows.attrs.get("faults", {}).get(found):
        raise InputError(fault)
    if (values := rows[found]).ndim > 1:
        raise InputError(f"Several columns are called '{name}'. Rename all but one.")
    return values


def redact(text: str) -> str:
    """The text with the password of any URI in it hidden."""
    if "://" not in text:
        return text
    text = re.sub(r"(://[^/:@\s]*:)[^\s\"]{0,256}@", r"\1***@", text)
    return re.sub(r"(?i)((?:[?&;]|%3B)(?:password|passwd|pwd)(?:=|%3D))[^&;\s'\"]+", r"\1***", text)
