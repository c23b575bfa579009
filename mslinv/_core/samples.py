"""A coefficient from samples: one interpolating spline between each pair of breakpoints.

Where the spline would invent values, the samples are joined by straight lines instead. src_cython/splines.pxi has that
rule.
"""

import math
from typing import Any

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from .. import _kernels
from . import validate
from .arrays import Array, hermitian_part
from .errors import InputError, warn
from .piecewise import Piecewise, gauss_rule, map_nodes

#: The user is told if a spline that was given up was off the straight line by this share of the samples' range.
NOTABLE = 0.01


def sample_points(x: Any) -> tuple[Array, Array]:
    """The points as they were given, and the order that sorts them."""
    x = validate.numbers("x", x, real=True)
    if x.ndim != 1 or len(x) < 2:
        raise InputError(f"x must be a list of at least two points, but has shape {x.shape}")
    order = x.argsort(kind="stable")
    if (thrice := x[order[2:]] == x[order[:-2]]).any():
        raise InputError(f"x holds {x[order[thrice.argmax()]]:g} three times: a point may appear twice, to mark a jump")
    return x, order


def _sorted_samples(name: str, x: Any, values: Any) -> tuple[Array, Array]:
    x, order = sample_points(x)
    values = validate.numbers(name, values)
    n = len(x)
    if values.ndim == 0:
        values = np.full((n, 1, 1), values)
    elif values.shape in ((n,), (n, 1)):
        values = values.reshape(n, 1, 1)
    elif values.ndim == 3 and values.shape[0] == values.shape[1] != values.shape[2] == n:
        values = np.moveaxis(values, -1, 0)
    if values.ndim != 3 or values.shape != (n, values.shape[2], values.shape[2]):
        shapes = f"({n}, m, m), (m, m, {n}) or ({n},)" if name == "values" else f"({n},)"
        raise InputError(f"{name} must have shape {shapes} to match x, not {values.shape}")
    validate.channels(name, values.shape[2])
    values = validate.hermitian_potential("values (the samples of Q)", values, float(np.ptp(x)), x)
    return x[order], values[order]


def interpolant(x: Array, y: Array, degree: int) -> BSpline:
    """The spline through real samples (n, entries); of a lower degree if they are too few."""
    k = min(degree, len(x) - 1)
    # One polynomial through all the points. SciPy 1.11 does not choose its knots if the degree is even.
    return make_interp_spline(x, y, k=k, t=np.repeat(x[[0, -1]], k + 1) if 1 < k == len(x) - 1 else None)


def gap_powers(curve: BSpline, x: Array) -> Array:
    """The coefficients (entries, gaps, 6) of 1, t, … t⁵ on each gap between the points x, where t runs from 0 to 1."""
    powers, widths = np.zeros((curve.c.shape[1], len(x) - 1, _kernels.active.spline_terms)), np.diff(x)
    for n in range(curve.k + 1):
        powers[..., n] = curve(x[:-1], n).T * (widths**n / math.factorial(n))
    return powers


def swings(x: Array, y: Array, curve: BSpline) -> Array:
    """How far the spline is from the chord where that takes its place, and 0 where it stands; shape (gaps, entries)."""
    swing = np.zeros((y.shape[1], len(x) - 1))
    if curve.k > 1:
        _kernels.active.spline_swings(x, np.ascontiguousarray(y.T), gap_powers(curve, x), swing)
    return swing.T


def real_entries(values: Array) -> Array:
    """Samples (n, m, m) with a column for each real or imaginary part, since each is judged alone."""
    return np.ascontiguousarray(values).reshape(len(values), -1).view(float)


def _chord(x: Array, y: Array, gaps: Array, points: Array) -> Array:
    """The straight lines through the samples y (n, entries) across some gaps, at points (gaps, k) for each."""
    share = (points - x[gaps, None]) / (x[gaps + 1] - x[gaps])[:, None]
    return y[gaps, None] + share[..., None] * (y[gaps + 1] - y[gaps])[:, None]


def _between_breakpoints(name: str, x: Array, values: Array, knots: Array, degree: int) -> tuple[Array, Array]:
    """The edges of the polynomials through some samples, which are some of `knots`, and their Gauss values."""
    y, nodes = real_entries(values), gauss_rule(degree + 1)[0]
    curve = interpolant(x, y, degree)
    swing = swings(x, y, curve)
    if len(x) <= degree + 1 and not swing.any():
        knots = knots[[0, -1]]
    points = map_nodes(knots, nodes)
    found = curve(points)
    if swing.any():
        gaps = (x.searchsorted(points.mean(axis=1)) - 1).clip(0, len(x) - 2)
        found = np.where(swing[gaps, None] > 0, _chord(x, y, gaps, points), found)
    if swing.max() > NOTABLE * np.ptp(y, axis=0).max():
        worst = swing.max(axis=1).argmax()
        warn(
            f"the samples of {'Q' if name == 'values' else name} show no smooth curve between x = {x[worst]:g} and "
            f"{x[worst + 1]:g}, where a spline would swing out by {swing.max():.3g}, so straight lines join them "
            "there. Give degree=1 if that is meant throughout, a jump's x twice, or more samples"
        )
    return knots, np.ascontiguousarray(found).view(values.dtype).reshape(*points.shape, *values.shape[1:])


def spline(
    name: str, x: Any, values: Any, interval: Any, breakpoints: Any, degree: Any
) -> tuple[Piecewise, tuple[float, ...]]:
    """The spline as a `Piecewise`, and all its breakpoints: those given and those marked by a repeated point."""
    x, values = _sorted_samples(name, x, values)
    if validate.integer("degree", degree, 1) not in (1, 3, 5):
        raise InputError(f"degree must be 1, 3 or 5, not {degree}")
    a, b = validate.interval((x[0], x[-1]) if interval is None else interval)
    if a < x[0] - 1.001 * (x[1] - x[0]) or b > x[-1] + 1.001 * (x[-1] - x[-2]):
        raise InputError(f"interval ({a:g}, {b:g}) reaches beyond the samples, which span ({x[0]:g}, {x[-1]:g})")
    twice = x[1:][x[1:] == x[:-1]]
    jumps = validate.breakpoints([*validate.breakpoints(breakpoints, (a, b)), *twice.clip(a, b)], (a, b))
    edges, samples = [np.array([a])], []
    for lo, hi in zip((a, *jumps), (*jumps, b), strict=True):
        # From the last sample at or before lo to the first at or after hi; of a repeated point, the inner copy.
        first = max(int(np.searchsorted(x, lo, side="right")) - 1, 0)
        last = min(int(np.searchsorted(x, hi)), len(x) - 1)
        spare = last - first > degree + 1
        if lo != a and lo not in twice and (x[first] < lo or spare):
            first += 1
        if hi != b and hi not in twice and (x[last] > hi or spare):
            last -= 1
        if last < first:
            raise InputError(f"x has no sample between the breakpoints {lo:g} and {hi:g}")
        own = x[first : last + 1]
        knots = np.concatenate(([lo], validate.breakpoints(own.clip(lo, hi), (lo, hi)), [hi]))
        knots, found = _between_breakpoints(name, own, values[first : last + 1], knots, degree)
        samples.append(found)
        edges.append(knots[1:])
    return Piecewise.from_gauss_values(np.concatenate(edges), hermitian_part(np.concatenate(samples))), jumps
