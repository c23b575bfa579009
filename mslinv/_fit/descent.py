"""A descent: the minimiser on one fixed objective after another, with the evidence revising it in between.

The error of the linearisation counts as noise. So the first objective asks only for what a smooth function explains,
and one step meets it. That error falls as the square of the step, and the evidence lets in more detail as it does.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import Generic

import numpy as np

from .._core.arrays import Array
from . import noise
from .hyperparameters import DEPTH, NEGLIGIBLE, Evidence, Hyperparameters, Tuned, TRACE
from .linear import Linearisation
from .marquardt import Stop, minimise
from .priors import Prior, first_priors
from .series import Basis, Series
from .spread import Spread
from .terms import M, Term

#: The most objectives in one descent, and the most trial steps on each.
MAX_STEPS, _TRIALS = 30, 10
#: From one objective to the next, the noise that is assumed falls at least by this factor.
_FALL = 0.1
#: The minimiser leaves an objective once only this share of the gain is left.
_SHARE = float(__import__("os").environ.get("SHARE", 0.25))
#: The first basis has at least this many polynomials on a length of π.
_FIRST_SIZE = 14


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
    priors: list[Prior] | None = None  #: the best of each shape, the best of all first
    excess: Array | None = None  #: the variance of each row beyond what is known
    shaped: bool = False
    #: The second-order change in the misfit, as a norm, for a step of length 1. The rows are scaled to make it about 1.
    curvature: float = 0.5
    linear_error: float = math.inf  #: that the next step is expected to have, if an earlier descent has shown it


@dataclass(frozen=True, eq=False)
class Fit(Generic[M]):
    state: State[M]
    outcome: Outcome
    steps: int
    length: float  #: of the last step
    cost: float  #: −2 log of the evidence, to compare with other fits to the same terms
    cost_of_breaks: float  #: the part of it that is the prior improbability of the breaks that were found
    spread: Spread
    variances: Array  #: of the rows
    misfit: Array  #: as the last step predicted it
    freedom: float  #: the share of the rows' freedom that is left to the misfit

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


def _wider(basis: Basis, other: Basis) -> Basis:
    return Basis(basis.edges, tuple(map(max, basis.sizes, other.sizes)))


def _begin(terms: Sequence[Term[M]], state: State[M], tick: Callable[[], None]) -> tuple[Evidence[M], Hyperparameters]:
    rows, reach = noise.stacked([term.noise for term in terms]), max(term.reach for term in terms)
    function, zeros = state.model.function, np.zeros(len(rows.known))
    sizes = tuple(math.ceil(_FIRST_SIZE * math.sqrt(width / math.pi)) for width in function.basis.widths)
    basis = _wider(function.basis, Basis(function.basis.edges, sizes))
    if state.priors and state.linear_error < math.inf:
        finest = NEGLIGIBLE * math.hypot(state.linear_error, np.median(rows.known / rows.inflation) ** 0.5)
        basis = _wider(basis, state.priors[0].basis(basis, finest, reach))
    model = state.model.moved(Series(basis, function.padded(basis)))
    evidence = Evidence(Linearisation(terms, model, basis, zeros, tick), 0.0, rows, reach, state.moving)
    misfit = _norm(evidence.linear.misfit / np.sqrt(evidence.even))
    priors = state.priors
    if priors is None:
        detail = round(2 * math.log(max(*function.basis.sizes, 12) / 3) / math.log(1.3))
        wide = Prior("legendre", min(detail - 2, 26), scale=1 + misfit + function.variation)
        priors = [wide, *(prior for prior in first_priors(state.model.mirrored) if prior.family != wide.family)]
    linear_error = misfit * min(state.curvature * misfit, _FALL) / math.sqrt(len(zeros))
    excess = zeros if state.excess is None else state.excess
    return replace(evidence, linear_error=linear_error), Hyperparameters(priors, excess, state.shaped)


def _next_error(evidence: Evidence[M], surprise: float, length: float, error: float) -> float:
    """That of the next step's linearisation, after a step of this length missed its prediction by the norm `surprise`.

    The next step mends that, and takes in detail of about the size of the present `error`.
    """
    each = surprise / math.sqrt(len(evidence.even))
    return min(each * min((surprise**2 + error**2) / (length**2 + 1e-300), 1), _FALL * max(each, evidence.linear_error))


def descent(terms: Sequence[Term[M]], state: State[M], tick: Callable[[], None]) -> Iterator[Fit[M]]:
    """The fit before each minimisation. Only the last has another outcome than STOPPED."""
    evidence, chosen = _begin(terms, state, tick)
    count, edges = len(chosen.excess), state.model.function.basis.edges
    breaks = len(state.moving) * (8 + 2 * math.log(2 * evidence.reach * (edges[-1] - edges[0])))
    curvature, radius, stop = np.full(count, state.curvature / math.sqrt(count)), math.inf, Stop.CONVERGED
    for step in range(1, MAX_STEPS + 1):
        if evidence.is_faint(math.hypot(evidence.linear_error, evidence.estimated(chosen))):
            chosen = replace(chosen, shaped=True)
        point, used, chosen = evidence.maximised(chosen)
        posterior, spread, basis = point.quadratic, Spread.of(point), evidence.linear.basis
        length, error = _norm(point.scales * posterior.step), _norm(spread.smooth_errors)
        determined = (1 - posterior.share_left) * count
        tolerance = max(NEGLIGIBLE**2 * determined, 1)
        is_linear = evidence.is_negligible(curvature * length**2 / NEGLIGIBLE, used)
        is_faint = evidence.is_faint(evidence.estimated(used))
        needed = used.prior.basis(basis, evidence.finest(used, evidence.linear_error, 1) / NEGLIGIBLE**2, evidence.reach)
        is_short = _wider(basis, needed) != basis
        is_ready = evidence.is_negligible(evidence.linear_error, used) and not is_short
        outcome = Outcome.STUCK if stop is Stop.STALLED else Outcome.UNFINISHED if step == MAX_STEPS else Outcome.STOPPED
        if is_ready and (posterior.gain < tolerance or (is_linear and (is_faint or posterior.gain < determined))):
            outcome = Outcome.CONVERGED
        if TRACE: print(f"  r{step} tau {evidence.linear_error:.0e} est {evidence.estimated(used):.0e} len {length:.0e} err {error:.0e} gain {posterior.gain:.1e} {basis.sizes} k {_norm(curvature):.0e} rad {radius:.0e} {stop.name} {'sh' * used.shaped} {'short' * is_short} {outcome.name}")

        ahead = _next_error(evidence, _norm(curvature) * length**2, length, error)
        model = point.stepped(posterior.step)[0] if is_linear or outcome is Outcome.STOPPED else evidence.linear.model
        spread = spread.scaled(max(posterior.reduced_chi2, 1))
        if outcome in (Outcome.STUCK, Outcome.UNFINISHED):
            spread = spread.widened(length)
        reached = State(
            model, state.moving, chosen.priors, chosen.excess, chosen.shaped, min(_norm(curvature), State.curvature),
            max(ahead, evidence.estimated(chosen) / DEPTH) if outcome is Outcome.STOPPED else math.inf,
        )  # fmt: skip
        variances = evidence.noise.known + used.excess
        yield Fit(
            reached, outcome, step, length, posterior.cost + breaks, breaks, spread, variances, posterior.expected, posterior.share_left
        )
        if outcome is not Outcome.STOPPED:
            return

        point.sizes = chosen.prior.basis(basis, evidence.finest(chosen, ahead), evidence.reach, not is_faint).sizes
        end, stop, radius = minimise(point, tolerance, _TRIALS, radius, _SHARE)
        linear = end.linear
        if end is not point:
            surprise = (linear.misfit - linear.expected) / np.sqrt(linear.sensitivity * evidence.noise.inflation)
            curvature, ahead = surprise / (end.length**2 + 1e-14), _next_error(evidence, _norm(surprise), end.length, error)
        elif is_short:
            basis = _wider(basis, Basis(basis.edges, point.sizes))
            linear = linear.about(linear.model.moved(Series(basis, linear.model.function.padded(basis))), basis, linear.misfit)
        evidence = replace(evidence, linear=linear, linear_error=ahead if stop is not Stop.EXHAUSTED else max(ahead, evidence.linear_error))
        del point, posterior, end
