"""Solutions on a whole graph, by multiple shooting: its eigenfunctions, and those that give the Weyl matrix.

A solution is held as its *states*: (y, y') at the start of each segment, in the gauge in which an edge's flux is one
jump of the phase at its end. The unknowns are y at the vertices and y' at those starts. Each segment must arrive at the
value of its last vertex, and each vertex balances its slopes. Unlike the matrix of the vertices alone, this system has
no poles, so it also finds the eigenfunctions that vanish at every vertex.
"""

from dataclasses import dataclass

import numpy as np

from .._core import validate
from .._core.arrays import Array, dagger, hermitian_part, runs
from .._core.errors import ConvergenceError
from .._core.progress import checkpoint, jobs
from .network import Layout, Network, Segments

#: Up to this order, dense factors for all λ at once are faster than a sparse one for each.
_DENSE = 100
#: λ are taken in batches of about this many segments or steps in all, to bound the memory.
BATCH = 2**15
#: Each step of inverse iteration damps another eigenfunction by the shift over its distance, so three leave rounding.
_ITERATIONS = 3
#: Eigenvalues closer than this, in radians of an edge's phase, are orthogonalised against each other. Those beyond it
#: are orthogonal to rounding over this, and the inner products within it are good to its square.
_CLUSTER = 3e-5
#: The columns of these factors have a few entries each, so it is quicker not to group them.
_THIN = {"relax": 1, "panel_size": 1}


def _add_at(target: Array, places: Array, values: Array) -> None:
    """``target[:, places] += values``, where a place may recur."""
    np.add.at(target.swapaxes(0, 1), places, values.swapaxes(0, 1))


def _times(matrices: Array, states: Array) -> Array:
    """``matrices @ states`` for 2 × 2 matrices and one column, without a call of BLAS for each."""
    a, b, c, d = (matrices[..., i, j] for i in (0, 1) for j in (0, 1))
    y, slope = states[..., 0, 0], states[..., 1, 0]
    return np.stack((a * y + b * slope, c * y + d * slope), axis=-1)[..., None]


class Joined:
    """The system at each of n values of λ, from the transfer matrices (n, S, 2, 2) and the sizes κ (n,) of y'/y."""

    def __init__(self, layout: Layout, transfer: Array, kappa: Array) -> None:
        self.layout, self.transfer, self.kappa = layout, transfer, kappa[:, None]
        (u, v), vertices, phases = layout.ends.T, len(layout.coupling), layout.phases
        self.order = order = vertices + len(u)
        own, (c, s, dc, ds) = np.arange(vertices, order), transfer.reshape(len(kappa), -1, 4).transpose(2, 0, 1)
        rows, columns, values = zip(
            (own, u, c), (own, own, s * self.kappa), (own, v, -phases + 0 * c),
            (u, own, 1 + 0 * c), (v, u, -phases.conj() * dc / self.kappa), (v, own, -phases.conj() * ds),
            (np.arange(vertices), np.arange(vertices), -layout.coupling / self.kappa),
            strict=True,
        )  # fmt: skip
        row, column = np.concatenate(rows), np.concatenate(columns)
        free = (row >= 0) & (column >= 0)
        row, column, entries = row[free], column[free], np.concatenate(values, axis=1)[:, free]
        self.dtype = entries.dtype
        if order <= _DENSE:
            self._matrices = np.zeros((len(kappa), order, order), self.dtype)
            _add_at(self._matrices.reshape(len(kappa), -1), row * order + column, entries)
            return
        from scipy.sparse import csc_array  # slow to import
        from scipy.sparse.linalg import splu

        self._factors, places = [], (row.astype(np.intc), column.astype(np.intc))
        for numbers in entries:
            checkpoint()
            try:
                self._factors.append(splu(csc_array((numbers, places), shape=(order, order)), **_THIN))
            except RuntimeError as error:
                raise np.linalg.LinAlgError(error) from None

    def solve(self, kicks: Array) -> Array:
        """The states (n, S, 2, columns) of solutions that vanish at the Dirichlet vertices, but get these kicks.

        A kick, of the same shape, is added to (y, y') at the end of a segment.
        """
        (u, v), vertices = self.layout.ends.T, len(self.layout.coupling)
        sides = np.zeros((len(kicks), self.order, kicks.shape[-1]), self.dtype)
        sides[:, vertices:] = -kicks[:, :, 0]
        slopes = kicks[:, :, 1] * (self.layout.phases.conj() / self.kappa)[..., None]
        _add_at(sides, v[v >= 0], slopes[:, v >= 0])
        if self.order <= _DENSE:
            found = np.linalg.solve(self._matrices, sides)
        else:
            found = np.array([factor.solve(side) for factor, side in zip(self._factors, sides, strict=True)])
        return np.stack((found[:, u.clip(0)] * (u >= 0)[:, None], found[:, vertices:] * self.kappa[..., None]), axis=2)

    def driven(self, terminals: Array) -> Array:
        """The states of the solutions that are 1 at one of these Dirichlet vertices, and 0 at all the others."""
        starts, ends = self.layout.ends.T[:, :, None] == -1 - terminals
        kicks = (self.transfer[..., :1] * starts[:, None]).astype(self.dtype)
        kicks[:, :, 0] -= self.layout.phases[:, None] * ends
        states = self.solve(kicks)
        states[:, :, 0] += starts
        return states


def terminal_slopes(layout: Layout, transfer: Array, states: Array) -> Array:
    """The sum of the slopes into the graph at each Dirichlet vertex, shape (n, terminals, columns)."""
    slopes = np.zeros((len(states), layout.terminals, states.shape[-1]), states.dtype)
    u, v = layout.ends.T
    _add_at(slopes, -1 - u[u < 0], states[:, u < 0, 1])
    arriving = (transfer[:, v < 0, 1:] @ states[:, v < 0])[:, :, 0] * layout.phases[v < 0, None].conj()
    _add_at(slopes, -1 - v[v < 0], -arriving)
    return slopes


def values_inside(segments: Segments, inside: Array, states: Array, steps: Array) -> Array:
    """Solutions (n, len(steps), columns) where these steps start, from the second part of `Segments.solutions`."""
    own = segments.bounds.searchsorted(steps, side="right") - 1
    return inside[:, steps, :1] * states[:, own, 0] + inside[:, steps, 1:] * states[:, own, 1]


@dataclass(frozen=True, eq=False)
class Modes:
    """Orthonormal eigenfunctions."""

    lam: Array
    states: Array  #: (K, S, 2, 1)
    vectors: Array  #: (K, terminals)


def _orthonormal(states: Array, transfer: Array, slopes: Array) -> Array:
    """Gram-Schmidt in each cluster, for arrays with the leading axes (clusters, size).

    Over a segment, ∫ ȳ_j y_k = ȳ_j' z − ȳ_j z' at its end, where z is the state of y_k times the divided difference of
    the transfer matrices. To second order that is the mean of their two derivatives.
    """

    def rows(array: Array) -> Array:
        return array.reshape(*array.shape[:2], -1)

    turned = _times(transfer, states)[..., ::-1, :] * np.array([[1], [-1]])
    gram = rows(turned).conj() @ rows(_times(slopes, states)).swapaxes(1, 2)
    gram += rows(_times(slopes.swapaxes(-1, -2), turned)).conj() @ rows(states).swapaxes(1, 2)
    triangle = np.linalg.cholesky(hermitian_part(gram) / 2)
    return (dagger(np.linalg.inv(triangle)).swapaxes(1, 2) @ rows(states)).reshape(states.shape)


def _iterate(network: Network, lam: Array, starts: Array, sizes: Array, rng: np.random.Generator) -> Modes:
    """Inverse iteration for whole clusters. The shift keeps it from favouring one copy of a multiple eigenvalue."""
    segments, kappa = network.segments, network.wavenumbers(lam)
    transfer, slopes = np.moveaxis(segments.solutions(lam, slopes=True)[0], 2, 0)
    shift = 0.2 * network.resolution(lam)[:, None, None, None]
    system = Joined(segments.layout, transfer + shift * slopes, kappa)
    scales = np.stack((np.ones(len(lam)), kappa), axis=1)[:, None, :, None]
    states = rng.standard_normal((*transfer.shape[:3], 1)) * scales
    for _ in range(_ITERATIONS):
        states = system.solve(shift * _times(slopes, states))
        for size in np.unique(sizes):
            members = starts[sizes == size, None] + np.arange(size)
            states[members] = _orthonormal(states[members], transfer[members], slopes[members])
    # The first entry of the vector above 0.6 of its largest is made positive; of the states, if the vector is zero.
    vectors = terminal_slopes(segments.layout, transfer, states)[..., 0]
    marks = np.hstack((vectors / kappa[:, None], 1e-10 * (states / scales).reshape(len(lam), -1)))
    lead = marks[np.arange(len(lam)), (np.abs(marks) >= 0.6 * np.abs(marks).max(axis=1, keepdims=True)).argmax(axis=1)]
    turn = lead.conj() / np.abs(lead)
    return Modes(lam, states * turn[:, None, None, None], vectors * turn[:, None])


def _clusters(network: Network, lam: Array) -> tuple[Array, Array]:
    spacing = 2 * network.wavenumbers(lam[1:]) / np.diff(network.segments.layout.joints).max()
    return runs(np.diff(lam) <= _CLUSTER * spacing + network.resolution(lam[1:]))


def cluster_start(network: Network, index: int) -> int:
    """The first index of the cluster that holds this one."""
    first = index
    while first:
        first = max(first - 1 - 4 * (index - first), 0)
        if last := int(_clusters(network, network.roots(first, index + 1))[0][-1]):
            return first + last
    return 0


def lowest_modes(network: Network, count: int, start: int = 0) -> Modes:
    """`count` eigenfunctions from the index `start`, where a cluster starts, and the rest of the last one's cluster."""
    layout = network.segments.layout
    validate.memory(f"{count} eigenfunctions on {len(layout.ends)} edges", 96.0 * count * len(layout.ends))
    lam = network.roots(start, start + count + 1)
    while True:
        starts, sizes = _clusters(network, lam)
        if starts[-1] >= count:
            break
        stop = start + len(lam)
        lam = np.maximum.accumulate(np.append(lam, network.roots(stop, stop + sizes[-1])))
    starts, sizes = starts[starts < count], sizes[starts < count]
    rng, parts = np.random.default_rng(0), []
    batches = starts * len(layout.ends) * min(len(layout.ends), 8) // (8 * BATCH)
    firsts, numbers = runs(np.diff(batches) == 0)
    for first, number in jobs(zip(firsts, numbers, strict=True), len(firsts)):
        own, size = starts[first : first + number], sizes[first : first + number]
        try:
            parts.append(_iterate(network, lam[own[0] : own[-1] + size[-1]], own - own[0], size, rng))
        except np.linalg.LinAlgError as error:
            raise ConvergenceError("the eigenfunctions of a cluster of eigenvalues could not be separated") from error
    return Modes(*(np.concatenate([getattr(part, name) for part in parts]) for name in ("lam", "states", "vectors")))
