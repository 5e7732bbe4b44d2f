"""Gathers a report from the store alone: for a study, one model version or an SCR run."""

import inspect
import re
from dataclasses import asdict, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from bareme.contract import InputError, catalogue
from bareme.contract.errors import suggest
from bareme.report.dossier import Chapter, Dossier, Entry
from bareme.report.folder import Exhibits, read_findings
from bareme.report.page import page
from bareme.study.scr import CAPITAL
from bareme.tracking.registry import CONFIG, Registry, Version
from bareme.tracking.runs import PARENT, Run

OUTCOME = "study.json"
REPORT = "report.html"
FIRST_ROLES = ("premium", "frequency", "severity")
MOST_ROWS = 150
MOST_ILLUSTRATED = 4
"""Figures are shown for this many of a role's candidates, so that a large sweep still gives a small file."""


def write_report(registry: Registry, run: Run, path: Path | None = None) -> Path:
    """By default it goes in `reports`: inside an embedded store, or else in the working folder."""
    dossier = Gatherer(registry).dossier(run)
    if path is None:
        home = registry.store.database.parent if registry.store.database else Path()
        path = home / "reports" / f"{dossier.book}-{dossier.time[:10]}-{run.id[:8]}.html"
    text = page(dossier)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "utf-8")
    except (IsADirectoryError, NotADirectoryError, FileExistsError, PermissionError) as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another place with --out.") from None
    return path.resolve()


def find_subject(registry: Registry, subject: str | None) -> Run:
    """The run that a run id, a registered name or version, or a book's name stands for. With none, the last study."""
    if subject and re.fullmatch(r"[0-9a-f]{32}", subject):
        return registry.store.run(subject)
    if subject and (re.search("[/@]", subject) or subject in registry.names()):
        return registry.store.run(registry.resolve(subject).run_id)
    books = set()
    for run in registry.store.runs(None, {"kind": "study"}):
        if run.status == "FINISHED" and subject in (None, run.tags["book"]):
            return run
        books.add(run.tags["book"])
    hint = suggest(subject, [*books, *registry.names()]) if subject else "`bareme run` makes one."
    raise InputError(f"There is no finished study{f' or model called {subject!r}' if subject else ''}. {hint}")


class Gatherer:
    def __init__(self, registry: Registry) -> None:
        self.registry, self.store = registry, registry.store

    def dossier(self, run: Run) -> Dossier:
        fillers = {"study": self._study, "candidate": self._candidate, "scr": self._capital}
        kind = run.tags.get("kind", "")
        if kind not in (*fillers, "analysis", "monitor") or run.status not in ("FINISHED", "FAILED"):
            raise InputError(f"The run {run.id} ({run.name}) did not finish, or has nothing to report.")
        time = f"{datetime.fromtimestamp(run.started / 1000, UTC):%Y-%m-%d %H:%M} UTC"
        study = self.store.run(run.tags[PARENT]) if PARENT in run.tags else run
        command = (
            study.read(OUTCOME)["command"] if study.tags.get("kind") == "study" and "command" in study.tags else ""
        )
        dossier = Dossier(run.tags["book"], run.name, run.id, time, run.params, run.read(CONFIG), command)
        fillers.get(kind, self._analysis)(dossier, run)
        names = {each.lead.registered_name for each in dossier.chapters}
        decisions = [asdict(each) for name in names for each in self.registry.history(name)]
        dossier.history = sorted(decisions, key=lambda each: each["time"], reverse=True)
        return dossier

    def _study(self, dossier: Dossier, run: Run) -> None:
        outcome, overlays = run.read(OUTCOME), self._exhibits(run).figures
        dossier.subject = "validation report"
        for key in ("policies", "notes", "passed_over", "failures", "warnings"):
            setattr(dossier, key, outcome[key])
        decided = [row["role"] for row in outcome["leaderboard"]]
        for role in dict.fromkeys([*(each for each in FIRST_ROLES if each in decided), *decided]):
            name = f"{dossier.book}-{role}"
            board = [row for row in outcome["leaderboard"] if row["role"] == role]
            number = outcome["champions"].get(name)
            runs = [self.registry.version(name, number).run_id] if number else []
            chapter = self._chapter(role, list(dict.fromkeys([*runs, *(row["run_id"] for row in board)])), number)
            decision = next((each for each in outcome["decisions"] if each["name"] == name), None)
            figures = {key: each for key, each in overlays.items() if key.startswith(f"{role}_")}
            dossier.chapters.append(replace(chapter, board=board, decision=decision, figures=figures))
        for each in outcome["analyses"].values():
            if "error" not in each:
                self._analysis(dossier, self.store.run(each["run_id"]))
        if outcome["capital"]:
            dossier.capital = self._exhibits(self.store.run(outcome["capital"]["run_id"]))
            dossier.capital_models = outcome["capital"]["models"]

    def _candidate(self, dossier: Dossier, run: Run) -> None:
        """A candidate, then the versions that it is built on."""
        result = self.registry.result(run.id)
        promoted = (each for each in self.registry.history(result.registered_name) if each.action == "promoted")
        number = next((each.version for each in promoted if each.run_id == run.id), None)
        dossier.subject = f"version {number} of {result.registered_name}" if number else f"candidate {result.label}"
        dossier.chapters.append(self._chapter(result.role, [run.id], number))
        dossier.chapters += [self._version(self.registry.resolve(each)) for each in result.built_on]

    def _capital(self, dossier: Dossier, run: Run) -> None:
        dossier.subject = "capital report"
        dossier.capital, dossier.capital_models = self._exhibits(run), run.read(CAPITAL)["models"]
        dossier.warnings = dossier.capital.warnings
        dossier.chapters += [self._version(self.registry.version(*each)) for each in dossier.capital_models.items()]

    def _analysis(self, dossier: Dossier, run: Run) -> None:
        found = self._exhibits(run)
        dossier.analyses[run.name] = _purpose("analysis", run.tags.get("analysis", "")), found
        if run.id == dossier.run_id:
            dossier.warnings = found.warnings

    def _version(self, version: Version) -> Chapter:
        return self._chapter(self.registry.result(version.run_id).role, [version.run_id], version.number)

    def _chapter(self, role: str, run_ids: list[str], version: int | None) -> Chapter:
        entries = []
        for position, run in enumerate(map(self.store.run, run_ids)):
            exhibits = self._exhibits(run)
            if position >= MOST_ILLUSTRATED:
                exhibits = replace(exhibits, figures={}, tables={})
            options = {key.removeprefix("model."): each for key, each in run.params.items() if key.startswith("model.")}
            entries.append(Entry(self.registry.result(run.id), exhibits, dict(sorted(options.items()))))
        score = getattr(catalogue().usable("role").get(role), "score", "score")
        return Chapter(role, _purpose("role", role), score, entries, version)

    @staticmethod
    def _exhibits(run: Run) -> Exhibits:
        with run.download() as folder:
            return read_findings(folder, MOST_ROWS)


def _purpose(kind: str, name: str) -> str:
    """The first paragraph of a plugin's docstring, if the plugin is still installed."""
    plugin: Any = catalogue().usable(kind).get(name)
    return (inspect.getdoc(plugin) or "").split("\n\n")[0].replace("`", "") if plugin else ""
