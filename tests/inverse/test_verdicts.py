"""Data that are binding, and data that contradict each other."""

import elements
import galerkin
import numpy as np
import pytest
from measurements import response, spectrum
from support import l2_error, noisy, typed
from textbook import POTENTIALS

import mslinv
from mslinv import Problem, SpectralData, Spectrum, reconstruct


def levels_of(result, count):
    problem = Problem(result.Q, breakpoints=result.problem.breakpoints)
    return galerkin.eigenvalues(problem, count, elements=12)


@pytest.mark.filterwarnings("ignore:the data determine Q only roughly")
@pytest.mark.parametrize("lam", [[2, 3, 10, 11, 25], [1.3, 4.6, 9.1, 16.8, 24.9, 36.4]])
def test_no_noise_is_binding(lam):
    result = reconstruct(Spectrum(lam), symmetric=True, noise=0)
    assert levels_of(result, len(lam)) == pytest.approx(lam, abs=1e-6) and result.noise == 0


def test_the_exact_levels_of_a_deep_well_with_a_ripple_are_met():
    lam = galerkin.eigenvalues(Problem(lambda x: 3 * np.cos(8 * x) - 400 * np.sin(x) ** 2), 15, elements=10)
    assert levels_of(reconstruct(Spectrum(lam), symmetric=True, noise=0), 15) == pytest.approx(lam, abs=1e-5)


def test_binding_data_that_cannot_be_met_get_a_warning():
    data = response(Problem(np.cos), 0.3, noise=1e-3, count=60, top=4)
    with pytest.warns(mslinv.AccuracyWarning, match="as exactly as was stated|did not converge"):
        reconstruct(data, noise=0)


def test_few_exact_eigenvalues_of_a_narrow_bump_get_no_breakpoint():
    problem = Problem(lambda x: 5 * np.exp(-(((x - np.pi / 2) / 0.3) ** 2)))
    result = reconstruct(Spectrum(galerkin.eigenvalues(problem, 5, elements=8)), symmetric=True)
    assert result.problem.breakpoints == () and l2_error(result, problem) < 3 * result.error


@pytest.mark.parametrize("seed", range(5))
def test_the_estimate_for_a_noisy_bump_is_near_its_error(seed):
    problem, errors = Problem(POTENTIALS["Gaussian bump"][0]), np.random.default_rng(seed).normal(0, 1e-3, (2, 30))
    data = galerkin.solve(problem, 30, elements=8)
    result = reconstruct(SpectralData(data.eigenvalues + errors[0], data.weights[:, 0, 0] * (1 + errors[1])))
    assert l2_error(result, problem) < 3 * result.error < 0.6


@pytest.mark.parametrize("change", [lambda x: 0.3 * np.sin(2 * x), lambda x: 1e-3 * x, lambda x: 0.05 + 0 * x])
def test_data_of_two_potentials_are_named(change):
    def other(x):
        return np.cos(x) + change(x)

    first = galerkin.solve(Problem(np.cos), 15)
    for second in (galerkin.solve(Problem(other), 15), spectrum(12, other, T_left=1)):
        with pytest.warns(mslinv.DataWarning, match=r"items? [01] and (item )?[01] contradict each other"):
            reconstruct([first, second])


@pytest.mark.parametrize("seed", range(4))
def test_a_noisy_item_beside_an_exact_one_is_no_contradiction(seed):
    problem, rng = Problem(np.cos), np.random.default_rng(seed)
    exact, lam = galerkin.solve(problem, 15), spectrum(12, np.cos, T_left=1).eigenvalues
    for second in (noisy(exact, 1e-4, seed), Spectrum(lam + 1e-3 * rng.standard_normal(12), T_left=1)):
        assert l2_error(reconstruct([exact, second]), problem) < 1e-7


@pytest.mark.parametrize(("index", "slip"), [(0, 0.09), (7, -0.02)])
def test_a_mistyped_eigenvalue_of_a_tree_is_named(index, slip):
    edges = [(0, 3, 1.0, np.cos), (1, 3, 1.4, lambda x: 2 - x * x), (2, 3, 0.8, lambda x: -2 * x)]
    data = elements.at_leaves(elements.graph_data(mslinv.Graph(edges, dirichlet=[0, 1, 2]), 15), whole=False)
    lam = typed(data.eigenvalues, 7) + slip * (np.arange(len(data)) == index)
    with pytest.warns(mslinv.DataWarning, match=f"the eigenvalue at index {index} contradicts"):
        reconstruct(mslinv.GraphData(data.graph, lam, typed(data.weights, 7), measured=data.measured))
