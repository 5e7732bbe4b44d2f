"""`bareme import`."""

from __future__ import annotations

import shlex
from argparse import ArgumentParser
from pathlib import Path
from typing import TYPE_CHECKING

from bareme.cli.command import Command, add_config_arguments, add_read_argument
from bareme.frames.errors import redact
from bareme.report.progress import Progress
from bareme.report.terminal import Terminal

if TYPE_CHECKING:
    from bareme.followup.importing import Imported

MOST_CHANGES = 20
METRICS = {"holdout_score": "deviance", "holdout_gini": "Gini", "holdout_actual_expected": "actual / expected"}


class Import(Command):
    """Bring a rate book back as a candidate: one that was exported and edited, or the tariff in force.

    It is scored and gated on the book of the last study, and compared cell by cell with the champion.
    It becomes champion only through `bareme promote`. A workbook is read as values: no formula or macro is run.
    """

    name = "import"
    examples = (
        "bareme import rates.xlsx --name motor",
        "bareme import tarif.csv --name motor --read decimal=comma",
    )

    @staticmethod
    def add_arguments(parser: ArgumentParser) -> None:
        parser.add_argument("file", type=Path, help="a .xlsx or .csv file")
        parser.add_argument("--name", help="the book that it prices (default: data.name)")
        parser.add_argument("--role", help="the role that it is for (default: the one that it was exported from)")
        parser.add_argument("--new-levels", action="store_true", help="accept levels that the book does not have")
        add_read_argument(parser)
        add_config_arguments(parser)

    def run(self) -> Imported:
        from bareme.export.importing.rates import RateFile

        options = self.options
        file = RateFile.read(options.file, self.dialect())
        from bareme.followup.importing import import_rates

        command = redact(shlex.join(["bareme", *self.arguments]))
        chosen = {"name": options.name, "role": options.role, "new_levels": options.new_levels}
        return import_rates(file, self.request(), Progress(), command, **chosen)

    def show(self, result: Imported, terminal: Terminal) -> None:
        terminal.heading(f"{self.options.file} is a candidate for {result.name}, as the run {result.run_id}.")
        for remark in result.remarks:
            terminal.line(remark, "yellow")
        _show_changes(result, terminal)
        scores = [
            [title, result.metrics[key], result.champion_metrics.get(key, "")]
            for key, title in METRICS.items()
            if key in result.metrics
        ]
        terminal.table(["on the hold-out", "imported", "champion"], scores)
        if result.champion and result.metrics != result.champion_metrics:
            terminal.line("A rate book made from the champion has seen the hold-out, so its scores flatter it.", "dim")
        for gate, verdict in result.gates.items():
            if not verdict.passed or verdict.caution:
                terminal.line(f"Gate '{gate}' {'passed' if verdict.passed else 'failed'}. {verdict.detail}", "yellow")
        failed = [gate for gate, verdict in result.gates.items() if not verdict.passed]
        terminal.heading("To make it the champion" if failed else "It passed its gates. To make it the champion")
        store = f" --store {shlex.quote(redact(self.options.store))}" if self.options.store else ""
        overruled = "".join(f" --overrule {gate}" for gate in failed)
        terminal.command(f'bareme promote {result.name} {result.run_id}{overruled} --reason "Why."{store}')


def _show_changes(result: Imported, terminal: Terminal) -> None:
    if result.changes:
        names = ["cell", "table", "where", "what", "champion", "imported"]
        rows = [["" if each[name] is None else each[name] for name in names] for each in result.changes]
        terminal.table(names, rows[:MOST_CHANGES])
        if len(rows) > MOST_CHANGES:
            terminal.line(f"{len(rows) - MOST_CHANGES:,} more are in --json, and in the run's table 'changes'.")
    elif result.changes is not None:
        terminal.line(f"No cell differs from {result.champion}.")
    if effect := result.effect:
        terminal.line(
            f"Of the {effect['policies']:,} latest policies, {effect['policies_changed']:,} are priced otherwise than "
            f"by {result.champion}. Their total moves by {effect['total_change']:+.2%}."
        )
