"""Gauss-Newton under a prior, with the prior and the noise chosen anew along the way.

The linearisation error counts as noise. So the first steps take from the data only what a smooth function explains.
That error falls as the square of the step, and the evidence lets in more detail as it does.

Noise is at first taken to be the same in every row. Detail that is even or odd about the middle shows in only some
rows, and would otherwise pass for noise in just those.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import Generic, NamedTuple

import numpy as np

from .._core.arrays import Array
from .._core.errors import ConvergenceError
from . import edges, noise
from .evidence import NOISE_COST, beyond_chance, choose
from .linear import Linearisation
from .posterior import Posterior
from .priors import Prior, first_priors
from .series import Basis, Series
from .spread import Spread
from .terms import M, Term

#: Linearisations in one descent, and solves on one linearisation.
MAX_STEPS, _MAX_SOLVES = 40, 6
#: A trial that is on the right track converges as fast as anything else, so it gets only this many,
#: unless it is already far better than the fit beside it.
_TRIAL_STEPS = 12
#: After this many steps without a lower cost, the choices are going round in a circle.
_CIRCLE = 5
#: The shares of a step that are tried in turn.
_FRACTIONS = (1, 0.3, 0.1, 0.03)
#: Before it is measured: the second-order change in the misfit, as a norm, for a step of length 1.
_FIRST_CURVATURE = 0.5
#: The model_error is at most this share of the misfit that a step has to mend, so that even a long step makes headway.
_MOST_MODEL_ERROR = 0.1
#: What is this share of the noise, or of the error, makes no difference.
_NEGLIGIBLE = 0.3
#: Noise that was estimated may be detail that the prior lacked, so the prior reaches this far below it.
_DEPTH = 300.0
#: A better prior is worth another solve if it lowers the cost by this much for each entry: on the way, and at the end.
_GAIN, _LAST_GAIN = 30.0, 2.0
#: Noise below this, relative to 1 plus the variation of the function, hides no detail that matters.
FAINT = 1e-10
#: A fit misses other data with the same noise by between these many variances: a fit to them would take some of the
#: noise in, and its own error adds to it.
_ALIKE = 0.5, 3.0
#: An approach is over once the next step would have less model_error than this, the rounding of the misfit.
_NO_MODEL_ERROR = 1e-14
#: The first prior has at least this many polynomials on a length of π.
_FIRST_SIZE = 12


class Outcome(Enum):
    CONVERGED = "converged"
    NEAR = "came near"
    ROUGH = "paused at a rough prior"
    STUCK = "found no step that helps"
    UNFINISHED = "ran out of steps"
    WORSE = "was given up"


@dataclass(frozen=True, eq=False)
class State(Generic[M]):
    """Where a descent starts, or ends."""

    model: M
    moving: list[int]  #: the interior edges whose places are unknown, counted from 0
    priors: list[Prior] | None = None  #: the best of each shape, the best of all first
    excess: Array | None = None  #: the variance of each row beyond what is known
    shaped: bool = False  #: whether that comes from the terms' own sources of noise, or is the same in every row
    is_new: bool = False  #: whether the prior comes from a survey, and is to be held until the model has its detail
    curvature: float = _FIRST_CURVATURE
    model_error: float = math.inf  #: that the next step is expected to have, if an approach has shown it
    is_borrowed: bool = False  #: whether the noise is that of other data, and so has yet to prove right for these


class WarmStart(NamedTuple):
    """What a fit has learnt that holds for nearby data too."""

    priors: list[Prior]
    curvature: float
    excess: Array | None  #: in the terms' own shapes; None if it was faint

    def applied(self, model: M, moving: list[int]) -> State[M]:
        is_noisy = self.excess is not None
        return State(
            model, moving, self.priors, self.excess, is_noisy, not is_noisy, self.curvature, is_borrowed=is_noisy
        )


@dataclass(frozen=True, eq=False)
class Fit(Generic[M]):
    state: State[M]
    outcome: Outcome
    steps: int
    cost: float  #: −2 log of the evidence, to compare with other fits to the same terms
    spread: Spread
    variances: Array  #: of the rows
    misfit: Array  #: as the last step predicted it
    freedom: float  #: the share of the rows' freedom that is left to the misfit
    warm_start: WarmStart

    @property
    def model(self) -> M:
        return self.state.model

    @property
    def prior(self) -> Prior:
        assert self.state.priors is not None
        return self.state.priors[0]

    @property
    def converged(self) -> bool:
        return self.outcome is Outcome.CONVERGED

    @property
    def error(self) -> float:
        """The L2 error of all entries together."""
        return _norm(self.spread.errors)


def _norm(values: Array) -> float:
    return math.sqrt(np.vdot(values, values))


def _typical(variances: Array) -> float:
    """The median standard deviation."""
    return math.sqrt(np.sort(variances)[len(variances) // 2])


def _first_prior(function: Series, misfit: float) -> Prior:
    """One that is wide enough for the starting function and its misfit, so that the evidence sees what the data say.

    Its coefficients fall by about e³ over the polynomials of that function.
    """
    detail = round(2 * math.log(max(*function.basis.sizes, _FIRST_SIZE) / 3) / math.log(1.3))
    return Prior("legendre", detail - 2, scale=1 + misfit + function.variation)


class Descent(Generic[M]):
    """One run on fixed terms. `tick` is called before each linearisation."""

    def __init__(self, terms: Sequence[Term[M]], state: State[M], tick: Callable[[], None]) -> None:
        self.terms, self.moving, self.tick, self.steps = terms, state.moving, tick, 0
        self.noise = noise.stacked([term.noise for term in terms])
        self.rows, self.reach = len(self.noise.known), max(term.reach for term in terms)
        self.leeway = 0.5 / self.reach  # a radian of the fastest wave that the data see
        if state.is_borrowed and state.excess is not None and len(state.excess) != self.rows:
            raise ConvergenceError("these data are not like those of its fit")
        self.excess, self.shaped = np.zeros(self.rows) if state.excess is None else state.excess, state.shaped
        self.most_inflation = math.sqrt(np.max(self.noise.inflation))
        self.try_gram = state.model.function.entries > 1

        function = state.model.function
        self.faint = FAINT * (1 + function.variation)
        least = [math.ceil(_FIRST_SIZE * math.sqrt(width / math.pi)) + 2 for width in function.basis.widths]
        basis = replace(function.basis, sizes=tuple(map(max, function.basis.sizes, least)))
        if state.priors and state.model_error < math.inf:
            typical = _NEGLIGIBLE * math.hypot(state.model_error, _typical(self.noise.known / self.noise.inflation))
            basis = replace(
                basis, sizes=tuple(map(max, basis.sizes, state.priors[0].basis(basis, typical, self.reach).sizes))
            )
        self.linear = self._linearise(state.model, basis, np.zeros(self.rows))
        if state.is_borrowed:
            scatter = np.mean(self.linear.misfit**2 / (self.noise.known + self.excess))
            if not _ALIKE[0] < scatter < _ALIKE[1]:
                raise ConvergenceError("these data are not like those of its fit")
        #: The model_error, and noise that is even, have these variances in the rows for a unit size.
        self.evenly = self.linear.sensitivity * self.noise.inflation
        misfit = _norm(self.linear.misfit / np.sqrt(self.evenly))
        #: What the last step did to the misfit beyond the linear model, over its length squared.
        self.curvature = np.full(self.rows, state.curvature / math.sqrt(self.rows))
        self.model_error = self._model_error(misfit, 0.0, math.inf)
        self.last_length = 0.0  # of a whole step
        self.held_until: float = int(state.is_new)
        self.starts = state.priors or first_priors(state.model.mirrored)
        self.prior = state.priors[0] if state.priors else _first_prior(function, misfit)
        self.best = math.inf, 0, self.starts, self.excess

    def _linearise(self, model: M, basis: Basis, expected: Array) -> Linearisation[M]:
        self.tick()
        self.steps += 1
        return Linearisation(self.terms, model, basis, expected)

    def _model_error(self, surprise: float, freed: float, before: float) -> float:
        """For a step that mends a misfit of norm `surprise`, and takes in detail of norm `freed`."""
        each = math.sqrt(self.rows)
        return min(
            _norm(self.curvature) * (surprise**2 + freed**2) / each, _MOST_MODEL_ERROR * max(surprise / each, before)
        )

    def _least(self, model_error: float, depth: float) -> float:
        """The size of the smallest detail that matters, if the estimated noise is lowered by `depth`."""
        return _NEGLIGIBLE * _typical((self.noise.known + self.excess / depth**2) / self.evenly + model_error**2)

    def _estimated(self) -> float:
        """The root mean square of the noise beyond what is known."""
        return math.sqrt(self.excess @ (1 / self.evenly) / self.rows)

    def _solve(self) -> tuple[Posterior[M], float, float]:
        """The posterior for the present prior and noise, which are then chosen anew; and what each of the two gains by
        that, in cost for each entry."""
        floor = self.noise.known + self.model_error**2 * (self.linear.sensitivity if self.shaped else self.evenly)
        variances = floor + self.excess
        axes = self.prior.axes(self.linear.basis, self._least(self.model_error, _DEPTH), self.reach)
        posterior = Posterior(self.linear, variances, axes, self.moving, self.leeway, self.try_gram)
        self.try_gram = posterior.by_gram
        if self.is_held:
            return posterior, 0.0, 0.0
        view, signals = posterior.view(self.reach, _typical(variances / self.evenly))
        least_noise = math.exp(np.log(floor / variances).sum() / self.rows)
        choices = [found[0] for found in choose(view, self.starts, least_noise)]
        best, self.starts, self.prior = choices[0], [choice.prior for choice in choices], choices[0].prior
        self.shaped |= math.hypot(self.model_error, self._estimated()) < self.faint
        shapes = self.noise.shapes if self.shaped else self.evenly[None]
        self.excess, noise_gain = noise.revised(posterior, floor, shapes)
        if best.noise * _NEGLIGIBLE**2 > max(posterior.reduced_chi2, 1):
            # The new prior leaves to noise what the old one took in, so the misfit could not show it.
            self.excess = variances * (best.noise - 1)
        elif best.noise < _NEGLIGIBLE and not self.shaped:
            # It takes in what the old one left to noise. One factor for all rows says how much only if that is even.
            self.excess = np.minimum(self.excess, np.maximum(variances * best.noise - floor, 0))
        prior_gain = view.cost(signals, best.noise) + NOISE_COST * (best.noise > least_noise) - best.cost
        return posterior, prior_gain / posterior.entries, noise_gain / posterior.entries

    def _watch(self, cost: float) -> None:
        """The choices of prior and noise are approximate, and may go round in a circle. Then hold on to the best."""
        if cost < self.best[0] - 1:
            self.best = cost, self.steps, self.starts, self.excess
        elif self.steps - self.best[1] >= _CIRCLE and not self.is_held:
            _, _, self.starts, self.excess = self.best
            self.prior, self.held_until = self.starts[0], math.inf

    @property
    def is_held(self) -> bool:
        return self.steps <= self.held_until

    def _settled(self, posterior: Posterior[M], prior_gain: float, noise_gain: float, is_last: bool) -> bool:
        """Whether another solve would change too little. On the way, a prior that is too wide does no harm; at the
        end, nor does faint noise that is some ten times too low, since the spread is scaled by the reduced_chi2."""
        if not is_last:
            return noise_gain + prior_gain * (posterior.reduced_chi2 > 2) < _GAIN
        is_faint = math.hypot(self._estimated(), _typical(posterior.variances / self.evenly)) < self.faint
        if is_faint and posterior.reduced_chi2 < 1 / _NEGLIGIBLE**4:
            return prior_gain + noise_gain * (posterior.reduced_chi2 < 1) < _GAIN * max(posterior.reduced_chi2, 1)
        return prior_gain + noise_gain < _LAST_GAIN

    def _stepped(self, posterior: Posterior[M], spread: Spread, fraction: float) -> tuple[M, float]:
        """The model after a share of the step, and the length of that. An edge stays unless it has a jump or kink."""
        linear = self.linear
        change = fraction * (posterior.coefficients - linear.coefficients)
        function, constants = Series(linear.basis, linear.coefficients + change), fraction * posterior.constant_steps
        length = math.hypot(_norm(change), _norm(constants))
        if self.moving:
            moves = fraction * posterior.moves
            shifts = edges.shifts_for(function, self.moving, posterior.heights, moves, fraction * self.leeway)
            shifts *= spread.jump_scores(posterior.coefficients) > beyond_chance(function.entries)
            function = edges.shifted(function, shifts)
            # The data see a shift as a spike of its area, one wavelength wide.
            length = math.hypot(length, _norm(shifts[self.moving, None] * posterior.heights) * math.sqrt(self.reach))
        return linear.model.moved(function, constants), length

    def _is_last(self, length: float, error: float, stalled: bool) -> bool:
        """Whether a step of this length needs no further look: the linearisation and the basis do not hold it back,
        and the step is small beside the error, or its second-order effect beside the noise, or the next step, by
        the quadratic convergence of the last two, far smaller than the error."""
        variances = (self.noise.known + self.excess) / self.evenly
        if not stalled and np.log1p(self.model_error**2 / variances).mean() > _NEGLIGIBLE:
            return False
        needed = self.prior.basis(self.linear.basis, self._least(self.model_error, 1) / _NEGLIGIBLE**2, self.reach)
        if any(size > present for size, present in zip(needed.sizes, self.linear.basis.sizes, strict=True)):
            return False
        if length < _NEGLIGIBLE * error or length**3 < _NEGLIGIBLE**2 * error * self.last_length**2:
            return True
        return (self.curvature**2 / variances).mean() * length**4 < _NEGLIGIBLE**2

    def _advance(self, posterior: Posterior[M], spread: Spread, whole: tuple[M, float]) -> bool:
        """Take the `whole` step, shortened until it helps, and linearise there. False if no share of it does.

        It helps if it lowers the weighted misfit, or if it leaves little to mend, beside its length and beside 1.
        The weights span many orders of magnitude, so a good step often raises the misfit, by a second-order term.
        """
        old, weights, error = self.linear, posterior.weights, _norm(spread.smooth_errors)
        for fraction in _FRACTIONS:
            model, length = whole if fraction == 1 else self._stepped(posterior, spread, fraction)
            expected, freed = old.misfit + fraction * (posterior.expected - old.misfit), min(error, length)
            basis = model.function.basis
            if fraction == 1:
                model_error = self._model_error(_norm(self.curvature) * length**2, freed, self.model_error)
                basis = self.prior.basis(
                    basis, self._least(model_error, _DEPTH), self.reach, self._estimated() > self.faint
                )
                model = model.moved(Series(basis, model.function.padded(basis)))
            try:
                new = self._linearise(model, basis, expected)
            except (ConvergenceError, np.linalg.LinAlgError):
                continue
            evenly = new.sensitivity * self.noise.inflation
            surprise = (new.misfit - expected) / np.sqrt(evenly)
            before, promised, after = (_norm(weights * misfit) for misfit in (old.misfit, expected, new.misfit))
            if _norm(surprise) < 0.5 * min(length, 1) or after < 0.5 * (before + promised) + math.sqrt(self.rows):
                self.linear, self.evenly, self.curvature = new, evenly, surprise / max(length, 1e-100) ** 2
                left = _norm(surprise) + (1 - fraction) * _norm((posterior.expected - old.misfit) / np.sqrt(evenly))
                self.model_error, self.last_length = (
                    self._model_error(left, freed, self.model_error),
                    length * (fraction == 1),
                )
                return True
        return False

    def run(self, near: float = 0.0, rival: float = math.inf, pause: bool = False) -> Fit[M]:
        """Descend until the fit has converged or, for an approach, until a step is shorter than `near`.

        A trial beside a fit whose error is `rival` gets few steps, and is given up if its own error is much larger.
        With `pause`, it stops once a rough prior has held for two steps and the steps are within its error.
        """
        last_error, last_model_error, last_noise = math.inf, math.inf, self._estimated()
        was_rough = self.prior.is_rough
        while True:
            for _ in range(_MAX_SOLVES):
                posterior = None  # its factor may be most of the memory
                posterior, *gains = self._solve()
                spread = Spread.of(posterior)
                model, length = self._stepped(posterior, spread, 1)
                error = _norm(spread.smooth_errors)
                # Once the data are interpolated, a better linearisation helps only if it held rows back.
                stalled = error > (1 - _NEGLIGIBLE) * last_error and self.model_error < _NEGLIGIBLE * last_model_error
                stalled &= self.shaped or self.model_error * self.most_inflation < _NEGLIGIBLE**4 * error
                stalled |= self.held_until == math.inf
                # What is left of the linear model's error looks like noise too, but is not found twice alike.
                found = self._estimated()
                confirmed = found < self.faint or _NEGLIGIBLE * last_noise < found < last_noise / _NEGLIGIBLE
                is_last = (
                    confirmed
                    and self.steps != self.held_until
                    and self._is_last(length, error, stalled and length < _NEGLIGIBLE * error)
                )
                if self._settled(posterior, gains[0], gains[1], is_last and not near):
                    break
            assert posterior is not None
            last_error, last_model_error, last_noise = error, self.model_error, found
            next_model_error = self._model_error(_norm(self.curvature) * length**2, error, math.inf)
            if is_last:
                outcome = Outcome.CONVERGED
            elif pause and was_rough and self.prior.is_rough and length < error / _NEGLIGIBLE:
                outcome = Outcome.ROUGH
            elif near and (
                length < max(near, _NEGLIGIBLE * error * (self.steps > 1)) or next_model_error < _NO_MODEL_ERROR
            ):
                outcome = Outcome.NEAR
            elif self.steps >= _TRIAL_STEPS // 3 and error > rival / _NEGLIGIBLE**2:
                outcome = Outcome.WORSE
            elif self.steps - self.best[1] > 2 * _CIRCLE and length > 1:
                outcome = Outcome.STUCK
            elif self.steps >= (MAX_STEPS if error < rival * _NEGLIGIBLE**2 else _TRIAL_STEPS):
                outcome = Outcome.UNFINISHED
            elif self._advance(posterior, spread, (model, length)):
                self._watch(posterior.cost)
                was_rough = self.prior.is_rough
                continue
            else:
                outcome = Outcome.STUCK
            if outcome not in (Outcome.CONVERGED, Outcome.NEAR, Outcome.ROUGH):
                model, spread = self.linear.model, spread.widened(length)
            elif posterior.reduced_chi2 > 1:
                spread = spread.scaled(posterior.reduced_chi2)
            state = State(model, self.moving, self.starts, self.excess, self.shaped)
            is_noisy = self.shaped and found > self.faint
            warm_start = WarmStart(
                self.starts, min(_norm(self.curvature), _FIRST_CURVATURE), self.excess if is_noisy else None
            )
            if near:
                model_error = max(next_model_error, self._estimated() / _DEPTH)
                state = State(model, self.moving, self.starts, curvature=warm_start.curvature, model_error=model_error)
            variances = self.noise.known + self.excess
            freedom = float(posterior.freedom.sum() / posterior.linear.freedom[posterior.sample].sum())
            cost, misfit = posterior.cost, posterior.expected
            return Fit(state, outcome, self.steps, cost, spread, variances, misfit, freedom, warm_start)
