"""The level for plain Monte Carlo, and its bias."""

import math

import numpy as np

from ... import constants as c
from ...arrays import Array
from ...lattice.indices import Index, alone, box
from ..context import Steps
from ..pilot.near_zero import undetermined
from ..pilot.pilot import Pilot
from ..samples import SampleSet

# Where cost doubles as the bias halves, the work is least with this share of squared bias.
_BIAS_SHARE = 1 / 3
_SAMPLES = int(2 * c.GROWTH)


def settle_level(pilot: Pilot, index: Index | None, spare: float) -> Steps[tuple[Index, Array]]:
    """Sample differences until the bias of an index is known, and choose one if none is given."""
    line, context = pilot.sample_set, pilot.sample_set.context
    while True:
        yield from pilot.run()
        posterior, hierarchy = line.posterior(), line.hierarchy
        level = _best_level(line) if index is None else max(np.subtract(index, hierarchy.coarsest))
        level, depth = int(level), posterior.depth(0)
        # Directions that have barely been refined show their bias only one level further.
        needed = level + (index is not None and min(np.subtract(index, hierarchy.coarsest)) < 2)
        seen, limit = posterior.seen, math.inf
        if depth < min(needed, hierarchy.bound[0]):
            counts: dict[Index, int] = {(depth + 1,): _SAMPLES}
        else:
            noisy = 25 * seen.total(seen.error) >= seen.total(seen.mean**2)
            counts = {
                term: evidence.samples
                for (term, evidence), unclear in zip(
                    posterior.evidence.items(), noisy, strict=False
                )
                if unclear and abs(term[0] - level) <= 1 <= term[0]
            }
            work = _work(line, level) if context.goal.has_tolerance else math.inf
            limit = c.DOUBT_SHARE / 2 * min(work, context.goal.budget)
        if index is None and undetermined(line):
            counts = {term: 3 * x.samples for term, x in posterior.evidence.items()} | counts
            limit = math.inf
        cost = context.tracker.spent + sum(n * line.cost(term) for term, n in counts.items())
        if not counts or cost > min(limit, c.BUDGET_SHARE * (context.goal.budget - spare)):
            pilot.conclude(events=False)
            return hierarchy.index((level,)), posterior.left_out(box((level,)))
        yield from line.sample(counts)


def _work(line: SampleSet, level: int) -> float:
    """The cost at which samples at that level have a variance of 1, relative to its scale."""
    posterior, index = line.posterior(), line.hierarchy.index((level,))
    finest = max(
        (
            i
            for i in map(line.hierarchy.index, posterior.evidence)
            if line.samples(alone(i)) >= _SAMPLES
        ),
        default=line.hierarchy.index((0,)),
    )
    spread = posterior.envelope(
        posterior.projection.variance(line.evidence[alone(finest)].covariance)
    )
    return float(spread) * line.context.cost_at(index)


def _best_level(line: SampleSet) -> int:
    """The first level that meets the tolerance, or beyond which the budget buys no less error."""
    context, posterior = line.context, line.posterior()

    def squared_bias(level: int) -> float:
        return float(posterior.envelope(posterior.left_out(box((level,))) ** 2))

    def error(level: int) -> float:
        return squared_bias(level) + _work(line, level) / context.left

    level = 0
    # One level beyond the samples is enough to know that the pilot must go on.
    while level < min(line.hierarchy.bound[0], posterior.depth(0) + 1):
        if context.goal.has_tolerance and squared_bias(level) <= _BIAS_SHARE:
            break
        if context.left < _SAMPLES * context.cost_at(line.hierarchy.index((level + 1,))):
            break
        if context.left < math.inf and error(level + 1) >= error(level):
            break
        level += 1
    return level
