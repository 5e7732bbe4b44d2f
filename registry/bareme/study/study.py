"""A study: role by role, candidates compete and one decision is made. Then the analyses, and the SCR."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bareme.capital.runs.agreement import departure
from bareme.capital.runs.recording import Capital, departures
from bareme.contract import IMPORTED, BaremeError, Figure, Findings, InputError, Note, catalogue, listing
from bareme.frames.errors import quietly
from bareme.frames.plain import digest
from bareme.report.gathering import REPORT, write_report
from bareme.report.progress import Progress
from bareme.report.studies import OUTCOME
from bareme.roles.result import Result, registered_name
from bareme.runtime.pool import pool_of
from bareme.runtime.workers import cores, workers_on
from bareme.study.analyses import start_analysis, study_scr
from bareme.study.charging import charged_loss_ratio, check_commercial, commercial_plans
from bareme.study.composition import Request
from bareme.study.contest import Contest
from bareme.study.decision import Jury
from bareme.study.launching import Launcher, Task
from bareme.study.leaderboard import leaderboard, too_close
from bareme.study.perils import study_perils
from bareme.study.plan import COMMERCIAL, Candidate, Plan, has_successors, in_order, refuse_unused
from bareme.study.racing import FEWEST_ROWS, Race
from bareme.study.reuse import HELD_OUT
from bareme.study.session import KEY, Session, basis
from bareme.tracking.history import Decision
from bareme.tracking.provenance import describe_run, library_versions
from bareme.tracking.registry import Registry, Version
from bareme.tracking.runs import PARENT, STANDBY, Easel, Run
from bareme.tracking.store import Store
from bareme.tracking.views import champion_metrics
from bareme.trending.exhibits import NOT_RESTATED, UNDATED, Pricing

MOST_PROCESSES = 4
MOST_ROWS_TO_COPY = 300_000
FEWEST_TO_SHARE = 6


@dataclass
class Outcome:
    """What a study of one book came to."""

    book: str
    run_id: str
    store: str
    command: str
    policies: int
    synthetic: bool
    notes: list[Note]
    passed_over: dict[str, str]
    leaderboard: pd.DataFrame = field(default_factory=pd.DataFrame)
    decisions: list[Decision] = field(default_factory=list)
    champions: dict[str, int] = field(default_factory=dict)
    """By registered name, the version in force at the end."""
    analyses: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By label: its `run_id`, and its `summary` or `error`."""
    pricing: Pricing | None = None
    """The level of the price, where the study has a role that one applies to."""
    loss_ratio: float | None = None
    """The book's claims over the premium that was charged, where it has one."""
    perils: dict[str, "Outcome"] = field(default_factory=dict)
    """The study of each peril."""
    capital: Capital | None = None
    report: Path | None = None
    warnings: list[str] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)
    """By label, the error of each candidate or analysis that failed."""
    bad_input: bool = True
    """Whether all those errors were the data's or an option's."""

    @property
    def reused(self) -> int:
        """How many of its candidates and analyses were taken from earlier studies."""
        return int(sum(self.leaderboard.get("reused", []))) + sum(
            each.get("reused", False) for each in self.analyses.values()
        )

    def raise_if_all_failed(self) -> None:
        if self.all_failed:
            label, error = next(iter(self.failures.items()))
            others = f" The other {len(self.failures) - 1} failed too." if len(self.failures) > 1 else ""
            raise (InputError if self.bad_input else BaremeError)(f"{label} failed. {error}{others}")

    @property
    def all_failed(self) -> bool:
        if self.perils and not (len(self.leaderboard) or self.analyses):
            return False
        return len(self.failures) == len(self.leaderboard) + len(self.analyses)


def run_studies(request: Request, command: str, progress: Progress) -> list[Outcome]:
    """One study for each book that the request names. Every option and file is checked before the store is touched."""
    session = Session()
    books: dict[str, list[Plan]] = {}
    plans = [Plan.of(job.config, job.varied) for job in request.jobs()]
    refuse_unused(set.intersection(*(plan.unused for plan in plans)))
    for plan in plans:
        with progress.step(f"Reading {plan.source.name}", quiet=plan.source.name in books):
            books.setdefault(plan.source.name, []).append(plan.allowed_by(session.prepared(plan).book))
            check_commercial(plan, session.prepared(plan).book)
    for name, group in books.items():
        if not any(plan.candidates or plan.analyses or plan.settings.roles == [COMMERCIAL] for plan in group):
            raise InputError("The configuration has no candidate for the chosen roles. Add one, as in model=glm.")
        if len(set(map(basis, group))) > 1 and any(plan.settings.promote and plan.candidates for plan in group):
            raise InputError(
                f"This sweep changes the data or the split of '{name}', so its scores do not compare and no winner "
                "can be chosen. Add promote=false, or give each variant its own data.name."
            )
    launcher = Launcher.of(request, plans)
    settings = plans[0].settings
    alone = pool_of(1 if launcher else _processes(plans, session))
    with workers_on(settings.cluster, settings.workers) if settings.cluster else alone as session.workers:
        registry = Registry(Store.open(plans[0].tracking, create=True))
        studies = (Study(group, session, registry, progress, launcher) for group in books.values())
        return [study_perils(each, command).run(command) for each in studies]


def _processes(plans: list[Plan], session: Session) -> int:
    """Another process takes seconds to start and a copy of the book, and knows only the installed plugins."""
    if not catalogue().as_installed:
        return 1
    rows = max(len(each.book.policies) for each in session.books.values())
    candidates = sum(len(plan.candidates) for plan in plans)
    worthwhile = FEWEST_ROWS <= rows <= MOST_ROWS_TO_COPY and candidates >= FEWEST_TO_SHARE
    allowed = os.environ.get("OMP_NUM_THREADS", "")
    most = min(int(allowed), MOST_PROCESSES) if allowed.isdecimal() else MOST_PROCESSES
    return plans[0].settings.processes or (min(cores(), most) if worthwhile else 1)


@dataclass
class Study:
    plans: list[Plan]
    """The jobs of a sweep on one book, or the only job."""
    session: Session
    registry: Registry
    progress: Progress
    launcher: Launcher | None
    perils: dict[str, Outcome] = field(default_factory=dict)

    def run(self, command: str) -> Outcome:
        first = self.plans[0]
        prepared = self.session.prepared(first)
        name = first.source.name
        self.progress.expect(sum(len(plan.candidates) + len(plan.analyses) for plan in self.plans))
        with self._parent() as run, Easel(self.session.workers.spare()):
            passed_over = {label: why for plan in self.plans for label, why in plan.passed_over.items()}
            passed_over |= {each.label: "on standby until promoted" for each in first.standby}
            rows = len(prepared.book.policies)
            notes = list(prepared.book.notes)
            synthetic = first.source.path is None and first.source.triangle_path is None
            outcome = Outcome(name, run.id, str(self.registry.store), command, rows, synthetic, notes, passed_over)
            figures: dict[str, Figure] = {}
            outcome.perils = self.perils
            outcome.loss_ratio = charged_loss_ratio(prepared.book)
            pinned = self.registry.champions(name)
            for role in in_order(each.role for plan in self.plans for each in plan.candidates):
                figures |= {} if role == COMMERCIAL else self._compete(role, pinned, outcome)
            self._end_with_scr(pinned, outcome)
            if commercial := commercial_plans(self, pinned, outcome):
                replace(self, plans=commercial, launcher=None)._compete(COMMERCIAL, pinned, outcome)
            self._analyse(pinned, outcome)
            outcome.champions = {each.name: each.number for each in pinned.values()}
            figures |= self._explain_price(pinned, outcome)
            outcome.warnings += self.registry.out_of_date(name, pinned)
            outcome.warnings[:0] = self._cautions(pinned, outcome)
            tables = {"leaderboard": outcome.leaderboard, "checks": pd.DataFrame(notes)}
            tables["dropped"] = pd.concat([pd.DataFrame(), *prepared.book.dropped])
            if outcome.pricing:
                tables |= {"periods": outcome.pricing.periods, "bridge": outcome.pricing.bridge}
            tables = {key: table for key, table in tables.items() if len(table)}
            run.attach(Findings({"policies": rows}, tables, figures, outcome.warnings))
            headlines = champion_metrics(self.registry.result(each.run_id) for each in pinned.values())
            headlines |= {"scr": float(outcome.capital.summary["scr"])} if outcome.capital else {}
            run.record(metrics=headlines, tags={"command": command, "reused": str(outcome.reused)})
            run.record(tags={STANDBY: ",".join(each.label for each in first.standby)} if first.standby else {})
            run.write(OUTCOME, outcome)
            run.end("FAILED" if outcome.all_failed else "FINISHED")
        if not outcome.all_failed:
            with self.progress.step("Writing the report"):
                outcome.report = write_report(self.registry, self.registry.store.run(run.id))
                run.write(REPORT, outcome.report.read_text("utf-8"))
        return outcome

    def _cautions(self, pinned: dict[str, Version], outcome: Outcome) -> list[str]:
        """What the gates point out about the champions decided here, those nearest the price charged first."""
        decided = [each.name for each in reversed(outcome.decisions)]
        versions = sorted(
            (each for each in pinned.values() if each.name in decided), key=lambda each: decided.index(each.name)
        )
        return [f"{each}: {caution}" for each in versions for caution in self.registry.result(each.run_id).cautions]

    def _end_with_scr(self, pinned: dict[str, Version], outcome: Outcome) -> None:
        """A whole study ends with an SCR, as does any run that sets an option under `scr.`, or says why it does not."""
        plan = self.plans[0]
        asked = bool(departures(plan.config["scr"]))
        if not plan.settings.capital or not (plan.whole or asked):
            return
        lacking = [role for role in plan.assumptions.roles(pinned)[0] if role not in pinned]
        if not asked and (lacking or not plan.settings.promote):
            outcome.passed_over["SCR"] = f"needs a champion for {' and '.join(lacking)}" if lacking else "promote=false"
            return
        if not plan.settings.promote:
            outcome.warnings.append("There is no SCR. It takes this study's champions, and promote=false makes none.")
            return
        try:
            with self.progress.step("Simulating the year for the SCR"):
                outcome.capital = study_scr(self.session, plan, self.registry, pinned, outcome.run_id)
        except InputError as error:
            outcome.warnings.append(f"There is no SCR. {error}")

    @contextlib.contextmanager
    def _parent(self) -> Iterator[Run]:
        """A new run or, where the same study was cut short, that study's, so that only what is missing is fitted."""
        first = self.plans[0]
        store = self.registry.store
        prints = [self.session.prepared(plan).fingerprint for plan in self.plans]
        configs = [plan.config | {"cluster": None, "workers": None, "processes": None} for plan in self.plans]
        search = self.launcher.request.overrides if self.launcher and self.launcher.searches else None
        key = digest(configs, search, prints, library_versions())
        book = first.source.name
        with store.lock(f"study-{key}"):
            run = next(store.runs(book, {KEY: key}), None)
            if run is not None and run.status in ("RUNNING", "KILLED") and run.tags.get("mlflow.user") == store.user:
                self.progress.say("Resuming the study that was cut short.")
                run.resume()
            else:
                title = (
                    "study" if first.whole else " ".join(sorted({each.role for each in first.candidates})) or "analysis"
                )
                title += " sweep" if len(self.plans) > 1 else ""
                run = store.create_run(book, f"{book} {title}", "study", **{KEY: key})
            with run:
                describe_run(run, first.config, prints[0])
                run.flush()
                yield run

    def _compete(self, role: str, champions: dict[str, Version], outcome: Outcome) -> dict[str, Figure]:
        """Try the candidates of a role, decide, and put its champion in `champions`. Gives the figures that compare."""
        pinned = dict(champions)
        groups: dict[str, list[tuple[Plan, Result]]] = {}
        for plan, result in self._results(role, pinned, outcome):
            groups.setdefault(basis(plan), []).append((plan, result))
        figures: dict[str, Figure] = {}
        for group in groups.values():
            plan = group[0][0]
            results = [result for _, result in group]
            self._tally(results, outcome)
            contest = self.session.contest(plan, role, self.registry, pinned)
            with self.progress.step(f"{role}: comparing", quiet=True):
                figures = self._overlay(contest, results)
                if plan.settings.promote:
                    enter = partial(self._turn, plan, pinned, outcome.run_id)
                    jury = Jury(results, contest, plan.gates(contest.role), self.registry, plan.settings, enter)
                    outcome.decisions += filter(None, [jury.decide(outcome.run_id)])
                if champion := self.registry.champion(registered_name(outcome.book, role)):
                    champions[role] = champion
                if champion and has_successors(role):
                    model = self.session.champions(self.registry, {role: champion})[role]
                    self.session.settle_folds(contest, model, results, self.registry)
        return figures

    def _turn(self, plan: Plan, pinned: dict[str, Version], study: str, candidate: Candidate) -> Result:
        return self.session.enter(plan, candidate, self.registry, pinned, study)()

    def _explain_price(self, pinned: dict[str, Version], outcome: Outcome) -> dict[str, Figure]:
        """Say what level the price is at, how it is reached, and whether the capital rests on the same."""
        first = self.plans[0]
        prepared = self.session.prepared(first)
        roles = {each.role for plan in self.plans for each in plan.candidates}
        measures = tuple(sorted({measure for role in roles for measure in catalogue().role(role).trended}))
        if not measures:
            return {}
        champions = self.session.champions(self.registry, pinned)
        premium = champions.get("premium") if "premium" in roles else None
        asked = prepared.assessment.level if prepared.assessment else None
        decided = [champions[role] for role in in_order(roles) if role in champions and first.settings.promote]
        price = next((each for each in reversed(decided) if each.job.trended and each.name != IMPORTED), None)
        figures = {}
        with quietly(), contextlib.suppress(InputError):
            if price and (elsewhere := Pricing.elsewhere(price, asked)):
                outcome.pricing = elsewhere
            elif prepared.assessment is None:
                outcome.pricing = Pricing(UNDATED if first.settings.restate else NOT_RESTATED)
            else:
                outcome.pricing = Pricing.of(prepared.assessment, measures)
                figures = outcome.pricing.figures(prepared.assessment, measures)
                if premium is not None:
                    outcome.pricing.price_with(premium, prepared.assessment, prepared.book, prepared.restated)
                    figures |= outcome.pricing.bridge_figure()
            if premium is not None and outcome.capital:
                outcome.warnings += departure(premium, prepared.book, outcome.capital)
        return figures

    def _results(self, role: str, pinned: dict[str, Version], outcome: Outcome) -> Iterator[tuple[Plan, Result]]:
        if self.launcher:
            with self.progress.step(f"{role}: running the sweep through Hydra"):
                self.launcher.launch(Task(outcome.book, role, self.registry, pinned, outcome.run_id))
            if self.launcher.searches:
                runs = self.registry.store.runs(outcome.book, {PARENT: outcome.run_id, "kind": "candidate"})
                yield from [(self.plans[0], self.registry.result(run.id)) for run in runs][::-1]
                return
        # What a launcher has already run is found in the store. On a cluster, all the rest starts here at once.
        race = self._race(role)
        reigning = self.registry.result(pinned[role].run_id).label if race and role in pinned else None
        entered = []
        for plan in self.plans:
            for each in (each for each in plan.candidates if each.role == role):
                book = self.session.contest(plan, role, self.registry, pinned).book
                if plan.whole and each.label != reigning and (why := each.model().needless(book)):
                    outcome.passed_over[each.label] = why
                    self.progress.expect(-1)
                    continue
                own_race = None if each.label == reigning or not catalogue().model(each.recipe["name"]).saves else race
                entered.append(
                    (plan, each.label, self.session.enter(plan, each, self.registry, pinned, outcome.run_id, own_race))
                )
        while entered:
            plan, label, finish = entered.pop(0)
            with self.progress.step(f"{role}: {label}", counted=True):
                result = finish()
            if race is not None:
                race.finished.append(result)
            yield plan, result

    def _race(self, role: str) -> Race | None:
        """A sweep, or a study that promotes nothing, is run for its comparison, so every candidate finishes."""
        [plan, *others] = self.plans
        job = catalogue().role(role)
        large = len(self.session.prepared(plan).book.policies) >= FEWEST_ROWS
        if others or self.launcher or job.refits or not (large and plan.settings.stop_early and plan.settings.promote):
            return None
        return Race(job, plan.settings.ties, [])

    @staticmethod
    def _tally(results: list[Result], outcome: Outcome) -> None:
        board = leaderboard(results)
        outcome.leaderboard = pd.concat([outcome.leaderboard, board], ignore_index=True)
        outcome.warnings += filter(None, [too_close(board)])
        for warning in dict.fromkeys(warning for each in results for warning in each.warnings):
            outcome.warnings.append(
                f"{listing((each.label for each in results if warning in each.warnings), 3)}: {warning}"
            )
        for each in results:
            if each.error:
                outcome.failures[each.label] = each.error
                outcome.bad_input &= each.bad_input

    def _overlay(self, contest: Contest, results: list[Result]) -> dict[str, Figure]:
        """A candidate that a launcher or an earlier study scored has left a summary of its outcomes."""
        if contest.role.refits:
            return {}
        outcomes = {}
        for each in (each for each in results if each.error is None):
            if each.run_id in contest.held_out:
                outcomes[each.label] = contest.held_out[each.run_id]
            elif summary := self.registry.store.run(each.run_id).read(HELD_OUT):
                outcomes[each.label] = pd.DataFrame(summary)
        figures = contest.role.overlay(outcomes) if outcomes else {}
        return {f"{contest.role.name}_{name}": figure for name, figure in figures.items()}

    def _analyse(self, pinned: dict[str, Version], outcome: Outcome) -> None:
        started = [
            (label, start_analysis(self.session, plan, label, self.registry, pinned, outcome.run_id))
            for plan in self.plans
            for label in plan.analyses
        ]
        for label, finish in started:
            with self.progress.step(f"Analysis {label}", counted=True):
                done = finish()
            outcome.analyses[label] = {"run_id": done.run_id, "summary": done.summary, "reused": done.reused}
            outcome.warnings += [f"{label}: {warning}" for warning in done.warnings]
            if done.error is not None:
                outcome.analyses[label] = {"run_id": done.run_id, "error": done.error}
                outcome.failures[label] = done.error
                outcome.bad_input &= done.bad_input
