"""An end condition as an unknown, in real coordinates: first the rotations of T, then H."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._core.arrays import Array, dagger, frozen
from .._core.boundary import Boundary, in_frame
from .._core.cached import cached_property


@lru_cache(maxsize=64)
def hermitian_basis(m: int, is_complex: bool) -> Array:
    """An orthonormal basis of the Hermitian matrices, shape (entries, m, m), ordered as in src_cython/jacobian.pxi."""
    rows, columns = np.triu_indices(m, 1)
    parts = [np.eye(m)[:, :, None] * np.eye(m)]
    for entry in (1, 1j)[: 1 + is_complex]:
        part = np.zeros((len(rows), m, m), type(entry * 1.0))
        part[np.arange(len(rows)), rows, columns] = entry * math.sqrt(0.5)
        parts.append(part + dagger(part))
    return frozen(np.concatenate(parts).astype(complex if is_complex else float))


def to_matrices(coordinates: Array, m: int, is_complex: bool) -> Array:
    """Hermitian matrices from their coordinates along the last axis."""
    basis = hermitian_basis(m, is_complex)
    return (coordinates @ basis.reshape(len(basis), m * m)).reshape(*coordinates.shape[:-1], m, m)


def to_coordinates(matrices: Array, is_complex: bool) -> Array:
    m = matrices.shape[-1]
    basis = hermitian_basis(m, is_complex)
    return (matrices.reshape(*matrices.shape[:-2], m * m) @ basis.reshape(len(basis), m * m).T.conj()).real


@dataclass(frozen=True, eq=False)
class End:
    """The condition at either end. It is complex, and so are its changes, if `frame` has a complex type."""

    frame: Array  #: unitary; its first len(h) columns span the range of T
    h: Array  #: H in those columns
    free_T: bool = False
    free_H: bool = False

    @classmethod
    def of(cls, boundary: Boundary, is_complex: bool, free_T: bool = False, free_H: bool = False) -> "End":
        return _end(boundary, is_complex, free_T, free_H)

    @property
    def is_complex(self) -> bool:
        return bool(self.frame.dtype.kind == "c")

    def is_like(self, other: "End") -> bool:
        own, theirs = ((end.frame.tobytes(), end.h.tobytes(), end.free_T, end.free_H) for end in (self, other))
        return own == theirs

    @cached_property
    def boundary(self) -> Boundary:
        return in_frame(self.frame, self.h)

    @property
    def _directions(self) -> tuple[Array, Array]:
        return _directions(len(self.frame), len(self.h), self.is_complex, self.free_T, self.free_H)

    @cached_property
    def count(self) -> int:
        """Of the unknown constants."""
        return len(self._directions[0])

    @property
    def prior(self) -> Array:
        """Of the constants, as `Unknowns.prior` has it. They have none."""
        return np.zeros((2, self.count))

    @cached_property
    def states(self) -> Array:
        """Shape (2m, m): the columns (y; y') span the states that meet the condition."""
        m, rank = len(self.frame), len(self.h)
        states = np.zeros((2 * m, m), self.frame.dtype)
        states[:m, :rank], states[m:, rank:] = self.frame[:, :rank], self.frame[:, rank:]
        states[m:, :rank] = self.frame[:, :rank] @ self.h
        return states

    @property
    def coordinates(self) -> Array:
        """Shape (m, 2m): from a state ``states @ c`` to its c."""
        inside = np.arange(len(self.frame))[:, None] < len(self.h)
        return np.hstack((dagger(self.frame) * inside, dagger(self.frame) * ~inside))

    @cached_property
    def tangents(self) -> Array:
        """The derivatives of `states` by each constant, shape (count, 2m, m)."""
        m, rank, (turns, slopes) = len(self.frame), len(self.h), self._directions
        turned = self.frame @ turns
        tangents = np.zeros((len(turns), 2 * m, m), self.frame.dtype)
        tangents[:, :m, :rank], tangents[:, m:, rank:] = turned[:, :, :rank], turned[:, :, rank:]
        tangents[:, m:, :rank] = turned[:, :, :rank] @ self.h + self.frame[:, :rank] @ slopes
        return tangents

    @cached_property
    def frames(self) -> Array:
        """The columns of `states` and then of each tangent, as rows: shape (1 + count, m, 2m)."""
        return np.concatenate((self.states.T[None], self.tangents.swapaxes(1, 2))).copy()

    def deviations(self, of_constants: Array) -> Array:
        """Those of the entries of H, from those of the constants, as if these were independent."""
        inside = self.frame[:, : len(self.h)]
        return np.sqrt(np.tensordot(of_constants**2, np.abs(inside @ self._directions[1] @ dagger(inside)) ** 2, 1))

    def moved(self, step: Array) -> "End":
        if not len(step):
            return self
        turns, slopes = self._directions
        frame, identity = self.frame, np.eye(len(self.frame))
        if self.free_T and len(self.h) < len(frame):
            skew = (step / 2 @ turns.reshape(len(step), -1)).reshape(frame.shape)
            frame = frame @ np.linalg.solve(identity - skew, identity + skew)  # a Cayley transform: exactly unitary
        h = self.h + (step @ slopes.reshape(len(step), -1)).reshape(self.h.shape)
        return End(frame, h, self.free_T, self.free_H)


@lru_cache(maxsize=16)
def _end(boundary: Boundary, is_complex: bool, free_T: bool, free_H: bool) -> End:
    """The common ends are few objects, so theirs are kept."""
    dtype = complex if is_complex else float
    return End(boundary.basis.astype(dtype), np.diag(boundary.slopes).astype(dtype), free_T, free_H)


@lru_cache(maxsize=64)
def _directions(m: int, rank: int, is_complex: bool, free_T: bool, free_H: bool) -> tuple[Array, Array]:
    """For each constant, the skew matrix by which the frame turns, and the change in h."""
    count = (m - rank) * rank * free_T
    blocks = np.eye(count).reshape(count, m - rank, rank)
    blocks = np.concatenate((blocks, 1j * blocks)) if is_complex else blocks
    changes = hermitian_basis(rank, is_complex)[: None if free_H else 0]
    turns = np.zeros((len(blocks) + len(changes), m, m), changes.dtype)
    turns[: len(blocks), rank:, :rank] = blocks
    slopes = np.concatenate((np.zeros((len(blocks), rank, rank)), changes))
    return frozen(turns - dagger(turns)), frozen(slopes)
