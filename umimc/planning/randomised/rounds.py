"""Adapting without bias: a weighted sum of rounds, each a whole unbiased estimator.

A round's tuning and weight are fixed before its samples are drawn, and the weights add up to 1.
So the sum is unbiased, however earlier samples shaped later rounds. Whether the run has a tail at
all is settled before any round has weight, so that the label selects nothing. The hierarchy may
change between any two rounds, as all have the same limit.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ... import constants as c
from ...arrays import Array
from ...errors import CostWarning, warn
from ...estimators.terms import DrawnTerms
from ...inference.uncertainty import Uncertainty
from ...inference.unseen import unseen_variance
from ...lattice.indices import within
from ...results.result import Status
from ...sampling.request import Request
from ...statistics.summaries.moments import centre
from ..context import Answer, Steps
from ..criterion import Criterion
from ..goal import require_feasible
from ..pilot.near_zero import is_known, undetermined
from ..pilot.pilot import Pilot, warn_of_doubts
from ..samples import SampleSet
from .records import Round, record_of, stored_rounds
from .tuning import Aim, Tuner, Tuning, doubt_of_best

# The last round is planned once its variance is known to this relative error.
_SURE = 0.15
# A round that would weigh less gets no weight: that loses little, and a surprise in it is safe.
_LEAST_WEIGHT = 1 / 24
# A draw that costs this many times the plan gets a warning.
_EXPENSIVE_DRAW = 10.0
_MOST_REDRAWS = 64


def run_rounds(
    pilot: Pilot, tuner: Tuner, truncates: Callable[[], bool] | None = None
) -> Steps[Answer | None]:
    """Run rounds until their weights add up to 1; or return None, if `truncates` says so first."""
    sample_set, tracker = pilot.sample_set, pilot.sample_set.context.tracker
    rounds, tail = stored_rounds(sample_set), None
    status: Status = "tolerance" if sample_set.context.goal.has_tolerance else "budget"
    if rounds:
        yield from pilot.run(deciding=False)
    # Counting expected costs keeps one expensive draw from starving the rounds after it.
    luck = 0.0
    while (remaining := 1 - math.fsum(own.weight for own in rounds)) > 1e-12:
        yield from pilot.run(deciding=not rounds)
        may_truncate = truncates is not None and not rounds
        if truncates and may_truncate and truncates():
            return None
        planned = tracker.spent - luck
        last, status = _last_round(sample_set, tuner, rounds, remaining, planned)
        tuning, share = _next_round(sample_set, tuner, last, planned)
        if may_truncate and share and _would_be_blind(sample_set):
            return None
        sample_set.to_come = 0.0 if last is None else last.cost * (1 - share)
        tuning, drawn, requests = draw(sample_set, tuner, tuning)
        if not requests:
            return sample_set.answer("budget")
        if share:
            rounds.append((yield from _run(sample_set, tuning, drawn, requests, remaining * share)))
        else:
            yield from sample_set.run(requests)
        luck, tail = tracker.spent - planned - tuning.cost, tuning.tail
    warn_of_doubts(sample_set)
    return replace(_answer(sample_set, rounds, status), tail=tail)


def _would_be_blind(sample_set: SampleSet) -> bool:
    """Whether a budget would have to be committed before the samples say where it is needed.

    That is so for an event that has not been seen, or a denominator that is still unclear. Such
    statistics are not unbiased anyway, and a truncated run can follow its samples to the end.
    """
    context = sample_set.context
    return not (context.unbiased or context.goal.has_tolerance) and undetermined(sample_set)


def combine_rounds(rounds: Sequence[Round]) -> Array:
    """Σ weight × value over the rounds, whose weights add up to 1."""
    values, weights = np.array([r.value for r in rounds]), np.array([r.weight for r in rounds])
    return centre(values, weights)[0]


def draw(
    sample_set: SampleSet, tuner: Tuner, tuning: Tuning
) -> tuple[Tuning, DrawnTerms, Sequence[Request]]:
    """Draw a tuning's terms. Under `max_cost`, a draw that would pass it is drawn again."""
    context = sample_set.context
    room = context.goal.ceiling - context.tracker.spent
    for _ in range(_MOST_REDRAWS):
        drawn, requests = tuning.draw(sample_set)
        if context.cost(requests) <= room:
            deepest = max(requests, key=context.tracker.sample_cost)
            plan = context.tracker.spent + tuning.cost + sample_set.to_come
            if (excess := context.tracker.sample_cost(deepest) / plan) > _EXPENSIVE_DRAW:
                warn(
                    f"The random tail drew index {deepest.finest}, which costs {excess:.0f} times "
                    "the whole plan. Such rare draws are the price of no bias. To rule them out, "
                    "and have the bias estimated, pass max_cost or max_index.",
                    CostWarning,
                )
            return tuning, drawn, requests
        tuning = tuner(sample_set, Aim(cost=max(min(tuning.cost, room), 1e-300) * 0.95))
    return tuning, {}, []


def _run(
    sample_set: SampleSet,
    tuning: Tuning,
    drawn: DrawnTerms,
    requests: Sequence[Request],
    weight: float,
) -> Steps[Round]:
    """One round with a weight."""
    before, stencil = sample_set.posterior(), sample_set.hierarchy.stencil
    evidence, _ = yield from sample_set.run(
        requests, partial(record_of, sample_set, tuning, drawn, weight)
    )
    found = ((term, evidence.get(stencil(term))) for term in drawn)
    fresh = {
        term: seen
        for term, seen in found
        if seen and seen.samples >= before.order and within(term, sample_set.hierarchy.bound)
    }
    means = {term: tuning.mean(seen) for term, seen in fresh.items()}
    if before.hierarchy.root in drawn:  # if all its samples failed, the earlier ones stand in
        means.setdefault(before.hierarchy.root, before.seen.parts[0])

    def error() -> Uncertainty:
        hierarchy = replace(before.hierarchy, caps=sample_set.hierarchy.caps)
        return tuning.error(sample_set.posterior(hierarchy), drawn, fresh)

    return Round(weight, tuning.estimator.combine(drawn, means), error, tuning.fixed)


def _error(sample_set: SampleSet, rounds: list[Round]) -> Uncertainty:
    """That of the weighted sum of some rounds."""
    variance = scatter = np.zeros(sample_set.posterior().importance.size)
    for own in rounds:
        error = own.error()
        variance = variance + own.weight**2 * error.variance
        scatter = np.hypot(scatter, own.weight**2 * error.scatter)
    return Uncertainty(variance, scatter)


def _last_round(
    sample_set: SampleSet, tuner: Tuner, rounds: list[Round], remaining: float, planned: float
) -> tuple[Tuning | None, Status]:
    """The tuning that would end the run now, if one is known, and why the run would end."""
    context, posterior = sample_set.context, sample_set.posterior()
    left = min(context.goal.budget - planned, context.goal.ceiling - context.tracker.spent)
    least, unknown = posterior.seen.costs[0], undetermined(sample_set)
    tuning: Tuning | None = None
    status: Status = "tolerance" if context.goal.has_tolerance else "budget"
    if posterior.constant and not unknown:
        return tuner(sample_set, Aim(cost=least)), status
    if (tolerance := sample_set.tolerance()) is not None and not unknown:
        tuning = tuner(sample_set, _aim_of_last_round(sample_set, rounds, remaining, tolerance))
    # A tolerance that cannot be planned for yet may still be met, while there is room to learn.
    needed = 2 * c.GROWTH * planned if context.goal.has_tolerance else math.inf
    if left < (tuning.cost if tuning else needed):
        tuning, status = tuner(sample_set, Aim(cost=max(left, least))), "budget"
    if tuning and is_known(sample_set):
        require_feasible(tuning.samples)
    return tuning, status


def _aim_of_last_round(
    sample_set: SampleSet, rounds: list[Round], remaining: float, tolerance: Array
) -> Aim:
    """The variance with which one round of the remaining weight brings the run to its tolerance."""
    posterior = sample_set.posterior()
    target = Criterion().variance(tolerance, posterior.ruled_out)[0] / posterior.seen.headroom
    # Samples that miss the extremes understate a variance, the more so the less it is known.
    target = target / (1 + doubt_of_best(posterior))
    # Rounds that turn out worse than planned are made up for, by up to twice the work.
    allowed = np.maximum(target - _error(sample_set, rounds).variance, remaining * target / 2)
    return Aim(allowed / remaining**2 * sample_set.context.tracker.success_rate)


def _next_round(
    sample_set: SampleSet, tuner: Tuner, last: Tuning | None, planned: float
) -> tuple[Tuning, float]:
    """The tuning to run now, and its share of the remaining weight."""
    if last is None:
        return tuner(sample_set, Aim(cost=c.GROWTH * planned)), 0.0
    posterior, trusted = sample_set.posterior(), c.LAST_GROWTH * planned
    # To spend a budget, a run needs the proportions of its terms, but not their variance.
    doubt = doubt_of_best(posterior) * sample_set.context.goal.has_tolerance
    if last.cost <= (trusted if doubt < _SURE else planned / 2):
        return last, 1.0
    # The rest is held back, to make up for what this round shows.
    cost = last.cost / 3 if last.cost <= trusted else min(last.cost / c.LAST_GROWTH, trusted / 2)
    tuning = tuner(sample_set, Aim(cost=max(cost, planned / 2)))
    own, final = (float(posterior.envelope(d.variance(posterior))) for d in (tuning, last))
    share = min(final / own, 0.5) if own else 0.0
    # A weight cannot be taken back, so a round that may be worse than planned gets less.
    return tuning, share / (1 + 1.5 * doubt) if share >= _LEAST_WEIGHT else 0.0


def _answer(sample_set: SampleSet, rounds: list[Round], status: Status) -> Answer:
    posterior, context = sample_set.posterior(), sample_set.context
    error, bias = _error(sample_set, rounds), posterior.ruled_out
    exact = sample_set.hierarchy.complete
    if context.goal.ceiling < math.inf and not all(own.fixed for own in rounds):
        room = context.goal.ceiling - context.tracker.spent / 2
        terms = [t for t in posterior.listed if posterior.order * posterior.cost(t) <= room]
        bias, exact = posterior.left_out(terms), False
    if status != "budget" and (tolerance := sample_set.tolerance()) is not None:
        _, met = Criterion().variance(tolerance, posterior.ruled_out)
        status = "tolerance" if met else "max_index"
    answer = Answer(
        parts=np.where(posterior.seen.idle, 0.0, combine_rounds(rounds)),
        variance=error.variance + unseen_variance(posterior),
        bias=bias,
        degrees_of_freedom=error.degrees_of_freedom,
        status=status,
        unbiased=exact,
        terms=sample_set.report(),
        projection=posterior.projection,
        notes=sample_set.remarks,
        orders=sample_set.hierarchy.orders_by_knob,
    )
    return sample_set.checked(answer, posterior.significant)
