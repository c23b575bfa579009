"""A rough fit, for a start: the minimiser under a fixed, wide prior.

The evidence needs a model that is already in the right valley. On the way there a fixed prior is safer and cheaper.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from .linear import Linearisation
from .marquardt import minimise
from .objective import Objective, Point
from .priors import Axes
from .series import Basis
from .terms import M, Term

#: The most trial steps on one objective, which is left once this share of its cost is all there is to gain.
_TRIALS, _SETTLED = 20, 0.05
#: The noise that is assumed is at least this share of the misfit, so that each objective asks for what is within reach.
_WITHIN_REACH = 1 / 3


def random_walk(basis: Basis, scale: float, order: float = 1) -> Axes:
    """The prior under which the coefficient of degree n is about scale / n, or with `order` 2, its integral."""
    degrees = np.concatenate([np.arange(size) for size in basis.sizes])
    count = len(basis.sizes)
    means_first = np.argsort(degrees > 0, kind="stable")
    return Axes(
        np.eye(basis.size)[:, means_first], scale / degrees[degrees > 0] ** order, np.zeros(count), range(count)
    )


def rough_fit(
    terms: Sequence[Term[M]], model: M, basis: Basis, axes: Axes, tick: Callable[[], None], loose: bool = False
) -> Point[M]:
    """Down to the terms' known noise, if it can. If the edges are `loose`, their places are fitted too.

    Raises `ConvergenceError` if the first model cannot be solved.
    """
    known, reach = np.concatenate([term.noise.known for term in terms]), max(term.reach for term in terms)
    linear = Linearisation(terms, model.moved(model.function.on(basis)), basis, 0 * known, tick)
    moving, factor = list(range(len(basis.sizes) - 1)) * loose, math.inf
    while factor > 1:
        before, factor = factor, max(_WITHIN_REACH**2 * float(np.mean(linear.misfit**2 / known)), 1)
        if factor > before * _WITHIN_REACH:
            break
        point = Objective(axes, known * factor, moving, reach).at(linear)
        tolerance = max(_SETTLED * point.quadratic.least, 1)
        point = minimise(point, tolerance, _TRIALS, radius=axes.deviations.max(initial=max(axes.mean, 1))).point
        linear = point.linear
    return point
