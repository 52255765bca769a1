"""What the posterior says about a model: does it converge, from where, and fast enough?"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..arrays import Array, diagonal
from ..constants import CLEAR, FAR, FEW_SAMPLES, KURTOSIS, LEAST_MARGIN
from ..lattice.hierarchy import endless
from ..lattice.indices import Index, Stencil, alone
from ..statistics.base import Statistic
from .observations import ROUNDING
from .posterior import Posterior
from .term_samples import TermSamples
from .trends import Ray

NO_CONVERGENCE = (
    "Either the corners do not share their noise (all randomness must come from x, and coarse "
    "noise must be built from the fine), or the scheme diverges as it is refined."
)
NO_MARGIN = (
    f"Without a margin of {LEAST_MARGIN} between these, no unbiased estimator has both a finite "
    "variance and a finite cost."
)
SWITCH = 0.8
"""Another start, or the diagonal, must promise at most this share of the work."""

# The most of an output that is put down to rounding. A larger difference may well be a real jump.
_MOST_LOST = 1e-2
# The rate of a first-order scheme. Rates that slow down to this are only losing higher orders.
_FIRST_ORDER = 2.0
# A rate has slowed if it is at most this share of what it was.
_CLEARLY_LESS = 0.8
_LEVELS_TO_SEE_SLOWING = 6


def levels_fallen(posterior: Posterior, direction: int) -> int:
    """How many levels past the peak of an axis a surely smaller difference has been seen."""
    rows = posterior.axes[direction][posterior.onsets[direction] - 1 :]
    # A few samples are more often far too small than far too large.
    high = posterior.sizes.high * (1 + 2 / posterior.seen.samples)
    smaller = high[rows] <= posterior.sizes.size[rows[:1]] / 2
    return int(np.flatnonzero(smaller).max(initial=0))


def stalls(posterior: Posterior, direction: int) -> bool:
    """Whether an axis has differences that matter, and no sign yet that they shrink."""
    return posterior.matters(direction) and not levels_fallen(posterior, direction)


def rays_in_need(posterior: Posterior) -> list[Ray]:
    """The rays that need a margin: those that matter, have no end, and have levels left to draw.

    An output that jumps may do so in any direction, although none has been seen to.
    """
    bound, depths = posterior.hierarchy.bound, posterior.depths
    open_ended = (i for i in endless(posterior.hierarchy.finest) if depths[i] < bound[i])
    directions = {i for i in open_ended if posterior.matters(i) or posterior.sizes.jump}
    return [ray for ray in posterior.trends.rays if directions.issuperset(ray.directions)]


def describe_rates(ray: Ray, where: str = "") -> str:
    """The two rates that make a margin, in words."""
    directions = " and ".join(map(str, ray.directions))
    where = where or f"In direction{'s' * (len(ray.directions) > 1)} {directions}"
    return (
        f"{where} the differences' mean square falls at rate {ray.rate:.2f} and their cost grows "
        f"at rate {ray.growth:.2f}."
    )


def better_start(
    posterior: Posterior,
    direction: int,
    evidence: Mapping[Stencil, TermSamples],
    cost: Callable[[Stencil], float],
) -> int:
    """How many first terms of an axis add more variance than they save work.

    The model at level k alone can replace the terms up to k. Work goes as (Σ √(V C))², so that
    sum must be clearly less with the one term, whose variance must be surely small enough.
    """
    seen, sizes, rows = posterior.seen, posterior.sizes, posterior.axes[direction]
    ended = len(rows) == posterior.hierarchy.finest[direction]
    if stalls(posterior, direction) and not ended:
        return 0
    spreads, efforts = np.sqrt([sizes.variance, sizes.variance * seen.costs])
    best, least, kept, suspect = 0, spreads[0], efforts[0], False
    for level, row in enumerate(rows, 1):
        stencil, later = alone(posterior.hierarchy.index(posterior.terms[row])), rows[level:]
        samples = evidence[stencil].spread_samples if stencil in evidence else 0
        if samples < FEW_SAMPLES:
            break
        # A level spreads as much as the one before, less their difference, even if its samples do
        # not show it. But a difference that is far larger holds the coarser level's own outliers,
        # unless this level's spread rests on one sample, as it does beside a narrow bump.
        own = math.sqrt(seen.spread_of(evidence[stencil]))
        unstable = bool(
            spreads[row] > CLEAR * own and evidence[stencil].kurtosis.max() < samples / 2
        )
        least = own if unstable else max(own, least - spreads[row])
        doubt = math.exp(
            min(math.sqrt((KURTOSIS if unstable else seen.kurtosis[0]) / samples), 100)
        )
        effort, rest = least * math.sqrt(cost(stencil)), efforts[later].sum()
        kept += efforts[row]
        cheaper = own > 0 and doubt * effort + rest < SWITCH**0.5 * (kept + rest)
        # Two differences that have seen their jumps must be left to show the rate.
        shown = (sizes.size >= sizes.room)[later[:2]].all()
        shrinks = shown and (sizes.high[later] <= sizes.size[row] / 2).any()
        # Above a level that is unstable for a few inputs, the next may be so for still fewer.
        if suspect or (cheaper and (ended or shrinks)):
            best, kept, suspect = level, effort, unstable and seen.kurtosis[row] > 2 * KURTOSIS
    return best


def not_geometric(posterior: Posterior, direction: int) -> bool:
    """Whether each level of an axis adds to the resolution, instead of multiplying it.

    Then the cost grows ever more slowly, and the size falls at a low rate. Measured time does the
    former through its overhead and its noise alone, so there the sizes must show it.
    """
    rows = posterior.axes[direction]
    if len(rows) < 5 or not posterior.matters(direction):
        return False
    if posterior.timed:
        return slows_down(posterior, direction)
    first, *_, last = np.diff(np.log2(posterior.seen.costs[rows]))
    return bool(last < first / 2 and posterior.trends.rays[direction].rate < _FIRST_ORDER)


def slows_down(posterior: Posterior, direction: int) -> bool:
    """Whether the sizes fall clearly more slowly on each of three stretches, to a low rate."""
    rows, sizes = posterior.axes[direction], posterior.sizes
    if len(rows) < _LEVELS_TO_SEE_SLOWING or not sizes.size[rows].all():
        return False
    places = [0, 1, len(rows) // 2, len(rows) - 1]
    ends, spans = np.take(rows, places), np.diff(places)
    rates = -np.diff(np.log2(sizes.size[ends])) / spans
    noise = posterior.seen.information[ends] ** -0.5 / math.log(2)
    errors = np.hypot(noise[1:], noise[:-1]) / spans
    slower = (rates + errors)[1:] < _CLEARLY_LESS * rates[:-1]
    return bool(slower.all() and rates[-1] < _FIRST_ORDER)


def precision_name(posterior: Posterior) -> str:
    """The outputs' floating type."""
    names = {-52: "float64", -23: "float32", -10: "float16", -7: "bfloat16"}
    return names.get(round(math.log2(posterior.seen.precision)), "the outputs")


def is_rounding(before: Posterior, after: Posterior, term: Index) -> bool:
    """Whether a term's first samples rise above its trend, to no more than rounding can explain.

    Last digits are lost in every step, and an ill-conditioned solve loses them as the square of
    its size. In a deep draw such noise would be multiplied by a large weight.
    """
    seen, row = after.seen, after.terms.index(term)
    lost = min(ROUNDING / 2 * seen.precision * (seen.costs[row] / seen.costs[0]) ** 2, _MOST_LOST)
    magnitude = seen.projection.magnitude(seen.evidence[row].pointwise.magnitude)
    if not 0 < after.sizes.size[row] < seen.total((lost * magnitude) ** 2):
        return False
    table = before.table([term])
    expected = seen.total(table.variance + table.square)[0]
    # A slow rise takes the trend with it, and shows only beside the smallest coarser difference.
    known = seen.alike[row] & (after.sizes.variance > 0) & (seen.samples >= FEW_SAMPLES)
    return bool(after.sizes.size[row] > FAR * after.sizes.high[known].min(initial=expected))


def unseen_events(posterior: Posterior) -> Any:
    """A mask of the components that look like the probability of an event that never occurred."""
    seen = posterior.seen
    value = posterior.projection.value.ravel()
    varied, root = np.asarray(seen.variance.any(axis=0)), seen.mean[0]
    chances = varied & np.isclose(seen.variance[0] * (1 - 1 / seen.samples[0]), root * (1 - root))
    projection, alone = posterior.projection, np.zeros(value.size, dtype=bool)
    for own in projection.sections:
        alone[own] = chances[own].any() or not varied[own].any()
    still = ~varied & ~seen.mean[1:].any(axis=0) & projection.controlled & projection.events
    return still & np.isin(value, (0, 1)) & (alone | projection.chances)


def doubtful_denominator(
    statistic: Statistic, parts: Array, terms: dict[Index, TermSamples]
) -> str:
    """Say which denominator cannot be told from zero; empty if none."""
    denominators = statistic._denominators(parts, next(iter(terms.values())).pointwise)
    if not np.any(denominators):
        return ""
    error = np.sqrt(diagonal(np.sum([seen.error for seen in terms.values()], axis=0)))
    unclear = denominators & (abs(parts) <= 2 * CLEAR * error)
    if not unclear.any():
        return ""
    return (
        f"The denominator cannot be told from zero: it is {parts[unclear][0]:.3g} ± "
        f"{error[unclear][0]:.2g}, so the ratio has no meaningful error bar. Estimate the "
        "numerator and the denominator apart, or allow a larger budget."
    )
