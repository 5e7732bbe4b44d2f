"""A tariff in force, with each cell moved only as far as the claims warrant."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from bareme.contract import (
    MISSING,
    Bars,
    Book,
    Figure,
    FloatArray,
    Input,
    InputError,
    Layer,
    Line,
    Points,
    Sample,
    Tables,
    as_numbers,
    check_options,
    fitted,
    suggest,
)
from bareme.contract.constraints import varied
from bareme.formula import sources
from bareme_plugins.numerics.glm.outcomes import volume_label
from bareme_plugins.numerics.levels import drawn, figure_key
from bareme_plugins.tariff.credibility.axes import NEW
from bareme_plugins.tariff.credibility.relativities import Relativities
from bareme_plugins.tariff.credibility.shapes import Table
from bareme_plugins.tariff.credibility.tariff import CredibilityTariff

if TYPE_CHECKING:
    from bareme_plugins.tariff.credibility.fitting import Fit

ROWS = 40
"""The policies over which a relativity of the tariff in force is averaged, where it depends on other factors."""
REVIEW = ["factor", "level", "exposure", "current", "observed", "credibility", "proposed", "change"]


class Revision(CredibilityTariff):
    """The tariff in force, given as `start`, times the changes that its claims warrant. Most cells do not move.

    A cell, the cells past a step, or a whole slope moves only if that earns its size, and then by its credibility.
    The base rate follows the total of the claims.
    """

    name = "revision"
    prescribed = ("start", "max_move", "locked")
    most_marked: ClassVar[int] = 1_500

    zoned: bool = False
    """Its zones are those of the tariff in force."""
    interactions: int = 0
    """The most two-way tables of changes."""
    least_step: float = 0.0
    """Neighbouring bands whose changes differ by less than this share are joined."""
    max_move: float | None = None
    """The most that a relativity may rise or fall, such as 0.1."""
    locked: list[str] | None = None
    """Factors whose relativities stay as they are."""

    review: pd.DataFrame = fitted()

    def __post_init__(self) -> None:
        super().__post_init__()
        check_options(self, {"between 0 and 1": {"max_move": self.max_move is None or 0 < self.max_move < 1}})

    def sample(self, book: pd.DataFrame | Book) -> Sample:
        if self.start is None:
            raise InputError("A revision needs the tariff in force: start=model in Python, or revise=... in a study.")
        if not isinstance(self.start, str | dict):
            self.adopt(self.start)
        return super().sample(book)

    def learn(self, sample: Sample) -> None:
        super().learn(sample)
        one_way = [each for each in self.relativities if len(each.variables) == 1]
        reviews = [self._reviewed(each, sample) for each in one_way] or [pd.DataFrame(columns=REVIEW)]
        self.review = pd.concat(reviews, ignore_index=True)
        self.relativities = [each for each in self.relativities if each.logs.any()]
        moved = {variable.name for each in self.relativities for variable in each.variables}
        self.schema = [each for each in self.fitted_schema() if each.name in moved]
        self.statistics |= {"cells": len(self.review), "cells_moved": int((self.review["change"] != 0).sum())}

    def tables(self) -> Tables:
        """`review`: for each cell, its current, observed and proposed relativity, and the credibility of its move."""
        return {"review": self.review.copy()} | super().tables()

    def figures(self) -> dict[str, Figure]:
        figures = {}
        for name, cells in self.review.groupby("factor", sort=False):
            shown = cells[(cells["change"] != 0) | cells.index.isin(drawn(cells, "exposure").index)]
            observed = shown["observed"].where(shown["observed"] <= 3 * shown["proposed"].max())
            layers: list[Layer] = [Points(shown["level"], observed, "Observed")]
            layers += [
                Line(shown["level"], shown[each], each.capitalize(), "marked") for each in ("current", "proposed")
            ]
            bars = Bars(shown["level"], shown["exposure"], volume_label(self))
            figures[figure_key("review", str(name))] = Figure(
                f"Review of {name}", str(name), "Relativity", layers, bars
            )
        return figures

    @property
    def _strength(self) -> float:
        return 0.0

    def _inputs(self, sample: Sample) -> list[Input]:
        """The factors, with those that only the tariff in force reads."""
        assert self.start_model is not None
        own = {each.name: each for each in super()._inputs(sample)}
        theirs = {each.name: each for each in self.start_model.inputs() if each.kind != "code"}
        no_factors = {self.premium, self.exposure, *sources(self.derive or {}, self.derive)}
        inputs = {name: each for name, each in theirs.items() if name not in no_factors} | own
        for name in (name for name in self.locked or [] if name not in inputs):
            raise InputError(f"'{name}' cannot be locked, as it is no factor. {suggest(name, inputs)}")
        return list(inputs.values())

    def _tables(self, sample: Sample) -> list[Table]:
        """A locked factor keeps its table, so that its experience is shown, and is offered nothing."""
        tables = super()._tables(sample)
        return [Table(each.axes, []) if each.axes[0].variable.name in (self.locked or []) else each for each in tables]

    def _finished(self, fit: Fit, tables: list[Table]) -> list[Table]:
        """Every table, so that the cells that do not move are shown too."""
        for table in fit.tables:
            if self.max_move:
                table.effects = table.effects.clip(np.log1p(-self.max_move), np.log1p(self.max_move))
            if table.is_empty:
                table.effects = np.zeros(len(table.effects))
        return list(dict.fromkeys([*tables, *fit.tables]))

    def _reviewed(self, changes: Relativities, sample: Sample) -> pd.DataFrame:
        current = self._current(changes, sample)
        table = changes.frame()
        review = table.assign(
            current=current,
            observed=current * table["observed"],
            proposed=current * table["relativity"],
            change=table["relativity"] - 1,
        )
        return review.loc[review["level"] != NEW, REVIEW]

    def _current(self, changes: Relativities, sample: Sample) -> FloatArray:
        """Each cell's relativity in the tariff in force, against the cell with the most exposure."""
        assert self.start_model is not None
        [variable] = changes.variables
        values: list = variable.levels or []
        if variable.edges is not None:
            numbers = pd.Series(as_numbers(sample.rows, variable.name))
            middles = numbers.groupby(changes.codes(sample.rows)).quantile(0.5, "lower")
            starts = [np.nextafter(variable.edges[0], -np.inf), *variable.edges, np.nan]
            values = [np.nan if level == MISSING else middles.get(at, starts[at]) for at, level in enumerate(values)]
        rows = varied(self.start_model, sample.rows.iloc[:: len(sample.rows) // ROWS + 1], variable.name, values)
        prices = (
            self.start_model.predict(rows, unseen="base").iloc[:, 0].to_numpy().reshape(-1, len(values)).sum(axis=0)
        )
        return prices / prices[changes.exposure.argmax()]
