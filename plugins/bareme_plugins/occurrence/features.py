"""A classifier's view of a book: a matrix of numbers and level codes, and the outcome of each row."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bareme.contract import BoolArray, FloatArray, Input, IntArray, Sample, saved_as, tally
from bareme.formula import Expression, Formula, quote
from bareme_plugins.numerics.glm.terms import Base, Block, Terms, Variable

MOST_REPEATED_ROWS = 1_000_000
LEAST_EVENTS = 10
OTHER = "(other)"


@saved_as("Features")
@dataclass(frozen=True, eq=False)
class Features:
    """One column for each variable. Factors stay codes until after resampling, so no category is ever invented."""

    terms: Terms

    @classmethod
    def learn(
        cls, formula: Formula | None, inputs: Sequence[Input], sample: Sample, base: Base, most_levels: int | None
    ) -> Features:
        """Without a formula, the main effects, in which a factor of over `most_levels` has its small levels pooled.

        A missing value in a number takes the mean, beside a factor that marks it.
        """
        if formula:
            return cls(Terms.learn(formula, sample, base)[0])
        members = {}
        for each in inputs:
            name = quote(each.name)
            members[each.name] = f"where({name} == {name}, {name}, {each.mean!r})" if each.gaps else name
            if each.gaps:
                members[f"{each.name} is missing"] = f"{name} != {name}"
        learnt = {name: Variable.learn(Expression(text), sample, base) for name, text in members.items()}
        learnt = {name: _narrowed(*each, sample, most_levels) for name, each in learnt.items()}
        return cls(Terms.of({replace(each, name=name): values for name, (each, values) in learnt.items()})[0])

    @cached_property
    def variables(self) -> list[Variable]:
        return list({_key(each): each for term in self.terms.terms for each in term.variables}.values())

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.variables]

    @cached_property
    def levels(self) -> IntArray:
        """For each column, its number of levels. A number has none."""
        return np.array([len(each.levels or ()) for each in self.variables], dtype=np.int64)

    def matrix(self, rows: pd.DataFrame) -> FloatArray:
        matrix = np.empty((len(rows), len(self.variables)), order="F")
        for position, variable in enumerate(self.variables):
            matrix[:, position] = variable.encode(rows)
        return matrix

    def blocks(self, matrix: FloatArray) -> list[Block]:
        """The blocks of the GLM engine."""
        columns: dict[tuple[str, bool], Any] = {
            _key(each): values.astype(np.int16) if each.levels else np.ascontiguousarray(values)
            for each, values in zip(self.variables, matrix.T, strict=True)
        }
        return [term.block({each: columns[_key(each)] for each in term.variables}) for term in self.terms.terms]

    def design(self, matrix: FloatArray) -> FloatArray:
        """The design matrix in full, with a column for each of `terms.names`."""
        design = np.empty((len(matrix), len(self.terms.names)), order="F")
        start = 0
        for block in self.blocks(matrix):
            basis = block.basis if isinstance(block.basis, np.ndarray) else block.basis.toarray()
            for column in basis.T:
                design[:, start] = column[0] if block.codes is None else column.take(block.codes)
                if block.values is not None:
                    design[:, start] *= block.values
                start += 1
        return design

    def predictor(self, matrix: FloatArray, coefficients: FloatArray) -> FloatArray:
        """The design times the coefficients. No row's value depends on the other rows."""
        predictor = np.zeros(len(matrix))
        for block, effect in zip(self.blocks(matrix), self.terms.by_cell(coefficients), strict=True):
            found = effect[0] if block.codes is None else effect.take(block.codes)
            predictor += found if block.values is None else found * block.values
        return predictor


def _narrowed(variable: Variable, values: Any, sample: Sample, most: int | None) -> tuple[Variable, Any]:
    """A wide factor keeps its largest levels, if they expect enough events. Their own events have no say in that."""
    if most is None or variable.levels is None or len(variable.levels) <= most:
        return variable, values
    volumes = tally(values, sample.volume, len(variable.levels))
    events = sample.weights @ sample.observed
    rarer = min(events, sample.weights.sum() - events)
    largest = np.argsort(-volumes, kind="stable")[:most]
    kept = np.sort(largest[volumes[largest] / volumes.sum() * rarer >= LEAST_EVENTS])
    level_of = np.full(len(volumes), len(kept))
    level_of[kept] = np.arange(len(kept))
    levels = [*(variable.levels[level] for level in kept), OTHER]
    return replace(variable.regrouped(level_of), levels=levels), level_of[values]


def _key(variable: Variable) -> tuple[str, bool]:
    return variable.expression, variable.levels is None


@dataclass(frozen=True, eq=False)
class Cases:
    """Rows to learn from. Whatever belongs to a row is taken with it."""

    matrix: FloatArray
    event: BoolArray
    exposure: FloatArray
    weights: FloatArray
    policy: IntArray
    """The policy that the row comes from, even if it is a copy or synthetic."""
    stratum: IntArray
    repeats: FloatArray
    """The book's own weights, which count rows, before any weight that a method adds."""

    def __len__(self) -> int:
        return len(self.event)

    def take(self, rows: IntArray, matrix: FloatArray | None = None) -> Cases:
        matrix = self.matrix.T.take(rows, axis=1).T if matrix is None else matrix
        others: list[Any] = [self.event, self.exposure, self.weights, self.policy, self.stratum, self.repeats]
        return Cases(matrix, *(each.take(rows) for each in others))

    def repeated(self) -> Cases:
        """Each row as many times as its weight, so that splits, draws and the sizes of leaves count what it stands for.

        The copies share any fraction of a weight. Where they would be too many, each stands for several.
        """
        unit = max(self.weights.sum() / max(MOST_REPEATED_ROWS, len(self)), 1)
        # A count that was given as a share of its trials is whole only to within rounding.
        counts = np.where(np.isclose(self.weights, self.weights.round(), 1e-9, 0), self.weights.round(), self.weights)
        copies = np.maximum(counts // unit, 1).astype(np.int64)
        shared = replace(self, weights=counts / copies, repeats=counts / copies)
        return shared if copies.max() == 1 else shared.take(np.repeat(np.arange(len(self)), copies))

    def anonymous(self) -> Cases:
        """Each row as a policy of its own, in an order that their values alone decide.

        So the random draws are the same however a book is sorted or grouped.
        """
        columns = [*self.matrix.T, self.event, self.exposure, self.weights, self.stratum]
        key = np.zeros(len(self))
        for column, multiplier in zip(columns, np.random.default_rng(0).uniform(1, 2, len(columns)), strict=True):
            key += multiplier / (np.abs(column).max() or 1) * column
        return replace(self.take(np.argsort(key)), policy=np.arange(len(self)))

    def weighted(self, event: float, other: float) -> Cases:
        return replace(self, weights=self.weights * np.where(self.event, event, other))

    def volumes_by(self, profile: IntArray) -> FloatArray:
        """For each profile, the `volume` of its rows with no event and of those with one."""
        sums = [np.bincount(profile, self.volume * side) for side in (~self.event, self.event)]
        return np.column_stack(sums).astype(float)

    @cached_property
    def rate(self) -> float:
        """The weighted share of events."""
        return float(self.weights[self.event].sum() / self.weights.sum())

    @property
    def is_reweighted(self) -> bool:
        return not np.array_equal(self.weights, self.repeats)

    @property
    def rarest(self) -> int:
        """The number of rows in the rarer class."""
        return min(events := int(np.count_nonzero(self.event)), len(self) - events)

    @cached_property
    def usual_exposure(self) -> float:
        return float(np.average(self.exposure[~self.event], weights=self.weights[~self.event]))

    @cached_property
    def volume(self) -> FloatArray:
        """Weights under which a learner with no offset gives the odds at `usual_exposure`.

        If the odds are e * t at exposure e, then E[y] / E[e (1 - y)] = t. So a row with no event counts for its
        exposure, and one with an event counts in full.
        """
        return self.weights * np.where(self.event, 1.0, self.exposure / self.usual_exposure)


def distinct(columns: Iterable[np.ndarray], size: int) -> tuple[IntArray, IntArray]:
    """One row of each distinct profile, and each row's profile."""
    key = np.zeros(size, dtype=np.int64)
    span = 1
    for values in columns:
        if values.dtype.kind == "f":
            values = pd.factorize(values)[0]
        width = int(values.max(initial=0)) + 1
        if span * width >= 2**62:
            key = pd.factorize(key)[0]
            span = size
        key = key * width + values
        span = span * width
    profile, found = pd.factorize(key)
    rows = np.empty(len(found), dtype=np.int64)
    rows[profile] = np.arange(size)
    return rows, profile
