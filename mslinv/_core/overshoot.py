"""Where a spline invents values that its samples do not show.

Near a step or a corner a spline swings past its samples, and without bound if they are uneven. But a smooth function
passes its samples too, at each peak that falls between two of them. The two cases are told apart by the polynomials
through a few consecutive samples: on a true peak they all agree, whether their samples lie to its left or its right.
"""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import maximum_filter1d

from .arrays import Array
from .piecewise import map_nodes

#: The degree of the local polynomials, and so the number of gaps that each spans.
_DEGREE = 4
#: They confirm a spline that they miss by less than this share of its distance from the chord. A sine passes with five
#: samples to a period; beside a step, the share is at least 1.
_AGREEMENT = 0.5
#: They must also miss it by less than this share of the samples' range, however far it swings.
_UNCERTAINTY = 0.05
#: A spline that is wrong by d in one gap is not trusted to this many times d in the gaps around it.
_DISTRUST = 4
#: An overshoot below this share of the largest sample is put down to rounding.
_ROUNDING = 1e-12
#: Where each gap is looked at, on [−1, 1]: closely for the spline's range, and twice for the local polynomials.
_CLOSELY, _TWICE = -np.cos(np.linspace(0, np.pi, 14)[1:-1]), np.array([-0.5, 0.5])


def chord(x: Array, y: Array, gaps: Array, points: Array) -> Array:
    """The straight lines through the samples y (n, entries) across some gaps, at points (gaps, k) for each."""
    share = (points - x[gaps, None]) / (x[gaps + 1] - x[gaps])[:, None]
    return y[gaps, None] + share[..., None] * (y[gaps + 1] - y[gaps])[:, None]


def _disagreement(x: Array, y: Array, curve: Callable[[Array], Array], gaps: Array) -> Array:
    """How far the curve is from the farthest of the local polynomials that span each gap, shape (gaps, entries)."""
    degree = max(min(_DEGREE, len(x) - 3), 1)  # with fewer samples to spare, a polynomial may be the spline itself
    points = map_nodes(x, _TWICE)[gaps]
    values, worst = curve(points), np.zeros((len(gaps), y.shape[1]))
    for shift in range(degree):
        used = (gaps - shift).clip(0, len(x) - 1 - degree)[:, None] + np.arange(degree + 1)
        nodes, miss = x[used][:, None], -values
        for j in range(degree + 1):  # Lagrange's formula
            others = np.delete(nodes, j, axis=2)
            weight = ((points[..., None] - others) / (nodes[..., j, None] - others)).prod(axis=2)
            miss += weight[..., None] * y[used[:, j], None]
        worst = np.maximum(worst, np.abs(miss).max(axis=1))
    return worst


def straightened(x: Array, y: Array, curve: Callable[[Array], Array]) -> Array:
    """How far a curve through the real samples y (n, entries) is from the chord where that should take its place.

    The shape is (n − 1, entries), and 0 means that the curve stands. It falls where it passes the two samples of a gap
    without confirmation, and around there wherever the chord is about as near to it as that.
    """
    low, high, every = np.minimum(y[:-1], y[1:]), np.maximum(y[:-1], y[1:]), np.arange(len(x) - 1)
    overshoot, bulge = np.zeros_like(low), np.zeros_like(low)
    for points in map_nodes(x, _CLOSELY).T:
        values = curve(points)
        overshoot = np.maximum(overshoot, np.maximum(low - values, values - high))
        bulge = np.maximum(bulge, np.abs(values - chord(x, y, every, points[:, None])[:, 0]))
    passes = overshoot > _ROUNDING * np.abs(y).max()
    gaps, doubtful = np.flatnonzero(passes.any(axis=1)), np.zeros_like(passes)
    allowed = np.minimum(_AGREEMENT * bulge[gaps], _UNCERTAINTY * np.ptp(y, axis=0))
    doubtful[gaps] = passes[gaps] & (_disagreement(x, y, curve, gaps) > allowed)
    nearby = maximum_filter1d(overshoot * doubtful, 2 * _DEGREE + 1, axis=0)
    doubtful[[0, -1]] |= (passes & (nearby > 0))[[0, -1]]  # one polynomial spans an end gap, and may agree by chance
    return bulge * (doubtful | (bulge < _DISTRUST * nearby))
