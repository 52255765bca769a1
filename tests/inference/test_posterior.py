"""What is inferred of terms whose moments are known."""

import numpy as np
import pytest
from scipy import stats
from toys import posterior_of

from umimc.inference import convergence


def geometric(index, x):
    """The difference at level k has the mean −2^−k and the variance 4^−k."""
    return x[:, 0] + 2.0 ** -index[0] * (1 + x[:, 1])


def test_a_geometric_model_is_extrapolated():
    table = posterior_of(geometric, [2000] * 6).table([(3,), (7,)])
    assert table.variance[:, 0] == pytest.approx([4.0**-3, 4.0**-7], rel=0.6)
    assert table.forecast[:, 0] == pytest.approx([-(2.0**-3), -(2.0**-7)], rel=0.4)
    assert table.doubt[0] < 0.1 < table.doubt[1]


@pytest.mark.parametrize(("growth", "margin"), [(2, 1), (4, 0), (8, -1)])
def test_the_margin_is_the_decay_less_the_growth_of_cost(growth, margin):
    posterior = posterior_of(geometric, [2000] * 6, cost=lambda index: growth ** index[0])
    assert convergence.rays_in_need(posterior)[0].margin == pytest.approx(margin, abs=0.25)


def test_differences_that_happen_to_be_zero_do_not_make_a_term_certain():
    def step(index, x):
        return x[:, 0] + 0.2 * 4.0 ** -index[0] * x[:, 1] > 0

    posterior = posterior_of(step, [4000, 4000, 4000, 4, 4])
    assert not posterior.seen.variance[3:].any()
    # The sign flips with a chance of the angle between the two levels over π.
    flips = -np.diff(np.arctan(0.2 * 4.0 ** -np.arange(2, 5))) / np.pi
    ratios = posterior.table([(3,), (4,)]).variance[:, 0] / flips
    assert ((ratios > 1 / 3) & (ratios < 5)).all()


def rising(index, x):
    """A 1% event, which coarse levels understate: every jump is upward."""
    return x[:, 0] - 0.4 * 2.0 ** -index[0] > 2.326


def chances_of_rising(levels):
    return np.diff(stats.norm.sf(2.326 + 0.4 * 2.0 ** -np.array(levels)))


def test_a_few_hundred_samples_without_a_jump_say_little_of_a_rarer_one():
    posterior = posterior_of(rising, [4000, 2000, 150, 100, 100])
    assert not posterior.seen.variance[2:].any()
    ratios = posterior.table([(2,), (3,)]).variance[:, 0] / chances_of_rising([1, 2, 3])
    assert (ratios > 1 / 5).all()


def test_a_discount_that_depends_on_the_level_is_not_mistaken_for_the_jumps():
    def digital(index, x):
        return (x[:, 0] - 0.05 * 2.0 ** -index[0] > 2) * (1 + 1e-3 * 2.0 ** -index[0])

    posterior = posterior_of(digital, [4000, 200, 200])
    assert 0 < posterior.seen.variance[1:].max() < 1e-6
    table = posterior.table([(1,), (2,)])
    jumps = np.diff(stats.norm.sf(2 + 0.05 * 2.0 ** -np.arange(3)))
    assert (table.variance[:, 0] > jumps / 10).all()
    assert (table.extent[:, 0] < 2 / 200).all()  # two jumps among the samples, which had none
