"""The splines of `Problem.from_samples` at given points, made ready for any number of samples."""

from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.interpolate import BSpline

from ... import _kernels
from ..._core import samples
from ..._core.arrays import Array


class Table:
    """Ascending points x. Each stretch between two repeated points has a spline of its own."""

    def __init__(self, x: Array) -> None:
        terms = _kernels.active.spline_terms
        self.x, self._degree = x, terms - 1
        bounds = [0, *(np.flatnonzero(x[1:] == x[:-1]) + 1).tolist(), len(x)]
        self._stretches = [(start, stop) for start, stop in pairwise(bounds) if stop > start + 1]
        first, shapes = np.arange(len(x) - 1, dtype=np.intp), np.zeros((len(x) - 1, terms, terms))
        factors = np.zeros((len(x), 2 * terms - 1))
        factors[:, terms - 1] = 1  # at the end of a stretch, the last B-spline is 1 and the others are 0
        for start, stop in self._stretches:
            own, gaps = x[start:stop], np.arange(start, stop - 1)[:, None]
            curve = samples.interpolant(own, np.zeros(len(own)), self._degree)
            # No two B-splines that lie six apart share a gap, so six sums of them show every one.
            sums = BSpline(curve.t, np.eye(terms)[np.arange(start, stop) % terms], curve.k)
            alive = start + curve.t.searchsorted(own[:-1], side="right")[:, None] - 1 - curve.k + np.arange(curve.k + 1)
            first[start : stop - 1] = alive[:, 0]
            found = samples.gap_powers(sums, own)[alive % terms, gaps - start]
            shapes[start : stop - 1, :, : curve.k + 1] = found.swapaxes(1, 2)
            factors[gaps, alive - gaps + terms - 1] = found[..., 0]
        _kernels.active.factor_band(factors)
        #: The table as the kernels take it; src_cython/splines.pxi explains the parts.
        self.arguments = x, factors, first, shapes

    def _swings(self, values: Array) -> Array:
        y = samples.real_entries(values)
        swing = np.zeros((y.shape[1], len(self.x) - 1))
        for start, stop in self._stretches:
            x, own = self.x[start:stop], y[start:stop]
            swing[:, start : stop - 1] = samples.swings(x, own, samples.interpolant(x, own, self._degree)).T
        return swing

    def _real_gradient(self, moments: Array, swing: Array) -> Array:
        flat = np.ascontiguousarray(moments).reshape(-1, *moments.shape[-2:])
        out = np.empty((len(flat), len(self.x)))
        _kernels.active.sample_gradients(self.arguments, np.ascontiguousarray(swing), flat, out)
        return out.reshape(*moments.shape[:-2], -1)

    def _gradient(self, moments: Array, swing: Array) -> Array:
        real = self._real_gradient(moments.real, swing)
        return real + 1j * self._real_gradient(moments.imag, swing) if np.iscomplexobj(moments) else real

    def gradient(self, values: Array, is_complex: bool) -> Callable[[Array], Array]:
        """The function that gives the derivatives (…, points, m, m) of ∫ Σ f_ab Q_ab by the Hermitian samples `values`.

        It takes the ∫ f_ab tⁿ over each gap, shape (…, m, m, gaps, 6). The real parts of the samples meet the symmetric
        part of f, and their imaginary parts the rest; each part of each entry has straight lines of its own.
        """
        swing = self._swings(values.astype(complex) if is_complex else values)

        def from_moments(moments: Array) -> Array:
            mirrored = moments.swapaxes(-3, -4)
            found = self._gradient(moments + mirrored, swing[:: 1 + is_complex])
            if is_complex:
                found = found + self._gradient(moments - mirrored, swing[1::2])
            return np.moveaxis(found / 2, -1, -3)

        return from_moments


@lru_cache(maxsize=1)
def table_at(x: bytes) -> Table:
    """The table for the points with these bytes. An optimiser calls again and again with the same, and few rows."""
    return Table(np.frombuffer(x))
