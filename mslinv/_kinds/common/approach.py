"""A rough model for data that are far from linear in the unknown.

The fit itself chooses its prior by the evidence, which needs a model that is already in the right valley. On the way
there, a fixed prior and a fixed, generous noise are safer and cheaper, with Levenberg and Marquardt's steps.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.errors import ConvergenceError
from ..._core.progress import checkpoint
from ..._fit import edges
from ..._fit.series import Basis, Series
from ..._fit.terms import Term
from ..._model.model import Model

Terms = Sequence[Term[Model]]

#: The error of the mean of the rows in one level. It is also about the detail that a start resolves.
_NOISE = 0.01
#: The most trial steps on one portion of the data, and the longest, in L2.
_STEPS, _LONGEST = 25, 1.0
#: A portion is done when a step would lower the cost by less than this share.
_SETTLED = 0.1
#: Polynomials for each unit of the wavenumber of the data, which see twice that: nearly one for each half wave.
_DETAIL = 2.5


class Point(NamedTuple):
    """A model with its cost, half the gradient of that, and half its Gauss-Newton curvature."""

    model: Model
    cost: float
    misfit: float  #: the part of the cost that is not the prior's
    gradient: Array
    curvature: Array


def reach(terms: Terms) -> float:
    return max(term.reach for term in terms)


def _point(terms: Terms, model: Model, loose: bool) -> Point:
    """The prior on each piece is that of a random walk: the coefficient of degree n is about 1/n.

    If the edges are `loose`, their places are the last unknowns, in units of 1 / √reach.
    """
    checkpoint()
    function, rows = model.function, sum(len(term.noise.known) for term in terms)
    degrees = np.concatenate([np.arange(size) for size in function.basis.sizes]).repeat(function.entries)
    heights = edges.jumps(function, 0)[:, 0] if loose else np.zeros(0)
    precisions = np.concatenate((np.ones(model.constants), degrees**2, np.ones(len(heights))))
    unknowns = np.concatenate((np.zeros(model.constants), function.coefficients.reshape(-1), np.zeros(len(heights))))
    # Moving a jump to the right takes a spike of its height off the function.
    scales = np.append(np.ones(len(unknowns) - len(heights)), -heights / math.sqrt(reach(terms)))
    cost, gradient, curvature = precisions @ unknowns**2, precisions * unknowns, np.diag(precisions)
    weight = (reach(terms) + 1) * function.entries / (rows * _NOISE**2)
    for term in terms:
        for block in term.linearise(model, function.basis, np.zeros(len(term.noise.known))):
            jacobian = block.jacobian[:, : len(unknowns)] * scales
            cost += weight * block.misfit @ block.misfit
            gradient = gradient + weight * block.misfit @ jacobian
            curvature = curvature + weight * jacobian.T @ jacobian
    if not np.isfinite(cost + curvature.sum()):
        raise ConvergenceError("the model's solutions overflow")
    return Point(model, float(cost), float(cost - precisions @ unknowns**2), gradient, curvature)


def _stepped(model: Model, step: Array, unit: float) -> Model:
    function, first = model.function, model.constants
    basis, last = function.basis, first + function.coefficients.size
    function = Series(basis, function.coefficients + step[first:last].reshape(basis.size, -1))
    if last < len(step):
        widths = np.array(basis.widths)
        function = edges.shifted(function, (step[last:] * unit).clip(-widths[:-1] / 3, widths[1:] / 3))
    return model.moved(function, step[:first])


def descend(terms: Terms, model: Model, sizes: Iterable[int], loose: bool = False) -> Point:
    """With this many polynomials on each piece. Raises `ConvergenceError` if the first model cannot be solved."""
    basis = Basis(model.function.basis.edges, tuple(sizes))
    model = model.moved(Series(basis, model.function.padded(basis)))
    here, radius = _point(terms, model, loose), _LONGEST
    for _ in range(_STEPS):
        values, directions = np.linalg.eigh(here.curvature)
        pulls = -here.gradient @ directions
        steps = pulls / (np.abs(values) + np.geomspace(1e-12, 1e6, 60)[:, None] * values[-1] + 1e-300)
        step = steps[(np.linalg.norm(steps, axis=1) <= radius).argmax()]  # the least damping that keeps it this short
        if pulls @ steps[0] < _SETTLED * (here.cost + 1):
            break
        try:
            there = _point(terms, _stepped(here.model, directions @ step, reach(terms) ** -0.5), loose)
        except (ConvergenceError, np.linalg.LinAlgError):
            there = here
        better = there.cost < here.cost
        here, radius = (there, min(2 * radius, _LONGEST)) if better else (here, float(np.linalg.norm(step)) / 3)
    return here


def smooth(model: Model, terms: Callable[[Model, float], Terms], bounds: Iterable[float]) -> Point:
    """Take in the data up to each bound in turn, with as much detail as they can see."""
    for bound in bounds:
        part, basis = terms(model, bound), model.function.basis
        sizes = (math.ceil((_DETAIL * reach(part) + 4) * math.sqrt(width / math.pi)) for width in basis.widths)
        point = descend(part, model, map(max, sizes, basis.sizes))
        model = point.model
    return point
