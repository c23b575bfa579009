"""The arguments prior=, parameters=, added= and termination=: bad input, refusals, batches and pickles."""

import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mslinv
from mslinv import InputError, Prior, Problem, Response, Spectrum, eigenvalues, reconstruct

X = np.linspace(0, np.pi, 30)
FIXED, FREE = (eigenvalues(Problem(np.cos, T_left=left), 10) for left in (0, 1))
ONE, HALF = Spectrum(FIXED), Prior(lambda x: np.cos(x) * (x > 1.4), std=lambda x: 3.0 * (x <= 1.4))
STAR = mslinv.Graph([(1, 0, 1.3), (2, 0, 1.1), (3, 0, 0.8)], dirichlet=[1, 2, 3])
BARE = mslinv.GraphData(STAR, eigenvalues(STAR, 24))


def two_spectra(length, stretch=1.0):
    return [Spectrum(lam / stretch**2, T_left=left, interval=(0, length)) for left, lam in enumerate((FIXED, FREE))]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"std": -1}, "std must be zero or positive"),
        ({"std": [1, 2]}, "std must be one number or a function"),
        ({"std": np.nan}, "std"),
        ({"length": 0}, "length must be positive"),
        ({"mean": [1, 2, 3]}, "mean"),
        ({"mean": [[0, 1], [2, 0]]}, "mean is not Hermitian"),
        ({"mean": "flat"}, "mean"),
    ],
)
def test_a_malformed_prior(arguments, message):
    with pytest.raises(InputError, match=message):
        Prior(**arguments)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (ONE, {"prior": np.cos}, "prior must be"),
        (ONE, {"prior": {0: Prior()}}, "prior must be"),
        (ONE, {"prior": Prior(std=np.cos)}, "prior.std must not be negative"),
        (ONE, {"prior": Prior(np.cos, std=0)}, "std = 0 everywhere"),
        (ONE, {"prior": Prior(lambda x: [1, 2, 3])}, "prior.mean.*shape"),
        (ONE, {"prior": Prior(lambda x: [[0, 1], [2, 0]])}, "prior.mean.*Hermitian"),
        (ONE, {"prior": Prior(lambda x: 1 / 0)}, "prior.mean.*ZeroDivisionError"),
        (ONE, {"prior": Prior(np.cos), "unknown": "w"}, "prior.mean must be positive"),
        (Spectrum(FIXED.repeat(2), np.zeros((2, 2))), {"prior": Prior(np.eye(3))}, "prior.mean.*3 × 3"),
        (mslinv.SpectralData(FIXED, FIXED), {"prior": HALF, "method": "mappings"}, "prior="),
        (BARE, {"prior": {3: Prior()}}, "edge numbers below 3"),
        (BARE, {"prior": {0: 1.0}}, r"prior\[0\] must be"),
        (BARE, {"prior": Prior(std=0)}, "std = 0 everywhere"),
        (ONE, {"parameters": {"length": (3, 0.1)}}, "data must be a function"),
        (two_spectra, {}, "parameters must be a dict"),
        (two_spectra, {"parameters": {}}, "parameters must be a dict"),
        (two_spectra, {"parameters": [("length", 3, 0.1)]}, "parameters must be a dict"),
        (two_spectra, {"parameters": {"length": 3}}, r"parameters\['length'\] must be a guess and a positive std"),
        (two_spectra, {"parameters": {"length": (3, 0)}}, "a guess and a positive std"),
        (two_spectra, {"parameters": {"length": (np.nan, 1)}}, r"parameters\['length'\]"),
        (lambda length: FIXED, {"parameters": {"length": (3, 0.1)}}, "data must be a SpectralData"),
    ],
)
def test_bad_arguments_of_reconstruct(data, options, message):
    with pytest.raises(InputError, match=message):
        reconstruct(data, **options)


@pytest.mark.parametrize("kind", [ZeroDivisionError, InputError, mslinv.ConvergenceError])
def test_an_exception_of_the_users_function_arrives_with_the_values(kind):
    seen = []

    def make(length):
        if abs(length - 3.1) > 0.01:  # only once the fit has taken a step
            seen.append(length)
            raise kind("mine")
        return two_spectra(length)

    with pytest.raises(kind, match="mine") as caught:
        reconstruct(make, parameters={"length": (3.1, 0.1)})
    assert len(seen) == 1 and f"'length': {seen[0]}" in caught.value.__notes__[0]


@pytest.mark.parametrize(
    ("termination", "message"),
    [("open", "termination must be 'outgoing'"), ([1, 2], "termination must have shape"), (np.nan, "termination")],
)
def test_a_bad_termination(termination, message):
    with pytest.raises(InputError, match=message):
        Response([1, 2, 3], [1, 2, 3], termination=termination)
    with pytest.raises(InputError, match=message):
        mslinv.weyl_matrix(Problem(0), [1.5, 2, 3], termination=termination)


def test_a_termination_excludes_another_right_end():
    with pytest.raises(InputError, match="termination replaces the right end"):
        Response([1, 2, 3], [1, 2, 3], T=1, termination="outgoing")


@pytest.mark.parametrize("added", ["l", [1, 2, 3], [[0, 1], [2, 0]], np.eye(3), lambda x: 1 / 0])
def test_a_bad_added_term(added):
    with pytest.raises(InputError, match="added"):
        Spectrum(FIXED, np.eye(2), added=added)


@pytest.mark.parametrize("data", [[ONE], [ONE, Spectrum(FREE, 1, T_left=1)], BARE, mslinv.spectral_data(Problem(0), 2)])
def test_too_few_data_are_refused_only_without_a_prior(data):
    with pytest.raises(InputError, match="prior="):
        reconstruct(data)
    assert not {finding.kind for finding in mslinv.check(data, prior=Prior(std=1))} & {"undetermined", "too_few_levels"}


def test_the_levels_of_a_well_are_not_taken_for_square_roots():
    data = Spectrum(2.0 * np.arange(11) + 1, interval=(-8, 8))
    prior = Prior(lambda x: 1.2 * x**2)
    assert mslinv.check([data], symmetric=True, prior=prior).ok
    assert_allclose(reconstruct(data, symmetric=True, prior=prior, noise=0).Q(X).ravel(), X**2, atol=1e-3)


@pytest.mark.parametrize("workers", [1, 2])
def test_batches(workers):
    for result in mslinv.reconstruct_many([ONE, ONE], prior=HALF, workers=workers):
        assert_allclose(result.Q(X).ravel(), np.cos(X), atol=1e-4)
        assert result.sample(X, 2).shape == (2, len(X), 1, 1)
    makers = [partial(two_spectra, stretch=stretch) for stretch in (0.99, 1.01)] + [lambda length: {}[length]]
    *results, failure = mslinv.reconstruct_many(
        makers, parameters={"length": (np.pi, 0.1)}, workers=workers, return_exceptions=True
    )
    assert [result.parameters["length"] / np.pi for result in results] == pytest.approx([0.99, 1.01])
    assert isinstance(failure, KeyError) and "'length'" in failure.__notes__[0]


def test_a_pickled_result_keeps_its_posterior_and_its_prior():
    result = reconstruct(ONE, prior=HALF)
    copy = pickle.loads(pickle.dumps(result))
    assert_array_equal(copy.sample(X, 3, rng=1), result.sample(X, 3, rng=1))
    assert_allclose(reconstruct(ONE, prior=copy.prior).Q(X), result.Q(X), atol=1e-4)

    result = reconstruct(lambda length: two_spectra(length), parameters={"length": (3.1, 0.1)})
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.parameters, copy.parameter_std, copy.residual) == (
        result.parameters,
        result.parameter_std,
        result.residual,
    )
