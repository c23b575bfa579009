"""`Prior`: what the user knows of the unknown function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core import validate
from .._core.arrays import Array, frozen
from .._core.errors import InputError
from .._fit.search import Learnt


def _size(name: str, value: Any, zero: bool) -> float:
    number = validate.numbers(name, value, real=True)
    if number.size != 1:
        raise InputError(f"{name} must be one number{' or a function of x' * zero}, but has shape {number.shape}")
    if number.item() < 0 or not (zero or number.item()):
        raise InputError(f"{name} must be {'zero or ' * zero}positive, not {number.item():g}")
    return float(number.item())


@dataclass(frozen=True, eq=False)
class Origin:
    """The fit that a result's prior comes from."""

    given: "Prior"  #: what the user had stated for it
    learnt: Learnt[Any]


class Prior:
    """What is known of the unknown function beforehand. The evidence chooses whatever is left out.

    With a prior, `reconstruct` also takes data that do not determine the function, and its band shows what they leave
    open. The `std` of the data is then binding.

    Parameters
    ----------
    mean : number, (m, m) array_like or callable, optional
        The function as far as it is known, in any form that `Problem` takes for Q. For a density or an area it is that
        positive function itself. By default it is a constant that the data choose; where `std` is 0 or a function,
        Q = 0 or 1.
    std : number or callable, optional
        How far the function may lie from the mean at each x, as a standard deviation. Where it is 0, the function is
        the mean exactly. For a density or an area it is relative: that of the logarithm.
    length : float, optional
        The distance ℓ over which the difference from the mean varies: its correlation is exp(−d² / 2ℓ²).

    Raises
    ------
    InputError
        If an argument is malformed. Callables are tried by `reconstruct`, which knows the interval.
    """

    _origin: Origin | None = None

    def __init__(
        self,
        mean: ArrayLike | Callable[..., Any] | None = None,
        *,
        std: float | Callable[..., Any] | None = None,
        length: float | None = None,
    ) -> None:
        self._mean: Any = mean
        if mean is not None and not callable(mean):
            array = validate.numbers("mean", mean)
            matrix = validate.hermitian("mean", validate.square("mean", array))
            self._mean = frozen(matrix) if array.ndim else matrix.item().real
        self._std = std if std is None or callable(std) else _size("std", std, True)
        self._length = None if length is None else _size("length", length, False)

    @property
    def mean(self) -> float | Array | Callable[..., Any] | None:
        """The function as far as it is known."""
        return self._mean

    @property
    def std(self) -> float | Callable[..., Any] | None:
        """How far the function may lie from the mean."""
        return self._std

    @property
    def length(self) -> float | None:
        """The distance over which that difference varies."""
        return self._length

    def __repr__(self) -> str:
        def shown(value: Any) -> str:
            return "a function" if callable(value) else "a matrix" if np.ndim(value) else f"{value:.3g}"

        parts = {"mean": self._mean, "std": self._std, "length": self._length}
        words = ", ".join(f"{name} {shown(value)}" for name, value in parts.items() if value is not None)
        return f"<Prior: {words or 'nothing stated'}{', as a fit chose it' * (self._origin is not None)}>"


def is_only_chosen(prior: Any) -> bool:
    """Whether it comes from a fit for which nothing was stated."""
    origin = prior._origin if isinstance(prior, Prior) else None
    return bool(origin and not origin.learnt.state.model.stated)


def as_given(prior: Prior) -> Prior:
    """What the user has stated, without what a fit has chosen."""
    return prior._origin.given if prior._origin else prior
