"""A campaign plans by the times that it is told."""

import numpy as np
import pytest
from long_run_tools import INPUTS, decay
from scipy import stats

import umimc

pytestmark = pytest.mark.filterwarnings("ignore::umimc.AccuracyWarning")


def make(path, cost="time", inputs=INPUTS, **goal):
    problem = umimc.Problem(None, inputs, finest=2, cost=cost, vectorized=False)
    return umimc.Campaign(path, problem, rng=1, sampling="random", **goal or {"tol": 0.05})


def finish(path, seconds, **goal):
    """The result, and the seconds of each level, with a new campaign for each round."""
    spent = np.zeros(3)
    while solves := make(path, **goal).ask():
        times = {s.id: seconds[s.index[0]] for s in solves}
        make(path, **goal).tell_many({s.id: decay(s.index, s.x) for s in solves}, times)
        np.add.at(spent, [s.index[0] for s in solves], list(times.values()))
    return make(path, **goal).result(), spent


def test_a_budget_is_spent_in_the_seconds_that_are_told(tmp_path):
    result, spent = finish(tmp_path / "run.db", [60, 200, 700], budget=30_000, method=umimc.MLMC())
    assert result.cost == spent.sum()
    assert 0.7 * 30_000 < result.cost <= 30_000
    assert umimc.evaluations(tmp_path / "run.db")[2,].seconds.mean() == 700


def test_a_solve_costs_the_seconds_that_were_told_at_its_index(tmp_path):
    campaign = make(tmp_path / "run.db", tol=0.01)
    solves = campaign.ask()
    seconds = {s.id: 70 * 3 ** s.index[0] for s in solves}
    campaign.tell_many({s.id: decay(s.index, s.x) for s in solves}, seconds)
    assert {s.cost for s in campaign.ask() if s.index == (0,)} == {70}


@pytest.mark.filterwarnings("error::umimc.CostWarning")
def test_solves_without_a_time_do_not_make_the_others_seem_slow(tmp_path):
    campaign = make(tmp_path / "run.db", cost=None, tol=0.2)
    while solves := campaign.ask():
        seconds = {s.id: 60 * 2 ** s.index[0] for s in solves if s.index[0]}
        campaign.tell_many({s.id: decay(s.index, s.x) for s in solves}, seconds)


def test_a_time_is_needed_for_every_output_and_checked(tmp_path):
    campaign = make(tmp_path / "run.db")
    one, two, *_ = solves = campaign.ask()
    for seconds in None, 0:
        with pytest.raises(umimc.CampaignError, match=f"{two.id} needs the time.*seconds="):
            campaign.tell_many({one.id: 1.0, two.id: 1.0}, {one.id: 3, two.id: seconds})
    for seconds in -1, np.nan, np.inf, "3", [3]:
        with pytest.raises(umimc.CampaignError, match=f"The time of {one.id} is"):
            campaign.tell(one.id, 1.0, seconds)
    with pytest.raises(TypeError, match="seconds must be a dict"):
        campaign.tell_many({one.id: 1.0}, 3)
    assert campaign.ask() == solves
    campaign.tell(one.id, None)  # a failure needs none
    assert campaign.failed() == [one]


def test_a_time_may_be_added_later_and_changes_only_with_replace(tmp_path):
    campaign = make(tmp_path / "run.db", cost=None)
    solve = campaign.ask()[0]
    for seconds, replace, kept in (None, False, 0), (3, False, 3), (4, False, 3), (5, True, 5):
        campaign.tell(solve.id, 1.0, seconds, replace=replace)
        assert umimc.evaluations(tmp_path / "run.db")[solve.index].seconds == [kept]


def test_a_file_gives_the_times_in_a_column_of_their_own(tmp_path):
    path = tmp_path / "out.csv"
    campaign = make(tmp_path / "run.db", inputs={"seconds": stats.norm()})
    solve = campaign.write_requests(path)[0]
    assert path.read_text().startswith("id,level,input seconds\n")
    for text in "id;y\n{};0,5\n", "id;y;seconds\n{};0,5;00:01:10\n":
        path.write_text(text.format(solve.id))
        with pytest.raises(umimc.CampaignError, match=r"row 2: .* a column 'seconds' of plain"):
            campaign.read_outputs(path)
    path.write_text(f"id;Seconds;y\n{solve.id};70,25;0,5\n")
    campaign.read_outputs(path)
    kept = umimc.evaluations(tmp_path / "run.db")[solve.index]
    assert (kept.outputs, kept.seconds) == ([0.5], [70.25])
