"""The algorithms of Section 3 of Bondarenko's paper, step by step. docs/paper.md has its title and its symbols.

    Algorithm 3.1    from the data to a model problem L̃ with the same T and Θ        `model_problem`
    Algorithm 3.7    from the data and a model, through the main equation, to Q, H   `solve`

The paper has infinitely many data. Here there are K, and the model's stand in for all higher ones, so that their terms
cancel and the main equation is finite. Its algorithm for a star graph, in Section 5, is in `star`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array, hermitian_part, real_if_exact
from .._core.boundary import Boundary, in_frame
from .._core.data import SpectralData
from .._core.piecewise import Piecewise, gauss_rule, map_nodes
from .._core.problem import Problem, require_plain
from .._core.progress import checkpoint
from .._forward.solver import Solver
from . import error
from .asymptotics import Estimate, is_robin, require_complete
from .equation import Equation
from .flow import Correction, require_size
from .nodes import MODEL_TOL, Nodes


def model_problem(data: SpectralData, found: Estimate) -> Problem:
    """Algorithm 3.1. Its steps 1 to 6 find p, T, z_k, A^(s) and Θ as limits: that is `asymptotics.estimate`."""
    # Step 7: Q̃ = 2Θ/L, T̃ = T and H̃ = 0.
    return constant_problem(data, found.Theta * (2 / (data.interval[1] - data.interval[0])), found.right)


def constant_problem(data: SpectralData, Q: Array, right: Boundary) -> Problem:
    """The problem with a constant Q, this right end, and the data's left end with H_left = 0."""
    left = in_frame(np.eye(data.m), np.zeros((data.m * is_robin(data.T_left),) * 2))
    return Problem._unchecked(Piecewise.constant(real_if_exact(hermitian_part(Q)), data.interval), left, right, ())


@dataclass(frozen=True)
class Mapped:
    problem: Problem
    error: float  #: in L2
    count: int  #: of the data that were used
    is_sure: bool  #: to have those data, without a forward solve to confirm that


def solve(data: SpectralData, model: Problem, workers: int = 1, tick: Callable[[], None] = checkpoint) -> Mapped:
    """Algorithm 3.7: the problem that has the data as its lowest eigenvalues and weights, and the model's beyond."""
    # Step 1 is the model. Any problem with the same T will do, and the nearer it is, the smaller the error.
    require_suitable(data, model, "method='mappings'")
    # Steps 2 to 5: S̃ at the eigenvalues of both problems, and from it ψ̃ and the operator R̃. The collections G_k of
    # step 4 make the infinite system converge; a finite one needs none, so only `MainEquation` forms them.
    return solve_equation(Nodes.of(data, model, workers).equation(), model, tick)


def solve_equation(equation: Equation, model: Problem, tick: Callable[[], None] = checkpoint) -> Mapped:
    """Steps 6 to 8, for an equation with the data's nodes and then as many of the model's."""
    # Steps 6 and 7: solve ψ̃(x) = ψ(x) (I + R̃(x)) at every x, and sum the series for ε₀ and ε = −2 ε₀'.
    correction = equation.solve(error.upper_half(equation), tick)
    # Step 8: Q and H.
    problem = corrected(model, correction)
    estimate, is_sure = error.truncation(equation, correction), error.is_sure(equation, correction)
    return Mapped(problem, estimate, len(equation.lam) // 2, is_sure)


def corrected(model: Problem, correction: Correction) -> Problem:
    """Theorem 3.6: Q = Q̃ + ε, H = H̃ − T ε₀(b) T and H_left = H̃_left − T_left ε₀(a) T_left."""
    edges, series = correction.epsilon.edges, correction.epsilon.coefficients.copy()
    base = Solver.of(model, MODEL_TOL).potential
    if base.coefficients.shape[:2] == (1, 1):
        series[:, 0] += base.coefficients[0, 0]
    else:
        series += Piecewise.from_gauss_values(
            edges, base(map_nodes(edges, gauss_rule(series.shape[1])[0]))
        ).coefficients
    at_a, at_b = correction.epsilon0(edges[[0, -1]])
    left, right = model._left.with_H(model.H_left - at_a), model._right.with_H(model.H - at_b)
    return Problem._unchecked(
        Piecewise(edges, np.ascontiguousarray(hermitian_part(series))), left, right, model.breakpoints
    )


def require_suitable(data: SpectralData, model: Problem | None, user: str) -> None:
    """Refuse, on behalf of `user`, what the algorithm cannot take: gaps, p or w, or too many data."""
    require_complete(data, user)
    if model is not None:
        require_plain(model, user)
    is_complex = np.iscomplexobj(data.vectors)
    require_size(2 * len(data), data.m, math.pi * len(data) / data.m, is_complex)
