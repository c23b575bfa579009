"""A function in a file: the edges of its pieces, and a Legendre series on each."""

import numpy as np

from .._core import validate
from .._core.arrays import Array
from .._core.errors import InputError
from .._core.piecewise import Piecewise
from . import limits, settings
from .fields import Fields


def function_fields(suffix: str, function: Piecewise | None) -> dict[str, Array]:
    if function is None:
        return {}
    return {"piece_edges" + suffix: function.edges, "coefficients" + suffix: function.coefficients}


def grid(fields: Fields, name: str, interval: tuple[float, float], *, repeats: bool) -> Array:
    """Points that ascend from one end of the interval to the other."""
    x = fields.vector(name)
    if len(x) < 2 or not (np.diff(x) >= 0 if repeats else np.diff(x) > 0).all():
        raise InputError(f"{name} must be two or more points that ascend")
    if np.abs(x[[0, -1]] - interval).max() > 1e-12 * (interval[1] - interval[0]) + 1e-15 * np.abs(interval).max():
        raise InputError(f"{name} span ({x[0]:g}, {x[-1]:g}), but the interval is {interval}")
    return x


def to_piecewise(fields: Fields, suffix: str, interval: tuple[float, float], m: int = 1) -> Piecewise:
    """A function, checked in full: the compiled kernels trust its shapes and its order in memory.

    A table has the coefficients in one row, which is read as matrices of the order m.
    """
    is_scalar = suffix not in ("", "_added")
    edges, name = grid(fields, "piece_edges" + suffix, interval, repeats=False), "coefficients" + suffix
    series = validate.numbers(name, fields[name], real=is_scalar)
    series = series.astype(complex if np.iscomplexobj(fields[name]) and not is_scalar else float, order="C", copy=False)
    if series.ndim == 1 and series.size and not series.size % ((len(edges) - 1) * m * m):
        series = series.reshape(len(edges) - 1, -1, m, m)
    if series.ndim == 2:  # MATLAB drops trailing axes of length 1
        series = series[..., None, None]
    if (
        series.ndim != 4
        or series.shape[::2] != (len(edges) - 1, series.shape[3])
        or (is_scalar and series.shape[3] != 1)
    ):
        size = "1, 1" if is_scalar else "m, m"
        raise InputError(f"{name} must have shape ({len(edges) - 1}, terms, {size}), not {series.shape}")
    validate.channels(name, series.shape[3])
    if not 1 <= series.shape[1] <= limits.TERMS:
        raise InputError(f"{name} has {series.shape[1]} terms on a piece; there must be 1 to {limits.TERMS}")
    validate.hermitian(name, series, settings.AGREEMENT)  # the rounding is kept, so that Q is the same to the bit
    return Piecewise(edges, series)
