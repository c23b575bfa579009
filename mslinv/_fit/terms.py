"""What the fit needs of a model and of the data, whichever problem they belong to.

A *model* is a value of the unknowns: one function, and a few constants beside it. A *term* compares a model with some
data, one real number to a row. Terms stack.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from .._core.arrays import Array
from .series import Basis, Series


class Stated(NamedTuple):
    """What the user knows of the function up to the point `end`. The evidence chooses what is None."""

    end: float
    std: float | None  #: at each point, about a mean of 0
    length: float | None  #: ℓ in the covariance exp(−d² / 2ℓ²)
    is_free: bool = True  #: whether the mean of each piece is open, in place of that 0


class Unknowns(Protocol):
    """A model. Its units are such that a length of π and a change of 1 in any unknown are ordinary."""

    @property
    def function(self) -> Series:
        """All its entries have one prior, and the same edges. The fit may add edges, and move those that it added."""

    @property
    def constants(self) -> int:
        """How many further unknowns there are."""

    @property
    def prior(self) -> Array:
        """Shape (2, constants): how far each lies from the mean of its Gaussian prior, and 1 / its standard deviation.

        Both are 0 for a constant without a prior.
        """

    @property
    def stated(self) -> tuple[Stated, ...]:
        """Stretch by stretch, each of which ends at an edge; or nothing."""

    @property
    def mirrored(self) -> bool:
        """Whether the function goes on beyond its right end as its own mirror image."""

    def moved(self, function: Series, step: Array | None = None) -> Self:
        """The model with this function, and with any `step` added to its constants."""


M = TypeVar("M", bound=Unknowns)
M_contra = TypeVar("M_contra", bound=Unknowns, contravariant=True)


@dataclass(frozen=True, eq=False)
class Noise:
    """The variance of each row is ``known + Σ_j level_j · shapes[j]``, where the evidence chooses the levels ≥ 0."""

    known: Array  #: (rows,), positive: from stated uncertainties, and from rounding in computing the row
    shapes: Array  #: (sources, rows): one for each way in which the data may be noisy
    #: (rows,), at least 1: a row that a source could spoil this many times more than the others, in variance, is
    #: trusted that much less until the sources have been told apart.
    inflation: Array | float = 1.0
    #: The rounding in a solver's data is partly regular, and then passes for a change in the function of about this
    #: relative size. No scatter shows it.
    systematic: float = 1e-13
    #: For each row, or for all: whether its noise is known in full, so that no source may add more than rounding.
    is_binding: Array | bool = False

    @classmethod
    def even(cls, rows: int, variance: float) -> "Noise":
        """The same in each row, and no more."""
        return cls(np.full(rows, variance), np.zeros((0, rows)), is_binding=True)


@dataclass(frozen=True, eq=False)
class Rows:
    """Consecutive rows of a linearised term.

    Rows are scaled so that a change of 1 in L2 of the function, where a row sees it best, moves that row by about 1.
    The fit takes the error of the linear model to be alike in all rows.
    """

    misfit: Array  #: (rows,): model minus data
    #: (rows, constants + basis.columns · entries): by the constants, then by column c of entry e at c · entries + e.
    jacobian: Array
    freedom: Array | None = None  #: (rows,): each row's share of a degree of freedom, if they are not independent


class Term(ABC, Generic[M_contra]):
    noise: Noise
    #: The highest wavenumber, in the function's own variable, of the waves behind the rows. They see up to twice that
    #: in the function.
    reach: float
    #: The variances of the rows if each datum has a relative error of 1. None if there are no data behind them.
    relative: Array | None = None
    position = -1  #: of its item among the data

    def arranged_as(self, other: Self) -> Self:
        """With the rows of another term, whose data differ slightly."""
        return self

    @abstractmethod
    def linearise(self, model: M_contra, basis: Basis, expected: Array) -> Iterator[Rows]:
        """The rows in order, in one block or, to bound the memory, in several.

        `basis` has the edges of the model's function, but may have more or fewer polynomials. `expected` is the misfit
        that the last step predicted, or zeros. A model that cannot be solved, or is too wild to be worth solving,
        raises `ConvergenceError`; the fit then takes a shorter step.
        """

    def relative_noise(self, variances: Array) -> float:
        """The relative error of the data that these variances of the rows amount to, for the user to read."""
        return 0.0

    def correlation(self, model: M_contra, variances: Array) -> float | None:
        """If the rows sample a curve: that of the misfit from one sample to the next, or 0 if it may be chance."""
        return None

    def name(self, row: int) -> str | None:
        """The datum behind a row, as the user knows it, if a slip in it could go unseen."""
        return None
