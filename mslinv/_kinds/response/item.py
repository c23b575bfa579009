"""`Response` in the fit: samples of the Weyl matrix. Its rows are in `term`; here are its units and its starts."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from ..._checks.rounding import last_place
from ..._core.arrays import Array, dagger
from ..._core.data import SpectralData
from ..._core.errors import ConvergenceError
from ..._core.problem import Problem, travel_time
from ..._fit import search
from ..._fit.journal import Journal
from ..._fit.search import Start
from ..._forward.api import weyl_matrix
from ..._model.model import Model
from ..._model.scale import STANDARD, Scale
from ..common import guesses
from ..common.inversion import Request
from ..common.measurement import MeasuredItem, with_robin
from ..weights.item import WeightsItem
from ..weights.starts.nearby import from_weights
from . import echo, poles
from .data import Response, are_below
from .term import Samples, WeylTerm

#: Samples that are symmetric to within this share of their size belong to a real Q.
_SYMMETRIC = 1e-7


def _scaling(T: Array, flux: float) -> Array:
    """D, such that D M D is the Weyl matrix in units in which this flux is 1."""
    return (np.eye(len(T)) - T) / math.sqrt(flux) + T * math.sqrt(flux)


def _response(problem: Problem, samples: Samples) -> Array:
    return weyl_matrix(problem, samples.lam, termination=samples.termination)


class ResponseItem(MeasuredItem):
    """A `Response` on (0, π)."""

    precedence, fixes_scale = 2, True

    def __init__(self, data: Response, position: int, scale: Scale, request: Request, guess: Problem | None) -> None:
        super().__init__(data, position, scale)
        typed = last_place(data.M.view(float)).reshape(*data.M.shape, -1) ** 2 / 12 * (not request.is_binding(data))
        variances = ((request.noise or 0) * np.abs(data.M) if data.std is None else data.std) ** 2 + typed.sum(axis=3)
        D = _scaling(self.left.T, scale.flux)
        lam, M, variances = data.lam / scale.lam, D @ data.M @ D, np.abs(D) ** 2 @ variances @ np.abs(D) ** 2
        far = data.termination / scale.flux if isinstance(data.termination, np.ndarray) else data.termination
        if (below := are_below(data)).any():
            lam[below], variances[below] = lam[below].conj(), variances[below].swapaxes(1, 2)
            for values in (M, far):
                if isinstance(values, np.ndarray):
                    values[below] = dagger(values[below])
        self.samples = Samples(lam, M, variances, far)[lam.real.argsort(kind="stable")]
        asymmetry = np.abs(M - M.swapaxes(1, 2)).max(axis=(1, 2)) / (np.abs(M).max(axis=(1, 2)) + 1e-300)
        self.is_complex = self.has_complex_ends or bool(np.iscomplexobj(M) and asymmetry.max() > _SYMMETRIC)

    def term(self, model: Model, bound: float) -> WeylTerm | None:
        count = int(self.samples.lam.real.searchsorted(bound, side="right"))
        return WeylTerm(self.samples[:count], self.keys, model) if count else None

    def residual(self, model: Model) -> float:
        own, M = _response(model.problem(*self.keys), self.samples), self.samples.M
        misses, sizes, others = (np.linalg.norm(part, axis=(1, 2)) for part in (own - M, M, own))
        return math.sqrt(np.mean((misses / (np.maximum(sizes, others) + 1e-300)) ** 2))

    @classmethod
    def starts(cls, items: Sequence[Self], blank: Model, journal: Journal) -> Iterator[Start[Model]]:
        item = max(items, key=lambda item: len(item.samples.lam))
        if blank.sought.unknown.is_potential and item.samples.termination is None:
            with suppress(np.linalg.LinAlgError):
                yield from item._from_poles(blank, journal)
        yield from item._from_the_echo(blank, journal)

    def _from_poles(self, blank: Model, journal: Journal) -> Iterator[Start[Model]]:
        """Smooth p and w, which are 1 at the left end, only change the units of λ and of the flux."""
        unit, right = (math.pi / travel_time(blank.problem(*self.keys))) ** 2, self.right
        D = _scaling(self.left.T, math.sqrt(unit))
        left = self.left.with_H(self.left.H / math.sqrt(unit))
        data = poles.estimated(self.samples.lam / unit, D @ self.samples.M @ D, left, right, blank.sought.is_complex)
        if data is None:
            return
        if blank.sought.is_plain and poles.is_exposed(data):
            for label, problem in itertools.islice(from_weights(data, right.T), 1):
                model = with_robin(guesses.with_potential(blank, problem.Q), {self.keys[1]: problem.H})
                yield Start(label, self._with_left_end(model))

        # Eigenvalues are counted, so a fit to them finds its way from much further off than one to the samples.
        lam, vectors, std = data.eigenvalues * unit, data.vectors * unit**0.75, np.asarray(data.std) * unit
        data = SpectralData(lam, vectors=vectors, indices=data.indices, std=std, weight_std=data.weight_std)
        known = Problem(np.zeros((self.m, self.m)), right.T, right.H)
        item = WeightsItem(data, 0, Scale(STANDARD), Request([data], (), T=right.T), known)
        item.free_H = bool(self.names[1])
        starts = WeightsItem.starts([item], replace(blank, ends=item.ends(blank.sought.is_complex, None)), journal)
        try:
            with journal.within("on estimated weights"):
                fitted = search.solve(starts, partial(guesses.terms, [item]), journal, refine=False).model
        except ConvergenceError:
            return
        model = guesses.with_potential(blank, fitted.coefficients[0])
        model = with_robin(model, {self.keys[1]: fitted.ends[item.keys[1]].boundary.H})
        yield Start("a fit to estimated weights", self._with_left_end(model))

    def _with_left_end(self, model: Model) -> Model:
        """An unknown H_left is what the model's Weyl matrix with H_left = 0 lacks: M⁻¹ grows by H_left."""
        if not self.names[0]:
            return model
        upper = self.samples[len(self.samples.lam) // 2 :]
        inside = self.left.basis[:, : self.left.rank]
        own = _response(with_robin(model, {self.keys[0]: 0 * self.left.T}).problem(*self.keys), upper)
        lack = np.linalg.pinv(dagger(inside) @ upper.M @ inside) - np.linalg.pinv(dagger(inside) @ own @ inside)
        H = np.median(lack.real, axis=0) + 1j * np.median(lack.imag, axis=0)
        return with_robin(model, {self.keys[0]: inside @ H @ dagger(inside)})

    def _from_the_echo(self, blank: Model, journal: Journal) -> Iterator[Start[Model]]:
        lam, unknown, size = self.samples.lam.real, blank.sought.unknown, 0.0
        if unknown.in_w:
            # Over a resonance, the mean of log |M| is that of a wave that never comes back: ± log √(λ p w).
            upper = self.samples[len(lam) // 3 :]
            logs = np.log(np.abs(upper.M[:, 0, 0]) + 1e-300) * (1 - 2 * self.left.rank)
            size = math.exp(np.median(logs - np.log(np.abs(upper.lam) + 1e-300) / 2) / unknown.impedance)
        model = guesses.constant(blank, size)
        for by_time in (False, True) if unknown.slowness else (True, False):
            label = f"the echo, by {'time' if by_time else 'frequency'}"
            with suppress(ConvergenceError, np.linalg.LinAlgError):
                if point := echo.rough_model(self.samples, self.keys, model, journal.tick, by_time):
                    journal.record(f"a rough fit to {label}", f"cost {point.cost:.3g}")
                    yield from guesses.with_layers(label, point, journal)
        yield Start("a constant", model)
