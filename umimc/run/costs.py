"""The running totals of a run: its evaluations, and what they cost."""

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import cache, partial

import numpy as np

from ..arrays import Array
from ..lattice.indices import Index
from ..problem.models import named
from ..problem.outputs import OutputSpec, changed_form
from ..problem.problem import Problem, declared_cost, default_cost, gives_pairs
from ..sampling.batch_result import BatchResult
from ..sampling.noise import judge_noise
from ..sampling.request import Batch, Request
from ..statistics.base import Statistic
from ..statistics.overflow import Magnitudes
from .clock import Clock
from .failures import Failures
from .measured_costs import LEAST_SECONDS, MeasuredCosts


class CostTracker:
    """Tracks the cost of every finished batch.

    Args:
        problem, statistic: Whose costs they are.
        designs: The evaluations that a sample takes at each corner.

    Attributes:
        clock: How long the model took.
        failures: The samples that were dropped.
        form: What one sample's outputs look like, once that is known.
        magnitudes: How large each statistic's parts have been, by the name that requests give it.
        used_nets: Whether any batch was part of a net.
    """

    def __init__(self, problem: Problem, statistic: Statistic, designs: int) -> None:
        self._problem, self._designs = problem, designs
        self._timed = problem.cost == "time"
        self._declared = cache(partial(declared_cost, problem))
        self._measured: MeasuredCosts | None = None
        self._repeats: dict[Index, dict[tuple[str, int], tuple[Array, ...]]] = defaultdict(dict)
        self._entered: set[tuple[str, Index | None]] = set()
        self._epsilon = 0.0
        self._warned_of_noise = False
        self.form: OutputSpec | None = None
        self.magnitudes, self.used_nets = {"": Magnitudes(statistic)}, False
        self.clock = Clock(problem)
        self.failures = Failures(problem.coarsest, problem.models)

    def record(self, batch: Batch, finished: BatchResult) -> float:
        """Enter a batch, and return what it cost."""
        index = named(self._problem.models, batch.request.finest)
        self.used_nets |= batch.request.points > 1
        if form := finished.form:
            if self.form and not form.matches(self.form):
                raise changed_form(self.form, form, index)
            self.form = form if form.names else self.form or form
        self.magnitudes[batch.request.statistic].record(finished.summaries, finished.features)
        if finished.repeats:
            self._repeats[index][batch.stream, batch.start] = finished.repeats
            self._epsilon = max(self._epsilon, finished.precision)
        cost = 0.0
        entries = zip(batch.request.corners, finished.evaluations, finished.seconds, strict=True)
        for corner, evaluations, seconds in entries:
            cost += seconds if self._timed else evaluations * self.cost(corner)
            if self._is_new(batch, corner):
                self._measured = None
                self.clock.record(corner, evaluations, seconds, bool(finished.failures))
        if self._is_new(batch, None):
            self.failures.record(batch, finished)
        return cost

    def _is_new(self, batch: Batch, corner: Index | None) -> bool:
        """A kept batch may be looked at several times, but was paid for once."""
        if not batch.request.cuts:
            return True
        new = (batch.place, corner) not in self._entered
        self._entered.add((batch.place, corner))
        return new

    @property
    def spent(self) -> float:
        """The cost of every evaluation so far, added exactly so that their order is no matter."""
        if self._timed:
            return math.fsum(self.clock.totals.values())
        return math.fsum(n * self.cost(index) for index, n in self.clock.evaluations.items())

    @property
    def success_rate(self) -> float:
        """The share of samples that did not fail."""
        return self.failures.success_rate

    def sample_cost(self, request: Request) -> float:
        """The cost of one of the request's samples."""
        return self._designs * sum(map(self.cost, self.charged_corners(request)))

    def charged_corners(self, request: Request) -> tuple[Index, ...]:
        """The corners whose costs and times add up to those of one design of a sample.

        A corner is there once for each of its antithetic versions.
        """
        if gives_pairs(self._problem):
            return (request.finest,)
        request = request.with_versions(self._problem)
        return tuple(v.corner for v in request.versions) if request.expansions else request.corners

    def seconds(self, index: Index) -> float:
        """The measured time of one evaluation."""
        return max(self.clock.mean_seconds(index), LEAST_SECONDS)

    def expected_seconds(self, index: Index, samples: float) -> float:
        """The time of one of a call's evaluations, scaled from the nearest index that has run.

        A vectorised time loop pays Python's overhead at every step, so a call takes its time
        however few its samples. It is 0 if nothing has run.
        """
        clock = self.clock
        if (nearest := _nearest(index, filter(clock.totals.get, clock.totals))) is None:
            return 0.0
        seconds = self.seconds(nearest)
        if self._problem.vectorized and (call := clock.quickest_call(nearest)) < math.inf:
            seconds = max(clock.least_seconds(nearest), call / samples)
        return seconds * self.cost(index) / self.cost(nearest)

    def cost(self, index: Index) -> float:
        """The cost of one evaluation: declared, measured, or inferred from a coarser index."""
        if not self._timed:
            return self._declared(index)
        if self._measured is None:
            problem = self._problem
            self._measured = MeasuredCosts(self.clock, problem.coarsest, problem.vectorized)
        return self._measured(index)

    def quoted_cost(self, index: Index) -> float:
        """The same as a campaign shows it: the default cost, as long as no time has been told."""
        is_unknown = self._timed and not any(self.clock.evaluations.values())
        return default_cost(index) if is_unknown else self.cost(index)

    def check_samples(self, statistic: str) -> None:
        """Give up at the end of a stage if most samples failed, or the others cannot be used."""
        self.failures.check()
        self.magnitudes[statistic].check()
        for index, batches in sorted(self._repeats.items()):
            if self.form and not self._warned_of_noise:
                repeats = np.concatenate([part for key in sorted(batches) for part in batches[key]])
                self._warned_of_noise = judge_noise(repeats, index, self.form, self._epsilon)


def _nearest(index: Index, others: Iterable[Index]) -> Index | None:
    return min(others, key=lambda other: (math.dist(other, index), other), default=None)
