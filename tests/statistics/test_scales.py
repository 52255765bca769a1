"""Outputs near the ends of the doubles get the right answer, or a remedy that works."""

import re

import numpy as np
import pytest
import toys

import umimc

# Each statistic, its value at scale 1, and the powers of the scale in its value and its samples.
CASES = {
    "mean": (umimc.Mean(), [1, 2], 1, 1),
    "variance": (umimc.Variance(), [4 / 3, 4 / 3], 2, 2),
    "covariance": (umimc.Covariance(), np.full((2, 2), 4 / 3), 2, 2),
    "inputs": (umimc.InputCovariance(), [[1, 1], [1 / 3, 1 / 3]], 1, 1),
    "partial": (umimc.PartialVariance("a"), [1, 1], 2, 2),
    "ratio": (umimc.Ratio(), 0.5, 0, 1),
    "sobol": (None, [[0.75, 0.75], [0.25, 0.25]], 0, 2),
}


def run(statistic, scale):
    problem = toys.problem(lambda index, x: scale * np.add.outer(toys.fast(index, x), [0, 1]))
    if statistic is None:
        return umimc.sobol_indices(problem, tol=0.05, rng=0)
    return umimc.estimate(problem, statistic, rtol=0.1, rng=0)


@pytest.mark.filterwarnings("ignore:The tolerance was not met")  # the error is bounded below
@pytest.mark.parametrize("exponent", [-200, -100, -58, 66, 100, 200])
@pytest.mark.parametrize("name", CASES)
def test_a_right_answer_or_a_remedy(name, exponent):
    statistic, truth, power, power_of_samples = CASES[name]
    scale = 10.0**exponent
    if abs(exponent * power_of_samples) >= 200:
        with pytest.raises(umimc.ModelError, match=r"error bar (over|under)flows") as caught:
            run(statistic, scale)
        scale /= float(re.search(r"by (1e[-+]\d+)", str(caught.value))[1])
    found = run(statistic, scale)
    found = found.first_order if statistic is None else found
    truth = np.array(truth) * scale**power
    toys.assert_agrees(umimc.Estimate(found.value / truth, found.standard_error / truth, 0, 0), 1)
    assert np.all((found.standard_error / truth > 1e-3) & (found.standard_error / truth < 0.4))


def test_a_tiny_component_costs_no_other():
    problem = toys.problem(lambda index, x: x[:, :1] * [1, 1e-200, 0], finest=0)
    with pytest.warns(umimc.AccuracyWarning, match="1 of 3 components"):
        result = umimc.estimate(problem, tol=0.05, rng=0)
    assert result.value[1] == pytest.approx(1e-200 * result.value[0], rel=1e-12, abs=0)
    assert result.standard_error[1] > 1e-200 * result.standard_error[0] > result.standard_error[2]
    problem = toys.problem(lambda index, x: x.sum(axis=1)[:, None] * [1, 1e-100], finest=0)
    with pytest.warns(umimc.AccuracyWarning, match="are NaN"):
        indices = umimc.sobol_indices(problem, tol=0.05, rng=0).first_order.value
    assert np.isnan(indices[:, 1]).all()
    np.testing.assert_allclose(indices[:, 0], [0.75, 0.25], atol=0.22)


@pytest.mark.parametrize("scales", [[1e100, 1e-100], [1e-100, 1e100], [1, 1e-200], [1e-200, 1]])
def test_a_ratio_of_unlike_scales_is_refused(scales):
    problem = toys.problem(lambda index, x: (x + 5) * scales, finest=0)
    with pytest.raises(umimc.ModelError, match="Change the units"):
        umimc.estimate(problem, umimc.Ratio(), rtol=0.1, rng=0)


def test_features_that_are_not_finite_are_refused():
    class Positive(umimc.Statistic):
        def features(self, x, y):
            return np.where(y > 0, y, np.nan)

    with pytest.raises(umimc.ModelError, match="features are not finite"):
        umimc.estimate(toys.problem(), Positive(), tol=0.1, rng=0)
