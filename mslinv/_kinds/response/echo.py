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
#: From the bottom up, it takes in this many levels at first, and then more by this factor each time.
_FIRST_LEVELS, _GROWTH = 0.5, 1.5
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
    return EchoTerm(quotients, keys, reach(model, samples.lam), window, data, mixing, _DEVIATION**2)


def rough_model(
    samples: Samples, keys: tuple[Hashable, Hashable], model: Model, tick: Callable[[], None], by_time: bool
) -> Point[Model] | None:
    """From a uniform medium; None if there are too few samples. It takes in the echo either `by_time`, or by frequency.

    The second suits a smooth density, which reflects little and delays the far end's echo by an unknown time. Only long
    waves show that time without a slip of whole periods.
    """
    level, k, point = math.pi / travel_time(model.problem(*keys)), samples.wavenumbers.real, None
    samples, k = samples[k.argsort(kind="stable")], np.sort(k)
    band = min(k[-1] - k[0], level * _MOST_LEVELS)
    stages = 0 if by_time else math.floor(math.log(max(band / (level * _FIRST_LEVELS), 1), _GROWTH))
    for count in np.unique(k.searchsorted(k[0] + (1 + 1e-9) * band / _GROWTH ** np.arange(stages + 1))).tolist():
        if count > 2 and k[count - 1] > k[0]:
            echo, pieces = _term(samples[: count : count // _MOST_SAMPLES + 1], keys, model), model.function.basis
            basis = Basis(pieces.edges, tuple(most_polynomials(width, echo.reach) for width in pieces.widths))
            is_potential = model.sought.unknown.is_potential
            axes = random_walk(basis, echo.reach, 2) if is_potential else random_walk(basis, _WANDER)
            point = follow(echo, model, basis, axes, tick, count=2 if by_time else len(echo.window))
            model = point.linear.model
    return point
