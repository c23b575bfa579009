"""Move a problem or its data to another interval. The fit works on (0, π), so that its constants have no units."""

import math
from dataclasses import replace

import numpy as np

from .._core import validate
from .._core.arrays import Array
from .._core.data import SpectralData
from .._core.piecewise import Piecewise
from .._core.problem import Problem
from .._core.result import Reconstruction

STANDARD = (0.0, math.pi)


def stretch(source: tuple[float, float], target: tuple[float, float]) -> float:
    return (target[1] - target[0]) / (source[1] - source[0])


def move_points(x: Array, source: tuple[float, float], target: tuple[float, float]) -> Array:
    return np.where(x == source[1], target[1], target[0] + (x - source[0]) * stretch(source, target))


def move_data(data: SpectralData, target: tuple[float, float]) -> SpectralData:
    """If x stretches by s, then λ scales as s⁻², y as s^(−1/2) and y' as s^(−3/2). The left end is not mixed."""
    if data.interval == target:
        return data
    s = stretch(data.interval, target)
    vectors = data.vectors * s ** (-0.5 if data.T_left.any() else -1.5)
    return SpectralData(data.eigenvalues / s**2, vectors=vectors, interval=target, T_left=data.T_left)


def move_problem(problem: Problem, target: tuple[float, float]) -> Problem:
    source, potential = problem.interval, problem._potential
    if source == target:
        return problem
    if not isinstance(potential, Piecewise):
        potential = problem._polynomials(1e-12)
    s = stretch(source, target)
    edges = move_points(potential.edges, source, target)
    wide = np.diff(edges) > 0
    return Problem._unchecked(
        Piecewise(np.append(edges[:-1][wide], target[1]), potential.coefficients[wide] / s**2),
        problem._left.with_H(problem.H_left / s),
        problem._right.with_H(problem.H / s),
        validate.breakpoints(move_points(np.array(problem.breakpoints), source, target), target),
    )


def move_result(result: Reconstruction, target: tuple[float, float], noise: float | None) -> Reconstruction:
    """A result on (0, π) as the user gets it: on the target interval, with this noise."""
    factor = stretch(STANDARD, target) ** -1.5
    return replace(
        result,
        problem=move_problem(result.problem, target),
        error=float(result.error * factor),
        noise=noise,
        _edge_errors=tuple(error * factor for error in result._edge_errors),
    )
