"""How well a problem has the given data, found with the forward solver and so apart from any inversion."""

import math

import numpy as np

from .._core.arrays import outer
from .._core.data import SpectralData
from .._core.problem import Problem
from .._forward.eigenpairs import eigenpairs
from .._forward.spectrum import Spectrum
from .groups import close_groups


def misfit(problem: Problem, data: SpectralData, count: int, workers: int = 1, tol: float = 1e-12) -> float:
    """The root-mean-square relative difference in the lowest `count` eigenvalues, and in weights summed by group."""
    spectrum = Spectrum.of(problem, tol)
    lam = data.eigenvalues[:count]
    values, vectors = eigenpairs(spectrum, count, workers, lam)
    squares = ((values[:count] - lam) / (np.abs(lam) + spectrum.unit)) ** 2
    starts = close_groups(lam, spectrum.mean, spectrum.unit, count)[0]
    given, found = (np.add.reduceat(outer(v[:count]), starts) for v in (data.vectors, vectors))
    if data.m > 1 and len(starts) > 1 and count % data.m:
        given, found = given[:-1], found[:-1]
    size = np.maximum(np.abs(given).max(axis=(1, 2)), np.abs(found).max(axis=(1, 2))) + 1e-300
    weights = (np.abs(given - found).max(axis=(1, 2)) / size) ** 2
    return math.sqrt(0.5 * (squares.mean() + weights.mean()))
