"""The Gaussian posterior of a linearised fit, for one prior and one variance of each row.

Its unknowns are the changes in: the constants, the places of the edges that may move, and then, direction after
direction of the prior, each entry of the function.
"""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Generic

import numpy as np
from scipy.linalg import blas

from .._core import validate
from .._core.arrays import Array, frozen
from .._core.progress import checkpoint
from .edges import jumps
from .evidence import View
from .linear import Linearisation, by_cholesky, by_qr, triangular_factor
from .priors import Axes, most_polynomials
from .terms import M

#: The standard deviation of a constant about its present value: far more than any step, but finite.
_BROAD = 100.0
#: That of a piece's mean about the mean of all, in units of 1 plus the function's spread.
_MEANS = 3.0
#: The noise is judged on as many rows as take this many operations, but on at least this many.
_SAMPLE_WORK, _SAMPLE = 1e8, 500
#: Where the data take a smaller share than this off the prior's variance, rounding hides what they say.
_UNSEEN = 1e-9


@lru_cache(maxsize=16)
def _sample(rows: int, most: int) -> Array:
    """Ascending row numbers: all, or always the same random choice."""
    return frozen(np.arange(rows) if rows <= most else np.sort(np.random.default_rng(0).permutation(rows)[:most]))


class Posterior(Generic[M]):
    """`moving` lists the interior edges, from 0, whose places are unknown to about `leeway`."""

    def __init__(
        self, linear: Linearisation[M], variances: Array, axes: Axes, moving: list[int], leeway: float, try_gram: bool
    ) -> None:
        self.linear, self.variances, self.axes, self.moving = linear, variances, axes, moving
        function, basis, self.pieces = linear.model.function, linear.basis, len(linear.basis.sizes)
        self.entries, self.first = function.entries, linear.model.constants + len(moving)
        self.heights, leeways = np.zeros((0, self.entries)), np.zeros(0)
        if moving:
            self.heights, slopes = (jumps(function, order)[moving] for order in (0, 1))
            # At a kink the linear model holds only as far as the place where the two pieces meet.
            leeways = (np.linalg.norm(self.heights, axis=1) / (np.linalg.norm(slopes, axis=1) + 1e-300)).clip(
                1e-30, leeway
            )
        self.weights = 1 / np.sqrt(variances)

        # The step starts from the part of the function that the prior allows, so that the numbers stay small.
        along = axes.directions.T @ linear.coefficients
        self._dropped = linear.coefficients - axes.directions @ along
        lengths, offsets = np.sqrt(basis.widths), along.copy()
        offsets[: self.pieces] -= np.outer(lengths, function.mean)
        spread = 1 + math.sqrt((offsets * offsets).sum(axis=0).max() / sum(basis.widths))
        deviations = np.concatenate((_MEANS * spread * lengths, axes.deviations))
        precisions = 1 / np.concatenate(
            ([_BROAD] * linear.model.constants, leeways, np.repeat(deviations, self.entries))
        )
        pulls = precisions * np.concatenate((np.zeros(self.first), offsets.reshape(-1)))
        validate.memory(f"a fit with {len(pulls)} unknowns", 9.0 * len(pulls) ** 2)

        self._kept = list(self._computed()) if linear.may_be_copied else None
        found = by_cholesky((rows for _, rows in self._rows()), precisions, pulls) if try_gram else None
        self.by_gram = found is not None
        self.inverse, step = found or by_qr((rows for _, rows in self._rows()), precisions, pulls)

        self.constant_steps, self.moves = step[: linear.model.constants], step[linear.model.constants : self.first]
        self.along = along + step[self.first :].reshape(along.shape)
        self.coefficients = axes.directions @ self.along
        self._leave(step)
        pulls += precisions * step
        self._precisions, self._pulled = precisions, float(pulls @ pulls)

    @property
    def cost(self) -> float:
        """−2 log of the evidence, up to a constant; with the variances scaled by the reduced χ², if that is above 1."""
        volume = 2 * np.log(np.abs(self.inverse.diagonal()) * self._precisions).sum()
        reduced_chi2, freedom = max(self.reduced_chi2, 1), self.linear.freedom
        return float(
            (self.squares + self._pulled) / reduced_chi2 + freedom @ np.log(self.variances * reduced_chi2) - volume
        )

    @property
    def reduced_chi2(self) -> float:
        """The misfit and the distance from the prior's mean, in variances for each row: about 1 if both are right."""
        return (self.squares + self._pulled) / float(self.linear.freedom.sum())

    def _computed(self) -> Iterator[tuple[slice, Array]]:
        """Blocks of rows of (Jacobian, misfit), in the unknowns of this fit and in units of the noise."""
        size, constants, directions = self.linear.basis.size, self.linear.model.constants, self.axes.directions
        for part, by_constants, by_function in self.linear.blocks():
            count = len(by_constants)
            rows = np.empty((count, self.first + directions.shape[1] * self.entries + 1))
            rows[:, :constants] = by_constants
            if self.moving:  # an edge that moves right takes the jump's height off the function there
                rows[:, constants : self.first] = -(by_function[:, size:][:, self.moving] * self.heights).sum(axis=2)
            by_series = by_function[:, :size]
            if self.entries == 1:
                rows[:, self.first : -1] = by_series[:, :, 0] @ directions
            else:
                np.matmul(directions.T, by_series, out=rows[:, self.first : -1].reshape(count, -1, self.entries))
            rows[:, -1] = self.linear.misfit[part] - by_series.reshape(count, -1) @ self._dropped.reshape(-1)
            rows *= self.weights[part, None]
            yield part, rows

    def _rows(self) -> Iterator[tuple[slice, Array]]:
        return self._computed() if self._kept is None else iter(self._kept)

    def _leave(self, step: Array) -> None:
        """Find what the step leaves of the misfit, and on a sample of the rows, of their freedom."""
        count = len(self.weights)
        self.sample = _sample(count, int(max(_SAMPLE, _SAMPLE_WORK / len(step) ** 2)))
        left, leverages = np.empty(count), []
        for part, rows in self._rows():
            left[part] = rows[:, :-1] @ step + rows[:, -1]
            if len(self.sample) < count:
                rows = rows[self.sample[slice(*self.sample.searchsorted((part.start, part.stop)))] - part.start]
            whitened = blas.dtrmm(1.0, self.inverse, rows[:, :-1].T, trans_a=True)
            leverages.append(np.einsum("ji,ji->i", whitened, whitened))
        self._kept = None
        self.expected, self.squares = left / self.weights, float(left @ left)
        self.freedom = np.maximum(self.linear.freedom[self.sample] - np.concatenate(leverages), 0)

    def _roots(self) -> Iterator[Array]:
        """For each entry, S of shape (·, directions) such that Sᵀ S is its covariance."""
        for entry in range(self.entries):
            checkpoint()
            yield np.ascontiguousarray(self.inverse[self.first + entry :: self.entries, self.first :].T)

    @cached_property
    def covariances(self) -> Array:
        """Of each entry, along the prior's directions: shape (entries, directions, directions)."""
        return np.array([root.T @ root for root in self._roots()])

    def place_deviations(self) -> Array:
        """The standard deviation of each moving edge."""
        return np.linalg.norm(self.inverse[self.first - len(self.moving) : self.first], axis=1)

    def view(self, reach: float, typical: float) -> tuple[View, Array]:
        """The likelihood that, with the prior, gives each entry its mean and the entries' average covariance; and the
        variance of each of its rows under the prior, which makes them independent. The rows have this `reach`, and this
        `typical` standard deviation.

        Its evidence has the gradient of the whole fit's at this prior, and is the same everywhere for one entry.
        Where the posterior's standard deviation is d times the prior's, the data have the precision (1 − d²) / d².
        """
        own, deviations, basis = slice(self.pieces, None), self.axes.deviations, self.linear.basis
        if self.entries == 1:
            root = self.inverse[-len(deviations) :, -len(deviations) :]
        elif self.by_gram:
            root = np.linalg.cholesky(self.covariances[:, own, own].sum(axis=0) / self.entries)
        else:
            triangles = np.concatenate([triangular_factor(root[:, own]) for root in self._roots()])
            root = triangular_factor(triangles).T / math.sqrt(self.entries)
        turn, d, _ = np.linalg.svd(root / deviations[:, None])
        unseen = min(int(np.count_nonzero(d * d > 1 - _UNSEEN)), len(d) - 1)
        turn, squared = turn[:, unseen:].T / deviations, d[unseen:].clip(1e-17, 1 - _UNSEEN) ** 2
        signals = 1 / squared - 1
        lengths = np.sqrt(signals)[:, None]
        left = turn @ self.along[own] / lengths  # of the data, after the fit
        # What the fit leaves of the misfit and of the freedom, less what this likelihood accounts for.
        squares = max(self.squares - np.vdot(left, left), 0)
        freedom = max(self.freedom.sum() * len(self.weights) / len(self.sample) - self.entries * squared.sum(), 0)
        matrix = lengths * turn @ self.axes.directions[:, own].T
        # A row sees about a quarter of the square of a wave, and there are two rows for each unit of the reach.
        leaks = tuple((width / (16 * reach * typical**2), most_polynomials(width, reach)) for width in basis.widths)
        return View(basis, matrix, left / squared[:, None], squares, freedom, leaks), signals
