"""From the rows to score to what a model is given, and from its estimate to the frame of predictions."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bareme.formula.deriving import can_derive, derived
from bareme.frames.columns import find_column, overlay
from bareme.frames.errors import InputError, locate
from bareme.frames.types import Estimate

if TYPE_CHECKING:
    from bareme.contract.model import Model


def rows_given(model: Model, conformed: dict[str, Any], rows: pd.DataFrame) -> pd.DataFrame:
    """What `estimate` gets: the columns of `reads` and the exposure or, for a model that has parts, every column."""
    if "_has_parts" not in vars(model):
        vars(model)["_has_parts"] = any(part is not model.zoning for part in model.parts())
    if vars(model)["_has_parts"]:
        return overlay(rows, conformed)
    if model.exposure is not None and (exposure := find_column(rows, model.exposure)):
        conformed.setdefault(model.exposure, rows[exposure].array)
    given = pd.DataFrame(conformed, index=rows.index, copy=False)
    given.attrs = rows.attrs
    return given


def conform(model: Model, rows: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The rows with their derived columns and their zone, and the columns of `reads` in the types of training."""
    schema = model.fitted_schema()
    if model.derive:
        wanted = [*(each.name for each in schema), *filter(None, [model.rated_on])]
        wanted += [model.exposure] if model.exposure and can_derive(rows, model.exposure, model.derive) else []
        rows = derived(rows, model.derive, wanted)
    if model.zoning is not None:
        rows = overlay(rows, {str(model.zone_column): model.zoning.quote(rows)})
    return rows, {each.name: each.conform(rows) for each in schema}


def checked_estimate(estimate: Estimate, rows: pd.DataFrame, model: str) -> Estimate:
    """The estimate, once it is known to have a finite value for each row."""
    if not isinstance(estimate, Mapping):
        estimate = np.asarray(estimate, dtype=float)
    for values in estimate.values() if isinstance(estimate, Mapping) else [estimate]:
        if np.shape(values) != (len(rows),):
            raise TypeError(f"{model}.estimate gave the shape {np.shape(values)} for {len(rows)} rows.")
        if (array := np.asarray(values)).dtype.kind == "f" and not (finite := np.isfinite(array)).all():
            raise InputError(
                f"{model} has no finite prediction for {locate(rows, ~finite)}. Check the values there.",
                rows=rows.index[~finite],
            )
    return estimate


def frame_of(columns: dict[str, Any], rows: pd.DataFrame) -> pd.DataFrame:
    """The columns under the index of the rows. One row of floats is quicker to build as a single block."""
    floats = all(type(each) is np.ndarray and each.dtype == float for each in columns.values())
    if len(rows) == 1 and columns and floats:
        return pd.DataFrame(np.array([*columns.values()]).T, rows.index, _heading(*columns).view(), copy=False)
    return pd.DataFrame(columns, index=rows.index, copy=False)


@lru_cache(maxsize=64)
def blank_rows(size: int) -> pd.DataFrame:
    """Rows with no column, to be read and never changed."""
    return pd.DataFrame(index=pd.RangeIndex(size))


@cache
def _heading(*names: str) -> pd.Index:
    """Making it anew would take a tenth of one quote's time."""
    return pd.Index(names)
