"""Samples of p, Q and w on a logarithmic scale of the distance d from a point.

With s = log d and u = √(p/d) Y, the equation becomes u_ss = (A − λ B) u, where

    A = Q d²/p + α²/4 + α_s/2,      B = w d²/p,      α = d log(p/d) / ds.

This is Langer's transformation. It makes A constant for Euler's equation, so the WKB approximation holds all the way
into a regular singular end, and out to infinity.
"""

import math
from functools import lru_cache

import numpy as np

from ..._core.arrays import EPS, Array, frozen
from ..._core.errors import ConvergenceError
from ..._core.piecewise import Piecewise
from ..._core.potential import last_digit
from ..._core.problem import Function, Functions
from ..._core.validate import LARGEST
from .continuation import CLEAN, Continuation, far_out, near_end, sizes

#: Samples in an octave of d: everywhere, for the exponent of p, where states live, and where narrow wells are sought.
_COARSE, _EXPONENT, _FINE, _DENSE = 2, 4, 16, 64
#: The octaves that are sampled: as far as a finite interval may reach, 1e±30, and to 1e-72 at an unbounded end.
_OCTAVES, _DEEPEST = 100, 240
#: Where the fine octaves start, where the dense ones do, and where these end: on an infinite ray before its scale is
#: known, and on a finite one in units of its length.
FIRST_WINDOW, _FINITE_WINDOW = (-2, 3, 10), (-5, -1, 0)
#: The samples are this irregular multiple of the powers of two, to miss removable singularities.
_OFFSET = 0.99731
#: A formula that fails beside values of less than this, or more than its reciprocal, has not simply outgrown doubles.
_MODERATE = math.sqrt(LARGEST)
#: Digits that cancel completely do so this close to an end, as a share of the ray: 1e-5 for three orders of d.
_CANCELLING = 1e-4
#: An eigenvalue of Q is of no more use once its rounding is this share of it.
_DROWNED = 1e-9
#: Fewer samples than this tell nothing of an end.
_FEWEST = 32
#: Where each stretch between breakpoints is sampled.
_BETWEEN = (np.arange(8) + 0.5) / 8
_ONE = frozen(np.ones((1, 1, 1)))


@lru_cache(maxsize=64)
def octaves(low: int, high: int, count: int) -> Array:
    """From 2^low to 2^high, with `count` samples in each octave."""
    return frozen(_OFFSET * 2 ** (np.arange(low * count, high * count + 1) / count))


@lru_cache(maxsize=64)
def _grid(low: int, high: int, window: tuple[int, int, int]) -> Array:
    fine, dense, stop = (max(octave, low) for octave in window)
    parts = octaves(low, high, _COARSE), octaves(fine, dense, _FINE), octaves(dense, stop, _DENSE)
    return frozen(np.unique(np.concatenate(parts)))


def dense_points(low: float, high: float) -> Array:
    return octaves(math.floor(math.log2(low)), math.ceil(math.log2(high)), _DENSE)


def is_constant(function: Function | None) -> bool:
    return function is None or (isinstance(function, Piecewise) and function.coefficients.shape[:2] == (1, 1))


def _limited(slopes: Array) -> Array:
    """The derivative between each two slopes. It is exact for lines and exponentials, and all but blind to a jump."""
    excess = slopes[1:] / slopes[:-1] - 1
    derivative = slopes[1:] * np.where(excess == 0, 1, np.log1p(excess) / excess)
    return np.where(slopes[1:] * slopes[:-1] <= 0, 0, derivative)


class Coefficient:
    """Q, p or w as a function of the distance d along a ray, with series where it cannot be sampled."""

    def __init__(self, name: str, function: Function | None, origin: float, direction: int) -> None:
        self.name, self.function, self.origin, self.direction = name, function, origin, direction
        self.series: list[Continuation] = []
        self._grain, self._order, self._clean = 0.0, 1, 0.0

    def _raw(self, x: Array, checked: bool = False) -> Array:
        function = self.function
        if function is None:
            return np.ones((len(x), 1, 1))
        values = function(x) if checked or isinstance(function, Piecewise) else function.unchecked(x)
        return values if self.name == "Q" else values.real

    def _exact(self, d: Array) -> tuple[Array, Array]:
        x = self.origin + self.direction * d
        return np.abs(x - self.origin), self._raw(x)

    def __call__(self, d: Array, checked: bool = False) -> Array:
        """The values (n, m, m). Unless they are `checked`, they are NaN or infinite where the function fails."""
        if not self.series or not len(d):
            return self._raw(self.origin + self.direction * d, checked)
        masks = [series.covers(d) for series in self.series]
        rest = ~np.logical_or.reduce(masks)
        parts = [(mask, series(d[mask])) for mask, series in zip(masks, self.series, strict=True) if mask.any()]
        if rest.any():
            parts.append((rest, self._raw(self.origin + self.direction * d[rest], checked)))
        out = np.empty((len(d), *parts[0][1].shape[1:]), np.result_type(*(values for _, values in parts)))
        for mask, values in parts:
            out[mask] = values
        return out

    def noise(self, d: Array) -> Array:
        """The relative error that the rounding of x, or cancellation, leaves in the values."""
        return (self._grain / np.maximum(d, self._clean)) ** self._order

    def scatter(self, d: Array) -> Array:
        """The part of the noise that no polynomial can follow. A series has none."""
        return np.where(d < self._clean / CLEAN, 0, self.noise(d))

    def _continue_inwards(self, grain: float, widest: float) -> None:
        """`grain` is the distance at which no digit is left, and `widest` the most that the series may cover."""
        self._grain = grain
        if series := near_end(self._exact, self.noise, widest, 64 * grain):
            self.series.append(series)
            self._clean = CLEAN * series.start

    def _valid(self, values: Array) -> Array:
        if self.name == "p":
            return (values[:, 0, 0] >= 1 / LARGEST) & (values[:, 0, 0] <= LARGEST)
        return sizes(values) <= LARGEST

    def _is_moderate(self, values: Array) -> bool:
        size = sizes(values).item()
        return size < _MODERATE and (self.name != "p" or size > 1 / _MODERATE)

    def scanned(
        self, d: Array, length: float, breaks: Array, unbounded: bool, infinite: bool
    ) -> tuple[Array, int, int]:
        """The values at ascending d, and the first and the last + 1 of those around `length` that can be used.

        This fits the series that are needed at the origin, if that is `unbounded`, and at infinity. They keep
        clear of the `breaks`.
        """
        if is_constant(self.function):
            return _ONE if self.function is None else self(d[:1]), 0, len(d)
        grain = last_digit(self.origin, self.origin + 2 * length * self.direction * (not infinite))
        grain = max(grain, EPS * length) if isinstance(self.function, Piecewise) else grain
        values, widest = self(d), min([max(length, abs(self.origin) * infinite) / 8, *breaks[:1].tolist()])
        first, stop = _run(self._valid(values) & (d > grain), int(d.searchsorted(length / 2)))
        if first == stop:
            self(d[first : first + 1], checked=True)
        if infinite and self.name == "p" and self._valid(values[stop:]).any():  # states may live beyond the gap
            self(d[stop : stop + 1], checked=True)
        if unbounded and first and 16 * grain < d[first] < _CANCELLING * length:
            if self._is_moderate(values[first : first + 1]):
                # 1 − cos x loses its digits twice as fast as 1 − eˣ, and so has none left at √EPS.
                self._order = max(round(math.log(EPS) / math.log(d[first] / length)), 1)
                self._continue_inwards(d[first], widest)
        elif unbounded and grain and d[first] < _CANCELLING * length + 16 * grain:
            self._continue_inwards(grain, widest)
        if infinite and stop < len(d) and self._is_moderate(values[stop - 1 : stop]) and (breaks < d[stop] / 2).all():
            size = (sizes(values[first:stop]) * (d[first:stop] / d[stop - 1]) ** 2).max()
            self.series += filter(None, [far_out(self._exact, d[stop - 1], size)])
        if self.series:
            values = self(d)
            first, stop = _run(self._valid(values), first)
        return values, first, stop


def _run(valid: Array, middle: int) -> tuple[int, int]:
    """The run of true entries that holds the `middle` one, or else the nearest."""
    if valid.all():
        return 0, len(valid)
    if not valid.any():
        return middle, middle
    if not valid[min(middle, len(valid) - 1)]:
        good = np.flatnonzero(valid)
        middle = int(good[np.abs(good - middle).argmin()])
    before, after = np.append(valid[:middle][::-1], False), np.append(valid[middle:], False)
    return middle - int(before.argmin()), middle + int(after.argmin())


def couplings(Q: Array) -> Array:
    """The size of each matrix off its diagonal. Its eigenvalues are rounded in proportion."""
    return sizes(Q * (1 - np.eye(Q.shape[1])))


def _channels(Q: Array, factor: Array, w: Array) -> tuple[Array, Array]:
    """The eigenvalues of Q, and where the lowest is known. A wall in a channel that is coupled to it can drown it."""
    changes = np.append(True, sizes(Q[1:] - Q[:-1]) != 0)  # far out and far in, Q is often constant
    distinct, places = Q[changes], changes.cumsum() - 1
    channels, rounding = np.linalg.eigvalsh(distinct), 16 * EPS * couplings(distinct)
    channels, rounding = np.where(np.abs(channels) < rounding[:, None], 0, channels)[places], rounding[places]
    drowned = (rounding * factor > 1) & (rounding > _DROWNED * np.abs(channels[:, 0]))
    level = rounding / w  # if that stays as it is, it is only the rounding of a threshold
    return channels, ~(drowned & (level < 1e-3 * max(level[0], level[-1])))


class Ray:
    """The samples at x = origin + direction · d, for ascending d as far as every coefficient has values.

    A finite ray runs from an end to the middle of the interval, at d = `length`. For an infinite one, `length` is only
    a distance at which the coefficients are known to have values. `extra` holds more distances to sample.
    """

    def __init__(
        self, functions: Functions, origin: float, direction: int, length: float, unbounded: bool, infinite: bool,
        breakpoints: tuple[float, ...], extra: Array,
    ) -> None:  # fmt: skip
        self.origin, self.direction, self.unbounded, self.infinite = origin, direction, unbounded, infinite
        self.coefficients = {
            name: Coefficient(name, function, origin, direction) for name, function in functions._asdict().items()
        }
        unit, high = (1.0, _OCTAVES) if infinite else (length, 0)
        low = -_DEEPEST if unbounded else max(-_OCTAVES, math.ceil(math.log2(64 * EPS * abs(origin) / unit + 1e-300)))
        d = unit * _grid(low, high, FIRST_WINDOW if infinite else _FINITE_WINDOW)
        breaks = np.array(sorted((x - origin) * direction for x in breakpoints if (x - origin) * direction > 0))
        if len(breaks):  # the coefficients may be anything between two of them
            extra = np.append(extra, np.append(0, breaks[:-1]) + np.outer(_BETWEEN, np.diff(breaks, prepend=0)))
        if len(extra):
            d = np.union1d(d, extra[(extra > d[0]) & (extra < d[-1])])
        found = [own.scanned(d, length, breaks, unbounded, infinite) for own in self.coefficients.values()]
        first, stop = max(own[1] for own in found), min(own[2] for own in found)
        #: The nearest distances on either side at which a coefficient has no value that can be used.
        self.failures = d[max(first - 1, 0) : first], d[stop : stop + 1]
        if stop - first < _FEWEST:
            self.require_values(np.concatenate(self.failures))
        d = d[first:stop]
        Q, p, w = (own[first:stop] if len(own) > 1 else own.repeat(len(d), axis=0) for own, _, _ in found)
        p, w, alpha, bend = p[:, 0, 0], w[:, 0, 0], np.full(len(d), -1.0), np.zeros(len(d))
        if (least := 1 if is_constant(functions.w) else w.min()) < 0:
            self.coefficients["w"](d[w < 0], checked=True)  # refuses all but rounding
            w = np.maximum(w, 0)
        channels, known = (Q[:, 0].real, None) if Q.shape[1] == 1 else _channels(Q, d * d / p, w)
        if least < 1 / LARGEST:  # the solver takes such a w for zero, which is wrong if p/d² is as small
            known = ((w >= 1 / LARGEST) | (w == 0) | (d * d / p < _MODERATE)) & (True if known is None else known)
        if not is_constant(functions.p):
            alpha, bend = self._exponents(unit * octaves(low - 1, high + infinite, _EXPONENT), d)
            known = np.isfinite(alpha) & (True if known is None else known)
        rows = slice(None) if known is None else slice(*_run(known, int(d.searchsorted(length / 2))))
        self.d, self.Q, self.p, self.w, self.alpha = d[rows], Q[rows], p[rows], w[rows], alpha[rows]
        if len(self.d) < _FEWEST:
            raise ConvergenceError(f"Q or p changes too fast beside x = {origin:g} to be followed in double precision")
        self.channels = channels[rows]  #: (n, m), the eigenvalues of Q
        self.s, self.steps = np.log(self.d), np.zeros(len(self.d))  #: the steps in s from each sample to the next
        np.subtract(self.s[1:], self.s[:-1], out=self.steps[:-1])
        self.factor = self.d * self.d / self.p  #: takes Q to A, and w to B
        self.langer = self.alpha * self.alpha / 4 + bend[rows] / 2  #: the rest of A
        self.A = self.channels * self.factor[:, None] + self.langer[:, None]  #: its eigenvalues
        self.B = self.w * self.factor

    def _exponents(self, grid: Array, d: Array) -> tuple[Array, Array]:
        """α and α_s at d, from differences on an even grid of s."""
        p, step = self.coefficients["p"](grid)[:, 0, 0], math.log(2) / _EXPONENT
        p = np.where((p > 1e-300) & (p < 1e300), p, np.nan)
        alpha = _limited(np.log(p[1:] / p[:-1]) / step) - 1
        bend = np.nan_to_num(_limited(np.diff(alpha) / step))
        return np.interp(d, grid[1:-1], alpha), np.interp(d, grid[2:-2], bend)

    def require_values(self, d: Array) -> None:
        """Raise the error of a coefficient that cannot be used at these distances."""
        for coefficient in self.coefficients.values():
            coefficient(d, checked=True)

    def noise(self, d: Array) -> Array:
        """The largest relative error of a coefficient that comes from the rounding of x or from cancellation."""
        return np.maximum.reduce([coefficient.noise(d) for coefficient in self.coefficients.values()])
