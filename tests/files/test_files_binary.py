""".mat and .npz files made by other programs, and those that lie about their content."""

import io
import struct
import tracemalloc
import zipfile
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from mslinv import InputError
from mslinv._files import load
from mslinv._files.api import load_problem
from mslinv._formats import limits

LAM = np.array([0.5, 2.0, 4.5])
VECTORS = np.array([[1, 2j], [3, -1], [1 + 1j, 2]])
WEIGHTS = VECTORS[:, :, None] * VECTORS[:, None, :].conj()


def saved(path, **variables):
    if path.suffix == ".mat":
        scipy.io.savemat(path, variables, do_compression=len(variables) % 2)
    else:
        np.savez_compressed(path, **variables)
    return path


def element(kind, data, order="<"):
    return struct.pack(order + "II", kind, len(data)) + data + bytes(-len(data) % 8)


def matrix(name, shape, kind, data, order="<"):
    parts = [(6, struct.pack(order + "II", 6, 0)), (5, struct.pack(order + "2i", *shape)), (1, name), (kind, data)]
    return element(14, b"".join(element(*part, order) for part in parts), order)


def mat_file(path, *elements, order="<"):
    path.write_bytes(b"MATLAB 5.0".ljust(124) + struct.pack(order + "HH", 0x100, 0x4D49) + b"".join(elements))
    return path


def compressed(content):
    packed = zlib.compress(content, 1)
    return struct.pack("<II", 15, len(packed)) + packed


@pytest.mark.parametrize("suffix", ["mat", "npz"])
@pytest.mark.parametrize(
    "variables",
    [
        {"eigenvalues": LAM, "weights": WEIGHTS},
        {"Lambda": LAM[:, None], "Alpha": WEIGHTS.transpose(1, 2, 0)},
        {"EIGENVALUES": LAM[None], "vectors": VECTORS},
        {"lam": LAM, "V": VECTORS.T},
        {"eigenvalues": LAM[::-1], "weights": WEIGHTS[::-1], "vectors": VECTORS[::-1]},
        {"eigenvalues": LAM, "weights": WEIGHTS, "v": 3, "lam": 1, "x": np.array([{}, 1], object), "format": "long"},
    ],
)
def test_files_made_by_hand(tmp_path, suffix, variables):
    data = load(saved(tmp_path / f"data.{suffix}", **variables))
    assert_array_equal(data.eigenvalues, LAM)
    assert_array_equal(data.weights, WEIGHTS)


def test_a_matlab_structure(tmp_path):
    fields = {"lambda": LAM, "weights": WEIGHTS, "interval": [0, 2], "T_left": 1, "unused": np.empty((0, 0))}
    data = load(saved(tmp_path / "data.mat", options={"tol": 1e-9}, data=fields))
    assert_array_equal(data.weights, WEIGHTS)
    assert_array_equal(data.T_left, np.eye(2))
    assert data.interval == (0, 2)
    with pytest.raises(InputError, match="one, two all hold data"):
        load(saved(tmp_path / "data.mat", one=fields, two=fields))


def structures(**fields):
    array = np.empty((1, len(next(iter(fields.values())))), [(name, object) for name in fields])
    for name, values in fields.items():
        for at, value in enumerate(values):
            array[name][0, at] = value
    return array


def test_arrays_of_structures(tmp_path):
    for field in ({"alpha": WEIGHTS}, {"v": VECTORS[:, :, None]}):
        data = load(saved(tmp_path / "data.mat", modes=structures(lam=LAM, **field), interval=[0, 2]))
        assert_array_equal(data.weights, WEIGHTS)
        assert data.interval == (0, 2)
    spectra = structures(E=[LAM, LAM[:2] - 1], left=["dirichlet", "neumann"])
    found = load(saved(tmp_path / "data.mat", spectra=spectra), names={"eigenvalues": "E"})
    assert [(data.eigenvalues.tolist(), data.T_left.item()) for data in found] == [([0.5, 2, 4.5], 0), ([-0.5, 1], 1)]


@pytest.mark.parametrize("suffix", ["mat", "npz"])
def test_norming_constants_under_the_files_own_names(tmp_path, suffix):
    path = saved(tmp_path / f"data.{suffix}", spec=LAM[None], norms=[[0.5, 0.25, 2]], V=np.ones((1, 50)), weights=LAM)
    with pytest.raises(InputError, match="'spec'.*names=.*'norming_constants'"):
        load(path)
    data = load(path, names={"eigenvalues": "spec", "norming_constants": "norms"}, T_left="neumann")
    assert_array_equal([data.eigenvalues, data.weights[:, 0, 0]], [LAM, [2, 4, 0.5]])


def single(array):
    np.save(file := io.BytesIO(), array)
    return io.BytesIO(file.getvalue())


def test_single_arrays():
    table = np.array([[0.125, 1], [4.5, 2], [9.5, 3], [1234.567, 4]])
    for array, columns in ((table, None), (table.T, None), (table[:, ::-1], "weight eigenvalue")):
        data = load(single(array), columns=columns)
        assert_array_equal([data.eigenvalues, data.weights[:, 0, 0]], table.T)
    for array in (LAM, LAM[None], LAM[:, None], LAM.astype(">f4")):
        assert_array_equal(load(single(array)).eigenvalues, LAM)
    records = np.array(list(zip(LAM, WEIGHTS, strict=True)), [("lam", float), ("A", complex, (2, 2))])
    assert_array_equal(load(single(records), names={"weights": "A"}).weights, WEIGHTS)
    for array, message in ((WEIGHTS, "numpy.savez"), (np.array([{}]), "never loaded"), ([1.5, np.nan], "line 2")):
        with pytest.raises(InputError, match=message):
            load(single(array))


def test_octave_overstates_the_size_of_short_text(tmp_path):
    def overstated(body):
        return struct.pack("<II", 14, len(body) + 8) + body

    def head(kind, shape, name):
        return element(6, struct.pack("<II", kind, 0)) + element(5, struct.pack("<2i", *shape)) + element(1, name)

    letters = overstated(head(4, (3, 1), b"") + struct.pack("<HH", 16, 3) + b"abc\0")
    labels = struct.pack("<HHi", 5, 4, 4) + element(1, b"tag\0lam\0w\0\0\0")
    numbers = 2 * matrix(b"", (3, 1), 9, LAM.tobytes())
    content = overstated(head(2, (1, 1), b"data") + labels + letters + numbers)
    for variable in (content, compressed(content)):
        path = mat_file(tmp_path / "data.mat", variable)
        assert_array_equal(load(path).eigenvalues, scipy.io.loadmat(path)["data"]["lam"][0, 0][:, 0])


def test_a_zlib_stream_without_an_end_mark(tmp_path):
    def unfinished(content):
        stream = zlib.compressobj()
        packed = stream.compress(content) + stream.flush(zlib.Z_SYNC_FLUSH)
        return struct.pack("<II", 15, len(packed)) + packed

    lam, weights = (matrix(name, (3, 1), 9, LAM.tobytes()) for name in (b"lam", b"w"))
    assert_array_equal(load(mat_file(tmp_path / "a.mat", unfinished(lam), unfinished(weights))).eigenvalues, LAM)
    with pytest.raises(InputError, match="damaged"):
        load(mat_file(tmp_path / "a.mat", unfinished(lam[:-8]), unfinished(weights)))


def test_samples_of_Q_from_matlab(tmp_path):
    problem = load_problem(saved(tmp_path / "Q.mat", x=LAM, Q=WEIGHTS.transpose(1, 2, 0), T=1, H=2), degree=1)
    assert np.abs(problem.Q(LAM) - WEIGHTS).max() < 1e-13
    assert_array_equal(problem.H, 2 * np.eye(2))


@pytest.mark.parametrize("order", "<>")
def test_doubles_that_matlab_stored_as_small_integers(tmp_path, order):
    lam = matrix(b"eigenvalues", (1, 3), 3, struct.pack(order + "3h", -1, 4, 300), order)
    data = load(mat_file(tmp_path / "data.mat", lam, matrix(b"w", (3, 1), 2, b"\1\2\xff", order), order=order))
    assert_array_equal([data.eigenvalues, data.weights[:, 0, 0]], [[-1, 4, 300], [1, 2, 255]])


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"weights": np.array([np.eye(2), 1, 2], object)}, r"cell array.*cat\(3, weights\{:\}\)"),
        ({"weights": scipy.sparse.csc_matrix(np.ones((3, 1)))}, "sparse"),
        ({"weights": {"a": 1}}, "structure"),
        ({"weights": "abc"}, "must be a number"),
        ({"vectors": np.arange(9).reshape(3, 3)}, "which axis"),
        ({"vectors": VECTORS, "weights": WEIGHTS * (1 + 1e-6)}, "disagree"),
        ({"vectors": VECTORS, "weights": WEIGHTS * np.array([1, 1, 2])[:, None, None] + np.eye(2)}, "disagree"),
        ({"weights": np.ones(4)}, "3 eigenvalues"),
        ({"other": LAM}, "found no weights or vectors; the file holds 'eigenvalues', 'other'"),
    ],
)
def test_matlab_variables_that_cannot_be_used(tmp_path, variables, message):
    with pytest.raises(InputError, match=message):
        load(saved(tmp_path / "data.mat", eigenvalues=LAM, **variables))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.mat", b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(384) + b"\x89HDF", "damaged"),
        ("a.h5", b"\x89HDF\r\n", "not MATLAB's v7.3.*'-v7'"),
        ("a.mat", b"# Created by Octave 9.2.0\n# name: x\n", "Octave.*'-v7'"),
        ("a.mat", b"1 2\n3 4\n", "not a MATLAB file"),
        ("a.npz", b"1 2\n3 4\n", "not a .npz archive"),
        ("a.npy", b"\x93NUMPY\1\0", "not a NumPy array"),
        ("a.xls", b"\xd0\xcf\x11\xe0\xa1\xb1", "as CSV"),
        ("a.json", b"1 2\n3 4\n", "not valid JSON"),
        ("a.json", b"[1, 2]", "expected an object"),
    ],
)
def test_foreign_files(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        load(tmp_path / name)


def test_another_office_document_is_named_as_such(tmp_path):
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w") as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
    with pytest.raises(InputError, match="spreadsheet.*as .xlsx or as CSV"):
        load(tmp_path / "book.xlsx")


def test_a_pickle_is_not_run(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    with pytest.raises(InputError, match="never loaded"):
        load(saved(tmp_path / "data.npz", eigenvalues=np.array([Marker()]), weights=[1.0]))
    assert not (tmp_path / "ran").exists()


def zipped(path, content, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        archive.writestr("eigenvalues.npy", content)
    return path


def npy_header(descr, count):
    buffer = io.BytesIO()
    np.lib.format.write_array_header_1_0(buffer, {"descr": descr, "fortran_order": False, "shape": (count,)})
    return buffer.getvalue()


def understated(path):
    content = bytearray(path.read_bytes())
    struct.pack_into("<I", content, content.rfind(b"PK\1\2") + 24, 200)
    path.write_bytes(content)
    return path


BIG = 2**23
LIARS = {
    "npz expands": (lambda p: zipped(p, npy_header("<f8", BIG // 8) + bytes(BIG)), "limit"),
    "npz widens": (lambda p: zipped(p, npy_header("|i1", 2**18) + bytes(2**18)), "limit"),
    "npz understates": (lambda p: understated(zipped(p, npy_header("<f8", BIG // 8) + bytes(BIG))), "damaged"),
    "npy overstates": (lambda p: zipped(p, npy_header("<f8", 10**12)), "damaged"),
    "mat expands": (lambda p: mat_file(p, compressed(matrix(b"lam", (BIG // 8, 1), 9, bytes(BIG)))), "limit"),
    "mat widens": (lambda p: mat_file(p, matrix(b"lam", (2**18, 1), 2, bytes(2**18))), "limit"),
    "mat understates": (lambda p: mat_file(p, compressed(matrix(b"lam", (1, 1), 9, bytes(8)) + bytes(BIG))), "damaged"),
    "mat overstates": (lambda p: mat_file(p, matrix(b"lam", (2**30, 2**30), 9, bytes(8))), "damaged"),
    "mat has no such type": (lambda p: mat_file(p, matrix(b"lam", (1, 1), 200, bytes(8))), "damaged"),
}


@pytest.mark.parametrize("name", LIARS)
def test_sizes_are_checked_before_memory_is_taken(tmp_path, monkeypatch, name):
    make, message = LIARS[name]
    path = make(tmp_path / "data")
    monkeypatch.setattr(limits, "BINARY_BYTES", 2**20)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            load(path)
        assert tracemalloc.get_traced_memory()[1] < BIG / 2
    finally:
        tracemalloc.stop()
