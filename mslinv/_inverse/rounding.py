"""Eigenvalues that were typed from a table show their own error: half a unit in the last place.

The scatter of the data cannot show it. Eigenvalues lie near n² plus a constant, so those of one decade are all
rounded by the same amount, which looks like a potential with another mean.
"""

from collections.abc import Callable

import numpy as np

from .._core.arrays import Array

#: More digits than this may be chance, and are good to rounding anyway.
_MOST_DIGITS = 12


def _last_place(values: Array) -> Array | None:
    """The unit of each value's last place, if all have few significant digits or few decimals."""
    size = np.abs(values)
    lead = np.floor(np.log10(np.where(size > 1e-100, size, 1)))

    def fits(units: Array) -> bool:
        counts = size / units
        return bool((np.abs(counts - np.rint(counts)) <= 2e-15 * counts).all())

    if not fits(10.0 ** (lead + 1 - _MOST_DIGITS)):
        return None
    digits = next(count for count in range(1, _MOST_DIGITS + 1) if fits(10.0 ** (lead + 1 - count)))
    by_digits = 10.0 ** (lead + 1 - digits)
    place = by_digits.min()
    while place < by_digits.max() and fits(10 * place):
        place *= 10
    return np.maximum(by_digits, place)


def eigenvalue_errors(lam: Array, m: int, unit: float, weights: Callable[[], Array]) -> Array:
    """The rounding error that the digits of each eigenvalue imply, over `unit`; zeros if they imply none."""
    places = _last_place(lam)
    if places is None:
        return np.zeros(len(lam))
    # The eigenvalues of a constant potential are short and exact. Only short weights show that they were typed.
    quarters = 4 * (lam[m:] - lam[-1]) / unit
    constant = np.abs(quarters - np.rint(quarters)).max(initial=0) < 1e-9
    if constant and _last_place(np.abs(weights().astype(complex).real).reshape(len(lam), -1).max(axis=1)) is None:
        return np.zeros(len(lam))
    return places / (2 * unit)
