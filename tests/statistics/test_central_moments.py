"""Central moments, which are exactly unbiased, and the ratios of them."""

import itertools

import numpy as np
import pytest
import toys
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import umimc
from umimc.statistics.summaries.summary import Summary, across_nets

SIGNS = np.array([1.0, -1.0])
# Each row is one of three equally likely samples: the output at the fine and the coarse corner.
OUTCOMES = np.array([[1, 0], [2, 5], [9, 3]], float)
every_order = pytest.mark.parametrize("order", [2, 3, 4])


def plain(y, order):
    """The difference of the corners' moments, as if the rows were the whole law."""
    return ((y - y.mean(axis=0)) ** order).mean(axis=0) @ SIGNS


def summary(rows, order):
    return umimc.CentralMoment(order)._summarise((OUTCOMES[list(rows)],), SIGNS)


@every_order
@pytest.mark.parametrize("spare", [0, 1, 2])
def test_a_moment_is_exactly_unbiased_where_the_plain_one_is_not(order, spare):
    draws = list(itertools.product(range(3), repeat=order + spare))
    summaries, truth = [summary(rows, order) for rows in draws], plain(OUTCOMES, order)
    assert np.mean([s.estimate for s in summaries]) == pytest.approx(truth, rel=1e-12)
    assert np.mean([s.replicates.mean for s in summaries]) == pytest.approx(truth, rel=1e-12)
    naive = np.mean([plain(OUTCOMES[list(rows)], order) for rows in draws])
    assert naive != pytest.approx(truth, rel=0.01)


@every_order
def test_nets_of_dependent_points_are_exactly_unbiased_where_their_merger_is_not(order):
    nets = [summary((first, (first + 1) % 3), order) for first in range(3)]
    groups, truth = list(itertools.product(nets, repeat=4)), plain(OUTCOMES, order)
    assert np.mean([across_nets(group).mean for group in groups]) == pytest.approx(truth, 1e-12)
    assert np.mean([Summary.merge(group).estimate for group in groups]) != pytest.approx(
        truth, 0.01
    )


@given(st.lists(st.integers(1, 9), min_size=4, max_size=6), st.integers(0, 100))
def test_batches_merge_to_the_k_statistic_of_all_samples(sizes, seed):
    y = np.random.default_rng(seed).exponential(size=(sum(sizes), 2))
    for order in (2, 3):
        statistic = umimc.CentralMoment(order)
        batches = [statistic._summarise((b,), SIGNS) for b in np.split(y, np.cumsum(sizes)[:-1])]
        expected = stats.kstat(y, order, axis=0) @ SIGNS
        assert Summary.merge(batches).estimate == pytest.approx(expected, abs=1e-9)


def skewed(index, x):
    """Tends to its input."""
    return x[:, 0] * (1 + 0.5 * 4.0 ** -index[0])


def test_a_run_is_unbiased_where_truncation_is_not():
    problem, statistic = umimc.Problem(skewed, [stats.beta(1, 3)]), umimc.CentralMoment(3)
    truth = stats.beta(1, 3).stats("s") * stats.beta(1, 3).std() ** 3
    runs = toys.repeat(10, problem, statistic, budget=2e4)
    assert all(run.unbiased for run in runs)
    assert abs(toys.z_of_mean(runs, truth)) < 6  # Student's, of few runs
    assert toys.z_of_mean(toys.repeat(6, problem, statistic, budget=2e4, max_index=1), truth) > 6


@pytest.mark.parametrize("order", [1, 5, 2.5, "3"])
def test_another_order_is_refused(order):
    with pytest.raises((ValueError, TypeError), match="order"):
        umimc.CentralMoment(order)


@pytest.mark.parametrize("statistic", [umimc.Skewness(), umimc.Kurtosis()], ids=repr)
def test_a_constant_output_has_no_shape_and_spoils_no_other(statistic):
    def model(index, x):
        return np.column_stack([np.full(len(x), 0.1), toys.fast(index, x * [1, 0])])

    with pytest.warns(umimc.AccuracyWarning, match="Output 0 did not vary"):
        result = umimc.estimate(toys.problem(model), statistic, tol=0.1, rng=1)
    assert np.isnan(result.value[0])
    assert abs(result.value[1]) < 0.5
