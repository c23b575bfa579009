"""The paper's asymptotic quantities as a public tool."""

from functools import cached_property

import numpy as np

from .._core import validate
from .._core.arrays import Array, frozen, outer, runs
from .._core.data import SpectralData
from .._core.errors import InputError, warn
from .._core.problem import Problem, parts, require_plain
from .._core.weights import EQUAL
from .._forward.api import spectral_data
from .._mappings.asymptotics import MIN_LEVELS, channels, estimate, is_robin, require_complete, theta
from .api import check, reconstruct


class Asymptotics:
    """The quantities that govern the spectrum at large λ, from a problem or estimated from data.

    With L = b − a, √λ_nk = (π/L) ν + z_k / (π ν) + o(1/n), where ν = n − 1/2 for k ≤ p and ν = n otherwise; at a
    Robin left end ν is 1/2 less. Indices of arrays count from 0, so ``z[0]`` is the paper's z₁.

    Parameters
    ----------
    source : Problem or SpectralData
        The left end must be Dirichlet in every channel, or Neumann or Robin in every channel. Data with gaps, and a
        problem with p or w, are refused.
    levels : int, optional
        For a problem, the levels for which the sums of weights are computed; the default is 30.

    Attributes
    ----------
    p : int
        The rank of T.
    T, Theta : ndarray, shape (m, m)
        Θ = T (Ω − H) T + T⊥ Ω T⊥. At a Robin left end, Ω + H_left stands for Ω.
    z : ndarray, shape (m,)
        The eigenvalues of Θ on the range of T, ascending, then those on the range of T⊥.
    A : ndarray, shape (m, m, m)
        ``A[s]`` is A^(s), the projector onto the eigenspace of ``z[s]``. Equal z have equal A.

    Warns
    -----
    AccuracyWarning
        If data end before the asymptotics set in.
    """

    def __init__(self, source: Problem | SpectralData, *, levels: int | None = None) -> None:
        if not isinstance(source, Problem | SpectralData):
            raise InputError(f"source must be a Problem or SpectralData, not {type(source).__name__}")
        is_robin(source.T_left)
        self._source = source
        self._levels = 30 if levels is None else validate.integer("levels", levels, 1)
        if isinstance(source, Problem):
            require_plain(source, "Asymptotics")
            right, Theta, doubt = source._right, theta(source), 0.0
        else:
            source._require_regular()
            if levels is not None:
                raise InputError("levels applies to a Problem only: data bring their own")
            require_complete(source, "Asymptotics")
            check(source)._enforce()
            found = estimate(source)
            if not found.settled:
                warn("the data end before the asymptotics set in, so T and Theta are rough guesses: give more levels")
            right, Theta = found.right, found.Theta
            # How far Θ moves without the top quarter of the levels shows which z can be told apart.
            fewer = source[: max(3 * source.levels // 4, MIN_LEVELS) * source.m]
            doubt = 2 * np.abs(estimate(fewer, right.T).Theta - Theta).max() if found.settled else 0.0
        self.p, self.T, self.Theta = right.rank, right.T, frozen(Theta)
        z, vectors, equal = channels(Theta, right, (np.pi / np.ptp(source.interval)) ** 2, doubt)
        self._starts, self._sizes = runs(equal)
        self.z = frozen(z)
        self.A = frozen(np.repeat(np.add.reduceat(outer(vectors), self._starts), self._sizes, axis=0))

    @cached_property
    def Omega(self) -> Array:
        """Ω = ½ ∫Q, shape (m, m). The asymptotics of data do not fix it, so it comes from a reconstruction."""
        source = self._source
        problem = source if isinstance(source, Problem) else reconstruct(source).problem
        return frozen(parts(problem).potential.integral() / 2)

    @cached_property
    def alpha_prime(self) -> Array:
        """α', shape (K, m, m): the weights, with zero for each copy of a multiple eigenvalue but the first."""
        source = self._source
        data = spectral_data(source, self._levels) if isinstance(source, Problem) else source
        lam = data.eigenvalues
        starts = runs(np.diff(lam) <= EQUAL * (data._unit + np.abs(lam[1:])))[0]
        prime = np.zeros((len(data), data.m, data.m), data.vectors.dtype)
        prime[starts] = np.add.reduceat(outer(data.vectors), starts)
        return frozen(prime)

    @property
    def _by_level(self) -> Array:
        m = len(self.z)
        return self.alpha_prime[: len(self.alpha_prime) // m * m].reshape(-1, m, m, m)

    @property
    def alpha_I(self) -> Array:
        """α_n^I, the sum of α' over k ≤ p, for each complete level: shape (levels, m, m)."""
        return self._by_level[:, : self.p].sum(axis=1)

    @property
    def alpha_II(self) -> Array:
        """α_n^II, the sum of α' over k > p: shape (levels, m, m)."""
        return self._by_level[:, self.p :].sum(axis=1)

    @property
    def alpha_s(self) -> Array:
        """``alpha_s[n, s]`` is α_n^(s), the sum of α' over the k with z_k = z_s: shape (levels, m, m, m)."""
        return np.repeat(np.add.reduceat(self._by_level, self._starts, axis=1), self._sizes, axis=1)

    def __repr__(self) -> str:
        return f"<Asymptotics: p = {self.p}, z = {np.array2string(self.z, precision=6, separator=', ')}>"
