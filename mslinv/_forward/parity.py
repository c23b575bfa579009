"""Even and odd eigenfunctions of a symmetric problem with m = 1, where rounding has mixed them.

The eigenfunction with the index k has the parity (−1)^k, however close its neighbours are, as in a double well. Inverse
iteration finds the space that a cluster spans, and the reflection then splits that space.
"""

import numpy as np
from scipy.linalg import qr

from .._core.arrays import EPS, Array
from .._core.piecewise import Piecewise, gauss_rule, map_nodes
from .._core.resolve import TERMS
from .domain import Domain
from .mesh import build
from .solver import Solver

#: The rounding of a polynomial, relative to its largest value on a piece.
_ROUNDING = 32 * EPS


def _is_even(function: Piecewise, floor: float) -> bool:
    edges = function.edges
    x = map_nodes(edges, gauss_rule(TERMS)[0])
    values, mirrored = function(x)[..., 0, 0], function(edges[0] + edges[-1] - x)[..., 0, 0]
    drift = np.ptp(values, axis=1) / np.diff(edges) * np.abs(edges).max()  # from the rounding of x
    allowed = floor + _ROUNDING * np.abs(values).max(axis=1) + 4 * EPS * drift
    return bool((np.abs(values - mirrored).max(axis=1) <= allowed).all())


def is_symmetric(solver: Solver) -> bool:
    """Whether the problem is scalar and its own mirror image, up to rounding."""
    left, right, medium = solver.left, solver.right, solver.medium
    if solver.m > 1 or left.rank != right.rank or not np.allclose(left.slopes, -right.slopes, _ROUNDING, 0):
        return False
    if medium is None:
        return _is_even(solver.potential, _ROUNDING * solver.unit)
    return all(_is_even(function, 0.0) for function in (solver.potential, medium.p, medium.w))


def _mirrored(solver: Solver, domain: Domain, states: Array, values: Array, node: int) -> Array:
    """The states (K, 2) that the reflected eigenfunctions have at a node."""
    nodes, edges = domain.mesh.nodes, solver.potential.edges
    x = min(max(edges[0] + edges[-1] - nodes[node], nodes[0]), nodes[-1])
    before = int(nodes.searchsorted(x, side="right")) - 1
    found = states[:, before]
    if x > nodes[before]:
        mesh = build(solver.potential, np.array([nodes[before], x]), solver.tol, solver.medium)
        found = mesh.advance(values, found[:, None], np.array([len(mesh.info)]))[:, 0, 0]
    return found * (1, -1)


def with_parity(solver: Solver, domain: Domain, states: Array, values: Array, first: int) -> Array:
    """A cluster's states (K, nodes, 2), from the index `first` on, combined so that each has its parity."""
    count, kappa = len(values), domain.scales(values[0])
    scales = np.stack((kappa**0.5, kappa**-0.5), axis=1)
    # The reflection is read off at the nodes that tell the states apart best.
    nodes = np.unique(qr((states * scales).reshape(count, -1), mode="r", pivoting=True)[1][:count] // 2)
    own = (states[:, nodes] * scales[nodes]).reshape(count, -1)
    mirrored = np.stack([_mirrored(solver, domain, states, values, node) for node in nodes], axis=1) * scales[nodes]
    reflection = mirrored.reshape(count, -1) @ np.linalg.pinv(own)
    basis, odd = np.linalg.eigh(reflection + reflection.T)[1], (first + np.arange(count)) % 2 == 1
    mix = np.empty((count, count))
    for rows, space in zip((odd, ~odd), np.split(basis, [odd.sum()], axis=1), strict=True):
        mix[rows] = (space @ np.linalg.eigh(space.T * (values - values[0]) @ space)[1]).T
    return np.tensordot(mix, states, 1)
