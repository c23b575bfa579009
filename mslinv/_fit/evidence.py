"""Choose the prior, its scale and the size of the noise by their evidence: the probability that they give the data.

Every entry of the function has the same prior, so the choice is made on one small problem with a right-hand side for
each entry, whatever the size of the fit. A cost is −2 log of the evidence, up to a constant.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._core.arrays import Array
from .._core.cached import cached_property
from .._core.progress import checkpoint
from .linear import triangular_factor
from .priors import DETAILS, Process, pieces
from .series import Basis

#: Noise above what is known is one more parameter, and costs this much: it must make the data e² times as probable.
NOISE_COST = 4.0
#: That a function is exactly a polynomial is a bold claim, and is held to be e⁴ times less likely than another shape.
_EXACT_COST = 8.0
#: A cost that falls by less than this is flat.
_FLAT = 0.1
#: The noise is tried up to e to this power times the least: from rounding to all of the data.
_NOISE_STEPS = 80
#: The search moves by at most this many length scales at a time.
_STRIDE = 6


class Choice(NamedTuple):
    cost: float
    prior: Process
    noise: float  #: the factor on the variance of the noise


@dataclass(frozen=True, eq=False)
class View:
    """What the data say of the coefficients c of each entry: ``data[:, entry] = matrix @ c`` plus unit noise.

    The means of the pieces and all other unknowns have been integrated out.
    """

    basis: Basis
    matrix: Array  #: (k, basis.size), with k ≤ basis.size
    data: Array  #: (k, entries)
    squares: float = 0.0  #: the squared misfit that no function could remove …
    freedom: float = 0.0  #: … and its degrees of freedom
    #: What a prior has beyond the basis is noise to the rows. For each piece: the variance that they get from a unit
    #: of it, and the number of polynomials beyond which they see nothing.
    leaks: tuple[tuple[float, int], ...] = ()
    is_binding: bool = False  #: whether the noise can only be the least

    @cached_property
    def _arguments(self) -> tuple[Array, Array]:
        """The matrix for the priors' tables, and at most k right-hand sides that do for all."""
        halves = np.repeat([math.sqrt(width / 2) for width in self.basis.widths], self.basis.sizes)
        data = self.data if self.data.shape[1] <= len(self.data) else triangular_factor(self.data.T).T
        return np.ascontiguousarray(self.matrix * halves), np.ascontiguousarray(data)

    def cost(self, signals: Array, noise: float) -> float:
        """Of a prior that makes the rows independent, with these variances, at a factor on the noise."""
        variances = signals + noise
        cost = np.vdot(self.data / variances[:, None], self.data) + self.data.shape[1] * np.log(variances).sum()
        return float(cost + self.squares / noise + self.freedom * math.log(noise))

    def _judged_as_stated(self, prior: Process, least_noise: float) -> Choice:
        """Where a standard deviation is stated, the scale is not free. Any other pieces get one near their present."""
        noises, found = least_noise * np.exp(np.arange(1 if self.is_binding else _NOISE_STEPS)), []
        for factor in (1.0,) if all(part.std for part in prior.stated) else np.exp(np.arange(-2.0, 3)):
            scaled = prior._replace(scale=prior.scale * factor)
            left, s, _ = np.linalg.svd(self.matrix @ scaled.factor(self.basis), full_matrices=False)
            parts = zip(self.leaks, scaled.beyond(self.basis), self.basis.sizes, strict=False)
            leak = sum(share * beyond for (share, most), beyond, size in parts if size < most)
            variances, rest = s**2 + leak + noises[:, None], leak + noises
            costs = (1 / variances) @ ((left.T @ self.data) ** 2).sum(axis=1) + self.squares / rest
            costs += self.data.shape[1] * np.log(variances).sum(axis=1) + self.freedom * np.log(rest)
            costs[1:] += NOISE_COST
            found.append(Choice(float(costs.min()), scaled, float(noises[costs.argmin()])))
        return min(found)

    def judge(self, priors: list[Process], least_noise: float) -> list[Choice]:
        """Each prior at its best scale, and with the best factor on the noise that is not below `least_noise`."""
        checkpoint()
        stated = priors[0].stated
        if any(part.std for part in stated):
            return [self._judged_as_stated(prior, least_noise) for prior in priors]
        found, tables, tails = np.empty((len(priors), 3)), [], []
        parts = list(zip(pieces(self.basis, stated), self.leaks or ((0.0, 0),) * len(self.basis.sizes), strict=True))
        for prior in priors:
            tail = 0.0
            for piece, (leak, most) in parts:
                table, beyond = prior.table(piece, piece.size)
                tables.append(table)
                if piece.size < most:
                    tail += leak * (beyond[piece.size] - (beyond[most] if most < len(beyond) else 0))
            tails.append(tail)
        _kernels.active.judge_priors(
            *self._arguments, self.data.shape[1], self.squares, self.freedom, least_noise,
            1e300 if self.is_binding else NOISE_COST, self.basis.sizes, tables, np.array(tails), found,
        )  # fmt: skip
        return [
            Choice(
                cost + _EXACT_COST * (shape == "polynomial"),
                Process(shape, detail, even, math.sqrt(ratio * noise), stated),
                noise,
            )
            for (cost, ratio, noise), (shape, detail, even, *_) in zip(found.tolist(), priors, strict=True)
        ]


def beyond_chance(freedom: int) -> float:
    """A χ² with these degrees of freedom exceeds this less than once in 1,000 tries (Laurent and Massart's bound)."""
    return freedom + 2 * math.sqrt(7 * freedom) + 14


def _next_details(seen: dict[int, Choice], shape: str) -> list[int]:
    """Those to try next: none once both neighbours of the best cost more, and else about where a parabola is least."""
    best, (lowest, highest) = min(seen.values()).prior.detail, DETAILS[shape]
    for side in (1, -1):
        if best + side not in seen and lowest <= best + side <= highest:
            behind = [seen[detail].cost for detail in (best, best - side, best - 2 * side) if detail in seen]
            if len(behind) > 1 and behind[1] - behind[0] < _FLAT:
                return []
            fall, curvature = (
                (behind[1] - behind[0], behind[0] - 2 * behind[1] + behind[2]) if len(behind) > 2 else (0, 1)
            )
            stride = round(min(max(fall / curvature - 0.5, 2), _STRIDE)) if curvature > 0 else _STRIDE
            while best + side * stride in seen or not lowest <= best + side * stride <= highest:
                stride -= 1
            centre = best + side * stride
            return [
                detail
                for detail in (centre - 1, centre, centre + 1)
                if detail not in seen and lowest <= detail <= highest
            ]
    return []


def choose(view: View, starts: list[Process], least_noise: float) -> list[list[Choice]]:
    """For each shape, the length scales that were tried from the given one. The best of either comes first."""
    seen: list[dict[int, Choice]] = [{} for _ in starts]
    is_fixed = bool(starts[0].stated) and all(part.length for part in starts[0].stated)
    new = [
        (own, Process(shape, other, even, scale, stated))
        for own, (shape, detail, even, scale, stated) in zip(seen, starts, strict=True)
        for other in range(max(detail - 1, DETAILS[shape][0]), min(detail + 1, DETAILS[shape][1]) + 1)
        if other == detail or not is_fixed
    ]
    while new:  # all shapes climb together, to fill the kernel's lanes
        for (own, prior), choice in zip(new, view.judge([prior for _, prior in new], least_noise), strict=True):
            own[prior.detail] = choice
        new = [
            (own, Process(shape, detail, even, scale, stated))
            for own, (shape, _, even, scale, stated) in zip(seen, starts, strict=True)
            for detail in (() if is_fixed else _next_details(own, shape))
        ]
    return sorted(sorted(choices.values()) for choices in seen)
