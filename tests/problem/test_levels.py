"""`Problem.from_levels`."""

import time

import numpy as np
import pytest
import toys

import umimc
from umimc.lattice.indices import alone
from umimc.run.job import Job, Task
from umimc.sampling.request import Batch, Request


def pair(level, n, rng):
    x = rng.normal(0.5, 1, (n, 2))
    return toys.fast((level,), x), toys.fast((level - 1,), x) if level else None


def cost(level):
    return 3 + 2**level


@pytest.mark.parametrize(
    "method",
    [umimc.UMIMC(), umimc.MLMC(), umimc.MC(), umimc.SingleTerm(), umimc.IndependentSum()],
    ids=repr,
)
def test_the_cost_is_that_of_the_pairs(method):
    spent = []

    def counted(level, n, rng):
        spent.append(n * cost(level))
        return pair(level, n, rng)

    problem = umimc.Problem.from_levels(counted, cost=cost)
    (result,) = toys.repeat(1, problem, method=method, tol=0.05)
    toys.assert_agrees(result, 1)
    assert result.cost == sum(spent)


def test_it_draws_what_the_dictionary_recipe_draws(tmp_path):
    def both_corners(rng, n, index):
        return dict(zip((index[0], index[0] - 1), pair(index[0], n, rng), strict=True))

    recipe = umimc.Problem(lambda index, outputs: outputs[index[0]], both_corners, finest=2)
    options = {"statistic": umimc.Variance(), "method": Levels(), "budget": 1e6, "rng": 0}
    problem = umimc.Problem.from_levels(pair, finest=2)
    for _ in range(2):
        found = umimc.estimate(problem, checkpoint=tmp_path / "run", **options)
        assert found.value == umimc.estimate(recipe, **options).value


class Levels(umimc.Method):
    def plan(self, run):
        yield from run.sample({(level,): 200 for level in range(3)})
        return run.finish("budget")


def test_a_level_alone_is_its_fine_output():
    problem = umimc.Problem.from_levels(lambda level, n, rng: (np.full(n, level), np.zeros(n)))
    batch = Batch(Request((alone((3,)),), 16), "stream", 0, 16)
    finished = Job(problem, umimc.Mean(), ((),), "key", False)(Task(batch)).finished[0]
    assert (finished.summaries[0].estimate, finished.evaluations) == ([3], (16,))


def test_its_time_is_measured(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    def slow(level, n, rng):
        now[0] += n * 4.0**level
        return pair(level, n, rng)

    problem = umimc.Problem.from_levels(slow, cost="time", finest=2)
    assert umimc.estimate(problem, method=Levels(), budget=1e6, rng=0).cost == 200 * (1 + 4 + 16)


@pytest.mark.parametrize("how", ["raise", "None", "nan"])
def test_its_failures_are_those_of_a_model(how):
    def fragile(level, n, rng):
        x = rng.random(n)
        if how != "nan" and x.max() > 0.9:
            return None if how == "None" else 1 / 0
        return x, np.where(x > 0.9, np.nan, x)

    problem, options = umimc.Problem.from_levels(fragile, finest=2), {"budget": 1e6, "rng": 0}
    with pytest.raises(umimc.ModelError, match="on_failure"):
        umimc.estimate(problem, method=Levels(), **options)
    with pytest.warns(umimc.FailureWarning):
        result = umimc.estimate(problem, method=Levels(), on_failure="skip", **options)
    assert result.failures + sum(term.samples for term in result.terms.values()) == 600
    toys.assert_agrees(result, 0.5 if how == "nan" else 0.45)


def test_coupled_sum_is_refused():
    with pytest.raises(ValueError, match=r"CoupledSum.*only pairs.*IndependentSum"):
        umimc.estimate(umimc.Problem.from_levels(pair), method=umimc.CoupledSum(), tol=0.05, rng=0)


def test_a_function_that_returns_no_pair():
    problem = umimc.Problem.from_levels(lambda level, n, rng: rng.random(n))
    with pytest.raises(umimc.ModelError, match=r"Return the tuple \(fine, coarse\)"):
        umimc.estimate(problem, tol=0.1, on_failure="skip")
