"""cost="time" for vectorised models, whose time is no geometric sequence."""

import numpy as np
import pytest
import toys
from fake_clock import FakeClock
from scipy import stats

import umimc
from umimc.run import clock as clock_module
from umimc.run.clock import Clock
from umimc.run.measured_costs import MeasuredCosts

DECAY_INPUTS = [stats.norm(10, 2), stats.norm(-1, 0.25)]
DECAY = 10 * np.exp(-1 + 0.25**2 / 2)


def timed_decay(clock, levels, loops):
    """The manual's model, as a Python loop over its steps or in closed form."""

    def decay(index, x):
        levels.add(index[0])
        steps = 16 * 2 ** index[0]
        clock.advance((steps if loops else 10) * (2e-6 + 3e-9 * len(x)))
        return x[:, 0] / (1 - x[:, 1] / steps) ** steps

    return umimc.Problem(decay, DECAY_INPUTS, cost="time")


@pytest.mark.parametrize("loops", [True, False])
@pytest.mark.parametrize("goal", [{"tol": 0.003}, {"budget": 0.05}, {"max_cost": 0.05}])
def test_a_run_ends_at_moderate_levels(goal, loops):
    for seed in range(3):
        levels = set()
        with FakeClock(seed) as clock, toys.quietly():
            result = umimc.estimate(timed_decay(clock, levels, loops), rng=seed, **goal)
        toys.assert_agrees(result, DECAY)
        assert max(levels) < (15 if loops else 30)
        assert not any("not geometric" in note for note in result.notes)
        assert result.cost < 1.5 * goal.get("max_cost", 2)


@pytest.mark.parametrize("method", [umimc.MC(), umimc.MLMC(), umimc.SingleTerm()])
def test_every_method_starts_within_a_fraction_of_a_second(method):
    with FakeClock(0) as clock, toys.quietly():
        problem = timed_decay(clock, set(), loops=True)
        result = umimc.estimate(problem, method=method, max_cost=0.05, rng=0)
    toys.assert_agrees(result, DECAY)
    assert 0.01 < result.cost < 0.075


@pytest.mark.parametrize(
    "noise",
    [
        umimc.InnerSamples(stats.norm(), lambda index: 4 * 2 ** index[0]),
        umimc.BrownianMotion(lambda index: 2 * 2 ** index[0], antithetic=True),
    ],
)
def test_inputs_that_grow_are_priced_although_the_time_does_not(noise):
    def model(index, x):
        clock.advance(2e-5 + 1e-8 * len(x["Y"]))
        return np.exp(0.3 * x["Y"] + x["Z"].mean(axis=1))

    problem = umimc.Problem(model, {"Y": stats.norm(), "Z": noise}, cost="time")
    with FakeClock(1) as clock, toys.quietly():
        toys.assert_agrees(umimc.estimate(problem, tol=0.01, rng=1), np.exp(0.045))


def clock_with(calls, cost="time"):
    clock = Clock(umimc.Problem(toys.never_called, DECAY_INPUTS, cost=cost))
    for level, samples, seconds in calls:
        clock.record((level,), samples, seconds, failed=False)
    return clock


def test_the_growth_is_that_of_calls_of_one_size():
    # Each level takes 4 times as long, and has an eighth of the samples of the one below.
    sizes = {0: (512, 64), 1: (64, 8), 2: (8, 1), 3: (1,)}
    calls = [(k, n, 4**k * (1e-3 + 1e-6 * n)) for k in sizes for n in sizes[k]]
    costs = MeasuredCosts(clock_with(calls), (0,), vectorized=True)
    assert costs((5,)) / costs((4,)) == pytest.approx(4, rel=0.1)


def test_one_delayed_call_does_not_set_the_growth():
    calls = [(k, n, 2**k * 1e-4) for k in range(4) for n in (1, 2)] + [(3, 4, 1.0)]
    costs = MeasuredCosts(clock_with(calls), (0,), vectorized=True)
    assert costs((5,)) / costs((4,)) == pytest.approx(2)


def test_a_time_that_falls_with_the_level_still_makes_deep_levels_expensive():
    costs = MeasuredCosts(clock_with([(k, 1, 1e-3 / (1 + k)) for k in range(21)]), (0,), True)
    assert costs((20,)) > 1000 * costs((0,))


def test_a_busy_machine_is_not_blamed_on_the_cost(monkeypatch):
    # Calls of over a millisecond wait for 39 other programs.
    calls = [(k, 1, 1e-4 * 2**k * (40 if k > 3 else 1)) for k in range(7)]
    monkeypatch.setattr(clock_module, "_load", lambda: 40.0)
    clock_with(calls, cost=None).check()
    monkeypatch.setattr(clock_module, "_load", lambda: 1.0)
    with pytest.warns(umimc.CostWarning, match="20 times longer"):
        clock_with(calls, cost=None).check()
