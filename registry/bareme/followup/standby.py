"""Fits a candidate that a study left on standby, when a person asks to promote it."""

from dataclasses import replace

import yaml

from bareme.contract import InputError
from bareme.report.progress import Progress
from bareme.study.plan import Plan
from bareme.study.preparing import Books
from bareme.study.study import conduct
from bareme.tracking.registry import Registry
from bareme.tracking.runs import CONFIG, Run


def fit_standby(registry: Registry, study: Run, label: str, progress: Progress) -> str:
    """Give a candidate its turn, on the book and under the options of its study. Gives its run."""
    config = yaml.safe_load(study.read(CONFIG))
    [candidate] = [each for each in Plan.of(config).standby if each.label == label]
    alone = {"model": candidate.recipe, "options": {}, "revise": None, "revision": {}, "commercial": {}}
    plan = replace(Plan.of(config | alone | {"promote": False, "capital": False}), candidates=[candidate])
    books = Books()
    remedy = f"{label} was on standby, and is fitted now. To fit it in a study instead, give standby=null."
    try:
        with progress.step(f"Reading {plan.source.name}"):
            prepared = books.of(plan)
    except InputError as error:
        raise InputError(f"{error} {remedy}") from None
    if prepared.fingerprint != study.params["fingerprint"]:
        raise InputError(f"The book has changed since its last study. Run that again first. {remedy}")
    outcome = conduct([books.job(plan)], {}, registry, progress, f"bareme promote {label}")
    outcome.raise_if_all_failed()
    return str(outcome.leaderboard["run_id"].iloc[0])
