"""One role's contest on one book: the rows that every candidate meets, and the champions that it may build on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bareme.contract import (
    Book,
    Constraints,
    FloatArray,
    Model,
    Partition,
    Role,
    Trial,
    build,
    column,
    find_column,
    policy_hashes,
    with_parts,
)
from bareme.data.splitting import Split
from bareme.frames.errors import quietly
from bareme.frames.plain import digest, to_json
from bareme.monitoring.drift import Mix
from bareme.stats.comparison import block_totals
from bareme.stats.hashing import hash_rows
from bareme.study.plan import has_successors, predecessors

Refits = dict[tuple[str, str], Model]
"""Models fitted on part of a book, by the part's name and the model's recipe."""


@dataclass(frozen=True, eq=False)
class Champions:
    """The champions that a model in `role` can ask for.

    They have seen the whole book. So on a `part` of it, such as a fold, each is fitted again.
    """

    role: str | None
    registered: Mapping[str, Model]
    part: str = ""
    rows: Book | None = None
    refits: Refits = field(default_factory=dict)

    def __call__(self, role: str) -> Model | None:
        if role not in self.registered or (self.role is not None and role not in predecessors(self.role)):
            return None
        if self.rows is None:
            return self.registered[role]
        recipe = self.registered[role].recipe()
        if (key := self.key(role, recipe)) not in self.refits:
            self.refits[key] = build(recipe).fit(replace(self.rows, champions=replace(self, role=role)))
        return self.refits[key]

    def key(self, role: str, recipe: dict[str, Any]) -> tuple[str, str]:
        beneath = [self.registered[each].version for each in sorted(predecessors(role)) if each in self.registered]
        return self.part, to_json([recipe, beneath])

    def on(self, part: str, rows: Book) -> Champions:
        """The same champions, fitted on some rows."""
        bare = replace(rows, champions=None, training_champions=None).named(cap=None)
        return replace(self, part=f"{part}, restated" if rows.price_level else part, rows=bare)

    def joined_to(self, book: Book, refit: bool) -> Book:
        """The book with these champions and, where they have seen its hold-out, with their fits on the other rows."""
        return replace(book, champions=self, training_champions=self.on("training", book.training()) if refit else None)


@dataclass(eq=False)
class Contest:
    role: Role
    book: Book
    """The whole book, with its hold-out marked and the role's terms settled."""
    split: Split
    champions: Champions
    refit: bool
    """Whether a candidate, once scored, is fitted again on all the rows."""
    constraints: Constraints = field(default_factory=Constraints)
    """What the user requires of a price in this role."""

    stale: bool = True
    """Whether some champion beneath may have learnt from other rows, or at another level, than this study's."""

    mixes: dict[str, Mix] = field(default_factory=dict)
    held_out: dict[str, pd.DataFrame] = field(default_factory=dict)
    """By run, the hold-out outcomes of the candidates that this process has scored."""
    remembered: set[tuple[str, str]] = field(default_factory=set)

    @classmethod
    def open(
        cls, role: Role, book: Book, split: Split, registered: Mapping[str, Model], refits: Refits, refit: bool
    ) -> Contest:
        # Zones are learnt again in each fold, which a book without its map does not allow.
        registered = {name: each for name, each in registered.items() if name != "zoning" or not each.job.lacks(book)}
        champions = Champions(role.name, registered, refits=refits)
        settled = role.settle(champions.joined_to(book, refit), registered.get(role.name))
        return cls(role, settled, split, champions, refit or role.refits)

    @cached_property
    def whole(self) -> Book:
        """All the rows, with none held out."""
        return replace(self.book, held_out=None, training_champions=None)

    @cached_property
    def own_partition(self) -> Partition | None:
        return self.role.partition(self.book)

    @cached_property
    def train(self) -> Book:
        if self.own_partition:
            return self._part(f"{self.role.name} training", self.own_partition.train)
        return self.book.training()

    @cached_property
    def holdout(self) -> Book:
        if self.own_partition:
            return self.own_partition.holdout
        assert self.book.held_out is not None
        return self.book.take(self.book.held_out)

    @property
    def folds(self) -> range:
        return range(len(self.own_partition.folds) if self.own_partition else self.split.folds)

    def fold(self, number: int) -> tuple[Book, Book]:
        """The rows to fit on, and those to validate on."""
        if self.own_partition:
            fit, validate = self.own_partition.folds[number]
            return self._part(f"{self.role.name} fold {number}", fit), validate
        inside = self._fold_numbers == number
        return self._part(f"fold {number}", self.train.take(~inside)), self.train.take(inside)

    def fit(self, recipe: dict[str, Any], fold: int | None) -> tuple[Model, pd.DataFrame]:
        """A model and its outcomes: on one fold, having learnt from the others, or with no fold, on the hold-out."""
        train, test = (self.train, self.holdout) if fold is None else self.fold(fold)
        with quietly():
            model = build(recipe).fit(train)
            return model, self.role.assess(model, test)

    def fit_whole(self, recipe: dict[str, Any]) -> Model:
        with quietly():
            return build(recipe).fit(self.whole)

    def remember(self, model: Model, fold: int | None) -> None:
        """Should this model become champion, later roles will want it as it was on this fold, or on them all."""
        if self.own_partition is None and has_successors(self.role.name):
            self.champions.refits[key := self._key(model, fold)] = model
            self.remembered.add(key)

    def fold_fits(self, champion: Model) -> Refits:
        """What has been remembered of a champion's recipe."""
        keys = (self._key(champion, fold) for fold in (None, *self.folds))
        return {key: self.champions.refits[key] for key in keys if key in self.remembered}

    def forget_all_but(self, champion: Model) -> None:
        for key in self.remembered - set(self.fold_fits(champion)):
            self.champions.refits.pop(key, None)
        self.remembered.clear()

    def builds_on_champions(self, model: Model) -> bool:
        """Whether a model fitted on a fold holds that fold's fit of a champion beneath."""
        beneath = [each.recipe() for role, each in self.champions.registered.items() if role in self.role.after]
        return any(part.recipe() in beneath for part in with_parts(model) if part is not model)

    def basis(self, model: Model, recipe: dict[str, Any]) -> str:
        """A digest of a model's recipe, its parts, and the values that it learns from, whatever their order."""
        sample = self.role.sample(self.whole if self.refit else self.train)
        read = [each.name for each in model.inputs() if find_column(sample.rows, each.name)]
        read = list(sample.rows) if sample.unit == "cell" else read
        numbers = (sample.observed, sample.exposure, sample.weights)
        columns = [(name, column(sample.rows, name)) for name in read]
        columns += [(f"number {at}", pd.Series(each.astype(np.float32))) for at, each in enumerate(numbers)]
        tables = [
            int(hash_rows(self.book.tables[name].items()).sum()) for name in self.role.needs if name in self.book.tables
        ]
        rows = int(hash_rows(columns).sum())
        return digest(recipe, model.built_on(), self.role.target(self.book), model.derive, model.exposure, rows, tables)

    def is_factor(self, name: str) -> bool:
        """Whether a model's input is a trait of the policy, whose mix can drift."""
        return not self.role.refits and name in self.book.policies and name != self.book.columns.amount

    def mix(self, name: str) -> Mix:
        if name not in self.mixes:
            self.mixes[name] = Mix.of(self.train, name)
        return self.mixes[name]

    def blocks(self, outcomes: pd.DataFrame) -> FloatArray:
        """Outcomes summed for the paired bootstrap."""
        return block_totals(outcomes, self._policies(outcomes))

    def trial(self, model: Model, folder: Path, outcomes: dict[str, pd.DataFrame]) -> Trial:
        marked = {rows: each.assign(policy=self._policies(each)) for rows, each in outcomes.items()}
        return Trial(model, folder, self.holdout, marked, self.book, self.constraints)

    def _key(self, model: Model, fold: int | None) -> tuple[str, str]:
        part = self.champions.on("training" if fold is None else f"fold {fold}", self.book)
        return part.key(self.role.name, model.recipe())

    def _policies(self, outcomes: pd.DataFrame) -> np.ndarray:
        """The policy of each outcome. Under a role's own split, each stands alone."""
        if self.own_partition:
            return np.arange(len(outcomes))
        return self._units[self.book.policies.index.get_indexer(outcomes.index)]

    def _part(self, name: str, rows: Book) -> Book:
        return replace(rows, champions=self.champions.on(name, rows), training_champions=None)

    @cached_property
    def _fold_numbers(self) -> np.ndarray:
        return self.split.fold_of(self.train)

    @cached_property
    def _units(self) -> np.ndarray:
        return policy_hashes(self.book)
