"""What each stage asks for: the pilot, and whole counts for a plan."""

import numpy as np

from ..arrays import Array, power_of_two
from ..planning.context import Context
from ..sampling.nets import MAX_NET_POINTS
from ..sampling.request import Request
from .blocks import Groups
from .weighting import Tally

FOLDS = 2
"""Those of every stage but the pilot."""

_PILOT_SIZE = 3.0
_PILOT_FOLDS = 8  # about the fewest, so that each learns from most of the pilot
_SPARE_RUNS = 7  # beyond the number of models, for a regression on all of them
_TRIAL_SHARE = 0.15  # of a budget, for the pilot of models that may prove useless
_PILOT_SHARE = 0.75  # of a budget, at most
_CHEAP_SHARE = 0.06  # of a budget, for more pilot runs of the cheaper models
_MOST_CHEAP_RUNS = 32  # for each run of the target
_FIRST_BUDGET = 64  # runs of all the models, where the run's size is not known yet


def request(context: Context, group: Groups, count: float, nets: int) -> Request:
    """At most `count` runs of a group, in at least so many nets if they are worth having."""
    points = min(power_of_two(count / nets), MAX_NET_POINTS)
    if not context.qmc or points < 2 * context.statistic.order:
        points = 1
    # The target runs first, so that outputs of another shape are blamed on the other model.
    stencil = tuple(((int(k),), 1) for k in np.flatnonzero(group)[::-1])
    return Request((stencil,), int(count / points), points)


def pilot(context: Context, costs: Array, reserve: int) -> list[Request]:
    """The folds of the pilot, one after another; none if the budget is too small for one.

    It runs all the models that the budget can try, and the cheaper ones more often. Its size grows
    as the root of the budget, as a plan from n runs loses a share of order 1/n.
    """
    order, left = context.statistic.order, context.left
    eye, tried = np.eye(len(costs), dtype=bool), np.zeros(len(costs), dtype=bool)
    cheaper: list[Groups] = []
    fewest = order * (1 + _SPARE_RUNS)
    for k in np.argsort(costs[:-1], kind="stable"):
        # A model that costs as much as the target is of no use, but a first timing is unsure.
        useful = costs[k] < costs[-1] or context.timed
        if useful and (fewest + order) * (tried @ costs + costs[k]) <= _TRIAL_SHARE * left:
            tried, fewest = tried | eye[k], fewest + order
            cheaper.append(tried)
    groups = np.array([tried | eye[-1], *cheaper])
    prices = groups @ costs
    if (most := _PILOT_SHARE * left / prices[0] - reserve) < fewest:
        return []
    if context.goal.has_tolerance or context.timed:
        left = min(left, _FIRST_BUDGET * prices[0])
    runs = min(max(fewest, _PILOT_SIZE * (left / prices[0]) ** 0.5), most)
    size = max(power_of_two(runs / _PILOT_FOLDS), reserve // FOLDS)
    folds = round(runs / size)
    more = np.minimum(_CHEAP_SHARE * left / len(groups) / folds / prices, _MOST_CHEAP_RUNS * size)
    sizes = zip(groups, [size, *more[1:]], strict=True)
    return [request(context, group, n, order) for group, n in sizes if n >= size] * folds


def whole_counts(
    context: Context, tally: Tally, groups: Groups, counts: Array, costs: Array, round_up: bool
) -> list[Request]:
    """The folds of a stage, with about those counts and within the budget.

    The most expensive group is rounded first. Then the others share what is left of the budget,
    unless all are rounded up to meet a tolerance.
    """
    prices, fewest = FOLDS * groups @ costs, tally.reserve // FOLDS
    counts = np.where(counts >= fewest, counts / FOLDS, 0)
    counts[0] = max(counts[0], fewest)
    nets = max(tally.nets.number // FOLDS, context.statistic.order)
    # The sampler may call a lone model on two more samples, to check the axes of its outputs.
    checked = (counts > 0) & (groups.sum(1) == 1) & (tally.shape != ())
    left = context.left * (1 + 1e-12) - checked @ prices
    requests = []
    for g in sorted(np.flatnonzero(counts), key=lambda g: -prices[g]):
        count = counts[g] * min(left / (counts @ prices), 1 if round_up else np.inf)
        count += request(context, groups[g], count, nets).points * (0.999 if round_up else 0.3)
        count = max(min(count, left / prices[g]), fewest * (g == 0))
        counts[g] = 0
        if count >= fewest:
            requests.append(own := request(context, groups[g], count, nets))
            left -= own.samples * own.points * prices[g]
    return requests * FOLDS
