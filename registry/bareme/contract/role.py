"""The role interface: a job that models compete for, with its rows, its columns and its score."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from bareme.contract.book import Book, Sample
from bareme.contract.figures import Figure
from bareme.contract.price_level import Measure
from bareme.frames.types import FloatArray, Tables

if TYPE_CHECKING:
    from bareme.contract.model import Model


@dataclass(frozen=True)
class Partition:
    """The training rows, the hold-out rows, and the training rows cut into (fit, validate) folds."""

    train: Book
    holdout: Book
    folds: list[tuple[Book, Book]]


class Role:
    """A role judges models through *outcomes*: a frame with a row for each scored row, labelled as in the book.

    Outcomes have `loss`, where lower is better, and `weight`; the score is the sum of one over the sum of the
    other. Those that also have `observed` and `expected` totals can be tested for calibration.
    """

    name: ClassVar[str]
    columns: ClassVar[tuple[str, ...]]
    """The columns of a prediction."""
    score: ClassVar[str]
    """The name of the metric that ranks candidates."""
    outcome: ClassVar[str] = "target"
    """The column role that the left-hand side of a formula stands for."""
    needs: ClassVar[tuple[str, ...]] = ()
    """The column roles, or tables, without which a study passes over the role."""
    after: ClassVar[tuple[str, ...]] = ()
    """Roles whose champions it may build on, and which a study therefore decides first."""
    before: ClassVar[tuple[str, ...]] = ()
    """Roles that may build on its champion."""
    after_capital: ClassVar[bool] = False
    """Whether a study decides it only once the SCR is known, as its price may carry the cost of that capital."""
    gates: ClassVar[tuple[str, ...]] = ("converged", "calibration", "reload", "protected", "flat")
    forbids_outcomes: ClassVar[bool] = True
    """Whether it is an error for a model to read the claims, amount or target column."""
    zoned: ClassVar[bool] = False
    """Whether its models take the zoning champion's zones as one more factor."""
    refits: ClassVar[bool] = False
    """Whether a model is of no use until it has learnt from the hold-out, as a reserve from the last diagonal."""
    flat_model: ClassVar[str | None] = None
    """The model that, with no factors, stands in where every candidate is worse than flat and there is no champion."""
    readable_model: ClassVar[str | None] = None
    """The model that gives the role a rate book, alone or on top of another model."""
    on_rating_base: ClassVar[bool] = False
    """Whether its estimate is a rate on the book's `rating_base`, where there is one."""
    trended: ClassVar[tuple[Measure, ...]] = ()
    """The measures that set its level. With any, its models get the book restated to the period priced."""

    def lacks(self, book: Book) -> list[str]:
        """What the role needs and the book does not have.

        Parameters
        ----------
        book : Book
            The policies, with their columns named.

        Returns
        -------
        list
            The keys under `data.` that would have to be named.
        """
        return [word for word in self.needs if word not in book.columns.words() and word not in book.tables]

    def sample(self, book: Book) -> Sample:
        """Draw the rows to learn from, and check them.

        Parameters
        ----------
        book : Book
            The policies, with their columns named.
        """
        raise TypeError(f"The role {self.name} does not define sample().")

    def complete(self, model: Model, estimate: FloatArray, rows: pd.DataFrame) -> dict[str, Any]:
        """All the prediction columns, from a model's estimate of the first.

        Parameters
        ----------
        model : Model
            A fitted model.
        estimate : array
            What the model gave for each row.
        rows : DataFrame
            A frame with the columns that are read.
        """
        return {self.columns[0]: estimate}

    def assess(self, model: Model, book: Book) -> pd.DataFrame:
        """Score a model on a book.

        Parameters
        ----------
        model : Model
            A fitted model.
        book : Book
            The policies, with their columns named.

        Returns
        -------
        DataFrame
            The outcomes: a `loss` and a `weight` for each scored row.
        """
        raise TypeError(f"The role {self.name} does not define assess().")

    def flat_losses(self, outcomes: pd.DataFrame) -> FloatArray | None:
        """Each row's loss under one figure for all, learnt from the other folds. `None` where the role has no such.

        Parameters
        ----------
        outcomes : DataFrame
            What `Role.assess` gives out of fold, with each row's `fold`.
        """
        return None

    def metrics(self, outcomes: pd.DataFrame) -> dict[str, float]:
        """Sum up some outcomes. The metric named by `score` ranks the candidates.

        Parameters
        ----------
        outcomes : DataFrame
            What `Role.assess` gives.
        """
        return {self.score: float(outcomes["loss"].sum() / outcomes["weight"].sum())}

    def tables(self, outcomes: pd.DataFrame, book: Book) -> Tables:
        """What to show of one candidate's out-of-fold outcomes.

        Parameters
        ----------
        outcomes : DataFrame
            What `Role.assess` gives.
        book : Book
            The policies, with their columns named.
        """
        return {}

    def figures(self, outcomes: pd.DataFrame, book: Book) -> dict[str, Figure]:
        """The figures of one candidate's out-of-fold outcomes.

        Parameters
        ----------
        outcomes : DataFrame
            What `Role.assess` gives.
        book : Book
            The policies, with their columns named.
        """
        return {}

    def overlay(self, outcomes: dict[str, pd.DataFrame]) -> dict[str, Figure]:
        """Figures that set the hold-out outcomes of all candidates side by side.

        Parameters
        ----------
        outcomes : dict
            By candidate, what `assess` gave on the hold-out.
        """
        return {}

    def settle(self, book: Book, champion: Model | None) -> Book:
        """The whole book, with what all candidates must share, such as a cap, fixed from its training rows.

        Parameters
        ----------
        book : Book
            The policies, with their columns named.
        champion : Model
            The role's champion, if it has one.
        """
        return book

    def target(self, book: Book) -> dict[str, Any]:
        """What is being predicted. Two models are compared only where this is equal.

        Parameters
        ----------
        book : Book
            The policies, with their columns named.
        """
        return {self.outcome: getattr(book.columns, self.outcome)}

    def partition(self, book: Book) -> Partition | None:
        """The role's own split of the whole book, where the study's split by policy does not suit it.

        Parameters
        ----------
        book : Book
            The policies, with their columns named.
        """
        return None


def mean_of_other_folds(outcomes: pd.DataFrame, volume: str) -> FloatArray:
    """For each row, the `observed` total of the other folds over their total of `volume`. A lone fold takes its own."""
    totals = outcomes.groupby("fold")[["observed", volume]].sum()
    others = totals.sum() - totals if len(totals) > 1 else totals
    return outcomes["fold"].map(others["observed"] / others[volume]).to_numpy()
