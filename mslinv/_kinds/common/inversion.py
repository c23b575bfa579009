"""What the driver needs to know of one inversion."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic

import numpy as np

from ..._checks.findings import Report
from ..._core.arrays import Array
from ..._core.errors import AccuracyWarning, InputError, MslinvWarning
from ..._fit.journal import Journal
from ..._fit.search import Learnt, Start
from ..._fit.series import Basis
from ..._fit.solution import Solution
from ..._fit.terms import M, Term
from ..._model.prior import is_only_chosen
from ..._model.result import Reconstruction, result_to_user
from ..._model.scale import Scale
from ..._model.unknown import POTENTIAL, Unknown


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `reconstruct`. `kinds` has the `Kind` of each item of the data."""

    data: Sequence[Any]
    kinds: Sequence[Any]
    unknown: Unknown = POTENTIAL
    symmetric: bool = False
    model: Any = None
    noise: float | None = None
    breakpoints: Any = ()
    T: Any = None
    method: str = "auto"
    workers: int = 1
    learnt: Learnt[Any] | None = None  #: by the fit that the model comes from
    prior: Any = None  #: a `Prior`, or a dict of them
    is_checked: bool = True  #: whether data that have a fault are refused

    @property
    def has_knowledge(self) -> bool:
        """Whether there is a prior that says more than what a fit without any has chosen."""
        priors = self.prior.values() if isinstance(self.prior, Mapping) else [self.prior]
        return self.prior is not None and not (priors and all(map(is_only_chosen, priors)))

    def is_binding(self, data: Any) -> bool:
        """Whether the user has said all that there is to say of the noise of an item."""
        return bool(self.noise == 0 or (self.has_knowledge and (self.noise or data._has_std)))


class Inversion(ABC, Generic[M]):
    """The data in the fit's units. Making one refuses a request that is malformed, or whose data have a fault."""

    request: Request
    #: For messages: what is recovered, its unknown function, and what would improve a poor result.
    subject: str
    symbol: str
    remedy: str
    fault_category: type[MslinvWarning] = AccuracyWarning
    scale: Scale | None = None  #: from the units of its results to the user's, if they differ
    size, workers = 0, 1  #: K m², and the threads that the driver grants for it
    allowed = math.inf  #: the largest residual that can pass for noise
    is_ambiguous = False  #: whether data of this kind determine the unknown only together with a prior
    is_partial = False  #: whether there are more levels than the fit takes
    #: Those agree with the fit if they miss it by less than this many times its noise, or than this much.
    agreement = 10.0, 1e-10

    def bound(self, terms: Sequence[Term[M] | None]) -> list[Term[M]]:
        """The terms of the items that have one, with a noise that is binding where the user has made it so."""
        for position, term in enumerate(terms):
            if term:
                term.position = position
                if self.request.is_binding(self.request.data[position]):
                    term.noise = replace(term.noise, is_binding=True)
        return [term for term in terms if term]

    def to_user(self, result: Reconstruction) -> Reconstruction:
        return result_to_user(result, self.scale) if self.scale else result

    @staticmethod
    @abstractmethod
    def findings(request: Request, is_whole: bool = True) -> Report:
        """The faults in the data. Unless `is_whole`, more data may follow, so these need not fix the unknown."""

    @abstractmethod
    def starts(self, journal: Journal) -> Iterable[Start[M]]:
        """The most promising first."""

    @abstractmethod
    def terms(self, model: M, bound: float) -> list[Term[M]]:
        """For the data up to a bound, near a model."""

    def adopted(self, model: M) -> M | None:
        """The model of another inversion as one of this, if they have the same unknowns."""
        return None

    @abstractmethod
    def solve(self, journal: Journal) -> Solution[M]:
        """The likeliest fit."""

    @abstractmethod
    def result(self, solution: Solution[M], journal: Journal) -> Reconstruction:
        """The problem that a fit stands for."""

    def loosened(self, model: M) -> M | None:
        """The same function under a prior that states the mean alone; None if it states no more."""
        return None

    def change(self, model: M, other: Any, basis: Basis) -> Array:
        """How the user's function changes at a fixed x, if the model is taken as one of another inversion of this kind
        with slightly different units and lengths. It is given as coefficients of the fit's function."""
        return np.zeros((basis.size, model.function.entries))

    def exact(self, journal: Journal) -> Reconstruction | None:
        """A result that no fit could better, if the data are so special."""
        return None

    def by_mappings(self, journal: Journal) -> Reconstruction:
        """The result of the paper's algorithm alone."""
        raise InputError(
            "method='mappings' finds Q from one SpectralData without gaps, and takes no symmetric= or prior=: "
            "leave method out for these data"
        )

    def fault(self, solution: Solution[M]) -> str | None:
        """What only this kind of data can show against a fit."""
        return None

    def misses_the_rest(self, fitted: Reconstruction) -> bool:
        """Whether the levels that the fit did not take disagree with it."""
        return self.is_partial and fitted.residual > max(self.agreement[0] * (fitted.noise or 0), self.agreement[1])
