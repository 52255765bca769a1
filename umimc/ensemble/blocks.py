"""The runs of a group of models on shared inputs, and the covariance that they show."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..sampling.request import Outcome, Request

Groups = Any
"""A mask over the models, or a stack of such masks."""

_ROUNDING = 1e-12


class Block(NamedTuple):
    """The outcome of one request. Arrays have the axes (components, models[, models]).

    Attributes:
        group: The models that ran. The entries of the others mean nothing.
        runs: How often each ran.
        units: The number of independent values: of nets, or else of runs.
        mean: An unbiased estimate of each model's statistic.
        scatter: The sum of the products of the single runs' deviations.
        unit_scatter: The same for the units.
    """

    group: Groups
    runs: int
    units: int
    mean: Array
    scatter: Array
    unit_scatter: Array


def stack(blocks: Sequence[Block]) -> Any:
    """One block whose fields have a new first axis."""
    return Block(*map(np.array, zip(*blocks, strict=True)))  # type: ignore[arg-type]


def read_folds(
    requests: Sequence[Request], outcomes: Sequence[Outcome], models: int, earlier: Sequence[Block]
) -> tuple[list[list[Block]], tuple[int, ...]]:
    """A stage's blocks by fold, and the shape of the statistic.

    If the samples of a request failed and were skipped, another block stands in for it.
    """
    rows = [np.eye(models)[np.ravel(request.corners)] for request in requests]
    found = list(map(_block, rows, requests, outcomes, strict=False))
    others = [*filter(None, found), *earlier]
    blocks = [
        block or next(b._replace(group=own.any(0)) for b in others if (own @ b.group).all())
        for block, own in zip(found, rows, strict=True)
    ]
    size = len(set(requests))
    shape = next(o.summaries[0].estimate.shape[:-1] for o in outcomes if o.summaries)
    return [blocks[start : start + size] for start in range(0, len(blocks), size)], shape


def _block(rows: Array, request: Request, outcome: Outcome) -> Block | None:
    """`rows` takes the request's corners to their places among all the models."""
    if not outcome.summaries or (summary := outcome.summaries[0]).influence is None:
        return None
    units = runs = summary.influence._replace(size=summary.size, mean=summary.estimate)
    if request.points > 1:
        units = outcome.nets[0] if outcome.nets else runs._replace(size=1, scatter=0 * runs.scatter)
    size = len(rows)
    scatters = (rows.T @ own.scatter.reshape(-1, size, size) @ rows for own in (runs, units))
    return Block(rows.any(0), runs.size, units.size, units.mean.reshape(-1, size) @ rows, *scatters)


def pool(blocks: Sequence[Block], groups: Groups, unseen: float) -> tuple[Array, Array, Array]:
    """Each group's runs, mean and covariance, over all the blocks in which all its models ran.

    Args:
        blocks: At least one of them holds each group.
        groups: A stack of masks.
        unseen: A scatter to add for each model by itself, for events that no run has shown.
    """
    group, runs, _, mean, scatter, _ = stack(blocks)
    holds = (groups[:, np.newaxis] <= group).all(-1)
    total = holds @ runs
    shares = holds * runs / total[:, np.newaxis]
    # Deviations from one block's mean keep a large offset from costing precision.
    origin = mean[group.sum(1).argmax()]
    shift = np.tensordot(shares, mean - origin, 1)
    squares = outer(mean - origin) + scatter / runs.reshape(-1, 1, 1, 1)
    covariance = np.tensordot(shares, squares, 1) - outer(shift)
    # A model whose outputs differ by rounding alone must not pass for one that varies.
    floor = (_ROUNDING * origin) ** 2 + unseen / total.reshape(-1, 1, 1)
    covariance += floor[..., np.newaxis] * np.eye(group.shape[1])
    return total, origin + shift, covariance


def outer(vectors: Array) -> Array:
    """The product of each vector on the last axis with itself."""
    return vectors[..., np.newaxis] * vectors[..., np.newaxis, :]
