"""What a user requires of a price, and the rows on which to see how it moves with one column."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from bareme.contract.options import Configurable
from bareme.formula import Expression, sources
from bareme.frames.columns import fold, label
from bareme.frames.errors import InputError
from bareme.frames.levels import Factor
from bareme.frames.types import FloatArray

if TYPE_CHECKING:
    from bareme.contract.model import Model
    from bareme.rating.ratebook import RateBook

Direction = Literal["increasing", "decreasing"]
USUAL_DIRECTIONS: dict[Direction, str] = {
    "decreasing": r".*(deduct|franchise|franquicia|franchigia|selbstbe|eigenrisico|sjalvrisk).*|(vol\w*)?excess|ded",
    "increasing": (
        r".*(sums?insured|insured(sum|value|amount)|(sum|amount)assured|(somme|capitaux?|capital|valeur)assure"
        r"|sumaasegurada|capitalasegurado|sommaassicurata|versicherungssumme|verzekerd(bedrag|esom)).*|t?si|tiv"
    ),
}


class Constraints(Configurable):
    """The options under `constraints.`. They bind the price of every champion, whichever model wins."""

    monotone: dict[str, Direction] | None = None
    """Numbers along which the price may only rise, or only fall: {deductible: decreasing}."""
    ordered: dict[str, list[Any]] | None = None
    """Levels of a factor, from the cheapest to the dearest: {power: [low, mid, high]}."""
    fixed: dict[str, dict[Any, float]] | None = None
    """Relativities that are imposed: {fuel: {diesel: 1.1}}. With none at 1, the largest other level is."""
    rate_book: bool = False
    """Whether a champion must have a rate book."""

    def __post_init__(self) -> None:
        for name, levels in (self.ordered or {}).items():
            if len({*map(label, levels)}) < max(len(levels), 2):
                raise InputError(f"The order of '{name}' lists two levels or more, each once, and not {levels}.")
        for name, relativities in (self.fixed or {}).items():
            if not relativities or not all(0 < each < np.inf for each in relativities.values()):
                raise InputError(f"The fixed relativities of '{name}' are above 0, as in {{diesel: 1.1}}.")

    @property
    def columns(self) -> list[str]:
        """Those that some constraint names."""
        return list(dict.fromkeys([*(self.monotone or {}), *(self.ordered or {}), *(self.fixed or {})]))

    def levels(self, name: str) -> list[Any]:
        """The levels of a column that are put in order, or fixed.

        Parameters
        ----------
        name : str
            The column's name.
        """
        return [*(self.ordered or {}).get(name, []), *(self.fixed or {}).get(name, {})]


def usual_direction(name: str) -> Direction | None:
    """Which way a price is expected to move with a column, if its name is that of a deductible or a sum insured.

    Parameters
    ----------
    name : str
        The column's name.

    Examples
    --------
    >>> usual_direction("Sum insured"), usual_direction("franchise"), usual_direction("age")
    ('increasing', 'decreasing', None)
    """
    letters = re.sub(r"[\W_]", "", fold(name))
    return next((each for each, names in USUAL_DIRECTIONS.items() if re.fullmatch(names, letters)), None)


def with_reference(relativities: Mapping[Any, float], values: pd.Series, exposure: FloatArray) -> dict[str, float]:
    """Fixed relativities by label, led by the level that they are against.

    That is one given as 1, or else the level with the most exposure among the others.

    Parameters
    ----------
    relativities : mapping
        By level, as the user gave them.
    values : Series
        The factor's column.
    exposure : array
        That of each row.
    """
    given = {label(level): float(each) for level, each in relativities.items()}
    factor, codes = Factor.learn(str(values.name), values, exposure)
    by_size = [factor.levels[at] for at in np.argsort(-np.bincount(codes, exposure), kind="stable")]
    references = [level for level in given if given[level] == 1] + [level for level in by_size if level not in given]
    return dict.fromkeys(references[:1], 1.0) | given


def varied(model: Model, rows: pd.DataFrame, name: str, values: Sequence[Any]) -> pd.DataFrame:
    """Each row at each value of one column, the values varying fastest.

    Parameters
    ----------
    model : Model
        The model that will price them. Where it derives the column, the sources go, so that the values stand.
    rows : DataFrame
        Some policies.
    name : str
        The column to vary.
    values : sequence
        What to set it to.
    """
    if name in (model.derive or {}):
        read = {each.name for each in model.fitted_schema()}
        read |= {each.name for part in model.parts() for each in part.fitted_schema()}
        if not (behind := [each for each in sources([name], model.derive) if each not in read]):
            raise InputError(f"'{name}' cannot move alone, as it is derived from other factors. Name those instead.")
        rows = rows.drop(columns=behind, errors="ignore")
    repeated = rows.iloc[np.repeat(np.arange(len(rows)), len(values))].reset_index(drop=True)
    return repeated.assign(**{name: np.tile(np.asarray(values), len(rows))})


def edges_in(book: RateBook | None, name: str) -> list[float]:
    """The values of a column at which some table of a rate book starts a band.

    Parameters
    ----------
    book : RateBook
        With `None`, there are none.
    name : str
        The column's name.
    """
    keys = (key for part in (book.parts if book else ()) for table in part.tables for key in table.keys)
    return sorted({edge for key in keys if Expression(key.expression).column == name for edge in key.edges or []})
