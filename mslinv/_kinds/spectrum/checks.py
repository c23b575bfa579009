"""Faults in eigenvalues that come without weights: in how one spectrum grows, and in how two of them interlace."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._checks.findings import Finding
from ..._checks.growth import Medium, growth
from ..._checks.rounding import last_place
from ..._core.arrays import Array, dagger
from ..._core.dataset import Condition, same_condition
from .data import Spectrum, same_term

#: A Robin end with |H| L above this acts on the lower levels as a Dirichlet one: it moves them by up to half a level.
_STIFF = 3.0
#: Eigenvalues may be out of order by this many standard deviations, or by this share of their size.
_DEVIATIONS, _SOLVER_ERROR = 5.0, 1e-8


def single(data: Spectrum, medium: Medium, noise: float | None) -> list[Finding]:
    """The faults that one spectrum shows on its own."""
    length, ranks = data.interval[1] - data.interval[0], sum(end.boundary.rank for end in data._ends)
    stiff = sum(bool(end.name or np.abs(end.boundary.H).max() * length > _STIFF) for end in data._ends)
    medium = replace(medium, has_prior=True) if data._added else medium  # the term may be a wall
    return growth(data.eigenvalues, data.indices, data.m, ranks, medium, stiff)


def _shifts(one: Condition, other: Condition, sign: int) -> list[tuple[int, int]]:
    """In how many directions `other` is stiffer than `one`, and in how many softer; several answers if H is unknown.

    The energy has + Y† H Y at the left end (`sign` = 1), and − Y† H Y at the right one.
    """
    if same_condition(one, other):
        return [(0, 0)]
    first, second = one.boundary, other.boundary
    shares, directions = np.linalg.eigh(first.T + second.T)
    common = directions[:, shares > 2 - _SOLVER_ERROR]
    free = common.shape[1]
    stiffer, softer = first.rank - free, second.rank - free
    if one.name or other.name:
        return [(stiffer + up, softer + free - up) for up in range(free + 1)]
    change = sign * np.linalg.eigvalsh(dagger(common) @ (second.H - first.H) @ common)
    return [(stiffer + int((change > 0).sum()), softer + int((change < 0).sum()))]


def _leeway(data: Spectrum, noise: float | None) -> Array:
    """How far each eigenvalue may be from the true one."""
    lam = data.eigenvalues
    std = (noise or 0) * (np.abs(lam) + np.abs(np.diff(lam)).min(initial=abs(lam[0])))
    return (
        _DEVIATIONS * (std if data.std is None else data.std) + _SOLVER_ERROR * np.abs(lam).max() + last_place(lam) / 2
    )


def _overtaking(lower: Spectrum, upper: Spectrum, shift: int, noise: float | None) -> tuple[int, int] | None:
    """The first positions (i, j) at which lower[k] ≤ upper[k + shift] fails."""
    j = upper.indices.searchsorted(lower.indices + shift)
    i = np.flatnonzero(j < len(upper))
    least, most = lower.eigenvalues - _leeway(lower, noise), upper.eigenvalues + _leeway(upper, noise)
    wrong = i[least[i] > most[j[i]]]
    return (int(wrong[0]), int(j[wrong[0]])) if len(wrong) else None


def _pair(numbers: tuple[int, int], first: Spectrum, second: Spectrum, noise: float | None) -> Iterator[Finding]:
    ends = list(zip(first._ends, second._ends, strict=True))
    count, names = min(len(first), len(second)), "items {} and {}".format(*numbers)
    equal = np.allclose(first.eigenvalues[:count], second.eigenvalues[:count], rtol=1e-12, atol=0)
    # Exchanging the ends of a symmetric problem keeps its eigenvalues, but a change at one end alone moves them.
    if equal and count > 1 and sum(same_condition(*pair) for pair in ends) == 1 and first.m == 1:
        message = f"{names} are the same spectrum twice, although their end conditions differ"
        yield Finding("same_spectrum", None, message, "Give each with the eigenvalues that belong to its ends")
        return
    # By the min-max principle, stiffening r directions raises an eigenvalue by at most r places.
    failures = []
    for left, right in itertools.product(_shifts(*ends[0], 1), _shifts(*ends[1], -1)):
        if found := _overtaking(first, second, left[1] + right[1], noise):
            failures.append((found, first, second, numbers))
        elif found := _overtaking(second, first, left[0] + right[0], noise):
            failures.append((found, second, first, numbers[::-1]))
        else:
            return
    (i, j), lower, upper, (one, other) = max(failures, key=lambda failure: failure[0])
    yield Finding(
        "interlacing", i,
        f"{names} do not interlace as their end conditions demand: eigenvalue {lower.indices[i]} of item {one} "
        f"({lower.eigenvalues[i]:.9g}) lies above eigenvalue {upper.indices[j]} of item {other} "
        f"({upper.eigenvalues[j]:.9g})",
        "Check that each spectrum has its own ends. Declare gaps with indices=, and errors of measurement with std=",
    )  # fmt: skip


def pairs(spectra: dict[int, Spectrum], noise: float | None) -> list[Finding]:
    """The first contradiction between two spectra, which come with their places in the user's list."""
    for (one, first), (other, second) in itertools.combinations(spectra.items(), 2):
        if same_term(first, second) and (found := list(_pair((one, other), first, second, noise))):
            return found
    return []
