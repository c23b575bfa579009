"""Missing eigenvalues and vectors, chosen so that Q comes out smooth.

A wrong stand-in adds a ripple to Q whose shape is known, −2 (z y† + y z†)', so its size follows by regression.
"""

import math

import numpy as np
import scipy.linalg

from ...._core.arrays import Array
from ...._core.data import SpectralData
from ...._model.ends import to_coordinates
from .jacobi import Jacobi
from .smoothing import smoother

#: A stand-in's vector may be wrong by this share, and its eigenvalue by this many times the root of the depth of Q.
_DOUBT = 0.5
#: A step is shortened until it changes no normalised eigenfunction by more than this, to first order: the size of
#: a change of sign, which is the most that it can really change.
_LONGEST = 2.0
#: The stand-ins have settled once no eigenfunction changes by more than this.
_SETTLED = 0.1
#: The smoothness of Q is judged anew after each of this many regressions, since the ripples hide it at first.
_PASSES = 3
#: A regression with more entries than this would take seconds; the stand-ins are then left as they are.
_MOST_ENTRIES = 4e6


class StandIns:
    """The eigenvalues `lam` and `vectors` of filled data, of which those that are not `given` can be improved."""

    def __init__(self, given: SpectralData, filled: SpectralData, depth: float) -> None:
        self.lam, self.vectors = filled.eigenvalues.copy(), filled.vectors.copy()
        self._missing, m = np.setdiff1d(np.arange(len(filled)), given.indices), filled.m
        self._is_complex = np.iscomplexobj(self.vectors)
        # One unknown for each real coordinate of a vector, and one for the eigenvalue, in units of their doubt.
        directions = np.vstack((np.eye(m), *[1j * np.eye(m)] * self._is_complex, np.zeros(m)))
        sizes = _DOUBT * np.linalg.norm(self.vectors[self._missing], axis=1)
        self._d_vectors = sizes[:, None, None] * directions
        self._d_lam = np.zeros(self._d_vectors.shape[:2])
        self._d_lam[:, -1] = _DOUBT * math.sqrt(1 + depth)
        self._moved = np.zeros(self._d_lam.size)

    def improve(self, jacobi: Jacobi, Q: Array, shares: Array, levels: int) -> tuple[Array, bool]:
        """One Gauss-Newton step, from the matrix whose first nodes are these data, with these shares of their weight.

        Q may have as much detail as `levels` can show. Returns its samples as that step should leave them, and whether
        the stand-ins have settled.
        """
        count, each = self._d_lam.size, self._d_lam.shape[1]
        if not 0 < count * Q.size < _MOST_ENTRIES:
            return Q, True
        d_vectors = (self._d_vectors * np.sqrt(shares[self._missing, None, None])).reshape(count, -1)
        z, ripples = jacobi.response(np.repeat(self._missing, each), self._d_lam.reshape(-1), d_vectors)
        if not np.isfinite(ripples).all():
            return Q, True
        values = to_coordinates(Q - Q.mean(axis=0), self._is_complex)
        columns = to_coordinates(ripples, self._is_complex).swapaxes(1, 2)
        system, prior = np.dstack((columns, -values)), np.column_stack((np.eye(count), -self._moved))
        prior_of_Q, step = smoother(jacobi.grid, levels, False), np.zeros(count)
        for _ in range(_PASSES):
            rows = np.tensordot(prior_of_Q.whitener(values + columns @ step), system, axes=1).reshape(-1, count + 1)
            R = scipy.linalg.qr(np.vstack((rows, prior)), mode="r", check_finite=False)[0]
            step = scipy.linalg.solve_triangular(R[:count, :count], R[:count, count], check_finite=False)
        length = np.linalg.norm((z * step).reshape(-1, len(self._missing), each).sum(axis=2), axis=0).max()
        step *= _LONGEST / max(length, _LONGEST)
        self._moved += step
        self.lam[self._missing] += (self._d_lam * step.reshape(-1, each)).sum(axis=1)
        self.vectors[self._missing] += (self._d_vectors * step.reshape(-1, each, 1)).sum(axis=1)
        return Q + np.tensordot(ripples, step, axes=(1, 0)), bool(length < _SETTLED)
