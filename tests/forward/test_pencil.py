"""The route for many channels: against closed forms and against shooting, and its proof against wrong pencils."""

import dataclasses

import numpy as np
import pytest
import scipy.linalg
from support import hermitian, random_problem, value_error, weight_error

from mslinv import Problem, eigenfunctions, eigenvalues, spectral_data
from mslinv._core.piecewise import gauss_rule
from mslinv._core.progress import Cancelled, stopped_by
from mslinv._forward import eigenpairs
from mslinv._forward.pencil import basis, elements, route
from mslinv._forward.pencil.proof import Proof
from mslinv._forward.solver import Solver


@pytest.fixture
def by_pencil(monkeypatch):
    """Take the pencil whatever it costs, and fail if the search by shooting is called."""
    monkeypatch.setattr(route, "MANY_CHANNELS", 1)
    monkeypatch.setattr(eigenpairs, "MANY_CHANNELS", 1)
    monkeypatch.setattr(eigenpairs, "lowest_values", lambda *args: None)
    monkeypatch.setattr(route, "_largest_order", lambda solver, wanted: 700)
    monkeypatch.setattr(Solver, "roots", None)


def rotation(m):
    return scipy.linalg.expm(3j * hermitian(np.random.default_rng(m), m, True))


@pytest.mark.parametrize("length", [1e-9, np.pi, 300])
def test_constant_channels_with_every_kind_of_end(length, by_pencil):
    U, unit = rotation(8), (np.pi / length) ** 2
    q, left, right = 3.1 * np.arange(8) * unit, np.arange(8) % 2, np.arange(8) // 2 % 2
    Q, T_left, T = (U * diagonal @ U.conj().T for diagonal in (q, left, right))
    rho = (np.arange(1, 20)[:, None] - (left + right) / 2) * np.pi / length
    order = (rho**2 + q).argsort(axis=None)[:80]
    squares = np.where(left, np.where(rho == 0, 1, 2), 2 * rho**2).flat[order] / length
    weights = squares[:, None, None] * np.einsum("ik,jk->kij", U[:, order % 8], U[:, order % 8].conj())
    data = spectral_data(Problem(Q, T, T_left=T_left, interval=(length, 2 * length)), 10)
    assert value_error(data.eigenvalues / unit, (rho**2 + q).flat[order] / unit) < 1e-13
    if length == np.pi:  # otherwise values and slopes differ too much in size to be mixed in double precision
        assert np.abs((data.weights - weights) / squares[:, None, None]).max() < 1e-11


def test_multiple_eigenvalues_carry_the_whole_residue(by_pencil):
    data = spectral_data(Problem(np.diag([0.0, 0, 0, 3, 3, 0.5])), 2)
    assert data.eigenvalues == pytest.approx([1, 1, 1, 1.5, 4, 4, 4, 4, 4, 4.5, 7, 7], rel=1e-13)
    assert len(set(data.eigenvalues)) == 5
    assert data.weights[4] == pytest.approx(2 / np.pi * np.diag([4, 4, 4, 1, 1, 0]), abs=1e-11)


@pytest.mark.parametrize("gap", [1e-12, 1e-9, 3e-7, 1e-4])
def test_the_weights_of_a_cluster_have_the_right_sum(gap, by_pencil):
    U = rotation(6)
    vectors = spectral_data(Problem(U * (2 + gap * np.arange(6)) @ U.conj().T), 4).vectors.reshape(4, 6, 6)
    for n, level in enumerate(vectors, 1):
        assert level.T @ level.conj() / n**2 == pytest.approx(2 / np.pi * np.eye(6), abs=5e-12)


@pytest.mark.parametrize("constant", [2.0**24, -(2.0**24)])
def test_a_large_constant_costs_the_weights_no_digits(constant, by_pencil):
    Q = np.diag(np.arange(6.0)) + np.eye(6, k=1) / 4 + np.eye(6, k=-1) / 4
    plain, moved = (spectral_data(Problem(Q + c * np.eye(6), 1), 4) for c in (0, constant))
    assert moved.eigenvalues == pytest.approx(plain.eigenvalues + constant, rel=1e-15)
    assert moved.weights == pytest.approx(plain.weights, abs=1e-11)


def barrier(m):
    """States of the upper channels live at the right end, and their vectors are as short as 1e-9."""
    heights, coupling = np.diag(np.linspace(0, 130, m)), 0.01 * (np.eye(m, k=1) + np.eye(m, k=-1))
    return Problem(lambda x: np.multiply.outer(1 - x / np.pi, heights) + coupling, 1)


def undeclared(rough):
    problem = random_problem(3, 5, 2, rough=rough)
    return Problem(problem.Q, problem.T, problem.H)


PROBLEMS = {
    "real": lambda: random_problem(0, 6, 2),
    "complex, Robin": lambda: random_problem(1, 5, 3, is_complex=True, left=2, interval=(-0.2, 0.1), size=8),
    "complex end": lambda: Problem(np.diag(np.arange(5.0)), 1, 2 * hermitian(np.random.default_rng(0), 5, True)),
    "kinks": lambda: random_problem(2, 5, 5, left=5, rough="kink", interval=(3, 80)),
    "undeclared jumps": lambda: undeclared("jump"),
    "barrier": lambda: barrier(5),
    "nearly equal channels": lambda: Problem(lambda x: np.multiply.outer(np.cos(x), np.diag(1 + 1e-9 * np.arange(5)))),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_against_shooting(name, request, monkeypatch):
    problem = PROBLEMS[name]()
    unit, x = (np.pi / np.ptp(problem.interval)) ** 2, np.linspace(*problem.interval, 11)
    monkeypatch.setattr(route, "MANY_CHANNELS", 99)
    monkeypatch.setattr(eigenpairs, "MANY_CHANNELS", 99)
    shot = spectral_data(problem, 5)
    functions = eigenfunctions(problem, shot, x)
    request.getfixturevalue("by_pencil")
    data = spectral_data(problem, 5)
    assert value_error(data.eigenvalues / unit, shot.eigenvalues / unit) < 1e-12
    assert value_error(eigenvalues(problem, 9, start=3) / unit, shot.eigenvalues[3:9] / unit) < 1e-12
    assert weight_error(data, shot, 1e-6 * min(unit, 1)) < 1e-10
    if name != "undeclared jumps":  # the place of a jump is known too roughly for a pencil's eigenfunctions
        assert np.abs(eigenfunctions(problem, shot, x) - functions).max() < 1e-10 * np.abs(functions).max()


def test_few_and_many_eigenvalues_agree_across_the_routes():
    i = np.arange(1, 9)
    problem = Problem(lambda x: np.multiply.outer(x, np.diag(i)) + 2 / np.maximum.outer(i, i))
    solver = Solver.of(problem, 1e-12)
    assert route.lowest_pairs(solver, 80) and not route.lowest_pairs(solver, 640)
    assert value_error(eigenvalues(problem, 80), eigenvalues(problem, 640)[:80]) < 1e-12


def test_eigenfunctions_are_orthonormal(by_pencil):
    problem, (t, w) = random_problem(4, 7, 3, is_complex=True, left=1), gauss_rule(60)
    y = eigenfunctions(problem, spectral_data(problem, 4), np.pi / 2 * (t + 1))
    assert np.einsum("jxi,kxi,x->jk", y.conj(), y, w * np.pi / 2) == pytest.approx(np.eye(28), abs=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_the_bounds_hold_for_pencils_that_are_too_small(seed, monkeypatch):
    problem, passed = random_problem(seed, 3, seed, left=seed % 2, is_complex=seed > 1, size=3**seed), 0
    exact = eigenvalues(problem, 40, tol=3e-14)
    monkeypatch.setattr(route, "_GROWTH", (0.5, 0.6, 0.7, 0.8))
    for _, modes, proof in route._attempts(Solver.of(problem, 1e-12), 24, 1e-12, 1000):
        error = (modes.values - exact[: len(modes.values)]).max()
        if proof.none_is_missing() and error > 1e-11:
            assert not proof.are_within(np.full(len(modes.values), error))
            passed += proof.are_within(np.full(len(modes.values), 1000 * error))
    assert passed


def test_a_missing_eigenvalue_is_noticed():
    pencil, modes, proof = next(route._attempts(Solver.of(random_problem(0, 5, 2), 1e-12), 20, 1e-12, 1000))
    assert proof.none_is_missing()
    lost = dataclasses.replace(modes, moments=np.delete(modes.moments, 7, axis=0))
    assert not Proof(pencil, lost, [-5.0]).none_is_missing()


def test_a_state_that_the_pencil_cannot_see_is_not_lost(monkeypatch):
    """A narrow well binds the lowest state, in a channel that is closed elsewhere. No small pencil has it."""
    closed = np.diag([0, 1])
    problem = Problem(lambda x: np.multiply.outer(480 - 800 * np.exp(-((12 * (x - 1)) ** 2)), closed))
    monkeypatch.setattr(route, "split", lambda potential, *_: elements.split(potential, np.inf, 1))
    monkeypatch.setattr(route, "size", lambda *_: basis.Size(3, 8, 10))
    attempts = list(route._attempts(Solver.of(problem, 1e-12), 2, 1e-12, 1000))
    assert attempts[0][1].values[:2] == pytest.approx([1, 4], rel=1e-3) and eigenvalues(problem, 1)[0] < 0
    assert not any(proof.none_is_missing() for _, _, proof in attempts)


@pytest.mark.parametrize("size", [basis.Size(0, 3, 5), basis.Size(12, 24, 32), basis.Size(65, 84, 123)])
def test_the_bound_on_the_bubbles_outside(size):
    series = basis._integrals(600)
    series[:, : size.degree] = series[:, : size.degree] @ basis._prolate_slopes(size.waves, size.degree)
    bounds = basis._bubbles(size, size.degree + 2)
    assert 0.8 * bounds.outside < np.linalg.norm(series[:, size.kept :], 2) ** 2 <= bounds.outside * (1 + 1e-12)
    assert np.linalg.norm(series[:, size.degree + 2 :], 2) ** 2 <= bounds.beyond


def test_the_dense_steps_can_be_interrupted(by_pencil):
    problem, checkpoints = random_problem(0, 12, 2), []
    with pytest.raises(Cancelled), stopped_by(lambda: checkpoints.append(1) or len(checkpoints) > 12):
        spectral_data(problem, 10)
