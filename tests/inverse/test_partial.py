"""Priors, added terms, terminations and parameters, against independent solvers."""

import elements
import galerkin
import measurements
import numpy as np
import partial
import pytest
from partial import X
from support import l2_error, noisy, random_problem

from mslinv import (
    DataError,
    DataWarning,
    Graph,
    GraphData,
    Prior,
    Problem,
    Response,
    SpectralData,
    Spectrum,
    reconstruct,
    weyl_matrix,
)


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize("case", partial.BOUNDS, ids=lambda case: case.__name__)
def test_each_kind_of_problem_meets_its_bound(case, seed):
    assert case(seed)[0] < partial.BOUNDS[case]


@pytest.mark.filterwarnings("ignore:the data contradict the prior")  # one draw in fifty ends at an unlikely maximum
def test_the_band_of_one_spectrum_covers_a_potential_from_the_prior():
    assert np.mean([partial.drawn(seed)[1] for seed in range(20, 36)]) > 0.85


def test_the_band_of_one_spectrum_covers_the_mirror_image():
    def q(x):
        return 1.5 * np.cos(x) + 0.5 * np.cos(2 * x)

    result = reconstruct(measurements.spectrum(12, q), prior=Prior(0, std=1.5, length=0.8))
    assert all(partial.judged(result.Q, result.std, truth, X)[1] > 0.9 for truth in (q, lambda x: q(np.pi - x)))


@pytest.mark.parametrize("m", [1, 2])
def test_a_part_with_no_deviation_is_the_mean_exactly(m):
    problem = random_problem(3, m, 0)
    prior = Prior(lambda x: problem.Q(x) * (np.asarray(x) < 1)[..., None, None], std=lambda x: 3.0 * (x >= 1))
    result, x = reconstruct(noisy(galerkin.solve(problem, 12 * m), 1e-3), prior=prior), np.linspace(0, 0.99, 50)
    assert np.abs(result.Q(x) - problem.Q(x)).max() < 1e-11 and not result.std(x).any()
    assert np.abs(result.sample(x, 3, 0) - problem.Q(x)).max() < 1e-11


def test_data_that_contradict_the_prior_warn():
    data = measurements.two_spectra(12, lambda x: 5 * np.cos(x))
    with pytest.warns(DataWarning, match="contradict the prior"):
        result = reconstruct(data, prior=Prior(0, std=0.1, length=1), noise=0)
    assert np.abs(result.Q(X).ravel() - 5 * np.cos(X)).max() < 1e-4


@pytest.mark.parametrize("m", [1, 2])
def test_the_spread_of_the_draws_is_the_band(m):
    result = reconstruct(noisy(galerkin.solve(random_problem(1, m, 0), 20 * m), 1e-3))
    draws = result.sample(X[::20], 4000, 1)
    assert draws.shape == (4000, 20, m, m) and np.array_equal(draws, result.sample(X[::20], 4000, 1))
    assert np.abs(draws.std(axis=0) / result.std(X[::20]) - 1).max() < 0.1


def test_the_draws_give_the_spread_of_an_integral():
    exact, rng = measurements.two_spectra(15, lambda x: np.exp(x / 2) * np.cos(2 * x)), np.random.default_rng(0)
    results = [reconstruct([measurements.with_errors(data, 1e-3, rng) for data in exact]) for _ in range(40)]
    t, w = np.polynomial.legendre.leggauss(200)
    x = (t + 1) * np.pi / 2
    observed = np.std([result.Q(x).ravel() @ w for result in results])
    drawn = np.median([np.std(result.sample(x, 400, rng)[..., 0, 0] @ w) for result in results[:8]])
    assert 1 / 1.5 < drawn / observed < 1.5


@pytest.mark.parametrize("m", [1, 2])
def test_the_outgoing_weyl_matrix_is_that_of_a_runge_kutta_shot(m):
    Q = measurements.smooth(np.random.default_rng(m), 8, m, is_complex=m > 1)
    lam = np.array([-9, 0.5, 30, 7 + 2j])
    assert np.abs(weyl_matrix(Problem(Q), lam, termination="outgoing") - partial.outgoing_samples(Q, lam)).max() < 1e-10


def test_a_parameter_that_the_data_cannot_see_keeps_its_prior_and_widens_the_band():
    lam = [data.eigenvalues for data in measurements.two_spectra(12, np.cos)]
    result = reconstruct(
        lambda offset: [Spectrum(lam[T] + offset, T_left=T) for T in (0, 1)], parameters={"offset": (0, 0.1)}
    )
    assert abs(result.parameters["offset"]) < 0.01 and result.parameter_std["offset"] == pytest.approx(0.1, rel=0.02)
    assert result.std(X).ravel() == pytest.approx(0.1, rel=0.02)


def test_a_parameter_far_outside_its_prior_warns():
    lam = [data.eigenvalues for data in measurements.two_spectra(12, np.cos)]
    with pytest.warns(DataWarning, match="'L' ends at 3.14159, 6 standard deviations"):
        reconstruct(
            lambda L: [Spectrum(lam[T], T_left=T, interval=(0, L)) for T in (0, 1)], parameters={"L": (3.2, 0.01)}
        )


def test_a_termination_can_be_a_parameter():
    k = np.linspace(0.3, 12, 80) + 0.1j
    tangent = np.tan(np.pi * k)
    M = (2j * k + k * tangent) / (1 - 2j * tangent)  # of Q = 0, with Y' = 2 i k Y at the far end
    result = reconstruct(lambda z: Response(k**2, M, termination=1j * z * k), parameters={"z": (1.8, 0.3)})
    assert abs(result.parameters["z"] - 2) < 1e-9 and np.abs(result.Q(X)).max() < 1e-8


def test_whole_numbers_are_exact_levels_of_a_well():
    data = Spectrum(2.0 * np.arange(11) + 1, interval=(-8, 8))
    result, x = reconstruct(data, symmetric=True, prior=Prior(lambda x: 1.2 * x * x)), np.linspace(-3, 3)
    assert np.abs(result.Q(x).ravel() - x * x).max() < 1e-9


def test_a_known_part_that_is_wrong_does_not_pass_for_noise():
    prior = Prior(lambda x: (np.cos(x) + 0.3) * (x > 2), std=lambda x: 5.0 * (x <= 2))
    with pytest.warns(DataWarning, match="contradict the prior"):
        reconstruct(measurements.two_spectra(12, np.cos), prior=prior)


def test_the_data_choose_a_mean_that_is_left_out():
    result = reconstruct(measurements.two_spectra(12, lambda x: 70 + np.cos(x)), prior=Prior(std=1))
    assert np.abs(result.Q(X).ravel() - 70 - np.cos(X)).max() < 1e-8


def test_the_length_of_an_edge_and_a_gain_can_be_parameters():
    graph = elements.random_tree(1, 5)
    data, (first, *others) = elements.graph_data(graph, 10), (edge[:3] for edge in graph.edges)

    def make(length, gain):
        moved = Graph([(*first[:2], length), *others], dirichlet=graph.dirichlet)
        return GraphData(moved, data.eigenvalues, data.weights * gain)

    result = reconstruct(make, parameters={"length": (first[2] + 0.01, 0.02), "gain": (1.02, 0.03)})
    assert result.parameters == pytest.approx({"length": first[2], "gain": 1}, abs=1e-9)
    assert np.abs(result.edges[1](0.3) - elements.potential(graph.edges[1], np.array(0.3))) < 1e-7


@pytest.mark.parametrize("m", [1, 3])
def test_an_earlier_prior_gives_nearby_data_their_own_result_in_one_step(m):
    problem = random_problem(m, m, m // 2)
    exact = galerkin.solve(problem, 20 * m)
    first, data = reconstruct(noisy(exact, 1e-5, 0)), noisy(exact, 1e-5, 1)
    again, fresh = reconstruct(data, model=first, prior=first.prior), reconstruct(data)
    assert [stage.name for stage in again.history] == ["fit under the earlier prior"] and again.iterations <= 2
    assert l2_error(again, problem) < 3 * again.error and 1 / 2 < again.error / fresh.error < 2


def test_data_that_are_not_near_get_a_full_inversion_and_their_checks():
    first = reconstruct(noisy(galerkin.solve(Problem(np.cos), 20), 1e-5))
    problem = Problem(lambda x: np.cos(x) + 2.0 * (x > 1), breakpoints=[1])
    data = galerkin.solve(problem, 20)
    assert l2_error(reconstruct(data, model=first, prior=first.prior), problem) < 1e-6
    with pytest.raises(DataError, match="square roots"):
        reconstruct(SpectralData(data.eigenvalues**0.5, data.weights), model=first, prior=first.prior)
