"""Ratios whose denominator rests on a few samples, as a sharp likelihood's does."""

import re

import numpy as np
import pytest
import toys
from scipy import stats

import umimc


def weighted(index, x):
    """A standard normal prior, and a measurement of 2.5 ± 0.5. The posterior mean is 2."""
    likelihood = stats.norm.pdf(2.5, x[:, 0], 0.5)
    return np.column_stack([x[:, 0] * likelihood, likelihood])


POSTERIOR = umimc.Problem(weighted, [stats.norm()], finest=0)


def test_a_positive_denominator_is_warned_of_and_never_refused():
    results = toys.repeat(40, POSTERIOR, umimc.Ratio(), budget=200)
    warned = [result for result in results if result.warnings]
    assert len(warned) > 15
    assert all("effective sample size" in " ".join(result.warnings) for result in warned)
    assert np.mean([result.value for result in results]) == pytest.approx(2, abs=0.1)


def test_the_effective_sample_size_is_that_of_kish():
    result = umimc.estimate(POSTERIOR, umimc.Ratio(), budget=1e5, sampling="random", rng=0)
    (size,) = re.findall(r"effective sample size of ([\d,]+)", " ".join(result.notes))
    likelihoods = weighted((0,), stats.norm.ppf(np.linspace(1e-6, 1 - 1e-6, 10**6))[:, None])[:, 1]
    share = likelihoods.mean() ** 2 / np.mean(likelihoods**2)
    assert int(size.replace(",", "")) == pytest.approx(1e5 * share, rel=0.06)


def linear_inverse_problem(measurements, unknowns, noise, mesh_error, **options):
    """A problem for `Ratio`, and the posterior mean of 5 + the sum of the unknowns."""
    rng = np.random.default_rng(5)
    matrix = rng.normal(size=(measurements, unknowns))
    data, errors = matrix @ np.linspace(-0.8, 0.6, unknowns), rng.choice([-1, 1], measurements)

    def model(index, z):
        misfit = (z @ matrix.T + mesh_error * errors * 4.0 ** -index[0] - data) / noise
        likelihood = np.exp(-(misfit**2).sum(axis=1) / 2)
        return np.column_stack([(5 + z.sum(axis=1)) * likelihood, likelihood])

    precision = matrix.T @ matrix / noise**2 + np.eye(unknowns)
    truth = 5 + np.linalg.solve(precision, matrix.T @ data / noise**2).sum()
    return umimc.Problem(model, [stats.norm()] * unknowns, **options), truth


@pytest.mark.slow
def test_a_coarsest_level_that_misses_the_data_does_not_decide_the_answer():
    problem, truth = linear_inverse_problem(6, 2, 0.05, 0.3, cost=lambda index: 4 ** index[0])
    for result in toys.repeat(2, problem, umimc.Ratio(), tol=0.02, sampling="auto"):
        assert result.standard_error > 1e-4
        toys.assert_agrees(result, truth)


def test_first_samples_that_all_miss_a_sharp_likelihood_are_not_blamed_on_units():
    problem, truth = linear_inverse_problem(8, 3, 0.03, 0.0, finest=0)
    for result in toys.repeat(3, problem, umimc.Ratio(), tol=0.01, max_cost=2e6, sampling="auto"):
        assert result.value == pytest.approx(truth, abs=0.05)
