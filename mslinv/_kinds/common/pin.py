"""A term without data, for an area whose scale the data leave free: at the left end it is the model's."""

from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Array
from ..._fit.series import Basis
from ..._fit.terms import Noise, Rows, Term
from ..._model.model import Model


class Pin(Term[Model]):
    """One row: the function, which is the logarithm of the area over the model's at 0, is zero there to rounding."""

    noise = Noise.even(1, 1e-13**2)
    reach = 1.0

    def linearise(self, model: Model, basis: Basis, expected: Array) -> Iterator[Rows]:
        jacobian = np.zeros((1, model.constants + basis.columns))
        jacobian[:, model.constants : model.constants + basis.size] = basis.values(np.zeros(1))
        yield Rows(model.function(np.zeros(1))[0], jacobian)
