"""Easy scalar problems in one call of a kernel: against two other solvers, and what it refuses."""

import galerkin
import numpy as np
import pytest
from support import value_error

from mslinv import Problem
from mslinv._forward.eigenpairs import eigenpairs, in_one_call
from mslinv._forward.solver import Solver

EASY = {
    "smooth": lambda: Problem(np.exp),
    "constant": lambda: Problem(-3, "neumann", T_left="neumann", interval=(-1, 1)),
    "attractive ends": lambda: Problem(np.cos, 1, 3.0, T_left=1, H_left=-1.5),
    "a well": lambda: Problem(lambda x: 100 * (x - 1.9) ** 2),
}


@pytest.mark.parametrize("name", EASY)
def test_easy_problems(name, simd):
    problem = EASY[name]()
    values, vectors = in_one_call(problem, 19, 1e-12)
    assert value_error(values, galerkin.solve(problem, 19).eigenvalues) < 1e-11
    general = eigenpairs(Solver.of(problem, 1e-12), 19)
    assert value_error(values, general[0]) < 1e-14
    assert vectors == pytest.approx(general[1], rel=1e-10, abs=0)


@pytest.mark.parametrize(
    "problem",
    [
        Problem(lambda x: 300 * np.cos(2 * x) ** 2),
        Problem(lambda x: 1e5 * x * x),
        Problem(1e6),
        Problem(0, 1, 1e3),
        Problem(0, w=2),
        Problem(np.eye(2)),
    ],
    ids=["equal wells", "a wall", "rounding", "a deep bound state", "w", "two channels"],
)
def test_hard_problems_are_left_to_the_solver(problem):
    assert in_one_call(problem, 4, 1e-12) is None
