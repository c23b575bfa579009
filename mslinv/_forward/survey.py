"""A coarse map of Q/w along the interval: where waves of a given λ can live, and about how many fit below it.

Past a turning point an eigenfunction falls as e^(−d), with Agmon's distance d = ∫√((Q − λ w)/p) for the lowest channel.
What lies far from every allowed place can be left out of a mesh, however large Q is there.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from .. import _kernels
from .._core.arrays import EPS, Array
from .._core.medium import Medium
from .._core.piecewise import Piecewise, gauss_rule, gauss_transform, map_nodes
from .._core.progress import checkpoint
from .._core.resolve import TERMS
from .mesh import REFERENCE, SPREAD, WIDTH, refine

#: A cell is cut while its share of the distance d is in doubt by more than this, a step or two of the mesh.
_DOUBT = 4.0
#: The most parts of a cell in one round: most of them will turn out to be far away.
_MAX_PARTS = 16
#: Rounds enough to go from the whole interval down to the last digit of x, and below that near x = 0.
_MAX_ROUNDS = 64


@dataclass(frozen=True, eq=False)
class Survey:
    """Cells between `nodes`, each inside one piece of every coefficient."""

    potential: Piecewise
    medium: Medium | None
    binding: tuple[bool, bool]  #: whether the left and the right end attract, and so may hold a state anywhere
    nodes: Array
    time: Array  #: ∫√(w/p) over each cell
    mass: Array  #: ∫w
    levels: Array  #: (cells, m), the means of the eigenvalues of Q/w
    low: Array  #: bounds on the lowest of them
    high: Array

    @classmethod
    def of(cls, potential: Piecewise, medium: Medium | None, binding: tuple[bool, bool], nodes: Array) -> "Survey":
        checkpoint()
        t, weights = gauss_rule(TERMS)
        x, time = map_nodes(nodes, t), nodes[1:] - nodes[:-1]
        Q, mass = potential(x), time
        levels = Q[..., 0].real if potential.m == 1 else np.linalg.eigvalsh(Q)
        if medium is not None:
            w, slowness = medium(x)
            levels, time, mass = levels / w[..., None], time * (slowness @ weights / 2), time * (w @ weights / 2)
        series = levels[..., 0] @ gauss_transform(TERMS).T
        mean, spread = series[:, 0], np.abs(series[:, 1:]).sum(axis=1)
        return cls(potential, medium, binding, nodes, time, mass, weights @ levels / 2, mean - spread, mean + spread)

    @cached_property
    def outline(self) -> Array:
        """The cells as rows of `Mesh.info` that are yet to be expanded: an estimate."""
        info, m = np.zeros((len(self.time), _kernels.active.info_columns)), self.potential.m
        info[:, WIDTH], info[:, SPREAD] = self.time, (self.high - self.low) * (m**0.5 / 2)
        info[:, REFERENCE] = self.levels.sum(axis=1) / m
        if m > 1:
            info[:, SPREAD] += np.linalg.norm(self.levels - info[:, REFERENCE, None], axis=1)
        return info

    def phases(self, lam: Array) -> Array:
        """Σ ∫√((λ w − Q)/p) over the open channels: π times the number of eigenvalues below each λ, roughly."""
        return np.sqrt(np.maximum(lam[:, None, None] - self.levels, 0)).sum(axis=2) @ self.time

    def level(self, phase: float) -> float:
        """The λ that has this phase."""
        return _kernels.active.phase_level(self.levels.reshape(-1), self.time.repeat(self.potential.m), phase)

    def _thickness(self, bound: Array, lam: float) -> Array:
        return self.time * np.sqrt(np.maximum(bound - lam, 0))

    def _margins(self, lam: float, depths: tuple[float, float]) -> Array:
        """How much of the depth is left on reaching each cell; it is not needed if that is negative.

        `depths` are the distances d to keep to the left and to the right of every place that is allowed at λ.
        """
        margins = np.empty(len(self.time))
        _kernels.active.depth_margins(self.nodes, self.time, self.low, lam, *depths, *self.binding, margins)
        return margins

    def needed(self, lam: float, depths: tuple[float, float]) -> Array:
        """Which cells lie within the `depths` (left, right) of a place that is allowed at λ."""
        return self._margins(lam, depths) > 0

    def shares(self, lam: float, depth: float, free: tuple[bool, bool], singular: tuple[bool, bool]) -> Array:
        """Roughly the share of ∫w y² in each cell, for a state at λ in the lowest channel, down to this `depth`.

        y² is level where λ is allowed, and falls as e^(−2d) from there. Towards an end that is not `free`, that is a
        Dirichlet one, it also falls as (wavenumber · distance)². That holds for √(p w) y² as long as this does not
        make y large, as it would near a zero of w. Towards a `singular` end it falls likewise, whatever Q is there.
        """
        thickness = np.maximum(self._thickness(self.levels[:, 0], lam), EPS)
        passed = depth - self._margins(lam, (depth, depth))
        masses = self.time * np.exp(-2 * passed) * -np.expm1(-2 * thickness) / (2 * thickness)
        if self.medium is not None:
            impedance = self.mass / self.time
            masses *= np.minimum(impedance * (masses.sum() / (masses @ impedance)), 1)
        extent, along = float(masses.sum()), self.time.cumsum()
        squares = np.maximum(np.abs(lam - self.levels[:, 0]), (np.pi / extent) ** 2)
        distance = np.minimum(np.inf if free[0] else along, np.inf if free[1] else along[-1] - along + self.time)
        for near in compress((along, along[-1] - along + self.time), singular):
            masses = masses * np.minimum((np.pi / extent * near) ** 2, 1)
        return masses / extent * np.minimum(2 * squares * distance**2, 1)

    def _finer(self, lam: float, depths: tuple[float, float]) -> "Survey | None":
        """The survey with those cells cut that blur the depths at λ, if there are any."""
        most = self._thickness(self.high, lam)
        if most.max() <= _DOUBT:
            return None
        margins = self._margins(lam, depths)
        blurred = (margins > 0) & (most > np.minimum(self._thickness(self.low, lam), margins) + _DOUBT)
        if not blurred.any():
            return None
        parts = np.where(blurred, np.minimum(most / _DOUBT, _MAX_PARTS), 1)
        nodes = refine(self.nodes, parts, self.potential.m)
        return Survey.of(self.potential, self.medium, self.binding, nodes) if len(nodes) > len(self.nodes) else None

    def sharpened(self, lam: float, depths: tuple[float, float]) -> "Survey":
        """A survey that is fine enough to tell which cells are needed at λ."""
        survey = self
        for _ in range(_MAX_ROUNDS):
            if (finer := survey._finer(lam, depths)) is None:
                break
            survey = finer
        return survey

    def sharpened_at_phase(self, phase: float, depths: tuple[float, float]) -> "tuple[Survey, float]":
        """The same for the λ that has this phase, which becomes clear only as the cells do; and that λ."""
        survey, lam = self, self.level(phase)
        for _ in range(_MAX_ROUNDS):
            if (finer := survey._finer(lam, depths)) is None:
                break
            survey, lam = finer, finer.level(phase)
        return survey, lam
