"""Orthonormal eigenfunctions by inverse iteration on the multiple-shooting system.

Shooting from one end fails for a state that decays towards the other, and leaves the eigenfunctions of nearly equal
eigenvalues less than orthogonal. This route is slower, and has neither fault: the unknowns are the states (y; p y')
at all nodes at once, and the inner products come exactly from the λ-derivatives of the step matrices.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from .. import _kernels
from .._core import validate
from .._core.arrays import Array, dagger, fix_phase, runs
from .._core.errors import ConvergenceError
from .._core.progress import checkpoint
from .._kernels import dense
from .domain import Domain
from .mesh import Mesh
from .parity import is_symmetric, with_parity
from .solver import Solver

#: Each iteration gains some ten digits in the far tail of a state, so this many reach the underflow threshold.
_MAX_ITERATIONS = 36
#: Below this share of a state's largest value, underflow has taken digits from its tail, or soon will.
FAINT = 1e-270
#: The bytes of step matrices that may be made ahead of their use.
_AHEAD = 2**26


def _overlaps(ends: Array, slopes: Array) -> Array:
    """∫ y_j† y_k = Σ_steps (y_j'† ẏ_k − y_j† ẏ_k') at each step's end, from arrays (steps, 2m, columns)."""
    m = ends.shape[1] // 2
    turned = np.concatenate((ends[:, m:], -ends[:, :m]), axis=1)
    return dagger(turned.reshape(-1, ends.shape[-1])) @ slopes.reshape(-1, slopes.shape[-1])


class Resolvent:
    """The factored system {left condition; P_i u_i − u_(i+1) = f_i; right condition} at one λ."""

    def __init__(self, domain: Domain, steps: Array, value: float) -> None:
        count, n = len(steps), steps.shape[-1]
        m = n // 2
        # The unknowns are (√κ y; p y'/√κ), whose two halves are of one size.
        self.scale = scale = (domain.scales(np.array(value))[:, None] ** np.repeat((-0.5, 0.5), m))[..., None]
        self._panels, self._orders = np.empty((count + 1, n, 3 * m), steps.dtype), np.empty((count + 1, 3 * m), np.intp)
        rows = self._panels.swapaxes(1, 2)  # src_cython/staircase.pxi explains the layout
        np.multiply(steps, scale[:-1].swapaxes(1, 2) / scale[1:], out=rows[:-1, m:])
        rows[-1] = 0
        for node, shift, end in ((0, 0, domain.left), (count, m, domain.right)):
            form = end.channel_form() * scale[node, :, 0]
            rows[node, shift : shift + m] = form / np.abs(form).max(axis=1, keepdims=True)
        dense.factor_staircase(self._panels, self._orders, checkpoint)

    def __call__(self, sources: Array) -> Array:
        """States (steps + 1, 2m, columns) from sources (steps, 2m, columns)."""
        count, n, columns = sources.shape
        states = np.zeros((columns, count + 1, n), self._panels.dtype)
        states[:, :-1] = (sources / self.scale[1:]).transpose(2, 0, 1)
        dense.solve_staircase(self._panels, self._orders, states, checkpoint)
        return np.multiply(states.transpose(1, 2, 0), self.scale, order="C")


def _inverse_root(gram: Array) -> Array:
    values, basis = np.linalg.eigh(0.5 * (gram + dagger(gram))) if len(gram) > 1 else (gram[0].real, np.ones((1, 1)))
    if not values[0] > 0:
        raise ConvergenceError("the eigenfunctions of a cluster of eigenvalues could not be separated")
    return (basis / np.sqrt(values)) @ dagger(basis)


def _balanced(states: Array, scale: Array) -> Array:
    """Combinations of the states that are far from parallel, and whose size is about 1."""
    columns = (states / scale).reshape(-1, states.shape[-1])
    if columns.shape[1] == 1:
        return states / np.abs(columns).max()
    return states @ np.linalg.inv(np.linalg.qr(columns, mode="r"))


def _iterate(domain: Domain, transfer: Array, value: float, size: int, earlier: list[Array], seed: int) -> Array:
    """An orthonormal basis (nodes, 2m, size) of one eigenspace, orthogonal to the `earlier` ones."""
    steps, slopes = transfer[:, 0], transfer[:, 1]
    resolvent = Resolvent(domain, steps, value)
    states = np.random.default_rng(seed).standard_normal((len(steps) + 1, steps.shape[-1], size)) * resolvent.scale
    before, last = 0.0, 0.0
    for iteration in range(_MAX_ITERATIONS):
        states = resolvent(slopes @ states[:-1])
        for other in earlier:
            states = states - other @ _overlaps(other[1:], slopes @ states[:-1])
        # Only column operations may follow: they keep the relative accuracy of a tail that is exponentially small.
        states = _balanced(states, resolvent.scale)
        states = states @ _inverse_root(_overlaps(states[1:], slopes @ states[:-1]))
        # The tail at the left end, which gives the vectors, is the last thing to settle.
        scaled = states / resolvent.scale
        largest = np.abs(scaled[0]).max()
        if iteration > 1 and largest < FAINT**1.1 * np.abs(scaled).max():
            break
        weight = (scaled[0] / max(largest, 1e-300)) @ dagger(scaled[0] / max(largest, 1e-300))
        if iteration > 1 and np.abs(weight - before * min(last / largest, 2) ** 2).max() <= 1e-11:
            break
        before, last = weight, largest
    return states


def _oriented(domain: Domain, states: Array, values: Array) -> Array:
    """States (K, nodes, 2m) with the phase of `fix_phase` on their vectors, or else on their first y that is not faint.

    A faint vector becomes zero.
    """
    m = domain.mesh.m
    kappa = domain.scales(values)[..., None]
    sizes = np.maximum(np.abs(states[..., :m]) * kappa**0.5, np.abs(states[..., m:]) / kappa**0.5).max(axis=2)
    first = (sizes >= FAINT * sizes.max(axis=1, keepdims=True)).argmax(axis=1)
    at = states[np.arange(len(states)), first]
    leading = np.where(first[:, None] == 0, domain.left.vectors(at), at[:, :m])
    leading = leading / np.abs(leading).max(axis=1, keepdims=True)
    phases = (fix_phase(leading) * leading.conj()).sum(axis=1)
    states = states * (phases / np.abs(phases))[:, None, None]
    states[np.arange(states.shape[1]) < first[:, None]] = 0
    return states


def _transfers(mesh: Mesh, lam: Array) -> Iterator[Array]:
    """`Mesh.transfer` at each λ in turn. It takes a λ in every lane for about the price of one."""
    group = min(_kernels.active.lane_count, 1 + _AHEAD // (128 * len(mesh.info) * mesh.m**2))
    for first in range(0, len(lam), group):
        yield from mesh.transfer(lam[first : first + group])


def _one_cluster(solver: Solver, domain: Domain, centres: Array, sizes: Array, transfers: list[Array]) -> Array:
    """Orthonormal states (nodes, 2m, K) for close eigenvalues with these multiplicities."""
    found: list[Array] = []
    for i, size in enumerate(sizes):
        # Inverse iteration cannot tell apart eigenvalues that are little more than its own error apart.
        near = centres[i] - centres[:i] < 1e3 * solver.resolution(centres[:i])
        earlier = [states for states, is_near in zip(found, near, strict=True) if is_near]
        found.append(_iterate(domain, transfers[i], centres[i], size, earlier, i))
    states = np.concatenate(found, axis=2)
    if len(found) > 1:
        # ⟨y_j, y_k⟩ needs the divided difference of the step matrices: the mean of their derivatives, to second order.
        own = np.concatenate([transfer[:, 1] @ part[:-1] for transfer, part in zip(transfers, found, strict=True)], 2)
        rows = [
            _overlaps(part[1:], own + transfer[:, 1] @ states[:-1])
            for transfer, part in zip(transfers, found, strict=True)
        ]
        states = states @ _inverse_root(0.5 * np.concatenate(rows))
    return states


def cluster_states(
    solver: Solver, domain: Domain, spectrum: Array, clusters: list[slice], first: int = 0
) -> Iterator[Array]:
    """For each cluster of close eigenvalues, orthonormal eigenfunctions as states (len(cluster), nodes, 2m).

    The clusters are slices of the `spectrum`, which starts with the index `first`.
    """
    if not clusters:
        return
    distinct = []
    for values in (spectrum[members] for members in clusters):
        starts, sizes = runs(values[1:] - values[:-1] <= solver.resolution(values[1:]))
        validate.memory("these eigenfunctions", 16.0 * len(domain.mesh.nodes) * solver.m**2 * (8 * len(starts) + 24))
        distinct.append((np.add.reduceat(values, starts) / sizes, sizes))
    transfers = _transfers(domain.mesh, np.concatenate([centres for centres, _ in distinct]))
    symmetric = any(members.stop - members.start > 1 for members in clusters) and is_symmetric(solver)
    for members, (centres, sizes) in zip(clusters, distinct, strict=True):
        checkpoint()
        states = _one_cluster(solver, domain, centres, sizes, list(islice(transfers, len(centres))))
        states, values = states.transpose(2, 0, 1), spectrum[members]
        if symmetric and len(values) > 1:
            states = with_parity(solver, domain, states, values, first + members.start)
        yield _oriented(domain, states, values)
