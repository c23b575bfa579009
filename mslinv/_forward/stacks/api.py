"""The public function for a stack of sampled potentials."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import _kernels
from ..._core import validate
from ..._core.arrays import Array, hermitian_part
from ..._core.boundary import Boundary, boundary
from ..._core.errors import InputError, MslinvError, MslinvWarning, collected, warn
from ..._core.piecewise import gauss_rule
from ..._core.problem import Problem
from ..._core.progress import checkpoint, shows_progress
from ..._core.threads import blas_threads, thread_map, worker_count
from ..api import spectral_data, tolerance
from ..solver import Solver

if TYPE_CHECKING:
    from .table import Table

#: The lanes take a step for each gap and each radian of phase, where the single call's mesh needs only a few. So it is
#: the quicker one beyond about this many levels …
_MOST_LEVELS = 150
#: … and beyond this many samples the lanes would need over 100 MiB.
_MOST_SAMPLES = 20_000
#: The work (rows × steps × levels) of one call of the kernel: a few milliseconds, or some more with derivatives.
_WORK_PER_JOB = 300_000
#: So many rows have their warnings spelt out.
_MOST_WARNINGS = 5

Warnings = list[tuple[str, type[MslinvWarning]]]


class SpectralArrays(NamedTuple):
    """What `spectral_arrays` returns."""

    eigenvalues: Array
    weights: Array


class DifferentiatedArrays(NamedTuple):
    """What `spectral_arrays` returns with ``jacobian=True``."""

    eigenvalues: Array
    weights: Array
    d_eigenvalues: Array
    d_weights: Array


def _stack(Q: Any, points: int) -> Array:
    """The stack as it was given, if its shape is right and every entry is finite."""
    stack = validate.numbers("Q", Q)
    if stack.shape[1:] not in ((points,), (points, *stack.shape[-1:] * 2)):
        single = stack.ndim in (1, 3) and len(stack) == points
        raise InputError(
            f"Q must have shape (n, {points}) or (n, {points}, m, m) to match x, not {stack.shape}"
            + ". For one potential, pass Q[None]" * single
        )
    if stack.ndim == 4:
        validate.channels("Q", stack.shape[-1])
    return stack


@contextmanager
def _about(row: int) -> Iterator[Warnings]:
    """Name a row in any error, and keep its warnings."""
    try:
        with collected() as caught:
            yield caught
    except MslinvError as error:
        raise type(error)(f"Q[{row}]: {error}") from error


class _Work:
    """The arrays of one call, which its jobs fill in. The samples ascend in x, and have the axes (m, m)."""

    def __init__(
        self, x: Array, stack: Array, ends: tuple[Boundary, Boundary], levels: int, tol: float, jacobian: bool
    ) -> None:
        self.x, self.stack, self.ends, self.levels, self.tol, self.jacobian = x, stack, ends, levels, tol, jacobian
        rows, m = len(stack), stack.shape[-1]
        kind = np.result_type(stack, *(end.basis for end in ends)) if m > 1 else np.dtype(float)
        size = rows * levels * m * (1 + m * m) * (1 + jacobian * len(x) * m * m) * float(kind.itemsize)
        validate.memory(f"the results for {rows} rows of Q and levels = {levels}", size)
        shape = rows * jacobian, levels * m
        self.out = DifferentiatedArrays(
            np.empty((rows, levels * m)), np.empty((rows, levels * m, m, m), kind),
            np.empty((*shape, len(x), m, m), kind), np.empty((*shape, m, m, len(x), m, m), kind),
        )  # fmt: skip
        self.verdicts = np.zeros((rows, 2))  # as `solve_stack` gives them

    @cached_property
    def table(self) -> "Table":
        from .table import table_at  # scipy.interpolate is slow to import

        return table_at(self.x.tobytes())

    def in_lanes(self, workers: int) -> None:
        """Real scalar rows, side by side. The jobs do not depend on the number of workers, so neither do results."""
        (left, right), table, points = self.ends, self.table.arguments, len(self.x)
        t, weights = gauss_rule(_kernels.active.gauss_points)
        rule = np.array([t + 1, weights]) / 2
        size = 8 * (_WORK_PER_JOB // (8 * self.levels * (points + self.levels)) + 1)

        def solve(first: int) -> None:
            checkpoint()
            rows = slice(first, first + size)
            values, weights, *derivatives = (array[rows] for array in self.out)
            _kernels.active.solve_stack(
                table, self.stack[rows, :, 0, 0], left.slopes, right.slopes, self.tol, rule,
                self.verdicts[rows], values, weights[..., 0, 0],
                *(array.reshape(-1, self.levels, points) for array in derivatives),
            )  # fmt: skip

        thread_map(solve, range(0, len(self.stack), size), workers)

    def problem(self, row: int) -> Problem:
        from ..._core.samples import spline

        potential, jumps = spline("values", self.x, self.stack[row], None, (), 5)
        return Problem._unchecked(potential, *self.ends, jumps)

    def alone(self, row: int) -> Warnings:
        """One row, as the single calls solve it."""
        checkpoint()
        with _about(row) as caught:
            problem = self.problem(row)
            data = spectral_data(problem, self.levels, tol=self.tol, workers=1)
            self.out.eigenvalues[row], self.out.weights[row] = data.eigenvalues, data.weights
            if self.jacobian:
                from .derivatives import derivatives

                solver, is_complex = Solver.of(problem, min(self.tol, 1e-12)), np.iscomplexobj(self.out.weights)
                samples = hermitian_part(self.stack[row] if is_complex else self.stack[row].real)
                for own, of_value, of_weight in derivatives(solver, self.table, samples, len(data), is_complex):
                    self.out.d_eigenvalues[row, own], self.out.d_weights[row, own] = of_value, of_weight
        return caught

    def report(self, found: dict[int, Warnings]) -> None:
        """The warnings of the first rows that have any, and the number of the others."""
        from ..._core.samples import NOTABLE

        swung = (self.verdicts[:, 0] > 0) & (self.verdicts[:, 1] > NOTABLE)
        rows = sorted([*np.flatnonzero(swung).tolist(), *(row for row, caught in found.items() if caught)])
        for row in rows[:_MOST_WARNINGS]:
            if swung[row]:
                with _about(row) as found[row]:
                    self.problem(row)
            for message, category in dict.fromkeys(found[row]):
                warn(f"Q[{row}]: {message}", category)
        if rest := rows[_MOST_WARNINGS:]:
            listed = ", ".join(map(str, rest[:20])) + ", …" * (len(rest) > 20)
            warn(f"{len(rest)} more rows of Q have warnings, which a call with one of them alone shows: {listed}")


@shows_progress
def spectral_arrays(
    x: ArrayLike,
    Q: ArrayLike,
    levels: int,
    T: ArrayLike | None = None,
    H: ArrayLike | None = None,
    *,
    T_left: ArrayLike | None = None,
    H_left: ArrayLike | None = None,
    jacobian: bool = False,
    tol: float = 1e-12,
    workers: int | None = None,
    progress: bool = False,
) -> Any:
    """The lowest K = levels · m eigenvalues and weights of each of n sampled potentials, and their derivatives.

    Row i holds the results of ``spectral_data(Problem.from_samples(x, Q[i], ...), levels)``.

    Parameters
    ----------
    x : (N,) array_like
        The points, as for `Problem.from_samples`. They span the interval.
    Q : (n, N) or (n, N, m, m) array_like
        The samples of each potential.
    levels : int
    T, H, T_left, H_left
        As for `Problem`, and the same for every row.
    jacobian : bool
        Also return the derivatives by the samples.
    tol, workers, progress
        As for `spectral_data`.

    Returns
    -------
    eigenvalues : ndarray, shape (n, K)
    weights : ndarray, shape (n, K, m, m), or (n, K) if Q has the shape (n, N)
    d_eigenvalues, d_weights : ndarray
        Only with `jacobian`. Each has the shape of its quantity, followed by that of one row of Q. For a small
        Hermitian change δQ of the samples, the quantity changes by the sum of ``derivative * δQ`` over those last axes.
        A multiple eigenvalue has the derivatives of the mean of its copies, and of their summed weight.

    The result is a named tuple with these fields.

    Raises
    ------
    InputError, ConvergenceError
        If a row is at fault, the message gives its index. So does a warning.
    """
    from ..._core.samples import sample_points

    x, order = sample_points(x)
    validate.interval((float(x[order[0]]), float(x[order[-1]])))
    given, levels = _stack(Q, len(x)), validate.integer("levels", levels, 1)
    stack = given if given.ndim == 4 else given[..., None, None]
    m, shuffled = stack.shape[-1], bool((x[1:] < x[:-1]).any())
    ends = boundary(T_left, H_left, m, "_left"), boundary(T, H, m)
    if m == 1 and np.iscomplexobj(stack):
        for row in np.flatnonzero(stack.imag.any(axis=(1, 2, 3))).tolist():
            validate.hermitian_potential(f"Q[{row}]", stack[row], float(np.ptp(x)), x)
        stack = stack.real
    stack = np.ascontiguousarray(stack[:, order] if shuffled else stack)
    work, threads = _Work(x[order], stack, ends, levels, tolerance(tol), bool(jacobian)), worker_count(workers)
    if m == 1 and levels <= _MOST_LEVELS and len(x) <= _MOST_SAMPLES:
        work.in_lanes(threads)
    found = {}
    if rest := np.flatnonzero(work.verdicts[:, 0] == 0).tolist():
        with blas_threads(1):
            found = dict(zip(rest, thread_map(work.alone, rest, threads), strict=True))
    work.report(found)
    values, weights, d_values, d_weights = work.out
    if shuffled:
        d_values, d_weights = (array.take(order.argsort(), axis=-3) for array in (d_values, d_weights))
    if given.ndim == 2:
        weights, d_values, d_weights = weights[..., 0, 0], d_values[..., 0, 0], d_weights[:, :, 0, 0, :, 0, 0]
    return DifferentiatedArrays(values, weights, d_values, d_weights) if jacobian else SpectralArrays(values, weights)
