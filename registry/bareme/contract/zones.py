"""How the zoning champion's zones become a factor of other models, which need know nothing of it."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from bareme.contract.book import Book
from bareme.contract.champions import GivenChampions
from bareme.contract.protocols import LeavesOut

if TYPE_CHECKING:
    from bareme.contract.model import Model

ROLE = "zoning"


def zone_column(book: Book) -> str:
    """The name under which zones join a book: `zone`, or `area_zone` where it has a `zone` of its own.

    Parameters
    ----------
    book : Book
        The policies, with their columns named.
    """
    name = "zone"
    while name in book.policies:
        name = f"area_{name}"
    return name


def with_zones(model: Model, book: Book) -> Book:
    """The book with its zones, if the model takes them, which then has its `zoning` and `zone_column` set.

    A formula takes them by naming the column. A list of factors takes them in a role that is `zoned`, unless it is
    empty, has the area itself, or would gain a single zone.
    """
    if not model.zoned or book.champions is None or book.columns.area is None:
        return book
    name = zone_column(book)
    given = model.factors
    asked = name in model.reads()
    if not asked:
        if not (model.job.zoned and given) or book.columns.area in model.reads():
            return book
        model.factors = [*given, name]
        taken = name in model.reads()
        model.factors = given
        if not taken:
            return book
    if (zoning := book.champion(ROLE)) is None:
        return book
    # Zones made from these very claims would flatter themselves, so a zoning may offer others to learn from.
    zone_of = zoning.training_zones if isinstance(zoning, LeavesOut) else zoning.quote
    zones = pd.Categorical(zone_of(book.policies))
    if not asked:
        if len(zones.categories) < 2:
            return book
        model.factors = [*(given or []), name]
    model.zoning = zoning
    model.zone_column = name
    # The models that this one builds find the column in place, and must not add it again.
    others = GivenChampions(lambda role: None if role == ROLE else book.champion(role), perils=book.peril_champions)
    return replace(book, policies=book.policies.assign(**{name: zones}), champions=others).named(factors=model.factors)


def given_factors(model: Model) -> list[str] | None:
    """The model's factors, less the zone that a fit added to them."""
    return [name for name in model.factors or [] if name != model.zone_column] or model.factors
