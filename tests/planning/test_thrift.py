"""Ceilings on cost, small budgets, and what unbiasedness is worth at a loose tolerance."""

import numpy as np
import pytest
import toys
from scipy import stats
from standard import SUITE

import umimc

METHODS = [
    umimc.UMIMC(),
    umimc.MIMC(),
    umimc.MLMC(),
    umimc.MC(),
    umimc.CoupledSum(),
    umimc.IndependentSum(),
    umimc.SingleTerm(),
]


@pytest.mark.parametrize("method", METHODS, ids=repr)
@pytest.mark.parametrize("goal", [{}, {"tol": 1e-3}, {"budget": 1500}], ids=str)
def test_max_cost_is_never_passed(method, goal):
    model = toys.Counted()
    for seed in range(3):
        model.calls.clear()
        with toys.quietly():
            result = umimc.estimate(
                toys.problem(model), method=method, max_cost=2000, rng=seed, **goal
            )
        assert sum(n * 2 ** index[0] for index, n in model.calls) == result.cost <= 2000
        assert (result.status, result.unbiased) == ("budget", False)
        toys.assert_agrees(result, 1)


def test_a_ceiling_that_is_far_away_leaves_the_tolerance_but_voids_the_claim():
    result = umimc.estimate(toys.problem(), tol=0.03, max_cost=1e7, rng=0)
    assert (result.status, result.unbiased) == ("tolerance", False)
    assert result.bias < 0.03 / 10


@pytest.mark.parametrize("wrong", [0, -1, np.nan, "1e4"])
def test_a_ceiling_must_be_a_positive_number(wrong):
    with pytest.raises((TypeError, ValueError), match="max_cost"):
        umimc.estimate(toys.problem(toys.never_called), max_cost=wrong)


def test_a_dear_simulator_gets_an_answer_from_a_small_budget():
    problem, truth, _ = SUITE["poisson_3d_rate3"]()
    results = toys.repeat(20, problem, budget=300)
    assert np.median([result.cost for result in results]) < 400
    assert np.sqrt(np.mean(toys.errors(results, truth) ** 2)) < 0.25


@pytest.mark.slow
def test_no_bias_at_a_tolerance_where_truncation_has_a_plain_one():
    def model(index, x):
        return x[:, 0] * (1 + 0.3 * 4.0 ** -index[0]) + 1.5 * 2.5 ** -index[0]

    problem = umimc.Problem(model, [stats.norm()])
    unbiased = toys.repeat(250, problem, tol=0.2)
    assert np.mean([result.unbiased for result in unbiased]) > 0.95
    assert abs(toys.z_of_mean(unbiased, 0)) < 3.5
    assert toys.z_of_mean(toys.repeat(50, problem, max_index=2, tol=0.2), 0) > 4
