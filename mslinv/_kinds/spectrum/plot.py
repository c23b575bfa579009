"""A spectrum beside that of a result."""

from ..._forward.api import eigenvalues
from ..._model.result import Reconstruction
from ..common.views import Comparison, as_measured, eigenvalue_view
from .data import Spectrum
from .term import with_term


def views(result: Reconstruction, data: Spectrum) -> list[Comparison]:
    return [eigenvalue_view(data, eigenvalues(with_term(as_measured(result, data), data._term), data.indices[-1] + 1))]
