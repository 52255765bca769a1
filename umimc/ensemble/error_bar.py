"""The variance of the weighted blocks, and how well it is known."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from .blocks import Blocks
from .evidence import Evidence

_RATES = np.linspace(1, 3, 41)  # the variance of a scrambled net falls no faster than n⁻³
_UNDERESTIMATE = 2.0  # a variance from eight nets, or a few dozen runs, may well be this far off
_SMALL_NET = 4  # points
_KURTOSIS = 5.0  # of a unit, unless the runs show more


class Weighted(NamedTuple):
    """A stage with its weights.

    Attributes:
        blocks: The places of its blocks among all, with the axes (folds, groups).
        weights: Their axes are (folds, groups, sets, models).
    """

    blocks: Any
    weights: Array


def error_of(stages: Sequence[Weighted], seen: Evidence) -> tuple[Array, Array]:
    """Each component's variance, and its degrees of freedom by Satterthwaite's formula."""
    variance = spread = np.zeros(len(seen.components.sets))
    for stage in stages:
        own = _variances(stage, seen)
        variance = variance + own.sum((0, 1))
        each = own / np.sqrt(_freedom(stage, seen))
        spread = np.hypot(spread, np.hypot.reduce(each.reshape(-1, each.shape[-1])))
    return variance, np.maximum(variance / np.where(spread, spread, 1), 1) ** 2


def variance_of_parts(stages: Sequence[Weighted], blocks: Blocks, sets: Any) -> Array:
    """That of each part of the estimate, with the axes (rows, parts)."""
    variance = np.zeros(blocks.mean.shape[1:3])
    for places, weights in stages:
        scatter = np.einsum("fgrpmpn->fgrpmn", blocks.unit_scatter[places])
        own = weights[:, :, sets, np.newaxis]
        units = blocks.units[places][..., np.newaxis, np.newaxis]
        variance += _from_spread(own, blocks.mean[places], scatter, units).sum((0, 1))
    return variance


def safe_rate(stage: Weighted, seen: Evidence) -> float:
    """The highest rate of nets at which single runs' spread explains theirs, in every component."""
    points = (seen.blocks.runs / seen.blocks.units)[stage.blocks][..., np.newaxis]
    bound = (np.where(points > 1, _UNDERESTIMATE, 1) * _variances(stage, seen)).sum((0, 1))
    bound -= 1e-12 * bound.sum()  # a component that varies by rounding has no say
    as_random = _as_random(stage, seen)
    safe = (rate for rate in _RATES if all((as_random * points ** (1 - rate)).sum((0, 1)) >= bound))
    return float(max(safe, default=1))


def _variances(stage: Weighted, seen: Evidence) -> Array:
    """That of each block's w · Ȳ, with the axes (folds, groups, components).

    To the spread of its own units it adds what all the runs of its group show that it has clearly
    missed, and what they may all have missed.
    """
    places, weights = stage.blocks, stage.weights[:, :, seen.components.sets]
    runs, units = (x[places][..., np.newaxis] for x in (seen.blocks.runs, seen.blocks.units))
    scatter = seen.components.covariance(seen.blocks.unit_scatter[places.ravel()])
    shown = _from_spread(
        weights, seen.mean[places], scatter.reshape(seen.scatter[places].shape), units
    )
    all_runs, covariance = seen.covariance(seen.blocks.group[places[0]])
    pooled = np.einsum("fgci,gcij,fgcj->fgc", weights, covariance, weights) / runs
    as_random = _as_random(stage, seen)
    missed = pooled.sum(axis=0) - _UNDERESTIMATE * as_random.sum(axis=0)
    # A few small nets often agree by chance, though they cannot gain much.
    shown = np.maximum(
        shown, (runs > units) * (runs / units <= _SMALL_NET) * as_random * units / runs
    )
    unseen = (weights**2 * seen.unseen(all_runs)).sum(axis=-1) / all_runs[:, np.newaxis] / runs
    return np.asarray(shown + missed.clip(0) / len(places) + unseen)


def _as_random(stage: Weighted, seen: Evidence) -> Array:
    """The same from the spread of its single runs alone, as if they were random samples."""
    places, weights = stage.blocks, stage.weights[:, :, seen.components.sets]
    runs = seen.blocks.runs[places][..., np.newaxis]
    return _from_spread(weights, seen.mean[places], seen.scatter[places], runs)


def _freedom(stage: Weighted, seen: Evidence) -> Array:
    """That of each block's variance: 2n/(κ − 1) for n units of kurtosis κ."""
    blocks = seen.blocks
    runs, units = (x[stage.blocks][..., np.newaxis] for x in (blocks.runs, blocks.units))
    has_target = blocks.group[stage.blocks][..., -1:]
    of_one_run = np.where(has_target, seen.residual_kurtosis, 0.0)
    kurtosis = np.maximum(of_one_run * units / runs, _KURTOSIS)
    return np.asarray(2 * (1 + units) / (kurtosis - 1))


def _from_spread(weights: Array, mean: Array, scatter: Array, n: Array) -> Array:
    """The variance of each block's w · Ȳ, from the spread of its n values about all folds' mean.

    No weight has seen its own block, so it does not fit that spread too well.
    """
    offsets = (weights * (mean - mean.mean(0))).sum(-1) ** 2
    squares = abs(np.einsum("...i,...ij,...j", weights, scatter, weights))
    return np.asarray((squares / n + offsets) / (n - 1 / len(weights)))
