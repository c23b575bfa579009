"""A right end through which waves leave: p Y' = Z Y at b, with a Z that depends on λ and need not be Hermitian."""

from typing import Any

import numpy as np

from . import validate
from .arrays import Array, dagger
from .errors import InputError

OUTGOING = "outgoing"


def checked(value: Any, shape: tuple[int, ...], m: int) -> Array | str:
    """The word, or a Z of the shape ``shape + (m, m)``. One number or matrix holds for every λ."""
    if isinstance(value, str):
        if value != OUTGOING:
            raise InputError(f"termination must be {OUTGOING!r} or the values of p Y' Y⁻¹ at b, not {value!r:.60}")
        return value
    values = validate.numbers("termination", value)
    if values.shape not in ((*shape, m, m), (m, m)):
        if values.shape not in (shape, ()):
            raise InputError(
                f"termination must have shape {(*shape, m, m)}, or {shape} for multiples of the identity, to match "
                f"lam, but has shape {values.shape}"
            )
        values = values[..., None, None] * np.eye(m)
    return np.array(np.broadcast_to(values, (*shape, m, m)), complex)


def outgoing(lam: Array, Q: Array, p: float, w: float) -> tuple[Array, Array]:
    """The eigenvalues (len(lam), m) and the axes of Z, if the coefficients keep these values beyond b.

    The solution is exp(i k x) with k² = (λ w − Q) / p, and decays. At a real λ it is the limit from above.
    """
    levels, axes = np.linalg.eigh(Q)
    k = np.sqrt((lam[:, None] * w - levels) / p + 0j)
    return 1j * p * np.where(k.imag < 0, -k, k), axes


def as_matrices(values: Array, axes: Array) -> Array:
    return axes * values[:, None] @ dagger(axes)
