"""Progress, on standard error: a live bar on a terminal, and a line for each step elsewhere."""

import contextlib
import threading
import time
from collections.abc import Iterator

from rich import progress
from rich.console import Console

PATIENCE = 15
"""Where nothing is live, the seconds of silence after which to say what is being worked on."""


class Progress:
    def __init__(self) -> None:
        self.console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        self.done = 0
        self.total = 0
        self.title = ""
        self.spoke = time.perf_counter()
        self.bar: progress.Progress | None = None

    def expect(self, steps: int) -> None:
        self.total += steps

    def say(self, message: str) -> None:
        self.spoke = time.perf_counter()
        self.console.print(message, style="dim")

    def watch(self, title: str) -> None:
        """Show what is being worked on, within a `step`."""
        self.title = title
        if self.bar is not None:
            self.bar.update(self.bar.task_ids[0], description=title, total=self.total or None, completed=self.done)

    def count(self, title: str, seconds: float) -> None:
        """One of the steps expected has ended."""
        self.done += 1
        if self.bar is None:
            self.say(f"[{self.done}/{self.total}] {title} ({seconds:.1f} s)")

    @contextlib.contextmanager
    def step(self, title: str, *, quiet: bool = False) -> Iterator[None]:
        """Show a step while it runs. Where nothing is live, say that it ended, unless it is `quiet`."""
        started = time.perf_counter()
        live = self.console.is_terminal
        outermost = not self.title
        with contextlib.ExitStack() as shown:
            if outermost:
                shown.enter_context(self._live_bar() if live else self._reminders())
                shown.callback(self.watch, "")
            self.watch(title)
            yield
        if not (live or quiet):
            self.say(f"{title} ({time.perf_counter() - started:.1f} s)")

    @contextlib.contextmanager
    def _live_bar(self) -> Iterator[None]:
        columns = (
            progress.SpinnerColumn(),
            progress.BarColumn(20),
            progress.TextColumn("{task.description}", markup=False),
            progress.TimeElapsedColumn(),
        )
        try:
            with progress.Progress(*columns, console=self.console, transient=True) as self.bar:
                self.bar.add_task("")
                yield
        finally:
            self.bar = None

    @contextlib.contextmanager
    def _reminders(self) -> Iterator[None]:
        ended = threading.Event()
        self.spoke = time.perf_counter()

        def remind() -> None:
            while not ended.wait(PATIENCE / 10):
                if time.perf_counter() - self.spoke > PATIENCE:
                    self.say(f"Still at work: {self.title}")

        threading.Thread(target=remind, daemon=True).start()
        try:
            yield
        finally:
            ended.set()
