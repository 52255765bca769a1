"""The samples that a run takes to learn about its model, rather than for its estimate."""

import math
from dataclasses import replace

import numpy as np

from ... import constants as c
from ...arrays import power_of_two
from ...errors import AccuracyWarning, ConvergenceError, RateWarning, warn
from ...inference import convergence
from ...inference.posterior import Posterior
from ...lattice.hierarchy import Hierarchy, endless
from ...lattice.indices import step
from ..context import Steps
from ..samples import SampleSet
from .counts import Depths, PilotCounts, cost_of_counts, pilot_counts
from .depth import required_depth
from .hierarchy import HierarchyChoice
from .near_zero import undetermined
from .probing import probe
from .rare_events import confirm_constant, patience
from .tail_or_cut import Prospects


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
        self._choice = HierarchyChoice(sample_set, diagonal) if movable else None
        self._context, self._budget = sample_set.context, sample_set.context.goal.budget - spare
        self._root = sample_set.hierarchy.stencil(sample_set.hierarchy.root)
        self._first_share = self._share = self._spent = 0.0
        self._settled = False
        self._prospects: tuple[Posterior, Prospects] | None = None

    def prospects(self) -> Prospects:
        """Those of the sample set's hierarchy."""
        posterior = self.sample_set.posterior()
        if self._prospects is None or self._prospects[0] is not posterior:
            self._prospects = posterior, Prospects(self._context, posterior)
        return self._prospects[1]

    def run(self) -> Steps[None]:
        """Sample whatever is wanted now, which is often nothing."""
        sample_set = self.sample_set
        if not sample_set.evidence:
            yield from self._take(self._first_counts())
        while True:
            # Late in a run, what is already spent outweighs what another hierarchy would save.
            late = self._settled and self._context.tracker.spent > c.BUDGET_SHARE * self._work()
            if self._choice and (not late or self._choice.untenable):
                self._choice.update(self.tailed, self._settled)
            if not (counts := self._next_counts()):
                break
            yield from self._take(counts)
        self._settled = True

    def stay(self) -> None:
        """Keep to the present hierarchy from now on."""
        self._choice = None

    def conclude(self, events: bool = True) -> None:
        """Warn of whatever the run has had to leave in doubt."""
        posterior, hierarchy = self.sample_set.posterior(), self.sample_set.hierarchy
        unseen = np.flatnonzero(convergence.unseen_events(posterior) & posterior.projection.asked)
        if events and unseen.size:
            which = posterior.projection.called(unseen[0], "The output")
            samples = int(posterior.seen.samples[0])
            warn(
                f"{which} was the same in all {samples:,} samples. If it marks an event, none "
                f"was seen, and its probability may be up to {3 / samples:.1g}. A smaller tol or "
                "a larger budget looks further.",
                AccuracyWarning,
            )
        for i in endless(hierarchy.finest):
            if (
                convergence.stalls(posterior, i)
                and posterior.peaks[i] + 1 == len(posterior.axis(i)) > 1
            ):
                last = hierarchy.index(step(hierarchy.root, i, posterior.depth(i)))
                warn(
                    f"In direction {i} the differences have not begun to shrink by index {last}, "
                    "so the error may be far larger than is reported. Allow more cost, or finer "
                    "indices.",
                    AccuracyWarning,
                )
            elif i not in hierarchy.stretched and convergence.not_geometric(posterior, i)[0]:
                warn(convergence.describe_slowing(i), RateWarning)

    def _take(self, counts: PilotCounts) -> Steps[None]:
        # These samples have no weight, so their number may be whatever is to hand.
        free = self._budget == math.inf
        yield from self.sample_set.run(
            [replace(r, at_least=free) for r in self.sample_set.requests(counts)]
        )

    def _work(self) -> float:
        """Roughly what the whole run will cost."""
        work = min(self.prospects().truncated, self._budget)
        if self._context.qmc and self._context.goal.has_tolerance:
            # At their best, nets take the square root of the work of random samples.
            hoped = math.sqrt(work * c.EXPENSIVE_SAMPLE * self.sample_set.cost_of(self._root))
            return min(work, max(hoped, c.GROWTH / 2 * self._context.tracker.spent))
        return work

    def _first_counts(self) -> PilotCounts:
        hierarchy, unit = self.sample_set.hierarchy, self.sample_set.cost_of(self._root)

        def least(depth: int) -> float:
            bare = pilot_counts(self.sample_set, 0.0, {hierarchy: [depth] * hierarchy.ndim})
            return cost_of_counts(self.sample_set, bare)

        if self._context.timed:  # seconds are not known yet
            return self._fit(0.0, {hierarchy: [1] * hierarchy.ndim}, math.inf)
        self._context.goal.require_budget((1 + self.tailed) * least(1) + self._spare)
        # Two levels are the fewest that show a rate, and are worth twice what the third is.
        limits = {
            2: min(2 * c.BUDGET_SHARE * self._budget, c.PATIENCE * unit),
            c.FIRST_DEPTH: min(
                c.BUDGET_SHARE * self._budget, hierarchy.ndim * c.EXPENSIVE_SAMPLE * unit
            ),
        }
        depth = max((depth for depth, limit in limits.items() if least(depth) <= limit), default=1)
        limit = max(c.DOUBT_SHARE * self._budget, min(c.MISSED * least(depth), self._budget / 2))
        depths = self._others(0.0) | {hierarchy: [depth] * hierarchy.ndim}
        counts = self._fit(c.FIRST_SAMPLES * unit, depths, max(limit, least(depth)))
        self._first_share = self._share
        return counts or pilot_counts(self.sample_set, 0.0, {hierarchy: depths[hierarchy]})

    def _next_counts(self) -> PilotCounts:
        """What is needed to see convergence or a first event, or else what is worth its cost."""
        sample_set, posterior, prospects = (
            self.sample_set,
            self.sample_set.posterior(),
            self.prospects(),
        )
        unit, work, seen = sample_set.cost_of(self._root), self._work(), posterior.seen
        try:
            needs = [
                required_depth(sample_set, i, unit, work, prospects.error)
                for i in range(sample_set.hierarchy.ndim)
            ]
        except ConvergenceError:
            # The diagonal may converge where an axis does not, so it is tried first.
            if untried := self._fit(0.0, self._others(work), self._context.left - self._spare):
                return untried
            raise
        samples = patience(sample_set, self._budget)
        waiting = min(samples * seen.costs[0], c.PATIENCE * unit, c.GROWTH * self._share)
        urgent = max(*(need.share for need in needs), waiting)
        # An event that n samples have missed shifts a mean by up to 3/n of its size.
        jump = math.sqrt(seen.total(seen.variance[0]) * seen.kurtosis[0] / prospects.error)
        most = power_of_two(max(4 * jump, samples))
        room = (2 if urgent else 1) * c.BUDGET_SHARE * self._budget - self._context.tracker.spent
        choice, levels = self._choice, [need.depth for need in needs]
        if choice and sample_set.hierarchy == choice.own:
            levels = [max(level, choice.risen(i)) for i, level in enumerate(levels)]
        depths = self._others(work) | {sample_set.hierarchy: levels}
        share = c.FIRST_SAMPLES * unit if self._context.timed else self._first_share
        if needed := self._fit(urgent or share, depths, room, most) or confirm_constant(
            sample_set, room
        ):
            return needed
        if self._budget == math.inf and undetermined(sample_set):
            return {}  # the work is not known yet, and so neither is a share of it
        own, origin = (choice.own, choice.origin) if choice else (sample_set.hierarchy,) * 2
        soon = min(work, c.GROWTH / 2 * self._context.tracker.spent)
        worth = max(c.DOUBT_SHARE * soon, c.EXPENSIVE_SAMPLE * unit)
        pairs = probe(sample_set, own, origin, min(worth, room / 2), most)
        if pairs and cost_of_counts(sample_set, pairs) <= room:
            return pairs
        allowance = c.PILOT_SHARE * work
        if self.tailed and prospects.in_doubt:
            allowance = max(c.DOUBT_SHARE * work, c.EXPENSIVE_SAMPLE / c.GROWTH * unit)
        allowance = min(allowance, c.DOUBT_SHARE * self._budget) - self._spent
        depths[sample_set.hierarchy] = [0] * len(needs)
        return self._fit(c.GROWTH * self._share, depths, min(allowance, room), most)

    def _others(self, work: float) -> dict[Hierarchy, list[int]]:
        """The hierarchy that the run could move to, and how deep it must be seen."""
        choice = self._choice
        if not (choice and choice.candidate):
            return {}
        if self.sample_set.hierarchy == choice.candidate:
            return {choice.own: [0] * choice.own.ndim}
        candidate = choice.candidate
        last = int(min(choice.wanted, candidate.bound[0]))
        # A diagonal that already promises less work is worth more than one that is untried.
        share = c.DOUBT_SHARE if choice.wanted > 2 else 2 * c.PILOT_SHARE
        return {candidate: [last * (self.sample_set.cost((last,), candidate) <= share * work)]}

    def _fit(
        self, share: float, depths: Depths, limit: float, most: float = math.inf
    ) -> PilotCounts:
        """The look with the largest share up to this one whose cost is within a limit."""
        while limit > 0:
            counts = pilot_counts(self.sample_set, share, depths, most)
            if (cost := cost_of_counts(self.sample_set, counts)) <= limit * (1 + 1e-9):
                if counts:
                    self._share, self._spent = max(self._share, share), self._spent + cost
                return counts
            if not share:
                break
            share = share / 2 * (share > self.sample_set.cost_of(self._root))
        return {}
