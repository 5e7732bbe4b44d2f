"""The commercial tariff: the premium champion with expenses, discounts, renewal limits, a minimum and tax."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bareme.contract import (
    Book,
    CommercialTerms,
    Estimate,
    Expression,
    Factor,
    FloatArray,
    Input,
    InputError,
    Model,
    Recipe,
    Sample,
    Summary,
    Tables,
    as_numbers,
    build,
    column,
    find_column,
    fitted,
    label,
    latest_rows,
    locate,
    options_of,
    suggest,
    tolerating_unseen,
)
from bareme.rating import Charges, RateBook
from bareme_plugins.tariff.commercial.steps import EXPIRING, KEPT, OTHERS, TERMS, UNLIMITED, charges_of

NOTHING = 1e-9
FACTORS = (0.1, 10.0)
"""Between which the factor that restores the total is sought."""


class Commercial(CommercialTerms, Model):
    """The price charged: a pure premium with expenses, profit, discounts, renewal limits, a minimum and tax.

    Examples
    --------
    >>> book = pd.DataFrame({"cost": [0.0, 600.0]})
    >>> pure = bareme.create("glm", role="premium", factors=[], amount="cost").fit(book)
    >>> terms = {"handling": 0.08, "fixed": 40, "commission": 0.15, "variable": 0.03, "profit": 0.04, "tax": 0.18}
    >>> bareme.create("commercial", pure=pure, **terms).fit(book).predict(book).iloc[0, :2].tolist()
    [466.67, 550.67]
    """

    name = "commercial"
    roles = ("commercial",)
    prescribed = tuple(options_of(CommercialTerms))

    pure: Recipe | Model | None = None
    """The pure premium, fitted or to fit. By default the champion."""
    capital_needed: float | dict[str, dict[Any, float]] | None = None
    """The SCR for each unit of pure premium, on which `capital` is paid. A study takes it from the book's SCR."""
    capital_run: str | None = None
    """The run of that SCR."""

    pure_model: Model = fitted()
    keys: dict[str, Factor] = fitted(dict)
    restoring_factor: float = fitted(lambda: 1.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_terms()
        if isinstance(self.pure, Model):
            self.adopt(self.pure)

    def _stated(self) -> list[Any]:
        given = [getattr(self, name) for name in TERMS] + list((self.discounts or {}).values())
        return [*given, self.capital_needed]

    def _keys(self) -> list[str]:
        return [name for each in self._stated() if isinstance(each, dict) for name in each]

    def reads(self) -> list[str]:
        read = [name for each in self._stated() if isinstance(each, str) for name in Expression(each).columns]
        return [name for name in dict.fromkeys([*self._keys(), *read]) if name != self.expiring]

    def learn(self, sample: Sample) -> None:
        book = sample.book
        if (given := self.pure or book.champion("premium")) is None:
            raise InputError("A commercial tariff is built on the premium champion, and there is none yet.")
        pure = given if isinstance(given, Model) else build(given, role="premium")
        if pure.role != "premium":
            raise InputError(f"A commercial tariff is built on a model in the role 'premium', not '{pure.role}'.")
        self.pure_model = pure if pure.schema is not None else build(pure.recipe()).fit(book)
        self.price_level = self.pure_model.price_level
        if self.capital and self.capital_needed is None:
            raise InputError("commercial.capital is a rate on the book's SCR, and there is none. Run the whole study.")
        self.keys = {name: self._levels_of(name, book) for name in dict.fromkeys(self._keys())}
        self.schema = [
            replace(each, factor=self.keys.get(each.name, each.factor)) if each.factor else each
            for each in self.fitted_schema()
        ]
        if self.expiring:
            self.schema.append(self._expiring_input(self.expiring, book))
        latest = book.take(latest_rows(book))
        with tolerating_unseen(len(latest.policies)):
            stages = self.stages(latest.policies)
        if self.restore:
            self.restoring_factor = _restoring_factor(stages, latest.values("weights"))
            del self._charges

    def _levels_of(self, name: str, book: Book) -> Factor:
        """The levels of a column that terms are looked up by: the book's, and any other that a term names."""
        factor, _ = Factor.learn(name, column(book.policies, name), book.values("exposure"))
        stated = [label(level) for each in self._stated() if isinstance(each, dict) for level in each.get(name, {})]
        new = [level for level in dict.fromkeys(stated) if level not in (*factor.levels, OTHERS)]
        for level in new:
            self.warn(f"The terms name '{level}', which no row has in '{name}'. {suggest(level, factor.levels)}")
        return replace(factor, levels=[*factor.levels, *new])

    def _expiring_input(self, name: str, book: Book) -> Input:
        if not find_column(book.policies, name):
            if self.restore:
                raise InputError(f"commercial.restore needs the book's expiring premiums, and it has no '{name}'.")
            self.warn(f"The book has no column '{name}', so only quotes that have one meet the renewal limits.")
            return Input(name, "number", gaps=True, optional=True)
        mean = float(np.nan_to_num(as_numbers(book.policies, name)).mean())
        return Input(name, "number", mean=mean, gaps=True, optional=True)

    @cached_property
    def _charges(self) -> Charges:
        terms = {name: each for name, each in self.named_terms().items() if name in TERMS}
        terms["rounding"] = self.rounding or 0.01
        if terms.pop("restore", False):
            terms["restore"] = self.restoring_factor
        if rate := terms.pop("capital", 0):
            needed = self.capital_needed or 0.0
            terms["capital"] = (
                {name: {level: rate * each for level, each in levels.items()} for name, levels in needed.items()}
                if isinstance(needed, dict)
                else rate * needed
            )
        return charges_of(self, terms, self.discounts or {}, self.expiring, self.keys)

    def stages(self, rows: pd.DataFrame) -> dict[str, FloatArray]:
        """The pure premium, each term and each step, down to the premium with tax.

        Parameters
        ----------
        rows : DataFrame
            A frame with the columns that are read.
        """
        stages = RateBook(charges=self._charges).stages(rows, pure=self.pure_model.quote(rows))
        if (faulty := ~(stages[KEPT] > NOTHING)).any():
            raise InputError(
                f"commercial.commission, .variable and .profit add up to 1 or more, or have no value, on "
                f"{locate(rows, faulty)}. That leaves nothing for the claims.",
                rows=rows.index[faulty],
            )
        if (faulty := ~(stages[UNLIMITED] >= 0)).any():
            raise InputError(
                f"The commercial terms give a negative premium, or none, on {locate(rows, faulty)}. Check the "
                "discounts, and the columns that they read.",
                rows=rows.index[faulty],
            )
        return stages

    def estimate(self, rows: pd.DataFrame) -> Estimate:
        stages = self.stages(rows)
        return {name: stages[step] for name, step in self._charges.outputs.items()}

    def rate_book(self) -> RateBook | None:
        self.fitted_schema()
        book = self.pure_model.rate_book()
        return None if book is None or book.charges else replace(book, charges=self._charges)

    def summary(self) -> Summary:
        summary: Summary = {"pure_premium": self.pure_model.version or self.pure_model.name}
        summary |= {"restoring_factor": self.restoring_factor} if self.restore else {}
        return summary | ({"capital_run": self.capital_run} if self.capital_run else {})

    def tables(self) -> Tables:
        terms = []
        for part in self._charges.terms:
            for table in part.tables:
                cells = zip(table.keys[0].levels, table.relativities, strict=True)
                terms += [(part.name, f"{table.name} is {level}", figure) for level, figure in cells]
            terms += [] if part.tables else [(part.name, "", part.base_rate)]
        return {
            "terms": pd.DataFrame(terms, columns=["term", "where", "figure"]),
            "steps": pd.DataFrame(self._charges.steps.items(), columns=["step", "formula"]),
        }


def _restoring_factor(stages: dict[str, FloatArray], weights: FloatArray) -> float:
    """The factor on the unlimited premiums at which, once limited, they add up to what they did."""
    from scipy.optimize import brentq

    unlimited = stages[UNLIMITED]
    expiring = stages[EXPIRING]
    renewed = expiring > 0
    lowest = np.where(renewed, expiring * (1 - stages.get(TERMS["max_decrease"], 1)), 0)
    highest = np.full(len(expiring), np.inf)
    if TERMS["max_increase"] in stages:
        highest = np.where(renewed, expiring * (1 + stages[TERMS["max_increase"]]), np.inf)

    def surplus(factor: float) -> float:
        return float(weights @ (np.clip(factor * unlimited, lowest, highest) - unlimited))

    if abs(surplus(1)) <= NOTHING * (weights @ unlimited):
        return 1.0
    if surplus(FACTORS[0]) * surplus(FACTORS[1]) > 0:
        change = weights[renewed] @ unlimited[renewed] / (weights[renewed] @ expiring[renewed]) - 1
        raise InputError(
            f"No factor restores the total: the tariff asks renewals for {change:+.1%}, which the limits do not allow. "
            "Widen them, or leave out commercial.restore."
        )
    return float(brentq(surplus, *FACTORS, xtol=1e-12))
