"""Splines through samples keep their accuracy on smooth functions, and invent no range on others."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import make_interp_spline

from mslinv import AccuracyWarning, InputError, Problem, eigenvalues

X = np.linspace(0, 1, 1001)
CORNERS = {
    "well": ([0, 0.299, 0.301, 0.699, 0.701, 1], [50, 50, 0, 0, 50, 50]),
    "trough": ([0, 0.001, 0.999, 1], [9, 0, 0, 9]),
    "three points": ([0, 0.01, 1], [0, 1, 1]),
    "step in a taper": ([0, 0.2, 0.4, 0.41, 0.7, 0.9, 1], [1, 1.2, 1.4, 2.4, 2.7, 2.9, 3]),
    "even step": (np.linspace(0, 1, 21), np.arange(21) > 8),
    "step at an end": (np.linspace(0, 1, 10), [0, 0, 2, 2, 1, 1, 1, 1, 1, 1]),
    "spike": (np.linspace(0, 1, 15), np.arange(15) == 7),
}


@pytest.mark.parametrize("degree", [3, 5])
@pytest.mark.parametrize("name", CORNERS)
def test_corners_are_joined_by_straight_lines(name, degree):
    x, y = CORNERS[name]
    with pytest.warns(AccuracyWarning, match="straight lines.*degree=1"):
        problem = Problem.from_samples(x, y, degree=degree)
    assert_allclose(problem.Q(X)[:, 0, 0], np.interp(X, x, y), atol=1e-9)


def test_a_step_in_a_bore():
    x, area = [0, 0.25, 0.5, 0.5 + 1e-6, 0.75, 1], np.repeat([1, 3], 3)
    with pytest.warns(AccuracyWarning):
        problem = Problem.from_samples(x, 0, p=area, w=area, T_left=1)
    assert eigenvalues(problem, 1, tol=1e-8) == pytest.approx((2 * np.pi / 3) ** 2, rel=1e-5)  # tan²(k/2) = 3


@pytest.mark.parametrize("function", [lambda x: np.cos(25 * x), lambda x: (x - 0.03) ** 4, lambda x: x * np.sin(9 * x)])
@pytest.mark.parametrize("x", [np.linspace(0, 1, 40), np.linspace(0, 1, 60) ** 2])
def test_a_peak_between_samples_stays(function, x):
    expected = make_interp_spline(x, function(x), k=5)(X)
    assert_allclose(Problem.from_samples(x, function(x)).Q(X)[:, 0, 0], expected, atol=1e-12)


def test_a_step_costs_only_its_own_entry_and_place():
    def Q(x):
        coupling = np.sin(5 * x) + 1j * np.cos(x)
        return np.moveaxis([[np.cos(7 * x) + (x > 0.2), coupling], [coupling.conj(), x]], -1, 0)

    x = np.linspace(0, 1, 100)
    with pytest.warns(AccuracyWarning):
        error = np.abs(Problem.from_samples(x, Q(x)).Q(X) - Q(X))
    assert error[:, 0, 1].max() < 1e-8 and error[X > 0.5].max() < 1e-8


@pytest.mark.parametrize(
    "Q",
    [
        lambda x: x**2 - 0.001j * np.exp(-(x**2)),
        lambda x: 100 + x - 0.001j,
        lambda x: np.array([[x**4, 0.01], [0, x**4]]),
        lambda x: np.array([[1000, 0.1j], [0.1j, x]]),
    ],
)
def test_a_high_wall_hides_no_absorption(Q):
    x = np.linspace(-10, 10, 41)
    for make in (
        lambda: Problem(Q, interval=(-10, 10)),
        lambda: Problem.from_samples(x, [Q(point) for point in x]),
        lambda: Problem(Q(0.0), interval=(-10, 10)),
    ):
        with pytest.raises(InputError, match="not Hermitian"):
            eigenvalues(make(), 2)


def test_typing_and_rounding_are_still_cleaned():
    typed = Problem(lambda x: [[x, np.cos(x) - 0.3333], [np.cos(x) - 1 / 3, 0]])
    exact = Problem(lambda x: [[x, np.cos(x) - 1 / 3], [np.cos(x) - 1 / 3, 0]])
    assert eigenvalues(typed, 4) == pytest.approx(eigenvalues(exact, 4), abs=1e-4)
    rounded = Problem(lambda x: 1e4 * np.exp(1j * x) * np.exp(-1j * x) * (1 + 1e-15j))
    assert eigenvalues(rounded, 1) == pytest.approx(1e4 + 1)
