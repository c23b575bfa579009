"""The boundary value problem L(Q, T, H)."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import validate
from .arrays import Array
from .boundary import Boundary, boundary
from .errors import warn
from .piecewise import Piecewise
from .potential import CallablePotential
from .resolve import TERMS, resolve

#: A callable is pickled as polynomials that match it to this tolerance.
_PICKLE_TOL = 1e-14


def _size(*matrices: Any) -> int | None:
    """The order of the first argument that is a matrix, for a Q that is a number."""
    for name, matrix in zip(("T", "H", "T_left", "H_left"), matrices, strict=True):
        if matrix is not None and validate.numbers(name, matrix).ndim == 2:
            return len(validate.square(name, matrix))
    return None


class Problem:
    """The problem −Y'' + Q(x) Y = λ Y on (a, b), with T (Y' − H Y) − T⊥ Y = 0 at each end.

    Parameters
    ----------
    Q : number, (m, m) array_like or callable
        The Hermitian potential. A callable may be vectorised, with a result of shape (n, m, m), (m, m, n) or (n,),
        or take one point at a time. A number stands for that multiple of the identity.
    T, H : (m, m) array_like, optional
        The right end: an orthogonal projector, and a Hermitian matrix with H = T H T. None means zero, so the
        default is Y(b) = 0; T = I gives Y'(b) = H Y(b). A number stands for that multiple of the identity.
    interval : (float, float)
        The ends a < b.
    breakpoints : sequence of float
        Points where Q or a derivative jumps. Others are found by bisection, at some cost.
    T_left, H_left : (m, m) array_like, optional
        The same for the left end; the default is Y(a) = 0, and T_left = I gives Y'(a) = H_left Y(a).

    Raises
    ------
    InputError
        If an argument is malformed. Matrices that are off only by rounding are cleaned.

    Notes
    -----
    A problem does not change once made, and keeps its meshes, so later calls with it are cheaper than the first.
    """

    def __init__(
        self,
        Q: ArrayLike | Callable[..., Any],
        T: ArrayLike | None = None,
        H: ArrayLike | None = None,
        *,
        interval: tuple[float, float] = (0.0, math.pi),
        breakpoints: ArrayLike = (),
        T_left: ArrayLike | None = None,
        H_left: ArrayLike | None = None,
    ) -> None:
        self._interval = validate.interval(interval)
        self._breakpoints = validate.breakpoints(breakpoints, self._interval)
        self._potential: Piecewise | CallablePotential
        if isinstance(Q, Piecewise):
            self._potential = Q
        elif callable(Q):
            self._potential = CallablePotential(Q, self._interval)
        else:
            m = _size(T, H, T_left, H_left) if validate.numbers("Q", Q).ndim == 0 else None
            matrix = validate.hermitian("Q", validate.square("Q", Q, m), validate.POTENTIAL_TYPING_ERROR)
            self._potential = Piecewise.constant(matrix, self._interval)
        self._right = boundary(T, H, self.m)
        self._left = boundary(T_left, H_left, self.m, "_left")
        self._complaint: str | None = None  # what was lost when a callable was pickled
        self._cache: dict[Any, Any] = {}

    @classmethod
    def _unchecked(
        cls, potential: Piecewise, left: Boundary, right: Boundary, breakpoints: tuple[float, ...]
    ) -> "Problem":
        """From parts of our own making."""
        problem = cls.__new__(cls)
        problem._interval, problem._breakpoints = (float(potential.edges[0]), float(potential.edges[-1])), breakpoints
        problem._potential, problem._left, problem._right = potential, left, right
        problem._complaint, problem._cache = None, {}
        return problem

    @classmethod
    def from_samples(
        cls,
        x: ArrayLike,
        values: ArrayLike,
        T: ArrayLike | None = None,
        H: ArrayLike | None = None,
        *,
        interval: tuple[float, float] | None = None,
        breakpoints: ArrayLike = (),
        T_left: ArrayLike | None = None,
        H_left: ArrayLike | None = None,
        degree: int = 5,
    ) -> "Problem":
        """The problem whose Q is a spline through samples.

        Parameters
        ----------
        x : (n,) array_like
            The points, in any order. A point given twice is a jump: its left value first, then its right one.
        values : (n, m, m), (m, m, n) or (n,) array_like
            Q at these points.
        T, H, T_left, H_left
            As for `Problem`.
        interval : (float, float), optional
            The default is the span of x. It may reach one sample spacing beyond it.
        breakpoints : sequence of float
            A separate spline is fitted between these. A sample that lies on one is used on a side only if that
            side has too few others, since it is not known which limit it holds.
        degree : {1, 3, 5}
            The degree of the spline; it is lowered on a piece with too few samples.

        Returns
        -------
        Problem
        """
        from .samples import spline  # scipy.interpolate is slow to import

        potential, jumps = spline(x, values, interval, breakpoints, degree)
        ends = (potential.edges[0], potential.edges[-1])
        return cls(potential, T, H, interval=ends, breakpoints=jumps, T_left=T_left, H_left=H_left)

    @property
    def m(self) -> int:
        """The number of channels."""
        return self._potential.m

    @property
    def interval(self) -> tuple[float, float]:
        """The ends (a, b)."""
        return self._interval

    @property
    def breakpoints(self) -> tuple[float, ...]:
        """The declared interior breakpoints, ascending."""
        return self._breakpoints

    @property
    def T(self) -> Array:
        """The projector at the right end, shape (m, m)."""
        return self._right.T

    @property
    def H(self) -> Array:
        """The Robin matrix at the right end, shape (m, m)."""
        return self._right.H

    @property
    def T_left(self) -> Array:
        """The projector at the left end, shape (m, m)."""
        return self._left.T

    @property
    def H_left(self) -> Array:
        """The Robin matrix at the left end, shape (m, m)."""
        return self._left.H

    def Q(self, x: ArrayLike) -> Array:
        """The potential.

        Parameters
        ----------
        x : array_like
            Points of the closed interval.

        Returns
        -------
        ndarray, shape ``x.shape + (m, m)``
        """
        points = validate.points("x", x, self._interval)
        validate.memory(f"Q at {points.size} points", 16.0 * points.size * self.m**2)
        return self._potential(points.reshape(-1)).reshape(*points.shape, self.m, self.m)

    def _resolve(self, tol: float) -> tuple[Piecewise, str | None]:
        potential = self._potential
        edges = np.array((self._interval[0], *self._breakpoints, self._interval[1]))
        if isinstance(potential, CallablePotential):
            return resolve(potential, edges, np.empty(0), tol, potential.vectorised)
        if potential.coefficients.shape[1] <= TERMS and len(potential.edges) <= 65:
            return potential, self._complaint
        return resolve(potential, edges, potential.edges[1:-1], tol, True)[0], self._complaint

    def _polynomials(self, tol: float) -> Piecewise:
        """Q as low-degree polynomials good to `tol`. Warns, on every call, if there are none."""
        if tol not in self._cache:
            if len(self._cache) > 32:
                self._cache = {}
            self._cache[tol] = found = self._resolve(tol)
        else:
            found = self._cache[tol]
        if found[1]:
            warn(found[1])
        return found[0]

    def __getstate__(self) -> dict[str, Any]:
        """A callable travels as polynomials, so that lambdas and closures need no special pickler."""
        state = {**self.__dict__, "_cache": {}}
        if isinstance(self._potential, CallablePotential):
            polynomials, complaint = self._resolve(_PICKLE_TOL)
            state["_potential"] = polynomials
            state["_complaint"] = complaint and self._resolve(1e-12)[1]
        return state

    def __repr__(self) -> str:
        a, b = self._interval
        breaks = f", {len(self._breakpoints)} breakpoints" if self._breakpoints else ""
        return (
            f"<Problem: m = {self.m} on ({a:g}, {b:g}), rank T = {self._right.rank}, "
            f"rank T_left = {self._left.rank}{breaks}>"
        )
