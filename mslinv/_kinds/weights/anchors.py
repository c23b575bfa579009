"""Exact starting points for the shots that are far from linear.

Below the top of the potential a shot grows exponentially, and its residual is linear in the model only over a range
that is smaller in proportion. For those data the forward solver finds the model's own eigenvalues and vectors, the
misfit is their difference from the data, and the shots serve only for the Jacobian.
"""

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, dagger
from ..._core.problem import Problem
from ..._forward.eigenpairs import eigenpairs
from ..._forward.solver import Solver
from ..._model.ends import to_coordinates
from .shooting import Shots

_TOL = 1e-13


def _lengths(vectors: Array) -> Array:
    return np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-150)


def _partners(lam: Array, given: Array, trusted: Array, values: Array, vectors: Array) -> Array:
    """The model's eigenvalue for each datum. Order alone would pair different channels wherever they cross.

    A pair costs its distance in units of the levels' spacing, and if the datum's vector is `trusted`, its angle
    and up to as much for its lengths' ratio.
    """
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    unlike = 1 - np.abs((given / _lengths(given)) @ dagger(vectors / _lengths(vectors))) ** 2
    ratio = np.log(_lengths(given) / _lengths(vectors).T)
    distance = (values - lam[:, None]) / np.sqrt(1 + lam - lam[0])[:, None]
    return linear_sum_assignment(distance**2 + trusted[:, None] * (2 * unlike + np.minimum(0.2 * ratio**2, 2)))[1]


@dataclass(frozen=True, eq=False)
class Anchors:
    """A problem's own eigenvalues and vectors, one for each of the lowest data."""

    lam: Array
    vectors: Array

    @classmethod
    def of(cls, problem: Problem, lam: Array, given: Array, indices: Array, trusted: Array) -> "Anchors":
        values, vectors = eigenpairs(Solver.of(problem, _TOL), int(indices[-1]) + 1 + problem.m)
        chosen = indices if problem.m == 1 else _partners(lam, given, trusted, values, vectors)
        return cls(values[chosen], vectors[chosen].astype(given.dtype))

    def hold(self, shots: Shots, members: Array, lam: Array, vectors: Array) -> None:
        """Start shots at any anchors they have. Their groups are the rows of `members`, ascending, among the data."""
        members = members[members[:, -1] < len(self.lam)]
        if not len(members):
            return
        own, given = self.vectors[members], vectors[members]
        # Turn the data of each group, vectors and eigenvalues alike, as close to the model's as they go.
        left, _, right = np.linalg.svd((own / _lengths(own)) @ dagger(given / _lengths(given)))
        turn = left @ right
        given = turn @ given
        shift = self.lam[members][:, :, None] * np.eye(members.shape[1])
        shift = shift - (turn * lam[members][:, None]).conj() @ turn.swapaxes(1, 2)
        # The length of a vector may be wrong by a large factor, so it is compared by its logarithm.
        change = own / _lengths(own) * (1 + np.log(_lengths(own) / _lengths(given))) - given / _lengths(given)
        change = change * shots.rho[: members.size].reshape(*members.shape, 1)
        change = np.ascontiguousarray(change).reshape(len(members), -1).view(float)
        offset = np.concatenate((to_coordinates(shift, own.dtype.kind == "c"), change), axis=1)
        starts = (offset, self.lam[members], own, _lengths(own))
        for whole, part in zip((shots.offset, shots.lam, shots.vectors, shots.lengths), starts, strict=True):
            whole.reshape(-1)[: part.size] = part.reshape(-1)
        shots.exact[: len(members)] = True
