"""A star graph as a matrix problem, and how far a matrix problem is from being one."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._core import validate
from ..._core.arrays import Array
from ..._core.errors import InputError
from ..._core.piecewise import Piecewise, gauss_rule, map_nodes
from ..._core.problem import Problem
from ..._model.result import Reconstruction


def kirchhoff(m: int) -> Array:
    """The T of a star: the edges agree at the centre, and their slopes sum to zero."""
    return np.full((m, m), 1 / m)


def _diagonal(values: list[Array]) -> Array:
    """Diagonal matrices from one array (…, 1, 1) for each edge."""
    return np.concatenate(values, axis=-1) * np.eye(len(values))


def joined(edges: list[Piecewise], breakpoints: ArrayLike) -> Problem:
    """The star with these scalar potentials."""
    knots = np.unique(np.concatenate([edge.edges for edge in edges]))
    x = map_nodes(knots, gauss_rule(max(edge.coefficients.shape[1] for edge in edges))[0])
    if all(len(edge.edges) == len(knots) and edge.coefficients.shape[1] == x.shape[1] for edge in edges):
        potential = Piecewise(knots, _diagonal([edge.coefficients for edge in edges]))
    else:
        potential = Piecewise.from_gauss_values(knots, _diagonal([edge(x) for edge in edges]))
    return Problem(potential, kirchhoff(len(edges)), interval=(knots[0], knots[-1]), breakpoints=breakpoints)


def star_graph(
    potentials: Iterable[float | Callable[..., Any]],
    *,
    interval: tuple[float, float] = (0.0, math.pi),
    breakpoints: ArrayLike = (),
) -> Problem:
    """The problem −y_j'' + q_j y_j = λ y_j on a star graph, as Q = diag(q_j), T = 1/m in every entry, and H = 0.

    Each edge runs from its leaf at a, where y_j = 0, to the centre at b, where the y_j agree and Σ y_j' = 0.

    Parameters
    ----------
    potentials : sequence of m numbers or callables
        The real potential of each edge. A callable may be vectorised, or take one point at a time.
    interval : (float, float)
        The ends a < b of every edge.
    breakpoints : sequence of float
        Points where some q_j or a derivative jumps.

    Returns
    -------
    Problem
        Its diagonal weights are ``np.einsum("kii->ki", data.weights)``.
    """
    ends = validate.interval(interval)
    try:
        given = list(potentials)
    except TypeError:
        raise InputError(f"potentials must be a list with one entry for each edge, not {potentials!r:.60}") from None
    validate.channels("potentials", len(given))
    edges: list[Problem] = []

    def values(j: int, x: Array) -> Array:
        try:
            if j == len(edges):
                edges.append(Problem(given[j], interval=ends))
            if edges[j].m != 1:
                raise InputError(f"it gives a {edges[j].m} × {edges[j].m} matrix, not a number")
            return edges[j]._potential(x).real
        except InputError as error:
            raise InputError(f"potentials[{j}] is not a real potential: {error}") from error

    def Q(x: ArrayLike) -> Array:
        return _diagonal([values(j, np.atleast_1d(x)) for j in range(len(given))])

    return Problem(Q, kirchhoff(len(given)), interval=ends, breakpoints=breakpoints)


@dataclass(frozen=True)
class StarDistance:
    """How far a problem is from a star graph. It is true, as a condition, if the problem is one.

    Attributes
    ----------
    is_star : bool
        Whether `distance` is within `tolerance`.
    distance : float
        The three defects below in the units of an L2 norm of Q, as a root sum of squares: that of T counts
        (π/L)^(3/2) times, and that of H (π/L)^(1/2) times. A left end that is not Dirichlet counts as a defect of T.
    coupling : float
        The L2 norm of the off-diagonal part of Q.
    T, H : float
        The distance of T from the matrix with 1/m in every entry, and the norm of H.
    tolerance : float
    """

    is_star: bool
    distance: float
    coupling: float
    T: float
    H: float
    tolerance: float

    def __bool__(self) -> bool:
        return self.is_star


def star_distance(source: Reconstruction | Problem, *, tol: float | None = None) -> StarDistance:
    """Whether a problem or a reconstruction is a star graph, and how far it is from one.

    Parameters
    ----------
    source : Reconstruction or Problem
    tol : float, optional
        The largest distance that counts as none. The default allows for rounding and, for a reconstruction, five
        times its estimated error.

    Returns
    -------
    StarDistance
    """
    if not isinstance(source, Reconstruction | Problem):
        raise InputError(f"source must be a Reconstruction or a Problem, not {type(source).__name__}")
    problem, error = (source.problem, source.error) if isinstance(source, Reconstruction) else (source, 0.0)
    potential, m = problem._polynomials(1e-12), problem.m
    nodes, weights = gauss_rule(potential.coefficients.shape[1] + 4)
    values = potential(map_nodes(potential.edges, nodes))
    sizes = np.linalg.norm(values * (1 - np.eye(m)), 2, axis=(2, 3))
    coupling = math.sqrt(np.diff(potential.edges) @ sizes**2 @ weights / 2)
    T = float(max(np.linalg.norm(problem.T - kirchhoff(m), 2), np.linalg.norm(problem.T_left, 2)))
    H, scale = float(np.linalg.norm(problem.H, 2)), math.pi / (problem.interval[1] - problem.interval[0])
    distance = math.hypot(coupling, T * scale**1.5, H * scale**0.5)
    if tol is None:
        tol = 5 * error + 1e-9 * (scale**1.5 + float(np.abs(values).max()) * scale**-0.5)
    elif (given := validate.numbers("tol", tol, real=True)).ndim or given < 0:
        raise InputError(f"tol must be a number that is not negative, not {tol!r:.60}")
    return StarDistance(bool(distance <= tol), distance, coupling, T, H, float(tol))
