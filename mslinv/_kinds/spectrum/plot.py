"""A spectrum beside that of a result."""

from ..._forward.api import eigenvalues
from ..._model.result import Reconstruction
from ..common.views import Comparison, as_measured, eigenvalue_view
from .data import Spectrum


def views(result: Reconstruction, data: Spectrum) -> list[Comparison]:
    return [eigenvalue_view(data, eigenvalues(as_measured(result, data), data.indices[-1] + 1))]
