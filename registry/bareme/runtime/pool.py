"""Keeps every core busy with no cluster: this process and a few more take tasks from one queue.

A fit spends much of its time in Python, where threads cannot help. So each process runs one task, on one thread, and
the result does not depend on which took it. A task that fails in another process, for whatever reason, is run again
here: its error is then its own, and no fault of the machine decides a contest. Nothing pickled is stored.
"""

from __future__ import annotations

import contextlib
import importlib
import io
import os
import pickle
import subprocess
import sys
import threading
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import IO, Any
from weakref import WeakSet, WeakValueDictionary

from bareme.contract import catalogue
from bareme.runtime.compiling import load_compiler
from bareme.runtime.memory import collect_seldom
from bareme.runtime.workers import THREAD_LIMITS, Task, Workers, timed
from bareme.stats.threads import one_blas_thread, single_threaded


@dataclass(eq=False)
class Shared:
    """A large argument. Another process is sent it once, and keeps it for as long as this one does."""

    value: Any
    frames: list[Shared] = field(default_factory=list)
    content: bytes | None = None
    """The value as it was when shared, less its frames. A frame never changes, and is pickled only as it is sent."""
    key: str = field(default_factory=lambda: uuid.uuid4().hex)


class Pool(Workers):
    def __init__(self) -> None:
        super().__init__()
        self.shared: WeakValueDictionary[int, Shared] = WeakValueDictionary()
        self.immovable: WeakSet[Task[Any]] = WeakSet()
        self.closed = False

    def share(self, value: Any, frames: Iterable[Any] = (), *, local: bool = False) -> Shared:
        with self.changed:
            shared = Shared(value, [self.shared.setdefault(id(frame), Shared(frame)) for frame in frames])
            self.shared[id(shared)] = shared
        with contextlib.suppress(pickle.PicklingError, TypeError, AttributeError):
            shared.content = _pickled(value, {id(frame.value): frame.key for frame in shared.frames})
        return shared

    def own_copy(self, argument: Any) -> Any:
        return argument.value if isinstance(argument, Shared) else argument

    def feed(self, process: subprocess.Popen[bytes]) -> None:
        """Keep another process at work, until the pool closes or that process is lost."""
        assert process.stdin and process.stdout
        sent: set[str] = set()
        if not process.stdout.read(1):
            return
        while process.poll() is None and (task := self._next_to_send()):
            try:
                self._send(task, sent, process.stdin)
                answer = pickle.loads(pickle.load(process.stdout))  # noqa: S301 - from this user's own process
            except Exception:
                answer = None
            self._receive(task, answer, sent)

    def _next_to_send(self) -> Task[Any] | None:
        with self.changed:
            while not self.closed:
                if task := next((task for task in self.queue if task not in self.immovable), None):
                    self.queue.remove(task)
                    self.elsewhere.append(task)
                    return task
                self.changed.wait()
        return None

    def _send(self, task: Task[Any], sent: set[str], pipe: IO[bytes]) -> None:
        """Send the shared values that the process lacks, the keys of those that it is to keep, and the call."""
        needed = [argument for argument in task.arguments if isinstance(argument, Shared)]
        if any(shared.content is None for shared in needed):
            raise pickle.PicklingError
        with self.changed:
            sent &= {shared.key for shared in self.shared.values()}
        new = {
            part.key: part.content or _pickled(part.value, {})
            for shared in needed
            for part in (*shared.frames, shared)
            if part.key not in sent
        }
        call = _pickled((task.function, *task.arguments), {id(shared): shared.key for shared in needed})
        pickle.dump((sent, new, call), pipe, protocol=5)
        pipe.flush()
        sent |= set(new)

    def _receive(self, task: Task[Any], answer: tuple[Any, float] | None, sent: set[str]) -> None:
        with self.changed:
            self.elsewhere.remove(task)
            if answer is None:
                sent.clear()
                self.immovable.add(task)
                self.queue.insert(0, task)
            else:
                task.settle(lambda: answer)
            self.news.set()


def _pickled(value: Any, keys: Mapping[int, str]) -> bytes:
    """A value, with a key in the place of each object whose `id` has one."""
    pickler = pickle.Pickler(content := io.BytesIO(), protocol=5)
    if keys:
        pickler.persistent_id = lambda part: keys.get(id(part))  # type: ignore[method-assign]
    pickler.dump(value)
    return content.getvalue()


def _unpickled(content: bytes, kept: Mapping[str, Any]) -> Any:
    unpickler = pickle.Unpickler(io.BytesIO(content))  # noqa: S301 - from this user's own process
    unpickler.persistent_load = kept.__getitem__  # type: ignore[method-assign]
    return unpickler.load()


def serve(modules: list[str]) -> None:
    """What another process runs. It ends when its input does, as when the study is killed."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    collect_seldom()
    catalogue()
    load_compiler()
    for name in modules:
        with contextlib.suppress(Exception):
            importlib.import_module(name)
    answers.write(b"!")
    kept: dict[str, Any] = {}
    while True:
        answers.flush()
        wanted, new, call = pickle.load(sys.stdin.buffer)  # noqa: S301
        try:
            kept = {key: kept[key] for key in wanted}
            for key in list(new):
                kept[key] = _unpickled(new.pop(key), kept)
            with single_threaded():
                answer = pickle.dumps(timed(*_unpickled(call, kept)), protocol=5)
        except Exception:
            answer = pickle.dumps(None)
        pickle.dump(answer, answers)


@contextlib.contextmanager
def pool_of(processes: int, modules: Sequence[str] = ()) -> Iterator[Workers]:
    """This process and the others, which load some `modules` in the background. With 1, it has all its threads."""
    if processes < 2:
        with one_blas_thread():
            yield Workers()
        return
    pool = Pool()
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve({list(modules)})"]
    settings = os.environ | dict.fromkeys(THREAD_LIMITS, "1") | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    pipe = subprocess.PIPE
    others = [
        subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=settings)
        for _ in range(1, processes)
    ]
    for process in others:
        threading.Thread(target=pool.feed, args=(process,), daemon=True).start()
    try:
        with single_threaded():
            yield pool
    finally:
        with pool.changed:
            pool.closed = True
            pool.changed.notify_all()
        for process in others:
            process.kill()
            process.wait()
