"""Every Python sample in the manual runs, and every link in it leads somewhere."""

import re
from pathlib import Path

import matplotlib
import pytest

import mslinv

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SAMPLES = {page.name: re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S) for page in PAGES}


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("name", [name for name, samples in SAMPLES.items() if samples])
def test_samples(name, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    from matplotlib import pyplot

    monkeypatch.chdir(tmp_path)
    namespace = {}
    for sample in SAMPLES[name]:
        exec(sample, namespace)
    pyplot.close("all")
    assert "mslinv" in namespace


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_is_listed_and_has_a_docstring():
    listed = (ROOT / "docs" / "conventions.md").read_text(encoding="utf-8")
    assert [name for name in mslinv.__all__ if f"`{name}`" not in listed or not getattr(mslinv, name).__doc__] == []
