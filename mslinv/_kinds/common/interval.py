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
from ..._core.arrays import Array
from ..._core.boundary import projector
from ..._core.errors import InputError
from ..._core.piecewise import Piecewise, gauss_rule
from ..._core.problem import Problem, is_plain, parts
from ..._fit import search
from ..._fit.descent import State
from ..._fit.journal import Journal
from ..._fit.search import Learnt, Start
from ..._fit.series import Basis, Series
from ..._fit.solution import Solution
from ..._fit.spread import Spread
from ..._fit.terms import Term
from ..._model.chosen import chosen
from ..._model.draws import Draws
from ..._model.ends import hermitian_basis, to_matrices
from ..._model.knowledge import Knowledge, Stretch, polynomials
from ..._model.model import Model, Sought
from ..._model.prior import Prior, as_given
from ..._model.result import Band, LateBand, Reconstruction
from ..._model.scale import STANDARD, Scale, move_points, to_standard
from .inversion import Inversion, Request
from .kind import Item
from .lists import ambiguities, examine, one_problem
from .pin import Pin

#: A first guess is projected on this many polynomials at most.
_GUESS_SIZE = 48


def _scale(request: Request) -> Scale:
    """p and w are measured against their values at the left end."""
    model, interval = request.model, request.data[0].interval
    if model is None and request.prior and request.unknown.in_w and (mean := as_given(request.prior).mean) is not None:
        size = abs(polynomials("prior.mean", mean, interval, 1)(np.array(interval[0])).item()) or 1.0
        return Scale(interval, size if request.unknown.in_p else 1.0, size)
    if model is None or is_plain(model):
        return Scale(interval)
    p, w = (float(coefficient(model.interval[0])) for coefficient in (model.p, model.w))
    return Scale(interval, w if request.unknown.in_p else p, w)


def _jumps(coefficients: Iterable[Piecewise | None], problem: Problem | None) -> tuple[float, ...]:
    """Where some of a problem's coefficients are not smooth: as declared, or where they jump by more than rounding."""
    places: set[float] = set()
    for function in coefficients:
        if function is not None and problem is not None:
            places.update(function.jumps())
            places.update(x for x in problem.breakpoints if np.abs(function.edges - x).min() < 1e-12)
    return tuple(sorted(places))


def _knowledge(request: Request, scale: Scale) -> Knowledge | None:
    if not request.has_knowledge:
        return None
    prior, unknown = as_given(request.prior), request.unknown
    unit, m = unknown.among(scale.Q, scale.p, scale.w), request.data[0].m
    stretch = Stretch.of("prior", prior, unknown, m, scale.interval, STANDARD, unit)
    for name, function in {"mean": stretch.mean, "std": stretch.shape}.items() if request.symmetric else ():
        values = function((gauss_rule(32)[0] + 1) * math.pi / 2)
        if np.abs(values - values[::-1]).max() > validate.TYPING_ERROR * np.abs(values).max():
            raise InputError(f"with symmetric=True, prior.{name} must be even about the middle of the interval")
    return Knowledge.of([stretch], math.pi / (1 + request.symmetric))


def _validated(request: Request) -> Request:
    items = one_problem(request)
    first, model, T = items[0], request.model, request.T
    if request.prior is not None:
        validate.instance("prior", request.prior, Prior)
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
        knowledge = _knowledge(request, self.scale)
        #: If the fit that chose the prior suits these data too, that vouches for them better than any check.
        self._origin = request.prior and request.prior._origin
        if request.method == "auto" and request.is_checked and not self._origin:
            examine(request)._enforce()
        self.is_ambiguous = request.prior is not None and bool(ambiguities(request))
        Q, p, w, left, right = parts(self.guess) if self.guess else (None,) * 5
        known = unknown.replaced(Q, p, w, None)
        arrays = [Q.coefficients, left.basis, right.basis] if Q and left and right else []
        arrays += [knowledge.mean.coefficients] if knowledge else []
        is_complex = any(item.is_complex for item in self.items) or any(map(np.iscomplexobj, arrays))
        breaks = request.breakpoints and tuple(
            move_points(np.array(request.breakpoints), self.scale.interval, STANDARD).tolist()
        )
        cuts = (*_jumps(known, self.guess), *(knowledge.mean.jumps() if knowledge else ()))
        sought = Sought(unknown, m, is_complex, request.symmetric, breaks, *known, cuts, knowledge)
        self.blank = Model(sought, sought.zero, self._ends(sought, None))
        scale_is_free = (
            unknown.in_p and not (Q and Q.coefficients.any()) and all(part.is_free for part in self.blank.stated)
        )
        self._is_pinned = scale_is_free and not any(item.fixes_scale for item in self.items)

    def adopted(self, model: Model) -> Model | None:
        if not isinstance(model, Model):
            return None
        blank, function = self.blank, model.function
        alike = (
            (own.sought.unknown, own.mirrored, own.function.entries, len(own.stated), {*own.ends})
            for own in (blank, model)
        )
        declared = model.sought.zero.basis.edges
        if next(alike) != next(alike) or len(declared) != len(blank.function.basis.edges):
            return None
        ends = {key: model.ends[key] if end.count or end.free_T else end for key, end in blank.ends.items()}
        if any(
            (end.count, len(end.h)) != (own.count, len(own.h)) and not own.free_T
            for own, end in zip(blank.ends.values(), ends.values(), strict=True)
        ):
            return None
        if vars(blank.sought) == vars(model.sought) and all(own.is_like(model.ends[key]) for key, own in ends.items()):
            return model  # with all that has been computed for it
        basis = function.basis.stretched(declared, blank.function.basis.edges)
        return Model(blank.sought, Series(basis, function.coefficients), ends)

    def loosened(self, model: Model) -> Model | None:
        if not (loose := model.sought.knowledge and model.sought.knowledge.loosened()):
            return None
        sought = replace(model.sought, knowledge=loose)
        found, size = sought.unknown.among(*model.coefficients), max(model.function.basis.sizes)
        return Model(sought, sought.function(found, size), model.ends)

    def change(self, model: Model, other: Any, basis: Basis) -> Array:
        unknown, own, theirs = self.request.unknown, self.scale, other.scale

        def difference(x: Array) -> Array:
            moved = move_points(move_points(x, STANDARD, own.interval), theirs.interval, STANDARD)
            values = model.function.continued(moved, x) if not model.sought.knowledge else model.function(x)
            values = values * theirs.Q / own.Q if unknown.is_potential else values + math.log(theirs.w / own.w)
            return values - model.function(x)

        return Series.of(difference, Basis(model.function.basis.edges, basis.sizes)).coefficients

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
        """The guess, the prior's mean, and each kind's own starts. A constant says little, and comes last."""
        blank, guess, learnt = self.blank, self.guess and self._from_guess(self.guess), self.request.learnt
        if guess and learnt and (model := self.adopted(learnt.state.model)):
            inner, earlier = model.function.basis.edges[1:-1], learnt.state
            guess = Start("the model", model, loose=tuple(inner[edge] for edge in earlier.moving))
            if model.stated == earlier.model.stated:
                if learnt.is_noisy:
                    yield replace(guess, label="the model and its noise", warm_start=replace(earlier, is_borrowed=True))
                guess = replace(guess, warm_start=State(model, [], earlier.priors, curvature=earlier.curvature))
        if guess and guess.model.outline.variation > 1e-6:
            yield replace(self.staged(guess), warm_start=guess.warm_start)
            guess = None
        known, mean = blank.sought.knowledge, Start("the prior's mean", blank)
        is_telling = known and (known.is_partial or blank.outline.variation > 1e-6)
        yield from [mean] * bool(is_telling)
        for kind in sorted({type(item) for item in self.items}, key=lambda kind: kind.precedence):
            for start in kind.starts([item for item in self.items if type(item) is kind], blank, journal):
                yield start
                if not kind.precedence:
                    blank = replace(blank, ends=start.model.ends)  # only the first kind looks for T
        yield from [mean] * bool(known and not is_telling)
        if guess:
            yield guess

    def terms(self, model: Model, bound: float) -> list[Term[Model]]:
        terms = self.bound([item.term(model, bound) for item in self.items])
        return [*terms, Pin()] if terms and self._is_pinned else terms

    def solve(self, journal: Journal) -> Solution[Model]:
        if self._origin:
            model = self.adopted(self._origin.learnt.state.model)
            if model and (found := search.repeated(self._origin.learnt, model, self.terms, journal)):
                return found
            examine(self.request)._enforce()
        return search.solve(self.starts(journal), self.terms, journal)

    def result(self, solution: Solution[Model], journal: Journal) -> Reconstruction:
        model, spread, sought = solution.model, solution.spread, solution.model.sought
        problem, *others = (
            model.problem(*item.keys) for i, item in enumerate(self.items) if not (i and self.request.data[i]._ends)
        )
        named = {key: end for key, end in model.ends.items() if isinstance(key, str)}
        deviations = {key: end.deviations(solution.spread.constants[model.columns[key]]) for key, end in named.items()}
        entries = hermitian_basis(sought.m, sought.is_complex) if sought.unknown.is_potential else np.ones(1)
        learnt, given = Learnt.of(solution), as_given(self.request.prior or Prior())
        return Reconstruction(
            problem, _error(spread, model), partial(_residual, self.items, model), "fit", solution.degree,
            noise=solution.noise, unknown=self.request.unknown.name, _band=LateBand(partial(_band, spread, model)),
            _other_ends=tuple(np.array([other.T, other.H, other.T_left, other.H_left]) for other in others),
            parameters={name: _plain(end.boundary.H) for name, end in named.items()},
            parameter_std={name: _plain(std) for name, std in deviations.items()},
            _learnt=learnt, _prior=learnt and partial(_chosen, given, learnt, self.scale),
            _draws=(Draws(solution.spread, sought.knowledge, STANDARD, entries, sought.symmetric),),
        )  # fmt: skip


def _plain(matrix: Array) -> Any:
    return matrix.real.item() if matrix.size == 1 else matrix


def _chosen(given: Prior, learnt: Learnt[Model], scale: Scale) -> Prior:
    model = learnt.state.model
    unknown, mean = model.sought.unknown, model.outline.mean
    mean = (
        to_matrices(mean, model.sought.m, model.sought.is_complex) * scale.Q
        if unknown.is_potential
        else np.exp(mean)[None] * scale.w
    )
    return chosen(given, learnt, scale.interval, math.pi, unknown.among(scale.Q, 1, 1), mean)


def _deviations(spread: Spread, model: Model) -> tuple[Array, Array]:
    """Of the entries of the unknown, or of its logarithm."""
    known = model.sought.knowledge
    return known.band(*spread.band()) if known else spread.band()


def _values(model: Model, x: Array) -> Array:
    """Of a density or an area, at the points of a band. At a jump, each side has its own."""
    assert model.coefficients[2]
    return model.coefficients[2](x + 1e-9 * (np.append(np.diff(x), 0) - np.append(0, np.diff(x))))[:, 0, 0]


def _band(spread: Spread, model: Model) -> Band:
    """Of the coefficient that the fit's function stands for. The error of a logarithm is a relative one."""
    sought, (x, deviations) = model.sought, _deviations(spread, model)
    if sought.unknown.is_potential:
        deviations = np.sqrt(np.tensordot(deviations**2, np.abs(hermitian_basis(sought.m, sought.is_complex)) ** 2, 1))
    else:
        deviations = deviations[:, 0] * _values(model, x)
    if sought.symmetric:
        return Band(np.append(x, math.pi - x[::-1]), np.concatenate((deviations, deviations[::-1])))
    return Band(x, deviations)


def _error(spread: Spread, model: Model) -> float:
    """Its L2 error."""
    sought, square = model.sought, np.vdot(spread.errors, spread.errors)
    if sought.knowledge or sought.unknown.in_w:
        (t, plain), (x, deviations) = spread.band(), _deviations(spread, model)
        squares = (deviations**2).sum(axis=1) * (_values(model, x) ** 2 if sought.unknown.in_w else 1)
        square *= np.gradient(x) @ squares / (np.gradient(t) @ (plain**2).sum(axis=1) + 1e-300)
    # For a random Hermitian matrix, the mean of ‖·‖₂² is this share of the sum of all squares.
    return math.sqrt(square * (1 + sought.symmetric) * 4 / (sought.m + 3))


def _residual(items: Sequence[Item], model: Model) -> float:
    return math.sqrt(sum(item.residual(model) ** 2 for item in items) / len(items))
