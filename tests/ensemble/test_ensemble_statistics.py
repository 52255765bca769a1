"""Every statistic from an ensemble, known means, and cheap models that fail."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import umimc

# The target is lognormal, and the cheap model is near it but for its units and an offset.
SIGMA = 0.3
LAW = stats.lognorm(SIGMA)
MEAN, VARIANCE, SKEWNESS, KURTOSIS = LAW.stats("mvsk")
TOP = LAW.ppf(0.9)


def target(x):
    return np.exp(SIGMA * (0.6 * x[..., 0] + 0.8 * x[..., 1]))


def cheap(x):
    return 50 - 20 * np.exp(SIGMA * (0.62 * x[..., 0] + 0.78 * x[..., 1]))


def ensemble(first=target, second=cheap, **options):
    models, costs = {"target": first, "cheap": second}, {"target": 1, "cheap": 0.01}
    inputs = [stats.norm()] * 2
    return umimc.Problem.from_models(models, inputs, costs=costs, target="target", **options)


def is_near(result, truth):
    low, high = result.confidence_interval(0.9999)
    return np.all((low <= truth) & (truth <= high))


@dataclass(frozen=True)
class Cube(umimc.Statistic):
    def features(self, x, *outputs):
        return outputs[0] ** 3


CASES = [
    (umimc.StandardDeviation(), VARIANCE**0.5, False),
    (umimc.CentralMoment(3), SKEWNESS * VARIANCE**1.5, True),
    (umimc.Skewness(), SKEWNESS, False),
    (umimc.Kurtosis(), KURTOSIS, False),
    (umimc.InputCovariance(), SIGMA * MEAN * np.array([0.6, 0.8]), True),
    (umimc.PartialVariance(0), MEAN**2 * np.expm1((0.6 * SIGMA) ** 2), True),
    (umimc.Probability(above=TOP), 0.1, True),
    (umimc.CDF([1, TOP]), [0.5, 0.9], True),
    (umimc.Quantile([0.5, 0.9]), [1, TOP], False),
    (umimc.CVaR(0.9), LAW.expect(lb=TOP, conditional=True), False),
    (Cube(), LAW.moment(3), True),
]


@pytest.mark.filterwarnings("ignore:About . of the target's")
@pytest.mark.parametrize("sampling", ["random", "auto"])
@pytest.mark.parametrize(("statistic", "truth", "unbiased"), CASES, ids=lambda x: repr(x)[:12])
def test_each_statistic_is_right_within_its_budget(statistic, truth, unbiased, sampling):
    result = umimc.estimate(ensemble(), statistic, budget=3000, sampling=sampling, rng=1)
    assert is_near(result, truth)
    assert result.unbiased == unbiased
    assert result.cost <= 3000 + 1e-9
    is_in_other_units = isinstance(statistic, umimc.Skewness | umimc.Kurtosis | Cube)
    assert result.saving > (0.5 if is_in_other_units else 2)


def test_a_ratio_keeps_what_cancels_between_its_parts():
    def weighted(model):
        return lambda x: np.column_stack([1000 + model(x), np.ones(len(x))]) * target(x)[:, None]

    problem = ensemble(weighted(target), weighted(lambda x: (50 - cheap(x)) / 20))
    result = umimc.estimate(problem, umimc.Ratio(), tol=1e-3, sampling="random", rng=1)
    assert is_near(result, 1000 + LAW.moment(2) / MEAN)
    assert (result.status, result.saving > 10) == ("tolerance", True)


def test_several_statistics_meet_their_own_tolerances(tmp_path):
    statistics = {"mean": umimc.Mean(), "top": umimc.Quantile(0.9), "skew": umimc.Skewness()}
    with pytest.warns(umimc.AccuracyWarning, match="carry"):  # the cubes have very heavy tails
        results = umimc.estimate(ensemble(), statistics, tol={"mean": 1e-3, "top": 1e-2}, rng=1)
    for result, truth in zip(results.values(), (MEAN, TOP, SKEWNESS), strict=True):
        assert is_near(result, truth)
    assert results["mean"].unbiased
    assert results["top"].standard_error < 1.5e-2
    assert results["mean"].models["cheap"].correlation == pytest.approx(-1, abs=2e-3)
    results.save(tmp_path / "results.json")
    assert umimc.Results.load(tmp_path / "results.json") == results


@pytest.mark.parametrize("aggregate", [False, True])
def test_sobol_indices(aggregate):
    indices = umimc.sobol_indices(ensemble(), budget=6000, aggregate=aggregate, rng=1)
    shares = np.expm1((SIGMA * np.array([0.6, 0.8])) ** 2) / np.expm1(SIGMA**2)
    assert is_near(indices.first_order, shares)
    assert is_near(indices.total_order, 1 - shares[::-1])
    assert indices.cost <= 6000 + 1e-9
    assert indices.result.saving > 3
    assert "cost" in str(indices)


def test_the_target_alone_calibrates_on_the_target():
    problem = ensemble(second=lambda x: pytest.fail("The cheap model ran."))
    result = umimc.estimate(problem, umimc.Quantile(0.9), method=umimc.MC(), budget=2000, rng=1)
    assert is_near(result, TOP)


def test_a_model_of_known_mean_needs_no_runs_of_its_own():
    means = {"cheap": 50 - 20 * np.exp(SIGMA**2 * (0.62**2 + 0.78**2) / 2)}
    options = {"budget": 300, "sampling": "random", "rng": 1}
    result, without = (umimc.estimate(ensemble(means=x), **options) for x in (means, None))
    assert is_near(result, MEAN)
    assert result.unbiased
    assert result.standard_error < without.standard_error / 2
    assert result.models["cheap"].runs < 1000
    options["budget"] = 3000
    assert is_near(umimc.estimate(ensemble(means=means), umimc.Variance(), **options), VARIANCE)


def test_a_wrong_mean_is_noticed():
    with pytest.warns(umimc.AccuracyWarning, match="means gives 20 for 'cheap'"):
        umimc.estimate(ensemble(means={"cheap": 20}), budget=300, rng=1)
    with pytest.raises(ValueError, match=r"means\['cheap'\].*shape \(\)"):
        umimc.estimate(ensemble(means={"cheap": [1, 2]}), budget=300, rng=1)


def test_compiled_models_get_two_sizes_each():
    sizes = set()
    problem = ensemble(second=lambda x: (sizes.add(len(x)), cheap(x))[1], compiled=True)
    assert is_near(umimc.estimate(problem, budget=300, rng=1), MEAN)
    assert len(sizes) == 2


def table_with_gaps(x):
    return np.where(x[..., 0] < 1, cheap(x), np.nan)


def table_that_raises(x):
    if np.any(x[..., 0] > 2):
        raise RuntimeError("out of range")
    return cheap(x)


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("model", [table_with_gaps, table_that_raises])
def test_a_cheap_model_that_fails_adds_no_bias(model, vectorized):
    problem = ensemble(second=model, vectorized=vectorized)
    with pytest.raises(umimc.ModelError, match=r"For 'cheap'.*adds no bias\.$"):
        umimc.estimate(problem, budget=200, rng=1)
    with pytest.warns(umimc.FailureWarning, match="'cheap' failed"):
        result = umimc.estimate(problem, budget=200, on_failure="skip", rng=1)
    assert (result.unbiased, result.failures) == (True, 0)
    assert is_near(result, MEAN)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::umimc.FailureWarning")
def test_runs_whose_cheap_model_fails_average_to_the_truth():
    problem, options = ensemble(second=table_with_gaps), {"budget": 60, "on_failure": "skip"}
    errors = [umimc.estimate(problem, rng=seed, **options).value - MEAN for seed in range(100)]
    assert abs(np.mean(errors)) < 4 * stats.sem(errors)
