"""The prior and the noise, and how the evidence revises them on one linearisation (MacKay 1992).

A revision is proposed from cheap approximations, and kept only if the evidence of the whole linearised fit rises.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, NamedTuple

import numpy as np

from .._core.arrays import Array
from . import noise
from .evidence import NOISE_COST, choose
from .linear import Linearisation
from .objective import Objective, Point
from .priors import Prior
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
#: The most revisions on one linearisation.
_MOST_REVISIONS = 6
import os
LAZY = int(os.environ.get("LAZY", 0))
COUNT = [0]


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    priors: list[Prior]  #: the one in use, and then the best of each other shape
    excess: Array  #: the variance of each row beyond what is known
    #: Whether that comes from the terms' own sources of noise. At first it is the same in every row, since detail that
    #: is even or odd about the middle shows in only some rows, and would otherwise pass for noise in just those.
    shaped: bool = False

    @property
    def prior(self) -> Prior:
        return self.priors[0]


def _median_deviation(variances: Array) -> float:
    return math.sqrt(np.sort(variances)[len(variances) // 2])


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

    def _floor(self, chosen: Hyperparameters) -> Array:
        return self.noise.known + self.linear_error**2 * (self.linear.sensitivity if chosen.shaped else self.even)

    def estimated(self, chosen: Hyperparameters) -> float:
        """The size of the noise beyond what is known."""
        return math.sqrt(chosen.excess @ (1 / self.even) / len(self.even))

    def is_faint(self, size: float) -> bool:
        return size < FAINT * (1 + self.linear.model.function.variation)

    def is_negligible(self, errors: Array | float, chosen: Hyperparameters) -> bool:
        """Whether errors of these sizes add little to the noise of the rows, on average."""
        shares = np.square(errors) * self.even / (self.noise.known + chosen.excess)
        return bool(np.log1p(shares).sum() < NEGLIGIBLE * len(shares))

    def finest(self, chosen: Hyperparameters, linear_error: float, depth: float = DEPTH) -> float:
        """The size of the smallest detail that matters, if the estimated noise is lowered by `depth`."""
        variances = (self.noise.known + chosen.excess / depth**2) / self.even + linear_error**2
        return NEGLIGIBLE * _median_deviation(variances)

    def point(self, chosen: Hyperparameters) -> Point[M]:
        """The model under the objective that these hyperparameters make."""
        COUNT[0] += 1
        axes = chosen.prior.axes(self.linear.basis, self.finest(chosen, self.linear_error), self.reach)
        return Objective(axes, self._floor(chosen) + chosen.excess, self.moving, self.reach).at(self.linear)

    def _proposals(self, point: Point[M], chosen: Hyperparameters) -> list[tuple[float, Hyperparameters]]:
        """With the fall in cost that each promises: the likeliest prior with its noise; the noise for the present one."""
        posterior, floor, free = point.quadratic, self._floor(chosen), self.noise.shapes.any(axis=0)
        variances = posterior.variances
        shapes = self.noise.shapes if chosen.shaped else (self.even * free)[None]
        excess, noise_gain = noise.revised(posterior, floor, shapes)
        view, signals = posterior.view(self.reach, _median_deviation(variances / self.even), is_binding=not free.any())
        least = math.exp(np.log(floor / variances).sum() / len(floor))
        best, *others = (found[0] for found in choose(view, chosen.priors, least))
        prior_gain = view.cost(signals, best.noise) + NOISE_COST * (best.noise > least) - best.cost
        priors = [choice.prior for choice in (best, *others)]
        kept = [chosen.prior, *(prior for prior in priors if prior.family != chosen.prior.family)]
        # The misfit shows the noise under the present prior. Another prior leaves more or less of the data to noise.
        shift = math.log(best.noise) - np.log((floor + excess) / variances).sum() / len(floor)
        shifted = np.maximum((floor + excess) * math.exp(shift) - floor, 0) * free if abs(shift) > 1 else excess
        return [
            (prior_gain + noise_gain, Hyperparameters(priors, shifted, chosen.shaped)),
            (noise_gain, Hyperparameters(kept, excess, chosen.shaped)),
        ]

    def maximised(self, chosen: Hyperparameters) -> "Tuned[M]":
        """From these hyperparameters on."""
        point: Point[M] | None = self.point(chosen)
        for _ in range(_MOST_REVISIONS):
            assert point
            posterior = point.quadratic
            is_falling = not self.is_negligible(self.linear_error, chosen)
            is_rough = is_falling or self.is_faint(_median_deviation(posterior.variances / self.even))
            worth, cost = _WORTH[not is_rough] * posterior.entries, posterior.cost
            proposals = self._proposals(point, chosen)
            if TRACE: print(f"     {chosen.prior} {chosen.prior.scale:.1e} est {self.estimated(chosen):.0e} chi {posterior.reduced_chi2:.2f} cost {cost:.0f} -> {proposals[0][1].prior} {proposals[0][1].prior.scale:.1e} est {self.estimated(proposals[0][1]):.0e} gains {proposals[0][0] / posterior.entries:.0f} {proposals[1][0] / posterior.entries:.0f}")
            if proposals[0][0] < worth or (LAZY and is_falling and posterior.reduced_chi2 < 2 and proposals[1][0] < worth):
                return Tuned(point, chosen, proposals[0][1] if is_falling else replace(chosen, priors=proposals[1][1].priors))
            for gain, proposal in proposals:
                point = posterior = None  # a factor may be most of the memory
                if gain >= worth and (point := self.point(proposal)).quadratic.cost < cost:
                    chosen = proposal
                    break
            else:
                point = None
                break
        return Tuned(point or self.point(chosen), chosen, chosen)

TRACE = os.environ.get("TRACE")


class Tuned(NamedTuple, Generic[M]):
    point: Point[M]
    chosen: Hyperparameters  #: those of the point
    following: Hyperparameters  #: those to try first on the next linearisation
