"""The terms linearised about one model, and the triangular factor of their least squares."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Generic

import numpy as np
from scipy.linalg import blas, lapack

from .. import _kernels
from .._core.arrays import Array
from .._core.errors import ConvergenceError
from .._core.progress import checkpoint
from .series import Basis
from .terms import M, Rows, Term

#: A larger Jacobian is not kept, but computed again, block by block, whenever it is needed.
_KEPT_BYTES = 2**29
#: Rows are folded into a factor in blocks of at most this many operations, so that Ctrl-C is heard.
_BLOCK_WORK = 5e9
#: The normal equations lose the square of the condition number, so they are used only below this.
_WORST_CONDITION = 1e6


class Linearisation(Generic[M]):
    """The rows of all terms at `model`, in `basis`. Raises `ConvergenceError` if the model is too wild for that.

    `expected` is the misfit that the last step predicted. `tick` is called once for each linearisation.
    """

    def __init__(
        self, terms: Sequence[Term[M]], model: M, basis: Basis, expected: Array, tick: Callable[[], None] = checkpoint
    ) -> None:
        tick()
        self.terms, self.model, self.basis, self.expected, self._tick = terms, model, basis, expected, tick
        self.coefficients = model.function.padded(basis)
        size = 8 * len(expected) * (model.constants + basis.columns * model.function.entries)
        self.is_kept, self.may_be_copied = size < _KEPT_BYTES, 2 * size < _KEPT_BYTES
        self.misfit, self.freedom = np.empty(len(expected)), np.ones(len(expected))
        #: The squared length of each row, but at least 1. A long row also magnifies the linear model's error.
        self.sensitivity = np.empty(len(expected))
        self._kept: list[tuple[slice, Rows]] = []
        for part, rows in self._computed():
            by_series = rows.jacobian[:, model.constants : model.constants + self.coefficients.size]
            self.sensitivity[part] = np.maximum(np.einsum("ij,ij->i", by_series, by_series), 1)
            if not self.sensitivity[part].max() + np.abs(rows.misfit).max() < 1e100:
                raise ConvergenceError("the model's solutions overflow")
            self.misfit[part] = rows.misfit
            if rows.freedom is not None:
                self.freedom[part] = rows.freedom
            if self.is_kept:
                self._kept.append((part, rows))

    def about(self, model: M, basis: Basis, expected: Array) -> "Linearisation[M]":
        """The same terms at another model."""
        return Linearisation(self.terms, model, basis, expected, self._tick)

    def _computed(self) -> Iterator[tuple[slice, Rows]]:
        first = 0
        for term in self.terms:
            for rows in term.linearise(self.model, self.basis, self.expected[first : first + len(term.noise.known)]):
                checkpoint()
                yield slice(first, first + len(rows.misfit)), rows
                first += len(rows.misfit)

    def blocks(self) -> Iterator[tuple[slice, Array, Array]]:
        """Some rows at a time, with their Jacobians by the constants and by (columns, entries) of the function."""
        constants = self.model.constants
        for part, rows in self._kept if self.is_kept else self._computed():
            by_function = rows.jacobian[:, constants:].reshape(len(rows.misfit), self.basis.columns, -1)
            yield part, rows.jacobian[:, :constants], by_function


def triangular_factor(matrix: Array) -> Array:
    """R of the QR decomposition."""
    return (
        np.triu(lapack.dgeqrf(matrix, lwork=64 * matrix.shape[1] + 1)[0][: matrix.shape[1]])
        if matrix.size
        else matrix[: matrix.shape[1]]
    )


def singular(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin singular value decomposition, with less overhead than NumPy's."""
    left, values, right, failed = lapack.dgesdd(matrix, full_matrices=False)
    if failed:
        raise np.linalg.LinAlgError("SVD did not converge")
    return left, values, right


def _slabs(blocks: Iterable[Array]) -> Iterator[Array]:
    for block in blocks:
        rows = max(int(_BLOCK_WORK / block.shape[1] ** 2), 32)
        for first in range(0, len(block), rows):
            checkpoint()
            yield block[first : first + rows]


def _panels(order: int) -> Iterator[tuple[int, int]]:
    """The first and the number of the rows of a factor that are worked on at a time."""
    count = max(int(2 * _BLOCK_WORK / order**2), 32)
    for first in range(0, order, count):
        checkpoint()
        yield first, min(count, order - first)


def _zeros(order: int) -> Array:
    """Room for an upper triangular matrix. The first touch of a gigabyte takes a second, so it is made in panels."""
    matrix = np.zeros((order, order), order="F")
    for first, count in _panels(order) if matrix.nbytes > _KEPT_BYTES // 16 else ():
        matrix[: first + count, first : first + count] = 0
    return matrix


def _inverted(R: Array) -> Array:
    """An upper triangular matrix, in place."""
    for first, count in _panels(len(R)):
        _kernels.dense.invert_columns(R, first, count)
    return R


def by_cholesky(blocks: Iterable[Array], precisions: Array, pulls: Array) -> tuple[Array, Array] | None:
    """Minimise ‖A x + b‖² + ‖precisions · x + pulls‖², from blocks of rows of (A, b), by the normal equations.

    Returns R⁻¹ for the upper triangular R with Rᵀ R = Aᵀ A + diag(precisions²), and x; None if that loses too much.
    """
    n = len(precisions)
    gram = _zeros(n + 1)
    for block in _slabs(blocks):
        gram = blas.dsyrk(1.0, block.T, 1.0, gram, overwrite_c=True)
    gradient = gram[:n, n] + precisions * pulls
    gram = _closed_up(gram)
    diagonal = np.einsum("ii->i", gram)
    diagonal += precisions**2
    lengths = diagonal.copy()
    if not all(_kernels.dense.factor_rows(gram, first, count) for first, count in _panels(n)):
        return None
    inverse = _inverted(gram)
    if not lengths @ np.einsum("ij,ij->i", inverse, inverse) < _WORST_CONDITION**2:
        return None
    return inverse, -(inverse @ (gradient @ inverse))


def by_qr(blocks: Iterable[Array], precisions: Array, pulls: Array) -> tuple[Array, Array]:
    """The same by orthogonal transformations, at three times the cost."""
    n = len(precisions)
    factor = _zeros(n + 1)
    np.einsum("ii->i", factor)[:n], factor[:n, n] = precisions, pulls
    for block in _slabs(blocks):
        _kernels.dense.absorb_rows(factor, np.array(block, order="F"))
    projected = factor[:n, n].copy()
    R = _closed_up(factor)
    step = -blas.dtrsv(R, projected)
    return _inverted(R), step


def _closed_up(bordered: Array) -> Array:
    """A square, F-ordered array without its last row and column. It may be most of the memory, so it is not copied."""
    n = len(bordered) - 1
    if bordered.nbytes < _KEPT_BYTES // 16:
        return np.array(bordered[:n, :n], order="F")
    flat = bordered.reshape(-1, order="F")
    for j in range(1, n):
        flat[j * n : (j + 1) * n] = flat[j * (n + 1) : j * (n + 1) + n]
    return flat[: n * n].reshape((n, n), order="F")
