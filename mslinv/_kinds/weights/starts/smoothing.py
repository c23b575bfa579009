"""A Legendre series through noisy samples of Q on a grid, as smooth as they allow.

Each entry of Q has the same Gaussian prior, with the covariance exp(−(x − t)²/2ℓ²). The levels that are left out
make Q ring at each end, with an amplitude that falls as 1/distance, so the noise has the shape 1/sin x. The length ℓ,
the prior's size against the noise, and the point beyond which the samples have broken down, if there is one, are those
with the largest evidence.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...._core.arrays import Array, hermitian_part
from ...._core.piecewise import gauss_rule, gauss_transform
from .jacobi import Grid

#: The number of lengths ℓ, the longest, and the shortest times the levels: the ringing cannot pass for Q under that.
_LENGTHS, _LONGEST, _SHORTEST = 7, 2.0, 3.0
#: Functions with the shortest ℓ have Legendre series of about this many terms for each level, and this many more.
_TERMS_PER_LEVEL, _SPARE_TERMS = 1.2, 8
#: The prior's standard deviations, in units of the noise.
_SIZES = 10.0 ** np.arange(-0.5, 3.6, 0.5)
#: Where the samples of a matrix Q may break down, in units of π: nowhere, or from one of these points on …
_BREAKS = np.array((np.inf, 0.85, 0.7, 0.55, 0.4, 0.25))
#: … their noise growing by e over this length, up to this many times that of the others.
_ONSET, _BROKEN = 0.1, 300.0
#: Trailing coefficients are dropped while they add less than this to Q in L2, since a start needs no more.
_NEGLIGIBLE = 0.01


@dataclass(frozen=True)
class Smoother:
    """For each length and point of breakdown, the principal components of the prior against the noise."""

    project: Array  #: (priors, points, points): from samples to their components
    variances: Array  #: (priors, sizes, points): of the components, in units of the noise's
    misfit: Array  #: of that shape too: from the components' squares to a number that falls as the evidence rises
    expand: Array  #: (lengths, terms, points): the Legendre coefficients of the covariance with each point

    def _likeliest(self, values: Array) -> tuple[int, int]:
        parts = self.project @ values
        return divmod(int((self.misfit @ (parts * parts).sum(axis=2)[..., None]).argmin()), len(_SIZES))

    def series(self, Q: Array) -> Array:
        """The Legendre coefficients on (0, π), from samples of shape (points, m, m)."""
        half = len(Q) // 2 + 1  # the left half, which seldom breaks down
        centre = Q[:half].sum(axis=0) / half
        values = (Q - centre).reshape(len(Q), -1).view(float)
        prior, size = self._likeliest(values)
        project, gain = self.project[prior], _SIZES[size] ** 2 / self.variances[prior, size]
        flat = self.expand[prior % _LENGTHS] @ (project.T * gain @ (project @ values))
        tails = ((flat * flat).sum(axis=1) / np.arange(1, 2 * len(flat), 2))[::-1].cumsum()
        terms = max(np.count_nonzero(tails > _NEGLIGIBLE**2 / math.pi), 1)
        series = flat[:terms].view(Q.dtype).reshape(terms, *centre.shape)
        series[0] += centre
        return hermitian_part(series)


@lru_cache(maxsize=8)
def smoother(grid: Grid, levels: int, may_break: bool) -> Smoother:
    """For samples at `grid.inner` that come from this many levels."""
    x, lengths = grid.inner, np.geomspace(_LONGEST, _SHORTEST / levels, _LENGTHS)[:, None, None]

    def covariance(t: Array) -> Array:
        return np.exp(-0.5 * ((t[:, None] - x) / lengths) ** 2) + 1  # the constant leaves the mean nearly free

    beyond = (x - math.pi * _BREAKS[: None if may_break else 1, None]) / _ONSET
    weights = (np.sin(x) ** -2 + np.exp(2 * beyond).clip(0, _BROKEN**2))[:, None, None] ** -0.5
    values, basis = np.linalg.eigh(weights * covariance(x) * weights.swapaxes(2, 3))
    variances = 1 + _SIZES[:, None] ** 2 * values[:, :, None].clip(0)
    volume = np.exp(np.log(variances / weights**2).mean(axis=3, keepdims=True))
    terms = round(_TERMS_PER_LEVEL * levels) + _SPARE_TERMS
    return Smoother(
        (basis.swapaxes(2, 3) * weights).reshape(-1, len(x), len(x)),
        variances.reshape(-1, len(_SIZES), len(x)),
        (volume / variances).reshape(-1, len(_SIZES), len(x)),
        gauss_transform(terms) @ covariance((gauss_rule(terms)[0] + 1) * (math.pi / 2)),
    )
