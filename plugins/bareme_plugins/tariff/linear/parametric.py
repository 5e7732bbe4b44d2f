"""A regression with no curves, whose covariance gives an interval for any class of risk."""

import math
from typing import Any

import numpy as np
import pandas as pd

from bareme.contract import FloatArray, InputError
from bareme.formula import Arrays
from bareme.rating import RateTable
from bareme_plugins.numerics.glm.terms import Variable
from bareme_plugins.tariff.effects import RATIOS
from bareme_plugins.tariff.linear.regression import Regression
from bareme_plugins.tariff.rating import key_of

MOST_CLASSES = 200_000
MOST_TABULATED = 10_000
"""A workbook has 16,384 columns, and a query a line for each class."""


class Parametric(Regression):
    def interval(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Each row's `estimate`, with the `low` and `high` ends of its 95% interval."""
        rows = self.conformed(rows)
        offset = self._offset(rows)
        predictor, margin = self.effects.interval(self.effects.terms.blocks(rows))
        return self._bounded(predictor + (np.zeros(len(rows)) if offset is None else offset), margin).set_axis(
            rows.index
        )

    def grid(self) -> pd.DataFrame:
        """Every combination of levels, with its `estimate` and interval. A number stands at its column's mean."""
        schema = self.fitted_schema()
        terms = self.effects.terms
        variables = self._variables
        shape = [len(each.levels or "1") for each in variables]
        if (size := math.prod(shape)) > MOST_CLASSES:
            raise InputError(f"The grid would have {size:,} classes. Export the rate book, or use interval(rows).")
        typical = pd.DataFrame({each.name: [each.factor.base if each.factor else each.mean] for each in schema})
        typical = pd.DataFrame({each.name: each.conform(typical) for each in schema}, index=[0])
        encoded = {}
        columns = {}
        for each, codes in zip(variables, np.indices(shape).reshape(len(shape), size), strict=True):
            encoded[each] = codes if each.levels else each.encode(typical)[codes]
            columns[each.name] = np.array(each.levels)[codes] if each.levels else encoded[each]
        predictor, margin = self.effects.interval([term.block(encoded) for term in terms.terms])
        offset = sum(each.evaluate(typical) for each in self._offsets)
        return pd.concat([pd.DataFrame(columns), self._bounded(predictor + offset + np.zeros(size), margin)], axis=1)

    def class_table(self) -> RateTable | None:
        """The annual estimate of each class, whatever the link, if all terms are factors and the classes are few."""
        if self._offsets or self.exposure in self.reads() or not all(each.levels for each in self._variables):
            return None
        keys = [key_of(each) for each in self._variables]
        if math.prod(len(key.classes) for key in keys) > MOST_TABULATED:
            return None
        estimates = self.grid().iloc[:, len(keys)].to_numpy().reshape([len(key.levels) for key in keys])
        return RateTable(":".join(each.name for each in self._variables) or "all", keys, estimates)

    @property
    def _variables(self) -> list[Variable]:
        return list(dict.fromkeys(each for term in self.effects.terms.terms for each in term.variables))

    def _shortcut(self, columns: dict[str, Any], rows: pd.DataFrame) -> FloatArray | None:
        terms = self.effects.terms
        # Rows with no columns are a few lone quotes, whose transforms are worth computing with no frame.
        if (terms.are_plain or rows.columns.empty) and self._link in RATIOS and not (self._offsets or self._at_risk):
            columns = columns if terms.are_plain else terms.computed(Arrays(columns, len(rows)))
            predictor = self.effects.predictor(rows, columns)
            if self._family.link == "log" and not self.shift:
                with np.errstate(over="ignore"):
                    return np.exp(predictor, out=predictor)
            return self._mean(predictor)
        return None

    def _bounded(self, predictor: FloatArray, margin: FloatArray) -> pd.DataFrame:
        low, high = np.sort([self._mean(predictor - margin), self._mean(predictor + margin)], axis=0)
        return pd.DataFrame({"estimate": self._mean(predictor), "low": low, "high": high})
