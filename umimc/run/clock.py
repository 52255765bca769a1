"""How long the model takes at each index, and whether that agrees with its declared cost."""

import math
from collections import defaultdict

from ..errors import CostWarning, warn
from ..lattice.indices import Index, parents
from ..problem.problem import Problem, declared_cost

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
        self._watching = problem.cost != "time"
        self.totals: dict[Index, float] = defaultdict(float)

    def record(self, corner: Index, n: int, seconds: float, failed: bool) -> None:
        """Enter a batch's `n` evaluations at one corner."""
        self.totals[corner] += seconds
        if seconds and n and not failed:  # a campaign may have been told no time
            self._fastest[corner][n] = min(seconds, self._fastest[corner].get(n, math.inf))

    def least_seconds(self, index: Index) -> float:
        """The time of one evaluation in the fastest call."""
        return min(seconds / n for n, seconds in self._fastest[index].items())

    def quickest_call(self, index: Index) -> float:
        """The time of the fastest call of the model, whatever its size.

        The calls of a batch's designs count as one.
        """
        if self._problem.vectorized:
            return min(self._fastest[index].values(), default=math.inf)
        return self.least_seconds(index)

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
        each = self.least_seconds(root)
        return min(seconds / (scale * (overhead + each * n)) for n, seconds in calls.items())
