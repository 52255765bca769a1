"""Settling what whole outputs look like, when samples that were cut short are to be skipped.

A batch whose samples were all cut short cannot tell, and it may be the first to finish. So the
first batches wait until the longest outputs are known. Any batch with shorter ones is evaluated
again with that knowledge, however early or late it came, so that timing changes no result.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

from ..problem.outputs import OutputSpec
from ..sampling.batch_result import BatchResult
from ..sampling.request import Batch
from .costs import CostTracker
from .job import Job, Task

_Entry = tuple[Any, Batch, BatchResult]
_Enter = Callable[[Any, Batch, BatchResult], None]
_Evaluate = Callable[[Iterable[tuple[Any, Task]], _Enter], None]

_BATCHES_TO_AGREE = 64


class OutputLength:
    """Passes one stage's batches on to `enter`, but for those that were cut short."""

    def __init__(self, job: Job, tracker: CostTracker, enter: _Enter) -> None:
        self._job, self._tracker, self._enter = job, tracker, enter
        self._waiting: dict[OutputSpec, list[_Entry]] = {}
        self._short: list[_Entry] = []

    def enter(self, place: Any, batch: Batch, finished: BatchResult) -> None:
        """Take a finished batch."""
        form, known = finished.form, self._tracker.form
        if not self._job.skip_failures or form is None or not form.shape:
            self._enter(place, batch, finished)
        elif known is None:
            self._waiting.setdefault(form, []).append((place, batch, finished))
            if len(self._waiting[self._longest()]) >= _BATCHES_TO_AGREE:
                self._settle()
        elif form.is_cut_from(known):
            self._short.append((place, batch, finished))
        else:
            self._enter(place, batch, finished)

    def close(self, evaluate: _Evaluate, finish: _Enter) -> None:
        """End the stage: evaluate the short batches again, and hand them to `finish`."""
        if self._waiting:
            self._settle()
        if not self._short or (form := self._tracker.form) is None:
            return

        evaluate([(place, Task(batch, form, first)) for place, batch, first in self._short], finish)

    def _longest(self) -> OutputSpec:
        return max(self._waiting, key=lambda form: (math.prod(form.shape), form))

    def _settle(self) -> None:
        whole = self._waiting.pop(self._longest())
        others, self._waiting = self._waiting, {}
        for entry in whole:
            self._enter(*entry)
        for entries in others.values():
            for entry in entries:
                self.enter(*entry)
