"""The coefficients p and w of −(p Y')' + Q Y = λ w Y, as polynomials on pieces."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import _kernels
from .arrays import EPS, Array
from .errors import InputError
from .piecewise import Piecewise, gauss_rule, legendre_table, map_nodes, merged

Sampler = Callable[[Array], Array]

#: Gauss points on each piece for the travel time, which only sets scales.
_POINTS = 8
#: The rounding of a series, relative to its largest value.
_ROUNDING = 64 * EPS
#: A series that falls to this share of its largest value has too few digits left there for the steps to follow it.
_FAINT = 1e-6
#: What stands in for a w of zero, relative to its largest value. The travel time there is still below rounding.
_LIFT = EPS**3
#: Points at which `Bulk` looks at the medium as a whole.
_BULK_POINTS = 512
#: The share of `tol` that one piece may take: a hundredth, and π² for the step from the travel time to λ.
_BULK_SHARE = 1e-3


def not_positive(name: str, value: complex, x: float) -> InputError:
    """The error for a value of p or w that cannot be."""
    rule = "p must be positive, from 1e-100 to 1e100, inside the interval"
    if name == "w":
        rule = "w must be positive or zero, and at most 1e100, inside the interval"
    if name == "w" and value.real < 0:
        rule += ". A w that changes sign gives an indefinite problem, which is not supported"
    return InputError(f"{name}(x) is {value:.6g} at x = {x:.12g}: {rule}")


def _doubtful_values(function: Piecewise, margin: float) -> tuple[Array, Array]:
    """Points (pieces, n) and values on the pieces of a scalar series that may fall to `margin` times their mean."""
    series = function.coefficients[:, :, 0, 0]
    doubtful = np.flatnonzero(~((1 - margin) * series[:, 0] > np.abs(series[:, 1:]).sum(axis=1)))  # |P_n| ≤ 1
    if not len(doubtful):
        return np.empty((0, 1)), np.empty((0, 1))
    t = -np.cos(np.linspace(0, np.pi, 16 * series.shape[1] + 1))
    return map_nodes(function.edges, t)[doubtful], series[doubtful] @ legendre_table(t, series.shape[1]).T


def require_positive(name: str, function: Piecewise, hint: str = "") -> None:
    """Refuse polynomials that are not real, scalar and positive. w may be zero anywhere, and p at the ends."""
    if function.m != 1 or function.coefficients.dtype.kind == "c":
        raise InputError(f"{name} must be a real number at each point, not a matrix or a complex number")
    x, values = _doubtful_values(function, 0.0)
    if len(x):
        bad = ~(values >= -_ROUNDING * np.abs(function.coefficients).max())
        if name == "p":
            inside = np.minimum(x - function.edges[0], function.edges[-1] - x) > _FAINT * np.ptp(x, axis=1)[:, None]
            bad |= inside & ~(values > 1e-15 * np.abs(values).max(axis=1, keepdims=True))  # zero, up to rounding
        if bad.any():
            worst = np.where(bad, values, np.inf).argmin()
            raise InputError(f"{not_positive(name, min(values.flat[worst], 0), x.flat[worst])}{hint}")


def nearly_vanishes(function: Piecewise) -> bool:
    """Whether a scalar series comes close to zero, for its size on that piece."""
    values = _doubtful_values(function, _FAINT)[1]
    return bool(len(values) and (values.min(axis=1) <= _FAINT * values.max(axis=1)).any())


def lifted(w: Piecewise) -> Piecewise:
    """w with a constant that no eigenvalue can feel on the pieces where it is zero, so that Q/w exists."""
    means = w.coefficients[:, 0, 0, 0]
    if all(means.tolist()):
        return w
    if not means.any():
        raise InputError("w is zero wherever it was sampled, so there are no eigenvalues")
    series = w.coefficients.copy()
    series[means == 0, 0] = min(_LIFT * means.max(), means[means > 0].min())
    return Piecewise(w.edges, series)


def is_lifted(w: Piecewise) -> bool:
    """Whether w has a piece on which it is a constant as small as that."""
    means = w.coefficients[:, 0, 0, 0]
    return bool(means.min() <= _LIFT * means.max() and not w.coefficients[means.argmin(), 1:].any())


class Bulk:
    """Judges changes of a tiny w or a huge p against the medium as a whole, so that no zero or pole is chased for ever.

    A change δ of ∫w on a piece moves λ by δ y² of itself. For the low states y² ≤ λ ∫1/p, with λ near (π/L)² for the
    travel time L. The high ones feel only the change of L. The same holds with w and 1/p exchanged.
    """

    def __init__(self, p: Sampler | None, w: Sampler | None, edges: Sequence[float], tol: float) -> None:
        self._p, self._w, self._edges, self._share = p, w, edges, _BULK_SHARE * tol

    def _partner(self, name: str, x: Array) -> Array:
        """1/p for "w", and w for "p"."""
        function = self._p if name == "w" else self._w
        values = np.ones(x.shape) if function is None else function(x.reshape(-1)).reshape(x.shape)
        return 1 / values if name == "w" else np.maximum(values, 0)

    @cached_property
    def _integrals(self) -> tuple[float, dict[str, float]]:
        """Roughly L, and the integral of each coefficient's partner."""
        count = max(_BULK_POINTS // len(self._edges), _POINTS)
        x = map_nodes(np.asarray(self._edges), (2 * np.arange(count) + 1) / count - 1)
        widths = np.diff(self._edges) / count
        flexibility, w = self._partner("w", x), self._partner("p", x)
        time = float((widths @ np.sqrt(flexibility * w)).sum())
        return time, {"w": float((widths @ flexibility).sum()), "p": float((widths @ w).sum())}

    def ignores(self, name: str, lo: float, hi: float, first: float, second: float) -> bool:
        """Whether it makes no difference on (lo, hi) if p or w has the first value or the second."""
        if lo < self._edges[0] or hi > self._edges[-1]:
            return False
        (time, partners), width = self._integrals, hi - lo
        if name == "p":
            first, second = 1 / first, 1 / second
        if not width * abs(first - second) * partners[name] <= self._share * time * time:
            return False
        partner = self._partner(name, np.array([lo + 0.5 * width])).item()
        return width * abs(math.sqrt(first) - math.sqrt(second)) * math.sqrt(partner) <= self._share * time


@dataclass(frozen=True, eq=False)
class Medium:
    """p and w on one interval. Each has its own pieces, of any degree, with m = 1."""

    p: Piecewise
    w: Piecewise

    @property
    def arguments(self) -> tuple[Array, Array, Array, Array]:
        """The medium as the kernels take it."""
        return self.p.edges, self.p.coefficients, self.w.edges, self.w.coefficients

    @cached_property
    def edges(self) -> Array:
        """The edges of both."""
        return merged(self.p.edges, self.w.edges)

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """w, and the slowness √(w/p), in the shape of x."""
        p, w = self.p(x).reshape(x.shape), self.w(x).reshape(x.shape)
        for name, values in (("p", p), ("w", w)):
            if not values.min() > 0:
                raise not_positive(name, values.min(), x.flat[values.argmin()])
        return w, np.sqrt(w) / np.sqrt(p)

    @cached_property
    def travel_time(self) -> float:
        """∫√(w/p), to a few digits at least. It takes the place of the length b − a in the scale of λ."""
        t, weights = gauss_rule(max(_POINTS, self.p.coefficients.shape[1], self.w.coefficients.shape[1]))
        time = _kernels.active.travel_time(self.arguments, t, weights)
        if math.isnan(time):
            self(map_nodes(self.edges, t))  # names the place
            raise InputError("p and w must be positive, but one is zero up to rounding")
        return time

    def reflected(self) -> "Medium":
        """The medium along −x."""
        return Medium(self.p.reflected(), self.w.reflected())
