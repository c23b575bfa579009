"""The Weyl matrix between and beyond its samples, for p = w = 1 on (0, π), and its poles and residues.

Let ψ be the solutions that meet the right condition, and z² = λ − c for any c. At the left end, ψ and ψ' are what they
would be for Q = c, plus short series in the spherical Bessel functions j_n(πz) (Kravchenko's Neumann series): the
Fourier transforms of a smooth kernel's Legendre series. Each sample is a linear equation between ψ and ψ', so the
coefficients follow from linear least squares, with no guess at Q.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import solve_triangular

from ..._core.arrays import Array, dagger, frozen, hermitian_part, runs
from ..._core.boundary import Boundary
from ..._core.piecewise import gauss_rule, legendre_table

#: The lengths of series that are tried. The longest suits a potential with a range of some hundreds.
_TERMS = (1, 2, 3, 4, 6, 8, 11, 14, 17, 20)
#: The logarithm of the factor by which one more term must lower the squared miss.
_PRICE = 0.3
#: Poles are sought down to this far below c; a polynomial cannot follow ψ further, since it grows as exp(π |z|).
_DEPTH = 64.0
#: Poles that are closer than this share a residue, as the series cannot tell their directions apart.
_CLOSE = 2e-3
#: The step of the difference quotient in λ.
_STEP = 1e-6


@lru_cache(maxsize=16)
def _rule(count: int) -> tuple[Array, Array]:
    """Nodes t in (0, 1), and the weights times the Legendre polynomials there."""
    t, w = (part[count:] for part in gauss_rule(2 * count))
    return t, frozen(legendre_table(t, 2 * _TERMS[-1]) * w[:, None])


def _tables(lam: Array, terms: int, is_robin: bool) -> tuple[Array, Array]:
    """For one column of ψ and of ψ', (len(lam), 1 + terms): the function for Q = c, then those of its series."""
    z = np.sqrt(lam.astype(complex) + (lam == 0) * 1e-30)[:, None]
    t, table = _rule(math.ceil(math.pi * np.abs(z).max() / 4) + terms + 8)
    cosine, sine = np.cos(math.pi * z), np.sin(math.pi * z)
    even = np.cos(math.pi * z * t) @ table[:, : 2 * terms : 2]
    if is_robin:
        tables = np.hstack((cosine, even)), np.hstack((z * sine, cosine, even[:, :-1]))
    else:
        tables = (
            np.hstack((sine, np.sin(math.pi * z * t) @ table[:, 1 : 2 * terms : 2])) / z,
            np.hstack((-cosine, even)),
        )
    return tables if np.iscomplexobj(lam) else (tables[0].real, tables[1].real)


@dataclass(frozen=True, eq=False)
class Solutions:
    """ψ and ψ' at the left end, as functions of λ."""

    shift: float  #: c
    #: For the Robin columns (True) and the Dirichlet ones of the right end: (1 + terms, 2, m, columns).
    coefficients: dict[bool, Array]
    cost: float  #: lower for a series that explains the samples better, or with fewer terms

    def __call__(self, lam: Array) -> Array:
        """Shape (2, len(lam), m, m)."""
        parts = []
        for is_robin, series in self.coefficients.items():
            tables = np.array(_tables(lam - self.shift, len(series) - 1, is_robin))
            parts.append(_values(tables, series))
        return np.concatenate(parts, axis=3)

    def _linear(self, lam: Array) -> tuple[Array, Array, Array]:
        """ψ, its derivative by λ, and ψ'."""
        psi, slopes = self(np.concatenate((lam, lam + _STEP)))
        return psi[: len(lam)], (psi[len(lam) :] - psi[: len(lam)]) / _STEP, slopes[: len(lam)]

    def poles(self, top: float) -> tuple[Array, Array]:
        """The eigenvalues below `top` for a Dirichlet left end, where ψ is singular, and their vectors."""
        middle = self.shift - math.e  # ψ grows below it, and waves above; no round number, where a pole might lie
        lam = np.append(_roots(self, self.shift - _DEPTH, middle), _roots(self, middle, max(top, middle + 1)))
        if not len(lam):
            return lam, np.zeros((0, 0))
        # A small weight is the distance from a zero of ψ to one of ψ', so the zeros need polishing by Newton's method.
        for _ in range(2):
            psi, rates, _ = self._linear(lam)
            m = psi.shape[1]
            steps = (psi / rates)[:, 0] if m == 1 else np.linalg.eigvals(np.linalg.solve(rates, psi))
            lam = np.sort(lam - steps[np.arange(len(lam)), np.abs(steps).argmin(axis=1)].real.clip(-1, 1))

        starts, sizes = runs(np.diff(lam) < _CLOSE)
        centres = np.add.reduceat(lam, starts) / sizes
        psi, rates, slopes = self._linear(centres)
        null, vectors = dagger(np.linalg.svd(psi)[2]), np.zeros((len(lam), m), psi.dtype)
        for size in set(np.minimum(sizes, m).tolist()):
            chosen = np.flatnonzero(np.minimum(sizes, m) == size)
            v = slopes[chosen] @ null[chosen, :, -size:]
            # By Green's identity this is −∫ y† y for the eigenfunctions y = ψ · null.
            norms, turn = np.linalg.eigh(hermitian_part(dagger(v) @ rates[chosen] @ null[chosen, :, -size:]))
            v = v @ turn / np.sqrt(np.abs(norms))[:, None]
            vectors[starts[chosen, None] + np.arange(size)] = v.swapaxes(1, 2)
        kept = vectors.any(axis=1) & np.isfinite(vectors).all(axis=1)
        return np.repeat(centres, sizes)[kept], vectors[kept]


def _values(tables: Array, series: Array) -> Array:
    flat = series.swapaxes(0, 1).reshape(2, len(series), -1)
    return (tables[:, :, : len(series)] @ flat).reshape(2, -1, *series.shape[2:])


def _roots(solutions: Solutions, low: float, high: float) -> Array:
    """The real zeros of det ψ in (low, high), as eigenvalues of the colleague matrix of ψ's Chebyshev series."""
    degree = math.ceil(math.pi / 2 * math.sqrt(high - low)) + 12
    angles = math.pi * (np.arange(degree + 1) + 0.5) / (degree + 1)
    psi = solutions(low + (high - low) * (1 + np.cos(angles)) / 2)[0]
    series, m = np.tensordot(np.cos(np.arange(degree + 1)[:, None] * angles), psi, axes=1), psi.shape[1]
    series[0] /= 2
    colleague = (np.eye(degree * m, k=m) + np.eye(degree * m, k=-m)).astype(psi.dtype) / 2
    colleague[:m] *= 2
    colleague[-m:] -= np.linalg.solve(series[-1], np.hstack(list(series[:-1]))) / 2
    roots = low + (high - low) * (1 + np.linalg.eigvals(colleague)) / 2
    # Noise can turn two close zeros into a conjugate pair, which then stays near the axis.
    return np.sort(roots.real[(np.abs(roots.imag) < 1) & (roots.real > low) & (roots.real < high)])


def _columns(equations: Array, tables: Array, lead: Array, is_complex: bool) -> tuple[float, Array]:
    """The least cost, and its coefficients for the columns `lead` of the right end's basis, among several lengths."""
    (_, count, m, _), columns = equations.shape, lead.shape[1]
    design = np.einsum("snij,snt->nitsj", equations, tables).reshape(count * m, -1)
    system = np.hstack((design[:, 2 * m :], -design[:, : 2 * m] @ np.vstack((lead, lead))))
    system = system if is_complex else np.vstack((system.real, system.imag))
    R, candidates = np.asarray(np.linalg.qr(system, mode="r")), [(math.inf, np.array([[lead, lead]]))]
    for terms in (terms for terms in _TERMS if terms < tables.shape[2]):
        size = 2 * m * terms
        found = solve_triangular(R[:size, :size], R[:size, -columns:], check_finite=False)
        series = np.concatenate(([[lead, lead]], found.reshape(terms, 2, m, columns)))
        # A long series can make ψ and ψ' both small, so each equation's miss is taken relative to them.
        values = _values(tables, series)
        misses = (np.abs((equations @ values).sum(axis=0)) ** 2).sum(axis=1) / (np.abs(values) ** 2).sum(axis=(0, 2))
        # A term too many adds a spurious pole, so each must pay: by lowering the typical miss by a fixed factor.
        candidates.append((float(np.log(misses + 1e-30).mean()) + _PRICE * terms, series))
    return min(candidates, key=lambda candidate: candidate[0])


def from_samples(lam: Array, M: Array, left: Boundary, right: Boundary, shift: float, is_complex: bool) -> Solutions:
    """From samples with Im λ ≥ 0. If `left` has H = 0 for an unknown H_left, ψ' stands for ψ' − H_left ψ."""
    if is_complex:
        lam, M = np.concatenate((lam, lam.conj())), np.concatenate((M, dagger(M)))
    m, z = len(left.T), np.sqrt((lam - shift).astype(complex))
    kappa, outside = np.sqrt(np.abs(z) ** 2 + 1)[:, None, None], np.eye(m) - left.T
    # M A = B, with A and B as in the definition of M, is m equations between ψ and ψ'/κ.
    rows = np.concatenate((M @ (outside + left.H) - left.T, -kappa * (M @ left.T + outside)), axis=2)
    rows = (outside / kappa + left.T) @ rows
    # Beside a pole, an error that is a share of each entry of M spoils the other directions, and they count less.
    rows = rows / np.linalg.norm(rows, axis=(1, 2), keepdims=True)
    equations, coefficients = np.array((rows[..., :m], rows[..., m:])), {}
    cost = 0.0
    terms = min(_TERMS[-1], len(lam) // 4)
    for is_robin, lead in ((True, right.basis[:, : right.rank]), (False, right.basis[:, right.rank :])):
        if lead.size:
            tables = np.array(_tables(lam - shift, max(terms, 1), is_robin)) / np.cosh(math.pi * z.imag)[:, None]
            tables[int(is_robin)] *= kappa[:, 0] ** (-1 if is_robin else 1)
            own, coefficients[is_robin] = _columns(equations, tables, lead, is_complex)
            cost += own
    return Solutions(shift, coefficients, cost)
