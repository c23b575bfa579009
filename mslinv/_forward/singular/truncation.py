"""The regular problem that is left when the tails of a singular one are cut.

Its pieces double in width on the way to infinity, and halve on the way to a finite end. Where x has too few digits for
that, each piece is stretched to a fixed width on a new axis t. With σ = dx/dt, the coefficients there are p/σ, σ Q and
σ w, and neither λ, Y nor the flux changes.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..._core.arrays import EPS, Array, dagger, hermitian_part
from ..._core.boundary import Boundary, boundary, in_frame
from ..._core.errors import ConvergenceError, warn
from ..._core.medium import Bulk, Medium, Sampler
from ..._core.piecewise import Piecewise
from ..._core.problem import Function, ends, functions, remembered
from ..._core.resolve import HOPELESS, resolve
from ..bands import Hints
from ..solver import Solver
from .continuation import sizes
from .rays import is_constant
from .scan import Scan
from .tails import Cut, Tail

#: Pieces are stretched within this share of |x| from an end; and below this share of the problem's size at x = 0.
_FEW_DIGITS, _TOO_FINE = 1 / 16, 1e-20
#: So many pieces of a tail count as the bulk of the problem.
_NEAR_PIECES = 4
#: The share of `tol` that the polynomials of one piece may take.
_SHARE = 0.05


class _Side:
    """The pieces of one tail. `d` has their edges in the order towards the end, and `t` the same on the new axis."""

    def __init__(self, tail: Tail, cut: Cut, lam: float, scan: Scan) -> None:
        self.tail, self.cut, self.lam = tail, cut, lam
        ray, last, outwards = tail.ray, float(tail.d[cut.index]), tail.outwards
        start = float(tail.d[0]) if ray.unbounded else min(scan.extent / 2, last)
        marks = [(x - ray.origin) * ray.direction for x in _breaks(scan)]
        if cut.closed:
            marks.append(tail.d[cut.closed[0]])
        count = max(round(abs(math.log2(last / start))), 1)
        d = {start, last, *(start * 2.0 ** (outwards * np.arange(count))).tolist()}
        d.update(mark for mark in marks if min(start, last) < mark < max(start, last))
        self.d = np.array(sorted(d, reverse=outwards < 0))
        self.t = ray.origin + ray.direction * self.d
        self.stretch = np.ones(len(self.d))  #: σ on the piece after each edge
        fine = max(_FEW_DIGITS * abs(ray.origin), _TOO_FINE * start)
        self.is_stretched = outwards < 0 and last < fine
        if self.is_stretched:
            first = max(int(np.count_nonzero(self.d >= fine)) - 1, 0)
            self.d[first] = abs(self.t[first] - ray.origin)
            self.t[first:] = self.t[first] + tail.side * self.d[first] / 2 * np.arange(len(self.d) - first)
            self.stretch[first:-1] = np.abs(np.diff(self.d[first:]) / np.diff(self.t[first:]))
        self.end = float(self.t[-1])  #: of the axis
        if cut.integrals:
            self.end += tail.side * (abs(self.t[-1] - self.t[-2]) if self.is_stretched else last)
        self.is_plain = not (self.is_stretched or cut.integrals or cut.closed) and not any(
            series.covers(self.d[-1:]) for own in ray.coefficients.values() for series in own.series
        )

    def sample(self, name: str, t: Array) -> Array:
        """A coefficient on the new axis, beyond the first edge."""
        tail, cut = self.tail, self.cut
        piece = (self.t * tail.side).searchsorted(t * tail.side) - 1
        stretch, beyond = self.stretch[piece, None, None], piece == len(self.d) - 1
        d = np.where(beyond, self.d[-1], self.d[piece] + (t - self.t[piece]) * tail.ray.direction * stretch[:, 0, 0])
        values = tail.ray.coefficients[name](d, checked=True)
        if name == "Q" and cut.closed:
            values = self._lowered(values, d, cut.closed)
        values = values / stretch if name == "p" else values * stretch
        if cut.integrals:
            mean = cut.integrals[name] / abs(self.end - self.t[-1])
            values = np.where(beyond[:, None, None], 1 / mean if name == "p" else mean, values)
        return values

    def _lowered(self, Q: Array, d: Array, closed: tuple[int, int]) -> Array:
        """Q with its empty channels brought down to just above λ, where they cost no steps and hold no state."""
        tail, (index, count) = self.tail, closed
        if not (rows := (d - tail.d[index]) * tail.outwards > 0).any():
            return Q
        p, w = (tail.ray.coefficients[name](d[rows])[:, 0] for name in "pw")
        (levels, basis), Q = np.linalg.eigh(Q[rows]), Q.copy()
        levels[:, count:] = self.lam * w + p / d[rows, None] ** 2
        Q[rows] = hermitian_part((basis * levels[:, None]) @ dagger(basis))
        return Q

    def places(self, d: Array) -> Array:
        """The t of distances between the first edge and the last."""
        order = slice(None, None, self.tail.outwards)
        return np.interp(d, self.d[order], self.t[order])

    def condition(self, own: Boundary) -> Boundary:
        tail, cut, m = self.tail, self.cut, len(own.T)
        if cut.exponents is None:
            return own if cut.integrals else boundary(None, None, m)
        stiffness = tail.ray.p[tail.rows][cut.index] / self.d[-1]
        return in_frame(np.eye(m), tail.ray.direction * stiffness * cut.exponents)

    def leeway(self, name: str, tol: float, scale: float) -> Array:
        """On each piece, the relative error that does no harm to p or w, or the absolute one for Q.

        The coefficients must be right in proportion to the tail's weights, but need not be better than their samples.
        """
        tail, ray = self.tail, self.tail.ray
        rows = np.maximum((tail.d * tail.outwards).searchsorted(self.d * tail.outwards, "right") - 1, 0)
        relative = np.minimum(_SHARE * tol / self.cut.weights[rows[:-1]], HOPELESS)
        noise = 8 * ray.coefficients[name].scatter(self.d[:-1]) if tail.outwards < 0 else 0
        if name != "Q":
            return relative + noise
        # At a regular end Y need not vanish, so Q counts against λ w alone.
        size = scale * ray.w[tail.rows][rows] + (0 if tail.is_regular else 1 / ray.factor[tail.rows][rows])
        allowed = relative * np.minimum(size[1:], size[:-1])
        if tail.outwards < 0 or self.cut.closed:  # channels that are lowered leave their rounding behind
            allowed += (noise + 64 * EPS * bool(self.cut.closed)) * sizes(ray.Q[tail.rows][rows[1:]])
        return allowed * self.stretch[:-1]

    def continued(self, d: Array, last: Array) -> Array:
        """The eigenfunctions (K, len(d), m) beyond the cut, from their values (K, m) at the end of the axis."""
        if self.cut.exponents is None:
            return np.repeat(last[:, None] * bool(self.cut.integrals), len(d), axis=1)
        exponents, basis = np.linalg.eigh(self.cut.exponents)
        exponents[np.abs(exponents) < 64 * EPS * np.abs(exponents).max()] = 0
        values = (last @ basis.conj())[:, None] * (d[:, None] / self.d[-1]) ** exponents
        return values if len(basis) == 1 else values @ basis.T


def _breaks(scan: Scan) -> list[float]:
    """The declared breakpoints, and the knots of the coefficients that are given as polynomials."""
    knots = [own.edges[1:-1].tolist() for own in functions(scan.problem) if isinstance(own, Piecewise)]
    return [*scan.problem.breakpoints, *(x for own in knots for x in own)]


class Truncation:
    """A `solver` whose eigenvalues up to λ are those of the singular problem.

    `span` holds the least and the greatest x at which the eigenfunctions must be right too.
    """

    def __init__(self, scan: Scan, lam: float, tol: float, span: tuple[float, float] | None) -> None:
        self.scan, self.lam, self.tol = scan, lam, tol
        problem, size = scan.problem, scan.scale + max(abs(lam), abs(scan.ground))
        self._sides = []
        for tail in scan.tails:
            furthest = span and (span[tail.side > 0] - tail.ray.origin) * tail.ray.direction
            cut = tail.cut(lam, size, tol, furthest)
            if cut.exponents is None and not cut.integrals and not tail.ray.unbounded:  # leave no sliver
                cut = replace(cut, index=max(cut.index, min(int(tail.d.searchsorted(scan.extent)), len(tail.d) - 2)))
            self._sides.append(_Side(tail, cut, lam, scan))
        self.error = max(side.cut.error for side in self._sides)
        #: Whether the samples of a tail ran out before its cut was reached.
        self.is_short = any(side.cut.index == len(side.tail.d) - 1 for side in self._sides)
        conditions, inside = list(ends(problem)), list(problem.interval)
        for side in self._sides:
            which = side.tail.side > 0
            conditions[which], inside[which] = side.condition(conditions[which]), side.t[0]
        edges = {*inside, *(x for x in _breaks(scan) if inside[0] < x < inside[1])}
        edges.update(x for side in self._sides for x in (*side.t.tolist(), side.end))
        if len(scan.rays) == 2 and scan.rays[0].infinite:
            edges.add(0.0)  # a likely place for a kink
        self._edges = np.array(sorted(edges))
        self._complaint: str | None = None
        self._leeways: dict[str, Array] = {}  # of the piece before each edge
        potential, medium = self._polynomials()
        hints = Hints(scan.scale, scan.ground, lam, scan.singular)
        self.solver = Solver(potential, conditions[0], conditions[1], tol, medium, hints)

    @classmethod
    def of(cls, scan: Scan, lam: float, tol: float, span: tuple[float, float] | None = None) -> "Truncation":
        with np.errstate(all="ignore"):
            return remembered(scan.problem, ("truncation", lam, tol, span), lambda: cls(scan, lam, tol, span))

    def _sample(self, name: str, function: Function | None, t: Array) -> Array:
        parts, rest = [], np.ones(len(t), bool)
        for side in self._sides:
            if not side.is_plain and (rows := (t - side.t[0]) * side.tail.side > 0).any():
                parts.append((rows, side.sample(name, t[rows])))
                rest &= ~rows
        if not parts:
            return np.ones((len(t), 1, 1)) if function is None else function(t)
        parts.append((rest, np.ones((1, 1, 1)) if function is None else function(t[rest])))
        out = np.empty((len(t), *parts[0][1].shape[1:]), np.result_type(*(values for _, values in parts)))
        for rows, values in parts:
            out[rows] = values
        return out

    def _leeway(self, name: str, t: float) -> float:
        if name not in self._leeways:
            self._leeways[name] = allowed = np.zeros(len(self._edges))
            for side in self._sides:
                middles = (side.t[1:] + side.t[:-1]) / 2
                allowed[self._edges.searchsorted(middles)] = side.leeway(name, self.tol, self.scan.scale)
        return self._leeways[name].item(self._edges.searchsorted(t))

    def _resolved(self, name: str, sample: Sampler, density: float = 1.0, bulk: Bulk | None = None) -> Piecewise:
        function, stretched = getattr(functions(self.scan.problem), name), any(s.is_stretched for s in self._sides)
        if is_constant(function) and not stretched and not (name == "Q" and any(s.cut.closed for s in self._sides)):
            value = np.ones((1, 1)) if function is None else function.coefficients[0, 0]
            return Piecewise.constant(value, (self._edges[0], self._edges[-1]))
        found, complaint = resolve(
            sample, self._edges, np.empty(0), self.tol, name=name, density=density, bulk=bulk,
            leeway=partial(self._leeway, name), extent=self.scan.extent,
        )  # fmt: skip
        self._complaint = self._complaint or complaint
        return found

    def _polynomials(self) -> tuple[Piecewise, Medium | None]:
        given, scan = functions(self.scan.problem), self.scan
        Q, p, w = (partial(self._sample, name, function) for name, function in given._asdict().items())
        medium, least = None, 1.0
        if given.p is not None or given.w is not None or any(side.is_stretched for side in self._sides):
            # Far down a tail, a tiny w or a huge p may still be what balances Q.
            inside = list(scan.problem.interval)
            for side in self._sides:
                inside[side.tail.side > 0] = side.t[min(_NEAR_PIECES, len(side.t) - 1)]
            bulk = Bulk(p, w, np.unique(self._edges.clip(inside[0], inside[1])).tolist(), self.tol)
            stiffness = self._resolved("p", p, bulk=None if given.p is given.w else bulk)
            same = given.p is given.w and not any(side.is_stretched or side.cut.integrals for side in self._sides)
            medium = Medium(stiffness, stiffness if same else self._resolved("w", w, bulk=bulk))
            least = float(medium.w.coefficients[:, 0, 0, 0].min())
        return self._resolved("Q", Q, scan.scale * least * (scan.extent / math.pi) ** 2), medium

    def report(self) -> None:
        """Warn if the polynomials or the cuts miss `tol`, or raise if they leave no digits."""
        if self._complaint:
            warn(self._complaint)
        if self.error <= self.tol:
            return
        side = max(self._sides, key=lambda side: side.cut.error)
        tail = side.tail
        if self.error > HOPELESS:
            tail.ray.require_values(tail.ray.failures[tail.outwards > 0])
        cause = (
            f"towards x = {tail.end:g} the coefficients run out of digits, or of range, before the states near "
            f"λ = {self.lam:.6g} have died out. Put a finite end at x = 0, change the variable, or raise tol"
        )
        if not self.error <= HOPELESS:
            raise ConvergenceError(cause)
        warn(f"tol = {self.tol:g} may not be met; eigenvalues may be off by {self.error:.1e} of their scale: {cause}")

    def places(self, x: Array) -> Array:
        """The points x on the solver's axis. Those beyond a cut go to its end."""
        t = x.copy()
        for side in self._sides:
            tail = side.tail
            d = (x - tail.ray.origin) * tail.ray.direction
            if side.is_stretched:
                t[d < side.d[0]] = side.places(d[d < side.d[0]])
            t[(d - side.d[-1]) * tail.outwards > 0] = side.end
        return t.clip(self._edges[0], self._edges[-1])

    def continued(self, x: Array, values: Array) -> Array:
        """The eigenfunctions (K, len(x), m) at x, from their values at the `places` of x."""
        for side in self._sides:
            d = (x - side.tail.ray.origin) * side.tail.ray.direction
            if (rows := (d - side.d[-1]) * side.tail.outwards > 0).any():
                with np.errstate(all="ignore"):
                    values[:, rows] = side.continued(d[rows], values[:, rows.argmax()])
        return values
