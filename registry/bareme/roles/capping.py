"""The cap on claims that best predicts their whole cost.

A low cap steadies the severity's relativities, but leaves much of the cost to a loading that knows no factor. Each
cap is tried with a quick multiplicative model and a loading, and scored out of fold on the uncapped cost.
"""

import numpy as np

from bareme.contract import Book, FloatArray, IntArray, by_claim, column, policy_hashes
from bareme.stats.bands import display_levels
from bareme.stats.credibility import Spread
from bareme.stats.margins import fit_margins, product_of
from bareme.stats.metrics import tweedie_deviance

QUANTILES = (0.95, 0.98, 0.99, 0.995, 0.999)
FEWEST_ABOVE = 3
LEAST_MULTIPLE = 3.0
"""A cap under this many mean claims is not tried."""
FAR_ABOVE = 3.0
"""In scoring the caps, no claim counts for more than this many times the fourth largest."""
FOLDS = 5
ROUNDS = 4


def best_cap(book: Book) -> float | None:
    """The cap for a book's severity, or `None` where it has no claim.

    Parameters
    ----------
    book : Book
        The training rows.
    """
    claims = by_claim(book)
    if not len(claims.rows):
        return None
    costs = claims.observed
    weights = claims.weights
    quantiles = np.unique(np.quantile(costs, QUANTILES, weights=weights, method="inverted_cdf"))
    # However large the largest claims are, they neither raise the cap nor choose among the caps.
    highest = np.sort(costs)[-1 - min(FEWEST_ABOVE, len(costs) // 4)]
    usual = LEAST_MULTIPLE * np.average(np.minimum(costs, highest), weights=weights)
    caps = [float(cap) for cap in quantiles if cap >= usual and np.count_nonzero(costs > cap) >= FEWEST_ABOVE]
    folds = policy_hashes(book)[book.policies.index.get_indexer(claims.rows.index)] % FOLDS
    # On a rating base the largest claims are those of the largest risks, which a low cap would spread over the rest.
    if not caps or len(np.unique(folds)) < 2 or book.columns.rating_base:
        return float(min(quantiles[-1], max(highest, usual)))
    costs = np.minimum(costs, FAR_ABOVE * highest)
    factors = [display_levels(column(claims.rows, name)).codes.astype(np.intp) for name in book.columns.factors or []]
    return min(caps, key=lambda cap: round(_deviance(cap, costs, weights, factors, folds), 9))


def _deviance(cap: float, costs: FloatArray, weights: FloatArray, factors: list[IntArray], folds: IntArray) -> float:
    """The Gamma deviance of the whole costs, under the better of an even loading and one in proportion."""
    capped = np.minimum(costs, cap)
    totals = np.zeros(2)
    for fold in np.unique(folds):
        inside = folds == fold
        seen = ~inside
        learnt = [np.zeros(seen.sum(), dtype=np.intp), *(each[seen] for each in factors)]
        credibility = [0, *(_half_credible(each, capped[seen], weights[seen]) for each in learnt[1:])]
        base, *relativities = fit_margins(learnt, capped[seen], weights[seen], 2, credibility, ROUNDS)
        severity = base[0] * product_of(relativities, [each[inside] for each in factors]) * np.ones(inside.sum())
        excess = float(np.average(costs[seen] - capped[seen], weights=weights[seen]))
        shares = (np.ones(len(severity)), severity / (capped[seen] @ weights[seen] / weights[seen].sum()))
        totals += [weights[inside] @ tweedie_deviance(costs[inside], severity + excess * each, 2) for each in shares]
    return float(np.min(totals)) / float(weights.sum())


def _half_credible(codes: IntArray, costs: FloatArray, weights: FloatArray) -> float:
    """Bühlmann's k: the variance within a level over that between levels. It is vast where they do not differ."""
    claims = Spread.within(codes, costs, weights)
    within = claims.squares / max(claims.freedom, 1)
    between = Spread.within(np.zeros(len(claims.means), int), claims.means, claims.weights).variance_beyond(within)
    return within / between if between > 0 else 1e12
