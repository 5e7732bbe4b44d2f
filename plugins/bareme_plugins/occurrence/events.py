"""What the analyses of an event share."""

from bareme.contract import Analysis, Book, catalogue
from bareme_plugins.numerics.aside import TEST_SHARE, set_aside


class EventAnalysis(Analysis):
    """An analysis of the event that the occurrence role predicts."""

    seed: int = 0
    """Fixes the random draws."""

    def lacks(self, book: Book) -> list[str]:
        return super().lacks(book) + catalogue().role("occurrence").lacks(book.named(**self.words()))

    def split(self, book: Book) -> tuple[Book, Book]:
        """The training rows and the hold-out: the study's or, outside one, 70% and 30% of the policies at random."""
        held = set_aside(self, book, TEST_SHARE, self.seed) if book.held_out is None else book.held_out
        return book.take(~held), book.take(held)
