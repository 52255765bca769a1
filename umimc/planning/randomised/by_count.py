"""The independent sum that divides each term by the number of times that it was drawn."""

import math
from dataclasses import replace

from ...constants import DOUBT_SHARE
from ...results.result import Status
from ..context import Answer, Steps
from ..criterion import Criterion
from ..goal import require_feasible
from ..pilot.near_zero import undetermined
from ..pilot.pilot import Pilot, warn_of_doubts
from .rounds import draw
from .sums import SumTuner
from .tuning import Aim, Tuning


def normalise_by_count(pilot: Pilot, tuner: SumTuner) -> Steps[Answer]:
    """Draw replicates in rounds, each with a new tail, and average all samples of each term."""
    sample_set, context = pilot.sample_set, pilot.sample_set.context
    planned = context.tracker.spent
    while True:
        status, step = _progress(pilot)
        left = context.goal.budget - planned
        tuning: Tuning = tuner(sample_set, Aim(cost=min(step * planned, max(left, 1e-300))))
        if status is None and left >= tuning.cost / 2:
            if not context.goal.has_tolerance:
                require_feasible(left * tuning.samples / tuning.cost)
            tuning, _, requests = draw(sample_set, tuner, tuning)
            if requests:
                planned += tuning.cost
                yield from sample_set.run(requests)
                continue
        warn_of_doubts(sample_set)
        return replace(sample_set.answer(status or "budget"), tail=tuning.tail)


def _progress(pilot: Pilot) -> tuple[Status | None, float]:
    """Why the sum may end now, or else the cost of its next round over that of all before."""
    sample_set, posterior = pilot.sample_set, pilot.sample_set.posterior()
    if undetermined(sample_set):
        return None, 0.5
    if (tolerance := sample_set.tolerance()) is None:
        return "budget" if posterior.constant else None, 0.5
    target, reachable = Criterion().variance(tolerance, posterior.ruled_out)
    # Terms that were never drawn count as error, until more replicates reach them.
    missing = posterior.left_out(posterior.terms) ** 2 - posterior.ruled_out**2
    variance = posterior.errors.sum(axis=0) + missing
    excess = (variance * posterior.seen.headroom / target).max()
    if excess <= 1:
        return "tolerance" if reachable else "max_index", 1.0
    if sample_set.context.goal.budget == math.inf:
        require_feasible(pilot.work() / sample_set.cost(sample_set.hierarchy.root))
    return None, min(max(excess - 1, DOUBT_SHARE / 2), 0.5)
