"""Which function an inversion looks for."""

from dataclasses import dataclass
from typing import Any

from .._core.arrays import Array
from .._core.errors import InputError
from .._core.problem import Problem


@dataclass(frozen=True)
class Unknown:
    """The potential Q; or a positive scalar f, such that p = f if `in_p` and w = f if `in_w`.

    The fit works on the coordinates of Q, which adds to the eigenvalues, or on log f, since f multiplies them.
    """

    name: str  #: as the user gives it
    title: str
    symbol: str  #: in messages
    in_p: bool = False
    in_w: bool = False

    @property
    def is_potential(self) -> bool:
        return not self.in_w

    @property
    def slowness(self) -> float:
        """The power of f in √(w/p), whose integral is the travel time."""
        return (self.in_w - self.in_p) / 2

    @property
    def impedance(self) -> float:
        """The power of f in √(p w), the ratio of the flux to √λ y in a wave."""
        return (self.in_w + self.in_p) / 2

    def shape(self, m: int) -> tuple[int, ...]:
        """Of one value."""
        return (m, m) if self.is_potential else ()

    def values(self, problem: Problem, x: Array) -> Array:
        return problem.Q(x) if self.is_potential else problem.w(x)

    def among(self, Q: Any, p: Any, w: Any) -> Any:
        """Of three things that belong to Q, p and w, the one that belongs to this unknown."""
        return Q if self.is_potential else w

    def replaced(self, Q: Any, p: Any, w: Any, new: Any) -> tuple[Any, Any, Any]:
        """The three, with `new` wherever this unknown stands."""
        return new if self.is_potential else Q, new if self.in_p else p, new if self.in_w else w


POTENTIAL = Unknown("Q", "potential", "Q")
_ALL = (POTENTIAL, Unknown("w", "density", "w", in_w=True), Unknown("area", "area", "the area", True, True))


def named(name: Any) -> Unknown:
    for unknown in _ALL:
        if isinstance(name, str) and name == unknown.name:
            return unknown
    raise InputError(f"unknown must be 'Q', 'w' or 'area', not {name!r:.60}")
