"""Tables and JSON as people save them."""

import json
import os
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mslinv import InputError
from mslinv._files import load
from mslinv._files.api import load_problem, load_star
from mslinv._formats import limits

CLEAN = "eigenvalue,weight\n-0.25,0.5\n4.125,150\n1234.5,1010.25\n"
BARE = CLEAN.partition("\n")[2]
COMPLEX = np.array([[[1, -2j], [2j, 4]], [[2, 1 + 1j], [1 - 1j, 1]]])


@pytest.fixture
def file(tmp_path):
    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


SPELLINGS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "windows-1252": ("Größen\n" + CLEAN.replace("-", "–")).encode("cp1252"),
    "cyrillic title": ("Спектр задачи\n" + CLEAN).encode("cp1251"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "comma and space": CLEAN.replace(",", ", "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": BARE.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 'eigenvalue,weight\n"-0,25","0,5"\n"4,125",150\n"1234,5","1010,25"\n',
    "thousands": 'eigenvalue,weight\n-0.25,0.5\n4.125,150\n"1,234.5","1,010.25"\n',
    "german thousands": "eigenvalue;weight\n-0,25;0,5\n4,125;150\n1.234,5;1.010,25\n",
    "french thousands": "eigenvalue;weight\n-0,25;0,5\n4,125;150\n1\u202f234,5;1\xa0010,25\n",
    "fortran": CLEAN.replace("150", "1.5D+02").replace("0.5", "+.5d0"),
    "mathematica": CLEAN.replace("150", "150.").replace("0.5", "5*^-1"),
    "unicode minus": CLEAN.replace("-", "−"),
    "full width": CLEAN.replace("150", "１５０"),
    "title": "Run 3 of 5, 2024-01-05\nEigenvalues and weights\n\n" + CLEAN,
    "title without a header": "Spectrum of the test problem\n" + BARE,
    "comments": "% one\n// two\n" + CLEAN.replace("150\n", "150  # second\n! three\n") + "# four\n",
    "empty rows": ",,\n" + CLEAN.replace("\n", ",\n,,\n\n"),
    "empty first column": "".join("," + line for line in CLEAN.splitlines(True)),
    "excel separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "upper case": CLEAN.upper(),
    "greek": "λ_n,α_n\n" + BARE,
    "latex": "$\\lambda_k$,Weight (alpha)\n" + BARE,
    "no header": BARE,
    "savetxt": "# lambda, alpha\n" + BARE.replace(",", " "),
    "swapped": "# weight eigenvalue\n0.5 -0.25\n150 4.125\n1010.25 1234.5\n",
    "pandas index": ",eigenvalue,weight\n0,-0.25,0.5\n1,4.125,150\n2,1234.5,1010.25\n",
    "sorted by pandas": ",eigenvalue,weight\n7,-0.25,0.5\n0,4.125,150\n3,1234.5,1010.25\n",
    "unnamed by pandas": ",0,1\n0,-0.25,0.5\n1,4.125,150\n2,1234.5,1010.25\n",
    "bare index": "1 -0.25 0.5\n2 4.125 150\n3 1234.5 1010.25\n",
    "hash index": "#,eigenvalue,weight\n1,-0.25,0.5\n2,4.125,150\n3,1234.5,1010.25\n",
    "notes": 'eigenvalue,weight,note\n-0.25,0.5,"bound, deep"\n4.125,150\n1234.5,1010.25,last\n',
    "any order": "eigenvalue,weight\n1234.5,1010.25\n-0.25,0.5\n4.125,150\n",
    "json": '{"Lambda": [-0.25, 4.125, "1234.5"], "ALPHA": [0.5, 150, 1010.25], "note": {"a": null}, "version": 9}',
    "json rows": json.dumps(
        [{"eigenvalue": a, "weight": b} for a, b in [(-0.25, 0.5), (4.125, 150), (1234.5, 1010.25)]]
    ),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_give_the_clean_result(file, name):
    data = load(file(SPELLINGS[name]))
    assert_array_equal(data.eigenvalues, [-0.25, 4.125, 1234.5])
    assert_array_equal(data.weights[:, 0, 0], [0.5, 150, 1010.25])
    assert data.interval == (0, np.pi) and not data.T_left.any()


@pytest.mark.parametrize(
    "text",
    [
        "lambda,w11,w12,w21,w22\n1,1,-2i,2i,4\n5,2,1+1i,1-i,1\n",
        "lambda,w22,w21,w11\n1,4,(0+2j),1\n5,1,(1-1j),2\n",
        "lambda,W(1,1),W(1,2),W(2,2)\n1,1,-2*I,4\n5,2,1 + 1*I,1\n",
        "lambda w00 w01 w11\n1  1.0 + 0.0i  0.0 - 2.0i  4\n5  2  1.0 + 1.0i  1\n",
        "lambda;Re w11;Re w12;Im w12;Re w22\n1;1;0;-2,0;4\n5;2;1;1;1\n",
        "lambda;w11;w12;w22\n1;1;0,0-2,0i;4\n5;2;1,0+0,1e1i;1\n",
        json.dumps({"eigenvalues": [1, 5], "weights": [[[1, "-2i"], ["2i", 4]], [[2, "1+1j"], ["1-1j", 1]]]}),
        json.dumps({"eigenvalues": [1, 5], "weights": {"real": COMPLEX.real.tolist(), "imag": COMPLEX.imag.tolist()}}),
    ],
)
def test_complex_weights(file, text):
    assert_array_equal(load(file(text)).weights, COMPLEX)


def test_tables_without_a_header_and_the_columns_argument(file):
    assert_array_equal(load(file("1.5 1 2 2 4\n5 9 -3 -3 1\n")).weights, [[[1, 2], [2, 4]], [[9, -3], [-3, 1]]])
    assert_array_equal(load(file("1.5 1 2\n5 3 -1\n"), columns="eigenvalue vectors").vectors, [[1, 2], [3, -1]])
    assert_array_equal(load(file("1 1 -2i 2i 4\n5 2 1+i 1-i 1\n"), columns="lambda, weights").weights, COMPLEX)
    data = load(file("Var1,Var2,Var3\n7,0.5,1.5\n9,2,4\n"), columns=["skip", "weight", "eigenvalue"])
    assert_array_equal([data.eigenvalues, data.weights[:, 0, 0]], [[1.5, 4], [0.5, 2]])
    for columns in ("eigenvalue v1 v2 v3", "eigenvalue weights", "eigenvalue", "skip", 3, []):
        with pytest.raises(InputError, match="columns"):
            load(file("1.5 1 2\n5 3 -1\n"), columns=columns)


def test_a_line_for_each_quantity(file):
    for columns in (None, "eigenvalue weight"):
        data = load(file("1.5 4.5 9.5 16.5\n1 2 3 4\n"), columns=columns)
        assert_array_equal([data.eigenvalues, data.weights[:, 0, 0]], [[1.5, 4.5, 9.5, 16.5], [1, 2, 3, 4]])
    with pytest.raises(InputError, match="each line is one quantity"):
        load_problem(file("0 0.5 1 1.5\n1 2 3 4\n"))


@pytest.mark.parametrize("columns", [None, "x Q"])
@pytest.mark.parametrize("text", ["0,1\n1.0,5.0\n2.0,5.0\n", "0\t1\n1\t5\n2\t5\n", "1 2\n1.5 5.0\n2.0 5.0\n"])
def test_the_header_of_pandas_is_never_data(file, text, columns):
    with pytest.raises(InputError, match="line 1 .*pandas"):
        load_problem(file(text), {"columns": columns})


def test_file_objects(file):
    path = file(("λ,α\n" + BARE).encode("utf-16"))
    with open(path, "rb") as binary, open(path, encoding="utf-16") as text:
        assert load(binary).eigenvalues[1] == load(text).eigenvalues[1] == 4.125
        assert not binary.closed
    with open(path, encoding="utf-8") as text, pytest.raises(InputError, match=r"table\.csv: .*binary mode"):
        load(text)


def test_a_large_table_is_refused_unread(file):
    os.truncate(path := file(CLEAN), 400 * 2**20)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit of 128 MiB"):
            load(path)
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


def test_encoding_argument(file):
    path = file(("λ,α\n" + BARE).encode("cp1253"))
    with pytest.raises(InputError, match="line 1.*encoding="):
        load(path)
    assert load(path, encoding="cp1253").eigenvalues[1] == 4.125
    for encoding in ("nonesuch", "hex", 5, "utf-8"):
        with pytest.raises(InputError, match="encoding|not valid"):
            load(path, encoding=encoding)


@pytest.mark.parametrize(
    ("line", "interval"),
    [
        ("# interval = 0 1.5", (0, 1.5)),
        ("% Interval: [0, 1.5]", (0, 1.5)),
        ('"# interval = (0,2)",,', (0, 2)),
        ("# interval = 0;1,5;;", (0, 1.5)),
        ("interval,0,1.5", (0, 1.5)),
        ("# interval -pi/2 2*pi", (-np.pi / 2, 2 * np.pi)),
    ],
)
def test_interval_setting(file, line, interval):
    assert load(file(f"{line}\n{CLEAN}")).interval == interval


def test_left_end_and_decimal_settings(file):
    assert load(file("# left = Robin\n" + CLEAN)).T_left == 1
    assert_array_equal(load(file("# T_left = [1, 0; 0, 0]\nlam v1 v2\n1 1 0\n")).T_left, [[1, 0], [0, 0]])
    data = load(file(CLEAN), interval=(1, 2), T_left=1)
    assert data.interval == (1, 2) and data.T_left == 1
    assert load(file("# decimal = comma\n1,234;2\n")).eigenvalues == 1.234
    assert load(file("# decimal = point\n1,234;2\n")).eigenvalues == 1234


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("eigenvalue;weight\n1,234;2\n", "line 2, column 1: the comma in '1,234' may mark decimals or thousands"),
        ("eigenvalue;weight\n0.5;1\n1,234;2\n", "line 3.*decimals or thousands"),
        ("eigenvalue;weight\n0,5;1\n1.234;2\n", "line 3.*decimals or thousands"),
        ("eigenvalue;weight\n0,5;1\n1.5;2\n", "line 3.*decimal point.*line 2.*decimal comma"),
        ("eigenvalue,weight\n0,25,0,5\n", "no name for column 3.*decimal commas"),
        ("0,25\n2,25\n", "line 1: the commas may part columns or mark decimals"),
        ("# decimal = comma\n0.5;1\n", "line 2.*declared decimal comma"),
        *[(f"{name},weight\n{BARE}", "line 1.*root") for name in ("sqrt(lambda)", "rho", "√λ", "λ^(1/2)", "λ²")],
        *[(f"lambda,{name}\n{BARE}", "line 1.*norming") for name in ("norming constant", "1/alpha", "Norm")],
        *[(f"lambda,{name}\n{BARE}", "line 1.*not a known name") for name in ("weight (%)", "-w", "|v|^2")],
        ("# sqrt(lambda) alpha\n0.5 1\n", "line 1.*root"),
        ("# These are the norming constants of the problem\n" + BARE, "line 1.*norming"),
        ("Eigenvalues with their norming constants\nlambda,alpha\n" + BARE, "line 1.*norming"),
        ("lambda,weight,multiplicity\n1,2,1\n", "repeat each multiple"),
        ("a,b\n" + BARE, "line 1: the column 'a' is not a known name"),
        ("weight (m) eigenvalue (1/m)\n0.5 1\n", "line 1: .*'1/m', which cannot be converted"),
        ("weights, then the eigenvalues\n0.5 1\n", "line 1"),
        ("# The eigenvalues and their vectors\n0.5 1\n", "line 1 suggests other columns"),
        ("0,1\n" + BARE, "line 1 may be a row of data"),
        ("1 0.25\n2 2.25\n3 6.25\n", "numbers the rows"),
        ("0.5 1 2\n2.5 3 4\n", "3 columns can be read in several ways"),
        ("0.5 1 2i -2i 4\n", "several ways"),
        ("-0.2o5,0.5\n4.125,150\n", "line 1.*'-0.2o5' is not a finite number"),
        ("-0.25\n4.125,150\n", "line 1.*missing"),
        ("#N/A,0.5\n4.125,150\n", "line 1.*#N/A"),
        *[
            (CLEAN.replace("150", bad), "line 3, column 2")
            for bad in ("", "nan", "1e999", "(150)", "15%", "10²", "1_50")
        ],
        (CLEAN.replace("4.125", "#DIV/0!"), "line 3, column 1"),
        (CLEAN.replace("4.125", "####"), "line 3, column 1"),
        (CLEAN.replace("150", "150,7"), "line 3 has 3 cells"),
        (CLEAN.replace("150", "-150"), "line 3: the weight is not positive"),
        (CLEAN + "total,1160.75\n", "line 5"),
        ("lambda,w11,w12,w21,w22\n1,1,2,-2,4\n", "line 2: the weight is not Hermitian"),
        ("lambda,w11,w12\n1,1,2\n", "line 1: weights has no column for entry 2, 2"),
        ("lambda,v1,v3\n1,1,2\n", "no column for entry 2"),
        ("lambda,v1_re,v1_im,v2_re\n1,1,2,3\n", "none for the imaginary"),
        ("lambda,weight,alpha\n1,1,2\n", "two columns hold weights"),
        ("lambda,w1,w2\n1,1,2\n", "--star"),
        ("lambda,weight,vector\n1,4,3\n", "disagree"),
        ("x,Q\n0,1\n1,1\n", "samples of Q"),
        ("# interval = 0 to 1\n" + CLEAN, r"line 1 \(interval\)"),
        ("# interval = 0 __import__('os')\n" + CLEAN, r"line 1 \(interval\)"),
        ("eigenvalue,weight\n", "no rows of numbers"),
        (" \n", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary data"),
        ('{"eigenvalues": [1, 2],\n"weights": [1, 2,]}', "line 2, column 1[78]: not valid JSON"),
        ('{"eigenvalues": [1], "weights": [1], "weights": [2]}', "twice"),
        ('{"lambda": [1], "eigs": [2], "weights": [1]}', "twice"),
        ('{"eigenvalues": [1, true], "weights": [1, 1]}', r"eigenvalues\[1\] is true"),
        ('{"eigenvalues": [1, 2], "vectors": [[1], [1, 2]]}', "differ in length"),
        ('{"eigenvalues": [1], "weights": [1], "intervall": [0, 1]}', "rename it 'interval'"),
        ('{"eigenvalues": [1], "norming_constants": [1]}', "from_norming_constants"),
        pytest.param('{"eigenvalues": ' + "[" * 10**5, "nested too deeply|not valid JSON", id="deep"),
    ],
)
def test_what_is_ambiguous_or_faulty_is_refused(file, text, message):
    with pytest.raises(InputError, match=r"table\.csv: .*" + f"(?:{message})"):
        load(file(text))


@pytest.mark.parametrize("limit", ["TEXT_BYTES", "TEXT_NUMBERS", "TABLE_LINES", "LINE_CHARACTERS"])
def test_limits(file, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(InputError, match="limit"):
        load(file(CLEAN))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x,Q\n0,1\n2,3\n", [[2]]),
        ("0 1\n1 2\n2 3\n", [[2]]),
        ("x q1 q2\n0 1 5\n2 3 5\n", [[2, 0], [0, 5]]),
        ("x,Q11,Q12,Q22\n0,1,1i,5\n2,3,3i,5\n", [[2, 2j], [-2j, 5]]),
        ("0 1 7 7 5\n2 3 7 7 5\n", [[2, 7], [7, 5]]),
        ("x,V\n0,1\n2,3\n", [[2]]),
        (",0,1\n0,0.0,1.0\n1,2.0,3.0\n", [[2]]),
        ('{"x": [0, 2], "Q": [1, 3]}', [[2]]),
    ],
)
def test_samples_of_Q(file, text, expected):
    assert_allclose(load_problem(file(text)).Q(1.0), expected, atol=1e-14)


def test_settings_of_samples_give_way_to_arguments(file):
    path = file("# T = neumann\n# H = 0.5\n# breakpoints = 1\nx,Q\n0,1\n0.5,1\n1.5,2\n2,2\n")
    problem = load_problem(path)
    assert (problem.T, problem.H, problem.breakpoints) == (1, 0.5, (1,))
    assert load_problem(path, H=2).H == 2
    with pytest.raises(InputError, match="such as a step"):
        load_problem(file("# h = 0.5\nx,Q\n0,1\n0.5,1\n"), T=1)


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("lambda,w1,w2\n0.5,1,4\n2,9,1\n", None),
        ("lambda,w11,w22\n0.5,1,4\n2,9,1\n", None),
        ("0.5 1 4\n2 9 1\n", None),
        ('{"eigenvalues": [0.5, 2], "diagonal_weights": [[1, 4], [9, 1]]}', None),
        ('{"eigenvalues": [0.5, 2], "weights": [[1, 4], [9, 1]]}', None),
        ("lambda,v1,v2\n0.5,1,2\n2,3,-1\n", 2),
        ("lambda,w11,w12,w22\n0.5,1,2,4\n2,9,-3,1\n", 2),
    ],
)
def test_star_tables(file, text, edges):
    eigenvalues, diagonals, count, interval = load_star(file(text), interval=(0, 1))
    assert (eigenvalues.tolist(), diagonals.tolist(), count, interval) == ([0.5, 2], [[1, 4], [9, 1]], edges, (0, 1))


def test_w11_is_the_eleventh_edge_of_a_large_star(file):
    text = "lambda," + ",".join(f"w{i}" for i in range(1, 13)) + "\n0.5," + ",".join(map(str, range(1, 13)))
    assert_array_equal(load_star(file(text))[1], [np.arange(1, 13)])
