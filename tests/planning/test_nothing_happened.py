"""Samples in which nothing happened are no proof that nothing happens."""

import warnings

import numpy as np
import pytest
import toys
from fake_clock import FakeClock
from scipy import stats

import umimc

TWO_NORMALS = [stats.norm()] * 2


def fourfold(index):
    return 4 ** index[0]


def runs_that_do_not_warn(runs, *arguments, **options):
    quiet = []
    for seed in range(runs):
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = umimc.estimate(*arguments, rng=seed, **options)
        assert RuntimeWarning not in {warning.category for warning in caught}
        if umimc.AccuracyWarning not in {warning.category for warning in caught}:
            quiet.append(result)
    return quiet


def misses(results, truth):
    return sum(not low <= truth <= high for low, high in (r.confidence_interval() for r in results))


def too_stiff(index, z):
    return z.sum(axis=1) / 2**0.5 * (1 - 0.1 * 4.0 ** -index[0])


@pytest.mark.parametrize(
    ("truth", "budget", "runs"),
    [(1e-3, 3e4, 20), pytest.param(1e-5, 3e6, 12, marks=pytest.mark.slow)],
)
def test_a_small_probability_under_a_budget_is_held_or_warned_of(truth, budget, runs):
    problem = umimc.Problem(too_stiff, TWO_NORMALS, cost=fourfold)
    event = umimc.Probability(above=stats.norm.isf(truth))
    assert misses(runs_that_do_not_warn(runs, problem, event, budget=budget), truth) <= 3


def weighted_event(index, z):
    """Importance sampling by hand, of a mesh error of 3% at a re-entrant corner's rate."""
    shift = np.full(2, 4.5 / 2**0.5)
    y = (z + shift).sum(axis=1) / 2**0.5 * (1 - 0.03 * 2 ** (-1.33 * index[0]))
    return (y > 4.5) * np.exp(-z @ shift - shift @ shift / 2)


WEIGHTED = umimc.Problem(weighted_event, TWO_NORMALS, cost=fourfold)


@pytest.mark.slow
def test_an_event_that_is_weighted_by_hand_is_not_too_low():
    quiet = runs_that_do_not_warn(100, WEIGHTED, budget=2e4)
    assert len(quiet) > 70
    assert misses(quiet, stats.norm.sf(4.5)) <= 0.17 * len(quiet)


def test_a_mean_of_positive_numbers_meets_a_relative_tolerance():
    results = toys.repeat(4, WEIGHTED, rtol=0.05, sampling="auto")
    assert np.sqrt(np.mean(toys.errors(results, stats.norm.sf(4.5)) ** 2)) < 0.1 * stats.norm.sf(
        4.5
    )


@pytest.mark.parametrize("statistic", [umimc.StandardDeviation(), umimc.Variance()])
def test_a_spread_of_zero_is_warned_of(statistic):
    problem = umimc.Problem(lambda index, z: np.maximum(z[:, 0] - 6, 0), TWO_NORMALS)
    with pytest.warns(umimc.AccuracyWarning, match="the same in all"):
        result = umimc.estimate(problem, statistic, rtol=0.2, rng=0)
    assert result.value == 0 < result.standard_error


def test_a_large_tolerance_does_not_end_the_search_for_a_payoff_of_unknown_size():
    problem = umimc.Problem(lambda index, z: 1e9 * (z[:, 0] > 2.5), TWO_NORMALS, finest=0)
    results = toys.repeat(8, problem, tol=2e6)
    assert min(result.value for result in results) > 0


def test_an_event_that_was_not_seen_in_time_is_warned_of():
    def model(index, z):
        clock.advance(1e-3)
        return z[0] * (1 - 0.1 * 4.0 ** -index[0])

    problem = umimc.Problem(model, [stats.norm()], cost=fourfold, vectorized=False)
    with FakeClock() as clock, toys.quietly():
        result = umimc.estimate(
            problem, umimc.Probability(above=4.5), rtol=0.1, time_limit=2, rng=1
        )
    assert result.status == "time_limit"
    assert "none was seen" in " ".join(result.warnings)


def test_a_variance_that_one_sample_carries_is_warned_of():
    def model(index, x):
        return 1e-3 * x[:, 0] + (np.arange(len(x)) == 0) * (len(x) == 32)

    problem = umimc.Problem(model, TWO_NORMALS, finest=0)
    with pytest.warns(umimc.AccuracyWarning, match="About 1 of the 500 samples"):
        umimc.estimate(problem, budget=500, sampling="random", rng=0)


def test_a_pathwise_delta_is_known_to_jump_before_any_difference_has():
    def delta(index, x):
        dw, h = x["W"], 1 / x["W"].shape[1]
        price = (1 + 0.05 * h + 0.2 * dw + 0.02 * (dw**2 - h)).prod(axis=1)
        return np.exp(-0.05) * price * (price > 1)

    problem = umimc.Problem(delta, {"W": umimc.BrownianMotion(lambda index: 2 ** index[0])})
    results = toys.repeat(10, problem, tol=4e-3, sampling="auto")
    assert sum(result.unbiased for result in results) <= 3
    assert np.sqrt(np.mean(toys.errors(results, stats.norm.cdf(0.35)) ** 2)) < 7e-3


def test_optimal_weights_keep_a_level_whose_samples_were_all_zero():
    def payoff(index, z):
        return np.maximum(z[:, 0] * (1 - 0.3 * 4.0 ** -index[0]) - 1.5, 0)

    problem = umimc.Problem(payoff, TWO_NORMALS, cost=lambda index: 8 ** index[0])
    truth = stats.norm.pdf(1.5) - 1.5 * stats.norm.sf(1.5)
    results = toys.repeat(10, problem, method=umimc.MLMC(weights="optimal"), budget=5e4)
    assert min(result.value for result in results) > truth / 2
