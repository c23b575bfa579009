"""Seeded problems on (0, π) for testing the first guess."""

from typing import NamedTuple

import numpy as np
from support import hermitian, l2_error, noisy, random_end, random_problem

import mslinv
from mslinv._kinds.weights.starts.nearby import starts


class Kind(NamedTuple):
    levels: int
    bound: float  # on the L2 error of the first guess


KINDS = {
    "gentle": Kind(30, 0.3),
    "few levels": Kind(5, 1.5),
    "noise 1e-3": Kind(20, 1),
    "a tenth missing": Kind(25, 2),
    "bump": Kind(30, 1),
    "range 100": Kind(20, 1),
    "channels 100 apart": Kind(20, 1),
    "sech well": Kind(30, 1),
    "cos x on (0, 40)": Kind(60, 6),
}


def problem(kind, seed):
    rng, m = np.random.default_rng(seed), 1 + seed % 4
    is_complex = m > 1 and seed % 3 == 0
    gentle, A = random_problem(seed, m, 0, is_complex=is_complex, size=1.5).Q, hermitian(rng, m, is_complex)
    basis, mixed = np.linalg.eigh(A)[1], 0.7 * np.eye(m) + 0.3 * A if m > 1 else np.eye(1)
    apart = basis * np.linspace(0, 100, m) @ basis.conj().T
    span, s, t = np.ptp(np.linalg.eigvalsh(gentle(np.linspace(0, np.pi, 100)))), 10 / np.pi, 40 / np.pi
    Q = {
        "bump": lambda x: gentle(x) + np.multiply.outer(4 * np.exp(-(((x - 1.3) / 0.3) ** 2)), mixed),
        "range 100": lambda x: gentle(x) * (100 / span),
        "channels 100 apart": lambda x: gentle(x) + apart,
        "sech well": lambda x: gentle(x) + np.multiply.outer(-3.75 * (s / np.cosh(s * x - 5)) ** 2, mixed),
        "cos x on (0, 40)": lambda x: gentle(x) + np.multiply.outer(t * t * np.cos(t * x), mixed),
    }.get(kind, gentle)
    T_left, H_left = random_end(rng, m, m * int(rng.integers(2)), is_complex)
    return mslinv.Problem(Q, *random_end(rng, m, int(rng.integers(m + 1)), is_complex), T_left=T_left, H_left=H_left)


def first_error(kind, seed):
    """The L2 error of the first guess, whose T must have the right rank."""
    true = problem(kind, seed)
    data = mslinv.spectral_data(true, KINDS[kind].levels)
    if kind == "noise 1e-3":
        data = noisy(data, 1e-3, seed)
    if kind == "a tenth missing":
        kept = np.sort(np.random.default_rng(seed).permutation(len(data))[len(data) // 10 :])
        data = mslinv.SpectralData(data.eigenvalues[kept], vectors=data.vectors[kept], T_left=data.T_left, indices=kept)
    guess = next(starts(data))[1]
    assert np.linalg.norm(guess.T - true.T, 2) < 0.5
    return l2_error(guess, true)
