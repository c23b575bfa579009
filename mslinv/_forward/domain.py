"""The part of a problem that matters to some of its eigenvalues, on a mesh on which they can be counted."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _kernels
from .._core.arrays import Array
from .._core.boundary import Boundary, boundary
from .._core.errors import ConvergenceError
from .._core.progress import checkpoint
from .mesh import IMPEDANCE, REFERENCE, SPREAD, Mesh, build, first_nodes, joined
from .series import mended
from .survey import Survey


@dataclass(frozen=True, eq=False)
class Domain:
    """A mesh with its end conditions. Deep inside a barrier it may skip a stretch, or stop at a Dirichlet condition."""

    mesh: Mesh
    left: Boundary
    right: Boundary
    unit: float
    whole: bool = True  #: nothing is left out

    @property
    def arguments(self) -> tuple[Any, ...]:
        """The mesh and the ends as the kernels take them."""
        dtype, left, right = self.mesh.matrices.dtype, self.left, self.right
        return (
            *self.mesh.arguments,
            np.ascontiguousarray(left.basis, dtype).view(float), left.slopes,
            np.ascontiguousarray(right.basis, dtype).view(float), right.slopes,
        )  # fmt: skip

    @property
    def starts_inside(self) -> bool:
        """Whether the problem's own left end is left out."""
        return bool(self.mesh.nodes[0] > self.mesh.potential.edges[0])

    def count(self, *lam: float) -> list[int]:
        """The number of eigenvalues below each λ."""
        counts = np.empty(len(lam))
        _kernels.active.count_below(*self.arguments, self.unit, np.array(lam), counts, checkpoint)  # type: ignore[call-arg]
        if not np.isfinite(counts).all():
            raise ConvergenceError(
                f"the eigenvalues below {lam[np.isfinite(counts).argmin()]:.6g} could not be counted"
            )
        return [int(count) for count in counts]

    def steepness(self, singular: tuple[bool, bool]) -> float:
        """The size, as a change of λ, of the terms that cancel in the steps where p or w is steep.

        They do no harm towards a Dirichlet end, nor towards one that stands for a `singular` one.
        """
        left, right = self.left.rank > 0 and not singular[0], self.right.rank > 0 and not singular[1]
        return _kernels.active.steepness(self.mesh.info, left, right, self.unit**0.5)

    def _scales(self, lam: Array, steps: slice, side: int) -> Array:
        info = self.mesh.info[steps]
        squares = np.abs(info[:, REFERENCE] - lam[..., None]) + info[:, SPREAD] + self.unit
        return np.sqrt(squares) * info[:, IMPEDANCE + side]

    def end_scale(self, lam: Array) -> Array:
        """The natural ratio κ of p y' to y at the last node."""
        return self._scales(lam, slice(-1, None), 1)[..., 0]

    def scales(self, lam: Array) -> Array:
        """The same at every node, shape ``lam.shape + (nodes,)``."""
        return np.concatenate((self._scales(lam, slice(None), 0), self.end_scale(lam)[..., None]), axis=-1)


def surveyed_domain(
    survey: Survey,
    needed: Array,
    ends: tuple[Boundary, Boundary],
    span: tuple[float, float],
    unit: float,
    tol: float,
    x: Array | None,
) -> Domain:
    """The `needed` cells of a survey for λ in `span`, with those of the points x that they hold among the nodes."""
    m, whole, meshes = survey.potential.m, bool(needed.all()), []
    lowest, reach = span[0], max(-span[0], span[1])
    stretches = (
        [(0, len(needed))] if whole else np.flatnonzero(np.diff(needed, prepend=False, append=False)).reshape(-1, 2)
    )
    for first, last in stretches:
        nodes = first_nodes(survey.nodes[first : last + 1], survey.outline[first:last], m, lowest, unit)
        if x is not None:
            nodes = np.union1d(nodes, x[(x > nodes[0]) & (x < nodes[-1])])
        mesh = build(survey.potential, nodes, tol, survey.medium, lowest)
        meshes.append(mended(mesh, survey.medium, reach, unit, tol))
    left, right = (
        end if kept else boundary(None, None, m) for end, kept in zip(ends, (needed[0], needed[-1]), strict=True)
    )
    return Domain(joined(meshes), left, right, unit, whole)
