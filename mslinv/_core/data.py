"""Spectral data: eigenvalues with their weights."""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from . import lists, validate
from .arrays import Array, frozen, real_if_exact
from .boundary import projector
from .dataset import Weighted, with_gaps
from .errors import InputError
from .weights import clean_weights, vectors_from_weights, weights_from_vectors


def _per_eigenvalue(name: str, value: Any, count: int, axes: int) -> Array:
    """Vectors (axes = 1) or matrices (axes = 2), one for each eigenvalue."""
    array = validate.numbers(name, value)
    if array.shape in ((count,), (count, 1), (1, count)):
        array = array.reshape(count, *[1] * axes)
    if array.ndim != axes + 1 or array.shape != (count, *[array.shape[-1]] * axes):
        raise InputError(
            f"{name} must have shape ({count}{', m' * axes}) to match the {count} eigenvalues, or ({count},) for "
            f"m = 1, but has shape {array.shape}"
        )
    validate.channels(name, array.shape[-1])
    return array


class SpectralData(Weighted):
    """K eigenvalues of a problem, with their weights. ``data[:k]`` is the lowest k of them.

    Parameters
    ----------
    eigenvalues : (K,) array_like
        Real, in any order, each repeated by its multiplicity. The last level need not be complete.
    weights : (K, m, m) array_like, or (K,) for m = 1
        α = −Res M. Each copy of a multiple eigenvalue carries the whole residue. For m = 1, α = 1 / ∫S², the
        reciprocal of the classical norming constant; see `from_norming_constants`.
    vectors : (K, m) array_like
        Instead of `weights`: v_k = T_left y_k(a) + T_left⊥ y_k'(a) for orthonormal eigenfunctions y_k, with any
        sign or phase. α is the sum of v v† over equal eigenvalues.
    interval : (float, float)
        The ends a < b.
    T_left : (m, m) array_like, optional
        The projector at the left end, where the data were taken. None means Y(a) = 0, and the identity (or the
        number 1) a Neumann or Robin end.
    indices : (K,) array_like of int, optional
        For data with gaps, the position of each eigenvalue in the whole spectrum, from 0. The default is the lowest K.
    std : float or (K,) array_like, optional
        The absolute standard deviation of each eigenvalue.
    weight_std : float or (K,) array_like, optional
        The relative standard deviation of each weight.

    Raises
    ------
    InputError
        If an argument is malformed. `check` looks for faults in well-formed data.
    """

    def __init__(
        self,
        eigenvalues: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        vectors: ArrayLike | None = None,
        interval: tuple[float, float] = (0.0, math.pi),
        T_left: ArrayLike | None = None,
        indices: ArrayLike | None = None,
        std: ArrayLike | None = None,
        weight_std: ArrayLike | None = None,
    ) -> None:
        order = self._sort(eigenvalues, weights, vectors, indices, std, weight_std)
        self._interval = validate.interval(interval)
        if vectors is None:
            self._weights = frozen(clean_weights(_per_eigenvalue("weights", weights, len(self), 2))[order])
            factors, self._surplus = vectors_from_weights(self._eigenvalues, self._weights, self._unit)
            self._vectors = frozen(factors)
        else:
            self._surplus = np.zeros(len(self))
            self._vectors = frozen(_per_eigenvalue("vectors", vectors, len(self), 1)[order])
        m = self._vectors.shape[1]
        self._T_left = frozen(np.zeros((m, m)) if T_left is None else projector("T_left", T_left, m)[0])

    @classmethod
    def _unchecked(
        cls, lam: Array, vectors: Array, interval: tuple[float, float], T_left: Array, indices: Array | None = None
    ) -> "SpectralData":
        """From our own ascending eigenvalues and their vectors, which are not copied."""
        data = cls.__new__(cls)
        data._eigenvalues, data._interval, data._T_left = frozen(lam), interval, T_left
        data._vectors = frozen(real_if_exact(vectors))
        data._from_weights, data._weights, data._surplus = False, None, np.zeros(len(lam))
        data._indices = None if indices is None else with_gaps(indices)
        return data

    @classmethod
    def from_norming_constants(
        cls,
        eigenvalues: ArrayLike,
        norming_constants: ArrayLike,
        *,
        left: Literal["dirichlet", "neumann", "robin"],
        interval: tuple[float, float] = (0.0, math.pi),
        indices: ArrayLike | None = None,
        std: ArrayLike | None = None,
        weight_std: ArrayLike | None = None,
    ) -> "SpectralData":
        """Scalar data from the classical norming constants ∫φ_k².

        Parameters
        ----------
        eigenvalues, norming_constants : (K,) array_like
            The eigenvalues, and the integral of the square of each eigenfunction φ_k.
        left : {"dirichlet", "neumann", "robin"}
            The left end, which fixes the scale of φ_k: "dirichlet" for φ(a) = 0 with φ'(a) = 1; "robin", or
            "neumann", for φ(a) = 1 with φ'(a) = H_left, which `reconstruct` finds.
        interval : (float, float)
            The ends a < b.
        indices, std, weight_std
            As for `SpectralData`; a norming constant has the relative error of its weight.

        Returns
        -------
        SpectralData
        """
        if not isinstance(left, str) or left not in ("dirichlet", "neumann", "robin"):
            raise InputError(f"left must be 'dirichlet' (φ'(a) = 1), or 'robin' or 'neumann' (φ(a) = 1), not {left!r}")
        norms = lists.vector("norming_constants", norming_constants, real=True)
        lam = lists.vector("eigenvalues", eigenvalues, real=True)
        if norms.shape != lam.shape:
            raise InputError(f"norming_constants has {len(norms)} entries, but there are {len(lam)} eigenvalues")
        if (bad := norms < 1 / validate.LARGEST).any():
            raise InputError(f"norming_constants[{bad.argmax()}] is not positive, as the integral of a square is")
        T_left = None if left == "dirichlet" else 1
        return cls(lam, 1 / norms, interval=interval, T_left=T_left, indices=indices, std=std, weight_std=weight_std)

    @property
    def _unit(self) -> float:
        """(π/L)², the scale of the lowest eigenvalues."""
        return (math.pi / (self._interval[1] - self._interval[0])) ** 2

    @property
    def vectors(self) -> Array:
        """The vectors v_k, shape (K, m)."""
        return self._vectors

    @property
    def weights(self) -> Array:
        """The weight matrices α_k, shape (K, m, m)."""
        if self._weights is None:
            self._weights = frozen(weights_from_vectors(self._eigenvalues, self._vectors, self._unit))
        return self._weights

    @property
    def interval(self) -> tuple[float, float]:
        """The ends (a, b)."""
        return self._interval

    @property
    def T_left(self) -> Array:
        """The projector at the left end, shape (m, m)."""
        return self._T_left

    @property
    def m(self) -> int:
        """The number of channels."""
        return int(self._vectors.shape[1])

    @property
    def levels(self) -> int:
        """The number of complete levels, K // m."""
        return len(self._eigenvalues) // self.m

    def __getitem__(self, key: slice) -> "SpectralData":
        """Some of the data, which keep their positions in the spectrum."""
        part = lists.sliced(key, np.arange(len(self)))
        lam, indices = self._eigenvalues[part], self.indices[part]
        data = self._unchecked(lam, self._vectors[part], self._interval, self._T_left, indices)
        data._from_weights, data._surplus = self._from_weights, self._surplus[part]
        data._weights = frozen(self.weights[part])
        data._std, data._weight_std = (None if std is None else std[part] for std in (self._std, self._weight_std))
        return data

    def __repr__(self) -> str:
        a, b = self._interval
        gaps = "" if self.complete else f"{self.indices[-1] + 1 - len(self)} missing, "
        return (
            f"<SpectralData: {len(self)} eigenvalues from {self._eigenvalues[0]:.6g} to {self._eigenvalues[-1]:.6g}, "
            f"{gaps}m = {self.m} on ({a:g}, {b:g}), rank T_left = {round(self._T_left.trace().real)}>"
        )
