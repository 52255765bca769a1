import dataclasses
import pickle
import subprocess
import sys
import tracemalloc

import models
import numpy as np
import pytest
import toys
from scipy import stats

import umimc
from umimc_problems import ivp, pde


@pytest.mark.slow
def test_unbiased_where_truncation_is_not():
    options = {"problem": toys.problem(), "budget": 20_000}
    results = toys.repeat(150, **options)
    assert all(result.unbiased and result.bias == 0 for result in results)
    assert abs(toys.z_of_mean(results, 1)) < 4
    assert toys.coverage(results, 1) > 0.87
    assert np.mean([result.cost for result in results]) == pytest.approx(20_000, rel=0.25)
    plain = umimc.UMIMC(extrapolate=False)
    assert toys.z_of_mean(toys.repeat(50, method=plain, max_index=4, **options), 1) > 4.5


@pytest.mark.slow
def test_the_ivp_meets_its_tolerance_for_little_more_than_the_bound():
    results, truth = toys.repeat(100, ivp.problem(), tol=4e-3), ivp.reference().mean
    assert 0.7 < np.sqrt(np.mean(toys.errors(results, truth) ** 2)) / 4e-3 < 1.3
    assert np.median([result.cost for result in results]) * 4e-3**2 / 28.688 < 1.15


def test_the_pde():
    result = umimc.estimate(pde.problem(), tol=5e-4, rng=0)
    assert result.unbiased
    toys.assert_agrees(result, 0.7295579)


# Their first levels show a margin of under 0.5, for which a default run rightly has no tail.
NO_MARGIN_IN_SIGHT = {"mostly zero, rate 1.5", "discontinuous", "exact from level 3"}


@pytest.mark.parametrize("name", models.MODELS)
@pytest.mark.slow
def test_awkward_models_need_no_settings(name):
    model = models.MODELS[name]
    results = toys.repeat(9, model.problem, tol=0.01)
    assert np.median(abs(toys.errors(results, model.mean))) < 0.02
    assert np.median([result.standard_error for result in results]) < 0.0115
    assert all(result.unbiased or (result.bias and result.warnings) for result in results)
    assert name in NO_MARGIN_IN_SIGHT or np.mean([result.unbiased for result in results]) > 0.4


@pytest.mark.slow
def test_twelve_directions():
    def model(index, x):
        return x[:, 0] * np.prod(1 + 0.02 * 4.0 ** -np.array(index))

    toys.assert_agrees(umimc.estimate(toys.problem(model, ndim=12), tol=0.05, rng=0), 1)


def test_differences_that_are_zero_but_for_rounding_change_nothing():
    def model(index, x):
        return (x[:, 0] * (3 + index[0])) / (3 + index[0])

    result = umimc.estimate(toys.problem(model), tol=0.005, rng=0)
    assert result.unbiased
    assert result.cost < 1.25 * (4 / 3) / 0.005**2
    toys.assert_agrees(result, 1)


@pytest.mark.slow
def test_means_that_change_sign():
    problem = toys.problem(lambda index, x: x[:, 0] + np.cos(2 * index[0]) * 2.0 ** -index[0])
    results = toys.repeat(30, problem, tol=0.01)
    assert np.sqrt(np.mean(toys.errors(results, 1) ** 2)) < 0.014
    assert toys.coverage(results, 1) > 0.75


@pytest.mark.slow
def test_a_small_run_mends_a_plan_that_its_survey_got_wrong():
    """A variance's few first samples mostly understate its spread."""
    results = toys.repeat(40, ivp.problem(), umimc.Variance(), tol=0.1)
    assert np.quantile([result.standard_error for result in results], 0.85) < 1.35 * 0.1


def test_a_model_without_noise():
    problem = toys.problem(lambda index, x: np.full(len(x), 2.0 ** -index[0]))
    result = umimc.estimate(problem, tol=1e-3, rng=0)
    assert result.standard_error <= 1.1e-3
    assert abs(result.value) < 5e-3


def test_no_index_is_ruled_out_even_if_every_difference_seen_was_zero():
    model = toys.Counted(lambda index, x: x[:, 0])
    toys.repeat(20, toys.problem(model), tol=0.003)
    assert max(index for index, _ in model.calls) > (6,)


def test_given_rates_are_used_instead_of_fitted_ones():
    for rates in (umimc.Rates(1, 2), (1, 2, 1), {"mean": [1], "variance": [2]}):
        toys.assert_agrees(
            umimc.estimate(toys.problem(), method=umimc.UMIMC(rates), tol=0.05, rng=0), 1
        )
    with pytest.warns(umimc.RateWarning, match="rate 1.00"):
        umimc.estimate(toys.problem(), method=umimc.UMIMC((1, 1)), tol=0.05, rng=0)


def test_relative_and_mixed_tolerances():
    problem = toys.problem(lambda index, x: toys.smooth(index, x)[:, None] * [1, 100])
    relative = umimc.estimate(problem, rtol=0.01, sampling="random", rng=0)
    np.testing.assert_allclose(relative.standard_error, [0.01, 1], rtol=0.2)
    each = umimc.estimate(problem, tol=[1, 2], sampling="random", rng=0)
    np.testing.assert_allclose(each.standard_error, [0.02, 2], rtol=0.2)
    looser = umimc.estimate(toys.problem(), tol=0.02, rtol=1e-6, sampling="random", rng=0)
    assert looser.standard_error == pytest.approx(0.02, rel=0.2)


def test_the_tolerance_ends_a_run_before_a_large_budget():
    result = umimc.estimate(toys.problem(), tol=0.05, budget=1e12, rng=0)
    assert result.status == "tolerance"
    assert result.cost < 1e6


def test_max_index_is_never_passed_and_its_bias_is_reported():
    model = toys.Counted()
    result = umimc.estimate(toys.problem(model, ndim=2), tol=0.3, max_index=(4, 2), rng=0)
    assert (result.unbiased, result.status) == (False, "tolerance")
    result = umimc.estimate(toys.problem(model, ndim=2), budget=2e5, max_index=(4, 2), rng=0)
    assert np.max([index for index, _ in model.calls], axis=0).tolist() == [4, 2]
    true_bias = toys.smooth((4, 2), np.array([[1.0, 0.0]]))[0] - 1
    assert result.bias == pytest.approx(true_bias, rel=0.6)
    low, high = result.confidence_interval(0.9)
    quantile = stats.t.ppf(0.95, result.degrees_of_freedom)
    assert (high - low) / 2 == pytest.approx(quantile * result.standard_error + result.bias)


@pytest.mark.parametrize("statistic", [umimc.Mean(), umimc.PartialVariance(0)], ids=repr)
def test_cost_counts_every_evaluation(statistic):
    model = toys.Counted()
    problem = toys.problem(model, ndim=2, cost=lambda index: 3 + 2 ** sum(index))
    result = umimc.estimate(problem, statistic, tol=0.05, rng=0)
    assert result.cost == sum(size * problem.cost(index) for index, size in model.calls)
    assert sum(t.samples * t.cost for t in result.terms.values()) == pytest.approx(result.cost)


def test_seeds():
    def run(rng):
        return umimc.estimate(toys.problem(), tol=0.1, rng=rng).value

    state = pickle.dumps(np.random.get_state())  # noqa: NPY002
    assert run(0) == run(0) == run(np.random.SeedSequence(0)) != run(1)
    assert run(None) != run(None)
    generator = np.random.default_rng(0)
    assert run(np.random.default_rng(0)) == run(generator) != run(generator)
    assert pickle.dumps(np.random.get_state()) == state  # noqa: NPY002


def test_a_result_is_immutable_and_readable():
    result = umimc.estimate(toys.problem(), umimc.InputCovariance(), tol=0.1, rng=0)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.value = 1
    with pytest.raises(ValueError, match="read-only"):
        result.value[0] = 1
    with pytest.raises(TypeError):
        result.terms[(0,)] = None
    assert pickle.loads(pickle.dumps(result)) == result
    report = str(result)
    assert report.startswith("InputCovariance() by UMIMC()")
    assert "the estimate is unbiased" in report
    assert str(result.terms).split()[:5] == ["index", "samples", "mean", "variance", "cost"]


def peak_memory(*arguments, **options):
    tracemalloc.start()
    try:
        umimc.estimate(*arguments, rng=0, **options)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.slow
def test_memory_does_not_grow_with_the_samples():
    few, many = (peak_memory(toys.problem(), budget=budget) for budget in (1e6, 3e7))
    assert many < 1.5 * few


def test_memory_is_linear_in_the_outputs():
    def peak(outputs):
        problem = toys.problem(lambda i, x: toys.smooth(i, x)[:, None] * np.linspace(1, 2, outputs))
        return peak_memory(problem, umimc.Variance(), budget=5000)

    assert peak(1000) < 15 * peak(100)


def test_a_deep_draw_is_a_small_batch():
    sizes = []

    def inputs(rng, n, index):
        sizes.append((n << index[0], index[0]))
        return rng.normal(size=(n, 2))

    umimc.estimate(umimc.Problem(toys.smooth, inputs), tol=2e-3, rng=0)
    assert max(level for _, level in sizes) > 10
    assert all(numbers <= max(2**15, 2**level) for numbers, level in sizes)


def test_nothing_is_written_or_printed_unasked(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    umimc.estimate(umimc.Problem(toys.smooth, [stats.norm()] * 2), tol=0.1, rng=0)
    assert not list(tmp_path.iterdir())
    assert capsys.readouterr() == ("", "")


def test_importing_loads_nothing_heavy():
    heavy = {"matplotlib", "skfem", "dask", "distributed", "httpx", "loky"}
    code = f"import sys, umimc; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
