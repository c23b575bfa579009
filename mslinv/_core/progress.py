"""Progress bars, and the checkpoints at which long work can be stopped."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from typing import Any, TypeVar

Value = TypeVar("Value")
_local = threading.local()


class Cancelled(BaseException):
    """Raised at a checkpoint, in work that its batch has given up."""


def checkpoint() -> None:
    """Stop here if this thread's batch has given up its work. Ctrl-C itself reaches only the main thread."""
    stop = getattr(_local, "stop", None)
    if stop is not None and stop():
        raise Cancelled


@contextmanager
def stopped_by(stop: Callable[[], bool] | None) -> Iterator[None]:
    """End this thread's work at the first checkpoint at which `stop()` is true."""
    before, _local.stop = getattr(_local, "stop", None), stop
    try:
        yield
    finally:
        _local.stop = before


@contextmanager
def watched_by(watcher: Callable[[int, int], None]) -> Iterator[None]:
    """Tell `watcher` how many of how many jobs are done, whenever this thread's work is divided into some."""
    before, _local.watcher = getattr(_local, "watcher", None), watcher
    try:
        yield
    finally:
        _local.watcher = before


def gathered(results: Iterable[Value], total: int) -> list[Value]:
    """The results of jobs, which are counted for this thread's watcher as they come."""
    watcher, found = getattr(_local, "watcher", None), []
    for result in results:
        found.append(result)
        if watcher is not None and total > 1:
            watcher(len(found), total)
    return found


@cache
def bar_type() -> Any:
    """tqdm, with a lock for threads alone. Its own is for processes too, and so fixes their start method."""
    # In a notebook tqdm.auto draws a widget, and warns if there are no widgets to draw with.
    if find_spec("ipywidgets"):
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm

    class Bar(tqdm):
        pass

    Bar.set_lock(threading.RLock())
    return Bar


@contextmanager
def ticker(
    show: bool, description: str, total: int | None = None, unit: str = " steps"
) -> Iterator[Callable[[], None]]:
    """A function to call after each step of work: a checkpoint that, if `show`, also moves a bar on standard error."""
    if not show:
        yield checkpoint
        return
    with bar_type()(desc=description, total=total, unit=unit) as bar:

        def tick() -> None:
            checkpoint()
            bar.update()

        yield tick
