"""Each folder has one job, and imports only from those that docs/development.md allows it."""

import ast
import re
from pathlib import Path

import pytest

import umimc

PACKAGE = Path(umimc.__file__).parent
SUPPORT = {"arrays", "checks", "constants", "errors", "progress"}
ROW = re.compile(r"^\| `(\w+)/` \|[^|]*\|([^|]*)\|[^|]*\|$", re.MULTILINE)
TABLE = (Path(__file__).parents[1] / "docs/development.md").read_text("utf-8")
ALLOWED = {folder: set(re.findall(r"`(\w+)`", used)) for folder, used in ROW.findall(TABLE)}
ENTRY_POINTS = {"campaign", "diagnosis", "plot", "replicates", "umbridge"}
# What the imports cannot show: names that a folder would need in order to do another's job.
FOREIGN_NAMES = {
    "inference": {"Goal", "tol", "rtol", "budget"},
    "planning": {"features", "Checkpoint", "Path"},
    "sampling": {"Bundle", "DerivedStatistic", "Mean", "Path"},
    "workers": {"Statistic", "Summary"},
}


def nodes(folder):
    for path in (PACKAGE / folder).rglob("*.py"):
        depth = len(path.relative_to(PACKAGE).parts)
        yield from ((depth, node) for node in ast.walk(ast.parse(path.read_text("utf-8"))))


def test_every_folder_is_in_the_table():
    folders = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert folders - ENTRY_POINTS == ALLOWED.keys()
    assert len([path for path in PACKAGE.iterdir() if path.is_file()]) <= 12


def test_the_table_has_no_circle():
    above = set()
    for folder, used in ALLOWED.items():
        assert used <= above, folder
        above.add(folder)


@pytest.mark.parametrize("folder", ALLOWED)
def test_a_folder_imports_only_what_it_may(folder):
    imported = {
        target.split(".")[0]
        for depth, node in nodes(folder)
        if isinstance(node, ast.ImportFrom) and node.level == depth
        for target in ([node.module] if node.module else [alias.name for alias in node.names])
    }
    assert imported - SUPPORT - {folder} <= ALLOWED[folder]


@pytest.mark.parametrize("folder", FOREIGN_NAMES)
def test_a_folder_keeps_to_its_job(folder):
    names = {getattr(node, "id", None) or getattr(node, "attr", None) for _, node in nodes(folder)}
    assert not names & FOREIGN_NAMES[folder]
