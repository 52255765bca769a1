"""The checkpoints and campaigns that a release wrote with its default method are used in full."""

import numpy as np
import pytest
import stored_runs
import toys

import umimc


@pytest.mark.parametrize("name", stored_runs.RUNS)
def test_a_finished_run_uses_all_its_samples(name, tmp_path, caplog):
    path, record = stored_runs.unpack("4a7ba25", name, tmp_path)
    with toys.quietly():
        result = stored_runs.RUNS[name](checkpoint=path)
    # That run happened to spend less than its budget, and this one spends the rest.
    assert stored_runs.work() <= (
        3000 - record["work"] if name == "budget" else record["work"] / 10
    )
    assert not caplog.text
    results = list(result.values()) if isinstance(result, umimc.Results) else [result]
    for found, stored in zip(results, record["values"], strict=True):
        assert not found.unbiased
        assert "earlier release" in found.notes[0]
        if name != "sobol":
            error = np.ravel(found.standard_error + found.bias)
            assert (abs(np.ravel(found.value) - stored) <= 6 * error).all()
    if name not in ("from-levels", "two-directions"):  # whose work is counted in other units
        assert results[0].cost == record["work"] + stored_runs.work()
    stored_runs.calls.clear()
    with toys.quietly():
        assert stored_runs.values(stored_runs.RUNS[name](checkpoint=path)) == stored_runs.values(
            result
        )
    assert len(stored_runs.calls) <= 1


def test_an_unbiased_run_refuses_to_pool_before_any_sample(tmp_path):
    path, _ = stored_runs.unpack("4a7ba25", "mean", tmp_path)
    before = path.read_bytes()
    with pytest.raises(umimc.CheckpointError, match="can only be pooled"):
        stored_runs.RUNS["mean"](checkpoint=path, unbiased=True)
    assert (stored_runs.calls, path.read_bytes()) == ([], before)


@pytest.mark.parametrize("name", stored_runs.CAMPAIGNS)
def test_a_campaign_asks_for_the_round_that_is_out(name, tmp_path):
    path, record = stored_runs.unpack("4a7ba25", name, tmp_path)
    campaign = stored_runs.campaign(name, path)
    solves = campaign.ask()
    assert (campaign.result().status, np.isfinite(campaign.result().value)) == ("pending", True)
    assert sorted(solve.id for solve in solves) == sorted(id for id, _, _ in record["out"])
