"""What each stage asks for: the pilot, and whole counts for a plan."""

import numpy as np

from ..arrays import Array, power_of_two
from ..planning.context import Context
from ..planning.goal import require_feasible
from ..sampling.nets import MAX_NET_POINTS
from ..sampling.request import Request
from .blocks import Groups
from .blue import cost_ranks
from .weighting import FOLDS, Tally

_GROWTH = 4.0  # a stage costs at most this many times all before it, unless the budget is known
_PILOT_SIZE = 3.0
_PILOT_FOLDS = 8  # about the fewest, so that each learns from most of the pilot
_SPARE_RUNS = 7  # beyond the number of models, for a regression on all of them
_TRIAL_SHARE = 0.15  # of a budget, for the pilot of models that may prove useless
_PILOT_SHARE = 0.75  # of a budget, at most
_FIRST_BUDGET = 64  # runs of all the models, where the run's size is not known yet
_ROUND_UP, _ROUND_LOW = 0.999, 0.3  # a budget rounds low, to leave work for the cheaper groups


def next_stage(tally: Tally, costs: Array, left: float) -> tuple[list[Request], float, float]:
    """Plan a stage from those before it, given each model's cost and what is left of the budget.

    Returns:
        Its requests; the cost of all the work to come, which is less than `left` only if a
        tolerance can be met; and about what will be spent after it, which is 0 if it is the last.
    """
    context, goal = tally.context, tally.context.goal
    if requests := pilot(tally, costs, left):
        return requests, left, costs[-1] if goal.has_tolerance else left
    if not tally.blocks:
        goal.require_budget(goal.budget - left + (tally.reserve + 2) * costs[-1])
        return whole_counts(tally, tally.remainder > 0, left / costs[-1:], costs, left), left, 0.0
    groups, counts, _ = tally.plan(tally.blocks, costs, left)
    if goal.rtol is None:
        require_feasible(counts.sum())
    needed, most = counts @ groups @ costs, _GROWTH * tally.runs @ costs
    if needed > 0.99 * left or not goal.has_tolerance:
        needed = left
    to_come = needed if (goal.has_tolerance or context.timed) and needed > most else 0.0
    if to_come:
        # Half of the stage goes on learning how the target differs from the other models.
        counts[0] += needed / (groups[0] @ costs)
        counts *= min(1 / _GROWTH, most / needed) / 2
    round_up = to_come > 0 or needed < left
    return whole_counts(tally, groups, counts, costs, left, round_up), needed, to_come


def request(context: Context, group: Groups, count: float, nets: int) -> Request:
    """At most `count` runs of a group, in at least so many nets if they are worth having."""
    points = min(power_of_two(count / nets), MAX_NET_POINTS)
    if not context.qmc or points < 2 * context.statistic.order:
        points = 1
    # The target runs first, so that outputs of another shape are blamed on the other model.
    stencil = tuple(((int(k),), 1) for k in np.flatnonzero(group)[::-1])
    return Request((stencil,), int(count / points), points)


def pilot(tally: Tally, costs: Array, left: float) -> list[Request]:
    """The folds of the pilot; none if it has no new model that it can pay for.

    It runs all the models that the budget can try. Its size grows as the root of the budget, as a
    plan from n runs loses a share of order 1/n.
    """
    context, rank = tally.context, cost_ranks(costs)
    order = context.statistic.order
    trials = order * (rank + 2 + _SPARE_RUNS) * ((rank <= rank[:, np.newaxis]) @ costs)
    # A model that costs as much as the target is of no use, but a first timing is unsure.
    useful = (costs < costs[-1]) | context.timed
    group = useful & (trials <= _TRIAL_SHARE * left) | (tally.runs > 0)
    group[-1] = True
    affordable, fewest = left / (group @ costs), order * (group.sum() + _SPARE_RUNS)
    most = _PILOT_SHARE * affordable - tally.reserve
    if most < fewest or tally.runs[group].all():
        return []
    if context.goal.has_tolerance or context.timed:
        affordable = min(affordable, _FIRST_BUDGET)
    runs = np.clip(_PILOT_SIZE * affordable**0.5, fewest, most)
    size = max(power_of_two(runs / _PILOT_FOLDS), order**2)
    return [request(context, group, size, order)] * round(runs / size)


def whole_counts(
    tally: Tally, groups: Groups, counts: Array, costs: Array, left: float, round_up: bool = False
) -> list[Request]:
    """The folds of a stage, with about those counts and within the budget.

    The most expensive group is rounded first. Then the others share what is left of the budget,
    unless all are rounded up to meet a tolerance.
    """
    context, fewest, nets = tally.context, tally.reserve // FOLDS, tally.nets.number // FOLDS
    prices = FOLDS * groups @ costs  # of one more run in every fold
    wanted = np.where(counts >= fewest, counts / FOLDS, 0)
    wanted[0] = max(wanted[0], fewest)  # the group of all the models always runs
    # The sampler may call a lone model on two more samples, to check the axes of its outputs.
    is_checked = (wanted > 0) & (groups.sum(1) == 1) & (tally.shape != ())
    left = left * (1 + 1e-12) - is_checked @ prices
    requests = []
    for g in sorted(np.flatnonzero(wanted), key=lambda g: -prices[g]):
        stretch = left / (wanted @ prices)  # by which the groups that remain would spend it all
        count = wanted[g] * (min(stretch, 1) if round_up else stretch)
        # A request rounds down to whole nets, so part of a net is added first.
        net_size = request(context, groups[g], count, nets).points
        count += net_size * (_ROUND_UP if round_up else _ROUND_LOW)
        count = max(min(count, left / prices[g]), fewest if g == 0 else 0)
        wanted[g] = 0
        if count >= fewest:
            requests.append(own := request(context, groups[g], count, nets))
            left -= own.samples * own.points * prices[g]
    return requests * FOLDS
