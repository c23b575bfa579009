"""Progress bars, and the checkpoints at which long work can be stopped."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache, wraps
from importlib.util import find_spec
from typing import Any, ParamSpec, TypeVar

Value = TypeVar("Value")
Arguments = ParamSpec("Arguments")
_local = threading.local()
_REDRAW_SECONDS = 0.25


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


def jobs(items: Iterable[Value], total: int) -> Iterator[Value]:
    """So many items, which are counted on this thread's bar as a loop goes past them. Jobs within them are not."""
    if total < 2 or (bar := getattr(_local, "bar", None)) is None:
        return iter(items)
    return _counted(items, total, bar)


def _counted(items: Iterable[Value], total: int, bar: Any) -> Iterator[Value]:
    bar.total, _local.bar = bar.n + total, None
    for item in items:
        yield item
        bar.n += 1
    _local.bar = bar  # after an error, the bar's own block ends too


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


@contextmanager
def _bar_of_jobs(description: str, delay: float) -> Iterator[None]:
    with bar_type()(desc=description, unit=" jobs", delay=delay, miniters=0, smoothing=0) as bar:
        finished, before = threading.Event(), getattr(_local, "bar", None)

        def draw() -> None:
            while not finished.wait(_REDRAW_SECONDS):
                bar.update(0)

        painter = threading.Thread(target=draw)
        with suppress(RuntimeError):  # if no thread may start, the bar is drawn at the end
            painter.start()
        try:
            _local.bar = bar
            yield
            if bar.total is None:  # the work was one job
                bar.n = bar.total = 1
        finally:
            _local.bar = before
            finished.set()
            if painter.is_alive():
                painter.join()


def watched(show: bool, description: str, delay: float = 0) -> AbstractContextManager[None]:
    """If `show`, a bar of the jobs into which this thread's work is divided. Its clock also runs while none ends."""
    return _bar_of_jobs(description, delay) if show else nullcontext()


def shows_progress(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Give effect to a public function's keyword `progress`."""

    @wraps(function)
    def call(*args: Arguments.args, **options: Arguments.kwargs) -> Value:
        if not options.get("progress"):
            return function(*args, **options)
        with watched(True, function.__name__):
            return function(*args, **options)

    return call
