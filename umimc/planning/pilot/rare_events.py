"""Sampling on while an output is flat, or nearly so, as its large values may be still to come."""

import math

import numpy as np

from ... import constants as c
from ...inference import convergence
from ..samples import Count, SampleSet
from .counts import PilotCounts


def patience(sample_set: SampleSet, budget: float) -> float:
    """The samples to give the root next, and as much work to each other term; often none."""
    posterior = sample_set.posterior()
    if (unseen := convergence.unseen_events(posterior)).any():
        tol = sample_set.context.goal.absolute(posterior.projection)[unseen].min()
        return float(min(8 / tol, c.PATIENCE / 4)) if tol else c.PATIENCE / 4
    if not (seen := posterior.seen).variance.any():
        return 4 * c.FIRST_SAMPLES
    row = int(np.argmax(seen.total(seen.variance[: len(posterior.terms)])))
    # The few samples that carry the largest variance say little of how large the next may be.
    # The differences get fewer than the root, and must meet its large values too.
    wanted = seen.kurtosis[row] * (c.GROWTH if budget == math.inf and not row else 2)
    peaked = seen.variance[row].any() and seen.kurtosis[row] > c.KURTOSIS
    if not (peaked and seen.samples[row] < wanted):
        row = 0
        if not convergence.root_understated(posterior, sample_set.evidence):
            return 0.0
    return float(min(2 * seen.samples[row] * seen.costs[row] / seen.costs[0], c.PATIENCE / 4))


def confirm_constant(sample_set: SampleSet, work: float) -> PilotCounts:
    """The root's samples, within that work, before an output is taken to be constant."""
    posterior, root = (
        sample_set.posterior(),
        sample_set.hierarchy.stencil(sample_set.hierarchy.root),
    )
    if posterior.seen.variance.any() or convergence.unseen_events(posterior).any():
        return {}
    lacking = int(
        min(c.CONSTANT_SAMPLES - sample_set.samples(root), work / sample_set.cost_of(root))
    )
    return {root: Count(lacking)} if lacking >= sample_set.samples(root) else {}
