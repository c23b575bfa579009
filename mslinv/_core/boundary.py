"""A self-adjoint boundary condition T (Y' − H Y) − T⊥ Y = 0 at one end."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import lapack

from . import validate
from .arrays import Array, dagger, frozen, hermitian_part, real_if_exact
from .errors import InputError

#: The words that may stand for T, and the multiple of the identity that each means. A Robin end also needs its H.
END_WORDS = {"dirichlet": 0.0, "neumann": 1.0, "robin": 1.0}


@dataclass(frozen=True, eq=False)
class Boundary:
    """The condition as matrices, and split into m scalar conditions.

    The columns of `basis` (unitary, determinant 1) are channels. The first ``rank`` span the range of T and obey
    y' = slope · y; the others obey y = 0.
    """

    T: Array
    H: Array
    basis: Array
    slopes: Array

    @property
    def rank(self) -> int:
        return len(self.slopes)

    def frame(self) -> Array:
        """(Y; Y') = (T; H + T⊥), shape (2m, m): the solutions that satisfy the condition."""
        return np.concatenate((self.T, self.H + (np.eye(len(self.T)) - self.T)))

    def form(self) -> Array:
        """The (m, 2m) matrix that takes (Y; Y') to T (Y' − H Y) − T⊥ Y."""
        return np.concatenate((self.T - np.eye(len(self.T)) - self.H, self.T), axis=1)

    def channel_frame(self) -> Array:
        """As `frame`, with a column for each channel. Y and Y' then keep their digits whatever their units."""
        frame, m, rank = np.zeros((2 * len(self.T), len(self.T)), self.basis.dtype), len(self.T), self.rank
        frame[:m, :rank], frame[m:] = self.basis[:, :rank], self.basis
        frame[m:, :rank] *= self.slopes
        return frame

    def channel_form(self) -> Array:
        """As `form`, with a row for each channel."""
        rows, m = dagger(self.channel_frame()), len(self.T)
        return np.concatenate((-rows[:, m:], rows[:, :m]), axis=1)

    def vectors(self, states: Array) -> Array:
        """v = T y + T⊥ y' from states (y; y') along the last axis."""
        m = len(self.T)
        return states[..., :m] @ self.T.T + states[..., m:] @ (np.eye(m) - self.T).T

    def with_H(self, H: Array) -> "Boundary":
        """The condition with the same T, and T H T for H."""
        if not self.rank:
            return self
        inside = self.basis[:, : self.rank]
        return replace(in_frame(self.basis, dagger(inside) @ H @ inside), T=self.T)


def _without_word(name: str, value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if value.strip().lower() not in END_WORDS:
        raise InputError(f"{name} must be a projector, or 'dirichlet', 'neumann' or 'robin', not {value!r:.60}")
    return END_WORDS[value.strip().lower()]


def small_eigh(matrix: Array) -> tuple[Array, Array]:
    """`np.linalg.eigh` of one small, finite matrix, without the checks that cost more than the work."""
    values, basis, failed = (lapack.zheevd if matrix.dtype.kind == "c" else lapack.dsyevd)(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError("Eigenvalues did not converge")
    return values, basis


def projector(name: str, value: Any, m: int) -> tuple[Array, Array, int]:
    """The nearest orthogonal projector, a unitary basis with its range first, and its rank."""
    value = _without_word(name, value)
    T = np.zeros((m, m)) if value is None else validate.square(name, value, m)
    is_hermitian = not np.count_nonzero(dagger(T) != T)
    values, basis = small_eigh(T if is_hermitian else hermitian_part(T))
    basis, rank = basis[:, ::-1], sum(value > 0.5 for value in values.tolist())
    clean = np.eye(m) if rank == m else hermitian_part(basis[:, :rank] @ dagger(basis[:, :rank]))
    defect = np.abs(clean - T).max()
    if defect > validate.TYPING_ERROR:
        raise InputError(
            f"{name} is not an orthogonal projector ({name}² = {name} = {name}†): "
            f"the nearest one differs from it by {defect:.3g}"
        )
    exact = defect < 1e-14 and is_hermitian and 0 < rank < m
    return (T if exact else clean.real if rank == 0 else clean), basis, rank


@cache
def _dirichlet(m: int) -> Boundary:
    zero = frozen(np.zeros((m, m)))
    return Boundary(zero, zero, frozen(np.eye(m)), frozen(np.zeros(0)))


def boundary(T: Any, H: Any, m: int, suffix: str = "", scale: float = 1.0) -> Boundary:
    """Validate and clean T and H (None means zero).

    `suffix` completes their names in messages. An H that is below the rounding of `scale` may lie outside T.
    """
    if T is None and H is None:
        return _dirichlet(m)
    t, h = "T" + suffix, "H" + suffix
    T, slope = _without_word(t, T), 0.0 if H is None else H
    if isinstance(T, int | float) and T == 1 and isinstance(slope, int | float) and abs(slope) <= validate.LARGEST:
        identity = frozen(np.eye(m))
        return Boundary(identity, frozen(np.diag([float(slope)] * m)), identity, frozen(np.full(m, float(slope))))
    T, basis, rank = projector(t, T, m)
    given = np.zeros((m, m)) if H is None else validate.hermitian(h, validate.square(h, H, m))
    H = hermitian_part(T @ given @ T)
    defect, size = np.abs(H - given).max(), np.abs(given).max()
    if defect > validate.TYPING_ERROR * size + 1e-14 * scale:
        if rank == 0:
            raise InputError(
                f"{h} is given, but this end is Dirichlet, where {h} has no meaning. For the Robin condition "
                f"Y' = {h} Y, pass {t}='robin' as well; for some channels only, a projector {t}"
            )
        raise InputError(
            f"{h} must satisfy {h} = {t} {h} {t}, but differs from it by {defect:.3g}: "
            f"{h} acts only on the range of {t}, which has rank {rank}"
        )
    if defect <= 1e-14 * size:
        H = given
    return _split(T, H, basis, dagger(basis[:, :rank]) @ H @ basis[:, :rank])


def _split(T: Array, H: Array, frame: Array, h: Array) -> Boundary:
    basis, slopes = frame.astype(np.result_type(frame, h), order="C"), h.diagonal().real.copy()
    if len(h) > 1:
        slopes, turn = small_eigh(h)
        basis[:, : len(h)] = basis[:, : len(h)] @ turn
    basis[:, 0] /= np.linalg.det(basis)
    return Boundary(frozen(T), frozen(H), frozen(basis), frozen(slopes))


def in_frame(frame: Array, h: Array) -> Boundary:
    """The condition, unchecked, whose T spans the first len(h) columns of a unitary frame, and whose H is h there."""
    if not len(h):
        return _dirichlet(len(frame))
    inside = frame[:, : len(h)]
    T = np.eye(len(h)) if len(h) == len(frame) else hermitian_part(inside @ dagger(inside))
    return _split(
        real_if_exact(T), real_if_exact(hermitian_part(inside @ h @ dagger(inside))), frame, hermitian_part(h)
    )
