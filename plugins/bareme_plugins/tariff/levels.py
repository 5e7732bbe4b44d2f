"""A column as the levels of a table."""

import numpy as np
import pandas as pd

from bareme.contract import Expression, Factor, InputError
from bareme.contract.bands import bands
from bareme.contract.errors import column, find_column
from bareme.contract.inputs import MOST_LEVELS, as_numbers, is_number
from bareme_plugins.tariff.effects import MOST_DRAWN


def values_of(rows: pd.DataFrame, name: str) -> pd.Series:
    """A column, or an expression such as `bands(age, [25, 60])`."""
    if "(" in name and find_column(rows, name) is None:
        return pd.Series(Expression(name).evaluate(rows), rows.index)
    return column(rows, name)


def levels_of(rows: pd.DataFrame, name: str, most: int) -> pd.Categorical:
    """Its own values, or for a number with more than `most` of them, bands of about equal size. A gap is a level."""
    values = values_of(rows, name)
    if is_number(values) and values.nunique() > most:
        numbers = as_numbers(values.to_frame(name), name)
        known = numbers[np.isfinite(numbers)]
        edges = np.quantile(known, np.arange(1, most) / most, method="higher")
        edges = np.unique(np.maximum(edges, known[known > known.min()].min()))
        short = np.array([float(f"{each:.4g}") if each % 1 else each for each in edges])
        values = bands(numbers, short if (np.diff(short, prepend=known.min()) > 0).all() else edges)
    factor, codes = Factor.learn(name, values)
    if len(factor.levels) > MOST_LEVELS:
        raise InputError(f"'{name}' has {len(factor.levels):,} levels, and a table takes {MOST_LEVELS:,}. Group them.")
    return factor.categorical(codes)


def stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The tables of several factors as one, whose first column is `factor`."""
    return pd.concat(tables, names=["factor"]).reset_index(level=0).reset_index(drop=True)


def drawn(table: pd.DataFrame, volume: str) -> pd.DataFrame:
    """The lines of a table by level that a figure has room for: the largest, in their order."""
    return table.nlargest(MOST_DRAWN, volume).sort_index()
