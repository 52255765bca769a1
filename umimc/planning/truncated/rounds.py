"""The truncated estimator: grow the set and the counts in stages, pooling every sample."""

import math
from dataclasses import replace

import numpy as np

from ... import constants as c
from ...arrays import Array
from ...errors import ConvergenceError
from ...lattice.hierarchy import endless
from ...lattice.indices import step
from ...results.result import Status
from ..context import Answer, Steps
from ..criterion import Criterion
from ..goal import MAX_SAMPLES, require_feasible
from ..pilot.near_zero import is_known, undetermined
from ..pilot.pilot import Pilot, warn_of_doubts
from ..samples import SampleSet
from ..stage_records import Pooled
from .cuts import Cuts
from .index_sets import Adaptive, IndexSets
from .top_up import Addition, TopUp

_AIM_BELOW = 0.98
# The slowest weak order that is common, that of a barrier or a maximum, is one half.
_SLOW_BIAS = 0.42
# The clear means that it takes to say that a scheme does not converge.
_LEVELS_TO_JUDGE = 5


def truncate_with_forecast(pilot: Pilot) -> Steps[Answer]:
    """The best truncated sum, plus what the terms left out are expected to add.

    Their whole size still counts as bias, so that may take half of the mean square error.
    """
    return truncate(pilot.sample_set, Adaptive(), Criterion(bias_share=0.5), pilot, forecast=True)


def truncate(
    sample_set: SampleSet,
    family: IndexSets,
    criterion: Criterion,
    pilot: Pilot | None,
    known_bias: Array | None = None,
    forecast: bool = False,
) -> Steps[Answer]:
    """Add terms and samples until the tolerance is met, or the budget or the indices run out.

    A `known_bias` stands in for that of the terms left out.
    """
    if known_bias is None and (answer := _already_met(sample_set, pilot)):
        return answer
    while True:
        if pilot:
            yield from pilot.run()
            _end_a_slow_direction(sample_set)
        posterior = sample_set.posterior()
        cuts = Cuts(posterior, family)
        if known_bias is not None:
            cuts.bias = known_bias[np.newaxis]
        cut, whole = _whole_plan(sample_set, cuts, criterion)
        if not isinstance(whole, Addition):
            break
        addition = _next_stage(sample_set, cuts, cut, whole)
        sample_set.to_come = max(whole.cost - addition.cost, 0.0)
        yield from sample_set.sample(addition.counts, Pooled())
    inside, table = cuts.terms(cut), posterior.table(posterior.listed)
    answer = sample_set.answer(whole, inside)
    warn_of_doubts(sample_set)
    left_out = np.array([term not in inside for term in table.terms], dtype=float)
    rest = table.forecasts.total(forecast * left_out)
    return replace(answer, parts=answer.parts + ~posterior.seen.idle * rest, bias=cuts.bias[cut])


def _already_met(sample_set: SampleSet, pilot: Pilot | None) -> Answer | None:
    """The sum of stored samples that have no plan, unless they clearly miss the tolerance.

    An earlier release has sampled to its own error bar, which may well differ a little from ours.
    """
    stored, hierarchy = sample_set.context.stored, sample_set.hierarchy
    has_root = stored and sample_set.samples(hierarchy.stencil(hierarchy.root))
    if not has_root or any(stage.record for stage in stored):
        return None
    diagonal = None
    if pilot and pilot.choice:
        pilot.choice.update(tailed=False)
        diagonal = pilot.choice.diagonal
    chosen = sample_set.hierarchy
    # Its choice between the lattice and the diagonal may differ from ours too.
    for hierarchy in filter(None, (chosen, diagonal)):
        sample_set.hierarchy = hierarchy
        if (tolerance := sample_set.tolerance()) is not None and not undetermined(sample_set):
            answer = sample_set.answer("tolerance")
            if (answer.variance + answer.bias**2 <= c.MISSED * tolerance**2).all():
                return answer
    sample_set.hierarchy = chosen
    return None


def _whole_plan(
    sample_set: SampleSet, cuts: Cuts, criterion: Criterion
) -> tuple[int, Addition | Status]:
    """The set to end with, and all the samples that it still needs or why it needs none."""
    context, posterior = sample_set.context, sample_set.posterior()
    unknown = undetermined(sample_set)
    if posterior.constant and not unknown and not cuts.bias[0].any():
        return 0, "tolerance" if context.goal.has_tolerance else "budget"
    plan: Addition | Status | None = None
    if (tolerance := sample_set.tolerance()) is not None and not unknown:
        cut = _cheapest_cut(cuts, tolerance, criterion)
        plan = _for_tolerance(sample_set, cuts, cut, tolerance, criterion)
    if plan is None:
        cut, plan = _for_budget(sample_set, cuts, unknown)
    if not isinstance(plan, str) and is_known(sample_set):
        require_feasible(sum(map(math.prod, plan.counts.values())))
    return cut, plan


def _for_tolerance(
    sample_set: SampleSet, cuts: Cuts, cut: int, tolerance: Array, criterion: Criterion
) -> Addition | Status | None:
    """The samples with which a set meets the tolerance, or None if the budget cannot buy them."""
    context = sample_set.context
    target, reachable = criterion.variance(tolerance, cuts.bias[cut])
    target = target / sample_set.posterior().seen.headroom
    top_up = TopUp(sample_set, cuts.terms(cut))
    if (top_up.errors.sum(axis=0) <= target).all():
        return "tolerance" if reachable else "max_index"
    plan = top_up.for_variance(_AIM_BELOW * target)
    if not plan.counts:  # the errors are larger than the model of them, so the work is doubled
        plan = top_up.for_cost(min(context.tracker.spent, context.left))
    return plan if plan.counts and plan.cost <= context.left else None


def _for_budget(sample_set: SampleSet, cuts: Cuts, unknown: bool) -> tuple[int, Addition | Status]:
    """The best set and samples for what is left, or for one more step while the aim is unknown."""
    left, spent = sample_set.context.left, sample_set.context.tracker.spent
    if unknown or left == math.inf:
        left = min(left, c.GROWTH * spent)
    cut = cuts.best_for(left)
    plan = TopUp(sample_set, cuts.terms(cut)).for_cost(left)
    is_worth_a_stage = left > (1 - _AIM_BELOW) / 2 * spent
    if plan.counts and plan.cost <= left and is_worth_a_stage:
        return cut, plan
    return cuts.best_for(0.0), "budget"


def _cheapest_cut(cuts: Cuts, tolerance: Array, criterion: Criterion) -> int:
    """Of the sets whose bias is within its share, the one of least work; or else the largest."""
    used = ((cuts.bias / tolerance) ** 2).max(axis=1)
    variance = (1 - criterion.mean_square * used).clip(1e-9, criterion.variance_share)
    work = np.where(used <= criterion.bias_share, cuts.effort**2 / variance + cuts.entry, np.inf)
    return int(np.argmin(work)) if np.isfinite(work).any() else len(work) - 1


def _next_stage(sample_set: SampleSet, cuts: Cuts, cut: int, whole: Addition) -> Addition:
    """As much of the plan as can be trusted now: a few times the cost so far."""
    spent = sample_set.context.tracker.spent
    # To spend a budget, a run needs the proportions of its terms, but not their variance.
    if whole.cost <= spent * (1 if sample_set.context.goal.has_tolerance else c.LAST_GROWTH):
        return whole
    # Expensive terms wait until the cheaper ones have said all they can about the need for them.
    cost = min(c.GROWTH * spent, whole.cost / 2)
    for some in (cuts.best_for(cost), int(np.count_nonzero(cuts.entry == 0))):
        top_up = TopUp(sample_set, cuts.terms(min(some, cut)))
        addition = top_up.at(min(top_up.for_cost(cost).multiplier, whole.multiplier))
        if addition.cost > cost / c.FAR:
            break
    return addition if addition.counts else whole


def _end_a_slow_direction(sample_set: SampleSet) -> None:
    """Stop following a bias that is too large and falls too slowly, unless a budget will.

    What is left of such a bias depends so much on its rate that a tolerance can be vouched for
    only if the means are precise.

    Raises:
        ConvergenceError: They are, and no feasible index could meet the tolerance.
    """
    posterior, hierarchy = sample_set.posterior(), sample_set.hierarchy
    excess = c.FAR * posterior.envelope(posterior.left_out(posterior.terms) ** 2)
    for i in endless(hierarchy.bound) if excess > 1 and sample_set.context.left == math.inf else ():
        rows, rate = posterior.axes[i], posterior.rates(False)[1, i] / 2
        if len(rows) + hierarchy.offsets[i] < c.DEEPEST_START or rate > _SLOW_BIAS:
            continue
        squares = posterior.sizes.square[rows][posterior.sizes.clarity[rows] > 0.99]
        if len(squares) < _LEVELS_TO_JUDGE:
            reason = f"as the bias falls only at rate {rate:.2f} (pass a budget to go on)"
            sample_set.end_before(hierarchy.index(step(hierarchy.root, i, len(rows) + 1)), reason)
        elif (squares[-2] / squares[-1]) ** (math.log2(MAX_SAMPLES) / posterior.growth[i]) < excess:
            raise ConvergenceError(
                f"In direction {i} the differences' means have all but stopped shrinking. Check "
                "that the scheme converges, loosen the tolerance, or pass max_index or budget."
            )
