"""When a pencil pays, the attempts at it, and the way back to the problem's own interval."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import EPS, Array
from ..._core.piecewise import Piecewise
from ..._core.progress import checkpoint
from ..._core.threads import blas_threads
from ..bands import AFFORDABLE
from ..domain import Domain
from ..mesh import build, piece_bounds, refine
from ..solver import Solver
from .basis import Basis
from .elements import split
from .proof import Proof, floor
from .ritz import Modes, Pencil
from .sizes import level, size

#: With fewer channels than this, shooting is quicker but for a very strong Q, and then loses little.
MANY_CHANNELS = 5
#: The largest pencil. If complex it takes 1 GiB, and its longest step that cannot be interrupted, nearly a second.
_MAX_ORDER = 2400
#: An element costs at least this many functions.
_LEAST_FUNCTIONS = 12
#: An element narrower than this would make the pencil's highest eigenvalues, and with them its rounding, too large.
_NARROWEST = 1e-4
#: The eigenvalues must end at a gap this wide. Otherwise they may end inside a cluster, as many equal wells have.
_LEAST_GAP = 1e-3
#: The functions of each attempt over those of the first: each costs twice what the last did.
_GROWTH = (1.0, 1.26, 1.59, 2.0)
#: The error allowed in a vector over its length, or in an eigenfunction, in units of `tol`. Shooting leaves as much.
_VECTOR_TOL = 30
#: No smaller `tol` holds for vectors, by either route.
_LEAST_VECTOR_TOL = 1e-12
#: Rounding in a vector, relative to that of a state that fills the interval.
_VECTOR_ROUNDING = 100 * EPS
#: For inverse iteration, a solution grows by at most e to this power over a step, as it may on a scalar mesh.
_STEP_GROWTH = 3.0


@dataclass(frozen=True, eq=False)
class Pairs:
    """The lowest eigenvalues and their vectors, up to a gap, on the problem's own interval."""

    values: Array
    vectors: Array
    faint: Array  #: the vectors that are too short for their error, as for a state behind a barrier
    _basis: Basis
    _modes: Modes
    _edges: Array

    def functions(self, x: Array) -> Array:
        """The eigenfunctions, shape (K, len(x), m)."""
        scale = np.pi / (self._edges[-1] - self._edges[0])
        table = self._basis.at((x - self._edges[0]) * scale) * math.sqrt(scale)
        unmixed = np.empty_like(self._modes.coefficients)
        for out, mixed in zip(unmixed, self._modes.coefficients, strict=True):
            checkpoint()
            out[:] = mixed + mixed @ self._modes.unmixing
        return table @ np.ascontiguousarray(unmixed.transpose(2, 0, 1))


def _channels(potential: Piecewise) -> tuple[Array, Array]:
    """On each piece, the eigenvalues of Q's mean, and a bound on how far Q is from that mean."""
    # A Hermitian matrix is no larger than its largest sum of a row, and |P_n| ≤ 1.
    variation = np.abs(potential.coefficients[:, 1:]).sum(axis=3).max(axis=2, initial=0).sum(axis=1)
    return np.linalg.eigvalsh(potential.coefficients[:, 0]), variation


def shooting_steps(solver: Solver, lowest: float) -> Array:
    """The steps on each piece of Q that keep the growth of a solution moderate for every λ ≥ lowest."""
    channels, variation = _channels(solver.potential)
    least, most = channels[:, 0] - variation, channels[:, -1] + variation
    return np.diff(solver.potential.edges) * np.sqrt(most - np.minimum(least, lowest)) / _STEP_GROWTH


def shooting_domain(solver: Solver, lowest: float, x: Array) -> Domain:
    """For the eigenfunctions that the pencil leaves to shooting, with x among the nodes.

    Nothing is counted on it, so its steps need not shrink as 1/m.
    """
    potential, parts = solver.potential, shooting_steps(solver, lowest)
    mesh = build(potential, np.union1d(refine(potential.edges, parts, solver.m), x), solver.tol)
    return Domain(mesh, solver.left, solver.right, solver.unit)


def shooting_time(solver: Solver, wanted: int) -> float:
    """The seconds that shooting takes for `wanted` eigenvalues.

    This and a pencil's time were fitted, to within a factor of 2, for 4 to 12 channels and 2 to 80 levels, on one AVX2
    core. Complex numbers double both.
    """
    m, width, reference = solver.m, np.diff(solver.potential.edges), piece_bounds(solver.potential)[0]
    depth = min(float(width @ np.sqrt(np.maximum(reference - solver.q_min, 0))), AFFORDABLE)  # walls are left out
    steps = max(len(width), m / 3 * math.hypot(depth, float(width @ np.sqrt(solver.spread / math.sqrt(m)))))
    return 6e-9 * steps * (m + 2) ** 3 * (wanted + 19 * m)


def _largest_order(solver: Solver, wanted: int) -> float:
    """The order of the pencil that takes as long as shooting for `wanted` eigenvalues."""
    return math.cbrt((shooting_time(solver, wanted) - 2.5e-3) / 0.6e-9) - 55


def _attempts(
    solver: Solver, count: int, tol: float, largest: float, origin: float = 0.0
) -> Iterator[tuple[Pencil, Modes, Proof]]:
    """Ever larger pencils for Q − origin on (0, π), up to the order `largest`."""
    m, edges, scale = solver.m, solver.potential.edges, solver.length / np.pi
    series = solver.potential.coefficients.copy()
    series[:, 0] -= origin * np.eye(m)
    potential = Piecewise((edges - edges[0]) / solver.length * np.pi, series * scale**2)
    left, right = (replace(end, H=end.H * scale, slopes=end.slopes * scale) for end in (solver.left, solver.right))
    # The remainder of Q's series enters the bounds squared. This leaves it a hundredth of them.
    elements = split(potential, 0.01 * math.sqrt(tol), int((largest - count) / (_LEAST_FUNCTIONS * m)))
    if elements is None or min(element.width for element in elements) < _NARROWEST:
        return
    channels, variation = _channels(potential)
    firsts = potential.edges.searchsorted([element.start for element in elements])
    least = np.minimum.reduceat(channels[:, 0] - variation, firsts).tolist()
    most = np.maximum.reduceat(channels[:, -1], firsts).tolist()
    # A Dirichlet channel has whole half waves, so on average half a one is left over; a Robin end takes off as much.
    top = level(potential.edges, channels, count + (m - left.rank - right.rank) / 2)
    pull = max([0.0, *right.slopes.tolist(), *(-left.slopes).tolist()])
    bottom, digits = min(least) - pull * pull, math.log10(400 / tol)
    shift = floor(min(least), pull)
    shift -= (top - shift) / 4  # LAPACK's rounding in λ goes as (λ − shift)² / (lowest λ − shift)
    for growth in _GROWTH:
        sizes = [
            size(element, top - low, high - bottom, digits, growth)
            for element, low, high in zip(elements, least, most, strict=True)
        ]
        if not count + m < m * sum(own.kept for own in sizes) <= largest:
            return
        try:
            pencil = Pencil(Basis(elements, sizes), left, right, shift)
            modes = pencil.lowest(count)
        except np.linalg.LinAlgError:
            return
        if modes.next_value - modes.values[-1] < _LEAST_GAP:
            return
        yield pencil, modes, Proof(pencil, modes, least)


def _faint(pencil: Pencil, modes: Modes, proof: Proof, tol: float) -> Array | None:
    """The vectors that miss `tol`, or None if a larger pencil would mend them all."""
    allowed = _VECTOR_TOL * max(tol, _LEAST_VECTOR_TOL) * np.linalg.norm(modes.vectors, axis=0)
    rounding = _VECTOR_ROUNDING * (np.sqrt(modes.values - pencil.shift) if pencil.left.rank < pencil.m else 1)
    faint = rounding + proof.vector_errors() > allowed
    return None if faint.any() and (2 * rounding < allowed).all() else faint


def lowest_pairs(solver: Solver, count: int, *, start: int = 0, need: str = "vectors") -> Pairs | None:
    """At least `count` eigenvalues; None if shooting for those from `start` on is quicker, or nothing was proved.

    `need` is "values", "vectors" or "functions": the last of these that must be good.
    """
    if solver.m < MANY_CHANNELS or solver.medium is not None:
        return None
    largest = min(_largest_order(solver, count - start), _MAX_ORDER)
    if count + _LEAST_FUNCTIONS * solver.m > largest:
        return None
    # An eigenvalue's error is the square of its function's.
    tol = (_VECTOR_TOL * solver.tol) ** 2 if need == "functions" else solver.tol
    origin = max(solver.q_min, min(solver.q_max, 0))  # a large constant in Q would only add its rounding
    with blas_threads(1):  # results must not depend on the workers
        for pencil, modes, proof in _attempts(solver, count, tol, largest, origin):
            values = origin + modes.values * solver.unit
            # Half of `tol` is left for Q's polynomials. Neighbours mix by their errors over their gap, so the high
            # eigenvalues are held to a hundredth of what `tol` would allow them.
            heights = np.minimum(np.abs(modes.values), np.abs(values) / solver.unit)
            if not proof.are_within(0.5 * tol * (1 + heights / 100)):
                continue
            faint = np.ones(len(modes.values), bool) if need == "values" else _faint(pencil, modes, proof, solver.tol)
            if faint is not None and proof.none_is_missing():
                scale, T = np.pi / solver.length, solver.left.T
                vectors = ((T + (np.eye(solver.m) - T) * scale) @ modes.vectors).T * math.sqrt(scale)
                return Pairs(values, vectors, faint, pencil.basis, modes, solver.potential.edges)
    return None
