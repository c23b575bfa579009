"""A singular problem as its samples show it: its tails, its continuous spectrum, and WKB estimates of its states."""

import math
from functools import cached_property

import numpy as np

from ... import _kernels
from ..._core.arrays import EPS, Array
from ..._core.errors import InputError
from ..._core.problem import Problem, ends, functions, remembered, rough, tried_span
from .rays import FIRST_WINDOW, Ray, dense_points
from .tails import Tail

#: A well with less phase than this holds no state that is bound by more than 1e-12 of its width's own scale.
_LEAST_PHASE = 1e-3
#: Each look samples the dips that the last one saw 16 times as finely.
_MAX_LOOKS = 5
_ZOOM = np.linspace(0, 1, 34)[1:-1]
#: The most dips that are followed, the deepest first.
_MAX_DIPS = 16
#: Narrow wells are looked for out to at least this many times the distance at which the lowest state lives.
_BEYOND = 32
#: If there seems to be no well at all, narrow ones are looked for between this distance and its reciprocal.
_WIDEST = 1e12
#: Eigenvalues closer than this to the continuous spectrum, relative to their scale, are not told apart from it.
_GAP = 1e-12


def _dips(ray: Ray) -> Array:
    """Distances that fill in the local minima of Q/w that fall between two samples."""
    levels = ray.channels[:, 0] / ray.w
    rows = 4 + np.flatnonzero((levels[4:-4] < levels[3:-5]) & (levels[4:-4] < levels[5:-3]))
    if not len(rows):
        return rows
    near, far = (np.maximum(levels[rows - k], levels[rows + k]) - levels[rows] for k in (1, 4))
    rounding = 1e3 * EPS * np.abs(ray.channels[rows]).max(axis=1) / ray.w[rows]
    rows = rows[(near > far / 2) & (near > rounding)]  # a parabola has a ninth, and a kink a third
    rows = rows[levels[rows].argsort()[:_MAX_DIPS]]
    return (ray.d[rows - 1, None] + (ray.d[rows + 1] - ray.d[rows - 1])[:, None] * _ZOOM).reshape(-1)


class Scan:
    """Rays that cover the interval, and a tail for each end that needs a cut."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        (a, b), (lo, hi), (left, right) = problem.interval, tried_span(problem), rough(problem)
        if b - a < math.inf:
            plans = [(a, 1, (b - a) / 2, left, False), (b, -1, (b - a) / 2, right, False)]
        elif math.isinf(a) and math.isinf(b):
            plans = [(0.0, -1, hi, False, True), (0.0, 1, hi, False, True)]
        else:
            plans = [(a, 1, hi - lo, left, True) if math.isinf(b) else (b, -1, hi - lo, right, True)]
        given, extras = functions(problem), [np.empty(0)] * len(plans)
        for look in range(_MAX_LOOKS):
            self.rays = [
                Ray(given, *plan, problem.breakpoints, extra) for plan, extra in zip(plans, extras, strict=True)
            ]
            self._survey()
            more = [self._missed(ray, look == 0) for ray in self.rays]
            if not any(map(len, more)):
                break
            extras = [np.concatenate(pair) for pair in zip(extras, more, strict=True)]
        self._require_friedrichs()
        sides = [tail.side for tail in self.tails if not tail.is_regular]
        self.singular = (-1 in sides, 1 in sides)  #: whether the left and the right end are
        self.gap = _GAP * (self.scale + abs(self.threshold)) if self.threshold < math.inf else 0.0
        self.is_settled = self._wavering <= self.gap  #: whether `threshold` is where the continuous spectrum starts

    @cached_property
    def accumulates(self) -> bool:
        """Whether infinitely many eigenvalues lie under the threshold."""
        return self.is_settled and any(
            own.level <= self.threshold + self.gap < math.inf and tail.accumulates(own.level)
            for tail, own in zip(self.tails, self._thresholds, strict=True)
        )

    @classmethod
    def of(cls, problem: Problem) -> "Scan":
        with np.errstate(all="ignore"):
            return remembered(problem, "scan", lambda: cls(problem))

    def _tails(self, split: float) -> list[Tail]:
        """From left to right. On a ray that has two, they part at the distance `split`."""
        tails = []
        for ray in self.rays:
            margin = len(ray.d) // 16
            middle = min(max(int(ray.d.searchsorted(split)), margin), len(ray.d) - margin - 1)
            if ray.unbounded:
                tails.append(Tail(ray, slice(middle if ray.infinite else None, None, -1), -1))
            if ray.infinite:
                tails.append(Tail(ray, slice(middle if ray.unbounded else 0, None), 1))
        return sorted(tails, key=lambda tail: tail.side)

    def _survey(self) -> None:
        """Find the continuous spectrum, and the lowest state as the WKB approximation has it."""
        self.tails = self._tails(1.0)
        self._thresholds = [tail.threshold() for tail in self.tails]
        self.threshold, self.doubt, self._wavering = min(self._thresholds)
        levels, times, widths, distances = [], [], [], []
        for ray in self.rays:
            times.append(np.sqrt(ray.B) * ray.steps)
            # Langer's 1/4 stands for a singular end. Beside a regular origin it would hide the shallow wells.
            langer = ray.langer - 0.25 * (not ray.unbounded)
            if not ray.unbounded and any(tail.ray is ray and tail.has_finite_time for tail in self.tails):
                ahead = times[-1][::-1].cumsum()[::-1]
                langer += (1 - (ahead / ahead[0]) ** 2) / 4
            levels.append(ray.channels / ray.w[:, None] + (langer / ray.B)[:, None])
            widths.append(ray.d * ray.steps)
            distances.append(ray.d)
        level, time, width, d = (np.concatenate(parts) for parts in (levels, times, widths, distances))
        kept = (time > 1e-100) & np.isfinite(level[:, 0])
        if not kept.any():
            raise InputError("w is zero wherever it was sampled, so there are no eigenvalues")
        if not kept.all():
            level, time, width, d = level[kept], time[kept], width[kept], d[kept]
        self._levels, self._times = level.reshape(-1), time.repeat(level.shape[1])
        top = self.threshold - self.doubt - 64 * EPS * abs(self.threshold)
        phase = min(math.pi, self.phase(top)) / 2 if self.threshold < math.inf else math.pi / 2
        if phase > _LEAST_PHASE:
            self.ground = self.level(phase)
            allowed = level[:, 0] <= self.ground
        else:
            lo, hi = tried_span(self.problem)
            self.ground, phase, allowed = self.threshold, math.pi / 2, d <= max(hi - lo, d.min())
        rows = np.flatnonzero(allowed)
        rows = rows[d[rows].argsort(kind="stable")]
        passed = time[rows].cumsum()
        #: (π/L)² for the travel time L across the lowest state. It takes the place of that for the whole interval.
        self.scale = max(float(2 * phase / passed[-1]) ** 2, self._pull() ** 2)
        middle = rows[passed.searchsorted(passed[-1] / 2)]
        self.home = float(d[middle])  #: the d of its middle
        self.extent = float(passed[-1] * width[middle] / time[middle])  #: its width in x, at the speed there
        if len(self.tails) > len(self.rays):
            self.tails = self._tails(self.home)

    def _pull(self) -> float:
        """The decay rate, in travel time, of a state that the finite end of a half-line binds by itself."""
        ray = self.rays[0]
        if len(self.rays) > 1 or ray.unbounded or not ray.w[0]:
            return 0.0
        slopes = -ray.direction * ends(self.problem)[ray.direction < 0].slopes
        return float(slopes.max(initial=0) / math.sqrt(ray.p[0] * ray.w[0]))

    def _missed(self, ray: Ray, first: bool) -> Array:
        """More distances that are worth a sample."""
        if not ray.infinite:
            return np.empty(0)
        if first and self.ground == self.threshold:  # nothing was found, and nothing tells the scale
            return np.concatenate((dense_points(1 / _WIDEST, _WIDEST), _dips(ray)))
        low, high = max(self.extent, self.home) / 4, _BEYOND * max(self.extent, self.home)
        if first and not 2.0 ** (FIRST_WINDOW[0] - 2) <= low <= high <= 2.0 ** FIRST_WINDOW[-1]:
            return np.concatenate((dense_points(low / 4, 8 * high), _dips(ray)))
        return _dips(ray)

    def _require_friedrichs(self) -> None:
        for tail in self.tails:
            end, suffix = ends(self.problem)[tail.side > 0], "_left" * (tail.side < 0)
            if end.rank and not tail.is_regular and not (tail.has_no_flux and not end.H.any()):
                raise InputError(
                    f"the end x = {tail.end:g} is singular, because 1/p, Q or w is not integrable there, so it takes "
                    f"no T{suffix} or H{suffix}. Leave them out: its condition is Friedrichs', that of the principal "
                    "solution"
                )

    def phase(self, lam: float) -> float:
        """Σ ∫√((λ w − Q)/p) over the open channels: π times the number of eigenvalues below λ, roughly."""
        return float(np.sqrt(np.maximum(lam - self._levels, 0)) @ self._times)

    def level(self, phase: float) -> float:
        """The λ that has this phase."""
        most = (self._levels + (phase / self._times) ** 2).min()  # where one sample alone has it
        rows = self._levels <= most
        return _kernels.active.phase_level(self._levels[rows], self._times[rows], phase)
