"""The propagators and the Weyl matrix."""

import numpy as np
import pytest
import scipy.special
from scipy.integrate import solve_ivp
from support import random_problem, reference

import mslinv
from mslinv import Problem, propagate, weyl_matrix


def integrate(problem, lam):
    m = problem.m

    def rate(x, y):
        S, slope = y.reshape(2, m, m)
        return np.concatenate((slope, problem.Q(x) @ S - lam * S)).reshape(-1)

    start = np.concatenate((problem.T_left, problem.H_left + np.eye(m) - problem.T_left)).astype(complex)
    ends = solve_ivp(rate, problem.interval, start.reshape(-1), "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    return ends.reshape(2, m, m)


@pytest.mark.parametrize("lam", [-9.0, 0.0, 12.3, 5 + 2j])
@pytest.mark.parametrize("is_complex", [False, True])
def test_against_an_ode_solver(lam, is_complex, simd):
    problem = random_problem(1, 3, 1, left=1, is_complex=is_complex)
    expected = integrate(problem, lam)
    for method, tol in (("auto", 1e-12), ("magnus", 1e-11), ("rk4", 1e-10)):
        found = np.array(propagate(problem, lam, method=method, tol=tol))
        assert np.abs(found - expected).max() < 10 * tol * np.abs(expected).max()


@pytest.mark.parametrize("m", [4, 5, 9, 10])
def test_many_channels_against_an_ode_solver(m, simd):
    """The products in the steps are taken in tiles, which these orders do not all fill."""
    problem = random_problem(m, m, 1, left=2, is_complex=m % 2 == 1)
    expected = integrate(problem, 3.0)
    assert np.abs(np.array(propagate(problem, 3.0)) - expected).max() < 1e-11 * np.abs(expected).max()


@pytest.mark.parametrize("lam", [1.0, 400.0, 1e4])
def test_airy(lam):
    x = np.linspace(0, np.pi, 7)
    ai, _, bi, _ = scipy.special.airy(x - lam)
    expected = np.pi * (ai[0] * bi - bi[0] * ai)
    assert propagate(Problem(lambda x: x), lam, x)[0][:, 0, 0] == pytest.approx(expected, abs=2e-10 / lam**0.5)


@pytest.mark.parametrize(("method", "order"), [("rk4", 4), ("magnus4", 4), ("magnus6", 6), ("magnus", 6)])
def test_order_of_convergence(method, order, simd):
    problem, lam = mslinv.examples.complex2(), np.array([3.0, 2 + 1j])
    exact = propagate(problem, lam, tol=1e-14)[0]
    errors = [np.abs(propagate(problem, lam, method=method, steps=steps)[0] - exact).max() for steps in (32, 64)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)


def test_shapes_and_types():
    problem = mslinv.examples.real3()
    S, slope = propagate(problem, np.ones((2, 5)), [[3.0, 0.0, 1.0]])
    assert S.shape == slope.shape == (2, 5, 1, 3, 3, 3) and S.dtype == float
    assert not S[:, :, 0, 1].any() and (slope[:, :, 0, 1] == np.eye(3)).all()
    assert propagate(problem, 1j)[0].shape == (3, 3)


def test_overflow_is_an_error():
    with pytest.raises(mslinv.ConvergenceError, match="overflows"):
        propagate(Problem(0), -1e6)


def test_weyl_function_in_closed_form():
    lam = np.array([-1e6, -4, 2.5, 3 + 1j])
    rho = np.sqrt(lam.astype(complex))
    assert weyl_matrix(Problem(0), lam)[:, 0, 0] == pytest.approx(-rho / np.tan(rho * np.pi), rel=1e-11)


@pytest.mark.parametrize("left", [0, 1, 2])
def test_weights_are_minus_the_residues(left):
    problem = random_problem(5, 2, 1, left=left, is_complex=True)
    data = mslinv.spectral_data(problem, 4)
    circle = 0.02 * np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)
    residue = np.tensordot(circle, weyl_matrix(problem, data.eigenvalues[5] + circle), 1) / 16
    assert -residue == pytest.approx(data.weights[5], abs=1e-8)


def test_residue_at_a_double_eigenvalue():
    problem, data = reference("degenerate3")
    circle = 0.1 * np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)
    residue = np.tensordot(circle, weyl_matrix(problem, data.eigenvalues[4] + circle), 1) / 16
    assert -residue == pytest.approx(data.weights[5], abs=1e-8)
