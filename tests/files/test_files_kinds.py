"""Every kind of data in every format, and the tables in which people keep them."""

import io
import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mslinv import DataWarning, Graph, GraphData, InputError, Response, SpectralData, Spectrum, load
from mslinv._core.piecewise import Piecewise

FORMATS = Path(__file__).parents[1] / "data" / "formats"
SUFFIXES = ["npz", "json", "csv", "mat"]
LAM = np.array([-0.5, 1.25, 1e3 / 3])
VECTORS = np.array([[1, 0.5j], [2, 0], [1.5, -2]])
HALF = np.full((2, 2), 0.5)
STAR = Graph(
    [("a", 0, 1.5), (("b", -1), 0, 1 / 3), (0, "c, d", 2, 0, 0.25)],
    dirichlet=["a", ("b", -1), "c, d"],
    coupling={0: -2},
)
UNCERTAIN = {"indices": [0, 2, 5], "std": [0.1, 0.2, 0.3], "weight_std": 0.01}
#: Those whose names have no space are stored in version 2.
DATA = {
    "gaps": SpectralData(LAM, vectors=VECTORS, interval=(-1, 2.5), T_left=1, **UNCERTAIN),
    "spectrum": Spectrum(LAM, HALF, -HALF, T_left=1, H_left="h", interval=(-1, 2.5), indices=[1, 2, 4], std=0.5),
    "response": Response(
        LAM + 1j, np.arange(12).reshape(3, 2, 2) * (1 - 2j), 1, "g", std=np.arange(12).reshape(3, 2, 2)
    ),
    "graph": GraphData(STAR, LAM, vectors=VECTORS, measured=["c, d", "a"], **UNCERTAIN),
    "two channels": Spectrum(LAM, np.eye(2)),
    "plain spectrum": Spectrum(LAM),
    "one eigenvalue": Spectrum([0.0], 1, T_left=1),
    "real response": Response(LAM, [1, 2, -3], std=0.25),
    "square response": Response(LAM, np.arange(27).reshape(3, 3, 3), std=[1, 2, 3]),
    "graph weights": GraphData(STAR, LAM, SpectralData(LAM, vectors=VECTORS).weights, measured=["a", "c, d"]),
    "graph diagonals": GraphData(STAR, LAM, np.arange(9).reshape(3, 3)),
    "graph alone": GraphData(Graph([(0, 0, 1)]), LAM, vectors=np.empty((3, 0))),
    "graph without weights": GraphData(STAR, LAM, indices=[0, 2, 5], std=0.5),
    "graph cut": GraphData(STAR, [1, 2, 2], vectors=np.eye(3))[:2],
    "weights cut": SpectralData([1, 1, 2, 3, 3], vectors=[[1, 0], [0, 1], [1, 1], [2, 0], [0, 2]])[1:4],
}
SLOPED = Piecewise(np.array([-1, 0.5, 2.5]), np.multiply.outer([[1, 1 / 3], [2, 0]], [[1, 2j], [-2j, 0]]))
#: Those whose names have no space are stored in version 3.
NEWER = {
    "added": Spectrum(LAM, HALF, interval=(-1, 2.5), added=SLOPED),
    "termination": Response(LAM, np.arange(12).reshape(3, 2, 2) * 1j, termination=np.arange(12).reshape(3, 2, 2) - 1j),
    "outgoing": Response(LAM, [1j, 2j, 3j], T_left=1, std=0.5, termination="outgoing"),
    "added number": Spectrum(LAM, added=2.5),
    "added function": Spectrum(LAM, interval=(1e-3, 1), added=lambda r: 2 / r**2 + (r > 0.5), std=0.5),
    "added to two channels": Spectrum(LAM, np.eye(2), added=np.cos),
    "added matrix": Spectrum(LAM, added=HALF),
    "one termination": Response(LAM, [1, 2, 3], termination=2j),
    "one sample": Response([1.0], [HALF], termination=[[1, 2], [3, 4j]]),
    "square termination": Response(LAM, np.ones((3, 3, 3)), termination=np.arange(27).reshape(3, 3, 3)),
}
ATTRIBUTES = "eigenvalues weights vectors lam M indices std weight_std interval T H T_left H_left termination"


def assert_same(one, other):
    assert type(one) is type(other)
    for name in ATTRIBUTES.split():
        assert_array_equal(getattr(one, name, None), getattr(other, name, None), name, strict=True)
    if isinstance(one, Spectrum) and (one.added or other.added):
        x = np.linspace(*one.interval, 50)
        assert_array_equal(one.added(x), other.added(x))
    if isinstance(one, GraphData):
        assert one.measured == other.measured
        assert all(
            getattr(one.graph, name) == getattr(other.graph, name) for name in ("edges", "dirichlet", "coupling")
        )


def read(text, **options):
    return load(io.StringIO(text), **options)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("name", DATA)
def test_data_come_back_to_the_bit(tmp_path, name, suffix):
    DATA[name].save(tmp_path / f"data.{suffix}")
    assert_same(load(tmp_path / f"data.{suffix}"), DATA[name])
    if " " not in name:
        assert_same(load(FORMATS / f"v2-{name}.{suffix}"), DATA[name])


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("name", NEWER)
def test_added_terms_and_terminations_come_back_but_not_to_an_older_reader(tmp_path, monkeypatch, name, suffix):
    NEWER[name].save(path := tmp_path / f"data.{suffix}")
    assert_same(load(path), NEWER[name])
    if " " not in name:
        assert_same(load(FORMATS / f"v3-{name}.{suffix}"), NEWER[name])
    monkeypatch.setattr("mslinv._formats.fields.VERSION", 2)
    with pytest.raises(InputError, match="version 3.*upgrade"):
        load(path)


def test_a_term_that_a_table_cannot_hold_or_has_lost_is_refused(tmp_path):
    long = Piecewise(np.linspace(0, np.pi, 20001), np.full((20000, 4, 1, 1), 1 / 3))
    with pytest.raises(InputError, match="coefficients_added has too many numbers.*npz"):
        Spectrum(LAM, added=long).save(tmp_path / "data.csv")
    lines = (FORMATS / "v3-added.csv").read_text().splitlines(keepends=True)
    with pytest.raises(InputError, match="found no coefficients_added"):
        read("".join(line for line in lines if "coefficients" not in line))


ENDS = "# interval = 0 1\n# T = 0\n# H = 0\n# T_left = 0\n# H_left = 0\n"
SAMPLES = "lambda,M_re,M_im\n1.5,0,1\n2.5,0,2\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("# termination = outgoing\n" + SAMPLES, "outgoing"),
        ("Termination: Outgoing\n" + SAMPLES, "outgoing"),
        ("termination,outgoing\n" + SAMPLES, "outgoing"),
        ("# termination = 0.5-2i\n" + SAMPLES, 0.5 - 2j),
        ("lambda,M_re,M_im,Re termination,Im termination\n1.5,0,1,3,4\n2.5,0,2,5,6\n", [3 + 4j, 5 + 6j]),
        ('{"lam": [1.5, 2.5], "M": ["1j", "2j"], "termination": "outgoing"}', "outgoing"),
        ('{"lam": [1.5, 2.5], "M": ["1j", "2j"], "termination": 2}', 2),
    ],
)
def test_a_termination_in_a_file_of_ones_own(text, expected):
    assert_same(read(text), Response([1.5, 2.5], [1j, 2j], termination=expected))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# termination = matched\n" + SAMPLES, "termination must be 'outgoing'"),
        ("# termination: a matched load\n" + SAMPLES, "line 1: termination must be 'outgoing'"),
        ("# format = mslinv-response\n# version = 3\n" + ENDS + SAMPLES + "# end\n", "found no termination"),
        ("# terminaton = outgoing\n" + SAMPLES, "rename it 'termination'"),
        ("# termination = outgoing\n# right = free\n" + SAMPLES, "replaces the right end"),
        ("lambda,M,termination_re\n1.5,1,3\n2.5,2,5\n", "none for the imaginary"),
        ("eigenvalue,termination\n1.5,3\n2.5,5\n", "termination, which is for samples of M"),
        ("# termination = outgoing\nDD,ND\n1.5,0.5\n4.5,2.5\n", "termination, which is for samples of M"),
    ],
)
def test_a_faulty_termination_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_an_added_term_in_a_file_of_ones_own_is_not_passed_over():
    for text in ("# added = 2/x^2\neigenvalue\n1.5\n", '{"eigenvalues": [1.5], "added": 2}'):
        with pytest.warns(DataWarning, match="'added' is not read"):
            read(text)
    assert read("# added: 3 May 2021\neigenvalue\n1.5\n").added is None


def test_a_graph_without_weights_in_a_file_of_ones_own():
    expected = GraphData(Graph([(0, 1, 1.5), (1, 2, 1)], dirichlet=[0, 2]), [1.5, 6.5])
    assert_same(read("# edges = 0 1 1.5; 1 2 1\n# dirichlet = 0 2\neigenvalue\n1.5\n6.5\n"), expected)
    text = '{"edges": [[0, 1, 1.5], [1, 2, 1]], "dirichlet": [0, 2], "eigenvalues": [1.5, 6.5]%s}'
    assert_same(read(text % ""), expected)
    with pytest.warns(DataWarning, match="may be missing in line 4"):
        read("# edges = 0 1 1.5\n# dirichlet = 0\neigenvalue\n\n6.5\n14.5\n")
    with pytest.raises(InputError, match="found no weights"):
        read(text % ', "residues": [1, 2]')


def test_a_file_has_the_lowest_version_that_holds_it(tmp_path):
    for data, version in ((SpectralData(LAM, vectors=VECTORS), 1), (DATA["gaps"], 2)):
        data.save(tmp_path / "data.json")
        assert json.loads((tmp_path / "data.json").read_text())["version"] == version


@pytest.mark.parametrize(
    "text",
    [
        "eigenvalue\n0.25\n2.5\n1234.5\n",
        "0.25\n2.5\n1234.5\n",
        "0.25 2.5 1234.5\n",
        "Eigenvalues\n0,25\n2,5\n1234,5\n",
        "eigenvalue\n0,25\n2,5\n1 234,5\n",
        "eigenvalue\n0.25\n2.5\n1,234.5\n",
        "# decimal = comma\n0,25\n2,5\n1234,5\n",
        "left;dirichlet;\n;eigenvalue;\n;0,25;\n;2,5;\n;1234,5;\n",
        "eigenvalue,note\n0.25,low\n2.5\n1234.5,high\n",
        "index,eigenvalue\n0,0.25\n1,2.5\n2,1234.5\n",
        "Mode,λ\n1,0.25\n2,2.5\n3,1234.5\n",
        ",0\n0,0.25\n1,2.5\n2,1234.5\n",
        '{"lam": [[0.25, 2.5, 1234.5]], "m": 1}',
    ],
)
def test_eigenvalues_alone(text):
    assert_same(read(text), Spectrum([0.25, 2.5, 1234.5]))


@pytest.mark.parametrize("text", ["eigenvalue\n1.5\n\n9.5\n16.5\n", "eigenvalue\n1.5\n# lost\n9.5\n16.5\n"])
def test_a_possible_gap_is_pointed_out(text):
    with pytest.warns(DataWarning, match="missing after line 2"):
        read(text)


def test_the_settings_of_a_spectrum():
    expected = Spectrum([1.5, 9.5], 1, 0.5, T_left=1, H_left="h", interval=(0, 1), indices=[0, 2], std=0.1)
    rows = "index,eigenvalue\n0,1.5\n2,9.5\n"
    assert_same(
        read("# interval = 0 1\n# left = robin\nH_left,h\n# right = robin\n# H = 0.5\n# std = 0.1\n" + rows), expected
    )
    assert_same(read("# std: 0.1\n" + rows, interval=(0, 1), T_left="robin", H_left="h", T=1, H=0.5), expected)
    assert read("indices,eigenvalue\n1,1.5\n2,9.5\n").indices.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Dirichlet-Dirichlet,Neumann-Dirichlet\n1.5,0.25\n4.5,2.5\n,6.5\n", {}),
        ("n;lambda_DD;lambda_ND\n1;1,5;0,25\n2;4,5;2,5\n3;;6,5\n", {}),
        ("Fixed\tFree\n1.5\t0.25\n4.5\t2.5\n\t6.5\n", {"names": {"DD": "Fixed", "neumann-dirichlet": "Free"}}),
        ("no.,Dirichlet,Neumann\n1,1.5,0.25\n2,4.5,2.5\n3,,6.5\n", {"columns": "skip DD ND"}),
        ('{"DD": [1.5, 4.5], "ND": [0.25, 2.5, 6.5]}', {}),
        ('[{"eigenvalues": [1.5, 4.5]}, {"eigenvalues": [0.25, 2.5, 6.5], "left": "neumann"}]', {}),
    ],
)
def test_two_spectra_in_one_file(text, options):
    first, second = read(text, **options)
    assert_same(first, Spectrum([1.5, 4.5]))
    assert_same(second, Spectrum([0.25, 2.5, 6.5], T_left=1))


def test_two_spectra_with_gaps_uncertainties_and_a_robin_end():
    first, second = read("# H = h\nindex,DD,DD_std,dirichlet-robin,std\n0,1.5,1,0.5,3\n1,,,2.5,4\n2,9.5,2,6.5,5\n")
    assert_same(first, Spectrum([1.5, 9.5], indices=[0, 2], std=[1, 2]))
    assert_same(second, Spectrum([0.5, 2.5, 6.5], 1, "h", std=[3, 4, 5]))


def test_a_response():
    expected = Response([1 + 0.5j, 4 + 1j], [2 - 1j, 3j], std=[0.1, 0.2])
    assert_same(read("lambda_re,lambda_im,M_re,M_im,std\n1,0.5,2,-1,0.1\n4,1,0,3,0.2\n"), expected)
    assert_same(read("k2,Y,dY\n1+0.5i,2-1i,0.1\n4+1i,3i,0.2\n", names={"lam": "k2", "M": "Y", "std": "dY"}), expected)
    assert read("lambda,M11,M12,M21,M22\n1.5,1,2i,3,4\n").M.tolist() == [[[1, 2j], [3, 4]]]


def test_an_index_beside_weights():
    def indices(*index):
        rows = "".join(f"{at},{lam},1\n" for at, lam in zip(index, (1.5, 4.5, 9.5), strict=True))
        return read("index,eigenvalue,weight\n" + rows).indices.tolist()

    assert indices(0, 1, 4) == [0, 1, 4]
    assert indices(1, 2, 3) == indices(2, 1, 0) == indices(1, 1, 2) == indices("a", "b", "c") == [0, 1, 2]
    with pytest.warns(DataWarning, match="ignored.*'indices'"):
        assert indices(1, 2, 5) == [0, 1, 2]


@pytest.mark.parametrize(
    "text",
    [
        "# edges = a 0 1.5; b 0 pi; 0 c 2\n# dirichlet = a, b, c\n# measured = a b\n# coupling = 0 -2\n"
        "lambda,w1,w2\n0.5,1,2\n2.5,3,4\n3.5,5,6\n",
        json.dumps(
            {
                "edges": [["a", 0, 1.5], ["b", 0, np.pi], [0, "c", 2]],
                "dirichlet": ["a", "b", "c"],
                "coupling": {"0": -2},
            }
            | {"measured": ["a", "b"], "eigenvalues": [0.5, 2.5, 3.5], "weights": [[1, 2], [3, 4], [5, 6]]}
        ),
    ],
)
def test_a_tree_typed_by_hand(text):
    graph = Graph([("a", 0, 1.5), ("b", 0, np.pi), (0, "c", 2)], dirichlet=["a", "b", "c"], coupling={0: -2})
    assert_same(read(text), GraphData(graph, [0.5, 2.5, 3.5], [[1, 2], [3, 4], [5, 6]], measured=["a", "b"]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("index,eigenvalue\n1,1.5\n2,4.5\n", "index begins at 1"),
        ("index,DD,ND\n1,1.5,0.5\n2,4.5,2.5\n", "index begins at 1"),
        ("n,DD,ND\n1,1.5,0.5\n2,4.5,2.5\nSumme,6,3\n", "line 4, column 1: 'Summe'"),
        ("name,eigenvalue,weight\nlam1,1.5,0.5\nTotal,1.5,0.5\n", "'Total'"),
        ("fixed,1.5,4.5\nND,0.5,2.5\n", "line 1: .*names of the columns above"),
        ("eigenvalue\nNaN\n4.5\n", "line 2, column 1: 'NaN'"),
        ("frequency\n1.5\n4.5\n", "frequency"),
        ("# in Hz\n1.5\n4.5\n", "frequency"),
        ("0\n1.5\n4.5\n", "pandas"),
        ("1,5E+02\n2,5E+03\n", "commas may part"),
        ("1 234,5\n2 345,5\n", "spaces may part"),
        ("DD;ND\n1,5\n4,5\n", "commas may part"),
        ("Neumann spectrum\neigenvalue\n1.5\n", "no end is stated"),
        ("# left = robin\neigenvalue\n1.5\n", "needs its constant"),
        ("# right = robin\n# H = inf\neigenvalue\n1.5\n", "Robin constant"),
        ("Dirichlet,Neumann\n1.5,0.5\n", "'Dirichlet' is not a known name.*neumann-dirichlet"),
        ("lambda1,lambda2\n1.5,0.5\n", "named after their ends"),
        ("eigenvalue,ND\n1.5,0.5\n", "only spectra"),
        ("DD,ND\n1.5,0.5\n,2.5\n9.5,6.5\n", "line 3: dirichlet-dirichlet has a gap"),
        ("# left = neumann\nDD,ND\n1.5,0.5\n", "another left end"),
        ("# H = 2\nDD,ND\n1.5,0.5\n", "no spectrum is named 'robin'"),
        ("eigenvalue,sigma\n1.5,0.5\n", "'sigma' is not a known name"),
        ("eigenvalue,weight_std\n1.5,0.5\n", "no weights"),
        ("m,eigenvalue\n1,0.5\n", "'m' is not a known name"),
        ("lambda,M_re\n1.5,0.5\n", "none for the imaginary"),
        ("lambda,M11,M12,M22\n1.5,1,2,3\n", "no column for entry 2, 1"),
        ("lambda,weight,M\n1.5,1,2\n", "both weights and M"),
        ('{"eigenvalues": [1, 2], "residues": [1, 2], "T_left": 1}', "found no weights.*names="),
        ("# edges = a b 1; b c\n# dirichlet = a\nlambda,w\n1.5,1\n", "two vertices and a length"),
        ("# edges = a b 1\n# dirichlet = z\nlambda,w\n1.5,1\n", "unknown vertex"),
        ("# edges = a b 1\n# dirichlet = a\n# couplings = b 2\nlambda,w\n1.5,1\n", "rename it 'coupling'"),
    ],
)
def test_what_is_ambiguous_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_names():
    text = "E (eV),c,run\n1.5,0.5,7\n4.5,0.25,7\n"
    names = {"eigenvalues": "E (eV)", "norming_constants": "c", "skip": "run"}
    assert_same(read(text, names=names, T_left="neumann"), SpectralData([1.5, 4.5], [2, 4], T_left=1))
    assert_same(read(text, columns="eigenvalue norming_constant skip"), SpectralData([1.5, 4.5], [2, 4]))
    assert read("lam,A11,A12,A22\n1.5,1,2,4\n", names={"weights": "A"}).weights.tolist() == [[[1, 2], [2, 4]]]
    for wrong, message in (
        ({"E (eV)": "eigenvalues"}, "keys are our names"),
        (names | {"std": "s"}, "'s'.*not found"),
        ("c", "dict"),
    ):
        with pytest.raises(InputError, match=message):
            read(text, names=wrong)
    with pytest.raises(InputError, match="T= is given to reconstruct"):
        read(text, names=names, T=1)


def test_spectra_in_hertz():
    table = "Resonances\nfixed-fixed (Hz),free-free [Hz]\n100.0,0.0\n200.1,100.2\n,199.9\n"
    fixed, free = load(io.StringIO(table), interval=(0, 1), speed=200)
    assert fixed.eigenvalues == pytest.approx((np.pi * np.array([1, 2.001])) ** 2) and not fixed.T.any()
    assert fixed.std == pytest.approx(2 * fixed.eigenvalues * 0.1 / 12**0.5 / np.array([100, 200.1]), rel=1e-3)
    assert free.T == free.T_left == 1 and free.eigenvalues[0] == 0 < free.std[0]
    one = load(io.StringIO("index,frequency in Hz,std\n0,100.0,0.5\n2,300.0,0.5\n"), speed=200 * np.pi)
    assert one.eigenvalues == pytest.approx([1, 9]) and one.std == pytest.approx([0.01, 0.03], rel=0.01)
    assert one.indices.tolist() == [0, 2]


@pytest.mark.parametrize(
    ("table", "speed", "message"),
    [
        ("DD (Hz)\n1.5\n2.5\n", None, "speed="),
        ("DD (kHz^2)\n1.5\n2.5\n", 1, "cannot be converted"),
        ("DD\n-1.5\n2.5\n", 1, "negative"),
        ("DD\n1.5\n2.5\n", 0, "speed must be a positive number"),
        ("DD\n1.5\n2.5\n", [1, 2], "speed must be a positive number"),
        ("eigenvalue,weight\n1.5,1.0\n2.5,2.0\n", 1, "spectra without weights"),
        ((FORMATS / "v2-spectrum.csv").read_text(encoding="utf-8"), 1, "holds no frequencies"),
    ],
)
def test_what_is_not_taken_for_hertz(table, speed, message):
    with pytest.raises(InputError, match=message):
        load(io.StringIO(table), speed=speed)
