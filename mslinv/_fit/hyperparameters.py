"""The prior and the noise, and how the evidence revises them on one linearisation (MacKay 1992).

A revision is proposed from cheap approximations, and kept only if the evidence of the whole linearised fit rises.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple

import numpy as np

from .._core.arrays import Array, middle
from .._core.cached import cached_property
from . import noise
from .evidence import NOISE_COST, Choice, choose
from .linear import Linearisation
from .objective import Objective, Point
from .priors import Process
from .rivals import Rivals
from .terms import M, Noise

#: What is this share of the noise makes no difference: it adds a tenth to the variance.
NEGLIGIBLE = 0.3
#: Noise that was estimated may be detail that the prior lacked, so the prior's axes reach this far below it.
DEPTH = 300.0
#: Noise below this, relative to 1 plus the variation of the function, hides no detail that matters.
FAINT = 1e-10
#: A revision is worth a new factorisation if it promises to lower the cost by this much for each entry: while the noise
#: is still falling or is faint, and otherwise.
_WORTH = 30.0, 2.0
#: The most revisions on one linearisation, and the most objectives that have any.
_MOST_REVISIONS, _LAST_REVISED = 6, 18


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    priors: list[Process]  #: the one in use, and then the best of each other shape
    excess: Array  #: the variance of each row beyond what is known
    #: Whether that comes from the terms' own sources of noise. At first it is the same in every row, since detail that
    #: is even or odd about the middle shows in only some rows, and would otherwise pass for noise in just those.
    shaped: bool = False

    @property
    def prior(self) -> Process:
        return self.priors[0]

    @cached_property
    def is_noisy(self) -> bool:
        return bool(np.count_nonzero(self.excess))

    def cost(self, point: Point[Any]) -> float:
        """−2 log of their evidence."""
        return point.quadratic.cost + NOISE_COST * self.is_noisy


def _median_deviation(variances: Array) -> float:
    return math.sqrt(middle(variances))


@dataclass(frozen=True, eq=False)
class Evidence(Generic[M]):
    """One linearisation, whose own error counts as a further noise of this size in each row."""

    linear: Linearisation[M]
    linear_error: float
    noise: Noise
    reach: float
    moving: list[int]

    @cached_property
    def even(self) -> Array:
        """The variances of the rows for a noise of size 1 that is the same in all."""
        return self.linear.sensitivity * self.noise.inflation

    def is_shaped(self, chosen: Hyperparameters, reduced_chi2: float = 1.0) -> bool:
        """Faint noise hides nothing, so it may have its own shape at once."""
        size = math.hypot(self.linear_error, self.estimated(chosen)) * math.sqrt(max(reduced_chi2, 1))
        return chosen.shaped or self.is_faint(size)

    def _floor(self, chosen: Hyperparameters) -> Array:
        return self.noise.known + self.linear_error**2 * (
            self.linear.sensitivity if self.is_shaped(chosen) else self.even
        )

    def estimated(self, chosen: Hyperparameters) -> float:
        """The size of the noise beyond what is known."""
        return math.sqrt(chosen.excess @ (1 / self.even) / len(self.even)) if chosen.is_noisy else 0.0

    @property
    def _faint(self) -> float:
        return FAINT * (1 + self.linear.model.function.variation)

    def is_faint(self, size: float) -> bool:
        return size < self._faint

    def is_negligible(self, errors: Array | float, chosen: Hyperparameters) -> bool:
        """Whether errors of these sizes add little to the noise of the rows, on average."""
        shares = np.square(errors) * self.even / (self.noise.known + chosen.excess)
        return bool(np.log1p(shares).sum() < NEGLIGIBLE * len(shares))

    def is_falling(self, chosen: Hyperparameters) -> bool:
        """Whether the linearisation's error is still a part of the noise."""
        return not self.is_negligible(self.linear_error, chosen)

    def is_rounding(self, point: Point[M]) -> bool:
        return self.is_faint(_median_deviation(point.objective.variances / self.even))

    def finest(self, chosen: Hyperparameters, linear_error: float, depth: float = DEPTH) -> float:
        """The size of the smallest detail that matters, if the estimated noise is lowered by `depth`."""
        variances = (self.noise.known + chosen.excess / depth**2) / self.even + linear_error**2
        return NEGLIGIBLE * _median_deviation(variances)

    def point(self, chosen: Hyperparameters) -> Point[M]:
        """The model under the objective that these hyperparameters make."""
        axes = chosen.prior.axes(self.linear.basis, self.finest(chosen, self.linear_error), self.reach)
        return Objective(axes, self._floor(chosen) + chosen.excess, self.moving, self.reach).at(self.linear)

    def _proposals(
        self, point: Point[M], chosen: Hyperparameters
    ) -> tuple[list[tuple[float, Hyperparameters]], Rivals]:
        """Each with the gain that it promises, the boldest first: the likeliest prior with its noise; one near the
        present prior, where the approximations are best; and the noise alone."""
        posterior, floor = point.quadratic, self._floor(chosen)
        most = np.where(self.noise.is_binding, self._faint**2 * self.even, np.inf)

        def factor(excess: Array | float) -> float:
            """From the present variances to those with this excess, in the geometric mean."""
            return math.exp(np.log((floor + excess) / posterior.variances).sum() / len(floor))

        shapes = self.noise.shapes if self.is_shaped(chosen, posterior.reduced_chi2) else self.even[None]
        plain, excess, noise_gain = noise.revised(posterior, floor, shapes, most)
        view, signals = posterior.view(self.reach, _median_deviation(posterior.variances / self.even))
        choices = choose(view, chosen.priors, least := factor(0))
        if choices[0][0].noise > factor(most):
            choices = choose(replace(view, is_binding=True), chosen.priors, least := factor(most))
        noise_gain /= posterior.entries if self.is_faint(self.estimated(chosen)) else 1
        alike = next(found for found in choices if found[0].prior.family == chosen.prior.family)
        own = next(choice for choice in alike if choice.prior.detail == chosen.prior.detail)
        near = min(choice for choice in alike if abs(choice.prior.detail - chosen.prior.detail) <= 1)

        def with_prior(prior: Process, excess: Array) -> Hyperparameters:
            others = (found[0].prior for found in choices if found[0].prior.family != prior.family)
            return Hyperparameters([prior, *others], excess, chosen.shaped)

        def proposal(choice: Choice) -> tuple[float, Hyperparameters]:
            """The misfit shows the noise under the present prior. Another prior may leave far more or less to noise."""
            gain = view.cost(signals, choice.noise) + NOISE_COST * (choice.noise > least) - choice.cost
            shift, shifted = choice.noise / factor(excess), excess
            if min(abs(math.log(shift)), abs(math.log(choice.noise / own.noise))) > 1:
                shifted = ((floor + excess) * shift - floor).clip(0, most)
            if choice.noise <= factor(0) < own.noise and chosen.is_noisy:
                shifted, gain = 0 * excess, gain + NOISE_COST * posterior.entries
            return gain / posterior.entries + noise_gain, with_prior(choice.prior, shifted)

        by_prior = map(proposal, dict.fromkeys((choices[0][0], near)))
        return [*by_prior, (noise_gain, with_prior(chosen.prior, plain))], Rivals(view, choices)

    def maximised(self, chosen: Hyperparameters, number: int) -> "Tuned[M]":
        """From these hyperparameters on, for the objective with this number.

        While the assumed noise is still falling, a prior that is wide enough serves for one more short step. Faint
        noise that is some times too low serves too, since the spread is scaled by the reduced χ².
        """
        point = self.point(chosen)
        for _ in range(_MOST_REVISIONS):
            cost, reduced_chi2 = chosen.cost(point), point.quadratic.reduced_chi2
            is_falling = self.is_falling(chosen)
            serves = is_falling and reduced_chi2 < 2 and point.length_of(point.quadratic.step) < 1
            if serves and not (number == 1 or chosen.is_noisy) and point.quadratic.determined < len(chosen.excess) / 2:
                return Tuned(point, chosen, chosen, None)
            is_faint = self.is_rounding(point)
            worth, (proposals, rivals) = _WORTH[not (is_falling or is_faint)], self._proposals(point, chosen)
            if number > _LAST_REVISED:
                break
            (gain, best), *_, (noise_gain, same_prior) = proposals
            if is_faint and 1 < reduced_chi2 < NEGLIGIBLE**-4:
                gain = (gain - noise_gain) / reduced_chi2
            if (noise_gain if serves else gain) < worth:
                return Tuned(
                    point,
                    chosen,
                    best if is_falling and gain > _WORTH[1] else replace(chosen, priors=same_prior.priors),
                    rivals,
                )
            if not self.linear.may_be_copied:
                del point.quadratic  # its factor may be most of the memory
            trials = ((self.point(proposal), proposal) for gain, proposal in proposals if gain >= worth)
            if not (better := next((trial for trial in trials if trial[1].cost(trial[0]) < cost - 1), None)):
                break
            point, chosen = better
        return Tuned(point, chosen, chosen, rivals)


class Tuned(NamedTuple, Generic[M]):
    point: Point[M]
    chosen: Hyperparameters  #: those of the point
    following: Hyperparameters  #: those to try first after its step
    rivals: Rivals | None
