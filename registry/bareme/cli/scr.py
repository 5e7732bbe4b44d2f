"""`bareme scr`."""

from __future__ import annotations

from argparse import ArgumentParser
from typing import TYPE_CHECKING, Any

from bareme.cli.command import Command, add_config_arguments
from bareme.report.progress import Progress
from bareme.report.terminal import Terminal, figure

if TYPE_CHECKING:
    from bareme.study.scr import Capital


class Scr(Command):
    """Compute the capital requirement from a book's champions.

    The book is the one that the champions were fitted on, unless data.path names another with the same columns.
    """

    name = "scr"
    examples = ("bareme scr", "bareme scr data.name=motor scr.years=1000000")

    @staticmethod
    def add_arguments(parser: ArgumentParser) -> None:
        add_config_arguments(parser)

    def run(self) -> Capital:
        from bareme.data.source import load_book
        from bareme.study.plan import Plan
        from bareme.study.recall import plan_like
        from bareme.study.scr import record_scr, require_champions
        from bareme.tracking.registry import Registry

        request, progress = self.request(), Progress()
        config = request.jobs()[0].config
        name = config["data"]["name"] or Plan.of(config).source.name
        plan = Plan.of(config | {"data": {"name": name}})
        registry = Registry.open(plan.tracking)
        pinned = registry.champions(name)
        require_champions(name, pinned)
        plan = plan_like(registry, pinned["frequency"], request)
        with progress.step(f"Reading {name}"):
            book = load_book(plan.source)
        with progress.step("Simulating the year"):
            return record_scr(plan, book, registry, pinned)

    def as_json(self, result: Capital) -> dict[str, Any]:
        return capital_json(result)

    def show(self, result: Capital, terminal: Terminal) -> None:
        show_capital(result, terminal)


def capital_json(capital: Capital) -> dict[str, Any]:
    known = {"models": capital.models, "book": capital.book, "run_id": capital.run_id, "warnings": capital.warnings}
    return {**capital.summary, **known}


def show_capital(capital: Capital, terminal: Terminal) -> None:
    shown = {key: figure(value) for key, value in capital.summary.items()}
    terminal.heading(f"SCR of {capital.book}, for premium risk at 99.5%: {shown['scr']}")
    terminal.line(f"The 95% Monte Carlo interval runs from {shown['scr_low']} to {shown['scr_high']}.")
    terminal.line(f"The standard formula gives {shown['standard_formula']} on a volume of {shown['volume']}.")
    terminal.line(f"From {', '.join(f'{name} version {number}' for name, number in capital.models.items())}.")
    for warning in capital.warnings:
        terminal.line(warning, "dim")
