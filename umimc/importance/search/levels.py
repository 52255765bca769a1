"""How a region's boundary moves from level to level, and which level first resembles the rest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, softmax

from ...arrays import Array
from ..plan import Track
from .descent import REACH, HalfSpace
from .evaluator import Evaluator
from .rays import crossing, run_all

# The rest of each level's error stays in the differences, so that the run can see how they fall.
_SHIFTED_SHARE = 0.8
_NEAR_AN_ORDER, _SLOWEST_RATIO = 0.3, 0.6
_SLIGHT_MOVE, _LARGE_MOVE = 1e-4, 0.25
# A level is too coarse if it misplaces a boundary, or the boundary's likeliest point, by more.
_MOST_ERROR_ALONG, _MOST_ERROR_ACROSS = 0.5, 1.0
_LEAST_SHARE, _MOST_COMPARED, _SAMPLES_TO_COMPARE = 0.005, 4, 16


class Path(NamedTuple):
    """Where the ray toward a region meets its boundary, at each depth from the base.

    Attributes:
        distances, slopes: NaN and 0 where it does not.
    """

    direction: Array
    distances: Array
    slopes: Array

    @property
    def moves(self) -> Array:
        """The last few changes of the distance."""
        return np.diff(self.distances[-4:])

    @property
    def ratio(self) -> float:
        """2^(−order), if the last moves fall by about that for a whole order; and otherwise 0."""
        if len(moves := self.moves) < 3 or not (abs(moves) > _SLIGHT_MOVE).all():
            return 0.0
        if not (np.sign(moves) == np.sign(moves[0])).all():
            return 0.0
        earlier, last = np.log2(moves[:-1] / moves[1:])
        order = round(last)
        is_regular = order > 0 and abs(last - order) < _NEAR_AN_ORDER and abs(earlier - order) < 1
        return 2.0**-order if is_regular else 0.0

    def extended(self, length: int) -> Array:
        """So many distances, with the moves continued by that ratio, or else by their last."""
        moves, ratio = np.append([0.0, 0.0], np.nan_to_num(self.moves)), self.ratio
        if not ratio and moves[-2]:
            ratio = float(np.clip(moves[-1] / moves[-2], 0, _SLOWEST_RATIO))
        more = ratio ** np.arange(1, length - len(self.distances) + 1)
        return np.append(self.distances, self.distances[-1] + moves[-1] * np.cumsum(more))

    def limit(self, levels: float) -> float:
        """The distance after so many levels, which may be infinitely many."""
        return float(self.extended(int(min(levels + 1, 64)))[-1])

    def is_unsettled(self, move: float = _LARGE_MOVE) -> bool:
        """Whether it still comes nearer by that much a level, and with no regular order."""
        return len(self.distances) > 1 and not (self.ratio or self.moves[-1] > -move)


def follow(
    evaluator: Evaluator,
    threshold: float,
    regions: Sequence[HalfSpace],
    depths: range,
    most: int = 0,
) -> list[Path]:
    """The path of each region that the last depth has. It goes on to `most` while any moves."""
    paths = [Path(region.direction, np.empty(0), np.empty(0)) for region in regions]
    guesses = [region.distance for region in regions]
    for depth in range(depths.start, max(depths.stop, most + 1)):
        if depth not in depths and not any(path.is_unsettled(_LARGE_MOVE / 4) for path in paths):
            break
        each = zip(regions, guesses, strict=True)
        rays = [crossing(own.direction, guess, REACH + own.distance) for own, guess in each]
        for k, found in enumerate(run_all(evaluator.margin(depth, threshold), rays)):
            guesses[k] = found.t if found.is_found else guesses[k]
            distances = np.append(paths[k].distances, found.t if found.is_found else np.nan)
            paths[k] = Path(paths[k].direction, distances, np.append(paths[k].slopes, found.slope))
        if depth >= depths[-1]:
            kept = [k for k, path in enumerate(paths) if not np.isnan(path.distances[-1])]
            regions, guesses = [regions[k] for k in kept], [guesses[k] for k in kept]
            paths = [paths[k] for k in kept]
    return paths


def track_of(path: Path, levels: float, may_shift: bool) -> Track:
    """What the plan keeps of a path, for a hierarchy that has so many levels above its first."""
    limit, shifts, ratio = path.limit(levels), np.zeros(1), 0.0
    if may_shift and levels < 64 and (path.ratio or levels < len(path.distances)):
        shifts = _SHIFTED_SHARE * (path.extended(int(levels) + 1) - limit)  # the last is 0
    elif may_shift and path.ratio and levels == np.inf:
        shifts, ratio = _SHIFTED_SHARE * (path.distances - limit), path.ratio
    shifts = np.nan_to_num(shifts)
    first = limit if np.isnan(path.distances[0]) else path.distances[0] - shifts[0]
    return Track(limit * path.direction, float(first), float(path.slopes[0]), shifts, ratio)


def first_order_shares(distances: Sequence[float]) -> Array:
    """Each region's share of the probability, if all were half-spaces."""
    return softmax(log_ndtr(-np.array(distances)))


def first_faithful(
    evaluator: Evaluator,
    paths: Sequence[Path],
    tracks: Sequence[Track],
    depths: range,
    rng: np.random.Generator,
) -> int:
    """The first of the depths at which the main regions look as they do at the last of them.

    At a coarser one, the weighted samples of a proposal for the limit would have heavy tails.
    """
    limits = [float(np.linalg.norm(track.point)) for track in tracks]
    shares = first_order_shares(limits)
    main = [k for k in np.argsort(-shares) if shares[k] >= min(_LEAST_SHARE, shares.max())]
    first = depths[0]
    for rank, k in enumerate(main):
        errors = [
            paths[k].distances[i] - tracks[k].shift(i) - limits[k] for i in range(len(depths))
        ]
        while first < depths[-1] and not abs(errors[first - depths[0]]) <= _MOST_ERROR_ALONG:
            first += 1
        if first < depths[-1] and rank < _MOST_COMPARED:
            first = _first_aligned(evaluator, paths[k], depths, first, rng)
    return first


def _first_aligned(
    evaluator: Evaluator, path: Path, depths: range, first: int, rng: np.random.Generator
) -> int:
    """The first depth whose output varies as the last one's does, each around its own boundary.

    Linear outputs whose gradients are at an angle θ have the correlation cos θ, and their likeliest
    points are about distance × tan θ apart.
    """
    finest = evaluator.ladder.index(depths[-1])
    scatter = rng.standard_normal((_SAMPLES_TO_COMPARE, len(path.direction)))
    noise = evaluator.noise(rng, _SAMPLES_TO_COMPARE, finest)

    def outputs(depth: int) -> Array:
        u = path.distances[depth - depths[0]] * path.direction + scatter
        return evaluator.outputs(evaluator.ladder.index(depth), np.nan_to_num(u), noise, finest)

    fine = outputs(depths[-1])
    least = np.cos(np.arctan(_MOST_ERROR_ACROSS / max(path.distances[-1], 2.0)))
    while first < depths[-1] and _correlation(outputs(first), fine) < least:
        first += 1
    return first


def _correlation(coarse: Array, fine: Array) -> float:
    """That where the finer level gives outputs: 1 if they do not vary, 0 if the coarser fails."""
    is_sound = np.isfinite(fine) & np.isfinite(coarse)
    if len(np.unique(fine[np.isfinite(fine)])) < 2:
        return 1.0
    if is_sound.sum() < 0.75 * np.isfinite(fine).sum():
        return 0.0
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(np.corrcoef(coarse[is_sound], fine[is_sound])[0, 1]))
