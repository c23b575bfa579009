"""Eigenvalues taken together: in close groups, whose weights mean something only as a sum, or under a smooth taper."""

import numpy as np

from .._core.arrays import Array, runs

#: Neighbours closer than this, in units of π/L in √λ, share a group. The limits of √λ lie 1/2 apart.
_CLOSE = 0.2


def wavenumbers(lam: Array, mean: float, unit: float) -> Array:
    """About √(λ − mean) in units of π/L, but never below 1."""
    return np.sqrt(1 + np.maximum(lam - mean, 0) / unit)


def close_groups(lam: Array, mean: float, unit: float, m: int) -> tuple[Array, Array]:
    """Starts and sizes of the groups of ascending eigenvalues; none has more than m members."""
    gaps = np.diff(lam) / (2 * unit * wavenumbers(lam[1:], mean, unit))
    joined = gaps < _CLOSE
    while True:
        starts, sizes = runs(joined)
        if sizes.max() <= m:
            return starts, sizes
        for start, size in zip(starts[sizes > m], sizes[sizes > m], strict=True):
            joined[start + gaps[start : start + size - 1].argmax()] = False


def taper(lam: Array, start: float, stop: float) -> Array:
    """Falls smoothly from 1 at λ ≤ start to 0 at λ ≥ stop."""
    return np.where(lam < stop, np.cos(0.5 * np.pi * np.maximum((lam - start) / max(stop - start, 1e-300), 0)) ** 2, 0)
