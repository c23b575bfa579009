"""The public functions of the forward problem."""

import math
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from .._core import validate
from .._core.arrays import Array, frozen
from .._core.boundary import boundary
from .._core.data import SpectralData
from .._core.errors import ConvergenceError, InputError, warn
from .._core.graph import Graph
from .._core.graph_data import GraphData
from .._core.medium import Medium
from .._core.problem import Problem, ends, polynomials, require_finite, rough, travel_time
from .._core.progress import shows_progress
from .._core.singular_data import SingularData
from .._core.termination import as_matrices, checked, outgoing
from .._core.threads import worker_count
from .._core.weights import weights_from_vectors
from . import graphs
from .classical import ORDERS, fixed_step
from .eigenpairs import eigenfunctions_by_index, eigenpairs_around, eigenvalues_by_index, in_one_call
from .mesh import Mesh, build, through, with_dtype
from .selection import MAX_PHASE, require_some, selection, stop_below
from .series import mended
from .singular import Scan, Truncation, truncation_for
from .solver import Solver

#: Rounding decides the result below this tolerance.
_LEAST_TOL = 1e-14


def tolerance(tol: Any) -> float:
    tol = validate.fraction("tol", tol)
    if tol < _LEAST_TOL:
        warn(f"tol = {tol:g} is below what double precision can give; {_LEAST_TOL:g} is used")
    return float(max(tol, _LEAST_TOL))


def _require_room(problem: Problem, count: int) -> None:
    validate.memory(f"{count} eigenvalues with m = {problem.m}", 96.0 * count * (problem.m**2 + 2))


def solver_for(problem: Problem, tol: float, start: int, stop: int | None, below: float | None) -> tuple[Solver, int]:
    """A solver for these eigenvalues, and the end of their indices."""
    if below is None and stop is not None:
        _require_room(problem, stop - start)
    if any(rough(problem)):
        truncation, stop = truncation_for(Scan.of(problem), tolerance(tol), start, stop, below)
        solver = truncation.solver
    else:
        solver = Solver.of(problem, tolerance(tol))
        stop = stop_below(solver, stop, below)
    if below is not None:
        _require_room(problem, stop - start)
    return solver, stop


def _warn_of_rounding(solver: Solver, values: Array) -> None:
    if found := solver.rounding(values):
        error, cause = found
        warn(f"tol = {solver.tol:g} may not be met: rounding can move the eigenvalues by {error:.1e}, because {cause}")


def _spectral_parameter(problem: Problem, lam: ArrayLike) -> Array:
    validate.instance("problem", problem, Problem)
    require_finite(problem)
    values = validate.numbers("lam", lam)
    if np.sqrt(np.abs(values).max(initial=0)) * travel_time(problem) > MAX_PHASE:
        raise InputError(f"lam is too large for double precision: √|λ| ∫√(w/p) must stay below {MAX_PHASE:g}")
    return values


def _mended(mesh: Mesh, medium: Medium | None, lam: Array, tol: float) -> Mesh:
    if medium is None:
        return mesh
    return mended(mesh, medium, np.abs(lam).max(initial=0), (np.pi / medium.travel_time) ** 2, tol)


@shows_progress
def eigenvalues(
    problem: Problem | Graph,
    stop: int | None = None,
    *,
    start: int = 0,
    below: float | None = None,
    tol: float = 1e-12,
    progress: bool = False,
) -> Array:
    """The eigenvalues with indices start … stop − 1, ascending and repeated by multiplicity.

    Parameters
    ----------
    problem : Problem or Graph
    stop, start : int
        The range of indices; the lowest eigenvalue has index 0. The cost does not grow with `start`.
    below : float, optional
        Only the eigenvalues under this bound; without `stop`, all of them. One that equals it is left out.
    tol : float
        The error allowed, relative to |λ| + (π/L)². L is ∫√(w/p), so b − a if p = w = 1; on a graph, the mean length
        of an edge; with an infinite or unbounded end, the integral across the lowest state.
    progress : bool
        Show a progress bar on standard error.

    Returns
    -------
    ndarray, shape (stop − start,), or shorter with `below`

    Raises
    ------
    InputError
        If fewer than `stop` eigenvalues lie under a continuous spectrum, or infinitely many under `below`.
    """
    start, stop, below = selection("stop", stop, 1, start, below)
    if isinstance(problem, Graph):
        return graphs.eigenvalues(problem, start, stop, tolerance(tol), below)
    validate.instance("problem", problem, Problem)
    tol = tolerance(tol)
    if stop and not start and below is None and (found := in_one_call(problem, stop, tol)):
        return found[0]
    solver, stop = solver_for(problem, tol, start, stop, below)
    if stop <= start:
        return np.empty(0)
    values = eigenvalues_by_index(solver, start, stop)
    _warn_of_rounding(solver, values)
    return values


@overload
def spectral_data(
    problem: Problem, levels: int | None = ..., *, start: int = ..., below: float | None = ..., tol: float = ...,
    workers: int | None = ..., progress: bool = ...,
) -> SpectralData: ...  # fmt: skip
@overload
def spectral_data(
    problem: Graph, levels: int | None = ..., *, start: int = ..., below: float | None = ..., tol: float = ...,
    workers: int | None = ..., progress: bool = ...,
) -> GraphData: ...  # fmt: skip
@shows_progress
def spectral_data(
    problem: Problem | Graph,
    levels: int | None = None,
    *,
    start: int = 0,
    below: float | None = None,
    tol: float = 1e-12,
    workers: int | None = None,
    progress: bool = False,
) -> SpectralData | GraphData:
    """The eigenvalues with indices start … levels · m − 1, with their weights. On a graph, m counts the edges.

    Parameters
    ----------
    problem : Problem or Graph
    levels : int
    start : int
        The index of the first eigenvalue, which the data's `indices` keep. The cost does not grow with it.
    below : float, optional
        Only the eigenvalues under this bound; without `levels`, all of them.
    tol : float
        The error allowed in an eigenvalue, as for `eigenvalues`.
    workers : int, optional
        The most threads to use. The default is one for each processor; small problems use one.
    progress : bool
        Show a progress bar on standard error.

    Returns
    -------
    SpectralData, or GraphData for a graph
        If the left end is infinite or singular, weights have no meaning, and asking the data for them is an error.
    """
    if isinstance(problem, Graph):
        start, stop, below = selection("levels", levels, len(problem.edges), start, below)
        return graphs.spectral_data(problem, start, stop, tolerance(tol), below)
    validate.instance("problem", problem, Problem)
    start, stop, below = selection("levels", levels, problem.m, start, below)
    threads, tol = worker_count(workers), tolerance(tol)
    if stop and not start and below is None and (found := in_one_call(problem, stop, tol)):
        return SpectralData._unchecked(*found, problem.interval, problem.T_left)
    solver, stop = solver_for(problem, tol, start, stop, below)
    require_some(start, stop, below)
    first, values, vectors = eigenpairs_around(solver, start, stop, threads)
    asked, indices = slice(start - first, stop - first), np.arange(start, stop) if start else None
    _warn_of_rounding(solver, values[asked])
    singular = Scan.of(problem).singular if any(rough(problem)) else (False, False)
    if singular[0]:
        vectors = np.zeros(vectors.shape)
    if np.count_nonzero(np.isfinite(vectors)) < vectors.size:
        raise ConvergenceError("the weights overflow: rescale x, or Q and H")
    kind = SingularData if any(singular) or math.isinf(problem.interval[1] - problem.interval[0]) else SpectralData
    data = kind._unchecked(values[asked], vectors[asked], problem.interval, problem.T_left, indices)
    if isinstance(data, SingularData):
        data._scale, data._has_weights = solver.unit, not singular[0]
    if len(values) > len(data):
        # The weight of a multiple eigenvalue includes the copies that were cut off.
        data._weights = frozen(weights_from_vectors(values, vectors, data._unit)[asked])
    return data


def _regular_functions(problem: Problem, data: SpectralData, x: Array) -> tuple[Array, Array]:
    return eigenfunctions_by_index(Solver.of(problem, 1e-12), data.indices, data.eigenvalues, data.vectors, x)


def _singular_functions(problem: Problem, data: SpectralData, x: Array) -> tuple[Array, Array]:
    scan, top = Scan.of(problem), float(data.eigenvalues[-1])
    if top >= scan.threshold:
        raise InputError(f"data does not belong to problem: its eigenvalue {top:.9g} is in the continuous spectrum")
    truncation = Truncation.of(scan, top, 1e-12, (x[0], x[-1]) if len(x) else None)
    truncation.report()
    t, places = np.unique(truncation.places(x), return_inverse=True)
    vectors = None if scan.singular[0] else data.vectors
    values, mixed = eigenfunctions_by_index(truncation.solver, data.indices, data.eigenvalues, vectors, t)
    return truncation.continued(x, values[:, places]), mixed


@overload
def eigenfunctions(problem: Problem, data: SpectralData, x: ArrayLike, *, progress: bool = ...) -> Array: ...
@overload
def eigenfunctions(problem: Graph, data: GraphData, x: Any, *, progress: bool = ...) -> Any: ...
@shows_progress
def eigenfunctions(problem: Problem | Graph, data: Any, x: Any, *, progress: bool = False) -> Any:
    """The eigenfunctions y_k, orthonormal with the weight w, whose vectors are ``data.vectors``.

    Where a vector has underflowed to zero, the sign is that of the vector it stands for. At a singular left end there
    are no vectors, and for m = 1 each eigenfunction is positive beside that end.

    Parameters
    ----------
    problem : Problem or Graph
    data : SpectralData or GraphData
        The problem's own, from `spectral_data`.
    x : (n,) array_like
        Finite points of the closed interval, in any order. On a graph with m edges they are distances from each edge's
        first vertex: the same for all, an (n, m) array such as ``np.linspace(0, graph.lengths, n)``, or a list of m
        arrays.
    progress : bool
        Show a progress bar on standard error.

    Returns
    -------
    ndarray, shape (K, n, m)
        For a list of m arrays, a list of m arrays of shape (K, n).

    Warns
    -----
    AccuracyWarning
        If two eigenvalues on an interval are so close that rounding has mixed their eigenfunctions.
    """
    if isinstance(problem, Graph):
        return graphs.eigenfunctions(problem, data, x)
    validate.instance("problem", problem, Problem)
    validate.instance("data", data, SpectralData)
    if data.m != problem.m or not np.allclose(data.interval, problem.interval, rtol=1e-9, atol=0):
        raise InputError(f"data does not belong to problem: {data!r} against {problem!r}")
    points = validate.points("x", x, problem.interval)
    validate.memory(f"{len(data)} eigenfunctions at {points.size} points", 64.0 * len(data) * points.size * data.m)
    distinct, places = np.unique(points.reshape(-1), return_inverse=True)
    _require_room(problem, int(np.ptp(data.indices)) + 1)
    values, mixed = (_singular_functions if any(rough(problem)) else _regular_functions)(problem, data, distinct)
    if len(mixed):
        warn(
            f"eigenvalue {mixed[0]} is so close to a neighbour that rounding cannot tell their eigenfunctions apart: "
            "those returned are orthonormal, but may be any mixture of the true ones. Use a symmetry of the problem to "
            "solve on a part of the interval, or use only sums over the cluster"
        )
    return values[:, places].reshape(len(data), *points.shape, data.m)


@shows_progress
def propagate(
    problem: Problem,
    lam: ArrayLike,
    x: ArrayLike | None = None,
    *,
    method: str = "auto",
    steps: int | None = None,
    tol: float = 1e-12,
    progress: bool = False,
) -> tuple[Array, Array]:
    """The matrix solution S(x, λ) with S(a) = T_left and p S'(a) = H_left + T_left⊥, and its flux p S'.

    Parameters
    ----------
    problem : Problem
    lam : array_like
        Real or complex.
    x : array_like, optional
        Points of the closed interval, in any order. None is the right end.
    method : {"auto", "magnus", "magnus4", "magnus6", "rk4"}
        "auto" is the modified Magnus method, whose cost does not grow with λ. "magnus" is "magnus6".
    steps : int, optional
        The number of equal steps, which are also cut at x and at breakpoints. A fixed-step method then ignores
        `tol`, and "auto" adds steps where `tol` needs them.
    tol : float
        The relative error allowed.
    progress : bool
        Show a progress bar on standard error.

    Returns
    -------
    S, dS : ndarray, shape ``lam.shape + x.shape + (m, m)``
    """
    values = _spectral_parameter(problem, lam)
    points = validate.points("x", problem.interval[1] if x is None else x, problem.interval)
    if not isinstance(method, str) or (method != "auto" and method not in ORDERS):
        raise InputError(f"method must be 'auto', 'magnus', 'magnus4', 'magnus6' or 'rk4', not {method!r}")
    steps = None if steps is None else validate.integer("steps", steps, 1)
    tol, m = tolerance(tol), problem.m
    shape = (*values.shape, *points.shape, m, m)
    validate.memory(f"{values.size} values of lam at {points.size} points", 64.0 * values.size * points.size * m * m)
    if not values.size or not points.size:
        return np.empty(shape), np.empty(shape)
    flat = values.reshape(-1)
    distinct, places = np.unique(points.reshape(-1), return_inverse=True)
    if method == "auto":
        start = ends(problem)[0].frame().T
        validate.memory(f"steps = {steps}", 32.0 * (steps or 0))
        grid = np.union1d(distinct, np.linspace(*problem.interval, (steps or 1) + 1))
        potential, medium = polynomials(problem, tol)
        mesh, _ = through(with_dtype(potential, flat, *(end.basis for end in ends(problem))), grid, tol, medium)
        mesh = _mended(mesh, medium, flat, tol)
        frames = mesh.advance(flat, np.broadcast_to(start, (len(flat), m, 2 * m)), mesh.nodes.searchsorted(distinct))
    else:
        frames = fixed_step(problem, flat, distinct, method, steps, tol)
    if not np.isfinite(frames).all():
        bad = flat[np.isfinite(frames).all(axis=(1, 2, 3)).argmin()]
        raise ConvergenceError(
            f"S overflows at lam = {bad:.6g}: it grows exponentially where λ is far below Q or from the real axis"
            + ("" if method == "auto" else ", or if the steps are too few")
        )
    frames = frames[:, places].swapaxes(2, 3)
    return frames[:, :, :m].reshape(shape), frames[:, :, m:].reshape(shape)


@shows_progress
def weyl_matrix(
    problem: Problem | Graph, lam: ArrayLike, *, termination: ArrayLike | str | None = None, progress: bool = False
) -> Array:
    """The Weyl matrix M(λ), whose residues are minus the weights.

    With a Dirichlet left end, M = Φ'(a), where the solution Φ satisfies the right condition and Φ(a) = I. In general
    M = T_left Φ(a) + T_left⊥ Φ'(a), where T_left⊥ Φ(a) − T_left (Φ'(a) − H_left Φ(a)) = I; with p, read p Φ' for Φ'.
    On a graph, column j holds the slopes into the graph, at its m Dirichlet vertices, of the solution that is 1 at the
    j-th of them and 0 at the others.

    Parameters
    ----------
    problem : Problem or Graph
    lam : array_like
        Real or complex, and not an eigenvalue.
    termination : "outgoing" or array_like, optional
        In place of the problem's right end: p Φ' Φ⁻¹ at b, of shape ``lam.shape + (m, m)``, or ``lam.shape`` for
        multiples of the identity. "outgoing" continues the coefficients by their values at b, and takes the solution
        that decays; at a real λ, its limit from Im λ > 0.
    progress : bool
        Show a progress bar on standard error.

    Returns
    -------
    ndarray, shape ``lam.shape + (m, m)``
    """
    if isinstance(problem, Graph):
        if termination is not None:
            raise InputError("termination is for the right end of an interval, and a graph has none")
        return graphs.weyl_matrix(problem, lam)
    values = _spectral_parameter(problem, lam)
    flat, m, (left, right) = values.reshape(-1), problem.m, ends(problem)
    validate.memory(f"{len(flat)} values of lam", 128.0 * len(flat) * m * m)
    # Shoot from the right end, as the left end of the reflected problem, where Y' changes sign.
    mirror = np.repeat((1, -1), m)
    solver = Solver.of(problem, 1e-12)
    seen = solver.seen_from_the_left(float(flat.real.max())) if len(flat) else None
    start = (right if seen is None else boundary(None, None, m)).channel_frame().T * mirror
    if termination is not None:
        Z, b = checked(termination, values.shape, m), problem.interval[1]
        if isinstance(Z, str):
            Z = as_matrices(*outgoing(flat, problem.Q(b), problem.p(b).item(), problem.w(b).item()))
        Z, flat, seen = Z.reshape(-1, m, m), flat + 0j, None
        start = np.concatenate((0 * Z + np.eye(m), -Z.swapaxes(1, 2)), axis=2)
    potential = with_dtype(solver.potential.reflected(), flat)
    medium = solver.medium and solver.medium.reflected()
    if seen is None:
        mesh = through(potential, np.empty(0), solver.tol, medium)[0]
    else:
        mesh = build(potential, -seen[::-1], solver.tol, medium)
    mesh, last = _mended(mesh, medium, flat, solver.tol), np.array([len(mesh.info)])
    frames = mesh.advance(flat, np.broadcast_to(start, (len(flat), m, 2 * m)), last, normalise=True)[:, 0] * mirror
    defect = -frames @ left.form().T
    poles = np.linalg.slogdet(defect)[0] == 0
    if poles.any():
        raise InputError(f"lam = {flat[poles.argmax()]:.17g} is an eigenvalue, where the Weyl matrix has a pole")
    return np.linalg.solve(defect, left.vectors(frames)).swapaxes(1, 2).reshape(*values.shape, m, m)
