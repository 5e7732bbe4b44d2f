"""The steps that a rate book carries from its pure premium to the price charged."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bareme.formula import Expression
from bareme.formula.expression import Arrays
from bareme.frames.columns import overlay
from bareme.frames.types import FloatArray

if TYPE_CHECKING:
    from bareme.contract.model import Model
    from bareme.rating.ratebook import Part

PURE = "pure premium"
"""What a step calls the sum of the rate book's products."""


@dataclass(frozen=True, eq=False)
class Charges:
    """What a rate book does to its pure premium. Python, the workbook and the query compute the same expressions."""

    terms: tuple[Part, ...]
    """Figures that are looked up as any part is, and that the steps call by name."""
    steps: dict[str, str]
    """In order, each step's expression: of `PURE`, the terms, the steps before it and the rows' columns."""
    outputs: dict[str, str]
    """The step behind each column of a prediction."""
    model: Model
    """Whose inputs say how the steps' columns are read."""

    @cached_property
    def columns(self) -> list[str]:
        """The columns of the rows that the steps read."""
        own = {PURE, *self.steps, *(each.name for each in self.terms)}
        return list(dict.fromkeys(name for each in self._parsed.values() for name in each.columns if name not in own))

    def stages(self, known: Mapping[str, FloatArray], rows: pd.DataFrame | Arrays) -> dict[str, FloatArray]:
        """The pure premium and the terms, followed by the value of each step.

        Parameters
        ----------
        known : mapping
            `PURE` and each term, for each row.
        rows : DataFrame
            The rows, as the model has conformed them.
        """
        values = dict(known)
        for name, expression in self._parsed.items():
            read = {each: values[each] for each in expression.columns if each in values}
            others = [each for each in expression.columns if each not in values]
            given = Arrays(rows.columns | read, len(rows)) if isinstance(rows, Arrays) else overlay(rows[others], read)
            values[name] = np.asarray(expression.evaluate(given), dtype=float)
        return values

    @cached_property
    def _parsed(self) -> dict[str, Expression]:
        return {name: Expression(text) for name, text in self.steps.items()}
