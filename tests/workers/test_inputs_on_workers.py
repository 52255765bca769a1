"""A worker draws what its caller draws, or says that it does not."""

import copy
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import numpy as np
import pytest
from long_run_tools import Inline, fixed_plan, normal_problem
from scipy import stats

import umimc


def normal():
    return stats.Normal(mu=10, sigma=2)


class Subclass(stats.Normal):
    pass


LAWS = {
    "normal": normal,
    "shifted": lambda: 2 * normal() + 1,
    "lognormal": lambda: stats.exp(normal() / 10),
    "truncated": lambda: stats.truncate(normal(), 9, 12),
    "mixture": lambda: stats.Mixture([normal(), stats.Normal()]),
    "standard": stats.Normal,
    "subclass": lambda: Subclass(mu=10, sigma=2),
}


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda law: pickle.loads(cloudpickle.dumps(law))])
def test_a_copy_of_a_problem_has_the_same_normal(name, clone):
    (law,) = clone(umimc.Problem(first_column, [LAWS[name]()])).inputs
    assert np.array_equal(law.sample(4, rng=1), LAWS[name]().sample(4, rng=1))


def test_scipy_is_left_alone_until_a_problem_is_pickled():
    script = """if True:
        import pickle, umimc
        from scipy import stats
        problem = umimc.Problem(None, [stats.Normal(mu=10, sigma=2)])
        assert "__getnewargs__" not in vars(stats.Normal)
        assert pickle.loads(pickle.dumps(problem)).inputs[0].mean() == 10
    """
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize("place", ["inputs", "function", "model"])
@pytest.mark.slow
def test_a_normal_reaches_other_processes_wherever_it_is_held(place, pool):
    result = fixed_plan(normal_problem(place), workers=pool)
    assert result == fixed_plan(normal_problem(place))
    assert abs(result.value - 10) < 4 * result.standard_error


@pytest.mark.slow
def test_a_normal_reaches_local_processes_in_compare():
    options = {"budgets": [400], "repeats": 2, "reference": 10, "rng": 1, "workers": 2}
    table = umimc.compare(normal_problem("inputs"), {"MC": umimc.MC(0)}, **options)
    assert table.rmse["MC"] < 4 * 2 / np.sqrt(400)


def first_column(index, x):
    return x[:, 0]


class Forgetful:
    """A uniform law whose copy has moved in one of its two methods."""

    def __init__(self, method, shift, moved=False):
        self.method, self.shift, self.moved = method, shift, moved

    def rvs(self, size, random_state):
        return random_state.random(size) + self.shift * (self.moved and self.method == "rvs")

    def ppf(self, q):
        return q + self.shift * (self.moved and self.method == "ppf")

    def __reduce__(self):
        return Forgetful, (self.method, self.shift, True)


@pytest.mark.parametrize("method", ["rvs", "ppf"])
def test_a_worker_that_draws_another_law_is_refused(method):
    problem = umimc.Problem(
        first_column, {"big": stats.norm(1e9, 1e6), "small": Forgetful(method, 0.01)}, finest=0
    )
    with pytest.raises(umimc.UmimcError, match=r"does not draw.*input small gave"):
        fixed_plan(problem, workers=Inline())
    with pytest.raises(umimc.UmimcError, match="does not draw"):
        umimc.compare(
            problem, {"MC": umimc.MC(0)}, budgets=[99], repeats=1, reference=0, workers=Inline()
        )
    with ThreadPoolExecutor(2) as threads:  # the remedy
        assert fixed_plan(problem, workers=threads) == fixed_plan(problem)


def test_a_worker_may_differ_in_the_last_digits():
    problem = umimc.Problem(first_column, [Forgetful("rvs", 1e-13)], finest=0)
    assert fixed_plan(problem, workers=Inline()).value == pytest.approx(fixed_plan(problem).value)


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.slow
def test_an_inputs_function_is_held_to_its_draws_too(vectorized, pool):
    caller = os.getpid()

    def noise(rng, n, index):
        return {"steps": 4, "noise": (rng.random(n), rng.random((n, 3)) * (os.getpid() == caller))}

    problem = umimc.Problem(lambda i, x: x["noise"][0], noise, finest=0, vectorized=vectorized)
    with pytest.raises(umimc.UmimcError, match=r"does not draw.*inputs function gave 0\.0 there"):
        fixed_plan(problem, workers=pool)


def test_inputs_that_do_not_repeat_even_in_the_caller_still_run(pool):
    def unseeded(rng, n, index):
        return np.random.default_rng().uniform(1, 2, n)

    assert 1 < fixed_plan(umimc.Problem(lambda i, x: x, unseeded, finest=0), workers=pool).value < 2


def test_inputs_that_raise_are_reported_as_in_series(pool):
    problem = umimc.Problem(lambda index, x: x, lambda rng, n, index: 1 / 0, finest=0)
    with pytest.raises(umimc.ModelError, match=r"inputs\(rng.*ZeroDivisionError"):
        fixed_plan(problem, workers=pool)
