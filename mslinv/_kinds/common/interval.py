"""An inversion on an interval: from the user's items of data to the fit's starts and terms, and back to a result."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._checks.findings import Report
from ..._checks.models import check_model
from ..._core import validate
from ..._core.boundary import projector
from ..._core.errors import InputError
from ..._core.piecewise import Piecewise
from ..._core.problem import Problem, parts
from ..._fit import search
from ..._fit.descent import State
from ..._fit.hyperparameters import FAINT
from ..._fit.journal import Journal
from ..._fit.search import Start
from ..._fit.solution import Solution
from ..._fit.terms import Term
from ..._model.ends import hermitian_basis
from ..._model.model import Model, Sought
from ..._model.result import Band, Reconstruction
from ..._model.scale import STANDARD, Scale, move_points, to_standard
from .inversion import Inversion, Request
from .kind import Item
from .lists import examine, one_problem
from .pin import Pin

#: A first guess is projected on this many polynomials at most.
_GUESS_SIZE = 48
#: The polynomials of a continuous coefficient meet to better than this, relative to its size.
_JUMP = 1e-6


def _scale(request: Request) -> Scale:
    """p and w are measured against their values at the left end."""
    model, interval = request.model, request.data[0].interval
    if model is None:
        return Scale(interval)
    p, w = (float(coefficient(model.interval[0])) for coefficient in (model.p, model.w))
    return Scale(interval, w if request.unknown.in_p else p, w)


def _jumps(coefficients: Iterable[Piecewise | None], problem: Problem | None) -> tuple[float, ...]:
    """Where some of a problem's coefficients are not smooth: as declared, or where they jump by more than rounding."""
    places: set[float] = set()
    for function in coefficients:
        if function is not None and problem is not None:
            series = function.coefficients
            steps = np.abs(series[:-1].sum(axis=1) - function.reflected().coefficients[::-1][1:].sum(axis=1))
            places.update(
                function.edges[1:-1][steps.max(axis=(1, 2), initial=0) > _JUMP * np.abs(series).max()].tolist()
            )
            places.update(x for x in problem.breakpoints if np.abs(function.edges - x).min() < 1e-12)
    return tuple(sorted(places))


def _validated(request: Request) -> Request:
    items = one_problem(request)
    first, model, T = items[0], request.model, request.T
    if model is not None:
        check_model(first, model)
    if not request.unknown.is_potential and first.m > 1:
        raise InputError(f"unknown = {request.unknown.name!r} needs m = 1, but data has m = {first.m}")
    if T is not None:
        if first._ends:
            raise InputError(f"T= is for data with weights: a {type(first).__name__} states its own ends")
        T = projector("T", T, first.m)[0]
        if model is not None and np.abs(model.T - T).max() > validate.TYPING_ERROR:
            raise InputError("T differs from model.T: the model must have the problem's own T")
    return replace(request, data=items, T=T, breakpoints=validate.breakpoints(request.breakpoints, first.interval))


class IntervalInversion(Inversion[Model]):
    """The data, the guess and the known coefficients on (0, π)."""

    subject = "problem"
    remedy = (
        "More levels or other data, T=, breakpoints= or a model= close to the true problem would help. Check unknown= "
        "too, and the length of the interval, in which a slight error does great harm"
    )

    scale: Scale

    @staticmethod
    def findings(request: Request, is_whole: bool = True) -> Report:
        return examine(replace(request, data=one_problem(request)), is_whole)

    def __init__(self, request: Request) -> None:
        self.request = request = _validated(request)
        self.scale, unknown, m = _scale(request), request.unknown, request.data[0].m
        self.symbol, self.size = unknown.name, sum(map(len, request.data)) * m**2
        self.guess = request.model and to_standard(request.model, self.scale)
        self.items: list[Item] = [
            kind.item(request.data[i], i, self.scale, request, self.guess) for i, kind in enumerate(request.kinds)
        ]
        if request.method == "auto":
            examine(request)._enforce()
        Q, p, w, left, right = parts(self.guess) if self.guess else (None,) * 5
        known = unknown.replaced(Q, p, w, None)
        arrays = (Q.coefficients, left.basis, right.basis) if Q and left and right else ()
        is_complex = any(item.is_complex for item in self.items) or any(map(np.iscomplexobj, arrays))
        breaks = tuple(move_points(np.array(request.breakpoints), self.scale.interval, STANDARD).tolist())
        sought = Sought(unknown, m, is_complex, request.symmetric, breaks, *known, _jumps(known, self.guess))
        neutral = np.full((1, m, m), float(not unknown.is_potential))
        self.blank = Model(sought, sought.function(lambda x: neutral.repeat(len(x), 0), 1), self._ends(sought, None))
        scale_is_free = unknown.in_p and not (Q and Q.coefficients.any())
        self._is_pinned = scale_is_free and not any(item.fixes_scale for item in self.items)

    def _ends(self, sought: Sought, guess: Problem | None) -> dict[Any, Any]:
        ends: dict[Any, Any] = {}
        for item in self.items:
            ends = item.ends(sought.is_complex, guess if item is self.items[0] else None) | ends
        return ends

    def _from_guess(self, guess: Problem) -> Start[Model]:
        """Where the guess's own unknown jumps, the fit gets a loose edge."""
        sought, one = self.blank.sought, Piecewise.constant(np.ones((1, 1)), STANDARD)
        coefficient = sought.unknown.among(*parts(guess)[:3]) or one
        degree = coefficient.coefficients.shape[1]
        size = degree if len(coefficient.edges) == 2 and sought.unknown.is_potential else min(2 * degree, _GUESS_SIZE)
        function = sought.function(coefficient, size, _jumps([coefficient], guess))
        declared = self.blank.function.basis.edges
        loose = tuple(x for x in function.basis.edges if x not in declared)
        return Start("the model", Model(sought, function, self._ends(sought, guess)), loose=loose)

    def staged(self, start: Start[Model]) -> Start[Model]:
        """The start from the guess, with the stages in which to take in the data."""
        return start

    def starts(self, journal: Journal) -> Iterator[Start[Model]]:
        """The guess, and each kind's own starts. A constant guess says little, and comes last."""
        blank, guess, warm = self.blank, self.guess and self._from_guess(self.guess), self.request.warm_start
        if guess and guess.model.function.variation > 1e-6:
            if warm and warm.is_borrowed:
                yield replace(guess, label="the model and its noise", warm_start=warm)
            yield replace(
                self.staged(guess), warm_start=warm and State(warm.model, [], warm.priors, curvature=warm.curvature)
            )
            guess = None
        for kind in sorted({type(item) for item in self.items}, key=lambda kind: kind.precedence):
            for start in kind.starts([item for item in self.items if type(item) is kind], blank, journal):
                yield start
                if not kind.precedence:
                    blank = replace(blank, ends=start.model.ends)  # only the first kind looks for T
        if guess:
            yield guess

    def terms(self, model: Model, bound: float) -> list[Term[Model]]:
        terms = self.bound([term for item in self.items if (term := item.term(model, bound))])
        return [*terms, Pin()] if terms and self._is_pinned else terms

    def solve(self, journal: Journal) -> Solution[Model]:
        return search.solve(self.starts(journal), self.terms, journal)

    def result(self, solution: Solution[Model], journal: Journal) -> Reconstruction:
        model, (band, error) = solution.model, _band(solution)
        named = {key: end.boundary.H for key, end in model.ends.items() if isinstance(key, str)}
        problem, *others = (
            model.problem(*item.keys) for i, item in enumerate(self.items) if not (i and self.request.data[i]._ends)
        )
        state = replace(solution.fit.state, is_borrowed=solution.noise > FAINT)
        warm_start = (self.request.symmetric, state) if solution.converged else None
        return Reconstruction(
            problem, error, partial(_residual, self.items, model), "fit", solution.degree,
            noise=solution.noise, unknown=self.request.unknown.name, _band=band, _warm_start=warm_start,
            _other_ends=tuple(np.array([other.T, other.H, other.T_left, other.H_left]) for other in others),
            parameters={name: H.real.item() if H.size == 1 else H for name, H in named.items()},
        )  # fmt: skip


def _band(solution: Solution[Model]) -> tuple[Band, float]:
    """The band and the L2 error of the coefficient that the fit's function stands for."""
    model, (x, deviations) = solution.model, solution.band()
    sought, square = model.sought, float((solution.errors**2).sum())
    if sought.unknown.is_potential:
        square *= 4 / (sought.m + 3)  # the mean of ‖·‖₂² over the sum of all squares, for a random Hermitian matrix
        deviations = np.sqrt(np.tensordot(deviations**2, np.abs(hermitian_basis(sought.m, sought.is_complex)) ** 2, 1))
    else:
        # The error of a logarithm is a relative one. At a jump, each side has its own size.
        widths = np.gradient(x)
        inwards = 1e-9 * (np.append(np.diff(x), 0) - np.append(0, np.diff(x)))
        sizes, deviations = np.exp(model.function(x + inwards)[:, 0]), deviations[:, 0]
        square *= np.average(sizes**2, weights=deviations**2 * widths + 1e-300)
        deviations = deviations * sizes
    if sought.symmetric:
        x, deviations, square = (
            np.append(x, math.pi - x[::-1]),
            np.concatenate((deviations, deviations[::-1])),
            2 * square,
        )
    return Band(x, deviations), square**0.5


def _residual(items: Sequence[Item], model: Model) -> float:
    return math.sqrt(sum(item.residual(model) ** 2 for item in items) / len(items))
