"""Fit a model to data on (0, π) by Gauss-Newton, choosing its degree and the weights along the way."""

import math
from collections.abc import Callable
from typing import Generic

import numpy as np

from .._core import validate
from .._core.arrays import Array
from .._core.errors import MslinvError
from .assessment import Fit, assess
from .regression import ROUNDING, Regression, Variances
from .targets import Linearisation, M, Targets

#: Linearisations allowed in one stage.
_MAX_ITERATIONS = 25
#: The last step may have a second-order effect of this many standard deviations, over all data together.
_SECOND_ORDER = 0.5
#: The iteration has stalled if no weight rises by e to this power: what is left is then not its own error.
_STALLED = 0.15
#: Roughness below this may be the rounding of the solver that made the data.
_FAINT = 1e-9
#: The approach ends with a step this short, in the L2 norm of Q.
_CLOSE = 0.3
#: In the approach a step is at most this many times as long as the misfit. About 2 is natural; more is a step along
#: directions that the data hardly see.
_REACH = 8.0
#: Where the data leave Q uncertain by more than this, in L2, a step goes no further along the uncertain directions.
_STRIDE = 1.0
#: A step this many times too long to be the last is far from it.
_FAR = 300
#: With this many unknowns, memory matters more than an extra step.
_LARGE = 5000
#: The series is given more room when it comes within this many functions of the last that was linearised.
_MARGIN = 2


def most_functions(levels: float, pieces: int) -> int:
    """Each level gives two numbers for each entry of Q; a few are kept to judge the fit."""
    return max(min(int(2 * levels) - 4, int(1.7 * levels)), pieces)


def require_memory(unknowns: float, rows: float) -> None:
    validate.memory(f"a fit with {unknowns:.0f} unknowns", 8.0 * unknowns * (rows + 2 * unknowns))


class Fitter(Generic[M]):
    """One stage: all the given data, from a starting model.

    The Jacobian and its factor are the bulk of the memory, so only `regression` holds them, and is let go of before
    the next is made.
    """

    regression: Regression

    def __init__(self, targets: Targets[M], model: M, noise_range: Array, tick: Callable[[], None]) -> None:
        self.targets, self.model, self.tick = targets, model, tick
        self.noise_range = np.maximum.accumulate(np.maximum(noise_range, [ROUNDING, 1e3 * ROUNDING]))
        self.pieces = len(model.edges) - 1
        self.levels = len(targets.lam) / model.m
        self.limit = most_functions(self.levels, self.pieces)
        self.size = 0  #: the functions in the regression
        self.offset = np.zeros(targets.size)
        self._adopt(Variances(self.noise_range[0], 1.0, 0.0))
        self.iterations = 0
        #: What the last step did to the misfit beyond the linear model, over its length squared.
        self.bend = np.ones(targets.size)

    def _adopt(self, variances: Variances) -> None:
        self.variances, self.parts = variances, variances.parts(self.targets)
        self.weights = 1 / np.sqrt(self.parts[0] + self.parts[1])

    def _release(self) -> None:
        self.__dict__.pop("regression", None)

    def _linearise(self, model: M, offset: Array) -> Linearisation | None:
        """None if the shots overflow."""
        self._release()
        self.iterations += 1
        require_memory(model.boundary + self.size * model.series.shape[1], self.targets.size)
        self.tick()
        try:
            linear = self.targets.linearise(model, offset, self.size)
        except (np.linalg.LinAlgError, MslinvError):
            return None
        return linear if abs(linear.jacobian.sum()) + np.abs(linear.misfit).max() < 1e100 else None

    def _regress(self, linear: Linearisation | None, model: M) -> bool:
        self._release()
        if linear is not None:
            self.regression = Regression(linear, model.padded(self.size), model.boundary, self.weights)
        return linear is not None

    def _start(self, size: int) -> bool:
        self.size = size = min(size, self.limit)
        if len(self.model.series) > size:
            self.model = self.model.moved(np.zeros(self.model.boundary + size * self.model.series.shape[1]), size)
        return self._regress(self._linearise(self.model, self.offset), self.model)

    def _descend(self, reach: float) -> float:
        """One Levenberg-Marquardt step. Returns the reach for the next, or 0 if none shrinks the misfit."""
        regression = self.regression
        before = float(np.linalg.norm(regression.linear.misfit))
        for _ in range(4):
            step = regression.short_step(self.size, reach * before)
            assert step is not None
            model = self.model.moved(step, self.size)
            offset = regression.linear.misfit + regression.linear.jacobian @ step
            trial = self._linearise(model, offset)
            gain = -1 if trial is None else (before - np.linalg.norm(trial.misfit)) / (before - np.linalg.norm(offset))
            taken = float(np.linalg.norm(step) / before)
            reach = min(2 * reach, _REACH) if gain > 0.7 else taken / 3 if gain < 0.25 else taken
            if gain > 0 and self._regress(trial, model):
                self.model, self.offset = model, offset
                return reach
        return 0

    def approach(self, size: int) -> float:
        """Descend at a fixed degree and equal weights, while a step promises much. Returns the misfit that is left."""
        reach, left = _REACH * self._start(size), math.inf
        while reach and self.iterations < _MAX_ITERATIONS:
            misfit = self.regression.linear.misfit
            before = float(np.linalg.norm(misfit))
            step = self.regression.short_step(self.size, _REACH * before)
            assert step is not None
            left = float(np.linalg.norm(misfit + self.regression.linear.jacobian @ step))
            if np.linalg.norm(step) < _CLOSE:
                self.model = self.model.moved(step, self.size)
                break
            if before < 1.3 * left:
                break
            reach, left = self._descend(reach), before
        self._release()
        return left

    def _significant(self) -> int:
        return self.regression.significant(self.pieces, self.targets.known)

    def _ample(self) -> int:
        """Variances are judged with functions to spare, so that a smooth part left out cannot pass for roughness."""
        return min(max(self._significant() + 4 * self.pieces, min(10, 2 * self.size // 3)), self.size)

    def _safe_length(self, f: int) -> float:
        """How long a step may be for the linear model to hold."""
        curvature = float(np.linalg.norm(self.regression.weights * self.bend))
        return math.sqrt(_SECOND_ORDER * math.sqrt(self.regression.scales()[f]) / max(curvature, 1e-300))

    def _reweigh(self) -> None:
        """Find the weights that the regression calls for. While the step is far from the last, rough ones do."""
        for _ in range(4):
            self._adopt(self.regression.variances(self.targets, self._ample(), self.noise_range))
            if np.log(self.weights / self.regression.weights).std() < 0.5:
                break
            self._regress(self.regression.linear, self.model)
            f = self._significant()
            if np.linalg.norm(self.regression.step(f)) > _FAR * self._safe_length(f):
                return
        found, (noise, rough) = self.variances, self.parts
        if found.roughness and (np.mean(noise > rough) > 0.25 or rough.max() < _FAINT**2):
            # Low levels that have little weight are fitted badly, which confirms their weight. So try the opposite.
            ample, linear = self._ample(), self.regression.linear
            before = self.regression.improbability(ample)
            self._adopt(Variances(found.noise, math.sqrt(np.median(rough)) * (rough.max() < _FAINT**2), 0.0))
            self._regress(linear, self.model)
            if self.regression.improbability(ample) > before + 4:
                self._adopt(found)
                self._regress(linear, self.model)

    def _choose(self) -> int:
        """The number of functions. For a rough Q, whose weights are cautious, two more do no harm and often good."""
        noise, rough = self.parts
        return min(self._significant() + 2 * int(np.mean(rough > noise) > 0.5 and self.variances.decay < 3), self.size)

    def _last_step(self, f: int, stalled: bool) -> Array | None:
        """A step that ends the iteration, if there is one: it must be so short that it needs no further look.

        That is the full step if it can be. Otherwise, if the full step is within the scatter of the data anyway, it
        is the step along the directions that the data fix well.
        """
        regression, safe = self.regression, self._safe_length(f)
        step = regression.step(f)
        if np.linalg.norm(step) <= safe:
            return step
        moved = np.sum((regression.weights * (regression.linear.jacobian @ step)) ** 2)
        within = moved < 0.25 * self.iterations * regression.scales()[f] * regression.counts[f]
        return regression.short_step(f, safe) if stalled and within else None

    def _advance(self, f: int, size: int) -> bool:
        """Take the step to f functions, shortened until it makes progress, and go on with `size`. False if none does.

        Progress is a smaller misfit or a shorter next step. The weights span many orders of magnitude, so a good step
        often raises the weighted misfit, by a second-order term that the next one removes at no cost.
        """
        misfit, step = self.regression.linear.misfit, self.regression.step(f)
        distance = np.linalg.norm(step)
        if distance > _STRIDE and self.regression.spread(f).sum() > _STRIDE**2:
            short = self.regression.short_step(f, _STRIDE)
            step = step if short is None else short
        change = self.regression.linear.jacobian @ step
        before, self.size = np.linalg.norm(self.weights * misfit), size
        for length in (1, 0.4, 0.1, 0.02):
            model = self.model.moved(length * step, f if length == 1 else max(f, len(self.model.series)))
            offset = misfit + length * change
            if not self._regress(self._linearise(model, offset), model):
                continue
            found = self.regression.linear.misfit
            promised, after = np.linalg.norm(self.weights * offset), np.linalg.norm(self.weights * found)
            if after <= max(0.9 * before + 0.1 * promised, 1.05 * promised) or (
                np.linalg.norm(self.regression.step(f)) < (1 - 0.25 * length) * distance
            ):
                self.model, self.offset = model, offset
                self.bend = (found - offset) / max(length * np.linalg.norm(step), 1e-100) ** 2
                return True
        return False

    def _wider(self, f: int) -> int:
        """More room for the series. A large fit gets little, and none while its own error may be what fills it."""
        if self.regression.counts[-1] < _LARGE:
            return min(max(self.size + 6 * self.pieces, int(1.3 * self.size)), self.limit)
        early = self.iterations < 6 and np.linalg.norm(self.regression.step(f)) > _FAR * self._safe_length(f)
        return self.size if early else min(self.size + 2 * self.pieces * max(self.iterations - 5, 1), self.limit)

    def run(self, size: int) -> Fit[M] | None:
        """Iterate to convergence; `size` is the number of functions to look among at first."""
        seen: list[int] = []
        going = self._start(max(size, len(self.model.series)))
        while going:
            before = self.weights
            self._reweigh()
            f = self._choose()
            if seen.count(f) > 1 and f != seen[-1]:
                f = seen[-1]  # the choice goes round in a circle, so the candidates are equally good
            seen.append(f)
            roomy = f <= self.size - _MARGIN * self.pieces or self.size == self.limit
            stalled = self.iterations > 2 and np.log(self.weights / before).max() < _STALLED
            step = self._last_step(f, stalled) if roomy else None
            if step is not None or self.iterations >= _MAX_ITERATIONS:
                return self._conclude(f, step)
            if not self._advance(f, self.size if roomy else self._wider(f)):
                return self._conclude(f, None) if self._start(self.size) else None
        return None

    def _conclude(self, f: int, last: Array | None) -> Fit[M]:
        model = self.model if last is None else self.model.moved(last, f)
        fit = assess(model, last is not None, self.targets, self.regression, self.variances, f)
        self._release()
        return fit
