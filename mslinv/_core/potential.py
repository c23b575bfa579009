"""Give every way of writing a callable Q, p or w one form: n points in, a checked (n, m, m) array out."""

import copy
import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .. import _kernels
from . import validate
from .arrays import EPS, Array, frozen, real_if_exact
from .errors import InputError
from .medium import not_positive

#: Where a callable is tried, as fractions of the interval; irregular, to miss removable singularities.
_PROBES = np.array([0.1372, 0.3183, 0.4343, 0.6931, 0.8862, 0.9549])
#: The same call looks at each end: a last digit of x away from it, this many times further in, and as much again.
FURTHER = 16
#: Beside x = 0 that digit is taken to be this share of the interval.
_LAST_DIGIT = 1e-24
_ENDS = slice(4, 10)
#: On an infinite interval the probes spread over the first of these lengths on which the callable has values.
_LENGTHS = [4.0 ** (sign * n) for n in range(30) for sign in (-1, 1)][1:]
#: A call with an array stands in for calls at single points if they differ by rounding only; beyond the second figure,
#: which covers single precision, they mean different functions.
_SAME, _DIFFERENT = 1e-12, 1e-5
#: Up to this m, reading a matrix entry by entry is quicker than a call to NumPy.
_FEW_CHANNELS = 5


def _numeric(result: Any) -> Array:
    array = np.asarray(result)
    if array.dtype.kind not in "biufcO" or result is None:
        raise TypeError(f"it returned {result!r:.40}")
    if array.dtype.kind == "O":
        array = array.astype(complex)
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def _one_matrix(name: str, result: Any) -> Array:
    """The matrix in the result of a call at one point."""
    array = _numeric(result)
    matrix = array.reshape(1, 1) if array.size == 1 else array.squeeze()
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name}(x) must give a number or a square matrix at one point, but gave shape {array.shape}")
    return matrix


def _from_rows(rows: Any, n: int) -> Array:
    """(n, m, m) from nested lists whose entries are constants or arrays of length n."""
    entries = [[_numeric(entry) for entry in row] for row in rows]
    if any(len(row) != len(entries) or any(entry.shape not in ((), (n,)) for entry in row) for row in entries):
        raise ValueError("the rows do not form a square matrix")
    is_complex = any(entry.dtype.kind == "c" for row in entries for entry in row)
    values = np.empty((n, len(entries), len(entries)), complex if is_complex else float)
    for i, row in enumerate(entries):
        for j, entry in enumerate(row):
            values[:, i, j] = entry
    return values


def _inspected(values: Array) -> tuple[float, float, bool]:
    """The range of the real and imaginary parts of matrices, NaN unless all are finite; and if they are Hermitian."""
    return _kernels.active.inspect_values(values.view(float), values.dtype.kind == "c")


#: Ways to read the result of a call with n points as (n, m, m).
_LAYOUTS: dict[str, Callable[[Any, int], Array]] = {
    "scalar": lambda result, n: _numeric(result).reshape(n, 1, 1),
    "rows": _from_rows,
    "points first": lambda result, n: _numeric(result),
    "points last": lambda result, n: np.moveaxis(_numeric(result), -1, 0),
}


def last_digit(end: float, other: float) -> float:
    """How exactly a formula may know the distance to an end. It may go by the other end, unless this is nearly 0."""
    return EPS * min(max(abs(end), abs(other)), 64 * abs(end))


@lru_cache(maxsize=16)
def _probe_points(a: float, b: float) -> Array:
    steps = FURTHER ** np.arange(3)
    up, down = (steps * (2 * last_digit(*ends) + _LAST_DIGIT * (b - a)) for ends in ((a, b), (b, a)))
    return frozen(np.insert(a + (b - a) * _PROBES, _ENDS.start, np.append(a + up, b - down)))


def _or_nan(function: Callable[..., Any], x: float) -> Any:
    try:
        return function(x)
    except Exception:
        return math.nan


def probe_span(functions: list[Any], interval: tuple[float, float]) -> tuple[float, float]:
    """A finite part of an infinite interval, on which the callables among `functions` do not overflow."""
    a, b = interval
    origin = a if a > -math.inf else b if b < math.inf else 0.0
    unit = max(1.0, 1e-3 * abs(origin))
    for length in _LENGTHS:
        lo, hi = max(a, origin - unit * length), min(b, origin + unit * length)
        x = (lo + (hi - lo) * _PROBES[0], lo + (hi - lo) * _PROBES[-1])
        if not any(_overflows(function, point) for function in functions if callable(function) for point in x):
            return lo, hi
    return max(a, origin - unit), min(b, origin + unit)


def _overflows(function: Callable[..., Any], x: float) -> bool:
    try:
        with np.errstate(all="ignore"):
            return not np.abs(_numeric(function(float(x)))).max() <= validate.LARGEST
    except Exception as error:  # any other fault is named later
        return isinstance(error, ArithmeticError)


class CallablePotential:
    """A user's callable, with the calling convention that it was seen to follow."""

    def __init__(self, function: Callable[..., Any], interval: tuple[float, float], name: str = "Q") -> None:
        self.function, self.name = function, name
        self._arrays_only = self._gives_floats = False
        self._length, x = interval[1] - interval[0], _probe_points(*interval)
        with np.errstate(all="ignore"):
            try:
                first = self._at(x[1])
            except InputError as error:
                self._arrays_only = True
                try:
                    first = self._at(x[1])
                except InputError:
                    raise error from error.__cause__
            self.m = validate.channels(name, len(first))
            x = np.append(x, x[0]) if self.m == len(x) else x  # with n = m the layouts cannot be told apart
            layout, values = self._find_layout(x, first)
            self._layout: str | None = layout
            values = self.unchecked(x[_ENDS]) if values is None else values[_ENDS]
        #: The sizes of the values beside the left end and then the right, the nearest first; NaN where there are none.
        self.end_sizes = (abs(values) if self.m == 1 else abs(values).max(axis=(1, 2))).ravel().tolist()
        if not (self._gives_floats and 1 / validate.LARGEST <= first.item() <= validate.LARGEST):  # good for any name
            self._checked(np.ascontiguousarray(first[None]), x[1:2])

    def _at(self, x: float) -> Array:
        try:
            result = self.function(np.array([x]) if self._arrays_only else float(x))
            self._gives_floats = isinstance(result, float | int)
            return np.array(result, float, ndmin=2) if self._gives_floats else _one_matrix(self.name, result)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"{self.name} could not be evaluated at x = {float(x)!r}: {type(error).__name__}: {error}"
            ) from error

    def _read(self, x: Array) -> tuple[str, Array] | None:
        """The layout that the result of a call with an array has, and the values in it."""
        try:
            result = self.function(x.copy())
        except Exception:
            return None
        for name, read in _LAYOUTS.items():
            if name == "rows" and not isinstance(result, list | tuple):
                continue
            try:
                values = read(result, len(x))
            except (TypeError, ValueError):
                continue
            if values.shape == (len(x), self.m, self.m):
                return name, values
        return None

    def _find_layout(self, x: Array, second: Array) -> tuple[str, Array] | tuple[None, None]:
        """The layout in which to read a call with an array and the values in it, or None to call at single points."""
        # np.vectorize only loops, and gives all its results the type of the first.
        if (isinstance(self.function, np.vectorize) and not self._arrays_only) or (found := self._read(x)) is None:
            return None, None
        layout, values = found
        other = self._at(x[-2])
        if other.shape != second.shape:
            return None, None
        if values[1].tolist() == second.tolist() and values[-2].tolist() == other.tolist():
            return found
        expected = np.array([second, other])
        difference, size = np.abs(values[[1, -2]] - expected).max(axis=(1, 2)), np.abs(expected).max()
        if difference.max() <= _SAME * size:
            return found
        # Moving the last axis to the front, as for (m, m, n), transposes the (m, m) of a single number.
        if layout == "points first" and np.abs(values[[1, -2]] - expected.swapaxes(1, 2)).max() <= _SAME * size:
            self._arrays_only = True
            return found
        # The shape may have fitted by chance, if the callable holds an array as long as x.
        if difference.max() > _DIFFERENT * size and self._read(x[: 3 + (self.m == 3)]) is not None:
            raise InputError(
                f"{self.name} gives different values for a single number and for an array: at "
                f"x = {float(x[[1, -2]][difference.argmax()]):.6g} they differ by {difference.max():.3g}. If it is "
                f"meant for single numbers, pass lambda x: {self.name}(float(x)); if for arrays, each value must "
                "depend on its own point alone"
            )
        return None, None

    def _vectorised(self, x: Array) -> Array | None:
        if self._layout is None:
            return None
        try:
            values = _LAYOUTS[self._layout](self.function(x.copy()), len(x))
        except Exception:
            return None  # the calls at single points that follow name the point that fails
        return values if values.shape == (len(x), self.m, self.m) else None

    def _pointwise(self, x: Array, forgiving: bool = False) -> Array:
        if not self._arrays_only:
            try:
                function = self.function
                if self._gives_floats and _kernels.active.call_each(function, x, numbers := np.empty(len(x))):
                    return numbers.reshape(-1, 1, 1)
                if 1 < self.m <= _FEW_CHANNELS:
                    matrices = np.empty((len(x), self.m, self.m), complex)
                    if _kernels.active.call_each_matrix(function, x, matrices.view(float)):
                        return matrices
                # Copy each result at once: a callable may refill and return one buffer.
                return _numeric([np.array(function(point)) for point in x.tolist()]).reshape(len(x), self.m, self.m)
            except Exception:
                pass  # go over the points again, to name the one that fails
        if forgiving and self._gives_floats and self.m == 1 and not self._arrays_only:
            with suppress(TypeError, ValueError):
                return _numeric([_or_nan(self.function, point) for point in x.tolist()]).reshape(len(x), 1, 1)
        values = np.full((len(x), self.m, self.m), math.nan, complex)
        for i, point in enumerate(x.tolist()):
            try:
                matrix = self._at(point)
            except InputError:
                if forgiving:
                    continue
                raise
            if len(matrix) != self.m:
                raise InputError(
                    f"{self.name}(x) has shape {matrix.shape} at x = {point!r}, but {(self.m, self.m)} elsewhere"
                )
            values[i] = matrix
        return values

    def _checked(self, values: Array, x: Array) -> Array:
        low, high, is_hermitian = _inspected(values)
        size = max(-low, high)
        if not size <= validate.LARGEST:
            bad = (~(np.abs(values) <= validate.LARGEST)).any(axis=(1, 2)).argmax()
            cause = f"above {validate.LARGEST:g}" if np.isfinite(values[bad]).all() else "NaN or infinity"
            raise InputError(f"Q(x) is {cause} at x = {float(x[bad])!r}: Q must be finite inside the interval")
        if values.dtype.kind == "c" and not values.imag.any():
            values = values.real
        return values if is_hermitian else validate.hermitian_potential("Q", values, self._length, x)

    def unchecked(self, x: Array) -> Array:
        """The values at a 1-D array of points, whatever they are, and NaN where the callable raises an error."""
        with np.errstate(all="ignore"):
            if (values := self._vectorised(x)) is None:
                values = self._pointwise(np.ascontiguousarray(x, dtype=float), forgiving=True)
        return real_if_exact(values)

    def portable(self) -> "CallablePotential":
        """A copy that can be pickled even if its callable is a lambda or a closure."""
        from joblib import wrap_non_picklable_objects

        twin = copy.copy(self)
        twin.function = wrap_non_picklable_objects(self.function, keep_wrapper=False)
        return twin

    def __call__(self, x: Array) -> Array:
        """The values at a 1-D array of points."""
        if not len(x):
            return np.empty((0, self.m, self.m))
        with np.errstate(all="ignore"):
            values = self._vectorised(x)
            values = self._pointwise(np.ascontiguousarray(x, dtype=float)) if values is None else values
            return self._checked(np.ascontiguousarray(values), x)


class CallableCoefficient(CallablePotential):
    """A callable p, whose values are positive numbers, or w, which may also be zero."""

    def __init__(self, function: Callable[..., Any], interval: tuple[float, float], name: str) -> None:
        self._span = interval
        super().__init__(function, interval, name)

    @cached_property
    def _rounding(self) -> float:
        """That of a formula whose terms are as large as the values at the probes."""
        a, b = self._span
        return 16 * EPS * float(np.fmax.reduce(np.abs(self.unchecked(a + (b - a) * _PROBES[:5])), None, initial=0))

    def _checked(self, values: Array, x: Array) -> Array:
        if values.shape[1] != 1:
            raise InputError(f"{self.name}(x) must give a number, the same for all channels, not a matrix")
        low, high, _ = _inspected(values)
        if 1 / validate.LARGEST <= low <= high <= validate.LARGEST and values.dtype.kind == "f":
            return values
        numbers = values.real.reshape(-1)
        if self.name == "w":  # below zero by rounding, as cos(3π/2) is
            numbers = np.where((numbers < 1 / validate.LARGEST) & (numbers >= -self._rounding), 0, numbers)
        good = ((numbers >= 1 / validate.LARGEST) | (numbers == 0) & (self.name == "w")) & (numbers <= validate.LARGEST)
        if values.dtype.kind == "c":
            good &= values.imag.reshape(-1) == 0
        if not good.all():
            bad = good.argmin()
            raise not_positive(self.name, values.flat[bad] if values.flat[bad].imag else numbers[bad], x[bad])
        return numbers.reshape(-1, 1, 1)
