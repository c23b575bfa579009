"""Batches, threads, forks and executors."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl
from support import random_problem, reference

import mslinv
from mslinv import Problem, reconstruct, reconstruct_many, spectral_data, spectral_data_many
from mslinv._batch import pools

PROBLEMS = [random_problem(seed, 3, seed % 4) for seed in range(8)]
DATASETS = [spectral_data(problem, 12) for problem in PROBLEMS]
X = np.linspace(0, np.pi, 9)
SERIAL = [reconstruct(data, workers=1).Q(X) for data in DATASETS]
posix = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and signals")


def assert_batches_work(**options):
    found = spectral_data_many(PROBLEMS, 12, **options)
    for data, expected in zip(found, DATASETS, strict=True):
        assert data.eigenvalues == pytest.approx(expected.eigenvalues, rel=1e-11)
    results = reconstruct_many([*DATASETS[:4], "bad", *DATASETS[4:]], return_exceptions=True, **options)
    assert isinstance(results.pop(4), mslinv.InputError)
    assert np.array([result.Q(X) for result in results]) == pytest.approx(np.array(SERIAL), abs=1e-7)


@pytest.mark.parametrize(("workers", "fork"), [(1, False), (2, False), (2, True)])
def test_local_workers(workers, fork, monkeypatch):
    if not fork:
        monkeypatch.setattr(pools, "can_fork", lambda: False)
    assert_batches_work(workers=workers)


def test_a_thread_pool():
    with ThreadPoolExecutor(3) as pool:
        assert_batches_work(executor=pool)


def test_a_process_pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_batches_work(executor=pool)


@posix
@pytest.mark.filterwarnings("ignore")
def test_dask_with_a_worker_killed_in_mid_batch():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(silence_logs=50, **options) as cluster, distributed.Client(cluster) as client:
        assert_batches_work(executor=client.get_executor())
        victim, killed = next(iter(client.run(os.getpid).values())), []

        def kill_once_busy():
            while not any(client.processing().values()):
                time.sleep(0.01)
            os.kill(victim, signal.SIGKILL)
            killed.append(victim)

        killer = threading.Thread(target=kill_once_busy, daemon=True)
        killer.start()
        results = reconstruct_many(DATASETS * 4, noise=1e-15, executor=client)
        killer.join(10)
    assert killed
    assert np.array([result.Q(X) for result in results]) == pytest.approx(np.array(SERIAL * 4), abs=1e-6)


@posix
def test_a_forked_worker_that_dies_loses_nothing():
    parent = os.getpid()

    def square(n):
        if n == 3 and os.getpid() != parent:
            os._exit(1)
        return n * n

    outcomes = dict(pools.on_forks(square, range(9), range(9), 2, 2))
    assert [outcomes[n].value for n in range(9)] == [n * n for n in range(9)]


def test_a_failure_names_its_item():
    with pytest.raises(mslinv.InputError, match=r"problems\[1\]"):
        spectral_data_many([Problem(0), None], 3)


def test_warnings_and_progress_reach_the_caller(capsys):
    with pytest.warns(mslinv.AccuracyWarning, match=r"datasets\[2\]: "):
        reconstruct_many([*DATASETS[:2], reference("bump2", 4)[1], DATASETS[2]], workers=2, progress=True)
    assert "4/4" in capsys.readouterr().err


def test_results_do_not_depend_on_the_workers():
    one, two = (spectral_data(random_problem(0, 6, 2), 150, workers=workers) for workers in (1, 2))
    assert (one.eigenvalues == two.eigenvalues).all() and (one.vectors == two.vectors).all()
    data = spectral_data(mslinv.examples.real3(), 160)
    one, two = (reconstruct(data, method="mappings", workers=workers).Q(X) for workers in (1, 2))
    assert one == pytest.approx(two, abs=1e-7)


def test_one_problem_from_many_threads_and_blas_is_restored():
    before, problem = threadpoolctl.threadpool_info(), mslinv.examples.complex2()
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda _: reconstruct(spectral_data(problem, 10)).Q(X), range(8)))
    assert all((values == found[0]).all() for values in found)
    assert threadpoolctl.threadpool_info() == before


@posix
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_after_fork():
    spectral_data(random_problem(0, 6, 2), 150, workers=2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(reconstruct, DATASETS[:1]).get(60).Q(X) == pytest.approx(SERIAL[0], abs=1e-7)


@posix
@pytest.mark.parametrize(
    "work", ["mslinv.reconstruct_many([data] * 5000)", "mslinv.reconstruct(large, method='mappings')"]
)
def test_ctrl_c_ends_the_work(work):
    code = (
        "import signal, mslinv\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "data = mslinv.spectral_data(mslinv.examples.real3(), 30)\n"
        "large = mslinv.spectral_data(mslinv.examples.real3(), 1000)\n"
        f"print(flush=True)\n{work}"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        try:
            child.stdout.readline()
            time.sleep(0.5)
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=30)[1]
        finally:
            child.kill()


def test_repeated_calls_keep_no_memory():
    def work(count):
        for shift in range(count):
            spectral_data(Problem(lambda x, shift=shift: np.cos(x) + shift), 5)
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        assert -work(300) + work(600) < 100_000
    finally:
        tracemalloc.stop()
