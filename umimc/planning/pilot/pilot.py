"""The samples that a run takes to learn about its model, rather than for its estimate."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ... import constants as c
from ...errors import AccuracyWarning, ConvergenceError, RateWarning, warn
from ...inference import convergence
from ...inference.consistency import check_consistency
from ...lattice.hierarchy import Hierarchy, endless
from ...sampling.request import Request
from ..context import Steps
from ..samples import SampleSet
from .counts import FIRST_DEPTH, pilot_requests
from .hierarchy import HierarchyChoice
from .near_zero import undetermined
from .needs import axis_need, root_samples
from .tail_or_cut import reason_to_truncate, work_for

Depths = Mapping[Hierarchy, Sequence[int]]
"""The hierarchies to look at, and the level of each axis up to which every term needs a sample."""

# The share of a budget that the first stage takes, unless it needs more to see two differences.
_FIRST_SHARE = 0.125
# The share of the work that one sample of the diagonal is worth, to compare it with the lattice.
_DIAGONAL_SHARE = 0.04


class Pilot:
    """Looks at the model until the doubts that are worth their cost are settled.

    Args:
        sample_set: Where the samples go.
        tailed: Whether the run hopes for a random tail, and so must know the margin.
        movable: Whether the start, the end and the steps of the hierarchy may change.
        diagonal: Whether the diagonal may take its place.
        spare: What must be left of the budget.
    """

    def __init__(
        self,
        sample_set: SampleSet,
        *,
        tailed: bool = False,
        movable: bool = True,
        diagonal: bool = False,
        spare: float = 0.0,
    ) -> None:
        self.sample_set, self.tailed, self._spare = sample_set, tailed, spare
        if movable and sample_set.context.start:
            sample_set.hierarchy = replace(sample_set.hierarchy, coarsest=sample_set.context.start)
        self.choice = HierarchyChoice(sample_set, diagonal) if movable else None
        self._context, self._budget = sample_set.context, sample_set.context.goal.budget - spare
        self._root = sample_set.hierarchy.stencil(sample_set.hierarchy.root)
        self._share = 0.0

    def run(self) -> Steps[None]:
        """Sample whatever is wanted now, which is often nothing."""
        if self._root not in self.sample_set.evidence:
            yield from self.sample_set.run(self._first_requests())
        while True:
            if self.choice:
                self.choice.update(self.tailed)
            if not (requests := self._next_requests()):
                return
            yield from self.sample_set.run(requests)

    def work(self) -> float:
        """Roughly what the whole run will cost with random samples."""
        has_tolerance = self._context.goal.has_tolerance
        work = work_for(self.sample_set.posterior(), 1.0) if has_tolerance else math.inf
        return min(work, self._budget)

    def _first_requests(self) -> list[Request]:
        hierarchy, unit = self.sample_set.hierarchy, self.sample_set.cost_of(self._root)
        depths = {depth: {hierarchy: [depth] * hierarchy.ndim} for depth in (1, 2, FIRST_DEPTH)}
        if self._context.timed:  # seconds are not known yet
            return self._fit(0.0, depths[1], math.inf)
        least = {k: self._context.cost(self._fit(0.0, own, math.inf)) for k, own in depths.items()}
        self._context.goal.require_budget((1 + self.tailed) * least[1] + self._spare)
        # Two differences are the fewest that show a rate, and are worth far more than the third.
        limit = _FIRST_SHARE * self._budget
        depth = 1 + (least[2] <= min(2 * c.BUDGET_SHARE * self._budget, c.PATIENCE * unit))
        depth += least[FIRST_DEPTH] <= min(limit / 2, hierarchy.ndim * c.EXPENSIVE_SAMPLE * unit)
        limit = max(limit, least[depth] + limit / 4)
        return self._fit(c.FIRST_SAMPLES * unit, depths[depth], min(limit, self._budget))

    def _next_requests(self) -> list[Request]:
        """What is needed to see convergence or a first event, or else what may settle a doubt."""
        sample_set, spent = self.sample_set, self._context.tracker.spent
        posterior, hierarchy = sample_set.posterior(), sample_set.hierarchy
        unit, work = sample_set.cost_of(self._root), self.work()
        if self._context.qmc and self._budget == math.inf:
            # At their best, nets take the square root of the work of random samples.
            work = min(work, max(math.sqrt(work * c.EXPENSIVE_SAMPLE * unit), 4 * spent))
        others = self._others(work)
        try:
            needs = [axis_need(sample_set, i, unit, work) for i in range(hierarchy.ndim)]
        except ConvergenceError:
            # The diagonal may converge where an axis does not, so it is tried first.
            if untried := self._fit(0.0, self._others(math.inf), self._context.left - self._spare):
                return untried
            raise
        if self._context.timed:
            self._share = max(self._share, c.FIRST_SAMPLES * unit)
        wanted = min(root_samples(sample_set) * posterior.seen.costs[0], c.PATIENCE * unit / 4)
        urgent = max(*(need.share for need in needs), min(wanted, c.GROWTH * spent))
        room = (2 * c.BUDGET_SHARE if urgent else _FIRST_SHARE) * self._budget - spent
        depths = others | {hierarchy: [need.depth for need in needs]}
        if needed := self._fit(urgent or self._share * self._context.timed, depths, room):
            return needed
        if (
            self.choice
            and self.choice.close
            and (more := self._fit(spent / 16, others, min(room, spent)))
        ):
            return more
        if not self._in_doubt() or (self._budget == math.inf and undetermined(sample_set)):
            return []
        allowance = max(c.DOUBT_SHARE * work, c.EXPENSIVE_SAMPLE / c.GROWTH * unit)
        return self._fit(c.GROWTH * max(self._share, unit), depths, min(allowance - spent, room))

    def _in_doubt(self) -> bool:
        """Whether more samples may well change the choice of a tail, or show a first jump."""
        posterior = self.sample_set.posterior()
        silent = (rows for i, rows in enumerate(posterior.axes) if not posterior.matters(i))
        if any(posterior.sizes.jump[rows].any() for rows in silent):
            return True
        choosing = self.tailed and not self._context.unbiased
        at_worst, at_best = (
            reason_to_truncate(posterior, errors) for errors in (-0.75 * c.CLEAR, c.CLEAR / 2)
        )
        return choosing and bool(at_worst) and not at_best

    def _others(self, work: float) -> dict[Hierarchy, list[int]]:
        """The diagonal that the run could move to, and how deep it must be seen."""
        choice = self.choice
        if not (choice and choice.diagonal):
            return {}
        cost = self.sample_set.cost_of(choice.diagonal.stencil((choice.wanted,)))
        return {choice.diagonal: [choice.wanted * (cost <= _DIAGONAL_SHARE * work)]}

    def _fit(self, share: float, depths: Depths, limit: float) -> list[Request]:
        """The requests with the largest share up to this one whose cost is within a limit."""
        sample_set, unit = self.sample_set, self.sample_set.cost_of(self._root)
        ladders = self.tailed and self._context.shares_inputs
        while limit > 0:
            found = (
                pilot_requests(
                    sample_set, hierarchy, own, share, ladders and hierarchy == sample_set.hierarchy
                )
                for hierarchy, own in depths.items()
            )
            # Two hierarchies share their root.
            by_terms = {
                r.stencils: [x for x in own if x == r] for own in map(list, found) for r in own
            }
            requests = [request for alike in by_terms.values() for request in alike]
            if self._context.cost(requests) <= limit * (1 + 1e-9):
                self._share = max(self._share, share * bool(requests))
                return requests
            if not share:
                break
            share = share / 2 * (share > unit)
        return []


def warn_of_doubts(sample_set: SampleSet, events: bool = True) -> None:
    """Warn of whatever a run has had to leave in doubt."""
    posterior, hierarchy = sample_set.posterior(), sample_set.hierarchy
    unseen = np.flatnonzero(convergence.unseen_events(posterior) & posterior.projection.asked)
    if events and unseen.size:
        which = posterior.projection.called(unseen[0], "The output")
        samples = int(posterior.seen.samples[0])
        warn(
            f"{which} was the same in all {samples:,} samples. If it marks an event, none was "
            f"seen, and its probability may be up to {3 / samples:.1g}. A smaller tol or a larger "
            "budget looks further.",
            AccuracyWarning,
        )
    if faults := [
        own.fault for own in check_consistency(sample_set.evidence).values() if own.fault
    ]:
        warn(faults[0], AccuracyWarning)
    for i in endless(hierarchy.finest):
        rows = posterior.axes[i]
        if posterior.matters(i) and posterior.onsets[i] == len(rows) > 1:
            warn(
                f"In direction {i} the differences have not begun to shrink by index "
                f"{hierarchy.index(posterior.terms[rows[-1]])}, so the error may be far larger "
                "than is reported. Allow more cost, or finer indices.",
                AccuracyWarning,
            )
        elif i not in hierarchy.stretched and convergence.not_geometric(posterior, i):
            warn(
                f"In direction {i} the differences shrink ever more slowly, so the levels do not "
                "seem to be geometric, and the error may be larger than is reported. Let each "
                "level multiply the resolution by the same factor.",
                RateWarning,
            )
