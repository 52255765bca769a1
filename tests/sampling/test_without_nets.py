"""Inputs that the points of a net cannot give."""

import numpy as np
import pytest
from scipy import stats

import umimc
from umimc.problem.problem import inputs_of
from umimc.sampling.nets import net_points

MOST = stats.qmc.Sobol.MAXDIM


@pytest.mark.parametrize("others", [{}, {"W": umimc.BrownianMotion(2)}])
def test_a_heavy_discrete_tail_gets_random_numbers(others):
    def is_one(index, x):
        return (x["k"] if others else x[:, 0]) == 1

    problem = umimc.Problem(is_one, {"k": stats.zipf(1.5), **others}, finest=0)
    result = umimc.estimate(problem, budget=20_000, rng=1)
    assert abs(result.value - stats.zipf(1.5).pmf(1)) < 4 * result.standard_error
    assert "input k" in inputs_of(problem).obstacle_to_nets
    with pytest.raises(ValueError, match='sampling="random"'):
        umimc.estimate(problem, budget=100, sampling="qmc")


@pytest.mark.parametrize(
    "law", [stats.zipf(4), stats.yulesimon(0.5), stats.poisson(1e7), stats.logser(0.9)]
)
def test_other_discrete_laws_keep_their_nets(law):
    assert not inputs_of(umimc.Problem(None, [law])).obstacle_to_nets


@pytest.mark.slow
def test_more_inputs_than_a_net_has_dimensions_get_random_numbers():
    problem = umimc.Problem(lambda index, x: x.mean(axis=1), [stats.norm()] * (MOST + 1), finest=0)
    result = umimc.estimate(problem, budget=200, rng=1)
    assert abs(result.value) < 4 * MOST**-0.5 / 10
    assert "21,202 inputs" in inputs_of(problem).obstacle_to_nets


def test_a_second_draw_may_go_beyond_the_last_dimension():
    points = net_points("key", ["net"], MOST + 2, 0, 8)
    np.testing.assert_array_equal(np.sort(points[:, -1] * 8 // 1), range(8))
    assert not np.array_equal(points[:, MOST], points[:, 0])
