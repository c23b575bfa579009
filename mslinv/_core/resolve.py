"""Replace a potential by polynomials on pieces, chosen adaptively from a tolerance."""

from collections.abc import Callable
from functools import cache

import numpy as np

from .arrays import EPS, Array
from .errors import ConvergenceError
from .piecewise import Piecewise, legendre_table, subdivide

#: Legendre terms on each piece; the step kernel works with the same number.
TERMS = 13
#: Pieces that the interval starts with.
_FIRST_PIECES = 8
_EVEN = np.linspace(0, 1, _FIRST_PIECES + 1)
#: Samples on a piece: dense on the first look, so that narrow features show, and fewer afterwards.
_DENSE, _SPARSE = 129, 33
#: Refinement stops at this many pieces (beyond those given): Q is then noisy, not merely rough.
_MAX_PIECES = 4096
#: An unresolved remainder above this, relative to the eigenvalue scale, leaves no digits worth returning.
_HOPELESS = 1e-3


@cache
def _rule(count: int) -> tuple[Array, Array, Array]:
    """Chebyshev points on [0, 1] with both ends, the L2 projection onto TERMS polynomials, and their values."""
    t = -np.cos(np.linspace(0, np.pi, count))
    full = legendre_table(t, count)
    return 0.5 + 0.5 * t, np.linalg.inv(full)[:TERMS].copy(), full[:, :TERMS].copy()


def _cuts(lo: float, hi: float, parts: int, knots: Array) -> list[float]:
    """Where to cut a piece: at a knot near its middle if it has one, otherwise evenly."""
    inside = knots[np.searchsorted(knots, lo, side="right") : np.searchsorted(knots, hi)]
    if len(inside):
        return [lo, float(inside[len(inside) // 2]), hi]
    return [lo + (hi - lo) * i / parts for i in range(parts)] + [hi]


def _first_edges(edges: Array, knots: Array) -> Array:
    if len(knots):
        return np.union1d(edges, knots[:: len(knots) // _FIRST_PIECES + 1])
    if len(edges) == 2:
        first = edges[0] + (edges[1] - edges[0]) * _EVEN
        first[-1] = edges[1]
        return first
    return subdivide(edges, np.ceil(np.diff(edges) * (_FIRST_PIECES / (edges[-1] - edges[0]))).astype(int))


def resolve(
    sample: Callable[[Array], Array], edges: Array, knots: Array, tol: float, cheap: bool
) -> tuple[Piecewise, str | None]:
    """Polynomials whose error moves an eigenvalue by less than `tol`, and a warning text if there are none.

    A piece of width h with remainder r moves an eigenvalue by about r h / L. So a jump or kink that was not declared
    is closed in on by bisection until it does no harm. The samples include both ends of each piece (moved inwards by
    rounding, to take one-sided limits), so a jump cannot hide between two pieces.

    `edges` holds the ends and the breakpoints, `knots` points where Q may be less smooth; `cheap` says that many
    samples cost little.
    """
    length = float(edges[-1] - edges[0])
    unit = (np.pi / length) ** 2
    inset = 2 * EPS * max(abs(edges[0]), abs(edges[-1]))
    budget = _MAX_PIECES + 2 * (len(edges) + len(knots))
    first = _first_edges(edges, knots)
    lo, hi = first[:-1], first[1:]
    count = _DENSE if cheap else _SPARSE
    starts: list[Array] = []
    series: list[Array] = []
    unresolved, worst, where = 0.0, 0.0, 0.0
    while True:
        s, project, table = _rule(count)
        width = hi - lo
        x = lo[:, None] + width[:, None] * s
        x[:, 0] += inset
        x[:, -1] = hi - inset
        values = sample(x.reshape(-1))
        m = values.shape[-1]
        values = values.reshape(len(lo), count, m * m)
        middle = values[:, count // 2, None]
        varying = values - middle
        coefficients = project @ varying
        remainder = np.abs(varying - table @ coefficients).max(axis=(1, 2))
        coefficients[:, :1] += middle
        allowed = 0.25 * tol * unit * length / width
        failed = remainder > allowed
        if not failed.any() and not starts:
            return Piecewise(first, coefficients.reshape(-1, TERMS, m, m)), None
        if failed.any():
            # Rounding of the values, and of x through the slope, is no reason to refine.
            slope = np.median(np.abs(np.diff(values, axis=1)).max(axis=2) / np.diff(s), axis=1) / width
            allowed = np.maximum(allowed, 16 * EPS * np.abs(values).max(axis=(1, 2)) + 4 * inset * slope)
            failed = remainder > allowed
            budget -= int(failed.sum())
            stuck = failed & ((width < 64 * inset) | (budget < 0))
            if stuck.any():
                harm = np.where(stuck, remainder * width / length, 0)
                unresolved += harm.sum()
                if harm.max() > worst:
                    worst, where = harm.max(), float(lo[harm.argmax()])
                coefficients[stuck, 1:] = 0
                failed &= ~stuck
        starts.append(lo[~failed])
        series.append(coefficients[~failed])
        if not failed.any():
            break
        # Where the series converges, its rate predicts the parts needed; elsewhere bisect.
        converging = remainder < 1e-4 * np.abs(varying).max(axis=(1, 2))
        parts = np.where(converging, np.ceil((remainder / allowed) ** (1 / TERMS)), 2).clip(2, 4).astype(int)
        cuts = [_cuts(lo[i], hi[i], parts[i], knots) for i in np.flatnonzero(failed)]
        lo = np.array([point for cut in cuts for point in cut[:-1]])
        hi = np.array([point for cut in cuts for point in cut[1:]])
        count = count if len(lo) <= _FIRST_PIECES else _SPARSE

    lo, coefficients = np.concatenate(starts), np.concatenate(series)
    if len(starts) > 1:
        order = lo.argsort()
        lo, coefficients = lo[order], coefficients[order]
    result = Piecewise(np.append(lo, edges[-1]), coefficients.reshape(-1, TERMS, m, m))
    return result, (_complaint(result, unresolved, where, tol) if unresolved else None)


def _complaint(result: Piecewise, unresolved: float, where: float, tol: float) -> str | None:
    length = result.edges[-1] - result.edges[0]
    unit = (np.pi / length) ** 2
    sizes = np.abs(result.coefficients[:, 0]).max(axis=(1, 2))
    mean = np.diff(result.edges) @ sizes / length
    if unresolved <= tol * (unit + mean):
        return None
    cause = (
        f"Q cannot be resolved near x = {where:.12g}: it is singular, noisy or has too many jumps there. "
        "Declare jumps in breakpoints=, keep the interval clear of a singularity, or raise tol"
    )
    if unresolved > _HOPELESS * (unit + mean):
        raise ConvergenceError(cause)
    return f"tol = {tol:g} is not met; eigenvalues may be off by {unresolved:.1e}. {cause}"
