"""A statistic and a method of the user's own, through public names alone."""

from dataclasses import dataclass

import numpy as np
import pytest
import toys

import umimc


@dataclass(frozen=True)
class SecondMoment(umimc.Statistic):
    def features(self, x, y):
        return y**2


@dataclass(frozen=True)
class Halving(umimc.Method):
    levels: int = 8

    def plan(self, run):
        yield from run.sample({(k,): max(8000 >> k, 4) for k in range(self.levels)})
        assert run.spent == sum(term.samples * run.cost(i) for i, term in run.terms.items())
        return run.finish("budget", unbiased=True)


@pytest.mark.parametrize(
    "method", [umimc.UMIMC(), umimc.CoupledSum(), umimc.MLMC(), Halving()], ids=repr
)
def test_a_new_statistic_works_with_old_and_new_methods(method):
    result = umimc.estimate(
        toys.problem(toys.fast), SecondMoment(), method=method, budget=1e5, rng=0
    )
    toys.assert_agrees(result, 7 / 3)
    assert str(result).startswith("SecondMoment() by ")


def test_a_new_method_gets_statistics_workers_and_checkpoints(tmp_path):
    options = {"method": Halving(), "budget": 1e6, "rng": 0, "checkpoint": tmp_path / "run"}
    model = toys.Counted()
    first = umimc.estimate(toys.problem(model), umimc.Variance(), workers=2, **options)
    assert umimc.estimate(toys.problem(model), umimc.Variance(), **options) == first
    assert len(model.calls) == 1  # which checks the model
    toys.assert_agrees(first, 4 / 3)


@pytest.mark.parametrize(("finest", "unbiased"), [(None, False), (3, False), (2, True)])
def test_a_claim_to_be_unbiased_holds_only_if_no_index_is_left_out(finest, unbiased):
    problem = toys.problem(lambda index, x: np.ones(len(x)), finest=finest)
    assert umimc.estimate(problem, method=Halving(3), budget=1e6, rng=0).unbiased == unbiased


def test_a_new_method_cannot_pass_max_index():
    with pytest.raises(ValueError, match="beyond finest or max_index"):
        umimc.estimate(toys.problem(toys.never_called), method=Halving(), budget=1e6, max_index=3)


def test_features_that_do_not_match_the_order():
    class Wrong(SecondMoment):
        order = 2

    with pytest.raises(TypeError, match="has order 2"):
        umimc.estimate(toys.problem(), Wrong(), tol=1)
