"""A graph of steps, and the walk through it.

A step is a coroutine. It awaits the steps that it needs, and the tasks that it gives to the workers, and meanwhile the
walk goes on with others. All steps run in one thread, so only tasks run side by side.
"""

from __future__ import annotations

from collections.abc import Callable, Coroutine
from dataclasses import dataclass, field
from typing import Any

from bareme.runtime.workers import Pending, Task, Value, Workers


@dataclass(eq=False)
class Step(Pending[Value]):
    """Awaiting it gives its value."""

    work: Coroutine[Pending[Any], None, Value]
    rank: tuple[int, ...]
    """Its place in the queue: that of the step which added it, then its own among that step's."""
    awaited: Pending[Any] | None = None
    added: int = 0


@dataclass(eq=False)
class Graph:
    """The steps that are still to end. Of those that can go on, the one added first does."""

    workers: Workers = field(default_factory=Workers)
    steps: list[Step[Any]] = field(default_factory=list)
    current: Step[Any] | None = None

    def add(self, work: Coroutine[Any, Any, Value], *, last: bool = False) -> Step[Value]:
        """Add a step. One that comes `last` takes only the time that the others leave."""
        rank: tuple[int, ...] = (int(last), len(self.steps))
        if self.current is not None and not last:
            self.current.added += 1
            rank = (*self.current.rank, self.current.added)
        self.steps.append(step := Step(work, rank))
        self.steps.sort(key=lambda step: step.rank)
        return step

    def start(self, title: str, function: Callable[..., Value], *arguments: Any, local: bool = False) -> Task[Value]:
        """Give the workers a task, at the rank of the step that asks. A `local` one stays on this machine."""
        assert self.current is not None
        self.workers.submit(task := Task(title, function, arguments, self.current.rank, local))
        return task

    def walk(self, watch: Callable[[str], None] = lambda title: None) -> None:
        """Run every step. `watch` is told what is being worked on. The first error of a step ends the walk."""
        try:
            while self.steps:
                if step := next((step for step in self.steps if step.awaited is None or step.awaited.done), None):
                    self._resume(step)
                else:
                    self.workers.work(watch)
        finally:
            self.current = None
            while self.steps:
                self.steps.pop().work.close()

    def _resume(self, step: Step[Any]) -> None:
        self.current = step
        try:
            step.awaited = step.work.send(None)
        except StopIteration as end:
            step.finish(end.value)
            self.steps.remove(step)
