"""Hold BLAS to one thread, and print each case's time beside that of its baseline."""

import itertools
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pytest
import threadpoolctl

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

LINES: list[str] = []


@pytest.fixture
def compare(benchmark: Any) -> Any:
    """compare(title, baseline, case, turns, repeats) returns the results of both.

    The two take turns, the case `repeats` times in each, so that a change in the machine's load meets both alike.
    """

    def run(title: str, baseline: Callable[[], Any], case: Callable[[], Any], turns: int, repeats: int = 1) -> Any:
        calls, times, results = itertools.count(), [], [None]

        def before() -> None:
            if next(calls) % repeats == 0:
                for _ in range(2):
                    began, results[0] = time.perf_counter(), baseline()
                    times.append(time.perf_counter() - began)

        with threadpoolctl.threadpool_limits(1):
            result = benchmark.pedantic(case, setup=before, rounds=turns * repeats)
        if benchmark.stats:
            theirs, ours = min(times), benchmark.stats.stats.min
            benchmark.extra_info["baseline"] = theirs
            ratio = f"{theirs / ours:.2f} times faster" if ours < theirs else f"{ours / theirs:.2f} times as long"
            LINES.append(f"{title:56} {1e3 * ours:9.2f} ms against {1e3 * theirs:9.2f} ms: {ratio}")
        return results[0], result

    return run


def pytest_terminal_summary(terminalreporter: Any) -> None:
    terminalreporter.section("best times")
    for line in LINES:
        terminalreporter.line(line)
