"""Ways to run items at the same time. Each yields (index, outcome) in any order, and stops its work when closed."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from typing import Any

from .._core.errors import MslinvWarning, collected
from .._core.progress import stopped_by
from .._core.threads import all_idle, blas_threads

#: Waits are cut into slices this long, in seconds, since Ctrl-C does not end a wait on every system.
_SLICE = 0.1


@dataclass(frozen=True)
class Outcome:
    value: Any = None
    error: Exception | None = None
    warnings: list[tuple[str, type[MslinvWarning]]] = field(default_factory=list)


Outcomes = Generator[tuple[int, Outcome], None, None]


def attempt(function: Callable[[Any], Any], item: Any, stop: threading.Event | None = None) -> Outcome:
    """Run one item. Its warnings and its exception travel with its value, wherever it runs."""
    with collected() as caught, stopped_by(stop) if stop else nullcontext(), blas_threads(1):
        try:
            return Outcome(function(item), None, caught)
        except Exception as error:
            return Outcome(None, error, caught)


def on_executor(function: Callable[[Any], Any], items: Sequence[Any], indices: range, executor: Executor) -> Outcomes:
    stop = threading.Event() if isinstance(executor, ThreadPoolExecutor) else None
    pending: dict[Future[Outcome], int] = {}
    try:
        for index in indices:
            try:
                pending[executor.submit(attempt, function, items[index], stop)] = index
            except Exception as error:
                yield index, Outcome(error=error)
        while pending:
            for future in wait(pending, _SLICE, FIRST_COMPLETED).done:
                try:
                    outcome = future.result()
                except (Exception, CancelledError) as error:
                    outcome = Outcome(error=error)
                yield pending.pop(future), outcome
    finally:
        for future in pending:
            future.cancel()
        if stop:
            stop.set()


def on_threads(function: Callable[[Any], Any], items: Sequence[Any], indices: range, workers: int) -> Outcomes:
    pool = ThreadPoolExecutor(workers)
    try:
        yield from on_executor(function, items, indices, pool)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def can_fork() -> bool:
    """Only on Linux, and only while no other thread may be inside a library whose locks the child would need."""
    main = threading.main_thread()
    alone = all(thread is main or thread.daemon for thread in threading.enumerate())
    return sys.platform == "linux" and threading.current_thread() is main and alone and all_idle()


def _serve(function: Callable[[Any], Any], items: Sequence[Any], connection: Any, inherited: list[Any]) -> None:
    """The life of a forked worker. It ends when the parent hangs up, and runs none of the parent's exit handlers."""
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        for other in inherited:
            other.close()
        while True:
            connection.send([attempt(function, items[index]) for index in connection.recv()])
    finally:
        os._exit(0)


def on_forks(
    function: Callable[[Any], Any], items: Sequence[Any], indices: range, workers: int, chunk: int
) -> Outcomes:
    """The children inherit the items, so only indices and results are pickled. A lost child's share is done here."""
    from multiprocessing.connection import Pipe
    from multiprocessing.connection import wait as wait_for

    chunks = [indices[first : first + chunk] for first in range(0, len(indices), chunk)][::-1]
    children: dict[Any, int] = {}
    busy: dict[Any, range] = {}
    try:
        for _ in range(workers):
            try:
                ours, theirs = Pipe()
                with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # about daemon threads
                    pid = os.fork()
            except OSError:
                break
            if pid == 0:
                _serve(function, items, theirs, [ours, *children])
            theirs.close()
            children[ours] = pid
        idle = list(children)
        while busy or (chunks and idle):
            while chunks and idle:
                busy[connection := idle.pop()] = chunks.pop()
                with suppress(OSError):
                    connection.send(busy[connection])
            ready: list[Any] = wait_for(busy, _SLICE)
            for connection in ready:
                share = busy.pop(connection)
                try:
                    outcomes = connection.recv()
                except Exception:
                    chunks.append(share)
                else:
                    idle.append(connection)
                    yield from zip(share, outcomes, strict=True)
        yield from ((index, attempt(function, items[index])) for share in chunks for index in share)
    finally:
        for connection, pid in children.items():
            connection.close()
            with suppress(OSError):
                os.kill(pid, signal.SIGKILL)
                os.waitpid(pid, 0)
