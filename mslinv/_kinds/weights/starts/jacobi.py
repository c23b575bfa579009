"""Q on a grid, from the block Jacobi matrix that has a given spectral measure on (0, π).

The operator X = cos(h √(−d²/dx² + Q − c)) couples only points within h of each other, and to second order in h it is
a difference operator on a grid of step h:

    (X y)_j = B_(j−1) y_(j−1) + A_j y_j + B_j y_(j+1),      B ≈ 1/2 − h² (Q − c)/8,      A ≈ −h² (Q − c)/4.

In the basis of eigenfunctions X is diagonal, and the vectors v give the eigenfunctions at the first point. So Lanczos'
process finds A and B, from left to right. That is the main equation on the grid, solved by orthogonal transformations:
no solution grows, however strong Q is.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ...._core.arrays import EPS, Array, dagger, hermitian_part
from ...._core.progress import checkpoint


@dataclass(frozen=True)
class Grid:
    """Points one step apart. The last is half a step from π, where a mirror can then stand for either condition."""

    points: int
    robin: bool  #: the first point is half a step from 0 at a Robin left end, and a whole step at a Dirichlet one

    @property
    def step(self) -> float:
        return math.pi / (self.points + 0.5 * (not self.robin))

    @property
    def inner(self) -> Array:
        """The points that have two neighbours."""
        return (np.arange(2, self.points) - 0.5 * self.robin) * self.step


def _polar(block: Array) -> tuple[Array, Array]:
    """Orthonormal rows Y and a positive matrix B with block = B Y."""
    squares, basis = np.linalg.eigh(block @ dagger(block))
    norms, inverse = np.sqrt(np.abs(squares) + EPS**2), dagger(basis)
    return basis / norms @ inverse @ block, basis * norms @ inverse


def _tridiagonal(diagonal: Array, first: Array, points: int) -> tuple[Array, Array]:
    """For one channel the same comes from Householder's reduction of the matrix with that border (Boley and Golub)."""
    bordered = np.diag(np.concatenate(([0], diagonal, np.zeros(max(points - len(first), 0)))))
    bordered[1 : len(first) + 1, 0] = np.abs(first)
    A, B = lapack.dsytrd(bordered, lower=True)[1:3]
    return A[1 : points + 1, None, None], np.abs(B[:points, None, None])


def _lanczos(diagonal: Array, first: Array, points: int) -> tuple[Array, Array]:
    """A and B for a diagonal matrix. B[0] is the factor that normalises the first block."""
    m = len(first)
    if m == 1:
        return _tridiagonal(diagonal, first[0], points)
    rows = np.empty((points * m, len(diagonal)), first.dtype)
    A, B = np.empty((2, points, m, m), first.dtype)
    block = first
    for j in range(points):
        checkpoint()
        known = rows[: (j + 1) * m]
        known[-m:], B[j] = _polar(block)
        block = known[-m:] * diagonal
        parts = (block.conj() @ known.T).conj()
        A[j] = parts[:, -m:]
        block -= parts @ known  # against all earlier blocks, or rounding would bring them back
    return A, B


def _sharpened(V: Array) -> Array:
    """Without the blur of the grid, which adds 5 h² V''/48."""
    sharp = V.copy()
    sharp[1:-1] -= 5 / 48 * (V[2:] - 2 * V[1:-1] + V[:-2])
    return sharp


class Jacobi:
    """The Jacobi matrix of eigenvalues up to about c + (π/h)², at least m for each point, and their vectors.

    Attributes
    ----------
    Q : (points − 2, m, m)
        The potential at `grid.inner`.
    size : float
        The largest norm of Q − c.
    mirrors : (2, m, m)
        At each end, the matrix that takes y at the outermost point to y one step beyond it. It is −1 on the range of
        T⊥; on that of T it is 1 + h H at the right end, and 1 − h H_left at a Robin left one.
    """

    def __init__(self, lam: Array, vectors: Array, c: float, grid: Grid) -> None:
        h, identity = grid.step, np.eye(vectors.shape[1])
        self.grid, phase = grid, h * np.sqrt(lam - c + 0j)
        first = (np.cos(phase / 2) if grid.robin else np.sinc(phase / math.pi)).real
        A, B = _lanczos(np.cos(phase).real, vectors.T * first, grid.points)
        # A slowly varying y has X y = cos(h √(Q − c)) y.
        slow = A[1:-1] + B[1:-1] + B[2:]
        values, basis = np.linalg.eigh(slow)
        values = (np.arccos(values + 0j) ** 2).real / h**2
        V, turn = self._undrifted(_sharpened(basis * values[:, None] @ dagger(basis)))
        self.Q = turn @ V @ dagger(turn) + c * identity
        self.size = float(np.abs(values).max())
        self.mirrors = 2 * np.array((A[0] + B[1] - slow[0], A[-1] + B[-1] - slow[-1])) + identity

    def _undrifted(self, V: Array) -> tuple[Array, Array]:
        """V = Q − c moved back to the grid's points, and the unitary matrices that turn its channels back.

        X holds a wave number k as h² k² (1 − h² V/6)/2, but the difference operator as h² k² (1 − h² V/4)/2. So the
        points have drifted by the matrix ξ = h² ∫V / 24. If the values of V do not commute, that drift and the choice
        of Hermitian B also turn the channels, by exp(θ) with θ' = [ξ, V]/2.
        """
        h = self.grid.step
        drift = (np.cumsum(V, axis=0) + V[0] * (1.5 - 0.5 * self.grid.robin) - V / 2) * (h**2 / 24)  # ξ/h
        V[1:-1] -= hermitian_part(drift[1:-1] @ (V[2:] - V[:-2])) / 2
        if V.shape[1] == 1:
            return V, np.ones_like(V)
        product = drift @ V
        angles, basis = np.linalg.eigh(np.cumsum(product - dagger(product), axis=0) * (0.5j * h**2))
        turn = basis * np.exp(-1j * angles)[:, None] @ dagger(basis)
        return V, turn if np.iscomplexobj(V) else turn.real
