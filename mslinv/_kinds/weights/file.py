"""Eigenvalues with weights in a file."""

import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._core import validate
from ..._core.arrays import Array, dagger, frozen
from ..._core.data import SpectralData
from ..._core.errors import InputError
from ..._formats import names, numbering, settings
from ..._formats.fields import Fields
from ..common.kind import File
from ..common.rows import companions, positions, read_rows, read_settings, written

ROWS = ("indices", "eigenvalues", "vectors", "weights", "diagonal_weights", "std", "weight_std")
FILE = File("SpectralData", "mslinv-data", ROWS, ("interval", "T_left"))
#: The axes of one entry.
AXES = {"vectors": 1, "diagonal_weights": 1, "weights": 2, names.NORMS: 0}
_VERSION_1 = {"format", "version", "eigenvalues", "vectors", "weights", "interval", "T_left"}


def saved_weights(data: Any, from_vectors: Callable[..., Any]) -> dict[str, Array | None]:
    """The weights or the vectors, whichever the data were made from; both if the weights say more than the vectors."""
    none = dict.fromkeys(("vectors", "weights", "diagonal_weights"))
    if data.vectors is None:
        return none | {"diagonal_weights": data.weights}
    if not data.vectors.size:
        return none
    if data._from_weights:
        return none | {"weights": data.weights}
    bare = from_vectors(data.eigenvalues, vectors=data.vectors)
    agree = data._weights is None or np.array_equal(data._weights, bare.weights)
    return none | {"vectors": data.vectors, "weights": None if agree else data.weights}


def write(data: SpectralData) -> dict[str, Any]:
    fields = written(FILE, data, **saved_weights(data, partial(SpectralData, interval=data.interval)))
    return fields | {"version": 1 if fields.keys() <= _VERSION_1 else 2}


def _attach_weights(data: Any, weights: Array, channels: float) -> None:
    """Add weights to data made from vectors. A weight may also include copies of its eigenvalue that are not there.

    No multiplicity exceeds the number of `channels`.
    """
    agree = weights.shape == data.weights.shape
    if agree:
        excess = weights - data.weights
        margin = settings.AGREEMENT * np.abs(weights).max(axis=(1, 2))
        cut = _may_lack_copies(data)
        for k in np.flatnonzero(np.abs(excess).max(axis=(1, 2)) > margin):
            copies = int((data.weights == data.weights[k]).all(axis=(1, 2)).sum())
            spectrum = np.linalg.eigvalsh(excess[k])
            is_hermitian = np.abs(excess[k] - dagger(excess[k])).max() <= margin[k]
            fits = math.isinf(channels) or (copies < channels and spectrum[copies - 1] <= margin[k])
            if not (agree := bool(cut[k] and is_hermitian and fits and spectrum[0] >= -margin[k])):
                break
    if not agree:
        raise InputError("the file holds both weights and vectors, and they disagree: keep only one of them")
    data._weights = frozen(weights)


def _may_lack_copies(data: Any) -> Array:
    """Which eigenvalues are equal to one that is next to a gap, or is the last."""
    lam, indices = data.eigenvalues, data.indices
    border = lam[(np.diff(indices, append=-1) != 1) | (np.diff(indices, prepend=-1) != 1)]
    above = border.searchsorted(lam).clip(max=len(border) - 1)
    distance = np.minimum(np.abs(border[above] - lam), np.abs(border[(above - 1).clip(0)] - lam))
    return np.asarray(distance <= settings.AGREEMENT * (data._unit + np.abs(lam)))


def weighted(fields: Fields, rows: dict[str, Any], make: Callable[..., Any]) -> Any:
    """The data that `make` gives for rows that have weights in some form."""
    if (norms := rows.pop(names.NORMS, None)) is not None:
        rows["weights"] = SpectralData.from_norming_constants(np.arange(len(norms)), norms, left="dirichlet").weights
    if not rows.keys() & {"weights", "vectors"}:
        raise fields.missing("weights or vectors")
    weights = rows.pop("weights") if rows.keys() >= {"weights", "vectors"} else None
    try:
        data = make(**rows)
    except InputError as error:
        if fields.lines and (row := re.match(r"weights\[(\d+)\]", str(error))):
            raise InputError(f"line {fields.lines[int(row[1])]}: the weight{str(error)[row.end() :]}") from None
        raise
    if weights is not None:
        lam = rows["eigenvalues"]
        weights = weights[lam.argsort(kind="stable")] if weights.shape[:1] == lam.shape else weights
        _attach_weights(data, weights, getattr(data, "m", math.inf))
    return data


def read(fields: Fields, given: dict[str, Any]) -> list[SpectralData]:
    """A T among the `given` is left to `reconstruct`."""
    if fields.lines and "M" in fields and companions(fields):
        raise InputError(f"the table has both {companions(fields)[0]} and M: put them in two files")
    numbering.settle(fields, True)
    rows = read_rows(fields, FILE, {name: AXES[name] for name in companions(fields)})
    ends = read_settings(fields, FILE, {name: value for name, value in given.items() if name != "T"})
    if "diagonal_weights" in rows:
        raise InputError(
            "the file holds only the diagonals of the weights: for a star graph use reconstruct_star, or "
            "'mslinv invert --star'; for a tree add its 'edges' and 'dirichlet'; otherwise give every entry"
        )
    if "T_left" not in ends and "H_left" in fields and str(fields["H_left"]).strip("[]0. \n"):
        raise InputError("the file states H_left, but its left end is Dirichlet: add '# left = robin', or give T_left=")
    return [weighted(fields, rows, partial(SpectralData, **ends))]


def to_star(fields: Fields, interval: Any = None) -> tuple[Array, Array, int | None, tuple[float, float]]:
    """Eigenvalues, diagonal weights (K, n), the number of edges if the file shows it, and the interval."""
    given = {} if interval is None else {"interval": interval}
    if "edges" in fields and "dirichlet" in fields:
        raise InputError("the file holds a graph of its own, and is inverted without --star")
    lam, ends = fields.vector("eigenvalues"), read_settings(fields, FILE, given)
    if np.any(ends.get("T_left")):
        raise InputError("a star graph has Dirichlet outer ends, but the file's T_left is not zero")
    numbering.settle(fields, True)
    if positions(fields, lam, True) is not None or "std" in fields or "weight_std" in fields:
        raise InputError("for a star with gaps or uncertainties, state its 'edges' and 'dirichlet', and omit --star")
    span = validate.interval(ends.get("interval", (0.0, math.pi)))
    name = "diagonal_weights" if "diagonal_weights" in fields else "weights"
    if name == "diagonal_weights" or (name in fields and np.ndim(fields[name]) < 3):
        return lam, fields.stack(name, len(lam), 1), None, span
    data = read(fields, given)[0]
    validate.memory("the weights", 16.0 * len(data) * data.m**2)
    return data.eigenvalues, np.einsum("kii->ki", data.weights).real.copy(), data.m if data.m > 1 else None, span
