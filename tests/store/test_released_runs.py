"""The checkpoints and campaigns that a release wrote with its default method are used in full."""

import numpy as np
import pytest
import stored_runs
import toys


@pytest.mark.parametrize("name", stored_runs.RUNS)
def test_a_finished_run_calls_no_model(name, tmp_path):
    path, record = stored_runs.unpack("4a7ba25", name, tmp_path)
    with toys.quietly():
        result = stored_runs.RUNS[name](checkpoint=path)
    assert stored_runs.calls == []
    for found, stored in zip(stored_runs.values(result), record["values"], strict=True):
        np.testing.assert_allclose(found, stored, rtol=1e-6)


@pytest.mark.parametrize("name", stored_runs.CAMPAIGNS)
def test_a_campaign_asks_for_the_round_that_is_out(name, tmp_path):
    path, record = stored_runs.unpack("4a7ba25", name, tmp_path)
    solves = stored_runs.campaign(name, path).ask()
    assert sorted(solve.id for solve in solves) == sorted(id for id, _, _ in record["out"])
