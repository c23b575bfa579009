"""The form a(v) = ∫ |v'|² + v† Q v, with the terms of Robin ends, on continuous piecewise polynomials.

An element has the linear function of its left end, then DEGREE bubbles whose slopes are the orthonormal Legendre
polynomials of degree 1 … DEGREE, then the linear function of its right end. Each is taken in all m channels, so the
last m unknowns of an element are the first of the next. Bubbles of higher degree test a solution.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky_banded, eigh, get_blas_funcs

from ..._core.arrays import Array, dagger, frozen
from ..._core.boundary import Boundary
from ..._core.piecewise import Piecewise, gauss_rule, legendre_table, map_nodes
from ..._core.progress import checkpoint
from ..._core.resolve import TERMS

DEGREE = 13
#: Against a function of the pencil times Q, no bubble beyond this degree has an integral.
_TESTED = DEGREE + TERMS + 1
#: The Gauss rule of so many points is exact for Q times a function of the pencil times one that tests it.
POINTS = _TESTED + 1
#: Lanczos's method usually needs one to five.
_MOST_RESTARTS = 30


@cache
def _shapes() -> tuple[Array, Array, Array]:
    """On (−1, 1): the functions and the tests at the Gauss points, as rows; and the integrals of products of slopes."""
    t, k = gauss_rule(POINTS)[0], np.arange(1, _TESTED + 1)
    table = legendre_table(t, _TESTED + 2).T
    bubbles = (table[2:] - table[:-2]) / np.sqrt(4 * k + 2)[:, None]
    stiffness = np.eye(DEGREE + 2)
    stiffness[np.ix_((0, -1), (0, -1))] = (0.5, -0.5), (-0.5, 0.5)
    return frozen(np.vstack((0.5 - 0.5 * t, bubbles[:DEGREE], 0.5 + 0.5 * t))), frozen(bubbles[DEGREE:]), stiffness


class Modes(NamedTuple):
    """Ritz pairs, ascending. The last two fields have the axes (elements, tests · m, pairs)."""

    values: Array
    residuals: Array  #: the integrals of (Q − value) x against the tests, whose slopes are orthonormal
    overlaps: Array  #: those of x itself


class Pencil:
    """The elements between `edges`, each of which lies inside one piece of the potential."""

    def __init__(self, potential: Piecewise, edges: Array, left: Boundary, right: Boundary) -> None:
        self.m, self.left, self.right, self.half = potential.m, left, right, np.diff(edges) / 2
        t, weights = gauss_rule(POINTS)
        self.Q, self._weights = potential(map_nodes(edges, t)), np.outer(self.half, weights)
        self._stride = (DEGREE + 1) * self.m
        self.order = len(self.half) * self._stride + self.m
        self._places = np.arange(len(self.half))[:, None] * (DEGREE + 1) + np.arange(DEGREE + 2)

    def _integrals(self, rows: Array, element: int, lam: float) -> Array:
        """Those of (Q − λ) between these functions and the pencil's."""
        functions, m = _shapes()[0], self.m
        weighted = (self.Q[element] - lam * np.eye(m)) * self._weights[element, :, None, None]
        return np.tensordot(rows[:, None] * functions, weighted, 1).swapaxes(1, 2).reshape(len(rows) * m, -1)

    def _ends(self, element: int) -> list[tuple[slice, Boundary, int]]:
        """The ends that an element has: their unknowns, their condition, and the sign of its term in the form."""
        left, right = (slice(0, self.m), self.left, 1), (slice(self._stride, None), self.right, -1)
        return [left] * (element == 0) + [right] * (element == len(self.half) - 1)

    def form(self, element: int, lam: float) -> Array:
        """The element's part of a − λ. An unknown that a Dirichlet condition fixes has a positive entry to itself."""
        checkpoint()
        functions, _, stiffness = _shapes()
        form = self._integrals(functions, element, lam) + np.kron(stiffness / self.half[element], np.eye(self.m))
        for own, end, sign in self._ends(element):
            form[own] = end.T @ form[own]
            form[:, own] = form[:, own] @ end.T
            form[own, own] += sign * end.H + (np.eye(self.m) - end.T) / self.half[element]
        return form

    def coupling(self, element: int, lam: float) -> Array:
        """a − λ between the element's tests, scaled to orthonormal slopes, and its functions."""
        coupling = self._integrals(_shapes()[1], element, lam) * self.half[element] ** 0.5
        for own, end, _ in self._ends(element):
            coupling[:, own] = coupling[:, own] @ end.T
        return coupling

    def _factor(self, shift: float) -> Array:
        """The lower Cholesky factor of a − shift, in LAPACK's storage. Raises LinAlgError if there is none."""
        size = self._stride + self.m
        band, skewed = np.zeros((self.order, size), self.Q.dtype), np.zeros((size + 1, 2 * size), self.Q.dtype)
        for element in range(len(self.half)):
            skewed[:size, :size] = self.form(element, shift).T
            # Rows that are one number longer start on the diagonal.
            columns = skewed.reshape(-1)[: size * (2 * size + 1)].reshape(size, -1)[:, :size]
            band[element * self._stride :][:size] += columns
        return cholesky_banded(band.T, overwrite_ab=True, lower=True, check_finite=False)

    def _free(self, x: Array) -> Array:
        """Unknowns (functions, m, …) without what the Dirichlet conditions forbid, in place."""
        x[0], x[-1] = self.left.T @ x[0], self.right.T @ x[-1]
        return x

    def _times_mass(self, x: Array) -> Array:
        functions = _shapes()[0]
        own = self._free(x.reshape(-1, self.m))[self._places]
        own = (functions * gauss_rule(POINTS)[1]) @ functions.T @ own * self.half[:, None, None]
        out = np.concatenate((own[:, :-1].reshape(-1, self.m), np.zeros((1, self.m))))
        out[DEGREE + 1 :: DEGREE + 1] += own[:, -1]
        return self._free(out).reshape(-1)

    def lowest(self, count: int, shift: float) -> Modes:
        """Ritz pairs, as a rule the lowest. Raises LinAlgError if `shift` is not below them, or none are found."""
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh  # slow to import

        factor = self._factor(shift)
        solve, width = get_blas_funcs("tbsv", (factor,)), len(factor) - 1
        size = self.half.min() ** -2  # ARPACK's test of convergence is absolute for tiny eigenvalues

        def back(x: Array) -> Array:
            return np.asarray(solve(width, factor, x, lower=1, trans=2))

        def inverted(x: Array) -> Array:
            checkpoint()
            return np.asarray(solve(width, factor, self._times_mass(back(x.reshape(-1))), lower=1)) * size

        operator = LinearOperator((self.order, self.order), inverted, dtype=factor.dtype)
        start = np.random.default_rng(0).standard_normal(self.order).astype(factor.dtype)
        try:
            found = eigsh(operator, count, v0=start, ncv=min(3 * count + 20, self.order), maxiter=_MOST_RESTARTS)[1]
        except ArpackError as error:
            raise np.linalg.LinAlgError(error) from None
        x = self._free(np.column_stack([back(column) for column in found.T]).reshape(-1, self.m, count))
        return self._ritz_pairs(x)

    def _ritz_pairs(self, x: Array) -> Modes:
        """Rayleigh and Ritz's method on the span of the columns of x, whose slopes are summed without cancellation."""
        (functions, tests, _), count, own = _shapes(), x.shape[-1], x[self._places]
        slopes = np.concatenate((own[:, 1:-1], (own[:, -1:] - own[:, :1]) * 0.5**0.5), axis=1)
        slopes = (slopes / np.sqrt(self.half)[:, None, None, None]).reshape(-1, count)
        roots = np.sqrt(self._weights)[:, :, None]
        y = (functions.T @ own.reshape(*own.shape[:2], -1) * roots).reshape(*self.Q.shape[:3], count)
        Qy, flat = self.Q @ y, y.reshape(-1, count)
        form = dagger(slopes) @ slopes + dagger(flat) @ Qy.reshape(-1, count)
        form += dagger(x[0]) @ self.left.H @ x[0] - dagger(x[-1]) @ self.right.H @ x[-1]
        turn = eigh(form, dagger(flat) @ flat, check_finite=False)[1]
        # Rayleigh's quotient has the rounding of its own eigenvalue, where LAPACK's have that of the largest.
        values = np.einsum("ij,ij->j", turn.conj(), form @ turn).real / np.linalg.norm(flat @ turn, axis=0) ** 2
        scaled = tests * (roots * np.sqrt(self.half)[:, None, None]).swapaxes(1, 2)
        of_Q, overlaps = ((scaled @ f.reshape(*f.shape[:2], -1)).reshape(len(f), -1, count) @ turn for f in (Qy, y))
        return Modes(np.maximum.accumulate(values), of_Q - values * overlaps, overlaps)
