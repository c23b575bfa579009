"""A quick test for the ends that need more than polynomials. mslinv/_forward/singular/ deals with those."""

import math

from .piecewise import Piecewise
from .potential import FURTHER, CallablePotential
from .validate import LARGEST

#: The most that p may fall, or w rise, from one of the `end_sizes` to the next: the 0.02th power of the distance.
_MEDIUM_CHANGE = FURTHER**0.02
#: The same for Q. Pieces that shrink to the last digit of x meet `tol` for a weaker singularity, such as log x.
_POTENTIAL_CHANGE = FURTHER**0.1


def _grows(nearest: float, near: float, far: float, change: float) -> bool:
    """Whether three values rise towards the end as a power does. Short of a singularity, the last step is flat."""
    if not nearest + near + far < LARGEST:
        return True
    return near > change * far > 0 and nearest / near > math.sqrt(near / far)


def _falls(nearest: float, near: float, far: float, change: float) -> bool:
    return not (nearest and near and far) or _grows(1 / nearest, 1 / near, 1 / far, change)


def _vanishing_ends(p: Piecewise) -> tuple[bool, bool]:
    """Whether a series is zero, up to its rounding, at its left and at its right end."""
    first, last = p.coefficients[0, :, 0, 0].tolist(), p.coefficients[-1, :, 0, 0].tolist()
    return sum(first[::2]) - sum(first[1::2]) <= 1e-14 * first[0], sum(last) <= 1e-14 * last[0]


def rough_ends(
    Q: Piecewise | CallablePotential,
    p: Piecewise | CallablePotential | None,
    w: Piecewise | CallablePotential | None,
    interval: tuple[float, float],
) -> tuple[bool, bool]:
    """For the left and the right end: whether it is infinite, or Q, 1/p or w grows without bound towards it."""
    left, right = interval[0] == -math.inf, interval[1] == math.inf
    for function, test, change in (
        (Q, _grows, _POTENTIAL_CHANGE),
        (p, _falls, _MEDIUM_CHANGE),
        (w, _grows, _MEDIUM_CHANGE),
    ):
        if isinstance(function, CallablePotential):
            a0, a1, a2, b0, b1, b2 = function.end_sizes
            left, right = left or test(a0, a1, a2, change), right or test(b0, b1, b2, change)
    if isinstance(p, Piecewise):
        at_left, at_right = _vanishing_ends(p)
        return left or at_left, right or at_right
    return left, right
