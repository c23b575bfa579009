"""`spectral_arrays` against the single calls, a Galerkin solver, closed forms and finite differences."""

import warnings

import galerkin
import numpy as np
import pytest
from support import hermitian

from mslinv import AccuracyWarning, InputError, Problem, spectral_arrays, spectral_data
from mslinv._forward.stacks import api

pytestmark = pytest.mark.filterwarnings("ignore:.*(straight lines|more rows of Q)")

X = np.linspace(0, np.pi, 41)
ENDS = {
    "dirichlet": {},
    "robin": {"T": 1, "H": 2.0, "T_left": 1, "H_left": -1.5},
    "mixed": {"T": "neumann"},
    "repulsive": {"T_left": "robin", "H_left": 1e6},
}
POINTS = {
    "even": X,
    "uneven": np.sort(np.random.default_rng(0).uniform(-2, 5, 30)),
    "shuffled": np.random.default_rng(1).permutation(X),
    "jumps": np.array([0, 0, 0.3, 0.7, 1, 1, 1.5, 1.5, *np.linspace(1.6, 3, 12), 3]),
    "two": np.array([1.0, 2.0]),
    "five": np.linspace(0, 2, 5),
}


def scalars(x, count=11):
    """Smooth, strong, noisy and stepped rows."""
    rng = np.random.default_rng(len(x))
    Q = rng.normal(size=(count, 4)) @ np.cos(np.outer(np.arange(4), x) + 1)
    Q[1::4] *= 15
    Q[2::4] += 0.3 * rng.normal(size=Q[2::4].shape)
    Q[3::4] += 5 * (x > np.median(x))
    return Q


def matrices(x, m, is_complex, seed=0):
    rng = np.random.default_rng(seed)
    return sum(np.multiply.outer(np.cos(k * x + 1), hermitian(rng, m, is_complex)) for k in range(3))


def assert_as_single_calls(x, Q, levels, **ends):
    found = spectral_arrays(x, Q, levels, **ends)
    for row, values, weights in zip(Q, *found, strict=True):
        data = spectral_data(Problem.from_samples(x, row, **ends), levels)
        unit = (np.pi / np.ptp(x)) ** 2
        assert np.abs((values - data.eigenvalues) / (unit + np.abs(values))).max() < 1e-12
        assert weights == pytest.approx(
            data.weights.reshape(weights.shape), rel=1e-9, abs=1e-300 if Q.ndim == 2 else 1e-11
        )


@pytest.fixture
def no_single_calls(monkeypatch):
    monkeypatch.setattr(api._Work, "alone", lambda self, row: pytest.fail(f"row {row} left the lanes"))


@pytest.mark.parametrize("points", POINTS)
@pytest.mark.parametrize("ends", ENDS)
def test_scalars_agree_with_single_calls(points, ends, no_single_calls):
    assert_as_single_calls(POINTS[points], scalars(POINTS[points]), 7, **ENDS[ends])


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_any_unit_of_length(scale, no_single_calls):
    assert_as_single_calls(X * scale, scalars(X, 4) / scale**2, 5, T=1, H=1 / scale)


def test_many_levels_on_few_samples(no_single_calls):
    assert_as_single_calls(X[::4], scalars(X[::4], 3), 120)


def test_a_state_behind_a_barrier_keeps_the_digits_of_its_weight(no_single_calls):
    Q = 200 * (X[None] - 2.4) ** 2
    assert spectral_arrays(X, Q, 1).weights.item() < 1e-30
    assert_as_single_calls(X, Q, 4)


def test_hard_rows_among_easy_ones():
    """A wall, two equal wells, and a large constant."""
    Q = np.array([np.cos(X), 1e5 * (X - 1) ** 2, 400 * np.cos(2 * X) ** 2, np.sin(X), 1e9 + 0 * X])
    assert_as_single_calls(X, Q, 4)


@pytest.mark.parametrize("is_complex", [False, True])
def test_matrices_agree_with_single_calls(is_complex):
    Q, T = np.array([matrices(X, 3, is_complex, seed) for seed in range(2)]), np.full((3, 3), 1 / 3)
    assert_as_single_calls(X, Q, 4, T=T, H=T / 2, T_left=np.diag([1, 0, 0]))


@pytest.mark.parametrize("ends", ["dirichlet", "robin"])
def test_polynomials_against_the_galerkin_solver(ends, simd, no_single_calls):
    q = np.polynomial.Polynomial([1, -8, 3, 2, -1, 0.2])
    expected = galerkin.solve(Problem(q, **ENDS[ends]), 8)
    found = spectral_arrays(X, q(X)[None], 8, **ENDS[ends])
    assert found.eigenvalues[0] == pytest.approx(expected.eigenvalues, rel=1e-10)
    assert found.weights[0] == pytest.approx(expected.weights[:, 0, 0], rel=1e-8)


def test_derivatives_at_zero_in_closed_form(simd):
    """δλ = (2/π) ∫ sin² kx δq and δα = (2/π²) ∫ (sin² kx − k (π − x) sin 2kx) δq, here for δq = x²."""
    k, (t, w) = np.arange(1, 6)[:, None], np.polynomial.legendre.leggauss(60)
    t, w = (t + 1) * np.pi / 2, w * np.pi / 2
    found = spectral_arrays(X, np.zeros((1, len(X))), 5, jacobian=True)
    assert found.d_eigenvalues[0] @ X**2 == pytest.approx(2 / np.pi * np.sin(k * t) ** 2 @ (w * t**2), rel=1e-12)
    expected = 2 / np.pi**2 * (np.sin(k * t) ** 2 - k * (np.pi - t) * np.sin(2 * k * t)) @ (w * t**2)
    assert found.d_weights[0] @ X**2 == pytest.approx(expected, rel=1e-11)


def assert_derivatives(x, Q, change, levels, groups=None, step=1e-5, **ends):
    """Against central differences. `groups` averages the eigenvalues and sums the weights that the change splits."""
    found = spectral_arrays(x, Q[None], levels, jacobian=True, **ends)
    values, weights = (
        (pair[0] - pair[1]) / (2 * step)
        for pair in spectral_arrays(x, np.array([Q + step * change, Q - step * change]), levels, **ends)
    )
    if groups is not None:
        values, weights = groups @ values / groups.sum(axis=1), np.tensordot(groups, weights, 1)
    assert np.tensordot(found.d_eigenvalues[0], change, Q.ndim) == pytest.approx(values, abs=1e-6)
    sizes = np.abs(found.weights[0]).max(axis=tuple(range(1, Q.ndim)), keepdims=True)
    assert np.abs((np.tensordot(found.d_weights[0], change, Q.ndim) - weights) / sizes).max() < 1e-6


@pytest.mark.parametrize("points", POINTS)
@pytest.mark.parametrize("ends", ["dirichlet", "robin"])
def test_scalar_derivatives(points, ends, no_single_calls):
    x = POINTS[points]
    for Q in scalars(x, 4):
        assert_derivatives(x, Q, np.random.default_rng(2).normal(size=len(x)), 5, **ENDS[ends])


@pytest.mark.parametrize("points", ["shuffled", "jumps"])
def test_both_routes_give_the_same_derivatives(points, simd, monkeypatch):
    x = POINTS[points]
    Q = np.array([*scalars(x, 4)[2:], 100 * (x - 2.4) ** 2])
    lanes = spectral_arrays(x, Q, 4, jacobian=True, **ENDS["robin"])
    monkeypatch.setattr(api, "_MOST_LEVELS", 0)
    single = spectral_arrays(x, Q, 4, jacobian=True, **ENDS["robin"])
    assert np.abs(lanes.d_eigenvalues - single.d_eigenvalues).max() < 1e-10
    assert np.abs((lanes.d_weights - single.d_weights) / lanes.weights[..., None]).max() < 1e-7


@pytest.mark.parametrize(("m", "is_complex"), [(2, False), (2, True), (5, False)])
def test_matrix_derivatives(m, is_complex):
    x, rng = X[::2], np.random.default_rng(3)
    Q = matrices(x, m, is_complex) + np.multiply.outer(
        x > 1, 1j * (np.eye(m, k=1) - np.eye(m, k=-1)) if is_complex else np.eye(m)
    )
    change, T = np.array([hermitian(rng, m, is_complex) for _ in x]), np.full((m, m), 1 / m)
    assert_derivatives(
        x, Q, change, 2, T=T, H=T / 2, T_left=np.diag(np.arange(m) == 0), H_left=np.diag(np.arange(m) == 0)
    )


def test_a_multiple_eigenvalue_has_the_derivatives_of_its_mean_and_summed_weight():
    x = X[::2]
    change, groups = matrices(x, 2, False), np.kron(np.eye(3), np.ones((2, 2)))
    assert_derivatives(x, np.multiply.outer(np.cos(x), np.eye(2)), change, 3, groups, step=1e-4)


def test_derivatives_of_close_eigenvalues():
    x = X[::2]
    Q = np.multiply.outer(np.cos(x), np.eye(2)) + 1e-5 * matrices(x, 2, False)
    found = spectral_arrays(x, Q[None], 2, jacobian=True)
    double = spectral_arrays(x, np.multiply.outer(np.cos(x), np.eye(2))[None], 2, jacobian=True)
    assert np.abs(found.d_weights).max() > 1e3
    assert np.abs(found.d_weights[0, ::2] + found.d_weights[0, 1::2] - double.d_weights[0, ::2]).max() < 1e-3


def test_shapes():
    assert spectral_arrays(X, scalars(X, 2), 3)._fields == ("eigenvalues", "weights")
    for rows in (0, 2):
        found = spectral_arrays(X, scalars(X, rows), 3, jacobian=True)
        assert [array.shape for array in found] == [(rows, 3)] * 2 + [(rows, 3, 41)] * 2
    blocks = spectral_arrays(X, scalars(X, 2)[..., None, None], 3, jacobian=True)
    assert [array.shape[2:] for array in blocks] == [(), (1, 1), (41, 1, 1), (1, 1, 41, 1, 1)]
    assert all(np.array_equal(a.reshape(b.shape), b) for a, b in zip(blocks, found, strict=True))


def test_results_do_not_depend_on_the_workers():
    Q = scalars(X, 1500)
    for one, two in zip(*(spectral_arrays(X, Q, 10, workers=n) for n in (1, 2)), strict=True):
        assert np.array_equal(one, two)


def test_warnings_name_their_rows():
    Q = np.array([np.cos(X)] * 2 + [1.0 * (X > 1)] * 8)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        spectral_arrays(X, Q, 2)
        Problem.from_samples(X, Q[2])
    *named, rest, single = (str(warning.message) for warning in caught)
    assert named == [f"Q[{row}]: {single}" for row in range(2, 7)]
    assert rest.startswith("3 more rows") and rest.endswith("7, 8, 9")
    assert {warning.filename for warning in caught} == {__file__}


def test_a_tolerance_that_rounding_denies_is_reported():
    with pytest.warns(AccuracyWarning, match=r"Q\[1\]: tol = 1e-14 may not be met"):
        spectral_arrays(X, [0 * X, 0 * X - 400], 20, tol=1e-14)


def spoilt(shape, place, value):
    Q = np.zeros(shape, type(value))
    Q[place] = value
    return Q


@pytest.mark.parametrize(
    ("x", "Q", "message"),
    [
        (X, spoilt((4, 41), (2, 7), np.nan), r"Q contains NaN or infinity at index \[2, 7\]"),
        (X, spoilt((4, 41), (3, 7), 1j), r"Q\[3\] is not Hermitian"),
        (X, spoilt((3, 41, 2, 2), (1, 7, 0, 1), 1.0), r"Q\[1\]: .* is not Hermitian"),
        (X, X, r"shape \(n, 41\).*pass Q\[None\]"),
        (X, np.zeros((2, 40)), r"shape \(n, 41\)"),
        (X, np.zeros((2, 41, 2, 3)), r"shape \(n, 41\)"),
        (X, 1.0, r"shape \(n, 41\)"),
        (X, np.zeros((2, 41, 0, 0)), "channels"),
        ([0, 1, 1, 1, 2], np.zeros((1, 5)), "three times"),
        ([1, 1], np.zeros((1, 2)), "empty"),
    ],
)
def test_bad_input(x, Q, message):
    with pytest.raises(InputError, match=message):
        spectral_arrays(x, Q, 2)


def test_results_that_would_not_fit_are_refused():
    with pytest.raises(InputError, match="GiB"):
        spectral_arrays(X, np.zeros((1000, 41)), 10**5, jacobian=True)


def test_noise_on_two_points_that_nearly_coincide(no_single_calls):
    """The spline swings by a million times the noise, and its rounding must not reach the straight lines."""
    x = np.sort(np.append(X, X[20] + 1e-8))
    assert_as_single_calls(x, 50 * np.random.default_rng(4).normal(size=(8, len(x))), 5)


def test_derivatives_of_hard_rows():
    """A wall, and two wells that are nearly equal."""
    for Q in (3000 * (X - 0.3) ** 2, 60 * np.cos(2 * X) + 0.01 * X):
        assert_derivatives(X, Q, np.cos(2 * X) + 1e-3 * X, 4, step=1e-3)
