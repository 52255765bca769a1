"""How long the model takes at each index, and whether that agrees with its declared cost."""

import math
import time
from collections import defaultdict

from ..errors import CostWarning, warn
from ..lattice.indices import Index, parents
from ..problem.models import at, named
from ..problem.problem import Problem, declared_cost

_FAR_SLOWER = 16.0
_SOMEWHAT_SLOWER = 3.0
_SECONDS_TO_JUDGE = 0.03
# Long enough for the system to hand the processor to every other program that waits for it.
_SECONDS_TO_FEEL_LOAD = 0.03


class Clock:
    """Keeps the times of every finished batch.

    Attributes:
        totals, evaluations: The seconds spent at each index, and the evaluations made in them.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._fastest: dict[Index, dict[int, float]] = defaultdict(dict)
        self._watching = problem.cost != "time"
        self.totals: dict[Index, float] = defaultdict(float)
        self.evaluations: dict[Index, int] = defaultdict(int)

    def record(self, corner: Index, n: int, seconds: float, failed: bool) -> None:
        """Enter a batch's `n` evaluations at one corner."""
        self.totals[corner] += seconds
        self.evaluations[corner] += n
        if seconds and n and not failed:  # a campaign may have been told no time
            self._fastest[corner][n] = min(seconds, self._fastest[corner].get(n, math.inf))

    def mean_seconds(self, index: Index) -> float:
        """The time of one evaluation on average, with its share of the calls' overhead."""
        return self.totals.get(index, 0.0) / max(self.evaluations.get(index, 0), 1)

    def fastest_calls(self, index: Index) -> dict[int, float]:
        """The time of the fastest batch of each size."""
        return self._fastest.get(index, {})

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
        suspects = [index for index in sorted(self._fastest) if self._is_slow(index, load=1.0)]
        load = _load() if suspects else 1.0
        for index in suspects:
            if self._is_slow(index, load):
                self._watching = False
                warn(self._complaint(index), CostWarning)
                return

    def _complaint(self, index: Index) -> str:
        models = self._problem.models
        start = (
            f"{at(named(models, index))} the model takes {self._slowdown(index):.0f} times longer"
        )
        if models:
            return f'{start} than costs predicts from {models[0]!r}. Correct them, or pass "time".'
        return (
            f"{start} than cost predicts from the coarsest index, so fine indices get too many "
            'samples. Give Problem a cost function that grows as the time does, or cost="time".'
        )

    def _is_slow(self, index: Index, load: float) -> bool:
        """Whether an index is far slower than predicted, even if other programs delay it that much.

        A busy machine delays single calls far more, so the parent must be slow as well.
        """
        return (
            self.totals[index] > _SECONDS_TO_JUDGE
            and self._slowdown(index) > _FAR_SLOWER * load
            and any(self._slowdown(own) > _SOMEWHAT_SLOWER * load for _, own in parents(index))
        )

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


def _load() -> float:
    """How many times longer than its processor time a computation takes on this machine now.

    Short calls often run undisturbed, so a busy machine makes the long ones look slow.
    """
    wall, processor = time.monotonic(), time.thread_time()
    while time.thread_time() < processor + _SECONDS_TO_FEEL_LOAD:
        pass
    return max((time.monotonic() - wall) / (time.thread_time() - processor), 1.0)
