"""The sum of squares that a fit minimises, ‖misfit / σ‖² + ‖z‖², for one prior and one σ of each row.

z are the function's coordinates along the prior's axes, in its standard deviations. The unknowns are, in this order:
the constants; the places of the edges that may move; the size of the *rest*, which is the part of the first model that
lies outside the prior's axes; and then, axis after axis, each entry of the function.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic

import numpy as np

from .._core.arrays import Array
from .._core.cached import cached_property
from .._core.errors import ConvergenceError, InputError
from . import edges
from .linear import Linearisation
from .posterior import Posterior
from .priors import Axes
from .series import Basis, Series
from .terms import M

#: A step holds a constant that has no prior to this much of its present value. That is far more than any step, but it
#: leaves one that the data cannot see where it is.
_BROAD = 100.0
#: The standard deviation of a piece's mean about the mean of all, in units of 1 plus the function's spread.
_MEANS = 3.0
#: No piece may shrink below this many radians of the fastest wave in the data.
_THINNEST = 0.25


@dataclass(frozen=True, eq=False)
class Objective:
    axes: Axes
    variances: Array  #: of the rows
    moving: list[int]  #: the interior edges, from 0, whose places are unknown
    reach: float  #: of the rows

    def at(self, linear: Linearisation[M]) -> "Point[M]":
        """The first point, for a linearisation in the basis of the axes."""
        axes, function, widths = self.axes, linear.model.function, linear.basis.widths
        along, lengths = (
            axes.directions.T @ linear.coefficients,
            np.array([math.sqrt(widths[piece]) for piece in axes.free]),
        )
        rest = linear.coefficients - axes.directions @ along
        size, means = math.sqrt(np.vdot(rest, rest)), lengths[:, None] * function.mean
        along[: len(means)] -= means
        spread = 1 + math.sqrt((along * along).sum(axis=0).max() / sum(widths))
        deviations = np.concatenate(((_MEANS * spread + axes.mean) * lengths, axes.deviations))
        deviations = np.concatenate(([deviations.min()], deviations.repeat(function.entries)))
        frame = Frame(linear.basis, axes.directions, rest / (size + 1e-300), means, 1 / deviations)
        return Point(self, frame, linear, np.concatenate(([size], along.ravel())), np.zeros(len(widths) - 1))


@dataclass(frozen=True, eq=False)
class Frame:
    """What the function's coordinates stand for, on the pieces of the first model."""

    basis: Basis
    directions: Array
    rest: Array  #: (basis.size, entries), of norm 1
    means: Array  #: (free pieces, entries): the prior's, along the first directions
    precisions: Array  #: the reciprocals of the prior's standard deviations

    def function(self, coordinates: Array) -> Series:
        along = coordinates[1:].reshape(-1, self.rest.shape[1])
        mean = self.directions[:, : len(self.means)] @ self.means
        return Series(self.basis, mean + self.directions @ along + coordinates[0] * self.rest)


@dataclass(eq=False)
class Point(Generic[M]):
    """A model with its linearisation, as the minimiser sees it."""

    objective: Objective
    frame: Frame
    linear: Linearisation[M]
    coordinates: Array  #: of the function, from the prior's mean
    shifts: Array  #: of the interior edges, from those of the frame
    length: float = 0.0  #: of the step that led here
    #: The polynomials on each piece in which to linearise from here on, if the next prior needs others than this one.
    sizes: tuple[int, ...] = ()

    @cached_property
    def cost(self) -> float:
        z = np.concatenate((self.linear.model.prior.prod(axis=0), self.frame.precisions * self.coordinates))
        return float(self.linear.misfit**2 @ (1 / self.objective.variances) + z @ z)

    @cached_property
    def heights(self) -> Array:
        """Of the jumps at the edges that may move, shape (edges, entries)."""
        function, moving = self.linear.model.function, self.objective.moving
        return edges.jumps(function, 0)[moving] if moving else np.zeros((0, function.entries))

    @property
    def first(self) -> int:
        """The place of the function's coordinates among the unknowns."""
        return self.linear.model.constants + len(self.objective.moving)

    @cached_property
    def scales(self) -> Array:
        """A length is an L2 norm. The data see the move of a jump as a spike of that area, one wavelength wide."""
        scales = np.ones(self.first + len(self.coordinates))
        if self.objective.moving:
            spikes = np.linalg.norm(self.heights, axis=1) * math.sqrt(self.objective.reach)
            scales[self.linear.model.constants : self.first] = spikes
        return scales

    def length_of(self, step: Array) -> float:
        return math.sqrt(self.scales**2 @ step**2)

    @cached_property
    def _columns(self) -> tuple[Array, Array]:
        """The directions and the rest, in the basis of the linearisation."""
        frame, parts = self.frame, (self.frame.directions, self.frame.rest)
        if frame.basis == self.linear.basis:
            return parts
        first, second = (edges.shifted(Series(frame.basis, part), self.shifts) for part in parts)
        return first.padded(self.linear.basis), second.padded(self.linear.basis)

    def _blocks(self) -> Iterator[tuple[slice, Array]]:
        """Blocks of rows of (Jacobian, misfit), in units of the noise."""
        linear, moving, first, (directions, rest) = self.linear, self.objective.moving, self.first, self._columns
        size, constants, entries = linear.basis.size, linear.model.constants, rest.shape[1]
        for part, by_constants, by_function in linear.blocks():
            count, by_series = len(by_constants), by_function[:, :size]
            rows = np.empty((count, first + len(self.coordinates) + 1))
            rows[:, :constants] = by_constants
            if moving:  # an edge that moves right takes the jump's height off the function there
                rows[:, constants:first] = -(by_function[:, size:][:, moving] * self.heights).sum(axis=2)
            rows[:, first] = by_series.reshape(count, -1) @ rest.reshape(-1)
            if entries == 1:
                rows[:, first + 1 : -1] = by_series[:, :, 0] @ directions
            else:
                np.matmul(directions.T, by_series, out=rows[:, first + 1 : -1].reshape(count, -1, entries))
            rows[:, -1] = linear.misfit[part]
            rows /= np.sqrt(self.objective.variances[part, None])
            yield part, rows

    @cached_property
    def quadratic(self) -> Posterior:
        linear, moving, leeways = self.linear, self.objective.moving, np.zeros(0)
        if moving:
            leeways = edges.leeways(linear.model.function, moving, self.objective.reach)
        offsets, precisions = linear.model.prior
        precisions = np.concatenate((np.where(precisions, precisions, 1 / _BROAD), 1 / leeways, self.frame.precisions))
        offsets = np.concatenate((offsets, 0 * leeways, self.coordinates))
        return Posterior(self._blocks, linear, self.objective.variances, precisions, offsets, self.objective.axes)

    @cached_property
    def ahead(self) -> tuple[M, Array, Array]:
        """After the whole Gauss-Newton step."""
        return self._stepped(self.quadratic.step)

    def _stepped(self, step: Array) -> tuple[M, Array, Array]:
        """The model after a step, with its coordinates and its shifts."""
        model, moving, coordinates = self.linear.model, self.objective.moving, self.coordinates + step[self.first :]
        function, shifts = self.frame.function(coordinates), self.shifts
        if moving:
            moves, here = step[model.constants : self.first], edges.shifted(function, shifts)
            shifts = shifts + edges.shifts_for(here, moving, self.heights, moves, self.objective.reach)
            function = edges.shifted(function, shifts)
        return model.moved(function, step[: model.constants]), coordinates, shifts

    def _squeezes(self, basis: Basis) -> bool:
        """Whether a piece has shrunk to less than the data can see, where it could hold any spike."""
        least = _THINNEST / self.objective.reach
        return any(new < min(old, least) for new, old in zip(basis.widths, self.frame.basis.widths, strict=True))

    def moved(self, step: Array) -> "Point[M] | None":
        length, expected, sizes = self.length_of(step), self.quadratic.expected, self.sizes
        if step is not self.quadratic.step:
            expected = np.concatenate([rows @ np.append(step, 1) for _, rows in self._blocks()])
            expected *= np.sqrt(self.objective.variances)
            sizes = sizes and self.frame.basis.wider(sizes).sizes
        try:
            model, coordinates, shifts = self.ahead if step is self.quadratic.step else self._stepped(step)
            if self._squeezes(model.function.basis):
                return None
            basis = Basis(model.function.basis.edges, sizes or self.frame.basis.sizes)
            linear = self.linear.about(model.moved(model.function.on(basis)), basis, expected)
        except (ConvergenceError, InputError, np.linalg.LinAlgError):
            return None
        return Point(self.objective, self.frame, linear, coordinates, shifts, length, self.sizes)
