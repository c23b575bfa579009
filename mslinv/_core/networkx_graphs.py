"""The edges of a networkx graph. What it says of them is understood or refused, and what it has lost is not guessed."""

import math
from collections.abc import Callable, Collection, Hashable, Sequence
from typing import Any

from .errors import InputError

#: The attributes of an edge, with other names that may stand for them. Letter case does not matter.
_ATTRIBUTES = {
    "length": (),
    "q": ("potential", "pot", "v", "qx", "q(x)"),
    "flux": ("fluxes", "phase", "phi", "φ", "magnetic_flux"),
}
#: Attributes of a vertex that speak of its condition.
_CONDITIONS = ("dirichlet", "coupling", "delta", "robin", "bc", "boundary", "condition")


def is_one(edges: Any) -> bool:
    """Whether the argument is a networkx graph. networkx itself need not be installed."""
    return callable(getattr(edges, "is_multigraph", None))


def _attribute(name: str, attributes: dict[Any, Any], edge: str) -> Any:
    if name in attributes:
        return attributes[name]
    for key, value in attributes.items():
        if str(key).lower() == name:
            return value
    for key in attributes:
        if str(key).lower() in _ATTRIBUTES[name]:
            raise InputError(f"edges: {edge} has the attribute {key!r}, but no {name!r}: rename it, or add {name}=0")
    if name == "length":
        raise InputError(f"edges: {edge} has no attribute 'length'")
    return 0.0


def rows(graph: Any) -> list[tuple[Any, ...]]:
    """(u, v, length, q, flux) for each edge."""
    found = [
        (u, v, *(_attribute(name, attributes, f"the edge from {u!r} to {v!r}") for name in _ATTRIBUTES))
        for u, v, attributes in graph.edges(data=True)
    ]
    if found and (lonely := [vertex for vertex, degree in graph.degree if not degree]):
        raise InputError(f"edges: the graph is disconnected, since no edge meets the vertex {lonely[0]!r}")
    return found


def refuse_ambiguity(graph: Any, edges: Sequence[tuple[Any, ...]], is_even: Callable[[int], bool]) -> None:
    """Refuse a directed graph that holds an edge both ways, and an undirected one whose eigenvalues need directions.

    `is_even(j)` says whether the potential of edge j is the same from either end.
    """
    if graph.is_directed():
        present = {edge[:3] for edge in edges}
        for u, v, length, *_ in edges:
            if u != v and (v, u, length) in present:
                raise InputError(
                    f"edges: {u!r} and {v!r} are joined in both directions by the same length, as after to_directed(), "
                    "which doubles each edge: keep one direction, or give a list of edges if there really are two"
                )
        return
    # Turning all fluxes round changes no eigenvalue, and nor does turning a multiple of π.
    fluxes = [j for j, edge in enumerate(edges) if abs(math.sin(edge[4])) > 1e-12]
    for j, (u, v, *_) in enumerate(edges):
        if u != v and ((by_flux := len(fluxes) > 1 and j in fluxes) or not is_even(j)):
            raise InputError(
                f"edges: the {'flux' if by_flux else 'potential'} between {u!r} and {v!r} depends on the edge's "
                "direction, which an undirected networkx graph does not keep: add the edges to a DiGraph or a "
                "MultiDiGraph, or give them as a list"
            )


def refuse_vertex_conditions(graph: Any, dirichlet: Collection[Hashable], coupling: Collection[Hashable]) -> None:
    """Conditions are arguments of `Graph`. If none is given, one in the attributes of a vertex would be lost."""
    for vertex, attributes in () if dirichlet or coupling else graph.nodes(data=True):
        for key, value in attributes.items():
            if str(key).lower() in _CONDITIONS and str(value).lower() not in ("0", "0.0", "false", "none", "neumann"):
                raise InputError(
                    f"edges: the vertex {vertex!r} has the attribute {key!r}, which is not read: give its condition in "
                    "dirichlet= or coupling=, or remove the attribute"
                )
