"""Results of every form, made by hand, so that files and plots can be tested without an inversion."""

from dataclasses import replace

import numpy as np

from mslinv import Graph, Problem, Reconstruction
from mslinv._core.piecewise import Piecewise
from mslinv._fit.journal import Stage
from mslinv._model.result import Band

ACCOUNT = {"error": 0.125, "_residual": 1e-3, "method": "fit", "degree": 1, "iterations": 3, "noise": 1e-4}
ACCOUNT["history"] = (Stage("start", "λ, 'q'"), Stage("fit", "converged"))
GRID, HALF = np.array([0, 0.5, 0.5, 1]), np.full((2, 2), 0.5)


def series(edges, *pieces):
    return Piecewise(np.array(edges, float), np.array(pieces, float)[:, :, None, None])


STEP = series([0, 0.5, 1], [1, 0.25], [3, 0])
RESULTS = {
    "matrix": Reconstruction(
        Problem([[1, 2j], [-2j, 3]], HALF, -HALF, interval=(0, 1)),
        parameters={"h": -HALF, "g": np.eye(2)},
        _band=Band(GRID, np.arange(16.0).reshape(4, 2, 2) / 64),
        **ACCOUNT,
    ),
    "area": Reconstruction(
        Problem(0, 1, 0.5, p=STEP, w=STEP, interval=(0, 1), breakpoints=[0.5]),
        unknown="area",
        parameters={"h": 0.5},
        _band=Band(GRID, np.array([1, 2, 4, 3]) / 16),
        **ACCOUNT,
    ),
    "density": Reconstruction(Problem(2, w=STEP, interval=(0, 1), breakpoints=[0.5]), unknown="w", **ACCOUNT),
    "tree": Reconstruction(
        Graph([("a", 0, 1, STEP), (0, "b", 2, series([0, 2], [1, 2, 3]))], dirichlet=["a", "b"], coupling={0: 2}),
        _edge_errors=(0.1, 0.2),
        _edge_bands=(Band(GRID, GRID / 4), Band(np.array([0.0, 2]), np.array([0.25, 0.5]))),
        **ACCOUNT,
    ),
}
#: With parameters that have standard deviations, of which a Robin constant's may be unknown.
FITTED = {
    "matrix": replace(
        RESULTS["matrix"],
        parameters={"h": np.array([[1, 2j], [-2j, 3]]), "g": np.eye(2), "length": 1.0, "loss, in %": -0.25},
        parameter_std={"h": HALF, "length": 0.125, "loss, in %": 1 / 3},
    ),
    "area": replace(RESULTS["area"], parameters={"β": 0.5}, parameter_std={"β": 0.25}),
    "tree": replace(RESULTS["tree"], parameters={"a": 2.0, "b": 3.0}, parameter_std={"a": 0.5, "b": 1e-9}),
}
