"""The Gaussian priors among which the evidence chooses.

On each piece the function is its mean, which is free, plus an independent Gaussian process. Its shape
says how fast its Fourier or Legendre coefficients fall; its `detail` numbers the length scale 1/k,
which runs through a geometric sequence, or the degree or the exponent. The higher it is, the finer the function.

    gaussian      waves with amplitudes exp(−(ω/k)²): entire functions, such as bumps
    exponential   waves with amplitudes exp(−ω/k): functions with a pole 1/k off the axis
    legendre      polynomials with geometric amplitudes: functions with a pole near an end
    polynomial    polynomials up to a degree, alike in size: straight lines, parabolas
    power         waves with amplitudes ω^−p: jumps (p = 1), kinks (p = 2), and other rough functions

Where the user has stated a standard deviation, the process has that variance, and includes the mean if that was stated
too. Where they have stated a length, it is the gaussian one of that length.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, frozen
from .._core.piecewise import gauss_rule, legendre_table
from .linear import triangular_factor
from .series import Basis
from .terms import Stated, Unknowns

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
_DIAGONAL = "legendre", "polynomial"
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


def is_resolved(prior: "Process", reach: float) -> bool:
    """Whether data of this reach can vouch for a prior."""
    return prior.shape != "legendre" or math.pi / 2 * _RATIO ** (-_POLE_STEP * prior.detail) * reach > _NEAREST_POLE


def first_priors(model: Unknowns, reach: float = 3.0) -> list["Process"]:
    """One of each shape, from which to search: those for detail up to about this wavenumber.

    Only the shapes that are made of waves have the same variance everywhere, as a stated one asks.
    """
    detail = round(math.log(reach, _RATIO))
    details = {
        "gaussian": detail - 3,
        "exponential": detail - 7,
        "legendre": detail // 2 - 3,
        "polynomial": 3,
        "power": 3,
    }
    details = {shape: min(max(detail, DETAILS[shape][0]), DETAILS[shape][1]) for shape, detail in details.items()}
    shapes = ["gaussian", "exponential", "power"] if any(part.std for part in model.stated) else list(details)
    shapes = ["gaussian"] if model.stated and all(part.length for part in model.stated) else shapes
    evens = (False, True)[: 1 + (model.mirrored and not (model.stated and model.stated[-1].length))]
    return [Process(shape, details[shape], even, stated=model.stated) for even in evens for shape in shapes]


def wide_prior(model: Unknowns, misfit: float) -> "Process":
    """One that admits a first model and its misfit, so that the evidence sees what the data say.

    Its coefficients fall by about e³ over the polynomials of that model's function.
    """
    size, scale = max(model.function.basis.sizes), 1 + misfit + model.function.variation
    if any(part.std or part.length for part in model.stated):
        return first_priors(model, size)[0]._replace(scale=scale)
    detail = min(max(round(2 * math.log(size / 3, _RATIO) / _POLE_STEP) - 2, 0), DETAILS["legendre"][1])
    return Process("legendre", detail, scale=scale, stated=model.stated)


def _waves(shape: str, detail: float, shrink: int, size: int) -> tuple[Array, float]:
    """Legendre coefficients on [−1, 1] of the waves times their amplitudes, and the variance of faster waves."""
    k = _RATIO ** (shrink + (6 if shape == "power" else detail))
    # With a period of four pieces, the two ends are not tied to each other.
    spacing, fastest = min(math.pi / 4, k / 3), 2 * size
    omega = np.arange(0, min(fastest, math.inf if shape == "power" else -math.log(_NEGLIGIBLE) * k), spacing)
    beyond = 0.0
    if shape == "power":
        p = _POWERS[int(detail)]
        omega = np.concatenate((omega[omega < 10 * k], np.arange(10 * k, fastest, math.pi / 4)))
        amplitudes, beyond = (1 + (omega / k) ** 2) ** (-p / 2), (fastest / k) ** (1 - 2 * p) / (2 * p - 1)
    else:
        amplitudes = np.exp(-((omega / k) ** (2 if shape == "gaussian" else 1)))
    amplitudes = amplitudes * np.sqrt(np.gradient(omega) / k / (1 + (omega == 0)))
    omega, amplitudes = omega[amplitudes > _NEGLIGIBLE], amplitudes[amplitudes > _NEGLIGIBLE]
    t, w = gauss_rule(16 * math.ceil((omega[-1] + size) / 32 + 1))
    table, phases = legendre_table(t, size) * w[:, None] * np.sqrt(np.arange(size) + 0.5), np.outer(t, omega)
    coefficients = np.zeros((size, 2 * len(omega)))
    coefficients[::2, : len(omega)] = table[:, ::2].T @ np.cos(phases) * amplitudes
    coefficients[1::2, len(omega) :] = table[:, 1::2].T @ np.sin(phases) * amplitudes
    return coefficients, 2 * beyond


def _polynomials(shape: str, detail: float, shrink: int, size: int) -> tuple[Array, float]:
    """The same for polynomials. With a pole at a distance d from [−1, 1], they fall as e^(−n arcosh(1 + d))."""
    if shape == "polynomial":
        return np.diag(np.where(np.arange(size) <= detail, 1, _ROUNDING / (1 + np.arange(size)))), 0.0
    ratio = math.exp(-math.acosh(1 + _RATIO ** -(shrink + _POLE_STEP * detail)))
    return np.diag(np.maximum(ratio ** np.arange(size), _NEGLIGIBLE**2)), ratio ** (2 * size) / (1 - ratio**2)


def _tabulate(
    shape: str, detail: float, shrink: int, even: bool, is_unit: bool, is_free: bool, size: int
) -> tuple[Array, Array]:
    """A process on [−1, 1], for a piece that is `_RATIO ** shrink` times as long as π: with the variance 1 if it
    `is_unit`, and then without its mean if that `is_free`.

    Returns the upper triangular U whose leading blocks give the covariance Uᵀ U of any leading coefficients, and for
    each n the variance beyond the first n. An `even` process is the left half of one that is even about t = 1.
    """
    whole, shrink = (2 * size, shrink + round(math.log(2, _RATIO))) if even else (size, shrink)
    factor, beyond = (_polynomials if shape in _DIAGONAL else _waves)(shape, detail, shrink, whole)
    if even:
        t, w = gauss_rule(whole)
        halves = legendre_table((t - 1) / 2, whole)[:, ::2] * np.sqrt(np.arange(0, whole, 2) + 0.5)
        factor = (legendre_table(t, size) * w[:, None] * np.sqrt(np.arange(size) + 0.5)).T @ halves @ factor[::2]
    if is_unit:
        total = (np.vdot(factor, factor) + beyond) / 2
        factor, beyond = factor / math.sqrt(total), beyond / total
    first = int(is_free)
    is_diagonal = shape in _DIAGONAL and not even
    U, triangle = np.zeros((size, size)), factor[first:, first:] if is_diagonal else triangular_factor(factor[first:].T)
    U[first : first + len(triangle), first:] = triangle
    variances = (U * U).sum(axis=0)
    variances[variances < _ROUNDING**2 * variances.max()] = 0
    return frozen(U), frozen(np.append(np.cumsum(variances[::-1])[::-1], 0) + beyond)


_small, _large = lru_cache(maxsize=768)(_tabulate), lru_cache(maxsize=64)(_tabulate)


class Piece(NamedTuple):
    shrink: int  #: it is about `_RATIO ** shrink` times as long as π
    is_last: bool
    size: int
    half: float  #: of its width
    std: float | None  #: as in `Stated`
    length: float | None
    is_free: bool


@lru_cache(maxsize=64)
def pieces(basis: Basis, stated: tuple[Stated, ...]) -> list[Piece]:
    return [
        Piece(
            round(math.log(width / math.pi, _RATIO)), edge == basis.edges[-1], size, width / 2,
            *next((part[1:] for part in stated if part.end > edge - width / 2), (None, None, True)),
        )
        for width, edge, size in zip(basis.widths, basis.edges[1:], basis.sizes, strict=True)
    ]  # fmt: skip


@lru_cache(maxsize=128)
def _principal(prior: "Process", piece: Piece) -> tuple[Array, Array]:
    """The principal directions of a piece's coefficients on [−1, 1], with their standard deviations, descending."""
    own = slice(int(piece.is_free), piece.size)
    _, deviations, directions = np.linalg.svd(prior.table(piece, piece.size)[0][own, own])
    return frozen(directions.T), frozen(np.maximum(deviations, _NEGLIGIBLE))


@dataclass(frozen=True, eq=False)
class Axes:
    """A prior in its principal directions, which are the columns of the fit. The free means of pieces come first."""

    directions: Array  #: (basis.size, count), orthonormal
    deviations: Array  #: of all but those means
    unseen: Array  #: for each piece, the variance in the directions that were left out
    free: Sequence[int]  #: the pieces whose means are free
    mean: float = 0.0  #: they may lie this much further from the model's than its own spread suggests


class Process(NamedTuple):
    shape: str
    detail: int
    even: bool = False  #: whether the last piece is smooth across the mirror at its right end
    scale: float = 1.0
    stated: tuple[Stated, ...] = ()

    def __str__(self) -> str:
        return f"{self.shape} {_POWERS[self.detail] if self.is_rough else self.detail}"

    @property
    def family(self) -> tuple[str, bool]:
        return self.shape, self.even

    @property
    def is_rough(self) -> bool:
        return self.shape == "power"

    def table(self, piece: Piece, size: int) -> tuple[Array, Array]:
        """What `_tabulate` returns, with room for `size` polynomials. The coefficients are ``size_on(piece)`` Uᵀ z.

        Tables come in few sizes, so that they are seldom computed.
        """
        table, room = _small if size <= 128 else _large, 32 if size <= 32 else 1 << (size - 1).bit_length()
        if piece.length:
            detail = round(math.log(2 * piece.half / piece.length, _RATIO), 2)
            return table("gaussian", detail, 0, False, piece.std is not None, piece.is_free, room)
        return table(
            self.shape,
            self.detail,
            piece.shrink,
            self.even and piece.is_last,
            piece.std is not None,
            piece.is_free,
            room,
        )

    def size_on(self, piece: Piece) -> float:
        return (piece.std or self.scale) * math.sqrt(piece.half)

    def factor(self, basis: Basis) -> Array:
        """B, such that the coefficients are their free means plus B z for a standard normal z."""
        factor = np.zeros((basis.size, basis.size))
        for piece, own in zip(pieces(basis, self.stated), basis.slices, strict=True):
            factor[own, own] = self.table(piece, piece.size)[0][: piece.size, : piece.size].T * self.size_on(piece)
        return factor

    def beyond(self, basis: Basis) -> list[float]:
        """The variance on each piece that the basis cannot hold."""
        parts = pieces(basis, self.stated)
        return [self.table(piece, piece.size)[1][piece.size] * self.size_on(piece) ** 2 for piece in parts]

    def basis(self, present: Basis, least: float, reach: float, spare: bool = False) -> Basis:
        """On the same pieces, the polynomials beyond which less than `least` is left, as far as the data can see."""
        sizes = []
        for piece in pieces(present, self.stated):
            # A prior that was judged on few polynomials says little about many more.
            most = min(most_polynomials(2 * piece.half, reach), 2 * piece.size + _SPARE)
            needed = int(np.count_nonzero(self.table(piece, most)[1] > (least / self.size_on(piece)) ** 2))
            sizes.append(min(max(needed + _SPARE * spare, _SPARE + 1), most))
        return Basis(present.edges, tuple(sizes))

    def axes(self, basis: Basis, least: float, reach: float) -> Axes:
        """The directions in a basis whose standard deviation is above `least`, as far as the data can see."""
        kept, unseen, parts = [], self.beyond(basis), pieces(basis, self.stated)
        for i, piece in enumerate(parts):
            key = piece if piece.length else Piece(*piece[:3], 1.0, piece.std and 1.0, None, piece.is_free)
            directions, deviations = _principal(Process(*self[:3]), key)
            deviations = deviations * self.size_on(piece)
            count = min(int(np.count_nonzero(deviations > least)) + _SPARE, _most_directions(2 * piece.half, reach))
            kept.append((directions[:, :count], np.maximum(deviations[:count], least * _SPARE_SIZE)))
            unseen[i] += float(deviations[count:] @ deviations[count:])
        deviations = np.concatenate([part for _, part in kept])
        free = [i for i, piece in enumerate(parts) if piece.is_free]
        table, first = np.zeros((basis.size, len(free) + len(deviations))), len(free)
        for column, i in enumerate(free):
            table[basis.slices[i].start, column] = 1
        for own, (directions, part) in zip(basis.slices, kept, strict=True):
            table[own.stop - len(directions) : own.stop, first : first + len(part)] = directions
            first += len(part)
        return Axes(table, deviations, np.array(unseen), free)
