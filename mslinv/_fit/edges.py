"""The edges between the pieces of a series: how the function jumps there, and the series with other edges."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from .._core.arrays import Array, frozen
from .._core.piecewise import gauss_rule
from .series import Basis, Series


def _at_end(basis: Basis, piece: int, side: int, order: int) -> Array:
    """The values (order 0) or slopes (order 1) of a piece's polynomials at its left (−1) or right (+1) end."""
    n = np.arange(basis.sizes[piece])
    return basis.norms(piece) * float(side) ** (n + order) * (n * (n + 1) / basis.widths[piece]) ** order


@lru_cache(maxsize=16)
def jump_rows(basis: Basis, order: int) -> Array:
    """The matrix that takes coefficients to the jump of the value (order 0) or slope (1) at each interior edge."""
    rows = np.zeros((len(basis.sizes) - 1, basis.size))
    for edge, row in enumerate(rows):
        row[basis.slices[edge]] = -_at_end(basis, edge, 1, order)
        row[basis.slices[edge + 1]] = _at_end(basis, edge + 1, -1, order)
    return frozen(rows)


def jumps(function: Series, order: int) -> Array:
    """Shape (interior edges, entries)."""
    return jump_rows(function.basis, order) @ function.coefficients


def _moments(basis: Basis, piece: int, lo: float, hi: float, terms: int) -> tuple[Array, Array]:
    """Gauss points on (lo, hi), and the matrix from a polynomial's values there to its moments against a piece's."""
    t, w = gauss_rule((basis.sizes[piece] + terms) // 2 + 1)
    x = lo + (hi - lo) * (t + 1) / 2
    return x, basis.on_piece(piece, x).T * (w * (hi - lo) / 2)


def recut(function: Series, edges: Iterable[float]) -> Series:
    """The function projected on other pieces. Each has as many polynomials as the old pieces that it meets."""
    old, new = function.basis, tuple(sorted(edges))
    overlaps = [
        [(i, max(lo, a), min(hi, b)) for i, (a, b) in enumerate(zip(old.edges, old.edges[1:], strict=False))]
        for lo, hi in zip(new, new[1:], strict=False)
    ]
    overlaps = [[(i, lo, hi) for i, lo, hi in parts if lo < hi] for parts in overlaps]
    sizes = (sum(old.sizes[i] * math.sqrt((hi - lo) / old.widths[i]) for i, lo, hi in parts) for parts in overlaps)
    basis = Basis(new, tuple(math.ceil(size) for size in sizes))
    coefficients = np.zeros((basis.size, function.entries))
    for piece, parts in enumerate(overlaps):
        for i, lo, hi in parts:
            x, moments = _moments(basis, piece, lo, hi, old.sizes[i])
            coefficients[basis.slices[piece]] += moments @ old.on_piece(i, x) @ function.coefficients[old.slices[i]]
    return Series(basis, coefficients)


def shifted(function: Series, shifts: Array) -> Series:
    """The function with its interior edges shifted a little.

    On the strip that an edge passes, the function changes by the jumps in its value and its slope, and by nothing else.
    So an edge without such jumps moves freely.
    """
    old = function.basis
    basis = replace(old, edges=(old.edges[0], *(old.edges[1:-1] + shifts).tolist(), old.edges[-1]))
    coefficients, (heights, slopes) = np.empty_like(function.coefficients), (jumps(function, order) for order in (0, 1))
    for piece, own in enumerate(basis.slices):
        (a, b), (lo, hi) = old.edges[piece : piece + 2], basis.edges[piece : piece + 2]
        x, moments = _moments(basis, piece, max(a, lo), min(b, hi), old.sizes[piece])
        coefficients[own] = moments @ old.on_piece(piece, x) @ function.coefficients[own]
        for side, edge, start, stop in ((-1, piece - 1, lo, a), (1, piece, b, hi)):
            if start < stop:
                x, moments = _moments(basis, piece, start, stop, max(old.sizes[piece + side], 2))
                values = old.on_piece(piece + side, x) @ function.coefficients[old.slices[piece + side]]
                jump = heights[edge] + np.outer(x - old.edges[edge + 1], slopes[edge])
                coefficients[own] += moments @ (values - side * jump)
    return Series(basis, coefficients)


def leeways(function: Series, moving: list[int], reach: float) -> Array:
    """How far each of these edges can move within a linearisation: a radian of the fastest wave that the data see, and
    at a kink no further than the place where the two pieces meet."""
    heights, slopes = (np.linalg.norm(jumps(function, order)[moving], axis=1) for order in (0, 1))
    return (heights / (slopes + 1e-300)).clip(1e-30, 0.5 / reach)


def shifts_for(function: Series, moving: list[int], heights: Array, moves: Array, reach: float) -> Array:
    """The shift of each interior edge that does what the linear model's `moves` did at jumps of these `heights`.

    A shift δ takes the area h δ + s δ²/2 off the function, where h and s are the jumps of its value and its slope. At a
    jump that gives the move itself. At a kink it gives the place where the two pieces meet, twice as far.
    """
    a, b = ((jumps(function, order)[moving] * heights).sum(axis=1) for order in (1, 0))
    area = (heights * heights).sum(axis=1) * moves
    discriminant = b * b + 2 * a * area
    roots = 2 * area / (b + np.copysign(np.sqrt(np.abs(discriminant)) + 1e-300, b))
    widths, shifts = np.array(function.basis.widths), np.zeros(len(function.basis.sizes) - 1)
    shifts[moving] = np.where(discriminant >= 0, roots, -b / np.where(a == 0, 1, a)).clip(-0.5 / reach, 0.5 / reach)
    return shifts.clip(-widths[:-1] / 3, widths[1:] / 3)  # no piece may vanish
