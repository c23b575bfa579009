"""The main equation as an initial value problem in x: the fast way, at a cost of order levels².

src_cython/flow.pxi has the method. It never forms A, so it cannot tell that A is singular, and rounding grows with the
solutions. It watches an identity that the exact flow keeps, and gives way to the march of `Equation` if that drifts.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from .. import _kernels
from .._core import validate
from .._core.arrays import Array, dagger
from .._core.errors import InputError
from .._core.piecewise import Piecewise

#: The error allowed in ε, by truncation and by drift, relative to `size_of_epsilon`.
_TRUNCATION, _DRIFT = 1e-11, 2e-11
#: One kernel call does about this many (steps × nodes × m²), a fraction of a second.
_WORK_PER_CALL = 1e7
#: More work than this would take several minutes, and is refused.
_MOST_WORK = 1e10
#: The series of one step cost as much as this many nodes for each channel.
_SERIES_WORK = 100
#: A step spans 2.5 radians of the fastest solution, unless ε is sharper; this many more allow for that.
_STEPS_PER_RADIAN, _SPARE_STEPS = 0.4, 12
#: A flow that takes this many times the expected steps is running into a pole of ε.
_STUCK = 6
#: The terms of the sum for ε are of the size of ρ², so it is known only relative to about this share of that.
_CANCELLATION = 1e-3
#: The nodes are padded to a multiple of every lane count.
_LANES = 8


@dataclass(frozen=True)
class Correction:
    """ε₀ and ε over the whole interval."""

    epsilon0: Piecewise
    epsilon: Piecewise
    #: The L2 norm of the first-order part of ε that the nodes contribute with the `shares` given to `Equation.solve`.
    share_norm: float
    #: Whether the solver has confirmed its own accuracy on the way.
    watched: bool = False


def size_of_epsilon(unit: float, rho: float) -> float:
    """What errors in ε are small against, where `unit` is (π/L)² and `rho` the highest wave number."""
    return unit + _CANCELLATION * rho**2


def _step_work(nodes: int, m: int) -> int:
    return (nodes + _SERIES_WORK * m) * m * m


def require_size(nodes: int, m: int, phase: float, is_complex: bool) -> None:
    """Refuse a main equation that is too large, where `phase` is ρ L. A complex one is a real one of twice the size."""
    what, steps = (
        f"the main equation for {nodes // 2} eigenvalues with m = {m}",
        _STEPS_PER_RADIAN * phase + _SPARE_STEPS,
    )
    nodes, m = nodes * (1 + is_complex), m * (1 + is_complex)
    if (excess := steps * _step_work(nodes, m) / _MOST_WORK) > 1:
        raise InputError(
            f"{what} is too large: its cost grows as the square of their number, and is {excess:.3g} times the limit. "
            "Use the lowest of them, as data[:k]"
        )
    validate.memory(what, 8 * 6 * steps * _kernels.active.flow_terms * m * m)  # ε₀ and ε, with their copies


@cache
def _to_legendre(terms: int) -> Array:
    """From the powers of s in [0, 1] to Legendre coefficients. No entry is negative, so nothing cancels."""
    table = np.zeros((terms, terms))
    for n, k in zip(*(part.tolist() for part in np.triu_indices(terms)), strict=True):
        table[n, k] = (2 * n + 1) * math.perm(k, n) / math.perm(k + n + 1, n + 1)
    return table


def _realified(matrices: Array) -> Array:
    return np.block([[matrices.real, -matrices.imag], [matrices.imag, matrices.real]])


def _drift(moments: Array, rho: float) -> float:
    """The size of U' Ũ† + ε₀² − Ũ' U†, which is zero, from the moments M₀ of shape (steps, 2m, 2m)."""
    m = moments.shape[-1] // 2
    epsilon0 = moments[:, :m, :m]
    return float(np.abs(rho * (moments[:, m:, :m] - dagger(moments[:, :m, m:])) + epsilon0 @ epsilon0).max())


def follow(
    model: Piecewise, lam: Array, start: Array, signs: Array, shares: Array, tick: Callable[[], None]
) -> Correction | None:
    """The correction for nodes with the states `start` (nodes, 2m) at the left end; None if the flow loses its way."""
    kernels, series, length = _kernels.active, model.coefficients, model.edges[-1] - model.edges[0]
    q0 = float(model.integral().trace().real / (length * model.m))
    unit, states = (np.pi / length) ** 2, start.T.reshape(2, model.m, -1)
    rho = math.sqrt(np.abs(lam - q0).max() + unit)
    if is_complex := series.dtype.kind == "c":
        series, states, lam, signs, shares = _realified(series), _realified(states), *np.tile((lam, signs, shares), 2)
    m, count = series.shape[-1], len(lam)
    nodes = count + -count % _LANES
    both, weights, z = np.zeros((2, 2, m, nodes)), np.zeros((3, nodes)), np.zeros(nodes)
    y, slope = states * signs
    both[0, :, :, :count], both[1, :, :, :count] = (y, slope - y @ states[0].T @ y), states
    both[:, 1] /= rho
    z[:count] = (q0 - lam) / rho**2
    ratio = np.sqrt(np.abs(z[:count]) + unit / rho**2)
    weights[:, :count] = shares * signs * np.array([np.ones(count), 1 / ratio, -ratio])
    by_node = np.vander(z, kernels.flow_degrees, increasing=True)
    powers = np.ascontiguousarray(by_node.T)

    scale = size_of_epsilon(unit, rho)
    expected = len(series) + int(_STEPS_PER_RADIAN * rho * length) + _SPARE_STEPS
    batch = min(int(_WORK_PER_CALL / _step_work(nodes, m)) + 1, 2 * expected)
    points, taylor = [model.edges[:1]], []
    probes: list[Array] = []
    while points[-1][-1] < model.edges[-1]:
        x, found = np.empty(batch + 1), np.empty((batch + 1, 6 * m * m))
        x[0], terms = points[-1][-1], np.empty((batch, kernels.flow_terms, m, m))
        steps = kernels.follow_flow(
            model.edges, series, q0, rho, _TRUNCATION * scale, powers, by_node, weights,
            both.reshape(2, 2 * m, nodes), x, terms, found,
        )  # fmt: skip
        size = np.abs(terms[:steps, 1] / np.diff(x[: steps + 1])[:, None, None]).max(initial=0)
        if not steps or len(points) * batch > _STUCK * expected:
            return None
        drift = _drift(found[: steps + 1, 2 * m * m :].reshape(-1, 2 * m, 2 * m), rho)
        if not drift < _DRIFT * (scale + min(size, rho**2)):
            return None
        points.append(x[1 : steps + 1])
        taylor.append(terms[:steps])
        probes.append(found[int(len(probes) > 0) : steps + 1, : 2 * m * m])
        tick()

    edges, terms = np.concatenate(points), np.concatenate(taylor)
    if is_complex:
        terms = terms[..., : m // 2, : m // 2] + 1j * terms[..., m // 2 :, : m // 2]
    widths, flat = np.diff(edges), terms.reshape(*terms.shape[:2], -1)
    table, n = _to_legendre(kernels.flow_terms), np.arange(1, kernels.flow_terms)
    epsilon = (table[:-1, :-1] * -2 * n) @ flat[:, 1:] / widths[:, None, None]
    # The first-order part of ε is −2ρ (X + X†). The steps are too long to sample it, but not its envelope, which it
    # forms with its shift Y by a quarter of a period.
    X, Y = np.concatenate(probes).reshape(-1, 2, m, m).swapaxes(0, 1)
    squares = ((X + dagger(X)) ** 2 + Y**2).sum(axis=(1, 2)) * 2 * rho**2 / (1 + is_complex)
    return Correction(
        Piecewise(edges, (table @ flat).reshape(terms.shape)),
        Piecewise(edges, epsilon.reshape(len(widths), -1, *terms.shape[2:])),
        math.sqrt(widths @ (squares[1:] + squares[:-1]) / 2),
        True,
    )
