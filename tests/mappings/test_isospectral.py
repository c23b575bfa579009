"""A model's own eigenvalues with other weights give the problems that are isospectral to it."""

import galerkin
import numpy as np
import pytest
from support import value_error, weight_error

from mslinv import Problem, SpectralData, examples, reconstruct, spectral_data

X = np.linspace(0, np.pi, 101)
MODELS = {
    "scalar": Problem(lambda x: 3 * np.cos(2 * x) + x),
    "robin": Problem(np.cos, 1, 0.5, T_left=1, H_left=-0.3, interval=(1, 3)),
    "complex2": examples.complex2(),
    "real3": examples.real3(),
}


def member(model, factors):
    """The result for the model's lowest data, with the weight number k multiplied by factors[k]."""
    own = spectral_data(model, 3)
    scales = np.sqrt([factors.get(k, 1) for k in range(len(own))])
    vectors = scales[:, None] * own.vectors
    data = SpectralData(own.eigenvalues, vectors=vectors, interval=own.interval, T_left=own.T_left)
    return reconstruct(data, method="mappings", model=model)


def darboux(y, slope, integral, factor):
    """−2 (log θ)'' for θ = 1 + (factor − 1) ∫₀ˣ y², from a normalised eigenfunction y, y' and ∫₀ˣ y²."""
    theta = 1 + (factor - 1) * integral
    return -4 * (factor - 1) * y * slope / theta + 2 * ((factor - 1) * y**2 / theta) ** 2


@pytest.mark.parametrize("factor", [0.05, 0.5, 1, 4, 50])
@pytest.mark.parametrize("n", [1, 2, 3])
def test_the_zero_potential_in_closed_form(n, factor):
    y, slope = np.sqrt(2 / np.pi) * np.array([np.sin(n * X), n * np.cos(n * X)])
    expected = darboux(y, slope, (X - np.sin(2 * n * X) / (2 * n)) / np.pi, factor)
    assert member(Problem(0), {n - 1: factor}).Q(X)[:, 0, 0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("factor", [0.3, 4])
def test_a_varying_model_with_free_ends_in_closed_form(factor):
    """The ground state of this Neumann problem is exp(cos x). The Robin constants move by −θ'/θ at each end."""
    model = Problem(lambda x: np.sin(x) ** 2 - np.cos(x), 1, T_left=1)
    integral = np.polynomial.Chebyshev.interpolate(lambda x: np.exp(2 * np.cos(x)), 60, (0, np.pi)).integ(lbnd=0)
    y = np.exp(np.cos(X)) / np.sqrt(integral(np.pi))
    result = member(model, {0: factor})
    expected = darboux(y, -np.sin(X) * y, integral(X) / integral(np.pi), factor)
    assert (result.Q(X) - model.Q(X))[:, 0, 0] == pytest.approx(expected, abs=1e-8)
    assert result.H_left.item() == pytest.approx(-(factor - 1) * y[0] ** 2, abs=1e-9)
    assert result.H.item() == pytest.approx(-(factor - 1) * y[-1] ** 2 / factor, abs=1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_another_solver_finds_the_same_eigenvalues_and_the_new_weights(name):
    """Twelve levels are compared, of which three were given."""
    model, factors = MODELS[name], {0: 3, 2: 0.5}
    result = member(model, factors)
    before, after = (galerkin.solve(problem, 12 * model.m, elements=6) for problem in (model, result.problem))
    scales = np.sqrt([factors.get(k, 1) for k in range(len(before))])
    assert value_error(after.eigenvalues, before.eigenvalues) < 1e-10
    assert weight_error(after, SpectralData(before.eigenvalues, vectors=scales[:, None] * before.vectors)) < 1e-8
    x = np.linspace(*model.interval, 101)
    assert np.abs(result.Q(x) - model.Q(x)).max() > 0.5
