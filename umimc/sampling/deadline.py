"""The time by which a batch must end, so that no call starts that would pass it."""

import time
from collections.abc import Sequence
from dataclasses import dataclass


class OutOfTime(Exception):
    """The next call of the model would end too late."""


@dataclass
class Deadline:
    """One batch's view of `time_limit`.

    Attributes:
        end: The time of day, as that is what workers on other machines share.
        seconds: What one evaluation is expected to take at each corner, or 0 if it is not known.
        free_calls: How many calls may start however late it is, so that every job gains some.
    """

    end: float
    seconds: Sequence[float]
    free_calls: float

    def allows(self, seconds: float) -> bool:
        """Whether work that takes so long may start now."""
        return self.free_calls > 0 or time.time() + seconds < self.end

    def start_call(self, corner: int, n: int) -> None:
        """Raise `OutOfTime` unless there is time for so many evaluations at a corner."""
        if not self.allows(n * self.seconds[corner]):
            raise OutOfTime
        self.free_calls -= 1
