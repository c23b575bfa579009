"""The main equation in the paper's Banach space B, as a public tool."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .._checks.models import check_model
from .._core import validate
from .._core.arrays import Array, dagger, frozen
from .._core.data import SpectralData
from .._core.errors import InputError
from .._core.problem import Problem, require_plain
from .._forward.api import propagate
from .._forward.solver import Solver
from .._kinds.weights.inversion import default_model
from .._mappings import algorithms, partition
from .._mappings.asymptotics import channels, estimate, is_robin, theta
from .._mappings.equation import Equation
from .._mappings.flow import Correction
from .._mappings.nodes import MODEL_TOL, Nodes

#: Near ρ = 0 a change ε of λ moves ρ by √ε, and Λ with it. This is the lowest ρ of Q = 0 in the paper's problem, which
#: is therefore not shifted.
_LEAST_RHO = 0.5


class MainEquation:
    """The main equation ψ̃(x) = ψ(x) (I + R̃(x)) for data and a model problem: what ``method="mappings"`` solves.

    There are 2K nodes: the K eigenvalues of the data, then the lowest K of the model. An element of the space B is
    an array of shape (2K, m, m), with one matrix for each node. Lists and arrays count from 0, so ``groups[0]`` is the
    paper's G₁, with the weight n = 1 in the norm of B.

    Parameters
    ----------
    data : SpectralData
        It must have no gaps. It is not checked for faults, since this is a tool to study them.
    model : Problem, optional
        The default is the paper's: the constant potential 2Θ/L with T, both estimated from the data, and H = 0.
        A model with p or w is refused.

    Attributes
    ----------
    data : SpectralData
    model : Problem
    eigenvalues, rho : ndarray, shape (2K,)
        The nodes λ, and √(λ + shift) in units of π/L. The shift is the least that leaves no λ negative, and no ρ of
        the model below 1/2.
    n0 : int
        The smallest n₀ ≥ 1 for which each collection lies wholly below the next.
    groups : list of ndarray
        The nodes of each collection G_n, as indices.
    parts : list of list of ndarray
        The nodes of each part G_ki of each collection.
    xi : ndarray, shape (len(groups),)
        ξ_k, with the weights scaled to the interval (0, π).
    distance : float
        Λ = (Σ (k ξ_k)²)^½.

    Notes
    -----
    At a Robin left end S and the weights do not change in size with the level. So ξ_k has the factors 1/k and 1
    for 1/k³ and 1/k², and the norm of B has no factor n.
    """

    def __init__(self, data: SpectralData, model: Problem | None = None) -> None:
        validate.instance("data", data, SpectralData)
        data._require_regular()
        self._robin = is_robin(data.T_left)
        if model is not None:
            check_model(data, model)
        algorithms.require_suitable(data, model, "MainEquation")
        self.data, self.model = data, model or default_model(data, estimate(data))
        self._nodes = Nodes.of(data, self.model)
        self._equation = self._nodes.equation()
        self.eigenvalues = lam = frozen(self._nodes.lam)
        shift = max(0, -lam.min(), _LEAST_RHO**2 * data._unit - lam[len(data) :].min())
        self.rho = frozen(np.sqrt((lam + shift) / data._unit))

        m, right, Theta = data.m, self.model._right, theta(self.model)
        self.n0 = partition.first_levels(self.rho, m, right.rank)
        self.groups = partition.collections(len(data), m, right.rank, self.n0)
        equal_z = np.append(channels(Theta, right, data._unit)[2], False)
        vectors = self._nodes.vectors * data._unit ** (-0.25 if self._robin else -0.75)
        found = [
            partition.split(nodes, k, self.rho, vectors, equal_z, self._robin) for k, nodes in enumerate(self.groups, 1)
        ]
        self.parts = [parts for parts, _ in found]
        self.xi = frozen(np.array([xi for _, xi in found]))
        self.distance = float(np.linalg.norm(self.xi * np.arange(1, len(self.xi) + 1)))

    @cached_property
    def _correction(self) -> Correction:
        return self._equation.solve()

    @cached_property
    def problem(self) -> Problem:
        """The reconstructed problem: Q = Q̃ + ε and H = H̃ − T ε₀(b) T."""
        return algorithms.corrected(self.model, self._correction)

    def epsilon0(self, x: ArrayLike) -> Array:
        """ε₀(x), of shape ``x.shape + (m, m)``."""
        return self._correction.epsilon0(validate.points("x", x, self.data.interval))

    def epsilon(self, x: ArrayLike) -> Array:
        """ε(x) = −2 ε₀'(x), of shape ``x.shape + (m, m)``."""
        return self._correction.epsilon(validate.points("x", x, self.data.interval))

    def _at_each(self, x: ArrayLike, shape: tuple[int, ...], function: Callable[[float], ArrayLike]) -> Array:
        points = validate.points("x", x, self.data.interval)
        validate.memory(f"{points.size} arrays of shape {shape}", 32.0 * points.size * np.prod(shape, dtype=float))
        return np.array([function(point) for point in points.reshape(-1).tolist()]).reshape(points.shape + shape)[()]

    @property
    def _shape(self) -> tuple[int, int, int]:
        return len(self.eigenvalues), self.data.m, self.data.m

    def _factors(self, x: float, problem: Problem) -> tuple[Array, Array]:
        """Z_U and Z_S with v_j† D(x, λ_j, λ_k) = (Z_U† Z_S)[j, k], where Z_S has shape (rows, 2K, m)."""
        count, m, _ = self._shape
        columns = Equation(
            Solver.of(problem, MODEL_TOL),
            np.repeat(self.eigenvalues, m),
            np.tile(np.eye(m), (count, 1)),
            np.zeros(count * m),
        )
        Z = columns.coefficients(x).reshape(-1, count, m)
        return np.einsum("rjc,jc->rj", Z, self._nodes.vectors), Z

    def psi_model(self, x: ArrayLike) -> Array:
        """ψ̃(x): the model's S̃(x, λ) at the nodes, of shape ``x.shape + (2K, m, m)``."""
        return np.moveaxis(propagate(self.model, self.eigenvalues, x)[0], 0, -3)

    def _psi(self, x: float) -> Array:
        """S = S̃ − Ũ A⁻¹ ∫ Ũ† S̃."""
        used, S = self._nodes.used, self.psi_model(x)
        U = np.einsum("jic,jc->ji", S[used], self._equation.vectors)
        Z_U, Z_S = self._factors(x, self.model)
        lu = scipy.linalg.lu_factor(self._equation.matrix(x), check_finite=False)
        rows = dagger(Z_U[:, used] @ scipy.linalg.lu_solve(lu, U.conj(), check_finite=False))
        return S - np.tensordot(rows, Z_S, axes=1).swapaxes(0, 1)

    def psi(self, x: ArrayLike) -> Array:
        """ψ(x), the solution of the main equation: S(x, λ) of the reconstructed problem at the nodes.

        Parameters
        ----------
        x : array_like
            Points of the closed interval.

        Returns
        -------
        ndarray, shape ``x.shape + (2K, m, m)``
            The data's nodes come first.
        """
        return self._at_each(x, self._shape, self._psi)

    def _element(self, f: ArrayLike, count: int) -> Array:
        values = validate.numbers("f", f)
        if values.shape != (count, *self._shape[1:]):
            raise InputError(f"f must have shape {(count, *self._shape[1:])}, but has shape {values.shape}")
        return values

    def _group(self, name: str, n: int) -> Array:
        if validate.integer(name, n, 0) >= len(self.groups):
            raise InputError(f"{name} must be below the number of groups, {len(self.groups)}, not {n}")
        return self.groups[n]

    def group_norm(self, f: ArrayLike, n: int) -> float:
        """The norm of B(G_n): the largest of ‖f(ρ)‖ and ‖f(ρ) − f(θ)‖ / |ρ − θ|.

        Parameters
        ----------
        f : (2K, m, m) array_like
            An element of B; or only its values on ``groups[n]``.
        n : int
            The index in `groups`.
        """
        nodes, whole = self._group("n", n), np.shape(validate.numbers("f", f))[:1] == self._shape[:1]
        values = self._element(f, self._shape[0])[nodes] if whole else self._element(f, len(nodes))
        return float(np.linalg.norm([*values, *partition.slopes(self.rho[nodes], values)], 2, axis=(1, 2)).max())

    @property
    def _weights(self) -> Array:
        return np.arange(1.0, len(self.groups) + 1) ** (not self._robin)

    def norm(self, f: ArrayLike) -> float:
        """The norm of B, sup n ‖f_n‖, for f of shape (2K, m, m)."""
        values = self._element(f, self._shape[0])
        return float(max(self._weights * [self.group_norm(values[nodes], n) for n, nodes in enumerate(self.groups)]))

    def _blocks(self, factors: tuple[Array, Array], rows: Array | slice, columns: Array | slice) -> Array:
        Z_U, Z_S = factors
        left = (self._nodes.vectors * self._nodes.signs[:, None])[rows]
        return left[:, None, :, None] * np.tensordot(dagger(Z_U[:, rows]), Z_S[:, columns], axes=1)[:, :, None]

    def operator(self, x: ArrayLike, problem: Problem | None = None) -> Array:
        """R̃(x) as matrices R[j, k] = ± v_j v_j† D̃(x, λ_j, λ_k), with + on the data's nodes: (f R̃)_k = Σ_j f_j R[j, k].

        Parameters
        ----------
        x : array_like
            Points of the closed interval.
        problem : Problem, optional
            Take D from this problem instead of the model; with ``self.problem`` that gives R(x).

        Returns
        -------
        ndarray, shape ``x.shape + (2K, 2K, m, m)``
        """
        if problem is not None:
            check_model(self.data, problem, "problem")
            require_plain(problem, "MainEquation")
        everything, shape = slice(None), (self._shape[0], *self._shape)
        return self._at_each(
            x, shape, lambda t: self._blocks(self._factors(t, problem or self.model), everything, everything)
        )

    def block(self, k: int, n: int, x: ArrayLike) -> Array:
        """R̃_kn(x): the rows ``groups[k]`` and columns ``groups[n]`` of `operator`."""
        rows, columns = self._group("k", k), self._group("n", n)
        shape = (len(rows), len(columns), *self._shape[1:])
        return self._at_each(x, shape, lambda t: self._blocks(self._factors(t, self.model), rows, columns))

    def _bound(self, x: float) -> float:
        factors, rho, weights = self._factors(x, self.model), self.rho, self._weights
        # The collections are disjoint runs of the sorted nodes, so all of them can be differenced at once.
        order = np.concatenate([nodes[rho[nodes].argsort()] for nodes in self.groups])
        owner = np.repeat(np.arange(len(self.groups)), [len(nodes) for nodes in self.groups])
        gaps, firsts = np.diff(rho[order]), np.flatnonzero(np.diff(owner, prepend=-1))
        rates = np.where((np.diff(owner) == 0) & (gaps > partition.SAME), 1 / np.maximum(gaps, partition.SAME), 0)
        factors, total = (factors[0], np.ascontiguousarray(factors[1][:, order])), np.zeros(len(self.groups))
        for k, weight in enumerate(weights):
            # Summation by parts: Σ f_j C_j = f_1 S_1 + Σ (f_j − f_(j−1)) S_j, where S_j = Σ_(i ≥ j) C_i.
            rows = order[owner == k]
            tails = np.cumsum(self._blocks(factors, rows[::-1], slice(None)), axis=0)[::-1]
            sizes = np.linalg.norm(tails, axis=(2, 3))
            sizes[:, 1:] = np.maximum(sizes[:, 1:], np.linalg.norm(np.diff(tails, axis=1), axis=(2, 3)) * rates)
            total += np.append(1, np.diff(rho[rows])) @ np.maximum.reduceat(sizes, firsts, axis=1) / weight
        return float((weights * total).max())

    def operator_bound(self, x: ArrayLike) -> Array:
        """An upper bound on ‖R̃(x)‖ from B to B, of the shape of x: sup_n n Σ_k ‖R̃_kn(x)‖ / k."""
        return self._at_each(x, (), self._bound)

    def _residual(self, x: float) -> float:
        psi, (Z_U, Z_S) = self._psi(x), self._factors(x, self.model)
        rows = np.einsum("jic,jc,j->ij", psi, self._nodes.vectors, self._nodes.signs) @ dagger(Z_U)
        return self.norm(self.psi_model(x) - psi - np.tensordot(rows, Z_S, axes=1).swapaxes(0, 1))

    def residual(self, x: ArrayLike) -> Array:
        """‖ψ̃(x) − ψ(x) (I + R̃(x))‖ in the norm of B, of the shape of x."""
        return self._at_each(x, (), self._residual)

    def __repr__(self) -> str:
        sizes = f"{len(self.eigenvalues)} nodes in {len(self.groups)} groups"
        return f"<MainEquation: {sizes}, n0 = {self.n0}, Λ = {self.distance:.3g}>"
