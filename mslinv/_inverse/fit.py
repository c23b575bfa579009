"""Fit a model to data on (0, π) by Gauss-Newton, choosing its degree and the weights along the way."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._core import validate
from .._core.arrays import Array
from .anchors import anchor
from .model import Basis, Model
from .regression import ROUNDING, Regression, Variances, beyond_band
from .shooting import Linearisation, Targets, linearise

DEBUG = False
#: Linearisations allowed in one stage.
_MAX_ITERATIONS = 25
#: A step this small, in standard deviations of the unknowns, ends the iteration.
_NEGLIGIBLE = 0.3
#: The series is given more room when it comes within this many functions of the last that was linearised.
_MARGIN = 2


@dataclass(frozen=True)
class Fit:
    model: Model
    variances: Variances
    iterations: int
    converged: bool
    error: float  #: the estimated L2 error of the model's Q
    tail_error: float  #: its part at frequencies that the data do not reach, which the main equation cannot mend
    rough: float  #: the L2 size of what the data show of Q beyond the model, above their noise
    clear: float  #: the eigenvalue up to which that part stands above the noise
    beyond: float  #: the L2 size of that part above `clear`, and of the noise below it


def most_functions(levels: float, pieces: int) -> int:
    """Each level gives two numbers for each entry of Q; a few are kept to judge the fit."""
    return max(min(int(2 * levels) - 4, int(1.7 * levels)), pieces)


def _significant(regression: Regression, least: int) -> int:
    """The number of functions past which the misfit falls no more than chance would have it."""
    entries, f = regression.entries, np.arange(len(regression.counts))
    penalty = 2 * entries + 2.5 * math.sqrt(2 * entries)
    cost = (regression.freedom[-1] + 2) * np.log(regression.squares + 1e-300) + penalty * f
    return least + int(cost[least:].argmin())


class Fitter:
    """One stage: all the given data, from a starting model."""

    def __init__(self, targets: Targets, model: Model, least_noise: Array, tick: Callable[[], None]) -> None:
        self.targets, self.model, self.tick = targets, model, tick
        self.least_noise = np.maximum(least_noise, ROUNDING)
        self.pieces = len(model.edges) - 1
        self.levels = len(targets.lam) / model.m
        self.limit = most_functions(self.levels, self.pieces)
        self.offset = np.zeros(targets.size)
        self.variances = Variances(self.least_noise, 1.0, 0.0)
        self.iterations = 0

    def _linearise(self, model: Model, offset: Array, size: int) -> Linearisation:
        unknowns = model.offsets[2] + size * model.series.shape[1]
        validate.memory(f"a fit with {unknowns} unknowns", 8.0 * unknowns * (2 * self.targets.size + 3 * unknowns))
        self.iterations += 1
        self.tick()
        with np.errstate(all="ignore"):
            return linearise(model, self.targets, offset, size, anchor(model, self.targets))

    def _regress(self, linear: Linearisation, size: int) -> Regression:
        weights = self.variances.weights(self.targets)
        return Regression(linear, self.model.padded(size), self.model.offsets[2], weights)

    def _tail_errors(self, regression: Regression, size: int) -> Array:
        metric = beyond_band(Basis(self.model.edges, size), max(round(self.levels), 1))
        return regression.spread(metric) * regression.scales()

    def _choose(self, regression: Regression, size: int) -> int:
        """The number of functions. For a rough Q, whose weights are cautious, two more do no harm and often good."""
        noise, rough = self.variances.parts(self.targets)
        spare = 2 * (np.mean(rough > noise) > 0.5 and self.variances.decay < 3)
        return min(_significant(regression, self.pieces) + int(spare), size)

    def _advance(self, regression: Regression, f: int, size: int) -> Linearisation | None:
        """Take the step to f functions, shortened until it does about what it promises. None if no length does."""
        linear, weights, step = regression.linear, regression.weights, regression.step(f)
        change = linear.jacobian @ step
        before = np.linalg.norm(weights * linear.misfit)
        for length in (1, 0.4, 0.1, 0.02):
            model = self.model.moved(length * step, f if length == 1 else max(f, len(self.model.series)))
            offset = linear.misfit + length * change
            try:
                trial = self._linearise(model, offset, size)
            except np.linalg.LinAlgError:
                continue
            promised, after = np.linalg.norm(weights * offset), np.linalg.norm(weights * trial.misfit)
            if DEBUG: print(f"      len {length} before {before:.3g} promised {promised:.3g} after {after:.3g}")
            if after <= max(0.9 * before + 0.1 * promised, 1.05 * promised) and np.isfinite(trial.jacobian.sum()):
                self.model, self.offset = model, offset
                return trial
        return None

    def approach(self, size: int) -> bool:
        """Iterate at a fixed degree and weights, while a step promises to shrink the misfit by half."""
        size = min(size, self.limit)
        self.model = self.model.moved(np.zeros(self.model.offsets[2] + size * self.model.series.shape[1]), size)
        linear: Linearisation | None = self._linearise(self.model, self.offset, size)
        while linear is not None and np.isfinite(linear.jacobian.sum()) and self.iterations < _MAX_ITERATIONS:
            regression = self._regress(linear, size)
            misfit = np.abs(linear.misfit / self.targets.rho[self.targets.owner]).max()
            if misfit < 0.02 or np.sum((regression.weights * linear.misfit) ** 2) < 4 * regression.squares[-1]:
                self.model = self.model.moved(regression.step(size), size)
                return True
            linear = self._advance(regression, size, size)
        return False

    def run(self, size: int) -> Fit | None:
        """Iterate to convergence; `size` is the number of functions to look among at first."""
        size = min(max(size, len(self.model.series)), self.limit)
        linear = self._linearise(self.model, self.offset, size)
        if not np.isfinite(linear.jacobian.sum()):
            return None
        converged, seen = False, []
        while True:
            regression = self._regress(linear, size)
            for _ in range(4):
                # Judged with functions to spare, so that a smooth part that was left out cannot pass for roughness.
                ample = min(_significant(regression, self.pieces) + 4 * self.pieces, size)
                self.variances = regression.variances(self.targets, ample, self.least_noise)
                if np.log(self.variances.weights(self.targets) / regression.weights).std() < 0.5:
                    break
                regression = self._regress(linear, size)
            f = self._choose(regression, size)
            if seen.count(f) > 1 and f != seen[-1]:
                f = seen[-1]  # the choice goes round in a circle, so the candidates are equally good
            seen.append(f)
            step, scale = regression.step(f), regression.scales()[f]
            moved = np.sum((regression.weights * (linear.jacobian @ step)) ** 2)
            if DEBUG: print(f"   it {self.iterations} size {size} f {f} moved {moved/scale/regression.counts[f]:.2g} step {np.linalg.norm(step):.2g} sd {(regression.spread()[f]*scale)**.5:.2g}", self.variances)
            roomy = f <= size - _MARGIN * self.pieces or size == self.limit
            # A step whose square is far below the misfit that will remain needs no further look.
            linear_enough = np.linalg.norm(step) ** 2 < 0.01 * np.linalg.norm(linear.misfit + linear.jacobian @ step)
            converged = roomy and (moved < _NEGLIGIBLE**2 * scale * regression.counts[f] or linear_enough)
            if converged or self.iterations >= _MAX_ITERATIONS:
                break
            wider = size if roomy else min(max(size + 6 * self.pieces, int(1.3 * size)), self.limit)
            trial = self._advance(regression, f, wider)
            if trial is None:
                converged = moved < 10 * scale * regression.counts[f]
                break
            linear, size = trial, wider
        return self._conclude(regression, f, size, converged)

    def _conclude(self, regression: Regression, f: int, size: int, converged: bool) -> Fit:
        step, boundary = regression.step(f), regression.boundary
        # What the next functions would add stands for the bias of stopping here.
        further = min(f + self.pieces, size)
        bias = 0.5 * (regression.step(further) - step)[boundary:].reshape(size, -1)
        metric = beyond_band(Basis(self.model.edges, size), max(round(self.levels), 1))
        error = regression.spread()[f] * regression.scales()[f] + np.sum(bias**2)
        tail = self._tail_errors(regression, size)[f] + np.sum((metric @ bias) ** 2)
        noise, rough = self.variances.parts(self.targets)
        left = regression.linear.misfit + regression.linear.jacobian @ step
        share = np.mean(rough > noise)
        clear = math.inf if share > 0.9 else float(np.quantile(self.targets.lam, share))
        lost = np.where(self.targets.lam[self.targets.owner] > clear, rough, noise) @ regression.linear.freedom
        return Fit(
            self.model.moved(step, f) if converged else self.model, self.variances, self.iterations, converged,
            math.sqrt(error), math.sqrt(tail), math.sqrt(np.pi * np.sum(left**2 * (rough / (rough + noise)) ** 2)),
            clear, math.sqrt(np.pi * lost),
        )  # fmt: skip
