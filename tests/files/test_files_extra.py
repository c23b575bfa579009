"""Workbooks and MATLAB's v7.3, which need the extra "files"."""

import datetime
import io
import subprocess
import sys
import tracemalloc
import zipfile
import zlib
from types import SimpleNamespace

import h5py
import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from mslinv import InputError, load
from mslinv._formats import limits, mat73

LAM = np.array([0.5, 2.125, 4.5])
VECTORS = np.array([[1, 2j], [3, -1], [1 + 1j, 2]])
WEIGHTS = VECTORS[:, :, None] * VECTORS[:, None, :].conj()
BIG = 2**23


@pytest.fixture
def in_process(monkeypatch):
    """Saves the start of a process, and lets tracemalloc see h5py."""
    monkeypatch.setattr(mat73, "read", lambda content: mat73._contents(content, limits.BINARY_BYTES))


def book(**sheets):
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for title, rows in sheets.items():
        sheet = workbook.create_sheet(title)
        for row in rows:
            sheet.append(row)
    workbook.save(file := io.BytesIO())
    return io.BytesIO(file.getvalue())


def edited(file, name, change):
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(result := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member.endswith(name) else old.read(member))
    return io.BytesIO(result.getvalue())


def test_a_sheet_is_a_table():
    rows = [["Run 5"], ["interval", 0, "pi/2"], ["left", "Neumann"], [], [None, "λ", "weight", "note"]]
    data = load(book(Data=rows + [[None, 0.5, 2, "two\nlines"], [None, 2.125, "3.5"], [None, 4.5, 1e-20]]))
    assert_array_equal([data.eigenvalues, data.weights[:, 0, 0]], [LAM, [2, 3.5, 1e-20]])
    assert data.interval == (0, np.pi / 2) and data.T_left == 1


def test_two_spectra_side_by_side_or_on_two_sheets():
    sheets = {"About": [["Measured in May"]], "A": [["eigenvalue"], [1], [4]], "Empty": []}
    sheets["B"] = [["left", "neumann"], ["eigenvalue"], [0.25], [2.25], [6.25]]
    for file in (book(Sheet=[["DD", "ND"], [1, 0.25], [4, 2.25], [None, 6.25]]), book(**sheets)):
        found = [(data.eigenvalues.tolist(), data.T_left.item()) for data in load(file)]
        assert found == [([1, 4], 0), ([0.25, 2.25, 6.25], 1)]
    assert len(load(book(**sheets), sheet="B")) == 3
    with pytest.raises(InputError, match="no sheet 'C'; the sheets are 'About', 'A'"):
        load(book(**sheets), sheet="C")
    with pytest.raises(InputError, match="sheet 'Neumann': .*no end is stated"):
        load(book(Dirichlet=sheets["A"], Neumann=sheets["A"]))


@pytest.mark.parametrize("cell", ["=A2+1", datetime.datetime(2024, 5, 1), True, "#DIV/0!", "1,234"])
def test_a_cell_that_is_no_number_is_not_passed_over(cell):
    with pytest.raises(InputError, match="sheet 'S': line 3"):
        load(book(S=[["eigenvalue"], [1.5], [cell]]))


def test_the_value_of_a_formula():
    file = edited(
        book(S=[["eigenvalue"], [1.5], ["=A2+1"]]), "sheet1.xml", lambda xml: xml.replace(b"</f>", b"</f><v>2.5</v>")
    )
    assert load(file).eigenvalues.tolist() == [1.5, 2.5]


@pytest.mark.parametrize(("asks", "stored"), [(True, b"0"), (True, b""), (False, b"0")])
def test_a_zero_is_no_value_in_a_workbook_that_asks_to_be_computed(asks, stored):
    file = book(S=[["eigenvalue", "std"], [1.5, 0.1], [2.5, "=A3*0.01"]])
    file = edited(file, "sheet1.xml", lambda xml: xml.replace(b"</f>", b"</f><v>%s</v>" % stored))
    if asks:
        with pytest.raises(InputError, match="line 3, column 2.*formula.*recalculate"):
            load(file)
    else:
        file = edited(file, "workbook.xml", lambda xml: xml.replace(b'fullCalcOnLoad="1"', b""))
        assert load(file).std.tolist() == [0.1, 0]


def test_a_sheet_of_formulas_alone_is_not_taken_for_prose():
    with pytest.raises(InputError, match="sheet 'B'.*formulas"):
        load(book(A=[["DD"], [1.5]], B=[["ND"], ["=1/4"]]))


def test_strict_open_xml():
    def strict(xml):
        for name in (b"spreadsheetml/", b"officeDocument/", b"drawingml/"):
            xml = xml.replace(b"schemas.openxmlformats.org/" + name + b"2006/", b"purl.oclc.org/ooxml/" + name)
        return xml.replace(b"<workbook ", b'<workbook conformance="strict" ')

    file = edited(book(S=[["eigenvalue"], [1.5], [4.5]]), (".xml", ".rels"), strict)
    assert load(file).eigenvalues.tolist() == [1.5, 4.5]


def put(group, name, value, **options):
    """Store a variable as MATLAB does."""
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for item in value.items():
            put(node, *item)
    elif isinstance(value, list):  # of structures
        node, kind, store = group.create_group(name), "struct", group.file.require_group("#refs#")
        for field in value[0]:
            targets = [put(store, str(len(store)), record[field]).ref for record in value]
            node.create_dataset(field, data=np.array(targets, h5py.ref_dtype)[:, None])
    else:
        kind = "char" if isinstance(value, str) else "double"
        array = np.atleast_2d(np.frombuffer(value.encode("utf-16-le"), "<u2") if kind == "char" else value).T
        if np.iscomplexobj(array):
            array = np.ascontiguousarray(array).view([("real", float), ("imag", float)])
        node = group.create_dataset(name, data=array, **{"compression": "gzip"} | options)
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def v73(change=None, **variables):
    with h5py.File(file := io.BytesIO(), "w", userblock_size=512) as root:
        for item in variables.items():
            put(root, *item)
        if change:
            change(root)
    return io.BytesIO(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + file.getvalue()[128:])


@pytest.mark.parametrize(
    "variables",
    [
        {"eigenvalues": LAM, "weights": WEIGHTS},
        {"lam": LAM[:, None], "alpha": WEIGHTS.transpose(1, 2, 0), "options": {"tol": 1}},
        {"data": {"lambda": LAM, "V": VECTORS.T}},
        {"modes": [{"lambda": lam, "alpha": weight} for lam, weight in zip(LAM, WEIGHTS, strict=True)]},
    ],
)
def test_matlab_v73(in_process, variables):
    data = load(v73(**variables, left="neumann", interval=np.array([0, 2])))
    assert_array_equal(data.eigenvalues, LAM)
    assert_array_equal(data.weights, WEIGHTS)
    assert data.interval == (0, 2) and data.T_left.trace() == 2


def declared(root, **options):
    root.create_dataset("lam", dtype=float, **options).attrs["MATLAB_class"] = np.bytes_("double")
    return root["lam"]


def test_v73_reads_no_other_file(in_process, tmp_path):
    LAM.tofile(tmp_path / "raw")
    (tmp_path / "other.mat").write_bytes(v73(lam=LAM).read())
    with pytest.raises(InputError, match="MATLAB does not use"):
        load(v73(lambda root: declared(root, shape=(3,), external=str(tmp_path / "raw"))))
    with pytest.raises(InputError, match="found no eigenvalues"):
        load(v73(lambda root: root.update(lam=h5py.ExternalLink(tmp_path / "other.mat", "lam"))))


def test_hdf5_runs_in_a_process_whose_crash_is_an_error(monkeypatch):
    assert_array_equal(load(v73(lam=LAM, alpha=WEIGHTS, other=np.array([b"text"]))).weights, WEIGHTS)
    monkeypatch.setattr(subprocess, "run", lambda command, **_: subprocess.CompletedProcess(command, -11, b"", b""))
    with pytest.raises(InputError, match="damaged.*exit status -11"):
        load(v73(lam=LAM))


def test_what_the_process_prints_does_no_harm(monkeypatch, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import sys\nprint('at the start', flush=True)\n"
        "sys.addaudithook(lambda event, _: event == 'import' and print('later', flush=True))\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert_array_equal(load(v73(lam=LAM)).eigenvalues, LAM)


def test_an_h5py_without_chunk_iter():
    with h5py.File(io.BytesIO(), "w") as root:
        stored = root.create_dataset("a", data=np.arange(9.0), chunks=(2,), compression="gzip").id
        older = SimpleNamespace(get_chunk_info=stored.get_chunk_info, get_num_chunks=stored.get_num_chunks)
        assert [chunk.chunk_offset for chunk in mat73._chunks(older)] == [(0,), (2,), (4,), (6,), (8,)]


def overfull(root):
    declared(root, shape=(8,), chunks=(8,), compression="gzip").id.write_direct_chunk((0,), zlib.compress(bytes(BIG)))


TABLE = [["eigenvalue"], [1.5]]
ENTITY = b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet'
LIARS = {
    "xlsx expands": (lambda: edited(book(S=TABLE), "sheet1.xml", lambda xml: xml + b" " * BIG), "limit"),
    "xlsx has a far row": (
        lambda: edited(book(S=TABLE), "sheet1.xml", lambda xml: xml.replace(b'r="2"', b'r="999999999"')),
        "lines",
    ),
    "xlsx has entities": (
        lambda: edited(book(S=TABLE), "sheet1.xml", lambda xml: xml.replace(b"<worksheet", ENTITY)),
        "damaged",
    ),
    "v7.3 expands": (lambda: v73(lam=np.zeros(BIG // 8)), "limit"),
    "v7.3 overstates": (lambda: v73(lambda root: declared(root, shape=(2**30, 2**30), chunks=(1, 1))), "limit"),
    "v7.3 understates": (lambda: v73(overfull), "damaged"),
}


@pytest.mark.parametrize("name", LIARS)
def test_sizes_are_checked_before_memory_is_taken(in_process, monkeypatch, name):
    make, message = LIARS[name]
    file = make()
    for limit, value in (("BINARY_BYTES", 2**20), ("TEXT_BYTES", 2**20), ("TABLE_LINES", 100)):
        monkeypatch.setattr(limits, limit, value)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            load(file)
        assert tracemalloc.get_traced_memory()[1] < BIG / 2
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("module", "make"), [("openpyxl", lambda: book(S=TABLE)), ("h5py", lambda: v73(lam=LAM))])
def test_a_missing_extra_is_named(monkeypatch, module, make):
    file = make()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"needs {module}.*mslinv\[files\]") as caught:
        load(file)
    assert isinstance(caught.value, InputError)
