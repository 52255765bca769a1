"""Asking and telling, which must give what `estimate` gives."""

import random
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from format_fixtures import DATA, ends, fixed_campaign
from long_run_tools import INPUTS, PATIENCE, Metered, decay, posix_only, script
from scipy import stats

import umimc
from umimc_problems import ivp

pytestmark = pytest.mark.filterwarnings("ignore::umimc.UmimcWarning")
PATHS = {"a": stats.uniform(), "W": umimc.BrownianMotion(lambda index: 2 * 2 ** index[0])}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.db"


def finish(make, solve, parts=1):
    """Answer a campaign shuffled, in parts, and with a restart for each."""
    order, rounds = random.Random(0), 0
    while solves := make().ask():
        rounds += 1
        order.shuffle(solves)
        for part in range(parts):
            make().tell_many({s.id: solve(s.index, s.x) for s in solves[part::parts]})
            if rounds == 1 and part < parts - 1:
                assert set(make().ask()) == set(solves) - {
                    s for done in range(part + 1) for s in solves[done::parts]
                }
    return rounds


def exact(index, x):
    """Sums and products alone, whose bits are the same for one sample as for many."""
    return x[..., 0] * (1 + x[..., 1] * (1 + x[..., 1] / 2 ** sum(index)))


def named(index, x):
    return {"u": exact(index, x), "both": np.stack([x[..., 0], x[..., 1]], axis=-1)}


def of_path(index, x):
    return np.prod(1 + 0.2 * x["W"], axis=-1) * x["a"]


def noise(rng, n, index):
    return rng.normal([10, -1], [2, 0.25], (n, 2))


RUNS = {
    "default": (exact, INPUTS, {}, umimc.Mean(), {"tol": 0.3}),
    "random": (exact, INPUTS, {}, umimc.Variance(), {"budget": 600, "sampling": "random"}),
    "calibrated": (
        exact,
        INPUTS,
        {},
        {"m": umimc.Mean(), "q": umimc.Quantile(0.5)},
        {"budget": 900},
    ),
    "designs": (exact, INPUTS, {"finest": 1}, umimc.PartialVariance(0), {"budget": 500}),
    "coupled": (exact, INPUTS, {}, umimc.Mean(), {"budget": 600, "method": umimc.CoupledSum()}),
    "directions": (named, INPUTS, {"ndim": 2, "finest": 2}, umimc.Mean(), {"budget": 600}),
    "paths": (of_path, PATHS, {"finest": 3}, umimc.Mean(), {"budget": 500}),
    "single": (lambda i, x: np.float32(exact(i, x)), INPUTS, {}, umimc.Mean(), {"budget": 400}),
    "function": (exact, noise, {}, umimc.Mean(), {"budget": 400}),
}


@pytest.mark.parametrize(
    ("name", "vectorized"),
    [(name, False) for name in RUNS if name != "calibrated"]
    + [(name, True) for name in ("calibrated", "designs", "paths")],
)
def test_shuffled_answers_in_parts_and_across_restarts_give_the_direct_bits(name, vectorized, path):
    model, inputs, settings, statistic, options = RUNS[name]
    problem = partial(umimc.Problem, inputs=inputs, vectorized=vectorized, **settings)
    make = partial(umimc.Campaign, path, problem(None), statistic, rng=3, **options)
    finish(make, model, parts=2)
    assert make().result() == umimc.estimate(problem(model), statistic, rng=3, **options)


def test_the_ivp_takes_few_rounds_and_each_says_what_it_costs(path):
    campaign, paid, rounds = umimc.Campaign(path, ivp.problem(), tol=0.02, rng=1), 0, 0
    while solves := campaign.ask():
        assert repr(solves).startswith(f"{len(solves)} solves at a cost of {solves.cost:,.0f}")
        campaign.tell_many({s.id: decay(s.index, s.x) for s in solves})
        paid, rounds = paid + solves.cost, rounds + 1
    assert rounds <= 6
    assert paid == campaign.result().cost
    assert campaign.ask() == []


def small(path, vectorized=False, **options):
    problem = umimc.Problem(None, INPUTS, finest=1, vectorized=vectorized)
    return umimc.Campaign(path, problem, **{"budget": 300, "rng": 1, **options})


def test_the_result_before_the_end_is_the_best_so_far(path):
    campaign = small(path)
    with pytest.warns(umimc.AccuracyWarning, match="Tell more"):
        nothing = campaign.result()
    assert np.isnan(nothing.value)
    assert "waiting" in str(nothing)
    nothing.save(path.with_suffix(".json"))
    assert umimc.Result.load(path.with_suffix(".json")) == nothing
    campaign.tell_many({s.id: exact(s.index, s.x) for s in campaign.ask()})
    early = campaign.result()
    finish(lambda: campaign, exact)
    last = campaign.result()
    assert (early.status, early.unbiased, last.unbiased) == ("pending", False, True)
    assert abs(early.value - last.value) < 4 * early.standard_error + early.bias
    assert last.standard_error < early.standard_error


@pytest.mark.parametrize("rng", [lambda: None, lambda: np.random.default_rng(5)])
def test_the_seed_holds_from_ask_to_ask(rng, path):
    campaign = small(path, rng=rng())
    first = campaign.ask()
    first[0].x[:] = 0  # a solver may overwrite its inputs
    for again in campaign.ask(), small(path, rng=rng()).ask():
        assert again == first
        assert again[0].x.all()


def test_a_wrong_answer_is_refused_and_loses_nothing(path):
    campaign = small(path)
    one, two, three, *_ = campaign.ask()
    campaign.tell(one.id, 1.5)
    before = path.read_bytes()
    campaign.tell(f" {one.id.upper()}", 1.5)
    other = small(path.with_name("other.db"), rng=2).ask()[0]
    wrong = [
        (one.id, 2.5, r"told 1.5 before, and now 2.5.*replace=True"),
        (one.id, None, "and now a failure"),
        (two.id, [1.0, 2.0], r"has shape \(2,\), but those before it have shape \(\)"),
        (two.id, {"u": 1.0}, "names and shapes"),
        (two.id, "diverged", "Tell a real number"),
        (two.id, 1j, "Tell a real number"),
        (two.id, [], "Tell a real number"),
        (two.id, -1e30, "a common fill value.*None for a failed run"),
        *((given, 1.0, "not asked for") for given in (other.id, two.id + "999", 7, None, "")),
    ]
    for given, output, message in wrong:
        with pytest.raises(umimc.CampaignError, match=message):
            campaign.tell_many({three.id: 1.0, given: output})
    assert path.read_bytes() == before


def test_replace_mends_a_wrong_value_and_a_wrong_shape(path):
    campaign = small(path)
    one, two, *_ = campaign.ask()
    campaign.tell_many({one.id: [1.0], two.id: [2.0]})
    with pytest.raises(umimc.CampaignError, match="all again in one call"):
        campaign.tell(one.id, 1.0, replace=True)
    campaign.tell_many({one.id: 1.0, two.id: 2.0}, replace=True)
    campaign.tell_many({s.id: exact(s.index, s.x) for s in (one, two)}, replace=True)
    finish(lambda: campaign, exact)
    problem = umimc.Problem(exact, INPUTS, finest=1, vectorized=False)
    assert campaign.result() == umimc.estimate(problem, budget=300, rng=1)


def test_rounds_that_were_planned_on_a_wrong_value_still_count_once_it_is_replaced(path):
    campaign = small(path)
    first = campaign.ask()[0]
    campaign.tell(first.id, 1.0)
    finish(lambda: campaign, exact)
    campaign.tell(first.id, exact(first.index, first.x), replace=True)
    assert campaign.ask() == []
    result, truth = campaign.result(), 10 * (1 - 1 + (1 + 0.25**2) / 2)
    assert result.unbiased
    assert abs(result.value - truth) < 4 * result.standard_error


def test_outputs_by_name_may_come_in_any_order(path):
    campaign = small(path)
    one, two, *_ = campaign.ask()
    campaign.tell_many({one.id: {"a": 1, "b": [2, 3]}, two.id: {"b": [2, 3], "a": 1}})
    outputs = [own.outputs for own in umimc.evaluations(path).values()]
    assert [row for own in outputs for row in own["b"].tolist()] == [[2, 3]] * 2


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("failure", [None, np.nan, {"u": None}])
def test_a_failure_raises_until_it_is_mended(failure, vectorized, path):
    campaign = small(path, vectorized)
    bad = campaign.ask()[3]
    campaign.tell(bad.id, failure)
    for call in campaign.ask, campaign.result:
        with pytest.raises(umimc.ModelError, match=f"{bad.id}.*start=.*skip") as caught:
            call()
        assert (caught.value.index, caught.value.inputs.tolist()) == (bad.index, bad.x.tolist())
    (again,) = campaign.failed()
    campaign.tell(again.id, exact(again.index, again.x))
    campaign.tell(bad.id, failure)  # the old file is read once more
    finish(lambda: campaign, exact)
    problem = umimc.Problem(exact, INPUTS, finest=1, vectorized=vectorized)
    assert campaign.result() == umimc.estimate(problem, budget=300, rng=1)
    assert campaign.failed() == []


@pytest.mark.parametrize("vectorized", [False, True])
def test_skipped_failures_are_those_of_a_direct_run(vectorized, path):
    def fragile(index, x):
        return np.where(x[..., :1] > 12.5 + index[0], np.nan, np.stack([exact(index, x)] * 2, -1))

    def told(index, x):
        return np.nan if np.isnan(y := fragile(index, x)).any() else y

    campaign = small(path, vectorized, on_failure="skip")
    finish(lambda: campaign, told)
    problem = umimc.Problem(fragile, INPUTS, finest=1, vectorized=vectorized)
    result, direct = (
        campaign.result(),
        umimc.estimate(problem, budget=300, rng=1, on_failure="skip"),
    )
    assert (result.value.tolist(), result.cost) == (direct.value.tolist(), direct.cost)
    assert result.failures == direct.failures > 0
    assert not result.unbiased


def test_a_campaign_and_direct_runs_share_one_file(path):
    campaign = small(path)
    finish(lambda: campaign, exact)
    model = Metered(exact)
    problem = umimc.Problem(model, INPUTS, finest=1, vectorized=False)
    assert umimc.estimate(problem, budget=300, checkpoint=path) == campaign.result()
    assert model.calls == 0
    longer = umimc.estimate(problem, budget=600, checkpoint=path)
    assert small(path, budget=600).result() == longer
    other = umimc.Campaign(path, problem, {"mean": umimc.Mean()}, tol=0.5)
    assert (other.ask(), other.result().status) == ([], "tolerance")


def test_many_may_tell_at_once(path):
    solves = small(path).ask()[:24]
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda s: small(path).tell(s.id, exact(s.index, s.x)), solves))
    assert not set(solves) & set(small(path).ask())


@posix_only
def test_a_kill_loses_nothing_that_was_acknowledged(tmp_path, path):
    body = """
    import threading
    problem = umimc.Problem(None, INPUTS, finest=1, vectorized=False)
    campaign = umimc.Campaign("run.db", problem, budget=3000, rng=1)
    for count, s in enumerate(campaign.ask()):
        if count == 3:
            threading.Timer(0.005, os.kill, (os.getpid(), signal.SIGKILL)).start()
        campaign.tell(s.id, 1.0)
        print(s.id, flush=True)
    time.sleep(1000)
    """
    with script(tmp_path, body) as process:
        acknowledged = process.communicate(timeout=PATIENCE)[0].split()
    assert (process.returncode, len(acknowledged) >= 3) == (-signal.SIGKILL, True)
    assert not {s.id for s in small(path, budget=3000).ask()}.intersection(acknowledged)


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (umimc.Problem(None, INPUTS), {"tol": 1, "workers": 2}, "takes no workers"),
        (umimc.Problem(None, INPUTS), {"tolerance": 1}, "tolerance"),
        (umimc.Problem(None, INPUTS), {}, "Give tol"),
        (umimc.Problem(None, INPUTS), {"budget": 1}, "too small"),
        (umimc.Problem(None, noise), {"tol": 1}, "vectorized=False"),
        (umimc.Problem.from_levels(noise), {"tol": 1}, "own noise"),
    ],
)
def test_what_cannot_work_is_refused_at_once(problem, options, message, path):
    with pytest.raises((TypeError, ValueError), match=message):
        umimc.Campaign(path, problem, **options)


def test_another_problem_or_seed_is_refused_at_once(path):
    small(path).ask()
    with pytest.raises(umimc.CheckpointError, match="another seed"):
        small(path, rng=2)
    with pytest.raises(umimc.CheckpointError, match="another problem"):
        small(path, vectorized=True)


def test_a_damaged_answer_is_refused(path):
    campaign = small(path)
    first = campaign.ask()[0]
    campaign.tell(first.id, np.pi)
    path.write_bytes(path.read_bytes().replace(np.float64(np.pi).tobytes(), bytes(8)))
    for call in campaign.ask, partial(campaign.tell, first.id, 0.0):
        with pytest.raises(umimc.CheckpointError, match="checksum"):
            call()


def test_a_campaign_of_format_2_goes_on(path):
    shutil.copyfile(DATA / "checkpoint-2-campaign.sqlite", path)
    campaign = fixed_campaign(path)
    (last,), (failed,) = campaign.ask(), campaign.failed()
    assert (last.id, failed.id) == ("tjqbmgtkddxx-0", "zbfgvqqsfrkt-0")
    campaign.tell(last.id, ends(last.x))
    result, kept = campaign.result(), umimc.evaluations(path)[0,]
    np.testing.assert_allclose(
        result.value, [1.2014752497082624, 0.02179808345706888, 0.08151628824102064], rtol=1e-12
    )
    assert (result.failures, len(kept), kept.inputs["W"].shape[1]) == (1, 24, 4)
    assert result.outputs["end"].value == pytest.approx(np.nanmean(kept.outputs["end"]))
