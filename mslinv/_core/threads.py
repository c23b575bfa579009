"""The one place that decides how many threads run: ours, and those of BLAS."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from functools import cache, partial
from queue import SimpleQueue
from typing import Any, TypeVar

from . import validate
from .progress import jobs, stopped_by

Item = TypeVar("Item")
Value = TypeVar("Value")


@cache
def _processors() -> int:
    """The processors that this process may use, by its affinity and by its container's CPU quota."""
    try:
        from joblib.externals.loky import cpu_count  # joblib's own gives 1 if it may not start processes
    except RuntimeError:  # it cannot be imported once the main thread has ended
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return int(cpu_count())


def worker_count(workers: Any) -> int:
    """The threads to use: `workers`, at most one for each processor available; None means all of them."""
    if workers is None:
        return _processors()
    wanted = validate.integer("workers", workers, 1)
    return 1 if wanted == 1 else min(wanted, _processors())


class Threads(Executor):
    """A pool of threads for one call. Unlike `ThreadPoolExecutor`, it still works once the main thread has ended."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._threads: list[threading.Thread] = []
        self._jobs: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        self._is_cancelled = False

    def _serve(self) -> None:
        for future, job in iter(self._jobs.get, None):
            if self._is_cancelled:
                future.cancel()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(job())
                except BaseException as error:
                    future.set_exception(error)

    def submit(self, function: Callable[..., Value], /, *args: Any, **kwargs: Any) -> Future[Value]:
        """If the system lets no thread start, the job is done at once, in the calling thread."""
        if len(self._threads) < self._count:
            self._threads.append(threading.Thread(target=self._serve))
            try:
                self._threads[-1].start()
            except RuntimeError:
                self._threads.pop()
        future: Future[Value] = Future()
        if self._threads:
            self._jobs.put((future, partial(function, *args, **kwargs)))
        else:
            future.set_result(function(*args, **kwargs))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._is_cancelled = cancel_futures
        for _ in self._threads:
            self._jobs.put(None)
        for thread in self._threads if wait else ():
            if thread.is_alive():
                thread.join()


def thread_map(function: Callable[[Item], Value], items: Sequence[Item], workers: int) -> list[Value]:
    """Map in order. The pool lives for this call only, so a forked child inherits no dead threads."""
    if workers == 1 or len(items) < 2:
        return [function(item) for item in jobs(items, len(items))]
    pool, ended = Threads(min(workers, len(items))), threading.Event()

    def run(item: Item) -> Value:
        with stopped_by(ended.is_set):
            return function(item)

    try:
        return list(jobs(pool.map(run, items), len(items)))
    finally:
        ended.set()  # after Ctrl-C or an error, the jobs that are running stop at their next checkpoint
        pool.shutdown(cancel_futures=True)


class _Library:
    """The thread count of one BLAS library.

    It belongs to the whole process (OpenBLAS with threads of its own), or to each thread that calls the library (MKL,
    OpenBLAS on OpenMP). Which it is depends on the version of threadpoolctl too, so it is found by trial.
    """

    def __init__(self, controller: Any) -> None:
        self._controller = controller
        self.shared: bool | None = None  # known once the count has been lowered

    def lower(self, count: int) -> int | None:
        """Allow at most `count` threads. Returns the count to restore, if it has changed."""
        read = self._controller.get_num_threads
        before = read() or 1
        if before <= count:
            return None
        elsewhere = _in_another_thread(read) if self.shared is None else None
        self._controller.set_num_threads(count)
        if read() == before:
            return None  # another thread of the program holds the setting: see `restore`
        if self.shared is None:
            self.shared = _in_another_thread(read) != elsewhere
        return int(before)

    def restore(self, count: int) -> None:
        # From threadpoolctl 3.8 on, the thread that sets a shared count holds it, and others are ignored until it is
        # released. The holder is the thread of ours that lowered it, which need not be this one.
        release = getattr(self._controller, "clear_controlling_thread", lambda force: None)
        release(force=True)
        self._controller.set_num_threads(count)
        release(force=True)


def _in_another_thread(function: Callable[[], Value]) -> Value:
    results: list[Value] = []
    thread = threading.Thread(target=lambda: results.append(function()))
    try:
        thread.start()
    except RuntimeError:  # there can be no other thread, so it does not matter whose the count is
        return function()
    thread.join()
    return results[0]


@cache
def _libraries() -> list[_Library]:
    """The BLAS libraries of NumPy and SciPy, which importing mslinv has loaded. Accelerate has no control."""
    from threadpoolctl import ThreadpoolController

    return [_Library(controller) for controller in ThreadpoolController().select(user_api="blas").lib_controllers]


class _Limit:
    """A shared count is lowered by the first call in and restored by the last one out; any other, by its own thread."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside: list[int] = []  # the threads inside a block, once for each block
        self._shared: dict[_Library, int] = {}  # the counts to restore

    def enter(self, count: int, own: dict[_Library, int]) -> None:
        """Lower the counts, and note in `own` those that this thread must restore."""
        with self._lock:
            first, outermost = not self._inside, threading.get_ident() not in self._inside
            self._inside.append(threading.get_ident())
            for library in _libraries():
                if (first if library.shared else outermost) and (before := library.lower(count)):
                    (self._shared if library.shared else own).setdefault(library, before)

    def leave(self, own: dict[_Library, int]) -> None:
        with self._lock:
            if threading.get_ident() in self._inside:
                self._inside.remove(threading.get_ident())
            if not self._inside:
                own, self._shared = own | self._shared, {}
            for library, count in own.items():
                library.restore(count)

    def after_fork(self) -> None:
        """The other threads do not exist in a child."""
        self._lock, self._inside = threading.Lock(), []
        _processors.cache_clear()


_LIMIT = _Limit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LIMIT.after_fork)


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Hold BLAS to at most `count` threads. Inside another such block, the outer limit stands."""
    own: dict[_Library, int] = {}
    try:
        _LIMIT.enter(count, own)
        yield
    finally:
        _LIMIT.leave(own)
