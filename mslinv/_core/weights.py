"""Between weight matrices α and the vectors v with α = Σ v v† over equal eigenvalues."""

import numpy as np

from .arrays import Array, dagger, fix_phase, hermitian_part, outer, real_if_exact, runs
from .errors import InputError

#: Eigenvalues this close, relative to |λ| + (π/L)², are one multiple eigenvalue.
EQUAL = 1e-12
#: Asymmetry or negativity of a weight, relative to its size, that is put down to rounding or noise.
_WEIGHT_ERROR = 0.03
#: Two weights this close, relative to their size, may be copies of one residue.
_COPY_DISTANCE = 0.1


def _own_unit(eigenvalues: Array, unit: float) -> float:
    """(π/L)², unless p and w have made all the eigenvalues smaller than that."""
    return min(unit, float(np.abs(eigenvalues).max()) or unit)


def multiples(eigenvalues: Array, unit: float) -> tuple[Array, Array]:
    """The first index and the multiplicity of each distinct one of ascending eigenvalues."""
    return runs(np.diff(eigenvalues) <= EQUAL * (_own_unit(eigenvalues, unit) + np.abs(eigenvalues[1:])))


def weights_from_vectors(eigenvalues: Array, vectors: Array, unit: float) -> Array:
    """The weight of each ascending eigenvalue; each copy of a multiple one carries the whole residue."""
    single, (starts, sizes) = outer(vectors), multiples(eigenvalues, unit)
    if len(starts) == len(single):
        return single
    return np.repeat(np.add.reduceat(single, starts), sizes, axis=0)


def clean_weights(weights: Array) -> Array:
    """The Hermitian parts of weights that are Hermitian and positive semidefinite up to noise."""
    size = np.abs(weights).max(axis=(1, 2))
    skew = np.abs(weights - dagger(weights)).max(axis=(1, 2)) > _WEIGHT_ERROR * size
    if skew.any():
        raise InputError(f"weights[{skew.argmax()}] is not Hermitian")
    weights = real_if_exact(hermitian_part(weights))
    spectrum = np.linalg.eigvalsh(weights)
    negative = spectrum[:, 0] < -_WEIGHT_ERROR * spectrum[:, -1]
    if negative.any():
        k = negative.argmax()
        raise InputError(
            f"weights[{k}] is not positive semidefinite: it has the eigenvalue {spectrum[k, 0]:.3g}. "
            "A weight is α = −Res M(λ), a sum of products v v†"
        )
    return weights


def _copies(eigenvalues: Array, weights: Array, spectrum: Array, unit: float) -> list[list[int]]:
    """The sets of two or more indices that stand for one multiple eigenvalue.

    Noise splits a multiple eigenvalue, and rounding merges close ones, so the weights decide: copies have nearly the
    same weight, whose rank stands clear of the difference between them. A zero weight at a repeated eigenvalue is
    the paper's α' and also counts as a copy.
    """
    count, m = weights.shape[:2]
    owner = np.arange(count)
    top = spectrum[:, 0]
    scale = unit + np.abs(eigenvalues)
    spacing = 2 * np.sqrt(unit * (unit + eigenvalues - eigenvalues[0]))
    for shift in range(1, min(2 * m, count) if m > 1 else 0):
        gap = eigenvalues[shift:] - eigenvalues[:-shift]
        distance = np.abs(weights[shift:] - weights[:-shift]).max(axis=(1, 2))
        second = np.minimum(spectrum[shift:, 1], spectrum[:-shift, 1])
        equal = gap <= EQUAL * scale[shift:]
        alike = (distance <= _COPY_DISTANCE * top[shift:]) & (gap < 0.25 * spacing[shift:])
        ranked = second > 3 * distance + 1e-9 * top[shift:]
        for k in np.flatnonzero((alike & ranked) | (equal & ((distance <= 1e-9 * top[shift:]) | (top[shift:] == 0)))):
            owner[owner == owner[k + shift]] = owner[k]
    labels, sizes = np.unique(owner, return_counts=True)
    return [np.flatnonzero(owner == label).tolist() for label in labels[sizes > 1]]


def vectors_from_weights(eigenvalues: Array, weights: Array, unit: float) -> tuple[Array, Array]:
    """One vector for each ascending eigenvalue: the leading factors of its weight. Also the surplus of each weight.

    The d copies of a multiple eigenvalue get the d leading factors of their mean weight. Copies beyond the rank get
    a vector that is zero up to rounding; `check` reports them. The surplus is the largest eigenvalue of the weight that
    no vector took, relative to the largest of all.
    """
    m = weights.shape[-1]
    spectrum, basis = np.linalg.eigh(weights)
    spectrum = spectrum[:, ::-1].clip(0)
    vectors = basis[:, :, -1] * np.sqrt(spectrum[:, :1])
    taken = np.ones(len(weights), int)
    for members in _copies(eigenvalues, weights, spectrum, _own_unit(eigenvalues, unit)):
        taken[members] = min(len(members), m)
        values, factors = np.linalg.eigh(weights[members].sum(axis=0) / max(np.count_nonzero(spectrum[members, 0]), 1))
        vectors[members] = 0
        vectors[members[:m]] = (factors * np.sqrt(values.clip(0))).T[::-1][: len(members)]
    left = np.append(spectrum, np.zeros((len(weights), 1)), axis=1)[np.arange(len(weights)), taken]
    return fix_phase(vectors), left / np.maximum(spectrum[:, 0], 1e-300)
