"""What the inverse solver returns."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array
from .problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class Edge:
    """The recovered potential of one edge of a star graph: call it with points x to get q(x), of the same shape.

    Attributes
    ----------
    index : int
        The number of the edge, from 0.
    error : float
        An estimate of the L2 norm of q − q_true.
    """

    _problem: Problem
    index: int
    error: float

    def __call__(self, x: ArrayLike) -> Array:
        return self._problem.Q(x)[..., self.index, self.index].copy()

    def __repr__(self) -> str:
        return f"<Edge {self.index}: estimated L2 error {self.error:.1e}>"


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction:
    """A recovered problem, with its error estimate and an account of how it was found.

    Attributes
    ----------
    problem : Problem
        The recovered problem, ready for the forward solver.
    error : float
        An estimate of the L2 norm over the interval of ‖Q − Q_true‖₂.
    residual : float
        The root-mean-square relative misfit between the given eigenvalues and weights and those of `problem`.
    method : str
        "mappings" for the paper's algorithm alone, "fit" for a fitted model that explains the data to their noise,
        and "fit+mappings" for a fitted model corrected by the main equation.
    degree : int or None
        The highest polynomial degree in the fitted model; None if nothing was fitted.
    iterations : int
        The Gauss-Newton steps taken.
    noise : float or None
        The relative error of the data, as given or as estimated; None if it was neither.
    """

    problem: Problem  # its potential is always a Piecewise
    error: float
    _residual: float | Callable[[], float]
    method: str
    degree: int | None = None
    iterations: int = 0
    noise: float | None = None
    _edge_errors: tuple[float, ...] = ()

    @property
    def residual(self) -> float:
        """The misfit to the data. Where it takes a forward solve that nothing else needs, that waits until now."""
        if callable(found := self._residual):
            object.__setattr__(self, "_residual", found := found())
        return found

    def Q(self, x: ArrayLike) -> Array:
        """The recovered potential.

        Parameters
        ----------
        x : array_like
            Points of the closed interval.

        Returns
        -------
        ndarray, shape ``x.shape + (m, m)``
        """
        return self.problem.Q(x)

    @property
    def T(self) -> Array:
        """The projector at the right end, shape (m, m)."""
        return self.problem.T

    @property
    def H(self) -> Array:
        """The Robin matrix at the right end, shape (m, m)."""
        return self.problem.H

    @property
    def H_left(self) -> Array:
        """The Robin matrix at the left end, shape (m, m); zero at a Dirichlet end."""
        return self.problem.H_left

    @property
    def edges(self) -> tuple[Edge, ...]:
        """The edges' potentials, for a result of `reconstruct_star`; otherwise empty."""
        return tuple(Edge(self.problem, index, error) for index, error in enumerate(self._edge_errors))

    def save(self, path: str | os.PathLike[str], x: ArrayLike | None = None) -> None:
        """Write the result to a file. If that fails, an older file of the same name stays whole.

        Parameters
        ----------
        path : str or path-like
            With the suffix .npz or .mat, the whole result, which `load` reads; with .csv, a table of Q.
        x : (n,) array_like, optional
            The points at which Q is tabulated. The default is 513 equally spaced ones.
        """
        from .._files import save_result

        save_result(self, path, x)

    def plot(self, true: Problem | Callable[..., Any] | None = None, *, axes: Any = None) -> Array:
        """Plot the entries of Q, or the edges of a star graph. Needs Matplotlib.

        Parameters
        ----------
        true : Problem or callable, optional
            The true problem or potential, drawn dashed.
        axes : Axes or array_like of Axes, optional
            One for all entries together, or an m × m grid (m in a row for a star graph). The default is a new figure.

        Returns
        -------
        ndarray of Axes
        """
        from .._plots import plot_potential

        return plot_potential(self, true, axes)

    def __repr__(self) -> str:
        a, b = self.problem.interval
        lines = [
            f"Reconstruction: m = {self.problem.m} on ({a:g}, {b:g}), rank T = {round(np.trace(self.T).real)}",
            f"  method    {self.method}"
            + ("" if self.degree is None else f" (degree {self.degree}, {self.iterations} iterations)"),
            f"  error     {self.error:.1e} (estimated L2 error of Q)",
            f"  residual  {self.residual:.1e} (relative misfit to the data)",
        ]
        if self.noise is not None:
            lines.append(f"  noise     {self.noise:.1e} (relative error of the data)")
        if self._edge_errors:
            lines.append("  edges     " + ", ".join(f"{error:.1e}" for error in self._edge_errors) + " (their errors)")
        return "\n".join(lines)
