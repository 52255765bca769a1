"""The interface of a method."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Mapping
from dataclasses import replace
from typing import Any

from ..checks import one_of, whole_number
from ..lattice.hierarchy import endless
from ..lattice.indices import Index, as_index, within
from ..planning.context import Context
from ..planning.samples import SampleSet
from ..results.result import Status, Term
from ..sampling.request import Request

Plan = Generator[Any, Any, Any]
"""What `Method.plan` returns: a generator that pauses whenever it needs samples."""


class Run:
    """A method's view of the run that it steers. It knows nothing of models, workers or files.

    `estimate` makes one, and passes it to `Method.plan`.

    Attributes:
        ndim: The number of directions.
        coarsest: The index of the first term, which is no difference.
        bound: The last level that may be evaluated in each direction; infinite if there is none.
        tol, rtol, budget: As the user gave them, or None. The budget is at most `max_cost`.
        rng: The method's own random stream, independent of every sample.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self._sample_set = SampleSet(context, context.lattice)
        goal = context.goal
        self.ndim = context.lattice.ndim
        self.coarsest, self.bound = context.lattice.coarsest, context.lattice.caps
        self.tol, self.rtol = goal.tol, goal.rtol
        self.budget = None if goal.budget == math.inf else goal.budget
        self.rng = context.rng

    @property
    def spent(self) -> float:
        """The cost so far."""
        return self._context.tracker.spent

    @property
    def terms(self) -> Mapping[Index, Term]:
        """What all the samples so far show of each mixed difference."""
        return self._sample_set.report() if self._sample_set.evidence else {}

    def cost(self, index: Index) -> float:
        """The cost of one sample of the mixed difference at an index, with all its corners."""
        return self._sample_set.cost(self._checked(index))

    def sample(self, counts: Mapping[Index, int]) -> Plan:
        """Draw that many fresh random samples at each index. Use it as `yield from`."""
        self._context.refuse_qmc("Run.sample")
        if endless(self._context.lattice.finest):
            self._context.refuse_unbiased("Run.sample")
        stencil = self._sample_set.hierarchy.stencil
        checked = {
            stencil(self._checked(i)): whole_number(n, "A count", 0) for i, n in counts.items()
        }
        yield from self._sample_set.run([Request((own,), n) for own, n in checked.items() if n])

    def finish(self, status: Status, *, unbiased: bool = False) -> Any:
        """The answer for `plan` to return: the sum of all terms, with the bias of those left out.

        Args:
            status: Why the run ended.
            unbiased: The claim that the sum's expectation is the target. It holds if the counts
                did not depend on the samples and every index up to `finest` was sampled.
        """
        one_of(status, "status", ("tolerance", "budget", "max_index"))
        whole = len(self._sample_set.posterior().evidence) == math.prod(
            last + 1 for last in self._context.lattice.finest
        )
        return replace(
            self._sample_set.answer(status),
            unbiased=unbiased and whole and not self._context.stored,
        )

    def _checked(self, index: Index) -> Index:
        index = as_index(index, self.ndim, "An index")
        if not within(index, self.bound):
            raise ValueError(f"Index {index} is beyond finest or max_index, {self.bound}.")
        if not within(self.coarsest, index):
            raise ValueError(f"Index {index} is below coarsest. Start from run.coarsest.")
        return tuple(level - first for level, first in zip(index, self.coarsest, strict=True))


def context_of(run: Run) -> Context:
    """The run as the library's own methods see it."""
    return run._context


def context_with_nets(run: Run) -> Context:
    """The same for a method that can use nets."""
    return replace(run._context, qmc=run._context.qmc or run._context.nets_offered)


class Method(ABC):
    """A strategy: which indices to sample, how often, and when to stop.

    Make a subclass a frozen dataclass, so that reports and checkpoints know its settings.
    """

    @abstractmethod
    def plan(self, run: Run) -> Plan:
        """A generator that does `yield from run.sample(…)` and returns `run.finish(…)`."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"
