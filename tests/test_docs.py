"""The README, the manual and the docstrings run as they are written."""

import doctest
import importlib
import operator
import pkgutil
import re
import sys
import types
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import umimc
import umimc_problems

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```python\n(.*?)^```$", re.DOTALL | re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RELEASED = sorted(ROOT.glob("tests/data/manual-*/*.txt"))
MODULES = [
    found.name
    for package in (umimc, umimc_problems)
    for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
]


def run_blocks(page, folder, monkeypatch):
    monkeypatch.chdir(folder)
    script = types.ModuleType("__main__")  # so that its functions go to workers by value
    monkeypatch.setitem(sys.modules, "__main__", script)
    text = page.read_text("utf-8")
    for block in BLOCK.finditer(text):
        padding = "\n" * text.count("\n", 0, block.start(1))
        exec(compile(padding + block[1], str(page), "exec"), vars(script))
    plt.close("all")
    return [name for name in vars(script) if not name.startswith("_")]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name != "README.md"))
        for page in PAGES
        if BLOCK.search(page.read_text("utf-8"))
    ],
)
def test_the_python_blocks_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    assert run_blocks(page, tmp_path, monkeypatch)


@pytest.mark.parametrize("page", RELEASED, ids=lambda page: f"{page.parent.name}/{page.stem}")
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::umimc.UmimcWarning")  # the bits of a seed may change
def test_the_code_of_a_released_manual_runs_unchanged(page, tmp_path, monkeypatch):
    assert run_blocks(page, tmp_path, monkeypatch)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_files_that_a_page_names_exist(page):
    text = page.read_text("utf-8")
    links = [page.parent / link for link in re.findall(r"\]\((?!http)([^)#]+)", text)]
    scripts = [ROOT / name for name in re.findall(r"(?:examples|benchmarks)/\w+\.py", text)]
    assert [path for path in links + scripts if not path.exists()] == []


def test_the_code_that_the_mathematics_names_exists():
    text = (ROOT / "docs/mathematics.md").read_text("utf-8")
    named = re.findall(r"`([\w.]+)`\s+in\s+`(umimc/[\w/]+)\.py`", text)
    assert len(named) > 10
    for name, path in named:
        assert operator.attrgetter(name)(importlib.import_module(path.replace("/", ".")))


def test_the_examples_in_docstrings():
    results = [doctest.testmod(importlib.import_module(name)) for name in MODULES]
    assert sum(result.attempted for result in results) > 20
    assert sum(result.failed for result in results) == 0


def test_the_reference_has_every_public_name():
    listed = re.findall(
        r"^::: umimc\.(\w+)", (ROOT / "docs/api.md").read_text("utf-8"), re.MULTILINE
    )
    assert sorted(listed) == sorted(umimc.__all__)
