"""Under `refit=false`, the challenger meets the champion as it is stored, on rows that neither has seen."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bareme.contract import Gate, InputError, Model, build
from bareme.data.splitting import Split
from bareme.deciding.promotion import Incumbent, Meeting
from bareme.roles.gates import judge
from bareme.roles.result import Result
from bareme.study.contest import Contest
from bareme.tracking.registry import Registry


def meet(incumbent: Incumbent, best: Result, contest: Contest, gates: list[Gate], registry: Registry) -> Incumbent:
    """The incumbent, with its `meeting`."""
    old = incumbent.registered

    def cannot(obstacle: str) -> Incumbent:
        return replace(incumbent, meeting=Meeting(obstacle))

    if old.target != best.target:
        changed = [key for key in best.target if old.target.get(key) != best.target[key]]
        changes = "; ".join(f"{key} {old.target.get(key)}, not {best.target[key]}" for key in changed)
        return cannot(f"The champion has another target ({changes}), so no score compares.")
    if old.all_rows and not contest.role.refits:
        return cannot("The champion has learnt from every row, so under refit=false none can test it.")
    champion = registry.load(f"{old.registered_name}/{incumbent.version}")
    try:
        theirs = _holdout_outcomes(champion, contest)
        ours = _holdout_outcomes(registry.load(f"runs:/{best.run_id}"), contest)
        unseen = _unseen_by_both(contest, [*old.splits, *best.splits], ours)
    except InputError as error:
        return cannot(f"The champion cannot be compared on this book. {error}")
    if not unseen.any():
        return cannot("Under their splits, no row is unseen by both models.")
    blocks = contest.blocks(theirs[unseen]), contest.blocks(ours[unseen])
    meeting = Meeting(None, blocks, _lapses(champion, theirs[unseen], contest, gates))
    return replace(incumbent, meeting=meeting, rows=int(unseen.sum()))


def _holdout_outcomes(model: Model, contest: Contest) -> pd.DataFrame:
    """Where registered models learn from the hold-out too, it is their recipe that is tested on it."""
    if contest.role.refits:
        model = build(model.recipe()).fit(contest.rows_to_learn(contest.training))
    return contest.role.assess(model, contest.holdout)


def _unseen_by_both(contest: Contest, splits: list[dict[str, Any]], outcomes: pd.DataFrame) -> np.ndarray:
    """Which hold-out outcomes were also held out under each split that either model, or a part, learnt under."""
    unseen = np.ones(len(outcomes), dtype=bool)
    if contest.own_partition is None:
        position = contest.book.policies.index.get_indexer(outcomes.index)
        for each in splits:
            options = dict(each)
            book = contest.book.named(**options.pop("columns"))
            unseen &= Split(**options).held_out(book)[position]
    return unseen


def _lapses(champion: Model, outcomes: pd.DataFrame, contest: Contest, gates: list[Gate]) -> dict[str, str]:
    """The gates that a champion fails on today's book: it may have drifted, or the rules may have changed."""
    with tempfile.TemporaryDirectory() as folder:
        champion.save(folder)
        verdicts = judge(gates, contest.trial(champion, Path(folder), {"holdout": outcomes}))
    return {name: f"Gate '{name}': {each.detail}" for name, each in verdicts.items() if not each.passed}
