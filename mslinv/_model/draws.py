"""Joint draws of a fitted function's error, from its posterior."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import validate
from .._core.arrays import Array
from .._core.errors import InputError
from .._fit.spread import Spread
from .knowledge import Knowledge

#: The part of the variance that the posterior's directions do not hold is drawn as a sum of this many fast waves.
_WAVES = 16


def generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"rng must be a numpy.random.Generator, a seed or None, not {rng!r:.60}") from None


@dataclass(frozen=True, eq=False)
class Draws:
    """For one interval or edge, which is the `span` of the fit's domain. `values` has what each entry stands for."""

    spread: Spread
    knowledge: Knowledge | None
    span: tuple[float, float]
    values: Array  #: (entries, …)
    is_mirrored: bool = False

    def __call__(self, shares: Array, count: int, seed: int) -> Array:
        """At these shares of the way along the span: shape (count, len(shares), …)."""
        spread, rng, (lo, hi) = self.spread, np.random.default_rng(seed), self.span
        validate.memory(f"{count} draws", 48.0 * count * (len(shares) + spread.basis.size) * self.values.size)
        x = lo + (hi - lo) * (np.minimum(shares, 1 - shares) if self.is_mirrored else shares).clip(1e-12, 1 - 1e-12)
        t, scales = (self.knowledge.t(x), self.knowledge.scales(x)) if self.knowledge else (x, np.ones(len(x)))
        errors = spread.basis.values(t) @ spread.draws(count, rng)
        fastest = max(np.array(spread.basis.sizes) / spread.basis.widths) * np.pi
        phases = np.outer(t, fastest * rng.uniform(1, 2, _WAVES // 2))
        waves = np.hstack((np.cos(phases), np.sin(phases))) * (2 / _WAVES) ** 0.5
        errors += np.sqrt(spread.further(t)) * (waves @ rng.standard_normal((count, _WAVES, len(self.values))))
        return np.tensordot(errors * scales[:, None], self.values, 1)
