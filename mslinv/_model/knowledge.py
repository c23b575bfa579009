"""A user's prior in the fit's units. The unknown, or its logarithm, is  mean(x) + shape(x) · f,  and the fit finds f.

The shape is the prior's std over its largest value. Where it is 0, f would have no effect, so f does not live there:
its variable t runs over the free stretches alone, laid end to end.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array
from .._core.cached import cached_property
from .._core.errors import InputError, MslinvError
from .._core.piecewise import Piecewise, combined, gauss_rule, map_nodes
from .._core.problem import Problem, parts
from .._fit.series import Basis, Series
from .._fit.terms import Stated
from .prior import Prior
from .scale import move_function
from .unknown import Unknown

#: A std below this share of its largest value is 0 but for the rounding of its polynomials.
_NOTHING = 1e-12
#: Where the shape is small, a start's distance from the mean says little of f. It is divided by at least about this.
_LEAST_SHAPE = 0.03


@contextmanager
def about(name: str) -> Iterator[None]:
    """For a function that is handled as if it were a potential: give its errors its own name."""
    try:
        yield
    except MslinvError as error:
        raise InputError(f"{name}, taken as the Q of a Problem: {error}") from None


def polynomials(name: str, value: Any, interval: tuple[float, float], m: int) -> Piecewise:
    """Of a number, a matrix or a callable. A scalar stands for that multiple of the identity."""
    with about(name):
        found = parts(Problem(value, interval=interval), 1e-13).potential
    if found.m not in (1, m):
        raise InputError(f"{name} must be a scalar{f' or {m} × {m}' * (m > 1)} here, but is {found.m} × {found.m}")
    return found if found.m == m else Piecewise(found.edges, found.coefficients * np.eye(m))


def _samples(function: Piecewise) -> Array:
    """Shape (pieces, points)."""
    return function(map_nodes(function.edges, gauss_rule(2 * function.coefficients.shape[1])[0]))[..., 0, 0].real


class Stretch(NamedTuple):
    """One prior, on a part of the fit's domain."""

    mean: Piecewise
    shape: Piecewise
    std: float | None
    length: float | None
    is_free: bool  #: whether the evidence chooses a constant beside the mean

    @classmethod
    def of(
        cls, name: str, prior: Prior, unknown: Unknown, m: int, source: tuple[float, float],
        target: tuple[float, float], unit: float,
    ) -> "Stretch":  # fmt: skip
        """From the user's interval `source`, on which the unknown is measured in this `unit`."""
        given, factor = prior.mean, 1 / unit if unknown.is_potential else 1.0
        mean = polynomials(f"{name}.mean", (not unknown.is_potential) * unit if given is None else given, source, m)
        if not unknown.is_potential:
            if (least := _samples(mean).min()) <= 0:
                raise InputError(f"{name}.mean must be positive for {unknown.title}, but falls to {least:.3g}")
            values = mean
            mean = polynomials(f"{name}.mean", lambda x: np.log(values(np.asarray(x))[..., 0, 0] / unit), source, 1)
        std = polynomials(f"{name}.std", 1.0 if prior.std is None else prior.std, source, 1)
        samples = _samples(std)
        if samples.min() < -1e-6 * (largest := float(np.abs(samples).max())):
            raise InputError(f"{name}.std must not be negative, but falls to {samples.min():.3g}")
        return cls(
            move_function(mean, source, target, factor), move_function(std, source, target, 1 / (largest or 1)),
            None if prior.std is None else largest * factor,
            prior.length and prior.length * (target[1] - target[0]) / (source[1] - source[0]),
            prior.std is None or (given is None and not callable(prior.std)),
        )  # fmt: skip

    def spans(self, end: float) -> list[tuple[float, float]]:
        """The parts below `end` on which the shape is neither 0 nor broken by a jump."""
        edges, is_free = self.shape.edges.tolist(), _samples(self.shape).max(axis=1) > _NOTHING
        cuts = {edges[0], edges[-1], *self.shape.jumps(), *np.array(edges[1:-1])[is_free[1:] != is_free[:-1]].tolist()}
        found = [(lo, min(hi, end)) for lo, hi in pairwise(sorted(cuts)) if is_free[edges.index(lo)]]
        return [(lo, hi) for lo, hi in found if hi - lo > 1e-9]


def _joined(functions: Sequence[Piecewise]) -> Piecewise:
    terms = max(function.coefficients.shape[1] for function in functions)
    padded = [np.pad(f.coefficients, ((0, 0), (0, terms - f.coefficients.shape[1]), (0, 0), (0, 0))) for f in functions]
    edges = np.concatenate([functions[0].edges[:1], *(function.edges[1:] for function in functions)])
    return Piecewise(edges, np.concatenate(padded))


@dataclass(frozen=True, eq=False)
class Knowledge:
    mean: Piecewise
    shape: Piecewise
    spans: tuple[tuple[float, float], ...]  #: the free stretches of x
    stated: tuple[Stated, ...]  #: for each of them, in t
    bounds: tuple[float, ...]  #: of the priors' stretches of x; the last is the end of the domain

    @classmethod
    def of(cls, stretches: Sequence[Stretch], end: float) -> "Knowledge":
        """For consecutive stretches from 0. If the unknown is symmetric, the domain has its `end` in their middle."""
        free = [(span, stretch) for stretch in stretches for span in stretch.spans(end)]
        if not free:
            raise InputError("prior has std = 0 everywhere, which leaves nothing to find")
        ends = np.cumsum([hi - lo for (lo, hi), _ in free]).tolist()
        return cls(
            _joined([stretch.mean for stretch in stretches]), _joined([stretch.shape for stretch in stretches]),
            tuple(span for span, _ in free),
            tuple(Stated(t, *stretch[2:]) for t, (_, stretch) in zip(ends, free, strict=True)),
            (*(float(stretch.mean.edges[0]) for stretch in stretches), end),
        )  # fmt: skip

    @cached_property
    def joints(self) -> Array:
        """The t at which the spans begin and end."""
        return np.array([0.0, *(part.end for part in self.stated)])

    @property
    def is_partial(self) -> bool:
        """Whether some part is known exactly."""
        return bool(self.joints[-1] < self.bounds[-1] * (1 - 1e-9))

    def loosened(self) -> "Knowledge | None":
        """With the same mean, and nothing else. It may break wherever that or the std does. None if that is this."""
        if not (self.is_partial or any(part.std or part.length for part in self.stated)):
            return None
        jumps = (x for x in self.mean.jumps() if x < self.bounds[-1])
        cuts = sorted({round(x, 9): x for x in (*jumps, *np.ravel(self.spans).tolist(), *self.bounds)}.values())
        one = Piecewise.constant(np.ones((1, 1)), (0.0, float(self.mean.edges[-1])))
        return Knowledge(
            self.mean, one, tuple(pairwise(cuts)), tuple(Stated(x, None, None) for x in cuts[1:]), self.bounds
        )

    def t(self, x: Array) -> Array:
        """A point that is known exactly goes to a joint."""
        return np.interp(x, np.ravel(self.spans), self.joints.repeat(2)[1:-1])

    def x(self, t: Array, side: Any = "right") -> Array:
        """A joint goes to the span on this side."""
        span = self.joints[1:-1].searchsorted(t, side)
        lo, hi = np.array(self.spans)[span].T
        return np.where(t == self.joints[span + 1], hi, np.minimum(lo + (t - self.joints[span]), hi))

    def expanded(self, basis: Basis) -> tuple[Basis, Array]:
        """The basis on all of x, with one polynomial on each known piece; and the given one's columns among its own."""
        edges = np.array(basis.edges)
        starts, stops = self.x(edges[:-1]).tolist(), self.x(edges[1:], "left").tolist()
        cuts = sorted({*self.bounds, *starts, *stops})
        sizes, pieces = dict(zip(starts, basis.sizes, strict=True)), [cuts.index(x) for x in starts]
        whole = Basis(tuple(cuts), tuple(sizes.get(x, 1) for x in cuts[:-1]))
        columns = [np.arange(whole.size)[whole.slices[piece]] for piece in pieces]
        return whole, np.concatenate((*columns, whole.size + np.array(pieces[:-1], int)))

    def on_all(self, function: Series) -> Series:
        """f as a function of x, which is 0 on the known pieces."""
        basis, columns = self.expanded(function.basis)
        coefficients = np.zeros((basis.size, function.entries))
        coefficients[columns[: function.basis.size]] = function.coefficients
        return Series(basis, coefficients)

    def whole(self, f: Piecewise) -> Piecewise:
        """mean + shape · f."""
        terms = max(f.coefficients.shape[1] + self.shape.coefficients.shape[1] - 1, self.mean.coefficients.shape[1])
        return combined(lambda f, mean, shape: mean + shape * f, (f, self.mean, self.shape), terms)

    def scales(self, x: Array) -> Array:
        """The shape at some points."""
        return self.shape(x)[..., 0, 0].clip(0)

    def departure(self, values: Callable[[Array], Array]) -> Callable[[Array], Array]:
        """About the f, as a function of t, that gives the unknown these values (n, m, m) at the points x."""

        def f(t: Array) -> Array:
            x = self.x(t)
            shape = self.scales(x)[:, None, None]
            return (values(x) - self.mean(x)) * shape / np.maximum(shape, _LEAST_SHAPE) ** 2

        return f

    def band(self, t: Array, deviations: Array) -> tuple[Array, Array]:
        """From a band of f, which has each joint twice, to one of the unknown on all of x."""
        is_first = np.append(True, np.diff(t) == 0)  # of a piece
        x = np.where(is_first, self.x(t), self.x(t, "left"))
        values = deviations * self.scales(x + 1e-9 * np.where(is_first, 1, -1))[:, None]
        cuts = sorted({*self.bounds, *np.ravel(self.spans).tolist()})
        for lo, hi in (piece for piece in pairwise(cuts) if piece not in self.spans):
            place = int(x.searchsorted(lo, "right"))
            x, values = np.insert(x, place, (lo, hi)), np.insert(values, [place, place], 0, axis=0)
        return x, values
