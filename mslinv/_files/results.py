"""Between results, or problems given by samples, and the fields of a file."""

import json
from typing import Any

import numpy as np

from .._core import validate
from .._core.arrays import Array
from .._core.errors import InputError
from .._core.piecewise import Piecewise
from .._core.problem import Problem, parts
from .._fit.journal import Stage
from .._formats import graphs, scale, settings
from .._formats.fields import Fields
from .._formats.functions import function_fields, grid, to_piecewise
from .._formats.settings import ENDS
from .._model.result import Band, Reconstruction
from .._model.unknown import named
from . import parameters

RESULT, GRAPH_RESULT = "mslinv-result", "mslinv-graph-result"
#: Tables of samples, which hold less than a whole result.
POTENTIAL, GRAPH_POTENTIAL = "mslinv-potential", "mslinv-graph-potential"
#: The fields that have an entry for each point.
ROWS = ("edge", "x", "Q", "p", "w", "area", "std")


def _summary(result: Reconstruction) -> dict[str, Any]:
    found = {"method": result.method, "error": float(result.error), "residual": float(result.residual)}
    return parameters.to_fields(result) | found


def sample_fields(result: Reconstruction, x: Array, *, std: bool) -> dict[str, Any]:
    """The coefficients, the sought one first, at the points x: on a graph, fractions of each edge's length."""
    if result._is_graph:
        grids = result.problem.lengths[:, None] * x
        edges = list(zip(result.edges, grids, strict=True))
        rows = {"edge": np.arange(len(grids)).repeat(len(x)), "x": grids.ravel()}
        rows["Q"] = np.concatenate([edge(points) for edge, points in edges])
        rows |= {"std": np.concatenate([edge.std(points) for edge, points in edges])} if std else {}
        return {"format": GRAPH_POTENTIAL, "version": 2} | rows | graphs.graph_fields(result.problem) | _summary(result)
    problem, unknown = result.problem, result._sought
    found: dict[str, Any] = {unknown.name: unknown.values(problem, x)} | ({"std": result.std(x)} if std else {})
    Q, p, w = unknown.replaced(*parts(problem)[:3], None)
    found |= {name: getattr(problem, name)(x) for name, known in (("p", p), ("w", w), ("Q", Q)) if known}
    if not unknown.is_potential:
        found["unknown"] = result.unknown
    return {
        "format": POTENTIAL,
        "version": 2 if len(found) > 1 or result.parameters else 1,
        "x": x,
        **found,
        "interval": np.array(problem.interval),
        "breakpoints": np.array(problem.breakpoints, float),
        **{name: getattr(problem, name) for name in ENDS},
        **_summary(result),
    }


def _function_fields(suffix: str, function: Piecewise | None, band: Band | None = None) -> dict[str, Any]:
    found = {} if band is None else {"band_x": band.x, "band_values": band.values}
    return {name + suffix: value for name, value in found.items()} | function_fields(suffix, function)


def result_fields(result: Reconstruction, x: Array) -> dict[str, Any]:
    """All of a result. An empty array stands for None, and a field that is never left out comes last."""
    fields = sample_fields(result, x, std=True) | {
        "format": GRAPH_RESULT if result._is_graph else RESULT,
        "degree": np.array([] if result.degree is None else [result.degree], np.int64),
        "iterations": int(result.iterations),
        "noise": np.array([] if result.noise is None else [result.noise], float),
        "edge_errors": np.array(result._edge_errors, float),
        "history": json.dumps(result.history),
    }
    if result._is_graph:
        for j, edge in enumerate(result.edges):
            fields |= _function_fields(f"_{j}", edge._potential, edge._band)
        return fields
    found = parts(result.problem)
    fields |= {"other_ends": np.array(result._other_ends)} if result._other_ends else {}
    fields |= _function_fields("_p", found.p) | _function_fields("_w", found.w)
    return fields | _function_fields("", found.potential, result._band)


def _sizes(fields: Fields, name: str, *counts: int) -> Array:
    """Estimates of errors, which may be infinite or NaN; there must be one of `counts` of them."""
    values = np.asarray(fields[name])
    if values.dtype.kind not in "iuf" or values.size not in counts or (values < 0).any():
        raise InputError(f"{name} must hold {' or '.join(map(str, counts))} real numbers that are not negative")
    return values.astype(float).reshape(-1)


def _band(fields: Fields, suffix: str, interval: tuple[float, float], shape: tuple[int, ...]) -> Band | None:
    if "band_x" + suffix not in fields:
        return None
    x = grid(fields, "band_x" + suffix, interval, repeats=True)
    return Band(x, _sizes(fields, "band_values" + suffix, len(x) * int(np.prod(shape))).reshape(-1, *shape))


def _history(fields: Fields) -> tuple[Stage, ...]:
    text = fields.text("history") if fields.whole("version") > 1 else "[]"
    try:
        return tuple(Stage(str(name), str(outcome)) for name, outcome in json.loads(text))
    except (ValueError, TypeError, RecursionError):
        raise InputError("history must be the JSON text of a list of pairs") from None


def _other_ends(fields: Fields, m: int) -> tuple[Array, ...]:
    ends = validate.numbers("other_ends", fields.get("other_ends", ()))
    if ends.size % (4 * m * m):
        raise InputError(f"other_ends must have shape (n, 4, {m}, {m}), not {ends.shape}")
    return tuple(ends.reshape(-1, 4, m, m))


def _account(fields: Fields, *edges: int) -> dict[str, Any]:
    """How a result was found. It has one of `edges` errors of edges."""
    return {
        "error": float(_sizes(fields, "error", 1)[0]),
        "_residual": float(_sizes(fields, "residual", 1)[0]),
        "method": fields.text("method"),
        "degree": fields.whole("degree") if np.size(fields["degree"]) else None,
        "iterations": fields.whole("iterations"),
        "noise": next(iter(_sizes(fields, "noise", 0, 1).tolist()), None),
        "_edge_errors": tuple(_sizes(fields, "edge_errors", *edges).tolist()),
        "history": _history(fields),
    }


def _coefficients(fields: Fields, interval: tuple[float, float]) -> dict[str, Any]:
    found = {name: to_piecewise(fields, f"_{name}", interval) for name in "pw" if f"coefficients_{name}" in fields}
    return {"Q": to_piecewise(fields, "", interval)} | found


def _to_graph_result(fields: Fields) -> Reconstruction:
    graph = graphs.to_graph(fields)
    spans = {f"_{j}": (0.0, edge.length) for j, edge in enumerate(graph.edges)}
    bands = [_band(fields, suffix, span, ()) for suffix, span in spans.items()]
    return Reconstruction(
        graph._with_potentials([to_piecewise(fields, suffix, span) for suffix, span in spans.items()]),
        _edge_bands=tuple(filter(None, bands)) if all(bands) else (),
        **parameters.from_fields(fields, 1),
        **_account(fields, len(spans)),
    )


def to_result(fields: Fields) -> Reconstruction:
    """A saved result."""
    if fields.format() == GRAPH_RESULT:
        return _to_graph_result(fields)
    interval = validate.interval(fields.vector("interval"))
    problem = Problem(
        **_coefficients(fields, interval),
        interval=interval,
        breakpoints=fields.vector("breakpoints"),
        **{name: settings.end(name, fields[name]) for name in ENDS},
    )
    unknown, m = fields.text("unknown") if "unknown" in fields else "Q", problem.m
    band = _band(fields, "", interval, named(unknown).shape(m))
    return Reconstruction(
        problem,
        unknown=unknown,
        _other_ends=_other_ends(fields, m),
        _band=band,
        **parameters.from_fields(fields, m),
        **_account(fields, 0, m),
    )


def _samples(fields: Fields, count: int) -> dict[str, Any]:
    """Those of Q, p and w that the file has. An area is both p and w, and one number is a constant p or w."""
    found = {}
    for name in ("p", "w", "area"):
        if name in fields and (name != "area" or np.size(fields[name]) > 1):
            settings.refuse_other_case(fields, name)
            found[name] = fields.vector(name)[0] if np.size(fields[name]) == 1 else fields.stack(name, count, 0)
    if (area := found.pop("area", None)) is not None:
        if found:
            raise InputError(f"the file has both an area, which is p and w, and {next(iter(found))}: keep one")
        found = {"p": area, "w": area}
    # Without Q, it is zero; but not if it may be there under a name that is not known.
    if "Q" in fields or not found or fields.unknown_arrays():
        return found | {"values": fields.stack("Q", count, 2)}
    return found | {"values": 0.0}


def to_problem(fields: Fields, given: dict[str, Any]) -> Problem:
    """The problem of a saved result, or that of samples. What is `given` replaces what the file states."""
    if (declared := fields.format()) not in (None, RESULT, POTENTIAL):
        raise InputError(f"the file is of the format {declared!r:.40}, which holds no problem on an interval")
    wanted = (*ENDS, "interval", "breakpoints")
    if scale.settle(fields, given.get("interval")):
        raise InputError("the file speaks of frequencies, but samples of Q are in the unit of λ")
    settings.refuse_lookalikes(fields, wanted, given)
    if not any(name in fields or name in given for name in ("T", "T_left")):
        settings.refuse_titles(fields)
    options = settings.stated(fields, [name for name in wanted if name not in given])
    options |= {name: settings.end(name, value) if name in ENDS else value for name, value in given.items()}
    for name in ("H", "H_left"):
        if isinstance(options.get(name), str):
            raise InputError(f"{name} must be a number or a matrix here, not {options[name]!r:.40}")
    if declared == RESULT and not given.keys() & {"interval", "degree"}:
        return Problem(**_coefficients(fields, validate.interval(fields.vector("interval"))), **options)
    x = fields.vector("x")
    return Problem.from_samples(x, **_samples(fields, len(x)), **options)
