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
from ...lattice.indices import Index, Stencil, within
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
    hierarchy = other or sample_set.hierarchy
    rays = list(_rays(hierarchy, depths))
    for ray, needed in rays if other else [([hierarchy.root], 1), *rays]:
        if ray:
            share = shares[np.flatnonzero(ray[0])].min(initial=shares.max())
            yield from _along_ray(sample_set, hierarchy, ray, needed, share, ladders)


def _along_ray(
    sample_set: SampleSet,
    hierarchy: Hierarchy,
    ray: list[Index],
    needed: int,
    share: float,
    ladders: bool,
) -> Iterator[Request]:
    """The requests for the first `needed` terms of a ray, and for those that the share can buy."""
    least = fewest(sample_set.context.statistic.order)
    stencils = list(map(hierarchy.stencil, ray))
    counts = [share / sample_set.cost_of(stencil) for stencil in stencils]
    stencils = stencils[: max(needed, sum(count >= least for count in counts))]
    new_ladders = 0
    if ladders and len(stencils) > 1:
        new_ladders = _ladders_lacking(sample_set, stencils[-1], counts[len(stencils) - 1])
        yield from [sample_set.request(stencils, Count(least))] * new_ladders
    for place, (stencil, count) in enumerate(zip(stencils, counts, strict=False)):
        # The root needs a variance, from four samples, and so do the first differences, from two.
        for_a_variance = 4 >> sum(ray[place]) if place < needed else 0
        bought = power_of_two(min(count, _enough(sample_set.evidence.get(stencil))))
        wanted = max(bought, least, for_a_variance)
        have = sample_set.samples(stencil) + new_ladders * least
        if wanted < 2 * have:
            continue
        if sample_set.context.qmc and wanted >= 4 * SCRAMBLINGS:
            yield sample_set.request([stencil], Count(SCRAMBLINGS, wanted // SCRAMBLINGS))
        else:
            yield sample_set.request([stencil], Count(max(wanted - have, least)))


def _ladders_lacking(sample_set: SampleSet, top: Stencil, samples_bought: float) -> int:
    """How many more ladders should reach a term, of which a share of work buys so many samples."""
    if not samples_bought and sample_set.samples(top):
        return 0  # without a share of work, only a new level gets a ladder
    affordable = int(_LADDERS * samples_bought / fewest(sample_set.context.statistic.order))
    wanted = min(max(affordable, 2 if samples_bought else 1), _LADDERS)
    return max(wanted - sum(top in ladder for ladder in sample_set.ladders), 0)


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
