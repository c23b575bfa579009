"""A graph made ready for the solvers, and its eigenvalues. src_cython/graphs.pxi says how they are counted.

The edges are laid end to end, so that one `Piecewise` holds all the potentials and one scalar mesh all the steps.
"""

import bisect
import heapq
import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from .. import _kernels
from .._core.arrays import Array, runs
from .._core.errors import ConvergenceError, InputError, warn
from .._core.graph import MAX_EDGES, Graph, about_edge
from .._core.piecewise import Piecewise
from .._core.progress import checkpoint
from .._core.resolve import TERMS, resolve
from .mesh import REFERENCE, SPREAD, WIDTH, Mesh, build, outline, refine, series_parts

#: A solution grows by at most e to this power over a step, and twice that over a segment, which costs two digits.
_GROWTH = 2.5
#: An eigenvalue is enclosed to this, relative to |λ| + unit. Interpolation then leaves only rounding.
_ENCLOSURE = 1e-13
#: The kernel's matrix has a row for each vertex and segment; beyond this many it takes too long and too much memory.
_MAX_ORDER = 3 * MAX_EDGES
#: The sparse systems take more: this many segments.
_MOST_PARTS = 10**5


def _elimination_order(count: int, ends: list[list[int]]) -> list[int]:
    """The vertices, each with the fewest neighbours once those before it are gone. That keeps the fill small."""
    neighbours: list[set[int]] = [set() for _ in range(count)]
    for u, v in ends:
        if u != v:
            neighbours[u].add(v)
            neighbours[v].add(u)
    queue, order = sorted((len(near), vertex) for vertex, near in enumerate(neighbours)), {}
    while queue:
        degree, vertex = heapq.heappop(queue)
        if vertex not in order and degree == len(near := neighbours[vertex]):
            order[vertex] = True
            for other in near:
                neighbours[other] |= near
                neighbours[other] -= {vertex, other}
                heapq.heappush(queue, (len(neighbours[other]), other))
    return list(order)


@dataclass(frozen=True, eq=False)
class Layout:
    """Stretches of one axis, and how their ends are joined. Dirichlet vertex i has the number −1 − i."""

    joints: Array  #: (E + 1,): where each stretch begins, and where the last one ends
    ends: Array  #: (E, 2): the vertices of each
    flux: Array  #: (E,)
    coupling: Array  #: of each vertex that is not Dirichlet
    terminals: int  #: the number of Dirichlet vertices

    @classmethod
    def of(cls, graph: Graph) -> "Layout":
        fixed = {graph._numbers[vertex]: -1 - i for i, vertex in enumerate(graph.dirichlet)}
        ends, names, coupling = graph._ends.tolist(), graph.vertices, graph.coupling
        inner = [pair for pair in ends if pair[0] not in fixed and pair[1] not in fixed]
        free = [vertex for vertex in _elimination_order(len(names), inner) if vertex not in fixed]
        numbers = fixed | {vertex: i for i, vertex in enumerate(free)}
        return cls(
            np.array([0.0, *accumulate(graph.lengths.tolist())]),
            np.array([(numbers[u], numbers[v]) for u, v in ends], np.intp),
            np.array([edge.flux for edge in graph.edges]),
            np.array([coupling.get(names[vertex], 0.0) for vertex in free]),
            len(fixed),
        )

    @cached_property
    def has_flux(self) -> bool:
        return bool(np.count_nonzero(self.flux))

    @cached_property
    def phases(self) -> Array:
        """e^(−i flux), as real numbers if there is no flux."""
        return np.exp(-1j * self.flux) if self.has_flux else np.ones(len(self.flux))

    def cut(self, joints: Array) -> "Layout":
        """With more joints, each a new vertex. These get the lowest numbers; an edge's last part gets its flux."""
        new, old = len(joints) - len(self.joints), joints.searchsorted(self.joints)
        if not new:
            return self
        numbers = np.zeros(len(joints), np.intp)
        numbers[np.setdiff1d(np.arange(len(joints)), old, assume_unique=True)] = np.arange(new)
        ends, flux = np.column_stack((numbers[:-1], numbers[1:])), np.zeros(len(joints) - 1)
        ends[old[:-1], 0], ends[old[1:] - 1, 1] = np.where(self.ends < 0, self.ends, self.ends + new).T
        flux[old[1:] - 1] = self.flux
        return Layout(joints, ends, flux, np.concatenate((np.zeros(new), self.coupling)), self.terminals)

    def pull(self) -> float:
        """A bound on how far below q the attractive couplings can bind a state.

        A slope h on half an edge of length ℓ binds one at −k², where k tanh(kℓ/2) = h, so k² ≤ h² + 2h/ℓ. A vertex may
        share its coupling among its edges, or leave it to the longest.
        """
        bound = 0.0
        for vertex in [vertex for vertex, c in enumerate(self.coupling.tolist()) if c < 0]:
            lengths, h = np.diff(self.joints)[(self.ends == vertex).nonzero()[0]], -self.coupling[vertex]
            shares = ((h / len(lengths), lengths.min()), (h, lengths.max()))
            bound = max(bound, min(slope * slope + 2 * slope / length for slope, length in shares))
        return bound


@dataclass(frozen=True, eq=False)
class Segments:
    """The edges cut so that shooting along each part is stable, with the mesh that runs through them all."""

    layout: Layout
    mesh: Mesh
    tol: float

    @cached_property
    def bounds(self) -> Array:
        """The node at each joint."""
        return self.mesh.nodes.searchsorted(self.layout.joints)

    def through(self, x: Array) -> "Segments":
        """The same segments, with these points among the nodes."""
        return replace(self, mesh=build(self.mesh.potential, np.union1d(self.mesh.nodes, x), self.tol))

    def solutions(self, lam: Array, *, slopes: bool = False, inside: bool = False) -> tuple[Array, Array]:
        """The solutions (c, s) that start on each segment as (1, x).

        First their transfer matrices and, with `slopes`, the derivatives in λ: (n, segments, 1 + slopes, 2, 2). Then,
        with `inside`, their values where each step starts: (n, steps, 2).
        """
        mesh, lam = self.mesh, np.ascontiguousarray(lam)
        if lam.dtype.kind == "c":
            mesh = replace(mesh, matrices=mesh.matrices.astype(complex))
        ends = np.empty((len(lam), len(self.bounds) - 1, 1 + slopes, 4), lam.dtype)
        values = np.empty((len(lam) * inside, len(mesh.info), 2), lam.dtype)
        for first in range(0, len(lam), mesh.batch):
            checkpoint()
            part = slice(first, first + mesh.batch)
            _kernels.active.segment_solutions(
                *mesh.arguments, self.bounds, lam[part, None].view(float), ends[part].view(float),
                values[part].view(float),
            )  # fmt: skip
        return ends.reshape(*ends.shape[:3], 2, 2), values


def _end_to_end(graph: Graph, joints: Array, tol: float) -> tuple[Piecewise, bool]:
    """All the potentials as low-degree polynomials, and whether they are good to `tol`."""
    potentials = graph._potentials
    given = [(start, q) for start, q in zip(joints, potentials, strict=False) if isinstance(q, Piecewise)]
    knots = [start + q.edges[1:-1] for start, q in given if len(q.edges) > 2]
    edges = np.union1d(joints, np.concatenate(knots)) if knots else joints
    terms = max((q.coefficients.shape[1] for _, q in given), default=0)
    if len(given) == len(potentials) and terms <= TERMS:
        series = np.zeros((len(edges) - 1, terms, 1, 1))
        for start, q in given:  # a piece that is narrower than the rounding of x is overwritten by the next
            pieces = edges.searchsorted(start + q.edges[:-1])
            inside = start + q.edges[:-1] < start + q.edges[-1]
            series[pieces[inside], : q.coefficients.shape[1]] = q.coefficients[inside]
        return Piecewise(edges, series), True

    def sample(x: Array) -> Array:
        if np.count_nonzero(x[1:] < x[:-1]):
            order = x.argsort()
            return sample(x[order])[order.argsort()]
        bounds, values = [0, *x.searchsorted(joints[1:-1]).tolist(), len(x)], np.empty((len(x), 1, 1))
        for j, (lo, hi, start, edge) in enumerate(zip(bounds, bounds[1:], joints.tolist(), graph.edges, strict=False)):
            if lo < hi:
                local = x[lo:hi] - start
                try:
                    values[lo:hi] = potentials[j](local if local[-1] <= edge.length else local.clip(0, edge.length))
                except InputError as error:
                    raise about_edge(j, error) from error
        return values

    # Few potentials are matched by one polynomial on a whole edge, so the first look is at halves.
    halves = [x for lo, hi in pairwise(edges.tolist()) for x in (lo, lo + 0.5 * (hi - lo))] + [float(edges[-1])]
    with np.errstate(all="ignore"):
        found, complaint = resolve(sample, edges if knots else halves, np.empty(0), tol)
    return found, complaint is None


class Network:
    """A layout with its potential. `tol` is the error allowed in an eigenvalue, relative to |λ| + `unit`."""

    def __init__(self, layout: Layout, potential: Piecewise, tol: float) -> None:
        self.layout, self.potential, self.edges = layout, potential, len(layout.ends)
        self.length = float(layout.joints[-1])
        self.unit = (math.pi * self.edges / self.length) ** 2
        # A mesh shares its tolerance out over its whole length, but a state may live on one edge.
        self._tol = tol * self.edges
        info, (self.q_min, self.q_max, self.mean) = outline(potential)
        self._width, self._spread, self._ceiling = info[:, WIDTH], info[:, SPREAD], info[:, REFERENCE] + info[:, SPREAD]
        self.bottom = self.q_min - layout.pull() - 1e-3 * self.unit - 1e-12 * abs(self.q_min)
        #: Eigenvalues near zero are only as exact as the rounding of q lets them be.
        self._least = self.unit + 0.04 * max(abs(self.mean), abs(self.bottom))

    @classmethod
    def of(cls, graph: Graph, tol: float) -> "Network":
        """Warns, on every call, if a potential cannot be resolved to `tol`."""
        if (found := graph._cache.get(tol)) is None:
            layout = Layout.of(graph)
            try:
                potential, resolved = _end_to_end(graph, layout.joints, tol * len(layout.ends))
                found = cls(layout, potential, tol), resolved
            except ConvergenceError:
                _blame(graph, tol)
                raise
            graph._cache = {tol: found}
        for message in graph._complaints:
            warn(message)
        if not found[1]:
            _blame(graph, tol)
        return found[0]

    def cut(self, lam: float) -> Segments:
        """Segments that serve every λ at which solutions grow no faster than at this one."""
        growth = self._width * np.sqrt(np.maximum(self._ceiling - lam, 0)) / _GROWTH
        layout, passed = self.layout, np.concatenate(([0.0], growth.cumsum()))
        if passed[-1] > _MOST_PARTS:
            raise self._too_deep(passed[-1])
        nodes = refine(self.potential.edges, np.maximum(growth, series_parts(self._width, self._spread)), 1)
        mesh = build(self.potential, nodes, self._tol)
        total, first = np.interp(mesh.nodes, self.potential.edges, passed), mesh.nodes.searchsorted(layout.joints)
        parts = (total[:-1] - total[first[:-1]].repeat(first[1:] - first[:-1])).astype(int)
        if np.count_nonzero(parts):
            layout = layout.cut(np.union1d(layout.joints, mesh.nodes[1:-1][parts[1:] > parts[:-1]]))
        return Segments(layout, mesh, self._tol)

    def _too_deep(self, parts: float) -> InputError:
        return InputError(
            f"the solutions on this graph would grow by e^{_GROWTH * parts:.3g}, which is more than can be followed: "
            "λ or an attractive coupling lies too far below the potential. A high wall is a Dirichlet vertex"
        )

    @cached_property
    def segments(self) -> Segments:
        """Those that serve every eigenvalue."""
        segments = self.cut(self.bottom)
        if len(segments.layout.ends) + len(segments.layout.coupling) > _MAX_ORDER:
            raise self._too_deep(len(segments.layout.ends))
        return segments

    def roots(self, start: int, stop: int) -> Array:
        """The eigenvalues with indices start … stop − 1."""
        segments, values = self.segments, np.empty(stop - start)
        layout, step = segments.layout, math.pi / self.length
        # With every vertex Dirichlet, and q constant, each edge has √(λ − q) ℓ / π eigenvalues, less at most one.
        below = start - len(self.layout.coupling) - 1
        lower = self.q_min + (step * below) ** 2 - 1e-12 * abs(self.q_min) if below > 0 else self.bottom
        upper = self.q_max + (step * (stop + self.edges + 1)) ** 2 + 1e-12 * abs(self.q_max)
        if not _kernels.active.graph_roots(
            *segments.mesh.arguments, segments.bounds, layout.ends, layout.phases.astype(complex)[:, None].view(float),
            layout.coupling, layout.has_flux, self.mean, self.unit, lower, upper, _ENCLOSURE, _ENCLOSURE * self._least,
            start, values, checkpoint,
        ):  # fmt: skip
            raise ConvergenceError("the eigenvalues of this graph cannot be counted in double precision")
        return values

    def count_below(self, lam: float) -> int:
        """The number of eigenvalues below λ, by bisection between the bounds that `roots` uses."""
        waves = [math.sqrt(max(lam - q, 0)) * self.length / math.pi for q in (self.q_max, self.q_min)]
        least, most = max(int(waves[0]) - self.edges - 2, 0), int(waves[1]) + len(self.layout.coupling) + 2
        return bisect.bisect_left(range(most), lam, least, key=lambda index: self.roots(index, index + 1).item())

    def resolution(self, values: Array) -> Array:
        """The gap below which eigenvalues count as one multiple eigenvalue."""
        return 5 * _ENCLOSURE * (self._least + np.abs(values))

    def wavenumbers(self, values: Array) -> Array:
        """The usual size of y'/y at each λ."""
        return np.sqrt(self.unit + np.abs(values - self.mean))

    def snapped(self, values: Array) -> Array:
        """Ascending eigenvalues with one value for all the copies of a multiple one."""
        joined = values[1:] - values[:-1] <= self.resolution(values[1:])
        if not np.count_nonzero(joined):
            return values
        starts, sizes = runs(joined)
        return np.repeat(values[starts + sizes // 2], sizes)


def _blame(graph: Graph, tol: float) -> None:
    """Resolve the edges one by one, so that the warning or the error names the edge and the place on it."""
    for j in range(len(graph.edges)):
        graph._edge_polynomials(j, tol)
