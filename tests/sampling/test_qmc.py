import models
import numpy as np
import pytest
import toys
from scipy import stats

import umimc
from umimc_problems import ivp


@pytest.mark.parametrize(("statistic", "truth"), [(umimc.Mean(), 1), (umimc.Variance(), 4 / 3)])
@pytest.mark.slow
def test_unbiased_where_truncation_is_not(statistic, truth):
    options = {"problem": toys.problem(), "statistic": statistic, "budget": 8000, "sampling": "qmc"}
    results = toys.repeat(60, **options)
    assert np.mean([result.unbiased for result in results]) > 0.85
    assert abs(toys.z_of_mean(results, truth)) < 4
    assert toys.coverage(results, truth) > 0.82
    assert toys.z_of_mean(toys.repeat(15, max_index=3, **options), truth) > 5


def test_far_below_the_monte_carlo_bound_with_students_interval():
    result = umimc.estimate(ivp.problem(), tol=1e-4, sampling="qmc", rng=0)
    assert result.cost < 28.688 / 1e-4**2 / 200
    toys.assert_agrees(result, ivp.reference().mean)
    assert 7 <= result.degrees_of_freedom < 1000
    half_width = result.confidence_interval().high - result.value
    quantile = stats.t.ppf(0.975, result.degrees_of_freedom)
    assert half_width == pytest.approx(quantile * result.standard_error)


def test_a_rough_model_of_many_inputs_is_only_a_little_dearer():
    problem = umimc.Problem(
        lambda index, x: np.sign(np.sin(50 * x.sum(axis=1))) * (1 + 0.1 * 2.0 ** -index[0]),
        [stats.uniform()] * 30,
    )
    random, qmc = (
        np.mean([run.cost for run in toys.repeat(3, problem, tol=0.01, sampling=sampling)])
        for sampling in ("random", "qmc")
    )
    assert qmc < 1.5 * random


@pytest.mark.parametrize("method", [umimc.CoupledSum(), umimc.IndependentSum(), umimc.SingleTerm()])
def test_the_iid_sums_name_the_alternative(method):
    with pytest.raises(ValueError, match=r"method=UMIMC\(\)"):
        umimc.estimate(toys.problem(toys.never_called), method=method, tol=1, sampling="qmc")


def test_an_inputs_function_names_the_alternative():
    with pytest.raises(ValueError, match='sampling="random"'):
        umimc.estimate(umimc.Problem(toys.never_called, models.brownian), tol=1, sampling="qmc")
