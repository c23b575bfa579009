"""The nodes of the main equation: the K eigenvalues of the data, and then the lowest K of the model."""

from dataclasses import dataclass

import numpy as np

from .._core.arrays import EPS, Array, dagger, fix_phase, outer
from .._core.boundary import small_eigh
from .._core.data import SpectralData
from .._core.problem import Problem
from .._forward.eigenpairs import eigenpairs
from .._forward.solver import Solver
from .asymptotics import limits, vector_norms
from .equation import Equation
from .groups import taper

#: The tolerance to which a model's potential is propagated and its eigenvalues are found.
MODEL_TOL = 1e-12
#: The data may end anywhere in their last this many levels; twice as many below those lead in smoothly.
_LAST_LEVELS = 2
#: One direction seen twice and another not at all make a mismatch of √2. Half of that tells such an end.
_MISMATCH = 0.7
#: Of the ends whose mismatch is within this factor of the least, the highest is taken.
_NEARLY_LEAST = 2.0


def _constant_eigenpairs(data: SpectralData, model: Problem, solver: Solver) -> tuple[Array, Array] | None:
    """In closed form, if the model is of the paper's kind: a constant Q that commutes with T, and H = 0."""
    series, m, rank, robin = solver.potential.coefficients, data.m, solver.right.rank, solver.left.rank > 0
    if series.shape[:2] != (1, 1) or model.H.any() or model.H_left.any():
        return None
    if 0 < rank < m:
        frame = solver.right.basis.astype(series.dtype)
        Q = dagger(frame) @ series[0, 0] @ frame
        if np.abs(Q[:rank, rank:]).max() > 4 * m * EPS * np.abs(Q).max():
            return None
        (z, inside), (z_perp, outside) = np.linalg.eigh(Q[:rank, :rank]), np.linalg.eigh(Q[rank:, rank:])
        z, turn = np.append(z, z_perp), np.hstack((frame[:, :rank] @ inside, frame[:, rank:] @ outside))
    else:
        z, turn = small_eigh(series[0, 0])
    directions, rho = fix_phase(turn.T), limits(len(data), m, rank, robin)
    lam = (rho**2 * solver.unit + z).reshape(-1)
    lowest = lam.argsort(kind="stable")[: len(data)]
    return lam[lowest], directions[lowest % m] * vector_norms(data, rho.reshape(-1)[lowest], robin)[:, None]


def _matching_count(data: SpectralData, values: Array, vectors: Array) -> int:
    """How many of the data to use, so that the model's remaining eigenfunctions complete them.

    All of them, unless the data end inside a group of close eigenvalues whose directions differ from the model's:
    then that group is left out, since the combined set would see one direction twice and another not at all.
    """
    count, last = len(data), _LAST_LEVELS * data.m
    if data.m == 1 or count < 2 * last:
        return count
    # Each side's directions v v† / |v|², summed from a smooth start up to each possible end.
    top = slice(max(count - 3 * last, 0), count)
    start, stop = data.eigenvalues[max(count - 3 * last + data.m, 0)], data.eigenvalues[count - last]
    lam, v = np.array((data.eigenvalues[top], values[top])), np.array((data.vectors[top], vectors[top]))
    share = (1 - taper(lam, start, stop)) / np.maximum((np.abs(v) ** 2).sum(axis=2), 1e-300)
    given, modelled = outer(v) * share[..., None, None]
    mismatch = np.linalg.norm(np.cumsum(given - modelled, axis=0)[: -last - 1 : -1], axis=(1, 2))
    if count % data.m == 0 and mismatch[0] < _MISMATCH:
        return count
    return count - int((mismatch <= _NEARLY_LEAST * mismatch.min() + EPS**0.5).argmax())


@dataclass(frozen=True)
class Nodes:
    model: Solver
    lam: Array
    vectors: Array
    signs: Array  #: 1 for the data and −1 for the model; 0 for the highest few of each, if they do not match

    @classmethod
    def of(cls, data: SpectralData, model: Problem, workers: int = 1) -> "Nodes":
        count, solver = len(data), Solver.of(model, MODEL_TOL)
        values, vectors = _constant_eigenpairs(data, model, solver) or eigenpairs(solver, count, workers)
        signs = np.outer((1.0, -1.0), np.arange(count) < _matching_count(data, values, vectors)).reshape(-1)
        lam = np.concatenate((data.eigenvalues, values[:count]))
        return cls(solver, lam, np.concatenate((data.vectors, vectors[:count])), signs)

    @property
    def used(self) -> Array:
        return self.signs != 0

    def equation(self) -> Equation:
        used = self.used
        return Equation(self.model, self.lam[used], self.vectors[used], self.signs[used])
