"""The running totals of a run: cost, time and failures."""

import math
from collections import defaultdict

import numpy as np

from ..errors import CostWarning, ModelError, warn
from ..lattice import Index, parents
from ..problem import Problem, declared_cost, default_cost
from .job import require_shape
from .request import Batch, Finished

_FAILURES_TO_JUDGE = 16
_FAR_SLOWER = 16.0
_SOMEWHAT_SLOWER = 3.0
_SECONDS_TO_JUDGE = 0.03


class Accounts:
    """Keeps the books of every finished batch.

    Attributes:
        failures: The number of samples dropped.
        first_failure: Why the first was.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._root = (0,) * problem.ndim
        self._timed = problem.cost == "time"
        self._declared: dict[Index, float] = {}
        self._evaluations: dict[Index, int] = defaultdict(int)
        self._seconds: dict[Index, float] = defaultdict(float)
        self._fastest: dict[Index, dict[int, float]] = defaultdict(dict)
        self._quickest: dict[Index, float] = {}
        self._attempts: dict[Index, tuple[int, int]] = defaultdict(lambda: (0, 0))
        self._output_shape: tuple[int, ...] | None = None
        self._warned = False
        self.failures = 0
        self.first_failure = ""

    def record(self, batch: Batch, finished: Finished) -> float:
        """Enter a batch, and return what it cost."""
        index = batch.request.finest
        if finished.output_shape is not None:
            require_shape(self._output_shape, finished.output_shape, index)
            self._output_shape = finished.output_shape
        cost = 0.0
        entries = zip(batch.request.corners, finished.evaluations, finished.seconds, strict=True)
        for corner, evaluations, seconds in entries:
            self._evaluations[corner] += evaluations
            self._seconds[corner] += seconds
            cost += seconds if self._timed else evaluations * self.cost(corner)
            if evaluations and not finished.failures:
                fastest = self._fastest[corner]
                fastest[evaluations] = min(seconds, fastest.get(evaluations, math.inf))
                # Calls are timed by the batch, which has one for each design or each evaluation.
                calls = evaluations / batch.size if self._problem.vectorized else evaluations
                self._quickest[corner] = min(seconds / calls, self.quickest_call(corner))
        self._count_failures(index, batch.size, finished)
        return cost

    @property
    def spent(self) -> float:
        """The cost of every evaluation so far, added exactly so that their order is no matter."""
        if self._timed:
            return math.fsum(self._seconds.values())
        return math.fsum(n * self.cost(index) for index, n in self._evaluations.items())

    @property
    def success_rate(self) -> float:
        """The share of samples that did not fail."""
        return 1 - self.failures / max(sum(tried for tried, _ in self._attempts.values()), 1)

    @property
    def output_size(self) -> int:
        """The number of the model's outputs."""
        return math.prod(self._output_shape or ())

    def seconds(self, index: Index) -> float:
        """The measured time of one evaluation."""
        return max(self._seconds[index] / self._evaluations[index], 1e-9)

    def least_seconds(self, index: Index) -> float:
        """The time of one evaluation in the fastest call."""
        return max(min(seconds / n for n, seconds in self._fastest[index].items()), 1e-12)

    def quickest_call(self, index: Index) -> float:
        """The time of the fastest call of the model, whatever its size."""
        return max(self._quickest.get(index, math.inf), 1e-12)

    def cost(self, index: Index) -> float:
        """The cost of one evaluation: declared, measured, or inferred from a coarser index."""
        if not self._timed:
            if index not in self._declared:
                self._declared[index] = declared_cost(self._problem, index)
            return self._declared[index]
        timed = [known for known, n in self._evaluations.items() if n]
        if not timed:
            return default_cost(index)
        nearest = min(timed, key=lambda known: (math.dist(known, index), known))
        return self.seconds(nearest) * default_cost(index) / default_cost(nearest)

    def slowdown(self, index: Index) -> float:
        """How many times slower the index ran than its cost and the coarsest index predict.

        The prediction scales the overhead of a call along with the time of a sample, so that a
        deep call with few samples is not mistaken for a slow one.
        """
        calls, root_calls = self._fastest.get(index), self._fastest.get(self._root)
        if not calls or not root_calls:
            return 1.0
        per_sample = self.least_seconds(self._root)
        overhead = min(root_calls.values()) if self._problem.vectorized else 0.0
        scale = self.cost(index) / self.cost(self._root)
        predicted = scale * (overhead + per_sample * np.array(list(calls)))
        return float(np.min(np.array(list(calls.values())) / np.maximum(predicted, 1e-9)))

    def check_clock(self) -> None:
        """Warn, once, if time grows far faster than the declared cost."""
        if self._timed or self._warned:
            return
        for index in sorted(self._fastest):
            # A busy machine delays single calls, so the parent must be slow as well.
            if (
                self._seconds[index] > _SECONDS_TO_JUDGE
                and (slowdown := self.slowdown(index)) > _FAR_SLOWER
                and any(self.slowdown(parent) > _SOMEWHAT_SLOWER for _, parent in parents(index))
            ):
                self._warned = True
                warn(
                    f"At index {index} the model takes {slowdown:.0f} times longer than cost "
                    "predicts from the coarsest index, so fine indices get too many samples. "
                    'Give Problem a cost function that grows as the time does, or cost="time".',
                    CostWarning,
                )
                return

    def _count_failures(self, index: Index, size: int, finished: Finished) -> None:
        attempts, failures = self._attempts[index]
        attempts, failures = self._attempts[index] = attempts + size, failures + finished.failures
        self.failures += finished.failures
        self.first_failure = self.first_failure or finished.reason
        # Four standard deviations above a half, so that chance alone does not end a run.
        if failures >= _FAILURES_TO_JUDGE and failures >= attempts / 2 + 2 * math.sqrt(attempts):
            raise self.most_failed(index)

    def most_failed(self, index: Index) -> ModelError:
        """The error for an index at which too few samples succeed."""
        attempts, failures = self._attempts[index]
        return ModelError(
            f"Most samples fail at index {index}: {failures} of {attempts}. Those that are left "
            "say little about the model. Mend it, or pass a max_index that stays below this "
            f"index. The run's first failure: {self.first_failure}",
            index,
        )

    def check_failures(self) -> None:
        """Give up if, by the end of a stage, all or most samples of the run have failed."""
        enough = self.failures >= _FAILURES_TO_JUDGE
        if (enough and self.success_rate < 0.5) or not self.success_rate:
            raise self.most_failed(max(self._attempts, key=lambda key: self._attempts[key][1]))
