"""Where a run meets files, other libraries' types, other processes and impossible sizes."""

import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from long_run_tools import posix_only
from scipy import sparse, stats

import umimc
from umimc.store import identity

UNIT = [stats.uniform()]


def flat(model, **options):
    return umimc.Problem(model, UNIT, finest=0, **options)


def ignoring(data, index, x):
    return x[:, 0]


@pytest.mark.parametrize(
    "holding",
    [
        lambda v: pd.Series([v]),
        lambda v: pd.DataFrame({str(v): [1.0]}),
        lambda v: sparse.csr_array([[0, v]]),
        lambda v: Path(f"mesh{v}.msh"),
        lambda v: {"law": stats.norm(v)},
        lambda v: stats.Normal(mu=v),
    ],
)
def test_a_checkpoint_notices_other_data_in_a_partial(holding, tmp_path):
    def run(value):
        problem = flat(partial(ignoring, holding(value)))
        return umimc.estimate(problem, budget=64, rng=1, checkpoint=tmp_path / "run.db")

    assert run(1.0) == run(1.0)
    with pytest.raises(umimc.CheckpointError, match="model data"):
        run(2.0)


def test_a_file_that_did_not_record_such_data_still_opens(tmp_path, monkeypatch):
    problem, path = flat(partial(ignoring, pd.Series([1.0]))), tmp_path / "run.db"
    with monkeypatch.context() as earlier:
        earlier.setattr(identity, "_describe_data", lambda problem: {})
        first = umimc.estimate(problem, budget=64, rng=1, checkpoint=path)
    monkeypatch.setattr(umimc.UMIMC, "plan", None)
    assert umimc.estimate(problem, budget=64, checkpoint=path) == first


@posix_only
def test_the_lock_survives_a_model_that_copies_the_checkpoint(tmp_path):
    path, others = tmp_path / "run.db", []

    def model(index, x):
        shutil.copy(path, tmp_path / "copy.db")
        if not others:
            code = f"from umimc.store.database import Database; Database({str(path)!r}, None)"
            others.append(
                subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
            )
        return x[:, 0]

    umimc.estimate(flat(model), budget=64, rng=1, checkpoint=path)
    assert "in use by another run" in others[0].stderr


@posix_only
def test_the_job_array_tells_nothing_of_a_row_without_a_solution(tmp_path):
    solver = (
        "import sys\nif open(sys.argv[3]).read()[0] == '1':\n    open(sys.argv[4], 'w').write('7')"
    )
    (tmp_path / "decay_solver.py").write_text(solver)
    (tmp_path / "requests.csv").write_text("id,level,start,rate\na,0,1,0\nb,0,2,0\n")
    script = Path(__file__).parents[1] / "examples/job_array.sh"
    env = os.environ | {"SLURM_ARRAY_TASK_ID": "0", "PYTHON": sys.executable}
    run = partial(subprocess.run, cwd=tmp_path, env=env, capture_output=True)
    assert run(["bash", script, "requests.csv", "1"]).returncode == 0
    assert (tmp_path / "outputs/requests-0.csv").read_text() == "id,output\na,7\n"
    assert run(["bash", script, "missing.csv", "1"]).returncode != 0


def delay(index, x):
    return pd.to_timedelta(np.maximum(2 * x, 1.0), unit="s")


@pytest.mark.parametrize("holder", [pd.Series, pd.DataFrame, np.asarray])
def test_durations_in_changing_units_are_refused_with_a_remedy(holder):
    with pytest.raises(umimc.ModelError, match="unit"):
        umimc.estimate(flat(lambda i, x: holder(delay(i, x)), vectorized=False), budget=256, rng=1)
    seconds = flat(lambda i, x: holder(delay(i, x)) / np.timedelta64(1, "s"), vectorized=False)
    assert umimc.estimate(seconds, budget=64, rng=1).value == pytest.approx(1.25, abs=0.03)


def test_integer_labels_that_change_places_are_refused_with_a_remedy():
    def shares(index, x):
        k = 1 + int(x[0] * 9)
        return pd.Series(np.repeat([0, 1], [k, 10 - k])).value_counts(normalize=True)

    with pytest.raises(umimc.ModelError, match="reindex"):
        umimc.estimate(flat(shares, vectorized=False), budget=128, rng=1)
    aligned = flat(lambda i, x: shares(i, x).reindex([0, 1], fill_value=0), vectorized=False)
    assert umimc.estimate(aligned, budget=128, rng=1).value == pytest.approx(0.5, abs=0.02)


@pytest.mark.slow
def test_numba_gets_a_workers_share_of_the_cores():
    def model(index, x):
        return np.full(
            len(x), 2 + int(os.environ["NUMBA_NUM_THREADS"]) - int(os.environ["OMP_NUM_THREADS"])
        )

    assert umimc.estimate(flat(model), budget=64, rng=1, workers=2).value == 2


def test_impossible_sizes_are_refused(tmp_path):
    with pytest.raises(ValueError, match="at most 8,192 outputs"):
        umimc.estimate(flat(lambda i, x: x * np.ones(10_000)), umimc.Covariance(), budget=64)
    draws = umimc.InnerSamples(stats.norm(), lambda index: 10**9 << index[0])
    with pytest.raises(ValueError, match="1,000,000,000 numbers"):
        umimc.estimate(umimc.Problem(lambda i, x: 0, {"Z": draws}), budget=64)
    with pytest.raises(ValueError, match="solves at once"):
        umimc.Campaign(tmp_path / "a.db", flat(None, vectorized=False), budget=1e10, rng=1).ask()
