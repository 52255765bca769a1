"""Statistics that are read from the outputs' law at some thresholds, found from a first sample."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from ..base import Statistic
from ..summaries.moments import Moments
from ..summaries.summary import Features, Summary
from .smoothing import RUNGS, at_most

_NUMBERS_AT_ONCE = 2**17
_FEWEST_ROWS = 16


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

    The parts have the axes (outputs, thresholds, rungs, 1). A sample's are many, so they are made
    a block of samples at a time, and only the outputs themselves travel as features.

    Attributes:
        shape: That of the value.
        nodes: The thresholds, with a row for each of the flattened outputs.
    """

    shape: tuple[int, ...]
    nodes: Array
    _of_outputs = True

    def features(self, x: Any, *outputs: Array) -> Array:
        return outputs[0].reshape(len(outputs[0]), -1)

    @abstractmethod
    def _values(self, y: Array) -> Array:
        """The function for outputs of one corner of a difference."""

    def _magnitude(self, y: Array) -> Array:
        return np.ones((*self.nodes.shape, len(RUNGS), 1))

    def _moments(self, y: Array, signs: Array) -> Moments:
        return Moments.of(self._differences(y, signs))

    def _differences(self, y: Array, signs: Array) -> Array:
        total = signs[0] * self._values(y[:, 0])
        for corner in range(1, len(signs)):
            total += signs[corner] * self._values(y[:, corner])
        return np.asarray(total[..., np.newaxis])

    def _rows_at_once(self, signs: Array) -> int:
        return max(_NUMBERS_AT_ONCE // self.nodes.size, _FEWEST_ROWS)

    def _summarise(self, features: Features, signs: Array, group: int = 0) -> Summary:
        y, rows = features[0], self._rows_at_once(signs)
        moments = self._moments(y[:rows], signs)
        for start in range(rows, len(y), rows):
            moments = Moments.merge([moments, self._moments(y[start : start + rows], signs)])
        return Summary(len(y), self._magnitude(y), moments, moments, None)

    def _replicates(self, features: Features, signs: Array, group: int = 0) -> Array:
        return self._differences(features[0], signs)


@dataclass(frozen=True, eq=False)
class Indicators(AtThresholds):
    """P(floor < Y ≤ node), exact at a single corner and at every rung of smoothing in a difference.

    Attributes:
        widths: The widest smoothing at each node.
        floors: The lower ends, if any are finite, stacked on their widths.
    """

    widths: Array
    floors: Array | None

    def _values(self, y: Array) -> Array:
        steps = at_most(y, self.nodes, self.widths)
        return steps if self.floors is None else steps - at_most(y, *self.floors)

    def _inside(self, y: Array) -> Any:
        column = y[:, 0, :, np.newaxis]
        inside = column <= self.nodes
        return inside if self.floors is None else inside & (column > self.floors[0])

    def _differences(self, y: Array, signs: Array) -> Array:
        if len(signs) > 1:
            return super()._differences(y, signs)
        return _at_every_rung(self._inside(y))

    def _rows_at_once(self, signs: Array) -> int:
        # The root's numbers are single bytes, and a difference has one at every rung.
        rows = super()._rows_at_once(signs)
        return 16 * rows if len(signs) == 1 else max(rows // len(RUNGS), _FEWEST_ROWS)

    def _moments(self, y: Array, signs: Array) -> Moments:
        if len(signs) > 1:
            return super()._moments(y, signs)
        p = _at_every_rung(self._inside(y).sum(axis=0, dtype=np.int32) / len(y))
        second = len(y) * p * (1 - p)
        third, fourth = second * (1 - 2 * p), second * (1 - 3 * p * (1 - p))
        return Moments(len(y), p, second[..., np.newaxis], third, fourth)


def _at_every_rung(values: Any) -> Array:
    return np.repeat(values[..., np.newaxis, np.newaxis], len(RUNGS), axis=-2).astype(float)
