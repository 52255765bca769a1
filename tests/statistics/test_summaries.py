import itertools

import numpy as np
import pytest
import toys
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import umimc
from umimc.statistics.summaries.moments import Moments
from umimc.statistics.summaries.summary import Summary, across_nets
from umimc.statistics.variance_bound import variance_bound

SIGNS = np.array([1.0, -1.0])
cuts = st.lists(st.integers(1, 9), min_size=2, max_size=6)


def pieces(values, sizes, seed):
    parts = np.split(values, np.cumsum(sizes)[:-1])
    return [parts[i] for i in np.random.default_rng(seed).permutation(len(parts))]


def covariance_difference(a, b):
    return np.cov(a[:, 0, 0], b[:, 0, 0])[0, 1] - np.cov(a[:, 1, 0], b[:, 1, 0])[0, 1]


@given(cuts, st.integers(0, 99))
def test_moments_merge_in_any_order(sizes, seed):
    values = np.random.default_rng(seed).exponential(size=(sum(sizes), 2))
    merged = Moments.merge([Moments.of(part) for part in pieces(values, sizes, seed)])
    np.testing.assert_allclose(merged.mean, values.mean(axis=0))
    np.testing.assert_allclose(merged.covariance, np.cov(values.T))
    np.testing.assert_allclose(merged.kurtosis, stats.kurtosis(values, fisher=False))


@given(cuts, st.integers(0, 99))
def test_a_covariance_uses_all_samples_at_once_however_they_are_cut(sizes, seed):
    values = np.random.default_rng(seed).normal(size=(sum(sizes), 2, 2, 1))
    groups = [Summary.of((part[:, 0], part[:, 1]), SIGNS) for part in pieces(values, sizes, seed)]
    expected = covariance_difference(values[:, 0], values[:, 1])
    assert Summary.merge(groups).estimate[0] == pytest.approx(expected)


def test_a_tiny_difference_of_covariances_survives_a_large_offset():
    coarse = np.random.default_rng(0).normal(size=1000)
    a = 1e3 + np.stack([coarse * (1 + 1e-9), coarse], axis=1)[..., np.newaxis]
    estimate = Summary.of((a, a), SIGNS).estimate[0]
    assert estimate == pytest.approx(2e-9 * coarse.var(ddof=1), rel=1e-4)


# Each row is one of three equally likely samples: a and b, at the fine and the coarse corner.
OUTCOMES = np.array([[[1, 0], [2, 5]], [[4, 3], [-1, 0]], [[0, 2], [7, 1]]], float)[..., np.newaxis]
TRUTH = covariance_difference(OUTCOMES[:, 0], OUTCOMES[:, 1]) * 2 / 3


def summary(rows):
    return Summary.of((OUTCOMES[list(rows), 0], OUTCOMES[list(rows), 1]), SIGNS)


@pytest.mark.parametrize("n", [2, 3, 4])
def test_a_covariance_and_its_pairs_are_exactly_unbiased(n):
    summaries = [summary(rows) for rows in itertools.product(range(3), repeat=n)]
    assert np.mean([s.estimate for s in summaries]) == pytest.approx(TRUTH)
    assert np.mean([s.replicates.mean for s in summaries]) == pytest.approx(TRUTH)


def test_nets_of_dependent_points_are_exactly_unbiased_where_the_plain_form_is_not():
    nets = [(first, (first + 1) % 3) for first in range(3)]
    groups = [[summary(net) for net in chosen] for chosen in itertools.product(nets, repeat=3)]
    assert np.mean([across_nets(group).mean for group in groups]) == pytest.approx(TRUTH)
    assert np.mean([Summary.merge(group).estimate for group in groups]) != pytest.approx(
        TRUTH, 0.01
    )


def fourth(values):
    return np.mean((values - values.mean()) ** 4)


def test_the_bounds_are_those_of_table_one():
    y, z = np.random.default_rng(0).normal(size=(2, 50, 2, 1))
    (dy, sy), (dz, sz) = ((v[:, 0] - v[:, 1], v[:, 0] + v[:, 1]) for v in (y, z))
    covariance = (np.sqrt(fourth(dy) * fourth(sz)) + np.sqrt(fourth(dz) * fourth(sy))) / 2
    x = y[:, [0, 0]]
    assert variance_bound((y,))[0] == pytest.approx(dy.var(ddof=1))
    assert variance_bound((y, z))[0] == pytest.approx(covariance)
    assert variance_bound((y, y))[0] == pytest.approx(np.sqrt(fourth(dy) * fourth(sy)))
    assert variance_bound((x, z))[0] == pytest.approx(np.sqrt(fourth(x[:, 0]) * fourth(dz)))


@pytest.mark.parametrize("n", [2, 3, 5])
def test_the_bound_holds_for_the_exact_variance(n):
    estimates = [summary(rows).estimate for rows in itertools.product(range(3), repeat=n)]
    assert np.var(estimates) <= variance_bound((OUTCOMES[:, 0], OUTCOMES[:, 1]))[0] / (n - 1)


@pytest.mark.parametrize(
    "statistic", [umimc.Variance(), umimc.InputCovariance(), umimc.PartialVariance("a")], ids=repr
)
def test_the_bound_holds_at_every_index_and_is_not_far_off(statistic):
    terms = umimc.diagnose(toys.problem(ndim=2), statistic, max_index=2, samples=4000, rng=0).terms
    for term in terms.values():
        assert np.all(term.variance <= term.variance_bound)
        assert np.all(term.variance_bound < 10 * term.variance)
