"""Progress bars, and the checkpoints at which long work can be stopped."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_local = threading.local()


class Cancelled(BaseException):
    """Raised in a worker thread whose batch was interrupted."""


def checkpoint() -> None:
    """Stop here if this thread's batch was interrupted. Ctrl-C itself reaches only the main thread."""
    stop = getattr(_local, "stop", None)
    if stop is not None and stop.is_set():
        raise Cancelled


@contextmanager
def stopped_by(stop: threading.Event) -> Iterator[None]:
    """Let `stop` end this thread's work at its next checkpoint."""
    before, _local.stop = getattr(_local, "stop", None), stop
    try:
        yield
    finally:
        _local.stop = before


@contextmanager
def ticker(
    show: bool, description: str, total: int | None = None, unit: str = " steps"
) -> Iterator[Callable[[], None]]:
    """A function to call after each step of work: a checkpoint that, if `show`, also moves a bar on standard error."""
    if not show:
        yield checkpoint
        return
    from tqdm.auto import tqdm

    with tqdm(desc=description, total=total, unit=unit) as bar:

        def tick() -> None:
            checkpoint()
            bar.update()

        yield tick
