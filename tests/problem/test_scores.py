"""Every kind of input can be made from standard normal scores, far into both tails."""

import numpy as np
import pytest
from scipy import stats

import umimc
from umimc.problem.inputs.rows import side_by_side
from umimc.problem.problem import inputs_of

INDEX = (1,)
CORRELATION = [[1, 0.6], [0.6, 1]]


def doubling(index):
    return 2 << index[0]


KINDS = {
    "scalar": stats.gamma(2),
    "discrete": stats.poisson(3),
    "random variable": stats.Normal(mu=1, sigma=2),
    "multivariate normal": stats.multivariate_normal([1, 2], CORRELATION),
    "copula": umimc.GaussianCopula([stats.expon(), stats.uniform()], CORRELATION),
    "empirical": umimc.Empirical([[0.0, 1.0], [1.0, 3.0], [5.0, 2.0]]),
    "path": umimc.BrownianMotion(doubling, dimension=2),
    "inner samples": umimc.InnerSamples(stats.expon(), doubling),
    "field": umimc.GaussianField(lambda r: np.exp(-3 * r), doubling),
}


def inputs(given):
    return inputs_of(umimc.Problem(None, given))


@pytest.mark.parametrize("kind", KINDS)
def test_normal_scores_give_the_law_of_random_draws(kind):
    n, rng = 40_000, np.random.default_rng(0)
    own = inputs({"z": KINDS[kind], "u": stats.uniform()})
    scores = rng.standard_normal((n, own.dimension(INDEX)))
    before = scores.copy()
    mapped = side_by_side(own.from_scores(scores, INDEX), n)
    drawn = side_by_side(own.draw(rng, n, INDEX), n)
    np.testing.assert_array_equal(scores, before)
    np.testing.assert_allclose((mapped.mean(0) - drawn.mean(0)) / drawn.std(0), 0, atol=0.03)
    np.testing.assert_allclose(mapped.std(0) / drawn.std(0), 1, atol=0.04)
    np.testing.assert_allclose(np.corrcoef(mapped.T), np.corrcoef(drawn.T), atol=0.035)


@pytest.mark.parametrize("law", [stats.lognorm(0.5), stats.gumbel_r(), stats.t(3), stats.expon()])
@pytest.mark.parametrize("in_copula", [False, True])
def test_both_tails_are_accurate_where_a_uniform_number_would_round(law, in_copula):
    scores = np.array([[-12.0], [-9.0], [9.0], [12.0]])
    own = inputs({"z": umimc.GaussianCopula([law], [[1]]) if in_copula else law})
    x = side_by_side(own.from_scores(scores, INDEX), 4)
    beyond = np.minimum(law.cdf(x), law.sf(x))
    np.testing.assert_allclose(beyond, stats.norm.sf(abs(scores)), rtol=1e-6)


def test_an_inputs_function_has_no_scores():
    with pytest.raises(ValueError, match="only at random"):
        inputs(lambda rng, n, index: rng.random(n)).from_scores(np.zeros((1, 1)), INDEX)
