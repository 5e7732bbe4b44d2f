"""Where fits and simulations run: in this process, or on a Dask cluster. Workers never touch the store."""

import bisect
import contextlib
import errno
import logging
import os
import pickle
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, Self, TypeVar

from bareme.contract import BaremeError
from bareme.extras import require

Value = TypeVar("Value")
THREAD_LIMITS = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Pending(Generic[Value]):
    """A value that is yet to come. A step waits for it with `await`, which raises its error if it has one."""

    done = False
    value: Value
    error: Exception | None = None

    def finish(self, value: Value) -> None:
        self.value = value
        self.done = True

    def fail(self, error: Exception) -> None:
        self.error = error
        self.done = True

    def __await__(self) -> Generator[Self, None, Value]:
        if not self.done:
            yield self
        if self.error is not None:
            raise self.error
        return self.value


@dataclass(eq=False)
class Task(Pending[Value]):
    """A call that any process may make. Those of the lowest rank go first."""

    title: str
    function: Callable[..., Value]
    arguments: tuple[Any, ...]
    rank: tuple[int, ...] = ()
    local: bool = False
    """Whether it may read this machine's files, and so is not for a cluster."""
    seconds: float = 0.0

    def settle(self, call: Callable[[], tuple[Value, float]]) -> None:
        """End with the value and the time that a call gives, or with its error."""
        try:
            value, self.seconds = call()
        except Exception as error:
            self.fail(error)
        else:
            self.finish(value)
        self.arguments = ()


def timed(function: Callable[..., Value], *arguments: Any) -> tuple[Value, float]:
    """What a call gives, and the seconds that it took."""
    started = time.perf_counter()
    return function(*arguments), time.perf_counter() - started


class Workers:
    """This process alone. It takes a task from the queue whenever no step can go on."""

    def __init__(self) -> None:
        self.queue: list[Task[Any]] = []
        self.elsewhere: list[Task[Any]] = []
        """The tasks that other processes have in hand."""
        self.changed = threading.Condition()
        self.news = threading.Event()

    def share(self, value: Any, frames: Iterable[Any] = (), *, local: bool = False) -> Any:
        """A stand-in for a large argument of many tasks. Other such arguments may hold the same `frames`."""
        return value

    def submit(self, task: Task[Any]) -> None:
        with self.changed:
            bisect.insort(self.queue, task, key=lambda task: task.rank)
            self.changed.notify_all()

    def drop(self, task: Task[Any]) -> None:
        """Give up a task whose value is no longer wanted, unless it has begun."""
        with self.changed:
            if task in self.queue:
                self.queue.remove(task)

    def work(self, watch: Callable[[str], None]) -> None:
        """Do the first task of the queue. With none, wait for another process to end one."""
        with self.changed:
            task = self.queue.pop(0) if self.queue else None
            if not (task or self.elsewhere or self.news.is_set()):
                raise RuntimeError("The steps of the study wait for each other.")
            for shown in [task] if task else self.elsewhere[:1]:
                watch(shown.title)
        if task is not None:
            task.settle(partial(timed, task.function, *map(self.own_copy, task.arguments)))
        else:
            self.news.wait(1)
            self.news.clear()

    def own_copy(self, argument: Any) -> Any:
        """An argument, or the value that it stands in for."""
        return argument

    def map(self, function: Callable[[Any, Any], Value], common: Any, items: Iterable[Any]) -> list[Value]:
        """`function(common, item)` for each item, in order."""
        return [function(common, item) for item in items]


class Cluster(Workers):
    """A Dask cluster."""

    def __init__(self, client: Any) -> None:
        super().__init__()
        self.client = client

    def share(self, value: Any, frames: Iterable[Any] = (), *, local: bool = False) -> Any:
        """The scheduler keeps the bytes, so that a lost worker loses nothing. Scattered data would go with it.

        This is transport between the user's own processes, as all of Dask's is. Nothing pickled is stored.
        """
        return value if local else self.client.submit(pickle.loads, pickle.dumps(value, protocol=5), pure=False)

    def submit(self, task: Task[Any]) -> None:
        if task.local:
            super().submit(task)
            return

        def end(future: Any) -> None:
            task.settle(partial(_result_of, future))
            with self.changed:
                self.elsewhere.remove(task)
                self.news.set()

        with self.changed:
            self.elsewhere.append(task)
        self.client.submit(timed, task.function, *task.arguments, pure=False).add_done_callback(end)

    def map(self, function: Callable[[Any, Any], Value], common: Any, items: Iterable[Any]) -> list[Value]:
        shared = self.share(common)
        futures = [self.client.submit(function, shared, item, pure=False) for item in items]
        return [_result_of(future) for future in futures]


class ClusterLost(BaremeError):
    """The cluster failed, which is no fault of the candidate that was waiting on it."""


def is_machine_fault(error: Exception) -> bool:
    """Whether an error says nothing of the model that met it, and so must not decide a contest."""
    exhausted = (errno.ENOSPC, errno.EDQUOT, errno.ENOMEM, errno.EMFILE, errno.EIO)
    return isinstance(error, ClusterLost | MemoryError | BrokenExecutor) or getattr(error, "errno", None) in exhausted


def _result_of(future: Any) -> Any:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    try:
        return future.result()
    except (CancelledError, KilledWorker, ConnectionError, TimeoutError) as error:
        raise ClusterLost(f"The cluster was lost ({error}). Run the same command again to resume.") from None


def cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def workers_on(cluster: str | None, size: int | None = None) -> Iterator[Workers]:
    """This process, a cluster of `size` started here for `local`, or the scheduler at an address."""
    if cluster is None:
        yield Workers()
        return
    require("cluster", "A Dask cluster", "distributed")
    import dask
    from distributed import Client, LocalCluster

    with contextlib.ExitStack() as stack:
        address: Any = cluster
        if cluster == "local":
            size = size or cores()
            # Dask would set these in this process too, where Numba refuses to see them change.
            stack.enter_context(dask.config.set({"distributed.nanny.pre-spawn-environ": {}}))
            local = LocalCluster(
                n_workers=size,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
                env=dict.fromkeys(THREAD_LIMITS, str(threads := max(1, cores() // size))),
                preload=[f"import threadpoolctl; threadpoolctl.threadpool_limits({threads})"],
            )
            address = stack.enter_context(local)
        try:
            client = stack.enter_context(Client(address, timeout=10, set_as_default=False))
        except (OSError, ValueError) as error:
            raise ClusterLost(f"Cannot reach the Dask scheduler at {cluster}: {error}") from None
        yield Cluster(client)
