"""Reserve risk, from any champion in the `reserve` role."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass

import numpy as np

from bareme.capital.curve import HORIZON
from bareme.contract import Book, FloatArray, InputError, Model


@dataclass(frozen=True)
class Reserves:
    model: Model
    payments: FloatArray
    """In each future year."""
    values: FloatArray
    """What 1 paid in each future year is worth today."""
    pattern: FloatArray | None
    error: float | None
    """The one-year standard error, where the model has no `one_year_losses` of its own."""
    warnings: list[str]

    @classmethod
    def of(cls, champion: Model, book: Book, values: FloatArray) -> Reserves:
        """The champion is a method, so it is run again on the book's triangle, which may have grown since."""
        model = copy.copy(champion).fit(book) if "triangle" in book.tables else champion
        summary, tables, warnings = model.summary(), model.tables(), list(model.warnings)
        if not math.isclose(now := float(summary["reserve"]), then := float(champion.summary()["reserve"])):
            warnings.append(f"On this book's triangle the reserve champion gives {now:,.0f}; on its own, {then:,.0f}.")
        simulates = hasattr(model, "one_year_losses")
        if "cash_flows" not in tables or not (simulates or "one_year_se" in summary):
            raise InputError(
                f"For an SCR, the reserve model {model.name} must have the table 'cash_flows', and either "
                "one_year_losses() or 'one_year_se' in its summary."
            )
        if not simulates:
            warnings.append(f"The reserve model {model.name} gives only a one-year error, so its law is lognormal.")
        flows = tables["cash_flows"]
        payments = np.bincount(flows["year"].to_numpy(int) - 1, flows["payment"], HORIZON).astype(float)
        pattern = tables["pattern"]["share"].to_numpy() if "pattern" in tables else None
        return cls(model, payments, values, pattern, None if simulates else float(summary["one_year_se"]), warnings)

    @property
    def best_estimate(self) -> float:
        return float(self.payments @ self.values)

    def losses(self, draws: int, random: np.random.Generator) -> FloatArray:
        if self.error is None:
            return self.model.one_year_losses(self.values, draws, random)  # type: ignore[attr-defined]
        if (reserve := self.payments.sum()) <= 0:
            return self.error * random.standard_normal(draws)
        sigma = math.sqrt(math.log1p((self.error / reserve) ** 2))
        return self.best_estimate * np.expm1(sigma * random.standard_normal(draws) - sigma**2 / 2)
