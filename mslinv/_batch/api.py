"""The public batch functions."""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from contextlib import closing, suppress
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from .._core import validate
from .._core.data import SpectralData
from .._core.errors import InputError, collected, warn
from .._core.problem import Problem
from .._core.progress import ticker
from .._core.threads import worker_count
from .._forward.api import spectral_data
from .._inverse.api import check_method, reconstruct
from . import pools

#: A batch is shared out once the rest of it would take this long, in seconds: forking costs a tenth of that.
_WORTH_SHARING = 0.08
#: Reconstructions whose sizes K m² sum to more than this take that long for certain.
_LARGE = 2000
#: Forked workers take items for about this many seconds at a time.
_CHUNK_TIME = 0.01
#: Python's lock lets threads gain only on items that take this many seconds.
_WORTH_THREADS = 0.003


def _locally(function: Callable[[Any], Any], items: list[Any], workers: int, large: bool, tol: float) -> pools.Outcomes:
    """Start alone, and share out the rest as soon as the pace shows that it pays."""
    done, began, pace = 0, time.perf_counter(), _CHUNK_TIME
    while done < len(items) and (workers == 1 or done == len(items) - 1 or not large):
        yield done, pools.attempt(function, items[done])
        done += 1
        pace = (time.perf_counter() - began) / done
        large = pace * (len(items) - done) > _WORTH_SHARING and (pace > _WORTH_THREADS or pools.can_fork())
    rest = range(done, len(items))
    if rest and pools.can_fork():
        for item in items[done:]:
            # A user's callable is sampled here, since it may not be fit to run in a child.
            with suppress(Exception), collected():
                if isinstance(item, Problem):
                    item._polynomials(tol)
        yield from pools.on_forks(function, items, rest, min(workers, len(rest)), int(_CHUNK_TIME / pace) or 1)
    elif rest:
        yield from pools.on_threads(function, items, rest, workers)


def _listed(name: str, items: Any) -> list[Any]:
    if not isinstance(items, Iterable) or isinstance(items, str):
        raise InputError(f"{name} must be a list, not {type(items).__name__}")
    return list(items)


def _outcomes(
    function: Callable[[Any], Any], items: list[Any], workers: Any, executor: Any, large: bool, tol: float = 1e-12
) -> pools.Outcomes:
    threads = worker_count(workers)
    if executor is None:
        return _locally(function, items, threads, large, tol)
    executor = executor.get_executor() if hasattr(executor, "get_executor") else executor
    if not callable(getattr(executor, "submit", None)):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}")
    return pools.on_executor(function, items, range(len(items)), executor)


def _gather(name: str, outcomes: pools.Outcomes, count: int, progress: bool, return_exceptions: bool) -> list[Any]:
    found: dict[int, pools.Outcome] = {}
    with closing(outcomes), ticker(progress, name, count, " items") as tick:
        for index, outcome in outcomes:
            if outcome.error is not None and not return_exceptions:
                outcome.error.add_note(f"This is about {name}[{index}]. With return_exceptions=True the others go on.")
                raise outcome.error
            found[index] = outcome
            tick()
    for index in range(count):
        for message, category in found[index].warnings:
            warn(f"{name}[{index}]: {message}", category)
    return [found[index].error or found[index].value for index in range(count)]


def spectral_data_many(
    problems: Iterable[Problem],
    levels: int,
    *,
    tol: float = 1e-12,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    return_exceptions: bool = False,
) -> list[Any]:
    """`spectral_data` for each of many problems.

    Parameters
    ----------
    problems : iterable of Problem
    levels, tol
        As for `spectral_data`.
    workers : int, optional
        The most items to work on at a time. The default is one for each processor. Workers are forked processes on
        Linux, unless the program has threads of its own running; otherwise they are threads.
    executor : concurrent.futures.Executor, optional
        Run the items there instead: a process pool, say, or a Dask client or its ``get_executor()``.
    progress : bool
        Show a progress bar on standard error.
    return_exceptions : bool
        Put a failed item's exception in its place in the result. By default the first failure is raised.

    Returns
    -------
    list of SpectralData
        In the order of the problems. An item's warnings are emitted at the end, with its index.
    """
    items, levels = _listed("problems", problems), validate.integer("levels", levels, 1)
    function = partial(spectral_data, levels=levels, tol=(tol := validate.fraction("tol", tol)), workers=1)
    outcomes = _outcomes(function, items, workers, executor, False, tol)
    return _gather("problems", outcomes, len(items), progress, return_exceptions)


def reconstruct_many(
    datasets: Iterable[SpectralData],
    *,
    method: str = "auto",
    T: ArrayLike | None = None,
    model: Problem | None = None,
    noise: float | None = None,
    breakpoints: ArrayLike = (),
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    return_exceptions: bool = False,
) -> list[Any]:
    """`reconstruct` for each of many data sets.

    Parameters
    ----------
    datasets : iterable of SpectralData
    method, T, model, noise, breakpoints
        As for `reconstruct`, and the same for every item.
    workers, executor, progress, return_exceptions
        As for `spectral_data_many`.

    Returns
    -------
    list of Reconstruction
        In the order of the data sets. An item's warnings are emitted at the end, with its index.
    """
    items = _listed("datasets", datasets)
    check_method(method)
    if model is not None:
        validate.instance("model", model, Problem)
        with collected():
            model._polynomials(1e-12)
    function = partial(reconstruct, method=method, T=T, model=model, noise=noise, breakpoints=breakpoints, workers=1)
    size = sum(len(item) * item.m**2 for item in items if isinstance(item, SpectralData))
    outcomes = _outcomes(function, items, workers, executor, size > _LARGE)
    return _gather("datasets", outcomes, len(items), progress, return_exceptions)
