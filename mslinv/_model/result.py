"""What the inverse solver returns."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core import validate
from .._core.arrays import Array
from .._core.errors import InputError
from .._core.graph import Graph
from .._core.piecewise import Piecewise
from .._core.problem import Problem, parts
from .._fit.journal import Stage
from .._fit.search import Learnt
from .draws import Draws, generator
from .scale import STANDARD, Scale, move_points, move_problem
from .unknown import Unknown, named


class Band:
    """Standard deviations at points `x` that ascend from a to b, and linear in between. A jump is a repeated point.

    `values` has the shape (len(x), …), with the trailing axes of the function that they belong to.
    """

    def __init__(self, x: Array, values: Array) -> None:
        self.x, self.values = x, values

    @classmethod
    def even(cls, error: float, interval: tuple[float, float], shape: tuple[int, ...]) -> "Band":
        """An L2 error spread evenly, where nothing more is known of it."""
        return cls(np.array(interval), np.full((2, *shape), error / math.sqrt(interval[1] - interval[0])))

    def __call__(self, x: ArrayLike) -> Array:
        points = validate.points("x", x, (float(self.x[0]), float(self.x[-1])))
        validate.memory(f"std at {points.size} points", 32.0 * points.size * self.values[0].size)
        below = self.x[1:-1].searchsorted(points, side="right")
        share = (points - self.x[below]) / np.maximum(self.x[below + 1] - self.x[below], 1e-300)
        share = share.reshape(points.shape + (1,) * (self.values.ndim - 1))
        return np.asarray(self.values[below] * (1 - share) + self.values[below + 1] * share)


class LateBand(Band):
    """One that is made when it is first read."""

    def __init__(self, make: Callable[[], Band]) -> None:
        self._make = make

    def __getattr__(self, name: str) -> Any:
        if name not in ("x", "values"):
            raise AttributeError(name)
        self.__dict__.update(vars(self._make()))
        return self.__dict__[name]


def _moved(band: Band, interval: tuple[float, float], size: float) -> Band:
    return Band(move_points(band.x, STANDARD, interval), band.values * size)


def _errors(draws: Sequence[Draws], x: ArrayLike, interval: tuple[float, float], count: int, rng: Any) -> list[Array]:
    if not draws:
        raise InputError(
            "this result cannot be sampled, since it has no posterior: a file keeps only the band, and the main "
            "equation gives none. Sample the result that reconstruct returns from a fit"
        )
    points, count = validate.points("x", x, interval), validate.integer("count", count, 0)
    shares, seed = (points.ravel() - interval[0]) / (interval[1] - interval[0]), int(generator(rng).integers(2**62))
    return [own(shares, count, seed).reshape(count, *points.shape, *own.values.shape[1:]) for own in draws]


@dataclass(frozen=True, eq=False, repr=False)
class Edge:
    """The recovered potential of one edge of a graph: call it with points x to get q(x), of the same shape.

    Attributes
    ----------
    index : int
        The number of the edge, from 0.
    error : float
        An estimate of the L2 norm of q − q_true.
    """

    _potential: Piecewise
    index: int
    error: float
    _band: Band | None  # of shape (n,)
    _draws: tuple[Draws, ...] = ()

    @property
    def _interval(self) -> tuple[float, float]:
        return float(self._potential.edges[0]), float(self._potential.edges[-1])

    def __call__(self, x: ArrayLike) -> Array:
        return Problem(self._potential, interval=self._interval).Q(x)[..., 0, 0]

    def std(self, x: ArrayLike) -> Array:
        """The standard deviation of q at points x of the edge, of the same shape."""
        return (self._band or Band.even(self.error, self._interval, ()))(x)

    def sample(self, x: ArrayLike, count: int, rng: Any = None) -> Array:
        """Draws of q at points x, of shape ``(count, *x.shape)``. With one seed, those of all edges are joint."""
        return self(x) + _errors(self._draws, x, self._interval, count, rng)[0]

    def __repr__(self) -> str:
        return f"<Edge {self.index}: estimated L2 error {self.error:.1e}>"


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction:
    """A recovered problem, with its error estimate and an account of how it was found.

    Attributes
    ----------
    problem : Problem or Graph
        The recovered problem, ready for the forward solver.
    error : float
        An estimate of the L2 norm of the error in the unknown function, over the interval or over all edges.
    residual : float
        The root-mean-square relative misfit between the given data and those of `problem`.
    method : str
        "mappings" for the paper's algorithm alone, "fit" for a fitted model that explains the data to their noise,
        and "fit+mappings" for a fitted model corrected by the main equation.
    degree : int or None
        The highest polynomial degree in the fitted model; None if nothing was fitted.
    iterations : int
        The Gauss-Newton steps taken.
    noise : float or None
        The relative error of the data, as given or as estimated; None if it was neither.
    unknown : str
        The function that was sought: "Q", "w" or "area".
    parameters : dict
        The value of each H or H_left that the data gave as a name: a number for m = 1, otherwise a matrix.
        Also that of each of the `parameters` of `reconstruct`.
    parameter_std : dict
        Their standard deviations, in the same shapes.
    history : tuple of (name, outcome)
        The stages that were tried, in order. The logger "mslinv" gets them too, at the level INFO.
    """

    problem: Any  # its coefficients are always Piecewise
    error: float
    _residual: float | Callable[[], float]
    method: str
    degree: int | None = None
    iterations: int = 0
    noise: float | None = None
    _edge_errors: tuple[float, ...] = ()
    unknown: str = "Q"
    parameters: dict[str, Any] = field(default_factory=dict)
    history: tuple[Stage, ...] = ()
    _band: Band | None = None
    _other_ends: tuple[Array, ...] = ()  # (T, H, T_left, H_left) of each SpectralData that is not first in its list
    _edge_bands: tuple[Band, ...] = ()  # on a graph
    parameter_std: dict[str, Any] = field(default_factory=dict)
    _learnt: Learnt[Any] | None = None
    _prior: Any = None  # or the function that makes it
    _draws: tuple[Draws, ...] = ()  # one, or one for each edge

    @property
    def _sought(self) -> Unknown:
        return named(self.unknown)

    @property
    def _is_graph(self) -> bool:
        return isinstance(self.problem, Graph)

    @property
    def _on_interval(self) -> Problem:
        if self._is_graph:
            raise InputError("a graph has a potential on each edge: use result.edges[j](x) and result.edges[j].std(x)")
        return self.problem

    @property
    def residual(self) -> float:
        """The misfit to the data. Where it takes a forward solve that nothing else needs, that waits until now."""
        if callable(found := self._residual):
            object.__setattr__(self, "_residual", found := found())
        return found

    @property
    def prior(self) -> Any:
        """A `Prior` with all that the fit chose, or for a graph a dict of them; None unless a fit has just converged.

        Passed back to `reconstruct`, it spares similar data every search for the prior, the breaks and the noise.
        """
        if callable(self._prior):
            object.__setattr__(self, "_prior", self._prior())
        return self._prior

    def sample(self, x: ArrayLike, count: int, rng: Any = None) -> Array:
        """Joint draws of the function that was sought, from its posterior. Their spread is `std`.

        Parameters
        ----------
        x : array_like
            Points of the closed interval.
        count : int
            The number of draws.
        rng : numpy.random.Generator or int, optional
            The source of random numbers, or a seed.

        Returns
        -------
        ndarray, shape ``(count, *std(x).shape)``
        """
        values = self._sought.values(self._on_interval, np.asarray(x))
        errors = _errors(self._draws, x, self.problem.interval, count, rng)
        if self._edge_errors:  # a star's
            return values + np.stack(errors, axis=-1)[..., None] * np.eye(len(errors))
        return values + errors[0] if self._sought.is_potential else values * np.exp(errors[0])

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_prior": self.prior}  # the function that makes it may hold the user's callables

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
        return self._on_interval.Q(x)

    def p(self, x: ArrayLike) -> Array:
        """The coefficient p, which is the area if that was sought, in the shape of x."""
        return self._on_interval.p(x)

    def w(self, x: ArrayLike) -> Array:
        """The coefficient w, which is the density or the area if one of those was sought, in the shape of x."""
        return self._on_interval.w(x)

    def std(self, x: ArrayLike) -> Array:
        """The standard deviation of each entry of the function that was sought.

        Parameters
        ----------
        x : array_like
            Points of the closed interval.

        Returns
        -------
        ndarray, shape ``x.shape + (m, m)`` for Q, and ``x.shape`` for a density or an area
            Real: for a complex entry, the root mean square of the modulus of its error. A result that no fit made has
            its `error` spread evenly.
        """
        shape = self._sought.shape(self._on_interval.m)
        return (self._band or Band.even(self.error, self.problem.interval, shape))(x)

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
        """The potential of each edge of a graph or a star; otherwise empty. x = 0 is at an edge's first vertex."""
        count = len(self._edge_errors)
        bands: Sequence[Band | None]
        if self._is_graph:
            potentials, bands = self.problem._potentials, self._edge_bands or [None] * count
        else:  # the edges of a star are the channels of one problem
            Q, band = parts(self.problem).potential, self._band
            potentials = [Piecewise(Q.edges, Q.coefficients[:, :, j, j, None, None].copy()) for j in range(count)]
            bands = [band and Band(band.x, band.values[:, j, j]) for j in range(count)]
        return tuple(
            map(
                Edge, potentials, range(count), self._edge_errors, bands, [self._draws[j : j + 1] for j in range(count)]
            )
        )

    def save(self, path: str | os.PathLike[str], x: ArrayLike | None = None, *, std: bool = False) -> None:
        """Write the result to a file. If that fails, an older file of the same name stays whole.

        Parameters
        ----------
        path : str or path-like
            With the suffix .npz or .mat, the whole result, which `load` reads; with .csv, a table of Q, p and w.
        x : (n,) array_like, optional
            The points at which they are tabulated, on a graph as fractions of each edge's length. The default is 513
            equally spaced ones.
        std : bool
            Add the standard deviations to a .csv. The other formats always hold them.
        """
        from .._files import save_result

        save_result(self, path, x, std=std)

    def plot(self, true: Any = None, *, axes: Any = None) -> Array:
        """Plot the function that was sought, or a graph's edges, with a band of ± 2 `std`. Needs Matplotlib.

        Parameters
        ----------
        true : Problem, Graph or callable, optional
            The true problem or function, drawn dashed.
        axes : Axes or array_like of Axes, optional
            One for all entries together, or an m × m grid (one for each edge of a graph). The default is a new figure.

        Returns
        -------
        ndarray of Axes
        """
        from .._plots.result import plot_result

        return plot_result(self, true, axes)

    def plot_data(self, data: Any, *, axes: Any = None) -> Array:
        """Plot data beside what this result predicts for them, and the difference. Needs Matplotlib.

        Parameters
        ----------
        data : SpectralData, Spectrum, Response, GraphData, or a list of them
            Those that were inverted, or others of the same problem; or the function that makes them from `parameters`.
        axes : (n, 2) array_like of Axes, optional
            A row for each set of eigenvalues, each set of weights and each response. The default is a new figure.

        Returns
        -------
        ndarray of Axes, shape (n, 2)
        """
        from .._plots.data import plot_data

        return plot_data(self, data, axes)

    def __repr__(self) -> str:
        if self._is_graph:
            subject, sought, breaks = f"a tree of {len(self._edge_errors)} edges", "q over all edges", ()
        else:
            (a, b), sought, breaks = self.problem.interval, self.unknown, self.problem.breakpoints
            subject = f"m = {self.problem.m} on ({a:g}, {b:g}), rank T = {round(np.trace(self.T).real)}"
        lines = [
            f"Reconstruction: {subject}",
            f"  method    {self.method}"
            + ("" if self.degree is None else f" (degree {self.degree}, {self.iterations} iterations)"),
            f"  error     {self.error:.1e} (estimated L2 error of {sought})",
            f"  residual  {self.residual:.1e} (relative misfit to the data)",
        ]
        if self.noise is not None:
            lines.append(f"  noise     {self.noise:.1e} (relative error of the data)")
        if breaks:
            lines.append("  breaks    " + ", ".join(f"{x:.6g}" for x in breaks))
        lines += [
            f"  {name:9} {np.round(value, 9).tolist()}"
            + (f" ± {np.max(self.parameter_std[name]):.1e}" if name in self.parameter_std else "")
            for name, value in self.parameters.items()
        ]
        if self._edge_errors:
            lines.append("  edges     " + ", ".join(f"{error:.1e}" for error in self._edge_errors) + " (their errors)")
        return "\n".join(lines)


def result_to_user(result: Reconstruction, scale: Scale) -> Reconstruction:
    """A result on (0, π) as the user gets it."""
    if scale == Scale(STANDARD):
        return result
    problem = move_problem(result.problem, scale.interval, scale.Q, scale.flux, scale.p, scale.w)
    size, band = result._sought.among(scale.Q, scale.p, scale.w), result._band
    unit = result._sought.among(scale.Q, 1, 1)  # draws of a logarithm are relative
    return replace(
        result,
        problem=problem,
        error=float(result.error * size / math.sqrt(scale.stretch)),
        _edge_errors=tuple(error * scale.stretch**1.5 for error in result._edge_errors),
        parameters={name: H * scale.flux for name, H in result.parameters.items()},
        parameter_std={name: std * scale.flux for name, std in result.parameter_std.items()},
        _draws=tuple(replace(own, values=own.values * unit) for own in result._draws),
        _other_ends=tuple(ends * np.array([1, scale.flux] * 2)[:, None, None] for ends in result._other_ends),
        _band=band and LateBand(partial(_moved, band, scale.interval, size)),
    )
