"""The unknowns of a problem on (0, π): one coefficient of −(p Y')' + Q Y = λ w Y, and the end conditions.

The fit sees a real function. This module says which problem that stands for, and what a change in it does.
"""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array
from .._core.cached import cached_property
from .._core.errors import ConvergenceError
from .._core.piecewise import Piecewise, gauss_rule, map_nodes, subdivide
from .._core.problem import Problem
from .._fit.series import Basis, Series, grid
from .._fit.terms import Stated
from .ends import End, hermitian_basis, to_coordinates
from .knowledge import Knowledge
from .unknown import Unknown

#: An exponential is interpolated with this many more terms than twice its exponent has, on pieces over which the
#: exponent varies by at most 1: its Taylor series then ends at rounding.
_EXPONENTIAL_TERMS = 16
#: A logarithm that strays further than this from its mean is no density or area, but a step that went wild.
_WILDEST_LOGARITHM = 25.0
#: The points of an outline.
_OUTLINE = 8


@dataclass(frozen=True, eq=False)
class Variation:
    """What each column of the Jacobian does to the coefficients, as a quadrature rule on (0, π).

    For solutions y and z at one λ, column c of entry e changes ∫ (z'† p y' + z† (Q − λ w) y), with the fluxes held, by

        Σ_nodes  Q[:, c] z† E_e y  −  λ w[:, c] z† y  −  compliance[:, c] (p z')† (p y'),

    where E_e is ``hermitian_basis(m, is_complex)[e]`` and the compliance is 1/p. The tables have the shape
    (nodes, basis.columns), include the weights, and are None for a coefficient that is known. The nodes ascend, and
    include the ends and every edge of the function.
    """

    nodes: Array
    weights: Array
    Q: Array | None = None
    w: Array | None = None
    compliance: Array | None = None


@dataclass(frozen=True, eq=False)
class Sought:
    """Which coefficient is unknown, and what is known of the others. None stands for Q = 0, p = 1 or w = 1.

    If `symmetric`, the fit's function covers the left half of the interval.
    """

    unknown: Unknown
    m: int
    is_complex: bool
    symmetric: bool = False
    breakpoints: tuple[float, ...] = ()  #: those of the unknown that were declared
    Q: Piecewise | None = None
    p: Piecewise | None = None
    w: Piecewise | None = None
    cuts: tuple[float, ...] = ()  #: the breakpoints of the known coefficients
    knowledge: Knowledge | None = None

    @property
    def is_plain(self) -> bool:
        """Whether p = w = 1."""
        return self.unknown.is_potential and self.p is None and self.w is None

    def _pieces(self, edges: tuple[float, ...]) -> Basis:
        """Between these edges and those that were declared."""
        known, places = (
            self.knowledge,
            [min(x, math.pi - x) if self.symmetric else x for x in (*self.breakpoints, *edges)],
        )
        kept = known.joints.tolist() if known else [0.0, math.pi / (1 + self.symmetric)]
        for x in known.t(np.array(places)).tolist() if known else places:
            if min(abs(x - other) for other in kept) > 1e-12:  # mirror images agree only to rounding
                kept.append(x)
        return Basis(tuple(sorted(kept)), ())

    @property
    def zero(self) -> Series:
        """The fit's function for Q = 0, a unit density or area, or the prior's mean."""
        basis = self._pieces(()).shared(1)
        return Series(
            basis, np.zeros((basis.size, len(hermitian_basis(self.m, self.is_complex and self.unknown.is_potential))))
        )

    def function(self, coefficient: Callable[[Array], Array], size: int, edges: tuple[float, ...] = ()) -> Series:
        """The fit's function for a coefficient that takes points (n,) to values (n, m, m), or (n,) for m = 1.

        It has about `size` polynomials, and breaks at `edges` as well as where that was declared.
        """
        known = self.knowledge

        def values(x: Array) -> Array:
            found = np.reshape(coefficient(x), (len(x), self.m, self.m))
            return found if self.unknown.is_potential else np.log(found.real)

        f, is_complex = known.departure(values) if known else values, self.is_complex and self.unknown.is_potential
        return Series.of(lambda t: to_coordinates(f(t), is_complex), self._pieces(edges).shared(size))


def _with_mirror_image(half: Piecewise) -> Piecewise:
    edges = np.concatenate((half.edges, math.pi - half.edges[-2::-1]))
    return Piecewise(edges, np.concatenate((half.coefficients, half.reflected().coefficients)))


def _exponential(logarithm: Piecewise) -> Piecewise:
    terms = logarithm.coefficients.shape[1]
    samples = logarithm(map_nodes(logarithm.edges, gauss_rule(2 * terms)[0]))[..., 0, 0]
    if not np.abs(samples - samples.mean()).max() < _WILDEST_LOGARITHM or not abs(samples.mean()) < 200:
        raise ConvergenceError("the model has run far beyond anything that the data could show")
    edges = subdivide(logarithm.edges, np.abs(np.diff(samples)).sum(axis=1).astype(int) + 1)
    x = map_nodes(edges, gauss_rule(terms + _EXPONENTIAL_TERMS)[0])
    return Piecewise.from_gauss_values(edges, np.exp(logarithm(x)))


@dataclass(frozen=True, eq=False)
class Model:
    """A value of the unknowns. Each item of data names its two `ends` by keys; items may share one."""

    sought: Sought
    function: Series
    ends: Mapping[Hashable, End]

    @property
    def mirrored(self) -> bool:
        return self.sought.symmetric

    @property
    def stated(self) -> tuple[Stated, ...]:
        return self.sought.knowledge.stated if self.sought.knowledge else ()

    @cached_property
    def columns(self) -> dict[Hashable, slice]:
        """Where each end's constants stand in a Jacobian."""
        columns, first = {}, 0
        for key, end in self.ends.items():
            columns[key], first = slice(first, first + end.count), first + end.count
        return columns

    @cached_property
    def constants(self) -> int:
        return sum(end.count for end in self.ends.values())

    @cached_property
    def prior(self) -> Array:
        return np.concatenate([end.prior for end in self.ends.values()], axis=1)

    def moved(self, function: Series, step: Array | None = None) -> "Model":
        if step is None:
            return self if function is self.function else Model(self.sought, function, self.ends)
        return Model(self.sought, function, {key: end.moved(step[self.columns[key]]) for key, end in self.ends.items()})

    @cached_property
    def _spread_out(self) -> Series:
        """The function against x."""
        return self.sought.knowledge.on_all(self.function) if self.sought.knowledge else self.function

    @cached_property
    def _found(self) -> Piecewise:
        """The unknown, or its logarithm, on (0, π)."""
        sought = self.sought
        found = self._spread_out.piecewise(hermitian_basis(sought.m, sought.is_complex and sought.unknown.is_potential))
        found = _with_mirror_image(found) if sought.symmetric else found
        return sought.knowledge.whole(found) if sought.knowledge else found

    @cached_property
    def coefficients(self) -> tuple[Piecewise, Piecewise | None, Piecewise | None]:
        """Q, p and w on (0, π); None stands for 1."""
        sought = self.sought
        found = self._found if sought.unknown.is_potential else _exponential(self._found)
        Q, p, w = sought.unknown.replaced(sought.Q, sought.p, sought.w, found)
        return Q or Piecewise.constant(np.zeros((1, 1)), (0.0, math.pi)), p, w

    @cached_property
    def outline(self) -> Series:
        """The unknown, or its logarithm, for its mean and size. With a prior, on few points clear of a singularity."""
        if not self.sought.knowledge:
            return self.function
        is_complex = self.sought.is_complex and self.sought.unknown.is_potential
        x, w = gauss_rule(_OUTLINE)
        basis, x = Basis((0.0, math.pi), (_OUTLINE,)), (x + 1) * math.pi / 2
        return Series(basis, basis.values(x).T * (w * math.pi / 2) @ to_coordinates(self._found(x), is_complex))

    @property
    def breakpoints(self) -> tuple[float, ...]:
        """Of the unknown, on the whole interval."""
        inner = self._spread_out.basis.edges[1:-1]
        inner += tuple(math.pi - x for x in reversed(inner)) if self.mirrored else ()
        jumps = self.sought.knowledge.mean.jumps() if self.sought.knowledge else ()
        return tuple(sorted((*inner, *(x for x in jumps if all(abs(x - other) > 1e-9 for other in inner)))))

    def problem(self, left: Hashable, right: Hashable) -> Problem:
        """With the ends that have these keys."""
        Q, p, w = self.coefficients
        return Problem._unchecked(Q, self.ends[left].boundary, self.ends[right].boundary, self.breakpoints, p, w)

    def variation(self, basis: Basis, rho: int) -> Variation:
        """For the columns of `basis`, and solutions whose local wavenumber is at most `rho`."""
        cuts = {min(x, math.pi - x) if self.mirrored else x for x in self.sought.cuts}
        known, unknown = self.sought.knowledge, self.sought.unknown
        basis, columns = known.expanded(basis) if known else (basis, None)
        rule = grid(basis, rho, tuple(sorted({round(x, 14) for x in cuts})))
        tables = {"Q": rule.table}
        if unknown.in_w:
            powers = {"w": 1, "compliance": -1} if unknown.in_p else {"w": 1}
            tables = {key: rule.table * self._rates(basis, rule.nodes, power) for key, power in powers.items()}
        if known:
            tables = {key: table[:, columns] * known.scales(rule.nodes)[:, None] for key, table in tables.items()}
        if not self.mirrored:
            return Variation(rule.nodes, rule.weights, **tables)
        tables = {key: np.concatenate((table, table[-2::-1])) for key, table in tables.items()}
        nodes = np.concatenate((rule.nodes, math.pi - rule.nodes[-2::-1]))
        return Variation(nodes, np.concatenate((rule.weights, rule.weights[-2::-1])), **tables)

    def _rates(self, basis: Basis, nodes: Array, power: int) -> Array:
        """d e^(power · f) / df for each node and column. A spike stands for moving a jump, so it has the chord's."""
        rates = np.empty((len(nodes), basis.columns))
        rates[:] = power * np.exp(power * self._found(nodes)[:, 0])
        if inner := basis.edges[1:-1]:
            below, above = power * self._found(np.array(inner) + np.array([[-1e-12], [1e-12]]))[..., 0, 0]
            half = np.maximum(np.abs(above - below) / 2, 1e-300)
            rates[:, basis.size :] = power * np.exp((above + below) / 2) * np.sinh(half) / half
        return rates
