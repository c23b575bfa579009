"""The misfit of a model to eigenvalues with their vectors, and its Jacobian, by shooting.

Shoot y_k = S(·, λ_k) v_k. For the model's own data, each y_k satisfies the right boundary condition, and those of one
group of close eigenvalues are orthonormal. What is left over, r, needs no eigenvalue solve and no decision on
multiplicity. It is then turned into the least change e of the data that would cancel it, through B = ∂r/∂(data):

    e = −B⁺ (r − B · offset).

So the misfit is measured where the noise is, and the exponential growth of a shot in a forbidden region, which is in
both r and B, drops out. The shots start from the data plus `offset`, the last estimate of e, to keep r small enough
to be linear.

Every coordinate of e has the units of a Fourier coefficient of Q: a group's eigenvalues (as a Hermitian matrix, so that
a multiple one may split in any direction), then its vectors, relative to their lengths and times ρ.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ... import _kernels
from ..._core.arrays import Array
from ..._core.progress import checkpoint
from ..._fit.terms import Rows
from ..._forward.mesh import Mesh
from ..._model.model import Model, Variation

#: B⁺ is damped by this. B has singular values near 1, and zeros for the phases and rotations that change nothing.
_DAMPING = 1e-3
#: The shots follow the offset up to this share of the spacing of the levels, or of a vector's length.
_MOST_OFFSET = 0.3


class Course:
    """A model, made ready for shots between the ends that have these keys.

    `variation` is on the mesh's nodes, with weights that include w. `impedance` is √(p w) at the right end: the ratio
    of the flux to ρ y there.
    """

    def __init__(
        self, model: Model, keys: tuple[Hashable, Hashable], mesh: Mesh, variation: Variation, impedance: float = 1.0
    ) -> None:
        self.mesh, self.variation, self.impedance = mesh, variation, impedance
        self.constants, self.entries = model.constants, model.function.entries
        left, right = (model.ends[key] for key in keys)
        #: The states from which the unit vectors start, and those that meet the right condition; with derivatives.
        self.left, self.right = left.frame.conj() @ left.frames, right.frames
        self.rank, self.columns = len(right.h), [model.columns[key].start for key in keys]


class Groups:
    """Where the data and the rows of consecutive groups of these sizes stand."""

    def __init__(self, sizes: Array, m: int, is_complex: bool) -> None:
        self.sizes, parts = sizes, 1 + is_complex
        pairs = sizes + parts * sizes * (sizes - 1) // 2
        self.widths = pairs + sizes * m * parts
        #: The first datum and the first row of each group, and then the numbers of all.
        self.firsts, self.tops = np.append(0, sizes.cumsum()), np.append(0, self.widths.cumsum())
        group = np.arange(len(sizes)).repeat(self.widths)
        within = np.arange(len(group)) - self.tops[group]
        #: For each row: whether it is of an eigenvalue, or of a vector; and its datum, which for a pair is the last.
        self.is_value, self.is_vector = within < sizes[group], within >= pairs[group]
        member = np.where(self.is_vector, (within - pairs[group]) // (m * parts), np.minimum(within, sizes[group] - 1))
        self.owner = self.firsts[group] + member


@lru_cache(maxsize=16)
def groups_of(sizes: tuple[int, ...], m: int, is_complex: bool) -> Groups:
    return Groups(np.array(sizes), m, is_complex)


@dataclass(frozen=True, eq=False)
class Shots:
    """Where the shots of some groups start, datum after datum."""

    sizes: Array  #: of the groups
    lam: Array
    vectors: Array
    rho: Array
    lengths: Array  #: of the vectors, against which their change is measured
    offset: Array  #: for each row: this start minus the data
    exact: Array  #: for each group: the start is known to be the model's own data

    @classmethod
    def beside(cls, groups: Groups, lam: Array, vectors: Array, rho: Array, lengths: Array, offset: Array) -> "Shots":
        """The data plus an offset. Shots follow it only while it is small, and not off the eigenvalues' diagonal."""
        exact = np.zeros(len(groups.sizes), bool)
        if not offset.any():
            return cls(groups.sizes, lam.copy(), vectors.copy(), rho, lengths.copy(), offset.copy(), exact)
        largest = np.maximum.reduceat(np.abs(offset), groups.tops[:-1]) + 1e-300
        used = offset * np.minimum(1, _MOST_OFFSET * rho[groups.firsts[:-1]] / largest).repeat(groups.widths)
        used *= groups.is_value | groups.is_vector
        change = used[groups.is_vector].view(vectors.dtype).reshape(vectors.shape) * (lengths / rho)[:, None]
        return cls(groups.sizes, lam + used[groups.is_value], vectors + change, rho, lengths.copy(), used, exact)

    def part(self, groups: Groups, start: int, stop: int) -> "Shots":
        """A view of the groups start … stop − 1."""
        own, rows = slice(groups.firsts[start], groups.firsts[stop]), slice(groups.tops[start], groups.tops[stop])
        by_datum = (self.lam[own], self.vectors[own], self.rho[own], self.lengths[own])
        return Shots(self.sizes[start:stop], *by_datum, self.offset[rows], self.exact[start:stop])


def _residuals(course: Course, shots: Shots) -> Array:
    """Of each shot, with their derivatives: see `shot_residuals` in src_cython/jacobian.pxi."""
    mesh, rule, (count, m) = course.mesh, course.variation, shots.vectors.shape
    states = mesh.advance(shots.lam, (shots.vectors @ course.left[0])[:, None], np.arange(len(rule.nodes)))[:, :, 0]
    first, shape = 1 + 2 * m + course.constants, (count * m + shots.sizes @ shots.sizes, 1 + mesh.is_complex)

    def against(table: Array, fluxes: bool = False) -> Array:
        out = np.empty((*shape, first + table.shape[1] * course.entries))
        _kernels.active.shot_residuals(
            *mesh.arguments, shots.lam, shots.vectors.view(float), shots.sizes, states.view(float),
            course.left.view(float), course.columns[0], course.right.view(float), course.columns[1], rule.weights,
            table.T.copy(), fluxes, out,
        )  # fmt: skip
        return out

    if rule.Q is not None:
        return against(rule.Q)
    assert rule.w is not None  # m = 1, so each datum has one boundary row and then its norm
    residuals = against(rule.w)
    moments = residuals[:, :, first:]
    moments *= -shots.lam.repeat(2)[:, None, None]
    moments[1::2, 0] += 0.5 * np.abs(states[:, :, 0]) ** 2 @ rule.w  # w is in the norm itself, too
    if rule.compliance is not None:
        moments -= against(rule.compliance, True)[:, :, first:]
    return residuals


def linearise(course: Course, shots: Shots) -> Rows:
    """The misfit e of these groups, its Jacobian, and each coordinate's share of a degree of freedom."""
    residuals, m = _residuals(course, shots), shots.vectors.shape[1]
    scales = np.empty((len(shots.sizes), m + 1))
    scales.T[:] = shots.rho[shots.sizes.cumsum() - 1] * course.impedance**0.5
    scales[:, : course.rank] = course.impedance**-0.5
    misfit, freedom = np.empty((2, len(shots.offset)))
    jacobian = np.empty((len(misfit), residuals.shape[2] - 1 - 2 * m))
    _kernels.dense.least_changes(
        residuals, shots.sizes, shots.lam, shots.vectors.view(float), shots.lengths / shots.rho, scales,
        shots.exact.view(np.uint8), shots.offset, _DAMPING, misfit, jacobian, freedom, checkpoint,
    )  # fmt: skip
    return Rows(misfit, jacobian, freedom)
