"""The public batch functions."""

import pickle
from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import closing, suppress
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from .._core import validate
from .._core.errors import InputError, collected, warn
from .._core.graph import Graph
from .._core.problem import Problem, polynomials, rough
from .._core.progress import ticker
from .._core.threads import worker_count
from .._forward.api import solver_for, spectral_data
from .._forward.network import Network
from .._forward.selection import selection
from .._inverse.api import check_method, reconstruct
from .._model.result import Reconstruction
from .executors import Function, Outcome, Outcomes, on_executor
from .sharing import among_processes, among_threads


def _listed(name: str, items: Any) -> list[Any]:
    if not isinstance(items, Iterable) or isinstance(items, str):
        raise InputError(f"{name} must be a list, not {type(items).__name__}")
    return list(items)


def _on_given(executor: Any, function: Function, items: list[Any]) -> Outcomes:
    executor = executor.get_executor() if hasattr(executor, "get_executor") else executor
    if not callable(getattr(executor, "submit", None)):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}")
    return on_executor(function, items, range(len(items)), executor)


def _sample(tol: float, start: int, levels: int | None, below: float | None, item: Any) -> None:
    """Call a problem's callables from this thread: they may not be fit for several. Its own call reports any fault."""
    with suppress(Exception), collected():
        if isinstance(item, Problem) and any(rough(item)):
            solver_for(item, tol, start, levels and levels * item.m, below)
        elif isinstance(item, Problem):
            polynomials(item, tol)
        elif isinstance(item, Graph):
            Network.of(item, tol)


def _gather(name: str, outcomes: Outcomes, count: int, progress: bool, return_exceptions: bool) -> list[Any]:
    found: dict[int, Outcome] = {}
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
    problems: Iterable[Any],
    levels: int | None = None,
    *,
    start: int = 0,
    below: float | None = None,
    tol: float = 1e-12,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    return_exceptions: bool = False,
) -> list[Any]:
    """`spectral_data` for each of many problems.

    Parameters
    ----------
    problems : iterable of Problem or Graph
    levels, start, below, tol
        As for `spectral_data`.
    workers : int, optional
        The most items to work on at a time. The default is one for each processor. The workers are threads.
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
    items, tol = _listed("problems", problems), validate.fraction("tol", tol)
    start, levels, below = selection("levels", levels, 1, start, below)
    function = partial(spectral_data, levels=levels, start=start, below=below, tol=tol, workers=1)
    threads = worker_count(workers)
    if executor is None:
        outcomes = among_threads(function, items, threads, partial(_sample, tol, start, levels, below))
    else:
        outcomes = _on_given(executor, function, items)
    return _gather("problems", outcomes, len(items), progress, return_exceptions)


def reconstruct_many(
    datasets: Iterable[Any],
    *,
    unknown: str = "Q",
    symmetric: bool = False,
    method: str = "auto",
    T: ArrayLike | None = None,
    model: Problem | Reconstruction | None = None,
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
    datasets : iterable
        Each item is anything that `reconstruct` takes as its data, a list included.
    unknown, symmetric, method, T, model, noise, breakpoints
        As for `reconstruct`, and the same for every item.
    workers : int, optional
        The most items to work on at a time. The default is one for each processor. The workers are processes, which
        the first long batch starts and later ones reuse. The calling script needs no main guard.
    executor, progress, return_exceptions
        As for `spectral_data_many`.

    Returns
    -------
    list of Reconstruction
        In the order of the data sets. An item's warnings are emitted at the end, with its index.
    """
    items = _listed("datasets", datasets)
    check_method(method)
    with suppress(Exception):  # every item gets the model as a worker would, its callables replaced by polynomials
        model = pickle.loads(pickle.dumps(model))
    function = partial(
        reconstruct, unknown=unknown, symmetric=symmetric, method=method, T=T, model=model, noise=noise,
        breakpoints=breakpoints, workers=1,
    )  # fmt: skip
    count = worker_count(workers)
    outcomes = among_processes(function, items, count) if executor is None else _on_given(executor, function, items)
    return _gather("datasets", outcomes, len(items), progress, return_exceptions)
