"""The derivatives of one problem's eigenvalues and weights by the samples of its potential, for any m.

The Weyl solution is Φ(x, λ) = Σ y_k v_k† / (λ_k − λ). Let the columns of Y and V be the y_k and v_k of one eigenvalue
of multiplicity d, and let Φ₀ be what is left of Φ there without its pole. By first-order perturbation theory,

    δλ = tr ∫ Y† δQ Y / d  for their mean,      δα = −∫ Φ₀† δQ Y V† − (its adjoint).
"""

from collections.abc import Iterator

import numpy as np

from ... import _kernels
from ..._core import validate
from ..._core.arrays import Array
from ..._core.piecewise import gauss_rule, map_nodes, subdivide
from ..._core.progress import checkpoint
from ..._core.weights import multiples
from ..domain import Domain
from ..eigenpairs import eigenfunction_values, eigenpairs
from ..modes import Resolvent
from ..pencil import shooting_domain
from ..solver import Solver
from .table import Table

#: Φ₀ is the mean of Φ at this distance on either side of the pole, in radians of Prüfer angle. Rounding over this
#: distance, and its square over that of the next, leave about nine digits.
_OFFSET = 1e-5
#: The terms of Φ whose poles are within this distance are taken from the eigenfunctions instead.
_NEAR = 0.3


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
        out[self._open] = np.add.reduceat(found, self._firsts)
        return np.moveaxis(out.reshape(len(out), f.shape[1], g.shape[1], terms), 0, 2)


def _with_neighbours(solver: Solver, count: int) -> tuple[Array, Array]:
    """The lowest `count` eigenvalues and their vectors, and all that are near the last."""
    more = solver.m
    while True:
        values, vectors = eigenpairs(solver, count + more)
        if values[-1] - values[count - 1] > _NEAR * solver.spacing(values[count - 1]):
            return values, vectors
        more *= 2


def _mean_weyl_solution(domain: Domain, pair: Array, keep: Array) -> Array:
    """The mean of Φ at two λ, at the nodes `keep` inside the interval; shape (len(keep), m, m)."""
    T, m, total = domain.left.T, domain.mesh.m, 0
    for lam, steps in zip(pair, domain.mesh.transfer(pair)[:, :, 0], strict=True):
        # Φ starts as (T⊥; −T), plus a solution that meets the left condition. The first is a source on the first step.
        sources = np.zeros((len(steps), 2 * m, m), steps.dtype)
        sources[0] = -steps[0] @ np.concatenate((np.eye(m) - T, -T))
        total = total + Resolvent(domain, steps, lam)(sources)[keep, :m]
    return np.asarray(total) / 2


def derivatives(
    solver: Solver, table: Table, samples: Array, count: int, is_complex: bool
) -> Iterator[tuple[slice, Array, Array]]:
    """For each distinct one of the lowest `count` eigenvalues: its indices, its derivatives and its weight's."""
    m, (values, vectors) = solver.m, _with_neighbours(solver, count)
    reach = max(values[-1], solver.q_max) - min(values[0], solver.q_min) + solver.unit
    rule = _Quadrature(table.x, reach**0.5, m)
    points, places = np.unique(rule.points, return_inverse=True)
    functions = eigenfunction_values(solver, values, vectors, points)[:, places]
    domain = shooting_domain(solver, values[0], points)
    keep = domain.mesh.nodes.searchsorted(rule.points)
    for first, size in zip(*multiples(values, solver.unit), strict=True):
        if first >= count:
            break
        checkpoint()
        own, lam = slice(first, first + size), values[first : first + size].mean()
        spacing = solver.spacing(lam)
        regular = _mean_weyl_solution(domain, lam + _OFFSET * spacing * np.array([-1.0, 1.0]), keep)
        for k in np.flatnonzero(np.abs(values - lam) < _NEAR * spacing).tolist():
            found = np.tensordot(functions[k].conj() * rule.weights[:, None], regular, 2)
            right = 0 if own.start <= k < own.stop else vectors[k].conj() / (values[k] - lam)
            regular = regular + functions[k][:, :, None] * (right - found)
        residue = np.tensordot(functions[own], vectors[own].conj(), (0, 0))
        of_value = np.mean([rule.moments(y, y) for y in functions[own]], axis=0)
        half = rule.moments(regular.reshape(-1, m * m), residue.reshape(-1, m * m))
        half = half.reshape(m, m, m, m, *half.shape[2:]).transpose(1, 3, 0, 2, 4, 5)  # the entry of α, then that of Q
        of_weight = -half - half.conj().transpose(1, 0, 3, 2, 4, 5)
        both = table.gradient(np.concatenate((of_value[None], *of_weight)), samples, is_complex)
        yield own, both[0], both[1:].reshape(m, m, *both.shape[1:])
