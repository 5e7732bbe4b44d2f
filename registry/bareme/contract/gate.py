"""The gate interface: a test that a model must pass to become champion."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

import pandas as pd

from bareme.contract.book import Book
from bareme.contract.constraints import Constraints
from bareme.contract.model import Model
from bareme.contract.options import Configurable


@dataclass(frozen=True)
class Trial:
    """A candidate as its gates see it."""

    model: Model
    folder: Path
    """Where the model has been saved."""
    holdout: Book
    outcomes: dict[str, pd.DataFrame]
    """The role's outcomes, under `cv` (out of fold) and `holdout`. Rows of one policy share a `policy`.

    Those out of fold have their `fold`.
    """
    book: Book | None = None
    """The whole book."""

    constraints: Constraints = field(default_factory=Constraints)
    """What the user requires of a price in the candidate's role."""


@dataclass(frozen=True)
class Verdict:
    """Whether a candidate passed a gate, and why."""

    passed: bool
    detail: str
    """One sentence, with the figures that decided."""
    figures: dict[str, float] = field(default_factory=dict)
    binding: bool = False
    """Whether a failure stands even when a person asks to overrule it."""
    caution: bool = False
    """Whether the detail needs attention, though the gate is passed."""


class Gate(Configurable):
    """Annotated attributes are options, set under `gates.<name>`."""

    everywhere: ClassVar[bool] = False
    """Whether the gate applies to every role, and not only to those that list it."""

    def judge(self, trial: Trial) -> Verdict | None:
        """The verdict, or `None` where the gate has nothing to test.

        Parameters
        ----------
        trial : Trial
            The candidate, with its outcomes.
        """
        raise TypeError(f"The gate {self.name} does not define judge().")
