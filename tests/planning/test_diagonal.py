"""What the axes have shown is not forgotten on the diagonal."""

import numpy as np
import pytest
import toys
from scipy import stats

import umimc
from umimc.lattice.hierarchy import Line
from umimc.planning.goal import Goal
from umimc.planning.samples import SampleSet
from umimc.run.loop import open_loop
from umimc.run.options import Options


def diagonal_of(model):
    """Its posterior, with two levels of its own and six of each axis."""
    problem = umimc.Problem(model, [stats.norm()] * 2, ndim=2)
    settings = {"max_index": None, "rng": 0, "workers": 1, "progress": False}
    with open_loop(
        problem, umimc.Mean(), Goal.checked(1e-3, None, None), Options(**settings)
    ) as loop:
        sample_set = SampleSet(loop.context, loop.context.lattice)
        loop.drive(sample_set.sample({term: 64 for k in range(7) for term in [(k, 0), (0, k)]}))
        sample_set.hierarchy = Line.of(sample_set.hierarchy)
        loop.drive(sample_set.sample({(1,): 64, (2,): 64}))
        return sample_set.posterior()


def test_a_slow_direction_outlasts_a_fast_one():
    def model(index, x):
        return x[:, 0] + (16.0 ** -index[0] + 0.01 * 2.0 ** -index[1]) * (1 + 0.1 * x[:, 1])

    assert diagonal_of(model).table([(6,)]).extent[0, 0] == pytest.approx(0.01 / 64, rel=0.2)


def test_axes_are_no_guide_to_a_scheme_that_converges_only_on_the_diagonal():
    def model(index, x):
        error = 16.0 ** -min(index) + 0.2 * (index[0] - index[1]) ** 2
        return 10 * x[:, 0] + error * (1 + 0.1 * x[:, 1])

    assert diagonal_of(model).table([(5,)]).extent[0, 0] < 1e-3


def test_a_start_does_not_climb_an_axis_that_has_stopped_shrinking():
    def model(index, x):
        unstable = 30 * x[:, 1] * (index[0] == 0)
        return x[:, 0] + unstable + 0.5 * 4.0 ** -min(index) * x[:, 1 + sum(index) % 2]

    problem = umimc.Problem(model, [stats.norm()] * 3, ndim=2)
    results = toys.repeat(3, problem, tol=0.01)
    assert abs(toys.errors(results, 0)).max() < 0.04
    assert np.median([result.cost for result in results]) < 1e6
