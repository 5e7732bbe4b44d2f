"""How a fit draws its rows, and learns the types and levels of the columns that its model reads."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bareme.contract.book import Book, Sample
from bareme.formula import sources
from bareme.formula.deriving import derived
from bareme.frames.columns import as_numbers, column, find_column, fold, overlay
from bareme.frames.errors import InputError, listing, locate
from bareme.frames.inputs import Input
from bareme.frames.levels import LONG
from bareme.frames.types import FloatArray
from bareme.stats.threads import in_parallel

if TYPE_CHECKING:
    from bareme.contract.model import Model


def learn_inputs(model: Model, sample: Sample) -> list[tuple[Input, Any]]:
    """Each input, with its column as the model will see it. A long book's are coded side by side."""
    names = model.reads()
    learn = partial(_learn_input, model, sample)
    if len(sample.rows) < LONG:
        return list(map(learn, names))
    return in_parallel(learn, names)


def learn_origins(model: Model, rows: pd.DataFrame) -> list[Input]:
    """The columns that derived ones are computed from."""
    names = sources(model.derive or {}, model.derive)
    return [Input.as_it_comes(rows, name) for name in names if find_column(rows, name)]


def _learn_input(model: Model, sample: Sample, name: str) -> tuple[Input, Any]:
    if name in model.codes():
        return Input(name, "code"), column(sample.rows, name)
    learnt, values = Input.learn(sample.rows, name, sample.volume)
    if sample.unit == "claim" and find_column(sample.book.policies, name) and model.job.forbids_outcomes:
        # A level whose policies had no claim was seen all the same, and must get a price.
        learnt = learnt.widened(sample.book.policies)
        values = learnt.conform(sample.rows)
    return learnt, values


def sample_of(model: Model, book: Book) -> Sample:
    """The rows and outcomes of a book, under a model's own derived columns, column roles and formula."""
    model.adopt(book.columns)
    if model.derive != book.columns.derive:
        known = (book.columns.derive or {}).items()
        lacking = [name for name, text in (model.derive or {}).items() if (name, text) not in known]
        book = replace(book, policies=derived(book.policies, model.derive, lacking))
    book = book.named(**model.words())
    job = model.job
    formula = model.parsed_formula()
    if formula and (response := formula.response):
        if not response.column:
            computed = {str(response): response.evaluate(book.policies)}
            book = replace(book, policies=overlay(book.policies, computed))
        else:
            setattr(model, job.outcome, response.column)
        book = book.named(**{job.outcome: str(response)})
    outcomes = {fold(each) for each in (book.columns.claims, book.columns.amount, book.columns.target) if each}
    read = dict.fromkeys([*model.reads(), *sources(model.reads(), model.derive)])
    if job.forbids_outcomes and (leaks := [name for name in read if fold(name) in outcomes]):
        raise InputError(f"The column {listing(map(repr, leaks))} is an outcome, so it cannot be a factor.")
    return job.sample(book)


def amounts_of_cover(rows: pd.DataFrame, name: str) -> FloatArray:
    """Each row's rating base, which must be above zero."""
    amounts = as_numbers(rows, name)
    if (faulty := ~((amounts > 0) & np.isfinite(amounts))).any():
        raise InputError(
            f"The price is a rate on '{name}', which is empty, or not above 0, on {locate(rows, faulty)}. Fill it, or "
            "leave those rows out.",
            column=name,
            rows=rows.index[faulty],
        )
    return amounts
