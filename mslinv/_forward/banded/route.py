"""Where the elements lie, how they are refined, and when a banded pencil is quicker than shooting."""

import math

import numpy as np

from ..._core.arrays import Array
from ..._core.boundary import boundary
from ..._core.piecewise import Piecewise, gauss_rule, map_nodes, subdivide
from ..._core.resolve import TERMS
from ..._core.threads import blas_threads
from ..pencil import shooting_time
from ..solver import Solver
from . import proof
from .pencil import DEGREE, POINTS, Modes, Pencil

#: The radians, of waves or of decay, that the lowest channel may have on an element. A plane wave then has its
#: eigenvalue right to about 1e-14. The proof's γ is 1 − (radians / 2 DEGREE)² or more, so it is far above 1/2.
_OPEN = 8.0
#: The same for the highest channel. Beyond about 3.4 DEGREE, the proof's R†R would outweigh the form itself.
_CLOSED = 2.5 * DEGREE
#: An element narrower than this share of them all would bring the rounding of its stiffness into the count.
_NARROWEST = 1e-6
#: The most numbers in the band. If complex they take 0.5 GiB, and their factor, which cannot be interrupted, a second.
_LARGEST_BAND = 3e7
#: Pencils that are tried before shooting takes over.
_ATTEMPTS = 5
#: The eigenvalues must end at a gap this wide, relative to their range, and so not inside a cluster.
_LEAST_GAP = 1e-5


def _time(elements: float, m: int, count: int) -> float:
    """The seconds for one pencil on the scale of `shooting_time`: its count, its solutions, and Lanczos's basis."""
    size = (DEGREE + 2) * m
    return 0.02 + elements * size * 1e-9 * (size * (0.8 * size + 200 + 4 * count) + 6 * count**2)


def _fitting(potential: Piecewise, edges: Array, ceiling: float, most: int) -> Array | None:
    """The edges with as many more as the waves up to `ceiling` call for; None if that makes over `most` elements."""
    while len(edges) <= most + 1 and np.diff(edges).min() > _NARROWEST * (edges[-1] - edges[0]):
        levels = np.linalg.eigvalsh(potential(map_nodes(edges, gauss_rule(POINTS // 2)[0]))) - ceiling
        rates = np.sqrt(np.abs(levels[..., [0, -1]]).max(axis=1)) / (_OPEN, _CLOSED)
        parts = np.ceil(np.diff(edges) * rates.max(axis=1))
        if parts.max() <= 1:
            return edges
        edges = subdivide(edges, parts.clip(1, 3).astype(np.intp))  # most of a wall is lower than its top
    return None


def _lowest_modes(pencil: Pencil, count: int, ground: float, ceiling: float) -> Modes:
    """The shift starts under the survey's lowest level, and falls until it is under the spectrum."""
    for depth in (0.25, 2.0):
        try:
            return pencil.lowest(count, ground - depth * (ceiling - ground))
        except np.linalg.LinAlgError:
            continue
    return pencil.lowest(count, ground - 100 * (ceiling - ground))


def _proved(solver: Solver, count: int, tol: float, most: int) -> Array | None:
    m, potential, cuts = solver.m, solver.potential, np.empty(0)
    phase = 1.03 * math.pi * (count + 2 * m)
    for _ in range(_ATTEMPTS):
        ground, ceiling, (a, b) = solver.extent(phase)
        inner = np.union1d(potential.edges, cuts)
        edges = _fitting(potential, np.concatenate(([a], inner[(inner > a) & (inner < b)], [b])), ceiling, most)
        if edges is None or not count + m < (len(edges) - 1) * m * DEGREE / 2:
            return None
        left = solver.left if a == potential.edges[0] else boundary(None, None, m)
        pencil = Pencil(potential, edges, left, solver.right if b == potential.edges[-1] else boundary(None, None, m))
        modes = _lowest_modes(pencil, count + m, ground, ceiling)
        gaps = np.diff(modes.values[count - 1 :])
        kept = count + int((gaps >= 0.5 * gaps.mean()).argmax())
        if not gaps[kept - count] > _LEAST_GAP * (solver.unit + modes.values[-1] - modes.values[0]):
            return None
        sigma, modes = float(modes.values[kept - 1 : kept + 1].mean()), Modes(*(part[..., :kept] for part in modes))
        if sigma > ceiling:
            phase *= 2
            continue
        # Half of `tol` is left for Q's polynomials.
        burdens = proof.burdens(modes, 0.5 * tol * (solver.unit + np.abs(modes.values)))
        if burdens.sum(axis=0).max() <= 1:
            return modes.values if proof.none_is_missing(pencil, modes, sigma) else None
        cuts = subdivide(edges, 1 + (burdens.max(axis=1) > 1 / len(burdens)))[1:-1]
    return None


def lowest_values(solver: Solver, start: int, count: int, tol: float = 1.0) -> Array | None:
    """At least `count` eigenvalues, up to a gap; None if shooting from `start` on is quicker, or nothing was proved.

    They meet `tol` as well as the solver's own.
    """
    if solver.medium is not None or solver.potential.coefficients.shape[1] > TERMS:
        return None
    m, fixed = solver.m, _time(0, solver.m, count)
    most = (shooting_time(solver, count - start) - fixed) / (_time(1, m, count) - fixed)
    most = int(min(most, _LARGEST_BAND / ((DEGREE + 2) * m * max((DEGREE + 2) * m, 4 * count))))
    if most < 1 + count / (m * DEGREE / 2):
        return None
    try:
        with blas_threads(1):  # results must not depend on the workers
            return _proved(solver, count, min(tol, solver.tol), most)
    except np.linalg.LinAlgError:
        return None
