"""An estimator's plan under another model and in a file, and averages of every kind of result."""

import json
import os
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import toys
from scipy import stats

import umimc

UNIT = [stats.uniform()]


def growth(index, x, rate=1.0):
    """Its mean tends to 1 at the rate 1, and the scheme is exact at the rate 0."""
    steps = 2 ** index[0]
    return x[:, 0] * (1 + rate * x[:, 0] / steps) ** steps


PROBLEM = umimc.Problem(growth, UNIT)


def test_a_plan_that_was_fitted_near_zero_serves_another_model_and_says_to_refit():
    estimator = umimc.Estimator.fit(
        umimc.Problem(partial(growth, rate=1e-3), UNIT), cost=100, rng=1
    )
    with pytest.warns(umimc.AccuracyWarning, match="Fit again"):
        estimates = estimator.sample(5000, rng=2, model=growth)
    assert abs(estimates.mean() - 1) < 4 * stats.sem(estimates) < 0.04


def test_a_model_in_other_units_does_not_contradict_the_plan():
    estimator = umimc.Estimator.fit(PROBLEM, cost=100, rng=1)
    estimates = estimator.sample(2000, rng=2, model=lambda index, x: 1e3 * growth(index, x))
    assert estimates.mean() == pytest.approx(1e3, rel=0.02)


def test_the_pilot_and_the_estimates_of_one_seed_share_no_input():
    seen = []
    problem = umimc.Problem(lambda i, x: seen.extend(x[:, 0]) or growth(i, x), UNIT)
    estimator = umimc.Estimator.fit(problem, cost=100, rng=1)
    pilot, seen[:] = set(seen), []
    estimator.sample(rng=1)
    assert seen
    assert pilot.isdisjoint(seen)


@pytest.mark.parametrize(
    "method", [umimc.UMIMC(), umimc.CoupledSum(), umimc.SingleTerm()], ids=repr
)
@pytest.mark.parametrize("statistic", [umimc.Mean(), umimc.Variance()], ids=repr)
def test_the_direct_path_and_a_copy_give_the_same_bits(statistic, method, tmp_path):
    with toys.quietly():
        estimator = umimc.Estimator.fit(PROBLEM, statistic, cost=200, method=method, rng=1)
    estimator.save(tmp_path / "plan.json")
    copies = (
        umimc.Estimator.load(tmp_path / "plan.json", PROBLEM),
        pickle.loads(pickle.dumps(estimator)),
    )
    with ThreadPoolExecutor(1) as threads:
        for seed in range(5):
            found = {own.sample(rng=seed) for own in (estimator, *copies)}
            assert found == {estimator.sample(rng=seed, workers=threads)}


def test_a_failed_save_keeps_the_old_plan(tmp_path, monkeypatch):
    def full_disk(handle):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "plan.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        umimc.Estimator.fit(PROBLEM, cost=100, rng=1).save(path)
    assert [own.read_text() for own in tmp_path.iterdir()] == ["old"]


def leaves(value):
    items = value.items() if isinstance(value, dict) else enumerate(value[:2])
    for key, item in items:
        yield from leaves(item) if isinstance(item, dict | list) else [(value, key)]


def test_an_edited_file_is_refused_or_still_has_the_right_mean(tmp_path):
    umimc.Estimator.fit(PROBLEM, cost=100, rng=1).save(path := tmp_path / "plan.json")
    document, refused = json.loads(path.read_text()), 0
    for place, key in list(leaves(document)):
        own = place[key]
        for place[key] in 0, -1, "x", None:
            path.write_text(json.dumps(document))
            try:
                estimator = umimc.Estimator.load(path, PROBLEM)
            except ValueError:
                refused += 1
                continue
            with toys.quietly():
                estimates = estimator.sample(300, rng=1)
            assert abs(estimates.mean() - 1) < 5 * stats.sem(estimates), (key, place[key])
        place[key] = own
    assert refused > 50


def runs(problem, statistic=umimc.Mean(), count=3, budget=200):
    options = {"budget": budget, "sampling": "random"}
    return [umimc.estimate(problem, statistic, rng=seed, **options) for seed in range(count)]


def test_runs_of_other_limits_or_laws_are_refused_after_saving_too(tmp_path):
    runs(umimc.Problem(growth, UNIT, finest=0), count=1)[0].save(tmp_path / "first.json")
    first = umimc.Result.load(tmp_path / "first.json")
    for what, other in (
        ("finest levels", umimc.Problem(growth, UNIT, finest=1)),
        ("inputs", umimc.Problem(growth, [stats.norm()], finest=0)),
    ):
        with pytest.raises(ValueError, match=f"differ in their {what}"):
            umimc.average([first, umimc.estimate(other, budget=1000, rng=9)])


def test_a_skewness_is_formed_from_the_averages_of_its_moments(tmp_path):
    problem = umimc.Problem(lambda index, x: x[:, 0], [stats.expon()], finest=0)
    with toys.quietly():
        small = runs(problem, umimc.Skewness(), count=300, budget=32)
    small[0].save(tmp_path / "first.json")
    joined = umimc.average([umimc.Result.load(tmp_path / "first.json"), *small[1:]])
    assert abs(joined.value - 2) < 4 * joined.standard_error
    assert np.mean([run.value for run in small]) < 2 - 4 * stats.sem([r.value for r in small])
    assert joined.value > np.mean([run.value for run in small]) + 0.1


def test_a_dict_is_averaged_by_name_and_a_quantile_says_that_its_bias_stays():
    wanted = {"mean": umimc.Mean(), "median": umimc.Quantile(0.5)}
    each = runs(umimc.Problem(growth, UNIT, finest=0), wanted, budget=2000)
    joined = umimc.average(each)
    assert joined["mean"].value == pytest.approx(np.mean([run["mean"].value for run in each]))
    assert "own bias stays" in joined["median"].notes[-1]
    assert len(joined["mean"].notes) == 1


@pytest.mark.parametrize("aggregate", [False, True])
def test_sobol_indices_are_averaged_through_their_variances(aggregate):
    problem = umimc.Problem(lambda i, x: x * [1, 2] @ np.ones((2, 3)), [stats.norm()] * 2, finest=0)
    options = {"budget": 2000, "aggregate": aggregate, "order": 2}
    each = [umimc.sobol_indices(problem, rng=seed, **options) for seed in range(3)]
    joined = umimc.average(each)
    partial_variances = np.mean([run.partial_variances.first_order.value for run in each], axis=0)
    np.testing.assert_allclose(joined.first_order.value, partial_variances / joined.variance.value)
    np.testing.assert_allclose(joined.result.value[..., 0], joined.first_order.value[0])
    np.testing.assert_allclose(joined.total_order.value[1], 0.8, atol=0.05)
    assert joined.cost == sum(run.cost for run in each)
    assert "average of 3 runs" in str(joined)


def test_the_models_of_an_average_add_up_to_its_cost():
    models = {"fine": lambda x: np.exp(x[:, 0]), "rough": lambda x: x[:, 0]}
    problem = umimc.Problem.from_models(
        models, UNIT, costs={"fine": 1, "rough": 0.01}, target="fine"
    )
    joined = umimc.average(runs(problem))
    assert sum(model.cost for model in joined.models.values()) == pytest.approx(joined.cost)


def test_a_problem_that_an_earlier_release_pickled_draws_the_same_inputs():
    state = {name: value for name, value in vars(PROBLEM).items() if name != "_inputs"}
    earlier = umimc.Problem.__new__(umimc.Problem)
    earlier.__setstate__(state | {"_distributions": None})
    assert umimc.estimate(earlier, tol=0.02, rng=1) == umimc.estimate(PROBLEM, tol=0.02, rng=1)


@pytest.mark.parametrize("seed", range(5))
def test_differences_without_a_margin_are_never_accepted_in_silence(seed):
    def delta(index, x):  # of a call, by Milstein's scheme; its jump halves the rate
        dw, h = x["W"], 1 / x["W"].shape[1]
        price = (1 + 0.05 * h + 0.2 * dw + 0.02 * (dw**2 - h)).prod(axis=1)
        return price * (price > 1)

    problem = umimc.Problem(delta, {"W": umimc.BrownianMotion(lambda index: 2 ** index[0])})
    with pytest.raises((ValueError, umimc.RateWarning), match="margin"):
        umimc.Estimator.fit(problem, cost=100, rng=seed)
