"""Each estimator's weights have the expectation 1, on a lattice without an end."""

import numpy as np
import pytest

from umimc.estimators.cone_tail import ConeTail
from umimc.estimators.head_and_tail import Forecasts, HeadAndTail
from umimc.estimators.single_term import SingleTermSum
from umimc.estimators.sums import RandomisedSum
from umimc.lattice.tails import GeometricTail, ProductTail

LISTED, BOUND = ((0, 0), (0, 1), (1, 0)), (np.inf, np.inf)
TAIL = ConeTail(LISTED, BOUND, np.full(2, 0.6), np.full(2, 0.7), np.full(3, 0.2))
FAR = TAIL.expected_hits.sum()
SCALED = ConeTail(LISTED, BOUND, TAIL.ratio, TAIL.first_ratio, TAIL.intensities / (2 * FAR))
WRONG = Forecasts(np.array([[0.0], [1.0], [-2.0]]), np.array([[0.7]]))
ESTIMATORS = {
    "head and tail": HeadAndTail(np.array([1, 0.5, 0.3]), np.ones(3), np.ones(3), WRONG, TAIL, 1),
    "diagonal sum": RandomisedSum(GeometricTail(1), BOUND, 2, 1),
    "product sum": RandomisedSum(ProductTail([GeometricTail(1)] * 2), BOUND, 2, 1),
    "single term": SingleTermSum(np.array([0.3, 0.1, 0.1]), SCALED, 8, np.array([5.0]), 1),
}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_estimator_averages_to_the_sum_of_all_terms(name):
    """The terms 2^-|α| add up to 4, and the listed ones to 2."""
    estimator, rng, values = ESTIMATORS[name], np.random.default_rng(0), []
    for _ in range(4000):
        drawn = estimator.draw(rng)
        values.append(estimator.combine(drawn, {t: np.array([0.5 ** sum(t)]) for t in drawn}))
    error = np.std(values) / np.sqrt(len(values))
    assert error < 0.1
    assert abs(np.mean(values) - 4) < 4.5 * error
