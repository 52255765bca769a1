"""Telling an axis without differences from one whose differences are rare jumps not yet seen."""

from ... import constants as c
from ...arrays import power_of_two
from ...lattice.hierarchy import Hierarchy
from ...lattice.indices import Stencil, step
from ..samples import Count, SampleSet
from .counts import PilotCounts


def probe(
    sample_set: SampleSet, hierarchy: Hierarchy, origin: Hierarchy, work: float, most: float
) -> PilotCounts:
    """The next samples for each axis that has shown no difference, if most samples may not.

    That is so of an indicator, and of an output that a few samples dominate, such as a payoff.
    A deep level less the first shows a jump at any level between, so one such pair does the work
    of many terms. Once it has shown one, the terms are sampled until they show it too. A model
    that gives only neighbouring levels has every term up to there sampled as often.

    Args:
        sample_set: The samples so far.
        hierarchy: Whose axes to look at.
        origin: The same from the first index, where an axis may have shown its differences already.
        work: What the pairs of one axis may cost.
        most: The number of pairs that is enough.
    """
    posterior, counts = sample_set.posterior(hierarchy), {}
    seen, root = posterior.seen, hierarchy.index(hierarchy.root)
    if not seen.two_valued and seen.kurtosis[0] <= c.KURTOSIS:
        return {}
    first = sample_set.posterior(origin)
    for i, last in enumerate(hierarchy.bound):
        if posterior.matters(i) or (first.matters(i) and max(first.onsets(i)) <= c.FIRST_DEPTH):
            continue
        terms = [step(hierarchy.root, i, k + 1) for k in range(int(min(last, c.PILOT_DEPTH)))]
        pairs: list[Stencil] = [((hierarchy.index(term), 1.0), (root, -1.0)) for term in terms]
        for depth, pair in enumerate(pairs, 1):
            if (shown := sample_set.evidence.get(pair)) is None:
                continue
            scatter = seen.total(posterior.projection.variance(shown.covariance)) * shown.samples
            if scatter > seen.total(seen.variance[0]):
                stencils = map(hierarchy.stencil, terms[:depth])
                wanted = {
                    s: min(2 * sample_set.samples(s) + 2, 4 * shown.samples) for s in stencils
                }
                break
        else:
            chosen = [p for p in pairs if c.FIRST_SAMPLES / 2 * sample_set.cost_of(p) <= work]
            skips = sample_set.context.skips_levels
            chosen = chosen[-1:] if skips else list(map(hierarchy.stencil, terms[: len(chosen)]))
            count = min(work / sample_set.cost_of(chosen[-1]), most) if chosen else 0
            wanted = {
                p: int(power_of_two(min(count, _next(sample_set.samples(p))))) for p in chosen
            }
        for stencil, samples in wanted.items():
            if samples >= 2 * sample_set.samples(stencil):
                counts[stencil] = Count(max(samples - sample_set.samples(stencil), 2))
    return counts


def _next(samples: int) -> float:
    return c.GROWTH * max(samples, 4)
