"""Data that state the conditions at both ends of an interval."""

import copy
from typing import Any, Self

from ..._core import lists, validate
from ..._core.arrays import Array, frozen
from ..._core.boundary import boundary
from ..._core.dataset import Condition, Dataset
from ..._core.errors import InputError


def _end(T: Any, H: Any, m: int, suffix: str) -> Condition:
    if not isinstance(H, str):
        return Condition(boundary(T, H, m, suffix), None)
    if not H.isidentifier():
        raise InputError(f"H{suffix} must be a number, a matrix or the name of an unknown, such as 'h', not {H!r:.60}")
    condition = boundary(T, None, m, suffix)
    if not condition.rank:
        raise InputError(f"H{suffix} = {H!r} names a Robin constant, but that end is Dirichlet: add T{suffix}=1")
    return Condition(condition, H)


class Measurement(Dataset):
    """The interval, and the conditions at its ends."""

    def __init__(self, m: int, T: Any, H: Any, T_left: Any, H_left: Any, interval: Any) -> None:
        self._interval = validate.interval(interval)
        self._right = _end(T, H, m, "")
        self._left = _end(T_left, H_left, m, "_left")

    @property
    def m(self) -> int:
        """The number of channels."""
        return len(self.T)

    @property
    def interval(self) -> tuple[float, float]:
        """The ends (a, b)."""
        return self._interval

    @property
    def T(self) -> Array:
        """The projector at the right end, shape (m, m)."""
        return self._right.boundary.T

    @property
    def H(self) -> Array | str:
        """The Robin matrix at the right end, shape (m, m), or its name if it is unknown."""
        return self._right.H

    @property
    def T_left(self) -> Array:
        """The projector at the left end, shape (m, m)."""
        return self._left.boundary.T

    @property
    def H_left(self) -> Array | str:
        """The Robin matrix at the left end, shape (m, m), or its name if it is unknown."""
        return self._left.H

    @property
    def std(self) -> Array | None:
        """The standard deviations, in the shape of the data; None if they were not given."""
        return self._std

    @property
    def _ends(self) -> tuple[Condition, Condition]:
        return self._left, self._right

    def _part(self, key: Any, ranked: Array) -> tuple[Self, Array]:
        """A copy with the std of the data that `key` picks from `ranked`, and their positions, ascending."""
        chosen = lists.sliced(key, ranked)
        part = copy.copy(self)
        part._std = None if self._std is None else frozen(self._std[chosen])
        return part, chosen

    def _describe(self, contents: str) -> str:
        a, b = self._interval
        names = "".join(f", unknown {end.name}" for end in (self._left, self._right) if end.name)
        return (
            f"<{type(self).__name__}: {contents}, m = {self.m} on ({a:g}, {b:g}), "
            f"rank T = {self._right.boundary.rank}, rank T_left = {self._left.boundary.rank}{names}>"
        )
