"""From a converged fit to the likeliest one: finer detail, and breaks that are kept if the evidence is for them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Generic

import numpy as np

from .._core.errors import ConvergenceError, InputError
from . import edges
from .descent import Fit, Outcome, State, Step, descent
from .evidence import beyond_chance
from .hyperparameters import FAINT
from .journal import Journal
from .priors import Process, is_resolved
from .solution import Solution
from .survey import Survey
from .terms import M, Term

#: A fit whose error is below this is not worth a survey, relative to 1 plus the variation of the function.
_GOOD_ENOUGH = 1e-8
#: The search ends at this many found breaks: a function with more is rough, and has a prior for that.
_MOST_BREAKS = 12
#: At the tip of a peak the error may be three times its estimate, so a jump's χ² must be this many times beyond chance.
_CERTAIN = 9.0
#: With the right breaks a descent converges as fast as any other, so a trial of some gets only this many objectives.
_TRIAL_STEPS = 8


def descend(
    name: str,
    terms: Sequence[Term[M]],
    state: State[M],
    journal: Journal,
    is_enough: Callable[[Step[M]], bool] = lambda _: False,
) -> Fit[M] | None:
    """One descent, with its record. None if the model that it starts from cannot be solved."""
    try:
        fit = descent(terms, state, journal.tick, is_enough)
    except (ConvergenceError, np.linalg.LinAlgError) as error:
        journal.record(name, f"failed: {error}")
        return None
    journal.record(name, f"{fit.outcome.value} after {fit.steps} steps, prior {fit.prior}, error {fit.error:.1e}")
    return fit


def _with_breaks(state: State[M], added: Sequence[float] = (), removed: Sequence[int] = ()) -> State[M]:
    model, old = state.model, state.model.function.basis.edges
    gone = {old[edge + 1] for edge in removed}
    function = edges.recut(model.function, {*old, *added} - gone)
    loose = {*(old[edge + 1] for edge in state.moving), *added}
    moving = [edge for edge, x in enumerate(function.basis.edges[1:-1]) if x in loose]
    return replace(state, model=model.moved(function), moving=moving)


def _is_good_enough(fit: Fit[M]) -> bool:
    return fit.error < _GOOD_ENOUGH * (1 + fit.model.function.variation)


def _unreal(fit: Fit[M]) -> list[int]:
    """The found breaks at which neither the function nor its slope jumps by more than its own uncertainty.

    The evidence can favour such a break, since pieces may resolve a narrow peak better than one series does.
    """
    return sorted({*fit.state.moving} - {*fit.breaks_beyond(_CERTAIN)})


class Refinement(Generic[M]):
    """It holds at all times the likeliest fit so far, so that a failure on the way loses nothing."""

    def __init__(self, terms: Sequence[Term[M]], fit: Fit[M], journal: Journal) -> None:
        self.terms, self.best, self.journal = terms, fit, journal
        self.leap = 0.0  #: the distance between the fits under two forms of the noise, if they exclude each other
        self._finest: list[Process] | None = None  # the priors of the last survey
        self._searched = math.inf  # the error of the last fit in which a search found no break

    @property
    def result(self) -> Fit[M]:
        """The best fit, with the doubt that the other priors cast on it."""
        return self.best if _is_good_enough(self.best) else self.best.hedged()

    def _trial(self, name: str, state: State[M], rival: Fit[M]) -> Fit[M] | None:
        """It goes on beyond its few steps only if it is already likelier than its rival."""
        fit = descend(
            name, self.terms, state, self.journal, lambda step: step.number >= _TRIAL_STEPS and step.cost > rival.cost
        )
        if fit and not fit.converged:  # two breaks may be closing in on one, from either side
            places, loose = fit.model.function.basis.edges[1:-1], fit.state.moving
            wave = 1 / max(term.reach for term in self.terms)
            for i in (i for i in loose if i + 1 in loose and places[i + 1] - places[i] < wave):
                merged = _with_breaks(fit.state, [(places[i] + places[i + 1]) / 2], [i, i + 1])
                return self._trial("with two breaks as one", merged, rival)
        return fit if fit and fit.outcome is not Outcome.STUCK else None

    def _with_places(self, survey: Survey[M]) -> Fit[M] | None:
        """The fit with the breaks that a survey proposes."""
        # Under a smooth prior a break can only be in the misfit, and detail that such a prior explains goes first.
        fit, is_due = survey.fit, survey.looks_rough or not (survey.interpolates or survey.finds_detail)
        if not (is_due and len(fit.state.moving) < _MOST_BREAKS and (places := survey.places())):
            return None
        state = _with_breaks(survey.detailed() if survey.finds_detail and not fit.prior.is_rough else fit.state, places)
        if fit.prior.is_rough or survey.interpolates:  # its finest detail is ringing, so the search starts smooth
            state = State(state.model.moved(state.model.function.shortened(fit.error)), state.moving)
        return self._trial(f"with {len(places)} more breaks", state, fit)

    def _broken(self, survey: Survey[M]) -> Fit[M] | None:
        """A likelier fit with more breaks, less those that prove unreal.

        Until the last break is found the prior stays rough or wide, and the others neither pay nor stand out. So more
        are added while that is so, and each round after the first must pay.
        """
        stated = survey.fit.model.stated
        if survey.fit.error > self._searched / 2 or (stated and all(part.length for part in stated)):
            return None
        fit = self._with_places(survey)
        while (
            fit and not _is_good_enough(fit) and (fit.prior.is_rough or (fit.error < survey.fit.error and _unreal(fit)))
        ):
            further = self._with_places(Survey(self.terms, fit))
            if further is None or further.cost > fit.cost:
                break
            fit = further
        while fit and fit.cost < survey.fit.cost + fit.cost_of_breaks and (unreal := _unreal(fit)):
            fit = self._trial(
                f"without {len(unreal)} of the breaks", _with_breaks(fit.state, removed=unreal), survey.fit
            )
        while fit and len(fit.state.moving) > 1 and fit.cost < survey.fit.cost and not _is_good_enough(fit):
            weakest = min(fit.state.moving, key=fit.scores.__getitem__)
            fewer = self._trial("without the weakest break", _with_breaks(fit.state, removed=[weakest]), fit)
            if not (fewer and fewer.converged and fewer.cost < fit.cost):
                break
            fit = fewer
        is_exact = fit and Solution(fit, self.terms).noise < FAINT  # a true break then makes the fit sharper
        if fit and fit.converged and fit.cost < survey.fit.cost - 1 and not (is_exact and fit.error > survey.fit.error):
            return fit
        self._searched = survey.fit.error if fit else self._searched
        return None

    def _rounds(self) -> bool:
        """Survey and fit again while that pays. False if a survey saw detail that no fit could take in."""
        while not _is_good_enough(self.best):
            survey = Survey(self.terms, self.best, self._finest)
            self._finest = survey.priors
            if broken := self._broken(survey):
                self.best = broken
            elif survey.finds_detail:
                finer = descend("with finer detail", self.terms, survey.detailed(), self.journal)
                if not (finer and finer.converged and finer.cost < self.best.cost - 1):
                    return False
                self.best = finer
            else:
                break
        return True

    def _again(self, name: str, state: State[M]) -> bool:
        """Replace the best fit by one from another state, if that converges. If not, its distance counts as error."""
        fit = descend(name, self.terms, state, self.journal)
        if fit and fit.converged:
            self.best = fit
        elif fit:
            self.best = self.best.widened(fit.model.function.distance(self.best.model.function))
        return self.best is fit

    def _without_layers(self) -> None:
        """A layer at an end that is finer than the data is a guess. Fit without, and count the difference as error."""
        layered = self.best
        priors = [
            prior for prior in layered.state.priors or () if prior.shape != layered.prior.shape and not prior.is_rough
        ]
        is_replaced = self._again("without a layer at the ends", replace(layered.state, priors=priors, excess=None))
        if is_replaced and layered.cost < self.best.cost + beyond_chance(layered.model.function.entries):
            self.best = self.best.widened(layered.model.function.distance(self.best.model.function))

    def resume(self) -> None:
        """After a descent that was stopped at a rough prior, which is costly to follow to the end: try breaks first."""
        try:
            broken = self._broken(Survey(self.terms, self.best))
        except (ConvergenceError, InputError, np.linalg.LinAlgError) as error:
            self.journal.record("survey", f"failed: {error}")
            broken = None
        if broken and (_is_good_enough(broken) or not broken.prior.is_rough):
            self.best = broken
        else:
            self.best = descend("on with the rough prior", self.terms, self.best.state, self.journal) or self.best

    def run(self) -> None:
        """First with the same noise in every row; then, if any is left, with the terms' own sources of noise."""
        if self._rounds():
            even, state = self.best, self.best.state
            is_noisy = not state.shaped and state.excess is not None and state.excess.any()
            if is_noisy and self._again("with the noise in its own shape", replace(state, shaped=True)):
                self._rounds()
                distance = even.model.function.distance(self.best.model.function)
                self.leap = distance * (distance > even.error + self.best.error)
        if not (_is_good_enough(self.best) or is_resolved(self.best.prior, max(term.reach for term in self.terms))):
            self._without_layers()
