"""The year to simulate: its policies, and what the champions expect of them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bareme.contract import Book, FloatArray, InputError, Model
from bareme.contract.errors import column, locate
from bareme.contract.inputs import is_number
from bareme.evaluation.costing import paid_share

MOST_UNSEEN = 0.05


@dataclass(frozen=True)
class Portfolio:
    book: Book
    exposure: FloatArray
    claims: FloatArray
    """Each policy's expected number of claims with a cost."""
    severity: FloatArray
    warnings: list[str]

    @property
    def mean_severity(self) -> float:
        return float(np.average(self.severity, weights=self.claims))


def portfolio_of(book: Book, frequency: Model, severity: Model) -> Portfolio:
    """The book's latest year, written again as it was."""
    year, warnings = latest_year(book)
    exposure = year.values("exposure") if year.columns.exposure else frequency.exposure_of(year.policies)
    exposure = exposure * year.values("weights")
    if not exposure.any():
        raise InputError("The book has no exposure in the year to simulate.")
    rates, costs = (model.predict(year.policies, unseen="base") for model in (frequency, severity))
    unseen = (rates["unseen"] | costs["unseen"]).to_numpy()
    if unseen.any():
        share = exposure[unseen].sum() / exposure.sum()
        found = f"Levels that a champion never saw are on {locate(year.policies, unseen)}, {share:.2%} of the exposure."
        if share > MOST_UNSEEN:
            raise InputError(f"{found} Check how the factors are coded, or fit the champions on this book.")
        warnings.append(f"{found} They take the base level.")
    claims = exposure * rates["frequency"].to_numpy()
    if claims.min() < 0 or not claims.any():
        raise InputError(f"The frequency champion {frequency.name} expects no claims, or a negative number of them.")
    history = book.training()
    history = history.named(
        claims=history.columns.claims or frequency.claims, amount=history.columns.amount or severity.amount
    )
    if _has_claims(history):
        claims = claims * paid_share(frequency, history)
    else:
        warnings.append("The book has no claims of its own, so every claim that is counted is taken to have a cost.")
    return Portfolio(year, exposure, claims, costs["severity"].to_numpy(), warnings)


def _has_claims(book: Book) -> bool:
    costed = book.columns.amount in book.policies or (book.losses is not None and book.columns.amount in book.losses)
    return costed and book.columns.claims in book.policies and bool(book.values("claims").any())


def latest_year(book: Book) -> tuple[Book, list[str]]:
    """The rows of the latest year, or of the twelve months to the latest date, and a word on any left out."""
    if (name := book.columns.date) is None or not len(book.policies):
        return book, []
    dates = column(book.policies, name)
    if dates.dtype.kind != "M":
        numbers = dates if is_number(dates) else pd.to_numeric(dates.astype(object), errors="coerce")
        if numbers.between(0, 9999).any():
            dates = numbers.where(numbers.between(0, 9999))
        else:
            dates = pd.to_datetime(dates.astype(str), format="ISO8601", errors="coerce")
    if (faulty := dates.isna().to_numpy()).any():
        where = locate(book.policies, faulty)
        raise InputError(f"The date column '{name}' has no year or date such as 2024-12-31 on {where}. Correct it.")
    last = dates.max()
    if is_number(dates):
        kept, period = dates > last - 1, f"{last:g}"
    else:
        kept, period = dates > last - pd.DateOffset(years=1), f"the twelve months to {last:%Y-%m-%d}"
    if kept.all():
        return book, []
    word = f"Only the latest year of '{name}' is simulated, {period}: {kept.sum():,} of {len(kept):,} rows."
    return book.take(kept.to_numpy(dtype=bool)), [word]
