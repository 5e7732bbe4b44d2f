"""A number cut into classes that include their lower edge."""

import functools
import itertools
from typing import Any

import numpy as np
import pandas as pd

from bareme.frames.columns import MISSING, as_numbers, is_number, label
from bareme.frames.levels import Factor
from bareme.frames.types import FloatArray, IntArray

MOST_VALUES = 12


def bands(values: Any, edges: Any) -> pd.Categorical:
    """Cut a number into bands that include their lower edge.

    Parameters
    ----------
    values : array
        Numbers.
    edges : array
        The value that starts each band but the first, rising.

    Examples
    --------
    >>> bands(np.array([18, 25, 70]), [25, 60]).tolist()
    ['<25', '[25,60)', '>=60']
    """
    edges = np.asarray(edges, dtype=float)
    if edges.ndim != 1 or not len(edges) or not (np.diff(edges) > 0).all():
        raise ValueError("the edges must be a rising list of numbers")
    return pd.Categorical.from_codes(band_codes(values, edges), dtype=_band_type(tuple(edges)), validate=False)


def band_names(edges: Any) -> list[str]:
    """The label of each band.

    Parameters
    ----------
    edges : array
        The value that starts each band but the first, rising.
    """
    names = [label(edge) for edge in edges]
    if not names:
        return ["all"]
    return [f"<{names[0]}", *(f"[{low},{high})" for low, high in itertools.pairwise(names)), f">={names[-1]}"]


def band_codes(values: Any, edges: Any) -> IntArray:
    """How many edges each value reaches. A missing value comes after the last band.

    Parameters
    ----------
    values : array
        Numbers.
    edges : array
        The value that starts each band but the first, rising.
    """
    gaps = np.isnan(values)
    if np.size(values) < 2_000 or len(edges) > 60:
        return np.where(gaps, len(edges) + 1, np.searchsorted(edges, values, side="right"))
    # On a long column, a vectorised comparison for each edge beats a binary search for each row.
    codes = gaps.view(np.int8) * np.int8(len(edges) + 1)
    for edge in edges:
        codes += (values >= edge).view(np.int8)
    return codes


@functools.lru_cache(maxsize=256)
def _band_type(edges: tuple[float, ...]) -> pd.CategoricalDtype:
    return pd.CategoricalDtype([*band_names(edges), MISSING])


def display_edges(values: pd.Series, classes: int = 10, most_values: int = MOST_VALUES) -> list[float]:
    """Where to cut a column for a table: nowhere, unless it is a number with over `most_values` values.

    Parameters
    ----------
    values : Series
        The column.
    classes : int, optional
        The most bands.
    most_values : int, optional
        Up to so many distinct values are shown as they are.
    """
    if not is_number(values) or all(some.nunique() <= most_values for some in (values.iloc[:1_000], values)):
        return []
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    numbers = numbers[np.isfinite(numbers)]
    edges = equal_frequency_edges(numbers, classes)
    short = np.array([float(f"{each:.4g}") if each % 1 else each for each in edges])
    return (short if (np.diff(short, prepend=numbers.min()) > 0).all() else edges).tolist()


def display_levels(values: pd.Series, edges: list[float] | None = None) -> pd.Categorical:
    """A column as the levels of a table: its own values, or its bands between `edges`, by default its deciles.

    Parameters
    ----------
    values : Series
        The column.
    edges : list, optional
        The value that starts each band but the first, rising.
    """
    name = str(values.name)
    edges = display_edges(values) if edges is None else edges
    factor, codes = Factor.learn(name, bands(as_numbers(values.to_frame(name), name), edges) if edges else values)
    return factor.categorical(codes)


def equal_frequency_edges(values: FloatArray, classes: int, weights: FloatArray | None = None) -> FloatArray:
    """Cut a number into classes of about equal weight.

    Parameters
    ----------
    values : array
        Finite numbers.
    classes : int
        The most classes. Ties stay together, so there may be fewer.
    weights : array, optional
        By default each value counts once.

    Returns
    -------
    array
        The value that starts each class but the first, as `bands` takes them.

    Examples
    --------
    >>> equal_frequency_edges(np.arange(100.0), 4).tolist()
    [25.0, 50.0, 75.0]
    """
    codes, points = pd.factorize(values, sort=True)
    masses = np.bincount(codes, weights)
    points = points[masses > 0]
    below = masses[masses > 0].cumsum()[:-1] / masses.sum()
    nearest = [np.abs(below - share).argmin() for share in np.arange(1, classes) / classes if len(below)]
    return np.unique(points[1:][np.array(nearest, dtype=int)])


def quantile_edges(values: FloatArray, shares: FloatArray, weights: FloatArray | None = None) -> FloatArray:
    """The distinct values that stand at some cumulative shares: where a model may look for its cuts.

    Parameters
    ----------
    values : array
        Finite numbers.
    shares : array
        From 0 to 1.
    weights : array, optional
        How many rows each value stands for: 1 or more.
    """
    if weights is None:
        return np.unique(np.quantile(values, shares, method="lower"))
    order = np.argsort(values)
    reached = weights[order].cumsum()
    return np.unique(values[order][np.searchsorted(reached, np.floor((reached[-1] - 1) * shares), "right")])


def shortest_between(below: float, top: float) -> float:
    """The number with the fewest digits that is above one value, and no more than another.

    Parameters
    ----------
    below : float
        The last value of a band.
    top : float
        The first value of the next.

    Examples
    --------
    >>> shortest_between(1_870.0, 2_140.0)
    2000.0
    """
    rounded = (round(float(np.floor(top * 10.0**digits) / 10.0**digits), digits) for digits in range(-9, 16))
    return next((each for each in rounded if below < each <= top), float(top))
