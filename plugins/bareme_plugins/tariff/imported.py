"""A rate book that was edited, or typed, as a model."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from bareme.contract import (
    MISSING,
    Book,
    Estimate,
    Expression,
    FloatArray,
    Input,
    InputError,
    Model,
    Sample,
    Summary,
    Tables,
)
from bareme.rating import IMPORTED, PURE, Key, RateBook, RateLine, book_of, lines_from_json
from bareme_plugins.tariff.commercial.steps import EXPIRING


class ImportedRateBook(Model):
    """A rate book that `bareme import` has read. Fitting it changes none of its figures."""

    name = IMPORTED
    roles = ("premium", "frequency", "severity", "commercial", "regression")

    zoned: bool = False
    """Its zones are those of its own tables."""
    lines: str = ""
    """The rate book's lines, as JSON."""
    file: str = ""
    """The name of the file that they were read from."""
    changes: list[dict[str, Any]] | None = None
    """The cells that differed from the champion's when it was read."""

    @cached_property
    def _lines(self) -> list[RateLine]:
        if not self.lines:
            raise InputError("A rate book is read from its file: bareme import rates.xlsx --name motor.")
        return lines_from_json(self.lines)

    @cached_property
    def _book(self) -> RateBook:
        return book_of(self._lines, self)

    def _keys(self) -> list[Key]:
        return [key for part in self._book.parts for table in part.tables for key in table.keys]

    def _expiring(self) -> list[str]:
        text = self._book.charges and self._book.charges.steps.get(EXPIRING)
        return Expression(text).columns if text else []

    def sample(self, book: pd.DataFrame | Book) -> Sample:
        known = self.derive or (book.columns.derive if isinstance(book, Book) else None) or {}
        self.derive = known | {each.table: each.number for each in self._lines if each.kind == "derived"} or None
        return super().sample(book)

    def reads(self) -> list[str]:
        return [name for name in self._book.columns if name not in self._expiring()]

    def codes(self) -> list[str]:
        return [self.area] if self.area else []

    def learn(self, sample: Sample) -> None:
        """Only the types of the columns come from the rows. The tables say which values have a price."""
        outputs = list(self._book.charges.outputs if self._book.charges else ())
        if (self.role == "commercial") != (tuple(outputs[:2]) == ("commercial_premium", "premium_with_tax")):
            raise InputError("A commercial rate book has the steps to the premium with tax, and no other role's does.")
        if not self.doubts():
            self.price_level = None  # Its level is its author's, whatever period the rows were brought to.
        self.schema = [self._widened(each) for each in self.fitted_schema()]
        self.schema += [Input(name, "number", gaps=True, optional=True) for name in self._expiring()]

    def _widened(self, learnt: Input) -> Input:
        keys = (key for key in self._keys() if Expression(key.expression).column == learnt.name)
        values = [value for key in keys for value, level in key.classes if level >= 0 and not isinstance(value, tuple)]
        if learnt.factor is not None:
            return replace(learnt, factor=learnt.factor.widened(pd.Series(values, dtype=object)))
        return replace(learnt, gaps=learnt.gaps or None in values or MISSING in values)

    def stages(self, rows: pd.DataFrame) -> dict[str, FloatArray]:
        """The sum of the products, each peril's part of it, and the terms and steps of any charges.

        Parameters
        ----------
        rows : DataFrame
            A frame with the columns that are read.
        """
        return self._book.stages(rows)

    def estimate(self, rows: pd.DataFrame) -> Estimate:
        stages = self.stages(rows)
        if self._book.charges:
            return {name: stages[step] for name, step in self._book.charges.outputs.items()}
        rate = stages.pop(PURE)
        return self.job.complete(self, rate, rows) | stages if stages else rate

    def quote(self, rows: pd.DataFrame) -> FloatArray:
        return self._book.rates(rows)

    def rate_book(self) -> RateBook:
        self.fitted_schema()
        return replace(self._book)

    def summary(self) -> Summary:
        return {"file": self.file, "lines": len(self._lines), "cells_changed": len(self.changes or [])}

    def tables(self) -> Tables:
        return {"changes": pd.DataFrame(self.changes)} if self.changes else {}
