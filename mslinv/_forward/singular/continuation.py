"""Series that stand in for a coefficient close to an end, where it cannot be sampled.

Beside the end x = 1, the distance d to it is known only to 1e-16, and so 1 − x² is known only to 1e-16 / d of itself.
The same happens to 1 − e^(−x) beside 0. Frobenius' form d^α (c₀ + c₁ d + …) is therefore fitted further away, where the
samples are clean. Towards infinity, a formula such as eˣ / (1 + eˣ) overflows long after it has settled, and is
continued by a series in 1/d.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..._core.arrays import EPS, Array
from ..._core.piecewise import legendre_table

#: Terms of a series at a finite end. They reach rounding if the next singularity is eight windows away.
_NEAR_TERMS = 10
#: A window on which they do not is narrowed by this factor.
_NARROWING = 4
#: Terms in 1/d. With more, the way from the last octave out to infinity would magnify rounding too much.
_FAR_TERMS = 5
#: A fit stands if it misses no sample by more than this many times its rounding.
_MISS = 16
#: A series must be as good at d = 0 as the samples are at this share of its window.
CLEAN = 1 / 32
#: An exponent this close to a simple fraction is that fraction.
_SIMPLE = 1e-7
#: Chebyshev points of (0, 1), descending.
_POINTS = 0.5 + 0.5 * np.cos(np.pi * (np.arange(24) + 0.5) / 24)
#: More points, so that a series hides no feature that the first look at a regular problem would see.
_EVEN = (np.arange(64) + 0.5) / 64


@dataclass(frozen=True, eq=False)
class Continuation:
    """z^power Σ_n series[n] P_n(2z − 1) for 0 < z < 1, where z = (d / start)^sign."""

    start: float
    sign: int
    power: float
    series: Array  #: (terms, m, m)

    def covers(self, d: Array) -> Array:
        return d < self.start if self.sign > 0 else d > self.start

    def __call__(self, d: Array) -> Array:
        z, terms = d / self.start if self.sign > 0 else self.start / d, len(self.series)
        values = (legendre_table(2 * z - 1, terms) * (z**self.power)[:, None]) @ self.series.reshape(terms, -1)
        return values.reshape(len(d), *self.series.shape[1:])


def sizes(values: Array) -> Array:
    """The Frobenius norm of each of n matrices."""
    if values.shape[1] == 1:
        return np.abs(values[:, 0, 0])
    return np.sqrt(np.einsum("nij,nij->n", values, values.conj()).real)


def _fit(table: Array, values: Array, rounding: Array) -> tuple[Array, bool]:
    """The weighted least-squares coefficients of the table's columns, and whether they meet every value."""
    weights, flat = (rounding.min() / rounding)[:, None], values.reshape(len(values), -1)
    if not np.isfinite(flat * weights).all():
        return np.zeros((table.shape[1], *values.shape[1:])), False
    series = np.linalg.lstsq(table * weights, flat * weights, rcond=None)[0]
    good = (np.abs(table @ series - flat).max(axis=1) <= _MISS * rounding).all()
    return series.reshape(-1, *values.shape[1:]), bool(good)


def _frobenius(z: Array, values: Array, noise: Array, power: float, doubt: float) -> Array | None:
    """The series that multiplies z^power, if it meets the values, and two more terms move its c₀ by less than `doubt`.

    The singular point may be off by the rounding of x, as π/2 is. A first try gives that a term 1/z, and drops it.
    """
    values = values * (z**-power)[:, None, None]
    rounding, signs = sizes(values) * noise * (1 + abs(power)), (-1.0) ** np.arange(_NEAR_TERMS + 2)
    table = np.column_stack((z.min() / z, legendre_table(2 * z - 1, _NEAR_TERMS + 2)))
    for columns in (table, table[:, 1:]):
        fitted, good = _fit(columns[:, :-2], values, rounding)
        shift, series = fitted[:-_NEAR_TERMS], fitted[-_NEAR_TERMS:]
        if not good or (np.abs(shift) > _MISS * rounding[z.argmin()]).any():
            return None
        first, better = series.T @ signs[:-2], _fit(columns, values, rounding)[0][len(shift) :].T @ signs
        if np.abs(first - better).max() <= doubt * np.abs(first).max():
            return series
    return None


def near_end(
    sample: Callable[[Array], tuple[Array, Array]], noise: Callable[[Array], Array], widest: float, least: float
) -> Continuation | None:
    """The series on the widest window (0, start) where it fits, or else a plain power through the last samples.

    `sample` gives the distances that x can hold, and the values there; `noise` their relative rounding. No sample is
    nearer than `least`. None means that the function has no power there.
    """
    start = widest
    while True:
        last = start < _NARROWING * least / _POINTS[-1]
        deep = 4.0 ** -np.arange(1, np.log2(max(start * _POINTS[-1] / least, 1)) / 2)
        d, values = sample(start * np.concatenate((_POINTS, _EVEN, _POINTS[-1] * deep)))
        z, size, rounding = d / start, sizes(values), noise(d) + EPS
        if not size.any():
            return Continuation(start, 1, 0.0, values[:1])
        if np.isfinite(size).all() and size.all() and z.all():
            table = np.column_stack((np.log(z), legendre_table(2 * z - 1, 1 if last else _NEAR_TERMS)))
            power = float(_fit(table, np.log(size / size[0]), rounding)[0][0])
            if last:
                return Continuation(start, 1, power, values[:1] * z[0] ** -power)
            # An exponent is mostly a simple fraction, and knowing it exactly gains two digits.
            simple = float(Fraction(power).limit_denominator(100))
            power = simple if abs(power - simple) < _SIMPLE else power
            doubt = float(noise(np.array(CLEAN * start))) + EPS / CLEAN
            if (series := _frobenius(z, values, rounding, power, doubt)) is not None:
                return Continuation(start, 1, power, series)
        if last:
            return None
        start /= _NARROWING


def far_out(sample: Callable[[Array], tuple[Array, Array]], last: float, size: float) -> Continuation | None:
    """The series in 1/d, if one meets the octave up to `last` within the rounding of `size`."""
    d, values = sample(last / (1 + _POINTS))
    if not np.isfinite(values).all():
        return None
    for terms in (1, _FAR_TERMS):
        series, good = _fit(legendre_table(last / d - 1, terms), values, np.full(len(d), EPS * size + 1e-300))
        if good:
            return Continuation(last / 2, -1, 0.0, series)
    return None
