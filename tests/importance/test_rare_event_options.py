"""Importance sampling with workers, files, limits and failing models, and what it refuses."""

import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from fake_clock import FakeClock
from scipy import stats
from scipy.special import ndtr

import umimc

DATA = Path(__file__).parents[1] / "data"
INPUTS = [stats.norm()] * 2
EVENT, TRUTH = umimc.Probability(above=4.5), ndtr(-4.5)


def load(index, x):
    return (0.6 * x[..., 0] + 0.8 * x[..., 1]) * (1 + 0.03 * 4.0 ** -index[0])


def cost(index):
    return 4.0 ** index[0]


class Counted:
    """The model, with the cost of all its calls."""

    def __init__(self, interrupt_at=np.inf):
        self.cost, self._interrupt_at = 0.0, interrupt_at

    def __call__(self, index, x):
        if self.cost > self._interrupt_at:
            raise KeyboardInterrupt
        self.cost += len(x) * cost(index)
        return load(index, x)


def run(model=load, statistic=EVENT, problem=None, **options):
    problem = umimc.Problem(model, INPUTS, cost=cost, **(problem or {}))
    return umimc.estimate(problem, statistic, sampling="importance", **{"rng": 1} | options)


@cache
def plain():
    return run(budget=10_000)


def assert_right(result, rtol=0.1):
    assert abs(result.value / TRUTH - 1) < 4 * rtol


def test_the_cost_is_that_of_every_solve_and_max_cost_holds():
    model = Counted()
    result = run(model, max_cost=12_000)
    assert model.cost == pytest.approx(result.cost, rel=0.002)
    assert 8_000 < model.cost <= 12_000
    assert_right(result, 0.02)


def test_a_budget_too_small_for_the_search_gives_no_number():
    model = Counted()
    with pytest.warns(umimc.AccuracyWarning, match="search .* has not finished.* Raise budget"):
        result = run(model, budget=1500)
    assert result.status == "budget"
    assert np.isnan(result.value)
    assert model.cost == result.cost <= 1500


def test_threads_give_the_same_result():
    with ThreadPoolExecutor(2) as pool:
        assert run(budget=10_000, workers=pool) == plain()


@pytest.mark.slow
def test_processes_give_the_same_result():
    assert run(budget=10_000, workers=2) == plain()


def test_a_model_of_one_sample_at_a_time():
    def single(index, x):
        assert x.shape == (2,)
        return {"load": load(index, x)}

    assert_right(run(single, problem={"vectorized": False, "finest": 1}, rtol=0.1))


@pytest.mark.parametrize("interrupt_at", [2000, 7000])
def test_a_checkpoint_resumes_in_the_search_and_after_it(tmp_path, interrupt_at):
    path, first, second = tmp_path / "run.db", Counted(interrupt_at), Counted()
    with pytest.raises(KeyboardInterrupt) as caught:
        run(first, budget=10_000, checkpoint=path)
    so_far = caught.value.result
    assert so_far is None or (np.ndim(so_far.value), so_far.status) == (0, "interrupted")
    assert run(second, budget=10_000, checkpoint=path) == plain()
    assert second.cost < plain().cost - interrupt_at / 2
    with pytest.raises(umimc.CheckpointError, match=r"above=4\.5"):
        run(second, umimc.Probability(above=5), budget=10_000, checkpoint=path)


def test_jobs_with_a_time_limit_add_up_to_the_whole_run(tmp_path):
    clock, statuses = FakeClock(0), []

    def slow(index, x):
        clock.advance(1e-3 * len(x) * cost(index))
        return load(index, x)

    with clock, warnings.catch_warnings(action="ignore", category=umimc.AccuracyWarning):
        while "budget" not in statuses and len(statuses) < 10:
            start = clock.now
            result = run(slow, budget=10_000, time_limit=3, checkpoint=tmp_path / "run.db")
            statuses.append(result.status)
            assert clock.now - start < 4.5
    assert statuses[:2] == ["time_limit"] * 2
    assert result == plain()


def test_max_index_is_kept_and_its_bias_reported():
    def limited(index, x):
        assert index[0] <= most
        return load(index, x)

    for most, text in (1, "within the indices"), (0, "bias is not known"):
        with pytest.warns(umimc.AccuracyWarning) as caught:
            result = run(limited, rtol=0.01, max_index=most)
        assert any(text in str(warning.message) for warning in caught)
        assert result.confidence_interval().low < TRUTH < result.value


@pytest.mark.slow
def test_a_campaign(tmp_path):
    problem, spent = umimc.Problem(None, INPUTS, cost=cost, vectorized=False), 0.0

    def campaign():
        return umimc.Campaign(tmp_path / "run.db", problem, EVENT, rtol=0.1, sampling="importance")

    statuses = set()
    while solves := campaign().ask():
        campaign().tell_many({solve.id: load(solve.index, solve.x) for solve in solves})
        spent += solves.cost
        with warnings.catch_warnings(action="ignore", category=umimc.AccuracyWarning):
            result = campaign().result()
        assert result.status != "pending" or not result.unbiased
        statuses.add(result.status)
    assert statuses - {"missed"} <= {"pending", "tolerance"}
    assert_right(result)
    assert result.regions
    assert 0.7 * result.cost < spent <= result.cost
    assert umimc.evaluations(tmp_path / "run.db") == {}  # they are no fair samples


def failing(where):
    def model(index, x):
        if where(index, x).any():
            raise RuntimeError("no convergence")
        return load(index, x)

    return model


def test_a_model_may_fail_far_out_in_the_tails():
    with warnings.catch_warnings(action="ignore", category=umimc.FailureWarning):
        result = run(failing(lambda index, x: abs(x) > 7), rtol=0.05)
    assert_right(result, 0.05)
    assert result.bias < 0.01 * TRUTH


def test_a_model_that_fails_where_a_region_could_hide_has_that_in_its_bias():
    with pytest.warns(umimc.FailureWarning, match="model itself fails"):
        result = run(failing(lambda index, x: x[:, 0] < -4.2), rtol=0.1)
    assert not result.unbiased
    assert result.bias > 0.8 * ndtr(-4.2)


@pytest.mark.parametrize("level", [0, 3, 4])
def test_a_model_that_fails_on_a_whole_level_raises_with_its_own_inputs(level):
    with pytest.raises(umimc.ModelError, match=r"with x0=.*no convergence") as caught:
        run(failing(lambda index, x: np.array(index) >= level), rtol=1e-4)
    assert caught.value.inputs.shape == (2,)
    assert isinstance(caught.value.__cause__, RuntimeError)


def never(*arguments):
    raise AssertionError


PROBLEM = umimc.Problem(never, INPUTS)
REFUSED = [
    (PROBLEM, umimc.Mean(), {}, "takes one Probability"),
    (PROBLEM, {"p": EVENT}, {}, "takes one Probability"),
    (PROBLEM, umimc.Probability(above=1, below=2), {}, "one finite end"),
    (PROBLEM, umimc.Quantile([0.99, 0.999]), {}, "one event"),
    (PROBLEM, umimc.CVaR(1e-6), {}, "negative of the output"),
    (PROBLEM, umimc.Quantile(0.999), {"unbiased": True}, "inverted"),
    (PROBLEM, EVENT, {"unbiased": True, "max_index": 3}, "max_index rules out"),
    (PROBLEM, EVENT, {"evaluations": {}}, "cannot use evaluations"),
    (PROBLEM, EVENT, {"keep_outputs": True, "checkpoint": "unused.db"}, "cannot be kept"),
    (umimc.Problem(never, lambda rng, n, index: rng.random(n)), EVENT, {}, "inputs function"),
    (umimc.Problem.from_levels(never), EVENT, {}, "from_levels"),
    (umimc.Problem(never, {"t": umimc.Empirical(np.eye(3))}), EVENT, {}, "input 't'"),
    (umimc.Problem(lambda index, x: x, INPUTS), EVENT, {}, "takes one output"),
    (
        umimc.Problem.from_models(
            {"a": never, "b": never}, INPUTS, costs={"a": 1, "b": 9}, target="b"
        ),
        EVENT,
        {},
        "ensemble",
    ),
]


@pytest.mark.parametrize(("problem", "statistic", "options", "text"), REFUSED)
def test_refusals(problem, statistic, options, text):
    with pytest.raises(ValueError, match=text):
        umimc.estimate(problem, statistic, rtol=0.1, sampling="importance", **options)


def test_a_checkpoint_of_release_0_4_goes_on_without_a_new_search(tmp_path):
    path, model = shutil.copy(DATA / "checkpoint-3-importance.sqlite", tmp_path), Counted()
    saved = umimc.Result.load(DATA / "result-2-regions.json")
    result = run(model, budget=12_000, checkpoint=path)
    assert result.regions[0].distance == pytest.approx(saved.regions[0].distance)
    assert result.cost - model.cost == pytest.approx(saved.cost, rel=0.01)
    assert result.value == pytest.approx(TRUTH, rel=0.05)


def test_other_entry_points_refuse_it():
    with pytest.raises(ValueError, match="leave sampling out"):
        umimc.sobol_indices(PROBLEM, tol=0.1, sampling="importance")
    with pytest.raises(ValueError, match="sampling"):
        umimc.Estimator.fit(PROBLEM, cost=100, sampling="importance")


def test_an_unseen_event_names_it_as_the_remedy():
    with pytest.warns(umimc.AccuracyWarning, match='sampling="importance"'):
        umimc.estimate(umimc.Problem(load, INPUTS, finest=0), EVENT, budget=1000, rng=1)
