"""The commercial tariff's place in a study: after the premium, and after the SCR whose cost it may carry."""

from dataclasses import replace
from typing import Any

import pandas as pd

from bareme.capital.next_year.portfolio import annual_factors
from bareme.capital.runs.recording import Capital
from bareme.contract import InputError, column, label, latest_rows
from bareme.frames.errors import quietly
from bareme.study.plan import COMMERCIAL, Candidate
from bareme.study.preparing import Job
from bareme.study.session import Session
from bareme.tracking.findings import read_findings
from bareme.tracking.registry import Version
from bareme.tracking.runs import BASIS

PURE = "premium"
"""The role whose champion is charged on."""
MOST_SEGMENTS = 10_000


def with_commercial(
    session: Session, jobs: list[Job], champions: dict[str, Version], decided: set[str], capital: Capital | None
) -> list[Job]:
    """The jobs with their commercial candidates ready to fit, once the roles in `decided` have had a decision.

    Where no term is named, a commercial champion keeps its own, and follows the premium that this study decided.
    """
    first = jobs[0].plan
    named = any(candidate.role == COMMERCIAL for job in jobs for candidate in job.plan.candidates)
    if not named and COMMERCIAL in champions and (PURE in decided or COMMERCIAL in (first.settings.roles or [])):
        old = session.registry.result(champions[COMMERCIAL].run_id)
        if named := old.model == COMMERCIAL:
            jobs = [
                jobs[0].changed(candidates=[*first.candidates, Candidate(old.label, old.recipe, COMMERCIAL)]),
                *jobs[1:],
            ]
    if first.settings.roles == [COMMERCIAL] and not (named and PURE in champions):
        raise InputError(
            f"A commercial tariff needs the champion {first.source.name}-premium, and its terms, such as "
            "commercial.profit=0.05. Run the whole study with them."
        )
    if PURE in champions:
        return [_with_capital(session, job, champions[PURE], capital) for job in jobs]
    return [job.without(lambda each: each.recipe["name"] == COMMERCIAL, "needs a champion for premium") for job in jobs]


def _with_capital(session: Session, job: Job, pure: Version, capital: Capital | None) -> Job:
    """The job, whose candidates know the SCR that each segment needs: this study's, or else the book's latest."""
    if not any(map(_wants_capital, job.plan.candidates)):
        return job
    store = session.registry.store
    runs = (run for run in store.runs(job.plan.source.name, {"kind": "scr"}) if run.status == "FINISHED")
    official = (run for run in runs if "replay_of" not in run.params and _of_champions(run.read(BASIS)))
    if (run := store.run(capital.run_id) if capital else next(official, None)) is None:
        return job
    basis = run.read(BASIS)
    with run.download() as folder:
        segments = read_findings(folder, MOST_SEGMENTS, illustrated=False).tables["segments"].rows
    book = job.book.observed
    premium = session.load({PURE: pure})[PURE]
    with quietly():
        costs = premium.predict(book.policies, unseen="base")["annual_premium"]
    costs *= book.values("exposure") * book.values("weights") * annual_factors(book, premium) * latest_rows(book)
    by = basis["assumptions"]["by"] or book.columns.product
    needed = capital_needed(segments, costs, column(book.policies, by) if by else None)
    candidates = [
        replace(candidate, recipe=candidate.recipe | {"capital_needed": needed, "capital_run": run.id})
        if _wants_capital(candidate) and candidate.recipe.get("capital_needed") != needed
        else candidate
        for candidate in job.plan.candidates
    ]
    doubt = "The price carries the cost of an SCR that is not to be relied on."
    return job.changed(candidates=candidates, warnings=[] if basis["summary"].get("reliable", True) else [doubt])


def _wants_capital(candidate: Candidate) -> bool:
    """Whether it carries a cost of capital, and the user has not said how much is needed."""
    recipe = candidate.recipe
    given = recipe.get("capital_needed") is not None and not recipe.get("capital_run")
    return bool(candidate.role == COMMERCIAL and recipe.get("capital") and not given)


def _of_champions(basis: dict[str, Any]) -> bool:
    return all(each["number"] for each in basis["models"].values())


def capital_needed(segments: pd.DataFrame, costs: pd.Series, levels: pd.Series | None) -> Any:
    """The SCR for each unit of next year's pure premium: one figure, or one for each level of a column.

    The reserves, lapses and recession are caused by no segment of next year's book, and are left out.
    """
    capital = segments[segments["earned_premium"].notna()].set_index("segment")["scr"]
    overall = float(capital.sum() / costs.sum())
    if levels is None:
        return overall
    totals = costs.groupby(levels.astype(object).map(label)).sum()
    found = {level: float(each / totals[level]) for level, each in capital.items() if totals.get(level, 0) > 0}
    return {str(levels.name): found | {"others": overall}}
