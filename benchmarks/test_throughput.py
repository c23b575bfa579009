"""Stacks of tables beside pyslise, many closed channels beside a sine grid, and the growth with a tree's edges."""

import math
from functools import partial

import elements
import numpy as np
import pytest
from numpy.polynomial import legendre

import mslinv

X = np.linspace(0, np.pi, 101)
STRENGTHS = np.linspace(0.5, 1.5, 1000)
#: Families of potentials, written for single numbers, as pyslise needs them.
FAMILIES = {
    "exp": lambda c: lambda x: c * math.exp(x),
    "waves": lambda c: lambda x: c * math.cos(1.7 * x + 0.4) + 0.3 * x,
    "pole": lambda c: lambda x: 4 * c / (1 + x) - math.sin(x),
}


@pytest.fixture(scope="module")
def tables():
    return {name: np.array([list(map(q(c), X.tolist())) for c in STRENGTHS.tolist()]) for name, q in FAMILIES.items()}


def arrays(Q, **options):
    return partial(mslinv.spectral_arrays, X, Q, 10, workers=1, **options)


def test_tables(row, tables):
    """pyslise gets the formula behind each table, which costs it less than a spline would."""
    peer = pytest.importorskip("pyslise")

    def theirs(q):
        solvers = (peer.Pyslise(q(c), 0, math.pi, tolerance=1e-12) for c in STRENGTHS.tolist())
        return [solver.eigenvaluesByIndex(0, 10, (0, 1), (0, 1)) for solver in solvers]

    pairs = {name: (partial(theirs, q), arrays(tables[name])) for name, q in FAMILIES.items()}
    for found, ours in row("1,000 tables, 10 levels with weights, against pyslise", 3, pairs):
        assert ours.eigenvalues == pytest.approx(np.array(found)[..., 1], rel=1e-9)


def test_tables_with_derivatives(row, tables):
    pairs = {name: (arrays(Q), arrays(Q, jacobian=True)) for name, Q in tables.items()}
    for plain, ours in row("the same with all derivatives, against none", 1 / 4, pairs):
        assert np.array_equal(plain.weights, ours.weights)
        # A constant moves every eigenvalue by itself, and no weight.
        assert np.abs(ours.d_eigenvalues.sum(axis=2) - 1).max() < 1e-12
        assert np.abs(ours.d_weights.sum(axis=2) / ours.weights).max() < 1e-12


def atom_and_rotor(m):
    """The coupled channels of an atom that is bound to a rigid rotor, behind a repulsive core."""
    j, (c, weights) = np.arange(m), legendre.leggauss(30)
    basis = legendre.legvander(c, m - 1) * np.sqrt(j + 0.5)
    P0, P1, P2 = (basis.T * (weights * f) @ basis for f in (1, c, 1.5 * c * c - 0.5))

    def Q(r):
        r = np.asarray(r, float)[..., None, None]
        core = 8e7 * np.exp(-3.43 * r) * (P0 + 0.5 * P1 + 0.8 * P2)
        attraction = 9.3e5 / r**6 * (P0 + 1.25 / r * P1 + 0.25 * P2)
        return (core - attraction + (10.4 + 0.89 / r**2) * np.diag(j * (j + 1.0))) / 0.89

    return Q


def sine_grid(Q, m, interval, n=260):
    """All the eigenvalues on n points, which are right to 1e-5."""
    i, (a, b) = np.arange(1, n + 1), interval
    S = np.sqrt(2 / (n + 1)) * np.sin(np.outer(i, i) * np.pi / (n + 1))
    matrix = np.kron(S * (i * np.pi / (b - a)) ** 2 @ S, np.eye(m))
    matrix.reshape(n, m, n, m)[i - 1, :, i - 1] += Q(a + (b - a) * i / (n + 1))
    return np.linalg.eigvalsh(matrix)


def test_channels_behind_a_core(row):
    def ours(Q):
        return mslinv.eigenvalues(mslinv.Problem(Q, interval=(2.5, 18)), 19, tol=1e-8)

    cases = {m: atom_and_rotor(m) for m in (11, 12, 13)}
    pairs = {f"m = {m}": (partial(sine_grid, Q, m, (2.5, 18)), partial(ours, Q)) for m, Q in cases.items()}
    for theirs, found in row("11 to 13 channels behind a core, against a sine grid", 3, pairs):
        assert found == pytest.approx(theirs[:19], abs=1e-5)


def test_a_tree_of_2000_edges(row):
    def one_level(tree):
        return lambda: mslinv.spectral_data(mslinv.Graph(tree.edges, dirichlet=tree.dirichlet), 1, workers=1)

    pairs = {f"tree {seed}": [one_level(elements.random_tree(seed, n)) for n in (200, 2000)] for seed in (1, 2, 3)}
    for _, data in row("one level of a tree of 2,000 edges, against 200", 1 / 100, pairs):
        # Weyl's law: each edge holds √λ ℓ / π eigenvalues, less a half for each Dirichlet end.
        waves = np.sqrt(data.eigenvalues[-1]) * data.graph.lengths.sum() / np.pi
        assert len(data) == 2000 and waves - len(data.graph.dirichlet) / 2 == pytest.approx(2000, rel=0.3)
