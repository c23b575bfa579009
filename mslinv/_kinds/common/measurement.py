"""What the kinds that state both ends share in the fit: those ends, and the Jacobian from their solutions."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.arrays import Array, dagger
from ..._core.errors import ConvergenceError, InputError
from ..._core.piecewise import gauss_rule, map_nodes
from ..._core.problem import Problem, is_plain
from ..._fit.series import Basis
from ..._forward.eigenpairs import eigenfunction_values, initial_states
from ..._forward.mesh import mesh_through
from ..._forward.solver import Solver
from ..._model.ends import End, hermitian_basis
from ..._model.model import Model, Variation
from ..._model.scale import Scale
from .measured import Measurement

#: The propagator's tolerance in a fit, and the relative rounding error that it leaves in an eigenvalue or a phase.
TOL, ROUNDING = 1e-14, 2e-15
#: No solver gives data that are better than those of a function with this relative error.
BACKWARD = 1e-14
#: Rows are linearised in blocks of about this many bytes.
BLOCK_BYTES = 2**25
#: The cost of a fit grows as the cube of the highest level.
_MOST_LEVELS = 1000
#: A model whose solutions turn or grow this many times faster than those of the start is a step that went wild.
_WILDEST = 8
#: A shot eigenfunction whose norm is further than this from 1 has been swamped by a growing solution.
_SWAMPED = 1e-7


class MeasuredItem:
    """The part of `Item` that concerns the ends."""

    def __init__(self, data: Measurement, position: int, scale: Scale) -> None:
        self.m = data.m
        self.names = tuple(end.name for end in data._ends)
        self.keys: tuple[Hashable, Hashable] = (
            self.names[0] or (position, "left"),
            self.names[1] or (position, "right"),
        )
        self.left, self.right = (
            end.boundary.with_H(end.boundary.H / scale.flux) if end.boundary.H.any() else end.boundary
            for end in data._ends
        )
        self.conditions = data._ends
        self.has_complex_ends = any(np.iscomplexobj(end.T) or np.iscomplexobj(end.H) for end in (self.left, self.right))

    def ends(self, is_complex: bool, guess: Any) -> dict[Hashable, End]:
        ends = {}
        for key, name, end, side in zip(self.keys, self.names, (self.left, self.right), ("H_left", "H"), strict=True):
            end = end.with_H(getattr(guess, side)) if name and guess is not None else end
            ends[key] = End.of(end, is_complex, free_H=name is not None)
        return ends


def with_robin(model: Model, matrices: Mapping[Hashable, Array]) -> Model:
    """The model with these values of H at those of their ends where it is unknown."""
    ends = dict(model.ends)
    for key, H in matrices.items():
        if ends[key].free_H:
            inside = ends[key].frame[:, : len(ends[key].h)]
            h = dagger(inside) @ H @ inside
            ends[key] = replace(ends[key], h=(h + dagger(h)) / 2 if ends[key].is_complex else (h + h.T).real / 2)
    return replace(model, ends=ends)


def wavenumber(model: Model, lam: Array) -> float:
    """About the largest |λ w − Q|^½ / p^½ on the interval, for these λ."""
    Q, p, w = model.coefficients
    x = map_nodes(np.array((0, *model.breakpoints, math.pi)), gauss_rule(16)[0]).reshape(-1)
    stiffness, density = (1.0 if part is None else part(x)[:, 0, 0].real for part in (p, w))
    values = Q(x)
    centre, spread = values[:, 0, 0].real, 0.0
    if Q.m > 1:  # Gershgorin's discs
        centre = values.trace(axis1=1, axis2=2).real / Q.m
        spread = np.abs(values - centre[:, None, None] * np.eye(Q.m)).sum(axis=2).max(axis=1)
    if known := model.sought.knowledge:  # solutions do not reach into walls that are known to be there
        walls = np.einsum("xii->x", known.mean(x)).real / Q.m * model.sought.unknown.is_potential
        centre = centre - (walls - max(lam.real.max(), 0) * density).clip(0)
    extremes = np.array([[lam.real.min()], [lam.real.max()]]) + 1j * np.abs(lam.imag).max()
    return math.sqrt(((np.abs(extremes * density - centre) + spread) / stiffness).max())


def reach(model: Model, lam: Array) -> float:
    """The `wavenumber` of data, unless it is more than a fit can take, plus the mean rate at which waves reflect.

    That rate is half the slope of the logarithm of the impedance √(p w). Where it is high, solutions vary that fast.
    """
    if (rho := wavenumber(model, lam)) > _MOST_LEVELS + 0.5:
        raise InputError(
            f"the data reach level {rho:.0f}, and a fit takes {_MOST_LEVELS}: give the lowest, data[:k]. If they hold "
            "fewer resonances than that, check the units of the interval, of λ and of M"
        )
    _, p, w = model.coefficients
    x = np.linspace(0, math.pi, 100)
    logs = sum(np.log(part(x)[:, 0, 0].real) for part in (p, w) if part is not None) + 0 * x
    return rho + float(np.abs(np.diff(logs)).sum()) / (4 * math.pi)


def variation(model: Model, basis: Basis, lam: Array, usual: float) -> Variation:
    """For solutions at these λ. `usual` is the `wavenumber` of the model from which the fit set out."""
    rho = wavenumber(model, lam)
    if not rho < _WILDEST * (usual + 2):
        raise ConvergenceError("the model has run far beyond anything that the data could show")
    return model.variation(basis, 4 * math.ceil(rho / 4 + 0.25))  # in steps, so that the rule is seldom made anew


def eigenfunction_states(problem: Problem, rule: Variation, lam: Array, vectors: Array) -> Array:
    """(y; p y') of the orthonormal eigenfunctions at the nodes, shape (len(lam), 2m, nodes)."""
    mesh, nodes = mesh_through(problem, rule.nodes, TOL)
    start = initial_states(problem.T_left, problem.H_left, vectors)
    states = mesh.advance(lam, start[:, None], nodes)[:, :, 0]
    values, weights = states[:, :, : problem.m], rule.weights * (1 if is_plain(problem) else problem.w(rule.nodes))
    swamped = ~(np.abs((np.abs(values) ** 2).sum(axis=2) @ weights - 1) < _SWAMPED)
    if rule.compliance is None and swamped.any():  # it takes a barrier, which an area does not make
        count = np.flatnonzero(swamped)[-1] + 1
        values[:count] = eigenfunction_values(Solver.of(problem, TOL), lam[:count], vectors[:count], rule.nodes)
    return states.swapaxes(1, 2)


def jacobian(model: Model, keys: tuple[Hashable, Hashable], rule: Variation, lam: Array, z: Array, y: Array) -> Array:
    """The derivatives of ∫ (z'† p y' + z† (Q − λ w) y) + z† H_left y − z† H y by all unknowns, with z and y held.

    `z` holds the complex conjugates of its states. It and `y` have the shape (len(lam), pairs, 2m, nodes), and the
    result has (len(lam), pairs, unknowns).
    """
    m, (count, pairs, _, nodes) = model.sought.m, y.shape
    products = (z[:, :, :m, None] * y[:, :, None, :m]).reshape(count, pairs, m * m, nodes)

    def moments(values: Array, table: Array) -> Array:
        flat = values.reshape(-1, nodes)
        if flat.dtype.kind == "c":  # as one real product, which is half the work
            flat = (table.T @ np.ascontiguousarray(flat.T).view(float)).view(complex).T
        else:
            flat = flat @ table
        return flat.reshape(count, pairs, -1, table.shape[1])

    if rule.Q is not None:
        by_function = moments(products, rule.Q).swapaxes(2, 3)
        if m > 1:
            by_function = by_function @ hermitian_basis(m, model.sought.is_complex).reshape(-1, m * m).T
    else:
        assert rule.w is not None
        by_function = moments(products, rule.w) * -lam[:, None, None, None]
        if rule.compliance is not None:
            by_function -= moments(z[:, :, 1] * y[:, :, 1], rule.compliance)
    rows = np.zeros((count, pairs, model.constants + by_function[0, 0].size), by_function.dtype)
    rows[:, :, model.constants :] = by_function.reshape(count, pairs, -1)
    for key, node, sign in zip(keys, (0, -1), (1, -1), strict=True):
        if (end := model.ends[key]).count:
            # A constant changes the state (y; y') by `tangents` · c, and the form by z† δy' − z'† δy.
            moved = end.tangents @ end.coordinates
            changes = np.concatenate((moved[:, m:], -moved[:, :m]), axis=1).reshape(end.count, -1)
            outer = (z[:, :, :, None, node] * y[:, :, None, :, node]).reshape(count, pairs, -1)
            rows[:, :, model.columns[key]] += sign * outer @ changes.T
    return rows
