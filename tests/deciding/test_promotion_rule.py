"""The promotion rule, case by case, with no store and no fit."""

from dataclasses import replace

import numpy as np
import pytest

from bareme.contract import Verdict, catalogue
from bareme.deciding.promotion import Incumbent, Meeting, Rules, contenders, decide, must_defend, need_flat
from bareme.roles.result import BENCHMARK, RATE_BOOK, Result, Stop
from bareme.tracking.history import Decision

RULES = Rules(catalogue().role("frequency"))
STORED = replace(RULES, refit=False)
HOLD = Decision(name="motor-frequency", action="promoted", version=1, previous=None, reason="", user="ana", number=4)


def blocks(score, seed):
    """A score has a standard error of 0.003, so 0.001 is a tie and 0.1 is sure."""
    losses = np.random.default_rng(seed).normal(0, 0.1, 1_000)
    return np.stack([score + losses - losses.mean(), np.ones(1_000)])


def result(label, score=1.0, fails=None, model="glm", **fields):
    known = {"score": score, "basis": "rows", "all_rows": True, "readability": RATE_BOOK}
    known |= {name: blocks(score, sum(map(ord, label))).tolist() for name in ("blocks", "holdout_blocks")}
    verdicts = {fails: Verdict(False, "It does.")} if fails else {}
    return Result(label, "motor", "frequency", model, verdicts=verdicts, **known | fields)


OLD = result("old")
CLOSE = result("close", 0.999)
BETTER = result("better", 0.9)
BOX = result("box", 0.999, readability=0)
UNFIT = result("unfit", 0.5, fails="calibration")
NOISY = result("noisy", 1.2, fails="flat")
FLAT = result("flat", 0.999, flat=True)
STOPPED = result("stopped", 0.9, stop=Stop(1, "old", "", 0.0, 0.0, 0.9))
TERMS = result("terms", model="commercial", recipe={"profit": 0.05})
OTHER_TERMS = replace(TERMS, label="other", recipe={"profit": 0.1})
NEW_ROWS = replace(OLD, basis="more rows")
LAPSED = result("old", fails="calibration")
IMPORTED = result("file", model="rate_book")


def reigning(today=OLD, **fields):
    return Incumbent(1, OLD, today=today, **fields)


def met(challenger, **fields):
    return Incumbent(1, OLD, meeting=Meeting(None, (blocks(1.0, 1), blocks(challenger.score, 2)), **fields))


CASES = {
    "the best": ([OLD, BETTER], None, "promoted better", "There was no champion"),
    "a failed gate": ([UNFIT, OLD], None, "promoted old", "best to pass"),
    "all refused": ([UNFIT], None, "refused unfit", "Gate 'calibration'"),
    "a stopped estimate": ([STOPPED, OLD], None, "promoted old", "best to pass"),
    "a tie": ([BOX, OLD], None, "promoted old", "more readable"),
    "a black box surely better": ([replace(BETTER, readability=0), OLD], None, "promoted better", "11.11% worse"),
    "surely better": ([BETTER, OLD], reigning(), "promoted better", "beats the champion"),
    "not surely better": ([CLOSE, OLD], reigning(), "kept close", "not surely better"),
    "its own recipe": ([OLD], reigning(), "kept old", "champion's own recipe"),
    "new rows": ([NEW_ROWS], reigning(NEW_ROWS), "refreshed old", "the data or the period"),
    "new rows and a close rival": ([CLOSE], reigning(NEW_ROWS), "refreshed old", "not surely better"),
    "new rows and no rival": ([UNFIT], reigning(NEW_ROWS), "refreshed old", "No candidate passed"),
    "a lapsed champion": ([CLOSE], reigning(LAPSED), "promoted close", "now fails"),
    "a lapsed champion and no rival": ([UNFIT], reigning(LAPSED), "refused unfit", "now fails"),
    "worse than flat": ([FLAT, OLD], reigning(), "promoted flat", "now worse than flat"),
    "an imported champion": ([OLD], Incumbent(1, IMPORTED), "promoted old", "cannot learn"),
    "a hold": ([BETTER], reigning(hold=HOLD), "kept better", "would have promoted better"),
    "a hold and new rows": ([NEW_ROWS], reigning(NEW_ROWS, hold=HOLD), "kept old", "would have fitted it again"),
    "the same terms": ([TERMS], Incumbent(1, TERMS), "kept terms", "those of the champion"),
    "new terms": ([OTHER_TERMS], Incumbent(1, TERMS), "promoted other", "changed: profit"),
    "terms on new rows": ([replace(TERMS, basis="more")], Incumbent(1, TERMS), "refreshed terms", "built again"),
    "rival terms": ([TERMS, OTHER_TERMS], None, "refused terms", "Promote one by hand"),
}
AGAINST_STORED = {
    "surely better": ([BETTER], met(BETTER), "promoted better", "beats the champion"),
    "not surely better": ([CLOSE], met(CLOSE), "kept close", "not surely better"),
    "a lapsed champion": ([CLOSE], met(CLOSE, lapses={"flat": "It does."}), "kept close", "now fails a gate"),
    "no fair rows": ([BETTER], Incumbent(1, OLD, meeting=Meeting("No row.")), "kept better", "bareme promote"),
    "all refused": ([UNFIT], Incumbent(1, OLD), "refused unfit", "No candidate passed"),
}


@pytest.mark.parametrize(
    ("rules", "case"),
    [pytest.param(RULES, case, id=name) for name, case in CASES.items()]
    + [pytest.param(STORED, case, id=f"stored: {name}") for name, case in AGAINST_STORED.items()],
)
def test_the_ruling(rules, case):
    results, incumbent, expected, words = case
    ruling = decide(contenders(results), rules, incumbent)
    assert f"{ruling.action} {ruling.result.label}" == expected
    assert words in ruling.reason


def test_a_flat_model_is_asked_for_only_where_nothing_is_as_good():
    assert (need_flat([NOISY]), need_flat([NOISY, OLD]), need_flat([UNFIT])) == (True, False, False)
    assert decide([NOISY], RULES, None, FLAT).result is FLAT


def test_a_champion_is_scored_again_only_where_the_score_can_decide():
    asked = [(OLD, BETTER, RULES), (IMPORTED, UNFIT, RULES), (OLD, BETTER, STORED)]
    spared = [(IMPORTED, BETTER, RULES), (TERMS, OTHER_TERMS, RULES), (OLD, UNFIT, STORED)]
    assert all(must_defend(*case) for case in asked)
    assert not any(must_defend(*case) for case in spared)


def test_failures_and_benchmarks_do_not_contend():
    assert contenders([replace(BETTER, error="crash"), result("peer", 0.5, fails=BENCHMARK), OLD]) == [OLD]
