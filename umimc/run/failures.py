"""The samples of a run that failed, and when they are too many to go on."""

import math
from collections import defaultdict

from ..errors import ModelError
from ..lattice.indices import Index
from ..sampling.batch_result import BatchResult
from ..sampling.request import Batch

_FAILURES_TO_JUDGE = 16


class Failures:
    """Counts the samples that were tried and dropped at each index.

    Attributes:
        count: The number of samples dropped.
        first: Why the first was, by its place in the streams and not by the clock.
    """

    def __init__(self, coarsest: Index) -> None:
        self._coarsest = coarsest
        self._attempts: dict[Index, tuple[int, int]] = defaultdict(lambda: (0, 0))
        self._first_place: tuple[Index, int, str] | None = None
        self.count = 0
        self.first = ""

    @property
    def success_rate(self) -> float:
        """The share of samples that did not fail."""
        return 1 - self.count / max(sum(tried for tried, _ in self._attempts.values()), 1)

    def record(self, batch: Batch, finished: BatchResult) -> None:
        """Enter a batch, and give up if most samples at its index have failed."""
        index, size = batch.request.finest, batch.size
        attempts, failures = self._attempts[index]
        attempts, failures = self._attempts[index] = attempts + size, failures + finished.failures
        self.count += finished.failures
        place = index, batch.start, batch.stream
        if finished.failures and (self._first_place is None or place < self._first_place):
            self._first_place, self.first = place, finished.reason
        # Four standard deviations above a half, so that chance alone does not end a run.
        if failures >= _FAILURES_TO_JUDGE and failures >= attempts / 2 + 2 * math.sqrt(attempts):
            raise self._most_failed(index)

    def check(self) -> None:
        """Give up at the end of a stage if most samples of the run have failed."""
        enough = self.count >= _FAILURES_TO_JUDGE
        if (enough and self.success_rate < 0.5) or not self.success_rate:
            raise self._most_failed(max(self._attempts, key=lambda key: self._attempts[key][1]))

    def _most_failed(self, index: Index) -> ModelError:
        attempts, failures = self._attempts[index]
        tried_at_root, failed_at_root = self._attempts.get(self._coarsest, (0, 0))
        remedy = "Fix it."
        if 2 * failed_at_root <= tried_at_root:  # otherwise no max_index would help
            remedy = "Fix it, or pass a max_index that stays below this index."
        return ModelError(
            f"Most samples fail at index {index}: {failures} of {attempts}. Those that are left "
            f"say little about the model. {remedy} The run's first failure: {self.first}",
            index,
        )
