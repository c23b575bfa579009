"""A response beside that of a result."""

import numpy as np

from ..._core.arrays import dagger
from ..._forward.api import weyl_matrix
from ..._model.result import Reconstruction
from ..common.views import Comparison, as_measured
from .data import Response, are_below


def views(result: Reconstruction, data: Response) -> list[Comparison]:
    """Frobenius norms, against the real part of ρ, which is a frequency; below λ = 0, against λ."""
    order = data.lam.real.argsort(kind="stable")
    lam, M = data.lam[order], data.M[order]
    far, below = data.termination, are_below(data)[order, None, None]
    model = weyl_matrix(as_measured(result, data), lam, termination=far[order] if isinstance(far, np.ndarray) else far)
    if isinstance(far, str):  # at a real λ that is the limit from above
        model = np.where(below & (lam.imag == 0)[:, None, None], dagger(model), model)
    given, size, misfit = (np.linalg.norm(values, axis=(1, 2)) for values in (M, model, M - model))
    std = None if data.std is None else np.linalg.norm(data.std[order], axis=(1, 2)) / size
    x, label = (np.sqrt(lam).real, r"Re $\sqrt{λ}$") if lam.real.min() >= 0 else (lam.real, "Re $λ$")
    return [Comparison((label, "$|M|$", "|data − model| / |model|"), x, given, size, misfit / size, std, True)]
