"""A start for strong, noisy, coupled data, from their echo F(t) = Σ_k g(s_k) cos(t s_k) α_k, with s = √(λ − c).

The Jacobi matrix meets the data exactly, so behind a barrier it magnifies their noise exponentially. In the echo, the
noise of a small vector stays small, and eigenvalues may cross. The taper g is an analytic function that vanishes at the
highest datum, so a model's echo is a contour integral of its Weyl matrix, whose residues are −α_k.

A smooth Q reflects little, and the echo says little of what lies behind a barrier. So the sorted eigenvalues are fitted
beside it, loosely at first.
"""

import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import erf

from ...._core.arrays import Array, dagger, middle, outer
from ...._core.cached import cached_property
from ...._core.data import SpectralData
from ...._core.errors import ConvergenceError
from ...._fit.journal import Journal
from ...._fit.objective import Point
from ...._fit.rough import random_walk, rough_fit
from ...._fit.series import Basis
from ...._fit.terms import Noise, Rows, Term
from ...._forward.eigenpairs import eigenpairs
from ...._forward.solver import Solver
from ...._model.ends import End, hermitian_basis, to_coordinates, to_matrices
from ...._model.model import Model
from ...common.echo import EchoTerm, follow
from ...common.measurement import eigenfunction_states, jacobian, variation
from ...common.weyl import Quotients

#: The contour runs this far above the real axis of s, with this step. Its aliases are damped by exp(−2π · 0.3 / 0.2).
_HEIGHT, _STEP = 0.3, 0.2
#: The taper is an error function of this width, and is at half its height this far below the highest datum.
_WIDTH, _MARGIN = 0.8, 2.0
#: Where each datum adds about 1, a start explains the echo to one of these.
_DEVIATIONS = 0.002, 0.01, 0.0004
#: It explains the eigenvalues to each of these in turn, from the third or from the first.
_VALUES = 10.0, 3.0, 1.0, 0.3, 0.1, 0.03, 0.01
#: It listens for this many round trips, and has this many polynomials.
_ROUND_TRIPS, _SIZE = 1.5, 14


@dataclass(eq=False)
class _Eigenvalues(Term[Model]):
    """The model's lowest eigenvalues less these."""

    lam: Array
    keys: tuple[Hashable, Hashable]
    reach: float
    deviation: float
    floor: float  #: a model with an eigenvalue below this has left the contour

    def __post_init__(self) -> None:
        self.noise = Noise.even(len(self.lam), self.deviation**2)

    def linearise(self, model: Model, basis: Basis, expected: Array) -> Iterator[Rows]:
        rule, problem = variation(model, basis, self.lam, self.reach), model.problem(*self.keys)
        own, vectors = (part[: len(self.lam)] for part in eigenpairs(Solver.of(problem, 1e-9), len(self.lam)))
        if own[0] < self.floor:
            raise ConvergenceError("the model has a state far below the data")
        states = eigenfunction_states(problem, rule, own, vectors)[:, None]
        yield Rows(own - self.lam, jacobian(model, self.keys, rule, own, states.conj(), states)[:, 0].real)


@dataclass(frozen=True, eq=False)
class _AnyEnd(End):
    """A right end whose T is still open: H = k (1 − 2 exp G) in all channels, and the constants are G's coordinates.

    A wave of wavenumber k is reflected halfway between the Neumann and the Dirichlet way at G = 0, and as at a
    Dirichlet end for a large G.
    """

    k: float = 1.0
    G: Array = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def at(cls, G: Array, k: float) -> "_AnyEnd":
        logs, axes = np.linalg.eigh(G)
        h = axes * (k * (1 - 2 * np.exp(logs.clip(max=10)))) @ dagger(axes)
        return cls(np.eye(len(G), dtype=G.dtype), h, False, True, k, G)

    @cached_property
    def tangents(self) -> Array:
        """By Daleckii and Krein's formula."""
        logs, axes = np.linalg.eigh(self.G)
        slopes = np.exp((logs[:, None] + logs) / 2) * np.sinc(1j * (logs[:, None] - logs) / (2 * np.pi)).real
        changes = axes @ (dagger(axes) @ hermitian_basis(len(axes), self.is_complex) @ axes * slopes) @ dagger(axes)
        return np.concatenate((0 * changes, -2 * self.k * changes), axis=1)

    @property
    def prior(self) -> Array:
        """G stays about 1, where the data can still turn it either way."""
        return np.array([coordinates := to_coordinates(self.G, self.is_complex), 1 + 0 * coordinates])

    def moved(self, step: Array) -> "_AnyEnd":
        return self.at(self.G + to_matrices(step, len(self.G), self.is_complex), self.k)

    def decided(self) -> End:
        """Dirichlet in the channels whose waves are reflected more like that than as at a Neumann end."""
        values, axes = np.linalg.eigh(-self.h)
        rank = int((values < 2 * self.k).sum())
        return End(axes, np.diag(-values[:rank]).astype(axes.dtype), True, True)


def _term(
    data: SpectralData, keys: tuple[Hashable, Hashable], c: float, is_complex: bool, deviation: float
) -> EchoTerm:
    given, m = np.sqrt(data.eigenvalues - c), data.m
    top, times = given[-1], np.arange(0, 2 * np.pi * _ROUND_TRIPS, np.pi / given[-1])

    def f(s: Array) -> Array:
        """At a Dirichlet end the weights grow as s²."""
        taper = (erf((top - _MARGIN - s) / _WIDTH) + erf((top - _MARGIN + s) / _WIDTH)) / 2
        return np.cos(np.outer(times, s)) * taper / (1 if data.T_left.any() else s**2 + 1)

    s = np.arange(_STEP / 2, top + _WIDTH, _STEP) + 1j * _HEIGHT
    identity = np.broadcast_to(np.eye(2 * m), (len(s), 2 * m, 2 * m))
    quotients = Quotients(s**2 + c, identity, is_complex, identity[:, :m])
    mixing = hermitian_basis(m, True).reshape(m * m, -1).T.conj() if is_complex else np.diag(quotients.counts)
    echo = f(given) @ outer(data.vectors)[:, quotients.entries[0], quotients.entries[1]]
    return EchoTerm(quotients, keys, top, f(s) * (2 * s * _STEP / (1j * np.pi)), echo, mixing, deviation**2)


def _rough_fit(
    echo: EchoTerm, values: _Eigenvalues, allowed: Sequence[float], model: Model, size: float, tick: Callable[[], None]
) -> Point[Model]:
    basis, key = model.function.basis.shared(_SIZE), echo.keys[1]
    axes = replace(random_walk(basis, size / 3, 2), mean=size / 3)
    point = follow(
        echo, model, basis, axes, tick, [replace(values, deviation=allowed[0])], math.ceil(echo.reach / np.pi)
    )
    for deviation in allowed[1:]:
        model = point.linear.model
        if isinstance(right := model.ends[key], _AnyEnd) and deviation == allowed[-1]:
            model = replace(model, ends={**model.ends, key: right.decided()})
        point = rough_fit([echo, replace(values, deviation=deviation)], model, basis, axes, tick)
    return point


def rough_model(
    data: SpectralData, keys: tuple[Hashable, Hashable], constant: Model, depth: float, journal: Journal
) -> Model | None:
    """From data without gaps, and the constant at the mean of Q. The lowest eigenvalue lies `depth` below that.

    Which valley a fit enters depends on the weights of the echo and of the eigenvalues. So several are tried, until
    one meets the eigenvalues as closely as it was asked to. Otherwise the closest is taken.
    """
    size, right, model, found = 10 + depth, constant.ends[keys[1]], constant, {}
    c = data.eigenvalues[0] - size / 2
    if right.free_T:
        k = math.sqrt(max(data.eigenvalues[-1] - data.eigenvalues[0] - depth, 1)) / 2
        model = replace(model, ends={**model.ends, keys[1]: _AnyEnd.at(0 * right.frame, k)})
    for deviation, allowed in itertools.product(_DEVIATIONS, (_VALUES[2:], _VALUES)):
        echo = _term(data, keys, c, constant.sought.is_complex, deviation)
        values = _Eigenvalues(data.eigenvalues, keys, echo.reach, allowed[0], c)
        with suppress(ConvergenceError, np.linalg.LinAlgError):
            linear = _rough_fit(echo, values, allowed, model, size, journal.tick).linear
            found[miss := middle(np.abs(linear.misfit[-len(data) :]))] = linear.model
            journal.record("a rough fit to the echo", f"misses the eigenvalues by {miss:.1e}")
            if miss < _VALUES[-1]:
                break
    return found[min(found)] if found else None
