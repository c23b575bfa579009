"""Steps as power series in λ, for places where Liouville's transformation loses digits.

Where p or w changes by its own size within a length h, the transformed step has terms of size p/h that cancel. That
happens without bound towards a zero of w or a pole of p. But such a step is short for every wave that is asked for, so
the Neumann series of y = y₀ + ∫f/p, f = f₀ + ∫(Q − λ w) y converges at once, and none of its terms cancel.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.polynomial.legendre import legint

from .._core.arrays import EPS, Array
from .._core.medium import Medium
from .._core.piecewise import gauss_rule, gauss_transform, legendre_table, map_nodes
from .mesh import FLARE, GAIN, IMPEDANCE, REFERENCE, SPREAD, TERMS, WIDTH, Mesh

#: Gauss points on a step. Its coefficients are resolved by 13, which leaves room for their products.
_POINTS = 20
#: The share of `tol` that the rounding of one step may take.
_SHARE = 0.02
#: Coupled channels are orthonormalised in the ratio √(p w) of flux to y, which costs digits if it is this far off.
_MISMATCH = 1e3
#: The phase counter is told that a step's Q/w is this many times any λ, so that its scale does not depend on λ.
_ABOVE = 100.0


@cache
def _integration() -> Array:
    """The matrix that takes values at the Gauss nodes to their integrals from −1 to each node, and last to 1."""
    table = legendre_table(np.append(gauss_rule(_POINTS)[0], 1), _POINTS + 1)
    return np.ascontiguousarray((table @ legint(gauss_transform(_POINTS), lbnd=-1)).T)


def imprecise(mesh: Mesh, unit: float, tol: float) -> Array:
    """Which steps would be rounded by more than their share of `tol`."""
    time, impedance = mesh.info[:, WIDTH], mesh.info[:, IMPEDANCE]
    mass = float(time @ impedance)
    shears = abs(mesh.info[:, FLARE : FLARE + 2] * mesh.info[:, IMPEDANCE : IMPEDANCE + 2])
    found = np.maximum(shears[:, 0], shears[:, 1]) > _SHARE * tol / EPS * unit * mass
    if mesh.m > 1:
        natural = impedance * math.sqrt(unit)
        found |= (natural * (time @ (1 / impedance)) < 1 / _MISMATCH) | (natural > _MISMATCH * unit * mass)
    return found


def _neumann_series(flexibility: Array, Q: Array, w: Array, size: Array) -> Array:
    """The coefficients (steps, degree + 1, 2m, 2m) of the step matrices of −(p Y')' + (Q + z w) Y = 0 in powers of z.

    The arguments are 1/p, Q and w at the nodes (the last axis), times half the step's width. `size` is at least
    ∫1/p · ∫(‖Q‖ + w), so that the term of order k is below size^k / k!².
    """
    steps, m, integrate = len(w), Q.shape[1], _integration()
    bounds = size[:, None] ** np.arange(1, 16) / np.cumprod(np.arange(1.0, 16)) ** 2
    orders = 1 + (bounds > EPS / 8).sum(axis=1)
    out = np.zeros((steps, orders.max() + 1, 2 * m, 2 * m), Q.dtype)
    Y = np.zeros((steps, 1, m, 2 * m, _POINTS + 1), Q.dtype)
    for i in range(m):
        Y[:, 0, i, i], Y[:, 0, i, m + i], out[:, 0, m + i, m + i] = 1, flexibility @ integrate, 1
    out[:, :1, :m] = Y[..., -1]
    rows = np.arange(steps)
    for order in range(1, orders.max() + 1):
        open_ = orders[rows] >= order
        rows, Y = rows[open_], Y[open_, ..., :-1]
        source = np.zeros((len(rows), order + 1, m, 2 * m, _POINTS), Q.dtype)
        source[:, :-1] = np.einsum("sijg,sdjkg->sdikg", Q[rows], Y)
        source[:, 1:] += w[rows, None, None, None] * Y
        flux = np.tensordot(source, integrate, 1)
        Y = np.tensordot(flux[..., :-1] * flexibility[rows, None, None, None], integrate, 1)
        out[rows, : order + 1] += np.concatenate((Y[..., -1], flux[..., -1]), axis=2)
    return out


def mended(mesh: Mesh, medium: Medium | None, reach: float, unit: float, tol: float) -> Mesh:
    """The mesh with series for its imprecise steps, if they are short enough. It is good for |λ| ≤ `reach` only."""
    if medium is None or not len(rows := np.flatnonzero(imprecise(mesh, unit, tol))):
        return mesh
    m, reach, (t, weights) = mesh.m, reach + unit, gauss_rule(_POINTS)
    x, half = map_nodes(mesh.nodes, t)[rows], 0.5 * np.diff(mesh.nodes)[rows, None]
    flexibility, w = half / medium.p(x)[..., 0, 0], half * reach * medium.w(x)[..., 0, 0]
    Q = np.moveaxis(mesh.potential(x), 1, -1) * half[:, None, None]
    resistance, load = flexibility @ weights, (np.linalg.norm(Q, axis=(1, 2)) + w) @ weights
    short = m * m * resistance * load <= 1
    if not short.any():
        return mesh
    rows, resistance, load = rows[short], resistance[short], load[short]
    series = _neumann_series(flexibility[short], Q[short], w[short], resistance * load)
    terms = series.shape[1]
    info, matrices = mesh.info.copy(), mesh.matrices.copy()
    matrices[rows, :terms] = (series * np.cumprod([1.0, *range(1, terms)])[:, None, None])[:, ::-1]

    # With any ratio κ of flux to y, the step turns each Prüfer angle by at most κ ∫1/p + ∫‖Q − λ w‖ / κ. To the phase
    # counter it is described as a barrier that has this doubt, and whose κ is as near the usual one as keeps it small.
    time, root = mesh.info[:, WIDTH], math.sqrt(_ABOVE * reach)
    usual = (reach * unit) ** 0.25 * (time @ mesh.info[:, IMPEDANCE]) / time.sum()
    kappa = np.minimum(np.maximum(usual, m * load), 1 / (m * resistance))
    info[rows, WIDTH], info[rows, REFERENCE] = (kappa * resistance + load / kappa) / root, root * root
    info[rows, SPREAD], info[rows, TERMS], info[rows, GAIN] = 0, terms, -1 / reach
    info[rows, IMPEDANCE : IMPEDANCE + 2], info[rows, FLARE : FLARE + 2] = kappa[:, None] / root, 0
    return replace(mesh, info=info, matrices=matrices)
