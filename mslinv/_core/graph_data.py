"""The spectral data of a graph: eigenvalues, with weights at some of its Dirichlet vertices."""

import copy
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import lists, validate
from .arrays import Array, frozen
from .dataset import Weighted, with_gaps
from .errors import InputError
from .graph import Graph
from .weights import clean_weights, vectors_from_weights, weights_from_vectors

#: A diagonal weight that is negative by less than this share of the largest in its row is put down to noise.
_NEGATIVE = 1e-3


def clean_diagonals(name: str, weights: Array) -> Array:
    """Diagonal weights (K, d) that are real and not negative up to noise, made so."""
    top = np.abs(weights).max(initial=0)
    if np.abs(weights.imag).max(initial=0) > 1e-9 * top:
        raise InputError(f"{name} must be real, but has an imaginary part")
    weights = weights.real
    negative = weights < -_NEGATIVE * np.abs(weights).max(axis=1, keepdims=True, initial=0) - 1e-14 * top
    if negative.any():
        k, i = np.argwhere(negative)[0]
        raise InputError(f"{name}[{k}, {i}] is negative ({weights[k, i]:.3g}), but a weight is a square")
    return weights.clip(0)


def _shaped(name: str, value: Any, count: int, *shapes: tuple[int, ...]) -> Array:
    """An array that has one of these shapes for each eigenvalue. For one measured vertex, a number will do."""
    array, d = validate.numbers(name, value), shapes[0][0]
    if d == 1 and array.shape in ((count,), (count, 1), (1, count)):
        return array.reshape(count, *shapes[0])
    if array.shape not in [(count, *shape) for shape in shapes]:
        raise InputError(
            f"{name} must have shape {' or '.join(str((count, *shape)) for shape in shapes)} to match the {count} "
            f"eigenvalues and the {d} measured vertices, but has shape {array.shape}. By default all of the graph's "
            "dirichlet vertices are measured; measured= names fewer"
        )
    return array


class GraphData(Weighted):
    """Eigenvalues of a graph, with their weights at the d measured vertices. ``data[:k]`` has the lowest k.

    Parameters
    ----------
    graph : Graph
        Its lengths and vertex conditions are what is known. `reconstruct` does not look at its potentials.
    eigenvalues : (K,) array_like
        Real, in any order, each repeated by its multiplicity.
    weights : (K, d, d) or (K, d) array_like, optional
        α = −Res M, whole or only its diagonal. Each copy of a multiple eigenvalue carries the whole residue. Without
        weights or vectors no vertex is measured, and `reconstruct` needs a `prior`.
    vectors : (K, d) array_like
        Instead of `weights`: the slopes into the graph of orthonormal eigenfunctions, with any sign or phase. α is
        the sum of v v† over equal eigenvalues.
    measured : sequence of vertices, optional
        Those of ``graph.dirichlet`` where the weights were taken, in their order. The default is all of them.
    indices : (K,) array_like of int, optional
        The position of each eigenvalue in the whole spectrum, from 0. None means the lowest K, with no gap.
    std, weight_std : number or (K,) array_like, optional
        The absolute standard deviation of each eigenvalue, and the relative one of each weight.

    Raises
    ------
    InputError
        If an argument is malformed.
    """

    def __init__(
        self,
        graph: Graph,
        eigenvalues: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        vectors: ArrayLike | None = None,
        measured: Iterable[Hashable] | None = None,
        indices: ArrayLike | None = None,
        std: ArrayLike | None = None,
        weight_std: ArrayLike | None = None,
    ) -> None:
        validate.instance("graph", graph, Graph)
        if weights is None and vectors is None and measured is None and weight_std is None:
            vectors, measured = np.empty((len(lists.vector("eigenvalues", eigenvalues, real=True)), 0)), ()
        order = self._sort(eigenvalues, weights, vectors, indices, std, weight_std)
        self._graph = graph
        self._measured = graph.dirichlet if measured is None else graph._known("measured", measured)
        if free := [vertex for vertex in self._measured if vertex not in graph.dirichlet]:
            raise InputError(f"measured has the vertex {free[0]!r}, which is not among the graph's dirichlet vertices")
        d = len(self._measured)
        self._vectors: Array | None = None
        if vectors is not None:
            self._vectors = frozen(_shaped("vectors", vectors, len(self), (d,))[order])
        elif (alpha := _shaped("weights", weights, len(self), (d, d), (d,))).ndim == 2:
            self._weights = frozen(clean_diagonals("weights", alpha)[order])
        elif d:
            self._weights = frozen(clean_weights(alpha)[order])
            self._vectors = frozen(vectors_from_weights(self._eigenvalues, self._weights, graph._unit)[0])
        else:
            self._vectors = frozen(np.empty((len(self), 0)))

    @property
    def _unit(self) -> float:
        return self._graph._unit

    @property
    def _has_std(self) -> bool:
        return self._std is not None and (self._weight_std is not None or not self._measured)

    @property
    def graph(self) -> Graph:
        """The graph, as it was given."""
        return self._graph

    @property
    def vectors(self) -> Array | None:
        """The vectors v_k, shape (K, d); None if only the diagonals of the weights were given."""
        return self._vectors

    @property
    def weights(self) -> Array:
        """The weights α_k, shape (K, d, d), or (K, d) if only their diagonals were given."""
        if self._weights is None:
            assert self._vectors is not None
            validate.memory(f"{len(self)} weight matrices", 32.0 * len(self) * len(self._measured) ** 2)
            self._weights = frozen(weights_from_vectors(self._eigenvalues, self._vectors, self._graph._unit))
        return self._weights

    @property
    def measured(self) -> tuple[Hashable, ...]:
        """The d vertices where the weights were taken."""
        return self._measured

    @property
    def levels(self) -> int:
        """The number of complete levels: K // the number of edges."""
        return len(self) // len(self._graph.edges)

    def __getitem__(self, key: slice) -> "GraphData":
        chosen, part = lists.sliced(key, np.arange(len(self))), copy.copy(self)
        part._weights = self.weights  # the weight of a multiple eigenvalue includes the copies that are cut off
        part._indices = with_gaps(self.indices[chosen])
        for name in ("_eigenvalues", "_std", "_weight_std", "_weights", "_vectors"):
            if (values := getattr(part, name)) is not None:
                setattr(part, name, frozen(values[chosen]))
        return part

    def __repr__(self) -> str:
        return (
            f"<GraphData: {len(self)} eigenvalues from {self._eigenvalues[0]:.6g} to {self._eigenvalues[-1]:.6g}, "
            f"{'diagonal ' * (self._vectors is None)}weights at {len(self._measured)} vertices, "
            f"{len(self._graph.edges)} edges>"
        )
