"""The shape of a graph in a file: lists of words, such as ``edges = a c 1.5 b c 2`` and ``dirichlet = a b``."""

import json
import re
from collections.abc import Hashable, Iterable
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from .._core.errors import InputError
from .._core.graph import Graph
from . import numerals
from .fields import Fields

#: The fields, with the number of words in each of their items.
WIDTHS = {"edges": 3, "fluxes": 1, "dirichlet": 1, "coupling": 2, "measured": 1}


def _plain(vertex: Any) -> Any:
    if isinstance(vertex, tuple | list):
        return tuple(map(_plain, vertex))
    vertex = vertex.item() if isinstance(vertex, np.generic) else vertex
    if not isinstance(vertex, str | int | float):
        raise InputError(f"a vertex in a file must be a number, a string or a tuple of them, not {vertex!r:.40}")
    return int(vertex) if isinstance(vertex, float) and vertex.is_integer() else vertex


def _word(vertex: Any) -> str:
    """A number or a simple name as it is; any other as percent-encoded JSON."""
    vertex = _plain(vertex)
    return vertex if isinstance(vertex, str) and vertex.isidentifier() else quote(json.dumps(vertex), safe="+")


def _vertex(word: str) -> Hashable:
    if "," in word:
        raise InputError(f"{word!r:.40} is not the name of a vertex: part the words by spaces")
    try:
        return word if word.isidentifier() else _plain(json.loads(unquote(word)))
    except (ValueError, RecursionError):
        return word


def spelled(items: Iterable[Any]) -> str:
    return " ".join(map(_word, items))


def _items(fields: Fields, name: str) -> list[list[str]]:
    """The words of each item of a field, which is text, an array of numbers, or lists from JSON."""
    value, width = fields.get(name, ""), WIDTHS[name]
    if isinstance(value, dict):
        value = [[_vertex(key), item] for key, item in value.items()]
    if isinstance(value, str):
        words = re.findall(r"""[^\s;|()\[\]"']+""", value)
        words = [word.strip(",") for word in (words[0].split(",") if len(words) == 1 else words) if word.strip(",")]
    else:
        rows = value.tolist() if isinstance(value, np.ndarray) else [] if value is None else value
        rows = [row if isinstance(row, list) else [row] for row in (rows if isinstance(rows, list) else [rows])]
        if width > 1 and any(len(row) != width for row in rows):
            raise InputError(f"each row of {name} must have {width} entries")
        words = [_word(item) for row in rows for item in row]
    if len(words) % width:
        what = "two vertices and a length for each edge" if name == "edges" else "a vertex and a number in turn"
        raise InputError(f"{name} must hold {what}, but has {len(words)} words")
    return [words[at : at + width] for at in range(0, len(words), width)]


def _last_numbers(name: str, items: list[list[str]]) -> list[float]:
    return list(numerals.parse([numerals.with_pi(item[-1]) for item in items], lambda _: name))


def vertices(fields: Fields, name: str) -> list[Hashable]:
    return [_vertex(item[0]) for item in _items(fields, name)]


def graph_fields(graph: Graph) -> dict[str, Any]:
    """All of a graph but its potentials."""
    fluxes = [edge.flux for edge in graph.edges]
    return {
        "edges": spelled(item for edge in graph.edges for item in edge[:3]),
        **({"fluxes": spelled(fluxes)} if any(fluxes) else {}),
        **({"coupling": spelled(item for pair in graph.coupling.items() for item in pair)} if graph.coupling else {}),
        "dirichlet": spelled(graph.dirichlet),
    }


def to_graph(fields: Fields) -> Graph:
    for name in ("edges", "dirichlet"):
        if name not in fields:
            raise fields.missing(name)
    edges, coupling = _items(fields, "edges"), _items(fields, "coupling")
    fluxes = _last_numbers("fluxes", _items(fields, "fluxes")) or [0.0] * len(edges)
    if len(fluxes) != len(edges):
        raise InputError(f"fluxes has {len(fluxes)} numbers, but there are {len(edges)} edges")
    rows = zip(edges, _last_numbers("edges", edges), fluxes, strict=True)
    return Graph(
        [(_vertex(u), _vertex(v), length, 0.0, flux) for (u, v, _), length, flux in rows],
        dirichlet=vertices(fields, "dirichlet"),
        coupling=dict(zip(vertices(fields, "coupling"), _last_numbers("coupling", coupling), strict=True)),
    )
