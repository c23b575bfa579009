"""−(p Y')' + Q Y = λ w Y against closed forms, reference values and the Galerkin solver."""

import math
import pickle

import galerkin
import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss
from support import random_problem, value_error, weight_error

import mslinv
from mslinv import Problem, eigenfunctions, eigenvalues, propagate, spectral_data, weyl_matrix


def layers(edges, values):
    return lambda x: np.asarray(values, float)[np.searchsorted(edges, x)]


def with_medium(problem, p, w, breakpoints=()):
    ends = {"T_left": problem.T_left, "H_left": problem.H_left, "interval": problem.interval}
    return Problem(problem.Q, problem.T, problem.H, p=p, w=w, breakpoints=breakpoints, **ends)


def test_a_string_with_a_closed_form(simd):
    problem = Problem(0, w=lambda x: (1 + x) ** -2, interval=(0, 1))
    k = np.arange(1, 201) * math.pi / math.log(2)
    data = spectral_data(problem, 200)
    assert data.eigenvalues == pytest.approx(0.25 + k * k, rel=1e-13)
    assert data.vectors[:, 0] == pytest.approx(k * math.sqrt(2 / math.log(2)), rel=1e-10)
    far = 0.25 + (np.array([10**7 + 1, 10**7 + 2]) * math.pi / math.log(2)) ** 2
    assert eigenvalues(problem, 10**7 + 2, start=10**7) == pytest.approx(far, rel=1e-13)


@pytest.mark.parametrize("breakpoints", [(), (2, 8, 14)])
def test_four_tubes(breakpoints):
    area = layers([2, 8, 14], [2, 5, 0.2, 2])
    problem = Problem(0, "neumann", p=area, w=area, interval=(0, 16), breakpoints=breakpoints)
    assert 35300 * np.sqrt(eigenvalues(problem, 2)) / (2 * np.pi) == pytest.approx([461.94, 882.15], abs=0.005)


@pytest.mark.parametrize(("metre", "joule"), [(1.0, 1.0), (1e-10, 1.602176634e-22)], ids=["Å and meV", "SI"])
def test_quantum_wells(metre, joule):
    edges = np.array([200, 260, 300, 360]) * metre
    mass, Q = np.array([0.0836, 0.067, 0.0836, 0.067, 0.0836]), np.array([1, 0, 1, 0, 1]) * 167.0985 * joule
    problem = Problem(
        layers(edges, Q), p=layers(edges, 3809.98212 * joule * metre**2 / mass), interval=(0, 560 * metre)
    )
    data = spectral_data(problem, 2)
    assert data.eigenvalues / joule == pytest.approx([49.1362, 57.7151], abs=5e-5)
    assert data.weights[:, 0, 0] == pytest.approx(data.vectors[:, 0] ** 2, rel=1e-12, abs=0)


MEDIA = {
    "smooth": (lambda x: np.exp(3.45 * np.sin(x)), lambda x: 1000 ** (-x / np.pi), ()),
    "layered": (layers([0.7, 1.1, 2.6], [1, 1000, 3, 40]), layers([0.7, 1.9], [20, 0.02, 1]), (0.7, 1.1, 1.9, 2.6)),
    "kinked": (lambda x: 0.5 + np.abs(x - 1.2), lambda x: (1 + x) * np.where(x < 2, 1, 30), (1.2, 2)),
}


@pytest.mark.parametrize("name", MEDIA)
@pytest.mark.parametrize(("m", "rank", "left", "is_complex"), [(1, 0, 0, 0), (1, 1, 1, 0), (2, 1, 1, 1), (3, 3, 0, 0)])
def test_against_galerkin(name, m, rank, left, is_complex):
    p, w, breakpoints = MEDIA[name]
    plain = random_problem(m, m, rank, left=left, is_complex=is_complex, size=2)
    expected = galerkin.solve(with_medium(plain, p, w, breakpoints), 5 * m, elements=5, degree=22)
    for declared in {(), breakpoints}:
        found = spectral_data(with_medium(plain, p, w, declared), 5)
        assert value_error(found.eigenvalues, expected.eigenvalues) < 1e-10
        assert weight_error(found, expected, gap=1e-3) < 1e-8


@pytest.mark.parametrize("name", MEDIA)
def test_eigenfunctions_are_orthonormal_with_the_weight(name):
    p, w, breakpoints = MEDIA[name]
    problem = with_medium(random_problem(1, 2, 1, left=2, is_complex=True), p, w, breakpoints)
    edges, (t, weights) = np.array([0, *breakpoints, np.pi]), leggauss(100)
    x = (edges[:-1, None] + np.diff(edges)[:, None] * (t + 1) / 2).reshape(-1)
    data = spectral_data(problem, 4)
    y = eigenfunctions(problem, data, x)
    gram = np.einsum("jxi,kxi,x->jk", y.conj(), y, np.outer(np.diff(edges) / 2, weights).reshape(-1) * problem.w(x))
    assert gram == pytest.approx(np.eye(8), abs=1e-9)
    assert eigenfunctions(problem, data, 0) == pytest.approx(data.vectors, abs=1e-9)


@pytest.mark.parametrize("method", ["auto", "magnus6", "magnus4", "rk4"])
def test_a_cone_gives_the_flux(method):
    """p = w = x² has the solutions sin(ρ (x − 1)) / (ρ x)."""
    problem = Problem(0, p=np.square, w=np.square, interval=(1, 3))
    lam, x = np.array([2.0, -3 + 1j, 40]), np.array([1.5, 3])
    rho = np.sqrt(lam)[:, None]
    S, flux = propagate(problem, lam, x, method=method, tol=1e-10)
    assert S[..., 0, 0] == pytest.approx(np.sin(rho * (x - 1)) / (rho * x), rel=1e-8)
    assert flux[..., 0, 0] == pytest.approx(x * np.cos(rho * (x - 1)) - np.sin(rho * (x - 1)) / rho, rel=1e-8)


def test_magnus_keeps_its_order():
    problem = Problem(np.cos, p=lambda x: 1 + x, w=np.exp, interval=(0, 2))
    exact = propagate(problem, 30)[0]
    coarse, fine = (abs(propagate(problem, 30, method="magnus6", steps=n)[0] - exact).item() for n in (40, 80))
    assert coarse / fine == pytest.approx(64, rel=0.1)


def test_weyl_matrix_of_a_cone():
    lam = np.array([2.0, -3 + 1j, 400 + 30j, -1e6])
    rho = np.sqrt(lam)
    M = weyl_matrix(Problem(0, p=np.square, w=np.square, interval=(1, 3)), lam)
    assert M[:, 0, 0] == pytest.approx(-1 - rho / np.tan(2 * rho), rel=1e-11)


@pytest.mark.parametrize(("length", "p", "w"), [(1e-9, 1e-38, 1.0), (1e4, 2e11, 8e3), (1e-6, 1.0, 1e-30)])
def test_units_only_scale_the_results(length, p, w):
    T = np.full((2, 2), 0.5)

    def problem(length, p, w):
        return Problem(
            lambda x: p / length**2 * np.array([[np.cos(x / length), x / length], [x / length, 3 + 0 * x]]),
            T, T * p / length, T_left="robin", H_left=-2 * p / length, interval=(0, length),
            p=lambda x: p * (1 + 3 * (x > 0.3 * length)), w=lambda x: w * np.exp(x / length),
        )  # fmt: skip

    one, scaled = problem(1, 1, 1), problem(length, p, w)
    expected, found = spectral_data(one, 5), spectral_data(scaled, 5)
    factor = p / (w * length**2)
    assert found.eigenvalues / factor == pytest.approx(expected.eigenvalues, rel=1e-11)
    assert found.weights * w * length == pytest.approx(expected.weights, abs=1e-9)
    x = np.linspace(0, 1, 7)
    y = eigenfunctions(scaled, found, x * length) * math.sqrt(w * length)
    assert y == pytest.approx(eigenfunctions(one, expected, x), abs=1e-9)
    assert weyl_matrix(scaled, 1j * factor) * p / length == pytest.approx(weyl_matrix(one, 1j), rel=1e-10)


def test_cut_off_singular_ends():
    bessel = Problem(0, p=lambda x: x, w=lambda x: x, interval=(1e-9, 1), T_left="neumann")
    assert np.sqrt(eigenvalues(bessel, 2)) == pytest.approx([2.404825557695773, 5.520078110286311], rel=1e-12)
    legendre = Problem(0, 1, p=lambda x: 1 - x * x, interval=(-1 + 1e-12, 1 - 1e-12), T_left=1)
    assert eigenvalues(legendre, 5) == pytest.approx([0, 2, 6, 12, 20], abs=1e-9)


def test_a_jump_need_not_have_a_value():
    expected = eigenvalues(Problem(0, p=layers([1], [1, 3]), breakpoints=[1]), 3)
    assert eigenvalues(Problem(0, p=lambda x: 2 + (x - 1) / abs(x - 1)), 3) == pytest.approx(expected, rel=1e-13)


def test_samples_and_pickles():
    problem = Problem(np.cos, p=lambda x: 2 + np.sin(x), w=lambda x: np.where(x < 1, 1.0, 4.0))
    expected = eigenvalues(problem, 10)
    assert eigenvalues(pickle.loads(pickle.dumps(problem)), 10) == pytest.approx(expected, rel=1e-12)
    x = np.concatenate((np.linspace(0, 1, 100), np.linspace(1, np.pi, 200)))
    sampled = Problem.from_samples(x, np.cos(x), p=2 + np.sin(x), w=np.repeat((1, 4), (100, 200)))
    assert eigenvalues(sampled, 10) == pytest.approx(expected, rel=1e-11)
    assert sampled.w([[0.5, 2]]) == pytest.approx(np.array([[1, 4]]), rel=1e-15) and Problem(0).p(1.0) == 1
    assert eigenvalues(Problem.from_samples(x, 0, p=8, w=2), 2) == pytest.approx([4, 16], rel=1e-13)


BAD = [
    (lambda: Problem(0, p=0), "p must be positive"),
    (lambda: Problem(0, w=np.inf), "w contains NaN or infinity"),
    (lambda: Problem(0, w=[1, 2, 3]), "from_samples"),
    (lambda: Problem(0, p=lambda x: np.eye(2)), "not a matrix"),
    (lambda: Problem(0, p=lambda x: 1 + 1j * x), r"p\(x\) is 1\+.*j at x"),
    (lambda: Problem(0, w=lambda x: np.where(abs(x - 2.5) < 0.01, -1, 1)), r"w\(x\) is -1 at x = 2\.49"),
    (lambda: Problem(0, w=lambda x: np.where(x > 3, np.nan, 1)), r"w\(x\) is nan at x = 3\.0"),
    (lambda: Problem(0, p=lambda x: (x - 1) ** 2), r"p\(x\) (tends to zero|is 0) at x = (1|0\.9999)"),
    (lambda: Problem(0, w=lambda x: 1 / abs(x - 1.1)), r"w\(x\) (tends to infinity|is inf) at x = 1\.(1|0999)"),
    (lambda: Problem.from_samples(range(8), 0, w=[3, 2, 1, 0, -1, -2, -3, -4]), "w that changes sign"),
    (lambda: Problem(-100, w=lambda x: x > 0.5, interval=(0, 1)), "where w is zero"),
    (lambda: Problem(0, w=lambda x: 0 * x), "w is zero wherever"),
]


@pytest.mark.parametrize(("make", "message"), BAD, ids=[message for _, message in BAD])
def test_bad_coefficients(make, message):
    with pytest.raises(mslinv.InputError, match=message):
        eigenvalues(make(), 1)
