"""The rows of a response: samples of the Weyl matrix against a model's, in a form that has no poles.

M has poles, so M_model − M_data is a poor thing to minimise. Scale it to N = D M D, which is of order 1 for a wave that
leaves and never comes back. For Im λ > 0, (N + i)⁻¹ is then bounded: it is the reflection that the left end sees. At a
real λ, N = tan θ, and the rows are differences of the angles θ. Either way a row is a quotient Y X⁻¹, as in
`common.weyl`. Its maps turn each sample to its singular directions, in which errors of the entries of M stay nearly
uncorrelated.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._core.arrays import Array, dagger, hermitian_part
from ..._core.problem import travel_time
from ..._fit.evidence import beyond_chance
from ..._fit.series import Basis
from ..._fit.terms import Noise, Rows, Term
from ..._model.model import Model
from ..common.measurement import BACKWARD, ROUNDING, reach
from ..common.weyl import Quotients, divided
from .far_end import FarEnd

#: Samples are averaged down to this many for each level. The echo of the far end then keeps 97 % of its size.
_ROWS_PER_LEVEL = 8
#: A few wild misfits would hide that the others are smooth, so this share is cut back on either side (winsorised).
_WILD = 0.05


@dataclass(frozen=True)
class Samples:
    """On (0, π), with Im λ ≥ 0."""

    lam: Array
    M: Array
    variances: Array  #: of each entry, as far as they are known
    termination: Array | str | None = None

    @property
    def wavenumbers(self) -> Array:
        """√λ. If λ is real and some is negative, it is measured from the lowest."""
        return np.sqrt(self.lam + 0j - (0 if self.lam.imag.any() else min(self.lam.real.min(), 0)))

    def __getitem__(self, chosen: Array | slice) -> "Samples":
        far = self.termination[chosen] if isinstance(self.termination, np.ndarray) else self.termination
        return Samples(self.lam[chosen], self.M[chosen], self.variances[chosen], far)

    @property
    def are_lossless(self) -> Array:
        """Which samples are Hermitian for any model."""
        return (self.lam.imag == 0) & (self.termination is None)


class Group:
    """Samples whose rows have one form: angles, if `as_angles` allows and all λ are real, or else reflections.

    `kappa` is |p Φ' / Φ| for a wave, and `gain` scales the rows. Without `as_angles`, the samples are not turned.
    """

    def __init__(
        self, samples: Samples, T: Array, kappa: Array, gain: Array, is_complex: bool, as_angles: bool = True
    ) -> None:
        m, self.gain, self.is_real = len(T), gain, as_angles and bool(samples.are_lossless.all())
        self.lam = samples.lam.real if samples.are_lossless.all() else samples.lam + 0j
        root, identity = np.sqrt(kappa)[:, None, None], np.eye(m)
        D, inverse = (identity - T) / root + T * root, (identity - T) * root + T / root
        N = D @ samples.M @ D
        N = N if is_complex else (N + N.swapaxes(1, 2)) / 2
        if self.is_real:
            tangents, V = np.linalg.eigh(hermitian_part(N) if is_complex else N.real)
            cosine = dagger(V) / np.hypot(tangents, 1)[:, :, None]
            sine = tangents[:, :, None] * cosine
            blocks, before, after, conjugate = [[cosine, sine], [-sine, cosine]], cosine, dagger(cosine), None
        else:
            C = divided(identity, N + 1j * identity)
            L, R = np.linalg.svd(C)[::2] if m > 1 and as_angles else (identity + 0 * C,) * 2
            R = dagger(R) if is_complex else L.conj()
            before, after = dagger(L) @ C, C @ R
            blocks = [[1j * dagger(R), dagger(R)], [-before @ N, before]]
            conjugate = np.concatenate((-1j * dagger(L) @ inverse, dagger(L) @ D), axis=2)
        maps = np.block([[of_A @ inverse, of_B @ D] for of_A, of_B in blocks])
        far = samples.termination
        far_end = None if far is None else FarEnd(self.lam, None if isinstance(far, str) else far)
        self.quotients = Quotients(self.lam, maps, is_complex, conjugate, far_end)
        self.entries, self.counts = self.quotients.entries, self.quotients.counts
        #: The entries that have an imaginary part.
        self.imaginary = np.flatnonzero((self.counts > 1) * is_complex if self.is_real else self.counts)
        self._before, self._after = np.abs(before @ D) ** 2, np.abs(D @ after) ** 2

    def variances(self, of_entries: Array) -> Array:
        """Of the rows, from those of the entries of M, shape (…, samples, m, m)."""
        each = (self._before @ of_entries @ self._after)[..., self.entries[0], self.entries[1]]
        each = each * (self.gain[:, None] ** 2 / (1 if self.is_real else 2))
        return np.concatenate((each, each[..., self.imaginary]), axis=-1).reshape(*each.shape[:-2], -1)

    def each_row(self, values: Array) -> Array:
        return np.repeat(values, len(self.counts) + len(self.imaginary))

    def rows(self, values: Array, part: slice) -> Array:
        """Real rows from values (samples, entries, columns)."""
        values = values * (self.gain[part, None] * self.counts)[:, :, None]
        if len(self.imaginary):
            values = np.concatenate((values.real, values[:, self.imaginary].imag), axis=1)
        return values.real.reshape(-1, values.shape[2])


def _neighbours(groups: Sequence[Group], level: Callable[[Array], Array]) -> Any:
    """The sparse matrix that averages the scalar rows of samples which lie close together; None if few do.

    Nothing in M changes between such samples but noise, and nor does an error in the physical model. The mean keeps
    the gain on the noise, and counts that error once, where the samples one by one would count it many times over.
    """
    labels, first = [], 0
    for group in groups:
        path = np.append(0, np.abs(np.diff(level(group.lam))).cumsum())
        bins, parts = np.unique((path * _ROWS_PER_LEVEL).astype(int), return_inverse=True)[1], 2 - group.is_real
        labels.append(first + (parts * bins[:, None] + np.arange(parts)).reshape(-1))
        first = labels[-1][-1] + 1
    rows = np.concatenate(labels)
    if len(rows) < 2 * first or first < _ROWS_PER_LEVEL:
        return None
    from scipy.sparse import csc_array  # slow to import, and seldom needed

    return csc_array((1 / np.bincount(rows)[rows], (rows, np.arange(len(rows)))))


class WeylTerm(Term[Model]):
    """The rows of these samples: those at real λ, then the others. `model` sets their scale."""

    def __init__(self, samples: Samples, keys: tuple[Hashable, Hashable], model: Model) -> None:
        self.keys, self.lam, self.reach = keys, samples.lam, reach(model, samples.lam)
        problem, m = model.problem(*keys), model.sought.m
        unit, p, w = (math.pi / travel_time(problem)) ** 2, problem.p(0.0).item(), problem.w(0.0).item()
        # Below the top of the potential there are no waves, and the scale of solutions is set by its range.
        mean = model.coefficients[0].integral().trace().real / (m * math.pi)
        spread = model.outline.variation / math.sqrt(m * math.pi) * (model.sought.unknown.is_potential)
        energy = np.abs(samples.lam * w - mean) + spread + unit * w
        kappa = np.sqrt(p * energy)
        # An angle changes by ∫ (δQ − λ δw) y² / κ, with y² about 1.
        gain = kappa if model.sought.unknown.is_potential else kappa / energy
        rounding = (ROUNDING * math.pi * gain) ** 2 * (np.abs(samples.lam) / unit + 1) + (BACKWARD * spread) ** 2

        self.groups, known, shapes = [], [], []
        for chosen in (samples.are_lossless, ~samples.are_lossless):
            if chosen.any():
                own = samples[chosen]
                group = Group(own, problem.T_left, kappa[chosen], gain[chosen], model.sought.is_complex)
                squares = np.abs(own.M) ** 2
                # The error may be a share of each entry or of the largest, or the same in each entry, or in each angle.
                largest = np.broadcast_to(squares.max(axis=(1, 2), keepdims=True), squares.shape)
                errors = [squares, np.ones_like(squares), largest][: 2 + (m > 1)]
                known.append(group.variances(own.variances) + group.each_row(rounding[chosen]))
                shapes.append(np.vstack((group.variances(np.array(errors)), group.each_row(gain[chosen] ** 2))))
                self.groups.append(group)
        sources = np.hstack(shapes)
        # Beside a pole of a matrix, an error that is a share of each entry swamps the other directions.
        inflation = np.maximum(sources[0] / sources[-1], 1)
        self._each = Noise(np.concatenate(known), sources, inflation)
        self._average(_neighbours(self.groups, lambda lam: np.sqrt((lam - mean / w + 0j) / unit)) if m == 1 else None)
        #: How many times less the last misfit shrank in those means than independent errors would have, in variance.
        self.coherence = 1.0

    def _average(self, means: Any) -> None:
        self.means, self.noise = means, self._each
        if means is not None:
            squares = means.power(2)
            self.noise = Noise(
                squares @ self.noise.known, (squares @ self.noise.shapes.T).T, means @ self.noise.inflation
            )
        self.relative = self.noise.shapes[0]

    def arranged_as(self, other: Self) -> Self:
        if len(self._each.known) == len(other._each.known):
            self._average(other.means)
        return self

    def _rows(self, model: Model, basis: Basis) -> Iterator[Rows]:
        for group in self.groups:
            for part, misfit, derivatives in group.quotients.linearise(model, self.keys, basis, self.reach):
                yield Rows(group.rows(misfit, part)[:, 0], group.rows(derivatives, part))

    def linearise(self, model: Model, basis: Basis, expected: Array) -> Iterator[Rows]:
        if self.means is None:
            yield from self._rows(model, basis)
            return
        each, derivatives = np.zeros(0), 0.0
        for rows in self._rows(model, basis):
            derivatives += self.means[:, len(each) : len(each) + len(rows.misfit)] @ rows.jacobian
            each = np.append(each, rows.misfit)
        misfit = self.means @ each
        self.coherence = max((misfit @ misfit) / ((self.means.power(2) @ each**2).sum() + 1e-300), 1)
        yield Rows(misfit, np.asarray(derivatives))

    def correlation(self, model: Model, variances: Array) -> float:
        """It is judged on the samples themselves, and not on their means."""
        misfit = np.concatenate([rows.misfit for rows in self._rows(model, model.function.basis.shared(1))])
        stride = len(max(self.groups, key=lambda group: len(group.lam)).each_row(np.ones(1)))
        z = misfit / np.sqrt(variances if self.means is None else self.means.sign().T @ variances)
        z = z.clip(*np.quantile(z, (_WILD, 1 - _WILD)))
        r = float(z[stride:] @ z[:-stride] / (z @ z + 1e-300))
        return r ** (len(z) / len(self.noise.known)) if r > 0 and len(z) * r**2 > beyond_chance(1) else 0.0

    def relative_noise(self, variances: Array) -> float:
        return math.sqrt(np.median(variances / (self.noise.shapes[0] + 1e-300)) / self.coherence)
