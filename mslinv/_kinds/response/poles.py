"""Eigenvalues and weights from samples of the Weyl matrix, as far as the samples fix them.

Poles among the samples come out to many digits. One below them is an extrapolation, and if its state hides behind a
barrier it may come out anywhere. So the poles are then found twice, and those on which the two disagree become gaps.
"""

import numpy as np

from ..._checks.growth import wavenumbers
from ..._core.arrays import Array
from ..._core.boundary import Boundary
from ..._core.data import SpectralData
from . import bessel

#: A start needs no poles higher than this above the mean of Q: sixteen levels.
_TOP = 16.5**2
#: A series about a constant this far from the mean of Q is as good as one about the mean, but errs differently.
_APART = 4.0
#: Two estimates are of one pole if they differ by less than this. It is of use if they agree on its weight to a
#: factor of 10, which is this as a logarithm.
_SAME, _SAME_WEIGHT = 0.5, 2.3
#: A state whose weight is less than this share of that for a constant Q is hidden.
_HIDDEN = 0.03
#: At most this many levels can lie below the poles that are found.
_DEEPEST = 8
#: No estimate is trusted to better than this.
_BEST = 1e-4


def _count_and_mean(lam: Array, m: int, rank: int) -> tuple[int, float]:
    """How many eigenvalues are missing below these, by the spacing of the upper ones; and the mean of Q."""
    upper = np.arange(len(lam) - max(len(lam) // (2 * m), 1) * m, len(lam))
    shifts = [
        (lam[upper] - wavenumbers(upper + k, m, rank) ** 2).reshape(-1, m).mean(axis=1) for k in range(_DEEPEST * m + 1)
    ]
    missing = int(np.argmin(np.std(shifts, axis=1)))
    return missing, float(shifts[missing][-1])


def is_exposed(data: SpectralData) -> bool:
    """Whether every state reaches the left end. One that hardly does makes a resonance that is too sharp to fit."""
    usual = 2 / np.pi * (data.indices // data.m + 0.5) ** 2
    return data.complete and bool(((np.abs(data.vectors) ** 2).sum(axis=1) > _HIDDEN * usual).all())


def estimated(lam: Array, M: Array, left: Boundary, right: Boundary, is_complex: bool) -> SpectralData | None:
    """For a Dirichlet left end, from samples with ascending Re λ and Im λ ≥ 0; None if they show too few levels."""
    m, count = len(left.T), int(lam.real.searchsorted(max(lam[0].real, 0) + 4 * _TOP))
    lam, M, low, high = lam[:count], M[:count], lam[0].real, lam[count - 1].real
    lam = lam if lam.imag.any() else lam.real

    def series(shift: float) -> bessel.Solutions:
        return bessel.from_samples(lam, M, left, right, shift, is_complex)

    best = min(map(series, (0.0, low) if abs(low) > 2 * _APART else (0.0,)), key=lambda found: found.cost)
    poles, vectors = best.poles(min(high, best.shift + _TOP))
    if len(poles) < 3 * m:
        return None
    if abs((mean := _count_and_mean(poles, m, right.rank)[1]) - best.shift) > 2 * _APART:
        best = min(best, series(mean), key=lambda found: found.cost)
        poles, vectors = best.poles(min(high, best.shift + _TOP))
    if len(poles) < 3 * m:
        return None
    data = SpectralData(poles, vectors=vectors, std=_BEST, weight_std=_BEST)
    if poles[0] > low - _APART and is_exposed(data) and not _count_and_mean(poles, m, right.rank)[0]:
        return data

    others, other_vectors = series(best.shift + _APART).poles(min(high, best.shift + _TOP) + 1)
    if not len(others):
        return None
    partners = np.abs(poles[:, None] - others).argmin(axis=1)
    partners += (np.arange(len(poles)) - poles.searchsorted(poles)).clip(max=len(others) - 1 - partners)  # of copies
    real = np.abs(poles - others[partners]) < _SAME
    poles, vectors, partners = poles[real], vectors[real], partners[real]
    if len(poles) < 3 * m:
        return None
    changes = 2 * np.abs(np.log(np.linalg.norm(vectors, axis=1) / np.linalg.norm(other_vectors[partners], axis=1)))
    indices, kept = np.arange(len(poles)) + _count_and_mean(poles, m, right.rank)[0], changes < _SAME_WEIGHT
    if kept.sum() < 3 * m:
        return None
    std, weight_std = (np.hypot(part[kept], _BEST) for part in (poles - others[partners], changes))
    return SpectralData(poles[kept], vectors=vectors[kept], indices=indices[kept], std=std, weight_std=weight_std)
