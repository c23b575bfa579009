"""Long sweeps of problems that are far from linear: pipes with constrictions, and strong, noisy, coupled channels."""

import pipes
import warnings

import numpy as np
import pytest
from measurements import strong_and_noisy
from support import l2_error

import mslinv


def attempt(data, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return mslinv.reconstruct(data, workers=1, **options), bool(caught)


@pytest.mark.parametrize("from_the_truth", [False, True])
def test_pipes(from_the_truth, capsys):
    rows = []
    for areas, data, noise in map(pipes.pipe, range(100)):
        result, warned = attempt(data, unknown="area", model=pipes.as_model(areas) if from_the_truth else None)
        rows.append((*pipes.judged(result, areas, data, noise), warned))
    misfits, covered, warned = np.transpose(rows)
    with capsys.disabled():
        print(f"\n{np.sum(misfits < 1.5)} of 100 pipes fit, {warned.sum():.0f} warn, bands cover {covered.mean():.0%}")
    assert np.mean(misfits < 1.5) >= (1 if from_the_truth else 0.95)
    assert warned[misfits >= 1.5].all() and covered.mean() >= 0.85


def test_strong_noisy_channels(capsys):
    """A fit is lost if it is further from the truth than 3 (π/L)², unless a fit from the truth ends there too."""
    lost = silent = 0
    for problem, data in map(strong_and_noisy, range(100)):
        result, warned = attempt(data)
        error = l2_error(result, problem)
        is_lost = error > 3 and (warned or error > 2 * l2_error(attempt(data, model=problem)[0], problem))
        lost, silent = lost + is_lost, silent + (is_lost and not warned)
    with capsys.disabled():
        print(f"\n{lost} of 100 strong problems are lost, {silent} of them in silence")
    assert lost <= 12 and not silent
