"""How the terms of a coupled sum vary together, as a pilot on shared inputs shows it."""

from dataclasses import replace

import numpy as np

from ...arrays import TINY, Array
from ...constants import CALIBRATION_SHARE, DOUBT_SHARE
from ...lattice.indices import Index, box
from ...lattice.theory import remainders
from ...sampling.request import Request
from ...statistics.summaries.moments import Moments
from ..context import Steps
from ..pilot.pilot import Pilot
from ..samples import Count, SampleSet

_FEWEST = 4
_REPLICATES = 32, 512
_SHARE_OF_WORK = 0.02
_MOST_NUMBERS = 2**16  # kept for each term


def coupled(sample_set: SampleSet, top: Index, samples: int) -> Request:
    """The request for every term up to `top` on the same inputs."""
    return sample_set.request(list(map(sample_set.hierarchy.stencil, box(top))), Count(samples))


def measure_coupling(pilot: Pilot) -> Steps[Array]:
    """For each first term γ, Var(Σ Δα) over α ≥ γ, as a share of its most, (Σ √Var Δα)².

    The array has the axes of the terms' box, and then the components.
    """
    sample_set = pilot.sample_set
    top, replicates = _pilot_size(sample_set, pilot.work())
    statistic, ndim = sample_set.context.statistic, len(top)
    request = replace(coupled(sample_set, top, statistic.order * replicates), keep=True)
    _, (outcome,) = yield from sample_set.run([request])
    if not (terms := request.replicates(statistic, outcome)):  # nearly all its samples failed
        return np.ones((1,) * (ndim + 1))
    project = sample_set.posterior().projection.mean
    values = np.array([list(map(project, term)) for term in terms])
    values = values.reshape(*np.add(top, 1), *values.shape[1:])
    most = remainders(values.std(axis=ndim), ndim) ** 2
    shares = (remainders(values, ndim).var(axis=ndim) + TINY) / (most + TINY)
    return np.maximum(shares, _least_share(values[(0,) * ndim]))


def _least_share(root_values: Array) -> Array:
    """How far the terms can be believed to cancel: not at all, if one replicate carries them."""
    moments = Moments.of(root_values)
    return np.minimum(moments.kurtosis / moments.size, 1.0) ** 2


def _pilot_size(sample_set: SampleSet, work: float) -> tuple[Index, int]:
    """The pilot's last term and its replicates, for a small share of the run's work."""
    context, posterior = sample_set.context, sample_set.posterior()
    fewest, most = _REPLICATES
    for depth in (3, 2, 1):
        top = tuple(int(min(depth, last)) for last in sample_set.hierarchy.bound)
        cost = posterior.order * context.cost([coupled(sample_set, top, 1)])
        if fewest * cost <= work * (DOUBT_SHARE if depth == 2 else _SHARE_OF_WORK):
            break
    wanted = min(_SHARE_OF_WORK * work / cost, most, _MOST_NUMBERS / posterior.importance.size)
    affordable = CALIBRATION_SHARE * context.goal.budget / cost
    room = (context.goal.ceiling - context.tracker.spent) / cost
    return top, int(min(max(wanted, fewest), max(affordable, _FEWEST), room))
