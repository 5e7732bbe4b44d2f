"""A book's factors as small whole numbers, so that the many fits of a study do not each read their text again."""

from dataclasses import replace

import pandas as pd

from bareme.contract import MISSING, MOST_LEVELS, Book, Factor
from bareme.frames.columns import overlay


def with_coded_factors(book: Book) -> Book:
    """The book with each factor of text as a categorical, whose levels have the order that the text would give them."""
    columns = book.columns
    rows = book.policies
    names = [name for name in (*(columns.factors or []), columns.protected) if name in rows and name != columns.date]
    coded = {}
    for name in (name for name in names if isinstance(getattr(rows[name], "dtype", None), pd.StringDtype)):
        distinct = rows[name].dropna().drop_duplicates()
        if 0 < len(distinct) <= MOST_LEVELS and not distinct.isin(["", MISSING]).any():
            coded[str(name)] = rows[name].astype(pd.CategoricalDtype(Factor.learn(str(name), distinct)[0].levels))
    return replace(book, policies=overlay(rows, coded))
