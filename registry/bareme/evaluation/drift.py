"""How a book's mix has moved from the one that a model learnt on."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtri

from bareme.contract import Book, Factor
from bareme.contract.bands import bands
from bareme.contract.errors import column
from bareme.contract.inputs import as_numbers, is_number, tolerating_unseen

PROFILE = "profile.json"
MOST_VALUES = 12
MOST_LEVELS = 50
OTHER = "(other)"
SMALLEST_SHARE = 1e-4


@dataclass(frozen=True)
class Mix:
    """One column's share of exposure by level: its own levels, or deciles where it is a number with many values."""

    name: str
    edges: list[float]
    shares: dict[str, float]

    @classmethod
    def of(cls, book: Book, name: str) -> "Mix":
        edges = decile_edges(book.policies, name)
        shares = _shares(levels_of(book.policies, name, edges), book)
        return cls(name, edges, shares[shares.rank(method="first", ascending=False) <= MOST_LEVELS].to_dict())

    def levels(self, rows: pd.DataFrame) -> pd.Categorical:
        """The rows in these levels. A new or rare one counts as `(other)`."""
        known = Factor(self.name, [*self.shares, OTHER], OTHER)
        with tolerating_unseen(len(rows)):
            return known.categorical(known.codes(levels_of(rows, self.name, self.edges), rows))

    def against(self, book: Book) -> pd.DataFrame:
        """The share of each level, then and now."""
        now = _shares(self.levels(book.policies), book)
        then = [*self.shares.values(), max(0.0, round(1 - sum(self.shares.values()), 12))]
        table = pd.DataFrame({"factor": self.name, "level": now.index, "then": then, "now": now.to_numpy()})
        return table[(table["then"] > 0) | (table["now"] > 0)]


def decile_edges(rows: pd.DataFrame, name: str) -> list[float]:
    """Where to cut a column for display: nowhere, unless it is a number with many values."""
    if not is_number(values := column(rows, name)) or values.nunique() <= MOST_VALUES:
        return []
    return np.unique(np.nanquantile(as_numbers(rows, name), np.arange(1, 10) / 10, method="lower")).tolist()


def levels_of(rows: pd.DataFrame, name: str, edges: list[float]) -> pd.Categorical:
    factor, codes = Factor.learn(name, bands(as_numbers(rows, name), edges) if edges else column(rows, name))
    return factor.categorical(codes)


def _shares(levels: pd.Categorical, book: Book) -> pd.Series:
    volume = np.bincount(levels.codes, book.values("exposure"), len(levels.categories))
    return pd.Series(volume / volume.sum(), levels.categories)


def stability_index(then: pd.Series, now: pd.Series) -> float:
    """The population stability index: the sum of (now - then) ln(now / then)."""
    then, now = then.clip(lower=SMALLEST_SHARE), now.clip(lower=SMALLEST_SHARE)
    return float(((now - then) * np.log(now / then)).sum())


def chance_stability(levels: int, rows: int) -> float:
    """The index that an unchanged book exceeds once in a thousand: it is near chi-square over the rows."""
    return float(chdtri(max(levels - 1, 1), 0.001) / rows)
