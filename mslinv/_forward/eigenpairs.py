"""Eigenvalues with their vectors v, and the eigenfunctions that belong to them."""

import math
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from .. import _kernels
from .._core.arrays import EPS, Array, dagger, fix_phase, runs
from .._core.errors import InputError
from .._core.piecewise import gauss_rule, gauss_transform
from .._core.problem import Problem, ends, is_plain, resolved, rough
from .._core.progress import checkpoint, jobs
from .banded import lowest_values
from .bands import MANY
from .domain import Domain
from .modes import cluster_states
from .parity import is_symmetric
from .pencil import MANY_CHANNELS, Pairs, lowest_pairs, shooting_domain, shooting_steps
from .solver import Roots, Solver

#: Eigenvalues closer than this, in radians of Prüfer angle, are a cluster: shooting alone would leave their
#: eigenfunctions orthogonal only to (rounding / gap).
_CLUSTER_GAP = 3e-5
#: Shooting is trusted if it misses the right end by less than this angle (the error goes as its square) …
_MISS = 1e-6
#: … no other solution has a norm this much larger than the eigenfunction's (rounding goes with their ratio) …
_IMBALANCE = 1e4
#: … and every other solution misses by more than this angle.
_PIVOT = 0.1 * _CLUSTER_GAP
#: Below the top of the potential, λ must also be known to this share of the gap to the next eigenvalue.
_TUNNELLING = 1e-10
#: A pencil's rounding mixes eigenfunctions whose eigenvalues are closer than this, relative to the highest above Q.
_TOO_CLOSE_FOR_PENCIL = 1e-8
#: A banded pencil gives eigenvalues to this tolerance for inverse iteration, which tells copies apart at 2.5e-13 …
_TOL_FOR_VECTORS = 1e-13
#: … if a mesh through all the walls has at most so many steps × m², which take 0.4 GiB. Shooting leaves walls out.
_LARGEST_MESH = 5e5
#: Behind a wall, the banded pencil is the quicker one for up to about so many levels.
_FEW_LEVELS = 4

Found = TypeVar("Found")
Route = Callable[[Solver, int, int], Found | None]
#: An eigenfunction that may hold more than this share of its neighbour is worth a warning.
_MIXING = 1e-5


def snap(solver: Solver, values: Array) -> Array:
    """Give the copies of a multiple eigenvalue one value."""
    joined = values[1:] - values[:-1] <= solver.resolution(values[1:])
    if not joined.any():
        return values
    starts, sizes = runs(joined)
    return np.repeat(0.5 * (values[starts] + values[starts + sizes - 1]), sizes)


def _clusters(solver: Solver, values: Array) -> tuple[Array, Array]:
    gaps = values[1:] - values[:-1]
    return runs(gaps <= _CLUSTER_GAP * solver.spacing(values[1:]) + solver.resolution(values[1:]))


def _slices(starts: Array, sizes: Array) -> list[slice]:
    return [slice(start, start + size) for start, size in zip(starts.tolist(), sizes.tolist(), strict=True)]


def _simple_vectors(roots: Roots) -> tuple[Array, int]:
    """The vector that each eigenvalue has if it is simple, or NaN where its shot cannot be trusted; and how many come
    before the first NaN."""
    out = np.empty(roots.angles.shape, roots.vectors.dtype)
    return out, _kernels.active.shot_vectors(
        roots.state, roots.angles, roots.vectors.view(float), roots.grams.view(float), out.dtype.kind == "c", _MISS,
        _IMBALANCE, _PIVOT, out.view(float),
    )  # fmt: skip


def _multiple_vectors(roots: Roots, rows: Array, size: int) -> tuple[Array, Array]:
    """The vectors (len(rows), size, m) of eigenvalues of multiplicity `size`, and whether they can be trusted.

    Eigenfunctions solve the pencil (diag tan θ + δ G) c = 0, where δ is the offset from the trial λ.
    """
    angles, each, m = roots.angles[rows], np.arange(len(rows))[:, None], roots.angles.shape[1]
    gram, kappa = roots.grams[rows, :-1].reshape(-1, m, m), roots.grams[rows, -1].real
    own = np.sort(np.abs(angles - angles[each, roots.own[rows, None]]).argsort(axis=1)[:, :size], axis=1)
    rates = np.einsum("kii->ki", gram).real
    least = rates[each, own].min(axis=1)
    trusted = (np.abs(angles[each, own]).max(axis=1) < _MISS) & (np.abs(rates).max(axis=1) < _IMBALANCE * least)
    mix = np.eye(m, dtype=gram.dtype)[own]  # [k, c, j]: how much of solution j eigenfunction c has
    if size < m:
        offset = roots.offset[rows, None]
        pivots = np.tan(angles) + offset * rates
        pivots[each, own] = np.inf
        trusted &= np.abs(pivots).min(axis=1) > _PIVOT
        mix -= gram[each, :, own] * (offset / np.where(trusted[:, None], pivots, np.inf))[:, None]
    found = mix @ roots.vectors[rows]
    norms = mix @ gram.conj() @ dagger(mix) * kappa[:, None, None]  # the transposed Gram matrix
    values, basis = np.linalg.eigh(0.5 * (norms + dagger(norms)))
    trusted &= values[:, 0] * _IMBALANCE > values[:, -1]
    return dagger(basis) @ found / np.sqrt(np.where(trusted[:, None], values, 1))[:, :, None], trusted


def _gaps(values: Array) -> Array:
    """The distance from each eigenvalue to the nearest different one."""
    gaps = np.concatenate(([np.inf], values[1:] - values[:-1], [np.inf]))
    gaps[gaps == 0] = np.inf
    return np.minimum(gaps[1:], gaps[:-1])


def _tunnelling(solver: Solver, values: Array, offset: Array | float) -> Array:
    """Which shots are spoilt by a neighbour in another well: they are off by (their error in λ) / (the gap to it).

    The shots were taken at `offset` from the eigenvalues.
    """
    error = np.abs(offset) + 4 * EPS * (np.abs(values) + solver.size)
    return (values < solver.barrier) & (error > _TUNNELLING * _gaps(values))


def _all_apart(solver: Solver, roots: Roots) -> bool:
    """A quick proof that there is no cluster, and that no shot is spoilt by tunnelling."""
    gap, low, high, centre = roots.least_gap, roots.values.item(0), roots.values.item(-1), solver.centre
    largest = max(-low, high) + solver.size
    widest = max(high - centre, centre - low)
    if gap <= _CLUSTER_GAP * 2 / solver.length * (solver.unit + widest) ** 0.5 + 1e-12 * (solver.unit + largest):
        return False
    largest = max(-low, roots.highest_confined) + solver.size
    return low >= solver.barrier or roots.confined_offset + 4 * EPS * largest <= _TUNNELLING * gap


def _joined_shots(domain: Domain, values: Array) -> Array:
    """The vectors of eigenvalues that are well apart, for m = 1, from shots from both ends."""
    out = np.empty(len(values))
    for first in range(0, len(values), domain.mesh.batch):
        checkpoint()
        part = slice(first, first + domain.mesh.batch)
        _kernels.active.scalar_vectors(*domain.arguments, domain.unit, values[part], out[part])  # type: ignore[call-arg]
    return out[:, None]


def _canonical(vectors: Array) -> Array:
    """The basis of each eigenspace, from (…, d, m) vectors with d ≤ m, in which they are orthogonal, longest first."""
    return dagger(np.linalg.svd(vectors, full_matrices=False)[0]) @ vectors


def _cluster_start(solver: Solver, index: int) -> int:
    """The first index of the cluster that holds this one."""
    first = index
    while first:
        first = max(first - solver.m - 4 * (index - first), 0)
        if last := int(_clusters(solver, solver.roots(first, index + 1).values)[0][-1]):
            return first + last
    return 0


def _whole_clusters(solver: Solver, count: int, workers: int, roots: Roots) -> tuple[Roots, Array, Array, Array]:
    """At least `count` eigenvalues, up to a gap; and the clusters that start among the first `count`."""
    while True:
        values = snap(solver, roots.values)
        starts, sizes = _clusters(solver, values)
        if starts[-1] >= count:
            return roots, values, starts[starts < count], sizes[starts < count]
        roots = solver.roots(roots.first, roots.first + count + 4 * (len(values) - count), workers, values)


def _missed_vectors(solver: Solver, roots: Roots, values: Array, starts: Array, sizes: Array, out: Array) -> None:
    """Fill in the vectors of the clusters for which the search's own shots will not do."""
    alone = (sizes == 1) & ~_tunnelling(solver, values, 0)[starts]
    for domain, own in solver.eigenfunction_domains(roots, starts):
        if domain.starts_inside:  # the vectors underflow
            for members in _slices(starts[own], sizes[own]):
                out[members] = 0
            continue
        if solver.m == 1 and not domain.mesh.is_complex:
            out[starts[own & alone]] = _joined_shots(domain, values[starts[own & alone]])
            own = own & ~alone
        missed = _slices(starts[own], sizes[own])
        for members, states in zip(missed, cluster_states(solver, domain, values, missed, roots.first), strict=True):
            out[members] = domain.left.vectors(states[:, 0])


def _eigenpairs(solver: Solver, first: int, stop: int, workers: int, guess: Array | None) -> tuple[Array, Array, Roots]:
    """From the index `first`, where a cluster must start."""
    roots, count = solver.roots(first, stop + solver.m, workers, guess), stop - first
    if _all_apart(solver, roots):
        vectors, trusted = _simple_vectors(roots)
        if trusted >= count:
            return roots.values[:count], fix_phase(vectors[:count]), roots
    roots, values, starts, sizes = _whole_clusters(solver, count, workers, roots)
    total = starts[-1] + sizes[-1]
    vectors = _simple_vectors(roots)[0][:total]
    done = (sizes == 1) & ~np.isnan(vectors[starts, 0])
    if len(starts) < total:
        multiple = (values[starts] == values[starts + sizes - 1]) & (sizes > 1) & (sizes <= solver.m)
        for size in np.unique(sizes[multiple]).tolist():
            chosen = np.flatnonzero(multiple & (sizes == size))
            found, done[chosen] = _multiple_vectors(roots, starts[chosen], size)
            found[~done[chosen]] = 0
            vectors[starts[chosen, None] + np.arange(size)] = _canonical(found)
    done &= ~_tunnelling(solver, values, roots.offset)[starts]
    if not done.all():
        _missed_vectors(solver, roots, values, starts[~done], sizes[~done], vectors)
    return values[:total], fix_phase(vectors), roots


def _doubtful_states(solver: Solver, pairs: Pairs, values: Array, x: Array) -> Iterator[tuple[slice, Array]]:
    """The clusters that a pencil leaves to inverse iteration, each with its states at the left end and at x."""
    close = _gaps(values) < _TOO_CLOSE_FOR_PENCIL * (solver.unit + np.abs(values[-1] - solver.q_min))
    if (doubtful := pairs.faint | close).any():
        domain = shooting_domain(solver, values[0], x)
        starts, sizes = _clusters(solver, values)
        chosen = np.logical_or.reduceat(doubtful, starts)
        missed, keep = _slices(starts[chosen], sizes[chosen]), np.append(0, domain.mesh.nodes.searchsorted(x))
        for members, states in zip(missed, cluster_states(solver, domain, values, missed), strict=True):
            yield members, states[:, keep]


def _from_pencil(solver: Solver, pairs: Pairs) -> tuple[Array, Array]:
    values, vectors = snap(solver, pairs.values), pairs.vectors
    starts, sizes = runs(values[1:] == values[:-1])
    for size in np.unique(sizes[(sizes > 1) & (sizes <= solver.m)]).tolist():
        members = starts[sizes == size, None] + np.arange(size)
        vectors[members] = _canonical(vectors[members])
    for cluster, states in _doubtful_states(solver, pairs, values, np.empty(0)):
        vectors[cluster] = solver.left.vectors(states[:, 0])
    return values, fix_phase(vectors)


def _from_banded_pencil(solver: Solver, start: int, stop: int) -> tuple[int, Array, Array] | None:
    """As `eigenpairs_around`. The pencil gives the eigenvalues alone, and inverse iteration their vectors."""
    if shooting_steps(solver, math.inf).sum() * solver.m**2 > _LARGEST_MESH:
        return None
    if (found := lowest_values(solver, start, stop, _TOL_FOR_VECTORS)) is None:
        return None
    values = snap(solver, found)
    clusters = [own for own in _slices(*_clusters(solver, values)) if own.stop > start and own.start < stop]
    domain = shooting_domain(solver, values[0], np.empty(0))
    each = jobs(cluster_states(solver, domain, values, clusters), len(clusters))
    vectors = [solver.left.vectors(states[:, 0]) for states in each]
    return clusters[0].start, values[clusters[0].start : clusters[-1].stop], fix_phase(np.concatenate(vectors))


def _from_dense_pencil(solver: Solver, start: int, stop: int) -> tuple[int, Array, Array] | None:
    pairs = lowest_pairs(solver, stop, start=start)
    return None if pairs is None else (0, *_from_pencil(solver, pairs))


def _dense_values(solver: Solver, start: int, stop: int) -> Array | None:
    pairs = lowest_pairs(solver, stop, start=start, need="values")
    return None if pairs is None else pairs.values


def _by_pencil(solver: Solver, start: int, stop: int, dense: Route[Found], banded: Route[Found]) -> Found | None:
    """What the first of the two pencils that succeeds finds, or None."""
    if solver.m < MANY_CHANNELS:
        return None
    first, second = (banded, dense) if not solver.mild and stop <= _FEW_LEVELS * solver.m else (dense, banded)
    found = first(solver, start, stop)
    return second(solver, start, stop) if found is None else found


def eigenvalues_by_index(solver: Solver, start: int, stop: int) -> Array:
    """The eigenvalues with indices start … stop − 1."""
    if (values := _by_pencil(solver, start, stop, _dense_values, lowest_values)) is not None:
        return snap(solver, values)[start:stop]
    roots = solver.roots(start, stop)
    return roots.values if _all_apart(solver, roots) else snap(solver, roots.values)


def eigenpairs(solver: Solver, count: int, workers: int = 1, guess: Array | None = None) -> tuple[Array, Array]:
    """The lowest eigenvalues and their vectors: `count` of them, or a few more to end at a gap."""
    if pairs := lowest_pairs(solver, count):
        return _from_pencil(solver, pairs)
    return _eigenpairs(solver, 0, count, workers, guess)[:2]


def eigenpairs_around(solver: Solver, start: int, stop: int, workers: int) -> tuple[int, Array, Array]:
    """Whole clusters that hold the indices start … stop − 1: their first index, their eigenvalues and their vectors."""
    if found := _by_pencil(solver, start, stop, _from_dense_pencil, _from_banded_pencil):
        return found
    first = _cluster_start(solver, start)
    return first, *_eigenpairs(solver, first, stop, workers, None)[:2]


def in_one_call(problem: Problem, count: int, tol: float) -> tuple[Array, Array] | None:
    """The lowest eigenvalues and vectors of a small, easy problem, for which a `Solver` would cost more than the work.

    None for any other; src_cython/scalar.pxi says which are easy.
    """
    if problem.m > 1 or count > MANY or not is_plain(problem) or any(rough(problem)):
        return None
    potential, _, complaint = resolved(problem, tol)
    if complaint or potential.coefficients.dtype.kind == "c":
        return None
    kernels, (left, right), values, vectors = _kernels.active, ends(problem), np.empty(count), np.empty((count, 1))
    is_easy = kernels.solve_scalar(
        potential.edges, potential.coefficients, left.slopes, right.slopes, gauss_rule(kernels.local_terms)[0],
        gauss_transform(kernels.local_terms), tol, _MISS, values, vectors, checkpoint,
    )  # fmt: skip
    return (values, vectors) if is_easy else None


def initial_states(T_left: Array, H_left: Array, vectors: Array) -> Array:
    """(y; p y') at the left end, shape (K, 2m), of the solutions S(x, λ) v."""
    y = vectors @ T_left.T
    return np.concatenate((y, (vectors - y) + y @ H_left.T), axis=1)


def _turn(have: Array, values: Array, wanted: Array) -> Array:
    """The combinations of a cluster's eigenfunctions, whose vectors are `have`, that have those `wanted` instead."""
    size = max(np.abs(have).max(), 1e-300)
    # Each keeps its own eigenvalue unless rounding mixed them: the phase first, then a rotation that stays close
    # to the identity wherever the vectors are too small to decide it.
    products = (wanted / size) @ dagger(have / size)
    phases = (
        np.exp(1j * np.angle(products.diagonal()))
        if np.iscomplexobj(products)
        else np.where(products.diagonal() < 0, -1, 1)
    )
    decided = values[0] == values[-1] or np.linalg.matrix_rank(have / size, 1e-3) == len(have)
    pull = 1e-14 if decided else 1e-7
    left, _, right = np.linalg.svd(products + pull * np.diag(phases))
    return left @ right


def _trusted_shots(solver: Solver, domain: Domain, values: Array, start: Array, keep: Array) -> tuple[Array, Array]:
    """The solutions from the states `start` at the nodes `keep`, and which of them meet the right condition."""
    m, nodes = solver.m, np.union1d(keep, [len(domain.mesh.nodes) - 1])
    with np.errstate(all="ignore"):
        shots = domain.mesh.advance(values, start[:, None], nodes)[:, :, 0]
        # Error that has grown along the way shows as a miss at the right end.
        scale = np.ones((len(shots), 2 * m))
        scale[:, m:] = domain.end_scale(values)[:, None]
        form = domain.right.channel_form()
        miss = np.abs(shots[:, -1] @ form.T / (scale @ np.abs(form.T))).max(axis=1)
        miss /= np.abs(shots[:, -1] / scale).max(axis=1)
    rounding = 1e-15 * solver.spacing(values) * solver.length**2 / 2  # of the phase
    return shots[:, : len(keep)], miss < 1e-11 + rounding


def _require_own(solver: Solver, indices: Array, given: Array, values: Array) -> None:
    wrong = np.abs(values - given) > 1e-4 * (solver.scale + np.abs(given))
    if wrong.any():
        k = wrong.argmax()
        raise InputError(
            f"data does not belong to problem: its eigenvalue {indices[k]} is {given[k]:.9g}, not {values[k]:.9g}"
        )


def _functions_from_pencil(solver: Solver, pairs: Pairs, wanted: Array, x: Array) -> Array:
    values, m = snap(solver, pairs.values), solver.m
    own, functions = pairs.vectors, pairs.functions(x)
    for members, states in _doubtful_states(solver, pairs, values, x):
        own[members], functions[members] = solver.left.vectors(states[:, 0]), states[:, 1:, :m]
    out = np.empty((len(wanted), len(x), m), np.result_type(functions, wanted))
    for members in _slices(*_clusters(solver, values)):
        out[members] = np.tensordot(_turn(own[members], values[members], wanted[members]), functions[members], 1)
    return out


def _functions_from_shots(
    solver: Solver, roots: Roots, values: Array, own_vectors: Array, wanted: Array, x: Array
) -> Array:
    m, (starts, sizes) = solver.m, _clusters(solver, values)
    start = initial_states(solver.left.T, solver.left.H, own_vectors)
    apart = np.diff(values, prepend=np.nan if roots.first else -np.inf, append=np.inf) > 0.1 * solver.unit
    hopeful = ((apart[1:] & apart[:-1]) | (values > solver.barrier)) & (np.abs(own_vectors).max(axis=1) > 1e-150)
    out = np.zeros((len(values), len(x), m), np.result_type(solver.potential.coefficients, wanted))
    for domain, own in solver.eigenfunction_domains(roots, starts, x):
        keep = domain.mesh.nodes.searchsorted(x).clip(max=len(domain.mesh.info))
        inside = domain.mesh.nodes[keep] == x  # elsewhere the eigenfunctions vanish
        keep, rows = keep[inside], slice(starts[own][0], starts[own][-1] + sizes[own][-1])
        shots, good = _trusted_shots(solver, domain, values[rows], start[rows], keep)
        good &= hopeful[rows] & domain.whole
        for members in _slices(starts[own], sizes[own]):
            local = slice(members.start - rows.start, members.stop - rows.start)
            if good[local].all() and values[members.start] == values[members.stop - 1]:
                states = np.concatenate((start[members, None], shots[local]), axis=1)
            else:
                states = next(cluster_states(solver, domain, values, [members], roots.first))[:, np.append(0, keep)]
            turn = _turn(solver.left.vectors(states[:, 0]), values[members], wanted[members])
            out[members, inside] = np.tensordot(turn, states[:, 1:, :m], axes=1)
    return out


def _mixed(solver: Solver, values: Array, vectors: Array) -> Array:
    """Which eigenfunctions are mixed with another by rounding.

    The share of the other is the rounding of λ over their gap. Mixing does no harm to a multiple eigenvalue, but that
    has at most m copies, and their vectors are independent.
    """
    rounding = EPS * (solver.unit + np.abs(values[1:]) + solver.size)
    mixed, close = np.zeros(len(values), bool), _MIXING * (values[1:] - values[:-1]) < rounding
    for members in _slices(*runs(close)) if close.any() else ():
        if (size := members.stop - members.start) > 1:
            top = np.abs(vectors[members]).max()
            rank = np.linalg.matrix_rank(vectors[members] / top, _MIXING) if top else solver.m
            mixed[members] = rank < size
    return mixed


def eigenfunctions_by_index(
    solver: Solver, indices: Array, given: Array, vectors: Array | None, x: Array
) -> tuple[Array, Array]:
    """y_k(x), shape (K, len(x), m), at ascending, distinct x; and the indices of those that rounding has mixed.

    `given` and `vectors` are the problem's own for these ascending indices. Without vectors, the phases are ours.
    """
    start, stop = int(indices[0]), int(indices[-1]) + 1
    if pairs := lowest_pairs(solver, stop, start=start, need="functions"):
        first, values, own_vectors = 0, pairs.values, pairs.vectors
    else:
        first = _cluster_start(solver, start)
        values, own_vectors, roots = _eigenpairs(solver, first, stop, 1, None)
    rows = indices - first
    _require_own(solver, indices, given, values[rows])
    # The copies of a multiple eigenvalue that are not asked for may be anything. A simple one stays as it is.
    wanted = own_vectors * (solver.m == 1)
    if vectors is not None:
        wanted = wanted.astype(np.result_type(wanted, vectors))
        wanted[rows] = vectors
    if pairs:
        functions = _functions_from_pencil(solver, pairs, wanted, x)
    else:
        functions = _functions_from_shots(solver, roots, values, own_vectors, wanted, x)
    mixed = _mixed(solver, values, own_vectors * (vectors is not None))
    if mixed.any() and is_symmetric(solver) and np.allclose(abs(wanted), abs(own_vectors), _MIXING, 0):
        for alike in (slice(0, None, 2), slice(1, None, 2)):  # states of opposite parity were kept apart
            mixed[alike] = _mixed(solver, values[alike], own_vectors[alike])
    return functions[rows], indices[mixed[rows]]


def eigenfunction_values(solver: Solver, given: Array, vectors: Array, x: Array) -> Array:
    """The same for the lowest eigenvalues."""
    return eigenfunctions_by_index(solver, np.arange(len(given)), given, vectors, x)[0]
