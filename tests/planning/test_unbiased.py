"""Whole runs average to the truth where truncation, or a slip in any weight, would not."""

import numpy as np
import pytest
import toys
from scipy import stats
from unbiasedness import cases

import umimc
from umimc.planning.randomised import rounds
from umimc.planning.samples import SampleSet
from umimc.run.sampler import Sampler

RUN, COMBINE = Sampler.run, rounds.combine_rounds


def deterministic(error):
    return umimc.Problem(lambda index, x: np.full(len(x), error(index[0])), [stats.norm()])


def test_the_tail_is_used():
    """The limit is 0 and every truncated sum is positive, so some errors must be negative."""
    results = toys.repeat(
        40,
        deterministic(lambda level: 2.0**-level),
        method=umimc.UMIMC(extrapolate=False),
        tol=0.01,
    )
    assert all(result.unbiased for result in results)
    assert (toys.errors(results, 0) < 0).sum() >= 4
    assert abs(toys.z_of_mean(results, 0)) < 5


def rounds_of(monkeypatch, changed_from=np.inf):
    """A run's result, weighted rounds and stages, if the model is scaled from some stage on."""
    stages, found = [], []

    def model(index, x):
        return toys.smooth(index, x) * (1.1 if len(stages) > changed_from else 1)

    def run(self, requests, *rest):
        stages.append(requests)
        return RUN(self, requests, *rest)

    monkeypatch.setattr(Sampler, "run", run)
    monkeypatch.setattr(rounds, "combine_rounds", lambda done: found.extend(done) or COMBINE(done))
    return toys.repeat(1, toys.problem(model), tol=2e-3)[0], found, stages


def test_a_run_is_the_weighted_sum_of_its_rounds(monkeypatch):
    result, found, _ = rounds_of(monkeypatch)
    assert len(found) > 1
    assert sum(own.weight for own in found) == pytest.approx(1, abs=1e-15)
    expected = sum(own.weight * own.value for own in found).item()
    assert result.value == pytest.approx(expected, abs=1e-13)


def test_no_weight_depends_on_the_samples_of_its_own_round(monkeypatch):
    recorded = []

    def run(self, requests, *record, own=SampleSet.run):
        recorded.append(bool(record))  # only a round has one
        return own(self, requests, *record)

    with monkeypatch.context() as patch:
        patch.setattr(SampleSet, "run", run)
        _, plain, stages = rounds_of(patch)
    assert len(recorded) == len(stages)
    for place, (before, stage) in enumerate(zip(plain, np.flatnonzero(recorded), strict=True)):
        _, changed, _ = rounds_of(monkeypatch, stage)
        assert changed[place].value != before.value
        assert changed[place].weight == before.weight


@pytest.mark.parametrize("surprise", [30.0, 1e4])
def test_no_sample_that_has_weight_can_change_the_label(monkeypatch, surprise):
    _, plain, planned = rounds_of(monkeypatch)
    stages = []

    def model(index, x):
        """From the first weighted round on, its differences are large and do not shrink."""
        wild = len(stages) > len(planned) - len(plain)
        return toys.smooth(index, x) + wild * surprise * 1e-5 * x[:, 1] * (-1) ** index[0]

    monkeypatch.setattr(Sampler, "run", lambda *all: stages.append(1) or RUN(*all))
    with toys.quietly():
        result = umimc.estimate(toys.problem(model), tol=2e-3, budget=2e6, sampling="random", rng=0)
    assert result.unbiased


EULER_LIKE = {"cost": lambda index: 4.0 ** index[0]}


def test_a_run_that_insists_keeps_its_tail_and_warns_of_the_variance():
    plain = {"method": umimc.UMIMC(extrapolate=False), "budget": 2e4, "rng": 0}
    with pytest.warns(umimc.RateWarning, match="truncated MIMC.*unbiased=True"):
        assert not umimc.estimate(toys.problem(**EULER_LIKE), **plain).unbiased
    with pytest.warns(umimc.RateWarning, match="variance may be infinite"):
        result = umimc.estimate(
            toys.problem(cost=lambda index: 6.0 ** index[0]), unbiased=True, **plain
        )
    assert (result.unbiased, result.bias) == (True, 0)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": umimc.MIMC()}, "MIMC leaves out"),
        ({"method": umimc.MLMC()}, "MLMC leaves out"),
        ({"method": umimc.MC()}, "MC leaves out"),
        ({"method": umimc.IndependentSum(normalize="count")}, "normalize"),
        ({"max_index": 5}, "max_index rules out"),
        ({"max_cost": 1e6}, "max_cost rules out"),
        ({"statistic": umimc.Quantile(0.5)}, "smoothed or inverted"),
        ({"statistic": {"p": umimc.Probability(above=1)}}, "indicator"),
        ({"unbiased": False}, "MIMC"),
    ],
    ids=str,
)
def test_what_rules_a_tail_out_is_refused_before_any_sample(options, words):
    with pytest.raises(ValueError, match=words):
        umimc.estimate(toys.problem(toys.never_called), tol=0.1, **{"unbiased": True} | options)


def test_for_a_function_of_means_it_applies_to_the_means():
    result = toys.repeat(1, toys.problem(), umimc.StandardDeviation(), tol=0.05, unbiased=True)[0]
    assert (result.unbiased, result.bias) == (False, 0)


def nested():
    """E max(E[X | Y], 0), whose differences have the margin one half."""

    def inner(index):
        return 4 << index[0]

    def model(index, x):
        return np.maximum(x.reshape(len(x), -1, inner(index)).mean(2), 0).mean(1)

    def inputs(rng, n, index):
        return rng.normal(size=(n, 1)) + 2 * rng.normal(size=(n, inner(index)))

    return umimc.Problem(model, inputs, cost=inner)


@pytest.mark.slow
def test_under_a_narrow_margin_the_runs_that_insist_average_to_the_truth():
    results = toys.repeat(400, nested(), tol=0.05, unbiased=True)
    assert all(result.unbiased for result in results)
    assert abs(toys.z_of_mean(results, (2 * np.pi) ** -0.5)) < 4


def test_a_ladder_of_rounding_errors_gives_no_rate():
    # With this seed the ladders' outputs are all 0 at one level, and equal but for rounding below.
    problem, truth, tol = cases()["nested"]
    with toys.quietly():
        result = umimc.estimate(problem, tol=tol, rng=1399)
    assert result.cost < 1e6
    toys.assert_agrees(result, truth)
