"""One candidate's turn: cross-validated, fitted, scored on the hold-out, put to the gates, and recorded."""

import math
import tempfile
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from bareme.contract import Columns, Findings, Gate, InputError, Model, Role, Trial, Verdict, catalogue
from bareme.frames.errors import quietly
from bareme.frames.plain import plain
from bareme.monitoring.drift import PROFILE
from bareme.roles.result import BENCHMARK, RATE_BOOK, Result
from bareme.runtime.workers import Workers, is_machine_fault
from bareme.study.contest import Contest
from bareme.study.racing import Race, coarse
from bareme.study.ranking import merit, parts_among
from bareme.study.reuse import HELD_OUT, summarised
from bareme.tracking import flavor
from bareme.tracking.logged_models import log_model
from bareme.tracking.runs import Run

STALE = 0.03


@dataclass
class Fits:
    """A candidate's fits, under way. In a race, those after the first fold start only once it has survived that."""

    workers: Workers
    shared: Any
    """The contest, as the workers know it."""
    recipe: dict[str, Any]
    race: Race | None
    tasks: dict[int | str | None, Callable[[], Any]] = field(default_factory=dict)
    """By fold; under `None` the fit on all the training rows, and under `whole` that on all the rows."""

    def start(self, *parts: int | str | None) -> None:
        """The same part goes to the same process where it can, as candidates may share a fit made on it."""
        for part in (part for part in parts if part not in self.tasks):
            workers = self.workers.on(part if isinstance(part, int) else 1)
            if isinstance(part, str):
                self.tasks[part] = workers.submit(Contest.fit_whole, self.shared, self.recipe)
            else:
                self.tasks[part] = workers.submit(Contest.fit, self.shared, self.recipe, part)

    def start_all(self, contest: Contest) -> None:
        self.start(
            None, *contest.folds, *(["whole"] if contest.refit and catalogue().model(self.recipe["name"]).saves else [])
        )

    def take(self, part: int | str | None) -> Any:
        """Wait for a fit."""
        self.start(part)
        return self.tasks[part]()

    def close(self) -> None:
        while self.tasks:
            self.workers.drop(self.tasks.popitem()[1])


def try_candidate(fits: Fits, contest: Contest, gates: list[Gate], result: Result, run: Run) -> Result:
    """Fill in `result`. A candidate's failure is recorded; the store's, the disk's or the cluster's is raised."""
    started = time.perf_counter()
    with tempfile.TemporaryDirectory() as scratch:
        saved = Path(scratch) / flavor.DATA
        try:
            with quietly():
                model, findings = _evaluate(fits, contest, gates, result, saved)
                example = model.predict(contest.role.sample(contest.holdout).rows.head(1), unseen="base")
        except Exception as error:
            if is_machine_fault(error):
                raise
            result = replace(result, error=describe_failure(error), bad_input=isinstance(error, InputError))
            run.write("traceback.txt", traceback.format_exc())
            run.record(tags={"error": result.error})
        else:
            # MLflow's comparison opens on the first metric logged.
            scores = dict(sorted(result.metrics.items(), key=lambda each: each[0] != "cv_score"))
            run.record_scores(scores, log_model(run, model, saved, example) if model.saves else None)
            run.attach(findings, prefix="fit_", drawn=False)
            run.write(PROFILE, [contest.mix(each.name) for each in model.inputs() if contest.is_factor(each.name)])
            run.write(HELD_OUT, summarised(contest.held_out[result.run_id]))
            run.record_steps("fold_score", _fold_scores(result))
            tags = gate_tags(result) | {"built_on": result.built_on} if model.saves else {"benchmark": "true"}
            tags |= {"stopped": result.stop.reason()} if result.stop else {}
            run.record({"model": model.recipe()}, tags=tags)
        finally:
            fits.close()
    result.seconds = time.perf_counter() - started
    run.record(metrics={"seconds": result.seconds})
    return result


def gate_tags(result: Result) -> dict[str, Any]:
    verdicts = {f"gate.{name}": "passed" if each.passed else "failed" for name, each in result.verdicts.items()}
    return verdicts | {"gates": "passed" if result.eligible else "failed"}


def _fold_scores(result: Result) -> list[float]:
    """Each fold's loss over its weight."""
    return [sum(losses) / sum(weights) if sum(weights) else math.nan for losses, weights in result.fold_blocks]


def describe_failure(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _cross_validate(fits: Fits, contest: Contest, result: Result) -> list[pd.DataFrame]:
    """The outcomes of each fold, up to that on which the race stops the candidate."""
    folds = []
    standing = None
    for number in contest.folds:
        part, validated = fits.take(number)
        contest.remember(part, number)
        folds.append(validated.assign(fold=number))
        result.fold_blocks.append(coarse(contest.blocks(validated)))
        if fits.race is not None:
            built = contest.builds_on_champions(part)
            standing = standing or merit(fits.race.ties, _readability(part, contest.role), built_on_champions=built)
            if stop := fits.race.verdict(result.fold_blocks, standing):
                result.stop = stop
                break
            fits.start_all(contest)
    return folds


def _readability(model: Model, role: Role) -> int:
    """Models of a role that splits the book itself are all tables already."""
    return RATE_BOOK if model.rate_book() is not None else int(not role.refits and "coefficients" in model.tables())


def _evaluate(fits: Fits, contest: Contest, gates: list[Gate], result: Result, saved: Path) -> tuple[Model, Findings]:
    role = contest.role
    model, held_out = fits.take(None)
    contest.remember(model, None)
    folds = _cross_validate(fits, contest, result)
    outcomes = {"cv": pd.concat(folds), "holdout": held_out}
    # A role that splits the book itself may find it too small to test on, as with a young triangle.
    if len(held_out):
        _score(role, outcomes, result)
    elif not (role.refits and contest.own_partition):
        raise InputError(f"The hold-out has nothing to score a {role.name} model on. Raise split.holdout.")
    result.blocks = contest.blocks(outcomes["cv"]).tolist()
    result.holdout_blocks = contest.blocks(held_out).tolist()
    contest.held_out[result.run_id] = held_out
    if result.stop:
        result.score = result.metrics["cv_score"] = result.metrics[f"cv_{role.score}"] = result.stop.score
    elif contest.refit and model.saves:
        model = fits.take("whole")
        if contest.stale:
            _check_parts(model, contest, outcomes)
    if model.saves:
        model.save(saved)
        result.verdicts = judge(gates, contest.trial(model, saved, outcomes))
    else:
        result.verdicts = {
            BENCHMARK: Verdict(False, "It cannot be saved as data, so it is never promoted.", binding=True)
        }
    _describe(model, contest, result)
    tables = model.tables() | role.tables(outcomes["cv"], contest.book)
    figures = model.figures() | role.figures(outcomes["cv"], contest.book)
    return model, Findings(model.summary(), tables, figures, model.warnings)


def _score(role: Role, outcomes: dict[str, pd.DataFrame], result: Result) -> None:
    for rows, each in outcomes.items():
        metrics = role.metrics(each)
        result.metrics |= {f"{rows}_{name}": value for name, value in metrics.items()}
        result.metrics[f"{rows}_score"] = metrics[role.score]
    result.score = result.metrics["cv_score"]
    if not abs(result.score) < float("inf"):
        raise ValueError(f"its {role.score} is {result.score}")


def _describe(model: Model, contest: Contest, result: Result) -> None:
    """What a decision needs to know of the saved model."""
    result.all_rows = contest.refit and model.saves and not result.stop
    result.recipe = own_recipe(model, contest.book.columns)
    result.basis = contest.basis(model, result.recipe)
    result.built_on = model.built_on()
    result.warnings = model.warnings
    if result.score is None:
        result.warnings = [*model.warnings, "There is too little history for a back-test or a score."]
    result.flat = not model.inputs()
    result.readability = _readability(model, contest.role)
    if model.price_level is not None:
        result.level = model.price_level.statement(contest.role.trended)
        result.doubts = model.price_level.doubts(contest.role.trended)


def own_recipe(model: Model, taken: Columns) -> dict[str, Any]:
    """A model's recipe, less the column roles that it has from `taken`. Its factors are part of it."""
    words = taken.words()
    adopted = {word for word in words if word != "factors" and getattr(model, word) == words[word]} | {"cap", "limit"}
    return plain({name: each for name, each in model.recipe().items() if name not in adopted})


def _check_parts(model: Model, contest: Contest, outcomes: dict[str, pd.DataFrame]) -> None:
    """The scores are those of its parts fitted afresh, but it holds their registered versions, which may be stale."""
    scored = pd.concat(outcomes.values())
    if not (parts_among(model.built_on(), contest.role.after) and contest.role.trended and "expected" in scored):
        return
    ratio = contest.role.assess(model, contest.whole)["expected"].sum() / scored["expected"].sum()
    if abs(ratio - 1) > STALE:
        model.warn(
            f"Built on {', '.join(model.built_on())} as they stand, it is at {ratio:.2f} of the level that their "
            "recipes give on this book. Release those that are held, and run their roles again."
        )


def judge(gates: list[Gate], trial: Trial) -> dict[str, Verdict]:
    """Each gate's verdict. A gate that cannot reach one has not been passed."""
    verdicts = {}
    for gate in gates:
        try:
            verdict = gate.judge(trial)
        except Exception as error:
            if is_machine_fault(error):
                raise
            verdict = Verdict(False, f"It could not be checked. {describe_failure(error)}")
        if verdict is not None:
            verdicts[gate.name] = replace(verdict, passed=bool(verdict.passed))
    return verdicts
