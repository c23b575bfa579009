"""The way from where the states live out to one end: what kind of end it is, and where it may be cut.

In the terms of rays.py, put N² = A − λ B. Beyond the last place where N² < 0, the principal solution falls as
u = exp(−∫N ds). By first-order perturbation theory, a change δ of N² then moves λ by ∫u² δ ds of its size, and a change
δ of u_s/u at a cut by u² δ. Every rule here comes from that. There are three ways to end:

- Dirichlet's condition, once u² is negligible.
- Robin's condition u_s/u = −N of Euler's equation, once N² has reached a limit that does not depend on λ. This serves
  the ends at which u falls slowly or not at all, as for Q = −1/(4x²).
- At a regular end, one cell of constant coefficients with the same ∫1/p, ∫Q and ∫w as all the rest. The user's own
  condition stands behind it.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._core.arrays import EPS, Array, dagger, hermitian_part
from ..._core.errors import InputError
from ..bands import AFFORDABLE
from .continuation import sizes
from .rays import Ray, couplings

#: The share of `tol` that a cut may take. The estimates are rough, and a further digit costs only a cell or two.
_SHARE = 1e-3
#: Limits are judged at these distances in s from the last sample: the half octaves of the last four.
_LAST = np.arange(8, -1, -1) * math.log(2) / 2 + 1e-9
#: An integrand in s that falls more slowly than this power of the distance is constant, up to rounding.
_LEAST_RATE = 1e-9
#: B must fall faster than this one. It may tend to a constant so slowly that it still falls at the last sample.
_LEAST_TIME_RATE = 1e-3
#: And one that falls faster than this power is as good as gone.
_MOST_RATE = 100.0
#: The rounding of A, relative to its terms. An N² that is smaller is zero: its root would have only half the digits.
_ROUNDING = 64 * EPS
#: Kneser's test needs N² to be negative by this much. With less, each eigenvalue is e^200 times as shallow as the last.
_KNESER = 1e-3
#: It must be so on average, and at three in four of this many samples: a Q that changes sign does not pass by chance.
_KNESER_SAMPLES = 32


class Threshold(NamedTuple):
    """Where the continuous spectrum of an end starts: lim inf A/B."""

    level: float
    doubt: float = 0.0  #: by how much A/B still rises or falls on the last octaves, or is rounded
    wavering: float = 0.0  #: by how much it goes up and down far out


@dataclass(frozen=True, eq=False)
class Cut:
    """Where a tail ends, and how. With neither `exponents` nor `integrals`, the condition is Dirichlet's."""

    index: int  #: of the tail's last sample
    error: float  #: that it leaves in an eigenvalue, relative to its scale
    weights: Array  #: at each sample, what a relative error of the coefficients is multiplied by in the result
    exponents: Array | None = None  #: the matrix E of Euler's principal solution Y = d^E
    integrals: dict[str, Array] | None = None  #: of 1/p, Q and w beyond the cut
    closed: tuple[int, int] | None = None  #: from this sample on, all but so many of the lowest channels are empty


def _remaining(terms: Array) -> Array:
    """The sum from each term to the last."""
    return terms[::-1].cumsum()[::-1]


def _first_within(errors: Array, target: float) -> int:
    """The first index at which the error meets the target, or else the last."""
    index = int((errors <= target).argmax())
    return index if errors[index] <= target else len(errors) - 1


def _carried(logs: Array, depths: Array) -> Array:
    """The largest that remains at each sample of the squares e^logs at those before, as they fall by e^(−2 depth)."""
    return np.exp(np.maximum.accumulate(logs + 2 * depths) - 2 * depths)


class Tail:
    """The `rows` of a ray, in their order towards the end. `outwards` is 1 if that is infinite, and otherwise −1."""

    def __init__(self, ray: Ray, rows: slice, outwards: int) -> None:
        self.ray, self.rows, self.outwards = ray, rows, outwards
        self.side = ray.direction * outwards  #: −1 for the left end, and 1 for the right
        self.end = self.side * math.inf if outwards > 0 else ray.origin
        self.d, self.A, self.B, self.s = ray.d[rows], ray.A[rows], ray.B[rows], ray.s[rows] * outwards
        self.steps = np.zeros(len(self.s))
        np.subtract(self.s[1:], self.s[:-1], out=self.steps[:-1])
        self._last = self.s.searchsorted(self.s[-1] - _LAST)  #: the samples on which limits are judged
        self._span = float(self.s[-1] - self.s[self._last[0]])
        self.has_finite_time = self._rate(self.B) > _LEAST_TIME_RATE  #: whether waves reach the end: ∫√(w/p) converges
        self.is_regular = self.has_finite_time and min(self._rates.values()) > _LEAST_RATE

    def _rate(self, size: Array) -> float:
        """The rate in s at which a size falls at the end."""
        before, last = size[self._last[0]], size[-1]
        return float(min(np.log(before / last) / self._span, _MOST_RATE)) if last else _MOST_RATE

    @cached_property
    def _densities(self) -> dict[str, Array]:
        """The integrands of ∫1/p, ∫Q and ∫w in s."""
        ray, rows, d = self.ray, self.rows, self.d[:, None, None]
        return {"p": d / ray.p[rows, None, None], "Q": d * ray.Q[rows], "w": d * ray.w[rows, None, None]}

    @cached_property
    def _rates(self) -> dict[str, float]:
        return {name: self._rate(sizes(density)) for name, density in self._densities.items()}

    @property
    def has_no_flux(self) -> bool:
        """Whether p Y' = 0 is a way to state Friedrichs' condition at this singular end."""
        return min(self._rates["Q"], self._rates["w"]) > _LEAST_RATE

    @cached_property
    def _rounding(self) -> Array:
        """Of A, at each sample."""
        ray, rows = self.ray, self.rows
        terms = np.abs(self.A).max(axis=1) + np.abs(ray.langer[rows]) + 1
        return (_ROUNDING + 16 * ray.noise(self.d)) * terms

    def _oscillatory(self, reason: str) -> InputError:
        return InputError(
            f"the end x = {self.end:g} is oscillatory: {reason}, so that every solution has infinitely many zeros "
            "there. The spectrum has no lower bound, and no condition is Friedrichs'. Stop short of that end"
        )

    def threshold(self) -> Threshold:
        """Also refuses an end that is oscillatory for every λ."""
        if self.has_finite_time:
            if not self.is_regular and self.A[-1, 0] < -self._rounding[-1]:
                raise self._oscillatory(
                    "as far as it can be sampled, Q is more attractive than Hardy's bound (−1/(4x²) if p = 1)"
                )
            return Threshold(math.inf)
        levels = (self.A[:, 0][self._last] / self.B[self._last]).tolist()
        changes = [after - before for before, after in pairwise(levels)]
        rising, falling = all(change >= 0 for change in changes), all(change <= 0 for change in changes)
        # Changes that do not shrink from one octave to the next add up to infinity.
        if (rising or falling) and abs(changes[-1]) >= 0.9 * abs(changes[0]) > 1e-6 * abs(levels[0]):
            if falling:
                raise self._oscillatory("Q/w tends to −∞")
            return Threshold(math.inf)
        # A coefficient may leave its range so soon that the last octaves still hold the well.
        if len(self.ray.failures[self.outwards > 0]) and changes[-1] > max(abs(changes[-2]), 1e-3 * abs(levels[-1])):
            return Threshold(math.inf)
        if rising or falling:
            return Threshold(levels[-1], abs(levels[-1] - levels[0]))
        far = slice(self.s.searchsorted(0.5 * (self.s[-1] + self.s[len(self.s) // 2])), None)
        ratios = self.A[far, 0] / self.B[far]
        least, most = float(np.fmin.reduce(ratios)), float(np.fmax.reduce(ratios))
        if most - least <= (self._rounding[far] / self.B[far]).max():
            return Threshold(least, most - least)
        return Threshold(least - min(most - least, abs(least)) / 16, 0.0, most - least)  # the samples miss the troughs

    def accumulates(self, threshold: float) -> bool:
        """Kneser's test: whether solutions still oscillate at the threshold, so that eigenvalues crowd up to it.

        It looks as far out as the threshold itself is no part of what it sees, and rounding leaves N² its digits.
        """
        half = self.s.searchsorted(0.5 * (self.s[-1] + self.s[len(self.s) // 2]))
        rows = np.flatnonzero(self._rounding[:half] < _KNESER)[-_KNESER_SAMPLES:]
        squares = self.A[rows, 0] - threshold * self.B[rows] + _KNESER
        return bool(squares.sum() < 0 and np.count_nonzero(squares < 0) >= 0.75 * len(rows))

    def _depths(self, squares: Array) -> Array:
        """∫N ds up to each sample. Each step counts with its lesser N, so that a wall is never taken too early."""
        roots, depths = np.sqrt(np.maximum(squares, 0)), np.zeros(len(squares))
        np.cumsum(np.minimum(np.minimum(roots[1:], roots[:-1]) * self.steps[:-1], 1e3), out=depths[1:])
        return depths

    def cut(self, lam: float, size: float, tol: float, furthest: float | None) -> Cut:
        """For the eigenvalues up to λ, whose scale is `size`.

        With `furthest`, the eigenfunctions must be right too, at every point out to that distance d.
        """
        if self.is_regular:
            return self._regular_cut(size, tol, furthest)
        squares = self.A[:, 0] - lam * self.B
        allowed = np.flatnonzero(squares < (-self._rounding if self.has_finite_time else 0))
        turn = int(allowed[-1]) + 1 if len(allowed) else 0
        squares[:turn] = 0
        depths = self._depths(squares)
        weights = np.exp(-2 * depths)
        norm = size * float((weights * self.B) @ self.steps)  # of u, unless more lies inside
        weights = np.minimum(weights / norm, 1) if 0 < norm < 1 else weights
        if furthest is not None:
            weights = self._pointwise(weights, depths, turn, furthest)
        index = max(_first_within(weights, _SHARE * tol), 1)
        error, exponents = float(weights[index]), None
        if self.has_finite_time and self._last[0] > 1:
            errors = self._euler_errors(weights, size)
            other = max(_first_within(errors, _SHARE * tol), 1)
            # The better of the two, or if both will do, the nearer.
            if (max(errors[other], _SHARE * tol), other) < (max(error, _SHARE * tol), index):
                exponents, doubt = self._euler_exponents()
                index, error = other, float(errors[other] + weights[other] * doubt)
        if self.outwards < 0:  # the coefficients may be noisy here
            ray, rows = self.ray, self.rows
            felt = self.A[:, :1] if exponents is None else self.A
            terms = np.abs(felt - ray.langer[rows, None]).max(axis=1) + size * self.B / max(norm, 1)
            error += float((weights * ray.noise(self.d) * terms)[:index] @ self.steps[:index])
        closed = None if exponents is not None else self._closed_channels(lam, weights, index, tol, furthest is None)
        if closed:  # the solver will not see those channels, nor the rounding that they leave in the others
            masses = (weights * self.ray.factor[self.rows] * self.steps)[:index]
            rounding = EPS * masses @ couplings(self.ray.Q[self.rows][:index])
            error += float(rounding / (size * masses @ self.ray.w[self.rows][:index]))
        return Cut(index, error, weights, exponents, closed=closed)

    def _pointwise(self, weights: Array, depths: Array, turn: int, furthest: float) -> Array:
        """The weights for eigenfunctions. An error counts as Y does, and falls as u² on the way back to the points."""
        stiffness = self.ray.p[self.rows] / self.d
        peak = max(int(np.count_nonzero(weights >= 1)), turn, 1) - 1
        logs = 0.5 * np.log(weights * np.maximum(stiffness[peak] / stiffness, 1))
        seen = int((self.d * self.outwards).searchsorted(furthest * self.outwards)) + 1
        logs[seen:] = -np.inf
        ahead = np.exp(np.maximum.accumulate(logs[::-1])[::-1])
        return np.minimum(np.maximum.reduce([ahead, _carried(np.minimum(logs, 0), depths), np.sqrt(weights)]), 1)

    def _matrices(self, rows: slice) -> Array:
        """A as matrices."""
        ray, own = self.ray, self.rows
        Q = ray.Q[own][rows] * ray.factor[own][rows, None, None]
        return Q + ray.langer[own][rows, None, None] * np.eye(Q.shape[1])

    def _euler_errors(self, weights: Array, size: float) -> Array:
        """The error of taking the equation's limit from each sample on. The last few define that limit."""
        A, alpha = self._matrices(slice(None)), self.ray.alpha[self.rows]
        changes = np.maximum(sizes(A - A[-1]) + np.abs(alpha - alpha[-1]) - self._rounding, 0) + size * self.B
        return _remaining(weights * changes * self.steps)[: self._last[0]]

    def _euler_exponents(self) -> tuple[Array, float]:
        """The matrix E, and its error. A root N that is small but not zero magnifies the noise of N²."""
        squares, basis = np.linalg.eigh(self._matrices(slice(-1, None))[0])
        roots = np.sqrt(np.where(squares > self._rounding[-1], squares, 0))
        exponents = -self.outwards * roots - self.ray.alpha[self.rows][-1] / 2
        exponents[np.abs(exponents) <= self._rounding[-1]] = 0
        noise = (EPS + self.ray.noise(self.d[-1])) * np.abs(squares - self.ray.langer[self.rows][-1]).max()
        doubt = float(noise / (2 * roots[roots > 0].min(initial=math.inf)))
        return hermitian_part((basis * exponents) @ dagger(basis)), doubt

    def _closed_channels(
        self, lam: float, weights: Array, stop: int, tol: float, values_only: bool
    ) -> tuple[int, int] | None:
        """Where the high channels are empty for good, if their height would make the rest of the way dear.

        They are fed where they are allowed, and where the eigenvectors of Q turn.
        """
        if self.A.shape[1] == 1:
            return None
        rows = slice(stop + 1)
        squares = self.A[rows] - lam * self.B[rows, None]
        cheap = max(int(np.count_nonzero(self.steps[rows] @ np.sqrt(np.maximum(squares, 0)) < AFFORDABLE)), 1)
        if cheap == self.A.shape[1]:
            return None
        basis = np.linalg.eigh(self.ray.Q[self.rows][rows])[1]
        turning = np.linalg.norm(dagger(basis[1:, :, cheap:]) @ basis[:-1, :, :cheap], axis=(1, 2))
        rates = np.append(np.where(turning > _ROUNDING, turning, 0) / self.steps[:stop], 0)
        sources = weights[rows] * np.where(squares[:, cheap] < 0, 1, np.minimum(rates, 1) ** 2)
        sources[0] = 1
        full = np.zeros(len(self.d))
        full[rows] = squares[:, cheap]
        errors = _carried(np.log(sources), self._depths(full)[rows]) + np.maximum.accumulate(sources[::-1])[::-1]
        index = _first_within(errors, _SHARE * tol if values_only else (_SHARE * tol) ** 1.5)
        return (index, cheap) if index < stop else None

    def _regular_cut(self, size: float, tol: float, furthest: float | None) -> Cut:
        """The cell is right to first order in ∫1/p · ∫(Q − λ w), if the integrands are the powers that they tend to."""
        totals, doubts, noise = {}, {}, self.ray.noise(self.d)
        for name, density in self._densities.items():
            rate, magnitude = self._rates[name], sizes(density)
            grown = density[1:] * np.exp(rate * self.steps[:-1])[:, None, None]
            defects = np.minimum(np.append(sizes(grown - density[:-1]), 0) / rate, magnitude * self.steps)
            totals[name] = _remaining(magnitude * self.steps) + magnitude[-1] / rate
            doubts[name] = np.array([_remaining(defects), _remaining(noise * magnitude * self.steps)])
        products = totals["p"] * (totals["Q"] + size * totals["w"])
        resistance = totals["p"][_first_within(products, 1)]  # the ratio of Y to its flux near the end
        errors, rounding = doubts["p"] / resistance + (doubts["Q"] + size * doubts["w"]) * resistance
        errors = (errors + products)[: self._last[0] + 1]
        index = max(_first_within(errors, _SHARE * tol), 1)
        error = float(errors[min(index, len(errors) - 1)] + rounding[0])
        if furthest is not None:
            index = max(index, min(int((self.d * self.outwards).searchsorted(furthest * self.outwards)), len(errors)))
        integrals = {name: density[index] / self._rates[name] for name, density in self._densities.items()}
        shares = totals["p"] / resistance + (totals["Q"] + size * totals["w"]) * resistance
        return Cut(index, error, np.minimum(shares, 1), integrals=integrals)
