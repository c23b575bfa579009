"""Batches where a cluster goes away, the main thread has ended, or the system lacks something."""

import os
import subprocess
import sys
import threading
import time
from concurrent.futures import BrokenExecutor

import numpy as np
import pytest

import mslinv
from mslinv._batch.executors import Outcome
from mslinv._core.threads import thread_map

EAGER = (
    "import os, sys, threading, numpy as np, mslinv\n"
    "from mslinv._batch import processes, sharing\n"
    "sharing._PATIENCE = sharing._WORTH_SHARING = sharing._WORTH_THREADS = 1e-9\n"
)
TWO = "mslinv._core.threads._processors = lambda: 2\n"


def output(code, **environment):
    command = [sys.executable, "-W", "error", "-c", code]
    run = subprocess.run(command, capture_output=True, text=True, timeout=90, env=os.environ | environment)
    assert (run.stderr, run.returncode) == ("", 0)
    return run.stdout.split()


@pytest.fixture
def dask():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", protocol="tcp://", silence_logs=50, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield {"cluster": cluster, "client": client}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("closed", ["client", "cluster"])
def test_a_cluster_that_goes_leaves_what_was_done(dask, closed, monkeypatch):
    done = []

    def slowly(problem, **options):
        done.append(problem)
        time.sleep(0.05)
        return 1

    def close():
        while len(done) < 10:
            time.sleep(0.01)
        dask[closed].close()

    monkeypatch.setattr("mslinv._batch.executors.attempt", lambda _, item, stop: Outcome(slowly(item)))
    (closer := threading.Thread(target=close)).start()
    found = mslinv.spectral_data_many(range(100), 1, executor=dask["client"], return_exceptions=True)
    closer.join()
    assert found.count(1) >= 5 and {type(item) for item in found} == {int, BrokenExecutor} and len(found) == 100


@pytest.mark.filterwarnings("ignore")
def test_dask_does_not_hide_the_error_of_an_item(dask):
    faulty = mslinv.Problem(lambda x: np.where(abs(x - 1.05) < 0.05, np.nan, x))
    problems = [faulty, mslinv.Problem(0)]
    error, data = mslinv.spectral_data_many(problems, 2, executor=dask["client"], return_exceptions=True)
    assert isinstance(error, mslinv.InputError) and "NaN" in str(error)
    assert data.eigenvalues == pytest.approx([1, 4])


def test_a_thread_that_outlives_the_script():
    code = EAGER + (
        "def job():\n"
        "    threading.main_thread().join()\n"
        "    data = mslinv.spectral_data_many([mslinv.Problem(3)] * 4, 10)\n"
        "    print(*mslinv._core.threads.thread_map(abs, [-1, -2], 2))\n"
        "    print(*(round(result.Q(1.0).item(), 6) for result in mslinv.reconstruct_many(data)))\n"
        "threading.Thread(target=job).start()\n"
    )
    assert output(code) == ["1", "2", *["3.0"] * 4]


def test_a_system_that_starts_no_thread(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert thread_map(abs, [-1, -2, -3], 2) == [1, 2, 3]


@pytest.mark.skipif(sys.platform != "linux", reason="pgrep is needed only on POSIX")
def test_workers_are_stopped_without_psutil_and_pgrep():
    code = "import sys; sys.modules['psutil'] = None\n" + EAGER + TWO + (
        "try:\n"
        "    mslinv.reconstruct_many([mslinv.spectral_data(mslinv.Problem(np.cos), 10)] * 2 + [None] * 3, workers=2)\n"
        "except mslinv.InputError:\n"
        "    print('refused', len(processes.multiprocessing.active_children()))\n"
        "dying = f'7 if (os := __import__(\"os\")).getpid() == {os.getpid()} else os._exit(1)'\n"
        "print(*(outcome.value for _, outcome in processes.on_processes(eval, [dying], [0], 2, 1.0)))\n"
    )  # fmt: skip
    assert output(code, PATH="") == ["refused", "0", "7"]


def test_forbidding_processes_to_joblib_leaves_the_threads():
    code = EAGER + "print(mslinv._core.threads.worker_count(None), processes.available())"
    assert output(code, JOBLIB_MULTIPROCESSING="0") == [str(mslinv._core.threads.worker_count(None)), "False"]
