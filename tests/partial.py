"""Seeded problems whose data need a prior, an added term, a termination or parameters, from independent solvers."""

import pipes

import elements
import galerkin
import measurements
import numpy as np
from scipy.integrate import solve_ivp

from mslinv import Graph, GraphData, Prior, Problem, Response, Spectrum, reconstruct

X = np.linspace(0, np.pi, 400)


def scalar(rng, low=2, high=10):
    Q = measurements.smooth(rng, rng.uniform(low, high))
    return lambda x: Q(x)[..., 0, 0]


def judged(function, std, truth, x):
    """The largest error, and the share of the points at which two standard deviations hold the truth."""
    errors = np.abs(function(x).ravel() - truth(x))
    return errors.max(), np.mean(errors <= 2 * std(x).ravel() + 1e-12)


def half_known(seed):
    rng = np.random.default_rng(seed)
    q, cut = scalar(rng, 2, 15), np.pi * rng.uniform(0.45, 0.48)

    def is_known(x):
        return x >= cut if seed % 2 else x <= np.pi - cut

    prior = Prior(lambda x: np.where(is_known(x), q(x), 0), std=lambda x: np.where(is_known(x), 0, 5.0))
    result = reconstruct(measurements.spectrum(16, q, T_left=int(seed % 3 == 2)), prior=prior)
    return judged(result.Q, result.std, q, X)


def one_unknown_edge(seed):
    rng = np.random.default_rng(seed)
    lengths = rng.uniform(0.6, 1.6, 3)
    qs = [elements.gentle(rng, length, 2) for length in lengths]
    data = elements.graph_data(Graph([(j + 1, 0, lengths[j], qs[j]) for j in range(3)], dirichlet=[1, 2, 3]), 17)
    result = reconstruct(GraphData(data.graph, data.eigenvalues[:50]), prior={j: Prior(qs[j], std=0) for j in (0, 1)})
    return judged(result.edges[2], result.edges[2].std, qs[2], np.linspace(0, lengths[2], 200))


def three_terms(seed):
    rng = np.random.default_rng(seed)
    q, a = scalar(rng), rng.uniform(0.3, 1)
    data = []
    for j in (0, 2, 6):
        lam = measurements.spectrum(10, lambda r, j=j: q(r - a) + j / r**2, interval=(a, a + np.pi)).eigenvalues
        data.append(Spectrum(lam, interval=(a, a + np.pi), added=lambda r, j=j: j / r**2))
    result = reconstruct(data)
    return judged(result.Q, result.std, lambda r: q(r - a), X + a)


def singular_term(seed):
    """2/r² is an added term for odd seeds, and the prior's mean for even ones."""
    q, interval = scalar(np.random.default_rng(seed)), (1e-6, np.pi)
    edges = np.append(np.geomspace(1e-6, 0.5, 14), [1.3, 2.2, np.pi])
    lam = [galerkin.solve(Problem(lambda r: q(r) + 2 / r**2, T, interval=interval), 20, edges, 24) for T in (0, 1)]
    added, prior = (lambda r: 2 / r**2, None) if seed % 2 else (None, Prior(lambda r: 2 / r**2))
    result = reconstruct([Spectrum(lam[T].eigenvalues, T, interval=interval, added=added) for T in (0, 1)], prior=prior)
    return judged(result.Q, result.std, lambda r: q(r) + (not added) * 2 / r**2, X[X > 0.3])


def well(seed):
    """Judged where the potential is below 0.6 of the highest level."""
    a, b, c = np.random.default_rng(seed).uniform((0.8, 0, -1.5), (1.3, 0.02, 1.5))
    x = np.linspace(-8, 8, 801)

    def q(x):
        return a * x * x + b * x**4 + c * np.exp(-x * x / 2)

    lam = galerkin.solve(Problem(q, interval=(-8, 8)), 12, 8).eigenvalues
    prior = Prior(lambda x: x * x, std=(lambda x: 1 + 0.3 * x * x) if seed % 2 else None)
    result = reconstruct(Spectrum(lam, interval=(-8, 8)), symmetric=True, prior=prior)
    return judged(result.Q, result.std, q, x[q(x) < 0.6 * lam[-1]])


def designed(seed):
    """The largest miss of the prescribed levels."""
    count = 7 + seed % 2
    lam = np.cumsum(np.random.default_rng(seed).uniform(0.5, 4, count)) if seed % 3 else 2.0 * np.arange(count) + 2
    result = reconstruct(Spectrum(lam, interval=(-6, 6)), symmetric=True, noise=0, prior=Prior(lambda x: x * x))
    return np.abs(galerkin.solve(result.problem, count, 12, 40).eigenvalues - lam).max(), 1.0


def drawn(seed):
    """One spectrum of a Q from the prior: the largest miss of its levels, and the cover."""
    rng, ends = np.random.default_rng(seed), {"T_left": seed % 2}
    std, length = rng.uniform(0.5, 3), rng.uniform(0.2, 1)
    rates, phases = rng.standard_normal(300) / length, rng.uniform(0, 2 * np.pi, 300)

    def q(x):
        return std * np.cos(np.multiply.outer(x, rates) + phases).sum(-1) / 150**0.5

    data = measurements.spectrum(12, q, **ends)
    result = reconstruct(data, prior=Prior(0, std=std, length=length))
    miss = np.abs(galerkin.solve(result.problem, 12).eigenvalues - data.eigenvalues).max()
    return miss, judged(result.Q, result.std, q, X)[1]


def wrong_length(seed):
    q = scalar(np.random.default_rng(seed))
    lam = [data.eigenvalues for data in measurements.two_spectra(14, q)]
    result = reconstruct(
        lambda L: [Spectrum(lam[T], T_left=T, interval=(0, L)) for T in (0, 1)],
        parameters={"L": (np.pi * (1 + 0.02 * (-1) ** seed), 0.1)},
    )
    error, cover = judged(result.Q, result.std, q, X[:-1])
    return max(error, abs(result.parameters["L"] - np.pi)), cover


def radiating(seed):
    """The median relative error of the area of a pipe with the radiation impedance of an unflanged end."""
    rng, k = np.random.default_rng(seed), np.linspace(0.02, 0.9, 200) - 0.004j * (seed % 2)
    areas = measurements.positive(rng, rng.uniform(2, 8))(pipes.X * np.pi / pipes.LENGTH)
    ka = k * np.sqrt(areas[-1] / np.pi)
    far = -1j * k * areas[-1] * (1 + ka**2 / 4) / (ka**2 / 4 + 0.61j * ka)
    M = pipes.spoilt(pipes.cylinders(areas, k, M=far), 3e-3, rng)
    result = reconstruct(Response(k**2, M, interval=(0, pipes.LENGTH), termination=far), unknown="area")
    errors = np.abs(result.w(pipes.X) - areas)
    return np.median(errors / areas), np.mean(errors < 2 * result.std(pipes.X))


def outgoing_samples(Q, lam):
    """M, by a Runge-Kutta shot from the right end."""
    levels, axes = np.linalg.eigh(Q(np.pi))
    Z = axes * (1j * np.sqrt(lam[:, None] - levels + 0j))[:, None] @ axes.conj().T

    def slope(x, y):
        Y, P = y.reshape(2, *Z.shape)
        return np.ravel([P, Q(x) @ Y - lam[:, None, None] * Y])

    start = np.ravel([np.eye(len(axes)) + 0 * Z, Z])
    Y, P = solve_ivp(slope, (np.pi, 0), start, "DOP853", rtol=3e-14, atol=1e-15).y[:, -1].reshape(2, *Z.shape)
    return P @ np.linalg.inv(Y)


def outgoing(seed):
    """One or two channels; damped samples, or real ones under either sign of i ω t."""
    rng, rho = np.random.default_rng(seed), np.linspace(0.3, 15, 100)
    Q, lam = measurements.smooth(rng, rng.uniform(2, 10), 1 + seed % 2), (rho + 0.2j) ** 2 if seed % 4 > 1 else rho**2
    M = outgoing_samples(Q, lam)
    result = reconstruct(Response(lam, M.conj() if seed % 8 == 4 else M, termination="outgoing"))
    return judged(result.Q, result.std, lambda x: Q(x).ravel(), X)


def uncalibrated(seed):
    """The largest distance of the length, the loss and the gain from the truth, in their standard deviations."""
    rng, k = np.random.default_rng(seed), np.linspace(0.02, 0.9, 150)
    area = measurements.positive(rng, rng.uniform(1.5, 6))
    priors = {"length": (17, 0.7), "loss": (0.008, 0.002), "gain": (1, 0.03)}
    true = {name: rng.normal(*prior) for name, prior in priors.items()}
    M = pipes.cylinders(area(pipes.X * np.pi / 17), k - 1j * true["loss"] * k**0.5, true["length"], 1e12 * (seed % 2))
    M = true["gain"] * pipes.spoilt(M, 10 ** rng.uniform(-2.7, -1.7), rng)

    def data(length, loss, gain):
        return Response((k - 1j * loss * k**0.5) ** 2, M / gain, T=1 - seed % 2, interval=(0, length))

    result = reconstruct(data, parameters=priors, unknown="area")
    x = np.linspace(0, min(true["length"], result.parameters["length"]), 300)
    distance = max(abs(result.parameters[name] - true[name]) / result.parameter_std[name] for name in priors)
    return distance, judged(result.w, result.std, lambda x: area(x * np.pi / true["length"]), x)[1]


#: What each may return as its first figure.
BOUNDS = {
    half_known: 1e-4, one_unknown_edge: 1e-5, three_terms: 1e-4, singular_term: 1e-4, well: 1e-3, designed: 1e-6,
    drawn: 1e-5, wrong_length: 1e-5, radiating: 5e-3, outgoing: 1e-6, uncalibrated: 3.0,
}  # fmt: skip
