"""An ensemble with a checkpoint, and in a campaign."""

import csv
import shutil
from collections import Counter

import numpy as np
import pytest
from format_fixtures import DATA, ENSEMBLE_STATISTICS, ensemble_run
from scipy import stats

import umimc

COSTS = {"cube": 1, "square": 0.2, "line": 0.1}
POWERS = {"cube": 3, "square": 2, "line": 1}
TRUTH = 1 / 4


class Solver:
    """Counts each model's runs, and is killed at one of its calls."""

    def __init__(self, killed_at=None, shift=0.0, shifted="cube"):
        self.shifted = shifted
        self.runs, self.calls, self.killed_at, self.shift = Counter(), 0, killed_at, shift

    def problem(self, costs=COSTS, **options):
        models = {name: self.model(name) for name in POWERS}
        return ensemble(models, costs, **options)

    def model(self, name):
        def power(x):
            self.calls += 1
            if self.calls == self.killed_at:
                raise KeyboardInterrupt
            self.runs[name] += x.size
            return x[..., 0] ** POWERS[name] + self.shift * (name == self.shifted)

        return power

    @property
    def total(self):
        """The runs, without those that check each of a checkpoint's models."""
        return max(self.runs.total() - len(POWERS), 0)


def ensemble(models, costs=COSTS, **options):
    inputs = [stats.uniform()]
    return umimc.Problem.from_models(models, inputs, costs=costs, target="cube", **options)


@pytest.fixture
def run(tmp_path):
    def run(solver, costs=COSTS, statistic=umimc.Mean(), name="run.db", **options):
        options = {"rng": 1, "sampling": "random", "checkpoint": tmp_path / name} | options
        return umimc.estimate(solver.problem(costs), statistic, **options)

    return run


@pytest.mark.parametrize(
    "options",
    [
        {"budget": 100},
        {"budget": 10},
        {"tol": 3e-4, "sampling": "auto"},
        {"budget": 150, "statistic": umimc.Variance(), "sampling": "auto"},
    ],
    ids=["budget", "target alone", "tol", "variance"],
)
def test_a_kill_changes_no_bit_and_the_same_call_asks_for_nothing(run, options):
    whole = Solver()
    expected = run(whole, checkpoint=None, **options)
    for call in {2, whole.calls // 2 + 1, whole.calls}:
        first, second, third = Solver(call), Solver(), Solver()
        with pytest.raises(KeyboardInterrupt):
            run(first, name=f"{call}.db", **options)
        assert run(second, name=f"{call}.db", **options) == expected
        assert run(third, name=f"{call}.db", **options) == expected
        assert third.total == 0


@pytest.mark.parametrize("sampling", ["random", "auto"])
def test_a_tighter_tolerance_uses_every_run_and_a_looser_one_adds_none(run, sampling):
    first, second, third = Solver(), Solver(), Solver()
    run(first, tol=2e-3, sampling=sampling)
    result = run(second, tol=8e-4, sampling=sampling)
    assert (result.unbiased, result.status) == (True, "tolerance")
    assert sum(model.runs for model in result.models.values()) == first.runs.total() + second.total
    assert run(third, tol=5e-3, sampling=sampling).unbiased
    assert third.total == 0


@pytest.mark.slow
def test_runs_that_go_on_from_a_checkpoint_average_to_the_truth(run):
    errors = []
    for seed in range(100):
        run(Solver(), name=f"{seed}.db", rng=seed, tol=2e-2)
        errors.append(run(Solver(), name=f"{seed}.db", rng=seed, tol=5e-3).value - TRUTH)
    assert abs(np.mean(errors)) < 4 * stats.sem(errors)
    assert np.std(errors) < 1.3 * 5e-3


@pytest.mark.parametrize("first_budget", [10, 100])
def test_a_larger_budget_is_used_and_not_passed(run, first_budget):
    first, second = Solver(), Solver()
    run(first, budget=first_budget)
    result = run(second, budget=200)
    assert 195 < result.cost <= 200 + 1e-9
    assert result.unbiased
    assert sum(model.cost for model in result.models.values()) == pytest.approx(result.cost)


@pytest.mark.parametrize("name", COSTS)
def test_a_corrected_cost_keeps_the_solves(run, name):
    first, second = Solver(), Solver()
    run(first, budget=100)
    costs = COSTS | {name: COSTS[name] * 3}  # "line" then costs more than "square"
    result = run(second, costs, budget=100)
    assert (second.total, result.unbiased) == (0, True)
    assert {name: model.runs for name, model in result.models.items()} == first.runs
    assert result.cost == pytest.approx(sum(costs[name] * first.runs[name] for name in costs))


def test_costs_that_prove_lower_leave_more_of_the_budget(run):
    before = run(Solver(), budget=100)
    after = run(Solver(), {name: cost / 4 for name, cost in COSTS.items()}, budget=100)
    assert 98 < after.cost <= 100 + 1e-9
    assert after.standard_error < 0.75 * before.standard_error


@pytest.mark.parametrize("name", ["square", "line"])
def test_a_checkpoint_notices_an_edit_of_a_cheap_model(run, name):
    run(Solver(), budget=100)
    with pytest.warns(umimc.AccuracyWarning, match=f"has changed.* For '{name}' a stored"):
        assert not run(Solver(shift=0.01, shifted=name), budget=200).unbiased


@pytest.mark.parametrize("statistic", [umimc.Quantile(0.5), umimc.Probability(above=0.2)], ids=repr)
def test_a_larger_budget_keeps_the_thresholds_and_their_runs(run, statistic):
    first, second = Solver(), Solver()
    before = run(first, budget=300, statistic=statistic)
    after = run(second, budget=600, statistic=statistic)
    paid = sum(COSTS[name] * (first.runs[name] + second.runs[name] - 1) for name in COSTS)
    assert 590 < after.cost == pytest.approx(paid)
    assert after.cost <= 600 + 1e-9
    assert after.standard_error < before.standard_error
    assert not after.notes


@pytest.mark.parametrize("name", ENSEMBLE_STATISTICS)
def test_the_runs_in_a_released_checkpoint_are_used(name, tmp_path):
    path = shutil.copy(DATA / f"checkpoint-3-models-{name}.sqlite", tmp_path)
    rows = []

    def counted(model):
        return lambda x: (rows.append(len(x)), model(x))[1]

    result = ensemble_run(path, ENSEMBLE_STATISTICS[name], 400, counted)
    stored = {"variance": 136 + 1160, "probability": 168 + 552}[name]
    assert sum(use.runs for use in result.models.values()) == stored + sum(rows) - 1
    assert result.unbiased
    assert result.cost <= 400
    assert abs(result.value - {"variance": 9 / 112, "probability": 0.4}[name]) < 0.02


def test_a_checkpoint_knows_its_models(run, tmp_path):
    run(Solver(), budget=100)
    with pytest.warns(umimc.AccuracyWarning, match="model has changed"):
        assert not run(Solver(shift=1.0), budget=100).unbiased
    names = {"cube": "cube", "square": "square", "line": "plane"}
    renamed = {names[name]: Solver().model(name) for name in names}
    problem = ensemble(renamed, COSTS | {"plane": 0.1})
    with pytest.raises(umimc.CheckpointError, match=r"another problem.*plane"):
        umimc.estimate(problem, budget=100, rng=1, checkpoint=tmp_path / "run.db")


def test_a_campaign_names_the_model_and_gives_the_result_of_a_run(tmp_path):
    problem = ensemble(dict.fromkeys(POWERS), vectorized=False)
    campaign = umimc.Campaign(tmp_path / "run.db", problem, budget=30, rng=1)
    solver = Solver()
    while solves := campaign.ask():
        assert "of 'cube'" in repr(solves)
        assert all(solve.cost == COSTS[solve.model] for solve in solves)
        campaign.tell_many({s.id: solver.model(s.model)(s.x) for s in solves})
    assert campaign.result() == umimc.estimate(solver.problem(vectorized=False), budget=30, rng=1)


def test_a_campaign_s_files_have_the_model_and_its_seconds(tmp_path):
    problem = ensemble(dict.fromkeys(POWERS), "time", vectorized=False)
    campaign = umimc.Campaign(tmp_path / "run.db", problem, budget=80, rng=1)
    asked, told, seconds = tmp_path / "asked.csv", tmp_path / "told.csv", 0.0
    while campaign.write_requests(asked):
        lines = ["id,output,seconds"]
        for row in csv.DictReader(asked.read_text().splitlines()):
            name = row["model"]
            lines.append(f"{row['id']},{float(row['x0']) ** POWERS[name]!r},{COSTS[name]}")
            seconds += COSTS[name]
        told.write_text("\n".join(lines))
        campaign.read_outputs(told)
    result = campaign.result()
    assert (result.unbiased, result.status) == (True, "budget")
    assert result.cost == pytest.approx(seconds)
    assert 70 < seconds <= 80 + 1e-6
    assert abs(result.value - TRUTH) < 5 * result.standard_error


def test_a_campaign_names_the_model_that_failed(tmp_path):
    problem = ensemble(dict.fromkeys(POWERS), vectorized=False)
    campaign = umimc.Campaign(tmp_path / "run.db", problem, budget=30, rng=1)
    campaign.tell(next(s.id for s in campaign.ask() if s.model == "line"), None)
    with pytest.raises(umimc.ModelError, match="'line'"):
        campaign.ask()
