"""The consistency check finds a corner whose law has changed, and nothing else."""

import numpy as np
import pytest

from umimc.inference.consistency import check_consistency
from umimc.inference.term_samples import TermSamples
from umimc.lattice.indices import alone, box, mixed_difference
from umimc.statistics.summaries.summary import Summary

LAWS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "log-normal": lambda rng, shape: rng.lognormal(0, 3, shape),
    "Pareto": lambda rng, shape: rng.pareto(1.2, shape),
    "coin": lambda rng, shape: 1.0 * (rng.random(shape) < 0.5),
    "rare event": lambda rng, shape: 1.0 * (rng.random(shape) < 0.02),
}


def summary(values, signs, order=1):
    """Of values by sample, corner and output."""
    found = Summary.of((values[..., np.newaxis],) * order, np.array(signs))
    return TermSamples(found, found, np.finfo(float).eps)


def two_levels(root, fine, coarse, order=1):
    return {
        alone((0,)): summary(root[:, np.newaxis], [1.0], order),
        alone((1,)): summary(fine[:, np.newaxis], [1.0], order),
        mixed_difference((1,)): summary(np.stack([fine, coarse], axis=1), [1.0, -1.0], order),
    }


def faults(evidence, **options):
    return [check.fault for check in check_consistency(evidence, **options).values() if check.fault]


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("counts", [(2, 2), (8, 3), (400, 2), (400, 40), (40, 400)], ids=str)
def test_a_sound_coupling_passes_with_few_samples_and_heavy_tails(law, counts, order):
    """Each of 500 outputs is a trial of its own."""
    rng = np.random.default_rng(0)
    root, coarse = (LAWS[law](rng, (count, 500)) for count in counts)
    assert not faults(two_levels(root, 1.1 * coarse, coarse, order), false_alarms=1e-3)


def test_a_narrower_corner_fails_for_a_variance_alone():
    root, coarse = np.random.default_rng(0).normal(size=(2, 2000, 1))
    assert not faults(two_levels(root, coarse, 0.7 * coarse))
    (fault,) = faults(two_levels(root, coarse, 0.7 * coarse, order=2))
    assert "index (1,)" in fault


def test_rounding_is_no_fault():
    ones = np.ones((1000, 1))
    assert not faults(two_levels(ones, ones, ones + 1e-13))
    assert faults(two_levels(ones, ones, ones + 1e-3))


def test_a_difference_without_its_corners_is_not_checked():
    ones = np.ones((1000, 1))
    evidence = two_levels(ones, ones, 2 * ones)
    del evidence[alone((0,))]
    assert check_consistency(evidence) == {}


def test_one_wrong_corner_of_a_mixed_difference_is_found():
    rng, evidence = np.random.default_rng(0), {}
    for index in box((1, 1)):
        corners, signs = zip(*mixed_difference(index), strict=True)
        values = rng.normal(size=(500, 1, 1)) + np.prod(corners, axis=1)[:, np.newaxis]
        values[:, 3:] += 1
        evidence[mixed_difference(index)] = summary(values, signs)
        evidence[alone(index)] = summary(values[:, :1], [1.0])
    (fault,) = faults(evidence)
    assert "index (1, 1)" in fault
