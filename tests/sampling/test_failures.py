"""Samples that fail, and a model that is slower than its cost says."""

import ast
import re
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from long_run_tools import RUNS, Metered, decay, decay_problem, run

import umimc

LIMIT = 13.0  # about 7% of the starting values are above it


def returns_nan(index, x):
    return np.where(x[..., 0] > LIMIT, np.nan, decay(index, x))


def raises(index, x):
    if np.any(x[..., 0] > LIMIT):
        raise ArithmeticError("diverged")
    return decay(index, x)


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("model", [returns_nan, raises])
def test_by_default_the_failing_sample_is_named(model, vectorized):
    with pytest.raises(umimc.ModelError, match=r"At index.*start=1.*on_failure") as caught:
        umimc.estimate(decay_problem(model, vectorized=vectorized), tol=0.05, rng=1)
    assert caught.value.inputs[0] > LIMIT
    assert isinstance(caught.value.__cause__, ArithmeticError) == (model is raises)


class Levels(umimc.Method):
    def plan(self, run):
        yield from run.sample({(level,): 200 for level in range(run.coarsest[0], 4)})
        return run.finish("budget")


class TwoLevels(umimc.Method):
    def plan(self, run):
        yield from run.sample({(0,): 300, (1,): 300})
        return run.finish("budget", unbiased=True)


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("failing", [returns_nan, raises])
def test_a_sample_is_dropped_at_all_its_corners_and_its_batch_is_kept(failing, vectorized):
    seen = set()

    def model(index, x):
        if index == (0,):
            return decay(index, x)
        seen.update(map(tuple, np.atleast_2d(x)))
        return failing(index, x)

    problem = decay_problem(model, finest=1, vectorized=vectorized)
    with pytest.warns(umimc.FailureWarning, match="can bias the result"):
        result = umimc.estimate(problem, method=TwoLevels(), budget=1e4, rng=1, on_failure="skip")
    good = np.array([x for x in seen if x[0] <= LIMIT])
    assert (len(seen), result.failures) == (300, 300 - len(good))
    assert (result.terms[(0,)].samples, result.terms[(1,)].samples) == (300, len(good))
    assert result.terms[(1,)].mean == pytest.approx(np.mean(decay((1,), good) - decay((0,), good)))
    assert not result.unbiased


@pytest.mark.parametrize("name", [name for name in RUNS if name != "few-samples"])
def test_every_method_skips_with_the_same_bits_on_workers(name):
    with pytest.warns(umimc.FailureWarning):
        serial = run(name, returns_nan, on_failure="skip")
    with ThreadPoolExecutor(3) as threads, pytest.warns(umimc.FailureWarning):
        assert run(name, returns_nan, on_failure="skip", workers=threads) == serial
    assert serial.failures
    assert not serial.unbiased
    assert np.isfinite([serial.value, serial.standard_error]).all()


def test_skipping_estimates_the_mean_of_the_samples_that_succeed():
    model = Metered(raises)
    with pytest.warns(umimc.FailureWarning, match="ArithmeticError: diverged"):
        result = run("default", model, on_failure="skip")
    given_success = 3.795572 / 10 * (10 - 2 * 0.129518 / 0.933193)  # a truncated normal's mean
    assert abs(result.value - given_success) < 4 * result.standard_error
    assert abs(result.value - 3.795572) > 2 * result.standard_error
    assert result.cost == model.cost


@pytest.mark.parametrize("wrap", [dict, SimpleNamespace], ids=["divisible", "opaque"])
def test_the_draws_of_an_inputs_function_can_be_skipped(wrap):
    def noise(rng, n, index):
        return wrap(x=rng.normal([10, -1], [2, 0.25], (n, 2)))

    def model(index, draw):
        return raises(index, draw["x"] if wrap is dict else draw.x)

    problem = umimc.Problem(model, noise, finest=1)
    with pytest.warns(umimc.FailureWarning):
        result = umimc.estimate(problem, method=TwoLevels(), budget=1e4, rng=1, on_failure="skip")
    assert sum(term.samples for term in result.terms.values()) + result.failures == 600
    assert result.failures < 120


def test_skipping_changes_nothing_if_nothing_fails():
    assert run("default", on_failure="skip") == run("default")


@pytest.mark.parametrize("name", RUNS)
def test_a_run_gives_up_when_every_sample_fails(name):
    with pytest.raises(umimc.ModelError, match=r"fail.*ZeroDivisionError"):
        run(name, lambda index, x: 1 / 0, on_failure="skip")


def test_a_run_gives_up_when_most_samples_fail():
    def model(index, x):
        return np.where(x[:, 0] > 8.5, np.inf, decay(index, x))

    with pytest.raises(umimc.ModelError, match="Most samples fail"):
        run("default", model, on_failure="skip")


@pytest.mark.parametrize("name", ["default", "partial-variance", "mlmc", "coupled"])
def test_an_index_that_always_fails_is_named(name):
    def model(index, x):
        return decay(index, x) * (np.nan if index[0] >= 2 else 1)

    with pytest.raises(umimc.ModelError, match=r"Most samples fail.*max_index") as caught:
        run(name, model, on_failure="skip")
    assert caught.value.index == (2,)


def advised_start(message):
    return ast.literal_eval(re.search(r"coarsest=(\(.*?\))", message)[1])


@pytest.mark.parametrize("bad_levels", [1, 2])
def test_coarse_levels_that_fail_in_part_are_named_and_the_advice_works(bad_levels):
    def model(index, x):
        return (returns_nan if index[0] < bad_levels else decay)(index, x)

    options = {"method": Levels(), "budget": 1e5, "rng": 1, "on_failure": "skip"}
    with pytest.warns(umimc.FailureWarning, match="samples from index") as caught:
        umimc.estimate(decay_problem(model), **options)
    start = advised_start(str(caught[0].message))
    assert start == (bad_levels,)
    assert not umimc.estimate(decay_problem(model, coarsest=start), **options).failures


def test_no_later_start_is_advised_if_every_level_fails():
    with pytest.warns(umimc.FailureWarning) as caught:
        umimc.estimate(
            decay_problem(returns_nan), method=Levels(), budget=1e5, rng=1, on_failure="skip"
        )
    assert "coarsest" not in str(caught[0].message)


@pytest.mark.parametrize("on_failure", ["raise", "skip"])
@pytest.mark.parametrize("vectorized", [True, False])
def test_a_coarsest_level_that_always_fails_is_blamed(vectorized, on_failure):
    def model(index, x):
        return decay(index, x) * (1 if index[0] else np.nan)

    options = {"method": Levels(), "budget": 1e5, "rng": 1, "on_failure": on_failure}
    with pytest.raises(umimc.ModelError) as caught:
        umimc.estimate(decay_problem(model, vectorized=vectorized), **options)
    assert caught.value.index == (0,)
    assert "max_index" not in str(caught.value)
    start = advised_start(str(caught.value))
    assert not umimc.estimate(decay_problem(model, coarsest=start), **options).failures


def test_a_wrong_shape_is_never_skipped():
    with pytest.raises(umimc.ModelError, match="shape"):
        run("default", lambda index, x: x[1:, 0], on_failure="skip")


def test_a_checkpoint_keeps_failures_but_only_for_skipping(tmp_path):
    model, path = Metered(returns_nan), tmp_path / "run.db"
    with pytest.warns(umimc.FailureWarning):
        first = run("default", model, on_failure="skip", checkpoint=path)
    model.reset()
    with pytest.warns(umimc.FailureWarning):
        assert run("default", model, on_failure="skip", checkpoint=path) == first
    assert model.calls == 1  # which checks the model
    with pytest.raises(umimc.ModelError, match="not finite"):
        run("default", model, checkpoint=path)
    model.model = decay
    fixed = run("default", model, checkpoint=path)
    assert (fixed.failures, fixed.unbiased) == (0, True)


def test_a_run_that_gave_up_resumes_once_the_cause_is_mended(tmp_path):
    def licensed(index, x):
        if model.calls > 20 and not renewed:
            raise PermissionError("the licence has expired")
        return decay(index, x)

    model, renewed = Metered(licensed), False
    problem, path = decay_problem(model, finest=0, vectorized=False), tmp_path / "run.db"
    options = {"method": umimc.MC(0), "budget": 80, "rng": 1, "on_failure": "skip"}
    with pytest.raises(umimc.ModelError, match="licence"):
        umimc.estimate(problem, checkpoint=path, **options)
    model.reset()
    renewed = True
    result = umimc.estimate(problem, checkpoint=path, **options)
    assert (result.failures, model.calls) == (0, 60 + 1)  # and one that checks the model


def test_on_failure_is_checked():
    with pytest.raises(ValueError, match=r"on_failure.*skip"):
        run("default", on_failure="ignore")


class FourLevels(umimc.Method):
    def plan(self, run):
        yield from run.sample({(level,): 4 for level in range(4)})
        return run.finish("budget")


@pytest.fixture
def sixteenfold(monkeypatch):
    """A model whose time grows 16 times with each level, on a clock that no load can disturb."""
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    def model(index, x):
        now[0] += 1e-3 * 16 ** index[0]
        return decay(index, x)

    return model


def test_time_that_grows_far_faster_than_cost_is_warned_of_once(sixteenfold):
    problem = decay_problem(sixteenfold, vectorized=False)
    with pytest.warns(umimc.CostWarning, match=r'index \(2,\).*cost="time"') as caught:
        umimc.estimate(problem, method=FourLevels(), budget=1e6, rng=1)
    assert len(caught) == 1
    assert caught[0].filename == __file__


@pytest.mark.parametrize("cost", [lambda index: 16.0 ** index[0], "time"])
def test_a_cost_that_follows_the_clock_is_not_warned_of(cost, sixteenfold, recwarn):
    problem = decay_problem(sixteenfold, vectorized=False, cost=cost)
    umimc.estimate(problem, method=FourLevels(), budget=1e6, rng=1)
    assert not recwarn.list
