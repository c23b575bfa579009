"""The start from the echo of a response: the Fourier transform of its reflection coefficient."""

import math
from collections.abc import Callable, Hashable

import numpy as np

from ..._core.problem import travel_time
from ..._fit.objective import Point
from ..._fit.priors import most_polynomials
from ..._fit.rough import random_walk
from ..._fit.series import Basis
from ..._model.model import Model
from ..common.echo import EchoTerm, follow
from ..common.measurement import reach
from .term import Group, Samples

#: A start explains the echo to this, where a delayed total reflection has the size 1.
_DEVIATION = 1e-3
#: It takes at most this many levels and this many samples, and listens for this many round trips.
_MOST_LEVELS, _MOST_SAMPLES, _ROUND_TRIPS = 64, 600, 10
#: For a density it takes in this many levels at first, and then more by this factor each time.
_FIRST_LEVELS, _GROWTH = 2.0, 1.5
#: The logarithm of a density or an area is expected to wander by about this much along the interval.
_WANDER = 1.5


def _term(samples: Samples, keys: tuple[Hashable, Hashable], model: Model) -> EchoTerm:
    """For samples with ascending wavenumbers."""
    problem, k = model.problem(*keys), samples.wavenumbers
    time, impedance = travel_time(problem), math.sqrt((problem.p(0.0) * problem.w(0.0)).item())
    kappa = impedance * np.maximum(np.abs(k), 1 / time)
    quotients = Group(samples, problem.T_left, kappa, 1 + 0 * kappa, model.sought.is_complex, False).quotients
    spacings = np.gradient(k.real)
    band = spacings.sum()
    taper = np.sqrt(np.sin(np.pi * (spacings.cumsum() - spacings / 2) / band).clip(0))
    # Beyond the period that the spacing of the samples sets, there are only aliases of earlier times.
    times = np.arange(0, 1 / max(np.median(spacings) / (2 * np.pi), 1 / (2 * _ROUND_TRIPS * time)), np.pi / band)
    window = np.exp(-1j * np.outer(times, k.real)) * (2 * taper * spacings / band)
    mixing = np.hstack([np.diag(quotients.counts * part) for part in (1, -1j)])
    data = np.zeros((len(times), len(mixing)))  # the quotients are already differences from the samples
    return EchoTerm(quotients, keys, reach(model, samples.lam), window, data, mixing, _DEVIATION)


def rough_model(
    samples: Samples, keys: tuple[Hashable, Hashable], model: Model, tick: Callable[[], None]
) -> Point[Model] | None:
    """From a uniform medium. None if there are too few samples.

    A density also sets when each echo returns, which only long waves show without a slip of whole periods. So for a
    density the samples are taken in from the lowest up.
    """
    unknown, level = model.sought.unknown, math.pi / travel_time(model.problem(*keys))
    k, point = samples.wavenumbers.real, None
    samples, k = samples[k.argsort(kind="stable")], np.sort(k)
    top, last = k[0] + level * (_FIRST_LEVELS if unknown.slowness else _MOST_LEVELS), k[0] + level * _MOST_LEVELS
    while True:
        count = int(k.searchsorted(min(top, last), side="right"))
        if k[count - 1] > k[0]:
            echo, pieces = _term(samples[: count : count // _MOST_SAMPLES + 1], keys, model), model.function.basis
            basis = Basis(pieces.edges, tuple(most_polynomials(width, echo.reach) for width in pieces.widths))
            axes = random_walk(basis, echo.reach, 2) if unknown.is_potential else random_walk(basis, _WANDER)
            point = follow(echo, model, basis, axes, tick, count=len(echo.window) if point else 2)
            model = point.linear.model
        if top >= min(k[-1], last):
            return point
        top = k[0] + (top - k[0]) * _GROWTH
