"""The unknown function as numbers: an orthonormal Legendre series on each piece of an interval, for each entry."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from .._core.arrays import Array, frozen
from .._core.cached import cached_property
from .._core.piecewise import Piecewise, gauss_rule, legendre_table

#: A kink this close to an edge is at that edge.
_APART = 1e-9


@lru_cache(maxsize=256)
def _norms(size: int, width: float) -> Array:
    return frozen(np.sqrt(np.arange(1, 2 * size, 2) / width))


@dataclass(frozen=True)
class Basis:
    """The first ``sizes[i]`` orthonormal Legendre polynomials on piece i, piece after piece."""

    edges: tuple[float, ...]
    sizes: tuple[int, ...]

    @cached_property
    def size(self) -> int:
        return sum(self.sizes)

    @property
    def columns(self) -> int:
        """Of a Jacobian, for each entry: one for each polynomial, then one for a unit spike at each interior edge."""
        return self.size + len(self.sizes) - 1

    @cached_property
    def slices(self) -> list[slice]:
        """Where each piece's polynomials stand."""
        return [slice(sum(self.sizes[:i]), sum(self.sizes[: i + 1])) for i in range(len(self.sizes))]

    @cached_property
    def widths(self) -> list[float]:
        return [hi - lo for lo, hi in zip(self.edges[:-1], self.edges[1:], strict=True)]

    @cached_property
    def averaging(self) -> Array:
        """The row that takes coefficients to the mean over the whole interval."""
        row = np.zeros(self.size)
        for own, width in zip(self.slices, self.widths, strict=True):
            row[own.start] = math.sqrt(width) / sum(self.widths)
        return frozen(row)

    def wider(self, sizes: Iterable[int]) -> "Basis":
        """With at least these sizes."""
        sizes = tuple(map(max, self.sizes, sizes))
        return self if sizes == self.sizes else Basis(self.edges, sizes)

    def shared(self, size: float) -> "Basis":
        """On the same pieces, with about as much detail as this many polynomials give on a length of π."""
        return Basis(self.edges, tuple(math.ceil(size * math.sqrt(width / math.pi)) for width in self.widths))

    def stretched(self, old: Sequence[float], new: Sequence[float]) -> "Basis":
        """With its edges moved linearly, so that the `old` points come to lie at the `new`."""
        return Basis(tuple(np.interp(self.edges, old, new).tolist()), self.sizes)

    def norms(self, piece: int) -> Array:
        """The factors that make P_0, P_1, … orthonormal on a piece."""
        return _norms(self.sizes[piece], self.widths[piece])

    def on_piece(self, piece: int, x: Array) -> Array:
        """The values (len(x), sizes[piece]) of one piece's polynomials, continued beyond it if need be."""
        t = (x - self.edges[piece]) * (2 / self.widths[piece]) - 1
        table = legendre_table(t, self.sizes[piece])
        table *= self.norms(piece)
        return table

    def values(self, x: Array) -> Array:
        """Shape (len(x), size). At an interior edge the piece to its right holds."""
        if len(self.sizes) == 1:
            return self.on_piece(0, x)
        table, pieces = np.zeros((len(x), self.size)), np.searchsorted(self.edges[1:-1], x, side="right")
        for piece in {*pieces.tolist()}:
            table[pieces == piece, self.slices[piece]] = self.on_piece(piece, x[pieces == piece])
        return table


@dataclass(frozen=True, eq=False)
class Grid:
    """Gauss points on each piece, ascending, with all the edges among them at weight zero."""

    nodes: Array
    weights: Array
    table: Array  #: (nodes, basis.columns): ``f(nodes) @ table`` is ∫ f · each polynomial, then f at the interior edges


@lru_cache(maxsize=32)
def grid(basis: Basis, rho: int, cuts: tuple[float, ...] = ()) -> Grid:
    """A rule that integrates a polynomial of the basis times two waves of wavenumber up to `rho`, to rounding.

    The waves may have kinks at the ascending `cuts`.
    """
    nodes, weights, rows = [np.array(basis.edges[:1])], [np.zeros(1)], [np.zeros((1, basis.columns))]
    for piece, (own, terms) in enumerate(zip(basis.slices, basis.sizes, strict=True)):
        a, b = basis.edges[piece : piece + 2]
        for lo, hi in pairwise((a, *(x for x in cuts if a + _APART < x < b - _APART), b)):
            # The Legendre series of the waves' product ends a few times phase^(1/3) beyond its phase.
            phase = rho * (hi - lo)
            t, w = gauss_rule(max(math.ceil((phase + 8 * phase ** (1 / 3) + terms) / 2), terms) + 4)
            nodes.append(np.append(lo + (hi - lo) * (t + 1) / 2, hi))
            weights.append(np.append(w * (hi - lo) / 2, 0))
            rows.append(np.zeros((len(t) + 1, basis.columns)))
            rows[-1][:, own] = basis.on_piece(piece, nodes[-1]) * weights[-1][:, None]
        rows[-1][-1, basis.size + piece : basis.size + piece + 1] = 1
    return Grid(*(frozen(np.concatenate(part)) for part in (nodes, weights, rows)))


@dataclass(frozen=True, eq=False)
class Series:
    """A function with several real entries. The norm of `coefficients`, shape (basis.size, entries), is its L2 norm."""

    basis: Basis
    coefficients: Array

    @classmethod
    def of(cls, function: Callable[[Array], Array], basis: Basis, detail: int = 0) -> "Series":
        """The projection of a function from points (n,) to values (n, entries), of wavenumber up to 2 · `detail`."""
        rule = grid(basis, detail)
        inner = rule.weights > 0
        return cls(basis, rule.table[inner, : basis.size].T @ function(rule.nodes[inner]))

    @property
    def entries(self) -> int:
        return int(self.coefficients.shape[1])

    def __call__(self, x: Array) -> Array:
        """Shape (len(x), entries)."""
        return self.basis.values(x) @ self.coefficients

    def continued(self, x: Array, near: Array) -> Array:
        """The values at x of the polynomials of the pieces that hold the points `near`."""
        values, pieces = np.empty((len(x), self.entries)), np.searchsorted(self.basis.edges[1:-1], near, side="right")
        for piece, own in enumerate(self.basis.slices):
            values[pieces == piece] = self.basis.on_piece(piece, x[pieces == piece]) @ self.coefficients[own]
        return values

    def padded(self, basis: Basis) -> Array:
        """The coefficients in another basis on the same pieces: cut off, or extended by zeros."""
        if basis.sizes == self.basis.sizes:
            return self.coefficients
        coefficients = np.zeros((basis.size, self.entries))
        for new, old in zip(basis.slices, self.basis.slices, strict=True):
            count = min(new.stop - new.start, old.stop - old.start)
            coefficients[new][:count] = self.coefficients[old][:count]
        return coefficients

    def on(self, basis: Basis) -> "Series":
        return self if basis == self.basis else Series(basis, self.padded(basis))

    def shortened(self, error: float) -> "Series":
        """Without the last polynomials of each piece, as far as their norm is below `error`."""
        squares = (self.coefficients**2).sum(axis=1)
        sizes = (max(int((squares[own][::-1].cumsum() > error**2).sum()), 1) for own in self.basis.slices)
        return self.on(Basis(self.basis.edges, tuple(sizes)))

    @cached_property
    def mean(self) -> Array:
        """Of each entry over the whole interval."""
        return self.basis.averaging @ self.coefficients

    @cached_property
    def variation(self) -> float:
        """The L2 distance of the function from its mean."""
        mean, flat = self.mean, self.coefficients.reshape(-1)
        return math.sqrt(max(flat @ flat - sum(self.basis.widths) * (mean @ mean), 0))

    def distance(self, other: "Series") -> float:
        """In L2, from a function on the same interval."""
        edges = tuple(sorted({*self.basis.edges, *other.basis.edges}))
        rule = grid(Basis(edges, (max(*self.basis.sizes, *other.basis.sizes),) * (len(edges) - 1)), 0)
        return math.sqrt(rule.weights @ ((self(rule.nodes) - other(rule.nodes)) ** 2).sum(axis=1))

    def piecewise(self, matrices: Array) -> Piecewise:
        """The function Σ_e entry_e(x) · matrices[e], for matrices of shape (entries, m, m)."""
        basis, flat = self.basis, self.coefficients @ matrices.reshape(len(matrices), -1)
        series = np.zeros((len(basis.sizes), max(basis.sizes), flat.shape[1]), flat.dtype)
        for piece, own in enumerate(basis.slices):
            series[piece, : basis.sizes[piece]] = flat[own] * basis.norms(piece)[:, None]
        return Piecewise(np.array(basis.edges), series.reshape(*series.shape[:2], *matrices.shape[1:]))
