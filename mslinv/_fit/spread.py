"""How far a fitted function may be from the true one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.cached import cached_property
from .edges import jump_rows
from .objective import Point
from .series import Basis

#: A jump whose place is known to this counts as placed exactly. Within so small a distance of it the function is off
#: by the jump's height, which would swamp an L2 error of ten digits everywhere else.
_PLACED = 1e-6
#: The band has this many points on a piece for each of its polynomials.
_POINTS = 4
#: A result keeps the joint covariance of fewer unknowns than this, which takes 8 MB.
_MOST_JOINT = 1000


@dataclass(frozen=True, eq=False)
class Spread:
    """The posterior covariance of each entry; and unless it is large, that of all unknowns together."""

    basis: Basis
    directions: Array  #: (basis.size, directions)
    covariances: Array  #: (entries, directions, directions)
    unseen: Array  #: the variance on each piece that is outside the directions, the same for each entry
    places: Array  #: the standard deviation of each interior edge
    heights: Array  #: (interior edges, entries): of the jumps at the edges that may move
    constants: Array  #: the standard deviation of each
    #: S, such that S Sᵀ is the covariance of the constants and then, direction after direction, of the entries.
    root: Array | None

    @classmethod
    def of(cls, point: Point[Any]) -> "Spread":
        basis, posterior, moving = point.linear.basis, point.quadratic, point.objective.moving
        places, heights = np.zeros(len(basis.sizes) - 1), np.zeros((len(basis.sizes) - 1, posterior.entries))
        if moving:
            places[moving] = np.linalg.norm(posterior.inverse[point.first - len(moving) : point.first], axis=1)
            heights[moving] = point.heights
        axes, inverse, count = posterior.axes, posterior.inverse, point.linear.model.constants
        root = np.concatenate((inverse[:count], inverse[posterior.first :])) if len(inverse) < _MOST_JOINT else None
        return cls(
            basis, axes.directions, posterior.covariances, axes.unseen, places * (places > _PLACED), heights,
            np.sqrt((inverse[:count] ** 2).sum(axis=1)), root,
        )  # fmt: skip

    def scaled(self, factor: float) -> "Spread":
        """With a factor on the covariances."""
        if factor == 1:
            return self
        root = None if self.root is None else self.root * factor**0.5
        return replace(self, covariances=self.covariances * factor, constants=self.constants * factor**0.5, root=root)

    def _with_root(self, constants: Array, own: Array) -> "Spread":
        """`own` has the shape (basis.size, entries, columns)."""
        root, by_entry = np.concatenate((constants, own.reshape(-1, own.shape[2]))), own.swapaxes(0, 1)
        return replace(self, directions=np.eye(len(own)), covariances=by_entry @ by_entry.swapaxes(1, 2), root=root)

    def _split(self) -> tuple[Array, Array]:
        assert self.root is not None
        constants, along = np.split(self.root, [len(self.constants)])
        return constants, np.tensordot(self.directions, along.reshape(-1, len(self.covariances), along.shape[1]), 1)

    def carried(self, slopes: Array) -> "Spread":
        """Of the function plus `slopes` (constants, basis.size, entries) times the errors of the constants."""
        constants, own = self._split()
        return self._with_root(constants, own + np.tensordot(slopes, constants, (0, 0)))

    def beside(self, offset: Array) -> "Spread":
        """About a function whose coefficients lie this far from the mean."""
        if self.root is None:
            return self.widened(float(np.linalg.norm(offset)))
        constants, own = self._split()
        return self._with_root(np.pad(constants, ((0, 0), (0, 1))), np.dstack((own, offset)))

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """Of the error in the coefficients, shape (count, basis.size, entries). Without a `root` the entries are drawn
        one by one."""
        entries, size = self.covariances.shape[:2]
        if self.root is not None:
            along = rng.standard_normal((count, self.root.shape[1])) @ self.root[len(self.constants) :].T
            return self.directions @ along.reshape(count, size, entries)
        values, axes = np.linalg.eigh(self.covariances)
        along = axes * np.sqrt(values.clip(0))[:, None] @ rng.standard_normal((entries, size, count))
        return self.directions @ along.T

    def widened(self, error: float) -> "Spread":
        """With a further L2 error, spread evenly."""
        widths = self.basis.widths
        return replace(self, unseen=self.unseen + np.multiply(widths, error**2 / len(self.covariances) / sum(widths)))

    @cached_property
    def smooth_errors(self) -> Array:
        """The L2 error of each entry on each piece, shape (pieces, entries), if the edges are right."""
        shares = np.array([(self.directions[own] ** 2).sum(axis=0) for own in self.basis.slices])
        return np.sqrt(shares @ self.covariances.diagonal(0, 1, 2).T + self.unseen[:, None])

    @cached_property
    def errors(self) -> Array:
        """The same in all: a jump that is misplaced by δ adds its height times √δ, on one side or the other."""
        if not len(self.places):
            return self.smooth_errors
        squares, sides = self.smooth_errors**2, self.places[:, None] * self.heights**2 / np.sqrt(2 * np.pi)
        squares[1:] += sides
        squares[:-1] += sides
        return np.sqrt(squares)

    def variances(self, rows: Array) -> Array:
        """Of the functionals `rows` of the coefficients, shape (len(rows), entries)."""
        rows = rows @ self.directions
        return np.maximum(((rows @ self.covariances) * rows).sum(axis=2).T, 0)

    def jump_scores(self, coefficients: Array) -> Array:
        """For each interior edge, the χ² of a function's jump in value, or in slope if that is larger."""
        rows = np.concatenate([jump_rows(self.basis, order) for order in (0, 1)])
        return ((rows @ coefficients) ** 2 / (self.variances(rows) + 1e-300)).sum(axis=1).reshape(2, -1).max(axis=0)

    def further(self, x: Array, pieces: Array | None = None) -> Array:
        """The variance (points, entries) that the directions do not hold, at points on these pieces."""
        pieces = np.searchsorted(self.basis.edges[1:-1], x, side="right") if pieces is None else pieces
        variance = (self.unseen / self.basis.widths)[pieces, None] + np.zeros(len(self.covariances))
        for edge, place, height in zip(self.basis.edges[1:-1], self.places, self.heights, strict=True):
            if place:  # about the chance that x is on the other side
                variance += np.outer(0.5 * np.exp(-np.abs(x - edge) / place), height**2)
        return variance

    def band(self) -> tuple[Array, Array]:
        """Ascending points, with each interior edge twice, and the standard deviation (points, entries) there."""
        basis, points, variances = self.basis, [], []
        for piece, own in enumerate(basis.slices):
            lo, hi = basis.edges[piece : piece + 2]
            x = lo + (hi - lo) * np.sin(np.linspace(0, np.pi / 2, _POINTS * basis.sizes[piece])) ** 2
            x[-1], rows = hi, np.zeros((len(x), basis.size))
            rows[:, own] = basis.on_piece(piece, x)
            points.append(x)
            variances.append(self.variances(rows) + self.further(x, np.full(len(x), piece)))
        return np.concatenate(points), np.sqrt(np.concatenate(variances))
