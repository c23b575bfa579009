"""A compact metric graph with a potential and a magnetic flux on each edge."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import networkx_graphs, validate
from .arrays import Array, frozen
from .errors import InputError, MslinvError, collected, warn
from .piecewise import Piecewise
from .potential import CallablePotential
from .problem import Problem

#: The matrix that counts eigenvalues is stored whole. At this many edges it takes up to 256 MiB.
MAX_EDGES = 2000
#: The edges are laid end to end, so one that is this much shorter than their sum keeps seven digits of its length.
_SHORTEST = 1e-9
#: A callable is pickled as polynomials that match it to this tolerance.
_PICKLE_TOL = 1e-14
#: Where a callable is tried, as a share of its edge; irregular, to miss removable singularities.
_WITNESS = 0.3183
#: A potential is compared with its mirror image at this many points.
_MIRRORED = 512


class GraphEdge(NamedTuple):
    """An edge of a `Graph`; x runs from 0 at u to `length` at v."""

    u: Hashable
    v: Hashable
    length: float
    q: float | Callable[..., Any]
    flux: float


@dataclass(frozen=True, eq=False)
class Curve:
    """The potential of an edge as polynomials on (0, length): call it with points x to get q(x), of the same shape."""

    polynomials: Piecewise

    def __call__(self, x: ArrayLike) -> Array:
        return self.polynomials(validate.points("x", x, (0.0, float(self.polynomials.edges[-1]))))[..., 0, 0]


def about_edge(j: int, error: MslinvError) -> MslinvError:
    """The error that the potential of edge j caused, with that edge named."""
    return type(error)(f"the potential of edges[{j}]: {error}")


def _number(name: str, value: Any) -> float:
    if isinstance(value, (float, int)) and abs(value) <= validate.LARGEST:
        return float(value)
    number = validate.numbers(name, value, real=True)
    if number.size != 1:
        raise InputError(f"{name} must be one number, but has shape {number.shape}")
    return float(number.item())


def _rows(edges: Any) -> list[Any]:
    """The edges of a list, or of a networkx graph."""
    if networkx_graphs.is_one(edges):
        return networkx_graphs.rows(edges)
    if not isinstance(edges, Iterable) or isinstance(edges, str | Mapping):
        raise InputError(f"edges must be a list of (u, v, length) or a networkx graph, not {type(edges).__name__}")
    return list(edges)


def _edge(j: int, row: Any) -> GraphEdge:
    if isinstance(row, np.ndarray):
        row = row.tolist()
    if not isinstance(row, (tuple, list)) or not 3 <= len(row) <= 5:
        raise InputError(
            f"edges[{j}] must be (u, v, length), (u, v, length, q) or (u, v, length, q, flux), not {row!r:.60}"
        )
    u, v, length, q, flux = (*row, 0.0, 0.0)[:5]
    for vertex in (u, v):
        if not _is_name(vertex):
            raise InputError(f"edges[{j}]: {vertex!r:.60} cannot name a vertex; use a number, a string or a tuple")
    length = _number(f"the length of edges[{j}]", length)
    if not length > 0:
        raise InputError(f"the length of edges[{j}] must be positive, not {length:g}")
    if isinstance(q, Piecewise):
        q = Curve(q)
    elif not callable(q):
        q = 0.0 if q is None else _number(f"the potential of edges[{j}]", q)
    return GraphEdge(u, v, length, q, _number(f"the flux of edges[{j}]", flux))


def _is_name(vertex: Any) -> bool:
    try:
        hash(vertex)
    except TypeError:
        return False
    return not (isinstance(vertex, float) and math.isnan(vertex))


class _Formula:
    """A user's callable on one edge, from n points to (n, 1, 1).

    A graph has many, and most are NumPy expressions, for which `CallablePotential`'s probes would cost more than the
    eigenvalues. So a callable is taken to be one for as long as it gives finite numbers for an array, among them the
    same that it gave for one point alone. At the first doubt, `CallablePotential` takes over.
    """

    def __init__(self, function: Callable[..., Any], length: float) -> None:
        self.function, self.length = function, length
        self.general: CallablePotential | None = None
        self.witness = np.array([_WITNESS * length])
        try:
            self.value: Any = function(_WITNESS * length)
        except Exception:
            self.value = None
        if not isinstance(self.value, float) or not math.isfinite(self.value) or isinstance(function, np.vectorize):
            self._hand_over()

    def _hand_over(self) -> CallablePotential:
        general = CallablePotential(self.function, (0.0, self.length))
        if general.m != 1:
            raise InputError(f"it gives a {general.m} × {general.m} matrix, not a number")
        self.general = general
        return general

    def __call__(self, x: Array) -> Array:
        """Call it with floating-point warnings off."""
        if self.general is None:
            try:
                values = self.function(np.concatenate((x, self.witness)))
            except Exception:
                values = None
            if type(values) is np.ndarray and values.dtype == float and values.shape == (len(x) + 1,):
                is_same = abs(values[-1] - self.value) <= 1e-12 * abs(self.value)
                if is_same and values @ values < validate.LARGEST**2:
                    return values[:-1, None, None]
        return (self.general or self._hand_over())(x)


def _sampler(j: int, edge: GraphEdge) -> Piecewise | _Formula:
    if not callable(edge.q):
        return Piecewise(np.array((0.0, edge.length)), np.array(edge.q, ndmin=4))
    if isinstance(edge.q, Curve) and edge.q.polynomials.edges[-1] == edge.length:
        return edge.q.polynomials
    try:
        return _Formula(edge.q, edge.length)
    except InputError as error:
        raise about_edge(j, error) from error


class Graph:
    """The problem −y'' + q y = λ y on the edges of a connected graph, with y continuous at the vertices.

    Parameters
    ----------
    edges : list or networkx graph
        Each edge is ``(u, v, length)``, ``(u, v, length, q)`` or ``(u, v, length, q, flux)``. The vertices u and v are
        any hashable names, and x runs from 0 at u. q is a real number or a callable of x. The flux is a phase in
        radians: d/dx becomes d/dx − i flux / length. Loops and parallel edges are allowed. A networkx graph gives
        them in the attributes "length", "q" and "flux", in the order of its ``edges``. It must be a directed one if
        the directions matter, and hold each edge once.
    dirichlet : sequence of vertices
        Where y = 0. At the others the slopes into the edges sum to zero (Kirchhoff's condition; Neumann's at a leaf).
    coupling : dict, optional
        ``{vertex: c}`` makes the slopes sum to c y there.

    Raises
    ------
    InputError
        If an argument is malformed, a vertex is unknown, or the graph is disconnected or has over 2,000 edges.

    Notes
    -----
    A periodic or Bloch problem is one loop: ``Graph([(0, 0, period, q, phase)])``.
    """

    def __init__(
        self,
        edges: Any,
        *,
        dirichlet: Iterable[Hashable] = (),
        coupling: Mapping[Any, float] | None = None,
    ) -> None:
        rows = _rows(edges)
        if not 1 <= len(rows) <= MAX_EDGES:
            raise InputError(f"edges has {len(rows)} entries; a graph must have from 1 to {MAX_EDGES} edges")
        self._edges = tuple(_edge(j, row) for j, row in enumerate(rows))
        numbers: dict[Hashable, int] = {}
        ends = [[numbers.setdefault(vertex, len(numbers)) for vertex in edge[:2]] for edge in self._edges]
        self._numbers = numbers
        #: (E, 2): the positions in `vertices` of each edge's u and v.
        self._ends = frozen(np.array(ends, np.intp))
        self._lengths = frozen(np.array([edge.length for edge in self._edges]))
        self._check_shape(ends)
        self._dirichlet = self._known("dirichlet", dirichlet)
        if coupling is not None and not isinstance(coupling, Mapping):
            raise InputError(f"coupling must be a dict {{vertex: c}}, not {type(coupling).__name__}")
        coupled = zip(self._known("coupling", list(coupling or ())), (coupling or {}).values(), strict=True)
        self._coupling = {vertex: _number(f"coupling[{vertex!r}]", c) for vertex, c in coupled}
        if both := [vertex for vertex in self._dirichlet if vertex in self._coupling]:
            raise InputError(f"the vertex {both[0]!r} is in both dirichlet and coupling: it can have one condition")
        with np.errstate(all="ignore"):
            #: Each edge's potential, from n points to (n, 1, 1).
            self._potentials = [_sampler(j, edge) for j, edge in enumerate(self._edges)]
        if networkx_graphs.is_one(edges):
            networkx_graphs.refuse_ambiguity(edges, self._edges, self._is_even)
            networkx_graphs.refuse_vertex_conditions(edges, self._dirichlet, self._coupling)
        self._complaints: list[str] = []  # what was lost when callables were pickled
        self._cache: dict[Any, Any] = {}

    def _is_even(self, j: int) -> bool:
        """Whether the potential of edge j is the same from either end."""
        edge = self._edges[j]
        if not callable(edge.q):
            return True
        x = edge.length * (np.arange(_MIRRORED) + _WITNESS) / _MIRRORED
        try:
            with np.errstate(all="ignore"):
                forth, back = self._potentials[j](x), self._potentials[j](edge.length - x)
        except InputError as error:
            raise about_edge(j, error) from error
        return bool(np.abs(forth - back).max() <= 1e-12 * np.abs(forth).max())

    def _check_shape(self, ends: list[list[int]]) -> None:
        total, shortest = float(self._lengths.sum()), int(self._lengths.argmin())
        if not 1e-30 < total < 1e30 or self._lengths[shortest] < _SHORTEST * total:
            raise InputError(
                f"the length of edges[{shortest}], {self._lengths[shortest]:g} of {total:g} in all, cannot be resolved "
                "in double precision: rescale the lengths, or contract that edge"
            )
        neighbours: list[list[int]] = [[] for _ in self._numbers]
        for u, v in ends:
            neighbours[u].append(v)
            neighbours[v].append(u)
        reached, frontier = {0}, [0]
        while frontier:
            new = set(neighbours[frontier.pop()]) - reached
            reached |= new
            frontier += new
        if len(reached) < len(neighbours):
            apart = next(vertex for vertex, number in self._numbers.items() if number not in reached)
            raise InputError(
                f"edges: the graph is disconnected, since no path leads from {self.vertices[0]!r} to {apart!r}. "
                "Solve each part as a graph of its own"
            )

    def _known(self, name: str, vertices: Any) -> tuple[Hashable, ...]:
        """Distinct vertices of this graph, as the edges spell them. A set is put in the graph's order."""
        if not isinstance(vertices, Iterable) or isinstance(vertices, str):
            raise InputError(f"{name} must be a list of vertices, such as [{vertices!r:.60}], not {vertices!r:.60}")
        numbers, names = [], self.vertices
        for vertex in vertices:
            if not _is_name(vertex) or vertex not in self._numbers:
                raise InputError(f"{name} has the unknown vertex {vertex!r:.60}: the graph has {list(names)!r:.200}")
            numbers.append(self._numbers[vertex])
        if len(set(numbers)) < len(numbers):
            raise InputError(f"{name} lists the vertex {names[max(numbers, key=numbers.count)]!r} twice")
        return tuple(names[number] for number in (sorted(numbers) if isinstance(vertices, Set) else numbers))

    @property
    def edges(self) -> tuple[GraphEdge, ...]:
        """The edges in the order given, as named tuples (u, v, length, q, flux)."""
        return self._edges

    @property
    def vertices(self) -> tuple[Hashable, ...]:
        """The vertices, in the order in which the edges first name them."""
        return tuple(self._numbers)

    @property
    def lengths(self) -> Array:
        """The length of each edge, shape (E,)."""
        return self._lengths

    @property
    def dirichlet(self) -> tuple[Hashable, ...]:
        """The vertices where y = 0, in the order given."""
        return self._dirichlet

    @property
    def coupling(self) -> dict[Hashable, float]:
        """The constant c of each vertex that was given one."""
        return dict(self._coupling)

    def plot(self, values: Any = None, *, positions: Mapping[Any, Any] | None = None, axes: Any = None) -> Any:
        """Draw the graph with a function along its edges. Dirichlet vertices are hollow. Needs Matplotlib.

        Parameters
        ----------
        values : (n, E) array_like or list, optional
            The function at n equally spaced points of each edge, such as
            ``eigenfunctions(graph, data, np.linspace(0, graph.lengths, n))[k]``; or a list with an array or a callable
            for each edge. Of a complex function the modulus is drawn. The default is the potential.
        positions : dict, optional
            A point (x, y) for each vertex. By default the drawing keeps the lengths as well as it can.
        axes : matplotlib.axes.Axes, optional
            The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from .._plots.graph import plot_graph

        return plot_graph(self, values, positions, axes)

    @property
    def _unit(self) -> float:
        """(π / the mean length)², the scale of the lowest level."""
        return float(math.pi / self._lengths.mean()) ** 2

    def _with_potentials(self, potentials: Iterable[Any]) -> "Graph":
        """The same graph with another q on each edge."""
        edges = [edge._replace(q=q) for edge, q in zip(self._edges, potentials, strict=True)]
        return Graph(edges, dirichlet=self._dirichlet, coupling=self._coupling)

    def _edge_polynomials(self, j: int, tol: float) -> Piecewise:
        """The potential of edge j as polynomials on (0, length). Warns if there are none that are good to `tol`."""
        if isinstance(potential := self._potentials[j], Piecewise):
            return potential
        try:
            with collected() as complaints:
                found = Problem(self._edges[j].q, interval=(0.0, self._edges[j].length))._polynomials(tol)
        except MslinvError as error:
            raise about_edge(j, error) from error
        for message, category in complaints:
            warn(f"the potential of edges[{j}]: {message}", category)
        return found

    def __getstate__(self) -> dict[str, Any]:
        """Callables travel as polynomials, so that lambdas and closures need no special pickler."""
        potentials, edges, complaints = [], [], list(self._complaints)
        for j, edge in enumerate(self._edges):
            with collected() as missed:
                potentials.append(self._edge_polynomials(j, _PICKLE_TOL))
            if missed:
                with collected() as missed:
                    self._edge_polynomials(j, 1e-12)
                complaints += [message for message, _ in missed]
            edges.append(edge._replace(q=Curve(potentials[-1])) if callable(edge.q) else edge)
        changed = {"_edges": tuple(edges), "_potentials": potentials, "_complaints": complaints, "_cache": {}}
        return self.__dict__ | changed

    def __repr__(self) -> str:
        return (
            f"<Graph: {len(self._edges)} edges of total length {self._lengths.sum():g}, "
            f"{len(self._numbers)} vertices ({len(self._dirichlet)} Dirichlet)>"
        )
