"""The default reconstruction, on (0, π): fit a model, then solve the main equation against it for what is left."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core.arrays import Array, dagger
from .._core.data import SpectralData
from .._core.errors import ConvergenceError, MslinvError
from .._core.piecewise import Piecewise
from .._core.problem import Problem
from .._core.result import Reconstruction
from . import mappings, start
from .asymptotics import Estimate, is_robin, rank_and_mean
from .fit import Fit, Fitter
from .misfit import misfit
from .model import Basis, Model, grid, hermitian_basis, to_coordinates
from .shooting import Targets

#: The fit first approaches on this many levels, with this many functions; cheap steps, far from the answer.
_FIRST_LEVELS, _FIRST_SIZE = 10, 8
#: A misfit below this, for each channel, is near enough for the weighted iteration.
_NEAR = 0.1
#: A potential whose values range over more than this starts with the main equation: so many times, on so many levels.
_STRONG, _REMAPS, _REMAP_LEVELS = 8.0, 6, 30
DEBUG = False
#: With more than twice this many levels, the fit converges on this many before it takes all.
_MIDDLE_LEVELS = 32
#: Functions among which the degree is first looked for; the search widens by itself.
_WINDOW = 26
#: No solver gives data that are better than those of a Q with this relative error.
_BACKWARD = 3e-14
#: Rounding that the scatter of the data does not show, relative to the square of the size of Q.
_ROUNDING = 1e-12
#: The main equation is solved if what it would mend exceeds this share of the error that it cannot.
_WORTH_MENDING = 0.5


@dataclass(frozen=True)
class Task:
    """Data on (0, π), and what the user has said about them."""

    data: SpectralData
    errors: Array  #: of the eigenvalues, as far as their digits show them
    estimate: Estimate
    guess: Problem | None
    noise: float | None
    breakpoints: tuple[float, ...]
    workers: int
    tick: Callable[[], None]

    @cached_property
    def mean(self) -> float:
        return rank_and_mean(self.data, is_robin(self.data.T_left))[1]

    def targets(self, levels: int, model: Model) -> Targets:
        count = levels * self.data.m
        lam, vectors = self.data.eigenvalues[:count], self.data.vectors[:count].astype(model.frame.dtype)
        return Targets(lam, vectors, self.mean, self.errors[:count], _BACKWARD * np.abs(model.series[1:]).sum())

    @property
    def noise_scales(self) -> Array:
        """Relative errors of (eigenvalue, one entry of a vector) for a unit relative error of eigenvalue and weight."""
        return np.array([1, 0.5 / math.sqrt(self.data.m)])


def _as_model(task: Task, guess: start.Guess, frame: Array, rank: int) -> Model:
    dtype = np.result_type(task.data.vectors, frame, guess.potential.coefficients, guess.H, guess.H_left)
    m, size = task.data.m, min(_FIRST_SIZE + 2 * len(task.breakpoints), 2 * task.data.levels + len(task.breakpoints))
    zero = Model(
        (0.0, *task.breakpoints, math.pi), np.zeros((size, len(hermitian_basis(m, dtype.kind == "c")))),
        frame.astype(dtype), np.zeros((rank, rank), dtype),
        np.zeros((m, m), dtype) if is_robin(task.data.T_left) else None, not task.estimate.given_T,
    )  # fmt: skip
    return _plus(zero, guess, size)


def _plus(model: Model, guess: start.Guess, size: int) -> Model:
    rule, inside = grid(Basis(model.edges, size), 8), model.frame[:, : len(model.h)]
    series = rule.weighted[:, :size].T @ to_coordinates(guess.potential(rule.nodes), model.is_complex)
    return replace(
        model, series=model.padded(size) + series, h=model.h + dagger(inside) @ guess.H @ inside,
        H_left=None if model.H_left is None else model.H_left + guess.H_left,
    )  # fmt: skip


def _remapped(task: Task, model: Model) -> Model:
    """Correct the model by the main equation, again and again. Far from the answer that beats Gauss-Newton."""
    best, least, levels = model, math.inf, min(task.data.levels, _REMAP_LEVELS)
    for turn in range(_REMAPS):
        task.tick()
        terms = min(_FIRST_SIZE + 2 * turn, max(levels // 2, min(levels, 6)))
        try:
            guess = start.corrections(task.data, model.problem(), levels, terms)
        except MslinvError:
            break
        before, model = model, _plus(model, guess, max(len(model.series), terms + 2 * len(task.breakpoints)))
        change = np.linalg.norm(model.series - before.padded(len(model.series)))
        if DEBUG: print('   remap', change)
        if change < least:
            best, least = model, float(change)
        if change < 0.3 or change > 3 * least:
            break
    return best


def _starts(task: Task) -> Iterator[Model]:
    """Starting models, the most promising first."""
    data, known = task.data, task.estimate.right
    if task.guess is not None:
        right = task.guess._right
        guess = start.Guess(task.guess._polynomials(1e-12), right.H, task.guess.H_left)
        yield _as_model(task, guess, right.basis, right.rank)
    for guess in start.guesses(data, task.estimate):
        frame, rank = known.basis, known.rank
        if not task.estimate.given_T:
            frame, shares = start.end_frame(data, guess)
            rank = int((shares > 0).sum()) if np.abs(shares).min() > 0.5 else known.rank
        model = _as_model(task, guess, frame, rank)
        strong = np.ptp(np.linalg.eigvalsh(model.potential()(np.linspace(0, math.pi, 9)))) > _STRONG
        if not strong:
            yield model
        yield _remapped(task, model)
        if strong:
            yield model
        if rank != known.rank:
            yield _remapped(task, _as_model(task, guess, known.basis, known.rank))


def _approach(task: Task, model: Model, least_noise: Array) -> tuple[Model, int]:
    """Come close on the low levels, raising the degree as long as a strong potential needs it. Counts the steps."""
    depth = max(task.mean - task.data.eigenvalues[0], 0)
    size, before, iterations = len(model.series), math.inf, 0
    while True:
        levels = round(math.sqrt(max(_FIRST_LEVELS, size) ** 2 + 6 * depth))
        fitter = Fitter(task.targets(levels, model), model, least_noise, task.tick)
        left = fitter.approach(size)
        model, iterations = fitter.model, iterations + fitter.iterations
        if left < _NEAR * model.m or left > 0.7 * before or size >= min(fitter.limit, 2 * _WINDOW):
            return model, iterations
        size, before = size + size // 2, left


def _fit_from(task: Task, model: Model) -> Fit | None:
    data, pieces = task.data, len(model.edges) - 1
    # A stated noise may be a bound, not a standard deviation, so the data may show somewhat less.
    least_noise = 0.3 * (task.noise or 0) * task.noise_scales
    model, iterations = _approach(task, model, least_noise)
    fit = None
    for levels in [_MIDDLE_LEVELS] * (data.levels > 2 * _MIDDLE_LEVELS) + [data.levels + 1]:
        size = max(round(_WINDOW * math.sqrt(pieces)) * (fit is None), len(model.series) + 8 * pieces)
        fit = Fitter(task.targets(levels, model), model, least_noise, task.tick).run(size)
        if fit is None:
            return None
        model, iterations = fit.model, iterations + fit.iterations
    return fit and replace(fit, iterations=iterations)


def by_mappings(data: SpectralData, model: Problem, workers: int, tick: Callable[[], None]) -> Reconstruction:
    """The paper's algorithm against a model."""
    mapped = mappings.solve(data, model, workers, tick)
    return Reconstruction(mapped.problem, mapped.error, misfit(mapped.problem, data, mapped.count, workers), "mappings")


def _finish(task: Task, fit: Fit) -> Reconstruction:
    """The fitted model, corrected by the main equation if a misfit above the noise is left."""
    data, problem, error, method = task.data, fit.model.problem(), fit.error, "fit"
    count = len(data)
    if fit.rough > _WORTH_MENDING * fit.tail_error:
        error = math.hypot(fit.error, 2 * fit.rough)
        try:
            problem, error, count = _mend(task, fit, problem)
            method = "fit+mappings"
        except ConvergenceError:
            pass  # the fitted model stands, and its error includes what could not be mended
    typed = (task.errors / (1 + np.abs(data.eigenvalues))).mean() / math.sqrt(3)
    noise = float(max(*fit.variances.noise / task.noise_scales, typed))
    error += _ROUNDING * (1 + np.abs(fit.model.series[1:]).sum()) ** 2
    degree = int(Basis(fit.model.edges, len(fit.model.series)).members[1].max())
    residual = misfit(problem, data, count, task.workers)
    return Reconstruction(problem, error, residual, method, degree, fit.iterations, noise)


def _mend(task: Task, fit: Fit, model: Problem) -> tuple[Problem, float, int]:
    data, mean = task.data, task.mean
    if math.isinf(fit.clear):
        mapped = mappings.solve(data, model, task.workers, task.tick)
        problem, error, count = mapped.problem, math.hypot(mapped.error, fit.beyond), mapped.count
        if mapped.rounding > fit.rough:
            raise ConvergenceError("the main equation would add more rounding than it mends")
    else:
        # Above `clear` the data hold more noise than signal, so they are faded out.
        top = max(fit.clear - mean, 1)
        stop = min(mean + 1.5 * top, data.eigenvalues[-1])
        equation = mappings.blended_nodes(data, model, mean + (stop - mean) / 3, stop, task.workers)
        problem, error, count = mappings.corrected(model, equation.solve(None, task.tick)), fit.beyond, len(data)
    return problem, math.hypot(error, fit.tail_error), count


def _attempt(compute: Callable[[], Reconstruction | None]) -> Reconstruction | None:
    try:
        return compute()
    except (ConvergenceError, np.linalg.LinAlgError):
        return None


def reconstruct(task: Task) -> tuple[Reconstruction, bool]:
    """The result with the least estimated error, and whether it rests on a fit that failed to converge."""
    data, estimate = task.data, task.estimate


    def mapped(model: Problem) -> Reconstruction | None:
        return _attempt(lambda: by_mappings(data, model, task.workers, task.tick))

    # Where the upper levels are those of a model, the paper's algorithm is exact, and no fit can do better.
    exact = 1e-9 * (1 + abs(task.mean) + 1e-3 * data.levels**2)
    candidates = [mapped(task.guess) if task.guess is not None else None]
    if estimate.departure < exact:
        candidates.append(mapped(start.constant_model(data, estimate)))
    results = [result for result in candidates if result is not None]
    if results and min(result.error for result in results) < exact:
        return min(results, key=lambda result: result.error), False

    failed = None
    for model in _starts(task):
        fit = _attempt(lambda model=model: _fit_from(task, model))
        result = fit and fit.converged and _attempt(lambda fit=fit: _finish(task, fit))
        if result:
            results.append(result)
            break
        failed = fit or failed
    else:
        fallbacks = [mapped(start.constant_model(data, estimate)), failed and mapped(failed.model.problem())]
        results += [result for result in fallbacks if result]
        if not results:
            raise ConvergenceError(
                "neither the fit nor the main equation converges on these data. If mslinv.check finds no fault, the "
                "potential is too strong for them: give more levels, T=, or a model= close to the true problem"
            )
        return min(results, key=lambda result: result.error), True
    clean = (result.noise or 0) < 1e-10
    if clean and exact <= estimate.departure < 2 * result.error and (other := mapped(start.constant_model(data, estimate))):
        results.append(replace(other, noise=result.noise))
    return min(results, key=lambda result: result.error), False
