"""How long the model takes at each index, and whether that agrees with its declared cost."""

import math
from collections import defaultdict

import numpy as np

from ..errors import CostWarning, warn
from ..lattice.indices import Index, parents
from ..problem.problem import Problem, declared_cost
from ..sampling.request import Batch

_FAR_SLOWER = 16.0
_SOMEWHAT_SLOWER = 3.0
_SECONDS_TO_JUDGE = 0.03


class Clock:
    """Keeps the times of every finished batch.

    Attributes:
        totals: The seconds spent at each index.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._fastest: dict[Index, dict[int, float]] = defaultdict(dict)
        self._quickest: dict[Index, float] = {}
        self._watching = problem.cost != "time"
        self.totals: dict[Index, float] = defaultdict(float)

    def record(self, corner: Index, batch: Batch, n: int, seconds: float, failed: bool) -> None:
        """Enter a batch's `n` evaluations at one corner."""
        self.totals[corner] += seconds
        if seconds and n and not failed:  # a campaign may have been told no time
            self._fastest[corner][n] = min(seconds, self._fastest[corner].get(n, math.inf))
            # Calls are timed by the batch, which has one for each design or each evaluation.
            calls = n / batch.size if self._problem.vectorized else n
            self._quickest[corner] = min(seconds / calls, self.quickest_call(corner))

    def least_seconds(self, index: Index) -> float:
        """The time of one evaluation in the fastest call."""
        return max(min(seconds / n for n, seconds in self._fastest[index].items()), 1e-12)

    def quickest_call(self, index: Index) -> float:
        """The time of the fastest call of the model, whatever its size."""
        return max(self._quickest.get(index, math.inf), 1e-12)

    def check(self) -> None:
        """Warn, once, if time grows far faster than the declared cost."""
        if not self._watching:
            return
        for index in sorted(self._fastest):
            # A busy machine delays single calls, so the parent must be slow as well.
            if (
                self.totals[index] > _SECONDS_TO_JUDGE
                and (slowdown := self._slowdown(index)) > _FAR_SLOWER
                and any(self._slowdown(parent) > _SOMEWHAT_SLOWER for _, parent in parents(index))
            ):
                self._watching = False
                warn(
                    f"At index {index} the model takes {slowdown:.0f} times longer than cost "
                    "predicts from the coarsest index, so fine indices get too many samples. "
                    'Give Problem a cost function that grows as the time does, or cost="time".',
                    CostWarning,
                )
                return

    def _slowdown(self, index: Index) -> float:
        """How many times slower the index ran than its cost and the coarsest index predict.

        The prediction scales the overhead of a call along with the time of a sample, so that a
        deep call with few samples is not mistaken for a slow one.
        """
        root = self._problem.coarsest
        calls, root_calls = self._fastest.get(index), self._fastest.get(root)
        if not calls or not root_calls:
            return 1.0
        overhead = min(root_calls.values()) if self._problem.vectorized else 0.0
        scale = declared_cost(self._problem, index) / declared_cost(self._problem, root)
        predicted = scale * (overhead + self.least_seconds(root) * np.array(list(calls)))
        return float(np.min(np.array(list(calls.values())) / np.maximum(predicted, 1e-9)))
