"""Whole problems near the one that has given data on (0, π), found with no guess. docs/main-equation.md has the idea.

The data alone make a Jacobi matrix with one point for each level, which is quick, and enough for a gentle Q. A strong
one needs a finer grid, and so more levels: a model supplies them, and is replaced by the result until that settles.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...._core.arrays import Array, dagger, hermitian_part, outer
from ...._core.boundary import Boundary, boundary, in_frame
from ...._core.data import SpectralData
from ...._core.errors import ConvergenceError
from ...._core.piecewise import Piecewise
from ...._core.problem import Problem
from ...._forward.api import propagate
from ...._forward.eigenpairs import eigenpairs
from ...._forward.solver import Solver
from ...._mappings.asymptotics import MIN_LEVELS, is_robin, rank_and_mean
from ...._mappings.groups import taper
from .. import gaps
from .jacobi import Grid, Jacobi
from .smoothing import smoother

#: A start uses this many levels, and more to reach this many times the depth of the lowest below the mean of Q …
_LEVELS, _HEADROOM = 16, 12.0
#: … up to this many, since its cost grows as their cube.
_MOST_LEVELS = 128
#: Fewer levels than this give too few points to draw a curve through.
_FEWEST = 8
#: The finer grid has this many points for each half wave of the highest datum. Its errors fall as the square.
_FINER = 3.0
#: The data fade into the model's from this share of their highest wave number on: late, so that no channel is closed.
_FADE = 0.65
#: The model is replaced until Q changes by less than this in L2, or by twice as much as before; at most so often.
_SETTLED, _ROUNDS = 0.3, 5
#: The tolerance of the model's eigenvalues and solutions: far below the errors of the grid.
_TOL = 1e-7
#: An H that the upper levels hardly see, such as one on a direction where they have y = 0, is drawn to 0 by this.
_RIDGE = 1e-3


@dataclass(frozen=True)
class Lowest:
    """The levels that a start uses, with what their asymptotics show."""

    given: SpectralData
    data: SpectralData  #: without gaps
    robin: bool
    rank: int  #: of T, by the count of the eigenvalues
    mean: float  #: of tr Q / m
    known: Boundary | None  #: the user's T
    keeps_rank: bool = False  #: whether T is to have that rank, whatever the solutions at the right end show

    @classmethod
    def of(cls, given: SpectralData, T: Array | None) -> "Lowest":
        robin, m = is_robin(given.T_left), given.m
        levels, most = _LEVELS, min((int(given.indices[-1]) + 1) // m, _MOST_LEVELS)
        while True:
            data = gaps.filled(given, min(levels, most))
            rank, mean = rank_and_mean(data, robin)
            levels = int(math.sqrt(_LEVELS**2 + _HEADROOM * max(mean - data.eigenvalues[0], 0)))
            if min(levels, most) <= data.levels + 1:
                known = None if T is None else boundary(T, None, m)
                return cls(given, data, robin, min(max(round(rank), 0), m), mean, known)

    @property
    def is_whole(self) -> bool:
        return bool(self.given.indices.searchsorted(len(self.data)) == len(self.data))

    @property
    def depth(self) -> float:
        return max(self.mean - float(self.data.eigenvalues[0]), 0)

    def problem(self, series: Array, H_left: Array, right: Boundary) -> Problem:
        if not np.isfinite(series.sum() + H_left.sum() + right.H.sum()):
            raise ConvergenceError("no problem near these data could be found: see what mslinv.check says of them")
        left = in_frame(np.eye(self.data.m), H_left if self.robin else H_left[:0, :0])
        potential = Piecewise(np.array((0, math.pi)), np.ascontiguousarray(series[None]))
        return Problem._unchecked(potential, left, right, ())

    def frame(self, signs: Array) -> tuple[Array, Array]:
        """A unitary frame, and its columns that span the range of T, where the matrix `signs` is about 2T − 1."""
        if self.known is not None:
            return self.known.basis, self.known.basis[:, : self.known.rank]
        values, frame = np.linalg.eigh(-signs)
        return frame, frame[:, : self.rank if self.keeps_rank else np.count_nonzero(values < 0)]


def _from_data(lowest: Lowest) -> tuple[Problem, bool]:
    """From the data alone; and whether that is enough.

    It is if they have no gaps, and Q − mean moves the highest √λ by less than half a level, so that each level has one
    datum of each channel.
    """
    data, identity = lowest.data, np.eye(lowest.data.m)
    grid = Grid(data.levels, lowest.robin)
    found = Jacobi(data.eigenvalues, data.vectors, lowest.mean, grid)
    left, right = found.mirrors
    frame, inside = lowest.frame(right)
    end = in_frame(frame, dagger(inside) @ (right - identity) @ inside / grid.step)
    series = smoother(grid, data.levels, data.m > 1).series(found.Q)
    problem = lowest.problem(series, (identity - left) / grid.step, end)
    is_counted = lowest.known is not None or end.rank == lowest.rank
    return problem, bool(is_counted and lowest.is_whole and max(found.size, _FEWEST) <= data.levels)


def _right_end(lowest: Lowest, model: Problem) -> Boundary:
    """The condition that the solutions S(x, λ) v of the upper data, in the model's Q, come nearest to meeting."""
    data, count = lowest.given, int(lowest.given.indices.searchsorted(len(lowest.data)))
    upper = slice(count // 2, max(count, data.m))
    lam = data.eigenvalues[upper]
    y, slope = (np.einsum("kij,kj->ki", S, data.vectors[upper]) for S in propagate(model, lam, tol=_TOL))
    rho = np.sqrt(np.abs(lam - model.Q(math.pi).trace().real / data.m) + 1)[:, None]
    # An eigenfunction has a size of about 1. A solution that has grown beyond that shows only the model's error.
    sizes = np.linalg.norm(np.hstack((y, slope / rho)), axis=1, keepdims=True)
    y, p = np.array((y, slope / rho)) / np.maximum(sizes, sizes**2).clip(1e-100)
    frame, inside = lowest.frame((outer(y) - outer(p)).sum(axis=0))
    # Least squares for a Hermitian H in H y = y' is a Lyapunov equation.
    y, p = y @ inside.conj() / rho, p @ inside.conj()
    squares, basis = np.linalg.eigh(outer(y).sum(axis=0))
    H = 2 * hermitian_part(dagger(basis) @ p.T @ y.conj() @ basis) / (squares[:, None] + squares + _RIDGE)
    return in_frame(frame, basis @ H @ dagger(basis))


def _against_models(lowest: Lowest, right: Boundary) -> Problem:
    """From the data with a model's higher levels. The first model is a constant with this right end."""
    data, c, m = lowest.data, lowest.mean, lowest.data.m
    top = math.sqrt(max(data.eigenvalues[-1] - c, 1)) + 0.5
    grid = Grid(int(_FINER * min(math.sqrt(top**2 + lowest.depth), 2 * data.levels)), lowest.robin)
    x, smooth, zero = grid.inner, smoother(grid, data.levels, m > 1), np.zeros((m, m))

    def share(lam: Array) -> Array:
        return taper(np.sqrt((lam - c).clip(0)), _FADE * top, top)

    below = data.vectors * np.sqrt(share(data.eigenvalues)[:, None])

    def step(model: Problem, is_first: bool) -> Problem:
        lam, vectors = (part[: grid.points * m] for part in eigenpairs(Solver.of(model, _TOL), grid.points * m))
        # The grid errs alike on the model's own data. On those of a constant it is exact.
        bias = 0 if is_first else Jacobi(lam, vectors, c, grid).Q - model.Q(x)
        replaced = share(lam)
        kept = replaced < 1
        above = vectors[kept] * np.sqrt(1 - replaced[kept, None])
        series = smooth.series(
            Jacobi(np.append(data.eigenvalues, lam[kept]), np.vstack((below, above)), c, grid).Q - bias
        )
        H_left = model.H_left + vectors.T * replaced @ vectors.conj() - below.T @ below.conj()  # H̃_left − ε₀(0)
        return lowest.problem(series, H_left, _right_end(lowest, lowest.problem(series, H_left, right)))

    best = model = step(lowest.problem(c * np.eye(m)[None], zero, right.with_H(zero)), True)
    least = math.inf
    for _ in range(_ROUNDS):
        before, model = model, step(model, False)
        change = float(np.linalg.norm(model.Q(x) - before.Q(x))) * math.sqrt(grid.step / m)
        if change < least:
            best, least = model, change
        if not _SETTLED < change < 2 * least:
            break
    return best


def starts(data: SpectralData, T: Array | None = None) -> Iterator[tuple[str, Problem]]:
    """Problems near the one that has these data on (0, π), each with a label; the most promising first."""
    lowest = Lowest.of(data, T)
    first, is_enough = _from_data(lowest)
    if is_enough:
        yield "the Jacobi matrix", first
    with suppress(ConvergenceError):
        second = _against_models(lowest, first._right)
        yield "the Jacobi matrix on a fine grid", second
        # A fit cannot change the rank of T, and with few levels either witness to it may be wrong.
        if T is None and second._right.rank != lowest.rank:
            counted = replace(lowest, keeps_rank=True)
            yield "the fine grid with another rank of T", _against_models(counted, _from_data(counted)[0]._right)
    if not is_enough:
        yield "the Jacobi matrix", first


def from_weights(data: SpectralData, T: Array | None) -> Iterator[tuple[str, Problem]]:
    """The main equation's starts, for weights that were estimated from other data."""
    if data.levels >= MIN_LEVELS:
        for label, problem in starts(data, T):
            yield f"estimated weights, {label}", problem
