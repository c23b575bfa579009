"""The model that is fitted: a Legendre series for Q on each piece of (0, π), with T, H and H_left."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from .. import _kernels
from .._core.arrays import Array, dagger
from .._core.boundary import in_frame
from .._core.piecewise import Piecewise, gauss_rule, legendre_table, map_nodes
from .._core.problem import Problem


@lru_cache(maxsize=64)
def hermitian_basis(m: int, is_complex: bool) -> Array:
    """An orthonormal basis of the Hermitian matrices, shape (entries, m, m), ordered as in src_cython/jacobian.pxi."""
    rows, columns = np.triu_indices(m, 1)
    parts = [np.eye(m)[:, :, None] * np.eye(m)]
    for entry in (1, 1j)[: 1 + is_complex]:
        part = np.zeros((len(rows), m, m), type(entry * 1.0))
        part[np.arange(len(rows)), rows, columns] = entry * math.sqrt(0.5)
        parts.append(part + dagger(part))
    return np.concatenate(parts).astype(complex if is_complex else float)


def to_matrices(coordinates: Array, m: int, is_complex: bool) -> Array:
    """Hermitian matrices from their coordinates along the last axis."""
    basis = hermitian_basis(m, is_complex)
    return (coordinates @ basis.reshape(len(basis), m * m)).reshape(*coordinates.shape[:-1], m, m)


def to_coordinates(matrices: Array, is_complex: bool) -> Array:
    m = matrices.shape[-1]
    basis = hermitian_basis(m, is_complex)
    return (matrices.reshape(*matrices.shape[:-2], m * m) @ basis.reshape(len(basis), m * m).T.conj()).real


@dataclass(frozen=True)
class Basis:
    """The first `size` orthonormal Legendre polynomials on the pieces between `edges`.

    They are ordered so that every leading part is a sensible model: a longer piece gains degrees faster.
    """

    edges: tuple[float, ...]
    size: int

    @property
    def members(self) -> tuple[Array, Array]:
        """The piece and the degree of each function."""
        return _members(self)[:2]

    @property
    def norms(self) -> Array:
        return _members(self)[2]

    def potential(self, matrices: Array) -> Piecewise:
        """The series with these coefficients, which may be fewer than `size`."""
        piece, degree = (part[: len(matrices)] for part in self.members)
        series = np.zeros((len(self.edges) - 1, degree.max() + 1, *matrices.shape[1:]), matrices.dtype)
        series[piece, degree] = matrices * self.norms[: len(matrices), None, None]
        return Piecewise(np.array(self.edges), series)


@lru_cache(maxsize=256)
def _members(basis: Basis) -> tuple[Array, Array, Array]:
    widths = np.diff(basis.edges)
    order = (np.arange(basis.size)[:, None] / np.sqrt(widths)).argsort(axis=None, kind="stable")[: basis.size]
    degree, piece = np.divmod(order, len(widths))
    return piece, degree, np.sqrt((2 * degree + 1) / widths[piece])


@dataclass(frozen=True, eq=False)
class Grid:
    """Gauss points on each piece, with the edges between them at weight zero."""

    nodes: Array
    weights: Array
    values: Array  #: of the basis, shape (nodes, size)
    weighted: Array  #: weights · values, padded for the kernel


@lru_cache(maxsize=32)
def grid(basis: Basis, rho: int) -> Grid:
    """A rule that integrates a basis function times two solutions of frequency up to `rho`, to rounding."""
    piece, degree = basis.members
    nodes, weights, values = [np.zeros(1)], [np.zeros(1)], [np.zeros((1, basis.size))]
    for i, (lo, hi) in enumerate(zip(basis.edges[:-1], basis.edges[1:], strict=True)):
        phase, own = rho * (hi - lo), piece == i
        terms = int(own.sum())
        t, w = gauss_rule(max(math.ceil((phase + 8 * phase ** (1 / 3) + terms) / 2) + 4, terms + 4))
        table = np.zeros((len(t) + 1, basis.size))
        table[:-1, own] = legendre_table(t, max(terms, 1))[:, degree[own]] * basis.norms[own]
        nodes.append(np.append(map_nodes(np.array([lo, hi]), t), hi))
        weights.append(np.append(w * (hi - lo) / 2, 0))
        values.append(table)
    weight, value = np.concatenate(weights), np.concatenate(values)
    weighted = np.zeros((len(weight), basis.size + -basis.size % _kernels.active.basis_tile))
    weighted[:, : basis.size] = value * weight[:, None]
    return Grid(np.concatenate(nodes), weight, value, weighted)


@dataclass(frozen=True, eq=False)
class Series:
    edges: tuple[float, ...]
    series: Array  #: (functions, entries)

    @property
    def size(self) -> float:
        """A measure of how much Q varies."""
        return float(np.abs(self.series[1:]).sum())

    def padded(self, size: int) -> Array:
        """The series, cut or extended by zeros to `size` functions."""
        series = np.zeros((size, self.series.shape[1]))
        series[: len(self.series)] = self.series[:size]
        return series


@dataclass(frozen=True, eq=False)
class Model(Series):
    """The unknowns of the fit. A step in them is (rotation of T, H, H_left, the series of Q), in real coordinates."""

    frame: Array  #: unitary; its first len(h) columns span the range of T
    h: Array  #: H in those columns
    H_left: Array | None  #: None at a Dirichlet end
    free_T: bool

    @property
    def m(self) -> int:
        return len(self.frame)

    @property
    def is_complex(self) -> bool:
        return bool(self.frame.dtype.kind == "c")

    @cached_property
    def rotations(self) -> Array:
        """A basis of the (m − p) × p blocks X by which the range of T may turn."""
        rank = len(self.h)
        count = (self.m - rank) * rank * self.free_T
        units = np.eye(count).reshape(count, self.m - rank, rank)
        return np.concatenate((units, 1j * units)) if self.is_complex else units

    @cached_property
    def offsets(self) -> tuple[int, int, int]:
        """Where the coordinates of H, of H_left and of the series start in a step."""
        first = len(self.rotations)
        second = first + len(hermitian_basis(len(self.h), self.is_complex))
        return first, second, second + self.series.shape[1] * (self.H_left is not None)

    @property
    def boundary(self) -> int:
        return self.offsets[2]

    def potential(self) -> Piecewise:
        return Basis(self.edges, len(self.series)).potential(to_matrices(self.series, self.m, self.is_complex))

    def moved(self, step: Array, size: int) -> "Model":
        """The model after a step, with `size` functions."""
        first, second, third = self.offsets
        m, rank, frame = self.m, len(self.h), self.frame
        if first:
            skew = np.zeros_like(frame)
            skew[rank:, :rank] = np.tensordot(step[:first], self.rotations, axes=1) / 2
            skew -= dagger(skew)
            frame = frame @ np.linalg.solve(np.eye(m) - skew, np.eye(m) + skew)  # a Cayley transform: exactly unitary
        H_left = None if self.H_left is None else self.H_left + to_matrices(step[second:third], m, self.is_complex)
        series = self.padded(size) + step[third:].reshape(-1, self.series.shape[1])[:size]
        h = self.h + to_matrices(step[first:second], rank, self.is_complex)
        return replace(self, series=series, frame=frame, h=h, H_left=H_left)

    def problem(self) -> Problem:
        left = in_frame(np.eye(self.m), np.zeros((0, 0)) if self.H_left is None else self.H_left)
        return Problem._unchecked(self.potential(), left, in_frame(self.frame, self.h), self.edges[1:-1])
