"""Data that depend on parameters which are only roughly known, such as a length, a loss or a gain.

The parameters are further constants of the model, with Gaussian priors. Each set of values makes its own data, and so
its own inversion with its own terms. A parameter's column of the Jacobian is a finite difference of their misfits.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks.findings import Report
from .._core import validate
from .._core.arrays import Array
from .._core.errors import ConvergenceError, DataWarning, InputError, collected, warn
from .._core.problem import Problem
from .._fit import search
from .._fit.journal import Journal
from .._fit.search import Start
from .._fit.series import Basis, Series
from .._fit.solution import Solution
from .._fit.terms import Rows, Stated, Term
from .._kinds.common.inversion import Inversion, Request
from .._model.result import Reconstruction
from .._model.scale import move_problem

#: The step of a finite difference, in standard deviations of the prior. It errs by this much, and so does rounding.
_STEP = 1e-6
#: A parameter that ends this many of those from its guess gets a warning.
_FAR = 4.0
#: Information on a parameter counts if it is this many times what the error of its column could feign.
_CLEARLY = 100.0


@dataclass(frozen=True, eq=False)
class Varied:
    """A model, with each parameter's distance `z` from its guess in standard deviations."""

    inner: Any
    z: Array

    @property
    def function(self) -> Series:
        return self.inner.function

    @property
    def constants(self) -> int:
        return len(self.z) + int(self.inner.constants)

    @property
    def prior(self) -> Array:
        return np.concatenate((np.array([self.z, 1 + 0 * self.z]), self.inner.prior), axis=1)

    @property
    def stated(self) -> tuple[Stated, ...]:
        return self.inner.stated

    @property
    def mirrored(self) -> bool:
        return self.inner.mirrored

    def moved(self, function: Series, step: Array | None = None) -> "Varied":
        if step is None:
            return Varied(self.inner.moved(function), self.z)
        return Varied(self.inner.moved(function, step[len(self.z) :]), self.z + step[: len(self.z)])


class VariedTerm(Term[Varied]):
    """The term of the same item as `first`, whatever the parameters are. `model` sets its scale.

    The data themselves depend on the parameters, so a fit could lower their noise by shrinking them. So each row is
    rescaled to keep the relative noise that it has at the first model.
    """

    def __init__(self, family: "Parametric", model: Varied, first: Term[Any]) -> None:
        self.family, self.model, self.first = family, model, first
        self.noise = replace(first.noise, known=first.noise.known + family.floors.get(first.position, 0))
        self.reach = first.reach
        self.relative_noise, self.name = first.relative_noise, first.name  # type: ignore[method-assign]

    def at(self, z: Array) -> tuple[Term[Any], Array | float]:
        """With the factor on its rows."""
        inversion = self.family.at(z)
        terms = inversion.terms(self.family.own(self.model, z), math.inf)
        term = next(term for term in terms if term.position == self.first.position).arranged_as(self.first)
        if len(term.noise.known) != len(self.noise.known):
            raise ConvergenceError("the parameters have changed the number of the data")
        if term.relative is None or self.first.relative is None:
            return term, 1.0
        return term, np.sqrt((self.first.relative + 1e-300) / (term.relative + 1e-300))

    def _rows(self, model: Varied, z: Array, sizes: tuple[int, ...], expected: Array) -> Rows:
        (term, factor), own = self.at(z), self.family.own(model, z)
        blocks = list(term.linearise(own, Basis(own.function.basis.edges, sizes), expected / factor))
        freedom = np.concatenate([1 + 0 * rows.misfit if rows.freedom is None else rows.freedom for rows in blocks])
        misfit, jacobian = np.concatenate([rows.misfit for rows in blocks]), np.vstack([r.jacobian for r in blocks])
        return Rows(misfit * factor, (jacobian.T * factor).T, freedom)

    def linearise(self, model: Varied, basis: Basis, expected: Array) -> Iterator[Rows]:
        rows = self._rows(model, model.z, basis.sizes, expected)
        beside = [self._rows(model, z, basis.sizes, expected).misfit for z in model.z + _STEP * np.eye(len(model.z))]
        yield Rows(rows.misfit, np.hstack(((np.array(beside) - rows.misfit).T / _STEP, rows.jacobian)), rows.freedom)

    def errors(self, model: Varied) -> Array:
        """Of the parameters' columns, shape (parameters, rows): half of what a backward difference makes otherwise."""
        sizes, zeros, steps = model.function.basis.sizes, 0 * self.noise.known, _STEP * np.eye(len(model.z))
        here, *beside = (self._rows(model, model.z + step, sizes, zeros).misfit for step in (0, *steps, *-steps))
        return (np.reshape(beside, (2, len(steps), -1)).mean(axis=0) - here) / _STEP

    def correlation(self, model: Varied, variances: Array) -> float | None:
        return self.at(model.z)[0].correlation(self.family.own(model, model.z), variances)


def _guesses(make: Any, parameters: Any) -> tuple[list[str], Array]:
    """The names, and the guesses and standard deviations as two rows."""
    if not callable(make):
        raise InputError(
            "with parameters=, data must be a function that takes their names as keywords and returns data"
        )
    if not (isinstance(parameters, Mapping) and parameters and all(isinstance(name, str) for name in parameters)):
        raise InputError(
            "with a function as data, parameters must be a dict such as {'length': (0.45, 0.02)}, not "
            f"{parameters!r:.60}"
        )
    pairs = [validate.numbers(f"parameters[{name!r}]", pair, real=True) for name, pair in parameters.items()]
    for name, pair in zip(parameters, pairs, strict=True):
        if pair.shape != (2,) or not pair[1] > 0:
            raise InputError(f"parameters[{name!r}] must be a guess and a positive std, not {parameters[name]!r:.60}")
    return list(parameters), np.transpose(pairs)


class UserError(BaseException):
    """Carries an exception of the user's function past the fit, which takes some kinds as a step that was too long."""


class Parametric(Inversion[Varied]):
    """The inversions of `make(**values)`. All that is reported comes from the one at the fitted values."""

    def __init__(self, make: Any, parameters: Any, request: Callable[[Any], Request]) -> None:
        self.names, (self.guesses, self.stds) = _guesses(make, parameters)
        self._make, self._request = make, request
        self.floors: dict[int, float] = {}  #: a further variance of the rows of each term
        self._made: dict[bytes, Inversion[Any]] = {}
        self._follow(self.at(0 * self.stds))
        self.first = self.present
        if self.request.method != "auto":
            raise InputError("parameters= are fitted, so method must be 'auto'")

    def _follow(self, inversion: Inversion[Any]) -> None:
        self.present = inversion
        for name in (
            "request",
            "subject",
            "symbol",
            "remedy",
            "fault_category",
            "scale",
            "size",
            "allowed",
            "is_ambiguous",
        ):
            setattr(self, name, getattr(inversion, name))

    @staticmethod
    def findings(request: Request, is_whole: bool = True) -> Report:
        return request.kinds[0].inversion.findings(request, is_whole)

    def values(self, z: Array) -> dict[str, float]:
        return dict(zip(self.names, (self.guesses + self.stds * z).tolist(), strict=True))

    def at(self, z: Array) -> Inversion[Any]:
        if (key := z.tobytes()) not in self._made:
            try:
                data = self._make(**self.values(z))
            except Exception as error:
                error.add_note(f"raised by the function that was given as data, for {self.values(z)}")
                raise UserError from error
            request = self._request(data)
            if self._made and isinstance(request.model, Problem):  # it is stretched along with the interval
                request = replace(request, model=move_problem(request.model, request.data[0].interval, 1, 1, 1, 1))
            self._made = dict(list(self._made.items())[-2 * len(z) - 2 :])
            with collected():
                self._made[key] = request.kinds[0].inversion(replace(request, is_checked=False))
        return self._made[key]

    def own(self, model: Varied, z: Array) -> Any:
        """The inner model as one of the inversion at z."""
        if (own := self.at(z).adopted(model.inner)) is None:
            raise ConvergenceError("the parameters have changed what is unknown")
        return own

    def starts(self, journal: Journal) -> Iterator[Start[Varied]]:
        for start in self.first.starts(journal):
            yield Start(start.label, Varied(start.model, 0 * self.stds), start.bounds, start.loose, start.near)

    def terms(self, model: Varied, bound: float) -> list[Term[Varied]]:
        terms = self.at(model.z).terms(self.own(model, model.z), bound)
        return [VariedTerm(self, model, term) for term in terms]

    def solve(self, journal: Journal) -> Solution[Varied]:
        """Data that have a fault are refused at the fitted values, since the guesses may make them look faulty."""
        faults = self.findings(self.request)
        Report(tuple(found for found in faults if found.kind in ("undetermined", "too_few_levels")))._enforce()
        try:
            solution = search.solve(self.starts(journal), self.terms, journal)
        except ConvergenceError:
            faults._enforce()
            raise
        solution = self._resolved(solution, journal)
        self._follow(self.at(solution.model.z))
        self.findings(self.request)._enforce()
        return solution

    def _resolved(self, solution: Solution[Varied], journal: Journal) -> Solution[Varied]:
        """On exact data, the error of a column passes for information on a parameter that they cannot see.

        If that is all that the fit knows of one, it is repeated with enough noise to hide that error.
        """
        model, deviations = solution.model, solution.fit.spread.constants[: len(self.names)]
        if solution.noise > _STEP**0.5:
            return solution
        errors = {
            term.first.position: term.errors(model) ** 2 for term in solution.terms if isinstance(term, VariedTerm)
        }
        spurious = np.hstack(list(errors.values())) @ (1 / solution.fit.variances)
        if not (unseen := (spurious > 1 / _CLEARLY) & (_CLEARLY * spurious * deviations**2 > 1)).any():
            return solution
        count = len(solution.fit.variances)
        self.floors = {i: _CLEARLY * count * float(own[unseen].mean()) for i, own in errors.items()}
        return search.solve([Start("the last fit", model)], self.terms, journal)

    def _inner(self, solution: Solution[Varied]) -> Solution[Any]:
        """The solution of the inversion at the fitted values, whose spread includes their uncertainty.

        A parameter may change the units of the function, and with a length also the place of each of its values.
        """
        model, fit, spread = solution.model, solution.fit, solution.fit.spread
        own, count = self.own(model, model.z), len(model.z)
        slopes = np.zeros((model.constants, spread.basis.size, own.function.entries))
        for slope, z in zip(slopes, model.z + _STEP * np.eye(count), strict=False):
            slope[:] = self.present.change(own, self.at(z), spread.basis) / _STEP
        spread = spread.carried(slopes) if spread.root is not None else spread
        spread = replace(spread, basis=Basis(own.function.basis.edges, spread.basis.sizes))
        root = None if spread.root is None else spread.root[count:]
        spread = replace(spread, constants=spread.constants[count:], root=root)
        terms = [term.at(model.z)[0] for term in solution.terms if isinstance(term, VariedTerm)]
        for term, varied in zip(terms, solution.terms, strict=True):
            term.noise = varied.noise
        return replace(solution, fit=replace(fit, state=replace(fit.state, model=own), spread=spread), terms=terms)

    def result(self, solution: Solution[Varied], journal: Journal) -> Reconstruction:
        self._found = solution
        return self.present.result(self._inner(solution), journal)

    def fault(self, solution: Solution[Varied]) -> str | None:
        z, values = solution.model.z, self.values(solution.model.z)
        for name, distance, guess in zip(self.names, np.abs(z), self.guesses, strict=True):
            if distance > _FAR:
                warn(
                    f"the parameter {name!r} ends at {values[name]:.6g}, {distance:.0f} standard deviations from its "
                    f"guess of {guess:.6g}. Check the guess, and the function that makes the data", DataWarning,
                )  # fmt: skip
        return self.present.fault(self._inner(solution))

    def to_user(self, result: Reconstruction) -> Reconstruction:
        result, solution = self.present.to_user(result), self._found
        if shared := result.parameters.keys() & self.names:
            raise InputError(f"{shared.pop()!r} names both a parameter and a Robin constant: rename one")
        deviations = (solution.spread.constants[: len(self.names)].clip(0, 1) * self.stds).tolist()
        return replace(
            result, parameters=result.parameters | self.values(solution.model.z),
            parameter_std=result.parameter_std | dict(zip(self.names, deviations, strict=True)),
        )  # fmt: skip
