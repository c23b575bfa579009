"""The quantities that govern the spectrum at large λ, from a problem or estimated from its data."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._core.arrays import Array, dagger, hermitian_part, outer, runs
from .._core.boundary import Boundary, boundary, in_frame
from .._core.data import SpectralData
from .._core.errors import InputError
from .._core.problem import Problem, parts

#: The model problem cannot be estimated from fewer levels.
MIN_LEVELS = 3
#: A level follows the asymptotics if each √λ is within this of its limit, in units where limits lie 1/2 apart.
_SETTLED = 0.2
#: A term in 1/n is taken into an extrapolation if it shrinks the variance by this factor, which noise does not do.
_SIGNIFICANT = 6.0
#: A variance below this is rounding.
_ROUNDED = 1e-24
#: Two z_k are equal if they differ by less than this, relative to Θ: the mean of Q is known little better.
_EQUAL_Z = 1e-9
#: Extrapolation leaves this much doubt about T, beside what the potential's turning of the vectors does.
_T_DOUBT = 0.1


def is_robin(T_left: Array) -> bool:
    """Whether the left end is Neumann or Robin in every channel, as against Dirichlet in every channel."""
    rank = round(sum(T_left.diagonal().real.tolist()))
    if 0 < rank < len(T_left):
        raise InputError(
            f"T_left has rank {rank} of {len(T_left)}: the inverse solver takes a Dirichlet left end (T_left = 0) or a "
            "Neumann or Robin one (T_left = identity), but not a mixed one"
        )
    return rank > 0


def require_levels(data: SpectralData) -> None:
    if data.levels < MIN_LEVELS:
        raise InputError(
            f"data has too few levels: {len(data)} eigenvalues with m = {data.m} make {data.levels}, and at least "
            f"{MIN_LEVELS} ({MIN_LEVELS * data.m} eigenvalues) are needed to find the asymptotics"
        )


def require_complete(data: SpectralData, user: str) -> None:
    """Refuse data with gaps on behalf of `user`."""
    if not data.complete:
        first = int((data.indices != np.arange(len(data))).argmax())
        raise InputError(
            f"{user} needs the lowest eigenvalues without gaps, but data.indices lacks {first}. "
            "reconstruct(data) with the default method takes gaps"
        )


def limits(levels: int, m: int, rank: int, robin: bool) -> Array:
    """The main parts of √λ_nk in units of π/L, shape (levels, m): n − 1/2 or n, and 1/2 less at a Robin left end."""
    return np.arange(1, levels + 1)[:, None] - 0.5 * (np.arange(m) < rank) - 0.5 * robin


def vector_norms(data: SpectralData, rho: Array, robin: bool) -> Array:
    """|v| for Q = 0 at √λ = rho · π/L."""
    length = data.interval[1] - data.interval[0]
    if robin:
        return np.where(rho == 0, 1, math.sqrt(2)) / math.sqrt(length)
    return math.sqrt(2 / length) * (math.pi / length) * rho


def upper_levels(levels: int) -> slice:
    """The upper half; or all but the lowest, if that half would be too few for a line and its scatter."""
    return slice(levels // 2 if levels > 5 else 1, levels)


def rank_and_mean(data: SpectralData, robin: bool) -> tuple[float, float]:
    """Estimates of rank T (not rounded) and of the mean of tr Q / m, from the mean eigenvalue of each upper level.

    That mean is (n − p/2m)² + a constant in units of (π/L)², even where the channels' levels interleave.
    """
    m, upper = data.m, upper_levels(data.levels)
    n = np.arange(upper.start, upper.stop) + (1 - 0.5 * robin)
    excess = data.eigenvalues[upper.start * m : upper.stop * m].reshape(-1, m).sum(axis=1) / (m * data._unit) - n**2
    middle = (n[0] + n[-1]) / 2
    rank = float(-m * (n - middle) @ excess * 12 / (len(n) ** 3 - len(n)))
    share = min(max(round(rank), 0), m) / m
    return rank, float(excess.sum() / len(n) + share * (middle - 0.25)) * data._unit


@lru_cache(maxsize=64)
def _tail_basis(first: float, count: int) -> tuple[Array, Array]:
    """Orthonormal combinations of 1, 1/n², 1/n³ and 1/n⁴ on consecutive n, and their limits."""
    n = first + np.arange(count)
    basis, R = np.linalg.qr((n[-1] / n)[:, None] ** np.array([0, 2, 3, 4])[: max(count - 2, 1)])
    return basis, np.linalg.inv(R)[0]


def extrapolate(n: Array, values: Array) -> Array:
    """The limit of values[i] = limit + c₂/n² + c₃/n³ + …, with the terms that the data bear out."""
    basis, ends = _tail_basis(max(n[0], 0.5), len(n))
    flat = values.reshape(len(n), -1)
    mean = flat.sum(axis=0) / len(n)
    shares = basis.T @ (flat - mean)
    left = flat - mean - basis @ shares
    squares = [*(np.abs(shares[1:]) ** 2).sum(axis=1).tolist(), np.vdot(left, left).real]
    variances = [sum(squares[i:]) / max(len(n) - i - 1, 1) for i in range(len(ends))]
    terms = 1
    while terms < len(ends) and max(variances[terms] * _SIGNIFICANT, _ROUNDED) < variances[terms - 1]:
        terms += 1
    return (mean + ends[:terms] @ shares[:terms]).reshape(values.shape[1:])


def theta(problem: Problem) -> Array:
    """Θ = T (Ω − H) T + T⊥ Ω T⊥, with Ω + H_left for Ω at a Robin left end."""
    omega, T = parts(problem).potential.integral() / 2 + problem.H_left, problem.T
    T_perp = np.eye(problem.m) - T
    return hermitian_part(T @ omega @ T + T_perp @ omega @ T_perp - problem.H)


def channels(Theta: Array, right: Boundary, unit: float, doubt: float = 0.0) -> tuple[Array, Array, Array]:
    """The z_k, their eigenvectors as rows, and whether each z_k equals the next, to within `doubt` and rounding."""
    bases = [basis for basis in np.split(right.basis, [right.rank], axis=1) if basis.size]
    found = [np.linalg.eigh(dagger(basis) @ Theta @ basis) for basis in bases]
    z = np.concatenate([values for values, _ in found])
    vectors = np.concatenate([basis @ turn for basis, (_, turn) in zip(bases, found, strict=True)], axis=1).T
    doubt += _EQUAL_Z * (np.abs(Theta).max() + math.sqrt(unit))
    return z, vectors, (np.diff(z) <= doubt) & (np.arange(1, len(z)) != right.rank)


@dataclass(frozen=True)
class Estimate:
    """What the limits of the data show. Unless `settled`, the data end before the asymptotics set in."""

    right: Boundary  #: T, with H = 0
    Theta: Array
    settled: bool
    given_T: bool
    #: How far the upper levels are from those of the constant model, as an L2 norm of Q.
    departure: float


def estimate(data: SpectralData, T: Array | None = None) -> Estimate:
    """Steps 1 to 6 of the paper's Algorithm 3.1: p, T and Θ, from the upper levels together. A given T is kept."""
    require_complete(data, "the paper's method")
    require_levels(data)
    given = T is not None
    m, robin, length = data.m, is_robin(data.T_left), data.interval[1] - data.interval[0]
    # Step 1: p.
    found, mean = rank_and_mean(data, robin)
    rank = min(max(round(found), 0), m) if T is None else round(T.trace().real)
    upper = upper_levels(data.levels)
    rho = limits(data.levels, m, rank, robin)[upper]
    lam = data.eigenvalues[: data.levels * m].reshape(-1, m)[upper]
    near = np.abs(np.sqrt(np.abs(lam - mean) / data._unit) - rho).max(axis=1) < _SETTLED
    first = runs(near[1:] == near[:-1])[0][-1]
    settled = bool(near[-1]) and len(near) - first >= min(len(near), MIN_LEVELS)
    use = slice(first if settled else 0, None)
    rho, lam = rho[use], lam[use]

    # Steps 2 and 3. The vectors of a level tend to a unitary matrix W, whose first p columns span the range of T.
    V = data.vectors[: data.levels * m].reshape(-1, m, m)[upper][use] / vector_norms(data, rho, robin)[..., None]
    W = V / np.maximum(np.abs(V), 1e-300) if m == 1 else np.matmul(*np.linalg.svd(V)[::2])
    each = outer(W)
    n = rho.sum(axis=1) / m
    projectors = each[:, :rank].sum(axis=1)
    if T is None:  # of rank 0 or m, it needs no directions
        frame = np.linalg.eigh(-extrapolate(n, projectors))[1] if 0 < rank < m else np.eye(m)
        end = in_frame(frame, np.zeros((rank, rank)))
    else:
        end = boundary(T, None, m)
    # Steps 4 to 6 in one: Σ_k (λ_nk − its main part) w_k w_k† tends to 2Θ/L, whichever z_k are equal.
    shifts = np.einsum("nk,nkij->nij", lam - rho**2 * data._unit, each)
    shift = extrapolate(n, shifts) if settled else mean * np.eye(m)
    T, T_perp = end.T, np.eye(m) - end.T
    shift = hermitian_part(T @ shift @ T + T_perp @ shift @ T_perp)
    turned = (np.abs(V - W) ** 2 + np.abs(projectors - T) ** 2).sum(axis=(1, 2)) @ n**2
    departure = math.sqrt(length * ((np.abs(shifts - shift) ** 2).sum() + turned * data._unit**2))
    return Estimate(end, shift * (length / 2), settled, given, departure if settled else math.inf)


def contradiction(data: SpectralData, T: Array) -> float:
    """How far T is from the one that the upper levels show, or 0 if those may be wrong by as much.

    A potential of size s turns their vectors by about s / √λ. The lowest eigenvalue and the spread of Θ show s.
    """
    found = estimate(data)
    means = np.linalg.eigvalsh(found.Theta) * (2 / (data.interval[1] - data.interval[0]))
    size = 1 + max(means[-1] - data.eigenvalues[0], 0) / data._unit
    difference = float(np.linalg.norm(T - found.right.T, 2))
    return difference if found.settled and difference > _T_DOUBT + 2 * size / data.levels else 0.0
