"""One candidate's turn: cross-validated, scored on the hold-out, fitted on all the rows and put to the gates."""

import time
import traceback
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from bareme.contract import Columns, Findings, Gate, InputError, Model, Role, Verdict, catalogue
from bareme.deciding.ranking import parts_among
from bareme.frames.errors import describe_failure, quietly
from bareme.frames.plain import plain
from bareme.monitoring.drift import Mix
from bareme.roles.gates import judge
from bareme.roles.result import BENCHMARK, RATE_BOOK, Result, Stop
from bareme.runtime.graph import Graph
from bareme.runtime.workers import Task, is_machine_fault
from bareme.study.champions import Part
from bareme.study.contest import Contest

STALE = 0.03
FOLD_BLOCKS = 100
Stopping = Callable[[Result, Model], Awaitable[Stop | None]]
"""Given a candidate's folds so far and its model of the last: why it need run no more, if so."""


@dataclass(eq=False)
class Evaluation:
    """A recipe's turn in a contest. `run` fills in its `result`, and the fields after that."""

    graph: Graph
    contest: Contest
    shared: Any
    """The contest, as the workers know it."""
    recipe: dict[str, Any]
    gates: list[Gate]
    folder: Path
    """Where its model is saved."""
    result: Result
    model: Model = field(init=False)
    findings: Findings = field(init=False)
    held_out: pd.DataFrame = field(init=False)
    example: pd.DataFrame = field(init=False)
    """One prediction."""
    profile: list[Mix] = field(init=False)
    fits: dict[Part, Model] = field(default_factory=dict)
    traceback: str = ""
    tasks: dict[Part | None, Task[tuple[Model, pd.DataFrame]]] = field(default_factory=dict)

    async def run(self, stopping: Stopping | None) -> None:
        """A candidate's failure is kept in its result. That of the disk or of the cluster is raised."""
        try:
            folds = await self._fit(stopping)
            started = time.perf_counter()
            with quietly():
                self._examine({"cv": pd.concat(folds), "holdout": self.held_out})
            self.result.seconds = time.perf_counter() - started
        except Exception as error:
            if is_machine_fault(error):
                raise
            self.result.error = describe_failure(error)
            self.result.bad_input = isinstance(error, InputError)
            self.traceback = traceback.format_exc()
        finally:
            while self.tasks:
                _, task = self.tasks.popitem()
                self.graph.workers.drop(task)
                self.result.seconds += task.seconds

    async def _fit(self, stopping: Stopping | None) -> list[pd.DataFrame]:
        """Make the fits, and give the outcomes of each fold. Where it may stop, it must outlast one to start more."""
        contest = self.contest
        result = self.result
        refits = contest.refit and catalogue().model(result.model).saves
        parts = [contest.training, *contest.folds, *([None] if refits else [])]
        self._start(parts[:2] if stopping else parts)
        self.model, self.held_out = await self.tasks[contest.training]
        self.fits[contest.training] = self.model
        folds = []
        for part in contest.folds:
            self.fits[part], outcomes = await self.tasks[part]
            folds.append(outcomes.assign(fold=part.fold))
            result.fold_blocks.append(contest.blocks(outcomes).reshape(2, -1, FOLD_BLOCKS).sum(axis=1).tolist())
            if stopping and (stop := await stopping(result, self.fits[part])):
                result.stop = stop
                return folds
            self._start(parts)
        if refits:
            self.model, _ = await self.tasks[None]
            result.all_rows = True
        return folds

    def _start(self, parts: list[Part | None]) -> None:
        for part in (part for part in parts if part not in self.tasks):
            title = f"{self.result.role}: {self.result.label}, on {part or 'all the rows'}"
            self.tasks[part] = self.graph.start(title, Contest.fit, self.shared, self.recipe, part)

    def _examine(self, outcomes: dict[str, pd.DataFrame]) -> None:
        contest = self.contest
        role = contest.role
        model = self.model
        self._score(outcomes)
        if self.result.all_rows and contest.stale:
            self._check_parts(outcomes)
        if model.saves:
            model.save(self.folder)
            self.result.verdicts = judge(self.gates, contest.trial(model, self.folder, outcomes))
        else:
            why = "It cannot be saved as data, so it is never promoted."
            self.result.verdicts = {BENCHMARK: Verdict(False, why, binding=True)}
        self._describe()
        tables = model.tables() | role.tables(outcomes["cv"], contest.book)
        figures = model.figures() | role.figures(outcomes["cv"], contest.book)
        self.findings = Findings(model.summary(), tables, figures, model.warnings)
        self.example = model.predict(role.sample(contest.holdout).rows.head(1), unseen="base")
        self.profile = contest.profile(model)

    def _score(self, outcomes: dict[str, pd.DataFrame]) -> None:
        role = self.contest.role
        result = self.result
        # A role that splits the book itself may find it too small to test on, as with a young triangle.
        if len(self.held_out):
            for rows, scored in outcomes.items():
                metrics = role.metrics(scored)
                result.metrics |= {f"{rows}_{name}": value for name, value in metrics.items()}
                result.metrics[f"{rows}_score"] = metrics[role.score]
            result.score = result.metrics["cv_score"]
            if not abs(result.score) < float("inf"):
                raise ValueError(f"its {role.score} is {result.score}")
        elif not (role.refits and self.contest.own_partition):
            raise InputError(f"The hold-out has nothing to score a {role.name} model on. Raise split.holdout.")
        result.blocks = self.contest.blocks(outcomes["cv"]).tolist()
        result.holdout_blocks = self.contest.blocks(self.held_out).tolist()
        if result.stop:
            result.score = result.metrics["cv_score"] = result.metrics[f"cv_{role.score}"] = result.stop.score

    def _check_parts(self, outcomes: dict[str, pd.DataFrame]) -> None:
        """It was scored with its parts fitted afresh, but holds their registered versions, which may be stale."""
        role = self.contest.role
        scored = pd.concat(outcomes.values())
        if not (parts_among(self.model.built_on(), role.after) and role.trended and "expected" in scored):
            return
        ratio = role.assess(self.model, self.contest.rows_to_learn(None))["expected"].sum() / scored["expected"].sum()
        if abs(ratio - 1) > STALE:
            self.model.warn(
                f"Built on {', '.join(self.model.built_on())} as they stand, it is at {ratio:.2f} of the level that "
                "their recipes give on this book. Release those that are held, and run their roles again."
            )

    def _describe(self) -> None:
        """What a decision needs to know of the saved model."""
        role = self.contest.role
        model = self.model
        result = self.result
        result.recipe = own_recipe(model, self.contest.book.columns)
        result.basis = self.contest.basis(model, result.recipe)
        result.built_on = model.built_on()
        result.warnings = model.warnings
        if result.score is None:
            result.warnings = [*model.warnings, "There is too little history for a back-test or a score."]
        result.flat = not model.inputs()
        result.readability = readability_of(model, role)
        if model.price_level is not None:
            result.level = model.price_level.statement(role.trended)
            result.doubts = model.price_level.doubts(role.trended)


def readability_of(model: Model, role: Role) -> int:
    """Models of a role that splits the book itself are all tables already."""
    return RATE_BOOK if model.rate_book() is not None else int(not role.refits and "coefficients" in model.tables())


def own_recipe(model: Model, taken: Columns) -> dict[str, Any]:
    """A model's recipe, less the column roles that it has from `taken`. Its factors are part of it."""
    words = taken.words()
    adopted = {word for word in words if word != "factors" and getattr(model, word) == words[word]} | {"cap", "limit"}
    return plain({name: each for name, each in model.recipe().items() if name not in adopted})
