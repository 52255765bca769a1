"""Plain smooth models keep their tail, and meet their tolerance, for every moment."""

import numpy as np
import pytest
import toys
from scipy import stats
from smooth import smooth_case
from truths import MOMENTS

import umimc


@pytest.mark.parametrize("name", MOMENTS)
@pytest.mark.parametrize("models", [3, pytest.param(20, marks=pytest.mark.slow)])
def test_the_smooth_family(name, models):
    errors, tails = [], []
    for seed in range(models):
        (problem, truth, tol), statistic = smooth_case(seed, name)
        result = toys.repeat(1, problem, statistic, tol=4 * tol, sampling="auto")[0]
        errors.append((result.value - truth) / (4 * tol))
        tails.append(result.bias == 0)
    assert np.median(np.abs(errors)) < 0.7 + 3 / np.sqrt(models)
    assert np.sum(tails) >= 0.85 * models - 1


def mixed_orders(index, x):
    """Each direction has a margin, and the diagonal has none."""
    h, (a, b, c) = 0.5 ** np.array(index), x.T
    errors = (1 + 0.06 * (a * h[0]) ** 2) * (1 + 0.06 * (b * h[1]) ** 2) * (1 - 0.08 * c * h[2])
    return np.exp(a + b + c) * errors


def test_the_lattice_is_kept_where_only_the_diagonal_lacks_a_margin():
    problem = umimc.Problem(mixed_orders, [stats.uniform(0, 1.2)] * 3, ndim=3)
    results = toys.repeat(5, problem, tol=0.02, sampling="auto")
    assert sum(result.unbiased and "together" not in str(result) for result in results) >= 4
    assert np.median(abs(toys.errors(results, (np.expm1(1.2) / 1.2) ** 3))) < 2 * 0.02


def test_with_one_level_and_a_budget_every_sample_counts():
    problem = umimc.Problem(lambda index, x: np.exp(x.sum(1)), [stats.uniform()] * 2, finest=0)
    results = toys.repeat(30, problem, budget=4096, sampling="auto")
    assert {(r.cost, r.unbiased, round(r.degrees_of_freedom)) for r in results} == {(4096, True, 3)}
    # Random samples would have the error 0.02.
    assert np.sqrt(np.mean(toys.errors(results, (np.e - 1) ** 2) ** 2)) < 2e-4


@pytest.mark.slow
def test_a_small_probability_with_expensive_levels():
    def model(index, x):
        return np.exp(0.25 * x.sum(1) / 2**0.5) * (1 - 0.1 * 4.0 ** -index[0])

    problem = umimc.Problem(model, [stats.norm()] * 2, cost=lambda index: 8.0 ** index[0])
    statistic = umimc.Probability(above=np.exp(0.25 * stats.norm.isf(1e-3)))
    assert (
        toys.coverage(toys.repeat(10, problem, statistic, rtol=0.1, sampling="auto"), 1e-3) > 0.65
    )


def test_optimal_weights_ignore_a_level_of_another_scale():
    def model(index, x):
        return [1e6 * x[:, 1], 0.3 * x[:, 0], 1 + x[:, 0] + 0.1 * x[:, 1]][index[0]]

    problem = umimc.Problem(model, [stats.norm()] * 2, finest=2, cost=lambda i: 10.0 ** (i[0] - 2))
    results = toys.repeat(10, problem, method=umimc.MLMC("optimal"), budget=60)
    assert abs(toys.errors(results, 1)).max() < 0.7


def test_a_coupling_that_changes_a_corners_law_is_warned_of():
    def averaged(index, x):
        """Its coarse corner averages two outputs, which keeps the mean but halves the variance."""
        return x.reshape(len(x), 2 ** index[0], -1)[:, 0].mean(axis=1)

    problem = umimc.Problem(
        averaged,
        lambda rng, n, index: rng.normal(size=(n, 2 ** index[0])),
        finest=2,
        cost=lambda index: 30.0 ** index[0],
    )
    results = toys.repeat(3, problem, umimc.Variance(), tol=0.02)
    # A run that starts at the finest level takes no difference, and is right.
    wrong = [result for result in results if abs(result.value - 1) > 0.08]
    assert wrong
    assert all("do not telescope" in " ".join(result.warnings) for result in wrong)
