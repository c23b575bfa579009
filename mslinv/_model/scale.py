"""Move a problem to another interval. The fit works on (0, π), so that its constants have no units."""

import math
from dataclasses import dataclass

import numpy as np

from .._core import validate
from .._core.arrays import Array
from .._core.piecewise import Piecewise
from .._core.problem import Problem, parts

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


def move_function(
    function: Piecewise, source: tuple[float, float], target: tuple[float, float], factor: float
) -> Piecewise:
    edges = move_points(function.edges, source, target)
    wide = np.diff(edges) > 0
    return Piecewise(np.append(edges[:-1][wide], target[1]), function.coefficients[wide] * factor)


def move_problem(problem: Problem, target: tuple[float, float], Q: float, H: float, p: float, w: float) -> Problem:
    """The problem on another interval, with its coefficients multiplied by these factors."""
    source, given = problem.interval, parts(problem)
    if source == target and Q == H == p == w == 1:
        return problem

    one = Piecewise.constant(np.ones((1, 1)), source)
    return Problem._unchecked(
        move_function(given.potential, source, target, Q),
        given.left.with_H(problem.H_left * H),
        given.right.with_H(problem.H * H),
        validate.breakpoints(move_points(np.array(problem.breakpoints), source, target), target),
        None if given.p is None and p == 1 else move_function(given.p or one, source, target, p),
        None if given.w is None and w == 1 else move_function(given.w or one, source, target, w),
    )


def to_standard(problem: Problem, scale: Scale) -> Problem:
    return move_problem(problem, STANDARD, 1 / scale.Q, 1 / scale.flux, 1 / scale.p, 1 / scale.w)
