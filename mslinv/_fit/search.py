"""The multi-start search: fit from each start in turn, until a fit is beyond doubt."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from .._core.errors import ConvergenceError, InputError
from .descent import Fit, Outcome, State, Step
from .evidence import beyond_chance
from .hyperparameters import FAINT
from .journal import Journal
from .refinement import Refinement, descend
from .solution import DOUBTFUL, Solution
from .terms import M, Term

#: Makes the terms for the data up to a bound, near a model.
Terms = Callable[[M, float], Sequence[Term[M]]]

#: An approach is over once the next step would have no more linearisation error than this.
_ROUNDING = 1e-14
#: Data are like earlier ones if a fit converges on this many objectives, and its reduced χ² is theirs to within one of
#: these factors: if they are noisy, or if they are exact but for rounding.
_MOST_REPEATED, _LEEWAY = 8, (2.5, 10.0)
#: After this many doubtful fits that converged, further starts are unlikely to do better.
_MOST_OPINIONS = 3


@dataclass(frozen=True)
class Start(Generic[M]):
    """A model that needed no fit, and how to take in the data from there."""

    label: str  #: for the history, such as "the main equation"
    model: M
    #: The fit approaches the data up to each of these bounds in turn, and converges on those up to the last. On an
    #: interval a bound is on the real part of λ.
    bounds: tuple[float, ...] = (math.inf,)
    loose: tuple[float, ...] = ()  #: the interior edges of its function that are guesses, and may move or go
    near: float = 0.1  #: an approach ends with a step this short
    warm_start: State[M] | None = None  #: of the fit that the model comes from


@dataclass(frozen=True, eq=False)
class Learnt(Generic[M]):
    """What a converged fit has found and chosen, which holds for similar data too."""

    state: State[M]
    unseen: float  #: the squared error outside its posterior's directions, with the doubt from other priors
    reduced_chi2: float
    is_noisy: bool

    @classmethod
    def of(cls, solution: Solution[M]) -> "Learnt[M] | None":
        fit = solution.fit
        return cls(fit.state, _unseen(fit), fit.reduced_chi2, solution.noise > FAINT) if fit.converged else None


def _unseen(fit: Fit[M]) -> float:
    return float(fit.spread.unseen.sum()) * fit.model.function.entries


def repeated(learnt: Learnt[M], model: M, terms: Terms[M], journal: Journal) -> Solution[M] | None:
    """The fit under an earlier one's prior and noise, with no search. None unless they suit these data as well."""
    rows, state = terms(model, math.inf), replace(learnt.state, model=model, is_fixed=True)
    if state.excess is None or len(state.excess) != sum(len(term.noise.known) for term in rows):
        return None
    fit = descend("fit under the earlier prior", rows, state, journal, lambda step: step.number > _MOST_REPEATED)
    if fit and fit.converged:
        ratio, leeway = fit.reduced_chi2 / learnt.reduced_chi2, _LEEWAY[not learnt.is_noisy]
        if (ratio > 1 / leeway or not state.excess.any()) and (ratio < leeway or fit.reduced_chi2 < 1):
            return Solution(fit.widened(math.sqrt(max(learnt.unseen - _unseen(fit), 0))), rows)
    journal.record("the earlier prior", "does not suit these data")
    return None


def questioned(solution: Solution[M], loosened: Callable[[M], M | None], journal: Journal) -> Solution[M]:
    """A prior that is wrong leaves a misfit, which passes for noise. So compare with a fit that it does not bind."""
    if not (solution.model.stated and solution.has_harmful_noise and (model := loosened(solution.model))):
        return solution
    free = descend("fit under the prior's mean alone", solution.terms, State(model, []), journal)
    least = solution.fit.cost - beyond_chance(solution.model.function.entries)
    return replace(solution, is_overruled=bool(free and free.converged and free.cost < least))


def _fit_from(start: Start[M], terms: Terms[M], journal: Journal, refine: bool) -> "Refinement[M] | None":
    """The fit from one start, ready to be refined. None if the start cannot be solved."""
    inner, name = start.model.function.basis.edges[1:-1], f"fit from {start.label}"
    moving = [edge for edge, x in enumerate(inner) if x in start.loose]
    state = replace(start.warm_start or State(start.model, moving), model=start.model, moving=moving)

    def is_near(step: Step[M]) -> bool:
        return step.length < max(start.near, step.error / 3 * (step.number > 1)) or step.expected_error < _ROUNDING

    def is_rough(step: Step[M]) -> bool:
        return refine and step.number > 1 and step.chosen.prior.is_rough and step.length < 3 * step.error

    for stage, bound in enumerate(start.bounds[:-1], 1):
        if rows := terms(state.model, bound):
            if (fit := descend(f"{name}, on part {stage} of the data", rows, state, journal, is_near)) is None:
                return None
            state = replace(fit.state, excess=None, shaped=False)
    rows = terms(state.model, start.bounds[-1])
    if not (rows and (fit := descend(name, rows, state, journal, is_rough))):
        return None
    refinement = Refinement(rows, fit, journal)
    if fit.outcome is Outcome.STOPPED:
        refinement.resume()
    return refinement


def _refined(refinement: Refinement[M]) -> Solution[M]:
    descended, refusal = refinement.best, None
    try:
        if refinement.best.converged:
            refinement.run()
    except (ConvergenceError, np.linalg.LinAlgError) as error:
        refinement.journal.record("survey", f"failed: {error}")
    except InputError as error:
        refinement.journal.record("survey", f"refused: {error}")
        refusal = str(error)
    return Solution(refinement.result, refinement.terms, refusal, descended, refinement.leap)


def _is_settled(found: list[Solution[M]]) -> bool:
    """Whether the last solution needs no further opinion."""
    last, sharp = found[-1], [own for own in found if own.is_an_opinion and own.relative_error < DOUBTFUL]
    if not last.is_doubtful:
        return True
    return last in sharp and (len(sharp) >= _MOST_OPINIONS or any(map(last.agrees_with, sharp[:-1])))


def solve(starts: Iterable[Start[M]], terms: Terms[M], journal: Journal, refine: bool = True) -> Solution[M]:
    """The likeliest fit. Without `refine` it only descends, for a caller that goes on from there in other unknowns.

    Raises `ConvergenceError` if no start could even be solved. The result may not have converged.
    """
    found: list[Solution[M]] = []
    unrefined: dict[Solution[M], Refinement[M]] = {}  # a doubtful fit is refined only if none is likelier
    refusal = None
    try:
        for start in starts:
            if refinement := _fit_from(start, terms, journal, refine):
                solution = Solution(refinement.best, refinement.terms)
                if refine and not solution.is_suspect:
                    solution = _refined(refinement)
                else:
                    unrefined[solution] = refinement
                found.append(solution)
                if solution.refusal or _is_settled(found):
                    break
    except InputError as error:  # the arguments were checked before, so this is for size
        journal.record("fit", f"refused: {error}")
        if not any(solution.converged for solution in found):
            raise
        refusal = str(error)
    if not found:
        raise ConvergenceError(
            "no fit to these data could be started. If mslinv.check finds no fault, the problem is too strong for "
            "them: give more data, or a model= close to the true problem"
        )
    best = min(found, key=lambda solution: solution.fit.cost)
    others = [solution for solution in found if solution is not best]
    if refine and best in unrefined and best.is_an_opinion and not refusal:
        best = _refined(unrefined[best])
    is_confirmed = not (others and best.is_doubtful) or any(
        other.is_an_opinion and other.agrees_with(best) for other in others
    )
    return replace(best, refusal=refusal or best.refusal, is_unconfirmed=not is_confirmed)
