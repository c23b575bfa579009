"""`SpectralData` as a kind of data: eigenvalues with their weights."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ..._checks.rounding import rounding
from ..._core.arrays import Array
from ..._core.boundary import boundary
from ..._core.data import SpectralData
from ..._core.problem import Problem, parts
from ..._fit.journal import Journal
from ..._fit.search import Start
from ..._forward.api import eigenvalues
from ..._mappings.asymptotics import MIN_LEVELS, is_robin
from ..._model.ends import End
from ..._model.model import Model
from ..._model.scale import Scale
from ..common import guesses
from ..common.inversion import Request
from .misfit import misfit
from .starts import echo, nearby
from .starts.medium import under_medium
from .term import Eigendata, MediumTerm, WeightsTerm

#: The fit takes at most this many levels, since its cost grows as their cube.
MOST_LEVELS = 128
#: This many levels fix a gentle potential to some six digits, from where one step reaches rounding.
_FIRST_LEVELS = 11
#: A step this short leaves only rounding, since the error goes as its square.
_NEAR = 1e-7
#: From about this many eigenvalues times entries of Q, a step's arithmetic takes longer than its overhead.
_COSTLY = 400


class WeightsItem:
    """Its right end is unknown, but for a T that the user gave, and so is H_left at a Robin left end.

    An area and its Robin constants can be traded for each other, so with an area they are the model's, or zero.
    """

    precedence, fixes_scale = 0, True

    def __init__(
        self, data: SpectralData, position: int, scale: Scale, request: Request, guess: Problem | None
    ) -> None:
        self.keys = ((position, "left"), (position, "right"))
        self.robin, self.free_H, self._known = is_robin(data.T_left), not request.unknown.in_p, guess
        self.T: Array | None = None if position else request.T
        lam, vectors = data.eigenvalues / scale.lam, data.vectors / (scale.y * (1 if self.robin else scale.flux))
        self.data = SpectralData._unchecked(lam, vectors, (0.0, math.pi), data.T_left, data.indices)
        typed = rounding(
            data.eigenvalues, data.m, scale.lam, data.weights if data._from_weights else data.vectors,
            not data._from_weights, request.is_binding(data),
        )  # fmt: skip
        stated = (request.noise or 0) ** 2
        #: The known variance of each eigenvalue, and the relative one of each weight. Typing errs uniformly.
        self.known_values = typed.values**2 + stated * lam**2 + (0 if data.std is None else data.std / scale.lam) ** 2
        self.known_weights = typed.weights**2 / 3 + stated + (0 if data.weight_std is None else data.weight_std) ** 2

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.data.vectors) or (self.T is not None and np.iscomplexobj(self.T))

    def ends(self, is_complex: bool, guess: Any) -> dict[Hashable, End]:
        m, slopes = self.data.m, guess if self.free_H else self._known
        left = guess._left if guess else boundary(1 if self.robin else None, None, m)
        right = guess._right if guess and self.T is None else boundary(self.T, None, m)
        if slopes is not guess or self.T is not None:
            H_left, H = (slopes.H_left, slopes.H) if slopes else np.zeros((2, m, m))
            left, right = left.with_H(H_left), right.with_H(H)
        return {
            self.keys[0]: End.of(left, is_complex, False, self.free_H),
            self.keys[1]: End.of(right, is_complex, self.T is None, self.free_H),
        }

    def start(self, label: str, model: Model, is_fitted: bool = False) -> Start[Model]:
        """From a model that is near. Where steps are costly, all but the last are taken on the lower levels.

        They are as many as the model has polynomials, so that none goes unseen, unless it `is_fitted` with its prior.
        """
        lam, m, function = self.data.eigenvalues, self.data.m, model.function
        levels = max(_FIRST_LEVELS + round(function.variation**0.5), 0 if is_fitted else function.basis.size)
        if 2 * levels * m > len(lam) or len(lam) * function.entries < _COSTLY:
            return Start(label, model)
        return Start(label, model, (float(lam[levels * m - 1]), math.inf), near=_NEAR)

    def term(self, model: Model, bound: float) -> WeightsTerm | None:
        count = min(int(self.data.eigenvalues.searchsorted(bound, "right")), MOST_LEVELS * self.data.m)
        if not count:
            return None
        arrays = (self.data.eigenvalues, self.data.vectors, self.data.indices, self.known_values, self.known_weights)
        data = Eigendata(*arrays).lowest(count)
        return (WeightsTerm if model.sought.is_plain else MediumTerm)(data, self.keys, model)

    def residual(self, model: Model) -> float:
        return misfit(model.problem(*self.keys), self.data, len(self.data))

    @classmethod
    def starts(cls, items: Sequence[Self], blank: Model, journal: Journal) -> Iterator[Start[Model]]:
        lead, sought = max(items, key=lambda item: len(item.data)), blank.sought
        if not sought.is_plain:
            yield from under_medium(lead, lead.data, lead.T, blank, journal)
            return
        if lead.data.levels < MIN_LEVELS:
            yield from lead._with_each_rank(blank)
            return
        ends = dict(blank.ends)
        for item in items:
            if item is not lead and item.data.levels >= MIN_LEVELS:
                ends |= item.ends(sought.is_complex, next(nearby.starts(item.data, item.T))[1])
        for label, problem in nearby.starts(lead.data, lead.T):
            Q = parts(problem).potential
            model = Model(
                sought, sought.function(Q, Q.coefficients.shape[1]), ends | lead.ends(sought.is_complex, problem)
            )
            yield lead.start(label, model)
        yield from lead._from_the_echo(replace(blank, ends=ends), journal)

    def _with_each_rank(self, blank: Model) -> Iterator[Start[Model]]:
        """For data that are too few to show T."""
        m, lam, models = self.data.m, self.data.eigenvalues, []
        for rank in range(m + 1) if self.T is None else ():
            guess = Problem(np.zeros((m, m)), np.diag(1.0 * (np.arange(m) < rank)), T_left=self.data.T_left)
            models.append(replace(blank, ends={**blank.ends, **self.ends(blank.sought.is_complex, guess)}))

        def miss(model: Model) -> float:
            own = eigenvalues(model.problem(*self.keys), self.data.indices[-1] + 1)[self.data.indices]
            return float(np.ptp(own - lam) if len(lam) > 1 else abs(own - lam)[0])

        for model in sorted(models, key=miss):
            yield Start(f"a T of rank {len(model.ends[self.keys[1]].h)}", model)

    def _from_the_echo(self, blank: Model, journal: Journal) -> Iterator[Start[Model]]:
        lowest = nearby.Lowest.of(self.data, self.T)
        constant = guesses.constant(blank, lowest.mean)
        if lowest.is_whole and (model := echo.rough_model(lowest.data, self.keys, constant, lowest.depth, journal)):
            yield Start("the echo", model)
