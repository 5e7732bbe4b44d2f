"""The end of a contest: the best recipe that passed its gates meets the champion's, fitted on the same rows."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bareme.contract import IMPORTED, Gate, InputError, build, catalogue
from bareme.frames.errors import quietly
from bareme.frames.plain import digest, plain
from bareme.roles.result import BENCHMARK, Result
from bareme.study.contest import Contest
from bareme.study.plan import Candidate, Settings
from bareme.study.ranking import duel, preferred, ranked
from bareme.study.stored_champion import challenge_stored
from bareme.study.trial import own_recipe
from bareme.tracking.history import Action, Conflict, Decision
from bareme.tracking.registry import Registry, Version, decision_on

ATTEMPTS = 20


@dataclass(frozen=True)
class Ruling:
    """What a contest would do, and with which candidate."""

    action: Action
    result: Result
    reason: str
    comparison: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Jury:
    """Decides once for all the candidates of a role."""

    results: list[Result]
    contest: Contest
    gates: list[Gate]
    registry: Registry
    settings: Settings
    enter: Callable[[Candidate], Result]
    """Gives one more candidate its turn."""

    def decide(self, study: str) -> Decision | None:
        """Record the decision. There is nothing to decide if all the candidates failed."""
        if not (
            fitted := [each for each in ranked(self.results) if each.error is None and BENCHMARK not in each.verdicts]
        ):
            return None
        name = fitted[0].registered_name
        for earlier in self.registry.history(name):
            if earlier.study == study:
                return earlier
        attempts = 0
        while True:
            champion = self.registry.champion(name)
            ruling = self._rule(fitted, champion)
            if champion and self.settings.holds and (hold := self.registry.hold(name)):
                ruling = _held(ruling, champion, hold)
            ruling = _with_cost_of_readability(ruling, fitted)
            refused = {
                each.label: each.failed_gates for each in fitted if each.failed_gates and each is not ruling.result
            }
            decision = decision_on(ruling.result, champion, ruling.action, ruling.reason)
            try:
                return self.registry.record(
                    replace(decision, refused=refused, comparison=ruling.comparison, study=study), ruling.result
                )
            except Conflict:
                # Another process crowned someone meanwhile, so that is the champion to beat.
                if (attempts := attempts + 1) == ATTEMPTS:
                    raise

    def _rule(self, fitted: list[Result], champion: Version | None) -> Ruling:
        best = self._best(fitted)
        if len(fitted) > 1 and all(catalogue().model(each.model).prescribed for each in fitted):
            reason = "Several sets of terms were tried, and no score chooses among them. Promote one by hand."
            return Ruling("kept" if champion else "refused", best.result, reason)
        if champion is None and (flat := self._flat_instead(fitted)):
            return flat
        if champion is None:
            return replace(best, reason=f"{best.reason} There was no champion.") if best.result.eligible else best
        if prescribed := catalogue().model(best.result.model).prescribed:
            return self._as_prescribed(best, prescribed, champion)
        if self.settings.refit:
            return self._against_recipe(best, champion)
        if not best.result.eligible:
            return best
        with quietly():
            action, reason, comparison = challenge_stored(
                best.result, champion, self.contest, self.gates, self.registry, self.settings.confidence
            )
        return Ruling(action, best.result, reason, comparison)

    def _flat_instead(self, fitted: list[Result]) -> Ruling | None:
        """A flat model competes in every role. It need only be fitted where nothing has proved as good."""
        role = self.contest.role
        beaten = [each for each in fitted if each.failed_gates == ["flat"]]
        if role.flat_model is None or not beaten or any(each.eligible for each in fitted):
            return None
        flat = self.enter(
            Candidate(f"{role.name}_flat", {"name": role.flat_model, "role": role.name, "factors": []}, role.name)
        )
        reason = (
            f"No candidate is as good as a flat model, which stands instead. {beaten[0].label}: {beaten[0].refusal()}"
        )
        return Ruling("promoted", flat, reason) if flat.eligible else None

    def _best(self, fitted: list[Result]) -> Ruling:
        """The ruling, were there no champion."""
        if not (eligible := [each for each in fitted if each.eligible and not each.stop]):
            first = fitted[0]
            return Ruling(
                "refused", first, f"No candidate passed its gates. The best was {first.label}. {first.refusal()}"
            )
        first = eligible[0]
        chosen = first if first.score is None else preferred(eligible, self.contest.role, self.settings.ties)
        if chosen is first:
            return Ruling("promoted", first, f"{first.label} is the best to pass its gates.")
        merit = "is the more readable" if chosen.readability > first.readability else "rests on the champions beneath"
        reason = f"{chosen.label} cannot be told apart from {first.label}, which scores best, and {merit}."
        return Ruling("promoted", chosen, reason, {"tied_with": first.label})

    def _as_prescribed(self, best: Ruling, options: tuple[str, ...], champion: Version) -> Ruling:
        """What the user prescribes needs to pass its gates, and to beat no one."""
        new = best.result
        held = self.registry.result(champion.run_id)
        if not new.eligible:
            return best
        if held.model != new.model:
            return Ruling("promoted", new, f"The configuration asks for {new.label} in the place of {held.label}.")
        if changed := [name for name in options if digest(held.recipe.get(name)) != digest(new.recipe.get(name))]:
            return Ruling("promoted", new, f"Its terms have changed: {', '.join(changed)}.")
        if new.basis == held.basis:
            return Ruling("kept", new, "Its terms, its parts and its rows are those of the champion.")
        return Ruling("refreshed", new, f"It keeps its terms and is built again, as {_what_changed(held, new)}.")

    def _against_recipe(self, best: Ruling, champion: Version) -> Ruling:
        held = self.registry.result(champion.run_id)
        if held.model == IMPORTED and best.result.eligible:
            # It may have been made from these very rows, so no comparison on them is fair.
            return replace(best, reason=f"{best.reason} The champion is an imported rate book, which cannot learn.")
        incumbent = self._incumbent(champion, held)
        challenger = best.result
        if not incumbent.eligible:
            lapse = f"The champion's recipe now fails. {incumbent.error or incumbent.refusal()}"
            lapses = {"champion_fails": incumbent.failed_gates or ["fit"]}
            return replace(best, reason=f"{best.reason} {lapse}", comparison=best.comparison | lapses)
        if not challenger.eligible:
            standing = best
        elif challenger is incumbent:
            standing = Ruling("kept", challenger, f"{best.reason} It is the champion's own recipe.", best.comparison)
        elif challenger.score is None:
            standing = Ruling("kept", challenger, "There is too little history to compare it with the champion.")
        else:
            blocks = [np.array(each.holdout_blocks) for each in (incumbent, challenger)]
            score = self.contest.role.score
            better, reason, comparison = duel(challenger.label, blocks[0], blocks[1], score, self.settings.confidence)
            comparison["rows"] = len(self.contest.holdout.policies)
            if better:
                return Ruling("promoted", challenger, reason, comparison)
            if self._worse_than_flat(incumbent):
                return replace(best, reason=f"{best.reason} The champion's recipe is now worse than flat.")
            standing = Ruling("kept", challenger, reason, comparison)
        if incumbent.basis == held.basis:
            return standing
        reason = f"{standing.reason} That recipe is fitted again, as {_what_changed(held, incumbent)}."
        return Ruling("refreshed", incumbent, reason, standing.comparison)

    def _incumbent(self, champion: Version, held: Result) -> Result:
        """The result of the champion's recipe on today's book: a candidate's, or else from a turn of its own."""
        if held.unconstrained:
            # It meets today's constraints, and no longer those of its own study.
            again = self.enter(Candidate(held.label, held.unconstrained, held.role))
            return next((each for each in self.results if each.run_id == again.run_id), again)
        try:
            model = self.registry.load(champion)
            recipe = held.recipe or own_recipe(model, model)
            wanted = plain(build(recipe).recipe())
        except InputError as error:
            return replace(held, error=str(error))
        for each in self.results:
            if each.recipe and not each.stop and plain(build(each.recipe).recipe()) == wanted:
                return each
        return self.enter(Candidate(held.label, recipe, held.role))

    def _worse_than_flat(self, result: Result) -> bool:
        flat = next((each for each in ranked(self.results) if each.flat and each.eligible), None)
        if flat is None or result.flat or ranked([result, flat])[0] is not flat:
            return False
        return preferred([flat, result], self.contest.role, self.settings.ties) is flat


def _with_cost_of_readability(ruling: Ruling, fitted: list[Result]) -> Ruling:
    """Where a model with no rate book stands, say what the best that has one would cost."""
    chosen = ruling.result
    readable = next((each for each in fitted if each.has_rate_book and each.eligible and not each.flat), None)
    if chosen.has_rate_book or not (chosen.eligible and chosen.score and readable and readable.score):
        return ruling
    cost = readable.score / chosen.score - 1
    reason = (
        f"{ruling.reason} It has no rate book. The best that has one, {readable.label}, scores "
        f"{'about ' if readable.stop else ''}{cost:.2%} worse out of fold; constraints.rate_book=true requires one."
    )
    return replace(ruling, reason=reason, comparison=ruling.comparison | {"readable": readable.label, "its_cost": cost})


def _what_changed(held: Result, now: Result) -> str:
    if not held.basis or not held.all_rows:
        return "the champion had not learnt from all the rows"
    if changes := [
        f"{key} is {each}, not {held.target.get(key)}"
        for key, each in now.target.items()
        if key != "cap" and held.target.get(key) != each
    ]:
        return "the target has changed: " + "; ".join(changes)
    if (held.unconstrained or now.unconstrained) and held.recipe != now.recipe:
        return "the constraints have changed"
    if held.built_on != now.built_on:
        return f"it is now built on {', '.join(now.built_on) or 'nothing'}"
    return "the data or the period priced have changed"


def _held(ruling: Ruling, champion: Version, hold: Decision) -> Ruling:
    """A person's decision stands, and the study says what it would have done."""
    would = {"promoted": f"promoted {ruling.result.label}", "refreshed": "fitted it again"}.get(
        ruling.action, "kept it too"
    )
    reason = (
        f"Version {champion.number} is held by the decision of {hold.user} on {hold.time[:10]}. The study would have "
        f"{would}. {ruling.reason} To let it: bareme release {champion.name}"
    )
    return Ruling("kept", ruling.result, reason, ruling.comparison | {"held": hold.number, "would_have": ruling.action})
