"""A start with jumps, for a density or an area that a smooth model can only blur.

A large jump reflects most of a wave, at every frequency. No smooth function comes near such data, so the fit cannot
look for breaks from one. Here the blurred model is cut into layers, whose levels and edges are then fitted, and the
edges at which little jump is left are dropped.
"""

from collections.abc import Callable

import numpy as np

from ..._core.arrays import Array
from ..._fit import edges
from ..._fit.objective import Point
from ..._fit.rough import random_walk, rough_fit
from ..._fit.series import Basis, Series
from ..._model.model import Model

#: A jump in the logarithm below this is left for the fit to find. Data blur one of 1 into a slope of about reach / 2.
_LEAST_JUMP = 0.25
#: Layers are first cut from this many samples, one for each two levels of the data but no more than this many.
_SAMPLES, _MOST_LAYERS = 192, 10
#: The polynomials on each layer, once its edges are in place.
_TERMS = 4


def _steps(function: Series, count: int) -> Series:
    """The best approximation by `count` constants, by dynamic programming."""
    x = np.linspace(0, function.basis.edges[-1], _SAMPLES + 1)
    sums = np.append(0, function((x[1:] + x[:-1]) / 2).cumsum())
    first, last = np.ogrid[: _SAMPLES + 1, : _SAMPLES + 1]
    gains = np.where(last > first, (sums[last] - sums[first]) ** 2 / np.maximum(last - first, 1), -np.inf)
    best = gains[0]
    choices: list[Array] = []
    for _ in range(count - 1):
        totals = best[:, None] + gains
        best, choices = totals.max(axis=0), [totals.argmax(axis=0), *choices]
    cuts = [_SAMPLES]
    for choice in choices:
        cuts.append(choice[cuts[-1]])
    return Series.of(function, Basis((0.0, *x[cuts[::-1]].tolist()), (1,) * count))


def _pruned(function: Series, thinnest: float) -> Series:
    """Without the layers that are too thin for the data to see, and then without the jumps that are small."""
    while len(function.basis.sizes) > 1:
        heights, widths = np.abs(edges.jumps(function, 0)[:, 0]), np.array(function.basis.widths)
        beside_thin = np.minimum(widths[1:], widths[:-1]) < thinnest
        edge = int(np.where(beside_thin, heights - 1e3, heights).argmin())
        if heights[edge] > _LEAST_JUMP and not beside_thin[edge]:
            break
        kept = tuple(np.delete(function.basis.edges, edge + 1).tolist())
        function = Series.of(function, Basis(kept, function.basis.sizes[1:]))
    return function


def layered(blurred: Point[Model], tick: Callable[[], None]) -> Point[Model] | None:
    """A model with jumps that explains the data better than the blurred one, if one is found."""
    model, terms, reach = blurred.linear.model, blurred.linear.terms, blurred.objective.reach
    x = np.linspace(0, model.function.basis.edges[-1], _SAMPLES)
    logs = model.function(x)[:, 0]
    waves = reach * np.exp((logs[1:] - logs.max()) * model.sought.unknown.slowness)  # longer where a string is light
    if len(model.function.basis.sizes) > 1 or (np.abs(np.diff(logs)) < _LEAST_JUMP * x[1] * waves / 2).all():
        return None
    function = _steps(model.function, min(int(reach * x[-1] / np.pi / 2) + 1, _MOST_LAYERS))
    for size in (1, _TERMS):
        while True:
            count = len(function.basis.sizes)
            basis = Basis(function.basis.edges, (size,) * count)
            point = rough_fit(terms, model.moved(function), basis, random_walk(basis, 1), tick, loose=True)
            model, function = point.linear.model, _pruned(point.linear.model.function, 0.5 / reach)
            if len(function.basis.sizes) == 1:
                return None
            if len(function.basis.sizes) == count:
                break
    return point if np.linalg.norm(point.linear.misfit) < np.linalg.norm(blurred.linear.misfit) else None
