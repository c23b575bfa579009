"""The fit on its own: linear problems with known answers, and no eigenvalue in sight."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from mslinv._fit import edges, linear
from mslinv._fit import posterior as posteriors
from mslinv._fit.evidence import NOISE_COST, View
from mslinv._fit.journal import Journal
from mslinv._fit.linear import Linearisation
from mslinv._fit.noise import likeliest
from mslinv._fit.objective import Objective
from mslinv._fit.priors import Process, first_priors
from mslinv._fit.search import Start, solve
from mslinv._fit.series import Basis, Series, grid
from mslinv._fit.terms import Noise, Rows, Term

REACH = 20
X = (np.arange(2000) + 0.5) * np.pi / 2000


@dataclass(frozen=True)
class Model:
    function: Series
    offset: np.ndarray  # one constant
    constants, prior = 1, np.zeros((2, 1))
    mirrored, stated = False, ()

    def moved(self, function, step=0):
        return replace(self, function=function, offset=self.offset + step)


class Fourier(Term):
    """The cosine and sine moments of each entry, mixed among the entries; the offset is added to every other row."""

    reach = REACH

    def __init__(self, truth, entries=1, noise=0.0, cuts=()):
        self.mixing = np.eye(entries) + 0.2 * np.random.default_rng(1).standard_normal((entries, entries))
        count = (2 * REACH + 1) * entries
        self.noise = Noise(np.full(count, 1e-13**2), np.ones((1, count)))
        basis = Basis((0.0, *cuts, np.pi), (90,) * (len(cuts) + 1))
        exact = Model(Series.of(lambda x: truth(x).reshape(len(x), entries), basis), np.array([0.3]))
        self.data = 0.0
        self.data = next(self.linearise(exact, basis, None)).misfit
        self.data += noise * np.random.default_rng(2).standard_normal(count)

    def _moments(self, basis):
        rule, n = grid(basis, REACH), np.arange(1, REACH + 1)
        waves = np.concatenate((np.cos(2 * np.outer(np.append(0, n), rule.nodes)), np.sin(2 * np.outer(n, rule.nodes))))
        return np.kron(waves @ rule.table / 2, self.mixing)

    def linearise(self, model, basis, expected):
        function, jacobian = model.function, self._moments(basis)
        by_offset = np.arange(len(jacobian))[:, None] % 2.0
        values = self._moments(function.basis)[:, : function.coefficients.size] @ function.coefficients.reshape(-1)
        yield Rows(values + by_offset @ model.offset - self.data, np.hstack((by_offset, jacobian)))

    def relative_noise(self, variances):
        return float(np.sqrt(variances.mean()))


def zero(entries=1):
    return Model(Series(Basis((0.0, np.pi), (1,)), np.zeros((1, entries))), np.zeros(1))


def fitted(term, entries=1):
    return solve([Start("zero", zero(entries))], lambda model, bound: [term], Journal())


def error(solution, truth):
    return np.sqrt(np.pi * np.mean(((solution.model.function(X) - truth(X).reshape(len(X), -1)) ** 2).sum(axis=1)))


def bump(x):
    return np.cos(x) + np.exp(-(((x - 1.3) / 0.4) ** 2))


def test_a_bump_comes_back_from_exact_moments():
    solution = fitted(Fourier(bump))
    assert solution.converged and error(solution, bump) < min(1e-6, 10 * solution.fit.error)
    assert solution.model.offset == pytest.approx(0.3, abs=1e-7) and len(solution.model.function.basis.sizes) == 1


@pytest.mark.parametrize("level", [1e-8, 1e-5, 1e-3])
def test_noise_is_found_and_the_band_covers(level):
    truth = lambda x: np.stack((bump(x), np.sin(x), x * x / 5), axis=1)  # noqa: E731
    solution = fitted(Fourier(truth, 3, level), 3)
    assert solution.noise == pytest.approx(level, rel=0.35)
    assert 0.2 < error(solution, truth) / solution.fit.error < 3
    x, std = solution.band()
    assert np.mean(np.abs(solution.model.function(x) - truth(x)) < 2 * std) > 0.8


@pytest.mark.parametrize("feature", [lambda x: 1.0 * (x > 1.1), lambda x: np.abs(x - 1.1)], ids=["jump", "kink"])
def test_a_break_is_found(feature):
    truth = lambda x: np.sin(x) + feature(x)  # noqa: E731
    solution = fitted(Fourier(truth, cuts=(1.1,)))
    assert solution.model.function.basis.edges[1:-1] == pytest.approx([1.1], abs=1e-4)
    assert error(solution, truth) < 1e-7


@pytest.mark.parametrize("by_gram", [False, True])
@pytest.mark.parametrize("kept", [True, False])
def test_the_posterior_is_the_textbook_one(by_gram, kept, monkeypatch):
    monkeypatch.setattr(linear, "_KEPT_BYTES", 2**28 * kept)
    term, basis, prior = (
        Fourier(lambda x: np.stack((bump(x), x), axis=1), 2, 0.01),
        Basis((0.0, np.pi), (12,)),
        Process("power", 4),
    )
    variances, axes = np.random.default_rng(0).uniform(1e-4, 4e-4, len(term.data)), prior.axes(basis, 0, REACH)
    if not by_gram:
        monkeypatch.setattr(posteriors, "by_cholesky", lambda *_: None)
    point = Objective(axes, variances, [], REACH).at(Linearisation([term], zero(2), basis, 0 * variances))
    posterior, found = point.quadratic, point.ahead[0]
    assert posterior.by_gram == by_gram
    assert point.moved(posterior.step).cost == pytest.approx(point.cost - posterior.gain)
    J = next(term.linearise(zero(2), basis, None)).jacobian
    own = prior.factor(basis) @ prior.factor(basis).T
    own[0, 0] = 9 * np.pi
    C = np.zeros((25, 25))
    C[0, 0], C[1:, 1:] = 100**2, np.kron(own, np.eye(2))
    K = J @ C @ J.T + np.diag(variances)
    mean, covariance = C @ J.T @ np.linalg.solve(K, term.data), np.linalg.inv(np.linalg.inv(C) + J.T / variances @ J)
    assert np.append(found.offset, found.function.coefficients) == pytest.approx(mean, abs=1e-5)
    assert axes.directions @ posterior.covariances[1] @ axes.directions.T == pytest.approx(
        covariance[2::2, 2::2], abs=1e-9
    )
    assert posterior.cost == pytest.approx(
        term.data @ np.linalg.solve(K, term.data) + np.linalg.slogdet(K)[1], abs=1e-3
    )


@pytest.mark.parametrize("entries", [1, 3, 12])
def test_the_evidence_of_each_prior_is_a_normal_density_at_its_best_scale(entries, simd):
    rng, basis = np.random.default_rng(entries), Basis((0.0, 1.0, np.pi), (5, 8))
    matrix = rng.standard_normal((9, 13)) * 30
    data = matrix @ Process("gaussian", 5).factor(basis) @ rng.standard_normal((13, entries)) + rng.standard_normal(
        (9, entries)
    )

    def cost(prior, noise):
        M = matrix @ prior.factor(basis)
        density = multivariate_normal(cov=noise * np.eye(9) + M @ M.T).logpdf(data.T).sum()
        return (
            -2 * density - data.size * np.log(2 * np.pi) + NOISE_COST * (noise > 1) + 8 * (prior.shape == "polynomial")
        )

    for choice in View(basis, matrix, data).judge(first_priors(SimpleNamespace(mirrored=True, stated=())), 1.0):
        assert choice.cost == pytest.approx(cost(choice.prior, choice.noise), rel=1e-8)
        for factor in (0.6, 1.7):
            assert cost(choice.prior._replace(scale=factor * choice.prior.scale), choice.noise) > choice.cost - 0.3


def test_two_sources_of_noise_are_told_apart(simd):
    n = np.arange(1.0, 2001)
    shapes = np.array([np.ones(2000), (n / 300) ** 4])
    squares = np.array([4.0, 0.25]) @ shapes * np.random.default_rng(0).standard_normal(2000) ** 2
    assert likeliest(squares, np.ones(2000), np.full(2000, 1e-9), shapes) == pytest.approx([4, 0.25], rel=0.2)


def test_series_keep_their_values_on_other_pieces():
    function = Series.of(lambda x: np.stack((np.sin(x), x), axis=1), Basis((0.0, np.pi), (25,)))
    cut = edges.recut(function, (0.0, 1.0, np.pi))
    assert function.distance(cut) < 1e-12 and np.abs(edges.jumps(cut, 0)).max() < 1e-12
    assert edges.shifted(cut, np.array([0.01]))(X) == pytest.approx(function(X), abs=1e-4)
