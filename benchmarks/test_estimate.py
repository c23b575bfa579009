"""The long sweep of the error estimate."""

from collections import defaultdict

import numpy as np
import sweep


def test_the_error_estimate_on_400_problems(capsys):
    ratios, failures = defaultdict(list), []
    for seed in range(400):
        kind, error, estimate = sweep.measure(seed)
        ratios[kind].append(estimate / error)
        if not sweep.is_trusted(error, estimate):
            failures.append((seed, kind, error, estimate))
    with capsys.disabled():
        print("\nestimate / true error: least, median, largest")
        for kind, values in ratios.items():
            print(f"    {kind:16} {min(values):6.2f} {np.median(values):6.2f} {max(values):6.1f}")
    assert failures == []
