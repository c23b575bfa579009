"""Peak memory, each case in a process of its own. Linux only."""

import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
PRELUDE = """
import re, time, numpy as np, mslinv
from support import max_error, random_problem
def mebibytes(key):
    return int(re.search(key + r":\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
began = time.perf_counter()
"""
LONG = "data = mslinv.spectral_data(mslinv.examples.real3(), 500)\n"
WIDE = "assert max_error(mslinv.reconstruct(mslinv.spectral_data(problem, 30)), problem) < 1e-7"
CASES = {
    "forward, 500 levels": (LONG, 1024),
    "auto, 500 levels": (LONG + "mslinv.reconstruct(data)", 1024),
    "mappings, 500 levels": (LONG + "mslinv.reconstruct(data, method='mappings').residual", 1024),
    "auto, m = 16, 30 levels": ("problem = random_problem(1, 16, 5)\n" + WIDE, 2048),
    "auto, m = 32, 30 levels": ("problem = random_problem(1, 32, 10)\n" + WIDE, 2048),
    "auto, complex, m = 16, 30 levels": ("problem = random_problem(1, 16, 5, is_complex=True)\n" + WIDE, 2048),
}


def run(code):
    tests = Path(__file__).parents[1] / "tests"
    output = subprocess.run([sys.executable, "-c", PRELUDE + code], cwd=tests, check=True, capture_output=True).stdout
    return [float(word) for word in output.split()]


@pytest.mark.parametrize("name", CASES)
def test_peak(name, capsys):
    code, limit = CASES[name]
    peak, seconds = run(code + "\nprint(mebibytes('VmHWM'), time.perf_counter() - began)")
    with capsys.disabled():
        print(f"\n{name}: {peak:.0f} MiB, {seconds:.1f} s")
    assert peak < limit


def test_memory_stays_flat_over_10000_calls(capsys):
    early, late = run(
        "for call in range(10001):\n"
        "    data = mslinv.spectral_data(mslinv.Problem(lambda x: np.cos(x + call), 1), 8)\n"
        "    mslinv.reconstruct(data, method='mappings' if call % 2 else 'auto')\n"
        "    if call in (1000, 10000): print(mebibytes('VmRSS'))"
    )
    with capsys.disabled():
        print(f"\nafter 1,000 calls {early:.1f} MiB, after 10,000 {late:.1f} MiB")
    assert late < early + 5


@pytest.mark.parametrize("brackets", ["()", "[]"], ids=["generator", "list"])
def test_a_batch_of_100000_holds_only_its_results(brackets, capsys):
    problems = brackets[0] + "mslinv.Problem(lambda x, c=c: np.cos(x + c)) for c in range(100_000)" + brackets[1]
    count, peak, seconds = run(
        f"found = mslinv.spectral_data_many({problems}, 10)\n"
        "print(len(found), mebibytes('VmHWM'), time.perf_counter() - began)"
    )
    with capsys.disabled():
        print(f"\n100,000 problems in {brackets}: {peak:.0f} MiB, {seconds:.1f} s")
    assert count == 100_000 and peak < 512
