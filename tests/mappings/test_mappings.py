"""The paper's algorithm: its example, and its system written out literally."""

import literal
import numpy as np
import pytest
import scipy.optimize
from support import l2_error, max_error, random_problem, reference, value_error

import mslinv
from mslinv import Problem, SpectralData, examples, reconstruct

T = np.full((3, 3), 1 / 3)


@pytest.mark.parametrize("method", ["mappings", "auto"])
@pytest.mark.parametrize("a", [0, 0.3, 0.9])
def test_the_papers_example(a, method, simd):
    result = reconstruct(examples.paper_data(a), method=method)
    assert max_error(result, examples.paper_problem(a)) < 1e-9
    assert pytest.approx(T, abs=1e-12) == result.T
    assert pytest.approx(examples.paper_problem(a).H, abs=1e-9) == result.H
    expected = np.sort([a * a, *(np.arange(1.5, 7) ** 2), *np.repeat(np.arange(1, 8) ** 2, 2)])
    assert mslinv.eigenvalues(result.problem, 21) == pytest.approx(expected, abs=1e-8)
    if a == 0.3:
        assert result.H.trace() == pytest.approx(-0.36183792455, abs=1e-9)


def test_the_papers_own_check():
    result = reconstruct(examples.paper_data(), method="mappings")
    u, h = np.ones(3) / 3**0.5, result.H.trace()

    def characteristic(lam):
        S, slope = mslinv.propagate(result.problem, lam, method="rk4", steps=1000)
        return u @ (slope - h * S) @ u

    table = [0.09, 2.25, 6.25, 12.25, 20.25, 30.25, 42.25]
    found = [scipy.optimize.brentq(characteristic, value - 0.5, value + 0.5) for value in table]
    assert found == pytest.approx(table, abs=5e-7)


@pytest.mark.parametrize(
    "problem",
    [
        examples.real3(),
        examples.complex2(),
        examples.degenerate3(),
        random_problem(0, 1, 0, interval=(1, 2)),
        random_problem(1, 2, 1, left=2, is_complex=True),
    ],
    ids=["real3", "complex2", "degenerate3", "scalar", "robin"],
)
def test_against_the_literal_system(problem, simd):
    data = mslinv.spectral_data(problem, 8)
    a, b = problem.interval
    model = Problem(2 / (b - a) * mslinv.Asymptotics(problem).Theta, problem.T, interval=(a, b), T_left=problem.T_left)
    model_data, result = mslinv.spectral_data(model, 8), reconstruct(data, method="mappings", model=model)
    for x in np.linspace(a, b, 6):
        _, epsilon0, Q = literal.solve(data, model, model_data, x)
        assert result.Q(x) == pytest.approx(Q, abs=1e-8)
        if x == a:
            assert result.H_left == pytest.approx(-problem.T_left @ epsilon0, abs=1e-8)
    assert pytest.approx(-problem.T @ epsilon0 @ problem.T, abs=1e-8) == result.H


@pytest.mark.parametrize("name", ["real3", "complex2", "degenerate3", "kink2"])
def test_the_result_has_the_data_and_an_honest_error(name):
    problem, data = reference(name)
    result = reconstruct(data, method="mappings")
    assert value_error(mslinv.eigenvalues(result.problem, len(data)), data.eigenvalues) < 1e-10
    assert result.residual < 1e-10
    assert 0.3 < result.error / l2_error(result, problem) < 3
    assert result.Q([0.0]).dtype == data.vectors.dtype


def test_any_model():
    model = examples.step2()
    data = mslinv.spectral_data(model, 6)
    assert max_error(reconstruct(data, method="mappings", model=model), model) < 1e-9


def test_one_changed_weight_in_closed_form():
    # Adding c to the first weight of q = 0 gives q = −2 (log(1 + c ∫ sin²))''.
    n, x = np.arange(1, 9), np.linspace(0, np.pi, 50)
    result = reconstruct(SpectralData(n**2, 2 / np.pi * n**2 + 3 * (n == 1)), method="mappings")
    f = 1 + 3 * (x / 2 - np.sin(2 * x) / 4)
    assert result.Q(x)[:, 0, 0] == pytest.approx(-6 * np.sin(2 * x) / f + 18 * np.sin(x) ** 4 / f**2, abs=1e-10)


@pytest.mark.parametrize("dropped", [1, 2])
def test_an_incomplete_last_level(dropped):
    problem, data = reference("real3")
    cut = SpectralData(data.eigenvalues[:-dropped], data.weights[:-dropped])
    assert l2_error(reconstruct(cut, method="mappings"), problem) < 0.8
    assert max_error(reconstruct(cut), problem) < 1e-7


def test_a_wrong_T_is_reported():
    with pytest.warns(mslinv.DataWarning, match="T differs"):
        reconstruct(reference("real3")[1], method="mappings", T=np.diag([1, 0, 0]))


@pytest.mark.parametrize(("m", "is_complex"), [(1, False), (2, True), (3, False), (5, False)])
def test_the_flow_and_the_march_agree(m, is_complex, simd):
    problem = random_problem(m, m, 1, is_complex=is_complex, rough="kink")
    model = Problem(lambda x: problem.Q(x) * np.cos(x)[..., None, None], problem.T, breakpoints=problem.breakpoints)
    equation, x = mslinv.MainEquation(mslinv.spectral_data(problem, 20), model)._equation, np.linspace(0, np.pi, 200)
    shares = 1 - mslinv._mappings.groups.taper(equation.lam, 60, 150)
    flow, march = equation.solve(shares), equation.march(shares)
    assert flow.share_norm == pytest.approx(march.share_norm, rel=0.1)
    assert flow.watched and not march.watched
    assert flow.epsilon(x) == pytest.approx(march.epsilon(x), abs=1e-8)


def test_a_state_bound_to_the_left_end():
    # Adding the eigenvalue −k² with the weight c to a Neumann problem gives q = −2 (log(1 + c ∫ cosh² kx))''.
    k, c, x = 4.0, 8.0, np.linspace(0, np.pi, 50)
    model = Problem(0, T_left=1)
    own = mslinv.spectral_data(model, 8)
    lam, vectors = np.append(-k * k, own.eigenvalues), np.append(c**0.5, own.vectors)[:, None]
    equation = mslinv._mappings.equation.Equation(
        mslinv._forward.solver.Solver.of(model, 1e-12),
        np.append(lam, own.eigenvalues),
        np.concatenate((vectors, own.vectors)),
        np.repeat((1.0, -1.0), (9, 8)),
    )
    f = 1 + c * (x / 2 + np.sinh(2 * k * x) / (4 * k))
    expected = -2 * c * k * np.sinh(2 * k * x) / f + 2 * (c * np.cosh(k * x) ** 2 / f) ** 2
    for found in (equation.solve(), equation.march()):
        assert found.epsilon(x)[:, 0, 0] == pytest.approx(expected, abs=1e-9)


def test_gaps_p_and_w_are_refused():
    data = reference("real3")[1]
    holed = SpectralData(data.eigenvalues[1:], data.weights[1:], indices=data.indices[1:])
    for call in (mslinv.MainEquation, mslinv.Asymptotics, lambda data: reconstruct(data, method="mappings")):
        with pytest.raises(mslinv.InputError, match="without gaps"):
            call(holed)
    heavy = Problem(np.zeros((3, 3)), T, w=2)
    for call in (
        lambda: mslinv.MainEquation(data, heavy),
        lambda: mslinv.MainEquation(data).operator(1.0, heavy),
        lambda: mslinv.Asymptotics(heavy),
        lambda: reconstruct(data, method="mappings", model=heavy),
    ):
        with pytest.raises(mslinv.InputError, match="p = w = 1"):
            call()


def test_too_many_levels_are_refused():
    n = np.arange(1.0, 100_001)
    with pytest.raises(mslinv.InputError, match="too large"):
        reconstruct(SpectralData(n**2, 2 / np.pi * n**2), method="mappings")
