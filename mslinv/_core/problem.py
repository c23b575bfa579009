"""The boundary value problem, and what other modules may ask of it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import validate
from .arrays import Array
from .boundary import Boundary, boundary
from .errors import InputError, warn
from .medium import Bulk, Medium, is_lifted, nearly_vanishes, require_positive
from .piecewise import Piecewise, gauss_rule, map_nodes
from .potential import CallableCoefficient, CallablePotential, probe_span
from .resolve import TERMS, resolve
from .rough_ends import rough_ends
from .tabulated import Tabulated

#: A callable is pickled as polynomials that match it to this tolerance.
_PICKLE_TOL = 1e-14
#: Polynomials on more pieces than this, such as a spline's, are replaced by fewer of a higher degree.
_FEW_PIECES = 64
#: A problem keeps at most this many sets of polynomials and solvers.
_CACHE_SIZE = 32
_NO_KNOTS = np.empty(0)

Function = Piecewise | CallablePotential


def _size(*matrices: Any) -> int | None:
    """The order of the first argument that is a matrix, for a Q that is a number."""
    for name, matrix in zip(("T", "H", "T_left", "H_left"), matrices, strict=True):
        if matrix is not None and not isinstance(matrix, str) and validate.numbers(name, matrix).ndim == 2:
            return len(validate.square(name, matrix))
    return None


def _constant_potential(Q: Any, matrices: tuple[Any, ...], interval: tuple[float, float]) -> Piecewise:
    array = validate.numbers("Q", Q)
    if array.ndim == 0 and array.dtype.kind == "f":
        return Piecewise.constant(array * np.eye(_size(*matrices) or 1), interval)
    if array.size > 1 and (array.ndim != 2 or array.shape[0] != array.shape[1]):
        raise InputError(
            f"Q must be a square matrix, a number or a function, but has shape {array.shape}. For samples of Q at the "
            "points x, use Problem.from_samples(x, values)"
        )
    matrix = validate.square("Q", array, _size(*matrices) if array.ndim == 0 else None)
    return Piecewise.constant(validate.hermitian_potential("Q", matrix, interval[1] - interval[0]), interval)


def _coefficient(name: str, value: Any, interval: tuple[float, float], span: tuple[float, float]) -> Function | None:
    """p or w, or None if it is 1. A callable is tried on `span`."""
    if value is None:
        return None
    if isinstance(value, Piecewise):
        if (value.edges[0], value.edges[-1]) != interval:
            raise InputError(f"{name} is given on ({value.edges[0]!r}, {value.edges[-1]!r}), not on {interval}")
        require_positive(name, value)
        return value
    if callable(value):
        return CallableCoefficient(value, span, name)
    number = validate.numbers(name, value, real=True)
    if number.size != 1:
        raise InputError(
            f"{name} must be a number or a scalar function, but has shape {number.shape}. For samples of {name} at the "
            f"points x, use Problem.from_samples(x, values, {name}=samples)"
        )
    if not number.item() >= 1 / validate.LARGEST:
        raise InputError(f"{name} must be positive (at least {1 / validate.LARGEST:g}), not {number.item():g}")
    return None if number.item() == 1 else Piecewise.constant(number.reshape(1, 1), interval)


class Problem:
    """The problem −(p Y')' + Q(x) Y = λ w Y on (a, b), with T (p Y' − H Y) − T⊥ Y = 0 at each end.

    Parameters
    ----------
    Q : number, (m, m) array_like or callable
        The Hermitian potential. A callable may be vectorised, with a result of shape (n, m, m), (m, m, n) or (n,),
        or take one point at a time. A number stands for that multiple of the identity.
    T, H : (m, m) array_like, optional
        The right end: an orthogonal projector, and a Hermitian matrix with H = T H T. None means zero, so the
        default is Y(b) = 0; T = I gives p Y' = H Y. A number stands for that multiple of the identity, and T may be
        "dirichlet" (0), or "neumann" or "robin" (the identity).
    p, w : number or callable, optional
        Scalars with p > 0 and w ≥ 0, which may jump; the default is 1. The flux p Y' stands for Y' in the end
        conditions, the vectors, the Weyl matrix and `propagate`, and eigenfunctions are orthonormal with the weight w.
    interval : (float, float)
        The ends a < b. Either may be infinite, and at either p, Q and w may vanish or be unbounded. Unless 1/p, Q and
        w are integrable up to such an end, it is singular: it takes no T or H, and has Friedrichs' condition.
    breakpoints : sequence of float
        Points where Q, p, w or a derivative jumps. Others are searched for, at some cost.
    T_left, H_left : (m, m) array_like, optional
        The same for the left end; the default is Y(a) = 0, and T_left = I gives p Y' = H_left Y.

    Raises
    ------
    InputError
        If an argument is malformed. Matrices that are off only by rounding are cleaned.

    Notes
    -----
    A problem does not change once made, and keeps its meshes, so later calls with it are cheaper than the first.
    """

    _rough = (False, False)  # for problems of our own making, and for older pickles

    def __init__(
        self,
        Q: ArrayLike | Callable[..., Any],
        T: ArrayLike | None = None,
        H: ArrayLike | None = None,
        *,
        p: float | Callable[..., Any] | None = None,
        w: float | Callable[..., Any] | None = None,
        interval: tuple[float, float] = (0.0, math.pi),
        breakpoints: ArrayLike = (),
        T_left: ArrayLike | None = None,
        H_left: ArrayLike | None = None,
    ) -> None:
        self._interval = validate.interval(interval, infinite=True)
        span = finite = self._interval
        if span[1] - span[0] == math.inf:
            finite = (max(span[0], -validate.LARGEST), min(span[1], validate.LARGEST))
            self._span = span = probe_span([Q, p, w], span)
        self._breakpoints = validate.breakpoints(breakpoints, self._interval)
        self._potential: Function
        if isinstance(Q, Piecewise):
            self._potential = Q
        elif isinstance(Q, Tabulated):
            self._potential = Q.on(finite)
        elif callable(Q):
            self._potential = CallablePotential(Q, span)
        else:
            self._potential = _constant_potential(Q, (T, H, T_left, H_left), finite)
        self._p = _coefficient("p", p, finite, span)
        self._w = self._p if w is p else _coefficient("w", w, finite, span)
        self._rough = rough_ends(self._potential, self._p, self._w, self._interval)
        a, b = span
        stiffness = 1.0  # the scale of H
        if self._p is not None and (H is not None or H_left is not None):
            stiffness = float(self._p(np.array([a + (b - a) / math.e])).item()) / (b - a)
        self._right = boundary(T, H, self.m, "", stiffness)
        self._left = boundary(T_left, H_left, self.m, "_left", stiffness)
        self._complaint: str | None = None  # what was lost when a callable was pickled
        self._cache: dict[Any, Any] = {}

    @classmethod
    def _unchecked(
        cls,
        potential: Piecewise,
        left: Boundary,
        right: Boundary,
        breakpoints: tuple[float, ...],
        p: Piecewise | None = None,
        w: Piecewise | None = None,
    ) -> "Problem":
        """From parts of our own making."""
        problem = cls.__new__(cls)
        problem._interval, problem._breakpoints = (float(potential.edges[0]), float(potential.edges[-1])), breakpoints
        problem._potential, problem._p, problem._w, problem._left, problem._right = potential, p, w, left, right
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
        p: ArrayLike | Callable[..., Any] | None = None,
        w: ArrayLike | Callable[..., Any] | None = None,
        interval: tuple[float, float] | None = None,
        breakpoints: ArrayLike = (),
        T_left: ArrayLike | None = None,
        H_left: ArrayLike | None = None,
        degree: int = 5,
    ) -> "Problem":
        """The problem whose coefficients are splines through samples.

        Parameters
        ----------
        x : (n,) array_like
            The points, in any order. A point given twice is a jump: its left value first, then its right one.
        values : (n, m, m), (m, m, n) or (n,) array_like
            Q at these points, or one number for all of them.
        p, w : (n,) array_like, number or callable, optional
            Samples at the same points, or as for `Problem`.
        T, H, T_left, H_left
            As for `Problem`.
        interval : (float, float), optional
            The default is the span of x. It may reach one sample spacing beyond it.
        breakpoints : sequence of float
            A separate spline is fitted between these. A sample that lies on one is used on a side only if that
            side has too few others, since it is not known which limit it holds.
        degree : {1, 3, 5}
            The degree of the spline; it is lowered on a piece with too few samples. Where a spline would swing past
            samples that do not show a peak, as beside a step, straight lines join them instead.

        Returns
        -------
        Problem
        """
        from .samples import spline  # scipy.interpolate is slow to import

        potential, jumps = spline("values", x, values, interval, breakpoints, degree)
        span = (potential.edges[0], potential.edges[-1])
        medium: dict[str, Any] = {"p": p, "w": w}
        for name, given in medium.items():
            if given is not None and not callable(given) and validate.numbers(name, given, real=True).size > 1:
                medium[name] = spline(name, x, given, interval, breakpoints, degree)[0]
                hint = ". If the samples are positive, the spline overshoots: give a jump's x twice, or use degree=1"
                require_positive(name, medium[name], hint)
        return cls(potential, T, H, interval=span, breakpoints=jumps, T_left=T_left, H_left=H_left, **medium)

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

    def p(self, x: ArrayLike) -> Array:
        """The coefficient of Y' in the flux.

        Parameters
        ----------
        x : array_like
            Points of the closed interval.

        Returns
        -------
        ndarray, shape ``x.shape``
        """
        return self._scalar(self._p, x)

    def w(self, x: ArrayLike) -> Array:
        """The weight of λ.

        Parameters
        ----------
        x : array_like
            Points of the closed interval.

        Returns
        -------
        ndarray, shape ``x.shape``
        """
        return self._scalar(self._w, x)

    def _scalar(self, function: Function | None, x: ArrayLike) -> Array:
        points = validate.points("x", x, self._interval)
        return np.ones(points.shape) if function is None else function(points.reshape(-1)).reshape(points.shape)

    def _resolved(
        self, name: str, function: Function | None, tol: float, density: float = 1, bulk: Bulk | None = None
    ) -> tuple[Piecewise, str | None]:
        if function is None:
            return Piecewise.constant(np.ones((1, 1)), self._interval), None
        edges = (self._interval[0], *self._breakpoints, self._interval[1])
        if isinstance(function, CallablePotential):
            return resolve(function, edges, _NO_KNOTS, tol, name=name, density=density, bulk=bulk)
        if name == "w" and nearly_vanishes(function):
            return resolve(lambda x: np.maximum(function(x), 0), function.edges, _NO_KNOTS, tol, name=name, bulk=bulk)
        # The steps follow a p or w of any degree by themselves.
        if len(function.edges) <= _FEW_PIECES + 1 and (name != "Q" or function.coefficients.shape[1] <= TERMS):
            return function, None
        return resolve(function, edges, function.edges[1:-1], tol, name=name, density=density)[0], None

    def _resolve(self, tol: float) -> tuple[Piecewise, Medium | None, str | None]:
        """The coefficients as polynomials, and a warning text if these miss `tol`."""
        medium, complaint, density = None, self._complaint, 1.0
        require_finite(self)
        if not is_plain(self):
            edges = (self._interval[0], *self._breakpoints, self._interval[1])
            bulk = None if self._w is self._p else Bulk(self._p, self._w, edges, tol)
            p, about_p = self._resolved("p", self._p, tol, bulk=bulk)
            w, about_w = (p, about_p) if self._w is self._p else self._resolved("w", self._w, tol, bulk=bulk)
            medium, complaint = Medium(p, w), complaint or about_p or about_w
            speed = (self._interval[1] - self._interval[0]) / medium.travel_time
            density = speed**2 * min(w.coefficients[:, 0, 0, 0].tolist())
        potential, about_Q = self._resolved("Q", self._potential, tol, density)
        return potential, medium, complaint or about_Q

    def _polynomials(self, tol: float) -> Piecewise:
        return polynomials(self, tol)[0]

    def __getstate__(self) -> dict[str, Any]:
        """A callable travels as polynomials, so that lambdas and closures need no special pickler.

        No polynomials hold all of a problem with a rough end, so there the callables themselves travel.
        """
        state = {**self.__dict__, "_cache": {}}
        callables = [key for key in ("_potential", "_p", "_w") if isinstance(state[key], CallablePotential)]
        if callables and any(rough(self)):
            portable = {id(state[key]): state[key].portable() for key in callables}  # p may be w
            state.update({key: portable[id(state[key])] for key in callables})
        elif callables:
            potential, medium, complaint = self._resolve(_PICKLE_TOL)
            found = {"_potential": potential, "_p": medium and medium.p, "_w": medium and medium.w}
            state.update({key: found[key] for key in callables})
            state["_complaint"] = complaint and self._resolve(1e-12)[2]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"_p": None, "_w": None, **state})  # older pickles have neither

    def __repr__(self) -> str:
        a, b = self._interval
        given = " and ".join(name for name, function in (("p", self._p), ("w", self._w)) if function is not None)
        breaks = f", {len(self._breakpoints)} breakpoints" if self._breakpoints else ""
        return (
            f"<Problem: m = {self.m} on ({a:g}, {b:g}){given and ' with ' + given}, rank T = {self._right.rank}, "
            f"rank T_left = {self._left.rank}{breaks}>"
        )


class Parts(NamedTuple):
    """What a problem is made of; p and w are None where they are 1."""

    potential: Piecewise
    p: Piecewise | None
    w: Piecewise | None
    left: Boundary
    right: Boundary


def parts(problem: Problem, tol: float = 1e-12) -> Parts:
    """Each coefficient as the `Piecewise` that it was given as; a callable one as polynomials good to `tol`."""
    Q, p, w = problem._potential, problem._p, problem._w
    if isinstance(Q, CallablePotential):
        Q = polynomials(problem, tol)[0]
    if isinstance(p, CallablePotential):
        p = _medium(problem, tol).p
    if isinstance(w, CallablePotential):
        w = _medium(problem, tol).w
    return Parts(Q, p, w, problem._left, problem._right)


def ends(problem: Problem) -> tuple[Boundary, Boundary]:
    """The left and the right condition."""
    return problem._left, problem._right


class Functions(NamedTuple):
    """The coefficients as they were given; p and w are None where they are 1."""

    Q: Function
    p: Function | None
    w: Function | None


def functions(problem: Problem) -> Functions:
    return Functions(problem._potential, problem._p, problem._w)


def tried_span(problem: Problem) -> tuple[float, float]:
    """The interval, or if it is infinite the part on which the callables were seen to have values."""
    a, b = problem.interval
    return problem.interval if b - a < math.inf else problem._span


def rough(problem: Problem) -> tuple[bool, bool]:
    """Whether the left and the right end are infinite, or have a coefficient that polynomials cannot follow."""
    return problem._rough


def remembered(problem: Problem, key: Any, make: Callable[[], Any]) -> Any:
    """What `make` returns, kept with the problem under `key`."""
    found = problem._cache.get(key)
    if found is None:
        if len(problem._cache) > _CACHE_SIZE:
            problem._cache = {}
        found = problem._cache[key] = make()
    return found


def resolved(problem: Problem, tol: float) -> tuple[Piecewise, Medium | None, str | None]:
    """What `polynomials` returns, and the text of its warning, if any."""
    return remembered(problem, tol, lambda: problem._resolve(tol))


def polynomials(problem: Problem, tol: float) -> tuple[Piecewise, Medium | None]:
    """Q as low-degree polynomials, and p and w unless both are 1. Warns, on every call, if they miss `tol`."""
    potential, medium, complaint = resolved(problem, tol)
    if complaint:
        warn(complaint)
    return potential, medium


def _medium(problem: Problem, tol: float) -> Medium:
    medium = polynomials(problem, tol)[1]
    assert medium is not None
    return medium


def is_plain(problem: Problem) -> bool:
    """Whether the problem was made with p = w = 1."""
    return problem._p is None and problem._w is None


def has_voids(problem: Problem) -> bool:
    """Whether w is zero at an end, or on a stretch."""
    w = problem._w
    if w is not None and 0 in (w if isinstance(w, Piecewise) else w.unchecked)(np.array(problem.interval)):
        return True
    return w is not None and is_lifted(_medium(problem, 1e-12).w)


def require_finite(problem: Problem) -> None:
    if math.isinf(problem.interval[1] - problem.interval[0]):
        raise InputError(
            f"the interval {problem.interval} is infinite: only eigenvalues, spectral_data and eigenfunctions take "
            "such a problem"
        )


def require_plain(problem: Problem, user: str) -> None:
    """Refuse a problem with p or w on behalf of `user`, which handles only −Y'' + Q Y = λ Y."""
    for name, function in (("p", problem._p), ("w", problem._w)):
        if function is not None:
            x = map_nodes(np.array((problem.interval[0], *problem.breakpoints, problem.interval[1])), gauss_rule(32)[0])
            values = function(x.reshape(-1)).reshape(-1)
            worst = np.abs(values - 1).argmax()
            raise InputError(
                f"{user} handles only problems with p = w = 1, but this one was given {name}, which is "
                f"{values[worst]:.6g} at x = {x.flat[worst]:.6g}"
            )


def travel_time(problem: Problem) -> float:
    """∫√(w/p), which is b − a for a plain problem. (π / travel time)² is the scale of the lowest eigenvalues."""
    return problem.interval[1] - problem.interval[0] if is_plain(problem) else _medium(problem, 1e-12).travel_time
