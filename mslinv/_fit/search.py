"""The multi-start search: fit from each start in turn, until a fit is beyond doubt."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic

import numpy as np

from .._core.arrays import Array
from .._core.errors import ConvergenceError, InputError
from .descent import Fit, Outcome, State
from .evidence import beyond_chance
from .journal import Journal
from .refinement import Refinement, descend
from .spread import Spread
from .terms import M, Term

#: Makes the terms for the data up to a bound, near a model.
Terms = Callable[[M, float], Sequence[Term[M]]]

#: An error above this share of the function's size is comparable to the function.
DOUBTFUL = 1 / 6
#: A misfit above this, in the units of the rows, in three rows out of four, may be a false minimum and not noise.
_SUSPECT = 0.02
#: After this many doubtful fits that converged, further starts are unlikely to do better.
_MOST_OPINIONS = 3
#: A misfit below this comes from a solver, or from detail that the fit has left out, and not from an instrument.
_MEASURED = 1e-4
#: Data contradict a stated uncertainty if they scatter this many times more.
UNDERSTATED = 10.0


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
class Solution(Generic[M]):
    """The likeliest fit that was found, with the terms that it was made to."""

    fit: Fit[M]
    terms: Sequence[Term[M]]
    refusal: str | None = None  #: why a likelier fit could not be looked for

    @property
    def model(self) -> M:
        return self.fit.model

    @property
    def converged(self) -> bool:
        return self.fit.converged

    @property
    def degree(self) -> int:
        return max(self.model.function.basis.sizes) - 1

    def _by_term(self, values: Array) -> Iterable[tuple[Term[M], Array]]:
        ends = np.cumsum([len(term.noise.known) for term in self.terms])
        return zip(self.terms, np.split(values, ends[:-1]), strict=True)

    @cached_property
    def correlation(self) -> float:
        """Between the misfits of neighbouring samples of a curve, if it is measured and beyond chance; otherwise 0."""
        found = 0.0
        for term, z in self._by_term(self.fit.misfit / np.sqrt(self.fit.variances)):
            if (stride := term.noise.stride) and (r := z[stride:] @ z[:-stride] / (z @ z + 1e-300)) > 0:
                found = max(found, r * (len(z) * r**2 > beyond_chance(1)))
        return float(found) if found and self.noise > _MEASURED else 0.0

    @cached_property
    def _spread(self) -> Spread:
        """Errors with the correlation r from one sample to the next count as (1 + r) / (1 − r) times fewer."""
        systematic, r = max(term.noise.systematic for term in self.terms), self.correlation
        return self.fit.spread.scaled((1 + r) / (1 - r)).widened(systematic * (1 + self.model.function.variation))

    @property
    def errors(self) -> Array:
        """The L2 error of each entry on each piece of the model's function, shape (pieces, entries)."""
        return self._spread.errors

    def band(self) -> tuple[Array, Array]:
        """Ascending points, with each interior edge twice, and the standard deviation (points, entries) there."""
        return self._spread.band()

    @property
    def known(self) -> Array:
        """The variance of each row before the fit."""
        return np.concatenate([term.noise.known for term in self.terms])

    @cached_property
    def noise(self) -> float:
        """The relative error of the noisiest data."""
        return max(term.relative_noise(part) for term, part in self._by_term(self.fit.variances))

    @property
    def relative_error(self) -> float:
        """Of an entry, against 1 plus its variation."""
        function = self.model.function
        size = math.sqrt(sum(function.basis.widths) * math.sqrt(function.entries)) + function.variation
        return self.fit.error / size

    @property
    def is_suspect(self) -> bool:
        """Whether what it takes for noise may be a false minimum."""
        return bool((self.fit.variances - self.known > _SUSPECT**2).mean() > 0.75)

    @property
    def has_unstated_noise(self) -> bool:
        """Whether the rows scatter far more than is known of them, and than any solver's rounding."""
        return bool(np.median(self.fit.variances / (self.known + 1e-16)) > UNDERSTATED**2)

    @property
    def is_doubtful(self) -> bool:
        """Whether another start may do better."""
        return not self.converged or self.relative_error > DOUBTFUL / 3 or self.is_suspect

    def agrees_with(self, other: "Solution[M]") -> bool:
        return self.model.function.distance(other.model.function) < min(self.fit.error, other.fit.error)


def _fit_from(start: Start[M], terms: Terms[M], journal: Journal, refine: bool) -> "Refinement[M] | None":
    """The fit from one start, ready to be refined. None if the start cannot be solved."""
    inner, name = start.model.function.basis.edges[1:-1], f"fit from {start.label}"
    moving = [edge for edge, x in enumerate(inner) if x in start.loose]
    state = replace(start.warm_start or State(start.model, moving), model=start.model, moving=moving)

    def is_near(fit: Fit[M]) -> bool:
        return fit.length < max(start.near, fit.error / 3 * (fit.steps > 1)) or fit.state.linear_error < 1e-14

    def is_rough(fit: Fit[M]) -> bool:
        return refine and fit.steps > 1 and fit.prior.is_rough and fit.length < 3 * fit.error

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
    refusal = None
    try:
        if refinement.best.converged:
            refinement.run()
    except (ConvergenceError, np.linalg.LinAlgError) as error:
        refinement.journal.record("survey", f"failed: {error}")
    except InputError as error:
        refinement.journal.record("survey", f"refused: {error}")
        refusal = str(error)
    return Solution(refinement.result, refinement.terms, refusal)


def _is_settled(found: list[Solution[M]]) -> bool:
    """Whether the last solution needs no further opinion."""
    last, earlier = found[-1], [solution for solution in found[:-1] if solution.converged]
    if not last.is_doubtful:
        return True
    return last.converged and (len(earlier) + 1 >= _MOST_OPINIONS or any(map(last.agrees_with, earlier)))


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
    best = min(found, key=lambda solution: (not solution.converged, solution.is_doubtful, solution.fit.cost))
    if refusal:
        return replace(best, refusal=refusal)
    return _refined(unrefined[best]) if refine and best in unrefined else best
