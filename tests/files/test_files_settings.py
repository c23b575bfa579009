"""A statement about the interval or an end is understood or refused, and other notes stay comments."""

import io
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mslinv
from mslinv import InputError, load
from mslinv._files.api import load_problem

ZERO = "x,Q\n0,0\n0.25,0\n0.5,0\n0.75,0\n1,0\n"
WEIGHTS = "eigenvalue,weight\n1.5,0.5\n4.5,2.5\n"
#: The lowest two eigenvalues of −y'' on (0, 1), over π², by the number of Neumann ends.
LOWEST = {0: [1, 4], 1: [1 / 4, 9 / 4], 2: [0, 1]}


def lowest(text, **given):
    return mslinv.eigenvalues(load_problem(io.StringIO(text), **given), 2) / np.pi**2


@pytest.mark.parametrize(
    ("lines", "neumann"),
    [
        ("# left = neumann\n# right = neumann", 2),
        ("# Left end: Neumann\n% right end = Robin\n# H_right = 0", 2),
        ("left,neumann\nright,neumann", 2),
        ("# T-left = 1\n# T right = 1", 2),
        ("# T_right = 1\n# T = neumann", 1),
        ("# right neumann", 1),
        ("# right = free\nleft,Fixed", 1),
        ("# sample = A12\n# height = 3\n# end time = 12:30\n# copyright: 2024\n# All rights reserved", 0),
        ("# site: Robin Hill\n# w: not used\n# Dirichlet eigenvalues of q = 0", 0),
        ("# boundary conditions: Dirichlet at both ends", 0),
    ],
)
def test_ends_that_are_understood(lines, neumann):
    assert_allclose(lowest(f"{lines}\n{ZERO}"), LOWEST[neumann], atol=1e-11)


def test_the_right_robin_constant():
    rho = np.pi * np.sqrt(lowest("# right = robin\n# H_right = -2\n" + ZERO))
    assert_allclose(rho / np.tan(rho), -2)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("# intervall = 0 0.5", "line 1: 'intervall'.*rename it 'interval'"),
        ("intervall;0;0.5", "'interval'"),
        ("# xmax = 0.5", "'interval'"),
        ("# break points at = 0.5", "'breakpoints'"),
        ("# rigth = neumann", "rename it 'T',"),
        ("# H_rigth = 2", "rename it 'H'"),
        ("# leftBC: Neumann", "rename it 'T_left',"),
        ("# bc = ND", "'T'"),
        ("# T_b = 1", "'T'"),
        ("# y'(1) = 0", "'T'"),
        ("# sample = A12, right = neumann", "'sample'.*'T'"),
        ("# right = 1", "a projector or a point"),
        ("# right = open", "must be a projector"),
        ("# T = 1\n# right = dirichlet", "twice"),
        ("# T = 1\n# H = neumann", "Robin constant"),
        ("# T = 1\n# H = h", "number or a matrix"),
        ("# P = 3", "may be p"),
    ],
)
def test_ends_that_are_refused(line, message):
    with pytest.raises(InputError, match=message):
        lowest(f"{line}\n{ZERO}")


def test_variables_follow_the_same_rule():
    samples = {"x": [0, 0.5, 1], "V": [0, 0, 0]}
    assert_allclose(lowest(json.dumps(samples | {"left": "neumann"})), LOWEST[1])
    assert_allclose(lowest(json.dumps(samples | {"T_left": 1, "T_right": 1})), LOWEST[2], atol=1e-11)
    for doubtful in ({"T_rihgt": 1}, {"options": {"right": "neumann"}}, {"left_index": 3}):
        with pytest.raises(InputError, match="not a known name"):
            lowest(json.dumps(samples | doubtful))
        assert_allclose(lowest(json.dumps(samples | doubtful), reading={"names": {"skip": list(doubtful)}}), [1, 4])


def test_a_doubt_ends_when_the_setting_is_stated():
    assert_allclose(lowest("# bc = neumann\n" + ZERO, T=1, T_left="neumann"), LOWEST[2], atol=1e-11)
    assert_allclose(lowest("# bc = ND\n" + ZERO, reading={"names": {"skip": "bc"}}), LOWEST[0])


@pytest.mark.parametrize("line", ["# intervall = 0 0.5", "# lfet = neumann", "# H_left = 2", "# stdev = 0.1"])
def test_data_with_weights(line):
    with pytest.raises(InputError, match="rename it|left end is Dirichlet"):
        load(io.StringIO(f"{line}\n{WEIGHTS}"))
