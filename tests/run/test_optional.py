"""Requests that a run can do without, such as the deep draws of a tail."""

import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from long_run_tools import Inline
from scipy import stats

import umimc
from umimc.lattice.indices import mixed_difference
from umimc.planning.context import Stage
from umimc.sampling.request import Request
from umimc.store.checkpoint import Checkpoint

DEEP = 9
outcomes = {}


@dataclass(frozen=True)
class WithDeepDraw(umimc.Method):
    optional: bool = True

    def plan(self, run):
        yield from run.sample({(0,): 16, (1,): 16, (2,): 16})
        requests = [
            Request((mixed_difference((level,)),), samples, optional=self.optional and level > 0)
            for level, samples in [(DEEP, 1), (3, 1), (0, 40)]
        ]
        found = yield Stage(requests, lambda outcomes: None)
        outcomes.update(zip([DEEP, 3, 0], found, strict=True))
        return run.finish("budget")


def run(model, inputs=None, optional=True, **options):
    outcomes.clear()
    problem = umimc.Problem(model, inputs or [stats.norm()])
    return umimc.estimate(problem, method=WithDeepDraw(optional), budget=1e4, rng=1, **options)


def given_up():
    """Why the deep draw was, if the other requests were evaluated."""
    assert [outcomes[level].summaries[0].size for level in (3, 0)] == [1, 40]
    assert bool(outcomes[DEEP].given_up) != bool(outcomes[DEEP].summaries)
    return outcomes[DEEP].given_up


def failing(how):
    def model(index, x):
        if index[0] == DEEP:
            if how == "killed":
                os._exit(9)
            try:
                np.empty(2**50)
            except MemoryError as error:
                if how == "wrapped":
                    raise RuntimeError("The solver failed.") from error
                raise
        return x[:, 0] * (1 + 4.0 ** -index[0])

    return model


@pytest.mark.parametrize("on_failure", ["raise", "skip"])
@pytest.mark.parametrize("workers", [1, Inline()], ids=["series", "remote"])
@pytest.mark.parametrize("how", ["plain", "wrapped"])
def test_a_model_without_memory_ends_the_request(how, workers, on_failure):
    result = run(failing(how), workers=workers, on_failure=on_failure)
    assert (given_up(), result.failures) == ("for lack of memory", 0)


def test_inputs_without_memory_end_the_request():
    def inputs(rng, n, index):
        return rng.normal(size=(n, 2**50 if index[0] == DEEP else 1))

    run(lambda index, x: x[:, 0] * (1 + 4.0 ** -index[0]), inputs)
    assert given_up() == "for lack of memory"


def test_other_errors_and_other_requests_still_end_the_run():
    with pytest.raises(umimc.ModelError, match="MemoryError"):
        run(failing("plain"), optional=False)
    with pytest.raises(umimc.ModelError, match="ZeroDivisionError"):
        run(lambda index, x: x[:, 0] * (1 // (DEEP - index[0]) + 4.0 ** -index[0]))


@pytest.mark.slow
@pytest.mark.parametrize("ours", [True, False])
def test_a_worker_that_is_killed_ends_the_request(ours):
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as executor:
        run(failing("killed"), workers=2 if ours else executor)
    assert "its worker died" in outcomes[DEEP].given_up
    assert outcomes[0].summaries[0].size == 40
    assert not ours or given_up()


@pytest.mark.parametrize("keep_outputs", [False, True])
def test_a_resumed_run_does_not_try_again(keep_outputs, tmp_path, monkeypatch):
    def model(index, x):
        levels.append(index[0])
        return failing("plain")(index, x)

    monkeypatch.setattr(Checkpoint, "set_result", lambda *given: None)
    levels, options = [], {"checkpoint": tmp_path / "run.db", "keep_outputs": keep_outputs}
    first = run(model, **options)
    levels.clear()
    assert (run(model, **options), given_up(), levels) == (first, "for lack of memory", [0])


@pytest.fixture
def time_loop(monkeypatch):
    """A model whose call takes a second for each of its steps, however few the samples."""

    def model(index, x):
        model.seconds += 2 ** index[0]
        return x[:, 0] * (1 + 4.0 ** -index[0])

    model.seconds = 0.0
    clock = SimpleNamespace(monotonic=time.monotonic)
    clock.time = clock.perf_counter = lambda: model.seconds
    for module in "sampling.deadline", "problem.compiled", "run.pauses":
        monkeypatch.setattr(f"umimc.{module}.time", clock)
    return model


@pytest.mark.parametrize(
    ("limit", "reason"), [(100, "within time_limit"), (600, "within time_limit"), (900, "")]
)
def test_a_call_that_would_pass_the_time_limit_is_not_started(limit, reason, time_loop):
    result = run(time_loop, time_limit=limit)
    assert (given_up(), result.status) == (reason, "budget")
    assert time_loop.seconds < (30 if reason else limit)


@pytest.mark.filterwarnings("ignore::umimc.AccuracyWarning")
def test_with_a_checkpoint_it_waits_for_the_next_job(time_loop, tmp_path):
    options = {"time_limit": 100, "checkpoint": tmp_path / "run.db"}
    assert (run(time_loop, **options).status, time_loop.seconds < 30) == ("time_limit", True)
    assert (run(time_loop, **options).status, given_up()) == ("budget", "")
