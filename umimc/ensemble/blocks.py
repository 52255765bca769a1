"""The runs of groups of models on shared inputs, as arrays over all the models."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..sampling.request import Outcome, Request
from ..statistics.summaries.packing import Packing
from ..statistics.summaries.summary import Members
from .statistic import ByModel

Groups = Any
"""A mask over the models, or a stack of such masks."""

Shapes = tuple[tuple[int, ...], ...]
"""For each member of a statistic, the shape of one model's parts."""


class Blocks(NamedTuple):
    """The outcomes of some requests. Every array has a first axis for those.

    The parts of all the statistic's members are packed into rows, so that the axes which follow
    are (rows, parts, models), or in a scatter (rows, parts, models, parts, models).

    Attributes:
        group: The models that ran. The entries of the others are zero.
        runs: How often each ran.
        units: The number of independent values: of nets, or else of runs.
        mean: An unbiased estimate of each model's parts.
        scatter: The sum of the products of the single runs' deviations.
        unit_scatter: The same for the units.
        third, fourth: The sums of those powers of the single runs' deviations.
        values: An array of independent values of the parts, which is empty unless they were kept.
    """

    group: Groups
    runs: Any
    units: Any
    mean: Array
    scatter: Array
    unit_scatter: Array
    third: Array
    fourth: Array
    values: Any

    def take(self, which: Any) -> Blocks:
        """Some of them."""
        return Blocks._make(field[which] for field in self)


def join(blocks: Sequence[Blocks | None]) -> Blocks:
    """All that exist of some blocks, in order."""
    return Blocks._make(map(np.concatenate, zip(*filter(None, blocks), strict=True)))


class StageBlocks(NamedTuple):
    """What a stage has shown.

    Attributes:
        folds: Each one's blocks. All have the same groups and sizes.
        surveys: The blocks that only serve to learn from, and get no weight.
    """

    folds: list[Blocks]
    surveys: list[Blocks]
    shapes: Shapes


def read_stage(
    statistic: ByModel,
    requests: Sequence[Request],
    outcomes: Sequence[Outcome],
    earlier: Blocks | None,
) -> StageBlocks:
    """A stage's blocks. A request is in every fold, or else it is made once and is a survey.

    If the samples of a request in a fold failed and were skipped, another block stands in for it.
    """
    shapes = next(_shapes(r, o) for r, o in zip(requests, outcomes, strict=True) if o.summaries)
    found = [_block(statistic, *own) for own in zip(requests, outcomes, strict=True)]
    times = Counter(requests)
    weighted, surveys = [], []
    for request, block in zip(requests, found, strict=True):
        if times[request] > 1:
            weighted.append(block or _stand_in(request, join([*found, earlier])))
        elif block:
            surveys.append(block)
    size = sum(count > 1 for count in times.values())
    folds = [join(weighted[start : start + size]) for start in range(0, len(weighted), size or 1)]
    return StageBlocks(folds, surveys, shapes)


def _shapes(request: Request, outcome: Outcome) -> Shapes:
    summary = outcome.summaries[0]
    members = summary.products.summaries if isinstance(summary.products, Members) else [summary]
    shapes = (own.estimate.shape for own in members)
    return tuple((*shape[:-1], shape[-1] // len(request.corners)) for shape in shapes)


def _stand_in(request: Request, others: Blocks) -> Blocks:
    group = np.isin(np.arange(others.group.shape[1]), np.ravel(request.corners))
    first = (group <= others.group).all(axis=1).argmax()
    return others.take([first])._replace(group=group[np.newaxis])


def _block(statistic: ByModel, request: Request, outcome: Outcome) -> Blocks | None:
    if not outcome.summaries or (summary := outcome.summaries[0]).influence is None:
        return None
    units = runs = summary.influence._replace(size=summary.size, mean=summary.estimate)
    if request.points > 1:
        units = outcome.nets[0] if outcome.nets else runs._replace(size=1, scatter=0 * runs.scatter)
    models, count = np.ravel(request.corners), len(statistic.names)
    size = len(models)
    rows, parts = runs.mean.size // runs.mean.shape[-1], runs.mean.shape[-1] // size

    def by_model(values: Array) -> Array:
        placed = np.zeros((values.size // runs.mean.size, rows, parts, count))
        placed[..., models] = values.reshape(-1, rows, parts, size)
        return placed

    def by_pair(scatter: Array) -> Array:
        placed = np.zeros((rows, parts, parts, count, count))
        pairs = scatter.reshape(rows, parts, size, parts, size).swapaxes(2, 3)
        placed[..., models[:, np.newaxis], models] = pairs
        return placed.swapaxes(2, 3)[np.newaxis]

    values = np.empty(1, dtype=object)
    values[0] = by_model(_kept_values(statistic, outcome))
    return Blocks(
        group=np.isin(np.arange(count), models)[np.newaxis],
        runs=np.array([runs.size]),
        units=np.array([units.size]),
        mean=by_model(units.mean),
        scatter=by_pair(runs.scatter),
        unit_scatter=by_pair(units.scatter),
        third=by_model(runs.third),
        fourth=by_model(runs.fourth),
        values=values,
    )


def _kept_values(statistic: ByModel, outcome: Outcome) -> Array:
    if not outcome.features or len(outcome.features[0]) < statistic.order:
        return np.zeros(0)
    each = statistic.values(outcome.features)
    return Packing([values.shape[1:] for values in each]).pack(each, leading=1)
