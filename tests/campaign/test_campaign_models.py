"""The requests of a problem with several models name the model."""

import csv

import pytest
from scipy import stats

import umimc

NAMES = ["beam", "3D, coarse", "1e3"]


def make(path, kind=None):
    inputs, costs = {"model": stats.norm()}, dict(zip(NAMES, (1, 2, 4), strict=True))
    problem = umimc.Problem.from_models(dict.fromkeys(NAMES), inputs, costs=costs, target="1e3")
    return umimc.Campaign(
        path, kind(None, inputs, finest=2) if kind else problem, budget=600, rng=1
    )


def test_a_solve_and_a_round_name_their_models(tmp_path):
    solves = make(tmp_path / "run.db").ask()
    assert {(s.index[0], s.model) for s in solves} == set(enumerate(["3D, coarse", "beam", "1e3"]))
    assert f"{sum(s.model == 'beam' for s in solves)} of 'beam', " in repr(solves)
    assert {s.model for s in make(tmp_path / "other.db", umimc.Problem).ask()} == {None}


def test_the_file_has_a_column_for_the_model_which_is_read_back_and_checked(tmp_path):
    campaign, path = make(tmp_path / "run.db"), tmp_path / "requests.csv"
    solves = campaign.write_requests(path)
    header, *rows = csv.reader(path.read_text().splitlines())
    assert header == ["id", "model", "input model"]
    assert [row[1].lstrip("'") for row in rows] == [s.model for s in solves]

    def answer(models):
        done = [[name, model, x, x] for (name, _, x), model in zip(rows, models, strict=True)]
        with path.open("w", newline="") as file:
            csv.writer(file).writerows([[*header, "stress"], *done])
        return campaign.read_outputs(path)

    with pytest.raises(umimc.CampaignError, match="Its model is beam, but its id was asked for"):
        answer(["beam"] * len(rows))
    assert answer([row[1] for row in rows]) == answer([s.model for s in solves]) == len(solves)
