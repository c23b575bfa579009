"""Inversion of spectra and responses, on data from the independent Galerkin solver."""

import pickle
from dataclasses import replace

import galerkin
import numpy as np
import pytest
from measurements import (
    KINDS,
    case,
    matrix_spectra,
    measure,
    positive,
    response,
    smooth,
    smooth_problem,
    spectrum,
    two_spectra,
    with_errors,
)

import mslinv
from mslinv._fit.journal import Journal
from mslinv._fit.series import Basis, Series
from mslinv._inverse.api import _request
from mslinv._kinds.common.interval import IntervalInversion
from mslinv._kinds.spectrum import products


def gentle(x):
    return np.cos(1.7 * x + 0.4) + 0.3 * x


def error_of(data, truth, **options):
    """Also holds the result to its own estimate."""
    result = mslinv.reconstruct(data, **options)
    error = measure(result, truth)[0]
    assert error < 10 * result.error
    return error


def test_the_classes_keep_what_they_are_given():
    data = mslinv.Spectrum([[4.0, 1.0, 16.0]], 1, "h", indices=[1, 0, 3], std=[0.2, 0.1, 0.3])
    part = pickle.loads(pickle.dumps(data))[1:]
    assert (part.eigenvalues.tolist(), part.indices.tolist(), part.std.tolist()) == ([4, 16], [1, 3], [0.2, 0.3])
    assert (part.H, part.m, len(part)) == ("h", 1, 2)
    samples = mslinv.Response([3, 1 + 1j, 2], [10, 20, 30], std=0.1)[:2]
    assert (samples.lam.tolist(), samples.M.ravel().tolist(), samples.std.shape) == ([1 + 1j, 2], [20, 30], (2, 1, 1))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mslinv.Spectrum([1, 4], H="h"), "add T=1"),
        (lambda: mslinv.Spectrum([1, 4], 1, "0.5"), "name of an unknown"),
        (lambda: mslinv.Spectrum([1, 4], indices=[1, 0]), "rise with the eigenvalues"),
        (lambda: mslinv.Spectrum([1, 4], std=[1, 2, 3]), "std must be"),
        (lambda: mslinv.Response([1, 2], np.ones((2, 2, 3))), "M must have shape"),
    ],
)
def test_malformed_data(make, message):
    with pytest.raises(mslinv.InputError, match=message):
        make()


def _lists_to_differentiate():
    rng, names = np.random.default_rng(5), {"H": "H", "H_left": "h"}
    robin, f = {"T": 1, "H": 0.4, "T_left": 1, "H_left": -0.3}, positive(rng, 2)
    for unknown, medium in (("Q", {}), ("w", {"w": f}), ("area", {"p": f, "w": f})):
        problem = mslinv.Problem(gentle if unknown == "Q" else 0, **medium, **robin)
        data = [spectrum(4, problem.Q, **medium, **robin, names=names)]
        data += [response(problem, damping, count=5, top=4.2, **names) for damping in (0, 0.3)]
        yield pytest.param(data, unknown, problem, id=unknown)
    for is_complex in (False, True):
        Q, T = smooth(rng, 4, 2, is_complex), np.full((2, 2), 0.5)
        ends = {"T": T, "H": 0.3 * T, "T_left": np.diag([1.0, 0]), "H_left": np.diag([0.5, 0])}
        problem = mslinv.Problem(Q, **ends)
        data = [spectrum(6, Q, **ends, names=names)]
        data += [response(problem, damping, count=4, top=4.2, **names) for damping in (0, 0.3, -0.3)]
        yield pytest.param(data, "Q", problem, id=f"matrix, complex {is_complex}")


@pytest.mark.parametrize(("data", "unknown", "truth"), list(_lists_to_differentiate()))
def test_jacobians_against_finite_differences(data, unknown, truth):
    inversion = IntervalInversion(replace(_request(data, unknown, False, truth), method="unchecked"))
    model = next(inversion.starts(Journal())).model
    basis = Basis(model.function.basis.edges, (24,))
    coefficients = model.function.padded(basis)
    direction = np.random.default_rng(0).standard_normal(model.constants + coefficients.size)

    def rows(term, step):
        change = step * direction[model.constants :].reshape(coefficients.shape)
        moved = model.moved(Series(basis, coefficients + change), step * direction[: model.constants])
        blocks = list(term.linearise(moved, basis, np.zeros(len(term.noise.known))))
        return np.concatenate([part.misfit for part in blocks]), np.vstack([part.jacobian for part in blocks])

    for item in inversion.items:
        term = item.term(model, np.inf)
        misfit, jacobian = rows(term, 0)
        assert np.abs(misfit).max() < 1e-8
        np.testing.assert_allclose((rows(term, 1e-5)[0] - rows(term, -1e-5)[0]) / 2e-5, jacobian @ direction, atol=1e-6)


def test_the_products_give_the_weights_of_a_constant():
    n = np.arange(1.0, 7)
    dirichlet, mixed = products.Zeros(n**2 + 3, 1.0), products.Zeros((n - 0.5) ** 2 + 3, 0.5)
    np.testing.assert_allclose(products.weights(mixed, dirichlet), 2 / np.pi * n**2, rtol=1e-12)
    np.testing.assert_allclose(products.symmetric_weights(dirichlet), 2 / np.pi * n**2, rtol=1e-12)


def bump(x):
    return gentle(x) + 4 * np.exp(-(((x - 1.3) / 0.3) ** 2))


@pytest.mark.parametrize(
    ("Q", "count", "target"),
    [(np.exp, 5, 1e-4), (np.exp, 10, 1e-8), (smooth(np.random.default_rng(0), 40), 15, 1e-7), (bump, 20, 1e-6)],
)
def test_two_spectra(Q, count, target):
    assert error_of(two_spectra(count, Q), Q) < target


def test_three_unknown_robin_constants_on_another_interval():
    ends = {"T": 1, "H": 0.7, "T_left": 1, "interval": (1, 3)}
    data = [
        spectrum(15, gentle, **ends, H_left=h, names={"H": "H", "H_left": name}) for name, h in (("a", -0.5), ("b", 2))
    ]
    result = mslinv.reconstruct(data)
    assert measure(result, gentle)[0] < 1e-7
    assert result.parameters == pytest.approx({"H": 0.7, "a": -0.5, "b": 2}, abs=1e-7)
    assert result.H_left.item() == pytest.approx(-0.5)
    assert result.residual < 1e-10


def test_spectra_with_gaps():
    kept = (np.delete(np.arange(15), [2, 9]), np.delete(np.arange(15), [0, 6]))
    data = [
        mslinv.Spectrum(full.eigenvalues[k], T_left=full.T_left, indices=k)
        for full, k in zip(two_spectra(15, gentle), kept, strict=True)
    ]
    assert error_of(data, gentle) < 1e-6


def test_few_noisy_eigenvalues():
    rng = np.random.default_rng(0)
    result = mslinv.reconstruct([with_errors(data, 0.01, rng) for data in two_spectra(6, gentle)])
    error, covered = measure(result, gentle)
    assert error < 0.2
    assert covered > 0.85


def test_double_eigenvalues():
    def Q(x):
        return gentle(np.asarray(x))[..., None, None] * np.eye(2)

    assert error_of(matrix_spectra(10, Q, 2), Q) < 1e-8
    assert error_of(response(mslinv.Problem(Q)), Q) < 1e-8


def test_a_list_of_all_kinds():
    problem = mslinv.Problem(gentle, 1, 0.5)
    data = [galerkin.solve(problem, 4), spectrum(6, gentle, T_left=1), response(problem, 0.2, count=20, top=6, H="H")]
    result = mslinv.reconstruct(data)
    assert measure(result, gentle)[0] < 1e-8
    assert result.parameters["H"] == pytest.approx(0.5, abs=1e-8)
    batch = mslinv.reconstruct_many([data, two_spectra(10, gentle)], workers=1)
    assert max(measure(each, gentle)[0] for each in batch) < 1e-8


def test_a_response_finds_both_robin_constants():
    problem = mslinv.Problem(gentle, 1, -0.8, T_left=1, H_left=2.5)
    result = mslinv.reconstruct(response(problem, H="H", H_left="h"))
    assert result.parameters == pytest.approx({"H": -0.8, "h": 2.5}, abs=1e-8)


def test_a_dense_response_keeps_its_gain_on_the_noise():
    problem = mslinv.Problem(gentle)
    sparse, dense = (mslinv.reconstruct(response(problem, 0.2, 1e-2, count)) for count in (120, 1920))
    assert dense.noise == pytest.approx(1e-2, rel=0.2)
    assert measure(dense, gentle)[0] < 3 * dense.error < 1.5 * sparse.error


def test_a_response_with_the_wrong_right_end_warns():
    data = response(mslinv.Problem(gentle, T=1), 0.1, count=48, top=6, T=0)
    with pytest.warns(mslinv.AccuracyWarning, match="only roughly|did not converge|false minimum|check their ends"):
        assert mslinv.reconstruct(data).error > 1


def test_a_response_with_a_state_below_its_samples():
    problem = smooth_problem(33, 25)
    assert mslinv.eigenvalues(problem, 1)[0] < -15
    assert error_of(response(problem, 0.3), problem.Q) < 1e-7


@pytest.mark.parametrize(("kind", "seed"), [*((kind, 1) for kind in KINDS), ("density", 2), ("area", 0)])
def test_a_little_of_the_sweep(kind, seed):
    data, options, truth = case(kind, seed)
    assert error_of(data, truth, **options) < {"noisy spectra": 0.02, "noisy response": 0.1}.get(kind, 1e-8)


def test_a_symmetric_density_in_its_own_units():
    shape = positive(np.random.default_rng(0), 3, even=True)

    def w(x):
        return 2e-7 * shape(x * np.pi / 0.65)

    assert error_of(spectrum(12, w=w, interval=(0, 0.65)), w, unknown="w", symmetric=True) < 1e-6 * 2e-7


def test_four_tubes():
    steps, areas = [2.0, 8.0, 14.0], np.array([2, 5, 0.2, 2])

    def area(x):
        return areas[np.searchsorted(steps, x, side="right")]

    data = two_spectra(15, p=area, w=area, T=1, interval=(0, 16), breakpoints=steps)
    result = mslinv.reconstruct(data, unknown="area", model=mslinv.Problem(0, p=2, w=2, interval=(0, 16)))
    np.testing.assert_allclose(result.problem.breakpoints, steps, atol=1e-6)
    np.testing.assert_allclose(result.w([1, 5, 11, 15]), areas, rtol=1e-6)


def test_Q_under_a_known_p_and_w():
    medium = {"p": lambda x: 1 + 0.3 * x, "w": lambda x: 2 + np.sin(x)}
    problem, model = mslinv.Problem(gentle, 1, 0.5, **medium), mslinv.Problem(0, **medium)
    for data in (two_spectra(12, gentle, **medium), galerkin.solve(problem, 12), response(problem, top=12)):
        assert error_of(data, gentle, model=model) < 1e-7
