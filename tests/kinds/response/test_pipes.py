"""Pipes with constrictions, whose sharp resonances need the start from the echo."""

import pipes

import numpy as np
import pytest

import mslinv

pytestmark = pytest.mark.filterwarnings("ignore:the data determine area only roughly")


@pytest.mark.parametrize("from_the_truth", [False, True])
def test_pipes_are_fitted_down_to_their_noise(from_the_truth):
    found = []
    for areas, data, noise in map(pipes.pipe, range(6)):
        result = mslinv.reconstruct(data, unknown="area", model=pipes.as_model(areas) if from_the_truth else None)
        found.append(pipes.judged(result, areas, data, noise))
    misfits, covered = np.transpose(found)
    assert misfits.max() < 1.5 and covered.mean() > 0.85


def test_a_string_of_layers():
    """Cylinders with the impedances √w and the lengths √w · width have the same response."""
    k, densities = np.linspace(0.2, 12, 240) + 0.05j, np.array([1.0, 16, 4])
    M = pipes.cylinders(np.repeat(densities**0.5, [1, 4, 2]), k, 7 * np.pi / 3)
    result = mslinv.reconstruct(mslinv.Response(k**2, M, T=1), unknown="w")
    assert result.problem.breakpoints == pytest.approx(np.pi * np.array([1, 2]) / 3, abs=1e-7)
    assert result.w([0.5, 1.5, 2.5]) == pytest.approx(densities, rel=1e-7)
