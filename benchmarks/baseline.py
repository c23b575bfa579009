"""The main equation in plain NumPy, with one LAPACK solve of order 2K at each point."""

import numpy as np
from numpy.polynomial.legendre import leggauss

from mslinv import SpectralData


def solve_at_each_point(data: SpectralData, model_Q: np.ndarray, model_data: SpectralData, x: np.ndarray) -> np.ndarray:
    """Q at the ascending points x, which start at the left end 0, against a real constant model with these data."""
    lam = np.concatenate((data.eigenvalues, model_data.eigenvalues))
    q, basis = np.linalg.eigh(model_Q)
    vectors = basis.T @ np.concatenate((data.vectors, model_data.vectors)).T
    squares = lam - q[:, None]
    k, waves = np.sqrt(np.abs(squares)), squares > 0

    def columns(t: np.ndarray, circular: np.ufunc, hyperbolic: np.ufunc) -> np.ndarray:
        phase = t[..., None, None] * k
        values = circular(phase)
        values[..., ~waves] = hyperbolic(phase[..., ~waves])
        return values * vectors

    # Four Gauss points between neighbours give each increment of A as one thin product.
    t, w = leggauss(4)
    width = np.diff(x)[:, None]
    inner = columns(x[:-1, None] + width * (t + 1) / 2, np.sin, np.sinh) / k * np.sqrt(width * w / 2)[..., None, None]
    inner = inner.reshape(len(width), -1, len(lam))
    U, slopes = columns(x, np.sin, np.sinh) / k, columns(x, np.cos, np.cosh)
    A, solved = np.diag(np.repeat((1.0, -1.0), len(data))), np.empty((len(x), len(lam), data.m))
    for i in range(len(x)):
        solved[i] = np.linalg.solve(A, U[i].T)
        if i < len(inner):
            A += inner[i].T @ inner[i]
    epsilon0, X = U @ solved, slopes @ solved
    return model_Q - 2 * basis @ (X + X.swapaxes(1, 2) - epsilon0 @ epsilon0) @ basis.T
