"""The examples in docstrings and pages run, and give what they show."""

import doctest
import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from public import public_calls

import kinxr
from kinxr._cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = {
    path.name: path.read_text(encoding="utf-8")
    for path in [
        ROOT / "README.md",
        *sorted(ROOT.glob("docs/*.md")),
        *sorted(ROOT.glob("docs/development/*.md")),
    ]
}


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", PAGES[page])


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "pycon")])
def test_examples(page):
    text = "\n".join(blocks(page, "pycon"))
    names = {"kinxr": kinxr, "np": np, "pd": pd, "xr": xr}
    results = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, names, page, page, 0))
    assert results.attempted
    assert not results.failed


def test_the_readmes_example():
    exec(blocks("README.md", "python")[0], {})
    assert "kin_count" in kinxr.open_network("world.nc")


def test_the_commands():
    for command in blocks("command-line.md", "sh")[0].splitlines():
        assert main(shlex.split(command)[1:]) == 0


def test_the_citation_has_the_version():
    assert f"version: {kinxr.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_reference_lists_every_public_call():
    listed = re.findall(r"(?m)^   ([\w.]+)$", PAGES["reference.md"])
    names = [re.sub(r"^\w+\.kin\.", "Dataset.kin.", name).removeprefix("kinxr.") for name in public_calls()]
    assert sorted(listed) == sorted(names)


def test_the_changelog_starts_with_this_version():
    assert re.search(r"(?m)^## (.*)", PAGES["changelog.md"])[1] == kinxr.__version__


def test_the_readmes_links_lead_somewhere():
    """Sphinx checks those of the other pages."""
    targets = re.findall(r"\]\(([^)#]+)", PAGES["README.md"])
    assert [target for target in targets if not (ROOT / target).exists()] == []
