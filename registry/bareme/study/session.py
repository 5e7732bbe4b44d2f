"""What the jobs of one study share within a process: books, champions and fold fits, each made once."""

import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

from bareme.contract import Book, Model, catalogue
from bareme.data.plausibility import check_plausible
from bareme.data.source import fingerprint, load_book
from bareme.data.splitting import Split
from bareme.frames.plain import digest, plain
from bareme.roles.pricing import CAP_AT_TAIL
from bareme.roles.result import Result
from bareme.runtime.workers import Workers
from bareme.study.constraining import obeying, share_of
from bareme.study.contest import Contest, Refits
from bareme.study.plan import Candidate, Plan, predecessors
from bareme.study.racing import Race
from bareme.study.reuse import code_version, content_of, files_named, keep_folds, kept_folds
from bareme.study.trial import Fits, own_recipe, try_candidate
from bareme.tracking.logged_models import discard, has_lost_model
from bareme.tracking.provenance import describe_run
from bareme.tracking.registry import Registry, Version
from bareme.tracking.runs import LAST_USED, PARENT, RESULT, Run
from bareme.trending.assessing import Assessment
from bareme.trending.restating import restate

KEY = "bareme.key"


@dataclass(eq=False)
class PreparedBook:
    """A book, read, split and restated."""

    book: Book
    """As it was observed."""
    split: Split
    fingerprint: str
    assessment: Assessment | None
    restated: Book
    """At the level of the period priced or, where there is no assessment, as it was observed."""
    refits: Refits = field(default_factory=dict)

    @classmethod
    def of(cls, plan: Plan) -> "PreparedBook":
        book = load_book(plan.source)
        check_plausible(book, plan.source)
        split = plan.split.settled(book)
        terms = {CAP_AT_TAIL: 1.0} if plan.settings.cap_rule == "tail" else {}
        book = replace(book, held_out=split.held_out(book), terms={**book.terms, **terms})
        if plan.source.path is not None or plan.source.triangle_path is None:
            split.fold_of(book.training())
        assessment = Assessment.of(book, plan.time) if plan.settings.restate else None
        # A hold-out by date is there to show a drift, which evening the periods out would hide.
        restated = restate(book, assessment.level, controlled=split.by != "date") if assessment else book
        return cls(book, split, fingerprint(book), assessment, restated)

    def taught(self, result: Result, all_rows: bool) -> bool:
        """Whether a candidate learnt from this very book, at the level that it now has."""
        measures = catalogue().role(result.role).trended
        level = self.assessment.level.statement(measures) if self.assessment and measures else None
        return (result.fingerprint, result.level, result.all_rows) == (self.fingerprint, level, all_rows)

    @cached_property
    def content(self) -> str:
        return content_of(self.book)

    @property
    def rule(self) -> dict[str, Any]:
        """All that decides which rows are held out."""
        return asdict(self.split) | {"columns": {"id": self.book.columns.id, "date": self.book.columns.date}}


def basis(plan: Plan) -> str:
    """Candidates can be ranked together only where this is the same. They may differ in their factors."""
    return digest(plan.config["data"] | {"factors": None}, plan.preparation)


@dataclass(eq=False)
class Session:
    workers: Workers = field(default_factory=Workers)
    shared: dict[Contest, Any] = field(default_factory=dict)
    books: dict[str, PreparedBook] = field(default_factory=dict)
    models: dict[Version, Model] = field(default_factory=dict)
    contests: dict[str, Contest] = field(default_factory=dict)
    unread_folds: list[tuple[Refits, str]] = field(default_factory=list)
    """The runs of reused champions, whose fits on the folds are read only if something has to be fitted."""

    def prepared(self, plan: Plan) -> PreparedBook:
        if (key := digest(plan.config["data"], plan.preparation)) not in self.books:
            self.books[key] = PreparedBook.of(plan)
        return self.books[key]

    def champions(self, registry: Registry, pinned: Mapping[str, Version]) -> dict[str, Model]:
        for each in pinned.values():
            if each not in self.models:
                self.models[each] = registry.load(each)
        return {role: self.models[each] for role, each in pinned.items()}

    def contest(self, plan: Plan, role: str, registry: Registry, pinned: Mapping[str, Version]) -> Contest:
        """The contest for a role, against champions whose versions were resolved once for all its candidates."""
        pinned = {name: each for name, each in pinned.items() if name in {role, *predecessors(role)}}
        if (key := digest(plan.config["data"], plan.preparation, plan.constraints, role, pinned)) not in self.contests:
            prepared = self.prepared(plan)
            registered = self.champions(registry, pinned)
            self.contests.clear()
            self.shared.clear()
            job = catalogue().role(role)
            book = prepared.restated if job.trended else prepared.book
            contest = Contest.open(job, book, prepared.split, registered, prepared.refits, plan.settings.refit)
            beneath = [registry.result(each.run_id) for name, each in pinned.items() if name != role]
            stale = not all(prepared.taught(each, plan.settings.refit) for each in beneath)
            self.contests[key] = replace(contest, constraints=share_of(plan.constraints, job), stale=stale)
        return self.contests[key]

    def enter(
        self,
        plan: Plan,
        candidate: Candidate,
        registry: Registry,
        pinned: Mapping[str, Version],
        study: str,
        race: Race | None = None,
    ) -> Callable[[], Result]:
        """Start a candidate's fits, unless the store already has its result. The call given back finishes it."""
        book = plan.source.name
        role = candidate.role
        prepared = self.prepared(plan)
        contest = self.contest(plan, role, registry, pinned)
        beneath = [each for name, each in sorted(pinned.items()) if name in predecessors(role)]
        target = plain(contest.role.target(contest.book))
        given = candidate.recipe
        candidate = replace(candidate, recipe=obeying(given, candidate.model(), contest.constraints, contest.book))
        key = self.key(plan, candidate, candidate.recipe, plan.config["gates"], contest.constraints, beneath, target)
        earlier = [registry.result(run.id) for run in self.earlier(plan, key, registry, study)]
        fits = None if earlier else self._started(candidate, contest, registry, race)

        def finish() -> Result:
            # A candidate that was stopped stays so only against the same leader.
            leaders = [each.run_id for each in race.finished] if race else []
            for each in earlier:
                if each.stop is None or each.stop.leader_run in leaders:
                    return replace(each, reused=self.take_up(registry.store.run(each.run_id), study))
            under_way = fits or self._started(candidate, contest, registry, race)
            name = candidate.recipe["name"]
            tags = {"role": role, "model": name, KEY: key}
            with registry.store.create_run(book, candidate.label, "candidate", study, **tags) as run:
                describe_run(run, plan.config, prepared.fingerprint)
                result = Result(candidate.label, book, role, name, run.id, target=target, splits=[prepared.rule])
                result.fingerprint = prepared.fingerprint
                result.unconstrained = None if candidate.recipe == given else plain(given)
                result = try_candidate(under_way, contest, plan.gates(contest.role), result, run)
                for part in result.built_on:
                    inherited = registry.result(registry.resolve(part).run_id).splits
                    result.splits += [each for each in inherited if each not in result.splits]
                run.write(RESULT, result)
                run.end("FAILED" if result.error else "FINISHED")
            return result

        return finish

    def key(self, plan: Plan, *what: Any) -> str:
        """What a fit or an analysis is known by: its data, their preparation, the code, and `what` else shapes it."""
        named = list(files_named(plain(what)))
        return digest(self.prepared(plan).content, plan.config["data"], plan.preparation, self.code, what, named)

    @staticmethod
    def earlier(plan: Plan, key: str, registry: Registry, study: str) -> list[Run]:
        """The runs that already hold a result: this study's, as when it resumes, then those of earlier ones."""
        found = []
        for run in registry.store.runs(plan.source.name, {KEY: key}):
            own = run.tags.get(PARENT) == study
            if own and run.status not in ("FINISHED", "FAILED"):
                discard(run)
            elif (own or (plan.settings.reuse and run.status == "FINISHED")) and not has_lost_model(run):
                found.append(run)
        return found

    @staticmethod
    def take_up(run: Run, study: str) -> bool:
        """Whether a run is an earlier study's. If so, it is marked with the study that takes it up."""
        if run.tags.get(PARENT) == study:
            return False
        run.record(tags={"reused_by": study, LAST_USED: str(int(time.time() * 1000))})
        return True

    def settle_folds(self, contest: Contest, champion: Model, results: list[Result], registry: Registry) -> None:
        """Keep the champion's fits on the folds for later studies, and forget those of the other candidates."""
        own = own_recipe(champion, contest.book.columns)
        for result in (each for each in results if each.recipe == own and not each.stop):
            if result.reused:
                self.unread_folds.append((contest.champions.refits, result.run_id))
            elif (models := contest.fold_fits(champion)) and len(models) > len(contest.folds):
                keep_folds(registry.store.run(result.run_id), models)
            break
        contest.forget_all_but(champion)

    def read_folds(self, registry: Registry) -> None:
        while self.unread_folds:
            refits, run_id = self.unread_folds.pop()
            refits |= kept_folds(registry.store.run(run_id))

    @cached_property
    def code(self) -> str:
        return code_version()

    def _started(self, candidate: Candidate, contest: Contest, registry: Registry, race: Race | None) -> Fits:
        self.read_folds(registry)
        if contest not in self.shared:
            self.shared[contest] = self.workers.share(contest)
        fits = Fits(self.workers, self.shared[contest], candidate.recipe, race)
        if race is None:
            fits.start_all(contest)
        else:
            fits.start(0, None)
        return fits
