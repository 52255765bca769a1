"""Sparse samples of differences give what the whole array does."""

import numpy as np
import pytest

from umimc.statistics.distribution.sparse import SparseSamples
from umimc.statistics.summaries.moments import Moments


@pytest.fixture(params=[0.0, 0.3, 1.0])
def samples(request):
    rng, shape = np.random.default_rng(0), (30, 2, 6)
    places = np.flatnonzero(rng.random(shape) < request.param)
    return SparseSamples(shape, places, rng.normal(size=(len(places), 5, 1)))


def test_moments(samples):
    for sparse, dense in zip(samples.moments(), Moments.of(samples.dense()), strict=True):
        np.testing.assert_allclose(sparse, dense, atol=1e-12)


def test_rises(samples):
    dense = samples.dense()
    rises = np.diff(dense, axis=2, append=dense[:, :, -1:])
    np.testing.assert_array_equal(samples.with_rises().dense(), np.hstack([dense, rises]))
