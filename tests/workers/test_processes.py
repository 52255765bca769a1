"""How the library's own worker processes live and end."""

import os
import signal
import sys
import time

import numpy as np
import pytest
from long_run_tools import PATIENCE, decay_problem, fixed_plan, posix_only, script, wait_until

from umimc.workers import processes

# A machine with no pgrep. Each worker has a scratch folder, which it removes as it exits.
BARE = """
    import subprocess, tempfile
    os.environ["PATH"] = "/nonexistent"
    os.environ.pop("PYTHONUNBUFFERED", None)

    def run(solve):
        def model(index, x):
            if not hasattr(sys, "scratch"):
                sys.scratch = tempfile.TemporaryDirectory(prefix="scratch", dir=".")
            print(len(x))
            solve()
            return x[:, 0]

        problem = umimc.Problem(model, INPUTS, finest=0, batch_size=8)
        umimc.estimate(problem, method=umimc.MC(0), budget=64, rng=1, workers=2)
"""


@pytest.mark.slow
def test_prints_and_clean_up_survive_a_run_even_with_a_pool_left_open(tmp_path):
    body = """
    def solve():
        from concurrent.futures import ProcessPoolExecutor
        if not hasattr(sys, "pool") and sys.platform == "linux":
            import multiprocessing
            sys.pool = ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
            sys.pool.submit(int).result()

    run(solve)
    print(len(list(Path().glob("scratch*"))), "left")
    """
    with script(tmp_path, BARE + body) as process:
        output, errors = process.communicate(timeout=PATIENCE)
    *sizes, left = output.splitlines()
    assert (sum(map(int, sizes)), left) == (64, "0 left")
    assert "killed" not in errors
    assert "Traceback" not in errors


@posix_only
@pytest.mark.parametrize("ending", ["interrupt", "error"])
@pytest.mark.slow
def test_a_run_that_is_cut_short_ends_its_workers_and_their_solvers(ending, tmp_path):
    body = """
    def solve():
        try:
            Path("first").touch(exist_ok=False)
        except FileExistsError:
            Path("second").touch()
            while not Path("fail").exists():
                time.sleep(0.01)
            raise RuntimeError("diverged")
        subprocess.Popen([sys.executable, "-c", "import time; time.sleep(1000)"], process_group=0)
        Path("solving").touch()
        time.sleep(1000)

    try:
        run(solve)
    except (KeyboardInterrupt, umimc.ModelError):
        sys.exit(3)
    """
    with script(tmp_path, BARE + body) as process:
        for step in ("solving", "second"):
            wait_until((tmp_path / step).exists, process)
        if ending == "interrupt":
            os.killpg(process.pid, signal.SIGINT)
        else:
            (tmp_path / "fail").touch()
        output, errors = process.communicate(timeout=PATIENCE)  # a solver would hold the pipes
    assert (process.returncode, errors) == (3, "")
    assert len(output.split()) >= 2
    assert not list(tmp_path.glob("scratch*"))


@pytest.mark.slow
def test_a_worker_keeps_a_large_cache_and_is_killed_if_it_never_ends(tmp_path, monkeypatch, caplog):
    def model(index, x):
        import atexit

        sys.calls = getattr(sys, "calls", 0) + 1
        if sys.calls == 1:
            atexit.register(time.sleep, 1000)
            (tmp_path / str(os.getpid())).touch()
        elif sys.calls == 2:
            sys.cache = np.ones(40_000_000)
            time.sleep(1.1)  # loky's pool looks at a worker's memory once a second
        return x[:, 0]

    monkeypatch.setattr(processes, "_SECONDS_TO_CLEAN_UP", 0.1)
    fixed_plan(decay_problem(model, finest=0, batch_size=8), workers=2)
    workers = [int(file.name) for file in tmp_path.iterdir()]
    assert len(workers) <= 2
    assert "is killed" in caplog.text
    for pid in workers if os.name == "posix" else []:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)
