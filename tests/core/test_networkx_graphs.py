"""A networkx graph gives the eigenvalues of the same edges in a list, or is refused."""

import networkx as nx
import numpy as np
import pytest

from mslinv import Graph, InputError, eigenvalues


def made(kind, edges):
    graph = kind()
    graph.add_nodes_from("abc")  # so that an undirected graph turns some edges round
    graph.add_edges_from((u, v, {"length": 1.0} | attributes) for u, v, attributes in edges)
    return graph


def ring(*attributes):
    return [(u, v, own) for (u, v), own in zip(("ab", "bc", "ca"), attributes, strict=True)]


@pytest.mark.parametrize(
    ("kind", "attributes"),
    [
        (nx.DiGraph, [{"flux": 0.5}, {"flux": 0.5, "q": np.exp}, {"flux": 0.5, "q": lambda x: 10 * x}]),
        (nx.Graph, [{}, {}, {"flux": 0.5}]),
        (nx.Graph, [{"flux": np.pi}] * 3),
        (nx.MultiGraph, [{"Q": 5.0}, {"q": 1.0, "weight": 7}, {"Q": lambda x: x * (1 - x)}]),
    ],
)
def test_the_same_as_a_list(kind, attributes):
    edges = ring(*attributes)
    listed = Graph([(u, v, 1, own.get("q", own.get("Q", 0)), own.get("flux", 0)) for u, v, own in edges])
    assert eigenvalues(Graph(made(kind, edges)), 5) == pytest.approx(eigenvalues(listed, 5), abs=1e-10)


def test_what_is_refused():
    marked = made(nx.Graph, ring({}, {}, {}))
    marked.nodes["a"]["dirichlet"] = True
    for graph, message in (
        (made(nx.Graph, ring(*[{"flux": 0.5}] * 3)), "flux.*DiGraph"),
        (made(nx.MultiGraph, ring({}, {}, {"q": lambda x: 10 * x})), "potential between 'a' and 'c'.*DiGraph"),
        (made(nx.Graph, ring({}, {}, {})).to_directed(), "both directions"),
        (made(nx.Graph, ring({}, {"potential": 2}, {})), "'potential', but no 'q'"),
        (made(nx.DiGraph, ring({}, {"phase": 2}, {})), "'phase', but no 'flux'"),
        (marked, "vertex 'a' has the attribute 'dirichlet'"),
    ):
        with pytest.raises(InputError, match=message):
            Graph(graph)
    assert Graph(marked, dirichlet=["a"]).dirichlet == ("a",)
