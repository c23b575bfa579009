"""How data are shown: in a plot beside what a result predicts for them, and in words."""

from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.errors import InputError
from ..._core.problem import Problem, parts
from ..._formats.settings import ENDS
from ..._model.result import Reconstruction
from .measured import Measurement


class Comparison(NamedTuple):
    """A row of two panels: the data with the model, and the misfit with its stated standard deviation."""

    labels: tuple[str, str, str]  #: of x, of the values and of the misfit
    x: Array
    data: Array
    model: Array
    misfit: Array
    std: Array | None
    is_logarithmic: bool = False


def recovered(result: Reconstruction, data: Any) -> Problem:
    """The result's problem, if the data can belong to it."""
    found = result.problem
    if result._is_graph:
        raise InputError(f"the result is on a graph, but data is a {type(data).__name__}")
    fits = data._with_channels(found.m).m == found.m
    if not fits or not np.allclose(data.interval, found.interval, rtol=0, atol=1e-9 * np.ptp(found.interval)):
        hint = ". If the interval was fitted, give the function that makes the data" * (
            fits and bool(result.parameters)
        )
        raise InputError(f"data does not belong to this result: {data!r} against {found!r}{hint}")
    return found


def with_ends(problem: Problem, **ends: Any) -> Problem:
    Q, p, w, *_ = parts(problem)
    return Problem(Q, p=p, w=w, interval=problem.interval, breakpoints=problem.breakpoints, **ends)


def as_measured(result: Reconstruction, data: Measurement) -> Problem:
    """The recovered coefficients, with the ends that the data state."""
    problem, ends = recovered(result, data), {name: getattr(data, name) for name in ENDS}
    for name, value in ends.items():
        if isinstance(value, str) and value not in result.parameters:
            raise InputError(f"data has the unknown {name} = {value!r}, which this result has not found")
        ends[name] = result.parameters[value] if isinstance(value, str) else np.squeeze(value)
    return with_ends(problem, **ends)


def eigenvalue_view(data: Any, model: Array) -> Comparison:
    """`model` has the eigenvalues from the lowest on."""
    lam, model = data.eigenvalues, model[data.indices]
    return Comparison(("index", "eigenvalue $λ$", "data − model"), data.indices, lam, model, lam - model, data.std)


def end_in_words(T: Array, H: Array | str | None) -> str:
    """H is None where it is to be found."""
    rank = round(T.trace().real)
    if rank < len(T):
        return "mixed" if rank else "Dirichlet"
    if H is None or isinstance(H, str):
        return "Neumann or Robin" if H is None else f"Robin ({H} unknown)"
    return "Robin" if H.any() else "Neumann"


def in_words(data: Any, what: str) -> str:
    right = f"{end_in_words(data.T, data.H)} right end" if data._ends else "with weights"
    if (far := getattr(data, "termination", None)) is not None:
        right = "outgoing waves at the right end" if isinstance(far, str) else "a termination at the right end"
    right += ", with an added term" * (getattr(data, "_added", None) is not None)
    left, (a, b) = end_in_words(data.T_left, data.H_left if data._ends else None), data.interval
    return f"{len(data)} {what}, m = {data.m}, interval ({a:g}, {b:g}), {left} left end, {right}"


def lowest_levels(data: Any, levels: int, size: int) -> Any:
    """The data in so many levels of this size."""
    if not (count := int(data.indices.searchsorted(min(levels * size, data.indices[-1] + 1)))):
        raise InputError(f"--levels {levels} leaves none of the eigenvalues, whose first index is {data.indices[0]}")
    return data[:count]
