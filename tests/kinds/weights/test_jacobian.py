"""The misfit of eigenvalues with their vectors, and its Jacobian."""

import numpy as np
import pytest
from support import hermitian

import mslinv
from mslinv._core.piecewise import Piecewise
from mslinv._fit import edges
from mslinv._fit.series import Basis, Series
from mslinv._kinds.common.inversion import Request
from mslinv._kinds.weights.item import WeightsItem
from mslinv._model.ends import End, hermitian_basis
from mslinv._model.model import Model, Sought
from mslinv._model.scale import Scale
from mslinv._model.unknown import named

KEYS = (0, "left"), (0, "right")
SLOPE, FALL = (Piecewise(np.array([0, np.pi]), np.reshape(c, (1, 2, 1, 1))) for c in ((3.0, 1.0), (15.0, -2.0)))


def random_model(m, rank, is_complex, robin, cuts=(), equal=False, name="Q", symmetric=False, **known):
    rng, dtype = np.random.default_rng(m + rank), complex if is_complex else float
    basis = Basis((0.0, *cuts, np.pi / (1 + symmetric)), (5,) * (len(cuts) + 1))
    series = rng.standard_normal((basis.size, len(hermitian_basis(m, is_complex))))
    series *= 0.6 ** (1 + np.arange(basis.size) % 5)[:, None]
    h = hermitian(rng, rank, is_complex) if rank else np.zeros((0, 0))
    if equal:  # a multiple of the identity, so that eigenvalues are multiple
        series[:, :m], series[:, m:], h = series[:, :1], 0, 0 * h
    right = End(np.linalg.eigh(hermitian(rng, m, is_complex))[1].astype(dtype), h, True, True)
    left = End(np.eye(m, dtype=dtype), hermitian(rng, m, is_complex) if robin else np.zeros((0, 0)), False, True)
    sought = Sought(named(name), m, is_complex, symmetric, **known)
    return Model(sought, Series(basis, series), dict(zip(KEYS, (left, right), strict=True)))


def linearised(term, model):
    rows = list(term.linearise(model, model.function.basis, np.zeros(len(term.noise.known))))
    return np.concatenate([part.misfit for part in rows]), np.concatenate([part.jacobian for part in rows])


def term_for(model, data):
    return WeightsItem(data, 0, Scale((0, np.pi)), Request([data], ()), None).term(model, np.inf)


CASES = [
    {"m": 1, "rank": 0, "is_complex": False, "robin": False},
    {"m": 1, "rank": 1, "is_complex": False, "robin": True, "cuts": (1.0,), "symmetric": True},
    {"m": 3, "rank": 1, "is_complex": False, "robin": False},
    {"m": 3, "rank": 1, "is_complex": False, "robin": False, "equal": True},
    {"m": 3, "rank": 2, "is_complex": True, "robin": False, "cuts": (1.0,)},
    {"m": 4, "rank": 2, "is_complex": True, "robin": True},
    {"m": 5, "rank": 5, "is_complex": False, "robin": True},
    {"m": 2, "rank": 1, "is_complex": True, "robin": True, "p": SLOPE, "w": FALL},
    {"m": 1, "rank": 1, "is_complex": False, "robin": False, "cuts": (1.0,), "name": "w", "p": SLOPE, "Q": SLOPE},
    {"m": 1, "rank": 0, "is_complex": False, "robin": True, "cuts": (1.0,), "name": "area"},
]


@pytest.mark.parametrize("case", CASES, ids=range(len(CASES)))
def test_jacobian_matches_finite_differences(case, simd):
    model = random_model(**case)
    function, term = model.function, term_for(model, mslinv.spectral_data(model.problem(*KEYS), 7))
    misfit, jacobian = linearised(term, model)
    assert np.abs(misfit).max() < 1e-9
    rng, size = np.random.default_rng(0), function.coefficients.size
    constants, change = rng.standard_normal(model.constants), rng.standard_normal(function.coefficients.shape)
    by_constants, by_series, by_spikes = np.split(jacobian, [model.constants, model.constants + size], axis=1)
    paths = [
        (lambda t: model.moved(function, t * constants), by_constants @ constants),
        (
            lambda t: model.moved(Series(function.basis, function.coefficients + t * change), 0 * constants),
            by_series @ change.reshape(-1),
        ),
    ]
    if case.get("cuts"):
        shifted = lambda t: model.moved(edges.shifted(function, np.array([t])), 0 * constants)  # noqa: E731
        paths.append((shifted, -by_spikes @ edges.jumps(function, 0)[0]))
    for path, expected in paths:
        far, ahead, behind, back = (linearised(term, path(1e-6 * t))[0] for t in (2, 1, -1, -2))
        assert np.abs((8 * (ahead - behind) - far + back) / 12e-6 - expected).max() <= 2e-6 * np.abs(expected).max()


def test_misfit_is_the_change_that_the_data_need():
    model = random_model(2, 1, False, False)
    data = mslinv.spectral_data(model.problem(*KEYS), 6)
    shifts = 1e-6 * np.arange(1, 13)
    term = term_for(model, mslinv.SpectralData(data.eigenvalues + shifts, vectors=data.vectors))
    assert linearised(term, model)[0][term.is_value] == pytest.approx(-shifts[term.owner[term.is_value]], rel=1e-3)
