"""Batches read generators a little at a time, and keep only their results."""

import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import mslinv
from mslinv._batch import api


@pytest.fixture(autouse=True)
def short_windows(monkeypatch):
    monkeypatch.setattr(api, "_WINDOW", 4)


@pytest.mark.parametrize("with_executor", [False, True])
def test_a_generator_is_read_as_the_work_goes_on(with_executor):
    alive, counts = weakref.WeakSet(), []

    def problems():
        for c in range(30):
            alive.add(Q := lambda x, c=c: c + 0 * x)
            counts.append(len(alive))
            yield mslinv.Problem(Q)

    with ThreadPoolExecutor(2) as pool:
        found = mslinv.spectral_data_many(problems(), 1, executor=pool if with_executor else None)
    assert [data.eigenvalues[0] for data in found] == pytest.approx(np.arange(30) + 1)
    assert max(counts) <= 8


def test_faults_keep_their_indices_in_later_windows():
    def problems():
        return (None if c == 9 else mslinv.Problem(-1e6 if c == 6 else c) for c in range(11))

    with pytest.warns(mslinv.AccuracyWarning, match=r"problems\[6\]"):
        found = mslinv.spectral_data_many(problems(), 1000, return_exceptions=True)
    assert [isinstance(item, mslinv.InputError) for item in found] == [c == 9 for c in range(11)]
    with pytest.raises(mslinv.InputError, match=r"problems\[9\]"):
        mslinv.spectral_data_many(problems(), 1)


def test_a_list_of_problems_is_left_without_meshes():
    problems = [mslinv.Problem(np.cos), mslinv.Problem(np.sin)]
    found = mslinv.spectral_data_many(problems, 2)
    assert [problem._cache for problem in problems] == [{}, {}]
    assert np.array_equal(found[1].eigenvalues, mslinv.eigenvalues(problems[1], 2))


def test_data_sets_from_a_generator():
    found = mslinv.reconstruct_many((mslinv.spectral_data(mslinv.Problem(c), 8) for c in range(6)), workers=1)
    assert [result.Q(1.0).item() for result in found] == pytest.approx(range(6), abs=1e-7)
