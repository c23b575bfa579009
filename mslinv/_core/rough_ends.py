"""A quick test for the ends that need more than polynomials. mslinv/_forward/singular/ deals with those."""

import math

import numpy as np

from .arrays import EPS
from .piecewise import Piecewise
from .potential import CallablePotential

#: Each coefficient is compared at the last digit of x beside an end, and this many times further in.
_FURTHER = 16
#: The most that p may fall, or w rise, between these two points: the 0.02th power of the distance.
_MEDIUM_CHANGE = _FURTHER**0.02
#: The same for Q. Pieces that shrink down to the last digit of x meet any `tol` for a weaker singularity, such as log x.
_POTENTIAL_CHANGE = _FURTHER**0.1


def _sizes(function: CallablePotential, x: list[float]) -> list[float]:
    values = function.unchecked(np.array(x))
    sizes = values.real.reshape(-1) if function.m == 1 else np.abs(values).max(axis=(1, 2))
    return list(sizes.tolist())


def _vanishing_ends(p: Piecewise) -> list[bool]:
    """Whether a series is zero, up to its rounding, at its left and at its right end."""
    first, last = p.coefficients[0, :, 0, 0].tolist(), p.coefficients[-1, :, 0, 0].tolist()
    return [sum(first[::2]) - sum(first[1::2]) <= 1e-12 * first[0], sum(last) <= 1e-12 * last[0]]


def rough_ends(
    Q: Piecewise | CallablePotential,
    p: Piecewise | CallablePotential | None,
    w: Piecewise | CallablePotential | None,
    interval: tuple[float, float],
    span: tuple[float, float],
) -> tuple[bool, bool]:
    """For the left and the right end: whether it is infinite, or Q, 1/p or w grows without bound towards it.

    `span` is a finite interval that has the same finite ends.
    """
    a, b = span
    left, right = EPS * max(abs(a), b - a), EPS * max(abs(b), b - a)
    x = [a + left, a + _FURTHER * left, b - right, b - _FURTHER * right]
    smooth = [[math.isfinite(end) for end in interval]]
    if isinstance(Q, CallablePotential):
        sizes = _sizes(Q, x)
        smooth.append([abs(sizes[i]) <= _POTENTIAL_CHANGE * abs(sizes[i + 1]) < 1e100 for i in (0, 2)])
    if isinstance(p, CallablePotential):
        sizes = _sizes(p, x)
        smooth.append([1e-100 < sizes[i + 1] <= _MEDIUM_CHANGE * sizes[i] < 1e100 for i in (0, 2)])
    elif p is not None:
        smooth.append([not vanishes for vanishes in _vanishing_ends(p)])
    if isinstance(w, CallablePotential):
        sizes = _sizes(w, x)
        smooth.append([abs(sizes[i]) <= _MEDIUM_CHANGE * abs(sizes[i + 1]) < 1e100 for i in (0, 2)])
    return not all(ends[0] for ends in smooth), not all(ends[1] for ends in smooth)
