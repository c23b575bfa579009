"""Eigenvalues alone, with the ends under which they were measured."""

import copy
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..._core import lists, validate
from ..._core.arrays import Array, frozen
from ..._core.boundary import boundary
from ..._core.dataset import Condition
from ..._core.errors import InputError
from ..._core.piecewise import Piecewise
from ..._core.problem import Problem, parts
from ..._model.knowledge import about, polynomials
from ..common.measured import Measurement


def _order(**matrices: Any) -> int:
    """The order of the first argument that is a matrix, or 1."""
    for name, matrix in matrices.items():
        if matrix is not None and not isinstance(matrix, str) and validate.numbers(name, matrix).ndim == 2:
            return len(validate.square(name, matrix))
    return 1


class Spectrum(Measurement):
    """Eigenvalues alone, with the end conditions under which they were measured.

    `reconstruct` takes a list of two or more with different ends, or one with ``symmetric=True``.

    Parameters
    ----------
    eigenvalues : (K,) array_like
        Real, in any order, each repeated by its multiplicity. ``spectrum[:k]`` has the lowest k.
    T, H, T_left, H_left : (m, m) array_like, optional
        The ends, as for `Problem`; the default is Y = 0 at both. H or H_left may be a name, such as "h". It is then
        an unknown, the same wherever the name recurs, and ``result.parameters["h"]`` is its value.
    interval : (float, float)
        The ends a < b.
    indices : (K,) array_like of int, optional
        The position of each eigenvalue in the whole spectrum, from 0. None means the lowest K, with no gap.
    std : number or (K,) array_like, optional
        The absolute standard deviation of each eigenvalue.
    added : number, (m, m) array_like or callable, optional
        A known term of the potential under which this spectrum alone was measured, such as l (l + 1) / r². The
        eigenvalues are those of Q + added.

    Raises
    ------
    InputError
        If an argument is malformed. `check` looks for faults in well-formed data.
    """

    _added: Piecewise | None = None

    def __init__(
        self,
        eigenvalues: ArrayLike,
        T: ArrayLike | None = None,
        H: ArrayLike | str | None = None,
        *,
        T_left: ArrayLike | None = None,
        H_left: ArrayLike | str | None = None,
        interval: tuple[float, float] = (0.0, math.pi),
        indices: ArrayLike | None = None,
        std: ArrayLike | None = None,
        added: ArrayLike | Callable[..., Any] | None = None,
    ) -> None:
        lam = lists.vector("eigenvalues", eigenvalues, real=True)
        m = _order(T=T, H=H, T_left=T_left, H_left=H_left)
        if added is not None:
            with about("added"):
                self._added = parts(Problem(added, interval=validate.interval(interval)), 1e-13).potential
            if m not in (1, self._added.m) and self._added.m > 1:
                raise InputError(f"added is {self._added.m} × {self._added.m}, but the ends have m = {m}")
            m = max(m, self._added.m)
        super().__init__(m, T, H, T_left, H_left, interval)
        given = np.arange(len(lam)) if indices is None else lists.positions(indices, lam)
        order = np.lexsort((given, lam))
        self._eigenvalues = frozen(lam[order])
        self._indices = None if indices is None else frozen(given[order])
        self._std = None if std is None else frozen(lists.deviations("std", std, lam.shape)[order])

    @property
    def eigenvalues(self) -> Array:
        """The eigenvalues, ascending, shape (K,)."""
        return self._eigenvalues

    @property
    def indices(self) -> Array:
        """Their positions in the whole spectrum, from 0, shape (K,)."""
        return np.arange(len(self)) if self._indices is None else self._indices

    @property
    def added(self) -> Callable[[ArrayLike], Array] | None:
        """The known term, as a function from points to values of the shape ``x.shape + (m, m)``; or None."""
        return Problem(self._term, interval=self.interval).Q if self._added else None

    @property
    def _term(self) -> Any:
        """The known term for all channels."""
        return self._added and polynomials("added", self._added, self.interval, self.m)

    def _with_channels(self, m: int) -> Self:
        """Ends that were given as numbers hold in every channel, however many the other data show."""
        if self.m == m or self.m > 1:
            return self
        wider = copy.copy(self)
        wider._left, wider._right = (
            Condition(boundary(end.boundary.T.item(), end.boundary.H.item(), m), end.name) for end in self._ends
        )
        return wider

    def __len__(self) -> int:
        return len(self._eigenvalues)

    def __getitem__(self, key: slice) -> "Spectrum":
        part, chosen = self._part(key, np.arange(len(self)))
        part._eigenvalues, part._indices = frozen(self._eigenvalues[chosen]), frozen(self.indices[chosen])
        return part

    def __repr__(self) -> str:
        span = f"{len(self)} eigenvalues from {self._eigenvalues[0]:.6g} to {self._eigenvalues[-1]:.6g}"
        return self._describe(span + ", with an added term" * (self._added is not None))


def same_term(one: Spectrum, other: Spectrum) -> bool:
    """Whether two spectra were measured under the same added term."""
    if one._added is None or other._added is None:
        return one._added is other._added
    x = np.linspace(*one.interval, 16)
    return bool(np.allclose(one._added(x), other._added(x), rtol=1e-9, atol=0))
