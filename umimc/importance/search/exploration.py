"""Looking for regions of failure at one index, without trusting any gradient at the origin.

Scores of standard deviation σ pass a plane at the distance β with the probability Φ(−β/σ), in any
dimension. So a few hundred wide samples meet every region that is about as large as a half-space.
A failure behind the tangent plane of a known region is *covered*: its weight under the proposal is
bounded. Any other is the start of a descent, and the search ends when none leads anywhere new.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Mask
from .descent import HalfSpace, descend, is_known
from .rays import Margin, run_all

MANY_REGIONS = 64
"""So many cover most of the wide samples. The search stops at twice as many."""

FAR_BEHIND = 2.5
"""A region this much further out than the nearest has under a thousandth of its probability."""

_SLACK = 0.5
_FURTHER_OUT = 1.25
_OVERSAMPLING = 16
_MOST_PASSES = 12
_WIDEST_WAVE = 16


class Effort(NamedTuple):
    """How hard to look.

    Attributes:
        samples: Those of one pass.
        spreads: The range of their standard deviations.
        patience: How many descents of a pass may lead to no new region.
        near_misses: How many of the highest samples that do not fail are starts too.
    """

    samples: int
    spreads: tuple[float, float]
    patience: int
    near_misses: int = 0


def explore(
    margin: Margin,
    dimension: int,
    known: Sequence[HalfSpace],
    effort: Effort,
    rng: np.random.Generator,
    coarser: Margin | None = None,
) -> list[HalfSpace]:
    """The known regions and any new ones. Passes go on while they find a region that matters.

    Failures that a `coarser` index does not have even somewhat further out are followed first, and
    with more patience. The others are mostly the flanks of a known region that curves.
    """
    regions = list(known)
    for _ in range(_MOST_PASSES):
        before = len(regions)
        u = _uncovered_samples(dimension, regions, effort, rng)
        y = margin(u) if len(u) else np.empty(0)
        failing = u[y > 0]
        failing = failing[np.argsort(np.linalg.norm(failing, axis=1))]
        if coarser and len(failing):
            is_seen = coarser(_FURTHER_OUT * failing) > 0
            descend_from(failing[~is_seen], margin, regions, 2 * effort.patience)
            failing = failing[is_seen & ~_is_covered(failing, regions)]
        descend_from(failing, margin, regions, effort.patience)
        # A narrow band is seldom hit, but its flanks are high.
        patience = effort.near_misses * (1 if regions else 4)
        descend_from(_near_misses(u, y, regions), margin, regions, patience)
        if not any(matters(new, regions) for new in regions[before:]):
            break
    return regions


def matters(region: HalfSpace, regions: Sequence[HalfSpace]) -> bool:
    """Whether a region may hold a noticeable share of the probability."""
    return region.distance < min(other.distance for other in regions) + FAR_BEHIND


def _is_covered(u: Array, planes: Sequence[HalfSpace]) -> Mask:
    return np.any([np.zeros(len(u), bool), *(plane.holds(u, _SLACK) for plane in planes)], axis=0)


def _uncovered_samples(
    dimension: int, regions: Sequence[HalfSpace], effort: Effort, rng: np.random.Generator
) -> Array:
    found = np.empty((0, dimension))
    for _ in range(_OVERSAMPLING):
        spreads = rng.uniform(*effort.spreads, size=(effort.samples, 1))
        u = spreads * rng.standard_normal((effort.samples, dimension))
        found = np.concatenate([found, u[~_is_covered(u, regions)]])
        if len(found) >= effort.samples:
            break
    return found[: effort.samples]


def _near_misses(u: Array, y: Array, regions: Sequence[HalfSpace]) -> Array:
    """The safe samples that are not even half way to a known region, the highest first."""
    halfway = [HalfSpace(region.direction, region.distance / 2) for region in regions]
    chosen = (y <= 0) & ~_is_covered(u, halfway)
    return u[chosen][np.argsort(-y[chosen], kind="stable")]


def descend_from(
    starts: Array,
    margin: Margin,
    regions: list[HalfSpace],
    patience: int,
    most: int = 2 * MANY_REGIONS,
) -> None:
    """Add the regions of some starts, in ever wider waves, skipping those that become covered."""
    size = 1
    while len(starts) and patience > 0 and len(regions) < most:
        wave, starts = np.split(starts, [min(size, patience)])
        descents = run_all(margin, [descend(start, regions) for start in wave])
        for region, _ in descents:
            is_new = region is not None and not is_known(region.point, regions)
            if region and is_new:
                regions.append(region)
            patience -= not (region and is_new and matters(region, regions))
        # Failures behind the first tangent of a descent would most likely repeat it.
        tangents = [tangent for _, tangent in descents if tangent]
        starts = starts[~_is_covered(starts, [*regions, *tangents])]
        size = min(2 * size, _WIDEST_WAVE)
