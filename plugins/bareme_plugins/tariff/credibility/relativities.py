"""One table of a credibility tariff, as it is saved, priced by and shown."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bareme.contract import (
    MISSING,
    Band,
    Bars,
    Figure,
    FloatArray,
    IntArray,
    Layer,
    Line,
    Points,
    Rule,
    label,
    look_up,
    saved_as,
    tally,
)
from bareme.rating import Key, RateTable
from bareme.stats.bands import band_names
from bareme_plugins.numerics.glm.families import CONFIDENCE
from bareme_plugins.numerics.glm.terms import Variable
from bareme_plugins.numerics.levels import MOST_DRAWN
from bareme_plugins.tariff.credibility.axes import joint_codes
from bareme_plugins.tariff.rating import key_of

COLUMNS = ["factor", "level", "relativity", "low", "high", "credibility", "observed", "exposure", "base"]
INTERVAL = f"{CONFIDENCE:.0%} interval"


@saved_as("Relativities")
@dataclass(frozen=True, eq=False)
class Relativities:
    """Each array has a value for each cell, the last variable varying fastest."""

    variables: list[Variable]
    logs: FloatArray
    errors: FloatArray
    """The standard error of each log, against the base level."""
    credibility: FloatArray
    exposure: FloatArray
    actual_expected: FloatArray
    knots: list[float] | None = None
    """Where it is set, each cell stands at a knot, and the logs are interpolated in log(x + shift)."""
    shift: float = 0.0

    @property
    def name(self) -> str:
        return ":".join(each.name for each in self.variables)

    def codes(self, rows: pd.DataFrame, columns: Mapping[str, Any] | None = None) -> IntArray:
        """The cell of each row."""
        return joint_codes([each.encode(rows, columns) for each in self.variables], self._shape)

    def predictor(self, rows: pd.DataFrame, columns: Mapping[str, Any] | None = None) -> FloatArray:
        """The log of each row's relativity."""
        if self.knots is None:
            return look_up(self.logs, self.codes(rows, columns))
        numbers = np.asarray((rows if columns is None else columns)[self.name], dtype=float)
        scaled = np.log(np.maximum(numbers, self.knots[0]) + self.shift)
        return np.where(np.isnan(numbers), self.logs[-1], np.interp(scaled, self._scaled, self._at_knots))

    def with_experience(self, codes: IntArray, observed: FloatArray, expected: FloatArray) -> Relativities:
        """The table with the actual over expected of each cell, from those of the rows."""
        actual, due = (tally(codes, each, len(self.logs)) for each in (observed, expected))
        return replace(self, actual_expected=np.divide(actual, due, out=actual * np.nan, where=due > 0))

    def rate_table(self) -> RateTable:
        if self.knots is None:
            keys = [key_of(each) for each in self.variables]
            return RateTable(self.name, keys, np.exp(self.logs).reshape(self._shape))
        expression = self.variables[0].expression
        missing = len(self.logs) - len(self.knots)
        key = Key(expression, [*band_names(self.knots), *[MISSING] * missing], edges=self.knots)
        known = f"fill({expression}, {self.knots[0]!r})" if missing else expression
        number = f"log(max({known}, {self.knots[0]!r}){f' + {self.shift!r}' if self.shift else ''})"
        slopes = np.pad(np.diff(self._at_knots) / np.diff(self._scaled), (1, 1 + missing))
        origins = np.pad(self._scaled, (1, missing), mode="edge")
        return RateTable(self.name, [key], np.exp(np.append(self.logs[0], self.logs)), number, slopes, origins)

    def frame(self) -> pd.DataFrame:
        """A line for each cell. `observed` is the relativity that its own claims would give, the others being right."""
        levels = [":".join(cell) for cell in itertools.product(*(each.levels or [] for each in self.variables))]
        if self.knots is not None:
            levels[: len(self.knots)] = [f"at {label(knot)}" for knot in self.knots]
        margin = special.ndtri((1 + CONFIDENCE) / 2) * self.errors
        relativity, low, high = (np.exp(self.logs + side * margin) for side in (0, -1, 1))
        observed = relativity * self.actual_expected
        base = (np.arange(len(levels)) == self.variables[0].base) & (len(self.variables) == 1)
        columns = (self.name, levels, relativity, low, high, self.credibility, observed, self.exposure, base)
        return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))

    def figure(self, volume: str) -> Figure:
        """The relativities with their intervals, beside what was observed and the volume behind it."""
        if len(self.variables) > 1:
            return self._two_way_figure(volume)
        table = self.frame()
        name = self.name
        if len(table) > MOST_DRAWN and self.variables[0].edges is None:
            name = f"{name} (the {MOST_DRAWN} largest of {len(table):,} levels)"
            table = table.nlargest(MOST_DRAWN, "exposure").sort_values("relativity")
        # The claims of a thin cell can lie so far out as to flatten all the rest.
        observed = table["observed"].where(table["observed"] <= 2 * table["high"].max())
        layers: list[Layer] = [Rule(y=1.0)]
        if self.knots is None:
            layers.append(Points(table["level"], observed, "Observed"))
            layers.append(
                Points(table["level"], table["relativity"], f"Tariff and {INTERVAL}", table["low"], table["high"])
            )
            bars = Bars(table["level"], table["exposure"], volume)
            return Figure(f"Relativity by {name}", self.name, "Relativity", layers, bars)
        table = table[: len(self.knots)]
        x = np.array(self.knots) + self.shift
        layers.append(Points(x, observed[: len(x)].where(observed > 0), "Observed"))
        layers += [Band(x, table["low"], table["high"], INTERVAL), Line(x, table["relativity"], "Tariff")]
        along = f"{name} + {label(self.shift)}" if self.shift else name
        return Figure(
            f"Relativity by {name}", along, "Relativity", layers, Bars(x, table["exposure"], volume), log="xy"
        )

    def _two_way_figure(self, volume: str) -> Figure:
        """Along the factor that has the most levels, with a line for each cell of the others."""
        longest = int(np.argmax(self._shape))
        along = self.variables[longest]
        values, exposure = (
            np.moveaxis(each.reshape(self._shape), longest, 0).reshape(self._shape[longest], -1)
            for each in (np.exp(self.logs), self.exposure)
        )
        others = (
            [f"{each.name} {level}" for level in each.levels or []] for each in self.variables if each is not along
        )
        lines = [
            Line(along.levels, values[:, at], ", ".join(cell), "marked")
            for at, cell in enumerate(itertools.product(*others))
        ]
        bars = Bars(along.levels, exposure.sum(axis=1), volume)
        return Figure(f"Relativity by {self.name}", along.name, "Relativity, on top of each factor's", lines, bars)

    @property
    def _shape(self) -> list[int]:
        return [len(each.levels or []) for each in self.variables]

    @cached_property
    def _scaled(self) -> FloatArray:
        return np.log(np.array(self.knots) + self.shift)

    @property
    def _at_knots(self) -> FloatArray:
        return self.logs[: len(self._scaled)]
