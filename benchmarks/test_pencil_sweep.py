"""Random problems with many channels: the pencil, wherever it gives an answer, against shooting."""

import numpy as np
from support import hermitian, random_problem, value_error, weight_error

from mslinv import Problem, spectral_data
from mslinv._forward import eigenpairs
from mslinv._forward.pencil import route
from mslinv._forward.solver import Solver


def random_case(seed):
    rng = np.random.default_rng(seed)
    m, is_complex, length = int(rng.integers(5, 10)), bool(rng.integers(2)), 10 ** rng.uniform(-2, 2)
    base = random_problem(
        seed, m, rng.integers(m + 1), is_complex=is_complex, left=rng.choice([0, m, rng.integers(m + 1)]),
        interval=(length, 2 * length), size=10 ** rng.uniform(-2, 2), rough=rng.choice([None, None, "kink", "jump"]),
    )  # fmt: skip
    unit, place, width = (np.pi / length) ** 2, rng.uniform(1, 2), rng.uniform(0.04, 0.3)
    ladder = np.diag(np.arange(m)) * rng.choice([0, 1e-7, 3, 20]) * unit
    well, pull = rng.choice([0, 0, 10, 200]) * unit * hermitian(rng, m, is_complex), rng.choice([1, 1, 8])

    def Q(x):
        t = np.asarray(x) / length
        bump = np.exp(-(((t - place) / width) ** 2))
        return base.Q(x) + np.multiply.outer(2 - t, ladder) + np.multiply.outer(bump, well)

    ends = {"T": base.T, "H": pull * base.H, "T_left": base.T_left, "H_left": pull * base.H_left}
    return Problem(Q, interval=base.interval, breakpoints=base.breakpoints, **ends), int(rng.integers(1, 16)), unit


def test_sweep(monkeypatch, capsys):
    monkeypatch.setattr(route, "_largest_order", lambda solver, wanted: 800)
    monkeypatch.setattr(eigenpairs, "lowest_values", lambda *args: None)
    values, weights, count = [], [], 100
    for seed in range(count):
        problem, levels, unit = random_case(seed)
        monkeypatch.setattr(route, "MANY_CHANNELS", 1)
        if route.lowest_pairs(Solver.of(problem, 1e-12), levels * problem.m):
            data = spectral_data(problem, levels)
            monkeypatch.setattr(route, "MANY_CHANNELS", 99)
            shot = spectral_data(problem, levels, tol=1e-13, workers=1)
            values.append(value_error(data.eigenvalues / unit, shot.eigenvalues / unit))
            weights.append(weight_error(data, shot, 1e-4 * min(unit, 1)))
    with capsys.disabled():
        print(f"\n{len(values)} of {count} by the pencil: eigenvalues {max(values):.1e}, weights {max(weights):.1e}")
        print(f"the median of the worst weights is {np.median(weights):.1e}")
    assert len(values) > 0.8 * count and max(values) < 1e-12 and max(weights) < 1e-9
