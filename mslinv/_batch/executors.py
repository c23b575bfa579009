"""One item's outcome, and items on threads or on the user's executor.

Each way to run items yields (index, outcome) in any order, and stops its work when it is closed.
"""

import pickle
import threading
import uuid
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import Any

from .._core.errors import MslinvError, MslinvWarning, collected
from .._core.progress import stopped_by
from .._core.threads import Threads, blas_threads

#: Waits are cut into slices this long, in seconds, since Ctrl-C does not end a wait on every system.
_SLICE = 0.1
_LOST = "executor: the Dask client was closed, or lost its cluster, before this item was done"


@dataclass(frozen=True)
class Outcome:
    value: Any = None
    error: Exception | None = None
    warnings: list[tuple[str, type[MslinvWarning]]] = field(default_factory=list)


Function = Callable[[Any], Any]
Outcomes = Generator[tuple[int, Outcome], None, None]


def attempt(function: Function, item: Any, stop: Callable[[], bool] | None = None) -> Outcome:
    """Run one item. Its warnings and its exception travel with its value, wherever it runs."""
    with collected() as caught, stopped_by(stop), blas_threads(1):
        try:
            return Outcome(function(item), None, caught)
        except Exception as error:
            return Outcome(None, error, caught)


class _Task:
    """An attempt for an executor. Dask would take two equal tasks for one, and cancel them as one."""

    def __init__(self, function: Function, item: Any, stop: Callable[[], bool] | None) -> None:
        self._arguments, self._name = (function, item, stop), uuid.uuid4().hex

    def __call__(self) -> Outcome:
        return attempt(*self._arguments)

    def __dask_tokenize__(self) -> str:
        return self._name


class Pending:
    """Futures, each with a label, to be taken as they finish."""

    def __init__(self) -> None:
        self.labels: dict[Future[Any], Any] = {}
        self._finished: SimpleQueue[Future[Any]] = SimpleQueue()

    def add(self, future: Future[Any], label: Any) -> None:
        self.labels[future] = label
        future.add_done_callback(self._finished.put)

    def take(self, is_lost: Callable[[], bool] = lambda: False) -> tuple[Future[Any], Any]:
        """A future that has finished; or, once `is_lost()` and no such future is left, one that never will."""
        while True:
            lost = is_lost()
            try:
                future = self._finished.get(timeout=0 if lost else _SLICE)
            except Empty:
                if lost:
                    return self.labels.popitem()
            else:
                if future in self.labels:
                    return future, self.labels.pop(future)


class _Connection:
    """Watches the client behind Dask's executor, whose futures never end once it has lost its scheduler."""

    def __init__(self, executor: Executor) -> None:
        self._client: Any = getattr(executor, "_client", None)
        self._first = getattr(self._client, "scheduler_comm", None)

    def is_lost(self) -> bool:
        """A client that connects anew has forgotten its tasks too."""
        if not hasattr(self._client, "scheduler_comm"):
            return False
        stream = self._client.scheduler_comm
        return self._client.status != "running" or stream is not self._first or stream is None or stream.closed()


def _portable(job: tuple[Function, Any]) -> tuple[Function, Any]:
    """A job as another process would get it. That samples its callables, whose faults are the item's own errors."""
    try:
        return pickle.loads(pickle.dumps(job))
    except MslinvError:
        raise
    except Exception:  # the executor may have a better pickler
        return job


def _outcome(future: Future[Outcome], connection: _Connection) -> Outcome:
    try:
        return future.result(timeout=0)
    except Exception as error:
        if connection.is_lost():
            return Outcome(error=BrokenExecutor(_LOST))
        return Outcome(error=error)


def on_executor(function: Function, items: Sequence[Any], indices: Iterable[int], executor: Executor) -> Outcomes:
    stop, pending, connection = threading.Event(), Pending(), _Connection(executor)
    is_local = isinstance(executor, Threads | ThreadPoolExecutor)
    try:
        for index in indices:
            try:
                if connection.is_lost():
                    raise BrokenExecutor(_LOST)
                job = function, items[index]
                task = _Task(*job, stop.is_set) if is_local else _Task(*_portable(job), None)
                pending.add(executor.submit(task), index)
            except Exception as error:
                yield index, Outcome(error=error)
        while pending.labels:
            future, index = pending.take(connection.is_lost)
            yield index, _outcome(future, connection)
    finally:
        for future in () if connection.is_lost() else pending.labels:
            future.cancel()
        stop.set()


def on_threads(function: Function, items: Sequence[Any], indices: Iterable[int], workers: int) -> Outcomes:
    pool = Threads(workers)
    try:
        yield from on_executor(function, items, indices, pool)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
