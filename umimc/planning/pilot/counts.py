"""What a share of work buys when each term on the axes and the diagonals gets the same.

Cheap terms so get many samples, and expensive ones few or none.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import Array, power_of_two
from ...constants import FIRST_SAMPLES, KURTOSIS, SCRAMBLINGS
from ...inference.term_samples import TermSamples
from ...lattice.hierarchy import Hierarchy
from ...lattice.indices import Index, within
from ...sampling.request import Request
from ..counts import fewest
from ..samples import Count, SampleSet

FIRST_DEPTH = 3
"""The levels that it takes to see the differences fall twice."""

PILOT_DEPTH = 6
"""The last level that a pilot looks at, unless the differences have not fallen by then."""

# Ladders on as many inputs show whether their ratios agree.
_LADDERS = 3


def pilot_requests(
    sample_set: SampleSet,
    other: Hierarchy | None,
    depths: Sequence[int],
    shares: Array,
    ladders: bool,
) -> Iterator[Request]:
    """What each term lacks, where that at least doubles its samples.

    Args:
        sample_set: The samples so far.
        other: A hierarchy whose differences to sample, in place of the sample set's own terms.
        depths: The level of each axis up to which every term needs a sample, whatever it costs.
        shares: For each direction, the work to give each term. A mixed one gets the least, and
            the root the most, for which there is a last entry.
        ladders: Whether to run the differences of each ray on shared inputs too.
    """
    least = fewest(sample_set.context.statistic.order)
    hierarchy = other or sample_set.hierarchy
    for ray, needed in [([hierarchy.root], 1)] * (not other) + list(_rays(hierarchy, depths)):
        stencils = list(map(hierarchy.stencil, ray))
        share = shares[np.flatnonzero(ray[0])].min(initial=shares.max()) if ray else 0.0
        counts = [share / sample_set.cost_of(stencil) for stencil in stencils]
        stencils = stencils[: max(needed, sum(count >= least for count in counts))]
        added = 0
        # Without a share of work, only a new level gets a ladder.
        if ladders and len(stencils) > 1 and (share or not sample_set.samples(stencils[-1])):
            affordable = int(_LADDERS * counts[len(stencils) - 1] / least)
            have = sum(stencils[-1] in ladder for ladder in sample_set.ladders)
            added = max(min(max(affordable, 1 + (share > 0)), _LADDERS) - have, 0)
            yield from [sample_set.request(stencils, Count(least))] * added
        for place, (stencil, count) in enumerate(zip(stencils, counts, strict=False)):
            samples = power_of_two(min(count, _enough(sample_set.evidence.get(stencil))))
            # The root and the first differences need a variance.
            samples = max(samples, least, (4 >> sum(ray[place])) * (place < needed))
            have = sample_set.samples(stencil) + added * least
            if samples < 2 * have:
                continue
            if sample_set.context.qmc and samples >= 4 * SCRAMBLINGS:
                yield sample_set.request([stencil], Count(SCRAMBLINGS, samples // SCRAMBLINGS))
            else:
                yield sample_set.request([stencil], Count(max(samples - have, least)))


def _enough(seen: TermSamples | None) -> float:
    """The samples that give a variance to about a fifth. Zeros may hide a jump, however many."""
    if seen is None or not seen.kurtosis.all():
        return math.inf
    return FIRST_SAMPLES * seen.kurtosis.max(initial=KURTOSIS)


def _rays(hierarchy: Hierarchy, depths: Sequence[int]) -> Iterator[tuple[list[Index], int]]:
    """Each axis and each diagonal of a few directions, and how many terms each needs."""
    directions = range(hierarchy.ndim)
    # Groups of three are too many in many directions, where few of them matter anyway.
    for size in (1, 2, 3) if hierarchy.ndim < 6 else (1, 2):
        for group in itertools.combinations(directions, size):
            needed = depths[group[0]] if size == 1 else 0
            last = max(needed, PILOT_DEPTH) if size == 1 else FIRST_DEPTH
            terms = (tuple(k * (i in group) for i in directions) for k in range(1, last + 1))
            yield [term for term in terms if within(term, hierarchy.bound)], needed
