"""The ways of writing problems and data, and the errors for bad ones."""

import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from support import reference, typed, weight_error

import mslinv
from mslinv import Problem, SpectralData


def matrix(x):
    return np.array([[np.cos(x), 0.5 + 0 * x], [0.5 + 0 * x, x]])


CALLABLES = {
    "points last": matrix,
    "points first": lambda x: np.moveaxis(matrix(np.atleast_1d(x)), -1, 0),
    "one point": lambda x: np.array([[math.cos(x), 0.5], [0.5, x]]),
    "nested list": lambda x: [[np.cos(x), 0.5], [0.5, x]],
    "branching": lambda x: [[math.cos(x), 0.5], [0.5, x if x > 0 else 0]],
}


@pytest.mark.parametrize("name", CALLABLES)
@pytest.mark.parametrize("count", [1, 2, 7])
def test_callables(name, count):
    x = np.linspace(0.1, 3, count)
    assert Problem(CALLABLES[name]).Q(x) == pytest.approx(np.moveaxis(matrix(x), -1, 0), abs=1e-15)


def test_rounded_input_is_cleaned():
    problem = Problem(0, np.full((3, 3), 0.3333), np.full((3, 3), 0.1667))
    assert pytest.approx(problem.T, abs=1e-15) == problem.T @ problem.T
    assert pytest.approx(np.full((3, 3), 1 / 3), abs=1e-15) == problem.T


def test_weights_in_any_order_give_the_vectors_back():
    _, data = reference("degenerate3", 8)
    order = np.random.default_rng(0).permutation(len(data))
    shuffled = SpectralData(data.eigenvalues[order], data.weights[order])
    assert (shuffled.eigenvalues == data.eigenvalues).all()
    assert weight_error(shuffled, data) < 1e-13


@pytest.mark.parametrize("digits", [4, 6, 8])
def test_typed_copies_of_a_multiple_eigenvalue_count_once(digits):
    _, data = reference("degenerate3", 8)
    rounded = SpectralData(typed(data.eigenvalues, digits), typed(data.weights, digits))
    assert weight_error(rounded, data) < 10.0 ** (1 - digits)


def test_norming_constants():
    n = np.arange(1, 6)
    dirichlet = SpectralData.from_norming_constants(n**2, np.pi / (2 * n**2), left="dirichlet")
    assert dirichlet.weights == pytest.approx(mslinv.spectral_data(Problem(0), 5).weights)
    neumann = SpectralData.from_norming_constants((n - 0.5) ** 2, np.full(5, np.pi / 2), left="neumann")
    assert neumann.weights == pytest.approx(mslinv.spectral_data(Problem(0, T_left=1), 5).weights)
    assert neumann.T_left == 1


def test_everything_survives_pickling():
    problem, data = reference("step2", 10)
    copy = pickle.loads(pickle.dumps(problem))
    assert mslinv.eigenvalues(copy, 20) == pytest.approx(data.eigenvalues, rel=1e-11)
    assert (pickle.loads(pickle.dumps(data)).vectors == data.vectors).all()
    result = mslinv.reconstruct(data)
    assert (pickle.loads(pickle.dumps(result)).Q([0, 1.5]) == result.Q([0, 1.5])).all()


GOOD = reference("real3", 8)[1]
MIXED = SpectralData(GOOD.eigenvalues, GOOD.weights, T_left=np.diag([1.0, 0, 0]))
BAD = [
    (lambda: Problem([[0, 1], [2, 0]]), "Q is not Hermitian"),
    (lambda: Problem(lambda x: [[0, x], [2, 0]]), "Q is not Hermitian"),
    (lambda: Problem(1j), "Q is not Hermitian"),
    (lambda: Problem(0, np.eye(2), [[0, 1], [2, 0]]), "H is not Hermitian"),
    (lambda: Problem(0, [[1, 1], [0, 0]]), "T is not an orthogonal projector"),
    (lambda: Problem(0, T_left=0.5), "T_left is not an orthogonal projector"),
    (lambda: Problem(0, np.diag([1, 0]), np.eye(2)), "H must satisfy H = T H T"),
    (lambda: Problem(np.eye(3), np.eye(2)), "T has shape"),
    (lambda: Problem(np.ones((2, 3))), "Q must be a square matrix"),
    (lambda: Problem(np.nan), "Q contains NaN"),
    (lambda: Problem("x**2"), "Q must be a number"),
    (lambda: Problem(lambda x: 1 / 0), "Q could not be evaluated"),
    (lambda: mslinv.eigenvalues(Problem(lambda x: np.where(x > 3, np.inf, 0)), 3), "NaN or infinity at x"),
    (lambda: Problem(0, interval=(1, 1)), "interval .* is empty"),
    (lambda: Problem(0, interval=(0, np.nan)), "interval contains NaN or infinity"),
    (lambda: Problem(0, breakpoints=[4]), "breakpoints contains 4.0"),
    (lambda: Problem(np.eye(65)), "m must be from 1 to 64"),
    (lambda: Problem.from_samples([0, 1, 2], [1, 2]), "values must have shape"),
    (lambda: mslinv.eigenvalues(Problem(0), 2.5), "stop must be an integer"),
    (lambda: mslinv.eigenvalues(Problem(0), 3, tol=0), "tol must be"),
    (lambda: mslinv.spectral_data(Problem(0), 0), "levels must be at least 1"),
    (lambda: mslinv.spectral_data(Problem(0), 10**9), "would need .* GiB"),
    (lambda: mslinv.spectral_data(Problem(0), 3, workers=0), "workers must be at least 1"),
    (lambda: mslinv.propagate(Problem(0), 1, method="euler"), "method must be"),
    (lambda: mslinv.propagate(Problem(0), 1, 4.0), "x contains 4.0"),
    (lambda: mslinv.eigenfunctions(Problem(np.eye(3)), GOOD, [1]), "data does not belong to problem"),
    (lambda: SpectralData([1, 4]), "either weights or vectors"),
    (lambda: SpectralData([1, 4], [1, 2, 3]), "weights must have shape"),
    (lambda: SpectralData([1, np.nan], [1, 2]), "eigenvalues contains NaN"),
    (lambda: SpectralData([1, 4j], [1, 2]), "eigenvalues must be real"),
    (lambda: SpectralData([1, 4], [1, -2]), r"weights\[1\] is not positive semidefinite"),
    (lambda: SpectralData([1], [[[1, 1], [0, 1]]]), r"weights\[0\] is not Hermitian"),
    (lambda: SpectralData.from_norming_constants([1], [0], left="robin"), "norming_constants"),
    (lambda: mslinv.reconstruct(SpectralData([1, 4], [1, 2])), "too few levels"),
    (lambda: mslinv.reconstruct(Problem(0)), "data must be a SpectralData"),
    (lambda: mslinv.reconstruct(GOOD, method="fit"), "method must be"),
    (lambda: mslinv.reconstruct(GOOD, noise=-1), "noise must be"),
    (lambda: mslinv.reconstruct(GOOD, model=Problem(0)), "model has m = 1"),
    (lambda: mslinv.reconstruct(GOOD, T=np.eye(3)), "T contradicts the data"),
    (lambda: mslinv.reconstruct(GOOD, T=np.diag([1, 0, 0])), "T contradicts the data"),
    (lambda: mslinv.reconstruct(MIXED), "not a mixed one"),
    (lambda: mslinv.MainEquation(MIXED), "not a mixed one"),
    (lambda: mslinv.reconstruct(mslinv.spectral_data(Problem(np.cos), 10**5), method="mappings"), "is too large"),
]


@pytest.mark.parametrize(("call", "message"), BAD, ids=[message for _, message in BAD])
def test_bad_input(call, message):
    with pytest.raises(mslinv.InputError, match=message):
        call()


@pytest.mark.parametrize("seed", range(24))
def test_nonsense_data_get_our_error_or_our_warning(seed, recwarn):
    rng = np.random.default_rng(seed)
    m = int(rng.integers(1, 3))
    count = int(rng.integers(3 * m, 12 * m))
    lam = rng.standard_normal(count) * 10.0 ** rng.choice([-30, 0, 2, 8, 60]) * rng.choice([0, 1, 1, 1])
    data = SpectralData(lam, vectors=rng.standard_normal((count, m)) * 10.0 ** rng.choice([-80, 0, 0, 40]))
    for method in ("auto", "mappings"):
        try:
            result = mslinv.reconstruct(data, method=method)
        except mslinv.MslinvError:
            continue
        assert np.isfinite(result.Q([0, 1])).all() and result.error > 1
        recwarn.pop(mslinv.AccuracyWarning)  # fails if there was none
    assert all(issubclass(warning.category, mslinv.MslinvWarning) for warning in recwarn)


def test_import_is_light():
    code = "import sys, mslinv; assert not {'matplotlib', 'dask', 'distributed', 'tqdm'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
