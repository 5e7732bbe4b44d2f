"""The rate book of a model's parts, as the model's own."""

from collections.abc import Callable
from dataclasses import replace

from bareme.contract import Model
from bareme.rating import RateBook, RateTable


def adopted(book: RateBook, owner: Model, change: Callable[[RateTable], RateTable | None]) -> RateBook | None:
    """The book with each table changed, or left out, and its rows read as `owner` reads them."""
    parts = {}
    for part in book.parts:
        if (own := RateBook.of(owner, part.base_rate, [each for each in map(change, part.tables) if each])) is None:
            return None
        parts[part] = replace(next(iter(own.parts)), name=part.name)
    return RateBook([(coefficient, tuple(parts[each] for each in old)) for coefficient, old in book.products])
