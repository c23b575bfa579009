"""Turn what the user passed into clean values, or raise an error that names the argument."""

import math
import operator
from typing import Any

import numpy as np

from .arrays import EPS, Array, dagger, hermitian_part
from .errors import InputError

#: Relative defect that is put down to typing a matrix with three or four digits, and cleaned away.
TYPING_ERROR = 2e-3
#: The same for Q, where cleaning changes the eigenvalues in proportion: four digits.
_POTENTIAL_TYPING_ERROR = 2e-4
#: The relative defect that arithmetic leaves, in single precision too.
_ARITHMETIC_ERROR = 2 * float(np.finfo(np.float32).eps)
#: Magnitudes beyond this overflow in the squares and products that the solvers form.
LARGEST = 1e100
MAX_CHANNELS = 64
#: No call allocates more than this many bytes; it is refused at once instead.
MEMORY_LIMIT = 8 * 2**30


def numbers(name: str, value: Any, *, real: bool = False) -> Array:
    """A fresh, finite, C-ordered array: float64 if every value is real, otherwise complex128."""
    if type(value) in (float, int) and abs(value) <= LARGEST:
        return np.array(value, float)
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biufcO" or value is None or np.ma.is_masked(value):
            raise TypeError
        array = array.astype(complex if array.dtype.kind in "cO" else float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a number or a regular array of numbers, not {value!r:.60}") from None
    if array.size and not np.abs(array).max() <= LARGEST:
        where = np.argwhere(~(np.abs(array) <= LARGEST))[0]
        cause = f"a value above {LARGEST:g}" if np.isfinite(array[tuple(where)]) else "NaN or infinity"
        raise InputError(f"{name} contains {cause}" + (f" at index {where.tolist()}" if array.ndim else ""))
    if array.dtype.kind == "c":
        if not array.imag.any():
            return array.real.copy()
        if real:
            raise InputError(f"{name} must be real, but has an imaginary part")
    return array


def square(name: str, value: Any, m: int | None = None) -> Array:
    """An m × m matrix; a number stands for that multiple of the identity."""
    array = numbers(name, value)
    if array.shape in ((), (1,)):
        return array.reshape(()) * np.eye(m or 1)
    if array.ndim != 2 or array.shape[0] != array.shape[1] or not array.size:
        raise InputError(f"{name} must be a square matrix, but has shape {array.shape}")
    if m is not None and len(array) != m:
        raise InputError(f"{name} has shape {array.shape}, but the problem has m = {m} channels: expected {(m, m)}")
    channels(name, len(array))
    return array


def channels(name: str, m: int) -> int:
    """The number of channels, if it is within the limit."""
    if not 1 <= m <= MAX_CHANNELS:
        raise InputError(f"{name} has m = {m} channels; m must be from 1 to {MAX_CHANNELS}")
    return m


def hermitian(name: str, matrix: Array, tolerance: float = TYPING_ERROR) -> Array:
    """The Hermitian part of matrices that are Hermitian up to typing."""
    defect = np.abs(matrix - dagger(matrix)).max()
    if defect > tolerance * np.abs(matrix).max():
        raise InputError(f"{name} is not Hermitian: it differs from its conjugate transpose by {defect:.3g}")
    return hermitian_part(matrix) if defect else matrix


def hermitian_potential(name: str, values: Array, length: float, x: Array | None = None) -> Array:
    """The Hermitian part of Q, one matrix or one at each point x of an interval of this length.

    Each entry is judged by its own size there and by the scale (π / length)² of the eigenvalues, so that a high wall
    elsewhere hides nothing. Typing may set two entries apart, but cannot put an imaginary part on the diagonal.
    """
    defect = np.abs(values - dagger(values))
    if not defect.any():
        return values
    sizes = np.abs(values)
    scale = min((math.pi / max(length, 1 / LARGEST)) ** 2, sizes.max())
    allowed = _POTENTIAL_TYPING_ERROR * (scale + sizes) * (1 - np.eye(values.shape[-1]))
    allowed += _ARITHMETIC_ERROR * (scale + sizes.max(axis=(-2, -1), keepdims=True))
    if (faults := (defect * (defect > allowed)).max(axis=(-2, -1))).any():
        place = "" if x is None else f"at x = {float(x[faults.argmax()]):.6g} "
        raise InputError(
            f"{name} is not Hermitian: {place}it differs from its conjugate transpose by {faults.max():.3g}"
        )
    return hermitian_part(values)


def _infinite_interval(value: Any) -> tuple[float, float] | None:
    """The ends, if they are two real numbers of which one is infinite and neither is NaN."""
    try:
        ends = np.asarray(value)
    except ValueError:
        return None
    if ends.shape != (2,) or ends.dtype.kind != "f" or not np.isinf(ends).any() or np.isnan(ends).any():
        return None
    numbers("interval", ends[np.isfinite(ends)])
    return float(ends[0]), float(ends[1])


def interval(value: Any, *, infinite: bool = False) -> tuple[float, float]:
    """The ends (a, b) of an interval that is not empty. They must be finite, unless `infinite` is set."""
    a: Any
    b: Any
    a, b = value if type(value) is tuple and len(value) == 2 else (None, None)
    if type(a) in (float, int) and type(b) in (float, int) and abs(a) <= LARGEST and abs(b) <= LARGEST:
        a, b = float(a), float(b)  # the usual case, and worth a short cut in a small call
    elif unbounded := _infinite_interval(value):
        a, b = unbounded
        if a < b and infinite:
            return a, b
        if a < b:
            raise InputError(
                f"interval ({a:g}, {b:g}) is infinite. Only a Problem that is given by functions may have such an "
                "interval: samples, spectral data and the inversion need a finite one"
            )
    elif (ends := numbers("interval", value, real=True)).shape == (2,):
        a, b = ends.tolist()
    else:
        raise InputError(f"interval must be a pair (a, b), but has shape {ends.shape}")
    if not a < b:
        raise InputError(f"interval ({a:g}, {b:g}) is empty: it needs a < b")
    if b - a < 1e-9 * max(abs(a), abs(b)) or not 1e-30 < b - a < 1e30:
        raise InputError(f"interval ({a!r}, {b!r}) cannot be resolved in double precision: shift or rescale x")
    return a, b


def points(name: str, value: Any, ends: tuple[float, float]) -> Array:
    """Points of the closed interval, of any shape; a point outside by rounding is moved onto the end."""
    x = numbers(name, value, real=True)
    a, b = ends
    margin = 1e-12 * (b - a) + 4 * EPS * max(abs(a), abs(b))
    if margin == math.inf:
        margin = 4 * EPS * abs(a if a > -math.inf else b)
    least, most = (x.min(), x.max()) if x.size else ends
    if least < a - margin or most > b + margin:
        outside = least if least < a - margin else most
        raise InputError(f"{name} contains {float(outside)!r}, which is outside the interval [{a!r}, {b!r}]")
    return x if a <= least and most <= b else np.asarray(x.clip(a, b))


def breakpoints(value: Any, ends: tuple[float, float]) -> tuple[float, ...]:
    """Sorted, distinct, interior breakpoints; ends of the interval among them are dropped."""
    if value is None or (isinstance(value, tuple) and not value):
        return ()
    a, b = ends
    kept = [a]
    for x in np.sort(points("breakpoints", value, ends), axis=None).tolist():
        apart = 1024 * EPS * (max(abs(a), abs(b)) if b - a < math.inf else abs(x))
        if x - kept[-1] > apart and b - x > apart:
            kept.append(x)
    return tuple(kept[1:])


def integer(name: str, value: Any, least: int) -> int:
    """An integer that is at least `least`."""
    try:
        if isinstance(value, bool):
            raise TypeError
        number = operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be an integer, not {value!r:.60}") from None
    if number < least:
        raise InputError(f"{name} must be at least {least}, not {number}")
    return number


def fraction(name: str, value: Any, *, zero: bool = False) -> float:
    """A relative error: a real number in (0, 1), or in [0, 1) if `zero` is allowed."""
    if type(value) is float and 0 < value < 1:
        return value
    try:
        number = math.nan if isinstance(value, str | bytes | complex) or np.ndim(value) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not (0 < number < 1 or (zero and number == 0)):
        raise InputError(f"{name} must be a number between 0 and 1, not {value!r:.60}")
    return number


def instance(name: str, value: Any, kind: type) -> None:
    """Refuse a value that is not of the given class."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}, not {type(value).__name__}")


def memory(what: str, size: float) -> None:
    """Refuse work that would need more than the limit."""
    if size > MEMORY_LIMIT:
        raise InputError(
            f"{what} would need {min(size, 1e300) / 2**30:.3g} GiB of memory, above the limit of "
            f"{MEMORY_LIMIT // 2**30} GiB: ask for less at a time"
        )
