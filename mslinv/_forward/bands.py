"""Eigenvalues in bands of λ, each with its own domain, so that the cost follows them and not the extremes of Q.

A band's ceiling decides which barriers can be left out, and its floor how short the steps must be. Both are first
estimated from a survey, and then the eigenvalues below them are counted: no estimate needs to be right.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._core.arrays import EPS, Array
from .._core.boundary import Boundary
from .._core.errors import ConvergenceError, warn
from .._core.medium import Medium
from .._core.piecewise import Piecewise
from .domain import Domain, surveyed_domain
from .mesh import REFERENCE, SPREAD, shared_edges
from .survey import Survey

#: Leaving out what lies beyond the distance d moves an eigenvalue by about e^(−2d) of its scale: 1e-19 for these.
_EIGENVALUE_DEPTHS = (22.0, 22.0)
#: Over this distance a solution falls to 1e-20 of its size.
_NEGLIGIBLE = 46.0
#: An eigenfunction is followed to the left until its vector must underflow, and to the right until it is negligible …
_EIGENFUNCTION_DEPTHS = (800.0, _NEGLIGIBLE)
#: … unless the tail takes this many times the steps of the rest. With equal walls it takes at most 800 / 22 times.
_DEAR_TAIL = 50
#: A band is as deep as this much more of ∫√((Q − λ w)/p) pays for: a mesh of that size costs what a new band does.
AFFORDABLE = 200.0
#: The eigenvalues above Q get a band of their own once their number times m² pays for it.
MANY = 400
#: Each band is at least twice as deep as the last, and each try for a ceiling has twice the phase.
_MAX_TRIES = 400
#: Where in a band the phase is tabulated.
_GRID = np.linspace(0, 1, 17) ** 2


class Hints(NamedTuple):
    """What is known of a problem that was cut from a singular one, and that its own interval and ends would hide."""

    scale: float = 0.0  #: takes the place of (π/L)² in the meaning of `tol`
    ground: float = -math.inf  #: roughly the lowest eigenvalue
    ceiling: float = math.inf  #: the λ for which it was cut
    singular: tuple[bool, bool] = (False, False)  #: the ends whose conditions stand for a principal solution


@dataclass(frozen=True, eq=False)
class Band:
    """The eigenvalues start … stop − 1, which lie between `floor` and `ceiling`."""

    start: int
    stop: int
    floor: float
    ceiling: float
    domain: Domain
    survey: Survey
    surplus: float  #: as in `Bands`

    def trials(self) -> Array:
        """Where the phase says that they are."""
        domain, m = self.domain, self.domain.mesh.m
        grid = self.floor + (self.ceiling - self.floor) * _GRID
        # A channel with Dirichlet ends has the phases π, 2π, …, and each Robin end takes off π/2.
        phases = (np.arange(self.start, self.stop) + 0.5 * (m + 1 - domain.left.rank - domain.right.rank)) * math.pi
        return np.interp(np.maximum(phases + self.surplus, 0.1) ** 2, self.survey.phases(grid) ** 2, grid)


class Bands:
    """Divides ranges of indices of one problem into bands. The bands never depend on earlier calls.

    Near an attractive singularity such as −1/(4x²) the survey finds phase that no solution has. The `hints` tell how
    much.
    """

    def __init__(
        self,
        potential: Piecewise,
        medium: Medium | None,
        ends: tuple[Boundary, Boundary],
        unit: float,
        tol: float,
        hints: Hints,
    ) -> None:
        self.ends, self.unit, self.tol, self.m = ends, unit, tol, potential.m
        pulls = [max([0.0, *(sign * end.slopes).tolist()]) for sign, end in zip((-1, 1), ends, strict=True)]
        if medium is not None and any(pulls):
            w, slowness = medium(potential.edges[[0, -1]])
            pulls = (pulls * slowness / w).tolist()
        #: An attractive end with the slope h binds a state; k tanh(kL/2) = h gives k² ≤ h² + 2h/L.
        self._binding = max(pulls) ** 2 + 2 * max(pulls) * math.sqrt(unit) / math.pi
        survey = Survey.of(potential, medium, (pulls[0] > 0, pulls[1] > 0), shared_edges(potential, medium))
        self._survey, self.ground = survey.sharpened_at_phase(math.pi, _EIGENVALUE_DEPTHS)
        self._surplus, self._ceiling, self._tops = 0.0, hints.ceiling, dict[tuple[int, int], Band]()
        self._singular = hints.singular
        if (ground := hints.ground) > self.ground:
            self._survey, self.ground = self._survey.sharpened(ground, _EIGENVALUE_DEPTHS), ground
            self._surplus = max(self._survey.phases(np.array([ground])).item() - math.pi, 0.0)

    @cached_property
    def size(self) -> float:
        """The size of Q/w as the lowest states feel it: their own level, and the distance to the other channels."""
        return abs(self.ground) + (self.splitting(self.ground) if self.m > 1 else 0)

    def splitting(self, lam: float) -> float:
        """The mean distance from the lowest channel to the highest, under the y² of a state at λ.

        The channels share their steps, so one that is high rounds the others in proportion.
        """
        survey = self._survey.sharpened(lam, _EIGENVALUE_DEPTHS)
        shares = survey.shares(
            lam, _EIGENVALUE_DEPTHS[0], (self.ends[0].rank > 0, self.ends[1].rank > 0), self._singular
        )
        return float(shares @ (survey.levels[:, -1] - survey.levels[:, 0]))

    def _margin(self, lam: float) -> float:
        return 0.1 * self.unit + 64 * EPS * abs(lam)

    def _floor(self, survey: Survey, needed: Array, ceiling: float, start: int, stop: int) -> float:
        """The highest of three floors: below the eigenvalue `start`, affordable, above Q if many eigenvalues are."""
        time, reference = survey.time[needed], survey.outline[needed, REFERENCE]
        phase = 0.95 * math.pi * (start - 2 * self.m)
        floor = survey.level(phase) if phase > 0 else float(survey.low.min()) - self._binding
        floor -= self._margin(floor)
        cost = float(time @ np.sqrt(np.maximum(reference - floor, 0)))
        if floor >= ceiling or cost > AFFORDABLE:
            cost = 1.5 * float(time @ np.sqrt(np.maximum(reference - ceiling, 0))) + AFFORDABLE
            deepest = min(-_kernels.active.phase_level(-reference, time, cost), ceiling - self._margin(ceiling))
            floor = max(floor, deepest) if floor < ceiling else deepest
        top = float(reference.max())
        dear = cost * self.m > _kernels.active.max_doubt * len(time)  # the floor, not Q, would set the steps
        if dear and floor < top < ceiling and (stop - survey.phases(np.array([top]))[0] / math.pi) * self.m**2 > MANY:
            return top
        return floor

    def _below(self, survey: Survey, ceiling: float, start: int, stop: int) -> Band:
        """The band under a ceiling for which the survey is sharp."""
        needed = survey.needed(ceiling, _EIGENVALUE_DEPTHS)
        floor = self._floor(survey, needed, ceiling, start, stop)
        domain = surveyed_domain(survey, needed, self.ends, (floor, ceiling), self.unit, self.tol, None)
        first, last = domain.count(floor, ceiling)
        return Band(first, last, floor, ceiling, domain, survey, self._surplus)

    def count(self, lam: float) -> int:
        """The number of eigenvalues below λ."""
        if lam < self._survey.low.min() - self._binding - self._margin(lam):
            return 0
        survey = self._survey.sharpened(lam, _EIGENVALUE_DEPTHS)
        needed = survey.needed(lam, _EIGENVALUE_DEPTHS)
        return surveyed_domain(survey, needed, self.ends, (lam, lam), self.unit, self.tol, None).count(lam)[0]

    def top(self, start: int, stop: int) -> Band:
        """The band under the ceiling of the hints. It ends with the last eigenvalue there, whatever `stop` is."""
        if (band := self._tops.get((start, stop))) is None:
            band = self._below(self._survey.sharpened(self._ceiling, _EIGENVALUE_DEPTHS), self._ceiling, start, stop)
            self._tops = {(start, stop): band}
        return band

    def __call__(self, start: int, stop: int) -> list[Band]:
        """Ascending bands that hold the eigenvalues start … stop − 1, and no others."""
        bands: list[Band] = []
        phase, ceiling, survey = 1.03 * math.pi * (stop + self.m) + self._surplus, math.inf, self._survey
        top = self.top(start, stop) if self._ceiling < math.inf else None
        for _ in range(_MAX_TRIES):
            if ceiling == math.inf and top and top.stop >= stop:
                band, survey = top, top.survey
            elif ceiling == math.inf:
                survey, level = survey.sharpened_at_phase(phase, _EIGENVALUE_DEPTHS)
                band = self._below(survey, level + self._margin(level), start, stop)
                if band.stop < stop:
                    phase *= 2
                    continue
            else:
                survey = survey.sharpened(ceiling, _EIGENVALUE_DEPTHS)
                band = self._below(survey, ceiling, start, stop)
            if band.start < stop:
                bands.insert(0, replace(band, start=max(band.start, start), stop=stop))
            if band.start <= start:
                return bands
            ceiling, stop = band.floor, min(band.start, stop)
        raise ConvergenceError(f"the eigenvalues {start} to {stop - 1} could not be bracketed")

    def eigenfunction_domain(self, band: Band, x: Array | None) -> Domain:
        """A domain that holds the band's eigenfunctions, with the points x that lie in it among its nodes."""
        if band.domain.whole and x is None:
            return band.domain
        for depths in (_EIGENFUNCTION_DEPTHS, (_NEGLIGIBLE, _NEGLIGIBLE)):
            survey = band.survey.sharpened(band.ceiling, depths)
            needed = survey.needed(band.ceiling, depths)
            cost = survey.time[needed] @ np.sqrt(survey.outline[needed, SPREAD])
            if cost < _DEAR_TAIL * (len(band.domain.mesh.info) + AFFORDABLE):
                break
        if depths != _EIGENFUNCTION_DEPTHS and not needed[0]:
            warn(
                "a wall at the left end is far higher in some channels than in others, and too dear to cross: the "
                "vectors and weights, which are below 1e-20 of their usual size, are given as zero"
            )
        return surveyed_domain(survey, needed, self.ends, (band.floor, band.ceiling), self.unit, self.tol, x)

    def extent(self, phase: float) -> tuple[float, float, tuple[float, float]]:
        """About the lowest eigenvalue; a ceiling that has this phase; and the stretch that matters below it."""
        survey, level = self._survey.sharpened_at_phase(phase, _EIGENVALUE_DEPTHS)
        ceiling = level + self._margin(level)
        cells = np.flatnonzero(survey.needed(ceiling, _EIGENVALUE_DEPTHS))
        return self.ground, ceiling, (float(survey.nodes[cells[0]]), float(survey.nodes[cells[-1] + 1]))

    def seen_from_the_left(self, lam: float) -> Array | None:
        """Nodes from the left end to where a barrier hides all the rest at λ and below; None if none does."""
        depths = (0.0, _NEGLIGIBLE)
        survey = replace(self._survey, binding=(True, False)).sharpened(lam, depths)
        hidden = survey.needed(lam, depths).argmin()
        return survey.nodes[: hidden + 1] if hidden else None
