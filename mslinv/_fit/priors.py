"""The Gaussian priors among which the evidence chooses.

On each piece the function is its mean, which is free, plus an independent Gaussian process. Its shape
says how fast its Fourier or Legendre coefficients fall; its `detail` numbers the length scale 1/k,
which runs through a geometric sequence, or the degree or the exponent. The higher it is, the finer the function.

    gaussian      waves with amplitudes exp(−(ω/k)²): entire functions, such as bumps
    exponential   waves with amplitudes exp(−ω/k): functions with a pole 1/k off the axis
    legendre      polynomials with geometric amplitudes: functions with a pole near an end
    polynomial    polynomials up to a degree, alike in size: straight lines, parabolas
    power         waves with amplitudes ω^−p: jumps (p = 1), kinks (p = 2), and other rough functions
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, frozen
from .._core.piecewise import gauss_rule, legendre_table
from .linear import triangular_factor
from .series import Basis, Series

#: The ratio of one length scale to the next. The scale of the prior makes up for what lies between two.
_RATIO = 1.2
#: The exponents p of the power law. A smoother one is hard to tell from the other shapes.
_POWERS = (8, 6, 4, 3, 2.5, 2, 1.5, 1)
#: The lowest and the highest detail of each shape: from nearly a straight line to beyond any data that are fitted.
DETAILS = {
    "gaussian": (-8, 32),
    "exponential": (-14, 26),
    "legendre": (-10, 26),
    "polynomial": (1, 6),
    "power": (0, len(_POWERS) - 1),
}
#: The pole of a Legendre prior moves by this many length scales at a time, since its coefficients feel only its root.
_POLE_STEP = 1.5
#: Data cannot tell a pole that is nearer to an end than this, over their reach, from a singular end or from a slight
#: systematic error of their own: it lies within about a wavelength of the fastest wave that they see.
_NEAREST_POLE = 3.3
#: An amplitude below this, relative to the largest, is lost in rounding.
_NEGLIGIBLE = 1e-17
#: The coefficients of the waves come from a quadrature that is good to this.
_ROUNDING = 2e-15
#: Polynomials and directions that a piece keeps to spare, so that the evidence can see when it needs more.
_SPARE = 3
#: They have at least this share of the size of the smallest detail that matters: enough to be seen, and no more.
_SPARE_SIZE = 0.1


def most_polynomials(width: float, reach: float) -> int:
    """Those that hold waves of wavenumber 2 · reach on a piece: one for each radian of half of it, and a tail."""
    return math.ceil(1.1 * reach * width) + 12


def _most_directions(width: float, reach: float) -> int:
    """The dimension of the waves that data of this reach can see: two for each period, and a tail."""
    return math.ceil(1.15 * 2 * reach * width / math.pi) + 10


def is_resolved(prior: "Prior", reach: float) -> bool:
    """Whether data of this reach can vouch for a prior."""
    return prior.shape != "legendre" or math.pi / 2 * _RATIO ** (-_POLE_STEP * prior.detail) * reach > _NEAREST_POLE


def first_priors(mirrored: bool, reach: float = 3.0) -> list["Prior"]:
    """One of each shape, from which to search: those for detail up to about this wavenumber."""
    detail = round(math.log(reach, _RATIO))
    details = {
        "gaussian": detail - 3,
        "exponential": detail - 7,
        "legendre": detail // 2 - 3,
        "polynomial": 3,
        "power": 3,
    }
    details = {shape: min(max(detail, DETAILS[shape][0]), DETAILS[shape][1]) for shape, detail in details.items()}
    return [Prior(shape, detail, even) for even in (False, True)[: 1 + mirrored] for shape, detail in details.items()]


def wide_prior(function: Series, misfit: float) -> "Prior":
    """One that admits a first model and its misfit, so that the evidence sees what the data say.

    Its coefficients fall by about e³ over the polynomials of that function.
    """
    detail = round(2 * math.log(max(function.basis.sizes) / 3, _RATIO) / _POLE_STEP) - 2
    return Prior("legendre", min(max(detail, 0), DETAILS["legendre"][1]), scale=1 + misfit + function.variation)


def _waves(shape: str, detail: int, shrink: int, size: int) -> tuple[Array, float]:
    """Legendre coefficients on [−1, 1] of the waves times their amplitudes, and the variance of faster waves."""
    k = _RATIO ** (shrink + (6 if shape == "power" else detail))
    # With a period of four pieces, the two ends are not tied to each other.
    spacing, fastest = min(math.pi / 4, k / 3), 2 * size
    omega = np.arange(0, min(fastest, math.inf if shape == "power" else -math.log(_NEGLIGIBLE) * k), spacing)
    beyond = 0.0
    if shape == "power":
        p = _POWERS[detail]
        omega = np.concatenate((omega[omega < 10 * k], np.arange(10 * k, fastest, math.pi / 4)))
        amplitudes, beyond = (1 + (omega / k) ** 2) ** (-p / 2), (fastest / k) ** (1 - 2 * p) / (2 * p - 1)
    else:
        amplitudes = np.exp(-((omega / k) ** (2 if shape == "gaussian" else 1)))
    amplitudes = amplitudes * np.sqrt(np.gradient(omega) / k)
    omega, amplitudes = omega[amplitudes > _NEGLIGIBLE], amplitudes[amplitudes > _NEGLIGIBLE]
    t, w = gauss_rule(16 * math.ceil((omega[-1] + size) / 32 + 1))
    table, phases = legendre_table(t, size) * w[:, None] * np.sqrt(np.arange(size) + 0.5), np.outer(t, omega)
    coefficients = np.zeros((size, 2 * len(omega)))
    coefficients[::2, : len(omega)] = table[:, ::2].T @ np.cos(phases) * amplitudes
    coefficients[1::2, len(omega) :] = table[:, 1::2].T @ np.sin(phases) * amplitudes
    return coefficients, 2 * beyond


def _polynomials(shape: str, detail: int, shrink: int, size: int) -> tuple[Array, float]:
    """The same for polynomials. With a pole at a distance d from [−1, 1], they fall as e^(−n arcosh(1 + d))."""
    if shape == "polynomial":
        return np.diag(np.where(np.arange(size) <= detail, 1, _ROUNDING / (1 + np.arange(size)))), 0.0
    ratio = math.exp(-math.acosh(1 + _RATIO ** -(shrink + _POLE_STEP * detail)))
    return np.diag(np.maximum(ratio ** np.arange(size), _NEGLIGIBLE**2)), ratio ** (2 * size) / (1 - ratio**2)


def _tabulate(shape: str, detail: int, shrink: int, even: bool, size: int) -> tuple[Array, Array]:
    """A process on [−1, 1] without its mean, for a piece that is `_RATIO ** shrink` times as long as π.

    Returns the upper triangular U whose leading blocks give the covariance Uᵀ U of any leading coefficients, and for
    each n the variance beyond the first n. An `even` process is the left half of one that is even about t = 1.
    """
    whole, shrink = (2 * size, shrink + round(math.log(2, _RATIO))) if even else (size, shrink)
    factor, beyond = (_polynomials if shape in ("legendre", "polynomial") else _waves)(shape, detail, shrink, whole)
    if even:
        t, w = gauss_rule(whole)
        halves = legendre_table((t - 1) / 2, whole)[:, ::2] * np.sqrt(np.arange(0, whole, 2) + 0.5)
        factor = (legendre_table(t, size) * w[:, None] * np.sqrt(np.arange(size) + 0.5)).T @ halves @ factor[::2]
    U, triangle = np.zeros((size, size)), triangular_factor(factor[1:].T)
    U[1 : 1 + len(triangle), 1:] = triangle
    variances = (U * U).sum(axis=0)
    variances[variances < _ROUNDING**2 * variances.max()] = 0
    return frozen(U), frozen(np.append(np.cumsum(variances[::-1])[::-1], 0) + beyond)


_small, _large = lru_cache(maxsize=768)(_tabulate), lru_cache(maxsize=48)(_tabulate)


class Piece(NamedTuple):
    shrink: int  #: it is about `_RATIO ** shrink` times as long as π
    is_last: bool
    size: int
    half: float  #: of its width


@lru_cache(maxsize=64)
def pieces(basis: Basis) -> list[Piece]:
    return [
        Piece(round(math.log(width / math.pi, _RATIO)), edge == basis.edges[-1], size, width / 2)
        for width, edge, size in zip(basis.widths, basis.edges[1:], basis.sizes, strict=True)
    ]


@lru_cache(maxsize=128)
def _principal(prior: "Prior", piece: Piece) -> tuple[Array, Array]:
    """The principal directions of a piece's coefficients on [−1, 1], with their standard deviations, descending."""
    _, deviations, directions = np.linalg.svd(prior.process(piece, piece.size)[0][1 : piece.size, 1 : piece.size])
    return frozen(directions.T), frozen(np.maximum(deviations, _NEGLIGIBLE))


@dataclass(frozen=True, eq=False)
class Axes:
    """A prior in its principal directions, which are the columns of the fit. The means of the pieces come first."""

    directions: Array  #: (basis.size, count), orthonormal
    deviations: Array  #: of all but the means
    unseen: Array  #: for each piece, the variance in the directions that were left out
    mean: float = 0.0  #: the pieces' means may lie this much further from the model's than its own spread suggests


class Prior(NamedTuple):
    shape: str
    detail: int
    even: bool = False  #: whether the last piece is smooth across the mirror at its right end
    scale: float = 1.0

    def __str__(self) -> str:
        return f"{self.shape} {_POWERS[self.detail] if self.is_rough else self.detail}"

    @property
    def family(self) -> tuple[str, bool]:
        return self.shape, self.even

    @property
    def is_rough(self) -> bool:
        return self.shape == "power"

    def process(self, piece: Piece, size: int) -> tuple[Array, Array]:
        """What `_tabulate` returns, with room for `size` polynomials. Its coefficients are ``scale`` √half Uᵀ z.

        Tables come in few sizes, so that they are seldom computed.
        """
        table, room = _small if size <= 128 else _large, 32 if size <= 32 else 1 << (size - 1).bit_length()
        return table(self.shape, self.detail, piece.shrink, self.even and piece.is_last, room)

    def factor(self, basis: Basis) -> Array:
        """B, such that the coefficients are their means plus B z for a standard normal z."""
        factor = np.zeros((basis.size, basis.size))
        for piece, own in zip(pieces(basis), basis.slices, strict=True):
            U = self.process(piece, piece.size)[0][: piece.size, : piece.size]
            factor[own, own] = U.T * (self.scale * math.sqrt(piece.half))
        return factor

    def beyond(self, basis: Basis) -> list[float]:
        """The variance on each piece that the basis cannot hold."""
        return [self.process(piece, piece.size)[1][piece.size] * self.scale**2 * piece.half for piece in pieces(basis)]

    def basis(self, present: Basis, least: float, reach: float, spare: bool = False) -> Basis:
        """On the same pieces, the polynomials beyond which less than `least` is left, as far as the data can see."""
        sizes = []
        for piece in pieces(present):
            # A prior that was judged on few polynomials says little about many more.
            most = min(most_polynomials(2 * piece.half, reach), 2 * piece.size + _SPARE)
            needed = int(np.count_nonzero(self.process(piece, most)[1] > least**2 / (self.scale**2 * piece.half)))
            sizes.append(min(max(needed + _SPARE * spare, _SPARE + 1), most))
        return Basis(present.edges, tuple(sizes))

    def axes(self, basis: Basis, least: float, reach: float) -> Axes:
        """The directions in a basis whose standard deviation is above `least`, as far as the data can see."""
        kept, unseen = [], self.beyond(basis)
        for i, piece in enumerate(pieces(basis)):
            directions, deviations = _principal(Prior(*self[:3]), Piece(*piece[:3], 1.0))
            deviations = deviations * (self.scale * math.sqrt(piece.half))
            count = min(int(np.count_nonzero(deviations > least)) + _SPARE, _most_directions(2 * piece.half, reach))
            kept.append((directions[:, :count], np.maximum(deviations[:count], least * _SPARE_SIZE)))
            unseen[i] += float(deviations[count:] @ deviations[count:])
        deviations = np.concatenate([part for _, part in kept])
        table, first = np.zeros((basis.size, len(kept) + len(deviations))), len(kept)
        for i, (own, (directions, part)) in enumerate(zip(basis.slices, kept, strict=True)):
            table[own.start, i] = 1
            table[own.start + 1 : own.stop, first : first + len(part)] = directions
            first += len(part)
        return Axes(table, deviations, np.array(unseen))
