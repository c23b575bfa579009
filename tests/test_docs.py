"""Every sample in the manual runs, every link leads somewhere, and every public name is in the reference."""

import inspect
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import scipy.io
from manual import PAGES, ROOT, run

import mslinv

TEXTS = {page: page.read_text(encoding="utf-8") for page in PAGES}
WITH_SAMPLES = [page for page, text in TEXTS.items() if re.search(r"^(```python|mslinv (demo|invert) )", text, re.M)]


def write_the_readers_files():
    """Those that the commands of command-line.md take the reader to have."""
    fixed, free = (mslinv.spectral_data(mslinv.Problem(np.cos, T_left=left), 10) for left in (0, 1))
    mslinv.Spectrum(fixed.eigenvalues).save("first.csv")
    mslinv.Spectrum(free.eigenvalues, T_left=1).save("second.csv")
    mslinv.Spectrum(mslinv.eigenvalues(mslinv.Problem(np.sin), 10)).save("one.csv")
    scipy.io.savemat("theirs.mat", {"E": free.eigenvalues, "c": 1 / free.weights[:, 0, 0]})

    book = openpyxl.Workbook()
    for row in [("DD", "ND"), *zip(np.pi**2 * fixed.eigenvalues, np.pi**2 * free.eigenvalues, strict=True)]:
        book.active.append(row)
    book.save("spectra.xlsx")

    lam = (np.linspace(0.2, 8, 50) + 0.3j) ** 2
    mslinv.Response(lam, mslinv.weyl_matrix(mslinv.Problem(0, p=np.exp, w=np.exp), lam)).save("response.csv")
    tree = mslinv.Graph([("a", "c", 1.5, np.cos), ("b", "c", 1.0), ("c", "d", 0.8)], dirichlet=["a", "b"])
    mslinv.spectral_data(tree, 10).save("tree.csv")

    half = mslinv.Problem(lambda x: np.where(x < 1.4, np.cos(x), 1))
    mslinv.Spectrum(mslinv.eigenvalues(half, 10)).save("half.csv")
    mslinv.Spectrum(mslinv.eigenvalues(mslinv.Problem(lambda x: np.cos(x) + x**2 / 4), 10)).save("field.csv")
    mslinv.Response(lam, mslinv.weyl_matrix(mslinv.Problem(np.cos), lam, termination="outgoing")).save("open.csv")

    x = np.linspace(0, np.pi, 30)
    Path("Q.csv").write_text("x,Q\n" + "".join(f"{point},{point**2 / 4}\n" for point in x))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("page", WITH_SAMPLES, ids=lambda page: page.name)
def test_samples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    if page.name == "command-line.md":
        write_the_readers_files()
    assert run(page) >= max(1, TEXTS[page].count("```python"))
    assert "warning" not in capsys.readouterr().err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    """`make docs` checks their anchors too."""
    targets = re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", re.sub(r"(?s)```.*?```", "", TEXTS[page]))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_page_is_in_the_site_and_every_picture_on_a_page():
    navigation = (ROOT / "mkdocs.yml").read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f" {page.name}\n" not in navigation] == []
    everything = "".join(TEXTS.values())
    assert [image.name for image in (ROOT / "docs/images").iterdir() if f"images/{image.name})" not in everything] == []


def test_every_public_name_is_in_the_reference_and_the_conventions():
    entries = re.findall(r"^::: mslinv\.([^_]\w*)$", TEXTS[ROOT / "docs/reference.md"], re.M)
    assert sorted(entries) == sorted(mslinv.__all__)
    assert [name for name in mslinv.__all__ if f"`{name}`" not in TEXTS[ROOT / "docs/conventions.md"]] == []


@pytest.mark.parametrize("name", mslinv.__all__)
def test_every_public_name_and_member_has_a_docstring(name):
    """The reference leaves out a member that has none."""
    owner = getattr(mslinv, name)
    if inspect.ismodule(owner):
        members = {key: getattr(owner, key) for key in owner.__all__}
    elif inspect.isclass(owner):
        members = dict(inspect.getmembers(owner, lambda it: isinstance(it, property) or inspect.isroutine(it)))
    else:
        members = {}
    assert owner.__doc__
    assert [key for key, member in members.items() if not key.startswith("_") and not inspect.getdoc(member)] == []
