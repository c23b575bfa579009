"""Move a problem to another interval. The fit works on (0, π), so that its constants have no units."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._core import validate
from .._core.arrays import Array
from .._core.piecewise import Piecewise
from .._core.problem import Problem, parts
from .result import Band, Reconstruction

STANDARD = (0.0, math.pi)


@dataclass(frozen=True)
class Scale:
    """From the user's interval to (0, π): x becomes (x − a) · stretch, and p and w are divided by these sizes."""

    interval: tuple[float, float]
    p: float = 1.0
    w: float = 1.0

    @property
    def stretch(self) -> float:
        return math.pi / (self.interval[1] - self.interval[0])

    @property
    def flux(self) -> float:
        """The user's p y' / y, and so H, for a unit on (0, π)."""
        return self.p * self.stretch

    @property
    def Q(self) -> float:
        """The user's Q for a unit on (0, π)."""
        return self.p * self.stretch**2

    @property
    def lam(self) -> float:
        """The user's λ for a unit on (0, π)."""
        return self.Q / self.w

    @property
    def y(self) -> float:
        """The user's value of a normalised eigenfunction for a unit on (0, π)."""
        return math.sqrt(self.stretch / self.w)


def move_points(x: Array, source: tuple[float, float], target: tuple[float, float]) -> Array:
    stretch = (target[1] - target[0]) / (source[1] - source[0])
    return np.where(x == source[1], target[1], target[0] + (x - source[0]) * stretch)


def _moved(problem: Problem, target: tuple[float, float], Q: float, H: float, p: float, w: float) -> Problem:
    """The problem on another interval, with its coefficients multiplied by these factors."""
    source, given = problem.interval, parts(problem)
    if source == target and Q == H == p == w == 1:
        return problem

    def moved(function: Piecewise, factor: float) -> Piecewise:
        edges = move_points(function.edges, source, target)
        wide = np.diff(edges) > 0
        return Piecewise(np.append(edges[:-1][wide], target[1]), function.coefficients[wide] * factor)

    one = Piecewise.constant(np.ones((1, 1)), source)
    return Problem._unchecked(
        moved(given.potential, Q),
        given.left.with_H(problem.H_left * H),
        given.right.with_H(problem.H * H),
        validate.breakpoints(move_points(np.array(problem.breakpoints), source, target), target),
        None if given.p is None and p == 1 else moved(given.p or one, p),
        None if given.w is None and w == 1 else moved(given.w or one, w),
    )


def to_standard(problem: Problem, scale: Scale) -> Problem:
    return _moved(problem, STANDARD, 1 / scale.Q, 1 / scale.flux, 1 / scale.p, 1 / scale.w)


def result_to_user(result: Reconstruction, scale: Scale) -> Reconstruction:
    """A result on (0, π) as the user gets it."""
    problem = _moved(result.problem, scale.interval, scale.Q, scale.flux, scale.p, scale.w)
    size, band = result._sought.among(scale.Q, scale.p, scale.w), result._band
    return replace(
        result,
        problem=problem,
        error=float(result.error * size / math.sqrt(scale.stretch)),
        _edge_errors=tuple(error * scale.stretch**1.5 for error in result._edge_errors),
        parameters={name: H * scale.flux for name, H in result.parameters.items()},
        _other_ends=tuple(ends * np.array([1, scale.flux] * 2)[:, None, None] for ends in result._other_ends),
        _band=band and Band(move_points(band.x, STANDARD, scale.interval), band.values * size),
    )
