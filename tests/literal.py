"""The paper's system of order 2Km, written out in NumPy as it is printed, for a constant model."""

import numpy as np
from numpy.polynomial.legendre import leggauss


def solutions(model, lam, x):
    """S̃(x, λ) and its derivative for a constant potential, each of shape (len(x), len(lam), m, m)."""
    q, U = np.linalg.eigh(model.Q(model.interval[0]))
    k = np.sqrt((lam[:, None] - q).astype(complex))
    t = (np.asarray(x) - model.interval[0])[:, None, None]
    sine, cosine = (t * np.sinc(k * t / np.pi)).real, np.cos(k * t).real
    pair = (cosine, -(k**2).real * sine) if model.T_left.any() else (sine, cosine)
    return [(U * part[..., None, :]) @ U.conj().T for part in pair]


def primed(data):
    """α': the weights, with zero for each copy of a multiple eigenvalue but the first."""
    return data.weights * (np.diff(data.eigenvalues, prepend=-np.inf) > 1e-9)[:, None, None]


def solve(data, model, model_data, x):
    """S(x, λ) at the 2K nodes, ε₀(x) and Q(x)."""
    lam, m, a = np.concatenate((data.eigenvalues, model_data.eigenvalues)), data.m, data.interval[0]
    alpha = np.concatenate((primed(data), -primed(model_data)))
    t, w = leggauss(200)
    inner = solutions(model, lam, a + (x - a) * (t + 1) / 2)[0]
    D = np.einsum("t,tlji,tnjk->lnik", w * (x - a) / 2, inner.conj(), inner, optimize=True)
    S0, dS0 = (part[0] for part in solutions(model, lam, [x]))
    system = np.eye(len(lam) * m) + (alpha[:, None] @ D).transpose(0, 2, 1, 3).reshape(len(lam) * m, -1)

    def unknown(given):  # given = unknown · (I + R̃), as rows of blocks
        return np.linalg.solve(system.T, np.concatenate(given, axis=1).T).T.reshape(m, -1, m).swapaxes(0, 1)

    S = unknown(S0)
    epsilon0 = (S @ alpha @ S0.conj().swapaxes(1, 2)).sum(axis=0)
    dS = unknown(dS0 - epsilon0 @ S0)
    slope = (dS @ alpha @ S0.conj().swapaxes(1, 2) + S @ alpha @ dS0.conj().swapaxes(1, 2)).sum(axis=0)
    return S, epsilon0, model.Q(x) - 2 * slope
