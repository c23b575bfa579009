"""The echo: what comes back to the left end at the time t after a short pulse. It is a Fourier transform of the data.

Up to that time the pulse has seen only the depth t/2. So the echo is fitted up to later and later times, and each stage
adds a layer of the unknown on which it depends almost linearly, however sharp the resonances are.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._fit.objective import Point
from ..._fit.priors import Axes
from ..._fit.rough import rough_fit
from ..._fit.series import Basis
from ..._fit.terms import Noise, Rows, Term
from ..._model.model import Model
from .weyl import Quotients

#: From one stage to the next the time grows by this factor. The phase of a ringing that one stage has fitted is then
#: wrong in the next by less than half of what it was allowed to be.
_LATER = 1.4


@dataclass(eq=False)
class EchoTerm(Term[Model]):
    """The rows are the real parts of ``(window @ quotients − data) @ mixing``, time after time."""

    quotients: Quotients
    keys: tuple[Hashable, Hashable]
    reach: float
    window: Array  #: (times, samples)
    data: Array  #: (times, entries)
    mixing: Array  #: (entries, rows for each time)
    variance: float  #: of each row: what a start may leave unexplained
    _last: dict[str, Any] = field(default_factory=dict)  # the stages share the solutions of the last model

    def __post_init__(self) -> None:
        self.noise = Noise.even(len(self.window) * self.mixing.shape[1], self.variance)

    def until(self, count: int) -> "EchoTerm":
        return replace(self, window=self.window[:count], data=self.data[:count])

    def linearise(self, model: Model, basis: Basis, expected: Array) -> Iterator[Rows]:
        if self._last.get("model") is not model or self._last["basis"] != basis:
            parts = self.quotients.linearise(model, self.keys, basis, self.reach)
            values = np.concatenate([np.concatenate(part[1:], axis=2) for part in parts])
            self._last.update(model=model, basis=basis, values=values)
        echo = np.tensordot(self.window, self._last["values"], 1)
        echo[:, :, 0] -= self.data
        rows = (self.mixing.T @ echo).real.reshape(-1, echo.shape[2])
        yield Rows(rows[:, 0], rows[:, 1:])


def follow(
    echo: EchoTerm,
    model: Model,
    basis: Basis,
    axes: Axes,
    tick: Callable[[], None],
    others: Sequence[Term[Model]] = (),
    count: int = 2,
) -> Point[Model]:
    """Rough fits to the first `count` times, and then to more and more. `others` are fitted beside them."""
    while True:
        point = rough_fit([echo.until(count), *others], model, basis, axes, tick)
        if count >= len(echo.window):
            return point
        model, count = point.linear.model, math.ceil(count * _LATER)
