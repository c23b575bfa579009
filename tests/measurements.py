"""Spectra and responses from the independent Galerkin solver, and seeded problems to make them from."""

import galerkin
import numpy as np
import scipy.linalg
from support import hermitian, random_end

import mslinv

TWO_ENDS = ({}, {"T_left": 1})


def spectrum(count, Q=0.0, *, p=None, w=None, interval=(0, np.pi), breakpoints=(), names=None, **ends):
    """The lowest eigenvalues under these ends. `names` replaces some of the ends' H by names."""
    problem = mslinv.Problem(Q, p=p, w=w, interval=interval, breakpoints=breakpoints, **ends)
    lam = galerkin.solve(problem, count, degree=max(count // problem.m + 12, 30)).eigenvalues
    return mslinv.Spectrum(lam, interval=interval, **ends | (names or {}))


def two_spectra(count, Q=0.0, **options):
    return [spectrum(count, Q, **options, **ends) for ends in TWO_ENDS]


def weyl_samples(problem, lam):
    """M(λ), from the resolvent at a Neumann left end, where it needs no derivative."""
    m = problem.m
    neumann = mslinv.Problem(
        problem.Q, problem.T, problem.H, T_left=np.eye(m), p=problem.p, w=problem.w, interval=problem.interval,
        breakpoints=problem.breakpoints,
    )  # fmt: skip
    A, B, (at_a, _) = galerkin.pencil(neumann, 3, 32)
    shift = scipy.linalg.eigh(A, B, eigvals_only=True, subset_by_index=(0, 0))[0] - np.abs(lam).mean()
    mu, modes = scipy.linalg.eigh(B, A - shift * B)
    v = at_a @ modes
    values = np.einsum("ik,nk,jk->nij", v, 1 / (1 - (lam[:, None] - shift) * mu), v.conj())  # with the flux −I
    T, outside = problem.T_left, np.eye(m) - problem.T_left
    return (T @ values - outside) @ np.linalg.inv((outside + problem.H_left) @ values + T)


def response(problem, damping=0.0, noise=0.0, count=120, top=15.0, seed=0, **names):
    """Samples at evenly spaced ρ + i · damping, in units of π/L, with a relative error on each entry."""
    rho = (np.linspace(top / count, top, count) + 1j * damping) * np.pi / np.ptp(problem.interval)
    lam = rho**2 if damping else rho.real**2
    M = weyl_samples(problem, lam)
    errors = np.random.default_rng(seed).standard_normal((2, *M.shape))
    M = M * (1 + noise * ((errors[0] + 1j * errors[1]) / 2**0.5 if damping else errors[0]))
    ends = {name: getattr(problem, name) for name in ("T", "H", "T_left", "H_left")}
    return mslinv.Response(lam, M, interval=problem.interval, **ends | names)


def smooth(rng, span, m=1, is_complex=False, even=False):
    """An entire Q on (0, π) whose eigenvalues range over `span`, about a mean of up to a quarter of that."""
    matrices = np.array([hermitian(rng, m, is_complex) for _ in range(4)])
    rates, phases = rng.uniform(0.5, 2.5, 3), rng.uniform(0, 2 * np.pi, 3) * (not even)

    def shape(x):
        t = np.asarray(x)[..., None] - np.pi / 2
        return np.tensordot(np.concatenate((np.cos(rates * t + phases), t * (not even) / 2), axis=-1), matrices, 1)

    values = np.linalg.eigvalsh(shape(np.linspace(0, np.pi, 101)))
    offset = (rng.uniform(-0.25, 0.5) - values.mean() / np.ptp(values)) * span * np.eye(m)
    return lambda x: shape(x) * (span / np.ptp(values)) + offset


def smooth_problem(seed, span, m=1, is_complex=False):
    """With any right end, and a left one that is Dirichlet for two seeds out of three."""
    rng = np.random.default_rng(seed)
    Q, (T, H) = smooth(rng, span, m, is_complex), random_end(rng, m, rng.integers(m + 1), is_complex)
    T_left, H_left = random_end(rng, m, rng.integers(1, m + 1) * (rng.random() < 1 / 3), is_complex)
    return mslinv.Problem(Q, T, H, T_left=T_left, H_left=H_left)


def strong_and_noisy(seed):
    """Two or three channels with a range of 20 to 170, 15 to 30 levels, and a relative noise of 1e-6 to 1e-3."""
    rng = np.random.default_rng([77, seed])
    m = int(rng.integers(2, 4))
    problem = mslinv.Problem(smooth(rng, rng.uniform(20, 170), m), *random_end(rng, m, rng.integers(m + 1)))
    data, level = galerkin.solve(problem, int(rng.integers(15, 31)) * m, elements=6), 10 ** -rng.uniform(3, 6)
    lam, vectors = (part * (1 + level * rng.standard_normal(part.shape)) for part in (data.eigenvalues, data.vectors))
    return problem, mslinv.SpectralData(np.sort(lam), vectors=vectors[lam.argsort()])


def positive(rng, factor, even=False):
    """A smooth function on (0, π) that varies by this factor, and is 1 at 0."""
    logarithm = smooth(rng, np.log(factor), even=even)
    return lambda x: np.exp(logarithm(x) - logarithm(0.0))[..., 0, 0]


def _scalar_pair(rng, Q, count):
    """Two spectra that share one end, of any kinds, with each Robin constant known or named."""
    shared, changed = ("", "_left")[:: rng.choice((1, -1))]
    common = {"T" + shared: 1, "H" + shared: rng.uniform(-1, 1)} if rng.random() < 0.5 else {}
    first = rng.uniform(-1, 1)
    others = [{"T" + changed: 1, "H" + changed: first}, {"T" + changed: 1, "H" + changed: first + rng.uniform(1, 3)}]
    others[1] = others[1] if rng.random() < 0.4 else {}
    named = rng.random() < 0.4
    return [
        spectrum(count, Q, **common, **own, names={
            key: key + str(i) * (key in own) for key in common | own if named and key.startswith("H")
        })
        for i, own in enumerate(others)
    ]  # fmt: skip


def with_errors(data, std, rng):
    lam = data.eigenvalues + std * rng.standard_normal(len(data))
    return mslinv.Spectrum(lam, data.T, data.H, T_left=data.T_left, H_left=data.H_left, std=std)


def matrix_spectra(count, Q, m, is_complex=False):
    """The Dirichlet spectrum, and one for each entry of Q with a Neumann left end in one direction."""
    unit = np.eye(m)
    mixed = [(unit[i] + c * unit[j]) / 2**0.5 for i in range(m) for j in range(i) for c in (1, 1j)[: 1 + is_complex]]
    return [spectrum(count * m, Q, T_left=np.outer(v, v.conj())) for v in (0 * unit[0], *unit, *mixed)]


KINDS = (
    "two spectra", "noisy spectra", "symmetric", "matrix spectra", "response", "noisy response", "density", "area",
)  # fmt: skip


def case(kind, seed):
    """Data, the options for `reconstruct`, and the true unknown."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    m, is_complex, damping = 1 + seed % 3, seed % 3 > 0 and rng.random() < 0.4, rng.choice((0, rng.uniform(0.1, 0.6)))
    if kind == "two spectra":
        Q = smooth(rng, rng.uniform(2, 40))
        return _scalar_pair(rng, Q, 15), {}, Q
    if kind == "noisy spectra":
        Q, std = smooth(rng, rng.uniform(1, 8)), 10 ** rng.uniform(-5, -2)
        return [with_errors(data, std, rng) for data in two_spectra(int(rng.integers(6, 16)), Q)], {}, Q
    if kind == "symmetric":
        Q, h = smooth(rng, rng.uniform(2, 20), even=True), rng.uniform(-1, 1)
        return (
            spectrum(12, Q, **{"T": 1, "T_left": 1, "H": -h, "H_left": h} if seed % 2 else {}),
            {"symmetric": True},
            Q,
        )
    if kind == "matrix spectra":
        Q = smooth(rng, rng.uniform(2, 10), max(m, 2), is_complex and m < 3)
        return matrix_spectra(12, Q, max(m, 2), is_complex and m < 3), {}, Q
    if kind.endswith("response"):
        noise = 1e-3 * (kind == "noisy response")
        problem = smooth_problem(rng, rng.uniform(1, 4) if noise else rng.uniform(2, 25), m, is_complex)
        return response(problem, damping, noise, seed=seed), {}, problem.Q
    f = positive(rng, 3)
    medium, options = {"w": f, "p": f if kind == "area" else None}, {"unknown": "w" if kind == "density" else "area"}
    problem = mslinv.Problem(0, int(rng.integers(2)), T_left=1, **medium)
    if seed % 3 == 0:
        return two_spectra(14, **medium), options, f
    return galerkin.solve(problem, 14) if seed % 3 == 1 else response(problem, damping, 1e-3 * (seed % 2)), options, f


def measure(result, truth, points=1000):
    """The L2 error of the unknown, and the share of its entries and points within two standard deviations."""
    a, b = result.problem.interval
    x = a + (b - a) * (np.arange(points) + 0.5) / points
    found = result.Q(x) if result.unknown == "Q" else result.w(x)
    errors = np.abs(found - np.reshape(truth(x), found.shape))
    sizes = np.linalg.norm(found - truth(x).reshape(found.shape), 2, axis=(1, 2)) if found.ndim > 1 else errors
    return np.sqrt((b - a) * np.mean(sizes**2)), np.mean(errors <= 2 * result.std(x))
