"""Everything outside a downward closed set, cut into cones over which sums have closed forms."""

from collections.abc import Iterable

import numpy as np

from ..arrays import Array
from .indices import Bound, Index, step, within


def _last_direction(index: Index) -> int:
    return max((i for i, level in enumerate(index) if level), default=0)


class Cones:
    """A partition of the indices within `bound` that lie outside a downward closed set.

    Each index is reached from the root by one path that takes the directions in order. The
    first index of that path outside the set is its *apex*. The indices with one apex are those
    that go on from it in its last direction and in later ones: a product of half-lines.
    """

    def __init__(self, inside: Iterable[Index], bound: Bound) -> None:
        members = set(inside)
        ndim = len(bound)
        beyond = (step(index, i) for index in members for i in range(_last_direction(index), ndim))
        self.apexes = sorted(apex for apex in beyond if apex not in members and within(apex, bound))
        levels = np.array(self.apexes, dtype=float).reshape(-1, ndim)
        last = np.array([_last_direction(apex) for apex in self.apexes]).reshape(-1, 1)
        self._room = np.where(np.arange(ndim) >= last, np.array(bound) - levels, 0.0)
        self._at_zero = levels == 0

    def sums(self, ratio: Array, first_ratio: Array) -> Array:
        """Each cone's sum of a quantity that is 1 at the apex.

        With each level of a direction the quantity changes by `ratio`, and from level 0 to 1 by
        `first_ratio`. The ratio must be below 1 in an endless direction.
        """
        return (1 + self._beyond_apex(ratio, first_ratio)).prod(axis=1)

    def place(
        self, rng: np.random.Generator, cone: int, ratio: Array, first_ratio: Array
    ) -> tuple[Index, float]:
        """An index of a cone, drawn in proportion to such a quantity, and the quantity there."""
        index, value = list(self.apexes[cone]), 1.0
        for i, beyond in enumerate(self._beyond_apex(ratio, first_ratio)[cone]):
            if rng.random() * (1 + beyond) < 1:
                continue
            while (levels := int(rng.geometric(1 - ratio[i]))) > self._room[cone, i]:
                pass
            value *= (ratio[i] if index[i] else first_ratio[i]) * ratio[i] ** (levels - 1)
            index[i] += levels
        return tuple(index), float(value)

    def _beyond_apex(self, ratio: Array, first_ratio: Array) -> Array:
        flat = abs(ratio - 1) < 1e-9
        safe = np.where(flat, 0.5, ratio)
        series = np.where(flat, self._room, (1 - safe**self._room) / (1 - safe))
        return np.where(self._at_zero, first_ratio, ratio) * series
