"""The rows of a tree: moments of its eigenvalues and weights over each group of close eigenvalues.

Where eigenvalues are close or multiple, single ones and their weights do not depend smoothly on q. The moments

    Σ (λ − c),   Σ (λ − c)²,   Σ α,   Σ α (λ − c)

over a group with the centre c do. A single eigenvalue needs only the first and the third. With W_jk = ∫ y_j δq y_k,

    δ Σ f(λ_k) v_k v_kᵀ = Σ_jk f[λ_j, λ_k] v_j W_jk v_kᵀ − Σ_k f(λ_k) (v_k D_kᵀ + D_k v_kᵀ),    D_k = ∫ y_k δq R_k,

where the sums run over the group, f[·, ·] is the divided difference, and R_k is the Weyl solution Φ(λ_k) without the
group's poles y_j v_j / (λ_j − λ). No small gap inside a group is ever divided by.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array
from ..._fit.series import Basis
from ..._fit.terms import Noise, Rows, Term
from ..._model.edges import Potentials
from ..weights.term import SYSTEMATIC
from .item import Groups, TreeItem
from .solved import Quadrature, Solved

#: R_k is the real part at λ_k + iη, with η this share of the distance to the next pole outside the group. The Jacobian
#: is then off by its square, and by the rounding of λ_k over its square.
_OFF_AXIS = 1e-3
#: No entry of a weight is trusted beyond this share of the largest, and no eigenvalue's place in its group beyond this
#: share of the group's distance to the rest, times the noise: a row must not look exact because its slope is zero.
_SMALL = 0.1
#: Rounding in the forward solver and in the places of the joints, relative to 1 + |λ|.
ROUNDING = 4e-15
#: No solver gives data that are better than those of a q with this relative error.
_BACKWARD = 1e-13
#: The approach leaves low eigenvalues out while it misses them by more than they lie apart, and ends at a small share
#: of that.
_FAR, _NEAR = 0.7, 0.02
#: Groups are linearised in batches of about this many bytes.
_BATCH_BYTES = 2**25


@dataclass(frozen=True, eq=False)
class _Block:
    """All groups of one size s. Each has its moments of the eigenvalues, then those of some entries of the weights.

    Whole weights are turned to the principal axes of the group's sum, whose rank is at most s: only the rows and
    columns of the first s axes say anything to first order.
    """

    members: Array  #: (groups, s), among the data
    centres: Array  #: (groups, 1)
    axes: Array  #: (groups, d, d)
    entries: tuple[Array, Array]

    @property
    def orders(self) -> int:
        return min(self.members.shape[1], 2)

    def moments(self, lam: Array, weights: Array, part: slice = slice(None)) -> Array:
        """Shape (groups, rows), from eigenvalues (groups, s) and the entries (groups, s, entries) of the weights."""
        offsets = (lam - self.centres[part])[..., None]
        powers = range(self.orders)
        return np.concatenate([offsets ** (p + 1) for p in powers] + [weights * offsets**p for p in powers], 2).sum(1)


class MomentsTerm(Term[Potentials]):
    """For some `groups` among the lowest `count` data, with their `shares`. `floors` are the least variances."""

    @classmethod
    def of(cls, item: TreeItem, model: Potentials, count: int, first: int | None = None) -> "MomentsTerm | None":
        """For the lowest `count` data, if they hold a whole group. `model` is near where it will be used.

        With `first`, it is a term for the approach: on the data from there on, and only if the model is still far.
        A model that misses the eigenvalues by W errs in a row by W² over its group's distance to the rest, which is
        most for the low groups. That counts as known noise.
        """
        solved = item.solve(model, count)
        starts, sizes, distances = item.groups(solved, count)
        missed = np.mean((solved.lam[item.indices[:count]] - item.lam[:count]) ** 2 - item.known_values[:count])
        used = starts >= (first or 0)
        if not used.any() or (first is not None and missed < (_FAR if first else _NEAR) ** 2):
            return None
        floors = (_BACKWARD * model.function.variation) ** 2 + (first is not None) * (missed / distances) ** 2
        groups = Groups(starts[used], sizes[used], distances[used])
        return cls(item, model, count, groups, item.shares(solved, count), floors[used])

    def __init__(
        self,
        item: TreeItem,
        model: Potentials,
        count: int,
        groups: Groups,
        shares: Array,
        floors: Array,
        like: "MomentsTerm | None" = None,
    ) -> None:
        self.item, self.count, (starts, sizes, distances), d = item, count, groups, len(item.terminals)
        self.reach, self._model, self._groups_and_floors = item.reach(model, count), model, (groups, floors)
        self.blocks: list[tuple[_Block, Array, Array]] = []
        variances = []
        for s in np.unique(sizes).tolist():
            members, apart = starts[sizes == s, None] + np.arange(s), distances[sizes == s, None]
            lam, weights = item.lam[members], shares[members]
            axes, entries = np.broadcast_to(np.eye(d), (len(members), d, d)), (np.arange(d), np.arange(d))
            if item.is_whole:
                axes, (i, j) = np.linalg.eigh(weights.sum(axis=1))[1][:, :, ::-1], np.triu_indices(d)
                axes = like.blocks[len(self.blocks)][0].axes if like else axes  # those beyond the rank are arbitrary
                entries = (i[i < s], j[i < s])
                weights = (axes.swapaxes(1, 2)[:, None] @ weights @ axes[:, None])[:, :, entries[0], entries[1]]
            block = _Block(members, lam.mean(axis=1, keepdims=True), axes, entries)
            scales = self._scales(block, weights, apart)
            self.blocks.append((block, block.moments(lam, weights), scales))
            variances.append(self._variances(block, weights, apart) * scales**2)
            variances[-1][0] += floors[sizes == s, None] + ROUNDING**2 * (1 + block.centres**2)
        known, of_values, of_weights, *others = np.hstack([part.reshape(len(part), -1) for part in variances])
        self._is_value, self.relative = of_weights == 0, of_values + of_weights
        self.noise = Noise(
            known, np.array([of_values, of_weights, *others, np.ones(len(known))]), systematic=SYSTEMATIC
        )

    def arranged_as(self, other: "MomentsTerm") -> "MomentsTerm":
        (groups, floors), item, model = other._groups_and_floors, self.item, self._model
        return MomentsTerm(
            item, model, other.count, groups, item.shares(item.solve(model, other.count), other.count), floors, other
        )

    def _scales(self, block: _Block, weights: Array, distances: Array) -> Array:
        """Those that make a row about as large as the W_jk that move it. A vector turns by W over the distance."""
        size = np.maximum(np.abs(weights.sum(axis=1)).max(axis=1, keepdims=True), self.item.usual_weight(block.centres))
        scales = np.hstack((np.full(size.shape, block.members.shape[1] ** -0.5), 0.5 / distances))[:, : block.orders]
        by_weight = np.hstack((0.5 * distances / size, 1 / size))[:, : block.orders]
        return np.hstack((scales, by_weight.repeat(weights.shape[2], axis=1)))

    def _variances(self, block: _Block, weights: Array, distances: Array) -> Array:
        """Of the unscaled rows, shape (·, groups, rows): the stated ones, and those for a unit relative error of the
        eigenvalues and of the weights. Then those from the other sources of noise.

        An eigenvalue may also err in proportion to √λ or to 1. A weight may err in proportion to its root or to 1,
        where 1 is the usual weight, or have a fixed number of decimals.
        """
        item, members = self.item, block.members
        lam = item.lam[members]
        offsets = np.maximum(np.abs(lam - block.centres), _SMALL * distances)[..., None]
        top, usual = np.abs(weights).max(axis=2, keepdims=True), item.usual_weight(lam)[..., None]
        sizes = top + 0 * weights if item.is_whole else np.maximum(weights, _SMALL * top)
        ones, orders = np.ones(offsets.shape), block.orders

        def from_values(variance: Array) -> Array:
            slopes = np.concatenate([ones, 2 * offsets][:orders] + [0 * sizes, sizes][:orders], axis=2)
            return (slopes**2 * variance[..., None]).sum(axis=1)

        def from_weights(variance: Array) -> Array:
            variance = variance + 0 * sizes
            return np.concatenate([0 * ones] * orders + [variance, variance * offsets**2][:orders], axis=2).sum(axis=1)

        known = item.known_weights[members, None] * sizes**2 + item.typed_weights[members, None] * top**2
        stated = from_values(item.known_values[members]) + from_weights(known)
        return np.array([
            stated, from_values(lam**2 + 1), from_weights(sizes**2 + 1e-30 * usual**2),
            from_values(np.abs(lam) + 1), from_values(ones[..., 0]),
            from_weights(sizes * usual), from_weights(usual**2), from_weights(ones),
        ])  # fmt: skip

    def relative_noise(self, variances: Array) -> float:
        shares = variances / self.relative
        return math.sqrt(max(np.median(shares[self._is_value]), np.median(shares[~self._is_value])))

    def name(self, row: int) -> str:
        owners = np.concatenate([block.members[:, 0].repeat(given.shape[1]) for block, given, _ in self.blocks])
        return f"the {'eigenvalue' if self._is_value[row] else 'weight'} at index {self.item.indices[owners[row]]}"

    def linearise(self, model: Potentials, basis: Basis, expected: Array) -> Iterator[Rows]:
        solved, d = self.item.solve(model, self.count), len(self.item.terminals)
        rule = Quadrature(solved, basis)
        for block, given, scales in self.blocks:
            (groups, s), width = block.members.shape, given.shape[1]
            each = 8 * s * ((16 + s) * len(rule.steps) + (8 * d + s) * rule.columns)
            batch = max(_BATCH_BYTES // each, 1)
            for part in (slice(first, first + batch) for first in range(0, groups, batch)):
                moments, jacobian = self._groups(solved, rule, block, part)
                misfit, jacobian = (moments - given[part]) * scales[part], jacobian * scales[part, :, None]
                freedom = np.full(misfit.size, min(s * (1 + d) / width, 1))
                yield Rows(misfit.reshape(-1), jacobian.reshape(misfit.size, -1), freedom)

    def _groups(self, solved: Solved, rule: Quadrature, block: _Block, part: slice) -> tuple[Array, Array]:
        """The model's moments (groups, rows) and their derivatives (groups, rows, columns)."""
        own, axes, (i, j) = self.item.indices[block.members[part]], block.axes[part], block.entries
        lam, vectors = solved.lam[own], solved.vectors[own]
        gaps = np.diff(solved.lam, prepend=-np.inf)
        spacing = self.item.spacing(lam[:, 0])
        distances = np.minimum(gaps[own[:, 0]], gaps[own[:, -1] + 1]).clip(_OFF_AXIS * spacing, spacing)
        z = lam + 1j * _OFF_AXIS * distances[:, None]

        y, v, diagonal = rule.eigenfunctions(own.reshape(-1)), vectors @ axes, np.arange(own.shape[1])
        D, y = rule.against_weyl(z.reshape(-1), y).reshape(*vectors.shape, -1), y.reshape(*own.shape, -1)
        W = rule.integrals(y[:, :, None] * y[:, None])
        poles = (1 / (lam[:, None] - z[:, :, None])).real[:, :, None] * v.swapaxes(1, 2)[:, None]  # [group, k, i, j]
        D = (axes.swapaxes(1, 2)[:, None] @ D if self.item.is_whole else D) - poles @ W
        by_value = W[:, diagonal, diagonal]
        by_weight = -(v[:, :, i, None] * D[:, :, j] + v[:, :, j, None] * D[:, :, i])
        rows = [by_value.sum(axis=1, keepdims=True), by_weight.sum(axis=1)]
        if block.orders > 1:
            offsets, pairs = (lam - block.centres[part])[..., None], v[:, :, None, i] * v[:, None, :, j]
            within = pairs.reshape(len(v), -1, len(i)).swapaxes(1, 2) @ W.reshape(len(v), -1, W.shape[-1])
            rows.insert(1, (2 * offsets * by_value).sum(axis=1, keepdims=True))
            rows.append((offsets[..., None] * by_weight).sum(axis=1) + within)
        return block.moments(lam, v[:, :, i] * v[:, :, j], part), np.concatenate(rows, axis=1)
