"""What a kind of data provides. Each kind's folder has one `Kind`, and `_kinds.KINDS` lists them."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

from ..._checks.findings import Finding
from ..._checks.growth import Medium
from ..._core.dataset import Dataset
from ..._core.problem import Problem
from ..._fit.journal import Journal
from ..._fit.search import Start
from ..._fit.terms import Term
from ..._formats.fields import Fields
from ..._model.ends import End
from ..._model.model import Model
from ..._model.result import Reconstruction
from ..._model.scale import Scale
from ..._model.unknown import Unknown
from .inversion import Inversion, Request
from .views import Comparison, lowest_levels


class Item(Protocol):
    """One item of data, moved to (0, π)."""

    #: The starts of the kind with the least number are tried first.
    precedence: int

    def __init__(self, data: Any, position: int, scale: Scale, request: Request, guess: Problem | None) -> None:
        """`position` is its place in the user's list, and `guess` the user's model on (0, π)."""

    @property
    def keys(self) -> tuple[Hashable, Hashable]:
        """Of its left and right end in `Model.ends`: the name of an unknown H, or else (position, side)."""

    @property
    def is_complex(self) -> bool:
        """Whether it takes a complex Q or complex ends to explain it."""

    @property
    def fixes_scale(self) -> bool:
        """Whether it would change if p and w were multiplied by one number, with Q = 0 and any unknown H scaled too."""

    def ends(self, is_complex: bool, guess: Any) -> dict[Hashable, End]:
        """Its two ends. The unknown parts come from `guess`, a `Problem` on (0, π), or are zero if that is None."""

    def term(self, model: Model, bound: float) -> Term[Model] | None:
        """For its data up to a bound on λ, if it has any there. `model` is near the one at which it will be used."""

    def residual(self, model: Model) -> float:
        """The root-mean-square relative misfit to all its data, by the forward solver. It is called only if asked."""

    @classmethod
    def starts(cls, items: Sequence[Self], blank: Model, journal: Journal) -> Iterator[Start[Model]]:
        """From all the items of this kind in the list, the most promising first; none if they are too few.

        `blank` has the ends of every item of the list, and the function of Q = 0 or of a unit density or area.
        """


class File(NamedTuple):
    """A kind in a file. `rows` have an entry for each datum, and are the columns of a table; `settings` hold for all.

    The last setting is never left out, so that a .mat file that is cut between two variables is seen to be incomplete.
    """

    name: str  #: of the class
    format: str
    rows: tuple[str, ...]
    settings: tuple[str, ...]


@dataclass(frozen=True)
class Kind:
    data: type[Dataset]  #: the public class
    inversion: type[Inversion[Any]]  #: of a list that begins with this kind
    file: File
    recognises: Callable[[Fields], bool]  #: whether a file that declares no format holds this kind
    read: Callable[[Fields, dict[str, Any]], list[Any]]  #: with the settings that the caller gave
    write: Callable[[Any], dict[str, Any]]
    views: Callable[[Reconstruction, Any], list[Comparison]]  #: the rows of `plot_data`
    describe: Callable[[Any], str]  #: how a file was read, so that a default that was not meant is seen
    lowest: Callable[[Any, int, int], Any] = lowest_levels  #: the data up to a number of levels, for m channels
    from_frequencies: Callable[[Any, float], Any] | None = None  #: with λ = (k f)² for each number f, given k

    # The rest concerns the kinds on an interval, which can be mixed in a list.
    item: type[Item] | None = None
    #: The faults of one item; and of its items together, by their places in the list. The stated noise comes last.
    faults: Callable[[Any, Medium, float | None], list[Finding]] = lambda *_: []
    contradictions: Callable[[dict[int, Any], float | None], list[Finding]] = lambda *_: []
    #: Why a list of this kind alone cannot determine an unknown, which may be symmetric.
    ambiguities: Callable[[Sequence[Any], Unknown, bool], list[Finding]] = lambda *_: []
    has_scale: bool = True  #: whether it shows the size of p and w, as eigenvalues alone do not
    fixes_gauge: Callable[[Any], bool] = lambda _: False  #: see `lists._gauge`
