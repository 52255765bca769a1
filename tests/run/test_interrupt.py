"""Ctrl-C."""

import os
import signal

import numpy as np
import pytest
from long_run_tools import (
    CHECK,
    PATIENCE,
    RUNS,
    Metered,
    decay,
    decay_problem,
    posix_only,
    run,
    script,
    wait_until,
)

import umimc

TRUTH = 3.795572
# The model sticks for longer than the test waits, so only a prompt stop passes.
SCRIPT = """
    solve, calls = decay, []

    def decay(index, x):
        calls.append(index)
        if len(calls) > 40:
            Path(f"{os.getpid()}.stuck").touch()
            time.sleep(1000)
        return solve(index, x)

    problem = umimc.Problem(decay, INPUTS, batch_size=64)
    try:
        options = {"sampling": "random", "workers": int(sys.argv[1]), "checkpoint": "run.db"}
        umimc.estimate(problem, tol=0.01, rng=1, **options)
    except KeyboardInterrupt as interrupt:
        interrupt.result.save("so_far.json")
        sys.exit(3)
"""


@posix_only
@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.slow
def test_a_real_sigint_stops_the_run_and_keeps_its_work(workers, tmp_path):
    with script(tmp_path, SCRIPT, workers) as process:
        wait_until(lambda: any(tmp_path.glob("*.stuck")), process)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        _, errors = process.communicate(timeout=PATIENCE)  # also waits for the workers
    assert (process.returncode, errors) == (3, "")
    so_far = umimc.Result.load(tmp_path / "so_far.json")
    assert (so_far.status, so_far.unbiased) == ("interrupted", False)
    assert abs(so_far.value - TRUTH) < 5 * so_far.standard_error + so_far.bias
    model = Metered()
    problem = decay_problem(model, batch_size=64)
    resumed = umimc.estimate(problem, tol=0.01, sampling="random", checkpoint=tmp_path / "run.db")
    assert resumed.cost - model.cost >= so_far.cost - CHECK
    assert resumed == umimc.estimate(problem, tol=0.01, sampling="random", rng=1)


def interrupted(name, model, call):
    model.reset(interrupt_at=call)
    with pytest.raises(KeyboardInterrupt) as caught:
        run(name, model)
    assert type(caught.value) is KeyboardInterrupt
    return caught.value.result


@pytest.mark.parametrize("name", RUNS)
def test_every_method_has_an_estimate_once_its_first_samples_are_in(name):
    model = Metered()
    whole, calls = run(name, model), model.calls
    assert interrupted(name, model, 1) is None
    for call in (max(calls - 1, 4), calls):
        result = interrupted(name, model, call)
        assert (result.status, result.unbiased) == ("interrupted", False)
        assert result.cost <= model.cost
        assert np.isfinite(result.standard_error)
        assert abs(result.value - whole.value) < 6 * result.standard_error + result.bias
        assert "interrupted" in str(result)


def test_the_batches_of_an_unfinished_stage_count():
    model = Metered()
    model.reset(interrupt_at=101)
    problem = decay_problem(model, finest=0, batch_size=8)
    with pytest.raises(KeyboardInterrupt) as caught:
        umimc.estimate(problem, method=umimc.MC(0), budget=1e4, rng=1)
    assert caught.value.result.terms[(0,)].samples == 800


def test_skipping_failures_does_not_swallow_an_interrupt():
    model = Metered(decay)
    model.reset(interrupt_at=3)
    with pytest.raises(KeyboardInterrupt):
        run("default", model, on_failure="skip")
    assert model.calls == 3
