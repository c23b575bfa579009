"""Each public call, set-up included, beside its baseline. One thread unless the name says otherwise."""

import math
from functools import partial

import galerkin
import numpy as np
import pytest
import scipy.linalg
from baseline import solve_at_each_point
from support import max_error, random_problem, star_edge

import mslinv
from mslinv import Problem, examples, reconstruct, spectral_data

X = np.linspace(0, np.pi, 513)


@pytest.mark.parametrize("count", [100, 1000])
def test_scalar_eigenvalues(compare, count):
    peer = pytest.importorskip("pyslise")
    theirs, ours = compare(
        f"m = 1, {count} eigenvalues, against pyslise",
        lambda: peer.Pyslise(math.exp, 0, math.pi, tolerance=1e-12).eigenvaluesByIndex(0, count, (0, 1), (0, 1)),
        lambda: spectral_data(Problem(math.exp), count, workers=1),
        20000 // count,
        5,
    )
    indices, values = zip(*theirs, strict=True)
    assert indices == tuple(range(count)) and ours.eigenvalues == pytest.approx(values, rel=1e-10)


def test_matrix_eigenvalues(compare):
    A, B = (matrix[:720, :720].copy() for matrix in galerkin.pencil(examples.real3(), 1, 241)[:2])
    title = "m = 3, 100 levels, against eigh"
    compare(title, lambda: scipy.linalg.eigh(A, B), lambda: spectral_data(examples.real3(), 100, workers=1), 8, 10)


@pytest.mark.parametrize(("method", "levels"), [("mappings", 50), ("auto", 30)])
def test_reconstruction(compare, method, levels):
    problem = examples.real3()
    data = spectral_data(problem, levels)
    model = mslinv.MainEquation(data).model
    model_data = spectral_data(model, levels)
    theirs, ours = compare(
        f'"{method}", m = 3, {levels} levels, 513 points, against NumPy',
        lambda: solve_at_each_point(data, model.Q(0), model_data, X),
        lambda: reconstruct(data, method=method, workers=1).Q(X),
        8,
        15,
    )
    assert np.abs(ours - (theirs if method == "mappings" else problem.Q(X))).max() < 1e-7


def test_batch(compare):
    datasets = [spectral_data(random_problem(seed, 3, 1), 30) for seed in range(24)]
    one, two = (partial(mslinv.reconstruct_many, datasets, workers=workers) for workers in (1, 2))
    compare("24 reconstructions, two workers against one", one, two, 6, 2)


@pytest.mark.parametrize("work", ["forward", "auto", "mappings"])
def test_growth(compare, work):
    def run(data):
        if work == "forward":
            return spectral_data(examples.real3(), data.levels, workers=1)
        return reconstruct(data, method=work, workers=1).Q(X)

    short, long = (partial(run, spectral_data(examples.real3(), levels)) for levels in (50, 500))
    compare(f"{work}, m = 3, 500 levels against 50", short, long, 8)


def test_check(compare):
    data = spectral_data(examples.real3(), 30)
    compare(
        "check against reconstruct, m = 3, 30 levels", partial(reconstruct, data), partial(mslinv.check, data), 8, 10
    )


@pytest.mark.parametrize("m", [2, 3, 5, 10])
def test_star(compare, m):
    problem = mslinv.star_graph([star_edge(seed) for seed in range(m)])
    data = spectral_data(problem, 20)
    results = compare(
        f"star, m = {m}, 20 levels, against the matrix reconstruction",
        partial(reconstruct, data, workers=1),
        partial(mslinv.reconstruct_star, data.eigenvalues, np.einsum("kii->ki", data.weights)[:, :-1], workers=1),
        30 // m**2 + 1,
        2,
    )
    assert all(max_error(result, problem) < 1e-6 for result in results)
