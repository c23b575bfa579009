"""Matrix functions given by a Legendre series on each piece of an interval."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import roots_legendre

from .. import _kernels
from .arrays import Array, frozen

#: The polynomials of a continuous function meet to better than this, relative to its size there.
_JUMP = 1e-6


def legendre_table(t: Array, count: int) -> Array:
    """P_0(t) … P_(count−1)(t) for a 1-D t, shape (len(t), count)."""
    table = np.empty((len(t), count))
    _kernels.active.legendre_table(np.ascontiguousarray(t, dtype=float), table)
    return table


@lru_cache(maxsize=256)
def gauss_rule(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [−1, 1]."""
    nodes = roots_legendre(count)[0]
    # SciPy's weights lose digits as the count grows; the Christoffel sum does not.
    weights = 1 / (legendre_table(nodes, count) ** 2 @ (np.arange(count) + 0.5))
    return frozen(nodes), frozen(weights)


@lru_cache(maxsize=64)
def gauss_transform(count: int) -> Array:
    """The matrix that takes values at the Gauss nodes to Legendre coefficients."""
    return frozen(np.linalg.inv(legendre_table(gauss_rule(count)[0], count)))


def map_nodes(edges: Array, t: Array) -> Array:
    """The points t of [−1, 1] on each piece, shape (pieces, len(t))."""
    return edges[:-1, None] + (edges[1:] - edges[:-1])[:, None] * (0.5 + 0.5 * t)


def subdivide(edges: Array, parts: Array) -> Array:
    """Edges with piece i cut into ``parts[i]`` equal parts."""
    piece = np.repeat(np.arange(len(parts)), parts)
    within = np.arange(len(piece)) - (np.cumsum(parts) - parts)[piece]
    return np.append(edges[piece] + (edges[1:] - edges[:-1])[piece] * (within / parts[piece]), edges[-1])


def merged(first: Array, second: Array) -> Array:
    """The union of two sets of edges of one interval; quicker than `np.union1d` for the few that are usual."""
    if len(first) == 2 or len(second) == 2:
        return second if len(first) == 2 else first
    return np.array(sorted({*first.tolist(), *second.tolist()}))


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Σ_n coefficients[i, n] P_n(t) on piece i, where t runs over [−1, 1] from edges[i] to edges[i + 1].

    `edges` has shape (pieces + 1,) and ascends; `coefficients` has shape (pieces, degree + 1, m, m) and is C-ordered.
    At an interior edge the piece to its right holds.
    """

    edges: Array
    coefficients: Array

    @classmethod
    def constant(cls, matrix: Array, interval: tuple[float, float]) -> "Piecewise":
        return cls(np.array(interval), np.array(matrix, order="C")[None, None])

    @classmethod
    def from_gauss_values(cls, edges: Array, values: Array) -> "Piecewise":
        """Interpolate values of shape (pieces, count, m, m), given at each piece's Gauss nodes."""
        pieces, count = values.shape[:2]
        return cls(edges, (gauss_transform(count) @ values.reshape(pieces, count, -1)).reshape(values.shape))

    @property
    def m(self) -> int:
        return int(self.coefficients.shape[-1])

    def __call__(self, x: Array) -> Array:
        """Values at points inside the interval, shape ``x.shape + (m, m)``."""
        flat = np.ascontiguousarray(x, dtype=float).reshape(-1)
        values = np.empty((len(flat), self.m * self.m), self.coefficients.dtype)
        series = self.coefficients.reshape(*self.coefficients.shape[:2], -1)
        edges = np.ascontiguousarray(self.edges, dtype=float)
        _kernels.active.legendre_values(edges, series.view(float), flat, values.view(float))
        return values.reshape(*np.shape(x), self.m, self.m)

    def integral(self) -> Array:
        """The integral over the whole interval."""
        return (self.coefficients[:, 0].T @ (self.edges[1:] - self.edges[:-1])).T

    def mean_squares(self) -> Array:
        """The mean of the squared Frobenius norm on each piece."""
        return (np.abs(self.coefficients) ** 2).sum(axis=(2, 3)) @ (1 / (2 * np.arange(self.coefficients.shape[1]) + 1))

    def jumps(self) -> list[float]:
        """The edges at which it jumps by more than the polynomials of a continuous function miss each other."""
        series = self.coefficients
        before, after = series[:-1].sum(axis=1), self.reflected().coefficients[::-1][1:].sum(axis=1)
        sizes = np.abs(series).max(axis=(1, 2, 3))
        least = _JUMP * np.maximum(np.maximum(sizes[1:], sizes[:-1]), np.median(sizes))
        return list(self.edges[1:-1][np.abs(before - after).max(axis=(1, 2), initial=0) > least].tolist())

    def reflected(self) -> "Piecewise":
        """The function x ↦ f(−x)."""
        signs = (-1.0) ** np.arange(self.coefficients.shape[1])
        return Piecewise(-self.edges[::-1], np.ascontiguousarray(self.coefficients[::-1] * signs[:, None, None]))


def combined(formula: Callable[..., Array], functions: Sequence[Piecewise], terms: int = 0) -> Piecewise:
    """A formula in the values of functions on one interval, interpolated with this many terms, or with theirs."""
    edges = np.unique(np.concatenate([function.edges for function in functions]))
    edges = np.delete(edges, np.flatnonzero(np.diff(edges[:-1]) < 1e-14 * np.abs(edges[1:-1])) + 1)
    x = map_nodes(edges, gauss_rule(max(terms, *(function.coefficients.shape[1] for function in functions)))[0])
    return Piecewise.from_gauss_values(edges, formula(*(function(x) for function in functions)))
