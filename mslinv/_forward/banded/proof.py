"""That the Ritz values Λ_j miss no eigenvalue, and are close to their own. Rounding is not accounted for.

The argument and its symbols are those of ../pencil/proof.py. Here the tests give all of R, and the elements are so
short that γ ≥ 1/2. Its step 1 asks that (a − σ)(v) > 4 ‖R(σ) v‖² on the span of the Ritz functions that are left out.

Let b = a − σ − 6 R†R have no more negative eigenvalues than there are kept functions x_j. It is negative on their span,
so for a v that is left out the Schur complement b(v) + 36 ‖R v‖² Σ ‖R x_j‖² / (σ − Λ_j) is not negative. That gives
step 1 if the sum is below 1/18.
"""

import numpy as np

from ..._core.arrays import Array, dagger
from .pencil import Modes, Pencil

#: The sign of an eigenvalue of a pivot is not trusted below this share of the largest.
_LEAST_PIVOT = 1e-11


def _negatives(pencil: Pencil, sigma: float) -> int | None:
    """The negative eigenvalues of b, by block elimination from left to right and Sylvester's law of inertia."""
    m, count, passed = pencil.m, 0, 0
    for element in range(len(pencil.half)):
        coupling = pencil.coupling(element, sigma)
        form = pencil.form(element, sigma) - 6 * dagger(coupling) @ coupling
        form[:m, :m] += passed
        is_last = element == len(pencil.half) - 1
        pivot = form if is_last else form[:-m, :-m]
        scales = 1 / np.sqrt(np.abs(pivot).max(axis=1))
        values = np.linalg.eigvalsh(pivot * np.outer(scales, scales))
        if not np.abs(values).min() > _LEAST_PIVOT * np.abs(values).max():
            return None
        count += int(np.count_nonzero(values < 0))
        if not is_last:
            passed = form[-m:, -m:] - form[-m:, :-m] @ np.linalg.solve(pivot, form[:-m, -m:])
    return count


def _norms(integrals: Array) -> Array:
    return np.asarray(np.linalg.norm(integrals, axis=(0, 1)))


def none_is_missing(pencil: Pencil, modes: Modes, sigma: float) -> bool:
    """Step 1: below σ there are no more eigenvalues than these modes."""
    room = sigma - modes.values
    is_slight = (_norms(modes.residuals - room * modes.overlaps) ** 2 / room).sum() < 1 / 18
    return bool(is_slight and _negatives(pencil, sigma) == len(room))


def burdens(modes: Modes, allowed: Array) -> Array:
    """Each element's share of the sums of step 2, for λ = Λ_k − allowed[k]; shape (elements, k).

    Eigenvalue k is that close to Λ_k if its column sums to at most 1.
    """
    room = np.abs(modes.values - modes.values[:, None]) + allowed[:, None]  # [k, j], of which j ≥ k counts
    residuals, overlaps = ((np.abs(integrals) ** 2).sum(axis=1) for integrals in modes[1:])
    # ‖r + room · o‖² ≤ 2 ‖r‖² + 2 room² ‖o‖²
    return np.asarray(8 * (residuals @ np.triu(1 / room).T + overlaps @ np.triu(room).T))
