"""The samples that a run takes to learn about its model, rather than for its estimate."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ... import constants as c
from ...arrays import Array
from ...errors import AccuracyWarning, ConvergenceError, RateWarning, warn
from ...inference import convergence
from ...inference.consistency import check_consistency
from ...inference.unseen import rare_values_doubt, unseen_event_doubt
from ...lattice.hierarchy import Hierarchy, endless
from ...sampling.request import Request
from ..context import Steps
from ..samples import Count, SampleSet
from .counts import FIRST_DEPTH, pilot_requests
from .extrapolation import Extrapolate, ExtrapolationChoice, given_orders
from .hierarchy import HierarchyChoice
from .near_zero import undetermined
from .needs import AxisReview, root_samples
from .tail_or_cut import ray_without_margin, work_for

# The share of a budget that the pilot takes, and the most to see two differences fall.
_PILOT_SHARE, _URGENT_SHARE = 0.125, 0.5
# Roots of work below which nets gain nothing, and roots to spend on a direction's first jump.
_WORK_BEFORE_NETS_GAIN, _LOOK_FOR_A_JUMP = 2.0**13, 2.0**14
# The share of the work that the diagonal's samples are worth, to compare it with the lattice.
_DIAGONAL_SHARE = 0.05
# Each look has this many times the samples of the last, so that they take few stages.
_STEP = 8.0
# These samples meet an event of probability 1% in over nine runs of ten.
_USUAL_ROOT = 256


class Pilot:
    """Looks at the model until the doubts that are worth their cost are settled.

    Args:
        sample_set: Where the samples go.
        tailed: Whether the run hopes for a random tail, and so must know the margin.
        movable: Whether the start, the end and the steps of the hierarchy may change.
        diagonal: Whether the diagonal may take its place.
        extrapolate: Whether its terms may be extrapolated, or with what orders they are.
        spare: What must be left of the budget.
    """

    def __init__(
        self,
        sample_set: SampleSet,
        *,
        tailed: bool = False,
        movable: bool = True,
        diagonal: bool = False,
        extrapolate: Extrapolate = False,
        spare: float = 0.0,
    ) -> None:
        self.sample_set, self.tailed, self._spare = sample_set, tailed, spare
        self._context = context = sample_set.context
        if movable and context.start:
            sample_set.hierarchy = replace(sample_set.hierarchy, coarsest=context.start)
        given = given_orders(extrapolate, context, sample_set.hierarchy)
        sample_set.keeps_ladders = bool(given) or (extrapolate == "auto" and context.shares_inputs)
        self._extrapolation = ExtrapolationChoice(sample_set, given)
        self.choice = HierarchyChoice(sample_set, diagonal and not given) if movable else None
        self._root = sample_set.hierarchy.stencil(sample_set.hierarchy.root)
        self._budget = context.goal.budget - spare
        self._share = self._unit = 0.0

    def run(self, deciding: bool = True) -> Steps[None]:
        """Sample whatever is wanted now, which is often nothing. Doubts count while `deciding`."""
        if self._root not in self.sample_set.evidence:
            yield from self.sample_set.run(self._first_requests())
        while True:
            self.choose_hierarchy()
            if requests := self._next_requests(deciding):
                yield from self.sample_set.run(requests)
            elif not self._extrapolation.insist():
                return

    def choose_hierarchy(self) -> None:
        """Move to the best hierarchy that the samples show. One that is extrapolated stays."""
        sample_set, choice = self.sample_set, self.choice
        if sample_set.hierarchy.orders:
            self._extrapolation.review()
        if sample_set.hierarchy.orders:
            return
        if choice:
            choice.update(self.tailed)
        if sample_set.keeps_ladders:
            plain = dict.fromkeys(
                [choice.own if choice else sample_set.hierarchy, sample_set.hierarchy]
            )
            self._extrapolation.begin(list(plain), self.tailed)
        if choice and sample_set.hierarchy.orders:
            choice.settle()

    def work(self) -> float:
        """Roughly what the whole run will cost with random samples."""
        if not self._context.goal.has_tolerance:
            return self._budget
        return min(work_for(self.sample_set.posterior(), 1.0), self._budget)

    def _first_requests(self) -> list[Request]:
        ndim, unit = self.sample_set.hierarchy.ndim, self.sample_set.cost_of(self._root)
        least = self._fit([1] * ndim, 0.0, math.inf)
        if self._context.timed:  # seconds are not known yet
            return least
        self._context.goal.require_budget(
            (1 + self.tailed) * self._context.cost(least) + self._spare
        )
        share, limit = c.FIRST_SAMPLES * unit, _PILOT_SHARE * self._budget
        if self._fit([FIRST_DEPTH] * ndim, 0.0, min(limit / 2, ndim * c.EXPENSIVE_SAMPLE * unit)):
            return self._fit([FIRST_DEPTH] * ndim, share, limit)
        # Two differences are the fewest that show a rate, and are worth far more than the third.
        two = self._fit([2] * ndim, 0.0, min(self._budget / 2, c.PATIENCE * unit))
        limit = max(limit, limit / 4 + self._context.cost(two or least))
        return self._fit([1 + bool(two)] * ndim, share, min(limit, self._budget))

    def _next_requests(self, deciding: bool) -> list[Request]:
        """What is needed to see convergence or a first event, or else what may settle a doubt."""
        sample_set, context = self.sample_set, self._context
        # A measured cost falls as calls grow, but each look still takes a whole call.
        unit = self._unit = max(self._unit, sample_set.cost_of(self._root))
        work, spent = self._work_with_nets(), context.tracker.spent
        try:
            directions = range(sample_set.hierarchy.ndim)
            needs = [AxisReview(sample_set, i, unit, work).need() for i in directions]
        except ConvergenceError:
            # The diagonal may converge where an axis does not, so it is tried first.
            if untried := self._of_diagonal(context.left - self._spare):
                return untried
            raise
        depths, shares = zip(*needs, strict=True)
        urgent = self._urgent_shares(shares)
        room = (_URGENT_SHARE if urgent.any() else _PILOT_SHARE) * self._budget - spent
        needed = self._of_needs(depths, urgent, room)
        needed += self._of_diagonal(min(_DIAGONAL_SHARE * work, room - context.cost(needed)))
        worth = deciding and self._worth_of_doubt()
        if needed or not worth or (self._budget == math.inf and undetermined(sample_set)):
            return needed
        allowance = max(c.DOUBT_SHARE * work, worth * unit) - spent
        return self._fit(depths, _STEP * max(self._share, unit), min(allowance, room))

    def _work_with_nets(self) -> float:
        """What the run may cost. At best, nets take the square root of the work without them."""
        work = self.work()
        if not (self._context.qmc and self._budget == math.inf):
            return work
        at_best = math.sqrt(work * _WORK_BEFORE_NETS_GAIN * self._unit)
        return min(work, max(at_best, c.GROWTH * self._context.tracker.spent))

    def _urgent_shares(self, of_directions: Sequence[float]) -> Array:
        """The work that each direction's terms must have, and last that which the root must."""
        posterior = self.sample_set.posterior()
        wanted = root_samples(self.sample_set) * posterior.seen.costs[0]
        of_root = min(wanted, c.PATIENCE * self._unit / 4, _STEP * self._context.tracker.spent)
        # A flat output is confirmed at the root, but finer levels may leave a floor more often.
        of_differences = of_root / _STEP if posterior.constant else of_root
        return np.append(np.maximum(of_directions, of_differences), of_root)

    def _of_needs(self, depths: Sequence[int], urgent: Array, limit: float) -> list[Request]:
        """The urgent samples, down to those depths if the limit allows it."""
        if self._context.timed or self.sample_set.hierarchy.orders:  # they have had the fewest
            urgent = np.maximum(urgent, c.FIRST_SAMPLES * self._unit)
        # A level that is too expensive must not keep the others from their samples.
        reached = list(map(len, self.sample_set.posterior().axes))
        return (
            self._fit(depths, urgent, limit)
            or self._fit(reached, urgent, limit)
            or self._of_usual_root(limit)
        )

    def _worth_of_doubt(self) -> float:
        """The roots that even a small run may spend on a first jump, or on the choice of a tail."""
        posterior = self.sample_set.posterior()
        silent = (rows for i, rows in enumerate(posterior.axes) if not posterior.matters(i))
        if any(posterior.sizes.room[rows].any() for rows in silent):
            return _LOOK_FOR_A_JUMP
        at_worst, at_best = (ray_without_margin(posterior, errors) for errors in (-1.5, c.CLEAR))
        in_doubt = self.tailed and not self._context.unbiased and at_worst and not at_best
        return bool(in_doubt) * c.CHEAP_LOOK

    def _of_usual_root(self, limit: float) -> list[Request]:
        """More samples of the root, before a tolerance may rest on its variance.

        A first few dozen miss, as often as not, a regime that one input in a hundred leads to. A
        model that takes one sample a call may be expensive, and is spared this.
        """
        sample_set, context = self.sample_set, self._context
        lacking = _USUAL_ROOT - sample_set.samples(self._root)
        if lacking <= 0 or not (context.batched and context.goal.has_tolerance):
            return []
        in_nets = Count(c.SCRAMBLINGS, _USUAL_ROOT // c.SCRAMBLINGS)
        requests = [
            sample_set.request(
                [self._root], in_nets if context.qmc else Count(max(lacking, c.FEW_SAMPLES))
            )
        ]
        return requests if context.cost(requests) <= limit else []

    def _of_diagonal(self, limit: float) -> list[Request]:
        """The samples by which to judge the diagonal, if the run could move to it."""
        choice = self.choice
        if not (choice and choice.diagonal) or choice.diagonal == self.sample_set.hierarchy:
            return []
        # Its samples keep pace with the run's, or it would be judged for good by its first few.
        share = _DIAGONAL_SHARE * self._context.tracker.spent / FIRST_DEPTH
        return self._fit([choice.wanted], share, limit, choice.diagonal)

    def _fit(
        self,
        depths: Sequence[int],
        share: Array | float,
        limit: float,
        other: Hierarchy | None = None,
    ) -> list[Request]:
        """The requests with the largest share up to this one whose cost is within a limit."""
        wants_ladders = self.tailed or self.sample_set.keeps_ladders
        ladders = wants_ladders and self._context.shares_inputs and not other
        shares, unit = np.full(len(depths) + 1, share), self.sample_set.cost_of(self._root)
        while True:
            requests = list(pilot_requests(self.sample_set, other, depths, shares, ladders))
            if self._context.cost(requests) <= limit * (1 + 1e-9):
                self._share = max(self._share, shares.min() * bool(requests and not other))
                return requests
            if not shares.any():
                return []
            shares = shares / 2 * (shares > unit)


def warn_of_doubts(sample_set: SampleSet, events: bool = True) -> None:
    """Warn of whatever a run has had to leave in doubt."""
    posterior, hierarchy = sample_set.posterior(), sample_set.hierarchy
    if events and (doubt := unseen_event_doubt(posterior) or rare_values_doubt(posterior)):
        warn(doubt, AccuracyWarning)
    smoothed = sample_set.context.statistic._smoothed_parts(posterior.seen.evidence[0].pointwise)
    faults = (own.fault for own in check_consistency(sample_set.evidence, exempt=smoothed).values())
    if fault := next(filter(None, faults), None):
        warn(fault, AccuracyWarning)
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
