"""The default reconstruction: its accuracy, its error estimate and its warnings."""

import pickle
import warnings

import galerkin
import measurements
import numpy as np
import pytest
import sweep
import textbook
from measurements import smooth
from support import l2_error, max_error, noisy, random_end, random_problem, reference, typed

import mslinv
from mslinv import Problem, SpectralData, examples, reconstruct, spectral_data


def assert_close(result, problem, Q, H, T):
    assert max_error(result, problem) < Q
    assert np.abs(result.H - problem.H).max() < H
    assert np.abs(result.H_left - problem.H_left).max() < H
    assert np.abs(result.T - problem.T).max() < T


@pytest.mark.parametrize("name", ["real3", "complex2", "degenerate3"])
@pytest.mark.parametrize(("levels", "bounds"), [(30, (1e-7, 1e-8, 1e-9)), (10, (1e-4, 1e-5, 1e-6))])
def test_smooth_reference_problems(name, levels, bounds, simd):
    problem, data = reference(name, levels)
    assert_close(reconstruct(data), problem, *bounds)


@pytest.mark.parametrize(
    ("m", "rank", "robin"), [(m, rank, robin) for m in (1, 2, 3, 4) for rank in range(m + 1) for robin in (0, 1)]
)
def test_every_rank_at_both_kinds_of_left_end(m, rank, robin):
    interval = [(0, np.pi), (-1, 1), (5, 15)][(m + rank) % 3]
    problem = random_problem(10 * m + rank, m, rank, is_complex=m == 2, left=m * robin, interval=interval)
    assert_close(reconstruct(spectral_data(problem, 30)), problem, 1e-7, 1e-8, 1e-9)
    assert_close(reconstruct(spectral_data(problem, 10)), problem, 1e-4, 1e-5, 1e-6)


def test_eight_channels():
    problem = random_problem(8, 8, 3)
    assert_close(reconstruct(spectral_data(problem, 10)), problem, 1e-4, 1e-5, 1e-6)


def test_many_levels():
    problem = examples.real3()
    assert_close(reconstruct(spectral_data(problem, 200)), problem, 1e-7, 1e-8, 1e-9)


def test_bump():
    problem, data = reference("bump2")
    assert max_error(reconstruct(data), problem) < 1e-7


@pytest.mark.parametrize("name", ["kink2", "step2"])
def test_jumps_and_kinks_are_found(name):
    problem, data = reference(name)
    result = reconstruct(data)
    assert l2_error(result, problem) < 1e-7
    assert result.problem.breakpoints == pytest.approx((1, 2), abs=1e-4)
    given = reconstruct(data, breakpoints=(1, 2))
    assert max_error(given, problem) < 1e-7 and given.problem.breakpoints == (1, 2)


@pytest.mark.parametrize("seed", [450, 729, 785, 547])
def test_a_break_that_another_one_overshadows_is_found(seed):
    """In the first three, the survey sees one break at a time. In the last, the two also disturb the left end."""
    _, problem, data, _ = sweep.case(seed)
    result = reconstruct(data)
    assert l2_error(result, problem) < 1e-7
    assert result.problem.breakpoints == pytest.approx(problem.breakpoints, abs=1e-4)


@pytest.mark.parametrize("m", [1, 3])
def test_an_earlier_result_saves_steps_and_costs_no_accuracy(m):
    problem = random_problem(m, m, m // 2, interval=(1, 3))
    data = galerkin.solve(problem, 30 * m, elements=6)
    nearby = Problem(lambda x: 1.001 * problem.Q(x), problem.T, problem.H, interval=(1, 3))
    warm = reconstruct(data, model=reconstruct(spectral_data(nearby, 30)))
    assert warm.iterations <= min(3, reconstruct(data).iterations) and l2_error(warm, problem) < 1e-8
    assert reconstruct(data, model=warm).iterations <= 2

    earlier = pickle.loads(pickle.dumps(reconstruct(noisy(data, 1e-6, 1))))
    again = reconstruct(noisy(data, 1e-6, 2), model=earlier)
    assert again.iterations == 1 and l2_error(again, problem) < 3 * again.error < 10 * earlier.error
    for other, bound in [(data, 1e-8), (noisy(data, 1e-4), 0.3), (noisy(data[: 20 * m], 1e-6), 0.01)]:
        result = reconstruct(other, model=earlier)
        assert "not like" in result.history[0].outcome and l2_error(result, problem) < min(bound, 10 * result.error)


def test_data_whose_upper_levels_are_the_models_get_the_main_equation():
    model = Problem(lambda x: np.abs(x - 1) ** 1.5, breakpoints=[1])
    data = spectral_data(model, 12)
    changed = SpectralData(data.eigenvalues - 0.2 * (np.arange(12) == 0), data.weights)
    result = reconstruct(changed, model=model)
    longer = galerkin.solve(Problem(result.Q, breakpoints=[1]), 16, elements=12).eigenvalues
    assert result.method == "mappings"
    assert longer == pytest.approx([*changed.eigenvalues, *mslinv.eigenvalues(model, 16, start=12)], abs=1e-8)


@pytest.mark.parametrize(
    ("name", "levels", "bound"), [case for case in textbook.TARGETS if case[1] < 60 or "cos" in case[0]]
)
@pytest.mark.parametrize("m", [1, 2])
def test_textbook_potentials(name, levels, bound, m):
    problem, data = textbook.case(name, levels, m, rank=1, is_complex=m > 1, robin=m == 1)
    result = reconstruct(data)
    assert l2_error(result, problem) < min(bound, 10 * result.error)
    assert result.problem.breakpoints == ()


@pytest.mark.parametrize("missing", [(17, 20, 41, 63), (21, 22, 23, 73)])
def test_gaps(missing):
    problem, data = reference("real3", 25)
    kept = np.setdiff1d(np.arange(75), missing)
    result = reconstruct(SpectralData(data.eigenvalues[kept], data.weights[kept], indices=kept))
    assert l2_error(result, problem) < min(1e-7, 10 * result.error)
    assert result.residual < 1e-10


def test_a_low_gap_leaves_a_smooth_change_open_and_the_estimate_shows_it():
    problem, data = reference("real3", 25)
    kept = np.delete(np.arange(75), 4)
    result = reconstruct(SpectralData(data.eigenvalues[kept], data.weights[kept], indices=kept))
    assert l2_error(result, problem) < 3 * result.error < 0.01


def test_data_with_their_own_uncertainties():
    problem, data = reference("complex2", 20)
    rng = np.random.default_rng(0)
    std, weight_std = np.where(np.arange(40) % 7 == 3, [[0.05], [0.01]], 1e-7)
    lam = data.eigenvalues + std * rng.standard_normal(40)
    weights = data.weights * (1 + weight_std * rng.standard_normal(40))[:, None, None]
    told = reconstruct(SpectralData(lam, weights, std=std, weight_std=weight_std))
    assert l2_error(told, problem) < min(1e-4, 3 * told.error)
    assert l2_error(reconstruct(SpectralData(lam, weights)), problem) > 30 * l2_error(told, problem)
    with pytest.warns(mslinv.AccuracyWarning, match="more than their std says"):
        reconstruct(SpectralData(lam, weights, std=1e-9, weight_std=1e-9))
    reconstruct(SpectralData(lam, noisy(data, 1e-6).weights, std=std))  # what was not stated is not contradicted


def test_the_band_has_the_shape_and_the_size_of_the_error():
    problem = random_problem(3, 2, 1, is_complex=True, interval=(2, 12))
    result = reconstruct(noisy(spectral_data(problem, 20), 1e-5))
    x = np.linspace(2, 12, 1000).reshape(10, 100)
    std = result.std(x)
    assert std.shape == (10, 100, 2, 2) and std.dtype == float
    assert np.sqrt(10 * 0.8 * (std**2).sum(axis=(2, 3)).mean()) == pytest.approx(result.error, rel=0.1)
    assert np.mean(np.abs(result.Q(x) - problem.Q(x)) < 2 * std) > 0.85


def test_a_symmetric_potential_from_few_levels():
    problem = Problem(lambda x: 3 * np.cos(2 * x) + np.cos(4 * x))
    data = galerkin.solve(problem, 10)
    result = reconstruct(data, symmetric=True)
    assert l2_error(result, problem) < min(1e-7, 10 * result.error)


def test_a_refusal_for_memory_discards_no_fit(monkeypatch):
    problem, data = reference("step2")

    def refuse(*_):
        raise mslinv.InputError("this would need 9 GiB of memory")

    monkeypatch.setattr(mslinv._fit.refinement, "Survey", refuse)
    with pytest.warns(mslinv.AccuracyWarning, match="9 GiB of memory"):
        assert l2_error(reconstruct(data), problem) < 0.2
    monkeypatch.setattr(mslinv._core.validate, "MEMORY_LIMIT", 2**13)
    with pytest.raises(mslinv.InputError, match="GiB of memory"):
        reconstruct(data)


def test_detail_above_the_levels_that_are_fitted(monkeypatch):
    for module in (mslinv._kinds.weights.item, mslinv._kinds.weights.inversion):
        monkeypatch.setattr(module, "MOST_LEVELS", 20)
    problem = Problem(lambda x: np.cos(x) + 0.1 * np.sin(x) ** 8 * np.cos(60 * x))
    result = reconstruct(spectral_data(problem, 100))
    assert result.method == "fit+mappings" and l2_error(result, problem) < min(1e-3, 10 * result.error)


@pytest.mark.parametrize(
    ("data", "hint"), [("table.csv", r"mslinv.load\(path\)"), (([1, 4, 9], [1, 2, 3]), r"SpectralData\(eigenvalues")]
)
def test_other_things_than_data_are_shown_the_way(data, hint):
    with pytest.raises(mslinv.InputError, match=hint):
        reconstruct(data)


@pytest.mark.parametrize(("level", "bound"), [(1e-8, 1e-4), (1e-5, 1.5e-2), (1e-3, 0.25)])
@pytest.mark.parametrize("stated", [False, True])
def test_noise(level, bound, stated):
    problem, data = reference("real3", 20)
    for seed in range(3):
        result = reconstruct(noisy(data, level, seed), noise=level if stated else None)
        assert l2_error(result, problem) < bound
        assert 0.5 < result.noise / level < 2


def test_understated_noise_is_reported():
    with pytest.warns(mslinv.AccuracyWarning, match="the data scatter by"):
        reconstruct(noisy(reference("real3", 20)[1], 1e-5), noise=1e-10)


@pytest.mark.parametrize("name", ["real3", "complex2", "degenerate3"])
@pytest.mark.parametrize(("digits", "bound"), [(4, 0.15), (6, 5e-3), (8, 1e-4)])
def test_typed_tables(name, digits, bound):
    problem, data = reference(name, 20)
    result = reconstruct(SpectralData(typed(data.eigenvalues, digits), typed(data.weights, digits)))
    assert l2_error(result, problem) < min(bound, 10 * result.error)


def test_rounding_that_is_the_same_for_a_whole_decade():
    problem = random_problem(16, 1, 1)
    data = spectral_data(problem, 30)
    result = reconstruct(SpectralData(typed(data.eigenvalues, 4), typed(data.weights, 4)))
    assert l2_error(result, problem) < 3 * result.error


@pytest.mark.parametrize("seed", range(2 * len(sweep.KINDS)))
def test_the_error_estimate(seed):
    found = sweep.measure(seed)
    assert not found.complained and not found.false_breaks
    assert sweep.is_trusted(found.error, found.estimate)


def test_fifteen_robin_eigenpairs_from_another_solver():
    problem = Problem(lambda x: np.sin(2 * x), 1, -2, T_left=1, H_left=1)
    data = galerkin.solve(problem, 15)
    classical = SpectralData.from_norming_constants(data.eigenvalues, 1 / data.weights[:, 0, 0], left="robin")
    assert_close(reconstruct(classical), problem, 1e-7, 1e-8, 1e-9)


@pytest.mark.parametrize("shift", [0, -30])
def test_an_eigenvalue_at_zero_or_below(shift):
    # The ground state of this Neumann problem is exp(cos x), with the eigenvalue `shift`.
    problem = Problem(lambda x: np.sin(x) ** 2 - np.cos(x) + shift, 1, T_left=1)
    data = spectral_data(problem, 20)
    assert data.eigenvalues[0] == pytest.approx(shift, abs=1e-12)
    exact = SpectralData(np.append(shift, data.eigenvalues[1:]), data.weights, T_left=1)
    assert_close(reconstruct(exact), problem, 1e-7, 1e-8, 1e-9)


REAL, COMPLEX = examples.real3(), examples.complex2()
STRONG = {
    "tenfold": Problem(lambda x: 10 * COMPLEX.Q(x), COMPLEX.T, COMPLEX.H),
    "apart": Problem(lambda x: COMPLEX.Q(x) + np.diag([0, 50]), COMPLEX.T, COMPLEX.H),
    "well": Problem(lambda x: -100 * np.sin(x) ** 2),
    "slope": Problem(lambda x: -100 * np.cos(x)),
    "bound state": Problem(REAL.Q, REAL.T, 10 * REAL.T),
}


@pytest.mark.parametrize("name", STRONG)
def test_strong_potentials(name):
    result = reconstruct(spectral_data(STRONG[name], 30))
    assert l2_error(result, STRONG[name]) < min(1e-6, 10 * result.error)


def test_a_fit_that_fails_says_so(monkeypatch):
    monkeypatch.setattr(mslinv._fit.descent, "MAX_STEPS", 1)
    with pytest.warns(mslinv.AccuracyWarning, match="did not converge"):
        result = reconstruct(spectral_data(Problem(np.cos), 10))
    assert l2_error(result, Problem(np.cos)) < 10 * result.error


def test_too_few_levels_for_the_potential_are_reported():
    with pytest.warns(mslinv.AccuracyWarning, match="only roughly.*More levels"):
        reconstruct(reference("bump2", 3)[1])


def test_T_and_a_first_guess():
    problem, data = reference("real3")
    assert_close(reconstruct(data, T=problem.T), problem, 1e-7, 1e-8, 1e-14)
    assert_close(reconstruct(data, model=Problem(np.eye(3), problem.T)), problem, 1e-7, 1e-8, 1e-9)


def test_the_result_says_what_was_done(capsys, caplog):
    with caplog.at_level("INFO", "mslinv"):
        result = reconstruct(reference("real3")[1], progress=True)
    assert caplog.messages == [str(stage) for stage in result.history]
    assert result.history[-1].outcome.startswith("converged")
    assert "reconstruct" in capsys.readouterr().err
    assert result.method == "fit" and result.degree > 10 and result.iterations > 0 and result.noise < 1e-11
    assert result.residual < 1e-11
    assert f"degree {result.degree}" in repr(result)


@pytest.mark.parametrize(
    ("shape", "place", "ends"),
    [(np.abs, 0.2, {}), (np.sign, 0.1, {}), (np.sign, 3, {"T": 1, "T_left": 1}), (np.sign, np.pi / 2, {})],
    ids=["kink near an end", "jump near an end", "jump near a free end", "central jump"],
)
def test_a_break_whose_misfit_is_regular_is_found(shape, place, ends):
    problem = Problem(lambda x: np.maximum(shape(x - place), 0), breakpoints=[place], **ends)
    result = reconstruct(galerkin.solve(problem, 30, elements=6))
    assert result.problem.breakpoints == pytest.approx((place,), abs=1e-6)
    assert l2_error(result, problem) < min(1e-8, 10 * result.error)


@pytest.mark.parametrize(
    ("q", "ends", "bound"),
    [
        (lambda x: np.cos(25 * x), {"T": 1, "T_left": 1}, 3e-4),
        (np.sqrt, {}, 1e-2),
        (lambda x: (x + 0.1) ** -2, {}, 1e-2),
    ],
    ids=["ripple", "root", "steep"],
)
def test_a_smooth_feature_whose_misfit_is_regular_gets_no_break(q, ends, bound):
    problem = Problem(q, **ends)
    result = reconstruct(spectral_data(problem, 30))
    assert l2_error(result, problem) < min(bound, 10 * result.error)
    assert result.problem.breakpoints == ()


@pytest.mark.parametrize(("factor", "end", "bound"), [(1.00001, np.pi, 5e-3), (1.001, np.pi, 0.3), (1, 3.1416, 0.05)])
def test_a_slight_systematic_error_shows_in_the_estimate(factor, end, bound):
    problem = Problem(lambda x: 2 * np.cos(2 * x))
    data = spectral_data(problem, 30)
    result = reconstruct(SpectralData(data.eigenvalues, factor * data.weights, interval=(0, end)))
    assert l2_error(result, problem) < min(bound, 10 * result.error)


@pytest.mark.parametrize("decimals", [3, 4, 6])
def test_fixed_decimals(decimals):
    problem, data = reference("complex2", 20)
    result = reconstruct(SpectralData(data.eigenvalues.round(decimals), data.weights.round(decimals)))
    assert sweep.is_trusted(l2_error(result, problem), result.error)


def test_a_typed_table_of_the_zero_potential():
    n = np.arange(1, 21)
    result = reconstruct(SpectralData(n**2, typed(2 / np.pi * n**2, 7)))
    assert l2_error(result, Problem(0)) < 2e-6 and result.error < 1e-5


@pytest.mark.parametrize("seed", range(4))
def test_noise_that_splits_double_eigenvalues_and_spares_their_vectors(seed):
    problem, data = reference("degenerate3", 20)
    lam = data.eigenvalues * (1 + 1e-3 * np.random.default_rng(seed).standard_normal(60))
    assert l2_error(reconstruct(SpectralData(lam, vectors=data.vectors)), problem) < 0.03


@pytest.mark.parametrize("seed", [0, 9, 27])
def test_the_echo_finds_what_the_jacobi_matrix_loses(seed):
    problem, data = measurements.strong_and_noisy(seed)
    with warnings.catch_warnings(action="ignore"):  # no other start confirms it
        result = reconstruct(data, workers=1)
    assert l2_error(result, problem) < min(1, 3 * result.error)
    assert any("echo" in stage.name for stage in result.history)


def strong_and_noisy(seed):
    rng = np.random.default_rng(seed)
    m = int(rng.integers(1, 5))
    is_complex = m > 1 and rng.random() < 0.4
    Q = smooth(rng, rng.choice((15, 30, 60, 100)), m, is_complex)
    T, H = random_end(rng, m, rng.integers(m + 1), is_complex)
    T_left, H_left = random_end(rng, m, m * (rng.random() < 0.3), is_complex)
    problem = Problem(Q, T, H, T_left=T_left, H_left=H_left)
    data, level = spectral_data(problem, int(rng.integers(20, 41))), 10 ** -rng.uniform(3, 8)
    lam, vectors = (part * (1 + level * rng.standard_normal(part.shape)) for part in (data.eigenvalues, data.vectors))
    return problem, SpectralData(np.sort(lam), vectors=vectors, T_left=T_left)


@pytest.mark.parametrize("seed", [9, 40])
def test_a_false_minimum_is_left_or_reported(seed):
    """Noise spoils the start of these coupled problems at the far end, and the first fit settles far from the truth.

    The data determine Q to 0.04. A result that is worse must be called doubtful, not just rough or noisy.
    """
    problem, data = strong_and_noisy(seed)
    with warnings.catch_warnings(record=True) as doubts:
        for words in ("false minimum", "did not converge"):  # any other warning is an error
            warnings.filterwarnings("always", f".*{words}.*model=", mslinv.AccuracyWarning)
        result = reconstruct(data, workers=1)
    if not doubts:
        assert l2_error(result, problem) < min(0.2, 3 * result.error)


@pytest.mark.parametrize("seed", [9, 40])
def test_a_model_near_the_truth_cures_a_false_minimum(seed):
    """This is the remedy that the warning names."""
    problem, data = strong_and_noisy(seed)
    near = Problem(lambda x: 1.01 * problem.Q(x), problem.T, problem.H, T_left=problem.T_left, H_left=problem.H_left)
    result = reconstruct(data, model=near, workers=1)
    assert l2_error(result, problem) < min(0.2, 3 * result.error) and result.error < 0.3
