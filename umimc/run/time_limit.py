"""`time_limit`: which batches a run still has time for."""

import math
import time

from ..lattice.indices import Index
from ..sampling.deadline import Deadline
from ..sampling.request import Batch
from .costs import CostTracker


class TimeLimit:
    """The end of a run's wall time, counted from now."""

    def __init__(self, seconds: float) -> None:
        self._end = time.time() + seconds
        self._begun = False

    def deadline(self, batch: Batch, tracker: CostTracker, keeps_calls: bool) -> Deadline | None:
        """The batch's deadline, or None if it is too late even for its cheapest call.

        The first batch always starts, and goes on until it has something to keep. Otherwise a
        chain of jobs that are each too short for the next solve would never end. An optional
        batch is a deep draw of a few samples, which starts only if all of it fits.
        """
        request = batch.request
        seconds = [tracker.expected_seconds(corner) for corner in request.corners]
        if request.optional:
            calls = (_seconds_of_a_call(corner, tracker) for corner in request.corners)
            seconds = [
                max(each, call / batch.size) for each, call in zip(seconds, calls, strict=True)
            ]
        free_calls = 0 if self._begun else 1 if keeps_calls else math.inf
        self._begun = True
        deadline = Deadline(self._end, seconds, free_calls)
        needed = min(seconds)
        if request.optional and not keeps_calls:
            charged = tracker.charged_corners(request)
            needed = batch.size * sum(seconds[request.corners.index(corner)] for corner in charged)
        return deadline if deadline.allows(needed) else None


def _seconds_of_a_call(index: Index, tracker: CostTracker) -> float:
    """The time of a call however few its samples, scaled from the nearest index that has run.

    A vectorised time loop pays Python's overhead at every step, so this grows with the cost.
    """
    clock = tracker.clock
    timed = [known for known in clock.totals if clock.quickest_call(known) < math.inf]
    if not timed:
        return 0.0
    nearest = min(timed, key=lambda known: (math.dist(known, index), known))
    return clock.quickest_call(nearest) * tracker.cost(index) / tracker.cost(nearest)
