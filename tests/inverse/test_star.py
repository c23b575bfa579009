"""The star graph."""

import math

import galerkin
import numpy as np
import pytest
from support import reference, star_edge

import mslinv
from mslinv import examples, reconstruct_star, star_distance, star_graph
from mslinv._fit.series import Basis, Series
from mslinv._kinds.tree.item import TreeItem
from mslinv._kinds.tree.term import MomentsTerm
from mslinv._mappings.star import as_graph
from mslinv._model.edges import Potentials

THREE = [star_edge(seed) for seed in range(3)]


def diagonals(data, dropped=1):
    return data.eigenvalues, np.einsum("kii->ki", data.weights).real[:, : data.m - dropped]


def errors(result, problem):
    """The maximum and the L2 error of each edge."""
    x = np.linspace(*problem.interval, 1001)
    differences = np.array([edge(x) for edge in result.edges]) - np.einsum("xii->ix", problem.Q(x))
    return np.abs(differences).max(axis=1), np.sqrt((differences**2).mean(axis=1) * np.ptp(x))


def test_the_forward_problem():
    problem = star_graph([0, lambda x: 0 * x, lambda x: math.sin(0 * x)])
    assert mslinv.eigenvalues(problem, 6) == pytest.approx([0.25, 1, 1, 2.25, 4, 4])


def test_the_scalar_solver_against_the_matrix_one():
    edges = [np.polynomial.Legendre(c, (0, np.pi)) for c in np.random.default_rng(0).standard_normal((4, 5))]
    found = mslinv.spectral_data(as_graph(edges, np.pi), 10)
    lam, weights = diagonals(mslinv.spectral_data(star_graph(edges), 10), 0)
    assert found.eigenvalues == pytest.approx(lam, rel=1e-11)
    assert found.vectors**2 == pytest.approx(weights, rel=1e-8, abs=1e-10)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("equal", [False, True])
def test_the_jacobian_against_finite_differences(equal, whole, simd):
    rng, basis = np.random.default_rng(1), Basis((0.0, np.pi), (4,))
    series = 0.5 * rng.standard_normal((4, 1 if equal else 3)) * np.ones(3)
    graph = as_graph([lambda x, j=j: Series(basis, series)(x)[:, j] for j in range(3)], np.pi)
    own = mslinv.spectral_data(graph, 8)
    weights = own.weights[:, :2, :2] if whole else np.einsum("kii->ki", own.weights)[:, :2]
    item = TreeItem(mslinv.GraphData(graph, own.eigenvalues, weights, measured=[0, 1]), None, False)
    model = Potentials(Series(basis, series), item.layout.joints)
    model = model.end_to_end(np.array([1.0])) if whole else model
    basis, series = model.function.basis, model.function.coefficients
    term, step = MomentsTerm.of(item, model, 24), 1e-4 * rng.standard_normal(series.shape)
    models = (model.moved(Series(basis, series + s * step), None) for s in (1, 0, -1))
    ahead, here, behind = (list(term.linearise(model, basis, None)) for model in models)
    for after, rows, before in zip(ahead, here, behind, strict=True):
        assert np.abs(rows.misfit).max() < 1e-10
        predicted = rows.jacobian[:, : step.size] @ step.ravel()
        assert (after.misfit - before.misfit) / 2 == pytest.approx(predicted, abs=1e-9)


@pytest.mark.parametrize("m", [2, 3, 5, 10])
@pytest.mark.parametrize("kind", ["different", "all equal", "two equal", "equal means"])
def test_smooth_edges(m, kind):
    edges = {
        "different": [star_edge(seed) for seed in range(m)],
        "all equal": [star_edge(1)] * m,
        "two equal": [star_edge(seed % (m - 1)) for seed in range(m)],
        "equal means": [lambda x, j=j: (1 + j / 5) * np.cos((1 + j % 3) * x) for j in range(m)],
    }[kind]
    problem = star_graph(edges)
    result = reconstruct_star(*diagonals(mslinv.spectral_data(problem, 20)))
    largest, l2 = errors(result, problem)
    assert largest.max() < 1e-6
    assert all(error < 10 * edge.error < 1e-6 for error, edge in zip(l2, result.edges, strict=True))


def test_data_from_another_solver_with_all_diagonals_on_another_interval():
    problem = star_graph(THREE, interval=(1, 3))
    result = reconstruct_star(*diagonals(galerkin.solve(problem, 45), 0), interval=(1, 3))
    assert errors(result, problem)[0].max() < 1e-8
    assert star_distance(result).is_star


@pytest.mark.parametrize("edges", [THREE, THREE[:1] * 3], ids=["different", "equal"])
def test_noise(edges):
    problem, rng = star_graph(edges), np.random.default_rng(0)
    given = [
        part * (1 + 1e-5 * rng.standard_normal(part.shape)) for part in diagonals(mslinv.spectral_data(problem, 20))
    ]
    result = reconstruct_star(*given)
    for error, edge in zip(errors(result, problem)[1], result.edges, strict=True):
        assert error < 0.015 and 0.2 < edge.error / error < 15
    assert 0.5e-5 < result.noise < 2e-5


@pytest.mark.parametrize("edges", [THREE, [0, 0, 0], [np.cos, np.sin]])
def test_a_typed_table_is_still_a_star(edges):
    problem = star_graph(edges)
    result = reconstruct_star(*(part.round(4) for part in diagonals(mslinv.spectral_data(problem, 20))))
    assert errors(result, problem)[1].max() < 5e-3


@pytest.mark.parametrize("constants", [(1, 2, 5), (0, 0, 3)])
def test_the_return_to_a_high_edge(constants):
    problem = star_graph(constants)
    result = reconstruct_star(*diagonals(mslinv.spectral_data(problem, 20)), method="mappings")
    assert errors(result, problem)[1].max() < 3e-3


def test_rough_edges():
    problem = star_graph([lambda x: abs(x - 1), lambda x: 0.5 * (x > 2), np.cos], breakpoints=(1, 2))
    given = diagonals(mslinv.spectral_data(problem, 20))
    for result in (reconstruct_star(*given), reconstruct_star(*given, breakpoints=(1, 2))):
        assert errors(result, problem)[1].max() < 1e-8
        assert result.problem.breakpoints == pytest.approx((1, 2), abs=1e-4)


@pytest.mark.parametrize("edges", [THREE, THREE[:1] * 3, THREE[:2]], ids=["different", "equal", "two"])
def test_the_papers_algorithm_with_the_returning_procedure(edges):
    problem = star_graph(edges)
    result = reconstruct_star(*diagonals(mslinv.spectral_data(problem, 30)), method="mappings", workers=2)
    x = np.linspace(0.5, 2.6, 50)
    assert result.Q(x) == pytest.approx(problem.Q(x), abs=0.06)
    assert all(
        0.3 < edge.error / error < 5 for error, edge in zip(errors(result, problem)[1], result.edges, strict=True)
    )


@pytest.mark.parametrize("method", ["auto", "mappings"])
def test_the_papers_example_is_no_star(method):
    with pytest.warns(mslinv.DataWarning, match="no star graph"):
        reconstruct_star(*diagonals(examples.paper_data(levels=20)), method=method)


def test_other_data_that_no_star_has():
    with pytest.warns(mslinv.DataWarning, match="no star graph"):
        reconstruct_star(*diagonals(reference("real3", 20)[1]))
    with pytest.raises(mslinv.DataError, match="T of rank 3"):
        reconstruct_star(*diagonals(mslinv.spectral_data(mslinv.Problem(examples.real3().Q, np.eye(3)), 20)))
    lam, weights = diagonals(mslinv.spectral_data(star_graph(THREE), 20))
    with pytest.raises(mslinv.DataError, match=r"column 1 are (2.9|3)"):
        reconstruct_star(lam, weights * (1, 3))
    with pytest.raises(mslinv.DataError, match="missing"):
        reconstruct_star(np.delete(lam, 30), np.delete(weights, 30, axis=0))


def test_star_distance():
    assert star_distance(mslinv.reconstruct(reference("degenerate3")[1]))
    found = star_distance(mslinv.reconstruct(examples.paper_data()))
    assert not found and found.T < 1e-12 and pytest.approx(0.36183792455) == found.H
    coupled = mslinv.Problem([[0, 0.5], [0.5, 1]], np.full((2, 2), 0.5))
    assert star_distance(coupled).distance == pytest.approx(0.5 * np.pi**0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: star_graph(np.cos), "potentials must be a list"),
        (lambda: star_graph([0, np.eye(2)]), r"potentials\[1\]"),
        (lambda: star_graph([0, lambda x: 1j * x]), r"potentials\[1\]"),
        (lambda: reconstruct_star(np.arange(9), np.ones((8, 2))), "diagonal_weights must have shape"),
        (lambda: reconstruct_star(np.arange(9), np.ones((9, 3, 3))), "diagonal_weights must have shape"),
        (lambda: reconstruct_star(np.arange(9), -np.ones((9, 2))), r"diagonal_weights\[0, 0\] is negative"),
        (lambda: reconstruct_star(np.arange(4), np.ones((4, 2))), "too few levels"),
        (lambda: reconstruct_star(np.arange(30), np.ones((30, 2)), edges=5), "edges = 5"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(mslinv.InputError, match=message):
        call()
