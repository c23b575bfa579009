"""The public batch functions."""

import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from concurrent.futures import Executor
from contextlib import closing, suppress
from functools import partial
from itertools import islice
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
from .executors import Function, Outcomes, on_executor
from .sharing import among_processes, among_threads

#: Items are taken this many at a time: enough to keep the workers busy, and a few MiB of unsolved problems.
_WINDOW = 1024


def _with_own_cache(item: Any) -> Any:
    """A twin of a problem, so that the meshes that the batch makes for it do not outlive its turn."""
    if not isinstance(item, Problem):
        return item
    twin = object.__new__(type(item))
    vars(twin).update(vars(item), _cache=dict(item._cache))
    return twin


def _windows(items: Iterable[Any], executor: Executor | None) -> Iterator[list[Any]]:
    """The items in lists of our own. An executor, which may have any number of workers, gets a given list at once."""
    size, source = None if executor is not None and isinstance(items, Sized) else _WINDOW, map(_with_own_cache, items)
    while window := list(islice(source, size)):
        yield window


def _require_iterable(name: str, items: Any) -> None:
    if not isinstance(items, Iterable) or isinstance(items, str):
        raise InputError(f"{name} must be a list or a generator, not {type(items).__name__}")


def _on_given(executor: Any, function: Function) -> Callable[[list[Any]], Outcomes]:
    executor = executor.get_executor() if hasattr(executor, "get_executor") else executor
    if not callable(getattr(executor, "submit", None)):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}")
    return lambda items: on_executor(function, items, range(len(items)), executor)


def _sample(tol: float, start: int, levels: int | None, below: float | None, item: Any) -> None:
    """Call a problem's callables from this thread: they may not be fit for several. Its own call reports any fault."""
    with suppress(Exception), collected():
        if isinstance(item, Problem) and any(rough(item)):
            solver_for(item, tol, start, levels and levels * item.m, below)
        elif isinstance(item, Problem):
            polynomials(item, tol)
        elif isinstance(item, Graph):
            Network.of(item, tol)


def _gather(
    name: str, items: Iterable[Any], local: partial[Outcomes], executor: Executor | None, progress: bool,
    return_exceptions: bool,
) -> list[Any]:  # fmt: skip
    """Run the items, and let go of each as soon as it is done. The first argument of `local` is the work on one."""
    run = local if executor is None else _on_given(executor, local.args[0])
    results: list[Any] = []
    warnings = {}
    with ticker(progress, name, len(items) if isinstance(items, Sized) else None, " items") as tick:
        for window in _windows(items, executor):
            first = len(results)
            results += [None] * len(window)
            with closing(run(window)) as outcomes:
                for place, outcome in outcomes:
                    index, error, window[place] = first + place, outcome.error, None
                    if error is not None and not return_exceptions:
                        error.add_note(f"This is about {name}[{index}]. With return_exceptions=True the others go on.")
                        raise error
                    results[index] = error or outcome.value
                    if outcome.warnings:
                        warnings[index] = outcome.warnings
                    tick()
    for index in sorted(warnings):
        for message, category in warnings[index]:
            warn(f"{name}[{index}]: {message}", category)
    return results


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
        A generator is read a thousand items at a time, and only the results are kept.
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
    _require_iterable("problems", problems)
    tol, threads = validate.fraction("tol", tol), worker_count(workers)
    start, levels, below = selection("levels", levels, 1, start, below)
    function = partial(spectral_data, levels=levels, start=start, below=below, tol=tol, workers=1)
    local = partial(among_threads, function, workers=threads, prepare=partial(_sample, tol, start, levels, below))
    return _gather("problems", problems, local, executor, progress, return_exceptions)


def reconstruct_many(
    datasets: Iterable[Any],
    *,
    unknown: str = "Q",
    symmetric: bool = False,
    method: str = "auto",
    T: ArrayLike | None = None,
    model: Problem | Reconstruction | None = None,
    prior: Any = None,
    parameters: Mapping[str, tuple[float, float]] | None = None,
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
    unknown, symmetric, method, T, model, prior, parameters, noise, breakpoints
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
    _require_iterable("datasets", datasets)
    check_method(method)
    with suppress(Exception):  # every item gets the model as a worker would, its callables replaced by polynomials
        model = pickle.loads(pickle.dumps(model))
    function = partial(
        reconstruct, unknown=unknown, symmetric=symmetric, method=method, T=T, model=model, noise=noise,
        breakpoints=breakpoints, prior=prior, parameters=parameters, workers=1,
    )  # fmt: skip
    local = partial(among_processes, function, workers=worker_count(workers))
    return _gather("datasets", datasets, local, executor, progress, return_exceptions)
