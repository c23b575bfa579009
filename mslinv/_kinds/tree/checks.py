"""What `check` finds in the data of a graph: whether they can fix its potentials, and whether they are its own."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._checks.findings import Finding, Report
from ..._core import validate
from ..._core.errors import InputError
from ..._core.graph import Graph
from ..._core.graph_data import GraphData
from ..._forward.graphs import eigenvalues
from ..._mappings.asymptotics import MIN_LEVELS

#: The upper half of the eigenvalues must span what it does for q = 0 to within this factor, and the weights' density
#: must be an edge's to within its square. A potential that changes either by more outranges the data.
_FACTOR = 1.5
#: The asymptotics are trusted from this many levels.
_ENOUGH = 6


def ambiguities(items: Sequence[GraphData], has_prior: bool) -> Iterator[Finding]:
    graph, measured = items[0].graph, {vertex for data in items for vertex in data.measured}
    degrees = dict(zip(graph.vertices, np.bincount(graph._ends.reshape(-1)).tolist(), strict=True))
    if len(graph.edges) >= len(graph.vertices):
        yield Finding(
            "undetermined", None, "the graph has a cycle, on which weights at the leaves do not determine q",
            "Only a tree can be inverted",
        )  # fmt: skip
    elif inner := [vertex for vertex in graph.dirichlet if degrees[vertex] > 1]:
        yield Finding(
            "undetermined", None, f"the Dirichlet vertex {inner[0]!r} is no leaf, and cuts the tree into parts",
            "Invert each part as a tree of its own",
        )  # fmt: skip
    elif (
        not has_prior
        and len(left := [vertex for vertex, degree in degrees.items() if degree == 1 and vertex not in measured]) > 1
    ):
        yield Finding(
            "undetermined", None, f"too few leaves are measured: there are no weights at {left!r:.200}",
            "A tree needs them at all leaves but one, and a measured leaf must be listed in dirichlet. Or state "
            "what you know as prior=",
        )  # fmt: skip


def _asymptotics(data: GraphData) -> Iterator[Finding]:
    graph, lam, middle = data.graph, data.eigenvalues, len(data) // 2
    bare = graph._with_potentials([0] * len(graph.edges))
    free = eigenvalues(bare, 0, int(data.indices[-1]) + 1, 1e-12)[data.indices]
    span = free[-1] - free[middle]
    if not span > 0:
        return
    if not 1 / _FACTOR < (ratio := (lam[-1] - lam[middle]) / span) < _FACTOR:
        yield Finding(
            "interval", None, f"the upper eigenvalues lie {ratio:.3g} times as far apart as this graph's do",
            "Give λ itself (not √λ or a frequency) in the units of the lengths, and indices= if some are missing",
        )  # fmt: skip
    elif data.complete:
        # Smoothly summed, the weights at a leaf have the density 2ρ²/π in ρ, as on a half-line.
        rho = np.sqrt(np.maximum(free, 0) + graph._unit)
        window = np.sin(np.pi * (2 * rho / rho[-1] - 1).clip(0, 1)) ** 2
        if data.vectors is None:
            counts = np.unique(lam, return_counts=True)[1]
            weights = data.weights / counts.repeat(counts)[:, None]
        else:
            weights = np.abs(data.vectors) ** 2
        density = (window / rho**2) @ weights * (2 * math.pi / rho[-1])
        # Noise hides which diagonal weights are copies, and there may be as many of those as measured leaves.
        most = _FACTOR**2 * (len(data.measured) if data.vectors is None else 1)
        for i in np.flatnonzero((density < _FACTOR**-2) | (density > most))[:1]:
            yield Finding(
                "scale", None, f"the weights at {data.measured[i]!r} are {density[i]:.3g} times what a leaf has",
                "A weight is α = −Res M: the square of the slope of a normalised eigenfunction",
            )  # fmt: skip


def _findings(items: Sequence[GraphData], has_prior: bool) -> Iterator[Finding]:
    edges, count = len(items[0].graph.edges), sum(map(len, items))
    if faults := list(ambiguities(items, has_prior)):
        yield from faults
    elif count < MIN_LEVELS * edges and not has_prior:
        yield Finding(
            "too_few_levels", None, f"there are too few levels: {count} eigenvalues for {edges} edges",
            f"Give at least {MIN_LEVELS * edges}, or a prior=",
        )  # fmt: skip
    else:
        for data in items:
            yield from _asymptotics(data) if data.levels >= _ENOUGH else ()


def same_edges(name: str, graph: Any, first: Graph) -> None:
    """Refuse a graph whose edges are not those of the first."""
    validate.instance(name, graph, Graph)
    if [edge[:3] for edge in graph.edges] != [edge[:3] for edge in first.edges]:
        raise InputError(f"{name} must have the same edges as the data's graph: the same vertices, lengths and order")


def examine_tree(items: Sequence[Any], has_prior: bool) -> Report:
    """For a list that starts with a `GraphData`. The others must be on the same edges."""
    for i, data in enumerate(items):
        validate.instance(f"data[{i}], beside a GraphData,", data, GraphData)
        same_edges(f"data[{i}].graph", data.graph, items[0].graph)
    return Report(tuple(_findings(items, has_prior)))
