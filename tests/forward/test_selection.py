"""`below` and `start`, on intervals and graphs; and the eigenfunctions of close eigenvalues."""

import numpy as np
import pytest
from support import random_problem

import mslinv
from mslinv import Graph, Problem, eigenfunctions, eigenvalues, spectral_data

STAR = Graph([("c", tip, 1.0, np.cos) for tip in "xyz"], dirichlet=list("xyz"))  # two in three eigenvalues are double
PROBLEMS = {
    "mild": Problem(np.cos),
    "walls": Problem(lambda x: x**4, interval=(-30, 30)),
    "medium": Problem(np.cos, p=np.exp, w=lambda x: 1 + x),
    "double": Problem(lambda x: np.cos(x) * np.eye(2)),
    "complex": random_problem(3, 3, 1, left=1, is_complex=True),
    "many channels": random_problem(4, 8, 2),
    "star": STAR,
    "lasso": Graph([(0, 0, 2.0, 0, 1.0), (0, 1, 1.3)], dirichlet=[1], coupling={0: -4.0}),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_below(name):
    problem = PROBLEMS[name]
    lam = eigenvalues(problem, 14)
    for bound in (-1e20, lam[0], lam[5], lam[5] + 1e-7, lam[13] - 1e-7):
        expected = lam[lam < bound - 1e-9]
        assert eigenvalues(problem, below=bound) == pytest.approx(expected, rel=1e-11, abs=1e-11)
        assert eigenvalues(problem, 4, start=2, below=bound) == pytest.approx(expected[2:4], rel=1e-11, abs=1e-11)
    assert spectral_data(problem, below=bound).eigenvalues == pytest.approx(expected, rel=1e-11, abs=1e-11)


@pytest.mark.parametrize("start", [1, 2, 5])
@pytest.mark.parametrize("name", PROBLEMS)
def test_start(name, start):
    problem, x = PROBLEMS[name], np.linspace(0, 1, 5)
    whole, part = spectral_data(problem, 7), spectral_data(problem, 7, start=start)
    assert part.indices.tolist() == list(range(start, len(whole)))
    assert part.eigenvalues == pytest.approx(whole.eigenvalues[start:], rel=1e-11)
    assert part.weights == pytest.approx(whole.weights[start:], abs=1e-9 * np.abs(whole.weights).max())
    last = whole.eigenvalues[start:] > whole.eigenvalues[start] + 1e-6  # whole eigenspaces, whose sums have no phases
    own, expected = eigenfunctions(problem, part, x)[last], eigenfunctions(problem, whole, x)[start:][last]
    simple = np.diff(whole.eigenvalues[start:][last], prepend=-np.inf, append=np.inf) > 1e-6
    rows = simple[1:] & simple[:-1] if name == "star" else slice(None)
    assert (abs(own[rows]) ** 2).sum(axis=0) == pytest.approx((abs(expected[rows]) ** 2).sum(axis=0), abs=1e-8)


def test_a_start_that_no_memory_could_count_up_to():
    n = 10**9 + np.arange(1.0, 3)
    data = spectral_data(Problem(0), 10**9 + 2, start=10**9)
    assert data.eigenvalues == pytest.approx(n * n, rel=1e-13)
    assert data.weights[:, 0, 0] == pytest.approx(2 * n * n / np.pi, rel=1e-5)
    edge = Graph([(0, 1, np.pi)], dirichlet=[0, 1])
    assert spectral_data(edge, 10**8 + 1, start=10**8).eigenvalues == pytest.approx((10**8 + 1) ** 2, rel=1e-12)


BAD = [
    (lambda: eigenvalues(Problem(0)), "give stop, or below="),
    (lambda: spectral_data(STAR), "give levels, or below="),
    (lambda: eigenvalues(Problem(0), below=[1, 2]), "below must be one real number"),
    (lambda: eigenvalues(Problem(0), below=np.inf), "below contains NaN or infinity"),
    (lambda: eigenvalues(STAR, below=1e50), "below is too large"),
    (lambda: eigenvalues(Problem(0), below=1e19), "GiB of memory"),
    (lambda: spectral_data(Problem(0), below=1), "leaves no data: 0 eigenvalues"),
    (lambda: spectral_data(STAR, 2, start=6), "start = 6 leaves no data"),
]


@pytest.mark.parametrize(("call", "message"), BAD, ids=[message for _, message in BAD])
def test_bad_selections(call, message):
    with pytest.raises(mslinv.InputError, match=message):
        call()


@pytest.mark.parametrize("interval", [(-9, 9), (-np.inf, np.inf)])
@pytest.mark.parametrize(("depth", "start", "levels"), [(14, 0, 4), (17, 0, 4), (20, 0, 1), (20, 1, 4), (30, 0, 3)])
def test_the_states_of_a_double_well_have_their_parity(depth, start, levels, interval):
    problem, x = Problem(lambda x: x**4 - depth * x**2, interval=interval), np.linspace(-9, 9, 361)
    y = eigenfunctions(problem, spectral_data(problem, levels, start=start), x)[..., 0]
    assert y[:, ::-1] == pytest.approx(y * (-1.0) ** np.arange(start, levels)[:, None], abs=1e-7)
    assert y @ y.T * 0.05 == pytest.approx(np.eye(levels - start), abs=1e-9)


@pytest.mark.parametrize(
    "problem",
    [
        Problem(lambda x: x**4 - 20 * x**2, interval=(-9, 10)),
        Problem(lambda x: [[x**4 - 20 * x**2, 1], [1, x**4]], interval=(-9, 9)),
        mslinv.examples.coffey_evans(50),
    ],
    ids=["no symmetry", "two channels", "two states of one parity"],
)
def test_states_that_rounding_has_mixed_are_reported(problem):
    with pytest.warns(mslinv.AccuracyWarning, match="rounding cannot tell their eigenfunctions apart"):
        eigenfunctions(problem, spectral_data(problem, 3), [0.5])
