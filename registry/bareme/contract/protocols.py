"""What capital, the premium and the rate book need from a tail, a reserve or a zoning, beyond its predictions.

A model follows a protocol by having its methods: it inherits nothing. Each reader below also takes the keys of
`summary()` and `tables()` that stood for these methods in format 1, so that plugins written then keep working.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from bareme.contract.options import options_of
from bareme.frames.errors import InputError
from bareme.frames.types import FloatArray, IntArray

if TYPE_CHECKING:
    from bareme.contract.model import Model


@dataclass(frozen=True)
class ParetoFit:
    """A generalised Pareto tail over `threshold`, fitted to so many `exceedances`. What is not known is NaN."""

    threshold: float
    exceedances: float = math.nan
    shape: float = math.nan
    scale: float = math.nan
    shape_se: float = math.nan
    scale_se: float = math.nan
    shape_scale_covariance: float = math.nan


@runtime_checkable
class ParetoTail(Protocol):
    """A model in the `tail` role whose parameters have errors, which the SCR then simulates."""

    def pareto_fit(self) -> ParetoFit:
        """The tail's parameters, with their standard errors."""


def pareto_fit_of(tail: Model) -> ParetoFit | None:
    """The parameters of a tail model, or `None` where it has no threshold.

    Parameters
    ----------
    tail : Model
        A fitted model in the `tail` role.
    """
    if isinstance(tail, ParetoTail):
        return tail.pareto_fit()
    summary = tail.summary()
    known = {name: summary[name] for name in options_of(ParetoFit) if name in summary}
    numbers = {name: float(value) for name, value in known.items() if not isinstance(value, str)}
    return ParetoFit(**numbers) if "threshold" in numbers else None


@dataclass(frozen=True, eq=False)
class RunOff:
    """How a reserve will be paid."""

    reserve: float
    """What remains to be paid, undiscounted."""
    cash_flows: pd.DataFrame
    """The `payment` on each `origin` in each future `year`, counted from 1."""
    pattern: FloatArray | None = None
    """The share of a new year's claims that is paid in that year and in each of the next."""
    one_year_se: float | None = None
    """The standard error of the claims development result over the next twelve months."""


@runtime_checkable
class Reserving(Protocol):
    """A model in the `reserve` role."""

    def run_off(self) -> RunOff:
        """The reserve and its future payments."""


@runtime_checkable
class SimulatedReserving(Protocol):
    """A reserve that draws its own one-year losses. Any other's are lognormal, at its `one_year_se`."""

    def one_year_losses(self, values: FloatArray, draws: int, random: np.random.Generator) -> FloatArray:
        """Draw next year's payments plus the closing reserve, less the opening reserve.

        Parameters
        ----------
        values : array
            What 1 paid in each future year is worth today.
        draws : int
            How many years to draw.
        random : Generator
            The only source of randomness.
        """


def run_off_of(reserve: Model) -> RunOff:
    """The future payments of a reserve model.

    Parameters
    ----------
    reserve : Model
        A fitted model in the `reserve` role.
    """
    if isinstance(reserve, Reserving):
        return reserve.run_off()
    summary = reserve.summary()
    tables = reserve.tables()
    if "cash_flows" not in tables:
        raise InputError(f"The reserve model {reserve.name} must have run_off(), or the table 'cash_flows'.")
    return RunOff(
        float(summary.get("reserve", tables["cash_flows"]["payment"].sum())),
        tables["cash_flows"],
        tables["pattern"]["share"].to_numpy() if "pattern" in tables else None,
        float(summary["one_year_se"]) if "one_year_se" in summary else None,
    )


@runtime_checkable
class LeavesOut(Protocol):
    """A zoning that offers other zones to learn from, since those made from a book's own claims flatter themselves."""

    def training_zones(self, rows: pd.DataFrame) -> IntArray:
        """Each policy's zone, had its own claims not been seen."""
