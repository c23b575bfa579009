"""The variance of each row: what is known, plus sources whose levels the misfit decides."""

from collections.abc import Sequence

import numpy as np

from .. import _kernels
from .._core.arrays import Array
from .evidence import NOISE_COST
from .posterior import Posterior
from .terms import Noise

#: The search for the levels stops short of the maximum. A source that the misfit refutes is gone by then, and sources
#: that it cannot tell apart still share the noise, so that no row is trusted on the word of one of them.
_ITERATIONS = 16
#: A row with less freedom than this is interpolated, and its misfit is rounding.
_LEAST_FREEDOM = 0.02
#: A variance that falls by less than this factor is only settling.
_SLIGHT = 3.0


def stacked(parts: Sequence[Noise]) -> Noise:
    """The noise of several terms; each keeps its own sources."""
    if len(parts) == 1:
        return parts[0]
    known = np.concatenate([part.known for part in parts])
    shapes, source, row = np.zeros((sum(len(part.shapes) for part in parts), len(known))), 0, 0
    for part in parts:
        shapes[source : source + len(part.shapes), row : row + len(part.known)] = part.shapes
        source, row = source + len(part.shapes), row + len(part.known)
    inflation, is_binding = (
        np.concatenate([np.broadcast_to(getattr(part, name), part.known.shape) for part in parts])
        for name in ("inflation", "is_binding")
    )
    return Noise(known, shapes, inflation, is_binding=is_binding)


def likeliest(squares: Array, freedom: Array, known: Array, shapes: Array) -> Array:
    """The levels that minimise Σ (square / variance + freedom · log variance), by MacKay's fixed point.

    `squares` are those of the misfit that a fit leaves, and `freedom` is what the fit leaves of each row's degree of
    freedom. At the fit's own variances this sum has the gradient of the cost, so a fixed point maximises the evidence.
    """
    levels = np.empty(len(shapes))
    _kernels.active.noise_levels(
        squares, freedom, known, np.ascontiguousarray(shapes), _LEAST_FREEDOM, _ITERATIONS, levels
    )
    return levels


def revised(posterior: Posterior, floor: Array, shapes: Array, most: Array) -> tuple[Array, Array, float]:
    """The variance above the `floor` that the misfit shows, up to the `most`; a bolder one; and about its gain.

    Noise that is too low shows in full in the misfit. Noise that is too high hides detail, which then stays in the
    misfit and passes for noise. So in the bolder one a source that falls overshoots, and comes back up if it is real.
    """
    rows, freedom = posterior.sample, posterior.freedom
    least, sources, before = floor[rows], shapes[:, rows], posterior.variances[rows]
    squares = posterior.expected[rows] ** 2

    def cost(variances: Array) -> float:
        return float(squares @ (1 / variances) + freedom @ np.log(variances))

    levels, share = likeliest(squares, freedom, least, sources), len(floor) / len(squares)
    after = least + np.minimum(levels @ sources, most[rows])
    with_noise, without = cost(after), cost(least)
    if without < with_noise + NOISE_COST:
        return 0 * floor, 0 * floor, (cost(before) - without) * share
    present = sources > 0
    falls = np.exp(present @ np.log(after / before) / np.maximum(present.sum(axis=1), 1))
    excess, bolder = np.minimum(np.array((levels, levels * np.minimum(_SLIGHT * falls, 1))) @ shapes, most)
    return excess, bolder, (cost(before) - with_noise) * share
