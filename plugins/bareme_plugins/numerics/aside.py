"""Rows that a fit keeps from itself, to stop early or to measure its error on."""

import numpy as np
import pandas as pd

from bareme.contract import BoolArray, Columns, Sample


def set_aside(model: Columns, sample: Sample, share: float, seed: int) -> BoolArray:
    """A random share of the rows, in whole policies."""
    keys = sample.rows[model.id] if model.id is not None and model.id in sample.rows else sample.rows.index
    policy, distinct = pd.factorize(keys, sort=True, use_na_sentinel=False)
    # A stream of its own: a book drawn or sampled with the same seed would otherwise decide who is set aside.
    return (np.random.default_rng(seed).spawn(1)[0].random(len(distinct)) < share)[policy]
