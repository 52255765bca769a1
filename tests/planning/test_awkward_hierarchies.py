"""Hierarchies that are wild at first, converge late or slowly, or have knobs that act together."""

import numpy as np
import pytest
import toys
from scipy import stats

import umimc


def test_forward_euler_starts_above_its_unstable_levels():
    def transient(index, x):
        steps = 2 * 2 ** index[0]
        return x[:, 1] + (1 - x[:, 0] / steps) ** steps

    problem = umimc.Problem(transient, [stats.uniform(40, 15), stats.norm(1, 0.3)])
    for result in toys.repeat(3, problem, tol=5e-3, sampling="auto", max_cost=1e6):
        toys.assert_agrees(result, 1)
        assert result.cost < 1e5


@pytest.mark.parametrize("method", [umimc.UMIMC(), umimc.MIMC(), umimc.SingleTerm()])
def test_the_outliers_of_a_wild_level_do_not_pass_for_jumps_of_the_later_ones(method):
    def model(index, x):
        error = 0.05 * 4.0 ** -index[0] * x[:, 0] + (index[0] == 1) * 9 * (1 + x[:, 1]) ** 2
        return np.exp((x[:, 0] + error) / 2)

    problem = umimc.Problem(model, [stats.norm(), stats.uniform()])
    (result,) = toys.repeat(1, problem, method=method, tol=0.02, max_cost=1e7)
    toys.assert_agrees(result, np.exp(1 / 8))
    assert result.cost < 1e6


def test_a_queue_that_needs_a_long_horizon_is_not_called_divergent():
    def increments(rng, n, index):
        shape = n, 2 ** index[0]
        return rng.exponential(1, shape) - rng.exponential(1 / 0.9, shape)

    def wait(index, x):  # Loynes' construction
        return np.maximum(x[:, : 2 ** index[0]].cumsum(axis=1).max(axis=1), 0)

    for result in toys.repeat(3, umimc.Problem(wait, increments), tol=0.5):
        toys.assert_agrees(result, 9)
        assert "Milstein" not in " ".join(result.warnings)


def test_too_few_inner_draws_give_the_answer_or_are_named():
    def count(index):
        return 4 * 2 ** index[0]

    def failure_rate(index, x):
        return (x["trial"] < x["p"][:, np.newaxis]).mean(axis=1)

    inputs = {"p": stats.uniform(0, 0.02), "trial": umimc.InnerSamples(stats.uniform(), count)}
    event = umimc.Probability(above=0.01)
    try:
        (result,) = toys.repeat(1, umimc.Problem(failure_rate, inputs, cost=count), event, tol=0.03)
    except umimc.ConvergenceError as error:
        assert "give InnerSamples a larger count" in str(error)  # noqa: PT017
        problem = umimc.Problem(failure_rate, inputs, cost=count, coarsest=6)
        (result,) = toys.repeat(1, problem, event, tol=0.03)
    toys.assert_agrees(result, 0.5)


def test_unshared_noise_is_refused_although_the_first_differences_fall():
    rng = np.random.default_rng(0)

    def model(index, x):
        return x[:, 0] * (1 + 4.0 ** (1 - index[0])) + 2 * rng.normal(size=len(x))

    with pytest.raises(umimc.ConvergenceError, match="do not share their noise"):
        toys.repeat(1, umimc.Problem(model, [stats.norm()]), tol=0.05)


def test_a_knob_that_another_caps_costs_much_the_same_for_every_seed():
    def modes_on_a_mesh(index, x):
        resolved = 2 * 2 ** min(index)
        field = x[:, :resolved] @ (1.0 + np.arange(resolved)) ** -1.5
        return np.exp(0.5 * field) * (1 + 0.05 * 4.0 ** -index[0])

    def amplitudes(rng, n, index):
        return rng.standard_normal((n, 2 * 2 ** index[1]))

    results = toys.repeat(12, umimc.Problem(modes_on_a_mesh, amplitudes, ndim=2), tol=0.02)
    costs = [result.cost for result in results]
    assert max(costs) < 8 * np.median(costs)
    assert np.sqrt(np.mean(toys.errors(results, np.exp(1.2020569 / 8)) ** 2)) < 0.035


def test_a_diagonal_is_not_expected_to_converge_faster_for_costing_more():
    def model(index, x):
        return x[:, 0] + 0.1 * sum(2.0**-level for level in index) * (1 + x[:, 0] + x[:, 1])

    problem = umimc.Problem(model, [stats.norm()] * 2, ndim=3, cost=lambda index: 4 ** sum(index))
    results = toys.repeat(30, problem, method=umimc.MLMC(), budget=2e4, sampling="auto")
    assert toys.coverage(results, 0) >= 0.75


@pytest.mark.slow
def test_six_directions():
    def model(index, x):
        return np.exp(0.3 * x[:, 0]) * np.prod([1 + 0.3 * 4.0**-level for level in index])

    result = umimc.estimate(umimc.Problem(model, [stats.norm()], ndim=6), tol=0.02, rng=1)
    assert result.unbiased
    toys.assert_agrees(result, np.exp(0.045))


@pytest.mark.slow
def test_a_bias_that_falls_slowly_is_seldom_vouched_for_in_vain():
    speed, level, volatility, first, horizon = 0.2, 0.06, 0.45, 0.04, 4.0
    root = np.hypot(speed, 2**0.5 * volatility)
    below = 2 * root + (speed + root) * np.expm1(root * horizon)
    factor = 2 * root * np.exp((speed + root) * horizon / 2) / below
    truth = factor ** (2 * speed * level / volatility**2) * np.exp(
        -2 * np.expm1(root * horizon) / below * first
    )

    def bond(index, x):  # a square-root rate that is floored at 0
        step, rate, paid = horizon / x["W"].shape[1], first, 0.0
        for dw in x["W"].T:
            paid = paid + rate * step
            rate = np.maximum(rate + speed * (level - rate) * step + volatility * rate**0.5 * dw, 0)
        return np.exp(-paid)

    path = umimc.BrownianMotion(lambda index: 8 * 2 ** index[0], horizon=horizon)
    results = toys.repeat(24, umimc.Problem(bond, {"W": path}), tol=0.01, sampling="auto")
    vouched = [result for result in results if result.status == "tolerance"]
    assert sum(not toys.coverage([result], truth) for result in vouched) <= 7
    assert "Milstein" not in " ".join(results[0].warnings)
