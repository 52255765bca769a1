"""What the posterior says about a model: does it converge, from where, and fast enough?"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import constants as c
from ..arrays import Array, diagonal
from ..lattice.hierarchy import endless
from ..lattice.indices import Bound, Index, Stencil, alone, step
from ..statistics.base import Statistic
from .posterior import Posterior, Ray
from .term_samples import TermSamples

RAISE_THE_RATE = "A higher-order scheme or an antithetic coupling would raise the rate."
NO_CONVERGENCE = (
    "Either the corners do not share their noise (all randomness must come from x, and coarse "
    "noise must be built from the fine), or the scheme diverges as it is refined."
)


def levels_fallen(posterior: Posterior, direction: int) -> int:
    """How many levels past the peak of an axis a surely smaller difference has been seen."""
    rows = posterior.axis(direction)[posterior.peaks[direction] :]
    smaller = posterior.size_limits[1][rows] <= posterior.sizes[rows[:1]] / 2
    return int(np.flatnonzero(smaller).max(initial=0))


def stalls(posterior: Posterior, direction: int) -> bool:
    """Whether an axis has differences that matter, and no sign yet that they shrink."""
    return posterior.matters(direction) and not levels_fallen(posterior, direction)


def last_rise(posterior: Posterior, direction: int) -> int:
    """The last term of an axis that matters and is far above the two before it, or else 0."""
    rows = posterior.axis(direction)
    sizes, skipped = posterior.sizes[rows], len(rows) - posterior.depth(direction)
    before, seen = np.maximum(sizes[:-2], sizes[1:-1]), posterior.seen
    # Levels that showed no difference count only if they had the samples to show this one's.
    enough = np.cumsum(seen.samples[rows])[1:-1] > c.CLEAR * seen.kurtosis[rows][2:]
    rises = (sizes[2:] > c.GROWTH * before) & (sizes[2:] > 1) & ((before > 0) | enough)
    return int((np.flatnonzero(rises) + 3 - skipped).max(initial=0))


class Margin(NamedTuple):
    """By how much the differences' mean square falls faster than their cost grows, along a ray."""

    ray: Ray
    value: float
    error: float

    def __str__(self) -> str:
        directions = self.ray.directions
        where = f"In direction{'s' * (len(directions) > 1)} {' and '.join(map(str, directions))}"
        return describe_rates(where, self.value + self.ray.growth, self.ray.growth)


def describe_rates(where: str, decay: float, growth: float) -> str:
    """The two rates that make a margin, in words."""
    return (
        f"{where} the differences' mean square falls at rate {decay:.2f} and their cost grows at "
        f"rate {growth:.2f}."
    )


NO_MARGIN = (
    f"Without a margin of {c.LEAST_MARGIN} between these, no unbiased estimator has both a finite "
    "variance and a finite cost."
)


def margins(posterior: Posterior, bound: Bound | None = None) -> list[Margin]:
    """The margin of every ray that matters, has no end, and has levels left to draw."""
    hierarchy, seen = posterior.hierarchy, posterior.seen
    bound = bound or hierarchy.bound
    left = {i for i in endless(hierarchy.finest) if posterior.depths[i] < bound[i]}
    rays = [r for r in posterior.rays if left.issuperset(r.directions)]
    rays = [r for r in rays if all(posterior.matters(i) for i in r.directions)]
    moves = np.array([np.isin(range(hierarchy.ndim), ray.directions) for ray in rays], dtype=int)
    logs = posterior.logs((moves.reshape(-1, hierarchy.ndim) * posterior.depths).tolist())[0]
    found = []
    for ray, (variance, square) in zip(rays, logs.T, strict=True):
        # The smaller of V and m² is known less well, and gets the benefit of the doubt.
        shares = 1 / (1 + np.exp2(np.clip([square - variance, variance - square], -50, 50)))
        rates = ray.rates + c.CLEAR * np.maximum(1 - 2 * shares, 0) * ray.errors
        if not seen.variance.any():
            rates[0] = math.inf
        slower = int(np.argmin(rates))
        found.append(Margin(ray, float(rates[slower] - ray.growth), float(ray.errors[slower])))
    return found


def narrowest(posterior: Posterior) -> Margin | None:
    """The least margin, if any direction needs one."""
    return min(margins(posterior), key=lambda margin: margin.value, default=None)


def better_start(
    posterior: Posterior,
    direction: int,
    evidence: Mapping[Stencil, TermSamples],
    cost: Callable[[Stencil], float],
) -> int:
    """How many first terms of an axis add more variance than they save work.

    The model at level k alone can replace the terms up to k. Work goes as (Σ √(V C))², so their
    sum is compared with that one term's, whose variance must be surely small enough.
    """
    hierarchy = posterior.hierarchy
    ended = posterior.depth(direction) == hierarchy.finest[direction]
    if stalls(posterior, direction) and not ended:
        return 0

    spread = partial(_spread, posterior)
    root = hierarchy.stencil(hierarchy.root)
    best, least, unshared = 0, spread(evidence[root]), False
    kept = least * math.sqrt(cost(root))
    # A few samples of an indicator may agree by chance, but for their rounding.
    agreeing = c.HARMLESS * least * posterior.seen.two_valued
    for level in range(1, posterior.depth(direction) + 1):
        term = step(hierarchy.root, direction, level)
        difference, stencil = posterior.evidence[term], alone(hierarchy.index(term))
        kept += spread(difference) * math.sqrt(posterior.cost(term))
        if stencil not in evidence or evidence[stencil].spread_samples < c.GROWTH:
            break
        # A few samples may well show less spread than the levels before have already proved,
        # unless a difference has shown that those levels' outliers are their own.
        own, kurtosis = spread(evidence[stencil]), posterior.seen.kurtosis[0]
        if spread(difference) > c.CLEAR * own:
            least, kurtosis = own, c.KURTOSIS
        elif unshared and evidence[stencil].spread_samples >= min(kurtosis, c.EXPENSIVE_SAMPLE) / 2:
            least, kurtosis = own, min(kurtosis, c.EXPENSIVE_SAMPLE)
        else:
            least = max(own, least - spread(difference))
        unshared = spread(difference) > own / c.CLEAR
        unsure = math.exp(math.sqrt(min(kurtosis / evidence[stencil].spread_samples, 1e4)))
        cheaper = own > agreeing and (unsure * least) ** 2 * cost(stencil) < c.SWITCH * kept**2
        # Dropping levels is no cure for differences that never shrink.
        if cheaper and (ended or posterior.shrinks_after(term, direction)):
            best, kept = level, least * math.sqrt(cost(stencil))
    return best


def root_understated(posterior: Posterior, evidence: Mapping[Stencil, TermSamples]) -> bool:
    """Whether the root's samples have missed the values that carry its variance.

    It must spread as much as a finer level alone does, less the differences between the two. That
    fails where a level's outputs differ as the fine and as the coarse one, so a root that has had
    ample samples to meet such values is believed.
    """
    hierarchy = posterior.hierarchy
    shown = _spread(posterior, posterior.evidence[hierarchy.root])
    for i in range(hierarchy.ndim):
        between = shown
        for term in (step(hierarchy.root, i, k + 1) for k in range(posterior.depth(i))):
            between += _spread(posterior, posterior.evidence[term])
            level = evidence.get(alone(hierarchy.index(term)))
            if level and _spread(posterior, level) > 2 * c.CLEAR * between:
                moments = level.pointwise.influence
                kurtosis = moments.kurtosis.max(initial=c.KURTOSIS) if moments else c.KURTOSIS
                if posterior.seen.samples[0] < c.FIRST_SAMPLES * kurtosis:
                    return True
    return False


def _spread(posterior: Posterior, seen: TermSamples) -> float:
    return math.sqrt(posterior.seen.total(posterior.projection.variance(seen.covariance)))


def not_geometric(posterior: Posterior, direction: int) -> tuple[bool, bool]:
    """Whether the rate of the sizes dwindles along an axis, and whether that of cost does too.

    Both do where each level adds to the resolution instead of multiplying it.
    """
    rows, seen = posterior.axis(direction), posterior.seen
    if len(rows) < c.PILOT_DEPTH or posterior.peaks[direction]:
        return False, False
    rows = [rows[0], rows[1], rows[len(rows) // 2], rows[-1]]
    terms, spans = seen.levels[rows], np.diff(seen.levels[rows, direction])
    falls, variances = posterior.process.falls(terms[:-1], terms[1:])
    larger = int(np.argmax(posterior.process.at(terms[-1:])[0]))
    rates, errors = falls[larger] / spans, np.sqrt(variances[larger]) / spans
    growth = np.diff(np.log2(seen.costs[rows])) / spans
    of_cost = growth[-1] < c.SWITCH**2 * growth[0]
    # Two slower stretches in a row are needed if cost does not bear it out.
    earlier = rates[0] if of_cost else rates[:-1]
    slowing = (rates[1:] + errors[1:] < c.SWITCH * earlier)[-1 if of_cost else 0 :].all()
    found = bool(slowing and rates[-1] < c.RATE + of_cost and posterior.matters(direction))
    return found, found and bool(of_cost)


def describe_slowing(direction: int) -> str:
    """The words for levels that are not geometric."""
    return (
        f"In direction {direction} the differences shrink ever more slowly, so the levels do not "
        "seem to be geometric, and the error may be larger than is reported. Let each level "
        "multiply the resolution by the same factor, or give Problem the true cost."
    )


def precision_name(posterior: Posterior) -> str:
    """The outputs' floating type."""
    names = {-52: "float64", -23: "float32", -10: "float16", -7: "bfloat16"}
    return names.get(round(math.log2(posterior.seen.precision)), "the outputs")


def rounding_onset(posterior: Posterior, direction: int) -> int | None:
    """The level of an axis after which rounding takes over, if one has been met.

    There the differences grow again, to a size that last digits lost in every step explain, and
    no later one is larger than that.
    """
    rows, seen = posterior.axis(direction), posterior.seen
    rows = rows[len(rows) - posterior.depth(direction) :]
    low, high = (limit[rows] for limit in posterior.size_limits)
    worst = c.ROUNDING * seen.total(seen.floor[rows] ** 2) * seen.costs[rows] / seen.costs[0]
    # Levels that are equal but for rounding may come before those that differ.
    real = int(np.flatnonzero(low > worst).max(initial=0))
    high = np.where((high > 0) & (np.arange(len(rows)) >= real), high, np.inf)
    lost = (low > np.minimum.accumulate(high)) & (low < worst) if rows else np.zeros(0, bool)
    return int(np.argmin(high[: np.argmax(lost)])) + 1 if lost.any() else None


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
    return np.asarray(still & np.isin(value, (0, 1)) & (alone | projection.chances))


def doubtful_denominator(
    statistic: Statistic, parts: Array, terms: dict[Index, TermSamples]
) -> str:
    """Say which denominator cannot be told from zero; empty if none."""
    denominators = statistic._denominators(parts, next(iter(terms.values())).pointwise)
    if not np.any(denominators):
        return ""
    error = np.sqrt(diagonal(np.sum([seen.error for seen in terms.values()], axis=0)))
    unclear = denominators & (abs(parts) <= 2 * c.CLEAR * error)
    if not unclear.any():
        return ""
    return (
        f"The denominator cannot be told from zero: it is {parts[unclear][0]:.3g} ± "
        f"{error[unclear][0]:.2g}, so the ratio has no meaningful error bar. Estimate the "
        "numerator and the denominator apart, or allow a larger budget."
    )
