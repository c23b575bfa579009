"""Faults that show in how the eigenvalues of an interval grow, by Weyl's law."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._core.arrays import Array
from .findings import Finding

#: With fewer levels than this there is no growth to see.
_FEWEST = 4
#: From this many on, the upper half of the levels lies above an ordinary potential.
_ENOUGH = 8
#: A potential changes the spacing of the upper levels by less than this factor, unless they lie inside its well …
_DISTURBED = 1.3
#: … and jumps in p or w by less than this one, since each moves an eigenvalue by less than half a level.
_SCATTERED = 2.0
#: Eigenvalues grow as n², and frequencies as n. Growth that is slower than this power counts as the latter.
_SLOW = 1.4
#: Powers that agree to within this are the same.
_SAME_POWER = 0.15


@dataclass(frozen=True)
class Medium:
    """What is known beforehand of how fast waves cross the interval."""

    travel_time: float | None  #: ∫ √(w/p); None if w is the unknown
    is_plain: bool  #: p = w = 1
    has_potential: bool  #: Q may be other than 0
    has_prior: bool = False  #: so that the data need not reach beyond the top of the potential
    is_alone: bool = False  #: whether there are no data under other ends, which the levels of a well would not feel


def wavenumbers(indices: Array, m: int, ranks: float) -> Array:
    """The main part of √λ, in units of π / travel time; `ranks` is rank T_left + rank T. For m > 1, a level's mean."""
    return (indices + (m + 1 - ranks) / 2) / m


def _levels(values: Array, m: int) -> Array:
    """The means of m consecutive values, counted from the top."""
    return values[len(values) % m :].reshape(-1, m).mean(axis=1)


def _miscount(lam: Array, expected: Array, m: int) -> Iterator[Finding]:
    """One gap among the upper eigenvalues that is twice what it should be, or none at all."""
    first = len(lam) // 2
    gaps = np.diff(lam[first - 1 :]) / np.diff(expected[first - 1 :])
    odd = np.flatnonzero(np.abs(gaps - 1) > 1 - 1 / _DISTURBED)
    if m > 1 or len(odd) != 1:
        return
    k = first + int(odd[0])
    if gaps[odd[0]] > _SCATTERED / _DISTURBED:
        message = f"an eigenvalue is missing between {lam[k - 1]:.9g} and {lam[k]:.9g}"
        yield Finding("missing", k, message, "Add it, or give the place of each eigenvalue in indices=")
    elif gaps[odd[0]] < 1 - 1 / _DISTURBED:
        yield Finding("doubled", k, f"eigenvalue {k} ({lam[k]:.9g}) is doubled or spurious", "Remove it")


def _lost_mode(lam: Array, rho: Array) -> Iterator[Finding]:
    """Under a p and w that are smooth but not known: one step in √λ that is twice the others, as a stop band is too."""
    gaps = np.diff(np.sqrt(np.abs(lam))) / np.diff(rho)
    gaps /= np.median(gaps)
    k, others = int(gaps.argmax()) + 1, np.sort(gaps)[:-1]
    if abs(gaps[k - 1] - 2) < _DISTURBED - 1 and others[0] > 1 / _SCATTERED and others[-1] < _DISTURBED:
        message = f"an eigenvalue seems to be missing between {lam[k - 1]:.9g} and {lam[k]:.9g}"
        yield Finding("missing", k, message, "Add it, or give the place of each eigenvalue in indices=", "warning")


def _miscount_below(lam: Array, rho: Array, unit: float, margin: float) -> Iterator[Finding]:
    """Each eigenvalue that is missing further down widens every gap above it by 2 · unit."""
    upper = slice(len(lam) // 2, None)
    missing = np.diff(lam[upper] / unit - rho[upper] ** 2) / (2 * np.diff(rho[upper]))
    typical = float(np.median(missing))
    if abs(typical) > margin + 0.35 and np.abs(missing - typical).max() < abs(typical) / 2:
        message = f"the upper eigenvalues are spaced as if each stood {typical:+.1f} levels from its place"
        remedy = "Check the end conditions and the interval, and that none is left out; indices= declares gaps"
        yield Finding("missing" if typical > 0 else "doubled", None, message, remedy, "warning")


def growth(eigenvalues: Array, indices: Array, m: int, ranks: float, medium: Medium, stiff: int = 0) -> list[Finding]:
    """Compare ascending eigenvalues with Weyl's law. `stiff` counts the ends whose H is large or unknown."""
    each = wavenumbers(indices, m, ranks)
    lam, rho, squares = _levels(eigenvalues, m), _levels(each, m), _levels(each**2, m)
    if len(lam) < _FEWEST:
        return []
    enough, unit = len(lam) >= _ENOUGH, (math.pi / (medium.travel_time or 1)) ** 2
    if (
        medium.is_plain
        and enough
        and not medium.has_prior
        and (found := list(_miscount(eigenvalues, unit * each**2, m)))
    ):
        return found

    low, half, middle = len(lam) // 3, (len(lam) - 1) // 2, (len(lam) // 3 + len(lam) - 1) // 2
    shown = max((lam[-1] - lam[half]) / (squares[-1] - squares[half]) / unit, 1e-300)
    off = max(shown, 1 / shown) if medium.travel_time else math.inf
    follows = off < (_DISTURBED if medium.is_plain else _SCATTERED)
    # The power of n in the eigenvalues, and in their gaps, which a constant in Q does not change.
    power = math.log(lam[-1] / lam[low]) / math.log(rho[-1] / rho[low]) if min(lam[low], rho[low]) > 0 else math.inf
    below, above = np.diff(lam[[low, middle, -1]]) / np.diff(rho[[low, middle, -1]])
    gap_power = np.log(above / below) / math.log((rho[-1] + rho[middle]) / (rho[middle] + rho[low]))
    slow = power + medium.has_potential > 2 - _SLOW and power < _SLOW
    slow &= gap_power < _SLOW - 1 or not medium.has_potential
    linear = max(abs(power - 1), abs(gap_power)) < _SAME_POWER

    # The fewer the levels, the further from the law they must be before a strong potential cannot be the cause.
    sure = len(lam) > _ENOUGH or off > 1 + _ENOUGH * (_SCATTERED - 1) / (2 * (len(lam) - _FEWEST + 2))
    severity: Literal["error", "warning"] = "error" if sure else "warning"
    in_a_well = medium.has_potential and shown > 1 and (linear or slow)  # levels of a well lie further apart
    if medium.has_prior and (in_a_well or not linear or shown > _SCATTERED**-2):
        return []
    severity = "warning" if (in_a_well and medium.is_alone) or medium.has_prior else severity
    if linear or (slow and not follows):
        message = "the eigenvalues grow as n, not as n²: they look like the square roots √λ, or like frequencies"
        remedy = "Square them; a frequency f gives λ = (2π f / c)² for the wave speed c"
        if medium.has_potential:
            remedy += ". If they are λ, they all lie inside a well and say nothing of Q beyond it: give a prior="
        return [Finding("square_root", None, message, remedy, severity)]
    if medium.travel_time and not follows and (sure or off > _SCATTERED):
        message = f"the eigenvalues are spaced as on an interval {shown**-0.5:.3g} times as long"
        remedy = "Pass the true interval=(a, b), and check the units of the eigenvalues"
        return [Finding("interval", None, message, remedy, severity if off > _SCATTERED else "warning")]
    if enough and m == 1 and not medium.has_potential:
        return list(_lost_mode(lam, rho))
    return list(_miscount_below(lam, rho, unit, (0.7 + stiff) / 2)) if medium.is_plain and enough else []
