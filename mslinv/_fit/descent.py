"""A descent: the minimiser on one fixed objective after another, with the evidence revising it in between.

The error of the linearisation counts as noise. So the first objective asks only for what a smooth function explains,
and one step meets it. That error falls as the square of the step, and the evidence lets in more detail as it does.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import Generic

import numpy as np

from .._core.arrays import Array, middle
from .._core.cached import cached_property
from .._core.errors import ConvergenceError
from . import edges, noise
from .evidence import beyond_chance
from .hyperparameters import DEPTH, NEGLIGIBLE, Evidence, Hyperparameters, Tuned
from .linear import Linearisation
from .marquardt import Stop, minimise
from .objective import Point
from .priors import Process, first_priors, wide_prior
from .rivals import Rivals
from .spread import Spread
from .terms import M, Term

#: The most objectives in one descent, and the most trial steps on each.
MAX_STEPS, _TRIALS = 30, 10
#: From one objective to the next, the noise that is assumed falls at least by this factor.
_FALL = 0.1
#: The minimiser leaves an objective once only this share of the gain is left.
_SHARE = 0.25
#: The first basis has at least this many polynomials on a length of π.
_FIRST_SIZE = 14
#: That a function breaks at some place is a bold claim, and is held to be e⁴ times less likely than that it does not.
_BREAK_COST = 8.0
#: A step that is shorter than this changes the misfit beyond the first order by rounding alone.
_SHORTEST = 1e-7


class Outcome(Enum):
    CONVERGED = "converged"
    STOPPED = "was stopped"
    STUCK = "found no step that helps"
    UNFINISHED = "ran out of steps"


@dataclass(frozen=True, eq=False)
class State(Generic[M]):
    """Where a descent starts, or ends."""

    model: M
    moving: list[int]  #: the interior edges whose places are unknown, counted from 0
    priors: list[Process] | None = None  #: the best of each shape, the best of all first
    excess: Array | None = None  #: the variance of each row beyond what is known
    shaped: bool = False  #: as in `Hyperparameters`
    #: The second-order change in the misfit, as a norm, for a step of length 1. The rows are scaled to make it about 1.
    curvature: float = 0.5
    linear_error: float = math.inf  #: that the next step is expected to have, if an earlier descent has shown it
    is_borrowed: bool = False  #: whether the noise is that of other data, and so has yet to prove right for these
    is_fixed: bool = False  #: whether the prior and the noise are to stay as they are


@dataclass(frozen=True, eq=False)
class Fit(Generic[M]):
    state: State[M]
    outcome: Outcome
    steps: int
    cost: float  #: −2 log of the evidence, to compare with other fits to the same terms
    cost_of_breaks: float  #: the part of it that is the prior improbability of the breaks that were found
    spread: Spread
    variances: Array  #: of the rows
    misfit: Array  #: as the last step predicted it
    leverages: Array  #: the share of each row that the fit takes up
    reduced_chi2: float
    prior_chi2: float
    rivals: Rivals | None  #: if their doubt is not yet in the spread

    @property
    def model(self) -> M:
        return self.state.model

    @property
    def prior(self) -> Process:
        assert self.state.priors is not None
        return self.state.priors[0]

    @property
    def converged(self) -> bool:
        return self.outcome is Outcome.CONVERGED

    @cached_property
    def error(self) -> float:
        """The L2 error of all entries together."""
        return _norm(self.spread.errors)

    def widened(self, error: float) -> "Fit[M]":
        return replace(self, spread=self.spread.widened(error)) if error else self

    def hedged(self) -> "Fit[M]":
        """With an error that allows for the other priors."""
        return replace(self.widened(self.rivals.doubt(self.prior)), rivals=None) if self.rivals else self

    @property
    def scores(self) -> Array:
        """For each interior edge, the χ² of the jump in the function or in its slope."""
        return self.spread.jump_scores(self.model.function.coefficients)

    def breaks_beyond(self, factor: float) -> list[int]:
        """The loose edges whose score is this many times beyond chance. Only those have a place that can be fitted."""
        scores, least = self.scores if self.state.moving else (), factor * beyond_chance(self.model.function.entries)
        return [edge for edge in self.state.moving if scores[edge] > least]


def _norm(values: Array) -> float:
    return math.sqrt(np.vdot(values, values))


def _is_alike(squares: Array) -> bool:
    """A fit misses other data with the same noise by about their variance, plus that of its own error."""
    return bool(1 / 2 < squares.mean() < 3)


def _begin(terms: Sequence[Term[M]], state: State[M], tick: Callable[[], None]) -> tuple[Evidence[M], Hyperparameters]:
    rows, reach = noise.stacked([term.noise for term in terms]), max(term.reach for term in terms)
    function, zeros = state.model.function, np.zeros(len(rows.known))
    basis = function.basis.wider(function.basis.shared(_FIRST_SIZE).sizes)
    if state.priors and state.linear_error < math.inf:
        finest = NEGLIGIBLE * math.hypot(state.linear_error, middle(rows.known / rows.inflation) ** 0.5)
        basis = basis.wider(state.priors[0].basis(basis, finest, reach).sizes)
    linear = Linearisation(terms, state.model.moved(function.on(basis)), basis, zeros, tick)
    excess = zeros if state.excess is None else state.excess
    if state.is_borrowed and not (len(excess) == len(zeros) and _is_alike(linear.misfit**2 / (rows.known + excess))):
        raise ConvergenceError("these data are not like those of its fit")
    misfit = _norm(linear.misfit / np.sqrt(linear.sensitivity * rows.inflation))
    linear_error = misfit * min(state.curvature * misfit, _FALL) / math.sqrt(len(zeros))
    if not (priors := state.priors):
        wide = wide_prior(linear.model, misfit)
        priors = [wide, *(prior for prior in first_priors(state.model) if prior.family != wide.family)]
    chosen = Hyperparameters(priors, excess, state.shaped)
    moving = [edge for edge in state.moving if _norm(edges.jumps(function, 0)[edge]) > _SHORTEST]
    return Evidence(linear, linear_error, rows, reach, moving), chosen


@dataclass(frozen=True, eq=False)
class Step(Generic[M]):
    """The Gauss-Newton step on the objective with this number, from 1."""

    number: int
    evidence: Evidence[M]
    point: Point[M]
    chosen: Hyperparameters
    following: Hyperparameters
    rivals: Rivals | None
    loose: list[int]  #: the edges that were found, and not declared
    curvature: Array  #: of each row: what the last step did to it beyond the linear model, over its length squared

    @cached_property
    def spread(self) -> Spread:
        return Spread.of(self.point)

    @cached_property
    def error(self) -> float:
        return _norm(self.spread.smooth_errors)

    @property
    def cost_of_breaks(self) -> float:
        """Each also pays for its place, which the data tell to a radian of their fastest wave."""
        length = sum(self.evidence.linear.basis.widths)
        return len(self.loose) * (_BREAK_COST + 2 * math.log(2 * self.evidence.reach * length))

    @property
    def cost(self) -> float:
        return self.chosen.cost(self.point) + self.cost_of_breaks

    @cached_property
    def length(self) -> float:
        return self.point.length_of(self.point.quadratic.step)

    @cached_property
    def tolerance(self) -> float:
        """A gain below this is not worth a step. Where the noise is rounding, the cost itself is no better known."""
        is_rounding = self.evidence.is_rounding(self.point) and self.length < max(2 * self.error, _SHORTEST)
        rounding = len(self.curvature) * is_rounding
        return max(NEGLIGIBLE**2 * self.point.quadratic.determined, rounding, 1)

    @cached_property
    def is_linear(self) -> bool:
        """Whether its second-order effect is lost in the noise, so that it can be taken without a trial."""
        return self.evidence.is_negligible(self.curvature * self.length**2 / NEGLIGIBLE, self.chosen)

    @cached_property
    def lacks_polynomials(self) -> bool:
        evidence, basis = self.evidence, self.evidence.linear.basis
        finest = evidence.finest(self.chosen, evidence.linear_error, 1) / NEGLIGIBLE**2
        return basis.wider(self.chosen.prior.basis(basis, finest, evidence.reach).sizes) != basis

    @property
    def is_last(self) -> bool:
        """Estimated noise may be the linearisation's own error, unless the step is within the error of the fit."""
        evidence, gain = self.evidence, self.point.quadratic.gain
        if evidence.is_falling(self.chosen) or self.lacks_polynomials:
            return False
        is_sure = gain < self.point.quadratic.determined or evidence.is_faint(evidence.estimated(self.chosen))
        is_placed = not evidence.moving or self.length < 2 * self.error  # the move of a kink is never linear
        return gain < self.tolerance or (self.is_linear and is_sure and is_placed)

    @property
    def is_within_chance(self) -> bool:
        """Whether a draw from the posterior could be as long. A curved valley may promise that much in vain."""
        is_short = self.point.quadratic.gain < beyond_chance(round(self.point.quadratic.determined))
        return is_short and not self.evidence.is_falling(self.chosen)

    def next_error(self, surprise: float, length: float) -> float:
        """That of the next linearisation, if a step of this length misses its prediction by the norm `surprise`.

        The next step mends that, and takes in detail of about the size of the present error.
        """
        each = surprise / math.sqrt(len(self.curvature))
        shortening = min((surprise**2 + self.error**2) / (length**2 + 1e-300), 1)
        return min(each * shortening, _FALL * max(each, self.evidence.linear_error))

    @cached_property
    def expected_error(self) -> float:
        return self.next_error(_norm(self.curvature) * self.length**2, self.length)

    def fit(self, outcome: Outcome) -> Fit[M]:
        evidence, posterior, model, following = (
            self.evidence,
            self.point.quadratic,
            self.evidence.linear.model,
            self.following,
        )
        factor = max(posterior.reduced_chi2, 1)
        spread, cost, linear_error = self.spread.scaled(factor), self.cost, math.inf
        if outcome is Outcome.STOPPED:
            linear_error = max(self.expected_error, evidence.estimated(following) / DEPTH)
        elif outcome is not Outcome.CONVERGED:
            spread, cost = spread.widened(self.length), cost + posterior.gain  # the promise was not kept
        if self.is_linear or outcome is Outcome.STOPPED:
            model = self.point.ahead[0]
        curvature = min(_norm(self.curvature), State.curvature)
        state = State(
            model,
            self.loose,
            following.priors,
            following.excess,
            evidence.is_shaped(following),
            curvature,
            linear_error,
        )
        variances = evidence.noise.known + self.chosen.excess * factor
        return Fit(
            state, outcome, self.number, cost, self.cost_of_breaks, spread, variances,
            posterior.expected, posterior.leverages, posterior.reduced_chi2, posterior.prior_chi2, self.rivals,
        )  # fmt: skip


def descent(
    terms: Sequence[Term[M]], state: State[M], tick: Callable[[], None], is_enough: Callable[[Step[M]], bool]
) -> Fit[M]:
    """Until it has converged or failed; or until a step `is_enough` for the caller, which is then taken untried."""
    evidence, chosen = _begin(terms, state, tick)
    curvature = np.full(len(chosen.excess), state.curvature / math.sqrt(len(chosen.excess)))
    stop, number, fall = Stop.CONVERGED, 0, math.inf
    while True:
        number += 1
        tuned = (
            Tuned(evidence.point(chosen), chosen, chosen, None)
            if state.is_fixed
            else evidence.maximised(chosen, number)
        )
        step, point, chosen = Step(number, evidence, *tuned, state.moving, curvature), tuned.point, tuned.following
        if step.is_last or (fall < step.tolerance and step.is_within_chance):
            return step.fit(Outcome.CONVERGED)
        if stop is Stop.STALLED or number == MAX_STEPS:
            return step.fit(Outcome.STUCK if stop is Stop.STALLED else Outcome.UNFINISHED)
        if is_enough(step):
            return step.fit(Outcome.STOPPED)

        moving = step.fit(Outcome.STOPPED).breaks_beyond(1) if state.moving else []
        linear, linear_error = evidence.linear, min(step.expected_error, _FALL * evidence.linear_error)
        finest, is_noisy = evidence.finest(chosen, linear_error), not evidence.is_faint(evidence.estimated(chosen))
        basis = chosen.prior.basis(linear.basis, finest, evidence.reach, is_noisy or point.quadratic.reduced_chi2 > 1e2)
        point.sizes = basis.sizes if evidence.is_falling(chosen) else basis.wider(linear.basis.sizes).sizes
        # A move along directions that the data leave open gains next to nothing, and spoils the misfit to second order.
        spare = step.tolerance / 2 * (step.length < step.error and point.quadratic.interpolates)
        end, stop, _ = minimise(point, step.tolerance, _TRIALS, share=_SHARE, spare=spare)
        fall = point.cost - end.cost if stop is not Stop.CONVERGED else math.inf
        if end is not point:
            linear = end.linear
            surprise = (linear.misfit - linear.expected) / np.sqrt(linear.sensitivity * evidence.noise.inflation)
            curvature = surprise / (end.length**2 + _SHORTEST**2)
            linear_error = step.next_error(_norm(surprise), end.length)
        elif step.lacks_polynomials:
            basis = linear.basis.wider(point.sizes)
            linear = linear.about(linear.model.moved(linear.model.function.on(basis)), basis, linear.misfit)
        if stop is Stop.EXHAUSTED:  # this objective has not been met yet
            linear_error = max(linear_error, evidence.linear_error)
        evidence = replace(evidence, linear=linear, linear_error=linear_error, moving=moving)
        del tuned, point, step, end  # a factor may be most of the memory
