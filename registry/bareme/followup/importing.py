"""A rate book's file as a candidate: scored and gated on the book's last study, and left for a person to promote."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import yaml

from bareme.contract import Book, InputError, Model, Verdict, latest_rows, suggest
from bareme.export.importing.rates import RateFile
from bareme.frames.errors import quietly
from bareme.rating import IMPORTED
from bareme.report.progress import Progress
from bareme.roles.result import Result, registered_name
from bareme.study.composition import Request
from bareme.study.configuration_file import read_configuration
from bareme.study.perils import jobs_by_peril
from bareme.study.plan import Candidate, Plan
from bareme.study.preparing import Books
from bareme.study.recording import gate_tags
from bareme.study.revising import REVISION
from bareme.study.study import conduct
from bareme.tracking.registry import Registry
from bareme.tracking.runs import CONFIG, RESULT
from bareme.tracking.store import Store
from bareme.trending.options import SECTIONS

RECALLED = ("data", "split", *SECTIONS, "perils", "gates", "constraints", "seed", "restate", "refit", "cap_rule")
"""All that decides the rows that a candidate meets, and its gates."""
BY_SCORE = ("calibration", "flat", "balance")
"""The gates that judge a candidate by its outcomes."""


@dataclass(frozen=True)
class Imported:
    """What became of a rate book's file."""

    name: str
    """The registered name that it is a candidate for."""
    run_id: str
    champion: str | None
    changes: list[dict[str, Any]] | None
    """The cells that differ from the champion's. `None` where there is no champion with a rate book."""
    effect: dict[str, float]
    """On the latest policies: their number, how many are priced otherwise than by the champion, and by how much."""
    metrics: dict[str, float]
    champion_metrics: dict[str, float]
    gates: dict[str, Verdict]
    remarks: list[str]


def import_rates(
    file: RateFile,
    request: Request,
    progress: Progress,
    command: str,
    *,
    name: str | None = None,
    role: str | None = None,
    new_levels: bool = False,
) -> Imported:
    """Record a rate book as a candidate. Nothing is recorded if the file is refused."""
    role = role or file.role
    plan, registry = _plan(request, name, role)
    books = Books()
    with progress.step(f"Reading {plan.source.name}"):
        book = books.of(plan).observed
    version = registry.champion(registered_name(book.name, role))
    champion = registry.load(version) if version else None
    recipe = file.recipe(book, champion, role=role, new_levels=new_levels)
    jobs = [books.job(replace(plan, candidates=[Candidate(file.name, recipe, role)]))]
    outcome = conduct(jobs, jobs_by_peril(jobs, books), registry, progress, command)
    result = registry.result(outcome.leaderboard["run_id"].iloc[0])
    if result.error:
        raise InputError(f"{file.name} cannot be scored. {result.error}")
    effect = _effect(registry.load(f"runs:/{result.run_id}"), champion, book) if champion else {}
    changes = (recipe["changes"] or []) if champion and champion.rate_book() else None
    if version and changes == [] and not effect["policies_changed"]:
        result = _scored_as(result, registry.result(version.run_id), registry)
    return Imported(
        result.registered_name,
        result.run_id,
        str(version) if version else None,
        changes,
        effect,
        result.metrics,
        registry.result(version.run_id).metrics if version else {},
        result.verdicts,
        file.remarks,
    )


def _scored_as(result: Result, equal: Result, registry: Registry) -> Result:
    """An unedited rate book is the version that it came from, whose scores are from rows that it had not seen."""
    verdicts = result.verdicts | {name: each for name, each in equal.verdicts.items() if name in BY_SCORE}
    scores = {name: getattr(equal, name) for name in ("score", "metrics", "blocks", "holdout_blocks", "fold_blocks")}
    result = replace(result, verdicts=verdicts, **scores)
    run = registry.store.run(result.run_id)
    run.record(metrics=result.metrics, tags=gate_tags(result))
    run.write(RESULT, result)
    return result


def _plan(request: Request, name: str | None, role: str) -> tuple[Plan, Registry]:
    """The request, over the options of the book's last study."""
    if name is not None:
        named = request.file and (read_configuration(request.file).get("data") or {}).get("name", name)
        given = [*request.overrides, f"data.name={name}"]
        request = replace(request, overrides=given, file=request.file if named == name else None)
    plan = Plan.of(request.jobs()[0].config)
    registry = Registry(Store.open(plan.tracking, create=plan.source.path is not None))
    studies = [each for each in registry.store.runs(None, {"kind": "study"}) if each.status == "FINISHED"]
    if last := next((each for each in studies if each.tags["book"] == plan.source.name), None):
        studied = yaml.safe_load(last.read(CONFIG))
        beneath = {key: studied[key] for key in RECALLED if key in studied}
        beneath["gates"] = {gate: each for gate, each in beneath["gates"].items() if gate in plan.config["gates"]}
        request = replace(request, beneath=beneath)
    elif plan.source.path is None:
        raise InputError(
            f"A rate book is scored on a book of policies, and '{plan.source.name}' has had no study. "
            f"{suggest(plan.source.name, {each.tags['book'] for each in studies})} Or name its file and columns, as "
            "for `bareme run`."
        )
    alone: dict[str, Any] = {"model": {"name": IMPORTED, "role": role}, "analysis": None, "roles": None, "options": {}}
    alone |= {"revise": None, REVISION: {}}
    return Plan.of(request.jobs()[0].config | alone | {"promote": False, "capital": False}), registry


def _effect(model: Model, champion: Model, book: Book) -> dict[str, float]:
    rows = book.policies[latest_rows(book)]
    with quietly():
        new, old = (each.predict(rows, unseen="base")[model.job.columns[0]].to_numpy() for each in (model, champion))
    moved = ~np.isclose(new, old, rtol=1e-9, atol=0)
    return {"policies": len(rows), "policies_changed": int(moved.sum()), "total_change": new.sum() / old.sum() - 1}
