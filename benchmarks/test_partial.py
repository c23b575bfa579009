"""The long sweep of priors, added terms, terminations and parameters. Its figures are in docs/accuracy.md."""

import warnings

import numpy as np
import partial
import pytest


@pytest.mark.parametrize("case", partial.BOUNDS, ids=lambda case: case.__name__)
def test_partial_data(case):
    found, warned = [], 0
    for seed in range(100, 140):
        with warnings.catch_warnings(record=True, action="always") as caught:
            found.append(case(seed))
        warned += bool(caught)
    figures, cover = np.transpose(found)
    within = np.mean(figures < partial.BOUNDS[case])
    print(
        f"\n{case.__name__}: {np.median(figures):.1e} in the median, {figures.max():.1e} at most, {within:.0%} within "
        f"the bound; {warned} of 40 warn; bands cover {cover.mean():.0%}"
    )
    assert within >= (0.95 if case is partial.uncalibrated else 1) and cover.mean() > 0.85
