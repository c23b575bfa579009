"""Each public call, set-up included, beside its baseline: the worst of three problems, on one thread.

One row: pytest "benchmarks/test_speed.py::test_auto[3]". MSLINV_BENCH_SECONDS=3 gives steadier figures.
"""

import math
from functools import partial

import galerkin
import numpy as np
import pytest
import scipy.linalg
from baseline import galerkin_pencil, solve_at_each_point
from support import hermitian, l2_error, max_error, noisy, random_problem, star_edge, value_error

import mslinv
from mslinv import Problem, examples, reconstruct, spectral_data

X = np.linspace(0, np.pi, 513)


def scalar(exp, cos, sin):
    """Three potentials, written with these functions."""
    return {"exp": exp, "waves": lambda x: cos(1.7 * x + 0.4) + 0.3 * x, "pole": lambda x: 4 / (1 + x) - sin(x)}


#: Written for single numbers, as pyslise needs them.
SCALAR = scalar(math.exp, math.cos, math.sin)


def maker(problem):
    """Makes the problem afresh from its callable and its ends, so that the set-up is timed, but not random draws."""
    return partial(Problem, problem._potential.function, *((problem.T, problem.H) if problem.T.any() else ()))


def gentle(m):
    """Makers of three gentle problems, with different ranks of T."""
    makers = {f"random {seed}": maker(random_problem(seed, m, seed * m // 3)) for seed in (0, 1, 2)}
    if m == 3:
        makers["real3"] = maker(examples.real3())
        del makers["random 1"]
    return makers


def far_apart(m):
    """Makers of three problems whose channels lie far apart, with Dirichlet, mixed and Robin right ends."""
    i = np.arange(1, m + 1)
    rng = np.random.default_rng(m)
    coupling, other, T = 2 * hermitian(rng, m), hermitian(rng, m), np.full((m, m), 1 / m)

    def linear(x):
        return np.multiply.outer(4 * np.exp(-x), 1 / np.maximum.outer(i, i)) + np.multiply.outer(x, np.diag(i))

    def thresholds(x):
        return np.diag(3.0 * i) + np.multiply.outer(np.cos(2 * x), coupling) + np.multiply.outer(np.sin(x), other)

    def rotor(x):
        barriers = np.multiply.outer(1 / (2 + x) ** 2, np.diag(i * (i - 1.0)))
        return barriers + np.multiply.outer(3 * np.exp(-x / 2), np.eye(m, k=1) + np.eye(m, k=-1))

    return {
        "linear": partial(Problem, linear, interval=(1, 1 + np.pi)),
        "thresholds": partial(Problem, thresholds, T, T / 2),
        "rotor": partial(Problem, rotor, 1, -0.5),
    }


def pyslise(q, count):
    peer = pytest.importorskip("pyslise")
    return lambda: peer.Pyslise(q, 0, math.pi, tolerance=1e-12).eigenvaluesByIndex(0, count, (0, 1), (0, 1))


def forward(make, levels):
    return lambda: spectral_data(make(), levels, workers=1)


def inverse(data, **options):
    return lambda: reconstruct(data, workers=1, **options).Q(X)


def at_each_point(data):
    model = mslinv.MainEquation(data).model
    return partial(solve_at_each_point, data, model.Q(0), spectral_data(model, data.levels), X)


@pytest.mark.parametrize("count", [10, 100, 1000])
@pytest.mark.parametrize("module", [np, math], ids=["arrays", "single numbers"])
def test_scalar_eigenvalues(row, module, count):
    """pyslise always gets the functions of `math`, which suit it best."""
    given = scalar(module.exp, module.cos, module.sin)
    pairs = {name: (pyslise(SCALAR[name], count), forward(partial(Problem, q), count)) for name, q in given.items()}
    title = f"m = 1 by {module.__name__}, {count} eigenvalues, against pyslise"
    for theirs, ours in row(title, {10: 2, 100: 7, 1000: 40}[count], pairs):
        indices, values = zip(*theirs, strict=True)
        assert indices == tuple(range(count)) and ours.eigenvalues == pytest.approx(values, rel=1e-10)


MATRIX_TARGETS = {(3, 10): 1.5, (3, 100): 30, (8, 10): 0.7, (16, 10): 0.7, (32, 10): 0.7, (16, 30): 1}


@pytest.mark.parametrize(("m", "levels"), MATRIX_TARGETS)
def test_matrix_eigenvalues(row, m, levels):
    makers = gentle(m) if m == 3 else far_apart(m)
    pairs = {
        name: (partial(scipy.linalg.eigh, *galerkin_pencil(make(), levels)), forward(make, levels))
        for name, make in makers.items()
    }
    results = row(f"m = {m}, {levels} levels, against eigh", MATRIX_TARGETS[m, levels], pairs)
    (theirs, _), ours = results[0]  # the first problem has the pencil's Dirichlet ends
    assert ours.eigenvalues == pytest.approx(theirs[: m * levels], rel=1e-6)


def test_mappings(row):
    datasets = {name: spectral_data(make(), 50) for name, make in gentle(3).items()}
    pairs = {name: (at_each_point(data), inverse(data, method="mappings")) for name, data in datasets.items()}
    for theirs, ours in row('"mappings", m = 3, 50 levels, against NumPy', 70, pairs):
        assert np.abs(ours - theirs).max() < 1e-7


def test_scalar_mappings(row):
    datasets = {name: spectral_data(Problem(q), 30) for name, q in SCALAR.items()}
    pairs = {name: (pyslise(SCALAR[name], 30), inverse(data, method="mappings")) for name, data in datasets.items()}
    results = row('"mappings", m = 1, 30 levels, against pyslise, forward', 0.4, pairs)
    for data, (_, ours) in zip(datasets.values(), results, strict=True):
        assert mslinv.eigenvalues(Problem.from_samples(X, ours), 30) == pytest.approx(data.eigenvalues, rel=1e-7)


@pytest.mark.parametrize("m", [1, 3, 8, 16])
def test_auto(row, m):
    problems = {name: Problem(q) for name, q in SCALAR.items()} if m == 1 else {n: f() for n, f in gentle(m).items()}
    pairs = {}
    for name, problem in problems.items():
        data = spectral_data(problem, 30)
        pairs[name] = pyslise(SCALAR[name], 30) if m == 1 else at_each_point(data), inverse(data)
    title = f'"auto", m = {m}, 30 levels, against {"pyslise, forward" if m == 1 else "NumPy"}'
    results = row(title, {1: 0.15, 3: 22, 8: 7, 16: 3}[m], pairs)
    for problem, (_, ours) in zip(problems.values(), results, strict=True):
        assert np.abs(ours - problem.Q(X)).max() < 1e-6


def measured(data, seed, noise=1e-4):
    errors = noise * np.random.default_rng(seed).standard_normal((2, len(data)))
    weights = data.weights * (1 + errors[1, :, None, None])
    return mslinv.SpectralData(data.eigenvalues + errors[0], weights, std=noise, weight_std=noise)


def test_noisy(row):
    datasets = {name: measured(spectral_data(Problem(q), 30), 0) for name, q in SCALAR.items()}
    pairs = {name: (pyslise(SCALAR[name], 30), inverse(data)) for name, data in datasets.items()}
    results = row("noisy with std, m = 1, 30 levels, against pyslise", 0.06, pairs)
    for q, (_, ours) in zip(SCALAR.values(), results, strict=True):
        assert np.abs(ours - Problem(q).Q(X)).max() < 0.03


def test_nearby(row):
    """A bootstrap: each inversion has the first result as its model, and that result's prior."""
    pairs = {}
    for name, q in SCALAR.items():
        exact, theirs = spectral_data(Problem(q), 30), pyslise(q, 30)
        first, datasets = reconstruct(measured(exact, 0)), [measured(exact, seed) for seed in range(1, 101)]
        ours = partial(reconstruct, model=first, prior=first.prior, workers=1)
        pairs[name] = (
            lambda theirs=theirs: [theirs() for _ in range(100)],
            lambda ours=ours, datasets=datasets: list(map(ours, datasets)),
        )
    results = row("100 nearby noisy inversions, m = 1, against pyslise", 0.4, pairs)
    for q, (_, ours) in zip(SCALAR.values(), results, strict=True):
        truth = Problem(q).Q(X)
        assert np.mean([np.abs(result.Q(X) - truth) < 2 * result.std(X) for result in ours]) > 0.85


def test_many_resonances(row):
    def samples(q, count):
        lam, errors = (np.linspace(0.25, count, 4 * count) + 0.2j) ** 2, np.random.default_rng(0).normal(size=8 * count)
        return mslinv.Response(lam, mslinv.weyl_matrix(Problem(q), lam).ravel() * (1 + 1e-3 * errors.view(complex)))

    pairs = {name: (inverse(samples(q, 100)), inverse(samples(q, 300))) for name, q in SCALAR.items()}
    results = row("a noisy response, 300 resonances against 100", 1 / 9, pairs)
    for q, found in zip(SCALAR.values(), results, strict=True):
        assert np.abs(np.array(found) - Problem(q).Q(X)).max() < 0.3


@pytest.mark.parametrize("noise", [0, 1e-6])
def test_model(row, noise):
    """The model is the result for a Q that differs by 1e-3, or for other noise, as in a bootstrap."""
    pairs, problems = {}, {f"m = {m}": random_problem(m, m, m // 2) for m in (1, 2, 3)}
    for name, problem in problems.items():
        if noise:
            earlier, data = (noisy(spectral_data(problem, 30), noise, seed) for seed in (1, 2))
        else:
            nearby = Problem(lambda x, problem=problem: 1.001 * problem.Q(x), problem.T, problem.H)
            earlier, data = spectral_data(nearby, 30), spectral_data(problem, 30)
        pairs[name] = inverse(data), inverse(data, model=reconstruct(earlier))
    results = row(f"model= an earlier result, noise {noise:g}, against none", 2, pairs)
    for problem, (cold, warm) in zip(problems.values(), results, strict=True):
        without, with_model = (np.abs(Q - problem.Q(X)).max() for Q in (cold, warm))
        assert without < (2e-2 if noise else 1e-7) and with_model < 10 * without + 1e-8


@pytest.mark.parametrize("kind", ["bump", "jump", "noise"])
def test_hard_against_gentle(row, kind):
    pairs, problems = {}, []
    for m, place in ((1, 1.3), (2, 2.0), (3, 0.9)):
        easy, direction = random_problem(m, m, m // 2), hermitian(np.random.default_rng(m), m)

        def Q(x, easy=easy, direction=direction, place=place):
            shape = {"bump": 4 * np.exp(-(((x - place) / 0.3) ** 2)), "jump": 1.0 * (x > place), "noise": 0 * x}[kind]
            return easy.Q(x) + np.multiply.outer(shape, direction)

        problems.append(Problem(Q, easy.T, easy.H, breakpoints=[place] * (kind == "jump")))
        data = spectral_data(problems[-1], 30)
        data = noisy(data, 1e-6) if kind == "noise" else data
        pairs[f"m = {m}"] = [partial(reconstruct, given, workers=1) for given in (spectral_data(easy, 30), data)]
    results = row(f"{kind}, 30 levels, against a gentle problem", 1 / 5, pairs)
    for problem, (_, result) in zip(problems, results, strict=True):
        assert l2_error(result, problem) < (1e-2 if kind == "noise" else 1e-6)


@pytest.mark.parametrize("work", ["inverse", "forward"])
def test_batch(row, work):
    problems = [maker(random_problem(seed, 3, 1)) for seed in range(48)]
    datasets = [spectral_data(make(), 30) for make in problems]

    def run(workers):
        if work == "inverse":
            return mslinv.reconstruct_many(datasets, workers=workers)
        return mslinv.spectral_data_many((make() for make in problems), 300, workers=workers)

    run(2)  # warms the pool
    pairs = {"m = 3": (partial(run, 1), partial(run, 2))}
    title = f"48 {work} problems, two workers against one"
    [(serial, shared)] = row(title, 1.6 if work == "inverse" else None, pairs, wall=True)
    for make, data, *found in zip(problems, datasets, serial, shared, strict=True):
        if work == "inverse":
            assert max(max_error(result, make()) for result in found) < 1e-7
        else:
            assert len(found[1]) == 900 and value_error(found[1].eigenvalues, found[0].eigenvalues) < 1e-11
            assert value_error(found[1].eigenvalues[:90], data.eigenvalues) < 1e-11


@pytest.mark.parametrize("work", ["forward", "auto", "mappings"])
def test_growth(row, work):
    def call(make, levels):
        return forward(make, levels) if work == "forward" else inverse(spectral_data(make(), levels), method=work)

    makers = gentle(3)
    pairs = {name: (call(make, 50), call(make, 500)) for name, make in makers.items()}
    results = row(f"{work}, m = 3, 500 levels against 50", None, pairs)
    for make, (short, long) in zip(makers.values(), results, strict=True):
        if work == "forward":
            expected = galerkin.eigenvalues(make(), 150, elements=6)
            assert (len(short), len(long)) == (150, 1500)
            assert max(value_error(data.eigenvalues[:150], expected) for data in (short, long)) < 1e-10
        elif work == "auto":
            assert np.abs(np.array([short, long]) - make().Q(X)).max() < 1e-7
        else:  # away from the ends, the error falls as 1 / levels
            coarse, fine = (np.abs(Q - make().Q(X))[64:-64].max() for Q in (short, long))
            assert coarse < 0.1 and fine < coarse / 5


def test_check(row):
    problems = {name: make() for name, make in gentle(3).items()}
    datasets = {name: spectral_data(problem, 30) for name, problem in problems.items()}
    pairs = {name: (inverse(data), partial(mslinv.check, data)) for name, data in datasets.items()}
    results = row("check against reconstruct, m = 3, 30 levels", None, pairs)
    for problem, data, (Q, report) in zip(problems.values(), datasets.values(), results, strict=True):
        assert np.abs(Q - problem.Q(X)).max() < 1e-7 and not report.findings
        short = mslinv.SpectralData(np.delete(data.eigenvalues, 40), np.delete(data.weights, 40, axis=0))
        assert [finding.kind for finding in mslinv.check(short)] == ["missing"]


@pytest.mark.parametrize("m", [2, 3, 5, 10])
def test_star(row, m):
    problem = mslinv.star_graph([star_edge(seed) for seed in range(m)])
    data = spectral_data(problem, 20)
    diagonals = np.einsum("kii->ki", data.weights)[:, :-1]
    star = partial(mslinv.reconstruct_star, data.eigenvalues, diagonals, workers=1)
    pair = partial(reconstruct, data, workers=1), star
    [results] = row(f"star, m = {m}, 20 levels, against the matrix reconstruction", None, {"star": pair})
    assert all(max_error(result, problem) < 1e-7 for result in results)
