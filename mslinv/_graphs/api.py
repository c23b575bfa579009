"""`reconstruct_star`: its arguments, the joint fit, and the warnings about its result."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from .._core import validate
from .._core.arrays import EPS, Array
from .._core.errors import ConvergenceError, DataError, DataWarning, guarded, warn
from .._core.piecewise import Piecewise
from .._core.progress import ticker
from .._core.result import Reconstruction
from .._core.threads import blas_threads, worker_count
from .._forward.api import spectral_data
from .._inverse import auto
from .._inverse.api import check_method, complain
from .._inverse.assessment import Fit
from .._inverse.fit import Fitter, most_functions
from .._inverse.rounding import Rounding
from .._inverse.scaling import STANDARD, move_points, move_result
from .._inverse.task import BACKWARD
from .data import StarData, read
from .local import Local
from .moments import Moments
from .secular import Star, StarSpectrum
from .star import joined

#: Relative errors of (eigenvalue, √weight) for a unit relative error of eigenvalue and weight.
_NOISE_SCALES = np.array([1, 0.5])
#: The start uses this many levels and functions, and is repeated until it changes an edge by less than this in L2.
_FIRST_LEVELS, _FIRST_SIZE, _SETTLED = 10, 8, 2.0
#: Edges whose series have a larger norm than this are strong.
_STRONG = 4.0
#: A star that still misses the data by more than this, once the main equations have had their turn, is not theirs.
_NO_STAR = 0.005
#: With fewer levels than this, more is allowed.
_ENOUGH = 12


@dataclass(frozen=True)
class _Task:
    data: StarData
    errors: Rounding
    noise: float | None
    edges: tuple[float, ...]  #: the ends and the breakpoints
    workers: int
    tick: Callable[[], None]
    fitters: list[Fitter[Star]] = field(default_factory=list)

    def fitter(self, levels: int, star: Star) -> Fitter[Star]:
        targets = Moments(self.data, levels * self.data.m, self.errors, BACKWARD * star.size / star.m)
        noise_range = np.array([0.3 * (self.noise or 0) * _NOISE_SCALES, (np.inf, np.inf)])
        self.fitters.append(Fitter(targets, star, noise_range, self.tick))
        return self.fitters[-1]

    def constant(self, means: Array) -> Star:
        return Star(self.edges, np.outer(np.sqrt(np.diff(self.edges)), means))

    def start(self, turns: int) -> Star:
        """Smoothed edges from the local main equations and the returning procedure, with no guess."""
        data, star = self.data, self.constant(self.data.means())
        levels = round(math.sqrt(_FIRST_LEVELS**2 + 6 * max(data.mean - data.lam[0], 0)))
        for turn in range(turns):
            self.tick()
            before, terms = star, min(6 + 2 * (turn > 0), data.levels)
            with suppress(ConvergenceError):
                star = Local.of(data, star, levels, self.workers).smoothed(terms, _FIRST_SIZE + 2 * len(self.edges) - 4)
            if np.linalg.norm(star.series - before.padded(len(star.series)), axis=0).max() < _SETTLED / (1 + turn):
                break
        return star


def _by_mappings(task: _Task, model: Star) -> Reconstruction:
    data = task.data
    potentials, errors = Local.of(data, model, data.levels + 1, task.workers).solve(task.tick)
    problem = joined(potentials, task.edges)
    found = spectral_data(problem, data.levels + 1, workers=task.workers)
    residual = data.misfit(found.eigenvalues, found.vectors**2)
    return Reconstruction(
        problem, float(np.linalg.norm(errors)), residual, "mappings", _edge_errors=tuple(errors.tolist())
    )


def _constant_model(task: _Task) -> Star:
    """The star with the edges' means. For two edges, only the smoothed solution tells them apart."""
    if task.data.m > 2:
        return task.constant(task.data.means())
    lengths = np.sqrt(np.diff(task.edges))
    first = lengths @ task.start(3).series[: len(lengths), 0] / np.pi
    return task.constant(np.array([first, task.data.means().sum() - first]))


def _doubtful(fit: Fit[Star], levels: int) -> bool:
    """Whether a fit may be a false minimum: its edges are strong, and it leaves a misfit or has no room left."""
    strength = np.ptp(fit.model.series[0]) / 4 + np.linalg.norm(fit.model.series[1:], axis=0).max(initial=0)
    full = levels > _ENOUGH and len(fit.model.series) > most_functions(levels, 1) - 3
    return bool(strength > _STRONG and (full or (fit.rough > max(fit.tail_error, 1e-6) and fit.variances.decay > 2)))


def _joint_fit(task: _Task) -> Fit[Star] | None:
    """The first fit that is beyond doubt, or else the best that converged."""
    pieces, ladder, fits = len(task.edges) - 1, (3, 4, 6, 8, 12), []
    for turns, sizes in ((1, (_FIRST_SIZE,)), (0, ladder), (5, ladder)):
        star = task.start(turns)
        for _ in range(3):
            for size in sizes:
                fitter = task.fitter(30, star)
                fitter.approach(size + 2 * pieces - 2)
                star = fitter.model
            fit = auto.converge(task.fitter, star, task.data.levels)
            if fit and fit.converged:
                if not _doubtful(fit, task.data.levels):
                    return fit
                fits.append(fit)
            # The other edges are usually right by now, so the returning procedure can set the last one right.
            star, sizes = fit.model if fit else star, ladder[-1:]
            try:
                local = Local.of(task.data, star, 30, task.workers)
                star = local.smoothed(min(10, task.data.levels), 10 + 2 * pieces, math.inf)
            except ConvergenceError:
                break
    return min(fits, key=lambda fit: fit.rough, default=None)


def _allowed(task: _Task) -> float:
    return max(
        _NO_STAR * max(_ENOUGH / task.data.levels, 1) ** 3,
        3 * (task.noise or 0),
        5 * task.errors.relative(task.data.lam),
    )


def _finish(task: _Task, fit: Fit[Star]) -> tuple[Reconstruction, bool]:
    """The fitted star, corrected by the main equations if a misfit is left; and whether some star has the data."""
    data, star = task.data, fit.model
    found, mirrored = (StarSpectrum(star.split(sign), len(data.lam)) for sign in (1, -1))
    back = np.einsum("kfj,fj->k", found.derivatives()[0], star.series - star.split().series)
    residual = data.misfit(found.lam + back, (found.weights + mirrored.weights) / 2)
    errors = np.hypot(fit.errors, 2 * fit.rough / math.sqrt(data.m)) + auto.ROUNDING * (1 + star.size / star.m)
    errors += min(EPS * found.amplification(), 1)
    result, least = Reconstruction(star.problem(), 0.0, residual, "fit"), residual
    noise = auto.noise_level(fit, _NOISE_SCALES, task.errors, data.lam)
    explained = max(5 * noise, 1e-8)
    if residual > explained:
        with suppress(ConvergenceError):
            mended = _by_mappings(task, star)
            least = min(mended.residual, residual)
            if least < residual and math.isinf(fit.clear) and fit.rough > auto.WORTH_MENDING * fit.tail_error:
                errors = np.hypot(mended._edge_errors, fit.tail_error * fit.errors / fit.error)
                result = replace(mended, method="fit+mappings")
    # The main equations remove most of the misfit that a rough star leaves, and little of that of other data.
    is_star = least < max(_allowed(task), min(explained, 0.05)) and (
        least < max(0.3 * residual, explained) or data.levels < _ENOUGH
    )
    return replace(
        result, error=float(np.linalg.norm(errors)), degree=fit.degree,
        noise=noise, _edge_errors=tuple(errors.tolist()),
    ), is_star  # fmt: skip


def _is_spiky(result: Reconstruction) -> bool:
    """Whether a long series has not converged. That is how a star imitates another condition at its centre."""
    potential = result.problem._potential
    assert isinstance(potential, Piecewise)
    return result.method == "fit" and (result.degree or 0) > 20 and np.abs(potential.coefficients[:, -4:]).max() > 1e-3


def _reconstruct(task: _Task, method: str) -> tuple[Reconstruction, bool, bool]:
    """The result, whether the fit diverged, and whether some star has the data."""
    if method == "auto" and (fit := _joint_fit(task)):
        (result, is_star), doubt = _finish(task, fit), _doubtful(fit, task.data.levels)
    else:
        doubt = method == "auto"
        try:
            result = _by_mappings(task, _constant_model(task))
        except ConvergenceError as error:
            raise DataError(
                f"no star graph was found for these data: {error}. Either none has them, or its potentials are too "
                "strong for this many levels"
            ) from None
        is_star = result.residual < max(_allowed(task), 0.02 * max(result._edge_errors[:-1]))
    iterations = sum(fitter.iterations for fitter in task.fitters)
    return replace(result, iterations=iterations), doubt, is_star


def reconstruct_star(
    eigenvalues: ArrayLike,
    diagonal_weights: ArrayLike,
    *,
    edges: int | None = None,
    method: str = "auto",
    noise: float | None = None,
    breakpoints: ArrayLike = (),
    interval: tuple[float, float] = (0.0, math.pi),
    workers: int | None = None,
    progress: bool = False,
) -> Reconstruction:
    """Recover the potential of every edge of a star graph from its eigenvalues and diagonal weights.

    Parameters
    ----------
    eigenvalues : (K,) array_like
        At least three levels, in any order, each repeated by its multiplicity.
    diagonal_weights : (K, m − 1) or (K, m) array_like
        α_k^(ii) for all edges but the last, or for all. Each copy of a multiple eigenvalue carries the whole residue.
    edges : int, optional
        The number m of edges. By default the density of the eigenvalues decides between the two shapes.
    method : {"auto", "mappings"}
        "mappings" solves the scalar main equation of each edge but the last, against constant potentials, and finds
        the last by the returning procedure. "auto" goes on to fit all edges together.
    noise : float, optional
        The relative error of each eigenvalue and weight. None means that "auto" estimates it.
    breakpoints : sequence of float
        Points where some edge's potential or a derivative is known to jump.
    interval : (float, float)
        The ends of every edge: its leaf, and the centre.
    workers : int, optional
        The most threads to use. The default is one for each processor.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    Reconstruction
        ``result.edges[j]`` is the potential of edge j as a callable, with its own ``.error``.

    Raises
    ------
    InputError
        If an argument is malformed.
    DataError
        If the data have a fault, or no star graph can have them.

    Warns
    -----
    DataWarning
        If the nearest star graph misses the data by more than their noise.
    AccuracyWarning
        If the fit did not converge, or the data determine the potentials only roughly.
    """
    check_method(method)
    ends = validate.interval(interval)
    noise = None if noise is None else validate.fraction("noise", noise, zero=True)
    breaks = move_points(np.array(validate.breakpoints(breakpoints, ends)), ends, STANDARD)
    threads = worker_count(workers)
    data, errors = read(eigenvalues, diagonal_weights, edges, ends[1] - ends[0])
    with guarded(), blas_threads(1), ticker(progress, "reconstruct_star") as tick:
        task = _Task(data, errors, noise, (0.0, *breaks.tolist(), math.pi), threads, tick)
        result, diverged, is_star = _reconstruct(task, method)
    if is_star and _is_spiky(result):
        warn(
            "the fitted potentials have spikes that the data do not resolve: either more levels are needed, or no star "
            "graph with Kirchhoff's condition has these data", DataWarning,
        )  # fmt: skip
    elif is_star:
        noise = complain(replace(result, _residual=0.0), diverged, noise, "More levels or breakpoints= would help")
    else:
        warn(
            f"no star graph seems to have these data: the nearest one that was found misses them by "
            f"{result.residual:.1e}. Very strong potentials can also cause this. With whole weight matrices, try "
            "reconstruct and star_distance", DataWarning,
        )  # fmt: skip
    return move_result(result, ends, result.noise if noise is None else noise)
