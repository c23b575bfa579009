"""The Gaussian posterior of a linearised fit, for one prior and one variance of each row."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import blas

from .._core import validate
from .._core.arrays import Array, frozen
from .._core.cached import cached_property
from .._core.progress import checkpoint
from .evidence import View
from .linear import Linearisation, by_cholesky, by_qr, singular, triangular_factor
from .priors import Axes, most_polynomials

#: The noise is judged on as many rows as take this many operations, but on at least this many.
_SAMPLE_WORK, _SAMPLE = 1e8, 500
#: A fit that leaves less than this share of the rows' freedom all but interpolates them.
SOME_FREEDOM = 0.25
#: Where the data take a smaller share than this off the prior's variance, rounding hides what they say.
_UNSEEN = 1e-9


@lru_cache(maxsize=16)
def _sample(rows: int, most: int) -> Array:
    """Ascending row numbers: all, or always the same random choice."""
    return frozen(np.arange(rows) if rows <= most else np.sort(np.random.default_rng(0).permutation(rows)[:most]))


class Posterior:
    """Its mean is the Gauss-Newton step, and its covariance R⁻¹ R⁻ᵀ.

    `blocks` gives the rows of (Jacobian, misfit) in units of the noise. The prior has these `precisions`, and the
    unknowns lie these `offsets` from its mean. The last of them are the function's coordinates along the `axes`.
    """

    def __init__(
        self,
        blocks: Callable[[], Iterable[tuple[slice, Array]]],
        linear: Linearisation[Any],
        variances: Array,
        precisions: Array,
        offsets: Array,
        axes: Axes,
    ) -> None:
        self.linear, self.variances, self.axes, self._precisions = linear, variances, axes, precisions
        self.entries, self.means = linear.model.function.entries, len(axes.free)
        self.first, pulls = len(offsets) - axes.directions.shape[1] * self.entries, precisions * offsets
        validate.memory(f"a fit with {len(pulls)} unknowns", 9.0 * len(pulls) ** 2)

        kept = list(blocks()) if linear.may_be_copied else None
        found = by_cholesky((rows for _, rows in kept or blocks()), precisions, pulls) if self.entries > 1 else None
        self.by_gram = found is not None
        self.inverse, self.step = found or by_qr((rows for _, rows in kept or blocks()), precisions, pulls)
        self._leave(kept or blocks())

        z = pulls + precisions * self.step
        self.along = (offsets + self.step)[self.first :].reshape(-1, self.entries)
        self.least = self.squares + float(z @ z)  #: of the linearised objective
        self.gain = float(linear.misfit**2 @ (1 / variances) + pulls @ pulls) - self.least

    @cached_property
    def cost(self) -> float:
        """−2 log of the evidence, up to a constant; with the variances scaled by the reduced χ², if that is above 1."""
        volume = 2 * np.log(np.abs(self.inverse.diagonal()) * self._precisions).sum()
        reduced_chi2, freedom = max(self.reduced_chi2, 1), self.linear.freedom
        return float(self.least / reduced_chi2 + freedom @ np.log(self.variances * reduced_chi2) - volume)

    @cached_property
    def reduced_chi2(self) -> float:
        """The misfit and the distance from the prior's mean, in variances for each row: about 1 if both are right."""
        return self.least / float(self.linear.freedom.sum())

    @cached_property
    def leverages(self) -> Array:
        """The share of each row that the fit takes up; beyond the sample, the average one."""
        if len(self.sample) == len(self.variances):
            return self._leverages
        leverages = np.full(len(self.variances), self._leverages.mean())
        leverages[self.sample] = self._leverages
        return leverages

    @cached_property
    def determined(self) -> float:
        """The number of unknowns that the data determine. A step that gains this much is as long as the error."""
        return float(self.leverages.sum())

    @property
    def interpolates(self) -> bool:
        return self.determined > (1 - SOME_FREEDOM) * len(self.variances)

    @property
    def prior_chi2(self) -> float:
        """The squared distance from the prior's mean, for each unknown that the data determine: about 1 or less."""
        z = (self._precisions[self.first :].reshape(self.along.shape) * self.along)[self.means :]
        return float(np.vdot(z, z) / max(self.determined, 1))

    def _leave(self, blocks: Iterable[tuple[slice, Array]]) -> None:
        """Find what the step leaves of the misfit, and on a sample of the rows, of their freedom."""
        count, step = len(self.variances), self.step
        self.sample = _sample(count, int(max(_SAMPLE, _SAMPLE_WORK / len(step) ** 2)))
        left, leverages = np.empty(count), []
        for part, rows in blocks:
            left[part] = rows[:, :-1] @ step + rows[:, -1]
            if len(self.sample) < count:
                rows = rows[self.sample[slice(*self.sample.searchsorted((part.start, part.stop)))] - part.start]
            whitened = blas.dtrmm(1.0, self.inverse, rows[:, :-1].T, trans_a=True)
            leverages.append(np.einsum("ji,ji->i", whitened, whitened))
        self.expected, self.squares = left * np.sqrt(self.variances), float(left @ left)
        self._leverages = np.concatenate(leverages)
        self.freedom = np.maximum(self.linear.freedom[self.sample] - self._leverages, 0)

    def _roots(self) -> Iterator[Array]:
        """For each entry, S of shape (·, directions) such that Sᵀ S is its covariance."""
        for entry in range(self.entries):
            checkpoint()
            yield np.ascontiguousarray(self.inverse[self.first + entry :: self.entries, self.first :].T)

    @cached_property
    def covariances(self) -> Array:
        """Of each entry, along the prior's directions: shape (entries, directions, directions)."""
        return np.array([root.T @ root for root in self._roots()])

    def view(self, reach: float, typical: float) -> tuple[View, Array]:
        """The likelihood that, with the prior, gives each entry its mean and the entries' average covariance; and the
        variance of each of its rows under the prior, which makes them independent. The rows have this `reach`, and this
        `typical` standard deviation.

        Its evidence has the gradient of the whole fit's at this prior, and is the same everywhere for one entry.
        Where the posterior's standard deviation is d times the prior's, the data have the precision (1 − d²) / d².
        """
        own, deviations, basis = slice(self.means, None), self.axes.deviations, self.linear.basis
        if self.entries == 1:
            root = self.inverse[-len(deviations) :, -len(deviations) :]
        elif self.by_gram:
            root = np.linalg.cholesky(self.covariances[:, own, own].sum(axis=0) / self.entries)
        else:
            triangles = np.concatenate([triangular_factor(root[:, own]) for root in self._roots()])
            root = triangular_factor(triangles).T / math.sqrt(self.entries)
        turn, d, _ = singular(root / deviations[:, None])
        unseen = min(int(np.count_nonzero(d * d > 1 - _UNSEEN)), len(d) - 1)
        turn, squared = turn[:, unseen:].T / deviations, np.minimum(np.maximum(d[unseen:], 1e-17), 1 - _UNSEEN) ** 2
        signals = 1 / squared - 1
        lengths = np.sqrt(signals)[:, None]
        left = turn @ self.along[own] / lengths  # of the data, after the fit
        # What the fit leaves of the misfit and of the freedom, less what this likelihood accounts for.
        squares = max(self.squares - np.vdot(left, left), 0)
        freedom = max(self.freedom.sum() * len(self.variances) / len(self.sample) - self.entries * squared.sum(), 0)
        matrix = lengths * turn @ self.axes.directions[:, own].T
        # A row sees about a quarter of the square of a wave, and there are two rows for each unit of the reach.
        leaks = tuple((width / (16 * reach * typical**2), most_polynomials(width, reach)) for width in basis.widths)
        return View(basis, matrix, left / squared[:, None], squares, freedom, leaks), signals
