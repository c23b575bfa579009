"""Weights from eigenvalues alone, for p = w = 1 on (0, π).

A characteristic function is the product over its zeros. If a scalar spectrum goes on beyond its N known eigenvalues as
ρ_k² + c, that product is

    Δ(λ) = π Π_(k<N) (λ_k − λ) / (Γ(ρ_N − z) Γ(ρ_N + z)),    z² = λ − c,

with the scale of sin(πz)/z, cos(πz) or −z sin(πz). The Weyl function is a ratio of two such, and its residues are the
weights. They keep their relative accuracy however small they are, as for a state that hides behind a barrier.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import loggamma

from ..._core.arrays import EPS, Array


@dataclass(frozen=True)
class Zeros:
    """The lowest eigenvalues, without gaps, and the main part `lowest` of the first one's square root."""

    lam: Array
    lowest: float

    @classmethod
    def filled(cls, lam: Array, indices: Array, lowest: float, count: int) -> "Zeros":
        """The first `count`; one that is missing lies as far from ρ_k² as its neighbours do."""
        k = np.arange(count)
        return cls(np.sort((lowest + k) ** 2 + np.interp(k, indices, lam - (lowest + indices) ** 2)), lowest)

    @property
    def shift(self) -> float:
        """c = (∫ Q + 2 H_left − 2 H) / π, as the last eigenvalue shows it."""
        return float(self.lam[-1] - (self.lowest + len(self.lam) - 1) ** 2)

    def log_size(self, at: Array | None = None) -> Array:
        """log |Δ| at points below the first eigenvalue that is not known; by default log |Δ'| at the known ones."""
        points = self.lam if at is None else at
        return _log_product(self.lam, at) + _log_tail(points, self.shift, self.lowest + len(self.lam))


def _log_product(lam: Array, at: Array | None) -> Array:
    """log Π |λ_k − λ| at these points; by default at each λ_k, without its own factor."""
    distances = np.abs(lam - (lam if at is None else at)[:, None]) + EPS * np.abs(lam).max()
    if at is None:
        np.fill_diagonal(distances, 1)
    return np.log(distances).sum(axis=1)


def _log_tail(points: Array, shift: float, beyond: float) -> Array:
    z = np.sqrt((points - shift).astype(complex))
    return math.log(math.pi) - (loggamma(beyond - z) + loggamma(beyond + z)).real


def interlaced(soft: Zeros, stiff: Zeros) -> tuple[Zeros, Zeros]:
    """The same numbers in the order that they must have, should noise or the filling of gaps have upset it."""
    merged = np.sort(np.concatenate((soft.lam, stiff.lam)))
    return Zeros(merged[::2], soft.lowest), Zeros(merged[1::2], stiff.lowest)


def robin_difference(soft: Zeros, stiff: Zeros) -> float:
    """H_left of `stiff` less that of `soft`, where a Dirichlet end counts as 0."""
    return math.pi / 2 * (stiff.shift - soft.shift)


def weights(soft: Zeros, stiff: Zeros) -> Array:
    """Of the eigenvalues `stiff`, from a second spectrum whose left end is softer and whose right end is the same."""
    ratio = np.exp(soft.log_size(stiff.lam) - stiff.log_size())
    return ratio if stiff.lowest > soft.lowest else ratio / max(robin_difference(soft, stiff), EPS)


def symmetric_weights(zeros: Zeros) -> Array:
    """Of a problem that is its own mirror image: each eigenfunction is as large at one end as at the other."""
    return np.exp(-zeros.log_size())


def projected_weights(soft: Array, dirichlet: Array, m: int, lowest: float) -> Array:
    """v† α_k v for whole levels of a matrix problem, from a second spectrum with T_left = v v†.

    Beyond those levels the two differ as in one channel, whose √λ starts from `lowest` at a Dirichlet left end.
    """
    beyond = lowest + len(dirichlet) // m
    shift = dirichlet[-m:].mean() - (beyond - 1) ** 2
    soft_shift = soft[-m:].sum() - (m - 1) * dirichlet[-m:].mean() - (beyond - 1.5) ** 2
    tails = _log_tail(dirichlet, soft_shift, beyond - 0.5) - _log_tail(dirichlet, shift, beyond)
    return np.exp(_log_product(soft, dirichlet) - _log_product(dirichlet, None) + tails)
