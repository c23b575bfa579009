"""What a file says of its units, its length, its ends and its numbering is understood or refused."""

import io
import json

import numpy as np
import openpyxl
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from mslinv import DataWarning, InputError, load
from mslinv._files.api import load_problem, load_star

#: A uniform string of 0.8 m, on which waves travel at 160 m/s.
FIXED, FREE = 100.0 * np.arange(1, 5), 100.0 * np.arange(1, 5) - 50
LAMBDA = [(np.pi * f / 80) ** 2 for f in (FIXED, FREE)]
STRING = {"interval": (0, 0.8), "speed": 160}


def table(top="", header="fixed-fixed,free-fixed", hertz=1.0, columns=(FIXED, FREE), delimiter=","):
    rows = (delimiter.join(f"{value / hertz:.12f}" for value in row) for row in zip(*columns, strict=True))
    return "\n".join([top, header, *rows]).lstrip("\n")


def read(text, **options):
    return load(io.StringIO(text), **options)


def assert_string(spectra, metres=1.0):
    """`metres` is the unit of length."""
    assert_allclose([data.eigenvalues / metres**2 for data in spectra], LAMBDA, rtol=1e-7)
    assert_allclose([data.interval for data in spectra], [(0, 0.8 / metres)] * 2)


@pytest.mark.parametrize(
    ("top", "hertz"),
    [
        ("Resonances in kHz", 1e3),
        ("RESONANCES IN KHZ,,", 1e3),
        ("# Frequenzen [kHz]", 1e3),
        ("# all values in kilohertz, sampled at 48000 Hz", 1e3),
        ("f/MHz", 1e6),
        ("# measured in kHz, 20 °C", 1e3),
        ("Resonances in kHz,2024", 1e3),
        ("# cycles per minute", 1 / 60),
        ("kHz", 1e3),
        ("unit,kHz", 1e3),
        ("# frequency unit: GHz", 1e9),
        ("# unit: rad/s", 0.5 / np.pi),
        ("# angular frequencies (rad s⁻¹)", 0.5 / np.pi),
        ("# Units = rpm", 1 / 60),
        ("# units: Hz, m", 1),
        ("# resonances Hz", 1),
        ("# converted from kHz", 1),
        ("# sample rate (kHz): 48\nbandwidth,2,kHz\n# a 5-MHz probe", 1),
    ],
)
def test_the_unit_in_a_note(top, hertz):
    assert_string(read(table(top, hertz=hertz), **STRING))


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("fixed-fixed (kHz),free-fixed [kHz]", {}),
        ("DD/kHz,ND_kHz", {}),
        ("DD (kHz) ND (kHz)", {}),
        ("DD,ND\nkHz,kHz", {}),
        ("DD,ND\n[kHz],(kHz)", {}),
        ("# DD,ND\n# kHz,kHz", {}),
        ("a (kHz),b (kHz)", {"columns": "DD ND"}),
        ("a in kHz,b in kHz", {"names": {"DD": "a in kHz", "ND": "b in kHz"}}),
    ],
)
def test_the_unit_in_the_header(header, options):
    assert_string(read(table("", header, 1e3), **STRING, **options))


def test_the_digits_and_the_std_are_in_the_unit_too():
    hertz = read("f (Hz)\n100.1\n200.3\n", speed=160)
    assert_allclose(read("f (kHz)\n0.1001\n0.2003\n", speed=160).std, hertz.std)
    assert_allclose(read("# in rad/s\n100.1\n200.3\n", speed=160 / (2 * np.pi)).std, hertz.std)
    stated = read("f,std\n100.1,2\n200.3,2\n", speed=160)
    for line in ("# std (kHz) = 0.002", "# std = 0.002 kHz"):
        assert_allclose(read(f"{line}\nf (kHz)\n0.1001\n0.2003\n", speed=160).std, stated.std)


@pytest.mark.parametrize(
    "top",
    [
        "# L = 0.8",
        "# Length: 80 cm",
        "# LENGTH: 80 CM",
        "Length,800,mm",
        "length (cm);80;",
        "# length_mm = 800",
        "# String length = 0,8 m",
        "# length of the string in cm: 80",
        "# sample = A12, L = 80cm, tension = 70 N",
        "Steel wire (L = 80 ± 0.1 cm)",
        "interval (m),0,0.8",
        "# interval [mm]: 0 800",
        "# interval = 0 80 cm",
        "# interval = 0 0.8\n# length = 80 cm\n# diameter in mm: 0.4",
    ],
)
def test_the_length(top):
    assert_string(read(table(top), speed=160))
    assert_string(read(table(top), **STRING))
    with pytest.raises(InputError, match="another length|for the interval"):
        read(table(top), interval=(0, 0.7), speed=160)


@pytest.mark.parametrize(
    "top",
    [
        "# speed = 160",
        "wave speed (km/s),0.16",
        "# c = 160 m/s",
        "# c = 160\n# in Hz",
        "# L = 80 cm, velocity: 160 m/s",
    ],
)
def test_the_speed(top):
    assert_string(read(table(top), interval=(0, 0.8)))
    assert_string(read(table(top), **STRING))


def test_a_speed_is_only_a_note_beside_eigenvalues():
    assert_string(read(table("# speed = 160\n# L = 0.8", "lambda_DD,lambda_ND", columns=LAMBDA)))
    assert read("# speed = 160\neigenvalue\n100.5\n").eigenvalues == 100.5
    assert_allclose(read(table("# speed = 160", "", columns=[FIXED])).eigenvalues, LAMBDA[0])


def test_the_interval_is_in_the_length_of_the_eigenvalues():
    centi = [lam * 1e-4 for lam in LAMBDA]
    assert_string(read(table("# L = 800 mm", "DD (m-2),ND (1/m²)", columns=LAMBDA)))
    assert_string(read(table("# L = 0.8 m\n# eigenvalues in cm^-2", columns=centi)), 0.01)
    assert_string(read(table("# L = 0.8 m", columns=centi), interval=(0, 80)), 0.01)
    assert_string(read(table("# interval = 0 80\n# lengths in cm", columns=centi)), 0.01)
    assert_string(read(table("# length = 80 cm"), interval=(0, 80), speed=16000), 0.01)
    data = read("# L = 80 cm\nlambda (m-2),weight (m-3)\n1.5,2.5\n")
    assert (data.interval, data.eigenvalues, data.weights) == ((0, 0.8), 1.5, 2.5)
    assert load_star(io.StringIO("# L = 2\nlambda,w1,w2\n1.5,1,2\n"))[3] == (0, 2)
    assert read("# L = 3.1416\nlambda\n1.5\n").interval == (0, np.pi)


COMMENTS = [
    "# sample = A12",
    "# measured at 20 °C",
    "# operator: M. Hertz, 3 pm, 5 ms averages",
    "# noise-free data from free software",
    "# sampled at 44.1 kHz, resolution: 0.1 Hz",
    "# diameter: 0.5 mm",
    "# FFT length = 4096",
    "# well depth 0.3 eV",
    "# m = 1, c = 2, l = 0",
    "# the von Neumann-Wigner potential",
    "# fixed-fixed string, no modes missing",
    "# units: dimensionless",
    "# a 3 x 10 grid (2024 run)",
    "# scale = 1",
    "# wavelength = 632.8 nm",
    "# mass per length = 0.4 g/m, density [kg m-3]",
    "# q = exp(x) * 10, tolerance (1e-12)",
    "# units: hbar = 2m = 1",
    "# q in L2, with 10 levels",
    "# first mode: 79.2 Hz",
]


@pytest.mark.parametrize("top", COMMENTS)
def test_other_notes_stay_comments(top):
    data = read(f"{top}\neigenvalue\n1.5\n4.5\n")
    assert (data.eigenvalues.tolist(), data.interval, data.T, data.T_left) == ([1.5, 4.5], (0, np.pi), 0, 0)
    assert_string(read(table(top), **STRING))
    assert load_problem(io.StringIO(f"{top}\nx,Q\n0,2\n1,2\n")).interval == (0, 1)


@pytest.mark.parametrize(
    ("top", "options", "message"),
    [
        ("Resonances in kHz", {}, "line 1: .*frequency.*speed="),
        ("# energies in eV", {}, "'eV', which cannot be converted"),
        ("# Energies meV", {}, "meV"),
        ("# unit: 1/cm", STRING, "'1/cm', which cannot"),
        ("# levels (cm⁻¹)", {}, "'cm-1', which cannot"),
        ("# wavelengths in nm", STRING, "'nm', which cannot"),
        ("# periods in ms", STRING, "'ms', which cannot"),
        ("# in Hz^2", STRING, "cannot be converted"),
        ("# in mhz", STRING, "cannot be converted"),
        ("# unit = furlongs", {}, "not known"),
        ("# in units of 100 Hz", STRING, "not known"),
        ("# in units of pi^2", {}, "not known"),
        ("# frequencies (10^3 Hz)", STRING, "not known"),
        ("# frequencies x 1000", STRING, "not known"),
        ("# scale factor: 1000", STRING, "not known"),
        ("String 3, kHz", STRING, "may mean that the numbers are in kHz"),
        ("# x from 0 to 0.8", {}, "may state the length"),
        ("# the kHz range", STRING, "add a line '# unit = kHz'"),
        ("# recorded in kHz, and listed in Hz", STRING, "use one unit"),
        ("# angular frequencies", STRING, "rad/s"),
        ("# eigenvalues in 1/m^2", STRING, "λ itself"),
        ("# speed = 120", STRING, "another speed"),
        ("# Length: 80 cm", {}, "is in cm, but nothing shows"),
        ("# interval [mm]: 0 800", {}, "is in mm, but nothing shows"),
        ("# interval = 0 80\n# lengths in cm", {"speed": 160}, "use one unit"),
        ("# L = 80\n# all sizes are cm", {"speed": 160}, "use one unit"),
        ("# L = 1\n# length = 2", {}, "another length"),
        ("A string of 80 cm", {"speed": 160}, "may state the length"),
        ("# Länge: 0,8", {}, "may state the length"),
        ("# length = 31.5 in", {}, "may state the length"),
        ("# length = 2 ft 7 in", {"speed": 160}, "may state the length"),
        ("# L = 4/5", {}, "may state the length"),
        ("# interval (yd): 0 1", {}, "interval is not stated"),
        ("# modes 3 to 6", {}, "eigenvalues are missing"),
        ("# first mode = 2", {}, "eigenvalues are missing"),
        ("# the fundamental was not measured", {}, "eigenvalues are missing"),
    ],
)
def test_what_is_not_understood_is_refused(top, options, message):
    with pytest.raises(InputError, match=message):
        read(table(top), **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("DD (Hz),ND (kHz)\n1.5,0.5\n", "use one unit"),
        ("in kHz\nf (Hz)\n1.5\n", "use one unit"),
        ("eigenvalue\neV\n1.5\n", "'eV'"),
        ("eigenvalue\n[furlongs]\n1.5\n", "'furlongs'"),
        ("lambda (nm)\n1.5\n", "'nm'"),
        ("f\n1.5  # kHz\n2.5  # MHz\n", "use one unit"),
        ("f (10 Hz)\n1.5\n", "not a known name|frequency"),
        ("DD,ND\n1.5,0.5\n-,-\n2.5,2\n", "line 3"),
    ],
)
def test_units_of_columns_that_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text, speed=160)


def test_a_note_can_be_skipped():
    assert read("# L = 2\nlambda\n1.5\n", names={"skip": "L"}).interval == (0, np.pi)


def test_samples_follow_the_same_rule():
    assert load_problem(io.StringIO("# L = 80 cm\nx (m),Q (1/m^2)\n0,2\n0.8,2\n")).interval == (0, 0.8)
    for top, message in (("# V in eV", "'eV'"), ("# L = 2", "another length"), ("# free-free bar", "not stated")):
        with pytest.raises(InputError, match=message):
            load_problem(io.StringIO(f"{top}\nx,Q\n0,2\n1,2\n"))


def test_variables_follow_the_same_rule(tmp_path):
    variables = {"DD": FIXED / 1e3, "ND": FREE / 1e3, "unit": "kHz", "length_cm": 80, "speed": 160}
    np.savez(tmp_path / "data.npz", **variables)
    scipy.io.savemat(tmp_path / "data.mat", variables)
    assert_string(load(tmp_path / "data.npz"))
    assert_string(load(tmp_path / "data.mat"))
    lists = {"DD": list(FIXED / 1e3), "ND": list(FREE / 1e3)}
    assert_string(read(json.dumps(lists | {"meta": {"L": 0.8, "c": 160, "unit": "kHz"}})))
    own = {"a_kHz": lists["DD"], "b_kHz": lists["ND"]}
    assert_string(read(json.dumps(own), names={"DD": "a_kHz", "ND": "b_kHz"}, **STRING))
    assert read('{"lambda": [1.5, 4.5, 16.5], "mode": [1, 2, 4]}').indices.tolist() == [0, 1, 3]


def test_a_workbook_follows_the_same_rule(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "string.xlsx"
    for row in [("Length", 80, "cm"), ("DD", "ND"), *zip(FIXED / 1e3, FREE / 1e3, strict=True)]:
        book.active.append(row)
    book.active["A3"].number_format = '0.00 "kHz"'
    book.save(path)
    with pytest.raises(InputError, match="numbers are in kHz"):
        load(path, speed=160)
    book.create_sheet("About").append(["All resonances are in kHz."])
    book.save(path)
    assert_string(load(path, speed=160))


@pytest.mark.parametrize(
    "title",
    [
        "free-free bar",
        "Fixed/free rod",
        "clamped - free",
        "both ends free",
        "pipe, open at one end",
        "cantilever",
        "ND",
    ],
)
def test_an_end_in_a_title_must_be_stated(title):
    with pytest.raises(InputError, match="line 1: .* is mentioned, but .*end is (not )?stated"):
        read(f"# {title}\neigenvalue\n1.5\n4.5\n")
    assert read(f"# {title}\n# left = free\n# right = fixed\neigenvalue\n1.5\n4.5\n").T_left == 1
    assert_string(read(table(f"# {title}"), **STRING))


def test_an_end_in_a_title_beside_others():
    with pytest.raises(InputError, match="the right end is not stated"):
        read("# free-free bar\n# left = free\neigenvalue\n1.5\n")
    with pytest.raises(InputError, match="the left end is not stated"):
        read("# Neumann at the left\neigenvalue,weight\n1.5,1\n")
    assert read("# a Dirichlet-Neumann problem\neigenvalue,weight\n1.5,1\n").T_left == 0


@pytest.mark.parametrize(
    ("text", "indices"),
    [
        ("DD,mode\n1.5,1\n4.5,2\n16.5,4\n", [0, 1, 3]),
        ("id,n,eigenvalue\n7,0,1.5\n3,2,9.5\n5,3,16.5\n", [0, 2, 3]),
        ("Mode No.,lambda,weight\n4th,16.5,1\n1st,1.5,1\n2nd,4.5,1\n", [0, 1, 3]),
        ("n,k,lambda,v1,v2\n1,1,1.5,1,0\n1,2,2,0,1\n2,1,4.5,1,0\n", [0, 1, 2]),
        ("mode,indices,lambda\n3,2,9.5\n4,3,16.5\n", [2, 3]),
        ("skip,lambda\n3,1.5\n4,4.5\n", [0, 1]),
        ("mode,lambda,note\n-,-,\n1,1.5,good peak\n2,4.5,good peak\n", [0, 1]),
    ],
)
def test_the_numbers_of_the_modes(text, indices):
    assert read(text).indices.tolist() == indices


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mode,DD,ND\n3,9.5,6.5\n4,16.5,12.5\n", "'mode' begins at 3"),
        ("lambda,weight,n\n4.5,1,2\n9.5,1,3\n", "'n' begins at 2"),
        ("3 9.5\n4 16.5\n5 25.5\n", "numbers the rows"),
        ("1 1.5\n2 4.5\n3 9.5\n5 25.5\n", "numbers the rows"),
        ("n,DD,ND\n0,,0.25\n1,1.5,2.5\n3,9.5,12.5\n", "has a gap"),
        ("DD;ND\n790;406\n1.698;1.316\n", "line 3, column 1: the point in '1.698' may mark decimals or thousands"),
        ("eigenvalue\n790\n1.698\n2.528\n", "decimals or thousands"),
        ("DD ND\n1.5 0.5\n 2.5\n", "line 3 has an empty cell"),
    ],
)
def test_columns_that_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("eigenvalue\n\n4.5\n9.5\n", "missing in line 2"),
        ('DD\n""\n4.5\n9.5\n', "missing in line 2"),
        ("DD\n-\n4.5\n9.5\n", "missing in line 2"),
        ("n,lambda\n1,0.25\n3,2.25\n5,6.25\n", "'n' has gaps"),
        (",lambda\n2,9.5\n3,16.5\n", "begins at 2"),
        ("index,lambda,weight\n2,9.5,1\n3,16.5,1\n", "'index' begins at 2"),
        ("interval;0;1.200\nDD;ND\n1,5;0,5\n", "line 1: the point in '1.200' may mark thousands"),
        ("length (mm);1.200\nDD (m-2);ND\n1,5;0,5\n", "may mark thousands"),
        ("mode,lambda\n3,9.5\n?,16.5\n5,25.5\n", "'mode' has gaps"),
        (table("# speed = 160", columns=LAMBDA), "was not applied"),
        ("DD;ND\n1.698;1.316\n2.528;2.086\n", "read as a decimal point"),
        (table(header="", columns=[np.arange(1, 7) ** 2 + 0.5, np.arange(0.5, 6) ** 2 + 0.5]), "two spectra"),
        (table(header="", columns=[np.arange(1, 7) ** 2 + 0.5, np.arange(6) ** 2 + 0.4]), "two spectra"),
    ],
)
def test_a_doubt_is_told(text, message):
    with pytest.warns(DataWarning, match=f"^the file object: .*{message}"):
        read(text)


def test_a_declared_mark_ends_the_doubt():
    assert read("# decimal = comma\nDD;ND\n790;406\n1.698;1.316\n")[0].eigenvalues.tolist() == [790, 1698]
    assert read("# decimal = point\nDD;ND\n1.698;1.316\n")[0].eigenvalues == 1.698


@pytest.mark.parametrize(
    ("rows", "first", "second"),
    [
        ("9.5    6.5\n       12.25", [9.5], [6.5, 12.25]),
        ("  9.5    6.5\n       12.25", [9.5], [6.5, 12.25]),
        ("  9.5    6.5\n        12.25", [9.5], [6.5, 12.25]),
        ("  9.5    6.5\n 16.5", [9.5, 16.5], [6.5]),
        ("9.5 6.5\n16.5", [9.5, 16.5], [6.5]),
    ],
)
def test_a_short_row_among_spaces(rows, first, second):
    for data, expected in zip(read(f"DD     ND\n{rows}\n"), (first, second), strict=True):
        assert_array_equal(data.eigenvalues, expected)
