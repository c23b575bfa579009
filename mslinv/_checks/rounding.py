"""What the data show of their own errors, before any fit.

Numbers typed from a table are uncertain in their last place. Their scatter cannot show that: eigenvalues lie near n²
plus a constant, so those of one decade are all rounded by the same amount, which looks like another mean of Q.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array

#: More digits than this may be chance, and are good to rounding anyway.
_MOST_DIGITS = 12


@dataclass(frozen=True)
class Rounding:
    """For each datum, the error that its digits imply; zero if they imply none."""

    values: Array  #: of the eigenvalue, in units of (π/L)²
    weights: Array  #: of the entries of the weight, relative to its size

    def relative(self, lam: Array) -> float:
        """The root-mean-square relative error."""
        return math.sqrt(
            max(
                np.mean((self.values / (1 + np.abs(lam))) ** 2),
                np.mean(np.minimum(self.weights, 10 * np.median(self.weights)) ** 2),
            )
            / 3
        )


def last_place(values: Array) -> Array:
    """The unit of each value's last place, if all have few significant digits or few decimals; otherwise zeros."""
    if values.size and float(f"{(last := abs(values.item(-1))):.{_MOST_DIGITS}g}") != float(
        f"{last:.{_MOST_DIGITS + 2}g}"
    ):
        return np.zeros(values.shape)  # one value is usually enough to tell
    size = np.abs(values)
    lead = np.floor(np.log10(np.where(size > 1e-100, size, size[size > 1e-100].min(initial=1))))

    def fits(units: Array) -> bool:
        counts = size / units
        return bool((np.abs(counts - np.rint(counts)) <= 2e-15 * counts).all())

    if not fits(10.0 ** (lead + 1 - _MOST_DIGITS)):
        return np.zeros(values.shape)
    digits = next(count for count in range(1, _MOST_DIGITS + 1) if fits(10.0 ** (lead + 1 - count)))
    by_digits = 10.0 ** (lead + 1 - digits)
    place = by_digits.min()
    while place < by_digits.max() and fits(10 * place):
        place *= 10
    return np.maximum(by_digits, place)


def rounding(
    lam: Array, m: int, unit: float, given: Array, are_vectors: bool = False, are_exact: bool = False
) -> Rounding:
    """From ascending eigenvalues, and their weights or vectors as they were given."""
    if are_exact:
        return Rounding(0 * lam, 0 * lam)
    entries = np.ascontiguousarray(given).reshape(len(lam), -1).view(float)
    weights = np.zeros(len(lam))
    if last_place(entries[-1]).any():
        weights = last_place(entries).max(axis=1) / (np.abs(entries).max(axis=1) + 1e-300) * (1 if are_vectors else 0.5)
        weights = weights.clip(0, 1)
    if (values := last_place(lam) / 2).any():
        # The eigenvalues of a constant potential are short and exact. Only the weights show how many digits were kept.
        quarters = 4 * (lam[m:] - lam[-1]) / unit
        if np.abs(quarters - np.rint(quarters)).max(initial=0) < 1e-9:
            values = np.minimum(values, weights[-1] * np.abs(lam))
    return Rounding(values / unit, weights)
