"""What the user gets when things go wrong."""

import math
import re
import warnings

import models
import numpy as np
import pytest
import toys
from scipy import stats

import umimc

METHODS = [
    umimc.UMIMC(),
    umimc.CoupledSum(),
    umimc.IndependentSum(),
    umimc.IndependentSum(normalize="count"),
    umimc.SingleTerm(),
    umimc.MLMC(),
    umimc.MLMC("optimal"),
    umimc.MIMC(),
    umimc.MC(),
]
every_method = pytest.mark.parametrize("method", METHODS, ids=repr)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"tol": None}, ValueError, "Give tol or rtol"),
        ({"tol": 0}, ValueError, "tol must be positive"),
        ({"tol": [0.1, -1]}, ValueError, "tol must be positive"),
        ({"rtol": math.nan}, ValueError, "rtol must be positive"),
        ({"budget": math.inf}, ValueError, "budget must be positive and finite"),
        ({"tol": "small"}, TypeError, "tol must be a number"),
        ({"max_index": (1, 2)}, ValueError, "max_index is"),
        ({"max_index": 1.5}, TypeError, "max_index must be an int"),
        ({"sampling": "sobol"}, ValueError, "sampling must be one of"),
        ({"on_failure": "ignore"}, ValueError, "on_failure must be one of"),
        ({"rng": 1.5}, TypeError, "rng must be"),
        ({"workers": 0}, ValueError, "workers is 0"),
        ({"method": "mlmc"}, TypeError, "method must be a Method"),
        ({"method": umimc.MLMC}, TypeError, r"Call it: MLMC\(\)"),
        ({"tol": {"peak": 0.1}}, TypeError, "goes with a dict of statistics"),
        ({"statistic": [umimc.Mean()]}, TypeError, "Give several statistics by name"),
        ({"statistic": 0.01}, TypeError, "statistic must be a Statistic"),
        ({"method": umimc.UMIMC(([1, 1], 2))}, ValueError, "one for each direction"),
        ({"method": umimc.MC(5), "max_index": 3}, ValueError, "beyond finest or max_index"),
        ({"statistic": umimc.PartialVariance("c")}, ValueError, r"Unknown input 'c'.*'a', 'b'"),
    ],
)
def test_arguments_are_checked_before_any_model_call(options, error, words):
    with pytest.raises(error, match=words):
        umimc.estimate(toys.problem(toys.never_called), **{"tol": 0.1} | options)


@pytest.mark.parametrize("cost", [0, -1, math.nan, None])
def test_a_bad_cost(cost):
    with pytest.raises(ValueError, match=r"cost\(\(2,\)\) is"):
        umimc.estimate(
            toys.problem(toys.never_called, cost=lambda i: cost if i == (2,) else 1), tol=1
        )


@pytest.mark.parametrize("statistic", [umimc.Mean(), umimc.Variance()], ids=repr)
@pytest.mark.parametrize(
    "method", [*METHODS[:6], umimc.MIMC("full"), umimc.MC(), umimc.MC(3)], ids=repr
)
def test_the_smallest_budget_is_named_and_works(method, statistic):
    def run(model, budget):
        return toys.repeat(1, toys.problem(model, ndim=2), statistic, method=method, budget=budget)

    with pytest.raises(ValueError, match="too small to start") as caught:
        run(toys.never_called, 1)
    smallest = float(re.search(r"is ([\d.]+)\.$", str(caught.value))[1])
    assert np.isfinite(run(toys.fast, smallest)[0].value)
    with pytest.raises(ValueError, match="too small to start"):
        run(toys.never_called, 0.99 * smallest)


def test_a_model_that_raises():
    def model(index, x):
        if index == (2,) and (x[:, 0] > 1).any():
            raise ZeroDivisionError("singular")
        return toys.smooth(index, x)

    with pytest.raises(umimc.ModelError, match=r"index \(2,\), with a=.*singular") as caught:
        umimc.estimate(toys.problem(model), tol=0.1, rng=0)
    assert caught.value.index == (2,)
    assert caught.value.inputs[0] > 1
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda i, x: np.where(x[:, 0] > 1, np.nan, 0), "a=.*returned nan"),
        (lambda i, x: np.where(x[:, 0] > 1, np.inf, 0), "a=.*returned inf"),
        (lambda i, x: x.T, "Transpose it"),
        (lambda i, x: 1.0, "vectorized=False"),
        (lambda i, x: None, "returned None"),
        (lambda i, x: x[:, 0] * 1j, "complex"),
        (lambda i, x: x[:, : 1 + (i[0] > 1)], "same outputs at every index"),
    ],
)
def test_a_model_that_returns_nonsense(model, words):
    with pytest.raises(umimc.ModelError, match=words):
        umimc.estimate(toys.problem(model), tol=0.1, rng=0)


def test_a_tolerance_of_the_wrong_shape():
    with pytest.raises(
        ValueError, match=r"tol has shape \(3,\), but the statistic has shape \(2,\)"
    ):
        umimc.estimate(toys.problem(lambda index, x: x), tol=[1, 1, 1])


def test_euler_maruyama_is_truncated_and_still_meets_the_tolerance():
    with pytest.warns(umimc.RateWarning, match="truncated MIMC") as caught:
        result = umimc.estimate(models.EULER, tol=2e-3, rng=0)
    assert caught[0].filename == __file__
    assert (result.unbiased, result.status) == (False, "tolerance")
    assert 0 < result.bias < math.hypot(result.bias, result.standard_error) <= 2e-3
    toys.assert_agrees(result, math.exp(models.DRIFT))


@every_method
@pytest.mark.parametrize("fault", ["unshared noise", "divergence"])
def test_differences_that_do_not_shrink(method, fault):
    private = np.random.default_rng(0)

    def model(index, x):
        assert index[0] < 13
        return (
            private.normal(size=len(x)) if fault == "unshared noise" else x[:, 0] * 1.5 ** index[0]
        )

    with pytest.raises(umimc.ConvergenceError, match=r"share their noise.*diverges"):
        toys.repeat(1, toys.problem(model), method=method, tol=0.01, sampling="auto")


@pytest.mark.parametrize("method", [umimc.UMIMC(), umimc.MLMC()], ids=repr)
def test_a_drift_that_hides_beneath_the_noise_is_not_refined_for_ever(method):
    def model(index, x):
        assert index[0] < 25
        return x[:, 0] * (1 + 2.0 ** -index[0]) - 0.05 * index[0]

    with pytest.raises(umimc.ConvergenceError):
        toys.repeat(1, toys.problem(model), method=method, tol=0.01)


@every_method
@pytest.mark.parametrize("limit", [{"budget": 5000}, {"max_index": 2}], ids=repr)
def test_a_tolerance_out_of_reach(method, limit):
    options = {"method": method, "tol": 0.01, "sampling": "random", "rng": 0}
    with pytest.warns(umimc.AccuracyWarning, match="tolerance was not met"):
        result = umimc.estimate(toys.problem(toys.fast), **options, **limit)
    assert [result.status] == list(limit)
    toys.assert_agrees(result, 1)


def test_a_dear_draw_is_announced_before_it_runs(monkeypatch):
    model = toys.Counted()
    monkeypatch.setattr("umimc.estimators.cone_tail.ConeTail.place", lambda *_: {(30,): (1, 1e-9)})
    as_errors = warnings.catch_warnings(action="error", category=umimc.CostWarning)
    with as_errors, pytest.raises(umimc.CostWarning, match=r"index \(30,\).*max_index"):
        umimc.estimate(toys.problem(model), tol=0.05, rng=0)
    assert max(index for index, _ in model.calls) < (30,)


@every_method
@pytest.mark.parametrize("goal", [{"tol": 1e-9}, {"rtol": 1e-9}], ids=repr)
def test_a_constant_output(method, goal):
    problem = toys.problem(lambda index, x: np.full(len(x), 0.1), ndim=2)
    result = umimc.estimate(problem, method=method, rng=0, **goal)
    assert (result.value, result.standard_error, result.status) == (0.1, 0, "tolerance")
    assert result.cost < 8000


@every_method
def test_an_output_of_zeros_may_be_an_unseen_event(method):
    problem = toys.problem(lambda index, x: np.zeros(len(x)), ndim=2)
    with pytest.warns(umimc.AccuracyWarning, match="none was seen"):
        result = umimc.estimate(problem, method=method, tol=1e-3, rng=0)
    assert (result.value, result.status) == (0, "tolerance")
    assert 0 < result.standard_error < 1e-3


@every_method
@pytest.mark.parametrize("goal", [{"tol": 1e-9}, {"budget": 1e18}], ids=repr)
def test_an_impossible_plan_is_refused_quickly(method, goal):
    model = toys.Counted(toys.fast)
    with pytest.raises(ValueError, match="limit is 1e13"):
        umimc.estimate(toys.problem(model), method=method, sampling="random", rng=0, **goal)
    assert sum(size for _, size in model.calls) < 1e6


@pytest.mark.parametrize("method", [umimc.UMIMC(), umimc.MLMC(), umimc.MC(), METHODS[3]], ids=repr)
def test_a_relative_tolerance_on_zero(method):
    problem = toys.problem(lambda index, x: toys.smooth(index, x) - 1)
    with pytest.raises(umimc.IndeterminateError, match=r"cannot be told from zero.*absolute tol"):
        toys.repeat(1, problem, method=method, rtol=0.01)


@pytest.mark.parametrize("goal", [{"tol": 0.01}, {"budget": 1e4}], ids=repr)
@pytest.mark.parametrize("scale", [1, 0])
def test_a_denominator_of_zero(goal, scale):
    problem = toys.problem(lambda index, x: x * [1, scale])
    with pytest.raises(umimc.IndeterminateError, match="denominator cannot be told from zero"):
        umimc.estimate(problem, umimc.Ratio(), rng=0, **goal)


@pytest.mark.parametrize("statistic", [umimc.InputCovariance(), umimc.PartialVariance(0)], ids=repr)
def test_a_statistic_that_needs_a_list_of_inputs(statistic):
    with pytest.raises(ValueError, match="has an inputs function"):
        umimc.estimate(umimc.Problem(toys.never_called, models.brownian), statistic, tol=1)


def test_a_ratio_of_outputs_that_are_not_there():
    with pytest.raises(ValueError, match="needs 2 outputs, but the model returns 1"):
        umimc.estimate(toys.problem(), umimc.Ratio(), tol=1)


@pytest.mark.parametrize(
    ("model", "options", "shape"),
    [
        (lambda index, x: x["a"], {}, "(n, 2)"),
        (lambda index, x: x[0] / 2**index, {"vectorized": False}, "(2,)"),
    ],
)
def test_a_model_that_misreads_its_arguments_is_told_what_they_are(model, options, shape):
    with pytest.raises(umimc.ModelError, match=re.escape(f"x is an array of shape {shape};")):
        umimc.estimate(toys.problem(model, **options), tol=0.1)


def test_a_cost_that_raises_is_named():
    with pytest.raises(ValueError, match=r"cost\(\(0,\)\) raised TypeError.*tuple of levels"):
        umimc.estimate(toys.problem(toys.never_called, cost=lambda level: 2**level), tol=0.1)


def test_a_tolerance_in_the_place_of_the_statistic():
    with pytest.raises(TypeError, match=r"statistic must be a Statistic.*not 0\.01"):
        umimc.estimate(toys.problem(toys.never_called), 0.01)


def test_a_scheme_that_fails_off_the_diagonal_is_told_to_join_its_knobs():
    def explicit(index, x):
        return x[:, 0] * (np.nan if index[0] > index[1] else 1 + 2.0 ** -index[0])

    with pytest.raises(umimc.ModelError, match="CFL condition, make them one direction"):
        umimc.estimate(umimc.Problem(explicit, [stats.norm()], ndim=2), tol=0.1, rng=0)
    joined = umimc.Problem(lambda index, x: explicit(2 * index, x), [stats.norm()])
    assert umimc.estimate(joined, tol=0.1, rng=0).status == "tolerance"
