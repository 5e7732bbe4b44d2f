"""What an SCR assumes beyond its book and its models. The fields are the `scr.` keys of the configuration."""

import math
from dataclasses import dataclass

from bareme.capital.standard_formula import SEGMENTS
from bareme.contract.errors import InputError, suggest

FEWEST_YEARS = 1_000
"""With fewer, the worst simulated year does not even bound the 99.5% quantile at 95%."""
MOST_YEARS = 50_000_000


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    years: int = 100_000
    """How many years to simulate."""
    seed: int = 0
    """The seed of the simulation. The same seed gives the same figures, on any number of threads."""
    segment: str = "motor_liability"
    """The book's segment in the standard formula, such as motor_liability, other_motor or fire_property."""
    volume: float | None = None
    """The standard formula's premium volume. By default, the year's earned premium."""
    loss_ratio: float = 0.75
    """The S/P that turns expected claims into a premium volume, where the book names no premium."""
    non_proportional: bool = False
    """Whether the standard formula takes its 80% factor for non-proportional reinsurance. The simulation is gross."""

    def __post_init__(self) -> None:
        if not FEWEST_YEARS <= self.years <= MOST_YEARS:
            raise InputError(f"scr.years is from {FEWEST_YEARS:,} to {MOST_YEARS:,}, not {self.years:,}.")
        if self.seed < 0:
            raise InputError(f"scr.seed is a whole number of 0 or more, not {self.seed}.")
        if self.segment not in SEGMENTS:
            raise InputError(f"There is no scr.segment '{self.segment}'. {suggest(self.segment, SEGMENTS)}")
        if self.volume is not None and not 0 < self.volume < math.inf:
            raise InputError(f"scr.volume is a positive amount, not {self.volume:g}.")
        if not 0 < self.loss_ratio < 5:
            raise InputError(f"scr.loss_ratio is a ratio such as 0.75, not {self.loss_ratio:g}.")
