"""How the terms of a coupled sum vary together, as a pilot on shared inputs shows it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...constants import GROWTH
from ...lattice.indices import Index, box
from ...sampling.request import Request
from ..context import Steps
from ..pilot.pilot import Pilot
from ..samples import Count, SampleSet

_FEWEST = 4
_SHARE_OF_WORK = 0.02
_SHARE_OF_BUDGET = 0.1
_REPLICATES = 32, 512
_MOST_NUMBERS = 2**16


def coupled(sample_set: SampleSet, top: Index, samples: int) -> Request:
    """The request for every term up to `top` on the same inputs."""
    return sample_set.request(list(map(sample_set.hierarchy.stencil, box(top))), Count(samples))


class Coupling(NamedTuple):
    """Replicates of the first terms. Arrays have the axes of their box, then the components.

    Attributes:
        standardised: Their values with mean 0 and variance 1, and the replicates on a last axis.
        spreads: The standard deviations that they were divided by; zero if there was none.
    """

    standardised: Array
    spreads: Array

    def deviations(self, variances: Array) -> Array:
        """Replicates of a larger box of terms, given their variances, less their means."""
        spreads, root = np.sqrt(variances), (0,) * (variances.ndim - 1)
        first = tuple(map(slice, self.spreads.shape))
        # Terms that nearly cancel magnify any error in the ratio of their spreads, and the closer
        # they are related, the better the shared samples show that ratio.
        related = (self.standardised * self.standardised[root]).mean(axis=-1) ** 4
        related *= self.spreads * self.spreads[root] > 0
        in_proportion = self.spreads * spreads[root] / (self.spreads[root] + 1e-300)
        spreads[first] += related * (in_proportion - spreads[first])
        # Deep terms are taken to follow the deepest that the pilot saw.
        sizes = zip(variances.shape[:-1], self.spreads.shape, strict=False)
        nearest = np.ix_(*(np.minimum(np.arange(size), had - 1) for size, had in sizes))
        return self.standardised[nearest] * spreads[..., np.newaxis]


def measure_coupling(pilot: Pilot) -> Steps[Coupling]:
    """Run the pilot."""
    sample_set = pilot.sample_set
    top, replicates = _pilot_size(sample_set, pilot.work())
    order = sample_set.context.statistic.order
    request = replace(coupled(sample_set, top, order * replicates), keep=True)
    _, (outcome,) = yield from sample_set.run([request])
    posterior = sample_set.posterior()
    shape = (*(level + 1 for level in top), posterior.importance.size)
    if not (terms := request.replicates(sample_set.context.statistic, outcome)):
        # Nearly all its samples failed, so every term is taken to move with the root.
        root = (*(1 for _ in top), shape[-1])
        return Coupling(np.ones((*root, 1)), np.zeros(root))
    values = np.array([[posterior.projection.mean(parts) for parts in term] for term in terms])
    values = values.swapaxes(1, 2).reshape(*shape, -1)
    values -= values.mean(axis=-1, keepdims=True)
    spreads = values.std(axis=-1, keepdims=True)
    # A term that did not vary here counts as unrelated to the others.
    unrelated = sample_set.context.rng.choice([-1.0, 1.0], size=values.shape)
    return Coupling(np.divide(values, spreads, out=unrelated, where=spreads > 0), spreads[..., 0])


def _pilot_size(sample_set: SampleSet, work: float) -> tuple[Index, int]:
    """The pilot's last term and its replicates, for a small share of the run's work."""
    context, posterior = sample_set.context, sample_set.posterior()
    fewest, most = _REPLICATES
    for depth in (3, 2, 1):
        top = tuple(int(min(depth, last)) for last in sample_set.hierarchy.bound)
        cost = posterior.order * context.cost([coupled(sample_set, top, 1)])
        if fewest * cost <= _SHARE_OF_WORK * work * (GROWTH if depth == 2 else 1):
            break
    wanted = min(_SHARE_OF_WORK * work / cost, most, _MOST_NUMBERS / posterior.importance.size)
    replicates = np.clip(
        _SHARE_OF_BUDGET * context.goal.budget / cost, _FEWEST, max(wanted, fewest)
    )
    return top, int(min(replicates, (context.goal.ceiling - context.tracker.spent) / cost))
