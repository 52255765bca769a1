"""Samples of differences at many thresholds, nearly all of which are zero."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Array
from ..summaries.moments import Moments


class SparseSamples(NamedTuple):
    """An array with the axes (samples, outputs, thresholds, rungs, 1).

    Attributes:
        shape: That of its first three axes.
        places: The flat positions along those at which it may not be zero.
        values: What it holds there, with the last two axes.
    """

    shape: tuple[int, ...]
    places: NDArray[np.intp]
    values: Array

    def dense(self) -> Array:
        """The whole array."""
        array = np.zeros((math.prod(self.shape), *self.values.shape[1:]))
        array[self.places] = self.values
        return array.reshape(*self.shape, *self.values.shape[1:])

    def with_rises(self) -> SparseSamples:
        """The same with as many more outputs: the rise from each threshold to the next.

        The last threshold has none. A rise may not be zero at a place, and just before one.
        """
        samples, outputs, thresholds = self.shape
        positions = self.places % thresholds
        follows = np.append(False, np.diff(self.places) == 1)[: len(positions)] & (positions > 0)
        next_values = np.zeros_like(self.values)
        next_values[np.flatnonzero(follows) - 1] = self.values[follows]
        has_next, begins = positions < thresholds - 1, ~follows & (positions > 0)
        rise_places = np.concatenate([self.places[has_next], self.places[begins] - 1])
        rises = np.concatenate([(next_values - self.values)[has_next], self.values[begins]])
        # Each sample's rises follow its own values.
        row = outputs * thresholds
        places = (
            self.places + self.places // row * row,
            rise_places + (rise_places // row + 1) * row,
        )
        shape = samples, 2 * outputs, thresholds
        return SparseSamples(shape, np.concatenate(places), np.concatenate([self.values, rises]))

    def moments(self) -> Moments:
        """Those over the samples. Each zero deviates by the mean, so they need only be counted."""
        size, columns, rungs = self.shape[0], math.prod(self.shape[1:]), self.values.shape[1]
        column = self.places % columns
        bins = np.add.outer(column * rungs, np.arange(rungs)).ravel()
        zeros = np.repeat(size - np.bincount(column, minlength=columns), rungs)

        def total(values: Array) -> Array:
            return np.asarray(np.bincount(bins, values, columns * rungs), dtype=float)

        mean = total(self.values.ravel()) / size
        deviations = self.values.ravel() - mean[bins]
        squares, mean_square = deviations * deviations, mean * mean
        sums = (
            mean,
            total(squares) + zeros * mean_square,
            total(squares * deviations) - zeros * mean_square * mean,
            total(squares * squares) + zeros * mean_square * mean_square,
        )
        mean, second, third, fourth = (x.reshape(*self.shape[1:], rungs, 1) for x in sums)
        return Moments(size, mean, second[..., np.newaxis], third, fourth)
