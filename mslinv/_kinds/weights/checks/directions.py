"""Faults in the directions of the weights: a rank that is not the multiplicity, and a channel that none sees."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._checks.findings import Finding
from ...._core.arrays import Array, fix_phase, runs
from ...._core.data import SpectralData

#: No more faults of one kind than this are listed.
_LISTED = 3
#: A weight has too high a rank if this share of it lies outside its leading directions, beyond this many times the
#: upper quartile of that share, or this many stated deviations. This share always counts, and this one is an error.
_SURPLUS, _BY_QUARTILE, _BY_STD, _CERTAIN, _SERIOUS = 0.01, 30.0, 6.0, 0.1, 0.03
#: Eigenvalues this near the last, relatively, may have copies beyond the end of the data.
_AT_END = 1e-3
#: Numbers that differ relatively by less than this are equal but for rounding.
_EQUAL = 1e-13
#: A multiple eigenvalue's weight has too low a rank if its least part is this share of its largest, while its
#: neighbours all have this share: under a barrier one channel's weight may well be tiny, but then so are theirs.
_DEFICIENT, _VISIBLE = 1e-2, 0.05
#: A direction is unseen if the upper weights have less than this share of the usual in it; or, where a strong
#: potential may keep a channel out of the data, if all the weights have less than this, which no coupling leaves.
_UNSEEN, _ABSENT = 5e-3, 1e-12
_REMEDY = "Repeat each eigenvalue as often as the rank of its weight, each copy with the whole weight"


class RankFault(NamedTuple):
    position: int  #: of the last copy of the eigenvalue
    sign: int  #: 1 if the rank is too high, as if a copy were missing, or −1
    finding: Finding


def _too_high(data: SpectralData, spread: Array | float) -> Iterator[RankFault]:
    lam, surplus = data.eigenvalues, data._surplus
    if surplus.max() <= _SURPLUS:
        return
    least = min(_SURPLUS + _BY_QUARTILE * np.sort(surplus)[3 * len(surplus) // 4], _CERTAIN)
    suspect = (surplus > np.maximum(least, _BY_STD * spread)) & (lam < lam[-1] - _AT_END * abs(lam[-1]))
    # A copy that the indices declare to be missing is no fault.
    steps = np.diff(data.indices, prepend=-1, append=data.indices[-1] + 1)
    starts, sizes = runs(np.diff(lam) <= _AT_END * (data._unit + np.abs(lam[1:])))
    suspect &= np.repeat(np.maximum.reduceat(np.maximum(steps[1:], steps[:-1]), starts) == 1, sizes)
    for k in np.flatnonzero(suspect)[:_LISTED].tolist():
        message = f"the weight of eigenvalue {k} ({lam[k]:.9g}) has a higher rank than the eigenvalue's multiplicity"
        yield RankFault(k, 1, Finding("rank", k, message, _REMEDY, "error" if surplus[k] > _SERIOUS else "warning"))


def _too_low(data: SpectralData, squares: Array) -> Iterator[RankFault]:
    lam, m = data.eigenvalues, data.m
    joined = lam[1:] - lam[:-1] <= _EQUAL * (data._unit + np.abs(lam[1:]))
    if squares.all() and not joined.any():
        return
    starts, sizes = runs(joined)
    found = {int(k): 1 for k in starts[(sizes == 1) & (squares[starts] == 0)][:_LISTED]}
    for size in set(sizes.tolist()) - {1}:
        first = starts[sizes == size]
        values = np.linalg.svd(data.vectors[first[:, None] + np.arange(size)], compute_uv=False) ** 2
        ratio = values[:, -1] / (values[:, 0] + 1e-300) * (size <= m)
        for k, share in zip(first[ratio < _DEFICIENT].tolist(), ratio[ratio < _DEFICIENT], strict=True):
            near = np.delete(squares[max(k - m, 0) : k + size + m], np.arange(size) + min(k, m))
            if share < _EQUAL or (k >= 2 * m and near.min(initial=np.inf) > _VISIBLE * squares[k]):
                found[k] = size
    for k, size in sorted(found.items())[:_LISTED]:
        message = f"eigenvalue {k} ({lam[k]:.9g}) has multiplicity {size}, but its weight has a lower rank"
        if size == 1:
            message = f"the weight of eigenvalue {k} ({lam[k]:.9g}) is zero: its rank must be the multiplicity, 1"
        yield RankFault(k + size - 1, -1, Finding("rank", k, message, _REMEDY))


def rank_faults(data: SpectralData, squares: Array, spread: Array | float) -> list[RankFault]:
    """`squares` is |v|² for each datum, and `spread` the stated relative deviation of its weight."""
    return [*_too_high(data, spread), *_too_low(data, squares)]


def unseen(data: SpectralData, squares: Array, is_clear: bool) -> Iterator[Finding]:
    """`is_clear` says that the upper levels lie well above the potential, so that every channel is open to them."""
    if data.m == 1:
        return
    first = len(data) // 2 if is_clear else 0
    vectors = data.vectors[first:]
    shares, directions = np.linalg.eigh(vectors.T / (squares[first:] + 1e-300) @ vectors.conj())
    if shares[0] <= (_UNSEEN if is_clear else _ABSENT) * len(vectors) / data.m:
        direction = ", ".join(f"{entry:.3g}" for entry in fix_phase(directions.T)[0].round(3) + 0)
        yield Finding(
            "unseen", None, f"the weights leave the direction ({direction}) of C^m unseen",
            "Give whole weight matrices with every channel, or more levels if that channel lies far above the others",
        )  # fmt: skip
