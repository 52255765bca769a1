"""The parts of several statistics in one array, so that one planner can serve them all.

Each statistic's parts become rows of a table, whose width is that of the widest last axis.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from .moments import Moments


class Packing:
    """Where the parts of each of some statistics lie, given their shapes."""

    def __init__(self, shapes: Sequence[tuple[int, ...]]) -> None:
        self._shapes = shapes
        self._width = max(shape[-1] for shape in shapes)
        self._rows = sections([math.prod(shape[:-1]) for shape in shapes])

    def pack(self, arrays: Sequence[Any], leading: int = 0, last: int = 1) -> Array:
        """Join arrays that have axes before the parts' own, or their last axis twice."""
        front = arrays[0].shape[:leading]
        packed = np.zeros((*front, self._rows[-1].stop, *(self._width,) * last))
        for array, rows, shape in zip(arrays, self._rows, self._shapes, strict=True):
            place: Any = (..., rows, *(slice(shape[-1]),) * last)
            packed[place] = array.reshape(*front, rows.stop - rows.start, *shape[-1:] * last)
        return packed

    def unpack(self, packed: Any, last: int = 1) -> list[Any]:
        """Each statistic's own array again."""
        front = packed.shape[: -1 - last]
        return [
            packed[(..., rows, *(slice(shape[-1]),) * last)].reshape(
                *front, *shape[:-1], *shape[-1:] * last
            )
            for rows, shape in zip(self._rows, self._shapes, strict=True)
        ]

    def moments(self, groups: Sequence[Any], shares: Sequence[float] = ()) -> Any:
        """Join moments as those of their least size, if all exist. `shares` scale the variances."""
        if not all(groups):
            return None
        size = min(group.size for group in groups)
        scatter, third, fourth = [], [], []
        for group, share in zip(groups, shares or [1.0] * len(groups), strict=True):
            # The covariance, the skewness and the kurtosis all stay as they were.
            second = share * (size - 1) / max(group.size - 1, 1)
            scatter.append(group.scatter * second)
            third.append(group.third * second**1.5 * (group.size / size) ** 0.5)
            fourth.append(group.fourth * second**2 * (group.size / size))
        mean = self.pack([group.mean for group in groups])
        return Moments(size, mean, self.pack(scatter, last=2), self.pack(third), self.pack(fourth))


def sections(sizes: Sequence[int]) -> list[slice]:
    """The slices that cut a sequence into runs of those sizes."""
    return list(itertools.starmap(slice, itertools.pairwise([0, *itertools.accumulate(sizes)])))
