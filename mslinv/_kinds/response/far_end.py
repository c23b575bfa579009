"""The termination of a response in the fit: its values for a model, and what a change of the model does to them."""

import math
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, dagger
from ..._core.termination import as_matrices, outgoing
from ..._fit.series import Basis
from ..._model.ends import hermitian_basis
from ..._model.model import Model


def _at_the_end(model: Model) -> tuple[Array, float, float]:
    Q, p, w = (np.ones((1, 1)) if part is None else part.coefficients[-1].sum(axis=0) for part in model.coefficients)
    return Q, p.item(), w.item()


@dataclass(frozen=True, eq=False)
class FarEnd:
    """For these λ, with Im λ ≥ 0. Without `given` values, the waves are outgoing."""

    lam: Array
    given: Array | None

    def values(self, model: Model) -> Array:
        return as_matrices(*outgoing(self.lam, *_at_the_end(model))) if self.given is None else self.given

    def derivatives(self, model: Model, basis: Basis) -> tuple[Array, Array] | None:
        """Of Z by each entry of the unknown at b, shape (len(lam), entries, m, m); and of those by each polynomial.

        Z² = p (Q − λ w), so Z δZ + δZ Z is the change of the right side.
        """
        if self.given is not None:
            return None
        (Q, p, w), sought, unknown = _at_the_end(model), model.sought, model.sought.unknown
        values, axes = outgoing(self.lam, Q, p, w)
        if unknown.is_potential:
            changes = p * dagger(axes) @ hermitian_basis(sought.m, sought.is_complex) @ axes
        else:
            changes = (unknown.in_p * values**2 - p * w * self.lam[:, None])[:, None, None]
        sums = values[:, :, None] + values[:, None]
        by_entry = axes @ (changes / np.where(sums == 0, np.inf, sums)[:, None]) @ dagger(axes)
        x, known = np.array([0.0 if sought.symmetric else math.pi]), sought.knowledge
        return by_entry, (basis.values(known.t(x)) * known.scales(x) if known else basis.values(x))[0]
