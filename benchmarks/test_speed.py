"""Each public call, set-up included, beside its baseline. One thread unless the name says otherwise."""

import math

import galerkin
import numpy as np
import pytest
import scipy.linalg
from baseline import solve_at_each_point
from support import max_error, random_problem, star_edge

import mslinv
from mslinv import Problem, examples, reconstruct, spectral_data

X = np.linspace(0, np.pi, 513)


@pytest.mark.parametrize("name", ["pyslise", "mslinv"])
@pytest.mark.parametrize("count", [100, 1000])
def test_scalar_eigenvalues(timed, count, name):
    peer = pytest.importorskip("pyslise")

    def theirs():
        return peer.Pyslise(math.exp, 0, math.pi, tolerance=1e-12).eigenvaluesByIndex(0, count, (0, 1), (0, 1))

    def ours():
        return spectral_data(Problem(math.exp), count, workers=1)

    timed(f"m = 1, {count} eigenvalues", name, theirs if name == "pyslise" else ours, 40000 // count)
    indices, values = zip(*theirs(), strict=True)
    assert indices == tuple(range(count)) and ours().eigenvalues == pytest.approx(values, rel=1e-10)


@pytest.mark.parametrize("name", ["eigh", "mslinv"])
def test_matrix_eigenvalues(timed, name):
    A, B = (matrix[:720, :720].copy() for matrix in galerkin.pencil(examples.real3(), 1, 241)[:2])
    cases = {"eigh": lambda: scipy.linalg.eigh(A, B), "mslinv": lambda: spectral_data(examples.real3(), 100, workers=1)}
    timed("m = 3, 100 levels", name, cases[name], 20)


@pytest.mark.parametrize("name", ["NumPy", "mslinv"])
@pytest.mark.parametrize(("method", "levels"), [("mappings", 50), ("auto", 30)])
def test_reconstruction(timed, method, levels, name):
    problem, group = examples.real3(), f'"{method}", m = 3, {levels} levels, 513 points'
    data = spectral_data(problem, levels)
    if name == "NumPy":
        model = mslinv.MainEquation(data).model
        model_data = spectral_data(model, levels)
        Q = timed(group, name, lambda: solve_at_each_point(data, model.Q(0), model_data, X), 5)
        assert np.abs(Q - reconstruct(data, method="mappings").Q(X)).max() < 1e-7
    else:
        Q = timed(group, name, lambda: reconstruct(data, method=method, workers=1).Q(X), 40)
        assert method == "mappings" or np.abs(Q - problem.Q(X)).max() < 1e-7


@pytest.mark.parametrize("workers", [1, 2])
def test_batch(timed, workers):
    datasets = [spectral_data(random_problem(seed, 3, 1), 30) for seed in range(24)]
    timed("24 reconstructions", f"workers={workers}", lambda: mslinv.reconstruct_many(datasets, workers=workers), 8)


@pytest.mark.parametrize("levels", [50, 500])
@pytest.mark.parametrize("work", ["forward", "auto", "mappings"])
def test_growth(timed, work, levels):
    data = spectral_data(examples.real3(), levels)

    def run():
        if work == "forward":
            return spectral_data(examples.real3(), levels, workers=1)
        return reconstruct(data, method=work, workers=1).Q(X)

    timed(f"growth, m = 3, {work}", f"{levels} levels", run, 8)


@pytest.mark.parametrize("name", ["reconstruct", "check"])
def test_check(timed, name):
    data = spectral_data(examples.real3(), 30)
    timed("check, m = 3, 30 levels", name, lambda: getattr(mslinv, name)(data), 30)


@pytest.mark.parametrize("name", ["reconstruct", "reconstruct_star"])
@pytest.mark.parametrize("m", [2, 3, 5, 10])
def test_star(timed, m, name):
    problem = mslinv.star_graph([star_edge(seed) for seed in range(m)])
    data = spectral_data(problem, 20)
    given = (data,) if name == "reconstruct" else (data.eigenvalues, np.einsum("kii->ki", data.weights)[:, :-1])
    result = timed(f"star, m = {m}, 20 levels", name, lambda: getattr(mslinv, name)(*given, workers=1), 3)
    assert max_error(result, problem) < 1e-6
