"""The two reasons for which a stage is left to a later call: `time_limit`, and a campaign."""

import math
import time
from collections.abc import Callable, Sequence

from ..lattice.indices import Index
from ..sampling.deadline import Deadline
from ..sampling.request import Batch, Request
from ..store.cached_calls import Wanted
from ..workers.pool import Workers
from .costs import CostTracker

_MOST_SOLVES = 10**7  # in one stage of a campaign, each of which takes about a kilobyte


class Unfinished(Exception):
    """A stage cannot be finished now: the time ran out, or its evaluations run elsewhere."""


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
        samples = batch.size if request.optional else math.inf
        seconds = {corner: tracker.expected_seconds(corner, samples) for corner in request.corners}
        free_calls = 0 if self._begun else 1 if keeps_calls else math.inf
        self._begun = True
        deadline = Deadline(self._end, list(seconds.values()), free_calls)
        needed = min(seconds.values())
        if request.optional and not keeps_calls:
            needed = batch.size * sum(
                seconds[corner] for corner in tracker.charged_corners(request)
            )
        return deadline if deadline.allows(needed) else None


class ExternalSolves(Workers):
    """The workers of a campaign, which evaluate nothing and only note what the run wants.

    The run ends with the first stage that lacks something.

    Args:
        check_only: Whether to end before the first stage, once the options and the file are
            checked.

    Attributes:
        wanted: All that this stage lacks.
        to_come: The cost that the run plans after it.
        cost: Gives the cost of one evaluation at an index, as the run declares or predicts it.
    """

    def __init__(self, check_only: bool = False) -> None:
        super().__init__()
        self.check_only = check_only
        self.wanted: list[Wanted] = []
        self.to_come = 0.0
        self.cost: Callable[[Index], float] | None = None

    def require_feasible(self, requests: Sequence[Request]) -> None:
        """Refuse a stage whose solves could not be listed."""
        solves = sum(own.samples * own.points * len(own.corners) for own in requests)
        if solves > _MOST_SOLVES:
            raise ValueError(
                f"The campaign would ask for {solves:.1e} solves at once, and the limit is 1e7. "
                "Give a smaller budget or a looser tolerance; the solves so far are kept."
            )
