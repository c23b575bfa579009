"""`Spectrum` in the fit: its units and its starts."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from ..._checks.growth import wavenumbers
from ..._checks.rounding import last_place
from ..._core.data import SpectralData
from ..._core.dataset import same_condition
from ..._core.problem import Problem, travel_time
from ..._fit.journal import Journal
from ..._fit.search import Start
from ..._forward.solver import Solver
from ..._model.ends import to_coordinates, to_matrices
from ..._model.model import Model
from ..._model.scale import STANDARD, Scale, move_function
from ..common import guesses
from ..common.inversion import Request
from ..common.measurement import TOL, MeasuredItem, with_robin
from ..weights.starts.nearby import from_weights
from . import products
from .data import Spectrum
from .term import SpectrumTerm, with_term

#: The weights for a start are taken from at most this many eigenvalues.
_START_LEVELS = 30


class SpectrumItem(MeasuredItem):
    """A `Spectrum` on (0, π)."""

    precedence = 1

    def __init__(self, data: Spectrum, position: int, scale: Scale, request: Request, guess: Problem | None) -> None:
        super().__init__(data, position, scale)
        self.lam, self.indices = data.eigenvalues / scale.lam, data.indices
        self.rho = wavenumbers(self.indices, self.m, self.left.rank + self.right.rank)
        # The eigenvalues of a constant are short and exact; any others that are short have been rounded.
        offsets = 4 * (self.lam - self.lam[-1])
        typed = last_place(data.eigenvalues) / math.sqrt(12) * (np.abs(offsets - np.rint(offsets)).max() > 1e-9)
        typed *= request.noise != 0 and not request.has_knowledge  # nor have levels that are prescribed
        stated = (request.noise or 0) * np.abs(data.eigenvalues) if data.std is None else data.std
        self.std = np.hypot(stated, typed) / scale.lam
        self.added = data._added and move_function(data._term, scale.interval, STANDARD, 1 / scale.Q)
        self.is_complex = self.has_complex_ends or bool(self.added and np.iscomplexobj(self.added.coefficients))
        self.fixes_scale = bool(self.left.H.any() or self.right.H.any() or self.added)

    def term(self, model: Model, bound: float) -> SpectrumTerm | None:
        count = int(self.lam.searchsorted(bound, side="right"))
        return (
            SpectrumTerm(self.lam[:count], self.indices[:count], self.std[:count], self.keys, model, self.added)
            if count
            else None
        )

    def residual(self, model: Model) -> float:
        problem = with_term(model.problem(*self.keys), self.added)
        own = Solver.of(problem, TOL).roots(0, self.indices[-1] + 1).values[self.indices]
        return math.sqrt(np.mean(((own - self.lam) / (np.abs(self.lam) + (math.pi / travel_time(problem)) ** 2)) ** 2))

    def zeros(self, count: int) -> products.Zeros:
        return products.Zeros.filled(self.lam, self.indices, 1 - (self.left.rank + self.right.rank) / 2, count)

    @classmethod
    def starts(cls, items: Sequence[Self], blank: Model, journal: Journal) -> Iterator[Start[Model]]:
        if any(item.added for item in items):  # the products and Weyl's law know nothing of it
            yield Start("the known terms", blank)
        elif blank.sought.is_plain and blank.sought.m == 1:
            yield from _from_two(items, blank)
            if blank.sought.symmetric:
                yield from _from_one(items, blank)
        elif blank.sought.is_plain:
            yield from _from_directions(items, blank)
        yield from guesses.uniform(blank, items, [(item.lam, item.rho) for item in items], journal)


def _from_one(items: Sequence[SpectrumItem], blank: Model) -> Iterator[Start[Model]]:
    """From a spectrum whose ends are mirror images."""
    for item in [item for item in items if item.left.rank == item.right.rank][:1]:
        zeros = item.zeros(min(item.indices[-1] + 1, _START_LEVELS))
        data = SpectralData(zeros.lam, products.symmetric_weights(zeros), T_left=item.left.T)
        for label, problem in from_weights(data, item.right.T):
            yield Start(label, guesses.with_potential(blank, problem.Q))


def _from_two(items: Sequence[SpectrumItem], blank: Model) -> Iterator[Start[Model]]:
    """From the longest two spectra that differ at one end only, which is taken as the left one."""
    pairs = [
        (min(len(one.lam), len(other.lam)), side, one, other)
        for one, other in itertools.combinations(items, 2)
        for side in (0, 1)
        if same_condition(one.conditions[1 - side], other.conditions[1 - side])
        and not same_condition(one.conditions[side], other.conditions[side])
    ]
    if not pairs:
        return
    _, side, *pair = max(pairs, key=lambda found: found[0])
    count, sign = min(*(item.indices[-1] + 1 for item in pair), _START_LEVELS), 1 - 2 * side
    soft, stiff = sorted(pair, key=lambda item: (item.zeros(count).lowest, np.median(item.zeros(count).lam)))
    zeros = products.interlaced(soft.zeros(count), stiff.zeros(count))
    near, far = (stiff.left, stiff.right)[::sign]
    data = SpectralData(zeros[1].lam, products.weights(*zeros), T_left=near.T)
    for label, problem in from_weights(data, far.T):
        robin = {
            stiff.keys[1 - side]: sign * problem.H,
            stiff.keys[side]: sign * problem.H_left,
            soft.keys[side]: sign * (problem.H_left - products.robin_difference(*zeros)),
        }
        Q = (lambda x, problem=problem: problem.Q(math.pi - x)) if side else problem.Q
        yield Start(label, with_robin(guesses.with_potential(blank, Q), robin))


def _from_directions(items: Sequence[SpectrumItem], blank: Model) -> Iterator[Start[Model]]:
    """For a matrix Q, from a spectrum with a Dirichlet left end and others that free it in one direction each."""
    m, is_complex = blank.sought.m, blank.sought.is_complex
    whole = [item for item in items if item.indices[-1] < len(item.lam) and item.right.rank in (0, m)]
    for fixed in (item for item in whole if not item.left.rank):
        freed = [
            item for item in whole if item.left.rank == 1 and same_condition(item.conditions[1], fixed.conditions[1])
        ]
        count = min(*(len(item.lam) // m for item in (fixed, *freed)), _START_LEVELS) * m
        design = to_coordinates(np.array([item.left.T for item in freed]).reshape(-1, m, m), is_complex)
        lam, lowest = fixed.lam[:count], 1 - fixed.right.rank / (2 * m)
        # The product formula is 0/0 at a multiple eigenvalue.
        if count < 2 or not freed or np.linalg.matrix_rank(design) < design.shape[1] or np.diff(lam).min() < 1e-9:
            continue
        seen = np.array([products.projected_weights(item.lam[:count], lam, m, lowest) for item in freed])
        sizes, directions = np.linalg.eigh(to_matrices((np.linalg.pinv(design) @ seen).T, m, is_complex))
        data = SpectralData(lam, vectors=directions[:, :, -1] * np.sqrt(np.abs(sizes[:, -1:])))
        for label, problem in from_weights(data, fixed.right.T):
            yield Start(label, with_robin(guesses.with_potential(blank, problem.Q), {fixed.keys[1]: problem.H}))
