"""The truncated estimator: grow the set and the counts in rounds, pooling every sample."""

import math
from dataclasses import replace

import numpy as np

from ... import constants as c
from ...arrays import Array
from ...errors import ConvergenceError
from ...inference.posterior import Posterior
from ...results.result import Status
from ..context import Answer, Steps
from ..criterion import Criterion
from ..goal import MAX_SAMPLES, require_feasible
from ..pilot.near_zero import is_known, undetermined
from ..pilot.pilot import Pilot, warn_of_doubts
from ..samples import SampleSet
from .cuts import Cuts
from .index_sets import Adaptive, IndexSets
from .top_up import Addition, TopUp

POOLED = {"pooled": True}
"""The record of a stage whose counts follow the samples, so that a later run pools them too."""

_AIM_BELOW = 0.98


def truncate_with_forecast(pilot: Pilot) -> Steps[Answer]:
    """The best truncated sum, plus what the terms left out are expected to add.

    Their whole size still counts as bias, so that may take half of the mean square error.
    """
    sample_set = pilot.sample_set
    return (
        yield from truncate(sample_set, Adaptive(), Criterion(bias_share=0.5), pilot, forecast=True)
    )


def truncate(
    sample_set: SampleSet,
    family: IndexSets,
    criterion: Criterion,
    pilot: Pilot | None,
    known_bias: Array | None = None,
    forecast: bool = False,
) -> Steps[Answer]:
    """Add terms and samples until the tolerance is met, or the budget or the indices run out.

    A `known_bias` stands in for that of the terms left out. With `forecast`, what those are
    expected to add is added, but their whole size still counts as bias.
    """
    while True:
        if pilot:
            yield from pilot.run()
        cuts = Cuts(sample_set.context, sample_set.posterior(), family)
        if known_bias is not None:
            cuts.bias = known_bias[np.newaxis]
        cut, whole = _whole_plan(sample_set, cuts, criterion)
        if not isinstance(whole, Addition):
            posterior, inside = sample_set.posterior(), cuts.terms(cut)
            answer = replace(sample_set.answer(whole, inside), bias=cuts.bias[cut])
            warn_of_doubts(sample_set)
            table = posterior.table(posterior.listed)
            rest = table.forecasts.total(
                np.array([forecast * (t not in inside) for t in table.terms])
            )
            return replace(answer, parts=answer.parts + ~posterior.seen.idle * rest)
        addition = _next_round(sample_set, cuts, cut, whole)
        sample_set.to_come = max(whole.cost - addition.cost, 0.0)
        yield from sample_set.sample(addition.counts, POOLED)


def _whole_plan(
    sample_set: SampleSet, cuts: Cuts, criterion: Criterion
) -> tuple[int, Addition | Status]:
    """The set to end with, and all the samples that it still needs or why it needs none."""
    context, posterior = sample_set.context, sample_set.posterior()
    left, unknown = context.left, undetermined(sample_set)
    if posterior.constant and not unknown and not cuts.bias[0].any():
        return 0, "tolerance" if context.goal.has_tolerance else "budget"
    if (tolerance := sample_set.tolerance()) is not None and not unknown:
        cut = _cheapest_cut(cuts, tolerance, criterion)
        target, reachable = criterion.variance(tolerance, cuts.bias[cut])
        target, top_up = target / posterior.seen.headroom, TopUp(sample_set, cuts.terms(cut))
        if not cuts.entry[cut] and (top_up.variance_now <= target).all():
            return cut, "tolerance" if reachable else "max_index"
        if left == math.inf:
            _require_reach(posterior, float((cuts.bias[cut] / tolerance).max()))
        plan = top_up.for_variance(_AIM_BELOW * target)
        if not plan.counts:
            plan = top_up.for_cost(min(context.tracker.spent, left))
        if plan.counts and plan.cost <= left:
            if is_known(sample_set):
                require_feasible(plan.samples)
            return cut, plan
    if left == math.inf:
        left = c.GROWTH / 2 * context.tracker.spent
    elif not context.qmc:
        require_feasible(left / sample_set.cost(sample_set.hierarchy.root))
    cut = int(np.argmin(cuts.error(left)))
    plan = TopUp(sample_set, cuts.terms(cut)).for_cost(left)
    if plan.counts and plan.cost <= left and (left > (1 - _AIM_BELOW) / 2 * context.tracker.spent):
        return cut, plan
    return int(np.argmin(cuts.error(0.0))), "budget"


def _cheapest_cut(cuts: Cuts, tolerance: Array, criterion: Criterion) -> int:
    """Of the sets whose bias is within its share, the one of least work; or else the largest."""
    used = ((cuts.bias / tolerance) ** 2).max(axis=1)
    variance = np.minimum(1 - criterion.mean_square * used, criterion.variance_share)
    work = cuts.work(np.where(used <= criterion.bias_share, variance, 0.0))
    return int(np.argmin(work)) if np.isfinite(work).any() else len(work) - 1


def _next_round(sample_set: SampleSet, cuts: Cuts, cut: int, whole: Addition) -> Addition:
    """As much of the plan as can be trusted now: a few times the cost so far."""
    affordable = (c.GROWTH / 2 - 1) * sample_set.context.tracker.spent
    # To spend a budget, a run needs the proportions of its terms, but not their variance.
    if whole.cost <= affordable * (1 / 3 if sample_set.context.goal.has_tolerance else 4):
        return whole
    # Expensive terms wait until the cheaper ones have said all they can about the need for them.
    cost = min(affordable, whole.cost / 2)
    first_new = int(np.count_nonzero(cuts.entry == 0))
    for some in (int(np.argmin(cuts.error(cost))), first_new):
        top_up = TopUp(sample_set, cuts.terms(min(some, cut)))
        addition = top_up.at(min(top_up.for_cost(cost).multiplier, whole.multiplier))
        if addition.counts and cost / c.GROWTH < addition.cost <= whole.cost:
            return addition
    addition = top_up.at(whole.multiplier)
    return addition if addition.counts else whole


def _require_reach(posterior: Posterior, excess: float) -> None:
    """Raise if the bias falls so slowly that no feasible index could meet the tolerance."""
    i = int(np.argmax(posterior.depths))
    ray, depth = posterior.rays[i], posterior.depths[i]
    if depth < c.DEEPEST_START or excess <= 1:
        return
    rate = max(posterior.rates(False)[1, i] + c.CLEAR * ray.error, c.LEAST_MARGIN) / 2
    level = max(term[i] for term in posterior.listed) + math.log2(excess) / rate
    if level < posterior.hierarchy.bound[i] and level * ray.growth > math.log2(MAX_SAMPLES):
        raise ConvergenceError(
            f"In direction {i} the differences' means shrink only at rate {rate:.2f}, "
            f"so the tolerance would need level {level:.0f}. Check that the scheme converges, "
            "loosen the tolerance, or pass max_index or budget."
        )
