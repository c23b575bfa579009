"""Saving and loading: exact round trips, the stored fixtures, and safe writes."""

import dataclasses
import json
import os
import re
import stat
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import mslinv
from mslinv import InputError, Problem, Reconstruction, SpectralData
from mslinv._core.piecewise import Piecewise
from mslinv._files import load, save_data, save_result
from mslinv._files.api import load_problem
from mslinv._formats import limits

FORMATS = Path(__file__).parents[1] / "data" / "formats"
DATA_SUFFIXES = ["npz", "json", "csv", "mat"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs modes and links")


def random(rng, kind, *shape):
    return rng.normal(size=shape) + (1j * rng.normal(size=shape) if kind is complex else 0)


def random_projector(rng, kind, m, rank):
    basis = np.linalg.qr(random(rng, kind, m, m))[0][:, :rank]
    return basis @ basis.conj().T


def random_data(kind, m, count, given):
    rng = np.random.default_rng(m + count)
    lam = np.sort(rng.normal(size=count) * 50)
    lam[1:2] = lam[0] if m > 1 else lam[1:2]
    options = {"interval": (-1 / 3, np.e), "T_left": random_projector(rng, kind, m, (m + 1) // 2)}
    data = SpectralData(lam, vectors=random(rng, kind, count, m), **options)
    return data if given == "vectors" else SpectralData(lam, np.real_if_close(data.weights), **options)


def random_result(kind, m, **account):
    rng = np.random.default_rng(m)
    series = random(rng, kind, 3, 5, m, m)
    series = series + series.conj().swapaxes(2, 3) * (1 + 2e-16)
    ends = {}
    for side in ("", "_left"):
        T, H = random_projector(rng, kind, m, (m + 1) // 2), random(rng, kind, m, m)
        ends |= {"T" + side: T, "H" + side: T @ (H + H.conj().T) @ T}
    edges = np.array([-1 / 3, 0.1, 1, np.e])
    problem = Problem(Piecewise(edges, series), interval=(-1 / 3, np.e), breakpoints=[0.1, 1], **ends)
    return Reconstruction(problem, **{"error": 1e-3 / 7, "_residual": 1e-9 / 7, "method": "mappings", **account})


def assert_same(one, other, names):
    for name in names:
        first, second = np.asarray(getattr(one, name)), np.asarray(getattr(other, name))
        assert (first.shape, first.dtype) == (second.shape, second.dtype), name
        assert_array_equal(first, second, err_msg=name)


def assert_same_data(one, other):
    assert_same(one, other, ["eigenvalues", "vectors", "weights", "interval", "T_left", "_from_weights"])


@pytest.mark.parametrize("suffix", DATA_SUFFIXES)
@pytest.mark.parametrize("given", ["vectors", "weights"])
@pytest.mark.parametrize("kind", [float, complex])
def test_data_come_back_to_the_bit(tmp_path, suffix, given, kind):
    for m, count in [(1, 1), (1, 5), (2, 1), (2, 2), (3, 3), (3, 10), (12, 13)]:
        data = random_data(kind, m, count, given)
        save_data(data, tmp_path / f"data.{suffix}")
        assert_same_data(load(tmp_path / f"data.{suffix}"), data)


def test_the_widest_table(tmp_path):
    data = random_data(complex, 64, 2, "weights")
    save_data(data, tmp_path / "data.csv")
    assert_same_data(load(tmp_path / "data.csv"), data)


@pytest.mark.parametrize("suffix", DATA_SUFFIXES)
def test_a_cut_off_multiple_eigenvalue_keeps_its_whole_weight(tmp_path, suffix):
    data = mslinv.spectral_data(Problem(np.diag([0.0, -3.0])), 1)
    assert_allclose(data.eigenvalues, [-2, 1])
    assert np.linalg.matrix_rank(data.weights[-1]) == 2
    save_data(data, tmp_path / f"data.{suffix}")
    assert_same_data(load(tmp_path / f"data.{suffix}"), data)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("m", [1, 2, 5, 24])
def test_results_come_back_to_the_bit(tmp_path, suffix, kind, m):
    full = {"method": "fit+mappings", "degree": 7, "iterations": 12, "noise": 0.0, "_edge_errors": (1 / 3,) * m}
    for account in ({}, full, {"error": np.inf, "degree": 0}):
        result = random_result(kind, m, **account)
        save_result(result, tmp_path / f"result.{suffix}", [0, 1])
        loaded = load(tmp_path / f"result.{suffix}")
        assert_same(loaded, result, [field.name for field in dataclasses.fields(result) if field.name != "problem"])
        assert_same(loaded.problem, result.problem, ["T", "H", "T_left", "H_left", "interval", "breakpoints"])
        x = np.linspace(*result.problem.interval, 17)
        assert_array_equal(loaded.Q(x), result.Q(x))


def test_a_reconstruction_goes_through_a_file_and_back_into_the_forward_solver(tmp_path):
    data = mslinv.spectral_data(Problem(lambda x: np.cos(x), 1, 0.5, interval=(0.1, 2.3)), 12)
    save_result(mslinv.reconstruct(data), tmp_path / "result.mat")
    assert_allclose(mslinv.eigenvalues(load(tmp_path / "result.mat").problem, 12), data.eigenvalues, rtol=1e-7)


def test_other_programs_find_Q_on_the_grid(tmp_path):
    result = random_result(complex, 2)
    for suffix in ("npz", "mat", "csv"):
        save_result(result, tmp_path / f"result.{suffix}")
    x = np.linspace(*result.problem.interval, 513)
    with np.load(tmp_path / "result.npz") as archive:
        assert_array_equal(archive["Q"], result.Q(x))
    variables = scipy.io.loadmat(tmp_path / "result.mat")
    assert_array_equal(variables["x"], x[:, None])
    assert_array_equal(variables["Q"], result.Q(x))
    rows = [line for line in (tmp_path / "result.csv").read_text().splitlines() if line[0] != "#"]
    assert rows[0].startswith("x,Q_1_1_re,Q_1_1_im,Q_1_2_re,")
    table = np.loadtxt(rows[1:], delimiter=",")
    assert_array_equal(table[:, 1::2] + 1j * table[:, 2::2], result.Q(x).reshape(513, 4))


@pytest.mark.parametrize("suffix", ["csv", "npz", "mat"])
def test_a_saved_Q_is_a_problem_again(tmp_path, suffix):
    result = random_result(complex, 2)
    save_result(result, tmp_path / f"result.{suffix}")
    problem = load_problem(tmp_path / f"result.{suffix}")
    assert_same(problem, result.problem, ["T", "H", "T_left", "H_left", "interval", "breakpoints"])
    x = np.linspace(*problem.interval, 100)
    assert_allclose(problem.Q(x), result.Q(x), atol=1e-9)


@pytest.mark.parametrize("suffix", DATA_SUFFIXES)
@pytest.mark.parametrize("given", ["vectors", "weights"])
def test_version_1_data(suffix, given):
    data = load(FORMATS / f"v1-{given}.{suffix}")
    assert_array_equal(data.eigenvalues, [-0.5, 1.25, 1.25, 1e3 / 3])
    assert_array_equal(data.weights[0], [[1, -0.5j], [0.5j, 0.25]])
    assert_array_equal(data.weights[1:], [np.diag([4, 9]), np.diag([4, 9]), [[2.25, -3], [-3, 4]]])
    assert data.interval == (-1, 2.5)
    assert_array_equal(data.T_left, [[0.5, -0.5j], [0.5j, 0.5]])


@pytest.mark.parametrize("suffix", ["npz", "mat", "csv"])
def test_version_1_results(suffix):
    problem = load_problem(FORMATS / f"v1-result.{suffix}")
    assert_allclose(problem.Q([0.25, 1.75]), [[[0.5, 1j], [-1j, 2]], [[3, 0.5], [0.5, -1]]], atol=1e-14)
    assert (problem.interval, problem.breakpoints) == ((0, 2), (1,))
    assert_array_equal([problem.T, problem.H], [np.full((2, 2), 0.5), np.full((2, 2), -0.25)])
    assert_array_equal([problem.T_left, problem.H_left], [np.eye(2), np.diag([1, 2])])
    if suffix == "csv":
        with pytest.raises(InputError, match="samples of Q"):
            load(FORMATS / "v1-result.csv")
    else:
        result = load(FORMATS / f"v1-result.{suffix}")
        assert dataclasses.astuple(dataclasses.replace(result, problem=None))[1:8] == (
            1e-6, 1e-9, "fit", 1, 4, 1e-8, (2e-7, 3e-7),
        )  # fmt: skip


def rewritten(source, target, **changes):
    with np.load(FORMATS / source) as archive:
        fields = {**archive, **changes}
    fields = {name: value for name, value in fields.items() if value is not None}
    if target.suffix == ".mat":
        scipy.io.savemat(target, fields)
    else:
        np.savez(target, **fields)
    return target


@pytest.mark.parametrize("suffix", DATA_SUFFIXES)
def test_a_newer_version_is_refused(tmp_path, suffix):
    path = tmp_path / f"new.{suffix}"
    if suffix == "csv":
        path.write_text("# format = mslinv-data\n# version = 4\nanything at all\n")
    elif suffix == "json":
        path.write_text(json.dumps({"format": "mslinv-data", "version": 4}))
    else:
        rewritten("v1-vectors.npz", path, version=4, eigenvalues=None)
    with pytest.raises(InputError, match=r"new\..*version 4.*upgrade"):
        load(path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"piece_edges": [0, 2, 1]}, "ascend"),
        ({"piece_edges": [0, np.nan, 2]}, "NaN"),
        ({"piece_edges": [0, 1, 3]}, "but the interval is"),
        ({"piece_edges": [0, 2]}, "must have shape"),
        ({"coefficients": np.ones((2, 2, 2, 3))}, "must have shape"),
        ({"coefficients": np.ones((2, 0, 2, 2))}, "must have shape"),
        ({"coefficients": np.ones((2, 5000, 2, 2))}, "5000 terms"),
        ({"coefficients": np.arange(16).reshape(2, 2, 2, 2)}, "not Hermitian"),
        ({"coefficients": np.ones((2, 2, 3, 3))}, "T has shape"),
        ({"coefficients": None}, "found no coefficients"),
        ({"T": [[1, 1], [1, 1]]}, "projector"),
        ({"breakpoints": [5]}, "outside the interval"),
        ({"error": -1}, "error must hold"),
        ({"edge_errors": [1, 2, 3]}, "edge_errors must hold"),
        ({"iterations": 1.5}, "whole number"),
        ({"method": 3}, "must be a string"),
        ({"format": "mslinv-other"}, "unknown format"),
    ],
)
def test_a_faulty_result_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        load(rewritten("v1-result.npz", tmp_path / "result.npz", **changes))


def test_coefficients_in_another_order_and_type_reach_the_kernels_clean(tmp_path):
    series = np.asfortranarray(np.ones((2, 2, 2, 2), ">f4"))
    result = load(rewritten("v1-result.npz", tmp_path / "result.npz", coefficients=series))
    assert_array_equal(result.Q(0.75), np.full((2, 2), 1.5))


def test_arguments_may_repeat_the_file_but_not_contradict_it():
    path = FORMATS / "v1-vectors.csv"
    assert load(path, interval=(-1, 2.5), T_left=load(path).T_left).interval == (-1, 2.5)
    with pytest.raises(InputError, match="is for the interval"):
        load(path, interval=(0, 1))
    with pytest.raises(InputError, match="another left end"):
        load(path, T_left=0)
    with pytest.raises(InputError, match="holds a result"):
        load(FORMATS / "v1-result.npz", interval=(0, 2))
    with pytest.raises(InputError, match="for text tables"):
        load(FORMATS / "v1-vectors.npz", columns="eigenvalue weight")


@pytest.mark.parametrize("method", ["fit,=1+1", "fit;=1", "fit\t@A1", 'a",+A1', "fit\n-A1", "x -A1+1"])
def test_no_text_becomes_a_formula(tmp_path, method):
    save_result(random_result(float, 1, method=method), tmp_path / "result.csv")
    (line,) = re.findall("# method = (.*)\n# error", (tmp_path / "result.csv").read_text())
    assert unquote(line) == method and not re.search(r'[,;\t"=@]|(^| )[+-]', line)


def test_bad_paths_and_grids(tmp_path):
    data, result = random_data(float, 1, 3, "weights"), random_result(float, 1)
    with pytest.raises(InputError, match=r"must end in \.npz, \.json, \.csv or \.mat"):
        save_data(data, tmp_path / "data.xlsx")
    with pytest.raises(InputError, match=r"must end in \.npz, \.mat or \.csv"):
        save_result(result, tmp_path / "result.json")
    for x in ([5.0], [], [[0, 1]]):
        with pytest.raises(InputError, match="^x "):
            save_result(result, tmp_path / "result.csv", x)
    with pytest.raises(FileNotFoundError, match="nowhere"):
        save_data(data, tmp_path / "nowhere" / "data.csv")
    with pytest.raises(FileNotFoundError, match="data.csv"):
        load(tmp_path / "data.csv")
    for path in (0, None, "a\0b"):
        with pytest.raises(InputError, match="name of a file"):
            load(path)
    assert not list(tmp_path.iterdir())
    save_data(data, str(tmp_path / "DATA.NPZ"))
    assert os.listdir(tmp_path) == ["DATA.NPZ"]


@pytest.mark.parametrize(("step", "failure"), [("fsync", OSError(28, "No space")), ("replace", KeyboardInterrupt())])
def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch, step, failure):
    def fail(*_):
        raise failure

    path = tmp_path / "data.csv"
    path.write_text("old")
    with monkeypatch.context() as patch, pytest.raises(type(failure)):
        patch.setattr(os, step, fail)
        save_data(random_data(float, 1, 3, "weights"), path)
    assert path.read_text() == "old"
    assert os.listdir(tmp_path) == ["data.csv"]


@posix
def test_a_write_keeps_modes_and_links(tmp_path):
    data = random_data(float, 1, 3, "weights")
    target, link = tmp_path / "target.csv", tmp_path / "link.csv"
    target.write_text("old")
    usual = target.stat().st_mode
    target.chmod(0o640)
    link.symlink_to(target)
    save_data(data, link)
    assert link.is_symlink() and stat.S_IMODE(target.stat().st_mode) == 0o640
    assert_same_data(load(target), data)
    save_data(data, tmp_path / "new.csv")
    assert (tmp_path / "new.csv").stat().st_mode == usual
    os.mkfifo(tmp_path / "pipe.csv")
    with pytest.raises(OSError, match="regular file"):
        save_data(data, tmp_path / "pipe.csv")


@pytest.mark.parametrize("suffix", DATA_SUFFIXES)
def test_what_could_not_be_read_back_is_not_written(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(limits, "BINARY_BYTES", 20000)
    with pytest.raises(InputError, match="limit"):
        save_data(random_data(float, 3, 1000, "vectors"), tmp_path / f"data.{suffix}")
    assert not list(tmp_path.iterdir())
