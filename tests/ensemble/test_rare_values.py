"""Ensembles whose pilot may meet nothing: payoffs, regimes and events; and their sizes."""

import numpy as np
import pytest
from scipy import stats

import umimc

pytestmark = pytest.mark.filterwarnings("ignore::umimc.AccuracyWarning")


def pair(target, cheap, inputs=1, cost=0.01):
    models, costs = {"target": target, "cheap": cheap}, {"target": 1, "cheap": cost}
    return umimc.Problem.from_models(models, [stats.norm()] * inputs, costs=costs, target="target")


def excess(z, strike):
    return np.maximum(z - strike, 0)


def mean_excess(strike):
    return stats.norm.pdf(strike) - strike * stats.norm.sf(strike)


def rmse(problem, truth, seeds, *statistic, **options):
    runs = [umimc.estimate(problem, *statistic, rng=seed, **options) for seed in range(seeds)]
    return np.sqrt(np.mean([(run.value - truth) ** 2 for run in runs]))


PAYOFF = pair(lambda x: excess(x[:, 0], 2.3), lambda x: excess(0.97 * x[:, 0], 2.3))
REGIME = pair(lambda x: x[:, 0] + 20 * excess(x[:, 0], 2), lambda x: x[:, 0])


@pytest.mark.parametrize("seeds", [2, pytest.param(20, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("problem", "truth", "tol"),
    [(PAYOFF, mean_excess(2.3), 1e-4), (REGIME, 20 * mean_excess(2), 0.01)],
    ids=["payoff", "regime"],
)
def test_a_tolerance_is_met_although_the_pilot_meets_nothing(problem, truth, tol, seeds):
    assert rmse(problem, truth, seeds, tol=tol) < (1.7 if seeds > 2 else 3) * tol


@pytest.mark.slow
def test_one_small_payoff_of_the_cheap_model_gives_it_no_huge_weight():
    problem = pair(lambda x: excess(x[:, 0], 1.2), lambda x: excess(x[:, 0], 1.6))
    alone = np.sqrt(stats.norm.expect(lambda z: (z - 1.2) ** 2, lb=1.2) / 60)
    assert rmse(problem, mean_excess(1.2), 60, budget=60, sampling="random") < 1.4 * alone


@pytest.mark.slow
def test_a_rare_event_gains_from_a_model_in_other_units():
    problem = pair(lambda x: 0.999 * x[:, 0] + 0.0447 * x[:, 1], lambda x: 3 - 9 * x[:, 0], 2)
    event = umimc.Probability(above=stats.norm.isf(0.02))
    alone = np.sqrt(0.02 * 0.98 / 1000)
    assert rmse(problem, 0.02, 30, event, budget=1000, sampling="random") < 0.7 * alone
    assert 0.5 < umimc.estimate(problem, event, budget=100, rng=1).models["cheap"].correlation <= 1


def test_a_nearly_free_model_is_not_run_for_nothing():
    problem = pair(lambda x: np.sin(x[:, 0] / 2), lambda x: x[:, 0], cost=1e-7)
    assert umimc.estimate(problem, budget=100, rng=1).models["cheap"].runs < 100_000


def test_a_few_of_many_models_are_chosen():
    models = {f"noise {k}": lambda x, k=k: np.sin((k + 3) * x[:, 1]) for k in range(28)}
    models |= {"target": lambda x: np.tanh(x[:, 0] / 2), "line": lambda x: x[:, 0]}
    costs = dict.fromkeys(models, 0.01) | {"target": 1}
    problem = umimc.Problem.from_models(models, [stats.norm()] * 2, costs=costs, target="target")
    result = umimc.estimate(problem, budget=1000, sampling="random", rng=1)
    assert "tried 30 models, and went on with ['line'" in result.notes[0]
    assert result.saving > 8
    assert abs(result.value) < 4 * result.standard_error
