"""Which kind of sampling a run takes when it is not told."""

import numpy as np
import pytest
import toys
from scipy import stats

import umimc


@pytest.mark.parametrize("method", [umimc.UMIMC(), umimc.MIMC(), umimc.MLMC()], ids=repr)
def test_a_smooth_model_gets_nets(method):
    result = umimc.estimate(toys.problem(toys.fast), method=method, tol=1e-3, rng=0)
    assert result.method.endswith("with QMC")
    assert result.cost < (4 / 3) / 1e-3**2 / 10
    toys.assert_agrees(result, 1)


class Fixed(umimc.Method):
    def plan(self, run):
        yield from run.sample({(0,): 500, (1,): 100})
        return run.finish("budget")


@pytest.mark.parametrize("method", [umimc.CoupledSum(), umimc.SingleTerm(), Fixed()], ids=repr)
def test_a_method_without_nets_gets_random_samples(method):
    auto, random = (
        umimc.estimate(toys.problem(toys.fast), method=method, budget=5e3, rng=0, **options)
        for options in ({}, {"sampling": "random"})
    )
    assert (auto.value, auto.method) == (random.value, random.method)


def test_an_inputs_function_gets_random_samples():
    problem = umimc.Problem(toys.fast, lambda rng, n, index: rng.random((n, 2)))
    assert "QMC" not in umimc.estimate(problem, tol=0.01, rng=0).method


@pytest.mark.parametrize(
    ("first", "then"), [("random", "auto"), ("qmc", "auto"), ("auto", "auto"), ("auto", "qmc")]
)
def test_a_checkpoint_keeps_its_kind(first, then, tmp_path):
    model = toys.Counted(toys.fast)
    options = {"problem": toys.problem(model), "tol": 5e-3, "checkpoint": tmp_path / "run.db"}
    before = umimc.estimate(sampling=first, rng=0, **options)
    model.calls.clear()
    after = umimc.estimate(sampling=then, **options)
    assert (after.value, after.method, len(model.calls)) == (before.value, before.method, 1)


def test_nets_that_all_agree_still_have_an_error_bar():
    # Each net of up to 1,024 points has half of them below the step, but for a chance of 1e-3.
    chance = 0.5 + 2.0**-20
    problem = umimc.Problem(lambda index, x: x[:, 0] < chance, [stats.uniform()], finest=0)
    results = toys.repeat(5, problem, budget=8000, sampling="auto")
    assert np.all(toys.coverage(results, chance) == 1)
