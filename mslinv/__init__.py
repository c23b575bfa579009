"""Forward and inverse spectral problems for the matrix Sturm-Liouville operator −Y'' + Q(x) Y = λ Y."""

from . import examples
from ._batch.api import reconstruct_many, spectral_data_many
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
from ._core.graph import Graph
from ._core.graph_data import GraphData
from ._core.problem import Problem
from ._files import load
from ._forward.api import eigenfunctions, eigenvalues, propagate, spectral_data, weyl_matrix
from ._forward.stacks import spectral_arrays
from ._inverse.api import check, reconstruct
from ._inverse.main_equation import MainEquation
from ._inverse.quantities import Asymptotics
from ._inverse.star.api import reconstruct_star
from ._inverse.star.shape import star_distance, star_graph
from ._kinds.response.data import Response
from ._kinds.spectrum.data import Spectrum
from ._model.prior import Prior
from ._model.result import Reconstruction
from ._plots import plot_eigenvalues, plot_xi

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "Asymptotics",
    "ConvergenceError",
    "DataError",
    "DataWarning",
    "Graph",
    "GraphData",
    "InputError",
    "MainEquation",
    "MslinvError",
    "MslinvWarning",
    "Prior",
    "Problem",
    "Reconstruction",
    "Response",
    "SpectralData",
    "Spectrum",
    "check",
    "eigenfunctions",
    "eigenvalues",
    "examples",
    "load",
    "plot_eigenvalues",
    "plot_xi",
    "propagate",
    "reconstruct",
    "reconstruct_many",
    "reconstruct_star",
    "spectral_arrays",
    "spectral_data",
    "spectral_data_many",
    "star_distance",
    "star_graph",
    "weyl_matrix",
]
