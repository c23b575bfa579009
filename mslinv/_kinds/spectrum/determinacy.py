"""Whether the end conditions of some spectra let them determine the unknown at all, whatever their numbers are.

Each refusal names other problems with the same data, or a count that falls short.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from ..._checks.findings import Finding
from ..._core import validate
from ..._core.arrays import Array, dagger
from ..._core.dataset import same_condition
from ..._model.unknown import Unknown
from .data import Spectrum, same_term

_SECOND = "Add a spectrum with another condition at one end and the same at the other, such as T_left=1 beside T_left=0"


def _refusal(message: str, remedy: str) -> list[Finding]:
    return [Finding("undetermined", None, message, remedy)]


def _distinct(spectra: Sequence[Spectrum], symmetric: bool) -> list[Spectrum]:
    """Without those that repeat the ends of another; for a symmetric unknown, nor their mirror image."""

    def repeats(one: Spectrum, other: Spectrum) -> bool:
        return all(map(same_condition, one._ends, other._ends)) or (
            symmetric and all(map(same_condition, one._ends, other._ends[::-1], (-1, -1)))
        )

    return [data for i, data in enumerate(spectra) if not any(repeats(data, other) for other in spectra[:i])]


def _is_mixed(data: Spectrum) -> bool:
    """Scalar eigenvalues see the part of Q that is odd about the middle if one end is Dirichlet, else the even part."""
    return sum(end.boundary.rank for end in data._ends) == 1


def _scalar(spectra: list[Spectrum], given: int, name: str, symmetric: bool) -> list[Finding]:
    shared = any(any(map(same_condition, one._ends, other._ends)) for one, other in itertools.combinations(spectra, 2))
    if shared or len({_is_mixed(data) for data in spectra}) == 2:
        return []
    if symmetric:
        even = [data for data in spectra if not _is_mixed(data)]
        if any(len({end.name for end in data._ends} - {None}) == 0 for data in even):
            return []
        if even:
            return _refusal(f"one spectrum does not determine a symmetric {name} and Robin constants too", _SECOND)
        message = f"with one Dirichlet end and one that is not, a spectrum does not determine a symmetric {name}"
        return _refusal(message, "Give a spectrum with like ends, such as Dirichlet at both")
    if len(spectra) > 1:
        message = f"these spectra differ at both ends, and all see the same half of {name}: its part that is "
        return _refusal(message + ("odd" if _is_mixed(spectra[0]) else "even") + " about the middle", _SECOND)
    message = "one spectrum" if given == 1 else "these spectra have the same ends, so they are one, and one spectrum"
    remedy = f"{_SECOND}; or add the weights; or pass symmetric=True if {name} is even about the middle"
    return _refusal(f"{message} does not determine {name}: infinitely many problems share it", remedy)


def _commute_with_something(matrices: Array) -> bool:
    """Whether these Hermitian matrices have a common invariant subspace, which a generic element shows."""
    first, second = np.tensordot(np.random.default_rng(0).uniform(1, 2, (2, len(matrices))), matrices, axes=1)
    values, basis = np.linalg.eigh(first + second @ second)
    links = np.abs(dagger(basis) @ matrices @ basis).max(axis=0) > validate.TYPING_ERROR
    reached = np.linalg.matrix_power(links | np.eye(len(links), dtype=bool), len(links))
    return bool(np.diff(values).min() < 1e-9 or not reached.all())


def _matrix(spectra: list[Spectrum], symmetric: bool) -> list[Finding]:
    m = spectra[0].m
    given = [part for data in spectra for end in data._ends for part in (end.boundary.T, end.boundary.H)]
    matrices = np.array([part / (np.abs(part).max() or 1) for part in given])
    entries = m * m if matrices.dtype.kind == "c" else m * (m + 1) // 2
    remedy = (
        "Give the Dirichlet spectrum and, for each independent entry of Q, one with T_left = v v† for another "
        "direction v, such as e₁, e₂ and (e₁ + e₂)/√2; or give weights, or a Response"
    )
    # Against the Dirichlet spectrum, the one with T_left = v v† gives v† M v, which is one entry of M.
    if len(spectra) < (needed := entries + (not symmetric)):
        kind = "complex" if entries == m * m else "real"
        message = f"a {kind} {m} × {m} Q takes {needed} spectra with different ends, but there are {len(spectra)}"
        return _refusal(message, remedy)
    if _commute_with_something(matrices):
        return _refusal("some rotation U of the channels leaves all these ends alone, so U† Q U fits as well", remedy)
    if not symmetric and all(same_condition(*data._ends, -1) for data in spectra):
        return _refusal("each spectrum has like ends, so the mirror image of Q fits as well", remedy)
    return []


def findings(spectra: Sequence[Spectrum], unknown: Unknown, symmetric: bool) -> list[Finding]:
    """Why these spectra, which have one m, cannot determine the unknown; nothing if they can."""
    if not all(same_term(spectra[0], data) for data in spectra):  # no theorem says which terms are enough
        return []
    distinct = _distinct(spectra, symmetric)
    if spectra[0].m > 1:
        return _matrix(distinct, symmetric)
    return _scalar(distinct, len(spectra), unknown.symbol, symmetric)
