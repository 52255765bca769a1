"""The progress bar and the log."""

import io
import logging
import re
import sys
from types import SimpleNamespace

import pytest
from long_run_tools import RUNS, decay, decay_problem, run, two_outputs, wait_until

import umimc


class Screen(io.StringIO):
    terminal = False

    def isatty(self):
        return self.terminal


def watch(monkeypatch, *, terminal=False, notebook=False, delay=0.0):
    screen = Screen()
    screen.terminal = terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr("umimc.progress._DELAY", delay)
    shell = SimpleNamespace(kernel=object()) if notebook else None
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    return screen


@pytest.mark.parametrize("name", RUNS)
def test_the_bar_ends_full_with_the_estimate_and_changes_no_bit(name, capsys):
    result = run(name, progress=True)
    output, errors = capsys.readouterr()
    value, error = re.search(r"100%.*, (\S+) ± (\S+)", errors.split("\r")[-1]).groups()
    assert float(value) == pytest.approx(result.value, abs=result.standard_error / 10)
    assert float(error) == pytest.approx(result.standard_error, rel=0.1)
    assert output == ""
    assert result == run(name, progress=False)


def test_the_bar_shows_a_share_and_an_estimate_on_the_way(capsys):
    umimc.estimate(decay_problem(two_outputs), tol=0.01, rng=1, progress=True)
    assert re.search(r" [1-9]\d?%[^\r]* ± \S+, …", capsys.readouterr().err)


@pytest.mark.parametrize("place", ["terminal", "notebook"])
def test_a_slow_run_that_is_watched_shows_the_bar_within_its_first_batch(place, monkeypatch):
    screen = watch(monkeypatch, **{place: True})

    def slow(index, x):
        wait_until(screen.getvalue)
        return decay(index, x)

    run("default", slow)
    assert "100%" in screen.getvalue()


@pytest.mark.parametrize(
    ("place", "progress"),
    [({}, None), ({"terminal": True}, False), ({"terminal": True, "delay": 1000.0}, None)],
    ids=["redirected", "forbidden", "quick"],
)
def test_otherwise_a_run_is_silent(place, progress, monkeypatch, capsys):
    screen = watch(monkeypatch, **place)
    run("default", progress=progress)
    assert screen.getvalue() == capsys.readouterr().out == ""


def test_the_bar_ends_its_line_after_an_error(capsys):
    with pytest.raises(umimc.ModelError):
        run("default", lambda index, x: 1 / 0, progress=True)
    assert capsys.readouterr().err.endswith("\n")


def test_progress_is_checked():
    with pytest.raises(TypeError, match="progress"):
        run("default", progress="yes")


def test_details_go_to_the_log(caplog):
    with caplog.at_level(logging.DEBUG, logger="umimc"):
        run("default")
    assert {(record.name, record.levelname) for record in caplog.records} == {
        ("umimc", "INFO"),
        ("umimc", "DEBUG"),
    }
    assert "A stage of" in caplog.text
    assert "Index (0,)" in caplog.text
    assert not logging.getLogger("umimc").handlers
