"""Actual over expected on each level of each factor and in each period, with what its noise allows one to say."""

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from bareme.contract.book import Book
from bareme.contract.dates import moments_of
from bareme.frames.columns import column
from bareme.frames.levels import look_up, tally
from bareme.frames.types import FloatArray
from bareme.stats.bands import display_levels

TOLERANCE = 0.05
WIDEST = 0.15
"""The half-width of a 95% interval beyond which it cannot vouch for a balance."""
FALSE_ALARMS = 0.01
IN_BALANCE = "in balance"
OFF_BALANCE = "off balance"
CANNOT_TELL = "cannot tell"


def balance_by_level(outcomes: pd.DataFrame, book: Book, tolerance: float = TOLERANCE) -> pd.DataFrame:
    """Test the balance on each level of the factors, of the protected column and of the year.

    Parameters
    ----------
    outcomes : DataFrame
        What `Role.assess` gives, with `observed`, `expected` and `volume`.
    book : Book
        The book that the outcomes are drawn from.
    tolerance : float, optional
        How far from 1 a ratio may be.

    Returns
    -------
    DataFrame
        For each level, its totals, `actual_expected` between `low` and `high` (95%), and a `verdict`. A level is off
        balance only where it is surely beyond the tolerance, allowing for the number of levels looked at.
    """
    positions = book.policies.index.get_indexer(outcomes.index)
    names = dict.fromkeys(filter(None, [*(book.columns.factors or []), book.columns.protected]))
    columns = {name: column(book.policies, name).iloc[positions] for name in names}
    if (moments := moments_of(book)) is not None and np.ptp(years := moments[positions].astype(int)):
        columns.setdefault(str(book.columns.date), pd.Series(pd.Categorical(years), name="year"))
    parts = [_totals(outcomes, name, display_levels(values)) for name, values in columns.items()]
    table = pd.concat(parts or [_totals(outcomes[:0], "", pd.Categorical([]))], ignore_index=True)
    spread = table.pop("dispersion")
    observed = table["observed"] / spread
    expected = table["expected"] / spread
    low, high = ratio_interval(observed, expected, 0.05)
    surely_above, surely_below = ratio_interval(observed, expected, FALSE_ALARMS / max(len(table), 1))
    off = (surely_above > 1 + tolerance) | (surely_below < 1 - tolerance)
    vouched = (high - low <= 2 * WIDEST) & (low <= 1 + tolerance) & (high >= 1 - tolerance)
    verdicts = np.select([off, vouched], [OFF_BALANCE, IN_BALANCE], CANNOT_TELL)
    return table.assign(actual_expected=table["observed"] / table["expected"], low=low, high=high, verdict=verdicts)


def _totals(outcomes: pd.DataFrame, name: str, levels: pd.Categorical) -> pd.DataFrame:
    """A level's dispersion is its own, but no less than the book's: one with no large claim understates its noise."""

    def summed(values: FloatArray) -> FloatArray:
        return tally(levels.codes, values, len(levels.categories))

    totals = {total: summed(outcomes[total].to_numpy()) for total in ("volume", "observed", "expected")}
    ratios = totals["observed"] / np.maximum(totals["expected"], 1e-300)
    gaps = outcomes["expected"].to_numpy() * look_up(ratios, levels.codes)
    gaps -= outcomes["observed"].to_numpy()
    squares = summed(np.square(gaps, out=gaps))
    overall = squares.sum() / totals["observed"].sum() if squares.any() else 1.0
    own = squares / np.maximum(totals["observed"], 1e-300)
    return pd.DataFrame({"factor": name, "level": levels.categories, **totals, "dispersion": np.maximum(own, overall)})


def ratio_interval(observed: pd.Series, expected: pd.Series, level: float | FloatArray) -> tuple[pd.Series, pd.Series]:
    """Garwood's exact Poisson interval for a ratio, on totals scaled by their dispersion. It is skewed, as they are."""
    low = np.nan_to_num(gammaincinv(observed, level / 2))
    return low / expected, gammaincinv(observed + 1, 1 - level / 2) / expected
