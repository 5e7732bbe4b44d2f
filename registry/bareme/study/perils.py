"""A study by peril: each peril is studied as a book of its own, and the whole book's premium is their sum."""

from dataclasses import replace
from typing import Any

import numpy as np

from bareme.contract import Book, InputError, Model, listing, policy_costs, suggest
from bareme.contract.book import EXPOSURE_FACTOR, PERIL_COSTS
from bareme.data.source import safe_name
from bareme.rating import BY_PERIL, IMPORTED
from bareme.roles.order import predecessors
from bareme.study.champions import FittedChampions, Peril
from bareme.study.plan import Candidate, Plan
from bareme.study.preparing import Books, Job, PreparedBook
from bareme.study.revising import REVISION
from bareme.study.session import Session
from bareme.tracking.registry import Version

ROLE = "premium"
OWN_SECTIONS = ("data", "development", "trend")
"""What `perils.<name>.` may set for one peril."""
OWN_DATA = ("factors", "cap", "inflation", "index_path")


def jobs_by_peril(jobs: list[Job], books: Books) -> dict[str, list[Job]]:
    """The jobs of each peril's own book, if the book has perils."""
    first = jobs[0].plan
    if first.config.get("perils") and first.source.peril is None:
        raise InputError("The options under perils. need the claims' column of perils. Name it with data.peril.")
    if first.source.peril is None or first.source.only_perils is not None:
        return {}
    pools = pools_of(jobs[0].book.observed)
    plans = {name: [_peril_plan(job, name, pools) for job in jobs] for name in pools}
    return {name: [Job(plan, books.of(plan)) for plan in own] for name, own in plans.items()}


def with_perils(
    session: Session, jobs: list[Job], perils: dict[str, Job], champions: dict[str, dict[str, Version]]
) -> list[Job]:
    """The whole book's jobs, once each peril has its `champions`. Their sum is then its only premium."""
    lacking = [perils[name].plan.source.name for name, own in champions.items() if ROLE not in own]
    if not lacking:
        models = {name: session.load(own) for name, own in champions.items()}
        jobs = [replace(job, book=_joined(job.book, perils, models)) for job in jobs]
    if not any(_competes(candidate) for job in jobs for candidate in job.plan.candidates):
        return jobs
    first, *others = (job.without(_competes) for job in jobs)
    if lacking:
        why = f"needs a premium champion for {listing(lacking)}"
        return [first.changed(passed_over=first.plan.passed_over | {BY_PERIL: why}), *others]
    recipe = {
        "name": BY_PERIL,
        "covers": first.plan.source.covers,
        "pools": {name: pool for name, pool in pools_of(first.book.observed).items() if len(pool) > 1} or None,
        "versions": [str(own[ROLE]) for own in champions.values()],
    }
    return [first.changed(candidates=[*first.plan.candidates, Candidate(BY_PERIL, recipe, ROLE)]), *others]


def pools_of(book: Book) -> dict[str, list[str]]:
    """The perils of each book that is studied: one, or the thin ones together."""
    table = book.tables["perils"]
    pools = {str(name): list(rows["peril"]) for name, rows in table.groupby("pool")}
    if len({safe_name(name).casefold() for name in pools}) < len(pools):
        raise InputError(f"Two of the perils {listing(map(repr, pools), 30)} would share a model's name. Rename one.")
    return pools


def _competes(candidate: Candidate) -> bool:
    """Whether a candidate is for the premium of each peril. One that is given, as a rate book is, prices them all."""
    return candidate.role == ROLE and candidate.recipe["name"] not in (IMPORTED, REVISION)


def _peril_plan(job: Job, name: str, pools: dict[str, list[str]]) -> Plan:
    plan = job.plan
    data = {"name": f"{plan.source.name}-{safe_name(name)}", "only_perils": pools[name]}
    if plan.source.occurred and (assessment := job.book.assessment):
        # A peril's own latest claim would set another period to price.
        data["valuation"] = assessment.level.valuation
    config: dict[str, Any] = plan.config | {"capital": False, "perils": {}, "commercial": {}}
    for section, values in _own_options(plan, name, pools).items():
        config[section] = config[section] | values
    own = Plan.of(config | {"data": config["data"] | data})
    roles = predecessors(ROLE)
    candidates = [each for each in plan.candidates if _competes(each) or each.role in roles]
    candidates = [each for each in candidates if each.recipe["name"] not in (IMPORTED, REVISION)]
    return replace(own, constraints=plan.constraints, candidates=candidates, analyses={}, passed_over={})


def _own_options(plan: Plan, name: str, pools: dict[str, list[str]]) -> dict[str, dict[str, Any]]:
    given = {str(peril): each for peril, each in (plan.config.get("perils") or {}).items()}
    for peril in set(given) - set(pools):
        raise InputError(f"perils.{peril} is no peril that is studied on its own. {suggest(peril, pools)}")
    own = given.get(name, {})
    sections = isinstance(own, dict) and all(key in OWN_SECTIONS and isinstance(own[key], dict) for key in own)
    if not sections or set(own.get("data", {})) - set(OWN_DATA):
        raise InputError(
            f"perils.{name} takes the options of trend. and development., and data.{', data.'.join(OWN_DATA)}: "
            f"as in perils.{name}.trend.severity=0.05."
        )
    return own


def _joined(whole: PreparedBook, jobs: dict[str, Job], champions: dict[str, dict[str, Model]]) -> PreparedBook:
    """The whole book with its perils' champions, and with each row's cost where every peril is at its own level."""
    rows = whole.restated.policies
    costs = np.zeros(len(rows))
    perils = {}
    for name, job in jobs.items():
        own = job.book.restated
        positions = rows.index.get_indexer(own.policies.index)
        cost = policy_costs(own)
        if EXPOSURE_FACTOR in rows and EXPOSURE_FACTOR in own.policies:
            known = own.policies[EXPOSURE_FACTOR].to_numpy()
            cost = cost * rows[EXPOSURE_FACTOR].to_numpy()[positions] / np.where(known > 0, known, 1)
        costs[positions] += cost
        perils[name] = Peril(FittedChampions(own, champions[name], job.book.fits), ROLE, job.book.split.by == "id")
    return replace(whole, restated=replace(whole.restated, policies=rows.assign(**{PERIL_COSTS: costs})), perils=perils)
