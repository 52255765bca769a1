"""Going on from a checkpoint when the plan, the random streams, the levels or the model change."""

import shutil
import warnings
from collections import Counter
from dataclasses import dataclass, replace

import format_fixtures
import numpy as np
import pytest
from format_fixtures import DATA
from long_run_tools import CHECK, RUNS, Metered, decay, decay_problem, run
from scipy import stats

import umimc
from umimc.methods.base import context_of
from umimc.planning.context import Context
from umimc.planning.stage_records import Pooled, RoundRecord
from umimc.sampling import streams
from umimc.store.checkpoint import Checkpoint
from umimc.store.database import Database

pytestmark = pytest.mark.filterwarnings("ignore::umimc.RateWarning")

TRUTH = 3.795572
WRITE = Database.write
METHODS = [umimc.MIMC(), umimc.UMIMC()]
ROUND = RoundRecord(
    np.float64(1 / 3), {"tol": [0.01]}, "ends", {"term": 2.0}, [0.5], [1e-3], fixed=False
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.db"


@pytest.fixture
def no_result(monkeypatch):
    """As if each run were killed just before it stored its result."""
    monkeypatch.setattr(Checkpoint, "set_result", lambda *given: None)


def change_planner(monkeypatch):
    cost_of = Context.cost_of
    monkeypatch.setattr(Context, "cost_of", lambda self, s: cost_of(self, s) * 1.3 ** sum(s[0][0]))


def change_streams(monkeypatch):
    named = streams._NamedSeed
    monkeypatch.setattr(streams, "_NamedSeed", lambda name: named(f"another {name}"))


CHANGES = [change_planner, change_streams]


@pytest.mark.filterwarnings("ignore::umimc.AccuracyWarning")
@pytest.mark.parametrize("change", CHANGES)
def test_a_finished_run_returns_its_result_without_planning(change, path, monkeypatch):
    model = Metered()
    wanted = {"mean": umimc.Mean(), "median": umimc.Quantile(0.5)}
    first = umimc.estimate(decay_problem(model), wanted, tol=0.1, rng=1, checkpoint=path)
    change(monkeypatch)
    monkeypatch.setattr(umimc.UMIMC, "plan", None)
    model.reset()
    assert umimc.estimate(decay_problem(model), wanted, tol=0.1, checkpoint=path) == first
    assert model.cost == CHECK


def test_a_stored_result_gives_its_warnings_again(path):
    for _ in range(2):
        with pytest.warns(umimc.AccuracyWarning, match="tolerance was not met"):
            umimc.estimate(decay_problem(), tol=1e-5, budget=500, rng=1, checkpoint=path)


@pytest.mark.filterwarnings("ignore:The tolerance was not met, as the last samples")
@pytest.mark.parametrize("method", METHODS, ids=repr)
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("statistic", [umimc.Mean(), umimc.Quantile(0.5)], ids=repr)
def test_another_planner_or_generator_uses_all_the_work(
    statistic, change, method, path, monkeypatch, no_result
):
    model = Metered()
    options = {"method": method, "tol": 0.02, "sampling": "random", "checkpoint": path}
    first = umimc.estimate(decay_problem(model), statistic, rng=1, **options)
    change(monkeypatch)
    model.reset()
    again = umimc.estimate(decay_problem(model), statistic, **options)
    # Without its stored result, a pooled run is topped up to the new planner's own error bar.
    assert model.cost <= first.cost / (10 if first.unbiased else 5)
    assert again.cost == first.cost + model.cost - CHECK
    assert again.unbiased == first.unbiased
    assert again.status in ("tolerance", first.status)


@pytest.mark.parametrize("sampling", ["random", "qmc"])
def test_each_restart_has_streams_of_its_own(sampling, path):
    """If two shared their streams, a stored sample would count twice, and be paid for once."""
    model = Metered()
    for tol in 0.04, 0.02, 0.01, 0.005:
        result = umimc.estimate(
            decay_problem(model), tol=tol, sampling=sampling, rng=1, checkpoint=path
        )
    assert result.cost == model.cost - 3 * CHECK


@pytest.mark.parametrize("method", METHODS, ids=repr)
@pytest.mark.parametrize("sampling", ["random", "qmc"])
def test_a_tighter_tolerance_adds_to_the_work(sampling, method, path):
    seen = Counter()

    def model(index, x):
        seen.update((index, start) for start in x[:, 0].tolist())
        return decay(index, x)

    options = {"method": method, "sampling": sampling, "rng": 1}
    rough = umimc.estimate(decay_problem(model), tol=0.02, checkpoint=path, **options)
    fine = umimc.estimate(decay_problem(model), tol=0.014, checkpoint=path, **options)
    assert seen.total() - len(seen) == CHECK  # no sample was handed out twice
    assert fine.cost + CHECK == sum(n * 2 ** index[0] for (index, _), n in seen.items())
    assert fine.unbiased == rough.unbiased
    assert abs(fine.value - TRUTH) < 4 * fine.standard_error + 2 * fine.bias
    if sampling == "random":
        assert fine.cost < 1.3 * umimc.estimate(decay_problem(), tol=0.014, **options).cost


@pytest.mark.parametrize("name", RUNS)
def test_every_method_goes_on_to_a_harder_goal(name, path):
    model, goal = Metered(), RUNS[name][1]
    first = run(name, model, checkpoint=path)
    harder = {"tol": goal["tol"] / 2} if "tol" in goal else {"budget": 3 * goal["budget"]}
    second = run(name, model, checkpoint=path, **harder)
    assert model.cost == second.cost + CHECK
    error = np.hypot(first.standard_error, second.standard_error)
    assert abs(second.value - first.value) < 4 * error + 2 * first.bias


@dataclass(frozen=True)
class Recording(umimc.Method):
    """Samples levels 0 and 2 in one stage, unless it inherits that. It shows what it inherits."""

    def plan(self, run):
        INHERITED[:] = context_of(run).stored
        if not INHERITED:
            steps = run.sample({(0,): 8, (2,): 4})
            stage = replace(next(steps), record=lambda: ROUND)
            with pytest.raises(StopIteration):
                steps.send((yield stage))
        yield from run.sample({(0,): int(run.budget) // 100})
        return run.finish("budget")


INHERITED = []


@pytest.mark.parametrize(("max_index", "record"), [(None, ROUND), (1, Pooled())])
def test_a_plan_inherits_the_stages_with_their_records(max_index, record, path):
    options = {"method": Recording(), "rng": 1, "checkpoint": path}
    umimc.estimate(decay_problem(finest=2), budget=400, **options)
    umimc.estimate(decay_problem(finest=2), budget=500, **options)
    umimc.estimate(decay_problem(finest=2), budget=600, max_index=max_index, **options)
    assert [stage.record for stage in INHERITED] == [record, None, None]
    assert [outcome.summaries[0].size for outcome in INHERITED[0].outcomes] == [8, 4][
        : 2 - bool(max_index)
    ]


@pytest.mark.parametrize("keep_outputs", [False, True])
def test_finer_thresholds_use_kept_evaluations_and_otherwise_say_so(
    keep_outputs, path, monkeypatch
):
    def refined_once(context, answer):
        if not context.stored or refined:
            return None
        refined.append(replace(context.statistic, nodes=context.statistic.nodes + 0.01))
        return refined[0]

    refined = []
    model = Metered()
    options = {"method": umimc.MIMC(), "rng": 1, "checkpoint": path, "keep_outputs": keep_outputs}
    problem = decay_problem(model, finest=0)
    first = umimc.estimate(problem, umimc.CVaR(0.9), tol=0.02, **options)
    monkeypatch.setattr("umimc.run.thresholds.refined", refined_once)
    fine = umimc.estimate(problem, umimc.CVaR(0.9), tol=0.1, **options)
    assert (fine.cost == first.cost) == keep_outputs
    assert any("at other thresholds" in note for note in fine.notes) != keep_outputs
    assert fine.cost == model.cost - CHECK


def test_a_tolerance_that_was_far_too_tight_can_be_taken_back(path):
    model = Metered()
    problem = decay_problem(model, finest=0, batch_size=64)
    model.reset(interrupt_at=20)
    with pytest.raises(KeyboardInterrupt):
        umimc.estimate(problem, method=umimc.MC(0), budget=1e12, sampling="random", checkpoint=path)
    paid = model.cost
    model.reset()
    result = umimc.estimate(problem, method=umimc.MC(0), budget=2000, checkpoint=path)
    assert (result.cost, result.terms[0,].samples, model.cost) == (2000, 2000, 2000 - paid + CHECK)


def kill_at_random(run, path, monkeypatch, rng):
    """Run to the end through kills, each of which leaves the file as of its last commit."""
    monkeypatch.setattr("umimc.store.checkpoint._SECONDS_BETWEEN_COMMITS", 0)

    def until_killed(self, changes):
        nonlocal left
        if (left := left - 1) < 0:
            raise SystemExit
        WRITE(self, changes)

    monkeypatch.setattr(Database, "write", until_killed)
    for kills in range(1000):
        left = rng.integers(6)
        try:
            return run(path), kills
        except SystemExit:
            pass
    raise AssertionError("the run makes no progress")


@pytest.mark.parametrize("wanted", [10, pytest.param(200, marks=pytest.mark.slow)])
def test_kills_change_no_bit_even_after_the_plan_has_begun_again(wanted, tmp_path, monkeypatch):
    kills, seed = 0, 0
    while kills < wanted:
        seed += 1
        model = Metered()
        statistic = [umimc.Quantile(0.5), umimc.Mean(), umimc.Variance()][seed % 3]

        def run(path, tol=0.04, model=model, statistic=statistic, seed=seed):
            options = {"rng": seed, "checkpoint": path, "keep_outputs": seed % 2 == 0}
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", umimc.UmimcWarning)
                return umimc.estimate(decay_problem(model), statistic, tol=tol, **options)

        unbroken, broken = tmp_path / f"{seed}.db", tmp_path / f"{seed}-broken.db"
        expected = [run(unbroken, 0.1), run(unbroken)]
        calls, before = model.calls, kills
        model.reset()
        with monkeypatch.context() as patch:
            rng = np.random.default_rng(seed)
            for result, call in zip(
                expected, [lambda path, run=run: run(path, 0.1), run], strict=True
            ):
                found, more = kill_at_random(call, broken, patch, rng)
                assert found == result
                kills += more
        # A kill loses the one batch that was being written, which may be a ladder of seven corners.
        assert model.calls <= calls + (7 + CHECK) * (kills - before)


def finish(campaign, solver=decay):
    cost = 0
    while solves := campaign.ask():
        campaign.tell_many({solve.id: solver(solve.index, solve.x) for solve in solves})
        cost += solves.cost
    return cost


def path_end(index, x):
    return x["a"] + np.exp(x["W"].sum()) * (1 + 4.0 ** -index[0])


PATHS = {"a": stats.norm(), "W": umimc.BrownianMotion(lambda index: 2 ** index[0])}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("statistic", [umimc.Mean(), umimc.PartialVariance("a")], ids=repr)
def test_a_round_that_is_out_keeps_its_ids_and_inputs(statistic, change, path, monkeypatch):
    problem = umimc.Problem(None, PATHS, finest=2)
    campaign = umimc.Campaign(path, problem, statistic, budget=600, rng=1, sampling="random")
    out = campaign.ask()
    campaign.tell_many({solve.id: path_end(solve.index, solve.x) for solve in out[::2]})
    change(monkeypatch)
    again = campaign.ask()
    assert sorted(solve.id for solve in again) == sorted(solve.id for solve in out[1::2])
    inputs = {solve.id: solve.x for solve in out}
    for solve in again:
        assert solve.x["a"] == inputs[solve.id]["a"]
        assert solve.x["W"].tolist() == inputs[solve.id]["W"].tolist()
    paid = sum(solve.cost for solve in out[::2])
    assert paid + finish(campaign, path_end) == campaign.result().cost


@pytest.mark.parametrize(
    "settings", [{"finest": 4}, {"cost": lambda index: 3.0 ** index[0]}], ids=["finest", "cost"]
)
def test_another_mesh_or_cost_keeps_every_solve(settings, path):
    def campaign(**settings):
        problem = umimc.Problem(None, PATHS, **{"finest": 3} | settings)
        return umimc.Campaign(path, problem, method=umimc.MIMC(), tol=0.1, rng=1)

    paid = finish(campaign(), path_end)
    before = campaign().result()
    assert finish(campaign(**settings), path_end) < paid / 2
    after = campaign(**settings).result()
    assert all(after.terms[index].samples >= term.samples for index, term in before.terms.items())


def test_a_later_coarsest_keeps_the_solves_above_it_and_says_what_it_cannot_use(path, caplog):
    def run(coarsest):
        problem = umimc.Problem(model, PATHS, finest=3, coarsest=coarsest, vectorized=False)
        return umimc.estimate(problem, method=umimc.MIMC(), tol=0.2, rng=1, checkpoint=path)

    def model(index, x):
        logged.append(bool(caplog.text))
        return path_end(index, x)

    logged = []
    before = run(0)
    logged.clear()
    after = run(1)
    assert f"{before.terms[0,].samples:,} lie below coarsest" in after.notes[0]
    assert all(logged)
    assert all(after.terms[level,].samples >= before.terms[level,].samples for level in (1, 2, 3))
    assert abs(after.value - np.exp(0.5) * (1 + 4.0**-3)) < 4 * after.standard_error + after.bias


def test_a_later_coarsest_never_calls_the_level_that_failed(path):
    def model(index, x):
        return decay(index, x) if index[0] else 1 / 0

    with pytest.raises(umimc.ModelError):
        umimc.estimate(decay_problem(model), tol=0.1, rng=1, checkpoint=path)
    result = umimc.estimate(decay_problem(model, coarsest=1), tol=0.1, checkpoint=path)
    assert abs(result.value - TRUTH) < 4 * result.standard_error + result.bias


@pytest.mark.parametrize("method", [umimc.UMIMC(), umimc.MLMC(), umimc.MC()], ids=repr)
def test_an_earlier_coarsest_keeps_every_solve(method, path):
    model, options = Metered(), {"method": method, "tol": 0.1, "rng": 1, "checkpoint": path}
    umimc.estimate(decay_problem(model, coarsest=1), **options)
    result = umimc.estimate(decay_problem(model), **options)
    assert result.cost == model.cost - 2 * CHECK  # which is made at level 1
    assert abs(result.value - TRUTH) < 4 * result.standard_error + 2 * result.bias


def test_an_output_that_is_told_anew_changes_a_finished_result(path):
    campaign = umimc.Campaign(path, decay_problem(finest=0), method=umimc.MC(0), budget=20, rng=1)
    first = campaign.ask()[0]
    finish(campaign)
    before = campaign.result().value
    campaign.tell(first.id, decay(first.index, first.x) + 20, replace=True)
    assert campaign.result().value == pytest.approx(before + 1)


def edited(kind, factor, noise):
    def model(index, x):
        y = factor[0] * decay(index, x)
        return y + noise.normal(size=np.shape(y)) * 0.001 if noise else y

    def inputs(rng, n, index):
        # A sample's numbers depend on how many are drawn with it.
        return np.column_stack([rng.normal(10, 2, n), rng.normal(-1, 0.25, n)])

    def pair(level, n, rng):
        x = inputs(rng, n, None)
        return model((level,), x), model((level - 1,), x) if level else None

    return {
        "laws": decay_problem(model, finest=1),
        "one sample": decay_problem(model, finest=1, vectorized=False),
        "function": umimc.Problem(model, inputs, finest=1),
        "levels": umimc.Problem.from_levels(pair, finest=1),
    }[kind]


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("kind", ["laws", "one sample", "function", "levels"])
def test_an_edited_model_gets_a_warning_and_a_noisy_one_does_not(kind, noisy, path):
    factor = [1.0]
    problem = edited(kind, factor, np.random.default_rng(0) if noisy else None)
    first = umimc.estimate(problem, tol=0.1, rng=1, checkpoint=path)
    factor[0] += 1e-12  # as on another processor
    assert umimc.estimate(problem, tol=0.1, checkpoint=path) == first
    factor[0] = 1.1
    for tol in 0.1, 0.09:
        with pytest.warns(umimc.AccuracyWarning) as caught:
            result = umimc.estimate(problem, tol=tol, checkpoint=path)
        assert "model has changed" in str(caught[0].message)
        assert (result.warnings[0], result.unbiased) == (str(caught[0].message), False)


def test_a_finished_run_needs_no_working_model(path, caplog):
    def model(index, x):
        return decay(index, x) if works else 1 / 0

    works = True
    first = umimc.estimate(decay_problem(model), tol=0.1, rng=1, checkpoint=path)
    works = False
    assert umimc.estimate(decay_problem(model), tol=0.1, checkpoint=path) == first
    assert "could not be checked" in caplog.text


def test_the_files_of_format_3_give_their_results(path):
    model = Metered(format_fixtures.growth)
    shutil.copyfile(DATA / "checkpoint-3-mean.sqlite", path)
    assert format_fixtures.fixed_run("mean", path, model).unbiased
    assert model.calls == CHECK
    shutil.copyfile(DATA / "checkpoint-3-kept.sqlite", path)
    model.reset()
    stored = format_fixtures.kept_run(path, model)
    assert model.calls == CHECK
    tighter = format_fixtures.kept_run(path, model, tol=0.15)
    assert tighter.cost == stored.cost + model.cost - 2 * CHECK
    assert not [note for note in tighter.notes if "cannot use" in note]


def test_the_campaign_of_format_3_asks_for_its_round(path):
    shutil.copyfile(DATA / "checkpoint-3-round-out.sqlite", path)
    out = (DATA / "checkpoint-3-round-out.txt").read_text("utf-8").split()
    assert sorted(solve.id for solve in format_fixtures.open_campaign(path).ask()) == sorted(out)
