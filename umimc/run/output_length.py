"""Settling what whole outputs look like, when samples that were cut short are to be skipped.

A batch whose samples were all cut short cannot tell, and it may be the first to finish. So the
first batches wait until the longest outputs are known. Any batch with shorter ones is evaluated
again with that knowledge, however early or late it came, so that timing changes no result.
"""

from collections.abc import Callable
from typing import Any

from ..sampling.batch_result import BatchResult, longest
from ..sampling.request import Batch
from .costs import CostTracker
from .job import Task

_Enter = Callable[[Any, Batch, BatchResult], None]

_BATCHES_TO_COMPARE = 64


class OutputLength:
    """Passes one stage's batches on to `enter`, but for those that were cut short."""

    def __init__(self, skips_failures: bool, tracker: CostTracker, enter: _Enter) -> None:
        self._skips_failures, self._tracker, self._enter = skips_failures, tracker, enter
        self._waiting: list[tuple[Any, Batch, Any]] = []
        self._short: list[tuple[Any, Task]] = []

    def enter(self, place: Any, batch: Batch, finished: BatchResult) -> None:
        """Take a finished batch."""
        form, known = finished.form, self._tracker.form
        may_be_short = self._skips_failures and finished.output_shape
        if may_be_short and known is None:
            self._waiting.append((place, batch, finished))
            if len(self._waiting) == _BATCHES_TO_COMPARE:
                self.settle()
        elif may_be_short and form and known and form.is_cut_from(known):
            self._short.append((place, Task(batch, known, finished)))
        else:
            self._enter(place, batch, finished)

    def settle(self) -> list[tuple[Any, Task]]:
        """Let the waiting batches go on, and give the tasks that evaluate the short ones again."""
        waiting, self._waiting = self._waiting, []
        self._tracker.form = self._tracker.form or longest(result.form for *_, result in waiting)
        for entry in waiting:
            self.enter(*entry)
        return self._short
