"""The data of a graph beside those of a result."""

from typing import Any

import numpy as np

from ..._core.errors import InputError
from ..._core.graph import Graph
from ..._core.graph_data import GraphData
from ..._forward.api import spectral_data
from ..._model.result import Reconstruction
from ..common.views import Comparison
from ..weights.plot import weighted_views


def views(result: Reconstruction, data: GraphData) -> list[Comparison]:
    graph = result.problem
    if not isinstance(graph, Graph) or not np.array_equal(graph.lengths, data.graph.lengths):
        raise InputError(f"data does not belong to this result: {data!r} against {graph!r}")
    graph = data.graph._with_potentials(edge.q for edge in graph.edges)
    model: Any = spectral_data(graph, data.indices[-1] // len(graph.edges) + 1)
    columns = [model.measured.index(vertex) for vertex in data.measured]
    return weighted_views(data, model.eigenvalues, model.vectors[:, columns])
