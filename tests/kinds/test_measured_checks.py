"""What `check` finds in spectra, in responses and in lists, and what `reconstruct` therefore refuses."""

import galerkin
import numpy as np
import pytest
from measurements import matrix_spectra, positive, response, smooth, smooth_problem, spectrum, two_spectra

import mslinv
from mslinv import Response, Spectrum

DIRICHLET, MIXED = two_spectra(12, np.exp)
D, N = DIRICHLET.eigenvalues, MIXED.eigenvalues
ROBIN = {"T": 1, "T_left": 1}


def kinds(data, **options):
    return {finding.kind for finding in mslinv.check(data, **options) if finding.severity == "error"}


def changed(values, k, value):
    return np.where(np.arange(len(values)) == k, value, values)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DIRICHLET, {}, "one spectrum does not determine Q.*symmetric=True"),
        (DIRICHLET, {"unknown": "w"}, "one spectrum does not determine w"),
        ([DIRICHLET, DIRICHLET], {}, "same ends, so they are one"),
        ([DIRICHLET, Spectrum(D, T_left=1)], {}, "same spectrum twice"),
        ([Spectrum(D, T_left=1), Spectrum(N)], {}, "do not interlace"),
        ([DIRICHLET, Spectrum(N[1:], T_left=1)], {}, "do not interlace.*indices="),
        ([DIRICHLET, Spectrum(changed(N, 2, D[2] + 0.01), T_left=1)], {}, "do not interlace.*std="),
        ([DIRICHLET, spectrum(12, np.exp, **ROBIN)], {}, "differ at both ends"),
        (MIXED, {"symmetric": True}, "like ends"),
        (Spectrum(D, **ROBIN, H="a", H_left="b"), {"symmetric": True}, "Robin constants too"),
        ([DIRICHLET, Spectrum(N, T_left=1, H_left="h")], {"unknown": "w"}, "family of densities"),
        ([Spectrum(D, np.zeros((2, 2))), Spectrum(N, T_left=1)], {}, "takes 4 spectra"),
        ([Spectrum(D, T_left=np.diag(t)) for t in ((0, 0), (1, 0), (0, 1), (1, 1))], {}, "rotation U"),
        ([Spectrum(np.sqrt(D)), Spectrum(np.sqrt(N), T_left=1)], {}, "square roots"),
        ([Spectrum(np.sqrt(D[:5])), Spectrum(np.sqrt(N[:5]), T_left=1)], {}, "square roots"),
        ([Spectrum(55 * np.sqrt(D)), Spectrum(55 * np.sqrt(N), T_left=1)], {}, "frequenc"),
        ([Spectrum(18 * np.sqrt(D)), Spectrum(18 * np.sqrt(N), T_left=1)], {"unknown": "w"}, "frequenc"),
        ([Spectrum(D, interval=(0, 1)), Spectrum(N, T_left=1, interval=(0, 1))], {}, "3.1. times as long"),
        ([Spectrum(np.delete(D, 8)), Spectrum(np.delete(N, 8), T_left=1)], {}, "missing between"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(mslinv.DataError, match=message):
        mslinv.reconstruct(data, **options)


def test_weights_between_dirichlet_ends_do_not_fix_an_area():
    area = positive(np.random.default_rng(0), 2)
    with pytest.raises(mslinv.DataError, match="family of areas"):
        mslinv.reconstruct(galerkin.solve(mslinv.Problem(0, p=area, w=area), 8), unknown="area")


def test_items_of_different_problems():
    with pytest.raises(mslinv.InputError, match="item 1 of data is on"):
        mslinv.check([DIRICHLET, Spectrum(N, T_left=1, interval=(0, 3))])
    with pytest.raises(mslinv.InputError, match="different T"):
        mslinv.check([Spectrum(D, np.eye(2), "h"), Spectrum(N, np.diag([1, 0]), "h")])


def test_noise_may_upset_the_interlacing_if_it_is_declared():
    assert mslinv.check([DIRICHLET, Spectrum(changed(N, 2, D[2] + 0.01), T_left=1, std=0.01)]).ok


@pytest.mark.parametrize("damping", [0, 0.3])
def test_faults_in_a_response(damping):
    good = response(mslinv.Problem(np.sin), damping)
    rho = np.sqrt(good.lam)
    assert kinds(Response(rho, good.M)) == kinds(Response(55 * rho, good.M)) == {"square_root"}
    assert kinds(Response(55 * rho, good.M), unknown="w") == {"square_root"}
    assert kinds(Response(good.lam, good.M, interval=(0, 1))) == {"interval"}
    assert [finding.kind for finding in mslinv.check(Response(good.lam, -good.M))] == ["sign"]
    if damping:
        assert kinds(Response(good.lam, good.M.conj())) == {"sign"}
        assert kinds(Response(good.lam.real, good.M)) == {"losses"}


@pytest.mark.parametrize("seed", range(12))
def test_good_data_pass(seed):
    """These need only be plausible, so our own solver makes them."""
    rng = np.random.default_rng(seed)
    Q, f, count = smooth(rng, rng.uniform(1, 40)), positive(rng, 10), int(rng.integers(8, 20))
    for unknown, coefficients in (("Q", {"Q": Q}), ("w", {"Q": 0, "w": f}), ("area", {"Q": 0, "p": f, "w": f})):
        problems = [mslinv.Problem(**coefficients, T=seed % 2, T_left=left) for left in (0, 1)]
        data = [Spectrum(mslinv.eigenvalues(each, count), each.T, T_left=each.T_left) for each in problems]
        lam = (np.linspace(0.1, 15, 120) + 0.1j * (seed % 4)) ** 2
        data.append(Response(lam, mslinv.weyl_matrix(problems[1], lam), seed % 2, T_left=1))
        assert mslinv.check(data, unknown=unknown).ok


def test_good_matrix_data_pass():
    assert mslinv.check(matrix_spectra(8, smooth(np.random.default_rng(0), 10, 2, True), 2, True)).ok
    assert mslinv.check(response(smooth_problem(8, 25, 3), noise=1e-2)).ok


@pytest.mark.parametrize("seed", range(4))
def test_a_mode_that_both_spectra_of_a_string_lack(seed):
    data, lost = two_spectra(14, w=positive(np.random.default_rng(seed), 3)), 2 + 3 * seed
    assert mslinv.check(data, unknown="w").ok
    short = [Spectrum(np.delete(item.eigenvalues, lost), T_left=item.T_left) for item in data]
    assert [(finding.kind, finding.index) for finding in mslinv.check(short, unknown="w")] == [("missing", lost)] * 2
    indices = np.delete(np.arange(14), lost)
    declared = [Spectrum(item.eigenvalues, T_left=item.T_left, indices=indices) for item in short]
    assert mslinv.check(declared, unknown="w").ok


def test_a_response_with_a_wrong_gain_warns():
    density = positive(np.random.default_rng(0), 2)
    data = response(mslinv.Problem(0, T_left=1, w=density), 0.1, 0.01)
    assert mslinv.reconstruct(data, unknown="w").error < 0.03
    with pytest.warns(mslinv.AccuracyWarning, match="calibration"):
        mslinv.reconstruct(Response(data.lam, 1.1 * data.M, T_left=1), unknown="w")
