"""The gate that proves the user's constraints on a model's prices, by moving one column at a time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bareme.contract import (
    Book,
    Constraints,
    FloatArray,
    Gate,
    Model,
    Trial,
    Verdict,
    as_numbers,
    column,
    is_number,
    label,
)
from bareme.contract.constraints import Direction, edges_in, usual_direction, varied, with_reference
from bareme.formula import sources

ROWS = 200
"""How many policies, spread over the book, are each priced at every value."""
VALUES = 100
ROUNDING = 1e-6
SLIGHT = 0.02
"""A move against the usual direction that is too small to point out."""


class Obeys(Gate):
    """The price keeps the `constraints`.

    Without any, a premium that rises with a deductible or falls with a sum insured is pointed out.
    """

    name = "constraints"

    def judge(self, trial: Trial) -> Verdict | None:
        model = trial.model
        book = trial.book or trial.holdout
        rows = book.policies.iloc[:: len(book.policies) // ROWS + 1]
        if faults := list(_faults(trial.constraints, model, book, rows)):
            return Verdict(False, " ".join(faults))
        doubts = list(_doubts(trial.constraints, model, book, rows)) if model.role == "premium" else []
        if not (doubts or trial.constraints.columns or trial.constraints.rate_book):
            return None
        kept = f"The price keeps every constraint, on {len(rows)} policies at each value."
        return Verdict(True, " ".join(doubts) or kept, caution=bool(doubts))


def _faults(constraints: Constraints, model: Model, book: Book, rows: pd.DataFrame) -> Iterator[str]:
    if constraints.rate_book and model.rate_book() is None:
        yield "It has no rate book."
    for name, direction in (constraints.monotone or {}).items():
        yield from _against(model, rows, name, _grid(model, book, name), direction, ROUNDING)
    for name, levels in (constraints.ordered or {}).items():
        yield from _against(model, rows, name, levels, "increasing", ROUNDING)
    for name, given in (constraints.fixed or {}).items():
        wanted = with_reference(given, column(book.policies, name), book.values("exposure"))
        # A commercial price adds fixed expenses, so its relativities are those of its pure premium.
        prices = _prices(model, rows, name, list(wanted), "annual_premium")
        prices = prices[prices[:, 0] > 0]
        first = next(iter(wanted))
        for level, ratios in zip(wanted, (prices / prices[:, :1]).T, strict=True):
            misses = np.abs(ratios * wanted[first] / wanted[level] - 1)
            if misses.max(initial=0) > ROUNDING:
                yield (
                    f"Where {name} is {level}, the price is {ratios[misses.argmax()]:.4g} times that where it is "
                    f"{first}, and not {wanted[level] / wanted[first]:.4g}."
                )


def _doubts(constraints: Constraints, model: Model, book: Book, rows: pd.DataFrame) -> Iterator[str]:
    read = {each.name for each in model.inputs()}
    for name in book.columns.factors or []:
        direction = "increasing" if name == book.columns.rating_base else usual_direction(name)
        priced = read >= set(sources([name], model.derive))
        if direction and priced and name not in constraints.columns and is_number(column(book.policies, name)):
            for fault in _against(model, rows, name, _grid(model, book, name), direction, SLIGHT):
                yield f"{fault} To forbid it, give 'constraints.monotone={{{name}:{direction}}}'."


def _grid(model: Model, book: Book, name: str) -> FloatArray:
    """Values over the book's range, with both sides of each edge of the rate book."""
    values = np.unique(as_numbers(book.policies, name))
    values = values[np.isfinite(values)]
    edges = np.array([edge for edge in edges_in(model.rate_book(), name) if edge > values[0]])
    spread = values[np.linspace(0, len(values) - 1, VALUES).astype(int)]
    return np.unique(np.concatenate([spread, edges, edges - np.abs(edges) * 1e-12 - 1e-12]))


def _prices(model: Model, rows: pd.DataFrame, name: str, values: Any, wanted: str = "") -> FloatArray:
    """A row for each policy, and a column for each value."""
    predicted = model.predict(varied(model, rows, name, values), unseen="base")
    return predicted[wanted if wanted in predicted else model.job.columns[0]].to_numpy().reshape(len(rows), -1)


def _against(
    model: Model, rows: pd.DataFrame, name: str, values: Sequence[Any] | FloatArray, direction: Direction, slack: float
) -> Iterator[str]:
    """The largest move of a price against a direction, in words, if it is beyond the slack."""
    sign = 1 if direction == "increasing" else -1
    logs = sign * np.log(np.maximum(_prices(model, rows, name, values), 1e-300))
    retreats = np.maximum.accumulate(logs, axis=1) - logs
    row, last = np.unravel_index(retreats.argmax(), retreats.shape)
    if retreats[row, last] > slack:
        first = last - logs[row, last::-1].argmax()
        start, end = (
            label(values[at]) if isinstance(values[at], str) else f"{values[at]:,.10g}" for at in (first, last)
        )
        change = np.expm1(min(-sign * retreats[row, last], 700))
        verb = "rises" if change > 0 else "falls"
        yield f"The price {verb} by {abs(change):.1%} as {name} goes from {start} to {end}."
