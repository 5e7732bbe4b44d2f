"""What the benchmark and the unisex tariffs share: a base model, fitted with or without the protected column."""

import copy
import hashlib
import json
from dataclasses import replace
from typing import Any, ClassVar

import pandas as pd

from bareme.contract import (
    MISSING,
    Book,
    Factor,
    Figure,
    FloatArray,
    InputError,
    Model,
    Recipe,
    Sample,
    Summary,
    Tables,
    build,
    fitted,
    fold,
)
from bareme.formula import Expression, Formula, quote, sources
from bareme.rating import RateBook
from bareme_plugins.unisex.protected import protected_groups
from bareme_plugins.unisex.rating import adopted

REMEMBERED = 16
_fits: dict[bytes, Model] = {}
"""Five tariffs of a study rest on one base model for each fold, so the last few fits are kept, by their content."""


class DerivedPremium(Model):
    """A premium that is made from another."""

    roles: ClassVar[tuple[str, ...]] = ("premium",)
    needs: ClassVar[tuple[str, ...]] = ("protected",)

    base_model: Recipe | Model = "class_tariff"
    """Any premium model, such as xgboost. Unless fitted already, it gets the protected column as one more factor."""
    formula: str | None = None
    """The base model's terms, in place of the factors."""

    groups: Factor = fitted()
    tariff: Model = fitted()

    def rating_factors(self) -> list[str]:
        """The columns that the base model reads, other than the protected one."""
        if fitted_base := self._fitted_base():
            names = [each.name for each in fitted_base.inputs() if each.kind != "code"]
        elif formula := self._formula():
            names = formula.columns
        else:
            names = self._recipe().get("factors") or self.factors or []
        return [name for name in names if fold(name) != fold(self.protected or "")]

    def learn_base(self, sample: Sample, *, gendered: bool) -> None:
        self.groups = protected_groups(sample.rows, self.protected)[0]
        if MISSING in self.groups.levels:
            self.warn(f"The protected column '{self.protected}' has gaps, which are taken as a group of their own.")
        behind = set(map(fold, sources([self.groups.name], self.derive)))
        for name in self.rating_factors():
            if behind & set(map(fold, sources([name], self.derive))):
                raise InputError(
                    f"The factor '{name}' and the protected '{self.protected}' come from one column. Remove it.",
                    column=name,
                )
        if (base := self._fitted_base()) is None:
            book = replace(sample.book, champions=None).named(derive=None, factors=None)
            base = _fit(build(self._recipe() | self._terms(gendered), role="premium"), book)
        elif self.groups.name in (base.derive or {}):
            raise InputError(f"A fitted base would derive '{self.protected}' for itself. Give it unfitted.")
        elif not gendered and any(fold(each.name) in behind for each in base.inputs()):
            raise InputError(f"The fitted base reads '{self.protected}', and drop must fit it again. Give it unfitted.")
        if base.role != "premium":
            raise InputError(f"The base of {self.name} is a model in the role 'premium', not '{base.role}'.")
        self.tariff = base
        self.warnings += base.warnings

    def _fitted_base(self) -> Model | None:
        return self.base_model if isinstance(self.base_model, Model) and self.base_model.schema is not None else None

    def _recipe(self) -> dict[str, Any]:
        if isinstance(self.base_model, Model):
            return self.base_model.recipe()
        return {"name": self.base_model} if isinstance(self.base_model, str) else dict(self.base_model)

    def _formula(self) -> Formula | None:
        text = self.formula or self._recipe().get("formula")
        return Formula.parse(text) if text else None

    def _terms(self, gendered: bool) -> dict[str, Any]:
        """The base's factors or formula, with or without the protected column."""
        name = self.groups.name
        if (formula := self._formula()) is None:
            return {"factors": [*self.rating_factors(), *([name] if gendered else [])]}
        free = [term for term in formula.terms if all(fold(name) not in map(fold, each.columns) for each in term)]
        if gendered:
            own = [] if len(free) < len(formula.terms) else [(Expression(f"C({quote(name)})"),)]
            return {"formula": str(replace(formula, terms=[*formula.terms, *own]))}
        return {"formula": str(replace(formula, terms=free))}

    def base_book(self) -> RateBook | None:
        self.fitted_schema()
        return None if self._fitted_base() else self.tariff.rate_book()

    def summary(self) -> Summary:
        self.fitted_schema()
        return {"base_model": self.tariff.name} | self.tariff.summary()

    def tables(self) -> Tables:
        self.fitted_schema()
        return self.tariff.tables()

    def figures(self) -> dict[str, Figure]:
        self.fitted_schema()
        return self.tariff.figures()


class GenderedBenchmark(DerivedPremium):
    """B: the tariff that reads the protected column. It is for comparison, and can never be the champion."""

    name = "gendered_benchmark"

    def reads(self) -> list[str]:
        return [*self.rating_factors(), *filter(None, [self.protected])]

    def learn(self, sample: Sample) -> None:
        self.learn_base(sample, gendered=True)

    def estimate(self, rows: pd.DataFrame) -> FloatArray:
        return self.tariff.quote(rows)

    def rate_book(self) -> RateBook | None:
        return (book := self.base_book()) and adopted(book, self, lambda table: table)


def _fit(model: Model, book: Book) -> Model:
    try:
        digest = hashlib.sha256(json.dumps([id(type(model)), model.recipe(), book.columns.words()]).encode())
    except TypeError:  # It holds a fitted model or a frame.
        return model.fit(book)
    for rows in (book.policies, book.losses, *book.tables.values()):
        if rows is not None:
            kinds = [(name, str(kind), [*getattr(kind, "categories", ())]) for name, kind in rows.dtypes.items()]
            digest.update(repr(kinds).encode() + pd.util.hash_pandas_object(rows).to_numpy().tobytes())
    found = _fits.pop(key := digest.digest(), None) or model.fit(book)
    _fits[key] = found
    for old in list(_fits)[:-REMEMBERED]:
        _fits.pop(old, None)
    return copy.deepcopy(found)
