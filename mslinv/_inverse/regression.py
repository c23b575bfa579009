"""Weighted least squares for every degree at once, and the statistics that choose the degree and the weights.

A coordinate of the misfit has variance (noise of its datum)² + (roughness · ρ^−decay)². The first term grows with the
level. The second is the part of Q that no polynomial of modest degree holds: its Fourier coefficients fall as 1/n at
a jump and 1/n² at a kink. The parameters of both are estimated by restricted maximum likelihood.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from .. import _kernels
from .._core.arrays import Array
from .._core.progress import checkpoint
from .targets import Linearisation, Targets

#: Rounding in the shots, as a relative error of the eigenvalues and of the vectors: no data are better than this.
ROUNDING = np.array([3e-16, 2e-15])
#: The forms of the variance: (decay, share of the roughness in vectors, in eigenvalues, any noise?, any roughness?).
#: A symmetric feature of Q may show in only one of the two.
_CANDIDATES = np.array(
    [(0, 1, 1, 1, 0)]
    + [(decay, 1, 1, noise, 1) for noise in (0, 1) for decay in range(4)]
    + [(decay, *shares, 0, 1) for decay in (1, 2) for shares in ((1, 1e-3), (1e-3, 1))]
)
#: Rows are folded into the triangular factor in blocks of at most about this many entries and operations.
_BLOCK_ENTRIES, _BLOCK_WORK = 2**22, 5e9
#: The normal equations lose the square of the condition number, so they are used only below this.
_WORST_CONDITION = 1e6
#: Vectors are never taken to be better than this share of the noise of the eigenvalues.
_LEAK = 0.01
#: Variances are estimated from at most about this many coordinates.
_SAMPLE = 1000


@dataclass(frozen=True)
class Variances:
    """The model of the misfit's variance."""

    noise: Array  #: relative errors of (eigenvalues, vectors)
    roughness: float
    decay: float
    knee: float = 0.0  #: the model holds the frequencies below this, so the roughness stops growing there
    shares: tuple[float, ...] = (1.0, 1.0)  #: of the roughness in (vectors, eigenvalues)

    def parts(self, targets: Targets[Any]) -> tuple[Array, Array]:
        """The variance of each coordinate from noise, and from roughness."""
        rough = (self.roughness * np.hypot(targets.rho[targets.owner], self.knee) ** -self.decay) ** 2
        rough *= np.where(targets.is_value, *self.shares[::-1])
        return self.noise**2 @ targets.noise_shapes + targets.known, rough


def _weighted_blocks(linear: Linearisation, weights: Array) -> Iterator[tuple[Array, Array]]:
    """The rows of weights · (jacobian, misfit), some at a time."""
    rows, unknowns = linear.jacobian.shape
    block = max(min(_BLOCK_ENTRIES // unknowns, int(_BLOCK_WORK / unknowns**2)), 64)
    for first in range(0, rows, block):
        checkpoint()
        part = slice(first, first + block)
        yield linear.jacobian[part] * weights[part, None], linear.misfit[part] * weights[part]


def _by_cholesky(linear: Linearisation, weights: Array) -> tuple[Array, Array] | None:
    """R⁻¹ for the triangular factor R, and R⁻ᵀ Jᵀ e, from the normal equations; None if they lose too many digits."""
    gram = np.zeros((linear.jacobian.shape[1],) * 2, order="F")
    for block, _ in _weighted_blocks(linear, weights):
        gram = blas.dsyrk(1.0, block.T, 1.0, gram, overwrite_c=True)
    lengths = gram.diagonal().copy()
    R, status = lapack.dpotrf(gram, overwrite_a=True, clean=False)
    if status:
        return None
    checkpoint()
    inverse = lapack.dtrtri(R, overwrite_c=True)[0]
    if not lengths @ np.einsum("ij,ij->i", inverse, inverse) < _WORST_CONDITION**2:
        return None
    return inverse, (weights**2 * linear.misfit) @ linear.jacobian @ inverse


def _by_qr(linear: Linearisation, weights: Array) -> tuple[Array, Array]:
    """The same by orthogonal transformations, at three times the cost."""
    factor = np.zeros((linear.jacobian.shape[1] + 1,) * 2, order="F")
    for block, misfit in _weighted_blocks(linear, weights):
        _kernels.dense.absorb_rows(factor, np.asfortranarray(np.column_stack((block, misfit))))
    # The factor may be most of the memory, so its leading block is closed up in place.
    projected, flat, n = factor[:-1, -1].copy(), factor.reshape(-1, order="F"), len(factor) - 1
    for j in range(1, n):
        flat[j * n : (j + 1) * n] = flat[j * (n + 1) : j * (n + 1) + n]
    R = flat[: n * n].reshape((n, n), order="F")
    pivots = np.einsum("ii->i", R)
    pivots += np.copysign(1e-18 * np.abs(pivots).max(), pivots)
    return lapack.dtrtri(R, overwrite_c=True)[0], projected


class Regression:
    """min ‖weights · (misfit + jacobian · step)‖, over the boundary unknowns and the first f functions, for every f.

    The functions beyond the first f are set to zero. Arrays indexed by f have one entry for each f = 0 … size.
    """

    def __init__(self, linear: Linearisation, series: Array, boundary: int, weights: Array) -> None:
        self.linear, self.weights = linear, weights
        self.boundary, self.entries = boundary, series.shape[1]
        self.current = np.concatenate((np.zeros(boundary), series.reshape(-1)))
        self.inverse, self.projected = _by_cholesky(linear, weights) or _by_qr(linear, weights)
        left = weights * (linear.misfit - linear.jacobian @ (self.inverse @ self.projected))
        # What each unknown explains of the misfit that a zero series would have, by the same linear model.
        explained = self.projected - blas.dtrsv(self.inverse, self.current)
        self.counts = boundary + self.entries * np.arange(len(series) + 1)
        self.squares = left @ left + np.append(np.cumsum(explained[::-1] ** 2)[::-1], 0)[self.counts]
        self.freedom = linear.freedom.sum() - self.counts

    def scales(self) -> Array:
        """The variance of the weighted misfit that is left, for each f."""
        return self.squares / np.maximum(self.freedom, 0.5)

    def significant(self, least: int, known: Array) -> int:
        """The number of functions past which the misfit falls no more than chance would have it.

        What lies within the `known` variance of the data is not worth fitting, however regular it is.
        """
        floor = 0.3 * (self.linear.freedom * known) @ self.weights**2 + 1e-300
        penalty = 2 * self.entries + 2.5 * math.sqrt(2 * self.entries)
        cost = (self.freedom[-1] + 2) * np.log(self.squares + floor) + penalty * np.arange(len(self.counts))
        return least + int(cost[least:].argmin())

    def _pull(self, k: int) -> Array:
        """The projected misfit, once all unknowns beyond the first k are zero."""
        dropped = np.concatenate((np.zeros(k), self.current[k:]))
        return self.projected[:k] - (blas.dtrsv(self.inverse, dropped)[:k] if dropped.any() else 0)

    def step(self, f: int) -> Array:
        """The Gauss-Newton step to the best model with f functions."""
        k = self.counts[f]
        step = -self.current
        step[:k] = -self.inverse[:k, :k] @ self._pull(k)
        return step

    def short_step(self, f: int, length: float) -> Array | None:
        """The best step to f functions that is no longer than `length`, if dropping the others leaves room for one."""
        k = self.counts[f]
        step, inverse = self.step(f), self.inverse[:k, :k]
        if step @ step <= length**2:
            return step
        room = length**2 - step[k:] @ step[k:]
        if room <= 0:
            return None
        variances, directions = np.linalg.eigh(inverse.T @ inverse)
        pulls = self._pull(k) @ directions
        damped = pulls / (1 + np.outer(2.0 ** np.arange(-4, 100) / variances[-1], variances.clip(0)))
        step[:k] = -inverse @ (directions @ damped[(damped**2 @ variances <= room).argmax()])
        return step

    def spread(self, f: int, metric: Array | None = None) -> Array:
        """The expected ‖metric · (error of the series)‖² of each entry, with f functions; None is the identity."""
        k = self.counts[f]
        rows = [self.inverse[self.boundary + entry : k : self.entries, :k] for entry in range(self.entries)]
        return (
            np.array([np.sum((row if metric is None else metric[:, :f] @ row) ** 2) for row in rows]) * self.scales()[f]
        )

    def improbability(self, f: int) -> float:
        """−2 log of the restricted likelihood of these weights, up to a constant, for the model with f functions."""
        pivots = 1 / np.abs(self.inverse.diagonal()[: self.counts[f]])
        spread = 2 * np.log(pivots).sum() - 2 * self.linear.freedom @ np.log(self.weights)
        return float(spread + self.freedom[f] * np.log(self.squares[f] + 1e-300))

    def leverages(self, f: int, rows: Array) -> Array:
        """The variance of the fitted values of these coordinates, as a share of their own."""
        k = self.counts[f]
        used = slice(k if k < 0.5 * len(self.inverse) else None)  # a large part is not worth copying
        whitened = blas.dtrmm(1.0, self.inverse[used, used], self.linear.jacobian[rows, used].T, trans_a=True)[:k]
        return np.einsum("ji,ji->i", whitened, whitened) * self.weights[rows] ** 2

    def variances(self, targets: Targets[Any], f: int, noise_range: Array) -> Variances:
        """The variances that best explain what the model with f functions leaves."""
        linear = self.linear
        left = linear.misfit + linear.jacobian @ self.step(f)
        sample = np.arange(len(left))
        if len(left) > _SAMPLE:
            # Every eigenvalue counts; the vectors' many coordinates are thinned out.
            thinned = np.random.default_rng(0).random(len(left)) < _SAMPLE / len(left)
            sample = np.flatnonzero(thinned | targets.is_value & (targets.owner < _SAMPLE // 4))
        freedom = (linear.freedom[sample] - self.leverages(f, sample)).clip(0)
        used = freedom > 0.02
        sample, freedom = sample[used], freedom[used]
        # Coordinates that have the same variance are pooled.
        cells, first, cell = np.unique(targets.cells[sample], return_index=True, return_inverse=True)
        squares, freedom = (np.bincount(cell, values, len(cells)) for values in (left[sample] ** 2, freedom))
        knee, sample = f / (2 * math.pi), sample[first]
        rho = np.hypot(targets.rho[targets.owner[sample]], knee)
        kinds = targets.is_value[sample].astype(int)
        found = likeliest(
            squares, freedom, targets.known[sample], targets.noise_shapes[:, sample], rho, kinds, noise_range
        )
        # The misfit of the vectors feels the noise of the eigenvalues, at second order.
        return replace(found, noise=np.maximum(found.noise, (0, _LEAK * found.noise[0])), knee=knee)


def likeliest(
    squares: Array, freedom: Array, known: Array, noise_shapes: Array, rho: Array, kinds: Array, noise_range: Array
) -> Variances:
    """Maximise −Σ (freedom · log variance + square / variance), by fixed points.

    The candidates are noise alone and, for each decay, roughness with the least noise and with any. Each parameter
    must earn its place.
    """
    if not len(squares):
        return Variances(noise_range[0], 1.0, 0.0)
    decays, shares = _CANDIDATES[:, 0], _CANDIDATES[:, 1:3]
    free = _CANDIDATES[:, (3, 3, 4)] > 0
    shapes = np.empty((len(decays), 3, len(squares)))
    shapes[:, :2], shapes[:, 2] = noise_shapes, np.exp(-2 * np.outer(decays, np.log(rho))) * shares[:, kinds]
    least, most = np.append(noise_range[0] ** 2, 0), np.append(noise_range[1] ** 2, np.inf)
    # Start each part from the geometric mean of what it alone would need, which a few large misfits do not sway.
    present = shapes > 0
    logs = np.log((squares / freedom + 1e-200) / np.where(present, shapes, 1))
    sizes = np.maximum(free * np.exp((logs * present).sum(axis=2) / np.maximum(present.sum(axis=2), 1)), least).clip(
        max=most
    )
    terms = np.empty((len(decays), len(squares), 2))
    for _ in range(8):
        inverse = 1 / ((sizes[:, None] @ shapes)[:, 0] + known)
        terms[..., 0], terms[..., 1] = squares * inverse * inverse, freedom * inverse
        sums = shapes @ terms
        sizes = np.maximum(free * sizes * sums[..., 0] / np.maximum(sums[..., 1], 1e-300), least).clip(max=most)
    variance = (sizes[:, None] @ shapes)[:, 0] + known
    cost = (
        np.log(variance) @ freedom
        + (1 / variance) @ squares
        + free @ (1, 1, 2) * (2 + 0.5 * math.log(1 + freedom.sum()))
    )
    # Noise beside roughness can also mend a power law that is only roughly right, which is no reason to believe in it.
    cost += 0.05 * freedom.sum() * free.all(axis=1)
    cost += 0.3 * freedom.sum() * (shares.min(axis=1) < 1)
    best = int(cost.argmin())
    return Variances(np.sqrt(sizes[best, :2]), math.sqrt(sizes[best, 2]), float(decays[best]), 0.0, tuple(shares[best]))
