"""Seeded random problems of every kind, for testing the error estimate. benchmarks/ runs the long sweep."""

import warnings

import numpy as np
from support import l2_error, noisy, random_problem, typed

import mslinv

KINDS = ["smooth", "kink", "jump", "breakpoints", "noisy", "noisy and rough", "typed", "few levels"]


def case(seed):
    """The kind, the problem, its data and the options for `reconstruct`."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    m, rough = int(rng.choice([1, 2, 2, 3, 3, 4])), str(rng.choice(["kink", "jump"]))
    rough = {"smooth": None, "noisy": None, "typed": None, "kink": "kink", "jump": "jump"}.get(kind, rough)
    problem = random_problem(
        seed,
        m,
        int(rng.integers(m + 1)),
        is_complex=m > 1 and rng.random() < 0.4,
        left=m * (rng.random() < 0.3),
        interval=[(0, np.pi), (0, np.pi), (-1, 1), (2, 12)][rng.integers(4)],
        size=rng.uniform(0.3, 2.5),
        rough=None if kind == "few levels" and rng.random() < 0.5 else rough,
    )
    data = mslinv.spectral_data(problem, int(rng.integers(4, 9) if kind == "few levels" else rng.integers(10, 31)))
    if "noisy" in kind:
        data = noisy(data, 10 ** -rng.uniform(3, 9), seed)
    if kind == "typed":
        digits = int(rng.integers(4, 9))
        values, weights = typed(data.eigenvalues, digits), typed(data.weights, digits)
        data = mslinv.SpectralData(values, weights, interval=data.interval, T_left=data.T_left)
    return kind, problem, data, {"breakpoints": problem.breakpoints} if kind == "breakpoints" else {}


def measure(seed):
    """The kind, the true L2 error and the estimate."""
    kind, problem, data, options = case(seed)
    with warnings.catch_warnings(action="ignore", category=mslinv.AccuracyWarning):
        result = mslinv.reconstruct(data, workers=1, **options)
    return kind, l2_error(result, problem), result.error


def is_trusted(error, estimate):
    return error <= 10 * estimate and estimate <= max(100 * error, 1e-8)
