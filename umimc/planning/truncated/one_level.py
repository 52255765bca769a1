"""Plain Monte Carlo at one index: the choice of that index, its bias, and a budget's samples."""

import math
from dataclasses import replace

import numpy as np

from ... import constants as c
from ...arrays import Array, power_of_two
from ...lattice.indices import Index, box
from ...sampling.nets import MAX_NET_POINTS
from ..context import Answer, Steps
from ..goal import require_feasible
from ..pilot.near_zero import undetermined
from ..pilot.pilot import Pilot, warn_of_doubts
from ..samples import Count, SampleSet

FEWEST_SAMPLES = 4

# Where cost doubles as the bias halves, the work is least with this share of squared bias.
_BIAS_SHARE = 1 / 3
# A level is worth sampling only with as many samples, which give its mean to a quarter spread.
_SAMPLES = 16
# The share of the work that may go to measuring the bias, and the clarity at which that ends.
_SHARE_FOR_BIAS, _KNOWN_TO_A_FIFTH = 0.1, 1 - 1 / 25


def spend_on_one_level(sample_set: SampleSet, nets: int) -> Steps[Answer]:
    """Spend a budget on the root, in random samples or in `nets` to twice as many nets.

    There is nothing to learn, so every sample counts in full.
    """
    context, root = sample_set.context, sample_set.hierarchy.root
    if not sample_set.evidence:
        context.goal.require_budget(FEWEST_SAMPLES * sample_set.cost(root))
    require_feasible(affordable := context.left / sample_set.cost(root) * (1 + 1e-12))
    if context.qmc and affordable >= 2 * nets:
        points = min(power_of_two(affordable / nets), MAX_NET_POINTS)
        yield from sample_set.sample({root: Count(int(affordable / points), points)})
    elif affordable >= 1:
        # A first small stage shows how many numbers a sample holds, which sizes later batches.
        first = int(min(2 * _SAMPLES, affordable))
        yield from sample_set.sample({root: Count(first)})
        yield from sample_set.sample({root: Count(int(affordable) - first)})
    warn_of_doubts(sample_set)
    # The count was fixed in advance, so nothing biases the estimate of this level.
    return replace(sample_set.answer("budget"), unbiased=not context.stored)


def settle_level(pilot: Pilot, index: Index | None, spare: float) -> Steps[tuple[Index, Array]]:
    """Sample differences until the bias of an index is known, and choose one if none is given."""
    line, context = pilot.sample_set, pilot.sample_set.context
    while True:
        yield from pilot.run()
        posterior, hierarchy = line.posterior(), line.hierarchy
        rises = np.subtract(index or hierarchy.coarsest, hierarchy.coarsest)
        level, depth = int(max(rises)) if index else _best_level(line), len(posterior.axes[0])
        limit = c.BUDGET_SHARE * (context.goal.budget - spare)
        # Directions that have barely been refined show their bias only one level further.
        if depth < min(level + bool(index and min(rises) < 2), hierarchy.bound[0]):
            counts: dict[Index, Count] = {(depth + 1,): Count(_SAMPLES)}
        elif not index and undetermined(line):
            counts = {term: Count(3 * seen.samples) for term, seen in posterior.evidence.items()}
        else:
            counts = _unclear_neighbours(line, level)
            work = _work(line, level) if context.goal.has_tolerance else math.inf
            limit = min(limit, _SHARE_FOR_BIAS * min(work, context.goal.budget))
        cost = sum(count.samples * line.cost(term) for term, count in counts.items())
        if not counts or context.tracker.spent + cost > limit:
            warn_of_doubts(line, events=False)
            return hierarchy.index((level,)), posterior.left_out(box((level,)))
        yield from line.sample(counts)


def _unclear_neighbours(line: SampleSet, level: int) -> dict[Index, Count]:
    """As many samples again of the differences that give a level's bias, until each is known."""
    posterior = line.posterior()
    unclear = np.flatnonzero(posterior.sizes.clarity < _KNOWN_TO_A_FIFTH)
    near = (posterior.terms[row] for row in unclear if row and abs(row - level) <= 1)
    return {term: Count(posterior.evidence[term].samples) for term in near}


def _work(line: SampleSet, level: int) -> float:
    """About the cost at which samples at that level have a variance of 1, relative to its scale."""
    variance = line.posterior().envelope(line.posterior().seen.variance[0])
    return float(variance) * line.context.cost_at(line.hierarchy.index((level,)))


def _best_level(line: SampleSet) -> int:
    """The first level that meets the tolerance, or beyond which the budget buys no less error."""
    context, posterior = line.context, line.posterior()
    # One level beyond the samples is enough to know that the pilot must go on.
    levels = range(int(min(line.hierarchy.bound[0], len(posterior.axes[0]) + 1)) + 1)
    biases = posterior.envelope(np.array([posterior.left_out(box((k,))) for k in levels]) ** 2)
    errors = biases + [_work(line, k) / context.left for k in levels]
    for level in levels[:-1]:
        met = context.goal.has_tolerance and biases[level] <= _BIAS_SHARE
        affordable = context.left >= _SAMPLES * context.cost_at(line.hierarchy.index((level + 1,)))
        no_gain = context.left < math.inf and errors[level + 1] >= errors[level]
        if met or no_gain or not affordable:
            return level
    return levels[-1]
