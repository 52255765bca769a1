"""`time_limit`, on a clock that only the model moves."""

import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from long_run_tools import CHECK, Inline, Metered, decay, decay_problem

import umimc
from umimc.run.sampler import Sampler

pytestmark = pytest.mark.filterwarnings("ignore::umimc.AccuracyWarning")


@pytest.fixture
def model(monkeypatch):
    """A model that takes a second for each unit of cost. Its `cost` is the time of day."""
    model = Metered()
    clock = SimpleNamespace(monotonic=time.monotonic)
    clock.time = clock.perf_counter = lambda: float(model.cost)
    for module in "sampling.deadline", "problem.compiled":
        monkeypatch.setattr(f"umimc.{module}.time", clock)
    monkeypatch.setattr("umimc.run.pauses.time", clock)
    return model


@pytest.mark.parametrize(
    "settings", [{"vectorized": False}, {"batch_size": 4}], ids=["one-sample", "vectorized"]
)
@pytest.mark.parametrize("threads", [False, True])
def test_a_chain_of_jobs_keeps_to_the_limit_and_ends_with_the_unbroken_bits(
    settings, threads, model, tmp_path
):
    problem, results = decay_problem(model, finest=4, **settings), []
    options = {"tol": 0.05, "rng": 1}
    while not results or results[-1].status == "time_limit":
        start = model.cost
        with ThreadPoolExecutor(1) as pool:
            more = {"checkpoint": tmp_path / "run.db", "workers": pool if threads else 1}
            results.append(umimc.estimate(problem, time_limit=150, **options, **more))
        assert 0 < model.cost - start <= 150
    *early, last = results
    assert len(early) >= 2
    assert last == umimc.estimate(decay_problem(finest=4, **settings), **options)
    if not problem.vectorized:
        # No solve was lost, though batches were cut.
        assert model.cost == last.cost + CHECK * len(early)
    for result in early:
        assert not result.unbiased
        assert "within time_limit" in result.warnings[-1]
        assert abs(result.value - last.value) < 4 * result.standard_error + result.bias


@pytest.mark.parametrize("keep_outputs", [True, False])
def test_jobs_that_are_too_short_for_any_solve_still_gain_one(keep_outputs, model, tmp_path):
    problem = decay_problem(model, finest=1, vectorized=False)
    options = {"budget": 24, "rng": 1, "checkpoint": tmp_path / "a", "keep_outputs": keep_outputs}
    first = umimc.estimate(problem, {"mean": umimc.Mean()}, time_limit=0.5, **options)
    assert (first.status, np.isnan(first["mean"].value), model.calls) == ("time_limit", True, 1)
    assert "Too few evaluations" in str(first)
    for _ in range(40):
        last = umimc.estimate(problem, {"mean": umimc.Mean()}, time_limit=0.5, **options)
    assert last.status == "budget"
    assert last.cost <= model.cost <= last.cost + 40 * CHECK


def test_the_batches_that_there_is_no_time_for_are_not_even_listed(model, monkeypatch):
    listed, prepare = [], Sampler._prepared
    monkeypatch.setattr(Sampler, "_prepared", lambda *given: listed.append(1) or prepare(*given))
    problem = decay_problem(model, finest=0, vectorized=False, batch_size=1)
    assert umimc.estimate(problem, tol=1e-4, rng=1, time_limit=300).status == "time_limit"
    assert len(listed) <= model.calls + 1


def test_a_limit_that_is_not_reached_changes_nothing():
    limited = umimc.estimate(decay_problem(), tol=0.05, rng=1, time_limit=1e6, workers=Inline())
    assert limited == umimc.estimate(decay_problem(), tol=0.05, rng=1)


def test_sobol_indices_without_an_estimate_say_so(model):
    with pytest.raises(umimc.IndeterminateError, match="time_limit"):
        umimc.sobol_indices(decay_problem(model, vectorized=False), tol=0.1, time_limit=1)


@pytest.mark.parametrize("limit", [0, -1, float("nan"), "1h"])
def test_a_bad_limit_is_refused(limit):
    with pytest.raises((TypeError, ValueError), match="time_limit"):
        umimc.estimate(umimc.Problem(decay, decay_problem().inputs), tol=0.1, time_limit=limit)
