"""The banded pencil for closed channels: against closed forms and shooting, and its proof against wrong pencils."""

import numpy as np
import pytest
import scipy.linalg
from support import hermitian, value_error, walled_problem

from mslinv import Problem, eigenvalues, spectral_data
from mslinv._forward import eigenpairs
from mslinv._forward.banded import proof, route
from mslinv._forward.banded.pencil import Modes, Pencil
from mslinv._forward.solver import Solver


@pytest.fixture
def by_band(monkeypatch):
    """Take the banded pencil whatever it costs, and fail if the search by shooting is called."""
    monkeypatch.setattr(eigenpairs, "lowest_pairs", lambda *args, **options: None)
    monkeypatch.setattr(route, "shooting_time", lambda solver, wanted: 100)
    monkeypatch.setattr(Solver, "roots", None)


def mixed(diagonal, is_complex=True):
    """The matrices with these eigenvalues along the last axis, in a basis that mixes all channels."""
    A = hermitian(np.random.default_rng(0), diagonal.shape[-1], True)
    U = scipy.linalg.expm(3j * A if is_complex else 3 * A.imag)
    return U * diagonal[..., None, :] @ U.conj().T


@pytest.mark.parametrize("length", [1e-9, 300])
def test_constant_channels_with_every_kind_of_end(length, by_band):
    unit = (np.pi / length) ** 2
    q, left, right = np.array([0, 2.1, 7.3, 11.7, 500, 3000]), np.arange(6) % 2, np.arange(6) // 2 % 2
    problem = Problem(mixed(q * unit), mixed(right), T_left=mixed(left), interval=(length, 2 * length))
    expected = np.sort(((np.arange(1, 20)[:, None] - (left + right) / 2) ** 2 + q), axis=None)[:18]
    assert value_error(eigenvalues(problem, 18) / unit, expected) < 1e-12


def test_oscillators_with_multiple_eigenvalues_far_from_their_walls(by_band):
    q = np.array([0, 0, 2, 40, 200.0])
    problem = Problem(lambda x: mixed(x[:, None] ** 2 + q, False), interval=(-60, 40))
    expected = np.sort(2 * np.arange(9)[:, None] + 1 + q, axis=None)
    assert eigenvalues(problem, 12, start=3) == pytest.approx(expected[3:12], rel=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_eigenvalues_and_tiny_weights_against_shooting(seed, by_band, monkeypatch):
    problem = walled_problem(seed, 5)
    found = spectral_data(problem, 2, start=seed)
    monkeypatch.undo()
    monkeypatch.setattr(eigenpairs, "lowest_pairs", lambda *args, **options: None)
    monkeypatch.setattr(eigenpairs, "lowest_values", lambda *args: None)
    expected = spectral_data(problem, 2, start=seed)
    assert value_error(found.eigenvalues, expected.eigenvalues) < 1e-12
    assert (np.abs(found.weights - expected.weights).T / np.abs(expected.weights).max(axis=(1, 2))).max() < 1e-9


def test_elements_that_are_too_long_are_cut(by_band, monkeypatch):
    monkeypatch.setattr(route, "_OPEN", 18.0)
    expected = np.sort(np.arange(1, 31)[:, None] ** 2 + 300.0 * np.arange(5), axis=None)[:30]
    assert eigenvalues(Problem(mixed(300.0 * np.arange(5), False)), 30) == pytest.approx(expected, rel=1e-12)


def constant_pencil(elements):
    solver = Solver.of(Problem(np.diag(100.0 * np.arange(5))), 1e-12)
    return Pencil(solver.potential, np.linspace(0, np.pi, elements + 1), solver.left, solver.right)


def test_the_proof_notices_a_missing_eigenvalue():
    pencil = constant_pencil(4)
    modes = pencil.lowest(5, -1.0)
    assert proof.none_is_missing(pencil, modes, 30.0)
    assert not proof.none_is_missing(pencil, Modes(*(np.delete(part, 2, axis=-1) for part in modes)), 30.0)


def test_the_proof_does_not_allow_less_than_the_true_error():
    modes = constant_pencil(1).lowest(7, -1.0)
    errors = modes.values - np.arange(1, 8) ** 2
    assert errors[-1] > 1e-6
    assert (proof.burdens(modes, np.maximum(errors, 1e-20)).sum(axis=0)[errors > 1e-11] > 1).all()
    assert (proof.burdens(modes, np.full(7, 0.5)).sum(axis=0) < 1).all()


def test_a_wall_takes_this_route_by_itself(monkeypatch):
    monkeypatch.setattr(Solver, "roots", None)
    q = 150.0 * np.arange(8)
    problem = Problem(lambda x: mixed(q + (25 * np.exp(-2 * x) - 50 * np.exp(-x))[:, None], False), interval=(-3, 25))
    assert eigenvalues(problem, 4) == pytest.approx(-((4.5 - np.arange(4)) ** 2), rel=1e-12)  # Morse's levels
