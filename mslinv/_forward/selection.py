"""Which eigenvalues are asked for: a range of indices, those below a bound, or those that are both."""

from typing import Any, Protocol

from .._core import validate
from .._core.errors import InputError

#: Beyond this index, or this ρ L, the phase of a solution has too few digits left.
MAX_PHASE = 1e10
#: An eigenvalue this close to `below`, relative to |λ| + (π/L)², is equal to it, and so is not below it.
_EQUAL = 1e-12


class Counter(Protocol):
    unit: float
    length: float

    def count_below(self, lam: float) -> int: ...


def selection(name: str, number: Any, size: int, start: Any, below: Any) -> tuple[int, int | None, float | None]:
    """The checked `start`, stop and `below`. The argument `name` gives the stop as a `number` of groups of `size`."""
    start = validate.integer("start", start, 0)
    if number is None and below is None:
        raise InputError(f"give {name}, or below= for all the eigenvalues under a bound")
    stop = None if number is None else size * validate.integer(name, number, start if name == "stop" else 1)
    if max(start, stop or 0) > MAX_PHASE:
        raise InputError(
            f"{name if stop else 'start'} is too large for double precision: an index must stay below {MAX_PHASE:g}"
        )
    if below is None:
        return start, stop, None
    if isinstance(below, bool) or (bound := validate.numbers("below", below, real=True)).ndim:
        raise InputError(f"below must be one real number, not {below!r:.60}")
    return start, stop, float(bound)


def stop_below(counter: Counter, stop: int | None, below: float | None) -> int:
    """The end of the range of indices, of which at least one bound is given."""
    if below is None:
        assert stop is not None
        return stop
    if below > (MAX_PHASE / counter.length) ** 2:
        raise InputError(f"below is too large for double precision: √below · ∫√(w/p) must stay below {MAX_PHASE:g}")
    count = counter.count_below(below - _EQUAL * (abs(below) + counter.unit))
    return count if stop is None else min(count, stop)


def require_some(start: int, stop: int, below: float | None) -> None:
    """Data cannot be empty."""
    if stop <= start and below is None:
        raise InputError(f"start = {start} leaves no data: it counts eigenvalues, and these levels hold only {stop}")
    if stop <= start:
        raise InputError(f"below = {below:g} leaves no data: {stop} eigenvalues are under it, and start is {start}")
