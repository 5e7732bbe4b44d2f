"""`revise`: the tariff in force becomes the start of the only candidate for its role."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bareme.contract import Book, InputError
from bareme.formula import quote
from bareme.rating import IMPORTED, RateBook, RateLine, lines_of, lines_to_json
from bareme.tracking.location import Tracking

REVISION = "revision"
"""The section of the options, and the model that applies them."""
CHARGED = "charged"


@dataclass(frozen=True, kw_only=True)
class RevisionOptions:
    """The options under `revision.`, for a study that has `revise`."""

    max_move: float | None = None
    """The most that a relativity may rise or fall, such as 0.1."""
    locked: list[str] | None = None
    """Factors whose relativities stay as they are."""


def tariff_in_force(source: str, book: Book, tracking: Tracking) -> dict[str, Any]:
    """The recipe of the rate book to start from. It holds every figure, so the revision depends on nothing else."""
    # Workbooks and MLflow take seconds to load, so a plan that revises nothing does without them.
    from bareme.export.importing.rates import RateFile
    from bareme.tracking.registry import Registry

    if source == CHARGED:
        return _premium_charged(book)
    if Path(source).expanduser().is_file():
        file = RateFile.read(source)
        if file.role == "commercial":
            raise InputError(f"{file.name} is a commercial tariff. Revise its pure premium, which a study then loads.")
        return file.recipe(book, new_levels=True)
    if Path(source).suffix.lower() in (".csv", ".xlsx", ".xls", ".ods"):
        raise InputError(f"There is no file {source} to revise.")
    model = Registry.open(tracking).load(source)
    if (rates := model.rate_book()) is None:
        raise InputError(f"{source} has no rate book, so it has no cells to revise. Try revise=charged.")
    role = "premium" if rates.charges else model.role
    lines = lines_to_json(lines_of(RateBook(rates.products)))
    return {"name": IMPORTED, "role": role, "file": model.version or source, "lines": lines}


def _premium_charged(book: Book) -> dict[str, Any]:
    """A rate book of one line: each row's own premium for a year."""
    premium, exposure = book.columns.premium, book.columns.exposure
    if premium is None:
        raise InputError("revise=charged needs the premium that was charged. Name its column with data.premium=....")
    if (free := (book.values("premium") <= 0) & (book.values("exposure") > 0)).any():
        raise InputError(
            f"revise=charged starts from each row's premium, and '{premium}' is 0 on {free.sum():,} rows. Leave them "
            f"out with 'data.keep={quote(premium)} > 0'."
        )
    annual = f"log({quote(premium)} / {quote(exposure)})" if exposure else f"log({quote(premium)})"
    lines = [
        RateLine("base_rate", CHARGED, value=1.0),
        RateLine("relativity", CHARGED, premium, 1.0, annual, slope=1.0),
    ]
    return {"name": IMPORTED, "role": "premium", "file": CHARGED, "lines": lines_to_json(lines)}
