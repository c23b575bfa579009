"""The paper's algorithm on a star on (0, π): a scalar main equation for each edge but the last, then the return."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.data import SpectralData
from .._core.errors import ConvergenceError
from .._core.graph import Graph
from .._core.piecewise import Piecewise
from .._core.problem import Problem
from .._core.threads import thread_map
from .._forward.api import propagate, spectral_data
from .._forward.solver import Solver
from . import algorithms
from .asymptotics import extrapolate, limits, upper_levels
from .equation import Equation
from .groups import close_groups, wavenumbers
from .nodes import MODEL_TOL


def as_graph(potentials: Iterable[Any], length: float) -> Graph:
    """The star whose edge j runs from the leaf j to the centre."""
    edges = [(j, "centre", length, q) for j, q in enumerate(potentials)]
    return Graph(edges, dirichlet=range(len(edges)))


@dataclass(frozen=True, eq=False)
class StarData:
    """Data on (0, π). The copies of a multiple eigenvalue share its weights, so that sums count them once."""

    lam: Array
    weights: Array  #: (K, m − 1) or (K, m)
    m: int

    @property
    def levels(self) -> int:
        return len(self.lam) // self.m

    @cached_property
    def mean(self) -> float:
        """The mean of all the potentials."""
        n = np.arange(1, self.levels + 1)
        excess = self.lam[: self.levels * self.m].reshape(-1, self.m).mean(axis=1) - n**2 + (n - 0.25) / self.m
        return float(excess[upper_levels(self.levels)].mean())

    def means(self) -> Array:
        """The mean of each potential, from the diagonal of Θ. For two edges that shows only their sum."""
        m, count, upper = self.m, self.levels * self.m, upper_levels(self.levels)
        main = limits(self.levels, m, 1, False)[upper]
        shifts = self.lam[:count].reshape(-1, m)[upper] - main**2
        shares = self.weights[:count, : m - 1].reshape(-1, m, m - 1)[upper] / main[..., None] ** 2
        diagonal = np.einsum("nk,nki->ni", shifts, shares) / (shares.sum(axis=1) + 1e-300)
        mean = extrapolate(main.mean(axis=1), shifts.mean(axis=1))
        excess = (extrapolate(main.mean(axis=1), diagonal) - mean) * (m / (m - 2) if m > 2 else 0)
        return mean + np.append(excess, -excess.sum())

    def groups(self, count: int) -> tuple[Array, Array]:
        """Starts and sizes of the groups of close eigenvalues among the lowest `count`, less one that is cut off."""
        starts, sizes = close_groups(self.lam, self.mean, 1.0, self.m)
        whole = starts + sizes <= count
        whole[-1] &= len(self.lam) - self.m in starts  # the level below shows whether the data end at a gap
        return starts[whole], sizes[whole]

    def misfit(self, lam: Array, weights: Array) -> float:
        """The root-mean-square relative difference from these eigenvalues and weights, the latter summed by group."""
        starts, sizes = self.groups(len(self.lam))
        count = starts[-1] + sizes[-1]
        given, found = (np.add.reduceat(w[:count, : self.weights.shape[1]], starts) for w in (self.weights, weights))
        size = np.maximum(given.max(axis=1), 2 / np.pi / self.m * wavenumbers(self.lam[starts], self.mean, 1.0) ** 2)
        values = ((lam[:count] - self.lam[:count]) / (1 + np.abs(self.lam[:count]))) ** 2
        return float(np.sqrt(0.5 * (values.mean() + np.mean((np.abs(given - found).max(axis=1) / size) ** 2))))


def _ends(edge: Problem, z: Array) -> tuple[Array, Array]:
    s, slope = propagate(edge, z)
    return s[:, 0, 0], slope[:, 0, 0]


def _zeros(poles: Array, residues: Array) -> Array:
    """The zeros of 1 + Σ residues / (λ − poles), which must be real."""
    zeros = np.linalg.eigvals(np.diag(poles) - residues[:, None])
    if np.abs(zeros.imag).max() > 0:
        raise ConvergenceError("the returning procedure gives the last edge complex eigenvalues")
    return np.sort(zeros.real)


@dataclass(frozen=True)
class Local:
    """The data beside a star of constant edges, whose eigenvalues and weights stand in for those beyond the data."""

    data: StarData
    means: list[float]
    edges: list[Problem]
    lam: Array  #: the model's, as many as the data have in whole groups
    weights: Array

    @classmethod
    def of(cls, data: StarData, means: Array) -> "Local":
        starts, sizes = data.groups(len(data.lam))
        model, count = spectral_data(as_graph(means, math.pi), data.levels + 1), starts[-1] + sizes[-1]
        assert model.vectors is not None
        edges = [Problem(mean) for mean in means]
        return cls(data, means.tolist(), edges, model.eigenvalues[:count], model.vectors[:count] ** 2)

    def equation(self, i: int) -> Equation:
        """The main equation of edge i, with v = √α^(ii)."""
        count = len(self.lam)
        lam = np.concatenate((self.data.lam[:count], self.lam))
        weights = np.concatenate((self.data.weights[:count, i], self.weights[:, i]))
        model = Solver.of(self.edges[i], MODEL_TOL)
        return Equation(model, lam, np.sqrt(weights[:, None]), np.repeat((1.0, -1.0), count))

    def returning(self, known: list[Problem]) -> SpectralData:
        """The Dirichlet spectral data of the last edge, from the eigenvalues and the other edges.

        The eigenvalues give the characteristic function Δ = Π s_j · Σ s_j'/s_j, as the model's times a finite
        product. So Δ / Π_(j<m) s_j = s' + s · Σ_(j<m) s_j'/s_j, which is linear in the last edge's s and s'. Each
        of those is the model's times 1 + Σ c_n / (λ − zero_n). The equation is solved off the real axis, where
        nothing vanishes; equal edges show in Δ as multiple roots, and need no special care.
        """
        count, last = len(self.lam), self.edges[-1]
        mu, nu = (self.means[-1] + (np.arange(count // self.data.m) + first) ** 2 for first in (1, 0.5))
        rho = np.arange(0.125, math.sqrt(self.data.lam[count - 1] - self.data.lam[0] + 1), 0.25)
        z = self.data.lam[0] - 1 + rho**2 + 0.4j * np.hypot(rho, 1)
        s, slopes = np.array([_ends(edge, z) for edge in self.edges]).swapaxes(0, 1)
        new_s, new_slopes = np.array([_ends(edge, z) for edge in known]).swapaxes(0, 1)
        product = np.prod((z[:, None] - self.data.lam[:count]) / (z[:, None] - self.lam), axis=1)
        own, others = slopes[-1] / s[-1], (new_slopes / new_s).sum(axis=0)
        wanted = product * (s[:-1] / new_s).prod(axis=0) * (slopes / s).sum(axis=0) - own - others
        system = np.hstack((others[:, None] / (z[:, None] - mu), own[:, None] / (z[:, None] - nu), wanted[:, None]))
        system = np.vstack((system.real, system.imag))
        # The other edges' errors leave a misfit, which must not be chased along directions that it hardly fixes.
        left, sizes, right = np.linalg.svd(system[:, :-1], full_matrices=False)
        parts = system[:, -1] @ left
        misfit = np.linalg.norm(system[:, -1] - left @ parts)
        a, b = np.split(parts * sizes / (sizes**2 + (3 * misfit) ** 2 + 1e-6) @ right, 2)
        values, neumann = _zeros(mu, a), _zeros(nu, b)
        # α = 1 / (ṡ s') at the zeros of s; a step off the axis gives the slope, and avoids 0/0 in the products.
        z = values + 1e-6j * np.arange(1, len(mu) + 1)
        s, slopes = _ends(last, z)
        s *= np.prod((z[:, None] - values) / (z[:, None] - mu), axis=1)
        slopes *= np.prod((z[:, None] - neumann) / (z[:, None] - nu), axis=1)
        norms = (s / (z - values) * slopes).real
        if not (norms > 0).all():
            raise ConvergenceError("the returning procedure gives the last edge a negative weight")
        return SpectralData(values, 1 / norms)

    def solve(self, workers: int, tick: Callable[[], None]) -> tuple[list[Piecewise], Array]:
        """Each edge's potential, with its estimated error."""

        def edge(i: int) -> algorithms.Mapped:
            return algorithms.solve_equation(self.equation(i), self.edges[i])

        found = []
        for first in range(0, self.data.m - 1, workers):
            found += thread_map(edge, range(first, min(first + workers, self.data.m - 1)), workers)
            tick()
        errors = [mapped.error for mapped in found]
        found.append(algorithms.solve(self.returning([mapped.problem for mapped in found]), self.edges[-1]))
        errors.append(float(np.hypot(found[-1].error, np.mean(errors))))
        return [mapped.problem._polynomials(MODEL_TOL) for mapped in found], np.array(errors)
