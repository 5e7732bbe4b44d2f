"""A number cut into classes that include their lower edge."""

import functools
import itertools
from typing import Any

import numpy as np
import pandas as pd

from bareme.contract.inputs import MISSING, label
from bareme.contract.types import IntArray


def bands(values: Any, edges: Any) -> pd.Categorical:
    """Classes that start at each edge: `bands(age, [25, 60])` gives `<25`, `[25,60)` and `>=60`."""
    edges = np.asarray(edges, dtype=float)
    if edges.ndim != 1 or not len(edges) or not (np.diff(edges) > 0).all():
        raise ValueError("the edges must be a rising list of numbers")
    return pd.Categorical.from_codes(band_codes(values, edges), dtype=_band_type(tuple(edges)), validate=False)


def band_names(edges: Any) -> list[str]:
    names = [label(edge) for edge in edges]
    if not names:
        return ["all"]
    return [f"<{names[0]}", *(f"[{low},{high})" for low, high in itertools.pairwise(names)), f">={names[-1]}"]


def band_codes(values: Any, edges: Any) -> IntArray:
    """How many edges each value reaches. A gap comes after the last band."""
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
