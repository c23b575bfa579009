"""Calls from several threads, and the thread counts of BLAS around them."""

import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import threadpoolctl

import mslinv
from mslinv._core import threads
from mslinv._core.threads import blas_threads, worker_count


def counts():
    return [library["num_threads"] for library in threadpoolctl.threadpool_info() if library["user_api"] == "blas"]


@pytest.fixture
def two_blas_threads():
    if "accelerate" in str(np.show_config("dicts")["Build Dependencies"]["blas"]).lower():
        pytest.skip("Accelerate has no thread count")
    before = counts()
    assert before, "threadpoolctl finds no BLAS"
    with ThreadPoolExecutor(1) as pool:  # a thread that ends, so that none holds the setting
        pool.submit(threadpoolctl.threadpool_limits, 2, "blas").result()
    yield counts()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(threadpoolctl.threadpool_limits, max(before), "blas").result()


def overlap(read):
    """A thread enters a block, another follows, and the first leaves first. What each reads inside and afterwards."""
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        blocks = {first: blas_threads(1), second: blas_threads(1)}
        for pool, block in blocks.items():
            pool.submit(block.__enter__).result()
        inside = []
        for pool, block in blocks.items():
            inside.append(pool.submit(read).result())
            pool.submit(block.__exit__, None, None, None).result()
        return inside, [pool.submit(read).result() for pool in blocks]


def test_the_last_thread_out_restores_blas(two_blas_threads):
    assert overlap(counts) == ([[1] * len(two_blas_threads)] * 2, [two_blas_threads] * 2)


def test_other_threads_can_still_limit_blas(two_blas_threads):
    def limited():
        with threadpoolctl.threadpool_limits(1):
            return counts()

    with blas_threads(1):
        pass
    with ThreadPoolExecutor(1) as pool:
        assert set(pool.submit(limited).result()) == {1}


@pytest.mark.parametrize("store", [SimpleNamespace, threading.local])
def test_a_count_of_the_process_or_of_each_thread(store, monkeypatch):
    state = store()
    controller = SimpleNamespace(
        get_num_threads=lambda: getattr(state, "count", 8), set_num_threads=lambda count: setattr(state, "count", count)
    )
    libraries = [threads._Library(controller)]
    monkeypatch.setattr(threads, "_libraries", lambda: libraries)
    assert overlap(controller.get_num_threads) == ([1, 1], [8, 8])


def test_one_problem_from_many_threads(two_blas_threads):
    problem, x = mslinv.examples.complex2(), np.linspace(0, np.pi, 9)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda _: mslinv.reconstruct(mslinv.spectral_data(problem, 10)).Q(x), range(8)))
        assert counts() == two_blas_threads
    assert all((values == found[0]).all() for values in found)


def test_a_cpu_quota_bounds_the_workers(monkeypatch):
    monkeypatch.setattr("joblib.externals.loky.backend.context._cpu_count_cgroup", lambda processors: 1)
    monkeypatch.setattr(threads, "_processors", threads._processors.__wrapped__)
    assert worker_count(None) == worker_count(64) == 1
