"""Fitted effects as the tables of a rate book."""

import ast

import numpy as np

from bareme.contract import MISSING
from bareme.formula import Expression
from bareme.rating import NO_PRICE, Key, RateTable
from bareme.stats.bands import band_names
from bareme_plugins.numerics.glm.terms import Variable
from bareme_plugins.tariff.effects import Effects


def rate_tables(effects: Effects) -> tuple[float, list[RateTable]]:
    """The base rate and the tables of a predictor under the log link. A table of ones is left out."""
    base = 1.0
    tables = []
    for term, effect in zip(effects.terms.terms, effects.terms.by_cell(effects.coefficients), strict=True):
        keys = [key_of(each) for each in term.factors]
        cells = effect.reshape([len(key.levels) for key in keys], order="F")
        if not term.variables:
            base = float(np.exp(effect[0]))
        elif term.is_slope:
            numbers = [each.expression for each in term.variables if each.levels is None]
            number = numbers[0] if len(numbers) == 1 else " * ".join(f"({each})" for each in numbers)
            tables.append(RateTable(term.name, keys, np.ones_like(cells), number, cells))
        elif term.size > 1 or effect.any():
            tables.append(RateTable(term.name, keys, np.exp(cells)))
    return base, tables


def key_of(variable: Variable) -> Key:
    values = variable.factor.levels if variable.factor else None
    key = Key(variable.expression, variable.levels or [], values, variable.edges, variable.groups, variable.base)
    if variable.edges is not None or not variable.is_banded:
        return key
    number, listed = Expression(variable.expression).arguments
    try:
        edges = [float(each) for each in ast.literal_eval(listed.text)]
        level_of = dict(key.classes)
    except ValueError:  # The edges are computed, so the bands are known only by their names.
        return key
    groups = [level_of.get(name, NO_PRICE) for name in [*band_names(edges), MISSING]]
    return Key(number.text, key.levels, edges=edges, groups=groups, base=key.base)
