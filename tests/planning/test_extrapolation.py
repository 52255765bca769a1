"""Richardson extrapolation inside the differences: its identities, its choice and its doubts."""

import math
import shutil
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pytest
import toys
from generator import random_model
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from solvers import SOLVERS

import umimc
from umimc.lattice.hierarchy import Hierarchy
from umimc.lattice.indices import box

DATA = Path(__file__).parents[1] / "data"
UNIT = [stats.uniform()] * 2
MEAN = math.e - 1
VARIANCE = (math.e**2 - 1) / 2 - MEAN**2


def second_order(index, x):
    h = 2.0 ** -index[0]
    return np.exp(x[..., 0]) * (1 + (0.2 + 0.1 * x[..., 1]) * h**2 + 0.05 * h**4)


def solver(model=second_order, **options):
    """A problem whose cost grows as fast as its plain differences' variance falls."""
    return umimc.Problem(model, UNIT, cost=lambda index: 16.0 ** index[0], **options)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.lists(st.tuples(st.integers(0, 4), st.none() | st.floats(0.3, 4)), min_size=1, max_size=3)
)
def test_the_terms_add_up_to_the_finest_level_whatever_the_orders(directions):
    lasts, orders = zip(*directions, strict=True)
    hierarchy = Hierarchy((0,) * len(lasts), lasts, lasts, orders=orders)
    total = defaultdict(float)
    for term in box(lasts):
        assert hierarchy.term(hierarchy.stencil(term)) == term
        for corner, coefficient in hierarchy.stencil(term):
            total[corner] += coefficient
    assert total == pytest.approx({corner: float(corner == lasts) for corner in total}, abs=1e-9)


@pytest.mark.parametrize("last", [5, math.inf])
def test_the_right_order_cancels_every_difference_but_the_first(last):
    hierarchy = Hierarchy((0,), (last,), (last,), orders=(1.5,))
    terms = [
        sum(weight * 2 ** (-1.5 * level) for (level,), weight in hierarchy.stencil((term,)))
        for term in range(6)
    ]
    assert terms[2:] == pytest.approx([0] * 4, abs=1e-14)
    assert sum(terms) == pytest.approx(2 ** (-1.5 * last), abs=1e-14)


def test_it_turns_a_truncated_run_into_a_far_cheaper_unbiased_one():
    result = umimc.estimate(solver(), tol=1e-3, rng=1)
    with pytest.warns(umimc.RateWarning, match="truncated MIMC"):
        plain = umimc.estimate(solver(), method=umimc.UMIMC(extrapolate=False), tol=1e-3, rng=1)
    assert (result.unbiased, result.orders, plain.orders) == (True, (2,), (None,))
    assert result.cost < plain.cost / 4
    assert "observed order 2" in str(result)
    toys.assert_agrees(result, MEAN)


def test_a_budget_is_not_kept_for_a_tail_that_has_no_margin():
    with pytest.warns(umimc.RateWarning, match="truncated"):
        result = umimc.estimate(solver(), budget=5000, rng=1)
    assert result.orders == pytest.approx([2], abs=0.3)
    assert result.cost > 4500
    assert result.value == pytest.approx(MEAN, abs=4 * result.standard_error + result.bias)


def test_each_corner_is_solved_once():
    solves = Counter()

    def model(index, x):
        solves[index, *x] += 1
        return second_order(index, x)

    result = umimc.estimate(solver(model, vectorized=False), tol=5e-3, rng=1)
    assert result.orders == (2,)
    assert max(solves.values()) == 1
    assert result.cost == sum(16 ** index[0] for index, *_ in solves)


@pytest.mark.parametrize(
    ("statistic", "truth"),
    [
        (umimc.Variance(), VARIANCE),
        (umimc.StandardDeviation(), VARIANCE**0.5),
        (umimc.Quantile(0.8), math.exp(0.8)),
        (umimc.CVaR(0.8), (math.e - math.exp(0.8)) / 0.2),
        (umimc.Probability(above=2), 1 - math.log(2)),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore::umimc.RateWarning")
def test_it_serves_every_statistic(statistic, truth):
    result = umimc.estimate(solver(), statistic, method=umimc.UMIMC(extrapolate=2), tol=5e-3, rng=1)
    assert result.orders == (2,)
    toys.assert_agrees(result, truth)


def test_each_direction_has_its_own_order():
    heat = SOLVERS["heat"]()
    for setting, orders in [("auto", (2, 1)), ((2, None), (2, None))]:
        result = umimc.estimate(
            heat.problem, method=umimc.UMIMC(extrapolate=setting), tol=5e-4, rng=1
        )
        assert result.orders == orders
        toys.assert_agrees(result, heat.mean)


def test_brownian_noise_is_not_extrapolated():
    def euler(index, x):
        return np.prod(1 + 0.05 / x["W"].shape[1] + 0.3 * x["W"], axis=1)

    problem = umimc.Problem(euler, {"W": umimc.BrownianMotion(lambda index: 2 ** index[0])})
    assert sum(result.orders != (None,) for result in toys.repeat(8, problem, tol=5e-3)) <= 1


@pytest.mark.parametrize(
    "method", [umimc.UMIMC(), umimc.MIMC(extrapolate="auto"), umimc.MLMC(extrapolate=2)], ids=repr
)
@pytest.mark.filterwarnings("ignore:The tolerance was not met")
def test_three_meshes_give_the_limit_with_an_honest_bias(method):
    result = umimc.estimate(solver(), method=method, tol=2e-4, max_index=2, rng=1)
    off_at_finest = MEAN * (0.25 / 16 + 0.05 / 256)
    assert not result.unbiased
    assert abs(result.value - MEAN) < min(
        result.bias + 4 * result.standard_error, off_at_finest / 2
    )
    assert result.bias < off_at_finest


def test_a_finest_level_stays_the_target():
    result = umimc.estimate(solver(finest=2), method=umimc.UMIMC(extrapolate=2), tol=5e-4, rng=1)
    assert result.unbiased
    toys.assert_agrees(result, MEAN * (1 + 0.25 / 16 + 0.05 / 256))


@pytest.mark.filterwarnings("ignore::umimc.UmimcWarning")
@pytest.mark.parametrize("seed", [2, 5, 11])
def test_a_ratio_seen_once_is_not_trusted_after_a_level_that_oscillates(seed):
    model = random_model(500054)  # its error goes as cos(2.3 * level)
    result = umimc.estimate(model.problem, tol=model.tol, rng=seed)
    assert result.orders == (None,)
    assert result.value == pytest.approx(model.truth, abs=3 * model.tol)


def test_the_textbook_methods_do_not_extrapolate_by_default():
    for method in umimc.MIMC(), umimc.MLMC():
        assert umimc.estimate(solver(), method=method, tol=0.02, rng=1).orders == (None,)


def test_an_estimator_keeps_its_order_in_a_file(tmp_path):
    estimator = umimc.Estimator.fit(solver(), cost=300, rng=1)
    estimator.save(tmp_path / "plan.json")
    estimates = umimc.Estimator.load(tmp_path / "plan.json", solver()).sample(3000, rng=2)
    assert np.array_equal(estimates, estimator.sample(3000, rng=2))
    assert abs(estimates.mean() - MEAN) < 4 * stats.sem(estimates)


def test_the_files_of_release_0_4_keep_opening(tmp_path):
    estimates = umimc.Estimator.load(DATA / "estimator-2-orders.json", solver()).sample(3000, rng=2)
    assert abs(estimates.mean() - MEAN) < 4 * stats.sem(estimates)
    saved = umimc.Result.load(DATA / "result-2-orders.json")
    assert saved.orders == (2,)
    path = shutil.copy(DATA / "checkpoint-3-orders.sqlite", tmp_path)
    resumed = umimc.estimate(solver(), tol=2e-3, checkpoint=path)
    assert (resumed.value, resumed.cost) == (saved.value, saved.cost)
    tighter = umimc.estimate(solver(), tol=1e-3, checkpoint=path)
    assert tighter.unbiased
    assert tighter.terms[0,].samples > saved.terms[0,].samples
    assert tighter.value == pytest.approx(MEAN, abs=4e-3)


def test_a_campaign_and_a_checkpoint_go_on_with_it(tmp_path):
    campaign = umimc.Campaign(tmp_path / "c.db", solver(None, vectorized=False), tol=0.01, rng=1)
    while solves := campaign.ask():
        campaign.tell_many({solve.id: second_order(solve.index, solve.x) for solve in solves})
    assert campaign.result() == umimc.estimate(solver(vectorized=False), tol=0.01, rng=1)
    first, second = (
        umimc.estimate(solver(), tol=tol, rng=1, checkpoint=tmp_path / "r.db")
        for tol in (3e-3, 1e-3)
    )
    assert (second.unbiased, second.orders) == (True, (2,))
    assert second.terms[1,].samples > first.terms[1,].samples
    toys.assert_agrees(second, MEAN)


def test_sobol_indices_take_it():
    indices = umimc.sobol_indices(solver(), tol=0.01, rng=1)
    assert indices.result.orders[0] == pytest.approx(2, abs=0.3)
    assert indices.first_order.value == pytest.approx([1, 0], abs=0.04)


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: umimc.UMIMC(extrapolate="yes"), ValueError, 'must be "auto"'),
        (lambda: umimc.UMIMC(extrapolate=0), ValueError, "must be positive"),
        (lambda: umimc.MIMC(extrapolate=(2, 99)), ValueError, "between 0.25 and 16"),
        (lambda: umimc.UMIMC(extrapolate=None), TypeError, "for each direction"),
        (lambda: umimc.MLMC("optimal", extrapolate=2), ValueError, "Leave one out"),
        (lambda: umimc.MIMC([(0,), (1,)], extrapolate="auto"), ValueError, "Give the orders"),
        (lambda: umimc.UMIMC(extrapolate=(1, 2)), ValueError, "ndim=1"),
    ],
)
def test_bad_settings_are_refused(make, error, words):
    with pytest.raises(error, match=words):
        umimc.estimate(solver(), method=make(), tol=0.1)


def test_pairs_of_levels_are_refused_an_order():
    problem = umimc.Problem.from_levels(lambda level, n, rng: pytest.fail("It ran."))
    with pytest.raises(ValueError, match="three levels on the same inputs"):
        umimc.estimate(problem, method=umimc.UMIMC(extrapolate=1), tol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("statistic", "truth"), [(umimc.Mean(), MEAN), (umimc.Variance(), VARIANCE)], ids=repr
)
def test_a_wrong_order_adds_no_bias(statistic, truth):
    problem, method = umimc.Problem(second_order, UNIT), umimc.UMIMC(extrapolate=1)
    results = toys.repeat(150, problem, statistic, method=method, tol=0.01, sampling="auto")
    assert all(result.unbiased for result in results)
    assert abs(toys.z_of_mean(results, truth)) < 4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["late_corner", "remeshed"])
def test_intervals_hold_where_the_order_drifts_or_the_meshes_are_new(name):
    case = SOLVERS[name]()
    results = toys.repeat(60, case.problem, tol=case.tolerances[1], sampling="auto")
    low, high = np.transpose([result.confidence_interval() for result in results])
    assert np.mean((low < case.mean) & (case.mean < high)) > 0.82
