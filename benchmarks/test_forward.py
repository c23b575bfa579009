"""Forward problems with p and w, or with walls, beside pyslise; and the sweep against the Galerkin solver."""

import math
from functools import partial

import forward_sweep
import numpy as np
import pytest
from conftest import LINES

from mslinv import Problem, eigenvalues

DIRICHLET = (0, 1)


def media(cos, sin, exp):
    """(p, Q, w, interval) of three smooth problems, written with these functions."""

    def area(x):
        return exp(x * x / 2)

    return {
        "string": (1, 0, lambda x: (1 + x) ** -2, (0, 1)),
        "horn": (area, 0, area, (0, 2)),
        "all three": (lambda x: 2 + sin(x), cos, lambda x: exp(-x / 2), (0, 3)),
    }


def lowest(count, Q, **options):
    return eigenvalues(Problem(Q, **options), count)


@pytest.mark.parametrize("module", [np, math], ids=["arrays", "single numbers"])
def test_p_and_w(row, module):
    """pyslise always gets the functions of `math`, which suit it best."""
    peer = pytest.importorskip("pyslise")

    def theirs(p, Q, w, interval):
        functions = (f if callable(f) else lambda x, value=float(f): value for f in (p, Q, w))
        return peer.SturmLiouville(*functions, *interval, 1e-12).eigenvaluesByIndex(0, 100, DIRICHLET, DIRICHLET)

    given = media(math.cos, math.sin, math.exp)
    pairs = {
        name: (partial(theirs, *given[name]), partial(lowest, 100, Q, p=p, w=w, interval=interval))
        for name, (p, Q, w, interval) in media(module.cos, module.sin, module.exp).items()
    }
    for found, ours in row(f"p and w by {module.__name__}, 100 eigenvalues, against pyslise", 3, pairs):
        assert ours == pytest.approx([value for _, value in found], rel=1e-9)


def test_walls(row):
    peer = pytest.importorskip("pyslise")
    problems = {
        "Morse": (lambda x: 9 * math.exp(-2 * x) - 18 * math.exp(-x), (-3, 60)),
        "Coulomb": (lambda x: -1 / x, (1e-7, 1000)),
        "oscillator": (lambda x: x * x, (-12, 12)),
    }

    def theirs(q, interval):
        return peer.Pyslise(q, *interval, tolerance=1e-12).eigenvaluesByIndex(0, 3, DIRICHLET, DIRICHLET)

    pairs = {
        name: (partial(theirs, q, interval), partial(lowest, 3, q, interval=interval))
        for name, (q, interval) in problems.items()
    }
    for found, ours in row("walls and cut-off ends, 3 eigenvalues, against pyslise", 1 / 3, pairs):
        assert ours == pytest.approx([value for _, value in found], rel=1e-9)


def test_sweep():
    errors, warned = np.array([forward_sweep.error(seed) for seed in range(2000)]).T
    LINES.append(
        f"2000 forward problems: errors over tol have the median {np.median(errors):.2g} and reach {errors.max():.2g}; "
        f"{warned.sum():.0f} warned"
    )
    assert np.flatnonzero((errors > 1) | (warned > 0)).tolist() == []
