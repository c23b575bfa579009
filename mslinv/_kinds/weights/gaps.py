"""Stand-ins for the eigenvalues and vectors that data with gaps lack."""

import numpy as np

from ..._core.arrays import Array, outer
from ..._core.data import SpectralData
from ..._mappings.asymptotics import is_robin, limits, vector_norms


def _in_order(data: SpectralData, lam: Array) -> Array:
    """The data's eigenvalues, and in their gaps those of `lam`, as far as they keep the order."""
    bounds = np.concatenate(([-np.inf], data.eigenvalues, [np.inf]))
    below, above = (data.indices.searchsorted(np.arange(len(lam)), side) for side in ("right", "left"))
    return np.maximum.accumulate(lam.clip(bounds[below], bounds[above + 1]))


def _across(data: SpectralData, known: Array, count: int) -> Array:
    """A quantity at the indices below `count`, from the same place in the nearest levels that have it."""
    values, m = np.empty(count), data.m
    for place in range(m):
        same = data.indices % m == place
        same = same if same.any() else ~same
        values[place::m] = np.interp(np.arange(place, count, m), data.indices[same], known[same])
    return values


def interpolated(data: SpectralData, levels: int) -> tuple[Array, Array]:
    """Ascending λ and |v| for the lowest levels. In a gap they are the asymptotics, moved as the neighbours are."""
    m, robin, count = data.m, is_robin(data.T_left), levels * data.m
    level, place = np.divmod(data.indices, m)

    def main_part(rank: int) -> Array:
        return level + 1 - 0.5 * robin - 0.5 * (place < rank)

    # The right rank of T leaves the upper eigenvalues the least to be moved by.
    rank = min(
        range(m + 1), key=lambda rank: (data.eigenvalues / data._unit - main_part(rank) ** 2)[len(data) // 3 :].std()
    )
    rho, free = main_part(rank), limits(levels, m, rank, robin).reshape(-1)
    lam = free**2 * data._unit + _across(data, data.eigenvalues - rho**2 * data._unit, count)
    sizes = np.log(np.linalg.norm(data.vectors, axis=1) / vector_norms(data, rho, robin) + 1e-300)
    return _in_order(data, lam), vector_norms(data, free, robin) * np.exp(_across(data, sizes, count))


def filled(data: SpectralData, levels: int) -> SpectralData:
    """The lowest levels, without gaps."""
    m, count = data.m, levels * data.m
    if data.complete:
        return SpectralData._unchecked(data.eigenvalues[:count], data.vectors[:count], data.interval, data.T_left)
    lam, norms = interpolated(data, levels)
    level, place = np.divmod(data.indices, m)
    # The directions are as near as can be to those of the nearest whole level, or failing that, of the coordinates.
    whole = np.flatnonzero(
        (place == 0) & (np.append(data.indices[m - 1 :], [-1] * (m - 1))[: len(data)] == data.indices + m - 1)
    )
    frames = np.broadcast_to(np.eye(m), (levels, m, m))
    if len(whole):
        nearest = np.rint(np.interp(np.arange(levels), level[whole], np.arange(len(whole)))).astype(int)
        turn, _, back = np.linalg.svd(data.vectors[whole[nearest, None] + np.arange(m)])
        frames = turn @ back
    given = slice(data.indices.searchsorted(count))
    is_missing = np.ones((levels, m), bool)
    is_missing[level[given], place[given]] = False
    vectors = np.zeros((levels, m, m), data.vectors.dtype)
    vectors[~is_missing] = data.vectors[given]
    # The vectors of a level are nearly orthogonal, so the missing ones span what the others leave out.
    for n in np.flatnonzero(is_missing.any(axis=1)):
        lacking = is_missing[n]
        span = np.linalg.eigh(outer(vectors[n]).sum(axis=0))[1][:, : lacking.sum()]
        turn, _, back = np.linalg.svd(frames[n, lacking] @ span.conj())
        vectors[n, lacking] = turn @ back @ span.T * norms.reshape(levels, m)[n, lacking, None]
    return SpectralData._unchecked(lam, vectors.reshape(count, m), data.interval, data.T_left)
