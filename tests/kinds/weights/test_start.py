"""The first guess: the Jacobi matrix against closed forms, and whole problems of each kind."""

import numpy as np
import pytest
from starts import KINDS, first_error
from support import l2_error, reference

import mslinv
from mslinv._kinds.weights.starts.jacobi import Grid, Jacobi
from mslinv._kinds.weights.starts.nearby import starts


@pytest.mark.parametrize("robin", [False, True])
@pytest.mark.parametrize("rank", [0, 1])
def test_a_constant_is_exact(robin, rank):
    rho = np.arange(1, 13) - 0.5 * rank - 0.5 * robin
    vectors = np.sqrt(2 / np.pi) * (np.where(rho == 0, 0.5**0.5, 1) if robin else rho)
    found = Jacobi(rho**2 + 7, vectors[:, None], 7, Grid(12, robin))
    assert pytest.approx(7, abs=1e-10) == found.Q
    assert found.mirrors[1] == pytest.approx(2 * rank - 1)


def test_one_changed_weight_in_closed_form():
    # Adding c to the first weight of q = 0 gives q = −2 (log(1 + c ∫ sin²))''.
    n, grid = np.arange(1, 61), Grid(60, False)
    x, vectors = grid.inner, np.sqrt(2 / np.pi * n**2 + 3 * (n == 1))[:, None]
    f = 1 + 3 * (x / 2 - np.sin(2 * x) / 4)
    expected = -6 * np.sin(2 * x) / f + 18 * np.sin(x) ** 4 / f**2
    assert Jacobi(n**2.0, vectors, 0, grid).Q[1:, 0, 0] == pytest.approx(expected[1:], abs=0.01)


@pytest.mark.parametrize("name", ["real3", "complex2", "degenerate3", "bump2", "step2"])
def test_every_guess_for_independent_data(name):
    problem, data = reference(name)
    for T in (None, problem.T):
        guesses = [guess for _, guess in starts(data, T)]
        assert len(guesses) == 2 and all(l2_error(guess, problem) < 0.7 for guess in guesses)
        assert all(np.abs(guess.T - problem.T).max() < (0.02 if T is None else 1e-14) for guess in guesses)
        assert np.abs(guesses[1].H - problem.H).max() < 0.05


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind(kind):
    assert max(first_error(kind, seed) for seed in (0, 1, 5)) < KINDS[kind].bound


@pytest.mark.parametrize("indices", [[0, 1, 2], [0, 5, 11], [40, 41, 42, 43], [0, 1, 10**6]])
def test_scant_data_still_give_a_guess(indices):
    n = np.array(indices) + 1.0
    guess = next(starts(mslinv.SpectralData(n**2 + 2, 2 / np.pi * n**2, indices=indices)))[1]
    assert l2_error(guess, mslinv.Problem(2)) < 1e-9 and not guess.T.any()
