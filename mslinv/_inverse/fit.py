"""Fit a model to data on (0, π) by Gauss-Newton, choosing its degree and the weights along the way."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic

import numpy as np

from .._core import validate
from .._core.arrays import Array
from .._core.errors import MslinvError
from .model import Basis
from .regression import ROUNDING, Regression, Variances, beyond_band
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
#: The series is given more room when it comes within this many functions of the last that was linearised.
_MARGIN = 2


@dataclass(frozen=True)
class Fit(Generic[M]):
    model: M
    variances: Variances
    converged: bool
    errors: Array  #: the estimated L2 error of each entry of the model's Q
    tail_error: float  #: its part at frequencies that the data do not reach, which the main equation cannot mend
    rough: float  #: the L2 size of what the data show of Q beyond the model, above their noise
    clear: float  #: the eigenvalue up to which that part stands above the noise
    beyond: float  #: the L2 size of that part above `clear`, and of the noise below it

    @property
    def error(self) -> float:
        return float(np.linalg.norm(self.errors))


def most_functions(levels: float, pieces: int) -> int:
    """Each level gives two numbers for each entry of Q; a few are kept to judge the fit."""
    return max(min(int(2 * levels) - 4, int(1.7 * levels)), pieces)


def _significant(regression: Regression, least: int, known: Array) -> int:
    """The number of functions past which the misfit falls no more than chance would have it.

    What lies within the `known` variance of the data is not worth fitting, however regular it is.
    """
    floor = 0.3 * (regression.linear.freedom * known) @ regression.weights**2
    entries, f = regression.entries, np.arange(len(regression.counts))
    penalty = 2 * entries + 2.5 * math.sqrt(2 * entries)
    cost = (regression.freedom[-1] + 2) * np.log(regression.squares + floor + 1e-300) + penalty * f
    return least + int(cost[least:].argmin())


class Fitter(Generic[M]):
    """One stage: all the given data, from a starting model."""

    def __init__(self, targets: Targets[M], model: M, least_noise: Array, tick: Callable[[], None]) -> None:
        self.targets, self.model, self.tick = targets, model, tick
        self.least_noise = np.maximum(least_noise, ROUNDING)
        self.pieces = len(model.edges) - 1
        self.levels = len(targets.lam) / model.m
        self.limit = most_functions(self.levels, self.pieces)
        self.offset = np.zeros(targets.size)
        self._adopt(Variances(self.least_noise, 1.0, 0.0))
        self.iterations = 0
        self.reach = _REACH
        #: The logarithm of the most that a weight rose in the last iteration.
        self.gain = math.inf
        #: What the last step did to the misfit beyond the linear model, over its length squared.
        self.bend = np.ones(targets.size)

    def _adopt(self, variances: Variances) -> None:
        self.variances, self.parts = variances, variances.parts(self.targets)
        self.weights = 1 / np.sqrt(self.parts[0] + self.parts[1])

    def _linearise(self, model: M, offset: Array, size: int) -> Linearisation | None:
        """None if the shots overflow."""
        unknowns = model.boundary + size * model.series.shape[1]
        self.iterations += 1
        validate.memory(f"a fit with {unknowns} unknowns", 8.0 * unknowns * (2 * self.targets.size + 3 * unknowns))
        self.tick()
        try:
            with np.errstate(all="ignore"):
                linear = self.targets.linearise(model, offset, size)
                return linear if abs(linear.jacobian.sum()) + np.abs(linear.misfit).max() < 1e100 else None
        except (np.linalg.LinAlgError, MslinvError):
            return None

    def _regress(self, linear: Linearisation, size: int) -> Regression:
        weights = self.weights
        return Regression(linear, self.model.padded(size), self.model.boundary, weights)

    def _tail_variance(self, regression: Regression, f: int, size: int, bias: Array) -> float:
        """The square of the model's error at frequencies above those of the data."""
        basis = Basis(self.model.edges, size)
        if (basis.members[1][:f] ** 2 * np.pi / np.diff(basis.edges)[basis.members[0][:f]]).max() <= 2 * self.levels:
            # At so low a degree the coefficients fall from the middle level on, so the upper half bounds the rest.
            rows = np.flatnonzero(self.targets.rho[self.targets.owner] > 0.5 * self.targets.rho[-1])
            scatter = regression.leverages(f, rows) @ regression.weights[rows] ** -2 * regression.scales()[f]
            return float(np.pi * (scatter + np.sum((regression.linear.jacobian[rows] @ bias) ** 2)))
        metric = beyond_band(basis, max(round(self.levels), 1))
        beyond = metric @ bias[regression.boundary :].reshape(size, -1)
        return float(regression.spread(f, metric).sum() + np.sum(beyond**2))

    def _choose(self, regression: Regression, size: int) -> int:
        """The number of functions. For a rough Q, whose weights are cautious, two more do no harm and often good."""
        noise, rough = self.parts
        spare = 2 * (np.mean(rough > noise) > 0.5 and self.variances.decay < 3)
        return min(_significant(regression, self.pieces, self.targets.known) + int(spare), size)

    def _advance(self, regression: Regression, f: int, size: int) -> Regression | None:
        """Take the step to f functions, shortened until it makes progress. None if no length does.

        Progress is a smaller misfit or a shorter next step. The weights span many orders of magnitude, so a good step
        often raises the weighted misfit, by a second-order term that the next one removes at no cost.
        """
        linear, step = regression.linear, regression.step(f)
        change, distance = linear.jacobian @ step, np.linalg.norm(step)
        weights = self.weights
        before = np.linalg.norm(weights * linear.misfit)
        for length in (1, 0.4, 0.1, 0.02):
            model = self.model.moved(length * step, f if length == 1 else max(f, len(self.model.series)))
            offset = linear.misfit + length * change
            trial = self._linearise(model, offset, size)
            if trial is None:
                continue
            following = Regression(trial, model.padded(size), model.boundary, weights)
            promised, after = np.linalg.norm(weights * offset), np.linalg.norm(weights * trial.misfit)
            if after <= max(0.9 * before + 0.1 * promised, 1.05 * promised) or (
                np.linalg.norm(following.step(f)) < (1 - 0.25 * length) * distance
            ):
                self.model, self.offset = model, offset
                self.bend = (trial.misfit - offset) / max(length * distance, 1e-100) ** 2
                return following
        return None

    def _start(self, size: int) -> Regression | None:
        if len(self.model.series) > size:
            self.model = self.model.moved(np.zeros(self.model.boundary + size * self.model.series.shape[1]), size)
        linear = self._linearise(self.model, self.offset, size)
        return None if linear is None else self._regress(linear, size)

    def _descend(self, regression: Regression, size: int) -> Regression | None:
        """One Levenberg-Marquardt step. None if even a short one does not shrink the misfit."""
        linear = regression.linear
        before = np.linalg.norm(linear.misfit)
        for _ in range(4):
            step = regression.short_step(size, self.reach * before)
            assert step is not None
            model, offset = self.model.moved(step, size), linear.misfit + linear.jacobian @ step
            trial = self._linearise(model, offset, size)
            gain = -1 if trial is None else (before - np.linalg.norm(trial.misfit)) / (before - np.linalg.norm(offset))
            taken = float(np.linalg.norm(step) / before)
            self.reach = min(2 * self.reach, _REACH) if gain > 0.7 else taken / 3 if gain < 0.25 else taken
            if trial is not None and gain > 0:
                self.model, self.offset = model, offset
                return self._regress(trial, size)
        return None

    def approach(self, size: int) -> float:
        """Descend at a fixed degree and equal weights, while a step promises much. Returns the misfit that is left."""
        size = min(size, self.limit)
        regression, left = self._start(size), math.inf
        stop = self.iterations + _MAX_ITERATIONS
        while regression is not None and self.iterations < stop:
            linear = regression.linear
            before = np.linalg.norm(linear.misfit)
            step = regression.short_step(size, _REACH * before)
            assert step is not None
            left = float(np.linalg.norm(linear.misfit + linear.jacobian @ step))
            if np.linalg.norm(step) < _CLOSE or before < 1.3 * left:
                if np.linalg.norm(step) < _CLOSE:
                    self.model = self.model.moved(step, size)
                return left
            regression, left = self._descend(regression, size), float(before)
        return left

    def _ample(self, regression: Regression, size: int) -> int:
        """Variances are judged with functions to spare, so that a smooth part left out cannot pass for roughness."""
        return min(
            max(_significant(regression, self.pieces, self.targets.known) + 4 * self.pieces, min(10, 2 * size // 3)),
            size,
        )

    def _estimate(self, regression: Regression, size: int) -> Regression:
        """Estimate the variances, and repeat the regression if its weights do not agree with them."""
        self._adopt(regression.variances(self.targets, self._ample(regression, size), self.least_noise))
        if np.log(self.weights / regression.weights).std() < 0.5:
            return regression
        return self._regress(regression.linear, size)

    def _reweigh(self, regression: Regression, size: int) -> Regression:
        """The regression with the weights that it calls for. While the step is far from the last, rough ones do."""
        before = self.weights
        for _ in range(4):
            previous, regression = regression, self._estimate(regression, size)
            f = _significant(regression, self.pieces, self.targets.known)
            far = np.linalg.norm(regression.step(f)) > 300 * self._safe_length(regression, f)
            if far or regression is previous:
                break
        ample = self._ample(regression, size)
        found = self.variances
        noise, rough = self.parts
        if found.roughness and not far and (np.mean(noise > rough) > 0.25 or rough.max() < _FAINT**2):
            # Low levels that have little weight are fitted badly, which confirms their weight. So try the opposite.
            flat = math.sqrt(np.median(rough)) * (rough.max() < _FAINT**2)
            self._adopt(Variances(found.noise, flat, 0.0))
            other = self._regress(regression.linear, size)
            if other.improbability(ample) < regression.improbability(ample) + 4:
                regression = other
            else:
                self._adopt(found)
        self.gain = np.log(self.weights / before).max()
        return regression

    def _safe_length(self, regression: Regression, f: int) -> float:
        """How long a step may be for the linear model to hold."""
        curvature = float(np.linalg.norm(regression.weights * self.bend))
        return math.sqrt(_SECOND_ORDER * math.sqrt(regression.scales()[f]) / max(curvature, 1e-300))

    def _last_step(self, regression: Regression, f: int) -> Array | None:
        """A step that ends the iteration, if there is one: it must be so short that it needs no further look.

        That is the full step if it can be. Otherwise, if the full step is within the scatter of the data anyway, it
        is the step along the directions that the data fix well.
        """
        step, scale = regression.step(f), regression.scales()[f]
        safe = self._safe_length(regression, f)
        moved = np.sum((regression.weights * (regression.linear.jacobian @ step)) ** 2) / (scale * regression.counts[f])
        if np.linalg.norm(step) <= safe:
            return step
        stalled = self.iterations > 2 and self.gain < _STALLED
        return regression.short_step(f, safe) if stalled and moved < 0.25 * self.iterations else None

    def run(self, size: int) -> Fit[M] | None:
        """Iterate to convergence; `size` is the number of functions to look among at first."""
        size = min(max(size, len(self.model.series)), self.limit)
        regression = self._start(size)
        seen: list[int] = []
        while regression is not None:
            regression = self._reweigh(regression, size)
            f = self._choose(regression, size)
            if seen.count(f) > 1 and f != seen[-1]:
                f = seen[-1]  # the choice goes round in a circle, so the candidates are equally good
            seen.append(f)
            roomy = f <= size - _MARGIN * self.pieces or size == self.limit
            step = self._last_step(regression, f) if roomy else None
            wider = size if roomy else min(max(size + 6 * self.pieces, int(1.3 * size)), self.limit)
            following = None
            if step is None and self.iterations < _MAX_ITERATIONS:
                following = self._advance(regression, f, wider)
            if following is None:
                return self._conclude(regression, f, size, step)
            regression, size = following, wider
        return None

    def _conclude(self, regression: Regression, f: int, size: int, last: Array | None) -> Fit[M]:
        step, boundary = regression.step(f), regression.boundary
        # What the next functions would add stands for the bias of stopping here.
        bias = 0.5 * (regression.step(min(f + 2 * self.pieces, size)) - step)
        if size - self.pieces < f > 2 * self.pieces:
            bias += 0.2 * (step - regression.step(f - self.pieces))  # there are none, so the last ones stand in
        squares = regression.spread(f) + (bias[boundary:].reshape(size, -1) ** 2).sum(axis=0)
        error = squares.sum()
        tail = min(self._tail_variance(regression, f, size, bias), error)
        left = regression.linear.misfit + regression.linear.jacobian @ step
        return Fit(
            self.model if last is None else self.model.moved(last, f), self.variances,
            last is not None, np.sqrt(squares), math.sqrt(tail), *self._mendable(left, regression.linear.freedom),
        )  # fmt: skip

    def _mendable(self, left: Array, freedom: Array) -> tuple[float, float, float]:
        """`Fit.rough`, `Fit.clear` and `Fit.beyond`. Matching a datum exactly gains its signal, and costs its noise."""
        targets = self.targets
        noise, rough = self.parts
        signal = np.pi * np.bincount(targets.owner, left**2 * rough / (rough + noise))
        cost = np.pi * np.bincount(targets.owner, noise * freedom)
        gain = np.append(0, np.cumsum(signal - cost))
        # Fading out has a price of its own, so all data are kept unless they lose a good part of the gain.
        count = len(signal) if cost.sum() < 0.5 * signal[len(signal) // 2 :].sum() else int(gain.argmax())
        clear = math.inf if count == len(signal) else float(targets.lam[count])
        return math.sqrt(max(gain[count], 0)), clear, math.sqrt(cost[:count].sum() + signal[count:].sum())
