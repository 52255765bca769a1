"""Sobol' indices in such numbers that their covariances cannot all be kept."""

import tracemalloc

import numpy as np
import pytest
import toys
from scipy import stats

import umimc


def linear(inputs, outputs):
    def model(index, x):
        return np.outer(x @ (1 / np.arange(1, inputs + 1)), np.arange(1, outputs + 1))

    return umimc.Problem(model, [stats.uniform()] * inputs, finest=0)


@pytest.mark.slow
def test_second_order_indices_of_42_inputs_take_little_memory():
    tracemalloc.start()
    try:
        found = umimc.sobol_indices(linear(42, 6), order=2, budget=905 * 150, rng=0)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 250e6
    shares = 1 / np.arange(1, 43) ** 2
    assert found.total_order.value[0] == pytest.approx(shares[0] / shares.sum(), abs=0.3)
    assert found.interactions[40, 41].value == pytest.approx(np.zeros(6), abs=1e-12)


class Fixed(umimc.Method):
    def plan(self, run):
        yield from run.sample({(0,): 48})
        return run.finish("budget")


def test_both_layouts_agree_and_a_checkpoint_keeps_its_own(monkeypatch, tmp_path):
    def run(**options):
        options |= {"method": Fixed(), "budget": 1e6, "rng": np.random.default_rng(0)}
        return umimc.sobol_indices(problem, order=2, **options).result

    model = toys.Counted(linear(12, 2).model)
    problem = umimc.Problem(model, [stats.uniform()] * 12, finest=0)
    with monkeypatch.context() as patch:
        patch.setattr("umimc.sobol._MOST_INDICES_TOGETHER", np.inf)
        together = run(checkpoint=tmp_path / "run")
    separate = run()
    assert separate.statistic != together.statistic
    for name in ("value", "standard_error"):
        np.testing.assert_allclose(getattr(separate, name), getattr(together, name), atol=1e-12)
    np.testing.assert_allclose(separate.terms[(0,)].mean, together.terms[(0,)].mean, atol=1e-12)
    model.calls.clear()
    assert run(checkpoint=tmp_path / "run") == together
    assert len(model.calls) == 1  # which checks the model


@pytest.mark.filterwarnings("ignore::umimc.FailureWarning")
def test_a_batch_summarised_in_blocks_gives_the_same_indices(monkeypatch):
    def model(index, x):
        if x[:, 0].max() > 0.99:
            raise ArithmeticError
        return np.where(x[:, 1] > 0.99, np.nan, x.sum(axis=1))

    class Many(umimc.Method):
        def plan(self, run):
            yield from run.sample({(0,): 1000})
            return run.finish("budget")

    problem = umimc.Problem(model, [stats.uniform()] * 3, finest=0)
    options = {"method": Many(), "budget": 1e6, "on_failure": "skip", "rng": 0}
    whole = umimc.sobol_indices(problem, **options).result
    monkeypatch.setattr("umimc.sampling.reduction._MANY_DESIGNS", 0)
    blocks = umimc.sobol_indices(problem, **options).result
    assert blocks.terms[(0,)].samples == whole.terms[(0,)].samples < 1000
    np.testing.assert_allclose(blocks.value, whole.value)
    np.testing.assert_allclose(blocks.standard_error, whole.standard_error, rtol=0.15)


def test_a_tolerance_for_each_output():
    found = umimc.sobol_indices(linear(40, 2), tol=[0.2, 0.03], rng=0)
    assert 0.01 < found.first_order.standard_error[:, 1].max() < 2 * 0.03
    with pytest.raises(ValueError, match=r"tol has shape \(40,\).*one for each output"):
        umimc.sobol_indices(linear(40, 2), tol=[0.1] * 40, rng=0)
