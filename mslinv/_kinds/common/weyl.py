"""A model's Weyl matrix, or a function of it, with its derivatives.

Let Φ be solutions that meet the right condition, and M = B A⁻¹ with A and B linear in (Φ; p Φ') at the left end. If a
linear map takes (A; B) to (X; Y) and keeps their Wronskian, then

    δ(Y X⁻¹) = −∫ Z(λ̄)† δQ Z(λ),   Z = Φ X⁻¹.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._core.arrays import Array, dagger, hermitian_part
from ..._core.boundary import Boundary
from ..._core.cached import cached_property
from ..._core.errors import ConvergenceError
from ..._core.problem import Problem
from ..._fit.series import Basis
from ..._forward.mesh import mesh_through
from ..._model.model import Model
from .measurement import BLOCK_BYTES, TOL, jacobian, variation


def divided(numerators: Array, X: Array) -> Array:
    """numerators · X⁻¹ for stacks of matrices."""
    if X.shape[-1] == 1:
        return numerators / X
    try:
        return numerators @ np.linalg.inv(X)
    except np.linalg.LinAlgError:
        raise ConvergenceError("the model's solutions have lost their independence") from None


def _times(states: Array, matrices: Array) -> Array:
    if matrices.shape[1] == 1:
        return states * matrices[:, None]
    return (states.reshape(len(states), -1, states.shape[3]) @ matrices).reshape(states.shape)


def sides(left: Boundary) -> Array:
    """The matrix that takes (Φ; p Φ') to (A; B)."""
    outside = np.eye(len(left.T)) - left.T
    return np.concatenate((-left.form(), np.concatenate((left.T, outside), axis=1)))


class Termination(Protocol):
    """A right end p Φ' = Z Φ that takes the place of the model's, with a Z for each λ."""

    def values(self, model: Model) -> Array: ...

    def derivatives(self, model: Model, basis: Basis) -> tuple[Array, Array] | None:
        """Of Z by each entry of the function at that end, and of those by each polynomial; None if Z is fixed."""


class _Shots:
    """The solutions of a model that meet the right condition, shot as those of its mirror image."""

    def __init__(self, model: Model, keys: tuple[Hashable, Hashable], nodes: Array, is_complex: bool) -> None:
        Q, p, w = (part and part.reflected() for part in model.coefficients)
        assert Q is not None
        left, right = (model.ends[key] for key in keys)
        self.m, self.sides = Q.m, sides(left.boundary)
        self.start = right.states.T * np.repeat((1, -1), Q.m)
        problem = Problem._unchecked(Q, left.boundary, left.boundary, (), p, w)
        self.mesh, self.nodes = mesh_through(problem, -nodes[::-1], TOL, is_complex)

    def __call__(self, lam: Array, Z: Array | None, normalise: bool = False) -> Array:
        """(Φ; p Φ') at the nodes, shape (len(lam), nodes, 2m, m); with `normalise`, at the left end alone."""
        start = np.broadcast_to(self.start, (len(lam), *self.start.shape))
        if Z is not None:
            start = np.concatenate((0 * Z + np.eye(self.m), -Z.swapaxes(1, 2)), axis=2)
        states = self.mesh.advance(lam, start, self.nodes[-1:] if normalise else self.nodes, normalise=normalise)
        states[..., self.m :] *= -1
        return states[:, ::-1].swapaxes(2, 3)


@dataclass(frozen=True, eq=False)
class Quotients:
    """Y X⁻¹ at each λ, for the `maps` (len(lam), 2m, 2m); or its arctangent, if it is Hermitian."""

    lam: Array
    maps: Array
    is_complex: bool  #: whether the model is
    conjugate_maps: Array | None = None  #: (len(lam), m, 2m): to X at λ̄. None asks for the arctangent.
    termination: Termination | None = None

    @cached_property
    def entries(self) -> tuple[Array, Array]:
        """The rows and the columns of those that are independent."""
        m = self.maps.shape[1] // 2
        if self.is_complex and self.conjugate_maps is not None:
            return np.divmod(np.arange(m * m), m)
        return np.triu_indices(m)

    @cached_property
    def counts(self) -> Array:
        """For each of those entries, the root of the number of entries that it stands for."""
        rows, columns = self.entries
        return np.sqrt(1.0 + (rows != columns) * (rows <= columns).all())

    def _solved(self, shots: _Shots, part: slice, far: Array | None) -> tuple[Array, Array, Array]:
        """The values (samples, m, m), the conjugate states of Z(λ̄), and those of Z(λ), (samples, nodes, 2m, m)."""
        lam, m = self.lam[part], shots.m
        states, maps = shots(lam, far), self.maps[part] @ shots.sides
        XY = maps @ states[:, 0]
        normaliser = divided(np.eye(m), XY[:, :m])
        if m > 1:  # channels that grow at different rates cost the plain shot digits, which the values cannot spare
            XY = maps @ shots(lam, far, normalise=True)[:, 0]
        values = divided(XY[:, m:], XY[:, :m])
        if self.conjugate_maps is not None:
            Z = _times(states, normaliser)
            if not self.is_complex:
                return values, Z, Z
            states = shots(lam.conj(), None if far is None else dagger(far))
            X = self.conjugate_maps[part] @ shots.sides @ states[:, 0]
            return values, _times(states, divided(np.eye(m), X)).conj(), Z
        if m == 1:
            normaliser, values = normaliser / np.hypot(values.real, 1), np.arctan(values.real)
        else:
            tangents, E = np.linalg.eigh(hermitian_part(values))
            normaliser = normaliser @ (E / np.hypot(tangents, 1)[:, None]) @ dagger(E)
            values = (E * np.arctan(tangents)[:, None]) @ dagger(E)
        Z = _times(states, normaliser)
        return values, Z.conj(), Z

    def linearise(
        self, model: Model, keys: tuple[Hashable, Hashable], basis: Basis, usual: float
    ) -> Iterator[tuple[slice, Array, Array]]:
        """Some λ at a time, with the entries (·, entries, 1) and their derivatives (·, entries, unknowns).

        `usual` is the wavenumber of the model from which the fit set out.
        """
        rule, (a, b) = variation(model, basis, self.lam, usual), self.entries
        shots = _Shots(model, keys, rule.nodes, np.iscomplexobj(self.lam) or bool(self.termination))
        far, slopes = (
            (self.termination.values(model), self.termination.derivatives(model, basis))
            if self.termination
            else (None, None)
        )
        block = BLOCK_BYTES // (16 * len(a) * (shots.m + 2) ** 2 * (len(rule.nodes) + basis.columns)) + 1
        for part in (slice(first, first + block) for first in range(0, len(self.lam), block)):
            values, z, y = self._solved(shots, part, None if far is None else far[part])
            z, y = z.transpose(0, 3, 2, 1), y.transpose(0, 3, 2, 1)
            z, y = (z[:, a], y[:, b]) if shots.m > 1 else (z, y)
            derivatives = -jacobian(model, keys, rule, self.lam[part], z, y)
            if slopes:  # Z acts as H does
                by_entry = np.einsum(
                    "kpi,keij,kpj->kpe", z[:, :, : shots.m, -1], slopes[0][part], y[:, :, : shots.m, -1]
                )
                by_series = (slopes[1][:, None] * by_entry[:, :, None]).reshape(*by_entry.shape[:2], -1)
                derivatives[:, :, model.constants : model.constants + by_series.shape[2]] += by_series
            yield part, values[:, a, b, None], derivatives
