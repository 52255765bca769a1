"""Adapting without bias: a weighted sum of rounds, each a whole unbiased estimator.

A round's design and weight are fixed before its samples are drawn, and the weights add up to 1.
So the sum is unbiased, however earlier samples shaped later rounds.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import constants as c
from ...arrays import Array
from ...errors import CostWarning, warn
from ...results.result import Status
from ...sampling.request import Request
from ...statistics.summaries.moments import centre
from ..context import Answer, Steps
from ..criterion import Criterion
from ..goal import require_feasible
from ..pilot.near_zero import is_known, undetermined
from ..pilot.pilot import Pilot
from ..samples import SampleSet, degrees_of_freedom, unseen_variance
from .design import Aim, Design, Designer, doubt_of_best

_NET_POINTS_TO_JUDGE = 256
_EXPENSIVE_DRAW = 10.0
_MOST_REDRAWS = 64


class _Round(NamedTuple):
    weight: float
    design: Design
    value: Array


def run_rounds(
    pilot: Pilot, designer: Designer, give_up: Callable[[bool, bool], bool] | None = None
) -> Steps[Answer | None]:
    """Run rounds until their weights add up to 1, or return None if `give_up` says so before one.

    It is told whether any round has weight yet, and whether those have missed the tolerance.
    """
    sample_set, tracker = pilot.sample_set, pilot.sample_set.context.tracker
    rounds: list[_Round] = []
    # Counting expected costs keeps one expensive draw from starving the rounds after it.
    remaining, luck = 1.0, 0.0
    while remaining > 0:
        yield from pilot.run()
        if give_up and give_up(bool(rounds), _missed(sample_set, _variance(sample_set, rounds))):
            return None
        planned = tracker.spent - luck
        last, status = _last_round(sample_set, designer, rounds, remaining, planned)
        design, share = _next_round(sample_set, designer, last, planned)
        sample_set.to_come = 0.0 if last is None else last.cost * (1 - share)
        design, requests = draw(sample_set, designer, design)
        if not requests:
            return sample_set.answer("budget")
        fresh, _ = yield from sample_set.run(requests)
        luck = tracker.spent - planned - design.cost
        if share:
            rounds.append(_Round(remaining * share, design, design.estimate(sample_set, fresh)))
            remaining *= 1 - share
    answer = _combine(sample_set, rounds, status)
    pilot.conclude()
    return answer


def draw(
    sample_set: SampleSet, designer: Designer, design: Design
) -> tuple[Design, Sequence[Request]]:
    """Draw a design's counts. Under `max_cost`, a draw that would pass it is drawn again."""
    tracker, room = (
        sample_set.context.tracker,
        sample_set.context.goal.ceiling - sample_set.context.tracker.spent,
    )
    for _ in range(_MOST_REDRAWS):
        requests = design.draw(sample_set)
        costs = [tracker.sample_cost(request) for request in requests]
        if np.dot(costs, [r.samples * r.points for r in requests]) <= room:
            plan = tracker.spent + design.cost + sample_set.to_come
            if max(costs, default=0.0) > _EXPENSIVE_DRAW * plan:
                most_expensive = requests[costs.index(max(costs))].finest
                warn(
                    f"The random tail drew index {most_expensive}, which costs "
                    f"{max(costs) / plan:.0f} times the whole plan. Such rare draws are the price "
                    "of no bias. To rule them out, and have the bias estimated, pass max_cost or "
                    "max_index.",
                    CostWarning,
                )
            return design, requests
        design = designer(sample_set, Aim(cost=max(min(design.cost, room), 1e-300) * 0.95))
    return design, []


def combine_rounds(rounds: Sequence[_Round]) -> Array:
    """Σ weight × value over the rounds, whose weights add up to 1."""
    values, weights = np.array([r.value for r in rounds]), np.array([r.weight for r in rounds])
    return centre(values, weights)[0]


def _variance(sample_set: SampleSet, rounds: list[_Round]) -> Array:
    shares = (
        r.weight**2 * r.design.variance(sample_set.posterior(r.design.hierarchy)) for r in rounds
    )
    return sum(shares, np.zeros(sample_set.posterior().importance.size))


def _last_round(
    sample_set: SampleSet,
    designer: Designer,
    rounds: list[_Round],
    remaining: float,
    planned: float,
) -> tuple[Design | None, Status]:
    """The design that would end the run now, if one is known, and why the run would end."""
    context, posterior = sample_set.context, sample_set.posterior()
    left = min(context.goal.budget - planned, context.goal.ceiling - context.tracker.spent)
    least = sample_set.cost(sample_set.hierarchy.root)
    design: Design | None = None
    status: Status = "budget"
    unknown = undetermined(sample_set)
    if posterior.constant and not unknown:
        status = "tolerance" if context.goal.has_tolerance else status
        return designer(sample_set, Aim(cost=least)), status
    if (tolerance := sample_set.tolerance()) is not None and not unknown:
        target, reachable = Criterion().variance(tolerance, posterior.ruled_out)
        target, status = target / posterior.seen.headroom, "tolerance" if reachable else "max_index"
        # Rounds that turn out worse than planned are made up for, by up to twice the work.
        allowed = np.maximum(target - _variance(sample_set, rounds), remaining * target / 2)
        design = designer(sample_set, Aim(allowed / remaining**2 * context.tracker.success_rate))
        if not rounds and design.cost < min(c.BUDGET_SHARE * planned, left):
            # Beside the pilot this is little, and a handful of samples has no normal error.
            design = designer(sample_set, Aim(cost=min(c.BUDGET_SHARE * planned, left)))
    if left < math.inf and (design is None or design.cost > left):
        design, status = designer(sample_set, Aim(cost=max(left, least))), "budget"
    nets = posterior.evidence[sample_set.hierarchy.root].nets
    # How many points nets need is not known until some have shown their decay.
    if (
        design
        and (not context.qmc or max(nets, default=0) >= _NET_POINTS_TO_JUDGE)
        and is_known(sample_set)
    ):
        require_feasible(design.samples)
    return design, status


def _next_round(
    sample_set: SampleSet, designer: Designer, last: Design | None, planned: float
) -> tuple[Design, float]:
    """The design to run now, and its share of the remaining weight."""
    posterior, qmc = sample_set.posterior(), sample_set.context.qmc
    if last is None:
        return designer(sample_set, Aim(cost=c.GROWTH / 2 * planned)), 0.0
    if (
        qmc
        and last.cost > c.GROWTH * planned
        and not posterior.evidence[sample_set.hierarchy.root].nets
    ):
        # Until nets have shown their decay, the plan is that of random samples, and far too
        # expensive.
        return designer(sample_set, Aim(cost=planned)), 0.0
    doubt = doubt_of_best(posterior)
    trusted = c.GROWTH * planned
    if last.cost <= (2 * trusted if doubt < c.SURE else planned):
        return last, 1.0
    # The rest is held back, to make up for what this round shows.
    cost = last.cost / 3 if last.cost <= 2 * trusted else min(last.cost / c.GROWTH, 2 * trusted)
    design = designer(sample_set, Aim(cost=cost))
    own, final = (float(posterior.envelope(d.variance(posterior))) for d in (design, last))
    share = min(final / own, 0.5) if own else 0.0
    # A weight cannot be taken back, so a round that may be worse than planned gets less.
    return design, share / (1 + 1.5 * doubt) if share >= c.LEAST_WEIGHT else 0.0


def _missed(sample_set: SampleSet, variance: Array) -> bool:
    tolerance = sample_set.tolerance()
    return tolerance is not None and bool((variance > (c.MISSED * tolerance) ** 2).any())


def _combine(sample_set: SampleSet, rounds: list[_Round], status: Status) -> Answer:
    posterior, ceiling = sample_set.posterior(), sample_set.context.goal.ceiling
    variance = expected = _variance(sample_set, rounds)
    net_errors, doubt = [], 0.0
    for weight, design, _ in rounds:
        own = sample_set.posterior(design.hierarchy)
        net_errors += [(weight**2 * error, dof) for error, dof in design.net_errors(own)]
        share = float(posterior.envelope(weight**2 * design.variance(own)))
        doubt += design.doubt(own) * share / max(float(posterior.envelope(expected)), 1e-300)
        # One sample that outweighs the whole error bar shows that bar to be wrong.
        surprise = weight**2 * design.surprise(own)
        variance = variance + np.where(surprise > (1 + c.CLEAR) ** 2 * expected, surprise, 0.0)
    bias = posterior.ruled_out
    exact = all(
        r.design.hierarchy.complete and (r.design.fixed or ceiling == math.inf) for r in rounds
    )
    if ceiling < math.inf and not exact:
        room = ceiling - sample_set.context.tracker.spent + rounds[-1].design.cost / 2
        costs = posterior.order * posterior.table(posterior.listed).costs
        bias = posterior.left_out(
            [t for t, x in zip(posterior.listed, costs, strict=True) if x <= room or not any(t)]
        )
    if status != "budget" and (tolerance := sample_set.tolerance()) is not None:
        # The last round has shown the bias better than it was known when that round was planned.
        status = (
            "tolerance" if Criterion().variance(tolerance, posterior.ruled_out)[1] else "max_index"
        )
        if status == "tolerance" and _missed(
            sample_set, (variance + bias**2) / (c.NET_SAFETY if net_errors else 1)
        ):
            status = "missed"
    parts = combine_rounds(rounds)
    answer = replace(
        sample_set.answer(status, posterior.significant, bias),
        parts=np.where(posterior.seen.idle, 0.0, parts),
        variance=variance + unseen_variance(posterior),
        degrees_of_freedom=degrees_of_freedom(variance, net_errors, doubt),
        unbiased=exact,
    )
    return rounds[-1].design.describe(answer)
