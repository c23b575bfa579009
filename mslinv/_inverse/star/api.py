"""`reconstruct_star`: a star with equal edges is fitted as any tree is, and also has the paper's method."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._core import validate
from ..._core.errors import ConvergenceError, DataError
from ..._core.threads import worker_count
from ..._fit import search
from ..._fit.journal import Journal
from ..._fit.search import Start
from ..._fit.solution import Solution
from ..._forward.api import spectral_data
from ..._kinds.common.inversion import Request
from ..._kinds.tree.inversion import TreeInversion
from ..._mappings.star import Local, StarData, as_graph
from ..._model.edges import Potentials
from ..._model.result import Band, Reconstruction
from ..._model.scale import STANDARD, Scale, move_points
from ..api import check_method
from ..driver import invert
from .reading import read
from .shape import joined

#: As a start, the paper's result keeps this many polynomials: the rest is the ringing from the end of the data.
_START_SIZE = 8


class StarInversion(TreeInversion):
    """Its results are on (0, π), as one matrix problem."""

    subject = "star graph"
    remedy = "More levels or breakpoints= would help. With whole weight matrices, try reconstruct and star_distance"

    def __init__(self, data: StarData, scale: Scale, request: Request) -> None:
        self.data, self.scale = data, scale
        self._prepare(request, [request.breakpoints / math.pi] * data.m)

    def starts(self, journal: Journal) -> Iterator[Start[Potentials]]:
        yield next(self.constant_starts(journal, self.data.means()))
        try:
            potentials = Local.of(self.data, self.data.means()).solve(self.request.workers, journal.progress)[0]
        except ConvergenceError as error:
            journal.record("the main equations", f"failed: {error}")
        else:
            yield self.start_from("the main equations", potentials, _START_SIZE)

    def result(self, solution: Solution[Potentials], journal: Journal) -> Reconstruction:
        potentials, errors, bands, draws = zip(*self.edges(solution, np.full(self.data.m, math.pi)), strict=True)
        problem = joined(list(potentials), np.concatenate([potential.edges for potential in potentials]))
        x = np.unique(np.concatenate([band.x for band in bands]))
        band = Band(x, np.array([band(x) for band in bands]).T[:, None] * np.eye(self.data.m))
        return Reconstruction(
            problem, math.hypot(*errors), self.residual(solution), "fit", solution.degree, noise=solution.noise,
            _edge_errors=errors, _band=band, _draws=draws,
        )  # fmt: skip

    def by_mappings(self, journal: Journal) -> Reconstruction:
        data, means = self.data, self.data.means()
        if data.m == 2:  # the asymptotics show only the sum of the two means, and a fit tells them apart
            solution = search.solve(islice(self.constant_starts(journal), 1), self.terms, journal, refine=False)
            first = self.edges(solution, np.full(2, math.pi))[0][0].integral().item() / math.pi
            means = np.array([first, means.sum() - first])
        potentials, errors = Local.of(data, means).solve(self.request.workers, journal.progress)
        found: Any = spectral_data(as_graph(potentials, math.pi), data.levels + 1)
        residual, error = data.misfit(found.eigenvalues, found.vectors**2), float(np.linalg.norm(errors))
        journal.record("the main equations against constants", f"error {error:.1e}")
        self.allowed = max(self.allowed, 0.02 * errors[:-1].max())  # the last edge inherits the others' errors
        return Reconstruction(joined(potentials, ()), error, residual, "mappings", _edge_errors=tuple(errors.tolist()))


def reconstruct_star(
    eigenvalues: ArrayLike,
    diagonal_weights: ArrayLike,
    *,
    edges: int | None = None,
    method: str = "auto",
    noise: float | None = None,
    breakpoints: ArrayLike = (),
    interval: tuple[float, float] = (0.0, math.pi),
    workers: int | None = None,
    progress: bool = False,
) -> Reconstruction:
    """Recover the potential of every edge of a star graph from its eigenvalues and diagonal weights.

    Parameters
    ----------
    eigenvalues : (K,) array_like
        At least three levels, in any order, each repeated by its multiplicity.
    diagonal_weights : (K, m − 1) or (K, m) array_like
        α_k^(ii) for all edges but the last, or for all. Each copy of a multiple eigenvalue carries the whole residue.
    edges : int, optional
        The number m of edges. By default the density of the eigenvalues decides between the two shapes.
    method : {"auto", "mappings"}
        "mappings" solves the scalar main equation of each edge but the last, against constant potentials, and finds
        the last by the returning procedure. "auto" fits all edges together, as `reconstruct` does for any tree.
    noise : float, optional
        The relative error of each eigenvalue and weight. None means that "auto" estimates it.
    breakpoints : sequence of float
        Points where some edge's potential or a derivative is known to jump.
    interval : (float, float)
        The ends of every edge: its leaf, and the centre.
    workers : int, optional
        The most threads to use. The default is one for each processor.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    Reconstruction
        ``result.edges[j]`` is the potential of edge j as a callable, with its own ``.error``.

    Raises
    ------
    InputError
        If an argument is malformed.
    DataError
        If the data have a fault, or no star graph can have them.

    Warns
    -----
    DataWarning
        If the nearest star graph misses the data by more than their noise.
    AccuracyWarning
        If the fit did not converge, or the data determine the potentials only roughly.
    """
    check_method(method)
    ends = validate.interval(interval)
    noise = None if noise is None else validate.fraction("noise", noise, zero=True)
    breaks = move_points(np.array(validate.breakpoints(breakpoints, ends)), ends, STANDARD)
    threads = worker_count(workers)
    data, given = read(eigenvalues, diagonal_weights, edges, ends[1] - ends[0])
    request = Request([given], (), noise=noise, breakpoints=breaks, method=method, workers=threads)
    try:
        return invert(partial(StarInversion, data, Scale(ends)), request, progress, "reconstruct_star")
    except ConvergenceError as error:
        raise DataError(
            f"no star graph was found for these data: {error}. Either none has them, or its potentials are too "
            "strong for this many levels"
        ) from None
