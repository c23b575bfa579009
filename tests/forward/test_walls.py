"""Bound states between walls, at cut-off singular ends and deep in complex problems; how callables are read."""

import math

import forward_sweep
import numpy as np
import pytest
import scipy.special

import mslinv
from mslinv import Problem, eigenfunctions, eigenvalues, spectral_data, weyl_matrix
from mslinv._core.progress import Cancelled, stopped_by

AIRY = -scipy.special.ai_zeros(2)[0]
TURN = np.array([[0.6, 0.8j], [0.8j, 0.6]])


def morse(x, depth=3.0):
    """The eigenvalues are −(depth − n − 1/2)²."""
    return depth**2 * (np.exp(-2 * x) - 2 * np.exp(-x))


def coupled(first, second):
    return lambda x: TURN @ np.diag([first(float(x)), second(float(x))]) @ TURN.conj().T


def test_complex_problems_with_a_deep_state(simd):
    def well(x):
        return [[-40 - 80 * np.cos(x), -40j + 20 * np.cos(x)], [40j + 20 * np.cos(x), 20 - 60 * np.cos(x)]]

    def mild(x):
        return np.array([[2, 3 - 1j], [3 + 1j, 1]]) + math.cos(x) * np.array([[0, 3 + 2j], [3 - 2j, 1]])

    assert eigenvalues(Problem(well), 3) == pytest.approx([-121.012021365, -96.761140168, -73.88906172], abs=1e-8)
    bound = Problem(mild, T_left=1, H_left=[[-12, 6j], [-6j, 3]])
    assert eigenvalues(bound, 3) == pytest.approx([-197.67819484, -1.16144506, 1.583894352], abs=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_the_sweep_in_part(seed):
    error, warned = forward_sweep.error(seed, levels=3)
    assert error < 1 and not warned


WALLS = {
    "Morse": (morse, (-10, 60), [-6.25, -2.25, -0.25]),
    "Morse, further": (morse, (-20, 60), [-6.25, -2.25, -0.25]),
    "Coulomb": (lambda x: -1 / x, (1e-10, 1000), [-1 / 4 + 5e-11, -1 / 16 + 1e-10 / 16, -1 / 36 + 1e-10 / 54]),
    "centrifugal": (lambda x: 2 / x**2 - 1 / x, (1e-7, 1000), [-1 / 16, -1 / 36]),
    "slope": (lambda x: 1e12 * x, (0, np.pi), 1e8 * AIRY),
    "quartic": (lambda x: x**4, (-100, 100), [1.0603620904841829, 3.7996730298013941]),
    "box": (lambda x: 1e60 * (np.abs(x) > 1), (-3, 2), (np.arange(1, 4) * np.pi / 2) ** 2),
    "two boxes": (lambda x: 1e28 * (1 < x < 2), (0, 3.5), np.array([4 / 9, 1, 16 / 9]) * np.pi**2),
    "coupled Morse": (coupled(morse, lambda x: morse(x, 4)), (-20, 60), [-12.25, -6.25, -6.25, -2.25, -2.25]),
    "coupled Coulomb": (
        coupled(lambda x: -1 / x, lambda x: 2 / x**2 - 1 / x),
        (1e-7, 1000),
        [-1 / 4 + 5e-8, -1 / 16, -1 / 16 + 1e-7 / 16],
    ),
}


@pytest.mark.parametrize("name", WALLS)
def test_walls_and_cut_off_ends(name):
    Q, interval, expected = WALLS[name]
    problem = Problem(Q, interval=interval)
    assert eigenvalues(problem, len(expected)) == pytest.approx(expected, rel=1e-12, abs=0)
    assert spectral_data(problem, 1).eigenvalues == pytest.approx(expected[: problem.m], rel=1e-12, abs=0)


def test_an_end_that_binds_a_very_deep_state():
    h = 1e8
    data = spectral_data(Problem(0, T_left="robin", H_left=-h), 3)
    assert data.eigenvalues == pytest.approx([-h * h, *(np.array([1, 2]) / (1 - 1 / (np.pi * h))) ** 2], rel=1e-12)
    assert data.vectors[0, 0] == pytest.approx(math.sqrt(2 * h), rel=1e-11)


def test_few_and_many_eigenvalues_agree():
    for problem in (Problem(morse, interval=(-20, 60)), mslinv.examples.complex2(), Problem(np.cos, w=np.exp)):
        many = eigenvalues(problem, 1000)
        for start, stop in ((0, 1), (1, 4), (700, 702)):
            assert eigenvalues(problem, stop, start=start) == pytest.approx(many[start:stop], rel=1e-12, abs=1e-14)


def hermite_functions(count, x):
    n = np.arange(count)[:, None]
    norms = np.sqrt(2.0**n * scipy.special.factorial(n) * math.sqrt(math.pi))
    return (-1.0) ** n * scipy.special.eval_hermite(n, x) * np.exp(-x * x / 2) / norms  # positive on the far left


@pytest.mark.parametrize("levels", [2, 9])
@pytest.mark.parametrize("end", [30, 40, 1000])
def test_signs_hold_when_vectors_underflow(levels, end):
    problem, x = Problem(np.square, interval=(-end, end)), np.array([-20, -1.3, 0.4, 2, end])
    data = spectral_data(problem, levels)
    # Beside a Dirichlet end the slope is twice that of the eigenfunction of the whole line.
    slopes = 2 * (end - np.arange(levels) / end) * hermite_functions(levels, np.array([-end]))[:, 0]
    assert data.vectors[:, 0] == pytest.approx(slopes, rel=1e-3, abs=0)
    assert eigenfunctions(problem, data, x)[..., 0] == pytest.approx(hermite_functions(levels, x), rel=1e-9, abs=1e-150)


def test_coupled_signs_do_not_depend_on_the_levels():
    problem = Problem(lambda x: [[x * x, 0.3 + 0 * x], [0.3 + 0 * x, x * x + 0.5]], interval=(-45, 45))
    few, many = (eigenfunctions(problem, spectral_data(problem, levels), [-1, 0.5]) for levels in (1, 3))
    assert few == pytest.approx(many[:2], abs=1e-10)


def test_unequal_walls_give_zero_vectors_with_a_warning():
    problem = Problem(lambda x: [[morse(x), 0], [0, 4 * x * x]], interval=(-20, 60))
    assert eigenvalues(problem, 2) == pytest.approx([-6.25, -2.25], rel=1e-12)
    with pytest.warns(mslinv.AccuracyWarning, match="given as zero"):
        assert not spectral_data(problem, 1).vectors.any()


def test_rounding_that_exceeds_the_tolerance_is_reported():
    with pytest.warns(mslinv.AccuracyWarning, match="Q is far larger"):
        eigenvalues(Problem(TURN @ np.diag([0, 1e6]) @ TURN.conj().T), 1)


def test_a_steep_change_of_p_costs_no_digits():
    """The two differ by the excess of ∫1/p, which is 1e-13 · log(3) / 3."""
    steep, jump = (Problem(0, p=lambda x, f=f: 2 + f(1e13 * (x - 1))) for f in (np.tanh, np.sign))
    assert eigenvalues(steep, 3) == pytest.approx(eigenvalues(jump, 3), rel=1e-12)


@pytest.mark.parametrize("start", [-3, -5, -8])
def test_a_wall_in_one_channel_meets_the_tolerance_or_is_reported(start):
    """The ground state keeps clear of the wall, but the states of the mild channel live under it."""
    interval, mild = (start, 8), lambda x: np.cos(x) / 2 - 1
    expected = np.sort([eigenvalues(Problem(q, interval=interval), 8) for q in (morse, mild)], axis=None)[:8]
    problem = Problem(coupled(morse, mild), interval=interval)
    assert eigenvalues(problem, 2) == pytest.approx(expected[:2], rel=1e-12, abs=0)
    if start == -3:
        assert eigenvalues(problem, 8) == pytest.approx(expected, rel=1e-12, abs=1e-13)
    else:
        with pytest.warns(mslinv.AccuracyWarning, match="larger in some channels"):
            eigenvalues(problem, 8)


def test_high_states_keep_their_digits_above_a_deep_one():
    found = eigenvalues(Problem(lambda x: 2 / x**2 - 1 / x, interval=(1e-7, 1e5)), 100)
    assert found == pytest.approx(-0.25 / np.arange(2, 102) ** 2, rel=1e-12, abs=0)


def test_a_long_sweep_can_be_stopped():
    looks = []
    problem = Problem(lambda x: np.multiply.outer(x, np.diag(np.arange(24.0))), w=2)
    with stopped_by(lambda: looks.append(1) or len(looks) > 3), pytest.raises(Cancelled):
        eigenvalues(problem, 1)


def test_weyl_matrix_beside_walls():
    lam = np.array([1e8, 3e8 + 1e7j])
    Ai, slope = scipy.special.airy(-lam / 1e8)[:2]
    assert weyl_matrix(Problem(lambda x: 1e12 * x), lam)[:, 0, 0] == pytest.approx(1e4 * slope / Ai, rel=1e-11)
    inside = weyl_matrix(Problem(morse, interval=(-20, 60)), 1j).item()
    assert inside == pytest.approx(-math.sqrt(morse(-20)) + 0.5, rel=1e-11)


@pytest.mark.parametrize("exp", [math.exp, np.exp])
def test_a_narrow_well_is_found_however_it_is_written(exp):
    problem = Problem(lambda x: -exp(-(((x - 0.07261) / 0.003) ** 2)) / 0.003, interval=(-20, 20))
    assert eigenvalues(problem, 1)[0] == pytest.approx(-0.7820829635, abs=1e-10)


def test_points_moved_to_the_front_are_not_conjugated():
    problem = Problem(lambda x: np.moveaxis(np.array([[np.cos(x), 1j * x], [-1j * x, x]]), -1, 0))
    assert problem.Q([0.5, 2])[:, 0, 1].tolist() == [0.5j, 2j]


def test_conflicting_readings_are_refused():
    with pytest.raises(mslinv.InputError, match="different values for a single number and for an array"):
        Problem(lambda x: x / np.max(x))
    rates = np.arange(6)  # as many as the points at which a callable is tried
    assert Problem(lambda x: np.cos(rates * x).sum() + x).Q(0.0) == 6
    assert Problem(np.vectorize(lambda x: 0 if x < 1 else 2.5)).Q([0.5, 2])[1] == 2.5


def test_words_for_ends_and_the_way_out():
    assert eigenvalues(Problem(0, "Neumann", T_left="dirichlet"), 2) == pytest.approx([0.25, 2.25])
    assert (np.eye(2) == Problem(0, "robin", np.diag([1, 2])).T).all()
    assert mslinv.SpectralData([1, 4], [1, 1], T_left="neumann").T_left == 1
    for make, message in (
        (lambda: Problem(0, "free"), "'dirichlet', 'neumann' or 'robin'"),
        (lambda: Problem(0, H_left=2), "pass T_left='robin' as well"),
        (lambda: Problem(0, p=1e-38, H=1e-30), "pass T='robin' as well"),
        (lambda: Problem(np.linspace(0, 1, 50)), "Problem.from_samples"),
        (lambda: Problem(np.zeros((50, 2, 2))), "Problem.from_samples"),
    ):
        with pytest.raises(mslinv.InputError, match=message):
            make()
