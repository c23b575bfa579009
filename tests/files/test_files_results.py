"""Results with bands, parameters, p and w, or on a graph; and p and w in files of samples."""

import dataclasses
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from made_results import FITTED, RESULTS
from numpy.testing import assert_allclose, assert_array_equal

import mslinv
from mslinv import InputError, load
from mslinv._files.api import load_problem

FORMATS = Path(__file__).parents[1] / "data" / "formats"
X = np.linspace(0, 1, 9)


def assert_same(one, other):
    assert type(one) is type(other)
    for field in dataclasses.fields(one):
        if field.name != "problem" and "band" not in field.name:
            np.testing.assert_equal(getattr(one, field.name), getattr(other, field.name), field.name)
    for first, second in zip(one.edges, other.edges, strict=True):
        assert_array_equal([first(X), first.std(X)], [second(X), second.std(X)])
    for name in () if one.edges else ("Q", "p", "w", "std"):
        assert_array_equal(getattr(one, name)(X), getattr(other, name)(X), strict=True)
    assert_allclose(mslinv.eigenvalues(one.problem, 3), mslinv.eigenvalues(other.problem, 3), rtol=1e-13)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize("name", RESULTS)
def test_results_come_back_to_the_bit(tmp_path, name, suffix):
    RESULTS[name].save(tmp_path / f"result.{suffix}", X)
    assert_same(load(tmp_path / f"result.{suffix}"), RESULTS[name])
    assert_same(load(FORMATS / f"v2-result-{name}.{suffix}"), RESULTS[name])


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize("name", FITTED)
def test_parameters_come_back_with_their_deviations(tmp_path, name, suffix):
    FITTED[name].save(tmp_path / f"result.{suffix}", X)
    for found in (load(tmp_path / f"result.{suffix}"), load(FORMATS / f"v3-result-{name}.{suffix}")):
        assert_same(found, FITTED[name])
        assert repr(found) == repr(FITTED[name])


@pytest.mark.parametrize("name", FITTED)
def test_a_table_has_the_parameters_and_is_still_a_problem(tmp_path, name):
    FITTED[name].save(path := tmp_path / "result.csv")
    text = path.read_text(encoding="utf-8")
    assert "# version = 3\n" in text and "# parameter_values = " in text and "# parameter_std = " in text
    if name != "tree":
        assert_allclose(mslinv.eigenvalues(load_problem(path), 3), mslinv.eigenvalues(FITTED[name].problem, 3))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameter_sizes": [4, 4, 2, 0]}, "parameter_sizes must be 1 or m² = 4"),
        ({"parameters": "h g"}, "each of the 2 parameters"),
        ({"parameter_values": [1.0]}, "parameter_values must hold"),
        ({"parameter_std": [1.0]}, "parameter_std must hold a number"),
        ({"parameter_std": -np.ones(10)}, "not negative"),
    ],
)
def test_faulty_parameters_are_refused(tmp_path, changes, message):
    with np.load(FORMATS / "v3-result-matrix.npz") as saved:
        np.savez(tmp_path / "result.npz", **dict(saved) | changes)
    with pytest.raises(InputError, match=message):
        load(tmp_path / "result.npz")


def test_a_loaded_result_says_why_it_cannot_be_sampled():
    interval, tree = (load(FORMATS / f"v3-result-{name}.npz") for name in ("area", "tree"))
    assert interval.prior is None
    for owner in (interval, tree.edges[0]):
        with pytest.raises(InputError, match="cannot be sampled.*a file keeps only the band"):
            owner.sample(X, 3)


def test_a_table_has_the_function_that_was_sought(tmp_path):
    def table(name, **options):
        RESULTS[name].save(tmp_path / "result.csv", [0, 0.25, 1], **options)
        return pd.read_csv(tmp_path / "result.csv", comment="#").to_dict("list")

    assert list(table("density")) == ["x", "w", "Q"]
    assert table("area", std=True) == {
        "x": [0, 0.25, 1], "area": [0.75, 1, 3], "std": [0.0625, 0.09375, 0.1875], "Q": [0, 0, 0],
    }  # fmt: skip
    edges = table("tree")
    assert edges["edge"] == [0, 0, 0, 1, 1, 1] and edges["x"][3:] == [0, 0.5, 2] and edges["Q"][3::2] == [2, 6]


@pytest.mark.parametrize("suffix", ["csv", "mat"])
@pytest.mark.parametrize("name", ["matrix", "area", "density"])
def test_a_saved_result_is_a_problem_again(tmp_path, name, suffix):
    RESULTS[name].save(tmp_path / f"result.{suffix}", std=True)
    found = mslinv.eigenvalues(load_problem(tmp_path / f"result.{suffix}"), 3)
    assert_allclose(found, mslinv.eigenvalues(RESULTS[name].problem, 3), rtol=1e-9)


def test_samples_of_p_and_w():
    def lowest(head, *columns):
        x = np.linspace(0, 1, 101)
        np.savetxt(text := io.StringIO(), np.column_stack([x, *(f(1 + x) for f in columns)]), header=head, comments="")
        return mslinv.eigenvalues(load_problem(io.StringIO(text.getvalue())), 1)[0]

    euler = 1 / 4 + (np.pi / np.log(2)) ** 2
    assert lowest("x density", lambda r: r**-2) == pytest.approx(euler)
    assert lowest("# w = 4\n# p = (1 + x)^2\nx p", np.square) == pytest.approx(euler / 4)
    assert lowest("x area", np.square) == pytest.approx(np.pi**2)  # a cone
    with pytest.raises(InputError, match="both an area"):
        lowest("x area w", np.square, np.square)
    with pytest.raises(InputError, match="positive"):
        lowest("x w", lambda r: 1.5 - r)
