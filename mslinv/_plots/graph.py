"""A drawing of a graph, with a function along its edges."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from .._core import validate
from .._core.arrays import Array
from .._core.errors import InputError
from .._core.graph import Graph
from .axes import given_axes, new_axes, verbatim

_POINTS, _TOL = 200, 1e-6
#: The largest value is drawn this far from its edge, as a share of the median edge's size in the drawing.
_HEIGHT = 0.22
#: Rounds of stress majorisation: the drawing no longer changes visibly.
_ROUNDS = 100
#: A shorter edge is laid out as this share of the mean length. SciPy would take one of 1e-8 for no edge.
_SHORTEST = 1e-3
#: Beyond this many vertices their names cannot be read.
_MOST_NAMES = 40


def _layout(graph: Graph) -> Array:
    """Vertices as complex numbers, whose distances are as near as may be to those along the graph."""
    from scipy.sparse.csgraph import shortest_path

    count, (u, v) = len(graph.vertices), graph._ends.T
    direct = np.full((count, count), np.inf)
    np.minimum.at(direct, (u, v), np.maximum(graph.lengths / graph.lengths.mean(), _SHORTEST))
    distances = shortest_path(direct, directed=False)
    # Classical scaling gives the start, and a little noise parts the vertices that it puts on one point.
    centred = distances**2 - (distances**2).mean(axis=0)
    sizes, axes = np.linalg.eigh(-0.5 * (centred - centred.mean(axis=1, keepdims=True)))
    plane = np.pad(axes[:, ::-1][:, :2] * np.sqrt(np.abs(sizes[::-1][:2])), ((0, 0), (0, 1)))[:, :2]
    z = (plane + 1e-2 * np.random.default_rng(0).standard_normal((count, 2))) @ (1, 1j)
    weights = np.divide(1, distances**2, out=np.zeros_like(distances), where=distances > 0)
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1)
    for _ in range(_ROUNDS):
        apart = z[:, None] - z
        z = inverse @ (weights * distances * apart / (np.abs(apart) + 1e-300)).sum(axis=1)
    return z * graph.lengths.mean()


def _given_places(graph: Graph, positions: Any) -> Array:
    if not isinstance(positions, Mapping) or any(vertex not in positions for vertex in graph.vertices):
        raise InputError("positions must be a dict with a point (x, y) for every vertex")
    points = validate.numbers("positions", [positions[vertex] for vertex in graph.vertices], real=True)
    if points.shape != (len(graph.vertices), 2):
        raise InputError(f"positions must have a point (x, y) for every vertex, but has shape {points.shape}")
    return points @ np.array([1, 1j])


def _paths(graph: Graph, z: Array, t: Array) -> Array:
    """Each edge at the shares t of its length: a line, one of a fan of parallel edges, or a circle."""
    bundles, paths = defaultdict(list), np.empty((len(graph.edges), len(t)), complex)
    for j, pair in enumerate(graph._ends.tolist()):
        bundles[min(pair), max(pair)].append(j)
    chords = np.abs(np.diff(z[graph._ends])[:, 0])
    scale = chords.sum() / graph.lengths[chords > 0].sum() if chords.any() else 1.0
    for (u, v), members in bundles.items():
        for place, j in enumerate(members):
            side = place - (len(members) - 1) / 2
            if u == v:  # a loop points away from the neighbours
                inwards = (z[graph._ends[(graph._ends == u).any(axis=1)]] - z[u]).sum()
                turn = np.exp(1j * (np.angle(-inwards) + side * (1 + (inwards == 0)) * np.pi / len(members)))
                paths[j] = z[u] + turn * scale * graph.lengths[j] / (2 * np.pi) * (1 - np.exp(2j * np.pi * t))
            else:
                s = t if graph._ends[j, 0] == u else 1 - t
                paths[j] = z[u] + (z[v] - z[u]) * (s + 0.8j * side / len(members) * np.sin(np.pi * s))
    return paths


def _samples(graph: Graph, values: Any, t: Array) -> Array:
    """The function at the shares t of each edge."""
    if values is None or (isinstance(values, list | tuple) and any(map(callable, values))):
        if values is not None and len(values) != len(graph.edges):
            raise InputError(f"values has {len(values)} functions, but the graph has {len(graph.edges)} edges")
        shown = graph if values is None else graph._with_potentials(values)
        return np.array([shown._edge_polynomials(j, _TOL)(t * size)[:, 0, 0] for j, size in enumerate(graph.lengths)])
    given = values if isinstance(values, list | tuple) else np.atleast_1d(validate.numbers("values", values).T)
    columns = [validate.numbers("values", part) for part in given]
    if len(columns) != len(graph.edges) or any(part.ndim != 1 or len(part) < 2 for part in columns):
        raise InputError(
            f"values must have shape (n, {len(graph.edges)}) with n > 1, as one of the eigenfunctions has, or be a "
            "list with an array or a callable for each edge"
        )
    return np.array([np.interp(t, np.linspace(0, 1, len(part)), part) for part in columns])


def plot_graph(graph: Graph, values: Any, positions: Mapping[Hashable, Any] | None, axes: Any) -> Any:
    t = np.linspace(0, 1, _POINTS)
    samples = _samples(graph, values, t)
    z = _layout(graph) if positions is None else _given_places(graph, positions)
    panel, paths = (new_axes() if axes is None else given_axes(axes)).flat[0], _paths(graph, z, t)
    from matplotlib.collections import LineCollection, PolyCollection

    def points(array: Array) -> Any:
        return np.stack((array.real, array.imag), axis=-1)

    is_complex = np.iscomplexobj(samples)
    samples = np.abs(samples) if is_complex else samples
    top, tangents = np.abs(samples).max(), np.gradient(paths, axis=1)
    if top > 0:
        # Positive values go outside a loop, and above the middle of another edge, whichever way that runs.
        is_loop = graph._ends[:, 0] == graph._ends[:, 1]
        sides = np.where(is_loop | (tangents[:, _POINTS // 2].real < 0), -1j, 1j)
        normals = sides[:, None] * np.exp(1j * np.angle(tangents))
        sizes = np.abs(tangents).sum(axis=1) / np.where(is_loop, np.pi, 1)
        curves = paths + normals * samples * (_HEIGHT * np.median(sizes) / top)
        strips = np.stack((paths[:, :-1], paths[:, 1:], curves[:, 1:], curves[:, :-1]), axis=-1).reshape(-1, 4)
        shading = PolyCollection(points(strips), cmap="coolwarm", edgecolors="face", linewidths=0.3)
        shading.set(array=(samples[:, 1:] + samples[:, :-1]).reshape(-1) / 2, clim=(-top, top))
        panel.add_collection(shading)
        panel.add_collection(LineCollection(points(curves), colors="0.25", linewidths=0.7))
        label = "$q$" if values is None else "modulus" if is_complex else None
        panel.figure.colorbar(shading, ax=panel, shrink=0.7, label=label)
    panel.add_collection(LineCollection(points(paths), colors="k", linewidths=1.2))
    is_small = len(z) <= _MOST_NAMES
    colours = ["w" if vertex in graph.dirichlet else "k" for vertex in graph.vertices]
    panel.scatter(z.real, z.imag, s=30 if is_small else 6, c=colours, edgecolors="k", zorder=3)
    for vertex, place in zip(graph.vertices, z, strict=True) if is_small else ():
        name = verbatim(vertex)
        panel.annotate(name, (place.real, place.imag), (5, 5), textcoords="offset points", fontsize="small")
    panel.autoscale_view()
    panel.set_aspect("equal", adjustable="datalim")
    panel.set_axis_off()
    return panel
