"""Time each case in turns with its baseline, record both with pytest-benchmark, and print the table of their ratios."""

import copy
import itertools
import os
import sys
import time
from collections.abc import Callable, Generator, Iterator
from typing import Any

import pytest
import threadpoolctl
from pytest_benchmark.fixture import BenchmarkFixture
from pytest_benchmark.stats import Metadata
from pytest_benchmark.utils import NameWrapper

LINES: list[str] = []
#: On one thread the processor's time is the time, whatever else the machine does. Windows counts it too coarsely.
CLOCK = time.perf_counter if sys.platform == "win32" else time.process_time
#: The seconds for which one problem and its baseline take turns; each turn lasts a twentieth of that, or one call.
SECONDS = float(os.environ.get("MSLINV_BENCH_SECONDS", 0.5))
SIDES = ("baseline", "case")

Call = Callable[[], Any]
Clock = Callable[[], float]


def take_turns(baseline: Call, case: Call, clock: Clock) -> tuple[list[list[float]], list[Any]]:
    """The time of every call of each, and its last result. Two rounds at least, unless one lasts 10 SECONDS."""
    times, results, began = [[], []], [None, None], clock()
    for round_ in itertools.count(1):
        for side, call in enumerate((baseline, case)):
            turn = now = clock()
            while now - turn < SECONDS / 20:
                start, results[side], now = clock(), call(), clock()
                times[side].append(now - start)
        if clock() - began > (SECONDS if round_ > 1 else 10 * SECONDS):
            break
    return times, results


def record(benchmark: BenchmarkFixture, group: str, label: str, times: list[float], clock: Clock) -> Metadata:
    """Enter these times in pytest-benchmark's tables and saved runs, under the test's name and the label.

    Its fixture times one function for each test, all in one stretch, so a drift in the machine's speed would fall on
    one side of a ratio. It has no public way to take times that were measured in turns, hence the private names.
    """
    benchmark._mode = "row(...)"  # marks the fixture as used
    entry = copy.copy(benchmark)
    entry.name, entry.fullname = f"{benchmark.name} {label}", f"{benchmark.fullname} {label}"
    entry.group, entry.extra_info, entry._timer = group, {}, NameWrapper(clock)
    recorded = entry._make_stats(iterations=1)
    for seconds in times:
        recorded.update(seconds)
    return recorded


@pytest.fixture
def row(benchmark: BenchmarkFixture) -> Iterator[Any]:
    """row(title, target, {name: (baseline, case)}) prints the worst ratio, and returns the results of each pair.

    Each pair is one group of pytest-benchmark. The target is a ratio of the baseline's best time to the case's, or
    None. `wall=True` is for cases with several workers. Under --benchmark-disable each call runs once, untimed.
    """

    def run(title: str, target: float | None, pairs: dict[str, tuple[Call, Call]], wall: bool = False) -> list[Any]:
        if benchmark.disabled:
            return benchmark(lambda: [[call() for call in pair] for pair in pairs.values()])
        clock, best, ratios, results = time.perf_counter if wall else CLOCK, {}, {}, []
        for name, pair in pairs.items():
            times, last = take_turns(*pair, clock)
            baseline, case = (
                record(benchmark, f"{title}: {name}", f"{name}: {side}", own, clock)
                for side, own in zip(SIDES, times, strict=True)
            )
            best[name], ratios[name] = (baseline["min"], case["min"]), baseline["min"] / case["min"]
            case.extra_info.update(ratio=ratios[name], target=target)
            results.append(last)
        worst = min(ratios, key=ratios.__getitem__)
        theirs, ours = best[worst]
        verdict = "" if target is None else f", target {target:.3g} {'met' if ratios[worst] >= target else 'MISSED'}"
        each = ", ".join(f"{name} {ratio:.3g}" for name, ratio in ratios.items())
        LINES.append(
            f"{title:56} {1e3 * ours:9.2f} ms against {1e3 * theirs:9.2f} ms: "
            f"{ratios[worst]:.3g} times as fast{verdict} ({each})"
        )
        return results

    with threadpoolctl.threadpool_limits(1):
        yield run


@pytest.hookimpl(wrapper=True, trylast=True)
def pytest_terminal_summary(terminalreporter: Any) -> Generator[None, Any, Any]:
    """The ratios follow pytest-benchmark's own tables, even if --benchmark-compare-fail raises there."""
    try:
        return (yield)
    finally:
        if LINES:
            terminalreporter.section("best times")
        for line in LINES:
            terminalreporter.line(line)
