"""A fit with the terms that it was made to, and what its misfit shows against it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Generic

import numpy as np

from .._core.arrays import Array, middle
from .._core.cached import cached_property
from .descent import Fit
from .priors import pieces
from .spread import Spread
from .survey import is_a_function
from .terms import M, Term

#: An error above this share of the function's size is comparable to the function.
DOUBTFUL = 1 / 6
#: Data contradict a stated uncertainty if they scatter this many times more.
UNDERSTATED = 10.0
#: A misfit above this, in the units of the rows, in three rows out of four, may be a false minimum and not noise.
_SUSPECT = 0.02
#: A misfit below this comes from a solver, or from detail that the fit has left out, and not from an instrument.
_MEASURED = 1e-4
#: One below this is rounding, whose regular errors need no word.
_ROUNDED = 1e-8
#: A row is an outlier if it has this share of the squared misfit of its like, which chance gives less often than this.
_LONE, _CHANCE = 0.8, 1e-4
#: A function is implausible if it lies this many stated standard deviations from its mean, in the root mean square.
_IMPLAUSIBLE = 3.0
#: Less freedom than this is rounding.
_LEAST_FREEDOM = 1e-6


@dataclass(frozen=True, eq=False)
class Solution(Generic[M]):
    """The likeliest fit that was found, with the terms that it was made to."""

    fit: Fit[M]
    terms: Sequence[Term[M]]
    refusal: str | None = None  #: why a likelier fit could not be looked for
    descended: Fit[M] | None = None  #: the fit before it was refined
    leap: float = 0.0  #: as in `Refinement`
    is_overruled: bool = False  #: whether its noise is far likelier to be a function that the prior forbids
    is_unconfirmed: bool = False  #: whether it is doubtful, and the other starts all ended elsewhere

    @property
    def model(self) -> M:
        return self.fit.model

    @property
    def converged(self) -> bool:
        return self.fit.converged

    @property
    def degree(self) -> int:
        return max(self.model.function.basis.sizes) - 1

    def _parts(self) -> Iterator[tuple[Term[M], slice]]:
        first = 0
        for term in self.terms:
            yield term, slice(first, first := first + len(term.noise.known))

    @cached_property
    def _correlations(self) -> list[float | None]:
        is_magnified = self.relative_error > _MEASURED**0.5 / 10 and not self.fit.prior.is_rough
        is_measured, variances = self.noise > (_ROUNDED if is_magnified else _MEASURED), self.fit.variances
        return [term.correlation(self.model, variances[rows]) if is_measured else None for term, rows in self._parts()]

    @property
    def correlation(self) -> float:
        """Between the misfits of neighbouring samples of a curve, if it is measured and beyond chance; otherwise 0."""
        return max(found or 0.0 for found in self._correlations)

    def _noisy(self) -> Iterator[tuple[int, Term[M], slice]]:
        """The numbered terms in whose rows some noise was found that nobody knew of."""
        for position, (term, rows) in enumerate(self._parts()):
            variances = self.fit.variances[rows]
            if (variances > UNDERSTATED**2 * term.noise.known).any() and term.relative_noise(variances) > _ROUNDED:
                yield position, term, rows

    def dissenters(self) -> list[int]:
        """Among several terms, those whose misfit is no noise: another function would explain it."""
        fit, noisy = self.fit, self._noisy() if len(self.terms) > 1 else ()
        return [i for i, term, rows in noisy if is_a_function(term, fit.model, fit.misfit[rows], fit.variances[rows])]

    def outlier(self) -> tuple[int, str] | None:
        """The term and the name of a datum without which nearly all the misfit of its like would vanish.

        Left out, a row is missed by its misfit over the freedom that it had (its deletion residual), and the sum of
        squares falls by the product of the two. A slip that is within the error of the fit does no harm.
        """
        for position, term, rows in self._noisy():
            misfit, freedom = self.fit.misfit[rows], 1 - self.fit.leverages[rows]
            slips, squares = misfit / np.maximum(freedom, _LEAST_FREEDOM), misfit**2 / self.fit.variances[rows]
            falls = slips * misfit / self.fit.variances[rows] * (np.abs(slips) > self.fit.error)
            for like in np.unique(np.vstack((term.noise.shapes, freedom + 1)) > 0, axis=0):
                row, count = int((falls * like).argmax()), freedom @ like
                is_lone = falls[row] > _LONE * max(squares @ like, count / 2, 1)
                if is_lone and like.sum() * (1 - _LONE) ** (count / 2 - 0.5) < _CHANCE and (name := term.name(row)):
                    return position, name
        return None

    @property
    def misses_binding_data(self) -> bool:
        """Whether it misses data whose noise is binding by far more than that noise, and than rounding."""
        misfit, variances = self.fit.misfit, self.fit.variances
        parts = (rows for term, rows in self._parts() if term.noise.is_binding)
        return any(np.mean(misfit[rows] ** 2 / (variances[rows] + _ROUNDED**2)) > UNDERSTATED**2 for rows in parts)

    @cached_property
    def spread(self) -> Spread:
        """Errors with the correlation r from one sample to the next count as (1 + r) / (1 − r) times fewer."""
        systematic, r = max(term.noise.systematic for term in self.terms), self.correlation
        return self.fit.spread.scaled((1 + r) / (1 - r)).widened(systematic * (1 + self.model.function.variation))

    @property
    def errors(self) -> Array:
        """The L2 error of each entry on each piece of the model's function, shape (pieces, entries)."""
        return self.spread.errors

    def band(self) -> tuple[Array, Array]:
        """Ascending points, with each interior edge twice, and the standard deviation (points, entries) there."""
        return self.spread.band()

    @cached_property
    def known(self) -> Array:
        """The variance of each row before the fit."""
        return np.concatenate([term.noise.known for term in self.terms])

    @cached_property
    def noise(self) -> float:
        """The relative error of the noisiest data."""
        return max(term.relative_noise(self.fit.variances[rows]) for term, rows in self._parts())

    @cached_property
    def relative_error(self) -> float:
        """Of an entry, against 1 plus its variation."""
        function = self.model.function
        size = math.sqrt(sum(function.basis.widths) * math.sqrt(function.entries)) + function.variation
        return self.fit.error / size

    @property
    def is_suspect(self) -> bool:
        """Whether what it takes for noise may be a false minimum."""
        return int(np.count_nonzero(self.fit.variances - self.known > _SUSPECT**2)) > 0.75 * len(self.known)

    @property
    def contradicts_its_prior(self) -> bool:
        """Whether it lies many stated standard deviations from the stated mean."""
        function, stated = self.model.function, self.model.stated
        if not stated:
            return False
        if all(part.std and part.length for part in stated):
            return self.fit.prior_chi2 > _IMPLAUSIBLE**2
        parts = zip(pieces(function.basis, stated), function.basis.slices, strict=True)
        sizes = (
            (piece, np.mean(function.coefficients[own][piece.is_free :] ** 2) * piece.size / (2 * piece.half))
            for piece, own in parts
        )
        return any(piece.std and square > (_IMPLAUSIBLE * piece.std) ** 2 for piece, square in sizes)

    @property
    def has_unstated_noise(self) -> bool:
        """Whether the rows scatter far more than is known of them, and than any solver's rounding."""
        return middle(self.fit.variances / (self.known + _ROUNDED**2)) > UNDERSTATED**2

    @property
    def has_harmful_noise(self) -> bool:
        """Whether it would matter if that scatter were no noise. A slight one does not, under a band that is wide."""
        return self.has_unstated_noise and (self.noise > _MEASURED or self.relative_error < DOUBTFUL)

    @property
    def is_doubtful(self) -> bool:
        """Whether another start may do better."""
        if not self.converged or self.is_suspect:
            return True
        if self.model.stated:  # a large error is then no sign of a false minimum
            return self.contradicts_its_prior or bool(self.correlation) or self.misses_binding_data
        # A curve has many samples for each unknown, so a misfit that is random shows that no better fit exists.
        if None not in self._correlations:
            return bool(self.correlation)
        return self.relative_error > DOUBTFUL / 3 or max(self.fit.error, self.leap) > 0.5

    @property
    def is_an_opinion(self) -> bool:
        """A fit that takes half of the data's size for noise agrees with anything."""
        return self.converged and self.noise < 1 / 2

    def agrees_with(self, other: "Solution[M]") -> bool:
        pairs = (self.fit, other.fit), (self.descended or self.fit, other.descended or other.fit)
        return any(a.model.function.distance(b.model.function) < math.hypot(a.error, b.error) for a, b in pairs)
