"""An SCR from a book's champions, recorded with the versions that made it."""

from collections.abc import Mapping
from dataclasses import dataclass

from bareme.contract import Book, InputError, Summary
from bareme.data.source import fingerprint
from bareme.evaluation.result import registered_name
from bareme.study.contest import quietly
from bareme.study.plan import Plan
from bareme.study.session import describe_run
from bareme.tracking.registry import Registry, Version

NEEDED = ("frequency", "severity", "tail")
CAPITAL = "capital.json"


@dataclass(frozen=True)
class Capital:
    book: str
    run_id: str
    models: dict[str, int]
    """By registered name, the version used."""
    summary: Summary
    warnings: list[str]


def can_run_scr(pinned: Mapping[str, Version]) -> bool:
    return all(role in pinned for role in NEEDED)


def require_champions(book: str, pinned: Mapping[str, Version]) -> None:
    if lacking := [registered_name(book, role) for role in NEEDED if role not in pinned]:
        raise InputError(
            f"The SCR needs a champion for {', '.join(lacking)}. Make them with `bareme run data.name={book} "
            "data.path=...`, naming data.exposure, data.claims, data.amount and data.factors."
        )


def record_scr(
    plan: Plan, book: Book, registry: Registry, pinned: Mapping[str, Version], parent: str | None = None
) -> Capital:
    """Simulate the book's year under champions that were resolved once, so that no promotion can mix versions."""
    from bareme.capital.runner import run_scr

    used = {role: pinned[role] for role in NEEDED}
    with quietly():
        findings = run_scr(book, {role: registry.load(each) for role, each in used.items()}, plan.assumptions)
    with registry.store.create_run(book.name, f"{book.name} SCR", "scr", parent) as run:
        models = {each.name: each.number for each in used.values()}
        capital = Capital(book.name, run.id, models, findings.summary, findings.warnings)
        describe_run(run, plan, fingerprint(book))
        run.record({"scr": plan.config["scr"], "champion": {role: str(each) for role, each in used.items()}})
        run.attach(findings)
        run.write(CAPITAL, capital)
    return capital
