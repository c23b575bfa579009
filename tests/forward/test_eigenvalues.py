"""The forward solver against published tables, closed forms and two independent discretisations."""

import math

import galerkin
import numpy as np
import pytest
import scipy.optimize
from numpy.polynomial.legendre import leggauss
from support import NAMES, random_problem, reference, value_error, weight_error

import mslinv
from mslinv import Problem, eigenfunctions, eigenvalues, spectral_data


@pytest.mark.parametrize("name", NAMES)
def test_reference_data(name, simd):
    problem, expected = reference(name)
    found = spectral_data(problem, 30)
    assert value_error(found.eigenvalues, expected.eigenvalues) < 1e-11
    assert weight_error(found, expected) < 1e-9
    assert found.vectors.dtype == expected.vectors.dtype


def ledoux(x):
    i = np.arange(1, 5)
    return math.cos(x) / np.maximum.outer(i, i) + np.diag(x**-i)


PUBLISHED = {
    "Paine": (Problem(math.exp), ["4.8966693800", "10.045189893"]),
    "Mathieu": (Problem(lambda x: 2 * np.cos(2 * x)), ["-0.110248816992", "3.917024772998", "9.047739259809"]),
    "Ledoux": (
        Problem(ledoux, interval=(0.1, 1)),
        ["14.9418005441647", "17.04349658", "21.38042053", "26.92073133", "51.82570724", "55.80351609"],
    ),
    "Coffey-Evans": (
        mslinv.examples.coffey_evans(),
        ["0.00000000000", "117.946307662", "231.66492923713", "231.66492931296", "231.66492938880"],
    ),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_tables(name, simd):
    problem, printed = PUBLISHED[name]
    for found, text in zip(eigenvalues(problem, len(printed)), printed, strict=True):
        assert abs(found - float(text)) <= max(10.0 ** -len(text.split(".")[1]), 1e-12)


@pytest.mark.parametrize(
    ("m", "rank", "left", "is_complex"),
    [(1, 0, 0, 0), (1, 1, 1, 0), (2, 1, 1, 1), (2, 2, 0, 0), (3, 0, 3, 1), (4, 3, 2, 0), (5, 2, 0, 1), (16, 7, 0, 0)],
)
def test_against_galerkin(m, rank, left, is_complex, simd):
    problem = random_problem(m, m, rank, left=left, is_complex=is_complex, interval=(-1, 1.5), size=3)
    expected = galerkin.solve(problem, 4 * m, elements=1, degree=32)
    found = spectral_data(problem, 4)
    assert value_error(found.eigenvalues, expected.eigenvalues) < 1e-11
    assert weight_error(found, expected, gap=1e-3) < 1e-9


@pytest.mark.parametrize("rank", range(5))
def test_exact_multiplicities(rank):
    T = np.diag(np.arange(4) < rank).astype(float)
    data = spectral_data(Problem(2.5, T), 12)
    rho = (np.arange(1, 13)[:, None] - 0.5 * (np.arange(4) < rank)).reshape(-1)
    assert data.eigenvalues == pytest.approx(rho**2 + 2.5, rel=1e-13)
    projectors = np.where((rho % 1 > 0)[:, None, None], T, np.eye(4) - T)
    assert data.weights == pytest.approx(2 / np.pi * rho[:, None, None] ** 2 * projectors, rel=1e-10, abs=1e-9)


def test_deep_well_on_a_long_interval():
    problem = Problem(lambda x: -100 / np.cosh(x - 9) ** 2, interval=(0, 20))
    strength = math.sqrt(100.25) - 0.5  # Pöschel-Teller
    assert eigenvalues(problem, 8) == pytest.approx(-((strength - np.arange(8)) ** 2), rel=1e-11)


def test_deep_coupled_wells_against_galerkin():
    problem = Problem(lambda x: [[-100 + np.cos(x), 2], [2, -95 - x]], np.diag([1.0, 0]), interval=(0, 20))
    expected = galerkin.solve(problem, 60, elements=8, degree=36)
    assert value_error(eigenvalues(problem, 60), expected.eigenvalues) < 1e-11


def test_high_index():
    expected = np.arange(10001, 10004) ** 2 + (math.exp(math.pi) - 1) / math.pi
    assert eigenvalues(Problem(np.exp), 10003, start=10000) == pytest.approx(expected, rel=1e-13)
    problem = mslinv.examples.real3()
    assert eigenvalues(problem, 10002, start=9995) == pytest.approx(eigenvalues(problem, 10002)[9995:], rel=1e-13)


def test_robin_end_binds_a_state():
    k = scipy.optimize.brentq(lambda k: k / math.tanh(k * math.pi) - 8, 1, 9, xtol=1e-15)
    assert eigenvalues(Problem(0, 1, 8), 1)[0] == pytest.approx(-k * k, rel=1e-12)


@pytest.mark.parametrize("name", ["kink2", "step2"])
def test_undeclared_breakpoints_are_found(name):
    problem, expected = reference(name)
    found = eigenvalues(Problem(problem.Q, problem.T, problem.H), 60)
    assert value_error(found, expected.eigenvalues) < 1e-11


def test_a_potential_that_cannot_be_resolved_is_reported():
    with pytest.warns(mslinv.AccuracyWarning, match="tol"):
        eigenvalues(Problem(lambda x: 1e-7 * np.sin(1e9 * x)), 2)


@pytest.mark.parametrize("tol", [1e-4, 1e-7, 1e-10])
def test_tolerance_is_met(tol):
    problem, expected = reference("bump2")
    assert value_error(eigenvalues(problem, 60, tol=tol), expected.eigenvalues) < tol


def test_samples():
    problem, expected = reference("complex2")
    x = np.linspace(0, np.pi, 400)
    sampled = Problem.from_samples(x, problem.Q(x), problem.T, problem.H)
    assert value_error(eigenvalues(sampled, 40), expected.eigenvalues[:40]) < 1e-11


def test_samples_with_a_jump():
    problem = Problem.from_samples([0, 1, 1, 3], [0, 0, 5, 5], degree=1)
    expected = galerkin.solve(Problem(lambda x: 5.0 * (x > 1), interval=(0, 3), breakpoints=[1]), 6)
    assert value_error(eigenvalues(problem, 6), expected.eigenvalues) < 1e-11


@pytest.mark.parametrize(
    "problem",
    [
        mslinv.examples.complex2(),
        mslinv.examples.degenerate3(),
        mslinv.examples.coffey_evans(),
        random_problem(3, 3, 2, left=1, size=20),
    ],
    ids=["complex", "multiple", "triplets", "strong"],
)
def test_eigenfunctions_are_orthonormal_and_have_their_vectors(problem):
    data = spectral_data(problem, 7)
    (a, b), (t, w) = problem.interval, leggauss(200)
    y = eigenfunctions(problem, data, a + (b - a) * (t + 1) / 2)
    assert np.einsum("jxi,kxi,x->jk", y.conj(), y, w * (b - a) / 2) == pytest.approx(np.eye(len(data)), abs=1e-8)
    near = eigenfunctions(problem, data, [a, a + 1e-7])
    T = problem.T_left
    slope = (near[:, 1] - near[:, 0]) / 1e-7 @ (np.eye(problem.m) - T).T
    assert near[:, 0] @ T.T + slope == pytest.approx(data.vectors, abs=1e-4 * np.abs(data.vectors).max())


@pytest.mark.parametrize("seed", range(12))
def test_a_unitary_change_of_basis_and_a_shift(seed):
    rng = np.random.default_rng(seed)
    m = int(rng.integers(2, 5))
    problem = random_problem(seed, m, int(rng.integers(m + 1)), left=int(rng.integers(m + 1)), size=4)
    U = np.linalg.qr(rng.standard_normal((m, m)) + 1j * rng.standard_normal((m, m)))[0]
    T, H, T_left, H_left = (U @ A @ U.conj().T for A in (problem.T, problem.H, problem.T_left, problem.H_left))
    turned = Problem(lambda x: U @ problem.Q(x) @ U.conj().T + 7 * np.eye(m), T, H, T_left=T_left, H_left=H_left)
    data, other = spectral_data(problem, 8), spectral_data(turned, 8)
    assert value_error(other.eigenvalues - 7, data.eigenvalues) < 1e-11
    assert other.weights == pytest.approx(U @ data.weights @ U.conj().T, abs=1e-9 * np.abs(data.weights).max())


@pytest.mark.parametrize("beta", [10, 20, 30])
def test_weights_of_states_that_tunnel(beta):
    problem = mslinv.examples.coffey_evans(beta)
    expected = galerkin.solve(problem, 16, elements=4, degree=40)
    for first, last in ((2, 5), (6, 9)):
        found = (spectral_data(problem, 16).vectors[first:last] ** 2).sum()
        assert found == pytest.approx((expected.vectors[first:last] ** 2).sum(), rel=1e-9)
