"""Problems with infinite and singular ends whose eigenvalues have closed forms."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import cos, cosh, exp, inf, pi, sinh, sqrt
from scipy.optimize import brentq
from scipy.special import ai_zeros, airy, jv

LINE, HALF, UNIT, BOTH = (-inf, inf), (0, inf), (0, 1), (-1, 1)
FREE = {"T": "neumann", "T_left": "neumann"}
k = np.arange(8.0)


def zeros(function, count, step=0.05):
    """The first positive zeros of a function that has none closer together than the step."""
    x = step * np.arange(1, 8000)
    changes = np.flatnonzero(np.diff(np.sign(function(x))))[:count]
    return np.array([brentq(function, x[i], x[i + 1], xtol=1e-15) for i in changes])


def bessel_zeros(order, count=8):
    return zeros(lambda x: jv(order, x), count)


def airy_zeros(count=8):
    x = ai_zeros(count)[0]
    return airy(x)[0] / airy(x)[1] - x  # a step of Newton's method


def turned(*potentials):
    """Scalar potentials as two channels, coupled by a constant unitary matrix."""
    U = np.array([[0.6, 0.8j], [0.8j, 0.6]])
    return lambda x: np.einsum("ij,jn,kj->nik", U, [q(np.atleast_1d(x)) for q in potentials], U.conj())


def same(x):
    return x


def gauss(x):
    return exp(-x * x)


def sech_well(order, centre=0.0):
    """Its eigenvalues are −(order − k)² for k < order."""
    return lambda x: -order * (order + 1) / cosh(x - centre) ** 2


def morse(x):
    return 9 * exp(-2 * x) - 18 * exp(-x)


def woods_saxon(x):
    """As it is usually written, which is NaN beyond x = 433."""
    t = exp((x - 7) / 0.6)
    return -50 / (1 + t) * (1 - 5 * t / (3 * (1 + t)))


class Case(NamedTuple):
    Q: Any
    interval: tuple[float, float]
    eigenvalues: Any
    options: dict[str, Any] = {}


def _jacobi(a, b):
    medium = {"p": lambda x: (1 - x) ** (a + 1) * (1 + x) ** (b + 1), "w": lambda x: (1 - x) ** a * (1 + x) ** b}
    return Case(0, BOTH, k * (k + a + b + 1), medium | FREE)


def _family(order):
    """Bessel's and Legendre's equations of one order, as they stand and in Liouville's normal form."""
    c, bessel, legendre = order**2, bessel_zeros(order) ** 2, (k + order) * (k + order + 1)
    return {
        f"Bessel {order:.2g}": Case(lambda x: c / x, UNIT, bessel, {"p": same, "w": same}),
        f"Bessel {order:.2g}, normal form": Case(lambda x: (c - 0.25) / x**2, UNIT, bessel),
        f"Bessel {order:.2g}, at x = 1": Case(lambda x: (c - 0.25) / (1 - x) ** 2, UNIT, bessel),
        f"Legendre {order:.2g}": Case(lambda x: c / (1 - x * x), BOTH, legendre, {"p": lambda x: 1 - x * x}),
        f"Legendre {order:.2g}, normal form": Case(
            lambda x: (c - 0.25) / cos(x) ** 2 - 0.25, (-pi / 2, pi / 2), legendre
        ),
    }


def _hydrogen(ell):
    levels, radial = -1 / (2 * k + 2 * ell + 2) ** 2, {"p": np.square, "w": np.square}
    return {
        f"hydrogen {ell}": Case(lambda r: ell * (ell + 1) / r**2 - 1 / r, HALF, levels),
        f"hydrogen {ell}, p = w = r²": Case(lambda r: ell * (ell + 1) - r, HALF, levels, radial),
    }


CASES = {
    "oscillator": Case(np.square, LINE, 2 * k + 1),
    "oscillator at x = 30": Case(lambda x: (x - 30) ** 2, LINE, 2 * k + 1),
    "oscillator in tiny units": Case(lambda x: 1e40 * x * x, LINE, 1e20 * (2 * k + 1)),
    "radial oscillator": Case(lambda x: x * x + 0.75 / x**2, HALF, 4 * k + 4),
    "Airy": Case(same, HALF, airy_zeros()),
    "Airy, to the left": Case(lambda x: 2 - x, (-inf, 2), airy_zeros()),
    **_hydrogen(0),
    **_hydrogen(1),
    "hydrogen in the plane": Case(lambda r: -0.25 / r**2 - 1 / r, HALF, -1 / (2 * k + 1) ** 2),
    "hydrogen, shifted": Case(lambda r: 5 - 1 / (r - 3), (3, inf), 5 - 1 / (2 * k + 2) ** 2),
    "Hulthén": Case(lambda r: -20 * exp(-r) / (1 - exp(-r)), HALF, -((10 / (k[:4] + 1) - (k[:4] + 1) / 2) ** 2)),
    "Morse": Case(morse, LINE, [-6.25, -2.25, -0.25]),
    "Morse, steep": Case(lambda x: 256 * morse(16 * x + 40), LINE, [-1600, -576, -64]),
    "Morse, deep": Case(
        lambda x: 8000 * (exp(-3 * x) - 2 * exp(-1.5 * x)), LINE, -((sqrt(8000) - 1.5 * np.arange(0.5, 60)) ** 2)
    ),
    "sech²": Case(sech_well(4), LINE, -((4 - k[:4]) ** 2)),
    "sech² for single numbers": Case(lambda x: -6 / math.cosh(x) ** 2, LINE, [-4, -1]),
    "sech², barely bound": Case(sech_well(2.05), LINE, [-(2.05**2), -(1.05**2), -0.0025]),
    "sech², shallow": Case(sech_well(1e-3), LINE, [-1e-6]),
    "sech² at x = 30": Case(sech_well(2, 30), LINE, [-4, -1]),
    "sech² at x = −700, beside another": Case(lambda x: sech_well(1)(x) + sech_well(1.5, -700)(x), LINE, [-2.25, -1]),
    "Rosen-Morse": Case(lambda x: 2 * np.tanh(x) + sech_well(3)(x), LINE, [-9 - 1 / 9, -4.25]),
    "hypergeometric": Case(lambda x: (241 - 242 * cosh(x)) / (4 * sinh(x) ** 2), HALF, -((5 - k[:5]) ** 2)),
    "a Robin end alone": Case(0, HALF, [-9], {"T_left": "robin", "H_left": -3}),
    **{name: case for order in (0, 0.1, 1 / 3, 2) for name, case in _family(order).items()},
    "a drum with its free centre stated": Case(0, UNIT, bessel_zeros(0) ** 2, {"p": same, "w": same, "T_left": 1}),
    "a hanging chain": Case(0, UNIT, bessel_zeros(0) ** 2 / 4, {"p": same}),
    "p = w = x⁴": Case(lambda x: -2 * x * x, UNIT, ((k + 1) * pi) ** 2, {"p": lambda x: x**4, "w": lambda x: x**4}),
    "Bessel 0, at infinity": Case(
        lambda x: -0.49 * x**0.4,
        (1, inf),
        (1.3 * bessel_zeros(0)) ** 2,
        {"p": lambda x: x**2.4, "w": lambda x: x**-2.2},
    ),
    "Chebyshev, first kind": _jacobi(-0.5, -0.5),
    "Chebyshev, second kind": Case(
        0, BOTH, (k + 1) ** 2, {"p": lambda x: sqrt(1 - x * x), "w": lambda x: (1 - x * x) ** -0.5}
    ),
    "Jacobi": _jacobi(0.3, -0.4),
    "Hermite": Case(0, LINE, 2 * k, {"p": gauss, "w": gauss}),
    "Laguerre": Case(0, HALF, k, {"p": lambda x: x * exp(-x), "w": lambda x: exp(-x)}),
    "a free end where w is unbounded": Case(
        0, UNIT, (0.75 * bessel_zeros(-2 / 3)) ** 2, {"w": lambda x: x**-0.5, "T_left": 1}
    ),
    "regular at infinity": Case(
        0, LINE, (k + 0.5) ** 2, {"p": lambda x: 1 + x * x, "w": lambda x: 1 / (1 + x * x), "T": 1}
    ),
    "a w that dies out": Case(0, LINE, k * (k + 2), {"w": lambda x: (1 + x * x) ** -2.0}),
    "a w that ends": Case(0, HALF, ((k + 0.5) * pi) ** 2, {"w": lambda x: x < 1}),
    "two Coulomb channels": Case(
        turned(lambda r: -1 / r, lambda r: 2 / r**2 - 1 / r), HALF, -1 / np.array([4, 16, 16, 36, 36, 64, 64])
    ),
    "two thresholds": Case(turned(sech_well(4), lambda r: 1 + sech_well(3)(r)), HALF, [-9, -3, -1]),
    "two confining channels": Case(turned(same, np.square), HALF, np.sort([*airy_zeros(), *(4 * k + 3)])[:8]),
    "two Bessel channels": Case(
        turned(lambda x: -0.25 / x**2, lambda x: 0.75 / x**2),
        UNIT,
        np.sort([*bessel_zeros(0), *bessel_zeros(1)])[:8] ** 2,
    ),
}
