"""Whole runs average to the truth where truncation, or a slip in any weight, would not."""

import numpy as np
import pytest
import toys
from scipy import stats

import umimc
from umimc.planning.randomised import rounds
from umimc.run.sampler import Sampler

RUN, COMBINE = Sampler.run, rounds.combine_rounds


def deterministic(error):
    return umimc.Problem(lambda index, x: np.full(len(x), error(index[0])), [stats.norm()])


def test_the_tail_is_used():
    """The limit is 0 and every truncated sum is positive, so some errors must be negative."""
    results = toys.repeat(40, deterministic(lambda level: 2.0**-level), tol=0.01)
    assert all(result.unbiased for result in results)
    assert (toys.errors(results, 0) < 0).sum() >= 4
    assert abs(toys.z_of_mean(results, 0)) < 5


def rounds_of(monkeypatch, changed_from=np.inf):
    """A run's result and weighted rounds, if the model is scaled from some stage on."""
    stages, found = [], []

    def model(index, x):
        return toys.smooth(index, x) * (1.1 if len(stages) > changed_from else 1)

    def run(self, requests, *rest):
        stages.append(requests)
        return RUN(self, requests, *rest)

    monkeypatch.setattr(Sampler, "run", run)
    monkeypatch.setattr(rounds, "combine_rounds", lambda done: found.extend(done) or COMBINE(done))
    return toys.repeat(1, toys.problem(model), tol=2e-3)[0], found, len(stages)


def test_a_run_is_the_weighted_sum_of_its_rounds(monkeypatch):
    result, found, _ = rounds_of(monkeypatch)
    assert len(found) > 1
    assert sum(own.weight for own in found) == pytest.approx(1, abs=1e-15)
    expected = sum(own.weight * own.value for own in found).item()
    assert result.value == pytest.approx(expected, abs=1e-13)


def test_no_weight_depends_on_the_samples_of_its_own_round(monkeypatch):
    _, plain, stages = rounds_of(monkeypatch)
    moved = set()
    for stage in range(stages):
        _, changed, _ = rounds_of(monkeypatch, stage)
        # The first round whose value moves must keep its weight, unless its plan moved before.
        for place, (before, after) in enumerate(zip(plain, changed, strict=False)):
            if before.design.cost != after.design.cost:
                break
            assert after.weight == before.weight
            if after.value != before.value:
                moved.add(place)
                break
    assert moved == set(range(len(plain)))
