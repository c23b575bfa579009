"""Starts that several kinds of data share: a uniform medium, and rough fits from there."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..._core.arrays import Array
from ..._core.errors import ConvergenceError
from ..._core.problem import travel_time
from ..._fit.journal import Journal
from ..._fit.search import Start
from ..._model.model import Model
from . import approach, layers
from .kind import Item

#: The polynomials in which a start is written; the main equation's own starts have fewer.
_TERMS = 20
#: A rough fit takes in at most this many levels.
_START_LEVELS = 64
#: Layers are tried first if they leave this share of the squared misfit of a smooth model: a third of its size.
_CLEARLY = 0.1
#: A jump by a factor of 2 scatters the upper √λ by this many levels about Weyl's law; a smooth function does not.
_SCATTERED = 0.07


def with_potential(blank: Model, Q: Callable[[Array], Array]) -> Model:
    return replace(blank, function=blank.sought.function(Q, _TERMS))


def constant(blank: Model, value: float) -> Model:
    """The model whose density or area is this number, or whose Q is that multiple of w."""
    sought, identity = blank.sought, np.eye(blank.sought.m)
    if sought.unknown.is_potential and (w := sought.w) is not None:
        return with_potential(blank, lambda x: value * w(x) * identity)
    return replace(blank, function=sought.function(lambda x: np.tile(value * identity, (len(x), 1, 1)), 1))


def terms(items: Sequence[Item], model: Model, bound: float) -> approach.Terms:
    return [term for item in items if (term := item.term(model, bound))]


def approached(
    model: Model, make: Callable[[Model, float], approach.Terms], bounds: Sequence[float], journal: Journal
) -> Iterator[Start[Model]]:
    """Starts that are closer to the data than this constant: with layers, if the data show any, and smooth."""
    with suppress(ConvergenceError, np.linalg.LinAlgError):
        blurred = approach.smooth(model, make, bounds)
        journal.record("a rough fit", f"cost {blurred.cost:.3g}")
        found, starts = None, [Start("a rough fit", blurred.model)]
        with suppress(ConvergenceError, np.linalg.LinAlgError):
            found = layers.layered(make(blurred.model, bounds[-1]), blurred) if model.sought.unknown.in_w else None
        if found:
            journal.record("a rough fit with layers", f"cost {found.cost:.3g}")
            start = Start("layers", found.model, loose=found.model.function.basis.edges[1:-1])
            starts.insert(0 if found.misfit < _CLEARLY * blurred.misfit else 1, start)
        yield from starts


def uniform(
    blank: Model, items: Sequence[Item], spectra: Sequence[tuple[Array, Array]], journal: Journal, size: float = 1.0
) -> Iterator[Start[Model]]:
    """From the constant that Weyl's law gives for the spectra of these items, each as λ and the main parts of √λ.

    `size` is the value of an area, which no eigenvalue shows.
    """
    unknown, unit = blank.sought.unknown, (math.pi / travel_time(blank.problem(*items[0].keys))) ** 2
    lam, rho = (np.concatenate([part[i][len(part[i]) // 2 :] for part in spectra]) for i in (0, 1))
    if unknown.slowness:
        size = float(unit * (rho**2 + 0.25).sum() / np.abs(lam).sum())
        unit /= size
    model = constant(blank, float(np.mean(lam - unit * rho**2)) if unknown.is_potential else size)
    closer = approached(
        model, partial(terms, items), [min(part[0][0] for part in spectra) + unit * _START_LEVELS**2], journal
    )
    if unknown.in_w and np.std(np.sqrt(np.abs(lam) / unit) - rho) > _SCATTERED:
        yield from closer
    yield Start("a constant", model)
    yield from closer
