"""The unknowns of a graph: a potential on each edge, in units in which the mean edge has the length π."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array
from .._core.cached import cached_property
from .._core.piecewise import Piecewise
from .._fit.series import Basis, Series
from .._fit.terms import Stated
from .knowledge import Knowledge


class Part(NamedTuple):
    """Where one edge is in the unknown function."""

    basis: Basis  #: on its pieces
    pieces: slice
    entry: int
    columns: Array | slice  #: of a Jacobian, for the columns of `basis`
    origin: float  #: with the edges laid end to end, the function's t is at x = origin + ratio · t
    ratio: float


@dataclass(frozen=True, eq=False)
class Potentials:
    """The potentials of the edges that lie between these `joints`, in one of two forms.

    *Side by side*, each edge is stretched to (0, π) and is one entry of the function. The fit then chooses its prior
    on one small problem, which is quick. *End to end*, the function has one entry, and the joints are among its edges.
    Only so does the fit tell the edges apart when it weighs priors and looks for breaks.
    """

    function: Series
    joints: Array
    knowledge: Knowledge | None = None  #: only end to end
    constants, prior = 0, np.zeros((2, 0))
    mirrored = False

    @property
    def stated(self) -> tuple[Stated, ...]:
        return self.knowledge.stated if self.knowledge else ()

    @cached_property
    def spread_out(self) -> Series:
        """The function on all edges, the known ones too."""
        return self.knowledge.on_all(self.function) if self.knowledge else self.function

    def moved(self, function: Series, step: Array | None = None) -> "Potentials":
        return replace(self, function=function)

    def parts(self, basis: Basis) -> list[Part]:
        """For a basis on the pieces of `spread_out`."""
        count, joints = len(self.joints) - 1, self.joints.tolist()
        if self.function.entries == count and not self.knowledge:
            return [
                Part(basis, slice(None), j, slice(j, None, count), a, (b - a) / basis.edges[-1])
                for j, (a, b) in enumerate(zip(joints, joints[1:], strict=False))
            ]
        parts, places = [], [basis.edges.index(joint) for joint in joints]
        for lo, hi in zip(places, places[1:], strict=False):
            polynomials = np.arange(basis.slices[lo].start, basis.slices[hi - 1].stop)
            columns = np.append(polynomials, np.arange(basis.size + lo, basis.size + hi - 1))
            parts.append(Part(Basis(basis.edges[lo : hi + 1], basis.sizes[lo:hi]), slice(lo, hi), 0, columns, 0.0, 1.0))
        return parts

    @cached_property
    def piecewise(self) -> Piecewise:
        """The potentials end to end."""
        series = self.spread_out.piecewise(np.eye(self.function.entries)[:, None]).coefficients
        parts = self.parts(self.spread_out.basis)
        knots = [part.origin + part.ratio * t for part in parts for t in part.basis.edges[:-1]]
        coefficients = np.concatenate([series[part.pieces, :, :, part.entry, None] for part in parts])
        found = Piecewise(np.append(knots, self.joints[-1]), coefficients)
        return self.knowledge.whole(found) if self.knowledge else found

    def end_to_end(self, breaks: Array) -> "Potentials":
        """In the second form, with these breaks and no others."""
        edges, sizes = np.union1d(self.joints, breaks), self.function.basis.sizes
        basis = Basis(tuple(edges.tolist()), (min(sum(sizes), 2 * max(sizes)),) * (len(edges) - 1))
        return replace(self, function=Series.of(lambda x: self.piecewise(x)[:, 0], basis))
