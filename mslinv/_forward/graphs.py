"""What the public functions of the forward problem do for a `Graph`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core import validate
from .._core.arrays import Array, dagger, frozen, runs
from .._core.dataset import with_gaps
from .._core.errors import InputError
from .._core.graph import Graph
from .._core.graph_data import GraphData
from .._core.progress import jobs
from .._core.weights import weights_from_vectors
from .network import Network
from .network_modes import BATCH, Joined, Modes, cluster_start, lowest_modes, terminal_slopes, values_inside
from .selection import MAX_PHASE, require_some, stop_below

#: The tolerance of the functions that take none.
_TOL = 1e-12
#: Data belong to a graph if their eigenvalues agree with its own to this, relative to |λ| + unit.
_BELONGS = 1e-4


def eigenvalues(graph: Graph, start: int, stop: int | None, tol: float, below: float | None = None) -> Array:
    network = Network.of(graph, tol)
    stop = stop_below(network, stop, below)
    validate.memory(f"{stop - start} eigenvalues", 160.0 * (stop - start))
    return network.snapped(network.roots(start, stop)) if stop > start else np.empty(0)


def spectral_data(graph: Graph, start: int, stop: int | None, tol: float, below: float | None) -> GraphData:
    network = Network.of(graph, tol)
    stop = stop_below(network, stop, below)
    require_some(start, stop, below)
    first = cluster_start(network, start)
    modes, asked = lowest_modes(network, stop - first, first), slice(start - first, stop - first)
    lam = network.snapped(modes.lam)
    data = GraphData(graph, lam[asked], vectors=modes.vectors[asked])
    data._indices = with_gaps(np.arange(start, stop))
    if np.count_nonzero((lam >= lam[asked][0]) & (lam <= lam[asked][-1])) > len(data):
        # The weight of a multiple eigenvalue includes the copies that were cut off.
        validate.memory(f"{len(lam)} weight matrices", 32.0 * len(lam) * len(graph.dirichlet) ** 2)
        data._weights = frozen(weights_from_vectors(lam, modes.vectors, graph._unit)[asked])
    return data


def _points(graph: Graph, x: Any) -> tuple[list[Array], bool]:
    """The points of each edge, and whether they came as a list of arrays."""
    count = len(graph.edges)
    is_list = isinstance(x, list | tuple) and any(isinstance(part, list | tuple | np.ndarray) for part in x)
    if is_list:
        parts = list(x)
    else:
        points = validate.numbers("x", x, real=True)
        parts = list(points.T) if points.ndim == 2 else [points] * count * (points.ndim < 2)
    if len(parts) != count:
        raise InputError(
            f"x must give points for each of the {count} edges: as a list of {count} arrays, as an array of shape "
            f"(n, {count}) such as np.linspace(0, graph.lengths, n), or as one array (n,) for all"
        )
    ends = [(0.0, edge.length) for edge in graph.edges]
    return [validate.points(f"x on edges[{j}]", parts[j], ends[j]) for j in range(count)], is_list


def _matching(network: Network, modes: Modes, rows: Array, data: GraphData, graph: Graph) -> Array:
    """The states of the eigenfunctions whose vectors are those of the data, as far as the vectors tell them apart."""
    if data.vectors is None:
        return modes.states[rows]
    vectors = modes.vectors[:, [graph.dirichlet.index(vertex) for vertex in data.measured]]
    states = np.empty((len(data), *modes.states.shape[1:]), np.result_type(modes.states, data.vectors))
    starts, sizes = runs(np.diff(network.snapped(modes.lam)) == 0)
    owner = starts.searchsorted(rows, side="right") - 1
    rounding = 1e-12 * network.wavenumbers(modes.lam) ** 2 / network.length
    for first, count in zip(*runs(np.diff(owner) == 0), strict=True):
        given, start = slice(first, first + count), starts[owner[first]]
        own = slice(start, start + sizes[owner[first]])
        # The nearest unitary map; where the vectors vanish, each eigenfunction stays as it is.
        staying = rows[given, None] == np.arange(own.start, own.stop)
        left, _, right = np.linalg.svd(data.vectors[given] @ dagger(vectors[own]) + rounding[start] * staying, False)
        states[given] = np.tensordot(left @ right, modes.states[own], 1)
    return states


def eigenfunctions(graph: Graph, data: Any, x: Any) -> Array | list[Array]:
    validate.instance("data", data, GraphData)
    points, is_list = _points(graph, x)
    total = sum(part.size for part in points)
    validate.memory(f"{len(data)} eigenfunctions at {total} points", 48.0 * len(data) * total)
    network = Network.of(graph, _TOL)
    start = cluster_start(network, int(data.indices[0]))
    rows = data.indices - start
    modes = lowest_modes(network, int(rows[-1]) + 1, start)
    lam = modes.lam[rows]
    if (np.abs(lam - data.eigenvalues) > _BELONGS * (network.unit + np.abs(lam))).any() or any(
        vertex not in graph.dirichlet for vertex in data.measured
    ):
        raise InputError(f"data does not belong to the graph: {data!r} against {graph!r}, with {lam[0]:.6g} first")
    states, joints = _matching(network, modes, rows, data, graph), network.layout.joints

    # The end of an edge is the start of the next on the common axis, so it is taken from the transfer matrix.
    local = np.concatenate([part.reshape(-1) for part in points])
    edge = np.repeat(np.arange(len(points)), [part.size for part in points])
    places = np.minimum(joints[edge] + local, joints[edge + 1])
    at_end, segments = places == joints[edge + 1], network.segments.through(places)
    steps, last = segments.mesh.nodes.searchsorted(places[~at_end]), segments.layout.joints.searchsorted(places[at_end])
    values = np.empty((len(data), total), states.dtype)
    batch = 8 * (BATCH // len(segments.mesh.info) + 1)
    for first in range(0, len(data), batch):
        part = slice(first, first + batch)
        transfer, inside = segments.solutions(lam[part], inside=True)
        values[part, ~at_end] = values_inside(segments, inside, states[part], steps)[..., 0]
        values[part, at_end] = (transfer[:, :, 0] @ states[part])[:, last - 1, 0, 0]
    if network.layout.has_flux:
        values *= np.exp(1j * local * (network.layout.flux / graph.lengths)[edge])
    split = np.split(values, np.cumsum([part.size for part in points])[:-1], axis=1)
    shaped = [part.reshape(len(data), *given.shape) for part, given in zip(split, points, strict=True)]
    return shaped if is_list else np.stack(shaped, axis=-1)


def weyl_matrix(graph: Graph, lam: ArrayLike) -> Array:
    values, d = validate.numbers("lam", lam), len(graph.dirichlet)
    if not d:
        raise InputError("the Weyl matrix of a graph is taken at its dirichlet vertices, and this graph has none")
    if np.sqrt(np.abs(values).max(initial=0)) * graph.lengths.sum() > MAX_PHASE:
        raise InputError(f"lam is too large for double precision: √|λ| · total length must stay below {MAX_PHASE:g}")
    validate.memory(f"{values.size} values of lam", 16.0 * values.size * d * d)
    network, flat = Network.of(graph, _TOL), values.reshape(-1)
    found = np.empty((len(flat), d, d), np.result_type(flat, network.layout.phases))
    # Each λ is solved on segments for a rate of growth that is at most twice its own.
    rates = np.sqrt(network.q_max - flat + 0j).real / np.sqrt(network.q_max - network.q_min + network.unit)
    kinds = np.ceil(np.log2(np.maximum(rates, 1)))
    for kind in np.unique(kinds):
        members = np.flatnonzero(kinds == kind)
        segments = network.cut(network.q_max - 4.0**kind * (network.q_max - network.q_min + network.unit))
        batch = BATCH // (len(segments.layout.ends) * max(d // 8, 1)) + 1
        for part in jobs(parts := np.split(members, range(batch, len(members), batch)), len(parts)):
            transfer = segments.solutions(flat[part])[0][:, :, 0]
            try:
                states = Joined(segments.layout, transfer, network.wavenumbers(flat[part])).driven(np.arange(d))
            except np.linalg.LinAlgError:
                raise InputError("lam contains an eigenvalue, where the Weyl matrix has a pole") from None
            found[part] = terminal_slopes(segments.layout, transfer, states)
    return found.reshape(*values.shape, d, d)
