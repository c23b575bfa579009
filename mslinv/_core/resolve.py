"""Replace a coefficient by polynomials on pieces, chosen adaptively from a tolerance.

Each round samples the open pieces, keeps those that a polynomial matches, and cuts the others. The samples include both
ends of each piece (moved inwards by rounding, to take one-sided limits), so nothing can hide between two pieces.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .. import _kernels
from .arrays import EPS, Array
from .errors import ConvergenceError, InputError
from .medium import Bulk, Sampler, lifted
from .piecewise import Piecewise, legendre_table
from .progress import checkpoint

#: The error that does no harm at a point: relative for p and w, and absolute for Q.
Leeway = Callable[[float], float]

#: Legendre terms on each piece; the step kernel works with the same number.
TERMS = 13
#: Pieces that the interval starts with.
_FIRST_PIECES = 8
_SHARES = [i / _FIRST_PIECES for i in range(_FIRST_PIECES)]
#: Samples on a piece: dense on the first look, so that narrow features show, and fewer afterwards.
_DENSE, _SPARSE = 129, 33
#: Refinement stops at this many pieces (beyond those given): the function is then noisy, not merely rough.
_MAX_PIECES = 4096
#: An unresolved remainder above this, relative to the eigenvalue scale, leaves no digits worth returning.
HOPELESS = 1e-3
#: p or w has a zero or a pole if it is still moving this factor away from its usual size where x runs out of digits.
_VANISHING = 1e6
#: A series whose remainder is below this share of the function's variation converges at a rate that can be trusted.
_CONVERGING = 1e-4
#: A feature is narrow if it fits this many times into its piece, and a miss stands alone at this many times the mean.
_LOCAL = 8
#: A w this many times below its largest value, or a p as far above its least, may be too slight to matter.
_SLIGHT = 1e3
#: A polynomial is positive, and can be let off, if the function's range and its own relative miss are below these.
_MAX_RANGE, _MAX_MISS = 32, 1e-3
#: The points at which each round of the search for a jump looks.
_ZOOM = np.linspace(0, 1, 17)


@cache
def _rule(count: int) -> tuple[Array, Array]:
    """Chebyshev points on [0, 1] with both ends; the L2 projection onto TERMS polynomials, stacked on their values."""
    t = -np.cos(np.linspace(0, np.pi, count))
    full = legendre_table(t, count)
    return 0.5 + 0.5 * t, np.array([np.linalg.inv(full)[:TERMS].T, full[:, :TERMS]])


class _Piece(NamedTuple):
    """What the samples of one piece show. Sizes and changes are those of the largest entry."""

    lo: float
    hi: float
    inset: float  #: the rounding of x
    remainder: float  #: the polynomial's largest miss
    mean_miss: float
    worst: float  #: the x of the largest miss
    least: float
    most: float
    slope: float  #: a typical one
    drift: float  #: |x| times the slope, where the function is least
    variation: float  #: the sum of the changes between neighbouring samples
    start: float  #: the middle half of the variation lies between `start` and `stop`
    stop: float
    sudden: float  #: the largest change that dwarfs those beside it
    allowed: float  #: the remainder that would do no harm


class _Look:
    """Samples of a function on some pieces, and the polynomials through them."""

    def __init__(self, sample: Sampler, spans: list[tuple[float, float]], count: int, reach: float) -> None:
        kernels, (points, rule), pieces = _kernels.active, _rule(count), len(spans)
        self.spans = spans
        self.figures = np.empty((pieces, kernels.piece_columns))  #: a `_Piece` in each row
        self.x = np.empty(pieces * count)
        self.sudden = np.empty(pieces * count)  #: the change to the next sample, where it dwarfs those beside it
        kernels.sample_points(spans, reach, points, self.figures, self.x)
        values = np.ascontiguousarray(sample(self.x))
        self.coefficients = np.empty((pieces, TERMS, *values.shape[1:]), values.dtype)
        kernels.fit_pieces(self.x, values.view(float), rule, self.coefficients.view(float), self.figures, self.sudden)

    def failures(self, positive: bool, tol: float, length: float, unit: float) -> dict[int, _Piece]:
        """The pieces that their polynomials do not match, by row. src_cython/sampling.pxi has the rules."""
        if positive:
            rows = _kernels.active.judge_positive(self.figures, tol, length, self.coefficients)
        else:
            rows = _kernels.active.judge_potential(self.figures, tol * unit * length)
        return {i: _Piece._make(self.figures[i].tolist()) for i in rows}

    def sizes(self) -> tuple[float, float, float]:
        """The lowest, the median and the highest of the function's least size on a piece."""
        sizes = sorted(self.figures[:, _Piece._fields.index("least")].tolist())
        return sizes[0], sizes[len(sizes) // 2], sizes[-1]


def _first_edges(edges: list[float], knots: Array) -> list[float]:
    if len(knots):
        return sorted({*edges, *knots[:: len(knots) // _FIRST_PIECES + 1].tolist()})
    if len(edges) == 2:
        return [edges[0] + (edges[1] - edges[0]) * share for share in _SHARES] + edges[1:]
    first, length = [], edges[-1] - edges[0]
    for lo, hi in pairwise(edges):
        parts = math.ceil((hi - lo) / length * _FIRST_PIECES)
        first += [lo + (hi - lo) * (i / parts) for i in range(parts)] if parts > 1 else [lo]
    return [*first, edges[-1]]


def _is_defined(sample: Sampler, x: float) -> bool:
    try:
        sample(np.array([x]))
    except InputError:
        return False
    return True


def _jumps(sample: Sampler, lo: Array, hi: Array, heights: Array, reach: float) -> Array:
    """The jumps, to the last digit of x, in brackets across which the function changes by `heights`.

    A change that fades as its bracket closes was only steep.
    """
    found = [np.empty(0)]
    while len(lo):
        x = lo[:, None] + (hi - lo)[:, None] * _ZOOM
        x[:, -1] = hi
        try:
            values = sample(x.reshape(-1)).reshape(*x.shape, -1)
        except InputError:  # not defined at the jump itself, as x/|x|
            undefined = np.array([[not _is_defined(sample, point) for point in row] for row in x])
            rest = ~undefined.any(axis=1)
            found.append(x[~rest, undefined[~rest].argmax(axis=1)])
            if rest.all():
                raise
            lo, hi, heights = lo[rest], hi[rest], heights[rest]
            continue
        changes = np.abs(values[:, 1:] - values[:, :-1]).max(axis=2)
        rows, columns = np.arange(len(lo)), changes.argmax(axis=1)
        lo, hi = x[rows, columns], x[rows, columns + 1]
        lasting = changes[rows, columns] > 0.4 * heights  # half, if the point itself has the mean value
        closed = hi - lo <= EPS * np.maximum(np.abs(hi), reach / _kernels.active.narrow_piece**2)
        found.append(hi[lasting & closed])
        lo, hi, heights = (array[lasting & ~closed] for array in (lo, hi, heights))
    return np.sort(np.concatenate(found))


def _inside(points: Array, lo: float, hi: float) -> Array:
    return points[points.searchsorted(lo, side="right") : points.searchsorted(hi)]


def _around(lo: float, hi: float, start: float, stop: float) -> list[float]:
    """Cuts of (lo, hi) at the ends of a narrow feature, and at distances from it that double."""
    cuts, distance, size = [], 0.0, stop - start
    while distance < hi - lo:
        # No sliver is left at either end: the piece that remains is at least half as long as its neighbour.
        cuts += [start - distance] * (start - 1.25 * distance - 0.25 * size > lo)
        cuts += [stop + distance] * (stop + 1.25 * distance + 0.25 * size < hi)
        distance = 2 * distance + size
    return cuts


def _cuts(piece: _Piece, knots: Array, jumps: Array) -> list[float]:
    """Where to cut a piece, ascending."""
    lo, hi, least, allowed = piece.lo, piece.hi, 8 * piece.inset, piece.allowed
    if len(knots) and len(inside := _inside(knots, lo, hi)):
        return [float(inside[len(inside) // 2])]
    if len(jumps) and len(inside := _inside(jumps, lo + least, hi - least)):
        return list(inside.tolist())
    if least < piece.stop - piece.start < (hi - lo) / _LOCAL:
        return sorted(_around(lo, hi, piece.start, piece.stop))
    parts = 2
    if piece.remainder < _CONVERGING * piece.variation:
        parts = min(max(math.ceil((piece.remainder / allowed) ** (1 / TERMS)), 2), 4)
    cuts = [lo + (hi - lo) * i / parts for i in range(1, parts)]
    # A miss at one sample alone is all that shows of a narrow feature. A cut there keeps it in sight.
    alone = piece.remainder > max(_LOCAL * piece.mean_miss, allowed)
    if alone and min(abs(piece.worst - point) for point in (lo, hi, *cuts)) > least:
        return sorted([*cuts, piece.worst])
    return cuts


def _parts(
    sample: Sampler, look: _Look, failed: dict[int, _Piece], knots: Array, reach: float
) -> list[tuple[float, float]]:
    """The parts of the pieces that failed."""
    jumps = np.empty(0)
    if not len(knots) and (rows := [i for i, piece in failed.items() if piece.sudden > piece.allowed]):
        x, heights = look.x.reshape(len(look.spans), -1)[rows], look.sudden.reshape(len(look.spans), -1)[rows, :-1]
        sudden = heights > np.array([failed[i].allowed for i in rows])[:, None]
        jumps = _jumps(sample, x[:, :-1][sudden], x[:, 1:][sudden], heights[sudden], reach)
    return [span for piece in failed.values() for span in pairwise([piece.lo, *_cuts(piece, knots, jumps), piece.hi])]


def _require_regular(name: str, piece: _Piece, usual: float) -> None:
    """Refuse a p far below its usual size, or a w far above it, on a piece that x has no digits to cut."""
    if piece.least * _VANISHING < usual if name == "p" else piece.least > _VANISHING * usual > 0:
        raise InputError(
            f"{name}(x) tends to {'zero' if name == 'p' else 'infinity'} at x = {piece.lo:.12g}. It may do so only at "
            "an end of the interval, and only for eigenvalues and eigenfunctions"
        )


def _is_slight(name: str, piece: _Piece, lowest: float, highest: float) -> bool:
    """Whether w is tiny or p is huge on a piece, beside the extremes of the first look."""
    if name == "w":
        return _SLIGHT * piece.least <= max(highest, piece.most)
    return piece.most >= _SLIGHT * min(lowest, piece.least)


def _is_excused(name: str, piece: _Piece, series: Array, leeway: Leeway | None, bulk: Bulk | None) -> bool:
    """Whether a piece that failed does no harm where it is. Its `series` becomes a constant if that does none."""
    lo, hi, least, most, miss = piece.lo, piece.hi, piece.least, piece.most, piece.remainder
    if name not in ("p", "w"):
        return leeway is not None and miss <= leeway(0.5 * (lo + hi))
    if bulk is not None and bulk.ignores(name, lo, hi, least, most):
        series[0], series[1:] = most if name == "w" else least, 0
        return True
    if not (most <= _MAX_RANGE * least and miss <= _MAX_MISS * least):
        return False
    if leeway is not None and miss <= leeway(0.5 * (lo + hi)) * least:
        return True
    return bulk is not None and bulk.ignores(name, lo, hi, least, least + miss)


def _finished(name: str, edges: list[float], series: Array) -> Piecewise:
    function = Piecewise(np.array(edges), series)
    return lifted(function) if name == "w" else function


def resolve(
    sample: Sampler,
    edges: Sequence[float] | Array,
    knots: Array,
    tol: float,
    *,
    name: str = "Q",
    density: float = 1.0,
    bulk: Bulk | None = None,
    leeway: Leeway | None = None,
    extent: float | None = None,
) -> tuple[Piecewise, str | None]:
    """Polynomials whose error moves an eigenvalue by less than `tol`, and a warning text if there are none.

    The constant Q = density · (π/L)² moves the eigenvalues by their scale. A piece of width h with the remainder r acts
    as the constant r h / L, so a kink that was not declared is closed in on until it does no harm. If `name` is "p" or
    "w", the function is positive, and by the minimax principle it is its relative error that counts.

    `edges` holds the ends and the breakpoints, and `knots` points where the function may be less smooth. A piece may
    miss `tol` if it is within its `leeway`, or if w is so small or p so large there that the `bulk` ignores it. If the
    states fill only a part of the interval, its `extent` takes the place of L.
    """
    ends = edges.tolist() if isinstance(edges, np.ndarray) else list(edges)
    length, reach, positive = extent or ends[-1] - ends[0], max(-ends[0], ends[-1]), name in ("p", "w")
    unit, share = density * (math.pi / length) ** 2, 0.25 * tol
    first = _first_edges(ends, knots)
    look = _Look(sample, list(pairwise(first)), _DENSE, reach)
    if not (failed := look.failures(positive, share, length, unit)):
        return _finished(name, first, look.coefficients), None
    (lowest, usual, highest), budget = look.sizes(), _MAX_PIECES + 2 * (len(edges) + len(knots))
    starts: list[float] = []
    series: list[Array] = []
    harms: dict[float, float] = {}  # of the pieces that were given up, by their places
    while True:
        for i, piece in list(failed.items()):
            slight = bulk is not None and _is_slight(name, piece, lowest, highest)
            if (slight or leeway) and _is_excused(name, piece, look.coefficients[i], leeway, bulk if slight else None):
                del failed[i]
                continue
            budget, width = budget - 1, piece.hi - piece.lo
            narrow = width < max(64 * piece.inset, EPS**2 * length)
            if narrow and positive:
                _require_regular(name, piece, usual)
            if not narrow and budget >= 0:
                continue
            miss = failed.pop(i).remainder
            if narrow or (positive and miss > _kernels.active.flat_piece * piece.least):
                # The polynomial is no better than a constant.
                look.coefficients[i, 1:], miss = 0, max(miss, piece.most - piece.least)
            harms[piece.lo] = miss * width / length / ((piece.least or piece.most) if positive else unit + usual)
        kept = [i for i in range(len(look.spans)) if i not in failed]
        starts += [look.spans[i][0] for i in kept]
        series.append(look.coefficients.take(kept, axis=0))
        if not failed:
            break
        checkpoint()
        look = _Look(sample, _parts(sample, look, failed, knots, reach), _SPARSE, reach)
        failed = look.failures(positive, share, length, unit)

    result = _finished(name, [*sorted(starts), ends[-1]], np.concatenate(series)[np.argsort(starts)])
    return result, _complaint(name, sum(harms.values()), max(harms, key=harms.__getitem__), tol) if harms else None


def _complaint(name: str, error: float, where: float, tol: float) -> str | None:
    if error <= tol:
        return None
    cause = (
        f"{name} cannot be resolved near x = {where:.12g}: it is singular, noisy or has too many jumps there. "
        "Declare jumps in breakpoints=, let a singularity be an end of the interval, or raise tol"
    )
    if error > HOPELESS:
        raise ConvergenceError(cause)
    return f"tol = {tol:g} is not met; eigenvalues may be off by {error:.1e} of their scale. {cause}"
