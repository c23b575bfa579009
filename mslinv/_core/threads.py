"""The one place that decides how many threads run: ours, and those of BLAS."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from . import validate

Item = TypeVar("Item")
Value = TypeVar("Value")


def worker_count(workers: Any) -> int:
    """The threads to use: `workers`, at most one for each processor available; None means all of them."""
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return available if workers is None else min(validate.integer("workers", workers, 1), available)


def thread_map(function: Callable[[Item], Value], items: Sequence[Item], workers: int) -> list[Value]:
    """Map in order. The pool lives for this call only, so a forked child inherits no dead threads."""
    if workers == 1 or len(items) < 2:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(min(workers, len(items)))
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


@cache
def _libraries() -> list[Any]:
    """Controllers of the BLAS libraries of NumPy and SciPy, which importing mslinv has loaded."""
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _Limit:
    """BLAS thread counts belong to the process: the first call in sets them, and the last one out restores them."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.saved: list[tuple[Any, int]] = []

    def restore(self) -> None:
        for library, count in self.saved:
            library.set_num_threads(count)
        self.saved = []

    def after_fork(self) -> None:
        self.lock, self.users = threading.Lock(), 0


_LIMIT = _Limit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LIMIT.after_fork)


def all_idle() -> bool:
    """Whether no thread is inside a reconstruction."""
    return _LIMIT.users == 0


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Hold BLAS to at most `count` threads. Inside another such block, in any thread, the outer limit stands."""
    with _LIMIT.lock:
        if _LIMIT.users == 0:
            _LIMIT.restore()  # a child forked inside a block still has its parent's limit
            counts = [(library, library.get_num_threads() or 1) for library in _libraries()]
            _LIMIT.saved = [(library, before) for library, before in counts if before > count]
            for library, _ in _LIMIT.saved:
                library.set_num_threads(count)
        _LIMIT.users += 1
    try:
        yield
    finally:
        with _LIMIT.lock:
            _LIMIT.users = max(_LIMIT.users - 1, 0)
            if _LIMIT.users == 0:
                _LIMIT.restore()
