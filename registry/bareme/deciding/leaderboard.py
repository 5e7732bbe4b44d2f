"""The candidates of one role, side by side."""

import pandas as pd

from bareme.contract import listing
from bareme.deciding.racing import TIE
from bareme.deciding.ranking import behind, ranked
from bareme.roles.result import BENCHMARK, Result, Stop
from bareme.stats.comparison import Gain

SEVERAL = 3


def leaderboard(results: list[Result]) -> pd.DataFrame:
    """Best first, the refused after the rest. `behind` is how far each trails the first, with a 95% interval."""
    order = sorted(
        ranked(results), key=lambda each: (not (each.eligible or BENCHMARK in each.verdicts), bool(each.stop))
    )
    rows = []
    for each in order:
        status = "failed" if each.error else "refused" if each.failed_gates else "stopped" if each.stop else "passed"
        status = BENCHMARK if BENCHMARK in each.verdicts else status
        row = {"role": each.role, "candidate": each.label, "model": each.model, "status": status}
        figures: dict[str, object] = {}
        if each.error is None and each.score is not None:
            gap = _behind_when_stopped(each.stop, order[0]) if each.stop else behind(each, order[0])
            figures = {"behind": gap.estimate, "behind_low": gap.low, "behind_high": gap.high}
            figures |= {"tied": each is not order[0] and not gap.sure, **each.metrics}
        why = each.error or each.refusal() or (each.stop.reason() if each.stop else "")
        rows.append(row | figures | {"why": why, "reused": each.reused, "seconds": each.seconds, "run_id": each.run_id})
    return pd.DataFrame(rows)


def _behind_when_stopped(stop: Stop, best: Result) -> Gain:
    gap = stop.score - (best.score or 0)
    return Gain(gap, gap - TIE * stop.error, gap + TIE * stop.error, sure=True)


def too_close(board: pd.DataFrame) -> str | None:
    """A warning, where the data cannot tell the best candidate from half of the others, or from several."""
    fitted = board[board["status"] == "passed"]
    tied = fitted["candidate"][fitted["tied"].astype(bool)] if "tied" in fitted else []
    if not len(tied) or len(tied) < min(len(fitted) / 2, SEVERAL):
        return None
    role, best = fitted.iloc[0][["role", "candidate"]]
    return f"{role}: there are too few claims to tell {best} apart from {listing(tied, 3)}."
