"""Batches, on threads, worker processes and executors."""

import inspect
import multiprocessing
import operator
import os
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import measurements
import numpy as np
import pytest
from support import l2_error, noisy, random_problem

import mslinv
from mslinv import Problem, reconstruct, reconstruct_many, spectral_data, spectral_data_many
from mslinv._batch import processes, sharing
from mslinv._core.progress import checkpoint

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


@pytest.fixture
def eager(monkeypatch):
    """Share out every batch after its first item, however fast the machine and however few its processors."""
    monkeypatch.setattr(sharing, "_WORTH_SHARING", 0)
    monkeypatch.setattr(sharing, "_WORTH_THREADS", 0)
    monkeypatch.setattr(processes.POOL, "is_warm", lambda workers: True)
    monkeypatch.setattr(mslinv._core.threads, "_processors", lambda: 2)


@pytest.mark.parametrize(("workers", "pool"), [(1, False), (2, False), (2, True)])
def test_local_workers(workers, pool, eager, monkeypatch):
    monkeypatch.setattr(processes, "available", lambda: pool)
    assert_batches_work(workers=workers)


def test_every_kind_of_problem_passes_through(eager):
    star = mslinv.Graph([(0, 1, 1.0, lambda x: np.cos(x)), (0, 2, 1.3), (0, 3, 0.8)], dirichlet=[1, 2, 3])
    problems = [Problem(0), star, Problem(np.sin, p=lambda x: 1 + x, w=2), random_problem(0, 8, 3, size=10), star]
    for data, problem in zip(spectral_data_many(problems, 5, workers=2), problems, strict=True):
        alone = spectral_data(problem, 5)
        assert type(data) is type(alone) and (data.eigenvalues == alone.eigenvalues).all()
        assert (data.weights == alone.weights).all()


def test_every_kind_of_data_passes_through(eager):
    problem, spectra = Problem(np.cos), measurements.two_spectra(10, np.cos)
    star = mslinv.Graph([(0, 1, 1.0, lambda x: np.cos(x)), (0, 2, 1.3), (0, 3, 0.8)], dirichlet=[1, 2, 3])
    weights, response = spectral_data(problem, 15), measurements.response(problem, damping=0.3, count=60)
    items = [weights, spectra, response, (weights, spectra[1]), spectra[0], spectral_data(star, 15)]
    *results, refused, tree = reconstruct_many(items, workers=2, return_exceptions=True)
    assert max(l2_error(result, problem) for result in results) < 1e-7 and results[1].std(1.0).shape == (1, 1)
    assert isinstance(refused, mslinv.InputError) and "symmetric" in str(refused)
    assert tree.edges[0](0.5) == pytest.approx(np.cos(0.5), abs=1e-7)


def test_options_reach_the_workers(eager):
    def density(x):
        return 1 + np.sin(x) / 2

    items = [measurements.spectrum(12, w=density)] * 3
    results = reconstruct_many(items, unknown="w", symmetric=True, workers=2)
    results += reconstruct_many(items, unknown="w", symmetric=True, model=results[-1], workers=2)
    assert np.array([result.w(X) for result in results]) == pytest.approx(np.tile(density(X), (6, 1)), abs=1e-7)


def on_pool(function, items):
    outcomes = dict(processes.on_processes(function, items, range(len(items)), 2, 1.0))
    return [outcomes[index].value for index in range(len(items))]


def test_the_pool_is_kept_and_what_cannot_be_pickled_stays_here():
    first, second = (on_pool(operator.call, [os.getpid] * 6 + [lambda: os.getpid()]) for _ in range(2))
    assert first.pop() == second.pop() == os.getpid()
    assert os.getpid() not in first + second and len({*first, *second}) <= 2


def test_a_long_first_item_does_not_keep_the_others_waiting(monkeypatch):
    monkeypatch.setattr(sharing, "_PATIENCE", 0.01)
    second = threading.Event()

    def first_needs_second(item):
        if item == "second":
            second.set()
        for _ in range(1000):
            checkpoint()
            if second.wait(0.01):
                return True

    outcomes = sharing.among_threads(first_needs_second, ["first", "second"], 2, lambda item: None)
    assert [outcome.value for _, outcome in outcomes] == [True, True]


def test_callables_are_called_from_the_calling_thread_alone(eager):
    callers = set()

    def Q(x, c):
        callers.add(threading.current_thread())
        return c * np.cos(x)

    spectral_data_many([Problem(partial(Q, c=c)) for c in range(6)], 5, workers=2)
    assert callers == {threading.current_thread()}


def test_a_thread_pool():
    with ThreadPoolExecutor(3) as pool:
        assert_batches_work(executor=pool)


def test_a_process_pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_batches_work(executor=pool)


@posix
@pytest.mark.filterwarnings("ignore")
def test_dask_with_a_retry_and_a_worker_killed_in_mid_batch():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(silence_logs=50, **options) as cluster, distributed.Client(cluster) as client:
        assert_batches_work(executor=client.get_executor())
        for _ in range(2):  # a retry straight after a failure must not meet the tasks that the failure cancelled
            with pytest.raises(mslinv.InputError, match="data must be a SpectralData"):
                reconstruct_many([None, *DATASETS[:4]], executor=client)
            assert len(reconstruct_many(DATASETS[:4], executor=client)) == 4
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


def test_a_worker_that_dies_loses_nothing():
    items = [f"{n} ** 2" for n in range(9)]
    items[3] = f"9 if (os := __import__('os')).getpid() == {os.getpid()} else os._exit(1)"
    assert on_pool(eval, items) == [n * n for n in range(9)]


@pytest.mark.parametrize(("many", "one"), [(reconstruct_many, reconstruct), (spectral_data_many, spectral_data)])
def test_a_batch_takes_every_option_of_its_single_call(many, one):
    ours, theirs = (list(inspect.signature(function).parameters.values())[1:] for function in (many, one))
    assert {(option.name, option.default) for option in theirs} <= {(option.name, option.default) for option in ours}


def test_a_failure_names_its_item():
    with pytest.raises(mslinv.InputError, match=r"problems\[1\]"):
        spectral_data_many([Problem(0), None], 3)


def test_warnings_and_progress_reach_the_caller(capsys, eager):
    with pytest.warns(mslinv.AccuracyWarning, match=r"datasets\[2\]: "):
        reconstruct_many([*DATASETS[:2], noisy(DATASETS[2], 1e-5), DATASETS[3]], noise=1e-10, workers=2, progress=True)
    assert "4/4" in capsys.readouterr().err


def test_results_do_not_depend_on_the_workers():
    one, two = (spectral_data(random_problem(0, 6, 2), 150, workers=workers) for workers in (1, 2))
    assert (one.eigenvalues == two.eigenvalues).all() and (one.vectors == two.vectors).all()
    data = spectral_data(mslinv.examples.real3(), 160)
    one, two = (reconstruct(data, method="mappings", workers=workers).Q(X) for workers in (1, 2))
    assert one == pytest.approx(two, abs=1e-7)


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


@posix
def test_a_script_without_a_main_guard_is_run_once_and_never_forked(tmp_path):
    """After a fork, OpenBLAS 0.3.30 hangs in an LU on four threads."""
    (script := tmp_path / "script.py").write_text(
        "import faulthandler, os, numpy as np, scipy.linalg, threadpoolctl, mslinv\n"
        "from mslinv._batch import processes, sharing\n"
        "faulthandler.dump_traceback_later(60, exit=True)\n"
        "os.register_at_fork(before=lambda: print('forked'))\n"
        "sharing._PATIENCE = sharing._WORTH_SHARING = 1e-9\n"
        "mslinv._core.threads._processors = lambda: 2\n"
        "threadpoolctl.threadpool_limits(4)\n"
        "data = mslinv.spectral_data(mslinv.Problem(np.cos), 10)\n"
        "mslinv.reconstruct_many([data] * 3, method='mappings', workers=2)\n"
        "scipy.linalg.lu_factor(np.random.default_rng(0).random((200, 200)))\n"
        "print('pool', processes.POOL.is_warm(2))\n"
    )
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=90)
    assert (run.stdout, run.stderr, run.returncode) == ("pool True\n", "", 0)


def test_progress_is_quiet_in_a_notebook_without_widgets():
    code = (
        "import sys, types, mslinv\n"
        "shell = types.SimpleNamespace(config={'IPKernelApp': {}})\n"
        "sys.modules['IPython'] = types.SimpleNamespace(get_ipython=lambda: shell)\n"
        "sys.modules['ipywidgets'] = None\n"
        "mslinv.spectral_data_many([mslinv.Problem(0)], 3, progress=True)"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert run.returncode == 0 and "1/1" in run.stderr and "Warning" not in run.stderr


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
