"""Adapting without bias: a weighted sum of stages, each a whole unbiased estimator.

A stage's design and weight are fixed before its samples are drawn, and the weights add up to 1.
So the sum is unbiased, however earlier samples shaped later stages.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..errors import AccuracyWarning, warn
from ..result import Status
from ..statistics.moments import centre
from .context import Answer, Steps
from .criterion import Criterion
from .design import Aim, Design, Designer
from .goal import require_feasible
from .pool import Pool, degrees_of_freedom
from .profile import Profile
from .verdicts import margin_in_doubt, plan_doubt
from .zeros import undetermined

_GROWTH = 16.0
_GROWTH_WITH_NETS = 8.0
_GROWTH_IF_UNKNOWN = 4.0
_LEAST_WEIGHT = 1 / 24
_CERTAIN = 0.15
_DOUBTFUL = 0.3
_MOST_RESERVES = 3
_LEAST_ALLOWANCE = 0.5
_MISSED = 1.5
_NET_POINTS_TO_JUDGE = 256


@dataclass(frozen=True)
class _Drawn:
    weight: float
    design: Design
    parts: Array


def run_stages(
    pool: Pool, designer: Designer, give_up: Callable[[Profile], bool] = lambda profile: False
) -> Steps[Answer | None]:
    """Run stages until their weights add up to 1.

    `give_up` is asked only while no stage has any weight, so that the choice cannot bias a
    result that goes on. If it says yes, None is returned.
    """
    context = pool.context
    drawn: list[_Drawn] = []
    remaining = 1.0
    # Counting expected costs keeps one dear draw from starving the stages after it.
    planned = context.books.spent
    while remaining > 0:
        profile = pool.profile()
        if not drawn and give_up(profile):
            return None
        last, status = _last_stage(profile, designer, drawn, remaining, planned)
        design, share = _next_stage(profile, designer, last, planned, len(drawn))
        pool.to_come = 0.0 if last is None else last.cost * (1 - share)
        parts = yield from design.draw(pool)
        planned += design.cost
        if share:
            drawn.append(_Drawn(remaining * share, design, parts))
            remaining *= 1 - share
    return _combine(pool, drawn, status)


def _variance(drawn: list[_Drawn], profile: Profile) -> Array:
    shares = (stage.weight**2 * stage.design.variance(profile) for stage in drawn)
    return sum(shares, np.zeros(profile.importance.size))


def _last_stage(
    profile: Profile, designer: Designer, drawn: list[_Drawn], remaining: float, planned: float
) -> tuple[Design | None, Status]:
    """The design that would end the run now, if one is known, and why the run would end."""
    context = profile.context
    left = max(context.goal.budget - planned, 0.0)
    unknown = undetermined(profile)
    design: Design | None = None
    status: Status = "budget"
    if profile.constant and not unknown:
        design = designer(profile, Aim(cost=profile.cost(profile.hierarchy.root)))
        return design, "tolerance" if context.goal.has_tolerance else "budget"
    if profile.tolerance is not None and not unknown:
        target, reachable = Criterion().variance(profile.tolerance, profile.beyond_bound)
        status = "tolerance" if reachable else "max_index"
        allowance = np.maximum(
            target - _variance(drawn, profile), _LEAST_ALLOWANCE * remaining * target
        )
        if context.qmc or profile.least_work < context.goal.budget:
            design = designer(profile, Aim(allowance / remaining**2 * context.books.success_rate))
    if left < math.inf and (design is None or design.cost > left):
        least = profile.cost(profile.hierarchy.root)
        design, status = designer(profile, Aim(cost=max(left, least))), "budget"
    nets = profile.evidence[profile.hierarchy.root].nets
    # How many points nets need is not known until some have shown their decay.
    if design and (not context.qmc or max(nets, default=0) >= _NET_POINTS_TO_JUDGE):
        require_feasible(design.samples)
    return design, status


def _next_stage(
    profile: Profile, designer: Designer, last: Design | None, planned: float, stages: int
) -> tuple[Design, float]:
    """The design to run now, and its share of the remaining weight."""
    qmc = profile.context.qmc
    growth = _GROWTH_WITH_NETS if qmc else _GROWTH
    if last is None:
        return designer(profile, Aim(cost=_GROWTH_IF_UNKNOWN * planned)), 0.0
    if qmc and last.cost > 2 * planned and not profile.evidence[profile.hierarchy.root].nets:
        # Until nets have shown their decay, the plan is that of random samples, and far too dear.
        return designer(profile, Aim(cost=planned / 2)), 0.0
    doubt = plan_doubt(profile)
    if not (qmc or stages) and last.cost <= planned and doubt > _DOUBTFUL:
        # Beside the pilot a second stage costs little, and it lets a poor first guess be mended.
        cost = max(last.cost, planned / 8)
        if planned + 2 * cost <= profile.context.goal.budget:
            return designer(profile, Aim(cost=cost)), 0.5
    if last.cost <= 1.25 * growth * planned:
        if qmc or last.cost <= planned or stages >= _MOST_RESERVES or doubt < _CERTAIN:
            return last, 1.0
        cost = last.cost / (2 if stages else 4)  # the rest is held in reserve
    elif last.cost <= growth**2 * planned or qmc:
        cost = min(last.cost / growth, growth * planned)
    else:
        cost = min(last.cost / (8 * growth), growth * planned)
    design = designer(profile, Aim(cost=cost))
    if not stages and 2 * _GROWTH * planned <= last.cost and margin_in_doubt(profile):
        return design, 0.0  # while no stage has weight, the run can still turn to truncation
    own, final = (float(profile.envelope(d.variance(profile))) for d in (design, last))
    share = min(final / own, 0.5) if own else 0.0
    # A weight cannot be taken back, so a stage that may be far worse than planned gets less.
    return design, share * math.exp(-2 * doubt**2) if share >= _LEAST_WEIGHT else 0.0


def _combine(pool: Pool, drawn: list[_Drawn], status: Status) -> Answer:
    profile = pool.profile()
    weights = np.array([stage.weight for stage in drawn])
    variance = _variance(drawn, profile)
    net_errors = [
        (stage.weight**2 * error, dof)
        for stage in drawn
        for error, dof in stage.design.net_errors(profile)
    ]
    bias = profile.beyond_bound
    if status != "budget" and profile.tolerance is not None:
        # The last stage has shown the bias better than it was known when that stage was planned.
        status = "tolerance" if Criterion().variance(profile.tolerance, bias)[1] else "max_index"
        missed = float(np.sqrt((variance * profile.importance).max()))
        if missed > _MISSED * (2 if net_errors else 1):
            warn(
                f"The standard error is {missed:.1f} times the tolerance, as the last samples "
                "varied more than the earlier ones foretold. Sampling on would bias the result; "
                "run again with a tighter tolerance.",
                AccuracyWarning,
            )
    answer = replace(
        pool.answer(status, bias),
        parts=centre(np.array([stage.parts for stage in drawn]), weights)[0],
        variance=variance,
        degrees_of_freedom=degrees_of_freedom(variance, net_errors),
        unbiased=pool.hierarchy.complete,
    )
    return drawn[-1].design.describe(answer)
