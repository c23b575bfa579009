"""Infinite intervals and singular ends, against closed forms and the Galerkin solver."""

import pickle

import galerkin
import numpy as np
import pytest
from numpy import cosh, exp, inf, pi, sqrt
from scipy import special
from textbook_ends import BOTH, CASES, HALF, LINE, UNIT, bessel_zeros, gauss, same, sech_well, woods_saxon, zeros

import mslinv
from mslinv import ConvergenceError, InputError, Problem, eigenfunctions, eigenvalues, spectral_data


def named(name):
    case = CASES[name]
    return Problem(case.Q, interval=case.interval, **case.options)


@pytest.mark.parametrize("name", CASES)
def test_closed_forms(name):
    expected = np.asarray(CASES[name].eigenvalues, float)
    assert eigenvalues(named(name), len(expected)) == pytest.approx(expected, rel=2e-12, abs=2e-12)


@pytest.mark.parametrize("tol", [1e-4, 1e-7, 1e-10])
@pytest.mark.parametrize("name", ["hydrogen in the plane", "Chebyshev, first kind", "sech², barely bound"])
def test_the_cuts_follow_tol(name, tol):
    expected = np.asarray(CASES[name].eigenvalues)
    assert eigenvalues(named(name), len(expected), tol=tol) == pytest.approx(expected, rel=tol, abs=tol)


def coupled(r):
    coupling = 2 / (1 + r**3)
    return [[-10 / (1 + r**3), coupling], [coupling, 1 - 10 * exp(-r)]]


@pytest.mark.parametrize(
    ("Q", "interval", "edges", "count"),
    [
        (lambda x: x**4, LINE, np.linspace(-6, 6, 7), 10),
        (woods_saxon, HALF, np.linspace(0, 24, 13), 14),
        (lambda x: 6 / x**2 + woods_saxon(x), HALF, np.linspace(0, 36, 19), 13),
        (lambda x: (5 * exp(-2 * x) - 1) / x, HALF, [0, 1, 3, 8, 20, 50, 100, 200], 3),
        (coupled, HALF, [0, 0.5, 1, 2, 3, 5, 9, 16, 30, 60, 120], 2),
    ],
    ids=["quartic", "Woods-Saxon", "Woods-Saxon with l = 2", "screened Coulomb", "coupled channels"],
)
def test_against_galerkin_on_a_long_interval(Q, interval, edges, count):
    expected = galerkin.eigenvalues(Problem(Q, interval=(edges[0], edges[-1])), count, np.array(edges, float), 22)
    assert eigenvalues(Problem(Q, interval=interval), count) == pytest.approx(expected, rel=1e-10, abs=1e-10)


def test_a_fokker_planck_operator_against_its_schrodinger_form():
    def density(x):
        return exp(4 * x * x - x**4)

    expected = eigenvalues(Problem(lambda x: (2 * x**3 - 4 * x) ** 2 - 6 * x * x + 4, interval=(-4, 4)), 4)
    assert eigenvalues(Problem(0, p=density, w=density, interval=LINE), 4) == pytest.approx(expected, abs=1e-11)


def test_published_values():
    """From the comments in the standard problem set of Pryce's SLTSTPAK (ACM TOMS, Algorithm 789): 24, 26 and 44."""
    latzko = Problem(0, p=lambda x: 1 - x**7, w=lambda x: x**7, interval=UNIT)
    assert eigenvalues(latzko, 3)[::2] == pytest.approx([8.7274703526, 435.06333218], rel=3e-11)
    cubic = Problem(lambda x: x**3, p=lambda x: x**3, w=np.square, interval=UNIT)
    assert eigenvalues(cubic, 10)[::9] == pytest.approx([7, 284.53608972], rel=3e-11)
    for power, expected in ((-1.99, 15.87305674), (-2.01, 15.96808975)):
        assert eigenvalues(Problem(lambda x, a=power: x**a, interval=UNIT), 1) == pytest.approx(expected, abs=1e-8)


def test_square_wells_far_out():
    expected = zeros(lambda q: q * np.sin(q / 2) - sqrt(np.abs(6 - q * q)) * np.cos(q / 2), 1) ** 2 - 6
    for centre, marks in ((30, ()), (1e4, (1e4 - 0.5, 1e4 + 0.5))):
        well = Problem(lambda x, c=centre: -6.0 * (abs(x - c) < 0.5), interval=LINE, breakpoints=marks)
        assert eigenvalues(well, below=0) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("breakpoints", [(), (0.969, 0.971)])
def test_the_series_at_an_end_hides_no_feature(breakpoints):
    Q, p = lambda x: 900.0 * (abs(x - 0.97) < 0.001), lambda x: 1 - x * x
    by_hand = Problem(Q, 1, T_left=1, p=p, interval=(-1 + 1e-13, 1 - 1e-13), breakpoints=(0.969, 0.971))
    found = eigenvalues(Problem(Q, p=p, interval=BOTH, breakpoints=breakpoints), 3)
    assert found == pytest.approx(eigenvalues(by_hand, 3), rel=1e-10) and found[0] > 0.2


def test_an_end_that_is_barely_regular_keeps_its_condition():
    a, n = -0.001, np.arange(4)
    laguerre = Problem(0, T_left=1, p=lambda x: x ** (a + 1) * exp(-x), w=lambda x: x**a * exp(-x), interval=HALF)
    assert eigenvalues(laguerre, 4) == pytest.approx(n, abs=1e-10)


def test_high_indices():
    assert eigenvalues(named("hydrogen 0"), 1000, start=999) == pytest.approx(-1 / 4e6, rel=1e-11)
    assert eigenvalues(named("Legendre 0"), 10**5 + 1, start=10**5) == pytest.approx(1e10 + 1e5, rel=1e-12)


def test_samples_of_a_p_that_vanishes():
    x = np.linspace(-1, 1, 9)
    assert eigenvalues(Problem.from_samples(x, 0, p=1 - x * x), 4) == pytest.approx([0, 2, 6, 12], abs=1e-11)


@pytest.mark.parametrize(
    ("name", "bound", "count"),
    [
        ("sech²", 0, 4),  # the state at the threshold is not bound
        ("sech², barely bound", 0, 3),
        ("sech², barely bound", -0.003, 2),
        ("Morse, deep", 0, 60),
        ("Rosen-Morse", -2, 2),
        ("two thresholds", 0, 3),
        ("hydrogen 0", -0.01 - 1e-9, 4),
        ("oscillator", 5, 2),
        ("oscillator", -1e30, 0),
        ("Bessel 0, normal form", 100, 3),
    ],
)
def test_below(name, bound, count):
    assert eigenvalues(named(name), below=bound) == pytest.approx(CASES[name].eigenvalues[:count], rel=1e-11, abs=1e-12)


def test_below_with_a_number_that_limits_it():
    assert eigenvalues(named("hydrogen 0"), 2, below=0) == pytest.approx([-1 / 4, -1 / 16])
    assert eigenvalues(named("sech²"), 10, below=0) == pytest.approx([-16, -9, -4, -1])
    assert eigenvalues(Problem(0, interval=LINE), below=0).shape == eigenvalues(named("Airy"), 0).shape == (0,)


def test_a_formula_that_overflows_far_out_is_continued():
    assert len(eigenvalues(Problem(woods_saxon, interval=HALF), below=0)) == 14


def hermite(n, x):
    return special.eval_hermite(n, x) / sqrt(2.0**n * special.factorial(n) * sqrt(pi))


def radial(n, r):
    return exp(-r / (2 * n + 2)) * special.eval_genlaguerre(n, 1, r / (n + 1)) / sqrt(2 * (n + 1) ** 5)


def bessel(order):
    z = bessel_zeros(order)
    return lambda n, x: sqrt(2) * special.jv(order, z[n] * x) / abs(special.jv(order + 1, z[n]))


NEAR_ZERO = np.array([0, 1e-40, 1e-12, 1e-6, 0.01, 0.3, 0.8, 1])
ACROSS = np.array([-1, -1 + 1e-9, -0.4, 0.7, 1 - 1e-15, 1])
FUNCTIONS = {
    "oscillator": (np.array([-1e9, -9, -1, 0, 0.3, 4, 50]), lambda n, x: (-1) ** n * hermite(n, x) * exp(-x * x / 2)),
    "Hermite": (np.linspace(-7, 7, 8), lambda n, x: (-1) ** n * hermite(n, x)),
    "hydrogen 0": (np.append(NEAR_ZERO, [30, 1e4]), lambda n, r: r * radial(n, r)),
    "hydrogen 0, p = w = r²": (np.append(NEAR_ZERO, [30, 1e4]), radial),
    "Bessel 0": (NEAR_ZERO, bessel(0)),
    "Bessel 0.1": (NEAR_ZERO, bessel(0.1)),
    "Bessel 0, normal form": (NEAR_ZERO, lambda n, x: sqrt(x) * bessel(0)(n, x)),
    "Legendre 0": (ACROSS, lambda n, x: special.eval_legendre(n, -x) * sqrt(n + 0.5)),
    "Chebyshev, first kind": (ACROSS, lambda n, x: special.eval_chebyt(n, -x) * sqrt((1 + (n > 0)) / pi)),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_eigenfunctions_up_to_the_ends(name):
    """Each is positive beside the left end."""
    problem, (x, exact) = named(name), FUNCTIONS[name]
    found = eigenfunctions(problem, spectral_data(problem, 5, start=1), x)[..., 0]
    assert found == pytest.approx(np.array([exact(n, x) for n in range(1, 5)]), rel=1e-10, abs=1e-10)


def test_coupled_eigenfunctions_are_orthonormal():
    problem, s = named("two Coulomb channels"), np.linspace(-14, 6.5, 400)
    y = eigenfunctions(problem, spectral_data(problem, below=-0.02), exp(s))
    gram = np.einsum("jxi,kxi,x->jk", y.conj(), y, exp(s) * (s[1] - s[0]))
    assert gram == pytest.approx(np.eye(5), abs=1e-10)


def test_weights_need_a_regular_left_end():
    airy = spectral_data(named("Airy"), 6)
    assert airy.weights[:, 0, 0] == pytest.approx(np.ones(6), rel=1e-10) and airy[2:].weights.shape == (4, 1, 1)
    chebyshev = spectral_data(named("Chebyshev, first kind"), 3)
    assert chebyshev.weights[:, 0, 0] == pytest.approx(np.array([1, 2, 2]) / pi, rel=1e-10)
    hydrogen = spectral_data(named("hydrogen 0"), 3)[1:]
    assert hydrogen.indices.tolist() == [1, 2] and hydrogen.interval == HALF
    for member in ("weights", "vectors"):
        with pytest.raises(InputError, match="no meaning.*left end, x = 0, which is singular"):
            getattr(hydrogen, member)


def test_pickles_and_batches():
    problem = pickle.loads(pickle.dumps(named("hydrogen 1, p = w = r²")))
    first, second = mslinv.spectral_data_many([problem, named("Morse")], 2)
    assert pickle.loads(pickle.dumps(first)).eigenvalues == pytest.approx([-1 / 16, -1 / 36], rel=1e-12)
    assert second.eigenvalues == pytest.approx([-6.25, -2.25], rel=1e-12)
    (upper,) = mslinv.spectral_data_many([named("Morse")], start=1, below=0)
    assert upper.eigenvalues == pytest.approx([-2.25, -0.25], rel=1e-12)


def test_a_cut_by_hand_is_still_a_regular_problem():
    data = spectral_data(Problem(lambda r: -1 / r, interval=(1e-12, 1000)), 1)
    assert type(data) is mslinv.SpectralData and data.weights.item() == pytest.approx(0.5, rel=1e-9)


def lowest(Q, interval, count=1, **options):
    return eigenvalues(Problem(Q, interval=interval, **options), count)


REFUSALS = [
    (lambda: eigenvalues(named("Morse"), 4), "there are 3 eigenvalues under the continuous spectrum.*λ = 0\\."),
    (lambda: eigenvalues(named("two thresholds"), 4), "there are 3 eigenvalues"),
    (lambda: eigenvalues(named("Rosen-Morse"), below=-1), "reaches into the continuous.*2 eigenvalues.*λ = -2\\."),
    (lambda: lowest(0, UNIT, p=lambda x: x**4, w=np.square), "there are 0 eigenvalues.*λ = 2.25"),
    (lambda: eigenvalues(named("hydrogen, shifted"), below=5), "infinitely many"),
    (lambda: eigenvalues(Problem(lambda x: -0.3 / (1 + x * x), interval=LINE), below=0), "infinitely many eigen"),
    (lambda: lowest(lambda x: -0.2501 / x**2, UNIT), "x = 0 is oscillatory"),
    (lambda: lowest(same, LINE), "x = -inf is oscillatory"),
    (lambda: lowest(np.square, HALF, w=lambda x: 50 - x), "w that changes sign"),
    (lambda: lowest(lambda x: 2 / x**2, UNIT, T_left=1), "singular.*no T_left or H_left"),
    (lambda: lowest(np.square, HALF, T=1), "singular.*no T or H"),
    (lambda: lowest(0, HALF, p=gauss, w=gauss, T=1, H=1), "x = inf is singular"),
    (lambda: lowest(lambda x: x + sqrt(3 - x), HALF), r"NaN or infinity at x = 3\.0"),
    (lambda: lowest(np.square, HALF, p=lambda x: exp(300 * gauss(x - 40))), "p must be positive, from 1e-100 to 1e100"),
    (lambda: lowest(0, (inf, inf)), "is empty"),
    (lambda: mslinv.reconstruct(spectral_data(named("Airy"), 9)), "infinite or singular end"),
    (lambda: mslinv.check(spectral_data(named("Bessel 0"), 9)), "on \\(0, 1\\) with an infinite or singular end"),
    (lambda: mslinv.MainEquation(spectral_data(named("Airy"), 9)), "can be inverted"),
    (lambda: mslinv.reconstruct(spectral_data(Problem(0), 9), model=named("Airy")), "model is on the interval"),
    (lambda: mslinv.SpectralData([1], [1], interval=HALF), "interval \\(0, inf\\) is infinite"),
    (lambda: mslinv.Spectrum([1], interval=LINE), "the inversion need a finite one"),
    (lambda: mslinv.weyl_matrix(named("Airy"), 1j), "only eigenvalues, spectral_data and eigenfunctions"),
    (lambda: mslinv.propagate(named("Bessel 0"), 1), "tends to zero at x = 0"),
    (lambda: eigenfunctions(named("hydrogen 0"), spectral_data(named("Airy"), 1), 1), "does not belong"),
]


@pytest.mark.parametrize(("call", "message"), REFUSALS, ids=[message for _, message in REFUSALS])
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_periodic_background_gives_only_the_states_below_it():
    def Q(x):
        return np.cos(x) + sech_well(2)(x)

    assert lowest(Q, LINE) == pytest.approx(lowest(Q, (-30, 30)), rel=1e-11)
    with pytest.raises(ConvergenceError, match="there is 1 eigenvalue.*no limit at infinity"):
        lowest(Q, LINE, 2)


def test_what_doubles_cannot_reach_is_reported():
    with pytest.warns(mslinv.AccuracyWarning, match="towards x = 1000 the coefficients run out of digits"):
        assert lowest(lambda x: -0.25 / (x - 1000) ** 2, (1000, 1001)) == pytest.approx(bessel_zeros(0, 1) ** 2)
    with pytest.warns(mslinv.AccuracyWarning, match="would be missed"):
        medium = dict.fromkeys("pw", lambda x: np.sinh(x) ** 2)
        hyperbolic = Problem(lambda x: -20 * (np.sinh(x) / cosh(x)) ** 2, interval=HALF, **medium)
        assert eigenvalues(hyperbolic, below=1) == pytest.approx([-8, 0], abs=1e-11)
    with pytest.raises(ConvergenceError, match="let a singularity be an end"):
        lowest(lambda x: -1 / abs(x), LINE)
