"""Graphs: speed beside spectral elements, and long sweeps against them."""

import math
import subprocess
import sys
import time
import warnings
from pathlib import Path

import elements
import numpy as np
import pytest
from scipy import linalg
from scipy.sparse.linalg import eigsh

import mslinv


def network(seed, count, flux=0.0):
    """The edges of a graph with cycles, unequal lengths and a potential on each edge."""
    rng = np.random.default_rng(seed)
    vertices = round(0.7 * count)
    pairs = [(int(rng.integers(v)), v) for v in range(1, vertices)]
    pairs += [tuple(rng.integers(vertices, size=2).tolist()) for _ in range(count - len(pairs))]
    lengths = rng.uniform(0.5, 2, count)
    return [
        (u, v, length, elements.gentle(rng, length), flux * rng.random())
        for (u, v), length in zip(pairs, lengths, strict=True)
    ]


def error(found, expected):
    return np.abs((found - expected) / (1 + np.abs(expected))).max()


def smallest_pencil(edges, solve, each_edge):
    """Degrees that follow the phases, with the least margin that reaches 1e-10; then each is lowered if it can be."""
    graph = mslinv.Graph(edges)
    expected = mslinv.eigenvalues(graph, 100)
    phases = math.sqrt(expected[-1]) * graph.lengths

    def serves(degrees):
        matrices = elements.Pencil(graph, 0, degrees=degrees.tolist()).matrices()
        return matrices[0].shape[0] > 101 and error(solve(*matrices), expected) < 1e-10

    margins = (np.ceil(phases / 2 + margin * (1 + phases) ** (1 / 3)).astype(int) for margin in np.arange(2, 9, 0.25))
    degrees = next(filter(serves, margins))
    for step in np.eye(len(edges), dtype=int) if each_edge else ():
        while serves(degrees - step):
            degrees -= step
    return elements.Pencil(graph, 0, degrees=degrees.tolist()).matrices()


def dense(A, B):
    return linalg.eigh(A, B, eigvals_only=True, check_finite=False)[:100]


def iterative(A, B):
    return np.sort(eigsh(A.tocsc(), 100, B.tocsc(), sigma=-4, return_eigenvectors=False).real)


def test_ten_edges(row):
    pairs = {}
    for name, edges in {"first": network(1, 10), "second": network(2, 10), "flux": network(3, 10, 2)}.items():
        matrices = smallest_pencil(edges, lambda A, B: dense(A.toarray(), B.toarray()), True)
        A, B = (matrix.toarray() for matrix in matrices)
        pairs[f"{name}, order {len(A)}"] = (
            lambda A=A, B=B: dense(A, B),
            lambda edges=edges: mslinv.eigenvalues(mslinv.Graph(edges), 100),
        )
    assert all(error(*found) < 1e-10 for found in row("graph of 10 edges, 100 eigenvalues / eigh", 5, pairs))


def test_two_hundred_edges(row):
    pairs = {}
    for name, edges in {"first": network(1, 200), "second": network(2, 200), "flux": network(3, 200, 2)}.items():
        matrices = smallest_pencil(edges, iterative, False)
        pairs[f"{name}, order {matrices[0].shape[0]}"] = (
            lambda matrices=matrices: iterative(*matrices),
            lambda edges=edges: mslinv.eigenvalues(mslinv.Graph(edges), 100),
        )
    assert all(error(*found) < 1e-10 for found in row("graph of 200 edges, 100 eigenvalues / eigsh", 0.1, pairs))


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_for_two_hundred_edges(capsys):
    code = (
        "import re, elements, mslinv; mslinv.spectral_data(elements.random_graph(2, 200), 1)\n"
        "print(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1])"
    )
    tests = Path(__file__).parents[1] / "tests"
    peak = int(subprocess.run([sys.executable, "-c", code], cwd=tests, check=True, capture_output=True).stdout) / 1024
    with capsys.disabled():
        print(f"\n200 edges, 200 eigenvalues with vectors: {peak:.0f} MiB")
    assert peak < 1024


def test_forward_sweep(capsys):
    errors, defects = [], []
    t, w = np.polynomial.legendre.leggauss(120)
    for seed in range(100, 300):
        graph = elements.random_graph(seed)
        data = mslinv.spectral_data(graph, 6)
        errors.append(error(data.eigenvalues, elements.pencil(graph, len(data)).solve(len(data))[0]))
        y = mslinv.eigenfunctions(graph, data, np.outer(t + 1, graph.lengths / 2))
        y = (y * np.sqrt(np.outer(w, graph.lengths / 2))).reshape(len(data), -1)
        defects.append(np.abs(y.conj() @ y.T - np.eye(len(data))).max())
    with capsys.disabled():
        print(f"\n200 graphs: eigenvalues within {max(errors):.1e}, orthonormal within {max(defects):.1e}")
    assert max(errors) < 1e-10 and max(defects) < 1e-9


def tree_problem(kind, seed):
    """A tree with its data from finite elements, at all leaves but one: whole weights, or only their diagonals."""
    rng = np.random.default_rng(seed)
    tree, cuts = elements.random_tree(seed, size=10 if kind == "strong" else 1), {}
    edges, j = list(tree.edges), int(rng.integers(len(tree.edges)))
    place, smooth = rng.uniform(0.1, 0.9) * edges[j].length, edges[j].q
    features = {
        "bump": lambda x: 8 * np.exp(-(((x - place) / (0.12 * edges[j].length)) ** 2)),
        "kink": lambda x: 3 * abs(x - place),
        "jump": lambda x: 2.0 * (x > place),
    }
    if kind in features:
        edges[j], cuts = edges[j]._replace(q=lambda x: smooth(x) + features[kind](x)), {j: [place]}
    tree = mslinv.Graph(edges, dirichlet=tree.dirichlet)
    data = elements.at_leaves(elements.graph_data(tree, 20, cuts), whole=seed % 2)
    if kind == "noisy":
        data = elements.with_noise(data, 10 ** rng.uniform(-9, -4), rng)
    if kind == "gaps":
        kept = np.flatnonzero(rng.random(len(data)) > 0.1)
        data = mslinv.GraphData(tree, data.eigenvalues[kept], data.weights[kept], measured=data.measured, indices=kept)
    return tree, data


def tree_sweep(kind, seeds):
    """For each problem that gave no warning: its errors, their ratios to the estimates, and the bands' coverage."""
    errors, ratios, covered, times = [], [], [], []
    for seed in seeds:
        (tree, data), began = tree_problem(kind, seed), time.process_time()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = mslinv.reconstruct(data)
        if not caught:
            _, l2, inside = elements.compared(result, tree)
            errors.append(l2.max())
            ratios += list(l2 / [edge.error for edge in result.edges])
            covered.append(inside.mean())
            times.append(time.process_time() - began)
    ratios = np.array(ratios)
    line = (
        f"{kind}: {len(seeds) - len(errors)} of {len(seeds)} warn; worst edge {np.median(errors):.0e} in the median, "
        f"{max(errors):.0e} at most; error / estimate {np.median(ratios):.2f} in the median, "
        f"{ratios.max():.1f} at most, above 3 in {np.mean(ratios > 3):.1%}; "
        f"bands cover {np.mean(covered):.0%}; {np.median(times):.1f} s"
    )
    return line, np.array(errors), ratios, np.mean(covered)


#: The L2 error allowed on the worst edge: in the median over the trees of each kind, and on the worst tree.
TREE_BOUNDS = {
    "gentle": (1e-8, 1e-7),
    "strong": (1e-8, 1e-7),
    "noisy": (3e-5, 3e-3),
    "gaps": (1e-8, 1e-7),
    "bump": (1e-6, 2e-2),
    "kink": (1e-7, 1e-2),
    "jump": (1e-8, 1e-7),
}


@pytest.mark.parametrize("kind", TREE_BOUNDS)
def test_tree_sweep(kind, capsys):
    line, errors, ratios, covered = tree_sweep(kind, range(100, 120 if kind in ("gentle", "strong", "gaps") else 106))
    with capsys.disabled():
        print("\n" + line)
    typical, worst = TREE_BOUNDS[kind]
    assert line.startswith(f"{kind}: 0 of") and np.median(errors) < typical and errors.max() < worst
    assert ratios.max() < 10 and np.mean(ratios > 3) <= 0.03 and np.median(ratios) > 0.2 and covered > 0.85


def test_a_star_with_a_kink_near_an_end(capsys):
    """The worst edge against the interval with the same potential, for a kink near either end of each kind of edge."""
    x, stars, intervals = np.linspace(0, np.pi, 4001), [], []

    def error(found, q):
        return math.sqrt(np.mean((found - q(x)) ** 2) * np.pi)

    for place in (0.05, 0.1, 0.2, 2.94, 3.04, 3.09):
        q = lambda x, place=place: abs(x - place) + np.cos(x)  # noqa: E731
        result = mslinv.reconstruct(mslinv.spectral_data(mslinv.Problem(q, breakpoints=[place]), 20))
        intervals.append(error(result.Q(x)[:, 0, 0], q))
        for edges in ([q, np.sin, np.cos], [np.sin, np.cos, q]):
            data = mslinv.spectral_data(mslinv.star_graph(edges, breakpoints=[place]), 20)
            result = mslinv.reconstruct_star(data.eigenvalues, np.einsum("kii->ki", data.weights)[:, :-1])
            stars.append(max(error(found(x), true) for found, true in zip(result.edges, edges, strict=True)))
            assert stars[-1] < 10 * result.error
    with capsys.disabled():
        print("\ninterval:", *(f"{e:.0e}" for e in intervals), "\nstar:", *(f"{e:.0e}" for e in stars))
    for errors in (intervals, stars):  # most kinks are found; one that is smoothed over costs up to 1e-2
        assert np.median(errors) < 1e-5 and max(errors) < 2e-2
    assert max(stars) < 3 * max(*intervals, 1e-7)
