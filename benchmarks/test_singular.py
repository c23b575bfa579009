"""Infinite and singular ends, beside the same problems cut by hand as closely as 1e-9 allows."""

import math
from functools import partial

import numpy as np
import pytest
from conftest import CLOCK, LINES
from textbook_ends import CASES, FREE, HALF, LINE, Case, woods_saxon

from mslinv import Problem, eigenvalues

#: A cut by hand may cost a third as much.
TARGET = 1 / 3


def coupled(r):
    coupling = 1.5 * np.exp(-((r - 1) ** 2))
    return [[-6 * np.exp(-(r**2) / 2), coupling], [coupling, 1 - 8 * np.exp(-(r**2) / 3)]]


def lowest(count, case, **changes):
    return eigenvalues(Problem(case.Q, **{"interval": case.interval, **case.options, **changes}), count)


#: For each group, the problems with the number of their eigenvalues and their cut.
GROUPS = {
    "walls at infinity": {
        "oscillator": (CASES["oscillator"], 10, {"interval": (-9, 9)}),
        "quartic": (Case(lambda x: x**4, LINE, None), 10, {"interval": (-5, 5)}),
        "Airy": (CASES["Airy"], 10, {"interval": (0, 22)}),
    },
    "a continuous spectrum": {
        "Morse": (CASES["Morse"], 3, {"interval": (-3, 35)}),
        "sech²": (CASES["sech²"], 4, {"interval": (-18, 18)}),
        "barely bound": (CASES["sech², barely bound"], 3, {"interval": (-300, 300)}),
        "Woods-Saxon": (Case(woods_saxon, HALF, None), 14, {"interval": (0, 20)}),
        "two channels": (Case(coupled, HALF, None), 2, {"interval": (0, 18)}),
    },
    "hydrogen": {
        "l = 0": (CASES["hydrogen 0"], 5, {"interval": (1e-12, 400)}),
        "l = 1": (CASES["hydrogen 1"], 5, {"interval": (1e-4, 500)}),
        "p = w = r²": (CASES["hydrogen 0, p = w = r²"], 5, {"interval": (1e-5, 400), "T_left": 1}),
    },
    "finite singular ends": {
        "Legendre": (CASES["Legendre 0"], 10, {"interval": (-1 + 1e-12, 1 - 1e-12), **FREE}),
        "Legendre 2": (CASES["Legendre 2"], 10, {"interval": (-1 + 1e-7, 1 - 1e-7)}),
        "Bessel 0": (CASES["Bessel 0"], 10, {"interval": (1e-7, 1), "T_left": 1}),
        "Bessel 2": (CASES["Bessel 2, normal form"], 10, {"interval": (1e-4, 1)}),
    },
    "the least work": {
        "one state": (CASES["oscillator"], 1, {"interval": (-6, 6)}),
        "single numbers": (Case(lambda x: -20 / math.cosh(x) ** 2, LINE, None), 4, {"interval": (-18, 18)}),
    },
}


@pytest.mark.parametrize("group", GROUPS)
def test_against_a_cut_by_hand(row, group):
    pairs = {
        name: (partial(lowest, count, case, **cut), partial(lowest, count, case))
        for name, (case, count, cut) in GROUPS[group].items()
    }
    for by_hand, ours in row(f"{group}, against a cut by hand", TARGET, pairs):
        assert ours == pytest.approx(by_hand, rel=1e-9, abs=1e-9)


def test_every_closed_form():
    times, errors = {}, {}
    for name, case in CASES.items():
        began, expected = CLOCK(), np.asarray(case.eigenvalues)
        errors[name] = (np.abs(lowest(len(expected), case) - expected) / (1 + np.abs(expected))).max()
        times[name] = CLOCK() - began
    LINES.append(
        f"{len(CASES)} singular problems: the error reaches {max(errors.values()):.1e} (1 + |λ|); the median time is "
        f"{1e3 * np.median(list(times.values())):.1f} ms, and the longest {1e3 * max(times.values()):.0f} ms"
    )
    assert max(errors.values()) < 1e-9 and max(times.values()) < 1
