"""`bareme run`."""

from __future__ import annotations

import shlex
from argparse import ArgumentParser
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bareme.cli.command import Command, add_config_arguments
from bareme.cli.scr import capital_json, show_capital
from bareme.contract import catalogue
from bareme.frames.errors import redact
from bareme.frames.plain import plain
from bareme.report.progress import Progress
from bareme.report.terminal import STYLES, Terminal, figure

if TYPE_CHECKING:
    from bareme.study.outcome import Outcome
    from bareme.trending.exhibits import Pricing

HOLDOUT_COLUMNS = {
    "holdout_gini": "Gini",
    "holdout_auc": "AUC",
    "holdout_actual_expected": "A/E",
    "holdout_commercial_loss_ratio": "S/P on it",
}
MOST_WARNINGS = 8
MOST_FACTS = 10
PRICING = ("commercial", "premium", "frequency", "occurrence", "severity", "zoning")
"""The roles whose champions score a file of quotes, by preference."""


class Run(Command):
    """Run a study: fit the candidates, promote the winners, compute the SCR.

    With no data.path, the book is a synthetic demonstration. With model=NAME, that model is the only candidate.
    What has not changed since an earlier study is reused, and one that was cut short resumes where it stopped.
    """

    name = "run"
    examples = (
        "bareme run",
        "bareme run data.path=book.csv data.name=motor data.id=id data.exposure=expo data.claims=nclaims \\\n"
        "             data.amount=amount 'data.factors=[coverage,ageph,fuel]' data.protected=sex",
        "bareme run -m model=glm model.family=poisson,negative_binomial",
    )
    quotes: Path | None = None

    @staticmethod
    def add_arguments(parser: ArgumentParser) -> None:
        add_config_arguments(parser)
        parser.add_argument("-m", "--multirun", action="store_true", help="sweep comma-separated values; decide once")
        parser.add_argument("--force", action="store_true", help="fit everything again, as reuse=false does")
        parser.add_argument("--show-config", action="store_true", help="print the resolved configuration and stop")

    def run(self) -> Any:
        request = self.request()
        if self.options.force:
            request.overrides = [*request.overrides, "reuse=false"]
        progress = Progress()
        if self.options.show_config:
            return [job.config for job in request.jobs()]
        from bareme.study.running import run_studies

        if request.file and not self.options.config:
            progress.say(f"Using {request.file}.")
        for plugin, why in catalogue().broken.items():
            progress.say(f"warning: the plugin {plugin} did not load. {why}")
        outcomes = run_studies(request, redact(shlex.join(["bareme", *self.arguments])), progress)
        for each in outcomes:
            each.raise_if_all_failed()
            if each.synthetic:
                self.quotes = _write_demo_quotes(Path(each.store))
        return outcomes

    def as_json(self, result: Any) -> Any:
        if not self.options.show_config:
            result = [plain(each) | {"capital": each.capital and capital_json(each.capital)} for each in result]
        return result[0] if len(result) == 1 else {"jobs" if self.options.show_config else "books": result}

    def show(self, result: Any, terminal: Terminal) -> None:
        if self.options.show_config:
            import yaml

            print(redact(yaml.safe_dump_all(plain(result), sort_keys=False, allow_unicode=True)), end="")
            return
        for outcome in result:
            terminal.heading(f"{outcome.book}: {outcome.policies:,} policy rows")
            for note in outcome.notes:
                terminal.line(note.message, "yellow" if note.serious else "")
            if outcome.loss_ratio is not None:
                terminal.line(f"S/P on the premium charged is {outcome.loss_ratio:.1%}, with claims as they stand.")
            _show_perils(outcome, terminal)
            if len(outcome.leaderboard):
                for role, board in outcome.leaderboard.groupby("role", sort=False):
                    _show_role(str(role), board, outcome, terminal)
            _show_analyses(outcome, terminal)
            if outcome.pricing:
                _show_pricing(outcome.pricing, terminal)
            if outcome.capital:
                show_capital(outcome.capital, terminal)
            _show_attention(outcome, terminal)
            if outcome.reused:
                terminal.heading(
                    f"Reused: {outcome.reused} fits and analyses had not changed. --force makes them again."
                )
            self._show_next(outcome, terminal)

    def _show_next(self, outcome: Outcome, terminal: Terminal) -> None:
        terminal.heading(f"Report: {outcome.report}")
        terminal.heading("Next")
        store = f" --store {shlex.quote(redact(self.options.store))}" if self.options.store else ""
        pricing = [name for role in PRICING if (name := f"{outcome.book}-{role}") in outcome.champions]
        for name in pricing[:1]:
            quotes = shlex.quote(str(self.quotes or "quotes.csv"))
            terminal.command(f"bareme score {name} {quotes} --out priced.csv{store}")
        for name in [*pricing, *outcome.champions][:1]:
            terminal.command(f"bareme history {name}{store}")
        terminal.command(f"bareme ui{store}")


def _show_role(role: str, board: pd.DataFrame, outcome: Outcome, terminal: Terminal) -> None:
    terminal.heading(f"{role}, ranked by {catalogue().role(role).score.replace('_', ' ')} out of fold")
    extra = {key: title for key, title in HOLDOUT_COLUMNS.items() if key in board and board[key].notna().any()}
    titles = ["S/P, pure" if title == "A/E" and role == "premium" else title for title in extra.values()]
    board = board.reindex(columns=["candidate", "status", "why", "cv_score", "holdout_score", *extra])
    rows = [
        [
            each["candidate"],
            each["cv_score"],
            each["holdout_score"],
            *(round(each[key], 3) for key in extra),
            each["status"],
        ]
        for each in board.to_dict("records")
    ]
    terminal.table(["candidate", "out of fold", "hold-out", *titles, "gates"], rows)
    decision = next((each for each in outcome.decisions if each.name == f"{outcome.book}-{role}"), None)
    for each in board[board["why"] != ""].itertuples():
        if each.status == "benchmark":
            terminal.line(f"{each.candidate} is a benchmark, and is never promoted.", "dim")
        elif each.status == "stopped":
            terminal.line(f"{each.candidate}: {each.why}", "dim")
        elif not (decision and decision.action == "refused" and decision.candidate == each.candidate):
            terminal.line(
                f"{each.candidate} {('was ' if each.status == 'refused' else '')}{each.status}. {each.why}", "yellow"
            )
    if decision:
        champion = f"{decision.name} version {decision.version}" if decision.version else decision.name
        lead = "Refused." if decision.action == "refused" else f"{decision.action.capitalize()}: {champion}."
        terminal.line(f"{lead} {decision.reason}", STYLES.get(decision.action, ""))


def _show_perils(outcome: Outcome, terminal: Terminal) -> None:
    for name, own in outcome.perils.items():
        terminal.heading(f"Peril {name}: {own.policies:,} policy rows have its cover")
        rows = [[each.name, each.version, each.action, each.candidate] for each in own.decisions]
        terminal.table(["model", "champion", "decision", "candidate"], rows)
        for each in own.decisions:
            if each.action == "refused":
                terminal.line(f"{each.name}: {each.reason}", "yellow")
        for label, error in own.failures.items():
            terminal.line(f"{label} failed. {error}", "yellow")
        if own.pricing:
            terminal.line(own.pricing.statement, "yellow" if own.pricing.doubts else "")
        if own.report:
            terminal.line(f"Its report: {own.report}", "dim")


def _show_pricing(pricing: Pricing, terminal: Terminal) -> None:
    terminal.heading("Level of the price")
    terminal.line(pricing.statement, "yellow" if pricing.doubts else "")
    for doubt in pricing.doubts:
        terminal.line(doubt, "yellow")
    for remark in pricing.remarks:
        terminal.line(remark, "dim")
    if len(pricing.periods) > 1:
        rows = [
            [year, *(float(f"{each:.4g}") for each in figures)]
            for year, *figures in pricing.periods.itertuples(index=False)
        ]
        terminal.table([name.replace("_", " ") for name in pricing.periods], rows)
    if pricing.price is not None:
        steps = [
            [step, "" if pd.isna(change) else f"{change:+.1%}", round(cost, 2)]
            for step, change, cost in pricing.bridge.itertuples(index=False)
        ]
        terminal.table(["from cost to price", "change", "a year's cover"], steps)
        terminal.line(
            f"The mean price is {pricing.price:,.2f}, with a 90% interval of {pricing.low:,.2f} to {pricing.high:,.2f}."
        )


def _show_analyses(outcome: Outcome, terminal: Terminal) -> None:
    if outcome.analyses:
        terminal.heading("Analyses")
    for label, each in outcome.analyses.items():
        if "error" in each:
            terminal.line(f"{label} failed. {each['error']}", "yellow")
        else:
            facts = [f"{name.replace('_', ' ')} {figure(value, 4)}" for name, value in each["summary"].items()]
            terminal.line(f"{label}: {'; '.join(facts[:MOST_FACTS]) or 'see the report'}.")


def _show_attention(outcome: Outcome, terminal: Terminal) -> None:
    reasons: dict[str, list[str]] = {}
    for label, why in outcome.passed_over.items():
        reasons.setdefault(why, []).append(label)
    if outcome.warnings or reasons:
        terminal.heading("To know")
    for warning in outcome.warnings[:MOST_WARNINGS]:
        terminal.line(warning)
    if (more := len(outcome.warnings) - MOST_WARNINGS) > 0:
        terminal.line(f"The report has {more} more.")
    for why, labels in reasons.items():
        terminal.line(f"Passed over, {why}: {', '.join(labels)}.", "dim")


def _write_demo_quotes(store: Path) -> Path:
    """Something to score straight away. It goes in the store's folder, where there is one."""
    from bareme.data.demo import demo_quotes
    from bareme.data.writing import write

    path = (store if store.is_dir() else Path.cwd()) / "demo-quotes.csv"
    write(demo_quotes(), path)
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
