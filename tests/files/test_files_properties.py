"""Whatever a file holds, a reader returns a usable result or raises InputError."""

import io
import json
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mslinv import InputError, Reconstruction, SpectralData
from mslinv._files import load, save_data
from mslinv._files.api import load_problem, load_star

FIXTURES = sorted((Path(__file__).parents[1] / "data" / "formats").glob("v1*"))
seeded = settings(
    max_examples=150, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)


def from_memory(content, name, reader=load):
    """Read bytes as if they were a file of the given name."""
    file = io.BytesIO(content)
    file.name = name
    return reader(file)


def try_every_reader(content, name):
    for reader in (load, load_problem, load_star):
        with suppress(InputError):
            found = from_memory(content, name, reader)
            if isinstance(found, Reconstruction):
                assert np.isfinite(found.Q(np.linspace(*found.problem.interval, 5))).all()


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: path.name)
def test_every_truncation_is_refused(path):
    content = path.read_bytes()
    reader = load_problem if path.name == "v1-result.csv" else load
    for size in range(len(content) - (path.suffix in (".csv", ".json"))):  # the last newline may go
        with pytest.raises(InputError, match=path.name):
            from_memory(content[:size], path.name, reader)


def mutated(content, rng):
    content = bytearray(content)
    for at in rng.integers(len(content), size=rng.integers(1, 4)):
        content[at] = rng.choice([0, 1, 5, 14, 255, *b",.- \n", rng.integers(256)])
    return content


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: path.name)
def test_damaged_fixtures(path):
    rng = np.random.default_rng(0)
    for _ in range(60):
        try_every_reader(mutated(path.read_bytes(), rng), path.name)


@pytest.mark.parametrize("source", ["v1-result.npz", "v1-weights.npz"])
def test_damage_that_no_checksum_catches(source):
    with np.load(FIXTURES[0].with_name(source)) as archive:
        fields = dict(archive)
    with zipfile.ZipFile(FIXTURES[0].with_name(source)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    rng = np.random.default_rng(1)
    for variables in (fields, {"data": fields}):
        scipy.io.savemat(plain := io.BytesIO(), variables)
        for _ in range(100):
            try_every_reader(mutated(plain.getvalue(), rng), "data.mat")
            chosen = rng.choice(list(members))
            with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
                for name, content in members.items():
                    archive.writestr(name, mutated(content, rng) if name == chosen else content)
            try_every_reader(packed.getvalue(), "data.npz")


@seeded
@given(st.binary(max_size=200) | st.text(max_size=200).map(str.encode), st.sampled_from(["a.csv", "a.json", "a.npz"]))
def test_any_bytes(content, name):
    try_every_reader(content, name)


HEADINGS = (
    "lambda weight w1 w2 w0 w11 w12 w22 w_1_2_3 w99999 v v1 v2 v1_im x Q Q11 Q12 Q22 q2 n note rho diagonal_weights"
)
CELLS = ["0", "1", "2", "3", "0.5", "1,5", "1,234", "-1", "2i", "1e99", "1e-320", "1e999", "", '"', "#", "pi"]
SETTINGS = [
    "interval",
    "T_left",
    "T",
    "H",
    "breakpoints",
    "decimal",
    "version",
    "format = mslinv-data\n# end\n# version",
]


@st.composite
def tables(draw):
    width = draw(st.integers(1, 5))
    row = st.lists(st.sampled_from(CELLS[:5]) | st.sampled_from(CELLS), min_size=width, max_size=width)
    header = draw(st.lists(st.sampled_from(HEADINGS.split()), min_size=width - 1, max_size=width - 1))
    rows = draw(st.sampled_from([[], [["lambda", *header]], [["x", *header]]])) + draw(st.lists(row, max_size=4))
    lines = [f"# {name} = {' '.join(draw(row))}" for name in draw(st.lists(st.sampled_from(SETTINGS), max_size=2))]
    return "\n".join(lines + list(map(draw(st.sampled_from(",; \t")).join, rows)))


@seeded
@given(tables())
def test_any_table(text):
    try_every_reader(text.encode(), "a.csv")


VALUES = st.recursive(
    st.sampled_from([0, 1, 2.5, -1, 1e99, None, True, "1+2i", "robin", "mslinv-result", "mslinv-data"]),
    lambda inner: st.lists(inner, max_size=3) | st.fixed_dictionaries({"re": inner, "im": inner}),
    max_leaves=6,
)
NAMES = "eigenvalues weights vectors diagonal_weights interval T_left x Q T H format version"


@seeded
@given(st.dictionaries(st.sampled_from(NAMES.split()), VALUES, max_size=3))
def test_any_json(changes):
    usable = {"eigenvalues": [1, 2], "weights": [1, 4], "x": [0, 1], "Q": [1, 1], "version": 1}
    try_every_reader(json.dumps(usable | changes).encode(), "a.json")


NUMBERS = st.floats(-1e50, 1e50) | st.integers(1000, 999999).map(lambda n: n / 1000)


@settings(seeded, max_examples=40)
@given(st.lists(st.tuples(NUMBERS, NUMBERS, NUMBERS), min_size=1, max_size=4))
def test_any_numbers_come_back_from_text(tmp_path, rows):
    lam, real, imaginary = np.transpose(rows)
    data = SpectralData(lam, vectors=real + 1j * imaginary)
    for name in ("data.csv", "data.json"):
        save_data(data, tmp_path / name)
        assert_array_equal(load(tmp_path / name).eigenvalues, data.eigenvalues)
        assert_array_equal(load(tmp_path / name).vectors, data.vectors)
