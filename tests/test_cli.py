"""The mslinv command."""

import os
import re
import subprocess
import sys
from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import write_table

import mslinv
from mslinv._files import load, save_data


def write_constant(name="data.csv", count=12):
    """The data of q = 2 on (0, π), with Dirichlet ends."""
    n = np.arange(1, count + 1)
    write_table(name, "eigenvalue,weight", n**2 + 2, 2 * n**2 / np.pi)


def test_demo(run):
    out = run("demo").out
    for name in "QTH":
        assert float(re.search(rf"error of {name} +(\S+)", out)[1]) < 1e-6
    assert re.search(r"time +[\d.]+ s", out)


def test_forward_then_invert_then_forward(run):
    x = np.linspace(-1, 1, 201)
    write_table("Q.csv", "x,Q11,Q12,Q22", x, np.cos(x), x / 2, 1 - x**2)
    run("forward Q.csv -o data.mat --levels 20", ["--T", "1 0; 0 0", "--H", "-0.5 0; 0 0"])
    out = run("invert data.mat -o found.csv --points 201").out
    assert "40 eigenvalues, m = 2, interval (-1, 1), Dirichlet left end" in out and "estimated L2 error" in out
    assert re.search(r"T =\n\[\[ *1\. +0\. *\]\n \[ *0\. +0\. *\]\]\nH =\n\[\[-0\.(5|49999)", out)
    found = np.loadtxt("found.csv", delimiter=",", comments=("#", "x"))
    assert_allclose(found, np.column_stack([x, np.cos(x), x / 2, x / 2, 1 - x**2]), atol=1e-6)
    run("forward found.csv -o again.json --levels 20 --weights")
    assert_allclose(load("again.json").eigenvalues, load("data.mat").eigenvalues, rtol=1e-8)
    assert load("again.json")._from_weights


def test_forward_lists_the_eigenvalues(run):
    write_table("Q.csv", "x,Q", [-2, 2], [2, 2])
    out = run("forward Q.csv --levels 3 --interval -pi/2 pi/2 --T neumann --T-left robin --H-left -1e-30").out
    assert_allclose(np.loadtxt(out.partition("eigenvalues =\n")[2].splitlines())[:, 1], [2, 3, 6])


def test_a_bare_table_with_its_interval_and_left_end(run):
    rho = (np.arange(12) + 0.5) * np.pi / 2
    np.savetxt("data.txt", np.column_stack([rho**2 - 1, np.ones(12)]))
    captured = run("invert data.txt --interval -1 1 --T-left neumann --T 0 --workers 1 --progress -o result.npz")
    assert "H_left =" in captured.out and "reconstruct" in captured.err
    assert_allclose(load("result.npz").Q([-1, 0, 1]), -1, atol=1e-7)


def test_the_options_reach_reconstruct(run, monkeypatch):
    write_constant()
    write_table("model.csv", "x,Q", [0, np.pi], [2, 2])
    run("invert data.csv --method mappings --model model.csv -o result.mat")
    assert load("result.mat").method == "mappings"
    assert_allclose(load("result.mat").Q([0, 1, 3]), 2, atol=1e-8)
    monkeypatch.setattr(mslinv, "reconstruct", spy := Mock(return_value=load("result.mat")))
    run("invert data.csv --noise 1e-9 --breakpoints 1 pi/2 --workers 3 --T 1")
    given = {"noise": 1e-9, "breakpoints": [1, np.pi / 2], "workers": 3, "T": 1}
    defaults = {"method": "auto", "model": None, "prior": None, "parameters": None, "progress": False}
    assert spy.call_args.kwargs == defaults | given


def test_a_warning_is_one_line_and_the_result_is_kept(run):
    n = np.arange(1, 21)
    scatter = 1 + 1e-5 * np.random.default_rng(0).normal(size=(2, 20))
    write_table("data.csv", "eigenvalue,weight", *(scatter * [n**2 + 2, 2 * n**2 / np.pi]))
    err = run("invert data.csv --noise 1e-12 -o result.npz").err
    assert "the data scatter by" in err and all(line.startswith("mslinv: warning: ") for line in err.splitlines())
    assert_allclose(load("result.npz").Q(1.5), 2, atol=5e-3)


def test_check(run):
    write_constant()
    assert "12 eigenvalues" in run("check data.csv --strict").out
    n = np.arange(1, 13)
    write_table("data.csv", "eigenvalue,weight", n**2, 2 * n**2 / np.pi * (n != 4))
    assert str(mslinv.check(load("data.csv"))) in run("check data.csv", status=1).out


@pytest.mark.parametrize("form", ["m - 1 diagonals", "m diagonals", "full data"])
def test_star(run, form):
    problem = mslinv.Problem(lambda x: np.diag([np.cos(x), x / 2, 1.0]), np.full((3, 3), 1 / 3))
    data = mslinv.spectral_data(problem, 15)
    diagonals = np.einsum("kii->ik", data.weights)
    if form == "full data":
        save_data(data, "data.csv")
    elif form == "m diagonals":
        write_table("data.csv", "lambda,w1,w2,w3", data.eigenvalues, *diagonals)
    else:
        write_table("data.csv", "lambda,w1,w2", data.eigenvalues, *diagonals[:2])
    run("invert data.csv --star -o star.npz" + " --edges 3" * (form == "m diagonals"))
    assert_allclose([edge(1.0) for edge in load("star.npz").edges], [np.cos(1), 0.5, 1], atol=1e-7)


def test_two_spectra_from_two_files_or_one(run, tmp_path):
    n = np.arange(1, 9)
    write_table("first.csv", "eigenvalue", n**2 + 2)
    write_table("second.csv", "# left = robin\n# H_left = h\neigenvalue", (n - 0.5) ** 2 + 2)
    out = run("invert first.csv second.csv --levels 6 -o result.mat --plot-data fit.svg").out
    assert "second.csv: 6 eigenvalues, m = 1, interval (0, 3.14159), Robin (h unknown) left end, Dirichlet right" in out
    assert_allclose([load("result.mat").Q(1.0).item(), load("result.mat").parameters["h"]], [2, 0], atol=1e-6)
    assert "<svg" in (tmp_path / "fit.svg").read_text(encoding="utf-8")
    write_table("both.csv", "mode,fixed,free", n, n**2 / 4, (n - 0.5) ** 2 / 4)
    run("invert both.csv --names DD=fixed ND=free --unknown w -o w.csv --std")
    assert_allclose(np.loadtxt("w.csv", delimiter=",", comments=("#", "x"))[:, 1:3], [[4, 0]] * 513, atol=1e-5)
    assert "same ends" in run("check first.csv first.csv", status=1).out
    assert "--symmetric" in run("invert first.csv", status=2).err
    run("invert first.csv --symmetric -o result.mat")
    assert_allclose(load("result.mat").Q([0.5, 2]), 2, atol=1e-6)


def test_each_file_on_its_own(run, tmp_path):
    n = np.arange(1, 13)
    write_constant("a.csv")
    write_table("b.txt", "DD,ND", n**2 + 5, (n - 0.5) ** 2 + 5)
    write_table("c.csv", "eigenvalue,weight", n**2 - 1, 2 * n**2 / np.pi)
    run("invert a.csv b.txt c.csv --each -o found --workers 1 --points 3 --std --plot Q.svg")
    for stem, q in {"a": 2, "b": 5, "c": -1}.items():
        table = np.loadtxt(f"found/{stem}.csv", delimiter=",", comments=("#", "x"))
        assert_allclose(table[:, 1:], [[q, 0]] * 3, atol=1e-6)
        assert "<svg" in (tmp_path / "found" / f"{stem}-Q.svg").read_text(encoding="utf-8")
    assert "taken as data of one object; --each" in run("invert a.csv a.csv").out


def test_a_faulty_file_does_not_stop_the_others(run):
    write_constant("short.csv", count=2)
    n = np.arange(1, 21)
    scatter = 1 + 1e-5 * np.random.default_rng(0).normal(size=(2, 20))
    write_table("noisy.csv", "eigenvalue,weight", *(scatter * [n**2 + 2, 2 * n**2 / np.pi]))
    err = run(
        "invert absent.csv short.csv noisy.csv --each -o found --format npz --noise 1e-12 --workers 1", status=2
    ).err
    for line in ("error: absent.csv: No such", "error: short.csv: .*level", "warning: noisy.csv: ", "2 of 3 files"):
        assert re.search(line, err)
    assert os.listdir("found") == ["noisy.npz"]
    assert_allclose(load("found/noisy.npz").Q(1.5), 2, atol=5e-3)


def test_forward_with_straight_lines(run):
    x = np.linspace(0, 2, 5)
    write_table("Q.csv", "x,Q", x, 10 * x**2)
    run("forward Q.csv --levels 2 --degree 1 -o data.npz")
    lines = mslinv.Problem(lambda t: np.interp(t, x, 10 * x**2), interval=(0, 2), breakpoints=x[1:-1])
    assert_allclose(load("data.npz").eigenvalues, mslinv.eigenvalues(lines, 2))
    write_table("Q.csv", "x,Q", [0, 0.399, 0.401, 0.599, 0.601, 1], [100, 100, 0, 0, 100, 100])
    assert "Give --degree 1" in run("forward Q.csv").err


def test_a_tree(run):
    graph = mslinv.Graph([("a", 0, 1.1, 2), ("b", 0, 0.7, -1), (0, "c", 0.9, 0.5)], dirichlet=["a", "b", "c"])
    mslinv.spectral_data(graph, 8).save("tree.csv")
    assert "18 eigenvalues of a graph with 3 edges" in run("invert tree.csv --levels 6 -o tree.mat").out
    assert_allclose([edge(0.3) for edge in load("tree.mat").edges], [2, -1, 0.5], atol=1e-6)


def test_norming_constants_under_other_names(run):
    n = np.arange(12)
    np.savez("theirs.npz", E=[n**2 + 2.0], c=[np.pi / (2 - (n == 0))], V=np.ones(50))
    command = "invert theirs.npz --names eigenvalues=E,norming_constants=c -o result.npz"
    assert "--T-left neumann" in run(command, status=2).err
    run(command, "--T-left neumann")
    assert_allclose(load("result.npz").Q([0.5, 2]), 2, atol=1e-6)


def test_forward_with_a_density_shows_progress(run):
    write_table("w.csv", "x,w", [0, np.pi], [4, 4])
    captured = run("forward w.csv --levels 2 --progress")
    assert "with w" in captured.out and "forward" in captured.err
    assert_allclose(np.loadtxt(captured.out.partition("eigenvalues =\n")[2].splitlines())[:, 1], [0.25, 1])


def test_plots(run, tmp_path):
    pytest.importorskip("matplotlib")
    write_constant()
    run("invert data.csv --plot Q.svg")
    assert "<svg" in (tmp_path / "Q.svg").read_text(encoding="utf-8")
    run("demo --plot demo.png")
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "required"),
        ("invert data.csv --nosie 1", "unrecognized arguments"),
        ("invert data.csv --noise much", "--noise.*'much'"),
        ("invert data.csv --T -1;2;3", "--T.*3 numbers"),
        ("invert data.csv --points 1", "--points must be at least 2"),
        ("invert data.csv --edges 3", "needs --star"),
        ("invert data.csv --each", "name a folder"),
        ("invert data.csv --each -o result.csv", "name a folder"),
        ("invert data.csv --each -o .", "never overwritten"),
        ("invert data.csv other/data.mat --each -o found", "same name"),
        ("invert data.csv --each --star -o found", "does not apply"),
        ("invert data.csv --format npz", "needs --each"),
        ("forward data.csv --degree 2", "--degree"),
        ("invert data.csv --star --T 1", "--T does not apply"),
        ("invert data.csv --interval 1 0", "is empty"),
        ("invert data.csv --names eigenvalues", "pairs such as"),
        ("invert data.csv --levels 0", "--levels must be at least 1"),
        ("invert data.csv --H 1", "--H does not apply"),
        ("invert absent.csv", "absent.csv: No such file"),
        ("invert bad.csv", "bad.csv: line 1: the column 'a'.* --columns"),
        ("check bad.csv", "bad.csv: line 1"),
        ("forward data.csv", "found no x"),
        ("invert data.csv -o data.csv", "never overwritten"),
        ("invert data.csv -o ./data.csv", "never overwritten"),
        ("invert data.csv --model bad.csv -o bad.csv", "never overwritten"),
        ("forward bad.csv -o bad.csv", "never overwritten"),
        ("invert data.csv -o result.txt", "must end in"),
        ("invert data.csv -o nowhere/result.npz", "nowhere: No such folder"),
        ("invert data.csv --plot Q.doc", "must end in .png"),
        ("demo --plot demo.png", "pip install matplotlib"),
    ],
)
def test_bad_input_gets_one_line_before_any_work(run, tmp_path, monkeypatch, arguments, message):
    write_constant()
    (tmp_path / "bad.csv").write_text("a,b\n0.5,1\n")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setattr(mslinv, "reconstruct", None)
    monkeypatch.setattr(mslinv, "spectral_data", None)
    assert re.fullmatch(f"mslinv: error: .*{message}.*\n", run(arguments, status=2).err)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


@pytest.mark.skipif(os.name != "posix", reason="needs links")
@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_the_input_is_not_overwritten_through_a_link(run, link):
    write_constant()
    link("data.csv", "other.csv")
    assert "never overwritten" in run("invert data.csv -o other.csv", status=2).err


def test_an_error_of_the_solver_and_an_interruption(run, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    write_constant(count=2)
    assert re.fullmatch("mslinv: error: .*level.*\n", run("invert data.csv", status=2).err)
    monkeypatch.setattr(mslinv, "reconstruct", interrupted)
    assert run("invert data.csv", status=130).err == "mslinv: error: interrupted\n"


@pytest.mark.parametrize("command", ["", "demo", "forward", "check", "invert"])
def test_help(run, command):
    assert run(command, "--help").out.startswith(f"usage: mslinv {command}")


def test_as_a_module_without_the_slow_imports():
    argv = [sys.executable, "-X", "importtime", "-m", "mslinv", "invert", "absent.csv"]
    done = subprocess.run(argv, capture_output=True, text=True, check=False)
    assert done.returncode == 2 and "mslinv: error: absent.csv" in done.stderr
    assert not re.search(r"\| +(matplotlib|scipy\.io)\b", done.stderr)
