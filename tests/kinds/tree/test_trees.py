"""The inverse problem on trees, on data from finite elements."""

import pickle

import elements
import numpy as np
import pytest
from elements import at_leaves, compared, graph_data, random_tree

import mslinv
from mslinv import Graph, GraphData, reconstruct

TREE = random_tree(3, 3)
DATA = graph_data(TREE, 20)


def assert_recovered(result, graph, bound):
    largest, errors, _ = compared(result, graph)
    assert largest.max() < bound
    assert all(error < 10 * edge.error < 10 * bound for error, edge in zip(errors, result.edges, strict=True))


@pytest.mark.parametrize(("edges", "whole"), [(3, True), (5, False), (6, True)])
def test_every_edge_from_no_guess(edges, whole):
    tree = random_tree(edges, edges)
    result = reconstruct(at_leaves(graph_data(tree, 20), whole))
    assert_recovered(result, tree, 1e-7)
    assert result.residual < 1e-9 and result.noise < 1e-9 and result.history
    assert mslinv.eigenvalues(result.problem, 5) == pytest.approx(mslinv.eigenvalues(tree, 5), abs=1e-8)


def test_fluxes_couplings_a_neumann_root_and_other_units():
    edges = [("a", 0, 1e-9, 1, 0.7), (0, "b", 1.7e-9, 2, -2), (0, 1, 0.6e-9, 3, 1), (1, "root", 1.2e-9, 4, 0)]
    edges = [(u, v, size, lambda x, k=k: 1e18 * np.cos(k * 1e9 * x), flux) for u, v, size, k, flux in edges]
    tree = Graph(edges, dirichlet=["b", "a"], coupling={0: -2e9, "root": 1e9})
    assert_recovered(reconstruct(mslinv.spectral_data(tree, 16)), tree, 1e-7 * 1e18)


@pytest.mark.parametrize("whole", [True, False])
def test_multiple_eigenvalues_with_noise(whole):
    tree = Graph([*((j, "c", 1, np.cos) for j in range(3)), (3, "c", 1.4, np.sin)], dirichlet=range(4))
    data = at_leaves(mslinv.spectral_data(tree, 12), whole)
    result = reconstruct(elements.with_noise(data, 1e-7, np.random.default_rng(0)))
    assert_recovered(result, tree, 3e-4)
    assert 3e-8 < result.noise < 3e-7


def test_gaps_stated_noise_and_bands():
    noisy = elements.with_noise(at_leaves(DATA), 1e-5, np.random.default_rng(1))
    kept = np.delete(np.arange(60), [0, 7, 8, 31])
    lam = noisy.eigenvalues[kept]
    stated = {"indices": kept, "std": 1e-5 * np.abs(lam), "weight_std": 1e-5}
    result = reconstruct(GraphData(DATA.graph, lam, noisy.weights[kept], measured=noisy.measured, **stated))
    _, errors, covered = compared(result, TREE)
    assert 0.2 < result.error / np.linalg.norm(errors) < 10 and result.error < 0.02 and covered.mean() > 0.8


def test_a_strong_tree():
    tree = random_tree(1, 4, size=20)
    assert_recovered(reconstruct(at_leaves(graph_data(tree, 16), False)), tree, 1e-7)


def test_a_declared_kink():
    tree = Graph([(0, 3, 1.2, lambda x: 2 * abs(x - 0.1)), (1, 3, 1, np.cos), (3, 2, 0.7, 1)], dirichlet=[2, 0, 1])
    data = at_leaves(graph_data(tree, 20, cuts={0: [0.1]}))
    assert compared(reconstruct(data, breakpoints={0: [0.1]}), tree)[1].max() < 1e-7


def test_a_model_a_list_a_batch_and_pickling():
    result = pickle.loads(pickle.dumps(reconstruct(DATA[:36])))
    again = reconstruct([DATA[:30], DATA[30:]], model=result)
    assert_recovered(again, TREE, 1e-7)
    assert again.iterations < result.iterations
    assert mslinv.reconstruct_many([DATA[:36]])[0].error == pytest.approx(result.error)
    with pytest.raises(mslinv.InputError, match=r"result.edges\[j\]"):
        result.Q(0.5)


def test_a_missing_eigenvalue_is_not_passed_over():
    kept = np.delete(np.arange(18), 10)
    with pytest.warns(mslinv.MslinvWarning) as caught:
        reconstruct(GraphData(DATA.graph, DATA.eigenvalues[kept], vectors=DATA.vectors[kept]))
    assert "may be missing or doubled" in str(caught.pop(mslinv.DataWarning).message)


def ones(graph):
    return GraphData(graph, np.arange(30), vectors=np.ones((30, len(graph.dirichlet))))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (ones(Graph([(0, 1, 1), (1, 1, 1)], dirichlet=[0])), {}, "has a cycle"),
        (ones(Graph([(0, 1, 1), (1, 2, 1)], dirichlet=[0, 1])), {}, "vertex 1 is no leaf"),
        (at_leaves(DATA, left_out=2), {}, "too few leaves are measured"),
        (DATA[:8], {}, "too few levels"),
        (GraphData(DATA.graph, abs(DATA.eigenvalues) ** 0.5, vectors=DATA.vectors), {}, "not √λ"),
        (GraphData(DATA.graph, DATA.eigenvalues, vectors=DATA.vectors * (1, 3, 1)), {}, "times what a leaf has"),
        (DATA, {"method": "mappings"}, "leave out"),
        (DATA, {"model": random_tree(0, 3)}, "model must have the same edges"),
        (DATA, {"breakpoints": [0.3]}, "breakpoints on a graph must be a dict"),
        ([DATA, mslinv.Spectrum([1, 2])], {}, "must be a GraphData"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(mslinv.InputError, match=message):
        reconstruct(data, **options)


def test_check():
    assert mslinv.check(DATA).ok
    assert [finding.kind for finding in mslinv.check(at_leaves(DATA, left_out=2))] == ["undetermined"]
