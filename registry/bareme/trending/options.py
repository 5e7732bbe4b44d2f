"""The options under `development.`, `trend.` and `period.`."""

from dataclasses import dataclass
from datetime import date
from typing import Any, Literal, Self

from bareme.contract import InputError
from bareme.contract.options import checked

Amounts = Literal["paid", "incurred"]


@dataclass(frozen=True, kw_only=True)
class DevelopmentOptions:
    """The options under `development.`."""

    by: Literal["auto", "none"] = "auto"
    """With `auto`: by `factors`, else by a triangle of the same amounts, else by the delay to `data.reported`."""
    segments: bool = True
    """Whether parts of the book whose claims are surely reported at another pace are developed apart."""
    factors: list[float] | None = None
    """Your own factors from an accident year's cost at 12, 24... months to its final cost, such as [1.4, 1.1]."""
    claims: Amounts | None = None
    """Which amounts the book's claims are. The triangle develops them only where `triangle` says the same."""
    triangle: Amounts | None = None
    """Which amounts the triangle holds."""

    def __post_init__(self) -> None:
        if self.factors is not None and not (self.factors and all(0.5 <= each <= 100 for each in self.factors)):
            raise InputError(
                f"development.factors are factors to the final cost, such as [1.4,1.1], not {self.factors}."
            )
        if (self.claims is None) != (self.triangle is None):
            raise InputError("To develop by the triangle, give both development.claims and development.triangle.")
        if self.claims != self.triangle:
            raise InputError(
                f"A triangle of {self.triangle} amounts cannot develop {self.claims} ones. Name a triangle of "
                f"{self.claims} amounts, or give development.factors."
            )


@dataclass(frozen=True, kw_only=True)
class TrendOptions:
    """The options under `trend.`."""

    frequency: float | Literal["fitted", "none"] = "fitted"
    """The yearly change in frequency, such as -0.02."""
    severity: float | Literal["fitted", "none"] = "fitted"
    """The yearly change in the cost of a claim. Costs that `data.inflation` has indexed go on by that index."""
    periods: list[int] | None = None
    """The years that set the level and the trend. The others serve only the relativities. By default, all."""
    shrink: bool = True
    """Whether a noisy slope is shrunk."""

    def __post_init__(self) -> None:
        for name in ("frequency", "severity"):
            if not isinstance(rate := getattr(self, name), str) and not -1 < rate < 1:
                raise InputError(f"trend.{name} is a yearly rate, such as 0.05 for 5%, not {rate:g}.")


@dataclass(frozen=True, kw_only=True)
class PeriodOptions:
    """The options under `period.`."""

    start: str | None = None
    """The first day of the cover priced, such as 2025-01-01. By default, the day after the valuation date."""
    written_over: float = 0.0
    """The months over which annual policies are written from that day. With 0, the cover is twelve months."""

    def __post_init__(self) -> None:
        if not 0 <= self.written_over <= 60:
            raise InputError(f"period.written_over is a number of months, such as 12, not {self.written_over:g}.")
        try:
            date.fromisoformat(self.start or "2000-01-01")
        except ValueError:
            raise InputError(f"period.start is a day, such as 2025-01-01, not '{self.start}'.") from None


@dataclass(frozen=True)
class TimeOptions:
    """All three sections."""

    development: DevelopmentOptions = DevelopmentOptions()
    trend: TrendOptions = TrendOptions()
    period: PeriodOptions = PeriodOptions()

    @classmethod
    def of(cls, config: dict[str, Any]) -> Self:
        return cls(**{name: kind(**checked(kind, config.get(name, {}), name)) for name, kind in SECTIONS.items()})


SECTIONS: dict[str, Any] = {"development": DevelopmentOptions, "trend": TrendOptions, "period": PeriodOptions}
