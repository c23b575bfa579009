"""How well a problem has the given data, found with the forward solver and so apart from any inversion."""

import math

import numpy as np

from ..._core.arrays import outer
from ..._core.data import SpectralData
from ..._core.errors import ConvergenceError
from ..._core.piecewise import Piecewise
from ..._core.problem import Problem
from ..._forward.eigenpairs import eigenpairs
from ..._forward.mesh import piece_bounds
from ..._forward.solver import Solver
from ..._mappings.groups import close_groups

#: A potential with this large a phase ∫√|Q| is no answer to a few levels, and would take minutes to solve.
_WILD = 1000
#: The problem is solved to the forward solver's default tolerance.
_TOL = 1e-12
#: Each eigenvalue that is compared allows this much more.
_WILD_PER_DATUM = 10


def misfit(problem: Problem, data: SpectralData, count: int, workers: int = 1) -> float:
    """The root-mean-square relative difference in the lowest `count` eigenvalues, and in weights summed by group.

    A group of close eigenvalues that the data have only in part is left out of the weights.
    """
    potential, lam = problem._potential, data.eigenvalues[:count]
    if isinstance(potential, Piecewise):
        reference, spread = piece_bounds(potential)
        pull = np.abs(problem.H).max() + np.abs(problem.H_left).max()
        phase = np.diff(potential.edges) @ (np.sqrt(np.abs(reference - lam[0]) + spread) + pull)
        if not phase < _WILD + _WILD_PER_DATUM * count:
            raise ConvergenceError("the result has run far beyond anything that the data could show")
    solver, indices = Solver.of(problem, _TOL), data.indices[:count]
    # With one more than the data reach, their last group shows whether it is whole.
    values, vectors = eigenpairs(solver, int(indices[-1]) + 1 + (data.m > 1), workers, lam if data.complete else None)
    squares = ((values[indices] - lam) / (np.abs(lam) + solver.unit)) ** 2
    starts, sizes = close_groups(values, solver.centre, solver.unit, data.m)
    placed = np.zeros(vectors.shape, data.vectors.dtype)
    placed[indices] = data.vectors[:count]
    whole = np.diff(indices.searchsorted(np.append(starts, len(values)))) == sizes
    if not whole.any():
        return math.sqrt(squares.mean())
    given, found = (np.add.reduceat(outer(v), starts)[whole] for v in (placed, vectors))
    size = np.maximum(np.abs(given).max(axis=(1, 2)), np.abs(found).max(axis=(1, 2))) + 1e-300
    weights = (np.abs(given - found).max(axis=(1, 2)) / size) ** 2
    return math.sqrt(0.5 * (squares.mean() + weights.mean()))
