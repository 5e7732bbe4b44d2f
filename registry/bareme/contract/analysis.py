"""The analysis interface: tables and figures about a book, tracked and never promoted."""

from dataclasses import dataclass, field
from typing import ClassVar

import pandas as pd

from bareme.contract.book import Book, Columns
from bareme.contract.figures import Figure
from bareme.contract.services import host
from bareme.frames.accepting import as_frame
from bareme.frames.errors import InputError
from bareme.frames.types import Summary, Tables


@dataclass(frozen=True)
class Findings:
    """What an analysis found: single values, tables, figures, warnings and files."""

    summary: Summary = field(default_factory=dict)
    tables: Tables = field(default_factory=dict)
    figures: dict[str, Figure] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    files: dict[str, bytes] = field(default_factory=dict)
    """Anything else to keep with the run, such as a workbook, by file name."""

    def _repr_html_(self) -> str:
        return host().html("Findings", self.summary, self.tables, self.figures, self.warnings)


class Analysis(Columns):
    """Annotated attributes are options. A study runs its analyses last, so they can consult its champions."""

    restated: ClassVar[bool] = False
    """Whether it sets champions against claims, and so needs the book restated to the period that they price."""

    def examine(self, book: Book) -> Findings:
        """Compute the findings. It is the one method that a plugin writes.

        Parameters
        ----------
        book : Book
            In a study it is whole, and `book.held_out` marks the hold-out.
        """
        raise TypeError(f"The analysis {self.name} does not define examine().")

    def run(self, book: pd.DataFrame | Book) -> Findings:
        """Check the columns, then examine a book.

        Parameters
        ----------
        book : DataFrame or Book
            A frame, or a `Book`, whose column roles fill those not given here.
        """
        book = book if isinstance(book, Book) else Book(as_frame(book))
        self.adopt(book.columns)
        if lacking := self.lacks(book):
            raise InputError(f"The analysis {self.name} needs these to be named: {', '.join(lacking)}.")
        return self.examine(book.named(**self.words()))
