"""One level that does not follow its neighbours, as a slip in typing makes it.

Sums over a level vary slowly with its number, whatever the channels do. A slip of size s gives them the curvature s at
its own level, and −s/2 at the two beside it, where the curvature is the excess over the mean of the two neighbours.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...._checks.findings import Finding
from ...._core.arrays import Array, middle
from ...._core.data import SpectralData
from .counting import DISTURBED

#: A level is an outlier if its curvature is this many times that of any of the others near it …
_STANDS_OUT = 8.0
#: … of which there must be this many above the lowest levels, within this many of it …
_WITNESSES, _NEAR = 3, 8
#: … and by more than this many stated standard deviations …
_SIGMAS = 6.0
#: … and if its neighbours have −1/2 of that, to within this share.
_SHAPE = 0.25
#: An ordinary potential has ripples with fewer than this many periods, which move those levels.
_RIPPLES = 6
#: Where channels far apart cross, two levels share a close pair of eigenvalues, and trade weight. So a level must lie
#: this far from the next, in units of n (π/L)². For an eigenvalue it will do that most near it lie twice as far.
_APART = 0.3


@dataclass(frozen=True)
class _Quantity:
    name: str
    least: (
        float  #: the least curvature that is reported: in units of (π/L)² for an eigenvalue, and relative for a weight
    )
    least_ripple: float  #: the same on the levels that ripples move


_EIGENVALUE, _WEIGHT = _Quantity("eigenvalue", 0.05, 1.5), _Quantity("weight", 0.01, 0.3)


def _stands_out(sums: Array, what: _Quantity, std: Array, lowest: int) -> int | None:
    """The level, from 0, whose sums (levels, entries) alone break a straight line; not below `lowest`."""
    curvatures = sums[1:-1] - (sums[2:] + sums[:-2]) / 2
    size = np.abs(curvatures).max(axis=1)
    top = len(size) - 1
    # A slip at the last level shows only as the curvature of the one before, at half its size.
    for i in (lowest - 1 + np.flatnonzero(size[lowest - 1 :] > what.least / 2)).tolist():
        if i + 2 <= top and size[i] < _STANDS_OUT * size[i + 2]:
            continue
        is_last = i == top and size[i - 1] < _SHAPE * size[i]
        level, slip = i + 1 + is_last, size[i] * (1 + is_last)
        near = np.r_[max(i - _NEAR, 0) : i - 1, i + 2 : min(i + _NEAR, top) + 1]
        # Any potential disturbs the lowest levels, so those are discounted.
        others = size[near] * np.minimum((near + 2) / min(i + 2, _RIPPLES + 1), 1) ** 2
        least = max(what.least if level >= _RIPPLES else what.least_ripple, _SIGMAS * std[i : i + 3].max())
        if (
            (near + 1 >= DISTURBED).sum() < _WITNESSES
            or slip < least
            or size[i] < _STANDS_OUT * (1 + is_last) * others.max()
        ):
            continue
        if is_last or np.abs(curvatures[i - 1 : i + 2 : 2] + curvatures[i] / 2).max() < _SHAPE * size[i]:
            return level
    return None


def outliers(
    data: SpectralData, squares: Array, robin: bool, lowest: int, std: Array, weight_std: Array
) -> Iterator[Finding]:
    """At most one, at a level from `lowest` on. The data have no gaps; `squares` is |v|², of shape (levels, m).

    `std` and `weight_std` are the stated deviations of the sums over each level.
    """
    (levels, m), lowest = squares.shape, max(lowest, DISTURBED - 1)
    if levels < lowest + 2:
        return
    n = np.arange(1.0, levels + 1)[:, None]
    shifts = data.eigenvalues[: levels * m].reshape(-1, m) / data._unit - n * n
    law = np.ones_like(n) if robin else (n - 0.25) ** 2
    law *= middle(squares.sum(axis=1) / law[:, 0]) / m + 1e-300
    sizes = squares / law
    tests = [
        (_EIGENVALUE, shifts, shifts.sum(axis=1, keepdims=True)),
        (_WEIGHT, sizes, sizes.sum(axis=1, keepdims=True)),
    ]
    if m > 1:
        vectors = data.vectors[: levels * m].reshape(-1, m, m)
        tests.append((_WEIGHT, sizes, (vectors.swapaxes(1, 2) @ vectors.conj()).reshape(levels, -1) / law))
    for what, each, sums in tests:
        is_value = what is _EIGENVALUE
        level = _stands_out(sums, what, std / data._unit if is_value else weight_std, lowest + (not is_value))
        if level is None:
            continue
        gaps = (data.eigenvalues[m::m] - data.eigenvalues[m - 1 : -1 : m]) / (data._unit * level)
        usual = middle(gaps[max(level - _NEAR // 2, 0) : level + _NEAR // 2]) if is_value else 0
        if gaps[level - 1 : level + 1].min() > _APART or usual > 2 * _APART:
            beside = (each[level - 1] + each[level + 1]) / 2 if level + 1 < levels else 2 * each[-2] - each[-3]
            k = level * m + int(np.abs(each[level] - beside).argmax())
            message = f"level {level + 1} is an outlier: the {what.name} at index {k} does not follow its neighbours"
            remedy = f"Look for a slip there. If it is right, Q has a ripple with about {level + 1 - robin} periods"
            yield Finding("outlier", k, message, remedy, "warning")
            return
