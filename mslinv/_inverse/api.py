"""`reconstruct` and `check`: their arguments."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks.findings import Report
from .._core import validate
from .._core.dataset import Dataset
from .._core.errors import InputError
from .._core.graph import Graph
from .._core.problem import Problem
from .._core.threads import worker_count
from .._kinds import NAMES, kind_of
from .._kinds.common.inversion import Request
from .._model.prior import Prior
from .._model.result import Reconstruction
from .._model.unknown import named
from .driver import invert
from .parameters import Parametric, UserError


def check_method(method: Any) -> None:
    if not isinstance(method, str) or method not in ("auto", "mappings"):
        raise InputError(f"method must be 'auto' or 'mappings', not {method!r:.60}")


def _request(data: Any, unknown: Any, symmetric: Any, model: Any, prior: Any = None) -> Request:
    items = list(data) if isinstance(data, list | tuple) else [data]
    if not items:
        raise InputError(f"data must be {NAMES} or a list of them, not an empty list")
    if isinstance(items[0], str | os.PathLike):
        hint = ". To read a file, use reconstruct(mslinv.load(path))"
    elif callable(items[0]):
        hint = ". A function that makes data is for reconstruct(parameters=); check what it returns for your guesses"
    elif hasattr(items[0], "columns"):
        hint = ". From a table, make SpectralData(table['eigenvalue'], table['weight']) or Spectrum(table[…])"
    else:
        hint = ". From numbers, make SpectralData(eigenvalues, weights), or a Spectrum for each list of eigenvalues"
    request = Request(
        items, [kind_of(item, hint) for item in items], named(unknown), bool(symmetric), model, prior=prior
    )
    return replace(request, model=model.problem, learnt=model._learnt) if isinstance(model, Reconstruction) else request


def reconstruct(
    data: Dataset | Sequence[Dataset] | Callable[..., Dataset | Sequence[Dataset]],
    *,
    unknown: str = "Q",
    symmetric: bool = False,
    method: str = "auto",
    T: ArrayLike | None = None,
    model: Problem | Graph | Reconstruction | None = None,
    prior: Prior | Mapping[int, Prior] | None = None,
    parameters: Mapping[str, tuple[float, float]] | None = None,
    noise: float | None = None,
    breakpoints: Any = (),
    workers: int | None = None,
    progress: bool = False,
) -> Reconstruction:
    """Recover a coefficient of −(p Y')' + Q Y = λ w Y, and the end conditions that the data leave open.

    Parameters
    ----------
    data : SpectralData, Spectrum, Response, a list of those, or GraphData
        `SpectralData` on its own needs three levels, unless `model` is given with ``method="mappings"``, and a left
        end that is Dirichlet in every channel, or Neumann or Robin in every channel. The result's problem has the
        ends of the first item of a list. From `GraphData` on a tree, the potential of each edge is in the result's
        `edges`, and its `problem` is a `Graph`.
    unknown : {"Q", "w", "area"}
        The potential; or for m = 1 the density w, or the area p = w. The other coefficients are those of `model`, by
        default Q = 0 and p = w = 1. Where the data leave the scale of the area free, its value at a is the model's.
    symmetric : bool
        Whether the unknown is even about the middle of the interval.
    method : {"auto", "mappings"}
        "auto" fits the data, with the smoothness and the noise that they show. "mappings" is the paper's algorithm
        alone, for Q from one complete `SpectralData`: it matches the given data exactly, noise included, and takes all
        higher levels from the model, which leaves an error of order one near the ends.
    T : (m, m) array_like, optional
        The projector at the right end, if it is known, of a `SpectralData` that is the first or only item.
    model : Problem, Graph or Reconstruction, optional
        For "auto", the known coefficients and a first guess at the rest, such as a result for nearby data. For
        "mappings", the model problem, in place of the constant one that the data imply.
    prior : Prior, optional
        What is known of the unknown function; on a graph, a dict from the numbers of edges to priors. Data that do not
        determine the function are then accepted, and their `std` is binding. The `prior` of an earlier result spares
        similar data every search.
    parameters : dict, optional
        For each name, a guess and its standard deviation. `data` is then a callable, which takes those names as
        keywords and returns the data for their values. They are fitted together with the function.
    noise : float, optional
        The relative error of each datum. None means that "auto" estimates it, and 0 that the data must be met.
    breakpoints : sequence of float
        Points where the unknown or a derivative is known to jump. "auto" looks for other jumps and kinks itself. On a
        graph, a dict from the numbers of edges to points on them.
    workers : int, optional
        The most threads to use. The default is one for each processor; small problems use one.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    Reconstruction

    Raises
    ------
    InputError
        If an argument is malformed.
    DataError
        If `check` finds a fault that rules out an inversion.
    ConvergenceError
        If no usable result was found.

    Warns
    -----
    DataWarning
        If `check` finds a lesser fault.
    AccuracyWarning
        If the fit did not converge, or the data determine Q only roughly.
    """
    check_method(method)
    if not isinstance(symmetric, bool | np.bool_):
        raise InputError(f"symmetric must be True or False, not {symmetric!r:.60}")
    noise = None if noise is None else validate.fraction("noise", noise, zero=True)
    options = {"noise": noise, "breakpoints": breakpoints, "T": T, "method": method, "workers": worker_count(workers)}

    def request(data: Any) -> Request:
        return replace(_request(data, unknown, symmetric, model, prior), **options)

    if parameters is not None or callable(data):
        try:
            inversion = Parametric(data, parameters, request)
            return invert(lambda _: inversion, inversion.request, progress, "reconstruct")
        except UserError as carrier:
            error = carrier.__cause__
        assert error
        raise error
    given = request(data)
    return invert(given.kinds[0].inversion, given, progress, "reconstruct")


def check(
    data: Dataset | Sequence[Dataset],
    *,
    unknown: str = "Q",
    symmetric: bool = False,
    model: Problem | None = None,
    prior: Prior | Mapping[int, Prior] | None = None,
) -> Report:
    """Look for faults in data: what `reconstruct` does first.

    It recognises a missing or doubled eigenvalue, √λ or a frequency given for λ, and a wrong interval; weights of the
    wrong kind, scale or rank; a response of the wrong sign; and, in a list, spectra that do not interlace or that
    cannot determine the unknown. Most tests rest on the asymptotics, so they need some eight levels above the top of
    the potential to see everything; with fewer they warn, or stay silent.

    Parameters
    ----------
    data : SpectralData, Spectrum, Response, GraphData, or a list of them
        One item is checked on its own. A list is also checked as the whole input of an inversion.
    unknown, symmetric, model, prior
        As for `reconstruct`.

    Returns
    -------
    Report
        Its `findings` each have a kind, an index, a message and a remedy; `ok` says that there are none.
    """
    request = _request(data, unknown, symmetric, model, prior)
    return request.kinds[0].inversion.findings(request, isinstance(data, list | tuple))
