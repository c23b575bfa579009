"""Hold BLAS to one thread, and print each case's time beside that of its baseline."""

import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

import pytest
import threadpoolctl

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

BEST: dict[str, dict[str, float]] = defaultdict(dict)


@pytest.fixture
def timed(benchmark: Any) -> Any:
    """timed(group, name, function, rounds) runs a case. The first name in a group is its baseline."""

    def run(group: str, name: str, function: Any, rounds: int) -> Any:
        benchmark.group = group
        with threadpoolctl.threadpool_limits(1):
            result = benchmark.pedantic(function, rounds=rounds, warmup_rounds=1)
        if benchmark.stats:
            BEST[group][name] = benchmark.stats.stats.min
        return result

    return run


def pytest_terminal_summary(terminalreporter: Any) -> None:
    terminalreporter.section("best times, and their ratios to the first in each group")
    for group, times in BEST.items():
        terminalreporter.line(group)
        first = next(iter(times.values()))
        for name, time in times.items():
            ratio = f"{first / time:7.2f} times faster" if time < first else f"{time / first:7.2f} times as long"
            terminalreporter.line(f"    {name:24} {1e3 * time:10.2f} ms {ratio}")
