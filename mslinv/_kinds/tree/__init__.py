"""`GraphData`: the eigenvalues of a tree, with weights at its leaves."""

from ..._core.graph_data import GraphData
from ..common.kind import Kind
from ..common.views import lowest_levels
from . import file, plot
from .inversion import TreeInversion


def _in_words(data: GraphData) -> str:
    weights = f"measured at {data.measured}" if data.measured else "without weights"
    return f"{len(data)} eigenvalues of a graph with {len(data.graph.edges)} edges, {weights}"


KIND = Kind(
    GraphData, TreeInversion, file.FILE, lambda fields: "edges" in fields and "dirichlet" in fields, file.read,
    file.write, plot.views, _in_words,
    lowest=lambda data, levels, m: lowest_levels(data, levels, len(data.graph.edges)),
)  # fmt: skip
