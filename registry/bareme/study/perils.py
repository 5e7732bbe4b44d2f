"""A study by peril: each peril is studied as a book of its own, and the whole book's premium is their sum."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bareme.contract import BY_PERIL, IMPORTED, Book, InputError, Model, listing, policy_costs, suggest
from bareme.contract.book import EXPOSURE_FACTOR, PERIL_COSTS
from bareme.data.source import safe_name
from bareme.study.contest import Champions
from bareme.study.plan import Candidate, Plan, predecessors
from bareme.study.revising import REVISION
from bareme.study.session import PreparedBook

if TYPE_CHECKING:
    from bareme.study.study import Study

ROLE = "premium"
OWN_SECTIONS = ("data", "development", "trend")
"""What `perils.<name>.` may set for one peril."""
OWN_DATA = ("factors", "cap", "inflation", "index_path")


@dataclass(frozen=True, eq=False)
class PerilChampions:
    """Gives each peril's premium champion for some rows of the whole book, fitted again where they are a part of it."""

    books: dict[str, PreparedBook]
    registered: dict[str, dict[str, Model]]
    """By peril, the champions of its book."""
    size: int

    def __call__(self, rows: Book) -> dict[str, Model]:
        as_registered = isinstance(rows.champions, Champions) and rows.champions.rows is None
        if as_registered or len(rows.policies) == self.size:
            return {name: each[ROLE] for name, each in self.registered.items()}
        return {name: self._refitted(name, rows) for name in self.registered}

    def _refitted(self, name: str, rows: Book) -> Model:
        prepared = self.books[name]
        own = prepared.restated.take(prepared.restated.policies.index.isin(rows.policies.index))
        # A split by id cuts every book alike, so the fits of the peril's own contest serve again.
        part = ""
        if prepared.split.by == "id" and isinstance(rows.champions, Champions):
            part = rows.champions.part.removesuffix(", restated")
        champions = Champions(None, self.registered[name], refits=prepared.refits if part else {})
        model = champions.on(part, replace(own, held_out=None))(ROLE)
        assert model is not None
        return model


def study_perils(study: Study, command: str) -> Study:
    """Study each peril. Gives the study of the whole book, whose premium is then their sum."""
    first = study.plans[0]
    if first.source.peril is None or first.source.only_perils is not None:
        if first.config.get("perils") and first.source.peril is None:
            raise InputError("The options under perils. need the claims' column of perils. Name it with data.peril.")
        return study
    if study.launcher:
        raise InputError(
            "Hydra's launchers and sweepers take one book. Sweep a peril with data.only_perils=[NAME] and its "
            "data.name, or use cluster=local."
        )
    pools = pools_of(study.session.prepared(first).book)
    plans = {name: [_peril_plan(study, plan, name, pools) for plan in study.plans] for name in pools}
    outcomes = {}
    for name, own in plans.items():
        if any(plan.candidates for plan in own):
            study.progress.say(f"Peril {name}:")
            outcomes[name] = replace(study, plans=own).run(command)
    versions = {name: study.registry.champions(own[0].source.name) for name, own in plans.items()}
    lacking = [plans[name][0].source.name for name, each in versions.items() if ROLE not in each]
    if not lacking:
        books = {name: study.session.prepared(own[0]) for name, own in plans.items()}
        registered = {name: study.session.champions(study.registry, each) for name, each in versions.items()}
        for plan in study.plans:
            _join(study.session.prepared(plan), books, registered)
    if not any(_competes(each) for plan in study.plans for each in plan.candidates):
        return replace(study, perils=outcomes)
    others = [
        replace(plan, candidates=[each for each in plan.candidates if not _competes(each)]) for plan in study.plans
    ]
    if lacking:
        why = f"needs a premium champion for {listing(lacking)}"
        others[0] = replace(others[0], passed_over=first.passed_over | {BY_PERIL: why})
    else:
        recipe = {
            "name": BY_PERIL,
            "covers": first.source.covers,
            "pools": {name: each for name, each in pools.items() if len(each) > 1} or None,
            "versions": [str(each[ROLE]) for each in versions.values()],
        }
        others[0].candidates.append(Candidate(BY_PERIL, recipe, ROLE))
    return replace(study, plans=others, perils=outcomes)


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


def _peril_plan(study: Study, plan: Plan, name: str, pools: dict[str, list[str]]) -> Plan:
    data = {"name": f"{plan.source.name}-{safe_name(name)}", "only_perils": pools[name]}
    if plan.source.occurred and (assessment := study.session.prepared(plan).assessment):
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


def _join(whole: PreparedBook, books: dict[str, PreparedBook], registered: dict[str, dict[str, Model]]) -> None:
    """Give the whole book its perils' champions, and each row's cost with every peril at its own level."""
    rows = whole.restated.policies
    costs = np.zeros(len(rows))
    for each in books.values():
        own = each.restated.policies
        positions = rows.index.get_indexer(own.index)
        cost = policy_costs(each.restated)
        if EXPOSURE_FACTOR in rows and EXPOSURE_FACTOR in own:
            known = own[EXPOSURE_FACTOR].to_numpy()
            cost = cost * rows[EXPOSURE_FACTOR].to_numpy()[positions] / np.where(known > 0, known, 1)
        costs[positions] += cost
    champions = PerilChampions(books, registered, len(rows))
    whole.book = replace(whole.book, peril_champions=champions)
    whole.restated = replace(whole.restated, policies=rows.assign(**{PERIL_COSTS: costs}), peril_champions=champions)
