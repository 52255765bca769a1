"""The regions of failure in the limit: a thorough look at a cheap level, and one at a finer."""

from collections.abc import Sequence

import numpy as np

from ..plan import Plan, Track
from ..proposal import Component, Proposal
from .descent import REACH, HalfSpace, descend, is_known
from .evaluator import Evaluator
from .exploration import FAR_BEHIND, MANY_REGIONS, Effort, explore, matters
from .ladder import EXPENSIVE
from .levels import Path, first_faithful, first_order_shares, follow, track_of
from .rays import crossing, run_all

SPREADS = (1.5, 5.0)
"""The range of the scores' standard deviations in a thorough look."""

# What each step may cost, in solves at the coarsest index, where a least effort does not cost more.
_THOROUGH_PASS, _REVIEW_PASS, _FRUITLESS_DESCENTS, _GRADIENT = 8192, 2048, 256, 1024
# A half-space as likely as the nearest region holds a sixth of a review's samples, and a corner of
# two conditions a twentieth. So 96 samples miss the corner in one review of about a hundred.
_FEWEST_SAMPLES, _MOST_SAMPLES = 96, 512
_REVIEW_SPREADS = np.array([0.8, 1.3])  # as shares of the nearest region's distance
_LEVELS_TO_FOLLOW = 3

REMEDY = (
    "If you know the modes of failure, estimate each in a call of its own, and add them up for an "
    "upper bound."
)


def find_regions(evaluator: Evaluator, threshold: float, rng: np.random.Generator) -> Plan | None:
    """A first plan, which takes every region for a half-space; or None if nothing fails.

    If the base level proves unlike the finer ones, the search starts again from one that is not.
    """
    ladder, base = evaluator.ladder, 0
    regions: list[HalfSpace] = []
    while True:
        review = ladder.review(base)
        regions = _look(evaluator, threshold, regions, base, rng)
        if review > base:
            regions = _look_again(evaluator, threshold, regions, base, review, rng)
        deepest = ladder.deepest(review, base + _LEVELS_TO_FOLLOW, 4 * EXPENSIVE)
        most = ladder.deepest(deepest, deepest + _LEVELS_TO_FOLLOW, 4 * EXPENSIVE)
        paths = follow(evaluator, threshold, regions, range(base, deepest + 1), most)
        if not paths:
            return None
        paths = _those_that_matter(paths, ladder.target - base)
        tracks = _tracks(evaluator, paths, base)
        first = first_faithful(evaluator, paths, tracks, range(base, review + 1), rng)
        if first == base or ladder.cost(first) > EXPENSIVE / 4:
            return _first_plan(evaluator, threshold, paths, base, first, review)
        there = [HalfSpace(path.direction, path.distances[first - base]) for path in paths]
        base, regions = first, [region for region in there if not np.isnan(region.distance)]


def _samples(evaluator: Evaluator, depth: int, cost: float) -> int:
    return int(np.clip(cost / evaluator.ladder.cost(depth), _FEWEST_SAMPLES, _MOST_SAMPLES))


def _look(
    evaluator: Evaluator,
    threshold: float,
    known: Sequence[HalfSpace],
    depth: int,
    rng: np.random.Generator,
) -> list[HalfSpace]:
    dimension = evaluator.space.dimension
    patience = np.clip(_FRUITLESS_DESCENTS / dimension / evaluator.ladder.cost(depth), 6, 16)
    effort = Effort(_samples(evaluator, depth, _THOROUGH_PASS), SPREADS, int(patience), 2)
    return explore(evaluator.margin(depth, threshold), dimension, known, effort, rng)


def _look_again(
    evaluator: Evaluator,
    threshold: float,
    coarse: Sequence[HalfSpace],
    base: int,
    review: int,
    rng: np.random.Generator,
) -> list[HalfSpace]:
    """The regions at the finer depth: those of the base, moved, and any that the base hid."""
    dimension, margin = evaluator.space.dimension, evaluator.margin(review, threshold)
    turning = evaluator.ladder.deepest(base + 1, review, _GRADIENT / dimension)
    rays = [crossing(own.direction, own.distance, REACH + own.distance) for own in coarse]
    each = list(zip(coarse, run_all(margin, rays), strict=True))
    moved = [HalfSpace(own.direction, found.t) for own, found in each if found.is_found]
    starts = [
        own.point
        for own, found in each
        if matters(own, coarse)
        or (found.is_found and matters(own._replace(distance=found.t), moved))
    ]
    turned = run_all(evaluator.margin(turning, threshold), map(descend, starts))
    regions = _distinct([descent.region for descent in turned if descent.region])
    if turning < review:
        paths = follow(evaluator, threshold, regions, range(review, review + 1))
        regions = [HalfSpace(path.direction, path.distances[0]) for path in paths]
    # A region that is far behind now may still be on its way in.
    regions += [own for own in moved if regions and not matters(own, regions)]
    if not regions:
        return _look(evaluator, threshold, [], review, rng)
    low, high = _REVIEW_SPREADS * max(min(region.distance for region in regions), 2.0)
    effort = Effort(_samples(evaluator, review, _REVIEW_PASS), (low, high), patience=2)
    coarser = evaluator.margin(base, threshold)
    return explore(margin, dimension, _distinct(regions), effort, rng, coarser)


def _distinct(regions: Sequence[HalfSpace]) -> list[HalfSpace]:
    kept: list[HalfSpace] = []
    for region in sorted(regions, key=lambda region: region.distance):
        if not is_known(region.point, kept):
            kept.append(region)
    return kept


def _those_that_matter(paths: Sequence[Path], levels: float) -> list[Path]:
    """The nearest first. One that is unsettled may yet come twice its last move nearer."""
    paths = sorted(paths, key=lambda path: path.limit(levels))
    bound = paths[0].limit(levels) + FAR_BEHIND
    return [
        path
        for path in paths
        if not path.limit(levels) + (2 * path.moves[-1] if path.is_unsettled() else 0) > bound
    ]


def _tracks(evaluator: Evaluator, paths: Sequence[Path], first: int) -> tuple[Track, ...]:
    """Shifts need one direction, and scores that mean exactly the same at every level."""
    may_shift = len(evaluator.deepest) == 1 and not evaluator.space.refined
    return tuple(track_of(path, evaluator.ladder.target - first, may_shift) for path in paths)


def _first_plan(
    evaluator: Evaluator,
    threshold: float,
    paths: Sequence[Path],
    base: int,
    first: int,
    review: int,
) -> Plan:
    ladder, levels = evaluator.ladder, evaluator.ladder.target - first
    own = [Path(x.direction, x.distances[first - base :], x.slopes[first - base :]) for x in paths]
    limits = [max(path.limit(levels), 0.0) for path in own]
    tracks = _tracks(evaluator, own, first)
    each = zip(own, limits, tracks, strict=True)
    components = tuple(Component.at(path.direction, limit, x.distance) for path, limit, x in each)
    shares = (first_order_shares(limits) + 1 / len(own)) / 2
    doubts = []
    if len(paths) >= MANY_REGIONS:
        doubts.append(
            f"The search found {len(paths)} regions of failure, and among so many it may miss "
            f"some. The estimate may then be too low, by more than its error bar. {REMEDY}"
        )
    followed = base + len(paths[0].distances) - 1
    if followed < ladder.target and any(path.is_unsettled() for path in paths):
        doubts.append(
            f"A region of failure was still moving fast at index {ladder.index(followed)}, the "
            "finest that the search saw, so finer levels may fail in ways that it missed. Start "
            f"from a finer level, with Problem(…, coarsest={ladder.index(review)})."
        )
    return Plan(
        reference=evaluator.space.reference,
        first=ladder.index(first),
        reviewed=ladder.index(review),
        proposal=Proposal(components, shares),
        tracks=tracks,
        thresholds=np.array([threshold]),
        doubts=tuple(doubts),
    )
