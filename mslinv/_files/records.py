"""Between the library's types and the fields of a file."""

import math
import re
from typing import Any

import numpy as np

from .._core import validate
from .._core.arrays import Array, dagger, frozen
from .._core.boundary import projector
from .._core.data import SpectralData
from .._core.errors import InputError
from .._core.piecewise import Piecewise
from .._core.problem import Problem
from .._core.result import Reconstruction
from .._core.weights import weights_from_vectors
from . import limits
from .fields import DATA, POTENTIAL, RESULT, VERSION, Fields

#: Two statements of one quantity agree if they are this close, relative to its size.
_AGREEMENT = 1e-9
#: The words for a projector that is zero or the identity.
END_WORDS = {"dirichlet": 0.0, "neumann": 1.0, "robin": 1.0}
_ENDS = ("T", "H", "T_left", "H_left")


def data_fields(data: SpectralData) -> dict[str, Any]:
    """The weights or the vectors, whichever the data were made from; both if the weights say more than the vectors."""
    fields: dict[str, Any] = {"format": DATA, "version": VERSION, "eigenvalues": data.eigenvalues}
    if data._from_weights:
        fields["weights"] = data.weights
    else:
        fields["vectors"] = data.vectors
        stored = data._weights
        if stored is not None and (stored != weights_from_vectors(data.eigenvalues, data.vectors, data._unit)).any():
            fields["weights"] = stored
    # A required field comes last, so that a .mat file cut between two variables is seen to be incomplete.
    return fields | {"interval": np.array(data.interval), "T_left": data.T_left}


def potential_fields(result: Reconstruction, x: Array) -> dict[str, Any]:
    """Q on a grid, with the ends and the account of the result."""
    problem = result.problem
    return {
        "format": POTENTIAL,
        "version": VERSION,
        "x": x,
        "Q": result.Q(x),
        "interval": np.array(problem.interval),
        "breakpoints": np.array(problem.breakpoints, float),
        **{name: getattr(problem, name) for name in _ENDS},
        "method": result.method,
        "error": float(result.error),
        "residual": float(result.residual),
    }


def result_fields(result: Reconstruction, x: Array) -> dict[str, Any]:
    """All of a result. An empty array stands for None."""
    potential = result.problem._potential
    if not isinstance(potential, Piecewise):
        raise InputError("only a result whose Q is piecewise polynomial, as those of reconstruct are, can be saved")
    return potential_fields(result, x) | {
        "format": RESULT,
        "degree": np.array([] if result.degree is None else [result.degree], np.int64),
        "iterations": int(result.iterations),
        "noise": np.array([] if result.noise is None else [result.noise], float),
        "edge_errors": np.array(result._edge_errors, float),
        "piece_edges": potential.edges,
        "coefficients": potential.coefficients,
    }


def kind(fields: Fields) -> str | None:
    """Which of mslinv's formats the file declares; None for a file made by other means."""
    try:
        declared = fields["format"]
    except InputError:  # absent, or somebody else's variable of that name
        return None
    if not isinstance(declared, str) or not (declared := declared.strip().lower()).startswith("mslinv"):
        return None
    version = _whole(fields, "version")
    if version > VERSION:
        raise InputError(f"the format has version {version}, but this mslinv reads up to {VERSION}: upgrade mslinv")
    if declared not in (DATA, RESULT, POTENTIAL) or version < 1:
        raise InputError(f"unknown format {declared!r:.40}, version {version}")
    return declared


def _list(name: str, value: Any) -> Array:
    """A row or a column of real numbers, as a 1-D array."""
    array = validate.numbers(name, value, real=True)
    if array.size and array.size != max(array.shape, default=1):
        raise InputError(f"{name} must be one row or one column of numbers, but has shape {array.shape}")
    return array.reshape(-1)


def _whole(fields: Fields, name: str) -> int:
    values = _list(name, fields[name])
    if len(values) != 1 or not 0 <= values[0] < 2**53 or values[0] % 1:
        raise InputError(f"{name} must be one whole number, not {values.tolist()!r:.40}")
    return int(values[0])


def _sizes(fields: Fields, name: str, *counts: int) -> list[float]:
    """Estimates of errors, which may be infinite or NaN; there must be one of `counts` of them."""
    values = np.asarray(fields[name])
    if values.dtype.kind not in "iuf" or values.size not in counts or (values < 0).any():
        raise InputError(f"{name} must hold {' or '.join(map(str, counts))} real numbers that are not negative")
    return [float(value) for value in values.flat]


def _end(value: Any) -> Any:
    """T or H as `Problem` takes it: a word or a 1 × 1 array is a number, and an empty array is None."""
    if isinstance(value, str):
        return END_WORDS.get(value.strip().lower(), value)
    if isinstance(value, np.ndarray) and value.size <= 1:
        return value.reshape(()) if value.size else None
    return value


def _stack(name: str, value: Any, count: int, axes: int, *, either: bool) -> Array:
    """Vectors (axes = 1) or matrices (axes = 2) with the axis of length `count` first.

    If `either`, the first and the last axis are equally likely to be that one.
    """
    array = validate.numbers(name, value)
    if array.size == count and max(array.shape, default=1) == count:
        return array.reshape(count, *[1] * axes)
    if array.ndim == axes and count == 1:
        return array[None]
    if array.ndim == axes + 1 and array.shape[-1] == count and len(set(array.shape[:-1])) == 1:
        turned = np.moveaxis(array, -1, 0)
        if array.shape[0] != count:
            return turned
        if either and not np.array_equal(array, turned):
            raise InputError(
                f"{name} has shape {array.shape}, which does not show which axis runs over the {count} entries: "
                "give more of them"
            )
    return array


def interval_of(fields: Fields, given: Any) -> tuple[float, float]:
    """The interval that the file or the caller states; they must agree if both do."""
    given = None if given is None else validate.interval(given)
    if (value := fields.optional("interval")) is None:
        return given or (0.0, math.pi)
    a, b = validate.interval(_list("interval", value))
    if given and max(abs(given[0] - a), abs(given[1] - b)) > _AGREEMENT * (b - a):
        raise InputError(f"the file is for the interval {(a, b)}, not {given}: leave out interval=")
    return a, b


def _with_weights(data: SpectralData, weights: Array) -> None:
    """Attach weights to data made from vectors. Those of the last eigenvalue may include copies that were cut off."""
    agree = weights.shape == (len(data), data.m, data.m)
    if agree:
        excess = weights - data.weights
        slack = _AGREEMENT * np.abs(weights).max(axis=(1, 2))
        wrong = np.abs(excess).max(axis=(1, 2)) > slack
        last = (data.weights == data.weights[-1]).all(axis=(1, 2))
        last &= np.abs(data.eigenvalues - data.eigenvalues[-1]) <= _AGREEMENT * (data._unit + abs(data.eigenvalues[-1]))
        if last.sum() < data.m and np.abs(excess[-1] - dagger(excess[-1])).max() <= slack[-1]:
            spectrum = np.linalg.eigvalsh(excess[-1])
            if spectrum[0] >= -slack[-1] and spectrum[last.sum() - 1] <= slack[-1]:
                wrong &= ~(last & (np.abs(excess - excess[-1]).max(axis=(1, 2)) <= slack))
        agree = not wrong.any()
    if not agree:
        raise InputError("the file holds both weights and vectors, and they disagree: keep only one of them")
    data._weights = frozen(weights)


def to_data(fields: Fields, interval: Any = None, T_left: Any = None) -> SpectralData:
    """Spectral data. `interval` and `T_left` serve for a file that does not state them."""
    saved = kind(fields) == DATA
    lam = _list("eigenvalues", fields["eigenvalues"])
    present = [name for name in ("weights", "vectors") if name in fields]
    present = [name for name in present if fields.spelled_out(name)] or present
    if not present:
        if "diagonal_weights" in fields:
            raise InputError(
                "the file holds only the diagonals of the weights: for a star graph use reconstruct_star, or "
                "'mslinv invert --star'; otherwise give every entry"
            )
        raise fields.missing("weights or vectors")
    for name in ("interval", "T_left") if saved else ():
        if name not in fields:
            raise fields.missing(name)
    either = fields.column_major and not saved
    arrays = {name: _stack(name, fields[name], len(lam), 1 + (name == "weights"), either=either) for name in present}
    stated, T_left = _end(fields.optional("T_left")), _end(T_left)
    ends = interval_of(fields, interval)
    try:
        data = SpectralData(
            lam,
            None if "vectors" in arrays else arrays["weights"],
            vectors=arrays.get("vectors"),
            interval=ends,
            T_left=T_left if stated is None else stated,
        )
    except InputError as error:
        if fields.lines and (row := re.match(r"weights\[(\d+)\]", str(error))):
            raise InputError(f"line {fields.lines[int(row[1])]}: the weight{str(error)[row.end() :]}") from None
        raise
    if (
        T_left is not None
        and np.abs(projector("T_left", T_left, data.m)[0] - data.T_left).max() > validate.TYPING_ERROR
    ):
        raise InputError("the file states another left end than the one given: leave out T_left=")
    if len(arrays) == 2:
        weights = arrays["weights"]
        _with_weights(data, weights[lam.argsort(kind="stable")] if weights.shape[:1] == lam.shape else weights)
    return data


def to_star(fields: Fields, interval: Any = None) -> tuple[Array, Array, int | None, tuple[float, float]]:
    """Eigenvalues, diagonal weights (K, n), the number of edges if the file shows it, and the interval."""
    lam = _list("eigenvalues", fields["eigenvalues"])
    name = "diagonal_weights" if "diagonal_weights" in fields else "weights"
    if name == "diagonal_weights" or (name in fields and np.ndim(fields[name]) < 3):
        if np.any(_end(fields.optional("T_left"))):
            raise InputError("a star graph has Dirichlet outer ends, but the file's T_left is not zero")
        diagonals = _stack(name, fields[name], len(lam), 1, either=fields.column_major)
        return lam, diagonals, None, interval_of(fields, interval)
    data = to_data(fields, interval)
    if data.T_left.any():
        raise InputError("a star graph has Dirichlet outer ends, but the file's T_left is not zero")
    validate.memory("the weights", 16.0 * len(data) * data.m**2)
    diagonals = np.einsum("kii->ki", data.weights).real.copy()
    return data.eigenvalues, diagonals, data.m if data.m > 1 else None, data.interval


def _piecewise(fields: Fields, interval: tuple[float, float]) -> Piecewise:
    """A result's Q, checked in full: the compiled kernels trust its shapes and its order in memory."""
    edges = _list("piece_edges", fields["piece_edges"])
    if len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise InputError("piece_edges must be two or more points that ascend")
    if np.abs(edges[[0, -1]] - interval).max() > 1e-12 * (interval[1] - interval[0]) + 1e-15 * np.abs(interval).max():
        raise InputError(f"piece_edges span ({edges[0]:g}, {edges[-1]:g}), but the interval is {interval}")
    series = validate.numbers("coefficients", fields["coefficients"])
    series = series.astype(complex if np.iscomplexobj(fields["coefficients"]) else float, order="C", copy=False)
    if series.ndim == 2:  # MATLAB drops trailing axes of length 1
        series = series[..., None, None]
    if series.ndim != 4 or len(series) != len(edges) - 1 or series.shape[2] != series.shape[3]:
        raise InputError(f"coefficients must have shape ({len(edges) - 1}, terms, m, m), not {series.shape}")
    validate.channels("coefficients", series.shape[3])
    if not 1 <= series.shape[1] <= limits.TERMS:
        raise InputError(f"coefficients has {series.shape[1]} terms on a piece; there must be 1 to {limits.TERMS}")
    validate.hermitian("coefficients", series, _AGREEMENT)  # the rounding is kept, so that Q is the same to the bit
    return Piecewise(edges, series)


def to_result(fields: Fields) -> Reconstruction:
    """A saved result."""
    interval = validate.interval(_list("interval", fields["interval"]))
    problem = Problem(
        _piecewise(fields, interval),
        interval=interval,
        breakpoints=_list("breakpoints", fields["breakpoints"]),
        **{name: _end(fields[name]) for name in _ENDS},
    )
    if not isinstance(method := fields["method"], str):
        raise InputError("method must be a string")
    return Reconstruction(
        problem,
        error=_sizes(fields, "error", 1)[0],
        _residual=_sizes(fields, "residual", 1)[0],
        method=method,
        degree=_whole(fields, "degree") if np.size(fields["degree"]) else None,
        iterations=_whole(fields, "iterations"),
        noise=next(iter(_sizes(fields, "noise", 0, 1)), None),
        _edge_errors=tuple(_sizes(fields, "edge_errors", 0, problem.m)),
    )


def to_problem(fields: Fields, given: dict[str, Any]) -> Problem:
    """The problem of a saved result, or that of samples of Q. What is `given` replaces what the file states."""
    for name in ("T", "H") if kind(fields) is None else ():
        if name not in given and name in fields and name not in fields.names:
            raise InputError(
                f"{name.lower()!r} may be {name} or something else, such as a step: rename it, or give {name}="
            )
    stated = {name: _end(fields.optional(name)) for name in _ENDS if name not in given}
    for name in ("interval", "breakpoints"):
        if name not in given and (value := fields.optional(name)) is not None:
            stated[name] = _list(name, value)
    if kind(fields) == RESULT and "interval" not in given:
        return Problem(to_result(fields).problem._potential, **stated, **given)
    x = _list("x", fields["x"])
    values = _stack("Q", fields["Q"], len(x), 2, either=fields.column_major and not kind(fields))
    return Problem.from_samples(x, values, **stated, **given)
