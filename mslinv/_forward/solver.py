"""Eigenvalues by index, with what the search leaves behind about their eigenfunctions."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._core.arrays import EPS, Array, runs
from .._core.boundary import Boundary
from .._core.errors import ConvergenceError, InputError
from .._core.medium import Medium, is_lifted
from .._core.piecewise import Piecewise
from .._core.problem import Problem, ends, polynomials, remembered
from .._core.progress import checkpoint
from .._core.threads import thread_map
from .bands import AFFORDABLE, MANY, Band, Bands, Hints
from .domain import Domain
from .mesh import REFERENCE, SPREAD, WIDTH, build, first_nodes, outline, shared_edges, with_dtype
from .series import imprecise

TRIAL, LOWER, UPPER, VALUE, STRIDE, OWN, DONE = (
    _kernels.active.state_fields[name] for name in ("trial", "lower", "upper", "value", "stride", "own", "done")
)
#: Newton's method runs to this tolerance at least; it costs next to nothing, and the vectors need it.
_NEWTON_TOL = 1e-12
#: Bisection alone would close any bracket in fewer passes.
_MAX_PASSES = 400
#: Work (steps × λ × m³) that is worth a thread of its own: about ten milliseconds.
_WORK_PER_THREAD = 2e6
#: No job is smaller than this many eigenvalues, the most lanes of a kernel.
_FEW = 8
_NO_HINTS = Hints()

#: Rows first … last − 1 of a search, and the domain on which it runs.
Job = tuple[Domain, int, int]


class Roots(NamedTuple):
    """For each eigenvalue, the m solutions y_j at a trial λ beside it that miss the right end by the angles θ_j."""

    first: int  #: the index of the first
    values: Array
    state: Array  #: as the kernel left it
    angles: Array
    vectors: Array  #: (K, j, m)
    grams: Array  #: ⟨y_i, y_j⟩ / κ, flattened, and then κ
    bands: list[Band]  #: empty for a mild problem
    least_gap: float
    highest_confined: float  #: the highest eigenvalue below the solver's `barrier`, or −∞
    confined_offset: float  #: the largest |offset| of those

    @property
    def offset(self) -> Array:
        """Eigenvalue minus trial."""
        return self.state[:, VALUE] - self.state[:, TRIAL]

    @property
    def own(self) -> Array:
        """The j of the eigenfunction."""
        return self.state[:, OWN].astype(np.intp)


def _range(function: Piecewise) -> tuple[float, float]:
    return outline(function)[1][:2]


class Solver:
    """A problem made ready for eigenvalue searches.

    In a *mild* problem one short mesh can serve the whole range of Q/w, and comparison with constant coefficients
    brackets the eigenvalues at no cost. All others are searched band by band.

    `mean`, `spread`, `q_min` and `q_max` describe Q alone, whatever p and w are.
    """

    def __init__(
        self,
        potential: Piecewise,
        left: Boundary,
        right: Boundary,
        tol: float,
        medium: Medium | None = None,
        hints: Hints = _NO_HINTS,
    ) -> None:
        self.potential = potential = with_dtype(potential, left.basis, right.basis)
        self.medium, self.left, self.right, self.tol, self.m = medium, left, right, tol, potential.m
        span = float(potential.edges[-1] - potential.edges[0])
        self.length = span if medium is None else medium.travel_time
        self.unit = (math.pi / self.length) ** 2
        self.scale, self._hints = max(hints.scale, self.unit), hints
        self._outline, (self.q_min, self.q_max, self.mean) = outline(potential)
        self.spread = self._outline[:, SPREAD]
        (p_min, p_max), (w_min, w_max) = ((1.0, 1.0),) * 2 if medium is None else (_range(medium.p), _range(medium.w))
        self._range = -math.inf, math.inf  # of Q/w
        self.mild = p_min > 0 and w_min > EPS * w_max  # the bounds of a long series may be too loose even for that
        if self.mild:
            # A Robin end with an attractive slope h binds a state; k tanh(kL/2) = h gives k² ≤ h² + 2h/L.
            pull = max([0.0, *right.slopes.tolist(), -min([0.0, *left.slopes.tolist()])])
            lowest = self.q_min - pull * pull / p_min - 2 * pull / span
            self._bottom = min(lowest / w_min, lowest / w_max) - 0.1 * self.unit
            self._range = min(self.q_min / w_min, self.q_min / w_max), max(self.q_max / w_min, self.q_max / w_max)
            self._stiffest = p_max / w_min * (math.pi / span) ** 2
            self.mild = (max(self.mean / w_min, self.mean / w_max) - self._bottom) * self.length**2 < AFFORDABLE**2
        self._unchecked = self.mild and medium is not None  # by `_check_mildness`
        self._domains: dict[bool, Domain] = {}
        self._steepness = 0.0  # the greatest of any domain so far
        if not self.mild and medium is not None and is_lifted(medium.w) and self.count_below(-self.scale / EPS):
            raise InputError(
                "where w is zero, Q or an end condition attracts so strongly that it holds a state of its own. Its "
                "eigenvalue would be −∞, so the eigenvalues cannot be numbered from the lowest"
            )

    @classmethod
    def of(cls, problem: Problem, tol: float) -> "Solver":
        potential, medium = polynomials(problem, tol)
        return remembered(problem, ("solver", tol), lambda: cls(potential, *ends(problem), tol, medium))

    @cached_property
    def _bands(self) -> Bands:
        return Bands(self.potential, self.medium, (self.left, self.right), self.unit, self.tol, self._hints)

    @property
    def size(self) -> float:
        """The size of Q where the lowest states live. Its rounding limits the eigenvalues in proportion."""
        return abs(self._range[0]) if self.mild else self._bands.size

    @property
    def centre(self) -> float:
        """The λ from which wavenumbers are reckoned."""
        if not self.mild:
            return self._bands.ground
        return self.mean if self.medium is None else self._range[0]

    @property
    def barrier(self) -> float:
        """Above this λ, no state is confined to a part of the interval. Layers of p and w can confine any."""
        return self.q_max if self.medium is None else math.inf

    def _mild_domain(self, deep: bool = True) -> Domain:
        """The whole interval, for every eigenvalue, or if not `deep`, for those above the potential."""
        if deep not in self._domains:
            lowest, nodes = self._bottom if deep else self._range[1], shared_edges(self.potential, self.medium)
            if self.medium is None:
                nodes = first_nodes(nodes, self._outline, self.m, lowest, self.unit)
            mesh = build(self.potential, nodes, self.tol, self.medium, lowest)
            self._domains[deep] = Domain(mesh, self.left, self.right, self.unit)
        return self._domains[deep]

    def _check_mildness(self) -> None:
        """Steps that must be series in λ serve a limited range of it, and so call for bands."""
        if self._unchecked:
            self.mild, self._unchecked = not imprecise(self._mild_domain().mesh, self.unit, self.tol).any(), False

    def count_below(self, lam: float) -> int:
        """The number of eigenvalues below λ."""
        self._check_mildness()
        if not self.mild:
            return self._bands.count(lam)
        return self._mild_domain().count(lam)[0] if lam > self._bottom else 0

    def count_to_ceiling(self, start: int, stop: int) -> int:
        """`count_below` the ceiling of the hints, on a mesh that `roots(start, stop)` can use again."""
        self._check_mildness()
        return self.count_below(self._hints.ceiling) if self.mild else self._bands.top(start, stop).stop

    def eigenfunction_domains(self, roots: Roots, rows: Array, x: Array | None = None) -> list[tuple[Domain, Array]]:
        """Domains for the eigenfunctions in these rows, each with the mask of its own; x are among the nodes."""
        if self.mild:
            domain = self._mild_domain()
            if x is not None:
                mesh = build(self.potential, np.union1d(domain.mesh.nodes, x), self.tol, self.medium)
                domain = Domain(mesh, self.left, self.right, self.unit)
            return [(domain, np.ones(len(rows), bool))]
        indices = roots.first + rows
        masks = [(band, (indices >= band.start) & (indices < band.stop)) for band in roots.bands]
        return [(self._bands.eigenfunction_domain(band, x), mask) for band, mask in masks if mask.any()]

    def extent(self, phase: float) -> tuple[float, float, tuple[float, float]]:
        """As `Bands.extent`."""
        return self._bands.extent(phase)

    def seen_from_the_left(self, lam: float) -> Array | None:
        """Nodes from the left end to where a wall hides the rest at λ and below, if that saves steps."""
        return None if self.mild or not self.spread.any() else self._bands.seen_from_the_left(lam)

    def _asymptotic_mean(self) -> float:
        """The constant term of the high eigenvalues of a mild problem."""
        if self.medium is None:
            return self.mean
        # Where p or w is steep, the mean of Liouville's potential counts only for very short waves.
        info, (low, high) = self._mild_domain().mesh.info, self._range
        return min(max(float(info[:, WIDTH] @ info[:, REFERENCE]) / self.length, low), high + self.unit)

    def _start_mild(self, state: Array, start: int, mean: float) -> list[Job]:
        """Brackets from comparison with constant potentials, and trials from the leading asymptotics."""
        count, deep, (low, high) = len(state), self._mild_domain(), self._range
        _kernels.active.start_search(
            state, start, self.m, self.left.rank, self.right.rank, self.unit, mean, low, high, self._bottom
        )
        if self.medium is not None:
            top = high + 1e-13 * abs(high) + self._stiffest * ((start + count) / self.m + 1) ** 2
            state[:, LOWER], state[:, UPPER], state[:, STRIDE] = self._bottom, top, top - self._bottom
            np.minimum(state[:, TRIAL], top, out=state[:, TRIAL])
        elif len(deep.mesh.info) > 1.5 * len(self._outline) and count * self.m**2 > MANY:
            split = int(state[:, LOWER].searchsorted(high))
            if split < count:
                return [(deep, 0, split), (self._mild_domain(False), split, count)]
        return [(deep, 0, count)]

    @staticmethod
    def _start_bands(state: Array, start: int, bands: list[Band]) -> list[Job]:
        for band in bands:
            rows = state[band.start - start : band.stop - start]
            rows[:, TRIAL], rows[:, LOWER], rows[:, UPPER] = band.trials(), band.floor, band.ceiling
            rows[:, STRIDE] = band.ceiling - band.floor
        return [(band.domain, band.start - start, band.stop - start) for band in bands]

    def _divided(self, ranges: list[Job]) -> list[Job]:
        """Jobs of a size for threads. They do not depend on the number of workers, so neither do results."""
        jobs = []
        for domain, start, stop in ranges:
            size = 8 * int(_WORK_PER_THREAD / (8 * len(domain.mesh.info) * (self.m + 2) ** 3) + 1)
            size = min(max(size, 32), domain.mesh.batch)
            jobs += [(domain, first, min(first + size, stop)) for first in range(start, stop, size)]
        return jobs

    def roots(self, start: int, stop: int, workers: int = 1, guess: Array | None = None) -> Roots:
        """The eigenvalues with indices start … stop − 1; `guess` may hold trial values for the first of them."""
        m, count, dtype = self.m, stop - start, self.potential.coefficients.dtype
        self._check_mildness()
        state = np.zeros((count, _kernels.active.state_columns))
        bands, mean = ([], self._asymptotic_mean()) if self.mild else (self._bands(start, stop), math.nan)
        ranges = self._start_mild(state, start, mean) if self.mild else self._start_bands(state, start, bands)
        if self.medium is not None:
            self._steepness = max(self._steepness, *(job[0].steepness(self._hints.singular) for job in ranges))
        jobs = self._divided(ranges) if count > _FEW else ranges
        if guess is not None:
            known = state[: len(guess)]
            known[:, TRIAL] = guess.clip(known[:, LOWER], known[:, UPPER])
            mean = math.nan  # the trials are no longer the asymptotic ones
        angles, vectors = np.empty((count, m)), np.zeros((count, m, m), dtype)
        grams = np.zeros((count, m * m + 1), dtype)
        size = 0.05 * self.size  # the kernel closes brackets to 2e-15 of this, which is the rounding of Q

        def search(job: Job) -> bool:
            domain, first, last = job
            checkpoint()
            found = _kernels.active.find_roots(  # type: ignore[call-arg]
                *domain.arguments, start + first, self.unit, min(self.tol, _NEWTON_TOL), size, mean, _MAX_PASSES,
                state[first:last], angles[first:last], vectors[first:last].view(float), grams[first:last].view(float),
                checkpoint,
            )  # fmt: skip
            if not domain.whole:
                angles[first:last] = math.pi / 2  # these shots did not cross the interval: they count as misses
            return found

        work = count * len(jobs[-1][0].mesh.info) * (m + 2) ** 3
        if not all(thread_map(search, jobs, workers if work > _WORK_PER_THREAD else 1)):
            raise ConvergenceError(f"the search for eigenvalue {start + state[:, DONE].argmin()} did not converge")
        values = np.empty(count)
        figures = _kernels.active.list_roots(state, self.barrier, values)
        return Roots(start, values, state, angles, vectors, grams, bands, *figures)

    def resolution(self, values: Array) -> Array:
        """The gap below which eigenvalues count as one multiple eigenvalue: well within `tol`, or their rounding."""
        return max(0.25 * min(self.tol, _NEWTON_TOL), 2e-14) * (self.unit + np.abs(values)) + 2e-15 * self.size

    def rounding(self, values: Array) -> tuple[float, str] | None:
        """If rounding may move any of these ascending eigenvalues by more than `tol`: how far, why, and the remedy."""
        least = self.tol * self.scale / EPS  # a size below this harms no eigenvalue
        if (size := max(self._steepness, self.size)) > least and size > least + self.tol / EPS * np.abs(values).min():
            if self._steepness > self.size:
                return EPS * size, "p or w changes over too short a distance. State that change as a jump"
            return EPS * size, "Q is far larger than they are. Lower its walls, or raise tol"
        if self.m > 1 and self._range[1] - self._range[0] > least and (size := self._splitting(values, least)):
            return EPS * size, "Q is far larger in some channels than in others. Lower its walls, or raise tol"
        return None

    def _splitting(self, values: Array, least: float) -> float:
        """The first distance between channels that is too large for the eigenvalues that feel it, or else 0."""
        allowed = least + self.tol / EPS * np.abs(values)
        octaves = np.copysign(np.ceil(np.log2(2 * allowed / least)), values)
        for first, count in zip(*runs(octaves[1:] == octaves[:-1]), strict=True):
            # Higher states reach further, so the highest of each octave stands for all of it.
            most, highest = allowed[first : first + count].min(), values[first + count - 1]
            if self._range[1] - self._range[0] > most and (size := self._bands.splitting(highest)) > most:
                return size
        return 0.0

    def spacing(self, values: Array) -> Array:
        """The change in λ that turns a Prüfer angle by about one radian."""
        return 2 / self.length * np.sqrt(self.unit + np.abs(values - self.centre))
