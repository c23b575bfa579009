"""Named problems, and the paper's example with its closed form."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._core import validate
from ._core.arrays import Array
from ._core.data import SpectralData
from ._core.errors import InputError
from ._core.piecewise import gauss_rule
from ._core.problem import Problem

__all__ = [
    "bump2",
    "coffey_evans",
    "complex2",
    "degenerate3",
    "kink2",
    "paper_data",
    "paper_potential",
    "paper_problem",
    "real3",
    "step2",
]


def _onto(direction: Sequence[complex]) -> Array:
    """The projector onto one direction."""
    u = np.array(direction)
    return np.outer(u, u.conj()) / np.vdot(u, u).real


def real3() -> Problem:
    """Three smooth, coupled channels; T projects onto (1, 1, 1), and H = T / 2."""

    def Q(x: Any) -> list[list[Any]]:
        a, b = x * np.sin(x) / 2, np.cos(2 * x) / 2
        return [[np.cos(x) + 1, a, 0.3], [a, np.exp(-x) - x / 2, b], [0.3, b, 2 / (1 + x)]]

    T = _onto((1, 1, 1))
    return Problem(Q, T, 0.5 * T)


def complex2() -> Problem:
    """Two smooth channels with a complex coupling and a complex T."""

    def Q(x: Any) -> list[list[Any]]:
        return [[np.sin(x) - 2, np.exp(1j * x) * x / 3], [np.exp(-1j * x) * x / 3, x**2 / 4]]

    T = _onto((1 - 1j, 1))
    return Problem(Q, T, -0.8 * T)


def degenerate3() -> Problem:
    """A star graph with three equal edges q = cos x + x: every other eigenvalue is double."""
    return Problem(lambda x: np.multiply.outer(np.cos(x) + x, np.eye(3)), _onto((1, 1, 1)))


def bump2() -> Problem:
    """Two smooth channels, one with a tall, narrow Gaussian."""

    def Q(x: Any) -> list[list[Any]]:
        return [[10 * np.exp(-4 * (x - 1.2) ** 2), 2 * np.cos(3 * x)], [2 * np.cos(3 * x), -5 * np.sin(x) ** 2]]

    T = _onto((1, 2))
    return Problem(Q, T, -T)


def kink2() -> Problem:
    """Two channels with kinks at x = 1 and x = 2."""
    T = _onto((1, 2))
    return Problem(
        lambda x: [[abs(x - 1), np.sin(x) / 2], [np.sin(x) / 2, 1 - abs(x - 2)]], T, 0.3 * T, breakpoints=(1, 2)
    )


def step2() -> Problem:
    """Two channels with jumps at x = 1 and x = 2."""
    T = _onto((1, 2))
    return Problem(lambda x: [[1.0 + (x > 1), 0.5 * (x < 2)], [0.5 * (x < 2), x / 2]], T, 0.3 * T, breakpoints=(1, 2))


def coffey_evans(beta: float = 30.0) -> Problem:
    """q = −2β cos 2x + β² sin² 2x on (−π/2, π/2) with Dirichlet ends: three wells, so eigenvalues in close triplets.

    Parameters
    ----------
    beta : float
    """
    return Problem(lambda x: -2 * beta * np.cos(2 * x) + (beta * np.sin(2 * x)) ** 2, interval=(-np.pi / 2, np.pi / 2))


def _first_root(a: float) -> float:
    if validate.numbers("a", a, real=True).ndim or not 0 <= a < 1:
        raise InputError(f"a must be a number in [0, 1), not {a!r}")
    return float(a)


def paper_data(a: float = 0.3, levels: int = 10) -> SpectralData:
    """The data of the paper's example: those of the three-edge star with Q = 0, but with λ₁₁ = a² for 1/4.

    Parameters
    ----------
    a : float
        In [0, 1).
    levels : int

    Returns
    -------
    SpectralData
        With 3 · levels eigenvalues.
    """
    T = _onto((1, 1, 1))
    rho = (np.arange(1, validate.integer("levels", levels, 1) + 1)[:, None] - (0.5, 0, 0)).reshape(-1)
    weights = 2 / np.pi * rho[:, None, None] ** 2 * np.tile([T, np.eye(3) - T, np.eye(3) - T], (levels, 1, 1))
    rho[0] = _first_root(a)
    return SpectralData(rho**2, weights)


def _log_derivatives(x: Array, a: float) -> tuple[Array, Array]:
    """(ln Δ₀)' = ε₀ and (ln Δ₀)'' for the paper's determinant Δ₀ = f₁₁ f₂₂ + f₁₂².

    The integrals f_ij have elementary forms, but those cancel as a → 0 or 1/2; 20 Gauss points give them to rounding.
    """

    def products(t: Array) -> Array:
        s, r = t * np.sinc(a * t / np.pi), 2 * np.sin(t / 2)
        return np.array([s * s, -r * r, s * r]) / (2 * np.pi)

    nodes, weights = gauss_rule(20)
    f, g, h = products(x[..., None] * (nodes + 1) / 2) @ weights * x / 2
    f, g = f + 1, g + 1
    df, dg, dh = products(x)
    s, ds, r, dr = x * np.sinc(a * x / np.pi), np.cos(a * x), 2 * np.sin(x / 2), np.cos(x / 2)
    ddf, ddg, ddh = s * ds / np.pi, -r * dr / np.pi, (ds * r + s * dr) / (2 * np.pi)
    delta = f * g + h * h
    first = (df * g + f * dg + 2 * h * dh) / delta
    return first, (ddf * g + 2 * df * dg + f * ddg + 2 * dh * dh + 2 * h * ddh) / delta - first**2


def paper_potential(x: ArrayLike, a: float = 0.3) -> Array:
    """The scalar q of the paper's example, whose potential is Q = q T.

    Parameters
    ----------
    x : array_like
        Points of [0, π].
    a : float
        In [0, 1).

    Returns
    -------
    ndarray, of the shape of x
    """
    return -2 * _log_derivatives(validate.points("x", x, (0, np.pi)), _first_root(a))[1]


def paper_problem(a: float = 0.3) -> Problem:
    """The problem that has `paper_data`: Q = q T and H = h T, with h = −0.36183792455 for a = 0.3.

    Parameters
    ----------
    a : float
        In [0, 1).
    """
    T = _onto((1, 1, 1))
    h = -_log_derivatives(np.array(np.pi), _first_root(a))[0]
    return Problem(lambda x: np.multiply.outer(paper_potential(x, a), T), T, h * T)
