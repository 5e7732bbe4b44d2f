"""From values to positions along an axis, and to colours."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, dates, ticker

from bareme.contract import FloatArray
from bareme.contract.figures import Values
from bareme.contract.inputs import label

PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#882255", "#999933", "#222222")
"""From the colour-blind-safe sets of Okabe and Ito, and of Tol."""
NO_VALUE = (0.86, 0.86, 0.86, 1.0)
SHADES = 64
MOST_CLASSES = 20


def kind_of(values: Values) -> str:
    """`number`, `date` or `text`."""
    found = pd.api.types.infer_dtype(values if np.ndim(values) == 1 else np.ravel(values))
    if found in ("date", "datetime", "datetime64"):
        return "date"
    return "number" if found.endswith(("floating", "integer", "float", "decimal", "empty")) else "text"


def floats(values: Values) -> FloatArray:
    array = np.atleast_1d(np.asarray(values))
    return (np.where(pd.isna(array), np.nan, array) if array.dtype == object else array).astype(float)


def spell(ticks: Sequence[float] | FloatArray, *, years: bool = False) -> list[str]:
    """Numbers with thousands separators, and the fewest decimals that show them all."""
    values = np.asarray(ticks, dtype=float)
    largest = np.abs(values).max(initial=0)
    if largest >= 1e13 or 0 < largest < 1e-6:
        return [f"{value:.3g}".replace("-", "−") for value in values]
    step = np.abs(np.diff(values)).min(initial=largest) or 1
    decimals = next((each for each in range(12) if np.abs(values.round(each) - values).max(initial=0) < step / 1e3), 12)
    return [f"{value:z{'' if years else ','}.{decimals}f}".replace("-", "−") for value in values]


class Scale:
    """An axis of numbers, dates or categories. Positions are logs on a log axis, and ranks among categories."""

    def __init__(self, columns: Sequence[Values], *, log: bool = False) -> None:
        kinds = [kind_of(each) for each in columns]
        texts = [each for each, kind in zip(columns, kinds, strict=True) if kind == "text"]
        levels = dict.fromkeys(label(value) for each in texts for value in _flat(each))
        self.levels = {level: rank for rank, level in enumerate(levels)}
        self.dated = "date" in kinds and not self.levels
        self.log = log and not self.levels and not self.dated
        positions = np.concatenate([[], *(self.place(each).ravel() for each in columns)])
        positions = positions[np.isfinite(positions)]
        self.whole = bool(len(positions)) and not (positions % 1).any()
        self.low: float = positions.min() if len(positions) else 0.0
        self.high: float = positions.max() if len(positions) else 1.0
        self.years = self.whole and 1900 <= self.low <= self.high <= 2100

    def place(self, values: Values) -> FloatArray:
        """The position of each value, or NaN where it has none."""
        kind = kind_of(values)
        if self.levels and kind != "number":
            return np.array([self.levels.get(label(value), np.nan) for value in _flat(values)], dtype=float)
        if kind == "date":
            return dates.date2num(pd.DatetimeIndex(_flat(values)).tz_localize(None).to_numpy())
        numbers = floats(values)
        if self.log:
            numbers = np.log10(np.where(numbers > 0, numbers, np.nan))
        return np.where(np.isfinite(numbers), numbers, np.nan)

    def include(self, positions: Values) -> None:
        self.low = np.fmin.reduce(np.ravel(positions), initial=self.low)
        self.high = np.fmax.reduce(np.ravel(positions), initial=self.high)

    def pad(self, share: float, *, grounded: bool = False) -> None:
        """Leave room around the data. Bars that are `grounded` keep standing on the edge."""
        if self.levels:
            self.include([-0.5, len(self.levels) - 0.5])
            return
        size = max(abs(self.low), abs(self.high))
        room = (self.high - self.low) * share
        if self.high - self.low <= 1e-9 * size:
            room = 1 if self.dated or self.years else 0.1 * size or 1
        self.low, self.high = self.low - room * (not grounded or self.low != 0), self.high + room

    def ticks(self, most: int) -> tuple[FloatArray, list[str]]:
        """Round positions and their labels. Categories all come, for the caller to thin out."""
        if self.levels:
            return np.arange(len(self.levels), dtype=float), list(self.levels)
        if self.dated:
            locator = dates.AutoDateLocator(minticks=3, maxticks=max(most, 8))
            days = self._within(locator.tick_values(dates.num2date(self.low), dates.num2date(self.high)))
            first_days = all(day.day == 1 for day in dates.num2date(days))
            form = "%Y-%m" if first_days else "%Y-%m-%d"
            return days, [day.strftime(form) for day in dates.num2date(days)]
        if self.log and self.high - self.low > 0.9:
            decades = np.arange(np.floor(self.low), self.high + 1)
            for multiples in ([1, 2, 5], [1, 3], [1]):
                if len(positions := self._within((decades[:, None] + np.log10(multiples)).ravel())) <= most:
                    break
            positions = positions[:: -(-len(positions) // most)]
            return positions, [spell([10**each])[0] for each in positions]
        ends = (10**self.low, 10**self.high) if self.log else (self.low, self.high)
        whole = self.whole and not self.log and self.high - self.low > 2 - self.years
        values = np.asarray(ticker.MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole).tick_values(*ends))
        values = values[(values >= ends[0]) & (values <= ends[1])]
        return self.place(values), spell(values, years=self.years)

    def _within(self, positions: Any) -> FloatArray:
        return positions[(positions >= self.low) & (positions <= self.high)]


class Colours:
    """The colour of a layer's `value`: one for each class, or a ramp that diverges where both signs occur."""

    def __init__(self, columns: Sequence[Values]) -> None:
        self.scale = scale = Scale(columns)
        positions = np.concatenate([scale.place(each).ravel() for each in columns])
        distinct = np.unique(positions[np.isfinite(positions)])
        self.classes = distinct if scale.levels or (scale.whole and len(distinct) <= MOST_CLASSES) else None
        self.names = list(scale.levels) or ([] if self.classes is None else spell(distinct, years=scale.years))
        diverging = scale.low < 0 < scale.high and min(-scale.low, scale.high) > 0.1 * (scale.high - scale.low)
        if scale.low == scale.high:
            scale.pad(0)
        if diverging and self.classes is None:
            shares = 0.5 + np.linspace(scale.low, scale.high, SHADES) / (2.2 * max(-scale.low, scale.high))
            shades = colormaps["RdYlBu_r"](shares)
        else:
            shades = colormaps["viridis"](np.linspace(0.04, 0.96, len(self.names) or SHADES))
        self.shades = np.vstack([shades, NO_VALUE])

    def codes(self, values: Values) -> Any:
        """Each value's row in `shades`. A gap has the last."""
        positions = self.scale.place(values)
        if self.classes is not None:
            codes = np.searchsorted(self.classes, positions)
        else:
            codes = ((positions - self.scale.low) / (self.scale.high - self.scale.low) * SHADES).clip(0, SHADES - 1)
        return np.where(np.isnan(positions), len(self.shades) - 1, codes).astype(int)


def _flat(values: Values) -> list[Any]:
    return list(values) if np.ndim(values) == 1 else list(np.ravel(values))
