"""What the driver needs to know of one inversion."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic

from ..._checks.findings import Report
from ..._core.errors import AccuracyWarning, InputError, MslinvWarning
from ..._fit.descent import State
from ..._fit.journal import Journal
from ..._fit.solution import Solution
from ..._fit.terms import M, Term
from ..._model.result import Reconstruction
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
    warm_start: State[Any] | None = None  #: of the fit that the model comes from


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
    is_partial = False  #: whether there are more levels than the fit takes
    #: Those agree with the fit if they miss it by less than this many times its noise, or than this much.
    agreement = 10.0, 1e-10

    def bound(self, terms: list[Term[M]]) -> list[Term[M]]:
        """The terms of the items, with a noise that is binding where the user has made it so."""
        for term in terms if self.request.noise == 0 else ():
            term.noise = replace(term.noise, is_binding=True)
        return terms

    @staticmethod
    @abstractmethod
    def findings(request: Request, is_whole: bool = True) -> Report:
        """The faults in the data. Unless `is_whole`, more data may follow, so these need not fix the unknown."""

    @abstractmethod
    def solve(self, journal: Journal) -> Solution[M]:
        """The likeliest fit."""

    @abstractmethod
    def result(self, solution: Solution[M], journal: Journal) -> Reconstruction:
        """The problem that a fit stands for."""

    def exact(self, journal: Journal) -> Reconstruction | None:
        """A result that no fit could better, if the data are so special."""
        return None

    def by_mappings(self, journal: Journal) -> Reconstruction:
        """The result of the paper's algorithm alone."""
        raise InputError(
            "method='mappings' finds Q from one SpectralData without gaps, and does not take symmetric=: "
            "leave method out for these data"
        )

    def fault(self, solution: Solution[M]) -> str | None:
        """What only this kind of data can show against a fit."""
        return None

    def misses_the_rest(self, fitted: Reconstruction) -> bool:
        """Whether the levels that the fit did not take disagree with it."""
        return self.is_partial and fitted.residual > max(self.agreement[0] * (fitted.noise or 0), self.agreement[1])
