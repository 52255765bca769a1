"""How the terms of a coupled sum vary together, as a pilot on shared inputs shows it."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...inference.posterior import Posterior
from ...lattice.indices import Index, box
from ...sampling.request import Request
from ..context import Steps
from ..pilot.pilot import Pilot
from ..samples import SampleSet

_FEWEST = 4
_SHARE_OF_WORK = 0.02
_SHARE_OF_BUDGET = 0.1
_REPLICATES = 32, 512
_MOST_NUMBERS = 2**16


def coupled(sample_set: SampleSet, top: Index, samples: int, keep: bool = False) -> Request:
    """The request for every term up to `top` on the same inputs."""
    return Request(tuple(map(sample_set.hierarchy.stencil, box(top))), samples, keep=keep)


class Coupling(NamedTuple):
    """Replicates of the first terms. Arrays have the axes of their box, then the components.

    Attributes:
        standardised: Their values with mean 0 and variance 1, and the replicates on a last axis.
        spreads: The standard deviations that they were divided by; zero if there was none.
    """

    standardised: Array
    spreads: Array

    def deviations(self, posterior: Posterior, variances: Array) -> Array:
        """Replicates of a larger box of terms, given their variances, less their means."""
        spreads = np.sqrt(variances)
        first = tuple(map(slice, self.spreads.shape))
        spreads[first] = self._in_proportion(posterior, spreads[first])
        # Deep terms are taken to follow the deepest that the pilot saw.
        sizes = zip(variances.shape[:-1], self.spreads.shape, strict=False)
        nearest = np.ix_(*(np.minimum(np.arange(size), had - 1) for size, had in sizes))
        return np.asarray(self.standardised[nearest] * spreads[..., np.newaxis])

    def _in_proportion(self, posterior: Posterior, spreads: Array) -> Array:
        """Draw spreads toward the pilot's proportions, the more so the closer terms are related.

        Terms that nearly cancel magnify any error in the ratio of their spreads. A few shared
        samples show that ratio better than many separate ones.
        """
        root, shape = posterior.hierarchy.root, self.spreads.shape[:-1]
        seen = map(posterior.evidence.get, np.ndindex(shape))
        samples = [evidence.samples if evidence else 0 for evidence in seen]
        gain = np.reshape(samples, (*shape, 1)) / (posterior.order * self.standardised.shape[-1])
        correlation = (self.standardised * self.standardised[root]).mean(axis=-1)
        odds = gain * np.maximum(1 - correlation**2, 0.0)
        known = (self.spreads > 0) & (self.spreads[root] > 0)
        trust = np.where(known, odds / (1 + odds), 1.0)
        proportions = self.spreads / np.where(known, self.spreads[root], 1.0)
        return np.asarray(spreads**trust * (proportions * spreads[root]) ** (1 - trust))


def measure_coupling(pilot: Pilot) -> Steps[Coupling]:
    """Run the pilot."""
    sample_set = pilot.sample_set
    top, replicates = _pilot_size(sample_set, pilot.prospects().truncated)
    order = sample_set.context.statistic.order
    request = coupled(sample_set, top, order * replicates, keep=True)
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
        cost = posterior.order * context.tracker.sample_cost(coupled(sample_set, top, 1))
        wanted = _SHARE_OF_WORK * min(work, context.goal.budget) / cost
        allowed = _SHARE_OF_BUDGET * context.goal.budget / cost
        if wanted >= fewest or (depth == 2 and allowed >= fewest and posterior.hierarchy.ndim < 3):
            break
    most = min(most, _MOST_NUMBERS // posterior.importance.size)
    replicates = max(min(max(min(wanted, most), fewest), allowed), _FEWEST)
    return top, int(min(replicates, (context.goal.ceiling - context.tracker.spent) / cost))
