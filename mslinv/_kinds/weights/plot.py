"""Eigenvalues and weights beside those of a result."""

from typing import Any

import numpy as np

from ..._core.arrays import Array, runs
from ..._core.data import SpectralData
from ..._core.errors import InputError
from ..._formats.settings import ENDS
from ..._forward.api import eigenvalues, spectral_data
from ..._model.result import Reconstruction
from ..common.views import Comparison, eigenvalue_view, recovered, with_ends

#: Eigenvalues that are within this many times their misfit of each other cannot be told apart.
_BLURRED = 10


def weighted_views(data: Any, values: Array, vectors: Array) -> list[Comparison]:
    """The trace of each weight. Eigenvalues that cannot be told apart share the sum of their weights evenly."""
    lam, model = values[data.indices], (np.abs(vectors[data.indices]) ** 2).sum(axis=1)
    if not vectors.size:
        return [eigenvalue_view(data, values)]
    if data.vectors is None:  # each copy of a multiple eigenvalue has the whole of the diagonal
        copies = runs((data.weights[1:] == data.weights[:-1]).all(axis=1))[1]
        given = data.weights.sum(axis=1) / copies.repeat(copies)
    else:
        given = (np.abs(data.vectors) ** 2).sum(axis=1)
    blur = _BLURRED * np.abs(data.eigenvalues - lam) + 1e-9 * np.abs(lam)
    starts, sizes = runs(np.diff(lam) <= np.maximum(blur[1:], blur[:-1]))
    given, model = ((np.add.reduceat(traces, starts) / sizes).repeat(sizes) for traces in (given, model))
    labels = ("index", "weight" if vectors.shape[1] == 1 else "trace of the weight", "data / model − 1")
    misfit = np.divide(given - model, model, out=np.full(len(model), np.nan), where=model > 1e-14 * model.max())
    return [
        eigenvalue_view(data, values),
        Comparison(labels, data.indices, given, model, misfit, data.weight_std, True),
    ]


def views(result: Reconstruction, data: SpectralData) -> list[Comparison]:
    """Each item had ends of its own in the fit. Those that explain its lowest eigenvalues are these data's."""
    found, lowest = recovered(result, data), data[: 2 * data.m]
    others = [with_ends(found, **dict(zip(ENDS, ends, strict=True))) for ends in result._other_ends]
    if not (problems := [problem for problem in (found, *others) if np.allclose(problem.T_left, data.T_left)]):
        raise InputError("data has a left end whose weights this result was not fitted to")
    misses = [eigenvalues(problem, lowest.indices[-1] + 1)[lowest.indices] - lowest.eigenvalues for problem in problems]
    model = spectral_data(problems[np.abs(misses).max(axis=1).argmin()], data.indices[-1] // data.m + 1)
    return weighted_views(data, model.eigenvalues, model.vectors)
