"""Small array helpers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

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
    a.flags.writeable = False
    return a


def real_if_exact(a: Array) -> Array:
    """A complex array whose imaginary parts are all zero, as a real one."""
    return a.real.copy() if a.dtype.kind == "c" and not a.imag.any() else a


def runs(joined: Array) -> tuple[Array, Array]:
    """Starts and sizes of the runs of n items, where ``joined[i]`` (length n − 1) ties item i to item i + 1."""
    bounds = np.flatnonzero(np.concatenate(([True], ~joined, [True])))
    return bounds[:-1], bounds[1:] - bounds[:-1]


def fix_phase(vectors: Array) -> Array:
    """Turn each row so that its first entry above 0.6 of its largest is real and positive."""
    size = np.abs(vectors)
    if vectors.shape[1] == 1:
        return size.astype(vectors.dtype, copy=False)
    rows = np.arange(len(vectors))
    column = (size >= 0.6 * size.max(axis=1, keepdims=True)).argmax(axis=1)
    lead = vectors[rows, column]
    if not np.iscomplexobj(vectors):
        return vectors * np.where(lead < 0, -1.0, 1.0)[:, None]
    turned = vectors * np.exp(-1j * np.angle(lead))[:, None]
    turned[rows, column] = size[rows, column]
    return turned
