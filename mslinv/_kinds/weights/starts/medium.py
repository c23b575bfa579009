"""Starts from eigenvalues with weights, where p or w is not 1."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...._checks.growth import wavenumbers
from ...._core.arrays import Array
from ...._core.data import SpectralData
from ...._core.problem import Problem, travel_time
from ...._fit.journal import Journal
from ...._fit.search import Start
from ...._model.model import Model
from ...common.guesses import uniform
from ...common.kind import Item
from .nearby import from_weights


def under_medium(
    item: Item, data: SpectralData, T: Array | None, blank: Model, journal: Journal
) -> Iterator[Start[Model]]:
    """`T` is given if it is known.

    Liouville's transformation turns the data into the data of a potential, whose right end has the same T.
    """
    m, lam, robin = data.m, data.eigenvalues, bool(data.T_left.any())
    problem, upper = blank.problem(*item.keys), slice(len(lam) // 2, None)
    unit = (math.pi / travel_time(problem)) ** 2
    # The weights of a uniform medium are 2 / (π w), or 2 λ p / π at a Dirichlet end.
    logs = np.log((np.abs(data.vectors[upper]) ** 2).sum(axis=1) * (math.pi / 2) + 1e-300)
    size = math.exp(np.mean(-logs if robin else logs - np.log(np.abs(lam[upper]) + unit)))
    if T is not None:
        projectors = [T]
    elif m == 1:
        projectors = sorted(
            np.array([[[0.0]], [[1.0]]]), key=lambda T: _crookedness(data, robin + T.item(), blank, unit)
        )
    else:
        impedance = math.sqrt((problem.p(0.0) * problem.w(0.0)).item() * unit)
        vectors = data.vectors / math.sqrt(unit) * impedance ** (0.5 if robin else -0.5)
        plain = SpectralData(lam / unit, vectors=vectors, T_left=data.T_left, indices=data.indices)
        projectors = [found.T for _, found in from_weights(plain, None)][:1]
    for projector in projectors:
        ends = item.ends(blank.sought.is_complex, Problem(np.zeros((m, m)), projector, T_left=data.T_left))
        rho = wavenumbers(data.indices, m, m * robin + projector.trace().real)
        yield from uniform(replace(blank, ends={**blank.ends, **ends}), [item], [(lam, rho)], journal, size)


def _crookedness(data: SpectralData, ranks: float, blank: Model, unit: float) -> float:
    """How far the upper scalar eigenvalues are from Weyl's law for this many ends that are not Dirichlet."""
    upper = slice(len(data) // 3, None)
    lam, squares = data.eigenvalues[upper], wavenumbers(data.indices[upper], 1, ranks) ** 2
    if blank.sought.unknown.is_potential:
        return float(np.std(lam - unit * squares))
    shown = np.sqrt(np.abs(lam) / unit)
    scale = np.sqrt(squares).sum() / shown.sum() if blank.sought.unknown.slowness else 1.0
    return float(np.linalg.norm(scale * shown - np.sqrt(squares)))
