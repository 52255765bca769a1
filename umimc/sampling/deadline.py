"""The time by which a batch must end, so that no call starts that would pass it."""

import time
from collections.abc import Sequence


class OutOfTime(Exception):
    """The next call of the model would end too late."""


class Deadline:
    """One batch's view of `time_limit`.

    Args:
        end: The time of day, as that is what workers on other machines share.
        seconds: What one evaluation is expected to take at each corner, or 0 if it is not known.
        free_calls: How many calls may start however late it is, so that every job gains some.
    """

    def __init__(self, end: float, seconds: Sequence[float], free_calls: float = 0) -> None:
        self._end, self._seconds, self._free_calls = end, seconds, free_calls

    def allows(self, seconds: float) -> bool:
        """Whether work that takes so long may start now."""
        return self._free_calls > 0 or time.time() + seconds < self._end

    def start_call(self, corner: int, n: int) -> None:
        """Raise `OutOfTime` unless there is time for so many evaluations at a corner."""
        if not self.allows(n * self._seconds[corner]):
            raise OutOfTime
        self._free_calls -= 1
