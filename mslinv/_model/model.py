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
from .ends import End, hermitian_basis, to_coordinates
from .unknown import Unknown

#: An exponential is interpolated with this many more terms than twice its exponent has, on pieces over which the
#: exponent varies by at most 1: its Taylor series then ends at rounding.
_EXPONENTIAL_TERMS = 16
#: A logarithm that strays further than this from its mean is no density or area, but a step that went wild.
_WILDEST_LOGARITHM = 25.0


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

    @property
    def is_plain(self) -> bool:
        """Whether p = w = 1."""
        return self.unknown.is_potential and self.p is None and self.w is None

    def function(self, coefficient: Callable[[Array], Array], size: int, edges: tuple[float, ...] = ()) -> Series:
        """The fit's function for a coefficient that takes points (n,) to values (n, m, m), or (n,) for m = 1.

        It has about `size` polynomials, and breaks at `edges` as well as where that was declared.
        """
        end = math.pi / (1 + self.symmetric)
        breaks = {min(x, math.pi - x) if self.symmetric else x for x in (*self.breakpoints, *edges)}
        kept = [0.0]
        for x in sorted(breaks):
            if kept[-1] + 1e-12 < x < end - 1e-12:  # mirror images agree only to rounding
                kept.append(x)
        basis = Basis((*kept, end), ()).shared(size)

        def coordinates(x: Array) -> Array:
            values = np.reshape(coefficient(x), (len(x), self.m, self.m))
            return to_coordinates(values, self.is_complex) if self.unknown.is_potential else np.log(values[:, 0].real)

        return Series.of(coordinates, basis)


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
            return Model(self.sought, function, self.ends)
        return Model(self.sought, function, {key: end.moved(step[self.columns[key]]) for key, end in self.ends.items()})

    @cached_property
    def coefficients(self) -> tuple[Piecewise, Piecewise | None, Piecewise | None]:
        """Q, p and w on (0, π); None stands for 1."""
        sought, is_potential = self.sought, self.sought.unknown.is_potential
        found = self.function.piecewise(hermitian_basis(sought.m, sought.is_complex and is_potential))
        found = found if is_potential else _exponential(found)
        found = _with_mirror_image(found) if sought.symmetric else found
        Q, p, w = sought.unknown.replaced(sought.Q, sought.p, sought.w, found)
        return Q or Piecewise.constant(np.zeros((1, 1)), (0.0, math.pi)), p, w

    @property
    def breakpoints(self) -> tuple[float, ...]:
        """Of the unknown, on the whole interval."""
        inner = self.function.basis.edges[1:-1]
        return inner + (tuple(math.pi - x for x in reversed(inner)) if self.mirrored else ())

    def problem(self, left: Hashable, right: Hashable) -> Problem:
        """With the ends that have these keys."""
        Q, p, w = self.coefficients
        return Problem._unchecked(Q, self.ends[left].boundary, self.ends[right].boundary, self.breakpoints, p, w)

    def variation(self, basis: Basis, rho: int) -> Variation:
        """For the columns of `basis`, and solutions whose local wavenumber is at most `rho`."""
        cuts = {min(x, math.pi - x) if self.mirrored else x for x in self.sought.cuts}
        rule, unknown = grid(basis, rho, tuple(sorted({round(x, 14) for x in cuts}))), self.sought.unknown
        tables = {"Q": rule.table}
        if unknown.in_w:
            powers = {"w": 1, "compliance": -1} if unknown.in_p else {"w": 1}
            tables = {key: rule.table * self._rates(basis, rule.nodes, power) for key, power in powers.items()}
        if not self.mirrored:
            return Variation(rule.nodes, rule.weights, **tables)
        tables = {key: np.concatenate((table, table[-2::-1])) for key, table in tables.items()}
        nodes = np.concatenate((rule.nodes, math.pi - rule.nodes[-2::-1]))
        return Variation(nodes, np.concatenate((rule.weights, rule.weights[-2::-1])), **tables)

    def _rates(self, basis: Basis, nodes: Array, power: int) -> Array:
        """d e^(power · f) / df for each node and column. A spike stands for moving a jump, so it has the chord's."""
        function = self.function
        rates = np.empty((len(nodes), basis.columns))
        rates[:] = power * np.exp(power * function(nodes))
        for piece, edge in enumerate(basis.edges[1:-1]):
            below, above = (
                power * (function.basis.on_piece(i, np.array([edge])) @ function.coefficients[own]).item()
                for i, own in enumerate(function.basis.slices[piece : piece + 2], piece)
            )
            half = max(abs(above - below) / 2, 1e-300)
            rates[:, basis.size + piece] = power * math.exp((above + below) / 2) * math.sinh(half) / half
        return rates
