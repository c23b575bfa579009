"""Items on worker processes: joblib's loky pool, kept warm from one batch to the next.

The workers are fresh interpreters. A fork would shut BLAS's threads down under the user's program, and loky, unlike
`multiprocessing`, does not run the user's script again, so that needs no main guard.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, Executor
from contextlib import closing, suppress
from functools import partial
from typing import Any

from .executors import Function, Outcome, Outcomes, Pending, attempt

#: Idle workers leave after this many seconds, some hundred times what it takes to start them.
_IDLE_TIME = 60
#: Workers take items for about this many seconds at a time: twenty times the cost of sending them.
_CHUNK_TIME = 0.02
#: What BLAS reads when it is loaded. Accelerate can be limited in no other way.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def _start_worker(parent: int) -> None:
    """Ctrl-C is for the parent to act on, and a worker must not outlive a parent that was killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # elsewhere the parent's id does not change, and the worker leaves once it is idle
        threading.Thread(target=watch, daemon=True).start()


def _work(function: bytes, items: list[bytes]) -> list[Outcome]:
    call = pickle.loads(function)
    return [attempt(call, pickle.loads(item)) for item in items]


def _loky_pool(workers: int) -> Executor:
    from joblib.externals.loky import ProcessPoolExecutor

    class Pool(ProcessPoolExecutor):
        """loky kills a worker's children too, and needs psutil or pgrep to find them. Our workers have none."""

        def _start_executor_manager_thread(self) -> None:
            super()._start_executor_manager_thread()
            self._executor_manager_thread.kill_workers = partial(_kill, self._processes)

    return Pool(workers, timeout=_IDLE_TIME, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD)


def _kill(processes: dict[int, Any], reason: str = "") -> None:
    while processes:
        process = processes.popitem()[1]
        with suppress(OSError):  # it has gone already
            os.kill(process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        process.join()


class _Pool:
    """The pool, which serves one batch at a time. It is not joblib's shared one, which the user's program may need."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self._executor: Any = None
        self._workers, self._last_used = 0, 0.0

    def is_warm(self, workers: int) -> bool:
        return self._workers == workers and time.monotonic() - self._last_used < _IDLE_TIME

    def executor(self, workers: int) -> Executor:
        if self._workers != workers:
            self.kill()
            self._executor, self._workers = _loky_pool(workers), workers
        return self._executor

    def rest(self) -> None:
        self._last_used = time.monotonic()

    def kill(self) -> None:
        executor, self._executor, self._workers = self._executor, None, 0
        if executor is not None:
            executor.shutdown(kill_workers=True)


POOL = _Pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=POOL.__init__)  # type: ignore[misc]


def available() -> bool:
    """Whether worker processes may be started.

    Not in a frozen program, which has no interpreter to start, nor in a worker of somebody else's pool, nor once the
    main thread has ended, nor if the user has forbidden joblib its processes.
    """
    return (
        not getattr(sys, "frozen", False)
        and multiprocessing.current_process().name == "MainProcess"
        and threading.main_thread().is_alive()
        and os.environ.get("JOBLIB_MULTIPROCESSING", "").strip() != "0"
    )


def _chunks(indices: Sequence[int], workers: int, pace: float) -> list[Sequence[int]]:
    """Runs of items, last first. They shrink towards the end, so that the workers finish together."""
    chunks, first = [], 0
    while first < len(indices):
        size = int(min(_CHUNK_TIME / pace, (len(indices) - first) / (2 * workers))) or 1
        chunks.append(indices[first : first + size])
        first += size
    return chunks[::-1]


def _on_pool(function: Function, items: Sequence[Any], indices: Sequence[int], workers: int, pace: float) -> Outcomes:
    """The outcomes that the pool delivers: not of items that cannot be pickled, nor of any after it has broken.

    Pickling samples the user's callables, so it is done here, in the calling thread.
    """
    chunks, pending, finished = _chunks(indices, workers, pace), Pending(), False
    try:
        call = pickle.dumps(function)
    except Exception:
        return
    try:
        executor = POOL.executor(workers)
        while chunks or pending.labels:
            while chunks and len(pending.labels) < 2 * workers:
                packed = {}
                for index in chunks.pop():
                    with suppress(Exception):
                        packed[index] = pickle.dumps(items[index])
                pending.add(executor.submit(_work, call, list(packed.values())), list(packed))
            future, chunk = pending.take()
            if isinstance(error := future.exception(), BrokenExecutor):
                raise error
            if error is None:  # otherwise the chunk, or its outcomes, could not travel
                yield from zip(chunk, future.result(), strict=True)
        finished = True
    except (RuntimeError, OSError):  # a worker has died, the main thread has ended, or the system has no semaphores
        return
    finally:
        if finished:
            POOL.rest()
        else:
            POOL.kill()


def on_processes(
    function: Function, items: Sequence[Any], indices: Sequence[int], workers: int, pace: float
) -> Outcomes:
    """Items that take about `pace` seconds each. Whatever the pool fails to deliver is done in the calling thread.

    So is the whole batch if another thread has the pool, and with it the processors.
    """
    left = dict.fromkeys(indices)
    if POOL.lock.acquire(blocking=False):
        try:
            with closing(_on_pool(function, items, indices, workers, pace)) as outcomes:
                for index, outcome in outcomes:
                    del left[index]
                    yield index, outcome
        finally:
            POOL.lock.release()
    yield from ((index, attempt(function, items[index])) for index in left)
