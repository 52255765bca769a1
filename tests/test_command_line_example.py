"""The example that wraps a command-line solver."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from long_run_tools import PATIENCE, posix_only

EXAMPLE = Path(__file__).parents[1] / "examples" / "command_line_solver.py"


@pytest.mark.slow
def test_it_runs_from_any_folder_and_finds_the_exact_mean(tmp_path):
    command = [sys.executable, EXAMPLE, "--tiny", "--checkpoint", "decay.db"]
    finished = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE
    )
    assert finished.returncode == 0, finished.stderr
    value, error = map(float, re.search(r"(\S+) ± (\S+)", finished.stdout).groups())
    assert abs(value - 3.795572) < 4 * error < 2
    assert "3.7956" in finished.stdout
    assert [file.name for file in tmp_path.iterdir()] == ["decay.db"]


def test_the_wrapper_loses_no_digit_and_reports_the_solvers_complaint():
    solve = runpy.run_path(str(EXAMPLE))["solve"]
    assert solve((0,), np.array([np.pi, 0.0])) == np.pi
    assert solve((10,), np.array([1.0, -1.0])) == pytest.approx(np.exp(-1), rel=1e-6)
    with pytest.raises(RuntimeError, match=r"exit status 3.*needs more than 1 steps"):
        solve((0,), np.array([1.0, 3.0]))


@posix_only
@pytest.mark.slow
def test_the_campaign_drives_the_solver_through_the_manuals_job_script(tmp_path):
    script = EXAMPLE.with_name("campaign_through_files.py")
    finished = subprocess.run(
        [sys.executable, script, "--tiny", "--local"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert finished.returncode == 0, finished.stderr
    value, error = map(float, re.search(r"(\S+) ± (\S+)", finished.stdout).groups())
    assert abs(value - 3.795572) < 4 * error < 3


@posix_only
@pytest.mark.parametrize(
    ("solver", "told"),
    [
        (EXAMPLE.with_name("decay_solver.py").read_text("utf-8"), ["a,2.0", "b,nan"]),
        ("import os; os.kill(os.getpid(), 9)", []),
        ("raise MemoryError", []),
        (None, []),
    ],
    ids=["no solution", "killed", "crashed", "no interpreter"],
)
def test_the_job_script_tells_a_failure_only_if_the_solver_reports_one(solver, told, tmp_path):
    (tmp_path / "requests.csv").write_text("id,level,start,rate\na,0,2.0,0.0\nb,0,1.0,3.0\n")
    (tmp_path / "decay_solver.py").write_text(solver or "", "utf-8")
    python = sys.executable if solver else str(tmp_path / "python")
    finished = subprocess.run(
        ["bash", EXAMPLE.with_name("job_array.sh"), "requests.csv", "1"],
        cwd=tmp_path,
        env=os.environ | {"PYTHON": python, "SOLVER": ".", "SLURM_ARRAY_TASK_ID": "0"},
        capture_output=True,
        timeout=PATIENCE,
    )
    assert (tmp_path / "outputs/requests-0.csv").read_text().split() == ["id,output", *told]
    assert (finished.returncode == 0) == bool(told)
