"""The data of a graph in a file."""

from functools import partial
from typing import Any

import numpy as np

from ..._core.graph_data import GraphData
from ..._formats import graphs, numbering
from ..._formats.fields import Fields
from ..common.kind import File
from ..common.rows import companions, read_rows, read_settings, warn_of_gaps, written
from ..weights.file import AXES, ROWS, saved_weights, weighted

FILE = File("GraphData", "mslinv-graph-data", ROWS, ())


def write(data: GraphData) -> dict[str, Any]:
    fields = written(FILE, data, **saved_weights(data, partial(GraphData, data.graph, measured=data.measured)))
    return fields | graphs.graph_fields(data.graph) | {"measured": graphs.spelled(data.measured)}


def read(fields: Fields, given: dict[str, Any]) -> list[GraphData]:
    axes = {name: 1 if name == "weights" and np.ndim(fields[name]) == 2 else AXES[name] for name in companions(fields)}
    if not numbering.settle(fields, bool(axes)) and not axes:
        warn_of_gaps(fields)
    rows = read_rows(fields, FILE, axes)
    read_settings(fields, FILE, given, graphs.WIDTHS)
    if fields.format() and "measured" not in fields:
        raise fields.missing("measured")
    measured = graphs.vertices(fields, "measured") if "measured" in fields else None
    if "diagonal_weights" in rows:
        rows["weights"] = rows.pop("diagonal_weights")
    # Weights under a name that is not known must not leave bare eigenvalues behind.
    if measured is None and not axes and set(fields.unknown_arrays()) <= graphs.WIDTHS.keys():
        measured = []
    if measured == []:
        rows.setdefault("vectors", np.empty((len(rows["eigenvalues"]), 0)))
    return [weighted(fields, rows, partial(GraphData, graphs.to_graph(fields), measured=measured))]
