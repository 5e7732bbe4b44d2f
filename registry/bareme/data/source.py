"""Where a book comes from: the options under `data.`, and the book that they give."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Self

import pandas as pd

from bareme.contract import Book, Columns, InputError
from bareme.contract.options import checked
from bareme.data.assembling import assemble
from bareme.data.demo import KEY, demo_book
from bareme.data.hashing import fingerprint
from bareme.data.maps import read_map
from bareme.data.reading import is_parquet, read

__all__ = ["Source", "assemble", "fingerprint", "load_book"]

UNSAFE = re.compile(r"[^A-Za-z0-9_.-]+")


class Source(Columns):
    """The options under `data.`: the files, and the words that name their columns."""

    # A plugin's name belongs to its class. A book's is the user's choice, so here it is an option.
    name: str = ""  # type: ignore[misc]
    """The book's name, which starts the names of its models. By default the file's, or `demo`."""
    path: str | None = None
    """The policy file, CSV or Parquet. Without it, a synthetic demonstration book."""
    claims_path: str | None = None
    """A separate claims file, with a row for each claim. `amount` then names its cost column."""
    key: str | list[str] | None = None
    """The column or columns that join claims to policies. By default the id."""
    adjacency: str | None = None
    """The map of the areas: polygons, pairs of neighbours, a GAL file, a sheet of neighbours, or centres."""
    areas: str | None = None
    """Polygons, or a table with each area's coordinates, where the adjacency has none."""
    zero_exposure: Literal["refuse", "drop"] = "refuse"
    """Whether claims at zero exposure stop the run, or rows with no exposure are dropped."""

    def __post_init__(self) -> None:
        self.name = self.name or ("demo" if self.path is None else _safe(Path(self.path).stem))
        if UNSAFE.search(self.name) or not self.name.strip("."):
            raise InputError(
                f"data.name may have letters, digits, '_', '.' and '-' only, so not '{self.name}'. "
                f"Try '{_safe(self.name)}'."
            )
        if self.path is None and self.claims_path is not None:
            raise InputError("data.claims_path needs the policy file too. Name it with data.path=....")

    @classmethod
    def configured(cls, options: Mapping[str, Any]) -> Self:
        return cls(**checked(cls, {name: value for name, value in options.items() if value is not None}, "data"))


def load_book(source: Source) -> Book:
    """The book, with its map where one is named."""
    book = _load_policies(source)
    if source.adjacency is None and source.areas is None:
        return book
    if book.columns.area is None:
        raise InputError("A map needs the column that holds each policy's area. Name it with data.area=....")
    others = {name: table for name, table in book.tables.items() if name != "outlines"}
    return replace(book, tables=others | read_map(source.adjacency, source.areas, book.policies[book.columns.area]))


def _load_policies(source: Source) -> Book:
    """Read, check and reconcile the book. With no path it is the demonstration book, whose words fill those unset."""
    settings: dict[str, Any] = {"zero_exposure": source.zero_exposure, "name": source.name}
    if source.path is None:
        demo = demo_book()
        book = assemble(demo.policies, demo.losses, key=KEY, **demo.columns.words() | source.words() | settings)
        return replace(book, tables=demo.tables, notes=tuple(dict.fromkeys(demo.notes + book.notes)))
    policies = _read(source.path, source)
    losses = None if source.claims_path is None else _read(source.claims_path, source)
    return assemble(policies, losses, key=source.key, **source.words() | settings)


def _read(path: str, source: Source) -> pd.DataFrame:
    """In a text file, ids and keys stay text: as numbers, 12.1 and 12.10 would be one policy."""
    keys = [source.key] if isinstance(source.key, str) else source.key or []
    keys = [*keys, source.area] if source.area else keys
    codes = [name for name in (source.id, *keys) if name and name not in (source.date, *(source.factors or []))]
    return read(path, text=() if is_parquet(Path(path)) else codes)


def _safe(text: str) -> str:
    unaccented = "".join(each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))
    return UNSAFE.sub("_", unaccented).strip("_.-") or "book"
