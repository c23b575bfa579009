"""The eigenfunctions of a model of a tree, and their integrals against its unknowns."""

import math
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array
from ..._core.cached import cached_property
from ..._fit.series import Basis, grid
from ..._forward.network import Network
from ..._forward.network_modes import Joined, Modes, values_inside
from ..._model.edges import Potentials


@dataclass(frozen=True, eq=False)
class Solved:
    """A model with its lowest eigenfunctions."""

    network: Network
    modes: Modes
    terminals: Array  #: the Dirichlet vertices that are measured
    model: Potentials

    @property
    def lam(self) -> Array:
        return self.modes.lam

    @cached_property
    def vectors(self) -> Array:
        return self.modes.vectors[:, self.terminals]


class Quadrature:
    """Integrals of a solved model's solutions against the columns of a basis, on each edge."""

    def __init__(self, solved: Solved, basis: Basis) -> None:
        known = solved.model.knowledge
        self._free: Array | slice
        basis, self._free = known.expanded(basis) if known else (basis, slice(None))
        network, self.solved, self.columns = solved.network, solved, basis.columns * solved.model.function.entries
        rho = math.sqrt(max(solved.lam[-1] - network.q_min, network.q_max - solved.lam[0]))
        cuts, joints, nodes, first = network.segments.layout.joints, network.layout.joints, [], 0
        #: For each segment: the columns of its edge, its nodes, and their rows of that edge's rule.
        self._parts: list[tuple[Array | slice, slice, Array]] = []
        for part, a, b in zip(solved.model.parts(basis), joints, joints[1:], strict=False):
            rule = grid(part.basis, int(rho * part.ratio) + 2)
            x = part.origin + part.ratio * rule.nodes[1:-1]  # the ends have no weight
            nodes.append(np.minimum(x, np.nextafter(b, a)))
            table = rule.table[1:-1] * (known.scales(x)[:, None] if known else part.ratio)
            bounds = nodes[-1].searchsorted(cuts[(a <= cuts) & (cuts <= b)]).tolist()
            for lo, hi in zip(bounds, bounds[1:], strict=False):
                self._parts.append((part.columns, slice(first + lo, first + hi), table[lo:hi]))
            first += len(x)
        self.segments = network.segments.through(np.concatenate(nodes))
        self.steps = self.segments.mesh.nodes.searchsorted(np.concatenate(nodes))

    def eigenfunctions(self, indices: Array) -> Array:
        """At the nodes, shape (len(indices), nodes)."""
        inside = self.segments.solutions(self.solved.lam[indices], inside=True)[1]
        return values_inside(self.segments, inside, self.solved.modes.states[indices], self.steps)[..., 0]

    def integrals(self, values: Array) -> Array:
        """From functions (…, nodes) to rows of a Jacobian."""
        flat = values.reshape(-1, values.shape[-1])
        found = np.zeros((len(flat), self.columns))
        for columns, nodes, table in self._parts:
            found[..., columns] += flat[:, nodes] @ table
        return found[:, self._free].reshape(*values.shape[:-1], -1)

    def against_weyl(self, z: Array, y: Array) -> Array:
        """The same for y[k] Re Φ_i(z[k]), shape (k, i, ·), where Φ_i is 1 at measured leaf i and 0 at the others."""
        transfer, inside = self.segments.solutions(z, inside=True)
        system = Joined(self.segments.layout, transfer[:, :, 0], self.solved.network.wavenumbers(z))
        # On a segment Φ_i = a c + b s, so its real part is a combination of the parts of c and s, whatever i is.
        factors = np.ascontiguousarray(system.driven(self.solved.terminals).conj().swapaxes(2, 3)).view(float)
        products = inside.view(float).swapaxes(1, 2)[:, :, self.steps] * y[:, None]
        found = np.zeros((len(z), factors.shape[2], self.columns))
        for segment, (columns, nodes, table) in enumerate(self._parts):
            found[..., columns] += factors[:, segment] @ (products[:, :, nodes] @ table)
        return found[..., self._free]
