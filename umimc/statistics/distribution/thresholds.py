"""Statistics that are read from the outputs' law at some thresholds, found from a first sample."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from ..base import Statistic
from ..summaries.moments import Moments
from ..summaries.summary import Features, Summary
from .smoothing import RUNGS, smooth_steps
from .sparse import SparseSamples

_NUMBERS_AT_ONCE = 2**17
_FEWEST_ROWS = 16
_ROUNDING = 1e-9


class Uncalibrated(Statistic):
    """A statistic as the user states it. A run replaces it once it has seen a few outputs."""

    _of_outputs = True

    def features(self, x: Any, *outputs: Array) -> Array:
        return outputs[0]

    @abstractmethod
    def _first_samples(self, has_levels: bool) -> int:
        """How many samples it wants to see."""

    @abstractmethod
    def _places(self, sample: Array) -> Array:
        """The share of a sample below each threshold, with a column for each output or for all."""

    @abstractmethod
    def _calibrated(self, sample: Array, has_levels: bool) -> Statistic:
        """What is estimated in its place, given outputs with the samples on their first axis."""


@dataclass(frozen=True, eq=False)
class AtThresholds(Statistic):
    """The means of some function of each output and each of its thresholds.

    The parts have the axes (outputs, thresholds, rungs, 1), where a rung is one width of
    smoothing. One sample has many parts, so they are made a block of samples at a time, and only
    the outputs themselves travel as features.

    Attributes:
        shape: The shape of the statistic's value.
        nodes: The thresholds, with a row for each of the flattened outputs.
    """

    shape: tuple[int, ...]
    nodes: Array
    _of_outputs = True

    def features(self, x: Any, *outputs: Array) -> Array:
        return outputs[0].reshape(len(outputs[0]), -1)

    @abstractmethod
    def _signed_sum(self, y: Array, signs: Array) -> Array:
        """Σ sign · function over the corners, for each sample."""

    @abstractmethod
    def _magnitude(self, y: Array) -> Array:
        """The size of the numbers that each part subtracts, which sets its rounding error."""

    def _moments(self, y: Array, signs: Array) -> Moments:
        return Moments.of(self._signed_sum(y, signs))

    def _rows_at_once(self, signs: Array) -> int:
        return max(_NUMBERS_AT_ONCE // self.nodes.size, _FEWEST_ROWS)

    def _summarise(self, features: Features, signs: Array, group: int = 0) -> Summary:
        y, rows = features[0], self._rows_at_once(signs)
        moments = self._moments(y[:rows], signs)
        for start in range(rows, len(y), rows):
            moments = Moments.merge([moments, self._moments(y[start : start + rows], signs)])
        return Summary(len(y), self._magnitude(y), moments, moments, None)

    def _replicates(self, features: Features, signs: Array, group: int = 0) -> Array:
        return self._signed_sum(features[0], signs)


@dataclass(frozen=True, eq=False)
class Indicators(AtThresholds):
    """P(floor < Y ≤ node): smoothed at each rung in a difference, and exact for a level alone.

    Attributes:
        widths: The widest smoothing at each node.
        floors: The lower ends, if any are finite, stacked on their widths.
    """

    widths: Array
    floors: Array | None

    def _inside(self, y: Array) -> Any:
        """The exact indicators of one corner's outputs, by sample, output and threshold."""
        column = y[..., np.newaxis]
        inside = column <= self.nodes
        return inside if self.floors is None else inside & (column > self.floors[0])

    def _magnitude(self, y: Array) -> Array:
        return _at_every_rung(np.ones(self._inside(y[:1, 0]).shape[1:])[..., np.newaxis])

    def _smoothed_parts(self, root: Summary) -> Any:
        return (RUNGS > 0)[:, np.newaxis]

    def _difference(self, y: Array, signs: Array) -> SparseSamples:
        """A difference of smoothed indicators. It is zero unless an output is near an end."""
        lowest, highest = (x[..., np.newaxis] for x in (y.min(axis=1), y.max(axis=1)))
        ends = [(1.0, self.nodes, self.widths)]
        if self.floors is not None:
            floors, widths = (np.broadcast_to(x, self.nodes.shape) for x in self.floors)
            ends.append((-1.0, floors, widths))
        is_near = np.zeros((len(y), *self.nodes.shape), dtype=bool)
        for _, thresholds, widths in ends:
            is_near |= (lowest <= thresholds + widths) & (thresholds - widths <= highest)
        places = np.flatnonzero(is_near)
        samples, columns = np.divmod(places, self.nodes.size)
        near = y[samples, :, columns // self.nodes.shape[1]]

        def inside(outputs: Array) -> Array:
            return sum(  # type: ignore[return-value]
                sign * smooth_steps(thresholds.take(columns) - outputs, widths.take(columns))
                for sign, thresholds, widths in ends
            )

        return SparseSamples(is_near.shape, places, over_corners(inside, near, signs))

    def _signed_sum(self, y: Array, signs: Array) -> Array:
        if _is_difference(signs):
            return self._difference(y, signs).dense()
        return _at_every_rung(over_corners(lambda own: 1.0 * self._inside(own), y, signs))

    def _rows_at_once(self, signs: Array) -> int:
        # One corner's indicators are single bytes, and a sum may have a float at every rung.
        rows = super()._rows_at_once(signs)
        return 16 * rows if len(signs) == 1 else max(rows // 2, _FEWEST_ROWS)

    def _moments(self, y: Array, signs: Array) -> Moments:
        if _is_difference(signs):
            return self._difference(y, signs).moments()
        if signs.tolist() != [1]:
            return super()._moments(y, signs)
        # The central moments of n Bernoulli values follow from their mean p.
        p = self._inside(y[:, 0]).sum(axis=0, dtype=np.int32)[..., np.newaxis] / len(y)
        second = len(y) * p * (1 - p)
        third, fourth = second * (1 - 2 * p), second * (1 - 3 * p * (1 - p))
        p, second, third, fourth = map(_at_every_rung, (p, second, third, fourth))
        return Moments(len(y), p, second[..., np.newaxis], third, fourth)


def _is_difference(signs: Array) -> bool:
    """Whether the coefficients add up to 0. Those of the versions of one level add up to 1."""
    return bool(abs(signs.sum()) < _ROUNDING)


def over_corners(function: Callable[[Array], Array], y: Array, signs: Array) -> Array:
    """Σ sign · function(corner), with a new last axis of one part.

    The corners are measured from the last one. So a difference of corners that agree is exactly
    zero, also where its coefficients are thirds.
    """
    last = function(y[:, -1])
    total = 0.0 if _is_difference(signs) else signs.sum() * last
    for corner, sign in enumerate(signs[:-1]):
        total = total + sign * (function(y[:, corner]) - last)
    return np.asarray(total)[..., np.newaxis]


def _at_every_rung(parts: Array) -> Array:
    """A view of the parts with an axis of rungs before their last, which takes no memory."""
    return np.broadcast_to(parts[..., np.newaxis, :], (*parts.shape[:-1], len(RUNGS), 1))
