"""The plot of a result: the function that was sought, with its band."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array
from .._core.errors import InputError
from .._core.graph import Graph
from .._core.problem import Problem
from .._model.result import Reconstruction
from .axes import given_axes, new_axes, verbatim

#: Beyond this many rows or columns a grid of panels cannot be read, and all curves go into one.
_LARGEST_GRID = 6
#: The edges of a graph fill rows of this many panels.
_EDGES_IN_A_ROW = 4
_LONGEST_LEGEND = 21
_POINTS = 801
#: The half-width of a band, in standard deviations.
_BAND = 2
#: A panel spans at least this share of the function's size. One that is constant would otherwise show its rounding.
_LEAST_SPAN = 0.04


class _Curve(NamedTuple):
    """One real function, and its place among the panels."""

    name: str
    place: int
    x: Array
    values: Array
    std: Array
    true: Array | None


def _points(problem: Problem) -> Array:
    """With both sides of each breakpoint, so that a jump is drawn upright."""
    breaks = np.array(problem.breakpoints)
    return np.unique([*np.linspace(*problem.interval, _POINTS), *breaks, *np.nextafter(breaks, -np.inf)])


def _true_problem(true: Any, interval: tuple[float, float]) -> Problem:
    true = true.problem if isinstance(true, Reconstruction) else true
    if isinstance(true, Graph):
        raise InputError("true is a Graph, but the result is on an interval")
    return true if isinstance(true, Problem) else Problem(true, interval=interval)


def _entries(result: Reconstruction, true: Any) -> tuple[list[_Curve], tuple[int, int]]:
    """The upper triangle of a grid shows real parts; the lower one imaginary parts, if there are any."""
    m, x = result.problem.m, _points(result.problem)
    values, std, is_star = result.Q(x), result.std(x), bool(result._edge_errors)
    exact = None if true is None else _true_problem(true, result.problem.interval).Q(x)
    if exact is not None and exact.shape != values.shape:
        raise InputError(f"true has m = {exact.shape[-1]} channels, but the result has m = {m}")
    is_complex, curves = any(np.iscomplexobj(found) for found in (values, exact) if found is not None), []
    for i, j in np.ndindex(m, m):
        if i == j or (not is_star and (i < j or is_complex)):
            at, part = (slice(None), min(i, j), max(i, j)), np.imag if i > j else np.real
            name = f"$q_{{{i + 1}}}$" if is_star else f"$Q_{{{at[1] + 1},{at[2] + 1}}}$" if m > 1 else "$q$"
            name = ("Im " if i > j else "Re " if i < j and is_complex else "") + name
            place = i if is_star else i * m + j
            curves.append(_Curve(name, place, x, part(values[at]), std[at], None if exact is None else part(exact[at])))
    return curves, _row_by_row(m) if is_star else (m, m)


def _coefficient(result: Reconstruction, true: Any) -> tuple[list[_Curve], tuple[int, int]]:
    """A density or an area. Both are w."""
    x, exact = _points(result.problem), None
    if true is not None:
        problem = _true_problem(true, result.problem.interval)
        exact = problem.w(x) if isinstance(true, Problem | Reconstruction) else problem.Q(x)[:, 0, 0]
    return [_Curve("area" if result._sought.in_p else "$w$", 0, x, result.w(x), result.std(x), exact)], (1, 1)


def _edges(result: Reconstruction, true: Any) -> tuple[list[_Curve], tuple[int, int]]:
    graph, true = result.problem, true.problem if isinstance(true, Reconstruction) else true
    if true is not None and not (isinstance(true, Graph) and len(true.edges) == len(graph.edges)):
        raise InputError(f"true must be a Graph with {len(graph.edges)} edges, as the result has")
    curves = []
    for j, (edge, (u, v, length, *_)) in enumerate(zip(result.edges, graph.edges, strict=True)):
        x = np.linspace(0, length, _POINTS)
        exact = None if true is None else Problem(true.edges[j].q, interval=(0, length)).Q(x)[:, 0, 0]
        curves.append(_Curve(rf"edge {j}: {verbatim(u)} $\to$ {verbatim(v)}", j, x, edge(x), edge.std(x), exact))
    return curves, _row_by_row(len(curves))


def _row_by_row(count: int) -> tuple[int, int]:
    rows = math.ceil(count / _EDGES_IN_A_ROW)
    return rows, math.ceil(count / rows)


def _draw(panel: Any, curve: _Curve, labels: tuple[str, str | None, str | None]) -> None:
    """`labels` are those of the curve, of its band and of the true function."""
    (line,) = panel.plot(curve.x, curve.values, linewidth=1.5, label=labels[0])
    low, high = curve.values - _BAND * curve.std, curve.values + _BAND * curve.std
    panel.fill_between(curve.x, low, high, color=line.get_color(), alpha=0.25, linewidth=0, label=labels[1])
    if curve.true is not None:
        panel.plot(curve.x, curve.true, "k--", linewidth=1.0, label=labels[2])


def _draw_together(panel: Any, curves: list[_Curve]) -> None:
    for curve in curves:
        _draw(panel, curve, (curve.name, None, "true" if curve is curves[-1] else None))
    panel.set_xlabel("$x$")
    if len(curves) <= _LONGEST_LEGEND:
        panel.legend(fontsize="small", ncols=1 + len(curves) // 8)


def _draw_apart(panels: Array, curves: list[_Curve]) -> None:
    least = _LEAST_SPAN / 2 * max(np.abs(curve.values).max() for curve in curves)
    places = {curve.place for curve in curves}
    for curve in curves:
        panel = panels.flat[curve.place]
        _draw(panel, curve, ("recovered", rf"$\pm$ {_BAND} std", "true"))
        panel.set_title(curve.name, fontsize="medium")
        low, high = panel.get_ylim()
        panel.set_ylim(min(low, (low + high) / 2 - least), max(high, (low + high) / 2 + least))
        if curve.place + panels.shape[1] not in places:
            panel.set_xlabel("$x$")
            panel.tick_params(labelbottom=True)
    panels.flat[0].legend(fontsize="small")


def plot_result(result: Reconstruction, true: Any, axes: Any) -> Array:
    if result._is_graph:
        curves, grid = _edges(result, true)
    else:
        curves, grid = (_entries if result._sought.is_potential else _coefficient)(result, true)
    if axes is not None:
        panels = given_axes(axes, (1, 1 + curves[-1].place))
    elif max(grid) > _LARGEST_GRID:
        panels = new_axes()
    else:
        panels = new_axes(*grid, sharex=not result._is_graph)
    if panels.size == 1 < len(curves):
        _draw_together(panels.flat[0], curves)
    else:
        _draw_apart(panels, curves)
    if axes is None:
        for panel in panels.flat:
            if not panel.lines:
                panel.set_axis_off()
        title = f"Recovered {result._sought.title} (estimated $L^2$ error {result.error:.1e})"
        panels.flat[0].figure.suptitle(title)
    return panels
