"""The derivatives of one problem's eigenvalues and weights by the samples of its potential, for any m.

The Weyl solution is Φ(x, λ) = Σ y_k v_k† / (λ_k − λ). Let the columns of Y and V be the y_k and v_k of one eigenvalue
of multiplicity d, and let Φ₀ be what is left of Φ there without its pole. By first-order perturbation theory,

    δλ = tr ∫ Y† δQ Y / d  for their mean,      δα = −∫ Φ₀† δQ Y V† − (its adjoint).
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from ... import _kernels
from ..._core import validate
from ..._core.arrays import Array
from ..._core.piecewise import gauss_rule, map_nodes, subdivide
from ..._core.progress import checkpoint
from ..._core.weights import multiples
from ..domain import Domain
from ..eigenpairs import eigenfunction_values, eigenpairs
from ..mesh import build
from ..modes import Resolvent
from ..pencil import shooting_domain
from ..solver import Solver
from .table import Table

#: Φ₀ is the mean of Φ at this distance on either side of the pole, in radians of Prüfer angle. Rounding over this
#: distance, and its square over that of the next, leave about nine digits.
_OFFSET = 1e-5
#: The terms of Φ whose poles are within this distance are taken from the eigenfunctions instead.
_NEAR = 0.3
#: Φ is held for as many λ at a time as make about eight times this many numbers.
_AT_A_TIME = 10**5


class _Quadrature:
    """Gauss rules on parts of the gaps, over each of which a solution turns or grows by at most one radian."""

    def __init__(self, x: Array, wavenumber: float, m: int) -> None:
        (t, weights), widths = gauss_rule(_kernels.active.gauss_points), np.diff(x)
        parts = np.ceil(widths * wavenumber)
        validate.memory("the derivatives for a Q or an eigenvalue this large", 2e3 * parts.sum() * len(t) * m * m)
        parts = parts.astype(np.intp)
        edges, gaps = subdivide(x, parts), np.repeat(np.arange(len(parts)), parts)
        points = map_nodes(edges, t)
        self._open, self._firsts = parts > 0, (parts.cumsum() - parts)[parts > 0]
        self.points, self.weights = points.reshape(-1), np.outer(np.diff(edges), weights / 2).reshape(-1)
        shares = (points - x[gaps, None]) / widths[gaps, None]
        powers = shares[..., None] ** np.arange(_kernels.active.spline_terms)
        self._powers = self.weights.reshape(*shares.shape, 1) * powers

    def moments(self, f: Array, g: Array) -> Array:
        """∫ conj(f_i) g_j tⁿ over each gap, shape (i, j, gaps, n), from values (points, i) and (points, j)."""
        parts, count, terms = self._powers.shape
        right = g.reshape(parts, count, -1, 1) * self._powers[:, :, None]
        found = f.conj().reshape(parts, count, -1).swapaxes(1, 2) @ right.reshape(parts, count, -1)
        out = np.zeros((len(self._open), *found.shape[1:]), found.dtype)
        out[self._open] = found if parts == len(self._firsts) else np.add.reduceat(found, self._firsts)
        return np.moveaxis(out.reshape(len(out), f.shape[1], g.shape[1], terms), 0, 2)


def _with_neighbours(solver: Solver, count: int) -> tuple[Array, Array]:
    """The lowest `count` eigenvalues and their vectors, and all that are near the last."""
    more = solver.m
    while True:
        values, vectors = eigenpairs(solver, count + more)
        if values[-1] - values[count - 1] > _NEAR * solver.spacing(values[count - 1]):
            return values, vectors
        more *= 2


def _weyl_states(domain: Domain, lam: float, steps: Array) -> Array:
    """(Φ; Φ') where each step starts, shape (steps, 2m, m), from the step matrices at λ."""
    T, m = domain.left.T, domain.mesh.m
    # Φ starts as (T⊥; −T), plus a solution that meets the left condition. The first is a source on the first step.
    start, sources = np.concatenate((np.eye(m) - T, -T)), np.zeros((len(steps), 2 * m, m), steps.dtype)
    sources[0] = -steps[0] @ start
    states = Resolvent(domain, steps, lam)(sources)[:-1]
    states[0] += start
    return states


def _mean_weyl_solutions(solver: Solver, centres: Array, points: Array) -> Iterator[Array]:
    """For each λ, the mean of Φ on either side of it, at ascending points inside the interval; shape (points, m, m).

    Multiple shooting gives Φ at the nodes of a coarse mesh. No solution grows much from there to the points.
    """
    m, domain = solver.m, shooting_domain(solver, centres[0], np.empty(0))
    fine = build(solver.potential, np.union1d(domain.mesh.nodes, points), solver.tol)
    bounds, places = fine.nodes.searchsorted(domain.mesh.nodes), fine.nodes.searchsorted(points)
    own = pairwise(places.searchsorted(bounds[:-1]).tolist() + [len(points)])
    parts = [
        (replace(fine, nodes=fine.nodes[a : b + 1], info=fine.info[a:b], matrices=fine.matrices[a:b]), places[i:j] - a)
        for (a, b), (i, j) in zip(pairwise(bounds.tolist()), own, strict=True)
    ]
    size = 4 * (1 + _AT_A_TIME // (len(points) * m * m))
    for group in np.split(centres, range(size, len(centres), size)):
        lam = (group[:, None] + np.outer(solver.spacing(group), (-_OFFSET, _OFFSET))).reshape(-1)
        states = np.array(list(map(partial(_weyl_states, domain), lam, domain.mesh.transfer(lam)[:, :, 0])))
        inside = [
            mesh.advance(lam, states[:, i].swapaxes(1, 2), keep)[..., :m]
            for i, (mesh, keep) in enumerate(parts)
            if len(keep)
        ]
        found = np.concatenate(inside, axis=1).swapaxes(2, 3)
        yield from (found[::2] + found[1::2]) / 2


def derivatives(
    solver: Solver, table: Table, samples: Array, count: int, is_complex: bool
) -> Iterator[tuple[slice, Array, Array]]:
    """For each distinct one of the lowest `count` eigenvalues: its indices, its derivatives and its weight's."""
    m, (values, vectors) = solver.m, _with_neighbours(solver, count)
    reach = max(values[-1], solver.q_max) - min(values[0], solver.q_min) + solver.unit
    rule = _Quadrature(table.x, reach**0.5, m)
    points, places = np.unique(rule.points, return_inverse=True)
    functions = eigenfunction_values(solver, values, vectors, points)[:, places]
    firsts, sizes = multiples(values, solver.unit)
    centres = (np.add.reduceat(values, firsts) / sizes)[firsts < count]
    gradient = table.gradient(samples, is_complex)
    solutions = _mean_weyl_solutions(solver, centres, points)
    for lam, first, size, solution in zip(centres, firsts, sizes, solutions, strict=False):
        checkpoint()
        own, near = slice(first, first + size), np.flatnonzero(np.abs(values - lam) < _NEAR * solver.spacing(lam))
        ys, regular = functions[near].reshape(len(near), -1), solution[places].reshape(-1, m)
        others = (near < own.start) | (near >= own.stop)
        shares = vectors[near].conj() / np.where(others, values[near] - lam, np.inf)[:, None]
        regular = regular + ys.T @ (shares - ys.conj() * rule.weights.repeat(m) @ regular)
        residue = np.tensordot(functions[own], vectors[own].conj(), (0, 0))
        of_value = np.mean([rule.moments(y, y) for y in functions[own]], axis=0)
        half = rule.moments(regular.reshape(-1, m * m), residue.reshape(-1, m * m))
        half = half.reshape(m, m, m, m, *half.shape[2:]).transpose(1, 3, 0, 2, 4, 5)  # the entry of α, then that of Q
        of_weight = -half - half.conj().transpose(1, 0, 3, 2, 4, 5)
        both = gradient(np.concatenate((of_value[None], *of_weight)))
        yield own, both[0], both[1:].reshape(m, m, *both.shape[1:])
