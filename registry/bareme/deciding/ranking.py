"""Which candidate is best, and whether it is surely better than another."""

from typing import Any, Literal

import numpy as np

from bareme.contract import FloatArray, Role
from bareme.roles.result import RATE_BOOK, Result
from bareme.stats.comparison import Gain, paired_gain

TWO_SIDED_95 = 0.975
Ties = Literal["readable", "champions", "score"]
Merit = tuple[bool, bool, int]
"""What counts in a tie: a rate book, then being built on the champions beneath, then any other readability."""


def ranked(results: list[Result]) -> list[Result]:
    """The best out-of-fold score first, and failures last."""
    return sorted(results, key=lambda each: np.inf if each.error or each.score is None else each.score)


def behind(result: Result, best: Result) -> Gain:
    """How far a candidate trails the best out of fold, with a 95% interval."""
    return paired_gain(np.array(result.blocks), np.array(best.blocks), TWO_SIDED_95)


def preferred(eligible: list[Result], role: Role, ties: Ties) -> Result:
    """Among ranked candidates that cannot be told from the first, the one to sign.

    That is one with a rate book; then one built on the champions beneath, so that the price and the capital agree.
    None that scores worse than a flat one is taken, unless those champions have each met a flat one already.
    """
    flat = next((position for position, each in enumerate(eligible) if each.flat), len(eligible))
    trusted = [each for each in eligible[flat + 1 :] if ties == "readable" and parts_among(each.built_on, role.after)]
    tied = [
        each for each in [*eligible[: flat + 1], *trusted] if each is eligible[0] or not behind(each, eligible[0]).sure
    ]
    return max(tied, key=lambda each: merit_of(each, role, ties))


def merit_of(result: Result, role: Role, ties: Ties) -> Merit:
    return merit(ties, result.readability, built_on_champions=bool(parts_among(result.built_on, role.after)))


def merit(ties: Ties, readability: int, *, built_on_champions: bool) -> Merit:
    if ties == "score":
        return False, False, 0
    return ties == "readable" and readability == RATE_BOOK, built_on_champions, readability


def parts_among(versions: list[str], roles: tuple[str, ...]) -> list[str]:
    """Those of some versions, such as `motor-tail/2`, that are in these roles."""
    return [each for each in versions if each.rpartition("/")[0].endswith(tuple(f"-{role}" for role in roles))]


def duel(
    label: str, champion: FloatArray, challenger: FloatArray, score: str, confidence: float
) -> tuple[bool, str, dict[str, Any]]:
    """Whether a challenger is surely better on the hold-out, that in words, and the figures."""
    gain = paired_gain(champion, challenger, confidence)
    theirs, ours = (float(each[0].sum() / each[1].sum()) for each in (champion, challenger))
    comparison = {"score": score, "champion": theirs, "challenger": ours}
    comparison |= {"gain": gain.estimate, "gain_low": gain.low, "gain_high": gain.high}
    figures = (
        f"{score} {ours:.6g} against {theirs:.6g} on rows that neither has seen; the gain is at least "
        f"{gain.low:.3g}, with {confidence:.0%} confidence."
    )
    if gain.sure:
        return True, f"{label} beats the champion: {figures}", comparison
    if not gain.low and not gain.high:
        return False, f"{label} predicts just what the champion does.", comparison
    return False, f"{label} is not surely better than the champion: {figures}", comparison
