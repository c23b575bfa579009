"""Forward and inverse spectral problems for the matrix Sturm-Liouville operator −Y'' + Q(x) Y = λ Y."""

from ._core.data import SpectralData
from ._core.errors import (
    AccuracyWarning,
    ConvergenceError,
    DataError,
    DataWarning,
    InputError,
    MslinvError,
    MslinvWarning,
)
from ._core.problem import Problem
from ._core.result import Reconstruction
from ._forward.api import eigenfunctions, eigenvalues, propagate, spectral_data, weyl_matrix
from . import examples
from ._inverse.api import reconstruct
