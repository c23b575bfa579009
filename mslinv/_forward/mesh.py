"""The steps of the default propagator: built once for a potential, then good for every λ."""

import math
from dataclasses import dataclass

import numpy as np

from .. import _kernels
from .._core import validate
from .._core.arrays import Array
from .._core.errors import ConvergenceError, InputError
from .._core.medium import Medium
from .._core.piecewise import Piecewise, gauss_rule, gauss_transform, merged
from .._core.problem import Problem, ends, polynomials
from .._core.progress import checkpoint, jobs

# Columns of `Mesh.info`; src_cython/steps.pxi explains them.
WIDTH, REFERENCE, SPREAD, TERMS, DEFECT, GAIN, IMPEDANCE, FLARE = (
    _kernels.active.info_fields[name]
    for name in ("width", "reference", "spread", "terms", "defect", "gain", "impedance", "flare")
)
#: Rounds of cuts after which a mesh is given up; each at least halves the steps that fail.
_MAX_ROUNDS = 32
#: One kernel call handles about this many (steps × λ × m³), a fraction of a second, so that Ctrl-C is heard.
WORK_PER_CALL = 4e7


@dataclass(frozen=True, eq=False)
class Mesh:
    """The steps between `nodes`, with their λ-independent matrices C_k. They act on the states (y; p y')."""

    potential: Piecewise
    nodes: Array
    info: Array
    matrices: Array

    @property
    def m(self) -> int:
        return self.potential.m

    @property
    def is_complex(self) -> bool:
        return bool(self.matrices.dtype.kind == "c")

    @property
    def arguments(self) -> tuple[Array, Array, bool]:
        """The mesh as the kernels take it."""
        return self.info, self.matrices.view(float), self.is_complex

    @property
    def batch(self) -> int:
        """How many λ one kernel call should take; a multiple of every lane count."""
        return 8 * int(WORK_PER_CALL / (8 * len(self.info) * (self.m + 2) ** 3) + 1)

    def advance(self, lam: Array, start: Array, keep: Array, *, normalise: bool = False) -> Array:
        """Carry frames from the first node to the nodes `keep` (distinct indices).

        `lam` is (n,); `start` is (n, columns, 2m), each column a state. Returns (n, len(keep), columns, 2m).
        """
        dtype = self.matrices.dtype
        slots = np.full(len(self.nodes), -1, np.intp)
        slots[keep] = np.arange(len(keep))
        out = np.empty((len(lam), len(keep), *start.shape[1:]), dtype)
        values = np.ascontiguousarray(lam).view(float).reshape(len(lam), 1 + np.iscomplexobj(lam))
        for first in jobs(firsts := range(0, len(lam), self.batch), len(firsts)):
            checkpoint()
            part = slice(first, first + self.batch)
            frames = np.ascontiguousarray(start[part], dtype).view(float)
            _kernels.active.advance(*self.arguments, values[part], frames, slots, normalise, out[part].view(float))
        return out

    def transfer(self, lam: Array) -> Array:
        """The step matrices and their λ-derivatives at real λ, shape (len(lam), steps, 2, 2m, 2m)."""
        out = np.empty((len(lam), len(self.info), 2, 2 * self.m, 2 * self.m), self.matrices.dtype)
        _kernels.active.transfer(*self.arguments, np.ascontiguousarray(lam), out.view(float))
        return out


def with_dtype(potential: Piecewise, *others: Array) -> Piecewise:
    """The potential, made complex if any of the other arrays is."""
    if potential.coefficients.dtype.kind != "c" and any(other.dtype.kind == "c" for other in others):
        return Piecewise(potential.edges, potential.coefficients.astype(complex))
    return potential


def outline(potential: Piecewise) -> tuple[Array, tuple[float, float, float]]:
    """The pieces of Q as rows of `Mesh.info` that are yet to be expanded; and the least, greatest and mean of Q."""
    series, info = potential.coefficients, np.empty((len(potential.edges) - 1, _kernels.active.info_columns))
    return info, _kernels.active.outline_pieces(potential.edges, series.view(float), series.dtype.kind == "c", info)


def piece_bounds(potential: Piecewise) -> tuple[Array, Array]:
    """On each piece, q₀ = mean(tr Q) / m and a bound on ‖Q − q₀‖."""
    info = outline(potential)[0]
    return info[:, REFERENCE], info[:, SPREAD]


def series_parts(width: Array, spread: Array) -> Array:
    """Into how many steps to cut pieces for the perturbation series (not rounded up)."""
    return width * np.sqrt(spread / _kernels.active.max_perturbation)


def refine(nodes: Array, parts: Array, m: int) -> Array:
    """Cut each step into at least `parts`, as far as x has the digits, unless the mesh would be too large."""
    parts = np.maximum(np.ceil(parts), 1.0)
    return _cut(nodes, parts, float(parts.sum()), m)


def _cut(nodes: Array, parts: Array, total: float, m: int) -> Array:
    if total == len(parts):
        return nodes
    _require_room(total, m)
    out = np.empty(int(total) + 1)
    return out[: _kernels.active.cut_steps(nodes, parts, out)]


def _cuts(info: Array, m: int, medium: Medium | None, lowest: float, unit: float) -> tuple[Array, float]:
    parts = np.empty(len(info))
    return parts, _kernels.active.step_cuts(info, m, medium is not None, lowest, unit, parts)


def first_nodes(nodes: Array, info: Array, m: int, lowest: float = math.nan, unit: float = 0.0) -> Array:
    """The nodes with the cuts that an outline of their steps calls for; `lowest` is as for `build`."""
    return _cut(nodes, *_cuts(info, m, None, lowest, unit), m)


def _unit(potential: Piecewise, medium: Medium | None) -> float:
    return (math.pi / float(potential.edges[-1] - potential.edges[0] if medium is None else medium.travel_time)) ** 2


def _require_room(steps: float, m: int) -> None:
    size = steps * 16.0 * _kernels.active.max_terms * 4 * m * m
    if size > validate.MEMORY_LIMIT:
        validate.memory(f"a mesh of {steps:.3g} steps (for this many points, or a Q or H this large)", size)


def shared_edges(potential: Piecewise, medium: Medium | None) -> Array:
    """The edges of all the coefficients."""
    return potential.edges if medium is None else merged(potential.edges, medium.edges)


def expand(potential: Piecewise, nodes: Array, tol: float, medium: Medium | None = None) -> Mesh:
    """The mesh with exactly these nodes, which must include all the shared edges between the first and the last."""
    kernels, m, steps = _kernels.active, potential.m, len(nodes) - 1
    _require_room(steps, m)
    series = potential.coefficients
    info = np.empty((steps, kernels.info_columns))
    matrices = np.empty((steps, kernels.max_terms, 2 * m, 2 * m), series.dtype)
    kernels.expand(
        potential.edges, series.view(float), None if medium is None else medium.arguments, nodes,
        gauss_rule(kernels.local_terms)[0], gauss_transform(kernels.local_terms), tol, _unit(potential, medium),
        series.dtype.kind == "c", info, matrices.view(float), checkpoint,
    )  # fmt: skip
    return Mesh(potential, nodes, info, matrices)


def build(
    potential: Piecewise, nodes: Array, tol: float, medium: Medium | None = None, lowest: float = math.nan
) -> Mesh:
    """A mesh that has these nodes (as for `expand`), and more wherever a step would miss `tol`.

    With `lowest`, its steps are also short enough to count the eigenvalues below any λ ≥ lowest.
    """
    for _ in range(_MAX_ROUNDS):
        mesh = expand(potential, nodes, 0.1 * tol, medium)
        parts, total = _cuts(mesh.info, potential.m, medium, lowest, _unit(potential, medium))
        if total == len(parts):
            return mesh
        if not (valid := mesh.info[:, WIDTH] >= 0).all():
            raise InputError(f"p and w must be positive, but one is not just after x = {nodes[valid.argmin()]:.12g}")
        nodes = _cut(nodes, parts, total, potential.m)
        if len(nodes) == len(mesh.nodes):
            break
    raise ConvergenceError(
        f"{'Q' if medium is None else 'Q, p or w'} is too large or varies too fast near "
        f"x = {mesh.nodes[parts.argmax()]:.12g} to be propagated in double precision"
    )


def joined(meshes: list[Mesh]) -> Mesh:
    """Meshes of separate stretches as one, in which the step across each gap changes nothing."""
    if len(meshes) == 1:
        return meshes[0]
    infos, matrices = [], []
    for mesh in meshes:
        gap, identity = mesh.info[-1:].copy(), np.zeros_like(mesh.matrices[:1])
        gap[0, [WIDTH, GAIN, TERMS]] = 0, 0, 2
        identity[0, 0] = np.eye(2 * mesh.m)
        infos += [mesh.info, gap]
        matrices += [mesh.matrices, identity]
    nodes = np.concatenate([mesh.nodes for mesh in meshes])
    return Mesh(meshes[0].potential, nodes, np.concatenate(infos[:-1]), np.concatenate(matrices[:-1]))


def through(potential: Piecewise, x: Array, tol: float, medium: Medium | None = None) -> tuple[Mesh, Array]:
    """A mesh with the points x among its nodes, and their indices there."""
    nodes = shared_edges(potential, medium)
    if medium is None:
        nodes = first_nodes(nodes, outline(potential)[0], potential.m)
    mesh = build(potential, np.union1d(nodes, x), tol, medium)
    return mesh, mesh.nodes.searchsorted(x)


def mesh_through(problem: Problem, x: Array, tol: float = 1e-12, complex_states: bool = False) -> tuple[Mesh, Array]:
    """`through` for a problem. The mesh is complex if the problem is, or for `complex_states`, as a complex λ needs."""
    potential, medium = polynomials(problem, tol)
    kind = np.zeros(0, complex if complex_states else float)
    return through(with_dtype(potential, kind, *(end.basis for end in ends(problem))), x, tol, medium)
