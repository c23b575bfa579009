"""A w that is zero or tiny, and a p that is huge."""

import numpy as np
import pytest
from scipy.special import gamma, jv
from textbook_ends import BOTH, UNIT, bessel_zeros, zeros

import mslinv
from mslinv import Problem, eigenfunctions, eigenvalues, propagate, spectral_data, weyl_matrix


def spectra(power):
    """Of −y'' = λ x^power y on (0, 1), with y(1) = 0 and a fixed or a free left end."""
    order = 1 / (power + 2)
    return [(bessel_zeros(sign * order) / (2 * order)) ** 2 for sign in (1, -1)]


@pytest.mark.parametrize("power", [0.5, 1, 2, 7])
def test_a_zero_at_an_end(power, simd):
    fixed, free = spectra(power)
    assert eigenvalues(Problem(0, w=lambda x: x**power, interval=UNIT), 8) == pytest.approx(fixed, rel=1e-12)
    assert eigenvalues(Problem(0, 1, w=lambda x: (1 - x) ** power, interval=UNIT), 8) == pytest.approx(free, rel=1e-12)


@pytest.mark.parametrize("floor", [0, 1e-16])
@pytest.mark.parametrize(("power", "centre", "m"), [(1, 0, 1), (2, 0.3, 1), (1, 0.3, 2)])
def test_a_zero_inside(power, centre, m, floor):
    problem = Problem(np.zeros((m, m)), w=lambda x: abs(x - centre) ** power + floor, interval=np.add(BOTH, centre))
    assert eigenvalues(problem, 8 * m) == pytest.approx(np.sort(spectra(power), None)[:8].repeat(m), rel=1e-12)


def test_a_huge_p_is_the_dual_of_a_tiny_w():
    """If y solves −(y'/f)' = λ y with free ends, its flux solves −u'' = λ f u with fixed ones."""
    z = np.arange(0.0, 61, 2)

    def f(x):
        return np.interp(x, z, np.where(np.arange(len(z)) % 4 == 2, 5e-4, 1e-14))

    shared = {"interval": (0, 60), "breakpoints": z[1:-1]}
    expected = eigenvalues(Problem(0, w=f, **shared), 4)
    found = eigenvalues(Problem(0, 1, T_left=1, p=lambda x: 1 / f(x), **shared), 5)
    assert found == pytest.approx([0, *expected], rel=1e-11, abs=1e-10)


def test_a_w_that_is_zero_on_half_of_the_interval():
    problem, x = Problem(1, w=lambda x: x > 0.5, interval=UNIT), np.linspace(0, 1, 11)
    mu = zeros(lambda mu: np.sin(mu / 2) + mu * np.tanh(0.5) * np.cos(mu / 2), 6)[:, None]
    data = spectral_data(problem, 6)
    assert data.eigenvalues == pytest.approx(1 + mu[:, 0] ** 2, rel=1e-12)
    exact = np.where(x > 0.5, np.sin(mu * (1 - x)), np.sin(mu / 2) * np.sinh(x) / np.sinh(0.5))
    exact *= np.sign(exact[:, 1:2]) / np.sqrt(0.25 - np.sin(mu) / (4 * mu))
    assert eigenfunctions(problem, data, x)[..., 0] == pytest.approx(exact, abs=1e-10)


def test_samples_with_zeros():
    ramp = Problem(0, w=lambda x: np.maximum(x, 0), interval=(-1, 2))
    sampled = Problem.from_samples([-1, 0, 2], 0, w=[0, 0, 2], degree=1)
    first = zeros(lambda s: jv(-1 / 3, s * 32**0.5 / 3) * gamma(2 / 3) * (s / 3) ** (1 / 3)
                  + jv(1 / 3, s * 32**0.5 / 3) * gamma(4 / 3) * (3 / s) ** (1 / 3), 3)  # fmt: skip
    assert [eigenvalues(ramp, 3), eigenvalues(sampled, 3)] == [pytest.approx(first**2, rel=1e-11)] * 2


def test_solutions_and_the_weyl_matrix():
    lam = np.array([3.0, -20 + 5j, 400 + 1j])
    s = np.sqrt(lam)
    even, odd = (gamma(1 + order) * (s / 4) ** -order * jv(order, s / 2) for order in (-0.25, 0.25))
    free = Problem(0, w=np.square, interval=UNIT, T_left=1)
    assert propagate(free, lam)[0][:, 0, 0] == pytest.approx(even, rel=1e-11)
    assert weyl_matrix(Problem(0, w=np.square, interval=UNIT), lam)[:, 0, 0] == pytest.approx(-even / odd, rel=1e-11)


@pytest.mark.parametrize("w", [np.sin, lambda x: abs(x - 1.5) > 0.5])
def test_an_inversion_takes_no_such_model(w):
    with pytest.raises(mslinv.InputError, match="model has a w that vanishes"):
        mslinv.reconstruct(mslinv.Spectrum(np.arange(1, 9) ** 2), unknown="w", symmetric=True, model=Problem(0, w=w))
