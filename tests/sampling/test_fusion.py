"""Small nets share a call of the model, which changes nothing else."""

import numpy as np
import pytest
from long_run_tools import Metered, decay_problem, two_outputs
from scipy import stats

import umimc
from umimc.lattice.indices import mixed_difference
from umimc.planning.context import Stage
from umimc.sampling.request import Request


def path_end(index, x):
    return np.exp(x["a"] * x["W"].sum(axis=1) + (x["W"] ** 3).sum(axis=1) / 2 ** index[0])


@pytest.mark.filterwarnings("ignore::umimc.UmimcWarning")
@pytest.mark.parametrize(
    ("statistic", "paths"),
    [(umimc.Mean(), True), (umimc.Variance(), False), (umimc.PartialVariance(0), True)],
)
def test_fused_nets_give_the_same_bits_in_fewer_calls(statistic, paths, monkeypatch):
    calls = []
    inputs = {"a": stats.uniform(), "W": umimc.BrownianMotion(lambda index: 4 * 2 ** index[0])}

    def model(index, x):
        calls.append(index)
        return (path_end if paths else two_outputs)(index, x)

    problem = umimc.Problem(model, inputs, finest=3) if paths else decay_problem(model)
    fused, few = umimc.estimate(problem, statistic, budget=3000, rng=1), len(calls)
    monkeypatch.setattr("umimc.run.job.Job.may_fuse", lambda *given: False)
    assert umimc.estimate(problem, statistic, budget=3000, rng=1) == fused
    assert few < len(calls) - few


def test_a_fused_call_stays_within_batch_size():
    model, sizes = Metered(), set()
    problem = decay_problem(lambda i, x: sizes.add(len(x)) or model(i, x), batch_size=24)
    assert umimc.estimate(problem, tol=0.02, rng=1).cost == model.cost
    assert max(sizes) <= 24


def test_in_series_all_the_nets_of_a_difference_share_a_call():
    class Nets(umimc.Method):
        def plan(self, run):
            yield Stage([Request((mixed_difference((1,)),), 8, 1024)], lambda outcomes: None)
            assert model.calls == 2
            yield from run.sample({(0,): 8})
            return run.finish("budget")

    model = Metered()
    umimc.estimate(decay_problem(model, finest=1), method=Nets(), budget=1e5, rng=1)
