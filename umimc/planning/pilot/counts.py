"""What a share of work buys when each term on the axes and the diagonals gets the same.

Cheap terms so get many samples, and expensive ones few or none.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ... import constants as c
from ...arrays import power_of_two
from ...lattice.hierarchy import Hierarchy
from ...lattice.indices import Index, Stencil, within
from ..context import Steps
from ..counts import fewest
from ..samples import Count, SampleSet

PilotCounts = dict[Stencil, Count]
Depths = Mapping[Hierarchy, Sequence[int]]
"""The hierarchies to look at, and the level of each axis up to which every term needs a sample."""


def pilot_counts(
    sample_set: SampleSet, share: float, depths: Depths, most_unvaried: float = math.inf
) -> PilotCounts:
    """What each term lacks, where that at least doubles its samples."""
    counts, least = {}, fewest(sample_set.context.statistic.order)
    kurtosis = sample_set.posterior().seen.kurtosis.max() if sample_set.evidence else c.KURTOSIS
    enough = power_of_two(min(c.FIRST_SAMPLES / 2 * max(kurtosis, c.KURTOSIS), c.EXPENSIVE_SAMPLE))
    for hierarchy, needed in depths.items():
        for ray in _rays(hierarchy, needed):
            for term, is_needed in ray:
                stencil = hierarchy.stencil(term)
                affordable = share / sample_set.cost_of(stencil)
                if affordable < least and not is_needed:
                    break
                samples = min(
                    power_of_two(affordable), _enough(sample_set, stencil, enough, most_unvaried)
                )
                samples = max(samples, least, (4 >> sum(term)) * is_needed)
                if samples >= 2 * (have := sample_set.samples(stencil)):
                    counts[stencil] = Count(max(int(samples) - have, least))
    return counts


def cost_of_counts(sample_set: SampleSet, counts: PilotCounts) -> float:
    """What those samples cost."""
    return math.fsum(
        samples * sample_set.cost_of(stencil) for stencil, (samples, _) in counts.items()
    )


def start_on(sample_set: SampleSet, terms: list[Index]) -> Steps[None]:
    """The first samples of a set of terms that is fixed in advance, in place of a pilot."""
    context, least = sample_set.context, 1 + fewest(sample_set.context.statistic.order)
    costs = np.array([sample_set.cost(term) for term in terms])
    share = 0.0
    if not context.timed:
        context.goal.require_budget(least * costs.sum())
        spare = context.left - least * costs.sum()
        share = min(c.FIRST_SAMPLES * costs[0], c.BUDGET_SHARE * spare / len(terms))
    counts = np.maximum(share // costs, least)
    yield from sample_set.sample(dict(zip(terms, map(int, counts), strict=True)))


def _enough(sample_set: SampleSet, stencil: Stencil, enough: float, most_unvaried: float) -> float:
    """The samples that give a variance to about a fifth, or that bound one which is not seen."""
    seen = sample_set.evidence.get(stencil)
    if seen is None or seen.pointwise.influence is None:
        return enough
    varied = seen.pointwise.influence.kurtosis > 0
    return enough if varied.all() else max(most_unvaried, enough if varied.any() else 0)


def _rays(hierarchy: Hierarchy, depths: Sequence[int]) -> Iterator[list[tuple[Index, bool]]]:
    """The root, each axis and each diagonal of a few directions, with the terms that are needed."""
    directions = range(hierarchy.ndim)
    yield [(hierarchy.root, True)]
    # Groups of three are too many in many directions, where few of them matter anyway.
    for size in (1, 2, 3) if hierarchy.ndim < c.PILOT_DEPTH else (1, 2):
        for group in itertools.combinations(directions, size):
            needed = depths[group[0]] if size == 1 else 0
            last = max(needed, c.PILOT_DEPTH) if size == 1 else c.FIRST_DEPTH
            terms = (tuple(k * (i in group) for i in directions) for k in range(1, last + 1))
            yield [(term, max(term) <= needed) for term in terms if within(term, hierarchy.bound)]
