"""Where an inversion uses the paper's algorithm: for Q from one complete `SpectralData`, with p = w = 1.

It is the method "mappings". It is exact if the upper levels are those of a model, which no fit can better. And it
finishes a fit that had more levels than it could take.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..._core.arrays import Array
from ..._core.data import SpectralData
from ..._core.errors import ConvergenceError, DataError, DataWarning, InputError, collected, warn
from ..._core.problem import Problem, parts, require_plain
from ..._fit.journal import Journal
from ..._fit.search import Start
from ..._fit.solution import Solution
from ..._forward.eigenpairs import eigenvalues_by_index
from ..._forward.solver import Solver
from ..._mappings import algorithms
from ..._mappings.asymptotics import MIN_LEVELS, Estimate, contradiction, estimate, is_robin
from ..._mappings.error import lost_to_growth
from ..._mappings.nodes import MODEL_TOL
from ..._model.model import Model
from ..._model.result import Reconstruction
from ..common.interval import IntervalInversion
from ..common.inversion import Request
from ..common.lists import examine
from .item import MOST_LEVELS, WeightsItem
from .misfit import misfit
from .starts import nearby

#: The main equation matches its data exactly, so a misfit above this means that it broke down.
_BROKEN = 1e-3
#: Shots do not count eigenvalues. A fit to very few that misses them by this has others in between, or below.
_MISCOUNTED = 0.3
#: A misfit above this is worth a warning.
_MISSED = 1e-6
#: It is exact but for rounding if its error is below this.
_EXACT = 1e-8
#: What the levels beyond a fit add is detail, and not noise, if their upper half adds less than this share of it.
_DYING = 0.3
#: The upper levels show T to about this. A given T that is further off is put to the test.
_T_SHOWN = 0.02


def default_model(data: SpectralData, found: Estimate) -> Problem:
    """The paper's constant model."""
    if found.settled:
        return algorithms.model_problem(data, found)
    # Data that end before the asymptotics set in have no limits to show. A rough solution has its own mean and T.
    vectors = data.vectors * data._unit ** (-0.25 if is_robin(data.T_left) else -0.75)
    standard = SpectralData._unchecked(data.eigenvalues / data._unit, vectors, (0.0, math.pi), data.T_left)
    rough = next(nearby.starts(standard, found.right.T if found.given_T else None))[1]
    mean = parts(rough).potential.integral() * (data._unit / math.pi)
    return algorithms.constant_problem(data, mean, rough._right.with_H(np.zeros_like(mean.real)))


class WeightsInversion(IntervalInversion):
    """Of a list that begins with eigenvalues and weights. The data and the results are on (0, π)."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        assert isinstance(first := self.items[0], WeightsItem)
        self.first, self.data, self.T = first, first.data, self.request.T
        is_alone = len(self.items) == 1 and self.blank.sought.is_plain
        self.is_classical = is_alone and self.data.complete and not request.symmetric and request.prior is None
        self.is_partial = is_alone and self.data.complete and not request.symmetric and self.data.levels > MOST_LEVELS
        if self.data.levels < MIN_LEVELS and request.method == "auto":
            self.allowed = _MISCOUNTED

    def staged(self, start: Start[Model]) -> Start[Model]:
        if len(self.items) > 1 or not self.blank.sought.is_plain:
            return start
        return replace(self.first.start(start.label, start.model, bool(start.warm_start)), loose=start.loose)

    def _mapped(self, model: Problem, journal: Journal) -> Reconstruction:
        """With its misfit. Where that is sure to be rounding, it is computed only if asked for."""
        data, mapped = self.data, algorithms.solve(self.data, model, self.workers, journal.progress)
        if mapped.is_sure:
            later = partial(misfit, mapped.problem, data, mapped.count)
            return Reconstruction(mapped.problem, mapped.error, later, "mappings")
        residual = misfit(mapped.problem, data, mapped.count, self.workers)
        return Reconstruction(mapped.problem, mapped.error + lost_to_growth(data, residual), residual, "mappings")

    def _tried(self, name: str, model: Problem, journal: Journal, bound: float = math.inf) -> Reconstruction | None:
        """The result against a model, if there is one with an error below the bound."""
        name = f"the main equation against {name}"
        try:
            result = self._mapped(model, journal)
            if not callable(result._residual) and result.residual > _BROKEN:
                raise ConvergenceError(f"it misses the data by {result.residual:.1e}")
        except (ConvergenceError, InputError, np.linalg.LinAlgError) as error:
            journal.record(name, f"failed: {error}")
            return None
        journal.record(name, f"error {result.error:.1e}")
        return result if result.error < bound else None

    def by_mappings(self, journal: Journal) -> Reconstruction:
        """Against the user's model, or the constant one that the data imply."""
        data, model = self.data, self.guess
        if model is not None:
            require_plain(self.request.model, "method='mappings'")
        if not self.is_classical:
            return super().by_mappings(journal)
        if model is None or data.levels >= MIN_LEVELS:
            examine(self.request)._enforce()
            if (T := model.T if model else self.T) is not None and (difference := contradiction(data, T)):
                name = "model.T" if model else "T"
                warn(f"{name} differs by {difference:.2f} from the T that the data show", DataWarning)
        result = self._mapped(model or default_model(data, estimate(data, self.T)), journal)
        journal.record(
            f"the main equation against {'the model' if model else 'a constant'}", f"error {result.error:.1e}"
        )
        if not callable(result._residual) and result.residual > _MISSED:
            warn(
                f"the result misses the data by {result.residual:.1e}, through rounding in the main equation: some "
                "eigenvalues lie far below the model's potential. A model= closer to the true problem would help"
            )
        return result

    def _refuse_wrong_T(self, T: Array, journal: Journal) -> None:
        """Let a fit that is free to choose T decide."""
        try:
            with collected(), journal.within("with T free"):  # the data have been checked, and warned of
                solution = IntervalInversion(replace(self.request, T=None, model=None, learnt=None)).solve(journal)
        except ConvergenceError as error:
            return journal.record("a fit with T free", f"failed: {error}")
        found = solution.model.ends[self.first.keys[1]].boundary
        difference = np.linalg.norm(T - found.T, 2)
        if solution.converged and difference > _T_SHOWN / 2 + solution.fit.error:
            raise DataError(
                f"T contradicts the data: they belong to a T of rank {found.rank} that differs from it by "
                f"{difference:.2g}. Leave T out to have it found"
            )

    def exact(self, journal: Journal) -> Reconstruction | None:
        """If the upper levels are exactly those of a constant potential, whose second differences are 2."""
        if not self.is_classical:
            return None
        data, T = self.data, self.T
        if T is not None and np.linalg.norm(T - estimate(data).right.T, 2) > _T_SHOWN:
            self._refuse_wrong_T(T, journal)
        top = data.eigenvalues[-1 :: -data.m][:3]
        if abs(top[0] - 2 * top[1] + top[2] - 2) > _EXACT or (found := estimate(data, T)).departure > _EXACT:
            return None
        return self._tried("a constant", default_model(data, found), journal, _EXACT)

    def result(self, solution: Solution[Model], journal: Journal) -> Reconstruction:
        """The fit; or the main equation's result, if the upper levels are exactly the model's or add to the fit."""
        data, fitted = self.data, super().result(solution, journal)
        if self.is_classical and self.guess and fitted.error > _EXACT:
            top = eigenvalues_by_index(Solver.of(self.guess, MODEL_TOL), len(data) - 1, len(data))[0]
            is_alike = abs(top - data.eigenvalues[-1]) < _EXACT + self.agreement[1] * abs(top)
            if is_alike and (exact := self._tried("the model", self.guess, journal, _EXACT)):
                return exact
        if not (self.is_partial and self.is_classical and solution.converged):
            return fitted
        if not self.misses_the_rest(fitted):
            journal.record("the levels that were not fitted", "agree with the fit")
        elif result := self._tried("the fit", fitted.problem, journal):
            x = (np.arange(4 * data.levels) + 0.5) * (math.pi / (4 * data.levels))
            change = np.linalg.norm(result.Q(x) - fitted.Q(x)) * math.sqrt(math.pi / len(x))
            if result.error < max(fitted.error, _DYING * change):
                return replace(result, method="fit+mappings", degree=fitted.degree)
        return fitted
