"""Starts that several kinds of data share: a uniform medium, and rough fits from there."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._core.arrays import Array
from ..._core.errors import ConvergenceError
from ..._core.problem import travel_time
from ..._fit.journal import Journal
from ..._fit.objective import Point
from ..._fit.rough import random_walk, rough_fit
from ..._fit.search import Start
from ..._fit.terms import Noise, Term
from ..._model.model import Model
from . import layers
from .kind import Item

#: The polynomials in which a start is written; the main equation's own starts have fewer.
_TERMS = 20
#: A rough fit takes in at most this many levels.
_START_LEVELS = 64
#: The error that it allows in the mean of the rows of one level.
_NOISE = 0.01
#: Its polynomials for each unit of the wavenumber of the data, which see twice that: nearly one for each half wave.
_DETAIL = 2.5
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


def terms(items: Sequence[Item], model: Model, bound: float) -> list[Term[Model]]:
    return [term for item in items if (term := item.term(model, bound))]


def with_layers(label: str, blurred: Point[Model], journal: Journal) -> list[Start[Model]]:
    """The start from a rough fit; and one with layers, if the data show any."""
    starts = [Start(label, blurred.linear.model)]
    with suppress(ConvergenceError, np.linalg.LinAlgError):
        if starts[0].model.sought.unknown.in_w and (found := layers.layered(blurred, journal.tick)):
            journal.record(f"{label} with layers", f"cost {found.cost:.3g}")
            model, (sharp, smooth) = found.linear.model, (np.sum(fit.linear.misfit**2) for fit in (found, blurred))
            starts.insert(
                int(sharp > _CLEARLY * smooth), Start("layers", model, loose=model.function.basis.edges[1:-1])
            )
    return starts


def _closer(model: Model, parts: Sequence[Term[Model]], journal: Journal) -> Iterator[Start[Model]]:
    """From a rough fit to these terms, with as much detail as they can see."""
    reach, rows, pieces = max(t.reach for t in parts), sum(len(t.noise.known) for t in parts), model.function.basis
    for term in parts:
        term.noise = Noise.even(len(term.noise.known), _NOISE**2 * rows / ((reach + 1) * model.function.entries))
    basis = pieces.shared(_DETAIL * reach + 4)
    with suppress(ConvergenceError, np.linalg.LinAlgError):
        blurred = rough_fit(parts, model, basis, random_walk(basis, 1), journal.tick)
        journal.record("a rough fit", f"cost {blurred.cost:.3g}")
        yield from with_layers("a rough fit", blurred, journal)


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
    top = min(part[0][0] for part in spectra) + unit * _START_LEVELS**2
    closer = _closer(model, terms(items, model, top), journal)
    if unknown.in_w and np.std(np.sqrt(np.abs(lam) / unit) - rho) > _SCATTERED:
        yield from closer
    yield Start("a constant", model)
    yield from closer
