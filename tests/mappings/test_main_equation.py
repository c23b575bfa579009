"""The paper's objects: the asymptotic quantities, and the main equation in the space B."""

import literal
import numpy as np
import pytest
from scipy.integrate import quad_vec
from support import random_problem, reference

import mslinv
from mslinv import Asymptotics, MainEquation, Problem, SpectralData, examples, spectral_data

ROBIN = random_problem(2, 2, 1, left=2, is_complex=True, interval=(0, 2))


def test_quantities_of_a_problem():
    problem = examples.real3()
    found, T = Asymptotics(problem), problem.T
    Omega, T_perp = quad_vec(problem.Q, 0, np.pi)[0] / 2, np.eye(3) - T
    assert found.Omega == pytest.approx(Omega, abs=1e-12)
    assert found.Theta == pytest.approx(T @ (Omega - problem.H) @ T + T_perp @ Omega @ T_perp, abs=1e-12)
    assert np.tensordot(found.z, found.A, 1) == pytest.approx(found.Theta, abs=1e-12)
    main = np.array([29.5, 30, 30])
    assert (np.sqrt(reference("real3")[1].eigenvalues[-3:]) - main) * np.pi * main == pytest.approx(found.z, abs=0.01)
    assert found.alpha_I[-1] * np.pi / (2 * 29.5**2) == pytest.approx(T, abs=0.01)
    assert found.alpha_II[-1] * np.pi / (2 * 30**2) == pytest.approx(T_perp, abs=0.01)
    assert found.alpha_s[-1] * np.pi / (2 * main[:, None, None] ** 2) == pytest.approx(found.A, abs=0.02)


@pytest.mark.parametrize("problem", [examples.real3(), examples.complex2(), examples.degenerate3(), ROBIN])
def test_quantities_from_data(problem):
    exact, found = Asymptotics(problem), Asymptotics(spectral_data(problem, 30))
    assert found.p == exact.p
    for name in ("T", "Theta", "z", "A", "Omega"):
        assert getattr(found, name) == pytest.approx(getattr(exact, name), abs=1e-4)


def test_a_multiple_eigenvalue_counts_once():
    data = examples.paper_data()
    assert Asymptotics(data).alpha_prime == pytest.approx(literal.primed(data), abs=1e-12)


def test_the_examples_closed_forms():
    a, x, T = 0.3, 2.1, np.full((3, 3), 1 / 3)
    f11 = 1 + (x - np.sin(2 * a * x) / (2 * a)) / (4 * np.pi * a * a)
    f22 = 1 - (x - np.sin(x)) / np.pi
    f12 = (np.sin((a - 0.5) * x) / (a - 0.5) - np.sin((a + 0.5) * x) / (a + 0.5)) / (2 * np.pi * a)
    s, r, delta = np.sin(a * x) / a, 2 * np.sin(x / 2), f11 * f22 + f12**2
    equation = MainEquation(examples.paper_data(a))
    psi = equation.psi(x)
    assert psi.shape == (60, 3, 3)
    assert psi[0] == pytest.approx((s * f22 + r * f12) / delta * T + s * (np.eye(3) - T), abs=1e-11)
    assert psi[30] == pytest.approx((f11 * r - f12 * s) / delta * T + r * (np.eye(3) - T), abs=1e-11)
    assert equation.n0 == 1 and [len(group) for group in equation.groups[:3]] == [6, 2, 4]
    assert equation.distance == pytest.approx(2 * (0.5 - a), abs=1e-9)
    assert equation.epsilon(x) == pytest.approx(examples.paper_potential(x, a) * T, abs=1e-10)


@pytest.mark.parametrize("problem", [examples.real3(), examples.complex2(), ROBIN])
def test_psi_is_the_solution_of_the_reconstructed_problem(problem):
    data = spectral_data(problem, 8)
    equation, x = MainEquation(data), np.linspace(*problem.interval, 4)
    expected = mslinv.propagate(equation.problem, equation.eigenvalues, x)[0].swapaxes(0, 1)
    assert equation.psi(x) == pytest.approx(expected, abs=1e-8)
    S, epsilon0, _ = literal.solve(data, equation.model, spectral_data(equation.model, 8), x[2])
    assert equation.psi(x[2]) == pytest.approx(S, abs=1e-8)
    assert equation.epsilon0(x[2]) == pytest.approx(epsilon0, abs=1e-8)
    assert equation.residual(x).max() < 1e-8
    assert equation.problem.Q(x) == pytest.approx(mslinv.reconstruct(data, method="mappings").Q(x), abs=1e-9)


def flat(blocks):
    return blocks.transpose(0, 2, 1, 3).reshape(len(blocks) * blocks.shape[2], -1)


@pytest.mark.parametrize("model", [examples.complex2(), ROBIN])
def test_the_two_operators_are_inverse(model):
    own = spectral_data(model, 6)
    lam, vectors = own.eigenvalues + 0.3 * (np.arange(12) == 2), own.vectors.copy()
    vectors[3] = 1.1 * vectors[3] + 0.1
    equation = MainEquation(SpectralData(lam, vectors=vectors, interval=own.interval, T_left=own.T_left), model)
    for x in (0.7, model.interval[1]):
        R, R_model, identity = flat(equation.operator(x, equation.problem)), flat(equation.operator(x)), np.eye(48)
        assert (identity - R) @ (identity + R_model) == pytest.approx(identity, abs=1e-9)
    rows, columns = equation.groups[2], equation.groups[4]
    assert equation.block(2, 4, 0.7) == pytest.approx(equation.operator(0.7)[rows][:, columns], abs=1e-13)


def test_the_second_way_to_Q_and_H():
    equation = MainEquation(examples.paper_data())
    x, step = 1.3, 1e-2
    S = equation.psi(x + step * np.arange(-2, 3))[:, 0]
    curvature = np.tensordot(np.array([-1, 16, -30, 16, -1]) / (12 * step**2), S, 1)
    Q = curvature @ np.linalg.inv(S[2]) + equation.eigenvalues[0] * np.eye(3)
    assert pytest.approx(equation.problem.Q(x), abs=1e-8) == Q
    Omega, T = Asymptotics(equation.problem).Omega, equation.model.T
    H = T @ Omega @ T + (np.eye(3) - T) @ Omega @ (np.eye(3) - T) - Asymptotics(equation.data).Theta
    assert pytest.approx(equation.problem.H, abs=1e-9) == H


def test_norms_by_their_definitions():
    equation = MainEquation(reference("complex2", 6)[1])
    f, rho = np.random.default_rng(0).standard_normal((24, 2, 2)), equation.rho
    norms = [
        max(np.linalg.norm(f[i] - (i != j) * f[j], 2) / (abs(rho[i] - rho[j]) or 1) for i in group for j in group)
        for group in equation.groups
    ]
    assert [equation.group_norm(f, n) for n in range(len(norms))] == pytest.approx(norms)
    assert equation.norm(f) == pytest.approx(max(norms * np.arange(1, len(norms) + 1)))
    for g in (f, equation.psi(1.0)):
        image = np.einsum("jab,jkbc->kac", g, equation.operator(2.0))
        assert equation.norm(image) <= equation.operator_bound(2.0) * equation.norm(g)
    assert equation.operator_bound(2.0) * equation.norm(g) < 20 * equation.norm(image)  # for ψ, the bound is of use
    assert sorted(np.concatenate([part for parts in equation.parts for part in parts])) == list(range(24))


def test_growth_with_the_levels():
    problem = examples.complex2()
    short, long = (spectral_data(problem, levels) for levels in (10, 200))
    a, b = MainEquation(short), MainEquation(long)
    assert b.norm(b.psi(2.0)) < 1.2 * a.norm(a.psi(2.0))
    assert b.operator_bound(2.0) < 1.2 * a.operator_bound(2.0)
    assert b.distance < 1.1 * a.distance
    wrong = Problem(np.eye(2) * 3, problem.T)
    assert MainEquation(long, wrong).distance > 2 * MainEquation(short, wrong).distance


@pytest.mark.parametrize("problem", [examples.real3(), examples.degenerate3(), ROBIN, Problem(np.cos)])
def test_a_models_own_data_are_at_distance_zero(problem):
    equation = MainEquation(spectral_data(problem, 20), problem)
    assert equation.distance < 1e-9
    assert equation.operator_bound(1.0) < 1e-8


@pytest.mark.parametrize(("c", "T"), [(0, 0), (-2, 0), (-1, 0), (-30, 0), (0, 1)])
def test_the_distance_is_in_proportion_to_a_small_change(c, T):
    def distance(size):
        changed = Problem(lambda x: c + size * np.cos(2 * x), T, T_left=T)
        return MainEquation(spectral_data(changed, 12), Problem(c, T, T_left=T)).distance / size

    assert distance(1e-5) == pytest.approx(distance(1e-3), rel=0.01)
