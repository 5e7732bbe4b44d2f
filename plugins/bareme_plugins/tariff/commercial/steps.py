"""The commercial terms as a rate book's charges: a table for each term, and an expression for each step."""

from collections.abc import Mapping

import numpy as np

from bareme.contract import Factor, InputError, Model, Term, label, listing
from bareme.formula import quote
from bareme.rating import PURE, Charges, Key, Part, RateTable

TERMS = {
    "handling": "claims handling",
    "reinsurance": "reinsurance share",
    "capital": "capital share",
    "fixed": "fixed expense",
    "commission": "commission share",
    "variable": "variable expense",
    "profit": "profit share",
    "restore": "restoring factor",
    "max_increase": "largest increase",
    "max_decrease": "largest decrease",
    "minimum": "minimum premium",
    "rounding": "rounding unit",
    "tax": "tax rate",
}
"""What the steps call each term. The names have a space, so that they seldom meet a column's."""
LOADED = "loaded cost"
KEPT = "share kept"
TECHNICAL = "technical premium"
UNLIMITED = "unlimited premium"
EXPIRING = "expiring premium"
LIMITED = "limited premium"
BEFORE_TAX = "premium before tax"
WITH_TAX = "premium with tax"
OTHERS = "others"
"""In a term by level, stands for the levels that are not listed."""
HALF = "0.5000001"
"""A half is rounded up, though the last bits of a product differ from one program to the next."""


def charges_of(
    model: Model,
    terms: Mapping[str, Term],
    discounts: Mapping[str, Term],
    expiring: str | None,
    keys: Mapping[str, Factor],
) -> Charges:
    """The steps from the pure premium to the premium with tax. A term that is not given takes no step."""
    named: dict[str, tuple[str, Term, float | None]] = {
        TERMS[name]: (name, terms[name], None) for name in TERMS if name in terms
    }
    named |= {f"discount {name}": (f"discounts.{name}", each, 0.0) for name, each in discounts.items()}
    parts = []
    steps = {}
    for name, (option, term, default) in named.items():
        if isinstance(term, str):
            steps[name] = term
        elif isinstance(term, dict):
            [(column, figures)] = term.items()
            table = _by_level(option, keys[column], {label(key): each for key, each in figures.items()}, default)
            parts.append(Part(name, 1.0, [table], model))
        else:
            parts.append(Part(name, float(term), [], model))

    def each_of(sign: str, *options: str) -> str:
        return "".join(f" {sign} `{TERMS[name]}`" for name in options if name in terms)

    steps[LOADED] = f"`{PURE}` * (1{each_of('+', 'handling', 'reinsurance', 'capital')})"
    steps[KEPT] = f"1{each_of('-', 'commission', 'variable', 'profit')}"
    steps[TECHNICAL] = f"(`{LOADED}`{each_of('+', 'fixed')}) / `{KEPT}`"
    steps[UNLIMITED] = f"`{TECHNICAL}`" + "".join(f" * (1 - {quote(f'discount {name}')})" for name in discounts)
    price = f"`{UNLIMITED}`"
    outputs = {"commercial_premium": BEFORE_TAX, "premium_with_tax": WITH_TAX, "annual_premium": PURE}
    if expiring:
        steps[EXPIRING] = f"fill({quote(expiring)}, 0)"
        price += each_of("*", "restore")
        limited = price
        if "max_decrease" in terms:
            limited = f"max({limited}, `{EXPIRING}` * (1{each_of('-', 'max_decrease')}))"
        if "max_increase" in terms:
            limited = f"min({limited}, `{EXPIRING}` * (1{each_of('+', 'max_increase')}))"
        steps[LIMITED] = f"where(`{EXPIRING}` > 0, {limited}, {price})"
        price = f"`{LIMITED}`"
        outputs["unlimited_premium"] = UNLIMITED
    if "minimum" in terms:
        price = f"max({price}, `{TERMS['minimum']}`)"
    unit = f"`{TERMS['rounding']}`"
    steps[BEFORE_TAX] = f"floor(floor({price} / {unit} + {HALF}) * {unit} * 100 + {HALF}) / 100"
    steps[WITH_TAX] = f"floor(`{BEFORE_TAX}` * (1{each_of('+', 'tax')}) * 100 + {HALF}) / 100"
    return Charges(tuple(parts), steps, outputs, model)


def _by_level(option: str, column: Factor, figures: dict[str, float], default: float | None) -> RateTable:
    """A figure for each level of the book. The base level is the one with the most exposure."""
    levels = column.levels
    if OTHERS not in levels:
        default = figures.pop(OTHERS, default)
    if default is None and (lacking := [level for level in levels if level not in figures]):
        raise InputError(
            f"commercial.{option} has no figure where '{column.name}' is {listing(map(repr, lacking))}. "
            f"Give each level one, or add '{OTHERS}'."
        )
    key = Key(quote(column.name), levels, base=levels.index(column.base))
    return RateTable(column.name, [key], np.array([figures.get(level, default) for level in levels]))
