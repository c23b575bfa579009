"""The forward problem on graphs."""

import math
import pickle

import elements
import numpy as np
import pytest
from scipy.linalg import eigh
from scipy.special import mathieu_a, mathieu_b

import mslinv
from mslinv import Graph, GraphData

PI = math.pi
TETRAHEDRON = [(u, v, 1) for u in range(4) for v in range(u)]
KNOWN = {
    "star": (
        Graph([(0, 1, 1.5), (0, 2, 1), (0, 3, 1)], dirichlet=[2, 3]),
        [0.5690511333, 3.2455908001, PI**2, PI**2, 20.0850341362],
    ),
    "dumbbell": (
        Graph([(0, 0, 2 * PI), (0, 1, 4), (1, 1, 2 * PI)]),
        [0, 0.0585706590, 0.4296993919, 0.8970646237, 1, 1],
    ),
    "lasso": (Graph([(0, 0, 2 * PI, 0, 1), (0, 1, 2)]), [0.0189896549, 0.4027516457, 0.9084014024, 1.5088207683]),
    "tetrahedron": (Graph(TETRAHEDRON), [0, *[math.acos(-1 / 3) ** 2] * 3, PI**2, PI**2]),
    "bloch": (Graph([(0, 0, 2 * PI, 0, 1)]), np.sort((np.arange(-9, 10) + 0.5 / PI) ** 2)),
    "delta": (Graph([(0, 1, 5), (1, 2, 4)], coupling={1: -60}), [-900]),
    "oscillator": (Graph([(0, 1, 20, np.square), (0, 2, 15, np.square)]), np.arange(1, 40, 2)),
    "mathieu": (
        Graph([(0, 0, 2 * PI, lambda x: -40 * np.cos(2 * x))]),
        np.sort([*mathieu_a(range(8), 20), *mathieu_b(range(1, 8), 20)]),
    ),
}


def gram(graph, data, points=120):
    t, w = np.polynomial.legendre.leggauss(points)
    y = mslinv.eigenfunctions(graph, data, np.outer(t + 1, graph.lengths / 2))
    return np.einsum("jxe,kxe,x,e->jk", y.conj(), y, w, graph.lengths / 2, optimize=True)


@pytest.mark.parametrize("name", KNOWN)
def test_known_values(name, simd):
    graph, expected = KNOWN[name]
    assert mslinv.eigenvalues(graph, len(expected)) == pytest.approx(expected, rel=1e-11, abs=6e-11)


@pytest.mark.parametrize("name", KNOWN)
def test_eigenfunctions_are_orthonormal(name):
    graph = KNOWN[name][0]
    data = mslinv.spectral_data(graph, 7)
    assert gram(graph, data, 300) == pytest.approx(np.eye(len(data)), abs=1e-9)


@pytest.mark.parametrize("seed", range(24))
def test_random_graphs_against_finite_elements(seed):
    graph = elements.random_graph(seed)
    data = mslinv.spectral_data(graph, 4)
    count = len(data)
    pencil = elements.pencil(graph, count + 12)
    lam, vectors, whole = pencil.solve(count + 12)
    assert np.abs((data.eigenvalues - lam[:count]) / (1 + np.abs(lam[:count]))).max() < 1e-10
    assert mslinv.eigenvalues(graph, count, start=count // 2) == pytest.approx(lam[count // 2 : count], abs=1e-8)
    assert gram(graph, data) == pytest.approx(np.eye(count), abs=1e-9)

    # Sums over close eigenvalues do not depend on the basis of an eigenspace.
    cuts = np.flatnonzero(np.diff(lam[: count + 1]) > 1e-3) + 1
    x = [np.linspace(0, edge.length, 5) for edge in graph.edges]
    found = np.hstack((data.vectors, *mslinv.eigenfunctions(graph, data, x)))
    expected = np.hstack((vectors, *(pencil.values(whole, j, points) for j, points in enumerate(x))))
    for own in np.split(np.arange(count), cuts)[:-1]:
        projector = expected[own].T @ expected[own].conj()
        assert np.abs(found[own].T @ found[own].conj() - projector).max() < 1e-7 * (1 + np.abs(projector).max())
    if graph.dirichlet:
        for z in (-150.0, 2 + 3j, lam[0] - 0.37):
            assert mslinv.weyl_matrix(graph, z) == pytest.approx(pencil.weyl(z), rel=1e-7, abs=1e-7)


def test_a_star_is_the_matrix_problem():
    potentials = [np.cos, np.cos, np.cos, lambda x: x * (x > 1)]
    graph = Graph([(j, "centre", PI, q) for j, q in enumerate(potentials)], dirichlet=range(4))
    problem = mslinv.star_graph(potentials, breakpoints=[1])
    found, expected = mslinv.spectral_data(graph, 5), mslinv.spectral_data(problem, 5)
    assert found.eigenvalues == pytest.approx(expected.eigenvalues, rel=1e-11)
    assert found.weights == pytest.approx(expected.weights, abs=1e-8)
    z = np.array([[-1e4, 3.3], [5 + 1j, 40 - 300j]])
    assert mslinv.weyl_matrix(graph, z) == pytest.approx(mslinv.weyl_matrix(problem, z), abs=1e-9)


def test_a_multiple_eigenvalue_that_is_cut_off_keeps_its_weight():
    graph = Graph([(j, "centre", 1 + (j == 3)) for j in range(4)], dirichlet=range(4))
    short, long = mslinv.spectral_data(graph, 1), mslinv.spectral_data(graph, 2)
    assert long.eigenvalues[4] == long.eigenvalues[3]
    assert short.weights == pytest.approx(long.weights[:4]) == long[:4].weights


def test_eigenfunctions_follow_the_vectors_that_are_given():
    graph = Graph([(j, "centre", 1, np.cos) for j in range(4)], dirichlet=range(4))
    own = mslinv.spectral_data(graph, 2)
    data = GraphData(graph, own.eigenvalues, own.weights[:, 1:, 1:], measured=[1, 2, 3])[2:]
    assert mslinv.eigenfunctions(graph, data, 1e-7)[:, 1:] / 1e-7 == pytest.approx(data.vectors, abs=1e-6)
    with pytest.raises(mslinv.InputError, match="does not belong"):
        mslinv.eigenfunctions(KNOWN["star"][0], data, 0.5)
    with pytest.raises(mslinv.InputError, match=r"x on edges\[0\] contains 2"):
        mslinv.eigenfunctions(graph, data, [0, 2])


def test_far_eigenvalues_and_other_units():
    assert mslinv.eigenvalues(KNOWN["bloch"][0], 2_000_001, start=2_000_000) == pytest.approx(
        (1e6 + 0.5 / PI) ** 2, rel=1e-13
    )
    for scale in (1e-9, 1e9):
        graph = Graph([(u, v, scale) for u, v, _ in TETRAHEDRON])
        assert mslinv.eigenvalues(graph, 6) * scale**2 == pytest.approx(KNOWN["tetrahedron"][1], abs=1e-12)
        assert gram(graph, mslinv.spectral_data(graph, 2)) == pytest.approx(np.eye(12), abs=1e-10)


def test_a_lattice_from_networkx(simd):
    """Equal edges make entries of the matrix that counts eigenvalues cancel exactly."""
    networkx = pytest.importorskip("networkx")
    torus = networkx.grid_2d_graph(6, 6, periodic=True)
    networkx.set_edge_attributes(torus, 1.0, "length")
    graph, cosines = Graph(torus), np.cos(np.arange(6) * PI / 3)
    # Below π², cos √λ is an eigenvalue of the random walk. π² itself has one state for each cycle, and one more.
    expected = np.sort(np.arccos(np.add.outer(cosines, cosines).ravel() / 2))[:-1] ** 2
    data = mslinv.spectral_data(graph, 1)
    assert data.eigenvalues == pytest.approx([*expected, *[PI**2] * 37], abs=1e-11)
    assert gram(graph, data, 12) == pytest.approx(np.eye(72), abs=1e-10)
    ring = networkx.MultiDiGraph([("a", "b", {"length": 2, "flux": 1.5}), ("a", "b", {"length": 1, "flux": 0.5})])
    assert mslinv.eigenvalues(Graph(ring), 1) == pytest.approx(1 / 9)
    ring.add_node("c")
    with pytest.raises(mslinv.InputError, match="disconnected"):
        Graph(ring)


def test_pickling_and_batches():
    graphs = [Graph([(0, 1, 1, lambda x, a=a: a * abs(x - 0.3)), (1, 1, 2, 0.5, 1)], dirichlet=[0]) for a in (1, 2)]
    expected = [mslinv.spectral_data(graph, 4) for graph in graphs]
    copy = pickle.loads(pickle.dumps(expected[1]))
    assert copy.graph.edges[0].q([0.5]) == pytest.approx([0.4])
    assert mslinv.eigenvalues(copy.graph, 8) == pytest.approx(expected[1].eigenvalues, rel=1e-12)
    for found, data in zip(mslinv.spectral_data_many(graphs, 4, workers=2), expected, strict=True):
        assert found.vectors == pytest.approx(data.vectors)


def test_a_potential_that_cannot_be_resolved_is_named():
    graph = Graph([(0, 1, 1), (1, 2, 1, lambda x: 1e-7 * np.sin(1e9 * x))])
    with pytest.warns(mslinv.AccuracyWarning, match=r"edges\[1\]"):
        mslinv.eigenvalues(graph, 2)


LINE = Graph([("a", "b", 1), ("b", "c", 1)], dirichlet=["a", "c"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Graph([(0, 1, 1), (1, 2, 0)]), r"length of edges\[1\] must be positive"),
        (lambda: Graph([(0, 1, np.nan)]), r"length of edges\[0\] contains NaN"),
        (lambda: Graph([(0, 1)]), r"edges\[0\] must be \(u, v, length\)"),
        (lambda: Graph([([0], 1, 1)]), "cannot name a vertex"),
        (lambda: Graph([]), "from 1 to 2000 edges"),
        (lambda: Graph([(0, 1, 1)] * 2001), "from 1 to 2000 edges"),
        (lambda: Graph([(0, 1, 1), (2, 3, 1)]), "disconnected"),
        (lambda: Graph([(0, 1, 1)], dirichlet=[2]), "dirichlet has the unknown vertex 2"),
        (lambda: Graph([(0, 1, 1)], dirichlet=0), "dirichlet must be a list"),
        (lambda: Graph([(0, 1, 1)], coupling={"a": 1}), "coupling has the unknown vertex 'a'"),
        (lambda: Graph([(0, 1, 1)], dirichlet=[0], coupling={0: 1}), "both dirichlet and coupling"),
        (lambda: Graph([(0, 1, 1), (0, 1, 1, lambda x: 1j * x)]), r"potential of edges\[1\]"),
        (lambda: Graph([(0, 1, 1, lambda x: np.eye(2))]), "not a number"),
        (lambda: mslinv.eigenvalues(Graph([(0, 1, 1), (1, 2, 1, lambda x: (0.99 - x) ** 0.5)]), 1), r"edges\[1\]"),
        (lambda: mslinv.eigenvalues(Graph([(0, 1, 1), (1, 2, 1, 1e14)]), 1), "high wall"),
        (lambda: mslinv.eigenvalues(LINE, 10**9), "memory"),
        (lambda: mslinv.weyl_matrix(KNOWN["lasso"][0], 1), "has none"),
        (lambda: GraphData(LINE, [1, 2], np.ones((2, 3))), "weights must have shape"),
        (lambda: GraphData(LINE, [1, 2], [1, 1], measured=["b"]), "not among the graph's dirichlet"),
        (lambda: GraphData(LINE, [1, 2], [1, -1], measured=["a"]), "not positive"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(mslinv.InputError, match=message):
        call()


def test_plots():
    matplotlib = pytest.importorskip("matplotlib")
    matplotlib.use("Agg")
    from matplotlib import pyplot

    graph = Graph([(0, 0, 2, 1, 1), (0, 1, 1, lambda x: -3 * x), (1, 0, 1), (1, "$", 1)], dirichlet=["$"])
    y = mslinv.eigenfunctions(graph, mslinv.spectral_data(graph, 1), np.linspace(0, graph.lengths, 200))[1]
    assert graph.plot().collections[0].get_clim() == pytest.approx((-3, 3))
    panel = graph.plot(y, positions={0: (0, 0), 1: (1, 0), "$": (2, 0)})
    assert panel.collections[0].get_clim()[1] == pytest.approx(np.abs(y).max())
    panel.figure.canvas.draw()
    with pytest.raises(mslinv.InputError, match=r"values must have shape \(n, 4\)"):
        graph.plot(y.T)
    pyplot.close("all")


def test_a_count_in_which_entries_cancel_exactly(simd):
    """Without fused multiplication, this search meets entries that become zero before they are eliminated."""
    graph = elements.random_graph(0, 30)
    expected = elements.Pencil(graph, mslinv.eigenvalues(graph, 40)[-1] ** 0.5).matrices()
    values = eigh(*(matrix.toarray() for matrix in expected), eigvals_only=True)
    assert mslinv.eigenvalues(graph, 40) == pytest.approx(values[:40], rel=1e-8, abs=1e-8)
