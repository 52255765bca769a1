"""The samples of a run that failed, and when they are too many to go on."""

import math
from collections import Counter
from collections.abc import Sequence

from ..errors import ModelError
from ..lattice.indices import Index, within
from ..problem.outputs import ONE_GRID
from ..sampling.batch_result import BatchResult
from ..sampling.request import Batch

_FAILURES_TO_JUDGE = 16
# Samples that work are evidence if, failing as often as the others, they would do so this rarely.
_BY_CHANCE = 0.005

_Span = tuple[Index, Index]
"""The coarsest and the finest corner of a sample."""


class Failures:
    """Counts the samples that were tried and dropped, by the indices that they span.

    A difference fails if any of its corners does. So the index to blame is the coarsest at which
    samples fail, and a level is known to work from the samples that have no coarser corner.
    """

    def __init__(self, coarsest: Index, models: Sequence[str] = ()) -> None:
        self._coarsest, self._models = coarsest, models
        self._replaced: Counter[str] = Counter()
        self._tried: Counter[_Span] = Counter()
        self._failed: Counter[_Span] = Counter()
        self._first: list[tuple[Index, int, str, str]] = []
        self._has_axes = False

    @property
    def count(self) -> int:
        """The number of samples dropped."""
        return self._failed.total()

    @property
    def success_rate(self) -> float:
        """The share of samples that did not fail."""
        return 1 - self.count / max(self._tried.total(), 1)

    @property
    def first(self) -> str:
        """Why the first sample was dropped, and a start that avoids the failures, if one does.

        The first is that by its place in the streams, and not by the clock.
        """
        return self._first[0][-1] + ("" if self._models else self._later_start())

    @property
    def of_cheap_models(self) -> list[str]:
        """A warning for each of an ensemble's cheap models whose failures were taken as zeros."""
        return [
            f"The model {name!r} failed on {count:,} samples, and was taken to be 0 there. That "
            "adds no bias, but the model helps more if it returns a value like its others."
            for name, count in sorted((+self._replaced).items())
        ]

    def record(self, batch: Batch, finished: BatchResult) -> None:
        """Enter a batch, and give up if most samples at its index have failed."""
        index = batch.request.finest
        span = min(batch.request.corners), index
        self._tried[span] += batch.size
        self._has_axes |= bool(finished.output_shape)
        for (k, *_), count in zip(batch.request.corners, finished.replaced, strict=False):
            self._replaced[self._models[k]] += count
        if not finished.failures:
            return
        self._failed[span] += finished.failures
        self._first = [min([*self._first, (index, batch.start, batch.stream, finished.reason)])]
        # A first stage comes to its coarsest term last, and until then the blame is not known.
        if self._is_hopeless(span) and any(low == high for low, high in self._tried):
            raise self._most_failed()

    def check(self) -> None:
        """Give up at the end of a stage if most samples of the run, or of an index, have failed."""
        enough = self.count >= _FAILURES_TO_JUDGE
        mostly_failed = (enough and self.success_rate < 0.5) or not self.success_rate
        if mostly_failed or any(map(self._is_hopeless, self._failed)):
            raise self._most_failed()

    def _is_hopeless(self, span: _Span) -> bool:
        """Whether over half fail, by four standard deviations, so that it is not by chance."""
        tried = self._tried[span]
        return self._failed[span] >= max(tried / 2 + 2 * math.sqrt(tried), _FAILURES_TO_JUDGE)

    def _later_start(self) -> str:
        """A sentence that names the first index from which no sample failed; or an empty one."""
        for start in sorted({low for low, _ in self._tried}, key=lambda low: (sum(low), low)):
            if any(within(start, low) for low, _ in self._failed):
                continue
            clean = sum(n for (low, _), n in self._tried.items() if within(start, low))
            success_below = 1 - self.count / max(self._tried.total() - clean, 1)
            if success_below**clean <= _BY_CHANCE:
                return (
                    f" None of the {clean:,} samples from index {start} on failed, so start "
                    f"there, with Problem(…, coarsest={start})."
                )
        return ""

    def _most_failed(self) -> ModelError:
        span = min(
            (span for span, failed in self._failed.items() if 2 * failed > self._tried[span]),
            key=lambda span: (sum(span[1]), span),
        )
        index = span[1]
        remedy = "Fix it, or pass a max_index that stays below this index."
        if index == self._coarsest:
            remedy = "Fix it or, if finer levels work, give Problem a finer coarsest."
        where = f"at index {index}"
        if self._models:
            where, remedy = f"that {self._models[index[0]]!r} takes part in", "Fix the model."
        elif self._has_axes:
            remedy += f" {ONE_GRID}"
        return ModelError(
            f"Most samples fail {where}: {self._failed[span]} of {self._tried[span]}. "
            f"Those that are left say little about the model. {remedy} The run's first failure: "
            f"{self.first}",
            index,
        )
