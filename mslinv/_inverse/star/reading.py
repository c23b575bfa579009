"""The arguments of `reconstruct_star`, validated and checked."""

from typing import Any

import numpy as np

from ..._checks.findings import Finding, Report
from ..._core import validate
from ..._core.arrays import Array, runs
from ..._core.errors import DataError, InputError
from ..._core.graph_data import GraphData, clean_diagonals
from ..._kinds.weights.checks import counting
from ..._kinds.weights.checks.scales import scale_fault, too_wide
from ..._mappings.asymptotics import MIN_LEVELS
from ..._mappings.groups import wavenumbers
from ..._mappings.star import StarData, as_graph


def _edge_count(lam: Array, columns: int, edges: Any) -> int:
    """m, which is one more than the number of columns unless the eigenvalues are as dense as that number says."""
    if edges is not None:
        if validate.integer("edges", edges, 2) - columns not in (0, 1):
            raise InputError(
                f"diagonal_weights has {columns} columns, but edges = {edges} needs {edges - 1} or {edges}"
            )
        return int(edges)
    options = [m for m in (columns + 1, columns) if m > 1 and len(lam) >= MIN_LEVELS * m]
    misses = [abs(counting.curvature(lam, m).unit - 1) for m in options]
    return (
        columns
        if options == [columns] and misses[0] < 0.3 or len(misses) == 2 and misses[1] < 0.3 * misses[0]
        else columns + 1
    )


def _shared(lam: Array, weights: Array, mean: float) -> Array:
    """Share out the weights of multiple eigenvalues. Noise splits those, so copies are known by their equal weights."""
    rho, top = wavenumbers(lam[1:], mean, 1.0), weights[1:].max(axis=1)
    gaps, alike = np.diff(lam) / (2 * rho), np.abs(np.diff(weights, axis=0)).max(axis=1) <= 0.05 * top
    # The weights of a simple eigenvalue sum to at most 2ρ²/π.
    heavy = weights[1:].sum(axis=1) > 2.2 / np.pi * rho**2
    starts, sizes = runs(alike & (top > 0) & ((gaps < 3e-3) | (heavy & (gaps < 0.1))))
    return np.repeat(np.add.reduceat(weights, starts) / sizes[:, None] ** 2, sizes, axis=0)


def read(eigenvalues: Any, diagonal_weights: Any, edges: Any, length: float) -> tuple[StarData, GraphData]:
    """Validate and check what the user gave. Returns it on (0, π) for the paper's method, and as a tree's data."""
    given = validate.numbers("eigenvalues", eigenvalues, real=True)
    weights = validate.numbers("diagonal_weights", diagonal_weights)
    if given.ndim != 1 or not len(given):
        raise InputError(f"eigenvalues must be a non-empty list of numbers, but has shape {given.shape}")
    if weights.ndim not in (1, 2) or len(weights) != len(given) or not weights.size:
        raise InputError(
            f"diagonal_weights must have shape ({len(given)}, m − 1) or ({len(given)}, m) to match the eigenvalues, "
            f"but has shape {weights.shape}. From whole weight matrices, take np.einsum('kii->ki', weights)"
        )
    weights = clean_diagonals("diagonal_weights", weights.reshape(len(given), -1))
    order, scale = given.argsort(kind="stable"), length / np.pi
    given, typed = given[order], weights[order]
    lam, weights = given * scale**2, typed * scale**3
    with np.errstate(all="ignore"):
        m = validate.channels("diagonal_weights", _edge_count(lam, weights.shape[1], edges))
        if len(lam) < MIN_LEVELS * m:
            raise InputError(
                f"eigenvalues has too few levels: a star with {m} edges needs at least {MIN_LEVELS * m} eigenvalues, "
                f"not {len(lam)}"
            )
        data = StarData(lam, _shared(lam, weights, StarData(lam, weights, m).mean), m)
        _check(data, given, scale**-2)
    return data, GraphData(as_graph([0] * m, length), given, typed, measured=range(typed.shape[1]))


def _check(data: StarData, given: Array, unit: float) -> None:
    """The tests of `check` on the eigenvalues, and the asymptotics that every star has."""
    m = data.m
    faults, mended = counting.local_faults(given, m)
    wide = too_wide(given, data.levels, unit)
    if scale := scale_fault(mended, m, unit, None)[0] or wide:
        hint = f". The star was taken to have {m} edges; edges= sets that"
        Report((Finding(scale.kind, None, scale.message, scale.remedy + hint, (wide or scale).severity),))._enforce()
    elif low := counting.low_fault(mended, m, unit, False):
        faults.append(low)
    Report(tuple(counting.count_finding(given, min(k, len(given) - 1), deficit) for k, deficit in faults))._enforce()
    if data.levels < 8:
        return
    rank = counting.counted_rank(mended, m, unit)
    if rank not in (None, 1):
        raise DataError(
            f"no star graph has these eigenvalues: they belong to a T of rank {rank}, and a star's has rank 1"
        )
    # Smoothly summed, each edge's weights are as dense as those of a single string.
    rho = wavenumbers(data.lam, data.mean, 1.0)
    window = np.sin(np.pi * (2 * rho / rho[-1] - 1).clip(0, 1)) ** 2
    density = (window / rho**2) @ data.weights * (2 * np.pi / rho[-1])
    if np.abs(np.log(density + 1e-300)).max() > 0.15 + 6 / data.levels:
        i = int(np.abs(np.log(density + 1e-300)).argmax())
        raise DataError(
            f"no star graph has these data: the weights in column {i} are {density[i]:.3g} times what an edge has. "
            "They must be the diagonal of α = −Res M, each copy of a multiple eigenvalue with the whole residue"
        )
