"""The rows of a spectrum.

A row is the model's eigenvalue less the one with the same index, and δλ = ∫ (δp |y'|² + y† δQ y − λ δw |y|²). The model
counts its own eigenvalues, so no row can lock on to the wrong one, however far off the model is.
"""

import math
from collections.abc import Hashable, Iterator

import numpy as np

from ..._core import validate
from ..._core.arrays import Array
from ..._core.piecewise import Piecewise, combined
from ..._core.problem import Problem, parts, travel_time
from ..._fit.series import Basis
from ..._fit.terms import Noise, Rows, Term
from ..._forward.eigenpairs import eigenpairs
from ..._forward.solver import Solver
from ..._model.model import Model
from ..common.measurement import BACKWARD, BLOCK_BYTES, ROUNDING, TOL, eigenfunction_states, jacobian, reach, variation

#: Eigenvalues closer than this, in units of the lowest levels, are one multiple eigenvalue for a step of the fit.
_MULTIPLE = 1e-2
#: For a density or an area, eigenvalues are compared as logarithms down to this share of the unit of λ.
_LEAST_LOGARITHMIC = 0.1


def with_term(problem: Problem, added: Piecewise | None) -> Problem:
    if added is None:
        return problem
    Q, p, w, left, right = parts(problem)
    return Problem._unchecked(combined(np.add, (Q, added)), left, right, problem.breakpoints, p, w)


class SpectrumTerm(Term[Model]):
    """Eigenvalues with their places in the spectrum and their known deviations.

    A multiple eigenvalue is no smooth function of Q: any coupling ⟨y_j, δQ y_k⟩ between its copies splits it. So each
    pair of copies has a further row, which says that their coupling stays below their distance in the data.
    """

    def __init__(
        self,
        lam: Array,
        indices: Array,
        std: Array,
        keys: tuple[Hashable, Hashable],
        model: Model,
        added: Piecewise | None,
    ) -> None:
        self.keys, self.lam, self.indices, count, m = keys, lam, indices, len(lam), model.sought.m
        # The solutions turn fastest where the added term is least.
        self.added, x = added, np.linspace(0, math.pi, 33)
        self.waves = lam - (np.linalg.eigvalsh(added(x)).min() if added else 0)
        self.reach = reach(model, self.waves)
        validate.memory(f"eigenfunctions up to index {self.indices[-1]}", 1e5 * self.indices[-1] * m)
        self.unit = (math.pi / travel_time(model.problem(*self.keys))) ** 2
        # A density or an area multiplies eigenvalues, where Q adds to them.
        self.knee = None if model.sought.unknown.is_potential else _LEAST_LOGARITHMIC * self.unit
        self.sizes = np.abs(self.lam) + self.unit

        close = [np.flatnonzero(self.lam[d:] - self.lam[:-d] < _MULTIPLE * self.unit) for d in range(1, m)]
        self.lower = np.concatenate((np.arange(count), *close))
        self.upper = np.concatenate((np.arange(count), *(k + d for d, k in enumerate(close, 1))))
        self.has_imaginary_row = (self.lower != self.upper) & model.sought.is_complex
        lower, upper = (np.append(k, k[self.has_imaginary_row]) for k in (self.lower, self.upper))
        known = std[upper] ** 2 + (self.lam[upper] - self.lam[lower]) ** 2 + (ROUNDING * self.sizes[upper]) ** 2
        known += (BACKWARD * model.outline.variation * self.unit) ** 2
        # The error may be a share of λ, or the same in each √λ, or the same in each λ.
        shapes = (self.sizes[upper] / self.unit) ** np.array([[2], [1], [0]]) * self.unit**2
        self.slopes = self._slopes(self.lam[upper])
        self.noise = Noise(known * self.slopes**2, shapes * self.slopes**2)
        self.relative = self.noise.shapes[0]
        self.trial = np.interp(np.arange(self.indices[-1] + 1), self.indices, self.lam)

    def _slopes(self, lam: Array) -> Array:
        return np.ones(len(lam)) if self.knee is None else 1 / np.hypot(lam, self.knee)

    def _misfit(self, own: Array) -> Array:
        if self.knee is None:
            return own - self.lam
        return np.arcsinh(own / self.knee) - np.arcsinh(self.lam / self.knee)

    def linearise(self, model: Model, basis: Basis, expected: Array) -> Iterator[Rows]:
        rule, problem = (
            variation(model, basis, self.waves, self.reach),
            with_term(model.problem(*self.keys), self.added),
        )
        own, vectors = eigenpairs(Solver.of(problem, TOL), len(self.trial), 1, self.trial)
        own, states = own[self.indices], eigenfunction_states(problem, rule, own, vectors)[self.indices, None]
        misfit = np.append(self._misfit(own), np.zeros(len(self.slopes) - len(own)))
        first, block = 0, BLOCK_BYTES // (16 * problem.m**2 * (len(rule.nodes) + basis.columns)) + 1
        for pairs, part in ((np.arange(len(self.lower)), np.real), (np.flatnonzero(self.has_imaginary_row), np.imag)):
            for chosen in (pairs[i : i + block] for i in range(0, len(pairs), block)):
                j, k = self.lower[chosen], self.upper[chosen]
                rows = part(jacobian(model, self.keys, rule, own[k], states[j].conj(), states[k])[:, 0])
                yield Rows(misfit[first : first + len(k)], rows * self._slopes(own[k])[:, None])
                first += len(k)

    def name(self, row: int) -> str | None:
        return f"the eigenvalue at index {self.indices[row]}" if row < len(self.lam) else None

    def relative_noise(self, variances: Array) -> float:
        count = len(self.lam)
        return math.sqrt(np.mean(variances[:count] / (self.slopes[:count] * self.sizes) ** 2))
