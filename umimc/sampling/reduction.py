"""From a batch's outputs to its features, and from those to summaries."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..problem.models import named
from ..problem.outputs import OutputSpec
from ..statistics.base import Statistic
from ..statistics.overflow import require_not_too_large
from ..statistics.summaries.summary import Features, Summary
from .evaluation import CornerOutputs, Piece
from .request import Request

_FEWEST_TO_SUMMARISE = 16
_MANY_DESIGNS = 128
_MOST_BLOCKS = 8


def reduce_batch(
    statistic: Statistic,
    pieces: list[Piece],
    form: OutputSpec,
    request: Request,
    models: Sequence[str] = (),
) -> tuple[tuple[Summary, ...], Features]:
    """The samples' summaries or, if there are few, their features. `models` are an ensemble's."""
    statistic = statistic._for_outputs(form)
    corners = [named(models, corner) for corner in request.corners]

    def features_of(group: list[Piece]) -> Features:
        found: Features = ()
        for place, member in enumerate(statistic._members):
            designs = statistic._designs_of(place)
            features = concatenate([_features(member, designs, *piece) for piece in group])
            factors = features * member.order if member._of_outputs else features
            require_not_too_large(factors, corners)
            found += features
        return found

    if not request.keep and (blocks := _blocks(*pieces)):
        summaries = [request.summarise(statistic, features_of([block])) for block in blocks]
        return tuple(map(Summary.merge, zip(*summaries, strict=True))), ()
    features = features_of(pieces)
    # A small batch says little about a covariance's spread, so it is summarised with others.
    if len(features[0]) >= _FEWEST_TO_SUMMARISE and not request.keep:
        return request.summarise(statistic, features), ()
    # The order of a sum follows the layout in memory, which a checkpoint does not keep.
    return (), tuple(map(np.ascontiguousarray, features))


def concatenate(pieces: list[Features]) -> Features:
    """The samples of all the pieces together."""
    if len(pieces) == 1:
        return pieces[0]
    return tuple(np.concatenate(parts) for parts in zip(*pieces, strict=True))


def _blocks(piece: Piece, *others: Piece) -> list[Piece]:
    """The good samples in a few blocks, if they have many designs and came in one piece.

    With many designs, the features and their copies take far more memory than the outputs.
    """
    if others or len(piece.outputs[0]) <= _MANY_DESIGNS:
        return []
    rows = np.arange(len(piece.outputs[0][0])) if piece.good is None else piece.good.nonzero()[0]
    count = min(len(rows) // _FEWEST_TO_SUMMARISE, _MOST_BLOCKS)
    return list(map(piece.rows, np.array_split(rows, count))) if count > 1 else []


def _features(
    statistic: Statistic,
    designs: Sequence[int] | None,
    inputs: list[Any],
    outputs: CornerOutputs,
    good: Any,
) -> Features:
    """The features of the good samples. The others stay in until then, as `x` may not divide.

    `designs` are the positions of the statistic's own among the outputs, unless it has them all.
    """
    if good is not None:
        with np.errstate(invalid="ignore"):
            features = _features(statistic, designs, inputs, outputs, None)
        return tuple(part[good] for part in features)
    if designs is not None:
        outputs = [[row[i] for i in designs] for row in outputs]
    found = [statistic.features(x, *row) for x, row in zip(inputs, outputs, strict=True)]
    if statistic._of_outputs:
        return (_by_corner(found),)
    groups = [entry if isinstance(entry, tuple) else (entry,) for entry in found]
    if len(groups[0]) != statistic.order:
        raise TypeError(
            f"{statistic} has order {statistic.order}, but its features are {len(groups[0])} "
            "arrays. Return one array with order = 1, or a tuple of two with order = 2."
        )
    stacked = (_by_corner(part) for part in zip(*groups, strict=True))
    return tuple(part if statistic._has_parts else part[..., np.newaxis] for part in stacked)


def _by_corner(values: Sequence[Any]) -> Array:
    """The corners' values on a second axis. A single corner is not copied."""
    if len(values) == 1:
        return np.asarray(values[0], dtype=float)[:, np.newaxis]
    return np.array(values, dtype=float).swapaxes(0, 1)
