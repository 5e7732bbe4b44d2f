"""The level that a price is set to: the period that it is for, and how past claims were brought there."""

from dataclasses import dataclass, field
from typing import Literal

from bareme.frames.errors import listing
from bareme.frames.records import saved_as

Measure = Literal["frequency", "severity"]


@saved_as("Trend")
@dataclass(frozen=True)
class Trend:
    """How the frequency, or the cost of a claim, moves with time."""

    basis: Literal["fitted", "given", "indexed", "none", "held"] = "none"
    rate: float = 0.0
    """The yearly change that is applied, such as 0.05."""
    low: float = 0.0
    high: float = 0.0
    """The ends of the rate's 90% interval."""
    error: float = 0.0
    """The relative standard error that the rate adds to the level priced."""
    why: str = ""
    """Why the level is held, where it is."""
    reliable: bool = True
    """False where the periods follow no line, so that no level can be vouched for."""
    controls: dict[int, float] = field(default_factory=dict)
    """By year, what is left beside the trend. It is taken out, so that no rating factor absorbs it."""
    back_test: tuple[float, float] | None = None
    """The latest period's actual over its forecast from a period earlier, and the standard error of its log."""

    def statement(self) -> str:
        """The trend in a few words, such as `+5.1% a year (+3.9% to +6.3%)`."""
        if self.basis == "fitted":
            return f"{self.rate:+.1%} a year ({self.low:+.1%} to {self.high:+.1%})"
        if self.basis in ("given", "indexed"):
            return f"{self.rate:+.1%} a year, {'as given' if self.basis == 'given' else 'by the index'}"
        return "held" if self.basis == "held" else "not trended"


@saved_as("Condition")
@dataclass(frozen=True)
class Condition:
    """That a column is at one of some levels or, where `holds` is false, at none of them."""

    column: str
    edges: list[float]
    """Where a number is cut into the bands that the levels name."""
    levels: list[str]
    holds: bool = True

    def __str__(self) -> str:
        return f"{self.column} is {'' if self.holds else 'not '}{listing(self.levels, 4).replace(', ', ' or ')}"


@saved_as("Segment")
@dataclass(frozen=True)
class Segment:
    """A part of a book whose claims are reported at a pace of its own, with its shares known at each age."""

    conditions: list[Condition]
    counts: list[float]
    costs: list[float]


@saved_as("Development")
@dataclass(frozen=True)
class Development:
    """The share of the final count and cost of claims that is known, by their age in years."""

    basis: Literal["reporting", "triangle", "factors", "none"] = "none"
    ages: list[float] = field(default_factory=lambda: [0.0])
    counts: list[float] = field(default_factory=lambda: [1.0])
    costs: list[float] = field(default_factory=lambda: [1.0])
    error: float = 0.0
    """The relative standard error that development adds to the level."""

    segments: list[Segment] = field(default_factory=list)
    """The parts that are developed apart. With none, the whole book follows `counts` and `costs`."""


@saved_as("PriceLevel")
@dataclass(frozen=True)
class PriceLevel:
    """What a study did to a dated book before any model saw it. Each model that it fits keeps this record."""

    valuation: str
    """The day on which the claims were extracted."""
    start: str
    """The first day of the cover priced."""
    written_over: float
    """The months over which annual policies are written from that day."""
    moment: float
    """The middle of the exposure priced, as a year with its fraction."""
    frequency: Trend
    severity: Trend
    development: Development
    indexed: float | None = None
    """Where costs were already indexed to one year, the factor from that year to the period priced."""

    def doubts(self, measures: tuple[Measure, ...] = ("frequency", "severity")) -> list[str]:
        """Why the level is not to be relied on. It is empty where it can be.

        Parameters
        ----------
        measures : tuple, optional
            The measures that matter, such as a role's `trended`.
        """
        trends: list[Trend] = [getattr(self, measure) for measure in measures]
        return list(dict.fromkeys(trend.why for trend in trends if not trend.reliable))

    def statement(self, measures: tuple[Measure, ...] = ("frequency", "severity")) -> str:
        """One sentence, for wherever a price is shown.

        Parameters
        ----------
        measures : tuple, optional
            The measures that matter, such as a role's `trended`.
        """
        trends = "; ".join(f"{measure} {getattr(self, measure).statement()}" for measure in measures)
        if self.doubts(measures):
            return f"The level is not to be relied on: the book's periods follow no line ({trends})."
        if all(getattr(self, measure).basis in ("held", "none") for measure in measures):
            return f"At the level of the book's own data, valued on {self.valuation}: {trends}."
        cover = f"the twelve months from {self.start}"
        if self.written_over:
            cover = f"annual policies written over {self.written_over:g} months from {self.start}"
        return f"At the level of {cover}: {trends}."
