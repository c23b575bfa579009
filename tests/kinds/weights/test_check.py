"""Faults planted in good data, and good data left alone."""

import numpy as np
import pytest
from support import noisy, random_problem, reference

import mslinv
from mslinv import SpectralData, check

GOOD = {
    "real3": reference("real3", 20)[1],
    "complex2": noisy(reference("complex2", 30)[1], 1e-6),
    "degenerate3": reference("degenerate3", 12)[1],
    "step2": reference("step2", 20)[1],
    "scalar": mslinv.spectral_data(random_problem(0, 1, 1, interval=(0, 1)), 20),
    "robin": mslinv.spectral_data(random_problem(1, 2, 1, left=2), 20),
}


@pytest.fixture(params=GOOD)
def data(request):
    return GOOD[request.param]


def changed(data, lam=None, weights=None, **options):
    lam = data.eigenvalues if lam is None else lam
    weights = data.weights if weights is None and "vectors" not in options else weights
    return SpectralData(lam, weights, **{"interval": data.interval, "T_left": data.T_left, **options})


def only(data, kind):
    (finding,) = check(data).findings
    assert finding.kind == kind and finding.remedy
    return finding


@pytest.mark.parametrize("share", [0, 0.1, 0.5, 0.8])
def test_missing_and_doubled(data, share):
    k = int(share * len(data))
    kept, twice = np.delete(np.arange(len(data)), k), np.insert(np.arange(len(data)), k, k)
    for rows, kind in ((kept, "missing"), (twice, "doubled")):
        lam = data.eigenvalues[rows]
        for bad in (changed(data, lam, data.weights[rows]), changed(data, lam, vectors=data.vectors[rows])):
            assert abs(only(bad, kind).index - k) < max(data.m, 2)


def test_square_roots(data):
    only(changed(data, np.sqrt(np.abs(data.eigenvalues))), "square_root")


def test_norming_constants(data):
    only(
        changed(data, vectors=data.vectors / (np.abs(data.vectors) ** 2).sum(axis=1, keepdims=True)),
        "norming_constants",
    )


@pytest.mark.parametrize("factor", [0.3, 0.95, 2])
def test_wrong_interval(data, factor):
    length = data.interval[1]
    finding = only(changed(data, interval=(0, factor * length)), "interval")
    assert float(finding.message.split("length ")[1].split(",")[0]) == pytest.approx(length, rel=2e-3)


def test_wrong_left_end(data):
    assert "T_left" in only(changed(data, T_left=int(not data.T_left.any())), "left_end").remedy


def test_wrong_scale(data):
    for factor in (3, 1.1):
        only(changed(data, weights=factor * data.weights), "scale")


def test_wrong_rank():
    data = GOOD["real3"]
    weights = data.weights.copy()
    weights[15] += 0.2 * weights[15].trace() * np.eye(3)
    assert only(changed(data, weights=weights), "rank").index == 15
    weights[15] = 0
    assert only(changed(data, weights=weights), "rank").index == 15
    data = GOOD["degenerate3"]
    weights = data.weights.copy()
    weights[13] = weights[14] = np.outer(data.vectors[13], data.vectors[13])
    assert only(changed(data, weights=weights), "rank").index == 13


def test_one_outlying_level(data):
    level = np.arange(len(data)) // data.m == 8
    shifted = changed(data, data.eigenvalues * (1 + 0.03 * level))
    for bad in (shifted, changed(data, weights=data.weights * (1 + 0.5 * level)[:, None, None])):
        assert only(bad, "outlier").index // data.m == 8


def test_an_unseen_direction():
    data = GOOD["real3"]
    assert "(0, 1, 0)" in only(changed(data, vectors=data.vectors * (1, 0, 1)), "unseen").message


def test_reconstruct_uses_the_same_words():
    data = GOOD["real3"]
    bad = changed(data, data.eigenvalues[1:], data.weights[1:])
    with pytest.raises(mslinv.DataError) as raised:
        mslinv.reconstruct(bad)
    assert str(raised.value) == str(only(bad, "missing"))
    odd = changed(data, data.eigenvalues + 2 * (np.arange(60) == 30))
    with pytest.warns(mslinv.DataWarning) as caught:
        mslinv.reconstruct(odd, method="mappings")
    assert str(caught[0].message) == str(only(odd, "outlier"))


@pytest.mark.parametrize("gap", [5, 10, 20, 50])
def test_channels_that_cross_are_no_outliers(gap):
    Q = mslinv.examples.complex2().Q
    assert check(mslinv.spectral_data(mslinv.Problem(lambda x: Q(x).real + np.diag([0, gap]), np.diag([1, 0])), 30)).ok


@pytest.mark.parametrize(("half", "levels"), [(5, 30), (6, 12), (6, 14)])
def test_an_oscillator_is_no_fault(half, levels):
    assert check(mslinv.spectral_data(mslinv.Problem(lambda x: x**2, interval=(-half, half)), levels)).ok


def test_no_false_alarms():
    assert all(check(data).ok for data in [*GOOD.values(), mslinv.examples.paper_data(), reference("bump2")[1]])
    assert str(check(GOOD["real3"])) == "No faults found."


@pytest.mark.parametrize("size", [1, 10, 30])
def test_no_false_alarms_at_any_strength_or_with_gaps(size):
    for seed in range(16):
        m = 1 + seed % 4
        problem = random_problem(seed, m, seed // 2 % (m + 1), left=m * (seed % 3 == 0), size=size)
        whole = mslinv.spectral_data(problem, 24)
        kept = np.flatnonzero(np.random.default_rng(seed).random(len(whole)) > 0.2)
        holed = changed(whole, whole.eigenvalues[kept], whole.weights[kept], indices=kept)
        assert [
            str(finding) for data in (whole, whole[: 13 * m], whole[: 9 * m], holed) for finding in check(data)
        ] == []


def test_faults_in_data_with_gaps(data):
    kept = np.delete(np.arange(len(data)), [0, 5, len(data) // 2])
    lam, weights = data.eigenvalues[kept], data.weights[kept]
    assert check(changed(data, lam, weights, indices=kept)).ok
    only(changed(data, lam, weights, indices=kept, interval=(0, 2 * data.interval[1])), "interval")
    only(changed(data, lam, weights, indices=kept, T_left=int(not data.T_left.any())), "left_end")
    assert "doubled" in [finding.kind for finding in check(changed(data, lam, weights, indices=kept + 2 * data.m))]


def test_a_stated_deviation_excuses_an_outlier():
    data = GOOD["scalar"]
    slip = 30.0 * (np.arange(len(data)) == 11)
    only(changed(data, data.eigenvalues + slip, std=0.1), "outlier")
    assert check(changed(data, data.eigenvalues + slip, std=0.1 + slip / 2)).ok
    weights = data.weights * (1 + slip / 100)[:, None, None]
    only(changed(data, weights=weights, weight_std=0.01), "outlier")
    assert check(changed(data, weights=weights, weight_std=0.01 + slip / 200)).ok


@pytest.mark.parametrize("k", [0, 5_000, 15_000])
def test_a_long_list(k):
    n = np.arange(1.0, 20_001)
    assert check(SpectralData(n**2, 2 / np.pi * n**2)).ok
    n = np.delete(n, k)
    assert only(SpectralData(n**2, 2 / np.pi * n**2), "missing").index == k
