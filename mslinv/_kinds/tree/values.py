"""The rows of a tree's eigenvalues alone: the model's less those with the same index, with δλ = ∫ y² δq."""

from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Array
from ..._fit.series import Basis
from ..._fit.terms import Noise, Rows, Term
from ..._model.edges import Potentials
from .item import TreeItem
from .solved import Quadrature
from .term import ROUNDING


class ValuesTerm(Term[Potentials]):
    def __init__(self, item: TreeItem, model: Potentials, part: slice) -> None:
        self.item, self.count, self.reach = item, part.stop, item.reach(model, part.stop)
        self.lam, self.indices = item.lam[part], item.indices[part]
        # The error may be a share of λ, or the same in each √λ, or the same in each λ.
        shapes = (np.abs(self.lam) + 1) ** np.array([[2], [1], [0]])
        self.noise = Noise(item.known_values[part] + ROUNDING**2 * shapes[0], shapes)
        self.relative = shapes[0]

    def linearise(self, model: Potentials, basis: Basis, expected: Array) -> Iterator[Rows]:
        solved = self.item.solve(model, self.count)
        rule = Quadrature(solved, basis)
        yield Rows(solved.lam[self.indices] - self.lam, rule.integrals(rule.eigenfunctions(self.indices) ** 2))

    def relative_noise(self, variances: Array) -> float:
        return float(np.mean(variances / self.noise.shapes[0]) ** 0.5)

    def name(self, row: int) -> str:
        return f"the eigenvalue at index {self.indices[row]}"
