"""The rows of eigenvalues with their vectors: their groups, their noise, and the shots that give their misfit."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from ..._core.arrays import Array, middle, runs
from ..._core.errors import ConvergenceError
from ..._core.piecewise import Piecewise
from ..._core.problem import Problem, parts
from ..._fit.series import Basis
from ..._fit.terms import Noise, Rows, Term
from ..._forward.mesh import expand, mesh_through
from ..._mappings.groups import close_groups, wavenumbers
from ..._model.model import Model, Variation
from .anchors import Anchors
from .shooting import Course, Shots, groups_of, linearise

#: Rounding in the shots, as a relative error of the eigenvalues and of the vectors.
_ROUNDING = (3e-16, 2e-15)
#: `Noise.systematic` for weights, which come from slopes, and so are less exact than eigenvalues.
SYSTEMATIC = 2e-11
#: No solver gives data that are better than those of a Q with this relative error.
_BACKWARD = 1e-13
#: A weight this many times below its neighbours' is small, and may have an error in proportion to theirs.
_SMALL = 10.0
#: One this many times below may be all noise, if the data are good to three digits.
_TINY = 1e4
#: Eigenvalues this close, relative to 1 + |λ|, may be one multiple eigenvalue.
_MULTIPLE = 1e-6
#: With p or w, the forward solver's eigenvalues are good to about this, relative to their size.
_MEDIUM = 1e-14
#: The tolerance of the propagator in the shots.
_TOL = 1e-14
#: A datum is anchored if its shot may grow by more than e to this power.
_GROWTH = 4.0
#: A model that ranges over this many times the range of the data is lost, and would be slow to solve.
_WILD = 30.0
#: Groups are linearised in batches of about this many bytes.
_BATCH_BYTES = 2**25
_SAMPLES = (np.arange(24) + 0.5) * np.pi / 24


@dataclass(frozen=True, eq=False)
class Eigendata:
    """On (0, π), ascending."""

    lam: Array
    vectors: Array
    indices: Array
    known_values: Array  #: the variance that each eigenvalue is known to have
    known_weights: Array  #: the relative one of each weight

    def lowest(self, count: int) -> "Eigendata":
        return Eigendata(*(array[:count] for array in vars(self).values()))


class _Outline(NamedTuple):
    tops: Array  #: the largest eigenvalue of Q at each of `_SAMPLES`
    lowest: float  #: of all its eigenvalues there
    highest: float
    pull: float  #: the largest entry of H or H_left


# Inversions of nearby data all start from one model, so the last one's outline and course are kept.
@lru_cache(maxsize=1)
def _outline(model: Model, keys: tuple[Hashable, Hashable]) -> _Outline:
    values = model.coefficients[0](_SAMPLES)
    values = np.linalg.eigvalsh(values) if model.sought.m > 1 else values[:, 0].real
    pull = max(np.abs(model.ends[key].h).max() if len(model.ends[key].h) else 0.0 for key in keys)
    return _Outline(values[:, -1], values.min(), values.max(), pull)


@lru_cache(maxsize=1)
def _course(model: Model, keys: tuple[Hashable, Hashable], basis: Basis, rho: int) -> Course:
    rule = model.variation(basis, rho)
    return Course(model, keys, expand(model.coefficients[0], rule.nodes, _TOL), rule)


class WeightsTerm(Term[Model]):
    """The data in groups of close eigenvalues: all groups of one size, then all of the next."""

    def __init__(self, data: Eigendata, keys: tuple[Hashable, Hashable], model: Model) -> None:
        self._given = data, model
        m, is_complex, count = model.sought.m, model.sought.is_complex, len(data.lam)
        self.keys, self.lam, self.indices = keys, data.lam, data.indices
        self.vectors = data.vectors.astype(complex if is_complex else float)
        self.robin, self.mean = bool(len(model.ends[keys[0]].h)), self._mean(model)
        self.rho = wavenumbers(self.lam, self.mean, 1.0)
        self.lengths = np.maximum(np.sqrt((np.abs(self.vectors) ** 2).sum(axis=1)), 1e-200)
        self.reach = math.sqrt(max(self.lam[-1] - min(self.mean, self.lam[0]), 1))
        sizes = self.lengths / (1 if self.robin else self.rho)
        #: How many times each weight is below those of the upper levels, but at least 1.
        self.smallness = np.minimum(np.maximum(middle(sizes[count // 2 :]) / sizes, 1), 1e20) ** 2
        starts, sizes = self._groups(m)
        self.group_ends = starts + sizes
        self.order = sizes.repeat(sizes).argsort(kind="stable")
        self.groups = groups_of(tuple(sorted(sizes.tolist())), m, is_complex)
        self.owner, self.is_value = self.order[self.groups.owner], self.groups.is_value
        self._ordered = [array[self.order] for array in (self.lam, self.vectors, self.rho, self.lengths)]
        self.noise, self.relative = self._noise(data, self.owner, model.outline.variation)

    def arranged_as(self, other: Self) -> Self:
        data, model = self._given
        return self if len(other.lam) == len(self.lam) else type(self)(data.lowest(len(other.lam)), self.keys, model)

    def _mean(self, model: Model) -> float:
        """Of the potential over the interval and the channels."""
        return float(model.outline.mean[: model.sought.m].sum()) / model.sought.m

    def _groups(self, m: int) -> tuple[Array, Array]:
        """Starts and sizes. A group's eigenvalues are compared in the frame of its vectors, so those whose vectors may
        be all noise stand alone, unless they are multiple."""
        if m == 1:
            return np.arange(len(self.lam)), np.ones(len(self.lam), np.intp)
        starts, sizes = close_groups(self.lam, self.mean, 1.0, m)
        if (tiny := self.smallness > _TINY).any():
            joined = ~(tiny[1:] | tiny[:-1]) | (np.diff(self.lam) < _MULTIPLE * (1 + np.abs(self.lam[1:])))
            joined[starts[1:] - 1] = False
            return runs(joined)
        return starts, sizes

    def _noise(self, data: Eigendata, owner: Array, variation: float) -> tuple[Noise, Array]:
        """The noise of the rows, and their variance for a unit relative error of each eigenvalue and weight.

        An eigenvalue may err in proportion to λ, to √λ, or to 1. A weight may err in proportion to itself, to its
        root or to 1, where 1 is the size of its neighbours, or it or its vector may have a fixed number of decimals.
        """
        lam, rho, is_value = self.lam[owner], self.rho[owner], self.is_value
        small = np.where(is_value, 1, self.smallness[owner])
        of_weight = rho**2 / (4 * self.vectors.shape[1])  # a vector errs half as much as its weight, over m entries
        squares, ones = lam**2 + 1, np.ones(len(lam))
        by_weight = [ones, small, small**2] + ([] if self.robin else [small / rho**2, (small / rho**2) ** 2])
        shapes = np.array([squares, np.abs(lam) + 1, ones, *by_weight])
        shapes[:3] *= is_value
        shapes[3:] *= of_weight * ~is_value
        relative = shapes[0] + shapes[3]
        rounded = np.where(is_value, _ROUNDING[0] ** 2 * squares, (_ROUNDING[1] * rho) ** 2 * small)
        known = np.where(is_value, data.known_values[owner], data.known_weights[owner] * of_weight)
        known += rounded + (_BACKWARD * variation) ** 2
        return Noise(known, shapes, np.maximum(small / _SMALL, 1) ** 2, SYSTEMATIC), relative

    def relative_noise(self, variances: Array) -> float:
        shares = variances / self.relative
        return math.sqrt(max(middle(shares[self.is_value]), middle(shares[~self.is_value])))

    def name(self, row: int) -> str:
        return f"the {'eigenvalue' if self.is_value[row] else 'weight'} at index {self.indices[self.owner[row]]}"

    def _anchors(self, model: Model, outline: _Outline) -> Anchors | None:
        """For the data that need them."""
        if outline.highest - self.lam[0] < (_GROWTH / np.pi) ** 2:
            return None
        heights = outline.tops - self.lam[: self.lam.searchsorted(outline.highest), None]
        count = int(np.count_nonzero(np.sqrt(np.maximum(heights, 0)).sum(axis=1) > _GROWTH / np.pi * len(_SAMPLES)))
        if not count:
            return None
        count = int(self.group_ends[self.group_ends.searchsorted(count)])
        data = (array[:count] for array in (self.lam, self.vectors, self.indices, self.smallness <= _TINY))
        return Anchors.of(model.problem(*self.keys), *data)

    def _course(self, model: Model, basis: Basis) -> tuple[Course, Anchors | None]:
        outline = _outline(model, self.keys)
        size = max(
            outline.highest - self.mean, self.mean - outline.lowest, model.outline.variation, outline.pull**2 / _WILD
        )
        low, high = self.lam[0], self.lam[-1]
        if not size < _WILD * (high - low + 10):
            raise ConvergenceError("the model has run far beyond anything that the data could show")
        rho = int(math.sqrt(max(high - outline.lowest, outline.highest - low))) + 2
        return _course(model, self.keys, basis, rho), self._anchors(model, outline)

    def linearise(self, model: Model, basis: Basis, expected: Array) -> Iterator[Rows]:
        course, anchors = self._course(model, basis)
        groups, m = self.groups, model.sought.m
        lam, vectors, rho, lengths = self._ordered
        shots = Shots.beside(groups, lam, vectors, rho, lengths, expected)
        if anchors:
            for start, count in zip(*runs(groups.sizes[1:] == groups.sizes[:-1]), strict=True):
                members = self.order[groups.firsts[start] : groups.firsts[start + count]].reshape(count, -1)
                anchors.hold(shots.part(groups, start, start + count), members, self.lam, self.vectors)
        s = int(groups.sizes[-1])
        each = 16 * s * ((m + s) * basis.columns * model.function.entries + 4 * m * len(course.mesh.nodes))
        batch = max(_BATCH_BYTES // each, 1)
        for start in range(0, len(groups.sizes), batch):
            yield linearise(course, shots.part(groups, start, min(start + batch, len(groups.sizes))))


def _samples(model: Model) -> tuple[Array, Array, Array]:
    """The mean of Q's channels, p and w at `_SAMPLES`."""
    Q, p, w = (np.ones((1, 1, 1)) if function is None else function(_SAMPLES) for function in model.coefficients)
    return np.einsum("xii->x", Q).real / Q.shape[1], p[:, 0, 0], w[:, 0, 0]


class MediumTerm(WeightsTerm):
    """The same where p or w is not 1.

    λ is measured in the unit that makes the travel time ∫√(w/p) of the first model π, so that levels lie as far apart
    as for p = w = 1. A slight change in p or w moves the upper levels by more than that, so all data are anchored.
    """

    def __init__(self, data: Eigendata, keys: tuple[Hashable, Hashable], model: Model) -> None:
        _, p, w = _samples(model)
        self.time = time = float(np.sqrt(w / p).mean())
        data = replace(
            data, lam=data.lam * time**2, vectors=data.vectors * time, known_values=data.known_values * time**4
        )
        super().__init__(data, keys, model)
        self.reach *= float(np.sqrt(w / p).max()) / time
        # A unit change of the unknown moves λ by λ itself if it is a logarithm, and by 1/w if it is Q.
        is_Q = model.sought.unknown.is_potential
        self._scales = np.full(len(self.owner), w.mean() / time**2) if is_Q else self.rho[self.owner] ** -2
        squares = self._scales**2
        self.noise = replace(
            self.noise, known=self.noise.known * squares + _MEDIUM**2, shapes=self.noise.shapes * squares
        )
        self.relative = self.relative * squares

    def _mean(self, model: Model) -> float:
        Q, _, w = _samples(model)
        return float((Q / w).mean()) * self.time**2

    def _course(self, model: Model, basis: Basis) -> tuple[Course, Anchors]:
        Q, p, w = _samples(model)
        w = w / self.time**2
        waves = np.sqrt(np.maximum(np.abs(self.lam[-1] * w - Q), np.abs(self.lam[0] * w - Q)) / p)
        if not waves.max() < _WILD * (self.reach + 3):
            raise ConvergenceError("the model has run far beyond anything that the data could show")
        given = parts(model.problem(*self.keys))
        density = given.w or Piecewise.constant(np.ones((1, 1)), (0.0, math.pi))
        density = Piecewise(density.edges, density.coefficients / self.time**2)
        problem = Problem._unchecked(given.potential, given.left, given.right, model.breakpoints, given.p, density)
        rule = model.variation(basis, int(waves.max()) + 2)
        mesh, places = mesh_through(problem, rule.nodes, _TOL, model.sought.is_complex)

        def spread(table: Array | None, factor: Array | float = 1.0) -> Array | None:
            """From the rule's nodes to all those of the mesh."""
            if table is None:
                return None
            full = np.zeros((len(mesh.nodes), *table.shape[1:]))
            full[places] = table * factor
            return full

        weights = np.zeros(len(mesh.nodes))
        weights[places] = rule.weights * problem.w(rule.nodes)
        rule = Variation(mesh.nodes, weights, spread(rule.Q), spread(rule.w, self.time**-2), spread(rule.compliance))
        anchors = Anchors.of(problem, self.lam, self.vectors, self.indices, self.smallness <= _TINY)
        return Course(model, self.keys, mesh, rule, math.sqrt(p[-1] * w[-1])), anchors

    def linearise(self, model: Model, basis: Basis, expected: Array) -> Iterator[Rows]:
        first = 0
        for rows in super().linearise(model, basis, expected / self._scales):
            scales, first = self._scales[first : first + len(rows.misfit)], first + len(rows.misfit)
            yield Rows(rows.misfit * scales, rows.jacobian * scales[:, None], rows.freedom)
