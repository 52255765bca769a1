"""MLBLUE is exactly unbiased: by enumeration, and by what each weight may depend on."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

import umimc
from umimc.ensemble.blocks import Blocks, StageBlocks
from umimc.ensemble.statistic import ByModel
from umimc.ensemble.weighting import Tally
from umimc.lattice.hierarchy import Hierarchy
from umimc.methods.base import Run
from umimc.planning.context import Context, StoredStage
from umimc.planning.goal import Goal
from umimc.planning.stage_records import as_json, from_json
from umimc.problem.outputs import OutputSpec
from umimc.sampling.request import Outcome
from umimc.statistics.summaries.summary import Summary, across_nets

MODELS = (lambda u: 3 - u, lambda u: u**2, lambda u: u**3)
COSTS = np.array([0.01, 0.1, 1.0])


def goal(tol=None, rtol=None, budget=None, max_cost=None):
    return Goal.checked(tol, rtol, budget, max_cost)


@pytest.mark.slow
def test_the_expectation_over_every_outcome_is_the_truth():
    outputs, costs = np.array([[0.0, 1.0], [2.0, 2.0], [3.0, 7.0]]), np.array([0.05, 1.0])
    none, values = np.zeros((1, 1, 1, 2)), np.empty(1, dtype=object)
    values[0], scatter, one = none[:0], np.zeros((1, 1, 1, 2, 1, 2)), np.ones(1, dtype=int)
    both = np.ones((1, 2), dtype=bool)
    folds = [
        Blocks(both, one, one, none + y, scatter, scatter, none, none, values) for y in outputs
    ]
    start = Tally.empty(Bench(umimc.Mean(), names="ab").context(goal(budget=9)))
    values, remainders = [], []
    for pilot in itertools.product(folds, repeat=4):
        tally = start.with_stage(StageBlocks(list(pilot), [], ((1,),)), costs, 4.0)
        remainders.append(tally.remainder[0, 0])
        for last in itertools.product(folds, repeat=2):
            done = tally.with_stage(StageBlocks(list(last), [], ((1,),)), costs, None)
            values.append(done.estimate()[0].item())
    assert np.ptp(remainders) > 0.1  # the weights do follow the samples
    assert np.mean(values) == pytest.approx(outputs[:, 1].mean(), abs=1e-10)


class Bench:
    """Runs plans on samples of which one request's can be changed, and nothing else.

    A model's measured time grows with its output.
    """

    form = OutputSpec(())

    def __init__(self, statistic, qmc=False, timed=False, changed=None, names="abc"):
        self.statistic = ByModel(statistic, tuple(names))
        self.qmc, self.timed, self.changed = qmc, timed, changed
        self.stages, self.runs, self.costs = [], np.zeros(3), np.zeros(3)

    @property
    def spent(self):
        return float(self.costs.sum())

    def sample_cost(self, request):
        each = self.costs / np.maximum(self.runs, 1) if self.timed else COSTS
        return float(each[np.ravel(request.corners)].sum())

    def sample(self, position, request):
        place = len(self.stages), position
        rng = np.random.default_rng([*place, place == self.changed])
        u = np.arange(request.points) + rng.random((request.samples, request.points))
        summaries, before = [], self.spent
        for net in u / request.points if request.points > 1 else u.T:
            y = np.column_stack([MODELS[k](net) for (k,) in request.corners])
            self.runs[np.ravel(request.corners)] += len(y)
            seconds = (1 + self.timed * y).sum(0)
            self.costs[np.ravel(request.corners)] += COSTS[np.ravel(request.corners)] * seconds
            features = (y[..., np.newaxis],) * self.statistic.order
            summaries.append(self.statistic._summarise(features, np.ones(1)))
        nets = (across_nets(summaries),) if len(summaries) > 1 else ()
        return Outcome((Summary.merge(summaries),), nets, (), self.spent - before, 1e-16)

    def context(self, goal):
        lattice, rng = Hierarchy((0,), (2,), (2,)), np.random.default_rng(0)
        context = Context(self.statistic, goal, lattice, self.qmc, self.timed, rng, self, None)
        return replace(context, stored=self.stages[:])

    def run(self, goal):
        plan, outcomes = umimc.MLBLUE().plan(Run(self.context(goal))), None
        try:
            while stage := plan.send(outcomes):
                record = from_json(json.loads(json.dumps(as_json(stage.record()), allow_nan=False)))
                outcomes = list(itertools.starmap(self.sample, enumerate(stage.requests)))
                self.stages.append(StoredStage(stage.requests, outcomes, record))
        except StopIteration as end:
            return end.value


@pytest.mark.parametrize(
    ("statistic", "goals", "options"),
    [
        (umimc.Mean(), [goal(budget=60)], {}),
        (umimc.Mean(), [goal(rtol=4e-3)], {"qmc": True}),
        (umimc.Variance(), [goal(budget=200)], {"qmc": True}),
        (umimc.Mean(), [goal(budget=400)], {"timed": True}),
        (umimc.Mean(), [goal(tol=2e-2), goal(tol=8e-3)], {"timed": True}),
        (umimc.Mean(), [goal(budget=10), goal(budget=60)], {}),
    ],
    ids=["budget", "rtol", "variance", "time", "tighter", "larger"],
)
def test_no_weight_depends_on_its_own_samples(statistic, goals, options, monkeypatch):
    weights, add = [], Tally.with_stage

    def spy(*arguments):
        after = add(*arguments)
        weights[:] = [stage.weights.reshape(-1, 3) for stage in after.stages]
        return after

    def weights_of(changed):
        bench = Bench(statistic, changed=changed, **options)
        for each in goals:
            weights.clear()
            assert bench.run(each).unbiased
        assert np.vstack(weights).sum(0) == pytest.approx([0, 0, 1], abs=1e-14)
        weighted = [number for number, stage in enumerate(bench.stages) if stage.record]
        return dict(zip(weighted, weights, strict=True))

    monkeypatch.setattr(Tally, "with_stage", spy)
    usual = weights_of(None)
    for stage, own in usual.items():
        changed = weights_of((stage, 0))
        fold = len(own) // 2 if stage == max(usual) else 1
        assert changed[stage][:fold] == pytest.approx(own[:fold], rel=1e-12, abs=0)
        if stage == max(usual):
            assert abs(changed[stage][-1] - own[-1]).max() > 0  # the other fold learns from it


@pytest.mark.parametrize("asked", [goal(budget=100), goal(tol=3e-3)], ids=["budget", "tol"])
@pytest.mark.parametrize("timed", [False, True])
def test_the_same_call_adds_no_work(asked, timed):
    bench = Bench(umimc.Mean(), timed=timed)
    first, spent = bench.run(asked), bench.spent
    again = bench.run(asked)
    assert bench.spent == spent
    assert abs(again.parts - first.parts) <= timed * 0.1 * first.variance**0.5


def test_a_larger_budget_uses_the_earlier_work():
    bench = Bench(umimc.Mean())
    first, second = bench.run(goal(budget=500)), bench.run(goal(budget=625))
    assert 615 < bench.spent <= 625 + 1e-9
    # The new work alone would have four times the variance.
    assert second.variance < 1.2 * first.variance
    assert [model.runs for model in second.models.values()] == bench.runs.tolist()


def test_a_tighter_tolerance_uses_the_earlier_work():
    bench, fresh = Bench(umimc.Mean()), Bench(umimc.Mean())
    bench.run(goal(tol=2e-3))
    earlier, answer = bench.spent, bench.run(goal(tol=1.5e-3))
    fresh.run(goal(tol=1.5e-3))
    assert answer.status == "tolerance"
    assert bench.spent < fresh.spent + earlier / 2


def test_a_budget_that_is_spent_is_not_passed_for_a_new_tolerance():
    bench = Bench(umimc.Mean())
    bench.run(goal(budget=100))
    assert bench.run(goal(tol=1e-6, budget=100)).status == "budget"
    assert bench.spent <= 100 + 1e-9


def test_a_larger_budget_tries_the_models_that_a_small_one_left_out():
    bench = Bench(umimc.Mean())
    assert "target alone" in bench.run(goal(budget=10)).notes[0]
    assert not bench.run(goal(budget=100)).notes


def test_measured_times_under_max_cost_are_not_called_unbiased():
    assert not Bench(umimc.Mean(), timed=True).run(goal(max_cost=100)).unbiased
