"""The one minimiser: Levenberg and Marquardt's method on a fixed sum of squares. It never accepts a rise.

It has the form of a trust region (Moré 1978; Nocedal and Wright, Numerical Optimization, algorithm 4.1). A step
minimises the linearised sum within a radius. It is accepted if the true sum falls, and the radius follows the ratio of
that fall to the one that was promised.

Rows that are far more accurate than others make a narrow, curved valley, which a good step leaves by a second-order
amount (the Maratos effect). So a step that falls short of its promise gets such corrections before it is judged.
"""

import math
from enum import Enum
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from .._core.arrays import EPS, Array

#: The minimiser has stalled once a step promises only this share of the tolerance.
_HOPELESS = 1e-3
#: The most corrections of one step. Each leaves about a sixteenth of the distance from the valley's floor.
_CORRECTIONS = 6
#: The dampings that are tried for a shorter step, from none to nearly all that rounding allows.
_DAMPINGS = np.append(0, np.logspace(0, 12, 13))


class Quadratic(Protocol):
    """The linearised sum of squares about a point. After a step p it is cost − gain + ‖R (p − step)‖²."""

    @property
    def step(self) -> Array:
        """The Gauss-Newton step."""

    @property
    def gain(self) -> float: ...

    @property
    def inverse(self) -> Array:
        """R⁻¹."""


class Point(Protocol):
    """A value of the unknowns."""

    @property
    def cost(self) -> float:
        """The sum of squares."""

    @property
    def quadratic(self) -> Quadratic:
        """It may be costly, and is asked for only where it is needed."""

    @property
    def scales(self) -> Array:
        """The length of a step p is ‖scales · p‖."""

    def moved(self, step: Array) -> Self | None:
        """None if the sum cannot be computed there."""


P = TypeVar("P", bound=Point)


class Stop(Enum):
    CONVERGED = "less than the tolerance is left to gain"
    STALLED = "no step lowers the cost"
    EXHAUSTED = "the trials are used up"


class Minimum(NamedTuple, Generic[P]):
    point: P
    stop: Stop
    radius: float  #: with which to go on, on this sum or a similar one


def _length(point: Point, step: Array) -> float:
    return math.sqrt(point.scales**2 @ step**2)


def best_step(point: Point, radius: float, spare: float = 0.0) -> tuple[Array, float]:
    """The step that minimises the linearised sum within a radius, and the gain that it promises; or a shorter one, that
    gives up at most this `spare` gain.

    With the damping μ, the scaled step is (1 + μ C)⁻¹ times Gauss-Newton's, where C is the scaled R⁻¹ R⁻ᵀ. In the axes
    of C, Newton's method on the reciprocal of its length climbs to the μ that fits the radius (Hebden 1973).
    """
    whole = point.quadratic
    if _length(point, whole.step) <= radius and not spare:
        return whole.step, whole.gain
    root = point.scales[:, None] * whole.inverse
    variances, axes = np.linalg.eigh(root @ root.T)
    variances, along = variances.clip(EPS * variances[-1]), (point.scales * whole.step) @ axes
    shares = np.outer(_DAMPINGS / variances[-1], variances)
    damping = (_DAMPINGS / variances[-1])[(shares / (1 + shares)) ** 2 @ (along**2 / variances) <= spare].max()
    parts = along / (1 + damping * variances)
    while (length := np.linalg.norm(parts)) > 1.1 * radius:
        damping += (length / radius - 1) * length**2 / (parts**2 @ (variances / (1 + damping * variances)))
        parts = along / (1 + damping * variances)
    held_back = damping * (axes @ parts) @ root
    return whole.step - whole.inverse @ held_back, whole.gain - float(held_back @ held_back)


def _corrected(trial: P, length: float, goal: float) -> P:
    """Back to the floor of the valley, by ever shorter steps, as long as they promise to reach the goal."""
    for _ in range(_CORRECTIONS):
        if trial.cost < goal:
            break
        step, promised = best_step(trial, length / 4, max(goal - trial.cost + trial.quadratic.gain, 0) / 2)
        further = trial.moved(step) if trial.cost - promised < goal else None
        if further is None or not further.cost < trial.cost:
            break
        trial, length = further, _length(trial, step)
    return trial


def minimise(
    point: P, tolerance: float, trials: int, radius: float = math.inf, share: float = 0.0, spare: float = 0.0
) -> Minimum[P]:
    """Lower the cost until less than the `tolerance` is left to gain; or until a whole Gauss-Newton step misses what it
    promised by less than this `share` of that, for a caller that will soon change the sum. Each step may leave the
    `spare` gain, if that shortens it."""
    for _ in range(trials):
        if point.quadratic.gain < tolerance:
            return Minimum(point, Stop.CONVERGED, radius)
        step, promised = best_step(point, radius, spare)
        is_whole = point.quadratic.gain - promised <= spare
        if promised < _HOPELESS * tolerance:
            return Minimum(point, Stop.STALLED, math.inf)
        length, trial = _length(point, step), point.moved(step)
        trial = trial and _corrected(trial, length, point.cost - 3 / 4 * promised)
        ratio = (point.cost - trial.cost) / promised if trial else 0
        if not ratio > 1 / 4:
            radius = length / 4
        elif ratio > 3 / 4:
            radius = max(radius, 2 * length)
        if trial and ratio > 0:
            point = trial
            if is_whole and abs(1 - ratio) < max(share, tolerance / promised):  # so no new linearisation is needed
                return Minimum(point, Stop.CONVERGED, radius)
    return Minimum(point, Stop.EXHAUSTED, radius)
