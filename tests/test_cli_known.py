"""The options that say what else is known: --prior, --added, --termination and --length-std."""

import io
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import write_table

import mslinv
from mslinv import InputError, Problem, Response, Spectrum, eigenvalues, load
from mslinv._files.api import load_priors

X = np.linspace(0, np.pi, 101)
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def prior(text):
    return load_priors(io.StringIO(text))[None].prior


def write_half(name="prior.csv"):
    """q = x is known beyond x = 1.4."""
    Path(name).write_text("x,mean,std\n0,0,3\n1.4,0,3\n1.4,1.4,0\n3.1416,3.1416,0\n")


def test_a_table_never_overshoots_and_a_repeated_point_is_a_jump():
    found = prior("# correlation_length = 0.5\nx,mean,std\n0,0,0\n1,0,0\n1.1,9,4\n2,9.5,0\n2,-1,1\n3,-1,1\n")
    x = np.linspace(0, 1.999, 500)
    mean, std = found.mean(x).ravel(), found.std(x).ravel()
    assert np.diff(mean).min() > -1e-12 and mean.max() <= 9.5 and std.min() >= 0 and not std[x < 1].any()
    assert_allclose([found.mean([2.0, 3.5]).ravel(), found.std([2.0, 3.5]).ravel()], [[-1, -1], [1, 1]])
    assert found.length == 0.5


def test_a_table_may_have_a_matrix_one_std_or_no_mean():
    found = prior("# std = 2\nx,mean11,mean12_re,mean12_im,mean22\n0,1,0,0,3\n1,1,2,4,3\n")
    assert_allclose(found.mean(0.5), [[1, 1 + 2j], [1 - 2j, 3]])
    assert found.std(0.3) == pytest.approx(2)
    assert prior("x;std\n0;0,5\n1;1,5\n").mean is None
    assert prior('{"x": [0, 1], "mean": [1, 2]}').std is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,mean,std\n0,0,1\n1,0,-1\n", "line 3: std must not be negative"),
        ("x,mean\n1,0\n0,0\n", "line 3: x must ascend"),
        ("x,mean\n0,0\n1,0\n1,1\n1,2\n", "line 5: x is the same for the third time"),
        ("x,mean\n0,0\n", "a row for each end"),
        ("x,Q,std\n0,0,1\n1,0,1\n", "'Q' is not a known name.*'x, mean, std'"),
        ("0 0.5 1\n1 0.5 1\n", "add a header"),
        ("x,mean (eV)\n0,0\n1,0\n", "cannot be converted"),
        ("# length = 0.5\nx,mean\n0,0\n1,0\n", "correlation_length = 0.5"),
        ("# corelation_length = 0.5\nx,mean\n0,0\n1,0\n", "rename it 'correlation_length'"),
        ("x,mean,correlation_length\n0,0,1\n1,0,2\n", "line 3: correlation_length must be one positive number"),
        ("edge,x,mean\n0.5,0,0\n0.5,1,0\n", "line 2: edge must be a whole number"),
        ('{"x": [0, 1], "mean": [0, 0], "sigma": [1, 1]}', "'sigma' is not a known name"),
        ('{"x": [0, 1], "mean": [0, 0, 0]}', "mean must have a number or a matrix for each of the 2"),
        ('{"x": [0, 1], "mean": [[[0, 1], [2, 0]], [[0, 1], [2, 0]]]}', "not Hermitian"),
    ],
)
def test_a_faulty_table_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        prior(text)


def test_half_of_the_potential_is_known(run):
    write_half()
    Spectrum(eigenvalues(Problem(lambda x: x), 12)).save("one.csv")
    assert "--prior" in run("invert one.csv", status=2).err
    run("check one.csv --prior prior.csv --strict")
    assert not run("invert one.csv --prior prior.csv -o result.npz --plot-data data.png").err
    result = load("result.npz")
    assert_allclose(result.Q(X).ravel(), X, atol=1e-5)
    assert not result.std(X[X > 1.4]).any()


def test_one_edge_is_unknown(run):
    star = mslinv.Graph([(1, 0, 1.3, 2), (2, 0, 1.1, lambda x: x), (3, 0, 0.8, np.cos)], dirichlet=[1, 2, 3])
    mslinv.GraphData(star, eigenvalues(star, 36)).save("star.csv")
    Path("prior.csv").write_text("edge,x,mean,std\n0,0,2,0\n0,1.3,2,0\n1,0,0,0\n1,1.1,1.1,0\n")
    assert "without weights" in run("invert star.csv --prior prior.csv -o result.npz --plot-data data.png").out
    assert_allclose(load("result.npz").edges[2](X / 4), np.cos(X / 4), atol=1e-5)


def test_added_terms(run):
    for name, factor in (("a", 0), ("b", 3), ("c", -5)):
        Spectrum(eigenvalues(Problem(lambda x, c=factor: np.cos(x) + c * x), 8)).save(f"{name}.csv")
        write_table(f"{name}-term.csv", "x,Q", X, factor * X)
    out = run("invert a.csv b.csv c.csv --added 0 b-term.csv c-term.csv -o result.npz --plot-data data.png").out
    assert out.count("with an added term") == 2
    assert_allclose(load("result.npz").Q(X).ravel(), np.cos(X), atol=1e-3)


def test_a_termination(run):
    lam = np.linspace(1.5, 12, 60) ** 2
    M = mslinv.weyl_matrix(Problem(np.cos), lam, termination="outgoing")
    Response(lam, M).save("response.csv")
    assert "--termination" in run("invert response.csv", status=2).err
    run("check response.csv --termination outgoing --strict")
    assert "outgoing waves" in run("invert response.csv --termination outgoing -o result.npz").out
    assert_allclose(load("result.npz").Q(X).ravel(), np.cos(X), atol=1e-6)


@pytest.mark.parametrize("T_left", [0, 1])
def test_an_uncertain_length(run, T_left):
    true = Problem(np.cos, T_left=T_left, interval=(1, 4.06))
    data = mslinv.spectral_data(true, 12)
    mslinv.SpectralData(data.eigenvalues, data.weights, T_left=T_left, interval=(1, 4)).save("data.csv")
    out = run("invert data.csv --length-std 0.1 -o result.mat --plot-data data.png").out
    assert float(re.search(r"length +(\S+) ± \S+", out)[1]) == pytest.approx(3.06, abs=1e-6)
    result = load("result.mat")
    assert result.problem.interval == pytest.approx((1, 4.06)) and 0 < result.parameter_std["length"] < 1e-4


def test_each_file_has_the_prior_and_its_own_length(run):
    Path("prior.csv").write_text("x,mean,std\n0,0,3\n1.2,0,3\n1.2,1,0\n3.2,1,0\n")
    for name, guess, length in (("a", 3.0, 3.03), ("b", 3.2, 3.25), ("long", 4, 4)):
        lam = eigenvalues(Problem(lambda x: 1 + np.maximum(1.2 - x, 0) ** 2, interval=(0, length)), 14)
        Spectrum(lam, interval=(0, guess), added=0.5).save(f"{name}.csv")
    options = "--prior prior.csv --length-std 0.1 --each -o out --format npz --workers 1"
    assert "long.csv: prior.csv: x runs from 0 to 3.2" in run("invert a.csv b.csv long.csv", options, status=2).err
    assert [load(f"out/{name}.npz").parameters["length"] for name in "ab"] == pytest.approx([3.03, 3.25], abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("one.csv --prior prior.csv -o prior.csv", "also an input"),
        ("one.csv --added term.csv -o term.csv", "also an input"),
        ("one.csv --prior edges.csv", "only a graph's prior has a column 'edge'"),
        ("star.csv --prior prior.csv", "needs a column 'edge'"),
        ("star.csv --prior edges.csv", "there is no edge 2"),
        ("star.csv --length-std 0.1", "not for a graph"),
        ("one.csv --added 1 2", "has 2 for 1"),
        ("one.csv --added term.csv", "term.csv: x runs from 0 to 314.159, but the interval is"),
        ("added.csv --added 1", "has an added term in its file"),
        ("one.csv --termination outgoing", "--termination is for samples of M"),
        ("one.csv --length-std 0", "--length-std must be positive"),
        ("one.csv short.csv --length-std 0.1", "the same interval"),
        ("one.csv --star --prior prior.csv", "--prior does not apply to --star"),
    ],
)
def test_bad_options(run, options, message):
    write_half()
    write_table("term.csv", "x,Q", 100 * X, X)
    Path("edges.csv").write_text("edge,x,mean\n2,0,0\n2,1,0\n")
    for name, arguments in (("one", {}), ("added", {"added": 1}), ("short", {"interval": (0, 3)})):
        Spectrum([1, 4, 9], **arguments).save(f"{name}.csv")
    mslinv.GraphData(mslinv.Graph([(0, 1, 1), (1, 2, 1)], dirichlet=[0]), [1, 5]).save("star.csv")
    assert message in run("invert", options, status=2).err
