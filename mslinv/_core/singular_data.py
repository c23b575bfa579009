"""What `spectral_data` returns for a problem with an infinite or singular end."""

import copy
from typing import Self

import numpy as np

from . import lists
from .arrays import Array, frozen
from .data import SpectralData
from .dataset import with_gaps
from .errors import InputError


class SingularData(SpectralData):
    """Data for `eigenfunctions`, but for no inversion and no file. They have weights if the left end is regular."""

    _scale: float  #: takes the place of (π/L)²
    _has_weights: bool

    @property
    def _unit(self) -> float:
        return self._scale

    def _require_weights(self) -> None:
        if not self._has_weights:
            raise InputError(
                f"weights and vectors have no meaning here: they are taken at the left end, x = {self._interval[0]:g}, "
                "which is singular. Use the eigenvalues, and eigenfunctions(problem, data, x)"
            )

    def _require_regular(self) -> None:
        a, b = self._interval
        raise InputError(
            f"data come from a problem on ({a:g}, {b:g}) with an infinite or singular end. Only data on a finite "
            "interval with regular ends can be inverted, checked or saved: state the problem on such an interval"
        )

    @property
    def vectors(self) -> Array:
        """The vectors v_k, shape (K, m)."""
        self._require_weights()
        return self._vectors

    @property
    def weights(self) -> Array:
        """The weight matrices α_k, shape (K, m, m)."""
        self._require_weights()
        return super().weights

    def __getitem__(self, key: slice) -> Self:
        rows, part = lists.sliced(key, np.arange(len(self))), copy.copy(self)
        part._eigenvalues, part._vectors = frozen(self._eigenvalues[rows]), frozen(self._vectors[rows])
        part._indices, part._surplus = with_gaps(self.indices[rows]), self._surplus[rows]
        part._weights = frozen(self.weights[rows]) if self._has_weights else None
        return part
