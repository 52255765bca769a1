"""The costs of a problem with `cost="time"`, from the times that its run has measured.

Measured time is no geometric sequence. A call takes some time however few its samples are, and a
busy machine delays single calls. So the rate of cost is read from calls of like size, and every
prediction is kept between bounds: each further level multiplies the time by 2 to 16. Where time
does not grow at all, it is taken to double with every second level.
"""

import statistics
from collections.abc import Iterator

import numpy as np

from ..lattice.indices import Index, parents, within
from ..problem.problem import default_cost
from .clock import Clock

LEAST_SECONDS = 1e-9
"""What an evaluation is taken to need if it took no time, or if nothing has been timed yet."""

# A level that has not run is taken to cost at least twice the one below. On coarse levels the clock
# shows mostly overhead, and a model's memory grows with the level even where its time does not.
_LEAST_FACTOR, _MOST_FACTOR = 2.0, 16.0


class MeasuredCosts:
    """The seconds of one evaluation at any index, given the calls on a clock so far."""

    def __init__(self, clock: Clock, coarsest: Index, vectorized: bool) -> None:
        self._clock, self._vectorized = clock, vectorized
        self._timed = sorted(index for index, count in clock.evaluations.items() if count)
        self._first = min(self._timed, key=sum, default=coarsest)
        self._factors = np.array([self._factor(i) for i in range(len(coarsest))])

    def __call__(self, index: Index) -> float:
        """The measured time, or else that of the finest index below, times each level's factor."""
        if not self._timed:
            return LEAST_SECONDS * default_cost(index)
        below = [other for other in self._timed if within(other, index)]
        nearest = max(below, key=lambda other: (sum(other), other), default=self._first)
        levels = np.subtract(index, nearest)
        return self._at_least_growing(nearest) * float(np.prod(self._factors**levels))

    def _at_least_growing(self, index: Index) -> float:
        """The measured time, but no less than if it doubled with every second level.

        Where time does not grow at all, nothing else would keep a plan from the deepest levels.
        """
        levels = sum(index) - sum(self._first)
        floor = self._seconds(self._first) * _LEAST_FACTOR ** (levels / 2)
        return max(self._seconds(index), floor)

    def _seconds(self, index: Index) -> float:
        return max(self._clock.mean_seconds(index), LEAST_SECONDS)

    def _factor(self, direction: int) -> float:
        """By how much a level multiplies the time: the median over the two finest levels timed."""
        finest = max((index[direction] for index in self._timed), default=0)
        ratios = [
            ratio
            for index in self._timed
            for i, parent in parents(index)
            if i == direction and index[i] >= finest - 1 and parent in self._timed
            for ratio in self._ratios(index, parent)
        ]
        factor = statistics.median_low(ratios) if ratios else _LEAST_FACTOR
        return min(max(factor, _LEAST_FACTOR), _MOST_FACTOR)

    def _ratios(self, index: Index, parent: Index) -> Iterator[float]:
        """The times of calls at an index, over those of calls of the same size at its parent."""
        calls, parent_calls = self._clock.fastest_calls(index), self._clock.fastest_calls(parent)
        if not (self._vectorized and calls and parent_calls):
            yield self._seconds(index) / self._seconds(parent)
            return
        sizes, times = zip(*sorted(parent_calls.items()), strict=True)
        for size, seconds in calls.items():
            beyond_largest = max(size / sizes[-1], 1.0)
            yield seconds / (beyond_largest * float(np.interp(size, sizes, times)))
