"""Small array helpers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _kernels

Array = NDArray[Any]
EPS = float(np.finfo(float).eps)


def dagger(a: Array) -> Array:
    """Conjugate transpose of the last two axes."""
    return a.conj().swapaxes(-1, -2)


def hermitian_part(a: Array) -> Array:
    """(A + A†) / 2 on the last two axes."""
    return 0.5 * a + 0.5 * dagger(a)


def outer(vectors: Array) -> Array:
    """v v† for each v along the last axis."""
    return vectors[..., :, None] * vectors[..., None, :].conj()


def frozen(a: Array) -> Array:
    """Mark an array that we own as read-only, so that caches built from it stay true."""
    a.setflags(write=False)
    return a


def real_if_exact(a: Array) -> Array:
    """A complex array whose imaginary parts are all zero, as a real one."""
    return a.real.copy() if a.dtype.kind == "c" and not a.imag.any() else a


def middle(values: Array) -> float:
    """The median, or the upper of the two middle values: several times faster than NumPy's on short arrays."""
    values = values.copy()
    values.sort()
    return float(values[len(values) // 2])


def runs(joined: Array) -> tuple[Array, Array]:
    """Starts and sizes of the runs of n items, where ``joined[i]`` (length n − 1) ties item i to item i + 1."""
    is_bound = np.ones(len(joined) + 2, bool)
    is_bound[1:-1] = ~joined
    bounds = is_bound.nonzero()[0]
    return bounds[:-1], bounds[1:] - bounds[:-1]


def fix_phase(vectors: Array) -> Array:
    """Turn each row so that its first entry above 0.6 of its largest is real and positive."""
    turned = np.array(vectors, complex if (is_complex := vectors.dtype.kind == "c") else float, order="C")
    _kernels.active.fix_phases(turned.view(float), is_complex, 0.6)
    return turned
