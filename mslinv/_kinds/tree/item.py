"""`GraphData` as a kind of data: the eigenvalues of a tree, with weights at its leaves."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._checks.rounding import rounding
from ..._core.arrays import Array, outer, runs
from ..._core.cached import cached_property
from ..._core.errors import ConvergenceError
from ..._core.graph import Graph
from ..._core.graph_data import GraphData
from ..._core.resolve import TERMS, resolve
from ..._fit.series import Basis, Series
from ..._forward.network import Layout, Network
from ..._forward.network_modes import lowest_modes
from ..._model.edges import Potentials
from .solved import Solved

#: The tolerance of the forward solver in the fit.
_TOL = 1e-14
#: A model that ranges over this many times the range of the data is lost, and would be slow to solve.
_WILD = 10.0
#: Eigenvalues closer than this share of the mean spacing form a group.
_CLOSE = 0.2
#: Diagonal weights this close, relative to their size, may be copies of one residue.
_ALIKE = 0.1


def _gauge(graph: Graph) -> Array:
    """At each vertex of a tree, the sum of the fluxes on the way there from the first."""
    phases = np.full(len(graph.vertices), np.nan)
    phases[0], (u, v), flux = 0, graph._ends.T, np.array([edge.flux for edge in graph.edges])
    while np.isnan(phases).any():
        for known, new, sign in ((u, v, 1), (v, u, -1)):
            reached = np.isnan(phases[new]) & ~np.isnan(phases[known])
            phases[new[reached]] = phases[known[reached]] + sign * flux[reached]
    return phases


class Groups(NamedTuple):
    starts: Array  #: among the data
    sizes: Array
    distances: Array  #: to the other eigenvalues


class TreeItem:
    """The data of a tree in the fit's units, without the fluxes, which on a tree only turn the vectors' entries."""

    def __init__(self, data: GraphData, noise: float | None, is_binding: bool) -> None:
        graph, layout = data.graph, Layout.of(data.graph)
        self.edges, self.stretch = len(graph.edges), math.sqrt(graph._unit)
        joints = layout.joints / layout.joints[-1] * (math.pi * self.edges)
        self.layout = replace(layout, joints=joints, flux=0 * layout.flux, coupling=layout.coupling / self.stretch)
        self.terminals = np.array([graph.dirichlet.index(vertex) for vertex in data.measured], np.intp)
        self.lam, self.indices = data.eigenvalues / self.stretch**2, data.indices
        self._last: Solved | None = None
        self.is_whole = data.vectors is not None
        if data.vectors is None:
            self._given = data.weights / self.stretch**3
        else:
            turns = np.exp(-1j * _gauge(graph)[[graph._numbers[vertex] for vertex in data.measured]])
            self._given = data.vectors * turns / self.stretch**1.5
        given = data.weights if data._from_weights or data.vectors is None else data.vectors
        given = given if len(self.terminals) else data.eigenvalues
        typed = rounding(data.eigenvalues, self.edges, graph._unit, given, not data._from_weights, is_binding)
        stated, std = (noise or 0) ** 2, 0 if data.std is None else data.std / graph._unit
        #: The known variance of each eigenvalue, and the relative one of each weight. Typing errs uniformly.
        self.known_values = typed.values**2 + stated * self.lam**2 + std**2
        self.known_weights = stated + (0 if data.weight_std is None else data.weight_std) ** 2 + 0 * self.lam
        self.typed_weights = typed.weights**2 / 3
        #: The relative error that was stated, or that the digits imply.
        self.known_noise = max(
            math.sqrt(np.mean(self.known_values / (1 + self.lam**2))),
            math.sqrt(np.mean(self.known_weights)),
            typed.relative(self.lam),
        )

    def constant(self, values: Array, edges: tuple[float, ...] = (0.0, math.pi)) -> Potentials:
        """The model with these constants, side by side, on the pieces between these edges."""
        basis = Basis(edges, (1,) * (len(edges) - 1))
        return Potentials(Series(basis, np.outer(np.sqrt(basis.widths), values)), self.layout.joints)

    @cached_property
    def free(self) -> Array:
        """The eigenvalues that q = 0 has at the indices of the data."""
        network = Network(self.layout, self.constant(np.zeros(self.edges)).piecewise, _TOL)
        return network.roots(0, int(self.indices[-1]) + 1)[self.indices]

    @cached_property
    def mean(self) -> float:
        """Of q over the tree: the mean shift of the upper eigenvalues."""
        return float((self.lam - self.free)[len(self.lam) // 2 :].mean())

    def wavenumbers(self, lam: Array) -> Array:
        """About √(λ − mean), but never below 1."""
        return np.sqrt(1 + np.maximum(lam - self.mean, 0))

    def spacing(self, lam: Array) -> Array:
        """The mean distance between eigenvalues."""
        return 2 * self.wavenumbers(lam) / self.edges

    def usual_weight(self, lam: Array) -> Array:
        """The mean of a diagonal weight."""
        return 2 * self.wavenumbers(lam) ** 2 / (math.pi * self.edges)

    def reach(self, model: Potentials, count: int) -> float:
        """Of the lowest `count` data, in the variable of the model's function."""
        longest = max(part.ratio for part in model.parts(model.spread_out.basis))
        return longest * math.sqrt(max(self.lam[count - 1] - min(self.mean, self.lam[0]), 1))

    def solve(self, model: Potentials, count: int) -> Solved:
        """With the eigenfunctions of the lowest `count` data, and at least one more."""
        last = self._last
        if (
            last
            and last.model.function is model.function
            and last.model.knowledge is model.knowledge
            and len(last.lam) > self.indices[count - 1] + 1
        ):
            return last
        potential = model.piecewise
        size = np.abs(potential.coefficients).sum(axis=1).max()
        if not size < _WILD * (np.abs(self.lam[: max(count, 10 * self.edges)]).max() + 100):
            raise ConvergenceError("the model has run far beyond anything that the data could show")
        if potential.coefficients.shape[1] > TERMS:
            potential = resolve(potential, potential.edges, np.empty(0), _TOL * self.edges)[0]
        network = Network(self.layout, potential, _TOL)
        self._last = Solved(network, lowest_modes(network, int(self.indices[count - 1]) + 2), self.terminals, model)
        return self._last

    def groups(self, solved: Solved, count: int) -> Groups:
        """The groups of close eigenvalues among the lowest `count` data.

        Eigenvalues are close if they are so in the data or in the model, beside the mean spacing or beside the
        model's misfit nearby, which shows how far they have yet to move. The model supplies the eigenvalues that are
        not given. A group that has one of those is left out.
        """
        given, own = self.indices[:count], solved.lam[: self.indices[count - 1] + 2]
        lam, spacing, window = own.copy(), self.spacing(own[1:]), np.full(2 * self.edges, 0.5 / self.edges)
        lam[given] = self.lam[:count]
        misfit = np.sqrt(np.convolve((lam - own) ** 2, window)[self.edges :][: len(spacing)])
        starts, sizes = runs(np.minimum(np.diff(lam), np.diff(own)) < np.clip(2 * misfit, _CLOSE * spacing, spacing))
        gaps = np.concatenate(([np.inf], np.diff(lam)[starts[1:] - 1], [np.inf]))
        whole = given.searchsorted(starts + sizes) - given.searchsorted(starts) == sizes
        distances = (gaps[:-1] ** -2 + gaps[1:] ** -2 + (2 * self.wavenumbers(lam[starts])) ** -2) ** -0.5
        return Groups(given.searchsorted(starts[whole]), sizes[whole], distances[whole])

    def shares(self, solved: Solved, count: int) -> Array:
        """The weights of the lowest `count` data, (count, d, d) or their diagonals, such that sums count each once.

        Each copy of a multiple eigenvalue carries the whole residue, but noise splits the copies, and the diagonals
        do not show a rank. So close eigenvalues with alike weights are copies if that brings their sum nearer to the
        model's.
        """
        given, lam = self._given[:count], self.lam[:count]
        if self.is_whole:
            return outer(given).real
        alike = np.abs(np.diff(given, axis=0)).max(axis=1) <= _ALIKE * given[1:].max(axis=1)
        starts, sizes = runs(alike & (np.diff(lam) < _CLOSE * self.spacing(lam[1:])))
        model = solved.vectors[self.indices[:count]] ** 2
        total, own = (np.add.reduceat(weights.sum(axis=1), starts) for weights in (given, model))
        equal = lam[starts + sizes - 1] - lam[starts] <= solved.network.resolution(lam[starts])
        copies = np.where(equal | (total > own * np.sqrt(sizes)), sizes, 1)
        return given / copies.repeat(sizes)[:, None]

    def drift(self, solved: Solved) -> tuple[int, float]:
        """Where two levels of eigenvalues lie furthest from the model's on average, and how many spacings that is.

        Noise averages out of this, but a missing eigenvalue adds 1 to all that follow it.
        """
        shifts = (self.lam - solved.lam[self.indices]) / (self.spacing(self.lam) + 3 * np.sqrt(self.known_values))
        width = min(2 * self.edges + 2, len(shifts))
        means = np.convolve(shifts, np.full(width, 1 / width), "valid")
        return int(np.abs(means).argmax()) + width // 2, float(np.abs(means).max())

    def residual(self, solved: Solved) -> float:
        """The root-mean-square relative misfit of the eigenvalues, and of the weights summed by group."""
        values = ((solved.lam[self.indices] - self.lam) / (1 + np.abs(self.lam))) ** 2
        if not len(self.terminals):
            return math.sqrt(values.mean())
        vectors, given = solved.vectors[self.indices], self.shares(solved, len(self.lam))
        given, found = (w.reshape(len(w), -1) for w in (given, outer(vectors) if self.is_whole else vectors**2))
        weights = []
        for start, size, _ in zip(*self.groups(solved, len(self.lam)), strict=True):
            theirs, ours = given[start : start + size].sum(axis=0), found[start : start + size].sum(axis=0)
            weights.append(np.abs(theirs - ours).max() / max(theirs.max(), self.usual_weight(self.lam[start])))
        return math.sqrt(0.5 * (values.mean() + np.sum(np.square(weights)) / max(len(weights), 1)))
