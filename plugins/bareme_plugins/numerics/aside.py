"""Rows that a fit keeps from itself, to stop early or to measure its error on."""

import numpy as np
import pandas as pd

from bareme.contract import Book, BoolArray, Columns, FloatArray, Sample, find_column, measure

TEST_SHARE = 0.3
"""The share of the policies on which an analysis judges a model, where the book has no hold-out."""


def repeats(source: Sample | Book) -> FloatArray:
    """How many rows each stands for as evidence: its weight in the book, and at least itself."""
    book, rows = (source, source.policies) if isinstance(source, Book) else (source.book, source.rows)
    name = book.columns.weights
    return np.ones(len(rows)) if name is None else np.maximum(measure(rows, name, "weights"), 1)


def set_aside(model: Columns, source: Sample | Book, share: float, seed: int) -> BoolArray:
    """A random share of the rows, in whole policies."""
    rows = source.policies if isinstance(source, Book) else source.rows
    keys = rows[name] if (name := model.id and find_column(rows, model.id)) else rows.index
    policy, distinct = pd.factorize(keys, sort=True, use_na_sentinel=False)
    # A stream of its own: a book drawn or sampled with the same seed would otherwise decide who is set aside.
    return (np.random.default_rng(seed).spawn(1)[0].random(len(distinct)) < share)[policy]
