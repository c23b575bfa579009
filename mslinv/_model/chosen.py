"""A fit's prior in the user's terms, as `result.prior` gives it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.arrays import Array
from .._core.piecewise import Piecewise
from .._fit.priors import Process
from .._fit.search import Learnt
from .._fit.series import Basis
from .knowledge import polynomials
from .prior import Origin, Prior

#: The size and the length of a process are measured on this many polynomials.
_SIZE = 32


@dataclass(frozen=True, eq=False)
class _Function:
    """A user's callable as polynomials, which can be pickled."""

    polynomials: Piecewise

    def __call__(self, x: ArrayLike) -> Array:
        values = self.polynomials(np.clip(np.asarray(x, float), *self.polynomials.edges[[0, -1]]))
        return values[..., 0, 0] if self.polynomials.m == 1 else values


def _portable(value: Any, interval: tuple[float, float], m: int) -> Any:
    return _Function(polynomials("prior", value, interval, m)) if callable(value) else value


def _size_and_length(process: Process, width: float) -> tuple[float, float]:
    """The root mean square of a process on a piece, and that over the root mean square of its slope."""
    basis = Basis((0.0, width), (_SIZE,))
    x = np.linspace(0, width, 8 * _SIZE)
    values = basis.values(x) @ process.factor(basis)
    size, slope = (math.sqrt((part**2).sum(axis=1).mean()) for part in (values, np.diff(values, axis=0) / x[1]))
    return size, size / (slope + 1e-300)


def chosen(
    given: Prior, learnt: Learnt[Any], interval: tuple[float, float], width: float, unit: float, mean: Array
) -> Prior:
    """For an interval that has this `width` in the fit, where its std has this `unit` and the result this `mean`."""
    assert learnt.state.priors
    size, length = _size_and_length(learnt.state.priors[0]._replace(stated=()), width)
    stated = Prior(
        _portable(given.mean, interval, len(mean)), std=_portable(given.std, interval, 1), length=given.length
    )
    is_open = given.mean is None and given.std is None
    prior = Prior(
        (mean if len(mean) > 1 else mean.item().real) if is_open else stated.mean,
        std=size * unit if given.std is None else stated.std,
        length=given.length or length * (interval[1] - interval[0]) / width,
    )
    prior._origin = Origin(stated, learnt)
    return prior
