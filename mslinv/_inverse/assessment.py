"""A finished fit: how far its model may be off, and how much of that the main equation can mend."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Generic

import numpy as np

from .._core.arrays import Array
from .model import Basis, grid
from .regression import Regression, Variances
from .targets import M, Targets

#: A series with this many functions magnifies a regular misfit.
_LONG = 11
#: If its error is above this, a low degree with the main equation may do better.
_POOR = 1e-4


@dataclass(frozen=True)
class Fit(Generic[M]):
    model: M
    variances: Variances
    converged: bool
    errors: Array  #: the estimated L2 error of each entry of the model's Q
    tail_error: float  #: its part at frequencies that the data do not reach, which the main equation cannot mend
    rough: float  #: the L2 size of what the data show of Q beyond the model, above their noise
    clear: float  #: the eigenvalue up to which that part stands above the noise
    beyond: float  #: the L2 size of that part above `clear`, and of the noise below it
    unresolved: bool  #: whether the series is long, and has not converged

    @property
    def error(self) -> float:
        return float(np.linalg.norm(self.errors))

    @property
    def degree(self) -> int:
        return int(Basis(self.model.edges, len(self.model.series)).members[1].max())


@lru_cache(maxsize=32)
def _beyond_band(basis: Basis, rho: int) -> Array:
    """F with ‖F c‖ the L2 norm of the part of the series c at frequencies above 2ρ, which the data do not see.

    The data are periodic and antiperiodic Fourier coefficients; this is the mean over the two kinds.
    """
    rule = grid(basis, rho)
    waves = np.exp(1j * np.outer(np.arange(2 * rho + 1), rule.nodes)) @ rule.weighted[:, : basis.size]
    waves[0] *= math.sqrt(0.5)
    values, directions = np.linalg.eigh(np.eye(basis.size) - (waves.conj().T @ waves).real / np.pi)
    return np.sqrt(values.clip(1e-16))[:, None] * directions.T


def _tail_variance(model: M, targets: Targets[M], regression: Regression, f: int, bias: Array) -> float:
    """The square of the model's error at frequencies above those of the data."""
    basis, levels = Basis(model.edges, len(regression.counts) - 1), len(targets.lam) / model.m
    piece, degree = (part[:f] for part in basis.members)
    if (degree**2 * np.pi / np.diff(basis.edges)[piece]).max() <= 2 * levels:
        # At so low a degree the coefficients fall from the middle level on, so the upper half bounds the rest.
        rows = np.flatnonzero(targets.rho[targets.owner] > 0.5 * targets.rho[-1])
        scatter = regression.leverages(f, rows) @ regression.weights[rows] ** -2 * regression.scales()[f]
        return float(np.pi * (scatter + np.sum((regression.linear.jacobian @ bias)[rows] ** 2)))
    metric = _beyond_band(basis, max(round(levels), 1))
    beyond = metric @ bias[regression.boundary :].reshape(basis.size, -1)
    return float(regression.spread(f, metric).sum() + np.sum(beyond**2))


def _mendable(targets: Targets[M], variances: Variances, left: Array, freedom: Array) -> tuple[float, float, float]:
    """`Fit.rough`, `Fit.clear` and `Fit.beyond`. Matching a datum exactly gains its signal, and costs its noise."""
    noise, rough = variances.parts(targets)
    signal = np.pi * np.bincount(targets.owner, left**2 * rough / (rough + noise))
    cost = np.pi * np.bincount(targets.owner, noise * freedom)
    gain = np.append(0, np.cumsum(signal - cost))
    # Fading out has a price of its own, so all data are kept unless they lose a good part of the gain.
    count = len(signal) if cost.sum() < 0.5 * signal[len(signal) // 2 :].sum() else int(gain.argmax())
    clear = math.inf if count == len(signal) else float(targets.lam[count])
    return math.sqrt(max(gain[count], 0)), clear, math.sqrt(cost[:count].sum() + signal[count:].sum())


def _drift(targets: Targets[M], regression: Regression, f: int, pieces: int, step: Array, left: Array) -> Array:
    """What a long series has yet to gain, by the rate at which it has converged; nothing if it has reached rounding."""
    span, largest = max(f // 5, 2 * pieces), np.abs(left / targets.rho[targets.owner] ** 2).max()
    # With many functions for each level, any regular misfit can be brought down to rounding.
    arrived = largest < 1e-12 and f * regression.entries < 0.7 * regression.linear.freedom.sum()
    if f < max(_LONG * math.sqrt(pieces), 2 * span + pieces) or arrived:
        return 0 * step
    middle = regression.step(f - span)
    rate = np.linalg.norm(step - middle) / (np.linalg.norm(middle - regression.step(f - 2 * span)) + 1e-300)
    # A series that converges fast is usually getting faster still.
    return (step - middle) * (rate / (1 - rate) * min(10 * rate, 1) if rate < 0.75 else 3)


def assess(
    model: M, converged: bool, targets: Targets[M], regression: Regression, variances: Variances, f: int
) -> Fit[M]:
    """The account of a model with f functions, from the last regression on the way to it."""
    step, linear, size, pieces = regression.step(f), regression.linear, len(regression.counts) - 1, len(model.edges) - 1
    left, spread = linear.misfit + linear.jacobian @ step, regression.spread(f)
    # What the next functions would add stands for the bias of stopping here.
    bias = 0.5 * (regression.step(min(f + 2 * pieces, size)) - step)
    drift = _drift(targets, regression, f, pieces, step, left)
    if size - pieces < f > 2 * pieces and (f < _LONG or pieces > 1):
        # There are none, and no single rate of convergence shows, so the last ones stand in.
        bias += 0.2 * (step - regression.step(f - pieces))
    unresolved = bool(drift.any() and drift @ drift + spread.sum() > _POOR**2)
    bias = drift if drift @ drift > bias @ bias else bias
    squares = spread + (bias[regression.boundary :].reshape(size, -1) ** 2).sum(axis=0)
    if not converged:
        squares += (step[regression.boundary :].reshape(size, -1) ** 2).sum(axis=0)
    tail = min(_tail_variance(model, targets, regression, f, bias), squares.sum())
    mendable = _mendable(targets, variances, left, linear.freedom)
    return Fit(model, variances, converged, np.sqrt(squares), math.sqrt(tail), *mendable, unresolved)
