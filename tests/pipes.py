"""Pipes with constrictions, and their responses from a row of cylinders, which needs no differential equation."""

import numpy as np

import mslinv

LENGTH, CELLS = 17.0, 1500
X = (np.arange(CELLS) + 0.5) * LENGTH / CELLS
#: 100 to 5,000 Hz in steps of 25, at 35,000 cm/s, with losses.
K = 2 * np.pi * np.arange(100, 5001, 25) / 35000 - 0.004j


def cylinders(areas, k, length=LENGTH, M=0):
    """A y' / y at the inlet, from its value at the far end."""
    cosine, sine = np.cos(k * length / len(areas)), np.sin(k * length / len(areas))
    for area in areas[::-1]:
        M = (M * cosine + area * k * sine) / (cosine - M * sine / (area * k))
    return M


def spoilt(M, noise, rng):
    return M * (1 + noise * (rng.standard_normal(len(M)) + 1j * rng.standard_normal(len(M))) / 2**0.5)


def pipe(seed):
    """The area at X, which varies 40-fold; the response with a closed far end; and its relative noise."""
    rng, n, noise = np.random.default_rng(seed), np.arange(1, 4 + seed % 7), (0.02, 0.002)[seed % 2]
    logs = np.cos(np.pi * np.outer(X / LENGTH, n) + rng.uniform(0, 7, len(n))) @ (rng.standard_normal(len(n)) / n**0.5)
    areas = 40 ** ((logs - logs[0]) / np.ptp(logs))
    return areas, mslinv.Response(K**2, spoilt(cylinders(areas, K), noise, rng), T=1, interval=(0, LENGTH)), noise


def as_model(areas):
    logarithm = np.polynomial.Chebyshev.fit(X, np.log(areas), 40)
    return mslinv.Problem(
        0, 1, p=lambda x: np.exp(logarithm(x)), w=lambda x: np.exp(logarithm(x)), interval=(0, LENGTH)
    )


def judged(result, areas, data, noise):
    """The misfit over the noise, and the share of the pipe on which the band holds the truth."""
    misfit = np.sqrt(np.mean(np.abs(cylinders(result.w(X), K) / data.M.ravel() - 1) ** 2))
    return misfit / noise, np.mean(np.abs(result.w(X) - areas) < 2 * result.std(X))
