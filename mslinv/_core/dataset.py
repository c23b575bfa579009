"""What the classes of data have in common."""

import os
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from . import lists, validate
from .arrays import Array, frozen
from .boundary import Boundary
from .errors import InputError


@dataclass(frozen=True, eq=False)
class Condition:
    """An end condition whose Robin matrix is known, or is the unknown called `name` (and zero in `boundary`)."""

    boundary: Boundary
    name: str | None

    @property
    def H(self) -> Array | str:
        return self.boundary.H if self.name is None else self.name


class Dataset:
    """One item of data."""

    # Data that were pickled before these existed, or made by `_unchecked`, have none.
    _std: Array | None = None
    _weight_std: Array | None = None

    @property
    def _has_std(self) -> bool:
        """Whether all its data have a stated standard deviation."""
        return self._std is not None

    @property
    def _ends(self) -> tuple[Condition, ...]:
        """The conditions at the left and the right end, if the data state both."""
        return ()

    def _with_channels(self, m: int) -> Self:
        """With m channels, if the data leave their number open."""
        return self

    def _require_regular(self) -> None:
        """Refuse data of a problem with an infinite or singular end."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the data to a file that `load` reads. If that fails, an older file of the same name stays whole.

        Parameters
        ----------
        path : str or path-like
            Its suffix chooses the format: .npz, .json, .csv or .mat.
        """
        from .._files import save_data

        save_data(self, path)


def with_gaps(indices: Array) -> Array | None:
    """Ascending indices, or None if they are 0, 1, 2, …"""
    return frozen(indices) if indices[-1] >= len(indices) else None


class Weighted(Dataset):
    """Eigenvalues that come with weights."""

    _indices: Array | None = None
    _weights: Array | None = None

    @property
    def _has_std(self) -> bool:
        return self._std is not None and self._weight_std is not None

    def _sort(self, eigenvalues: Any, weights: Any, vectors: Any, indices: Any, std: Any, weight_std: Any) -> Array:
        """Keep all but the weights and the vectors in ascending order, and return that order."""
        lam = lists.vector("eigenvalues", eigenvalues, real=True)
        if (weights is None) == (vectors is None):
            raise InputError("give either weights or vectors" + ("" if weights is None else ", not both"))
        given = np.arange(len(lam)) if indices is None else lists.positions(indices, lam)
        order = np.lexsort((given, lam))
        self._eigenvalues, self._indices = frozen(lam[order]), with_gaps(given[order])
        self._std, self._weight_std = (
            None if value is None else frozen(lists.deviations(name, value, lam.shape)[order])
            for name, value in (("std", std), ("weight_std", weight_std))
        )
        self._from_weights = vectors is None
        return order

    @property
    def eigenvalues(self) -> Array:
        """The eigenvalues, ascending, shape (K,)."""
        return self._eigenvalues

    @property
    def indices(self) -> Array:
        """The position of each eigenvalue in the whole spectrum, from 0, shape (K,)."""
        return np.arange(len(self)) if self._indices is None else self._indices

    @property
    def complete(self) -> bool:
        """Whether these are the lowest K eigenvalues, without a gap."""
        return self._indices is None or bool(self._indices[-1] < len(self))

    @property
    def std(self) -> Array | None:
        """The absolute standard deviation of each eigenvalue, shape (K,), if it was stated."""
        return self._std

    @property
    def weight_std(self) -> Array | None:
        """The relative standard deviation of each weight, shape (K,), if it was stated."""
        return self._weight_std

    def __len__(self) -> int:
        return len(self._eigenvalues)


def same_condition(one: Condition, other: Condition, sign: int = 1) -> bool:
    """Whether two ends are alike; with a `sign` of −1, whether they are mirror images."""
    first, second = one.boundary, other.boundary
    if one.name != other.name or first.rank != second.rank or (one.name and sign < 0):
        return False
    size = max(np.abs(first.H).max(), np.abs(second.H).max())
    return bool(
        np.abs(first.T - second.T).max() < validate.TYPING_ERROR
        and np.abs(first.H - sign * second.H).max() <= 1e-8 * size
    )
