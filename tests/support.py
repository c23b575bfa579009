"""What the tests and benchmarks share: reference data, random problems, noise, and measures of error."""

import json
from pathlib import Path

import numpy as np

import mslinv

REFERENCE = Path(__file__).parent / "data" / "reference"
NAMES = ["real3", "complex2", "degenerate3", "bump2", "kink2", "step2"]


def reference(name, levels=30):
    """The named problem, and its data from an independent solver."""
    raw = json.loads((REFERENCE / f"{name}.json").read_text())
    vectors = raw["vectors"]
    vectors = (
        np.array(vectors["real"]) + 1j * np.array(vectors["imag"]) if isinstance(vectors, dict) else np.array(vectors)
    )
    count = levels * vectors.shape[1]
    return getattr(mslinv.examples, name)(), mslinv.SpectralData(raw["eigenvalues"][:count], vectors=vectors[:count])


def hermitian(rng, m, is_complex=False):
    a = rng.standard_normal((m, m)) + (1j * rng.standard_normal((m, m)) if is_complex else 0)
    a = a + a.conj().T
    return a / np.linalg.norm(a, 2) * rng.uniform(0.4, 1)


def random_end(rng, m, rank, is_complex=False, size=1.0):
    basis = np.linalg.eigh(hermitian(rng, m, is_complex))[1][:, :rank]
    T = basis @ basis.conj().T
    return T, size * T @ hermitian(rng, m, is_complex) @ T


def random_problem(seed, m, rank, *, is_complex=False, left=0, interval=(0, np.pi), size=1.0, rough=None):
    """An analytic Q of about the given size in units of (π/L)², plus two kinks or jumps if `rough` says so."""
    rng = np.random.default_rng(seed)
    a, b = interval
    scale = np.pi / (b - a)
    matrices = np.array([hermitian(rng, m, is_complex) for _ in range(6)]) * size * scale**2
    rates, phases, places = rng.uniform(0.5, 2.2, 2), rng.uniform(0, 6, 2), rng.uniform((0.6, 1.8), (1.4, 2.6))

    def Q(x):
        t = (np.asarray(x)[..., None] - a) * scale
        corners = {None: 0 * (t - places), "kink": np.abs(t - places), "jump": 1.0 * (t > places)}[rough]
        shapes = np.concatenate((np.ones_like(t), 2 / (1.5 + t), np.cos(rates * t + phases), corners), axis=-1)
        return np.tensordot(shapes, matrices, axes=1)

    T, H = random_end(rng, m, rank, is_complex, scale)
    T_left, H_left = random_end(rng, m, left, is_complex, scale)
    breakpoints = a + places / scale if rough else ()
    return mslinv.Problem(Q, T, H, interval=interval, breakpoints=breakpoints, T_left=T_left, H_left=H_left)


def noisy(data, level, seed=0):
    """The data with a relative Gaussian error on each eigenvalue and each entry of each weight."""
    rng = np.random.default_rng(seed)
    errors = rng.standard_normal(data.weights.shape)
    errors = np.triu(errors) + np.triu(errors, 1).swapaxes(1, 2)
    return mslinv.SpectralData(
        data.eigenvalues * (1 + level * rng.standard_normal(len(data))),
        data.weights * (1 + level * errors),
        interval=data.interval,
        T_left=data.T_left,
    )


def typed(values, digits):
    """Rounded to significant digits, as in a printed table."""
    if np.iscomplexobj(values):
        return typed(values.real, digits) + 1j * typed(values.imag, digits)
    return np.array([float(f"{v:.{digits - 1}e}") for v in np.ravel(values)]).reshape(np.shape(values))


def max_error(result, problem, points=601):
    x = np.linspace(*problem.interval, points)
    return np.linalg.norm(result.Q(x) - problem.Q(x), 2, axis=(1, 2)).max()


def l2_error(result, problem, points=3000):
    a, b = problem.interval
    x = a + (b - a) * (np.arange(points) + 0.5) / points
    return np.sqrt((b - a) * np.mean(np.linalg.norm(result.Q(x) - problem.Q(x), 2, axis=(1, 2)) ** 2))


def weight_error(found, expected, gap=1e-6):
    """The largest relative difference of the weights, summed over clusters. One cut off at the top is left out."""
    lam = expected.eigenvalues
    count = min(len(found), len(expected))
    starts = np.flatnonzero(np.diff(lam, prepend=-np.inf) > gap * (1 + np.abs(lam)))
    worst = 0.0
    for first, last in zip(starts[:-1], starts[1:], strict=True):
        if last <= count:
            a, b = (data.vectors[first:last].T @ data.vectors[first:last].conj() for data in (found, expected))
            worst = max(worst, np.linalg.norm(a - b) / np.linalg.norm(b))
    return worst


def value_error(found, expected):
    return np.max(np.abs(found - expected) / (1 + np.abs(expected)))


def star_edge(seed):
    """A smooth random potential for one edge of a star."""
    rng = np.random.default_rng(seed)
    sizes, rates = rng.uniform(-1, 1, 3), rng.uniform(0.5, 2.2, 2)
    return lambda x: sizes[0] + sizes[1] * np.cos(rates[0] * x + seed) + sizes[2] * np.exp(-rates[1] * x / 2)


def write_table(name, header, *columns):
    np.savetxt(name, np.column_stack(columns), delimiter=",", header=header, comments="")


def walled_problem(seed, m):
    """Coupled channels with rising thresholds, in a well behind a core; odd seeds are complex, and have Robin ends."""
    rng, odd = np.random.default_rng(seed), bool(seed % 2)
    core, well = (np.eye(m) + 0.4 * hermitian(rng, m, odd) for _ in range(2))
    thresholds, depth = np.diag(rng.uniform(2, 12) * np.arange(m) ** 2), rng.uniform(10, 60)

    def Q(x):
        return thresholds + depth * (np.multiply.outer(np.exp(-2 * x), core) - np.multiply.outer(2 * np.exp(-x), well))

    T = np.full((m, m), 1 / m)
    ends = {"T": T, "H": 2 * T, "T_left": 1, "H_left": 3 * hermitian(rng, m, True)} if odd else {}
    return mslinv.Problem(Q, interval=(-rng.uniform(1.5, 2.2), rng.uniform(3, 7)), **ends)
