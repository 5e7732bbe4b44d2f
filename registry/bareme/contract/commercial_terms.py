"""The terms by which a user turns a pure premium into the price charged."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bareme.contract.options import Configurable, options_of
from bareme.formula import Expression
from bareme.frames.errors import InputError

Term = float | str | dict[str, dict[Any, float]]
"""One figure; an expression of the columns; or a figure for each level of a column, as `{channel: {web: 0.02}}`."""
SHARES = ("commission", "variable", "profit")
WHOLE = 1 - 1e-9


class CommercialTerms(Configurable):
    """The options under `commercial.`. Most take a figure, an expression, or `{column: {level: figure}}`."""

    handling: Term | None = None
    """The cost of handling claims, as a share of the pure premium."""
    reinsurance: Term | None = None
    """The net cost of reinsurance, as a share of the pure premium."""
    capital: float | None = None
    """The yearly rate paid on the book's own SCR, such as 0.06. Each segment of `scr.by` pays for what it causes."""
    fixed: Term | None = None
    """The fixed expense of a year's cover, as an amount."""
    commission: Term | None = None
    """The commission, as a share of the premium before tax."""
    variable: Term | None = None
    """The variable expense, as a share of the premium before tax."""
    profit: Term | None = None
    """The profit, as a share of the premium before tax."""
    discounts: dict[str, Term] | None = None
    """By name, a share that is taken off the premium. A negative one is a loading."""
    expiring: str | None = None
    """The column of expiring premiums, for a year and before tax. A row with none is new business."""
    max_increase: Term | None = None
    """The most that a renewal may rise, such as 0.15."""
    max_decrease: Term | None = None
    """The most that a renewal may fall, such as 0.1."""
    restore: bool | None = None
    """Whether the premiums are scaled before the renewal limits, so that the limits leave their total as it was."""
    minimum: Term | None = None
    """The least premium for a year, before tax."""
    rounding: float | None = None
    """The premium before tax is a multiple of this amount. By default, 0.01."""
    tax: Term | None = None
    """The tax, as a share of the premium before tax."""

    def named_terms(self) -> dict[str, Any]:
        """The terms that have a value."""
        return {name: each for name in options_of(CommercialTerms) if (each := getattr(self, name)) is not None}

    def check_terms(self) -> None:
        """Refuse what can be seen to be wrong without a book."""
        ranges = dict.fromkeys(("handling", "commission", "variable", "capital", "max_decrease", "tax"), (0.0, 1.0))
        ranges |= {"profit": (-1, 1), "reinsurance": (-1, 1), "max_increase": (0, 5)}
        for name, (low, high) in ranges.items():
            for figure in figures_of(name, getattr(self, name)):
                if not low <= figure <= high:
                    raise InputError(
                        f"commercial.{name} is a share from {low:g} to {high:g}, such as 0.1 for 10%, not {figure:g}."
                    )
        for name in ("fixed", "minimum"):
            if not all(0 <= each < np.inf for each in figures_of(name, getattr(self, name))):
                raise InputError(f"commercial.{name} is an amount, of 0 or more.")
        for name, term in (self.discounts or {}).items():
            if not all(-np.inf < each < 1 for each in figures_of(f"discounts.{name}", term)):
                raise InputError(f"commercial.discounts.{name} is a share under 1, such as 0.05 for 5% off.")
        if self.rounding is not None and not 0.01 <= self.rounding < np.inf:
            raise InputError(f"commercial.rounding is an amount of 0.01 or more, such as 1, not {self.rounding:g}.")
        if (total := sum(min(figures_of(name, getattr(self, name)), default=0) for name in SHARES)) >= WHOLE:
            raise InputError(
                f"commercial.commission, .variable and .profit add up to {total:g}, which leaves nothing for the "
                "claims. They are shares of the premium, such as 0.15."
            )
        limited = self.max_increase is not None or self.max_decrease is not None
        if (limited or self.restore) and not (limited and self.expiring):
            raise InputError("Renewal limits need commercial.expiring, with .max_increase or .max_decrease.")


def figures_of(name: str, term: Term | None) -> Iterator[float]:
    """The figures that a term states. An expression states none, and is only parsed."""
    if isinstance(term, dict):
        if len(term) != 1:
            raise InputError(f"commercial.{name} differs by one column, as in {{channel: {{web: 0.02, agent: 0.1}}}}.")
        yield from next(iter(term.values())).values()
    elif isinstance(term, str):
        Expression(term)
    elif term is not None:
        yield term
