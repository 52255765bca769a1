"""What each stage asks for: the pilot, and whole counts for a plan."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, power_of_two
from ..planning.context import Context
from ..planning.goal import require_feasible
from ..sampling.nets import MAX_NET_POINTS
from ..sampling.noise import REPEATED_SAMPLES
from ..sampling.request import Request
from .blocks import Groups
from .blue import MOST_MODELS, cost_ranks
from .screening import best_models
from .weighting import FOLDS, Tally

_GROWTH = 4.0  # a stage costs at most this many times all before it, unless the budget is known
_PILOT_SIZE = 3.0
_PILOT_FOLDS = 8  # about the fewest, so that each learns from most of the pilot
_SPARE_RUNS = 7  # beyond the number of models, for a regression on all of them
_TRIAL_SHARE = 0.15  # of a budget, for the pilot of models that may prove useless
_PILOT_SHARE = 0.75  # of a budget, at most
_FIRST_BUDGET = 64  # runs of all the models, where the run's size is not known yet
_ROUND_UP, _ROUND_LOW = 0.999, 0.3  # a budget rounds low, to leave work for the cheaper groups
_SURVEY_SHARE, _MOST_SURVEYED = (
    0.1,
    512,
)  # of the pilot's cost, and runs, for the cheap models alone
_SCREENING_RUNS = 32
_JOINT_SHARE = 0.75  # of a stage that gathers evidence, for all the models together
_MOST_KEPT_RUNS, _MOST_KEPT_NUMBERS = 2048, 2**18  # of a block


def next_stage(tally: Tally, costs: Array, left: float) -> tuple[list[Request], float, float]:
    """Plan a stage from those before it, given each model's cost and what is left of the budget.

    Returns:
        Its requests; the cost of all the work to come, which is less than `left` only if a
        tolerance can be met; and about what will be spent after it, which is 0 if it is the last.
    """
    context, goal = tally.context, tally.context.goal
    if requests := pilot(tally, costs, left):
        return requests, left, costs[-1] if goal.has_tolerance else left
    if not tally.stages:
        alone = tally.remainder[:1] > 0
        least = (tally.reserve + 2) * costs[-1] + _repeats(tally, alone, costs).sum()
        goal.require_budget(goal.budget - left + least)
        return whole_counts(tally, alone, left / costs[-1:], np.inf, costs, left), left, 0.0
    groups, (counts, enough, _) = tally.plan(tally.evidence, costs, left)
    if goal.rtol is None:
        require_feasible(np.minimum(counts, enough).sum())
    prices, spent = groups @ costs, tally.runs @ costs
    planned = counts @ prices
    needed = left if planned > 0.99 * left or not goal.has_tolerance else planned
    to_come = 0.0
    if left > _GROWTH * spent and tally.evidence.is_scarce:
        size = min((_GROWTH - 1) * spent, left / _GROWTH)
        counts *= (1 - _JOINT_SHARE) * size / planned
        counts[0] += _JOINT_SHARE * size / prices[0]
        needed = to_come = max(needed, _GROWTH * size)
    elif (goal.has_tolerance or context.timed) and needed > _GROWTH * spent:
        # Half of the stage goes on learning how the target differs from the other models.
        counts[0] += needed / prices[0]
        counts *= min(1 / _GROWTH, _GROWTH * spent / needed) / 2
        to_come = needed
    round_up = to_come > 0 or needed < left
    return whole_counts(tally, groups, counts, enough, costs, left, round_up), needed, to_come


def request(context: Context, group: Groups, count: float, nets: int) -> Request:
    """At most `count` runs of a group, in at least so many nets if they are worth having."""
    points = min(power_of_two(count / nets), MAX_NET_POINTS)
    if not context.qmc or points < 2 * context.statistic.order:
        points = 1
    # The target runs first, so that outputs of another shape are blamed on the other model.
    stencil = tuple(((int(k),), 1) for k in np.flatnonzero(group)[::-1])
    return Request((stencil,), int(count / points), points)


def pilot(tally: Tally, costs: Array, left: float) -> list[Request]:
    """The requests of the pilot; none if it has no new model that it can pay for.

    It runs all the models that the budget can try, or the best of them if they are many. Its size
    grows as the root of the budget, as a plan from n runs loses a share of order 1/n.
    """
    context, order = tally.context, tally.context.statistic.order
    group = _worth_trying(tally, costs, left)
    if tally.stages and tally.runs[group].all():
        return []
    if group.sum() > MOST_MODELS:
        if not tally.runs[group].all():
            return _screening(tally, group, costs, left)
        group = best_models(tally.evidence, group, costs) | tally.active
    spare = left - _checks(tally, group[np.newaxis], costs).sum()
    affordable, fewest = spare / (group @ costs), order * (group.sum() + _SPARE_RUNS)
    most = _PILOT_SHARE * affordable - tally.reserve
    if most < fewest:
        return []
    if context.goal.has_tolerance or context.timed:
        affordable = min(affordable, _FIRST_BUDGET)
    runs = np.clip(_PILOT_SIZE * affordable**0.5, fewest, most)
    size = max(power_of_two(runs / _PILOT_FOLDS), order**2)
    fold = _kept(tally, request(context, group, size, order))
    folds = [fold] * max(round(runs / size), FOLDS)
    return folds + _surveys(tally, group, costs, len(folds) * size)


def whole_counts(
    tally: Tally,
    groups: Groups,
    counts: Array,
    enough: Array | float,
    costs: Array,
    left: float,
    round_up: bool = False,
) -> list[Request]:
    """The folds of a stage, with about those counts and within the budget.

    The most expensive group is rounded first. Then the others share what is left of the budget, up
    to what is `enough` for them, unless all are rounded up to meet a tolerance.
    """
    context, fewest, nets = tally.context, tally.reserve // FOLDS, tally.nets.number // FOLDS
    prices = FOLDS * groups @ costs  # of one more run in every fold
    most = np.broadcast_to(enough, counts.shape) / FOLDS
    wanted = np.where(counts >= fewest, np.minimum(counts / FOLDS, most), 0)
    wanted[0] = max(wanted[0], fewest)  # the group of all the models always runs
    left = left * (1 + 1e-12) - _checks(tally, groups[wanted > 0], costs).sum()
    requests = []
    for g in sorted(np.flatnonzero(wanted), key=lambda g: -prices[g]):
        stretch = left / (wanted @ prices)  # by which the groups that remain would spend it all
        count = min(wanted[g] * (min(stretch, 1) if round_up else stretch), most[g])
        # A request rounds down to whole nets, so part of a net is added first.
        net_size = request(context, groups[g], count, nets).points
        count += net_size * (_ROUND_UP if round_up else _ROUND_LOW)
        count = max(min(count, left / prices[g]), fewest if g == 0 else 0)
        wanted[g] = 0
        if count >= fewest:
            own = request(context, groups[g], count, nets)
            requests.append(_kept(tally, own) if g == 0 else own)
            left -= own.samples * own.points * prices[g]
    return requests * FOLDS


def _worth_trying(tally: Tally, costs: Array, left: float) -> Groups:
    """The target, the models that have run, and the cheap ones whose pilot the budget allows."""
    context, rank = tally.context, cost_ranks(costs)
    runs = context.statistic.order * (np.minimum(rank, MOST_MODELS) + 2 + _SPARE_RUNS)
    trials = runs * ((rank <= rank[:, np.newaxis]) @ costs)
    # A model that costs as much as the target is of no use, but a first timing is unsure.
    useful = (costs < costs[-1]) | context.timed
    group = useful & (trials <= _TRIAL_SHARE * left) | (tally.runs > 0)
    group[-1] = True
    return group


def _screening(tally: Tally, group: Groups, costs: Array, left: float) -> list[Request]:
    """Random runs of many models together, by which to choose among them."""
    order = tally.context.statistic.order
    affordable = _TRIAL_SHARE / 2 * left / (group @ costs)
    count = np.clip(affordable, order**2 + MOST_MODELS + 2, order * _SCREENING_RUNS)
    return [request(replace(tally.context, qmc=False), group, count, 1)]


def _surveys(tally: Tally, group: Groups, costs: Array, runs: int) -> list[Request]:
    """Runs of each cheap model by itself, which show its rare values if they outnumber the pilot's.

    They are optional, and so come after the others, from which the outputs' form is then known.
    """
    cheap, context = np.flatnonzero(group[:-1]), replace(tally.context, qmc=False)
    share = _SURVEY_SHARE * runs * (group @ costs) / max(len(cheap), 1)
    counts = np.minimum(share / costs, _MOST_SURVEYED)
    alone = np.eye(len(costs), dtype=bool)
    surveyed = (k for k in cheap if counts[k] > 2 * runs)
    return [replace(request(context, alone[k], counts[k], 1), optional=True) for k in surveyed]


def _kept(tally: Tally, own: Request) -> Request:
    """The request with its samples kept, if they are few. They show the residual's kurtosis."""
    runs = own.samples * own.points
    numbers = runs * (tally.blocks.mean[0].size if tally.blocks else 1)
    return replace(own, keep=bool(runs <= _MOST_KEPT_RUNS and numbers <= _MOST_KEPT_NUMBERS))


def _checks(tally: Tally, groups: Groups, costs: Array) -> Array:
    """The most that the sampler's checks add to the cost of each group in a stage.

    It may call a lone model on two more samples, to check the axes of its outputs. Where inputs are
    frozen, it repeats some samples to look for the model's own noise.
    """
    form, is_alone = tally.context.tracker.form, groups.sum(axis=1) == 1
    for_axes = FOLDS * is_alone * bool(form is None or form.shape) * (groups @ costs)
    return np.asarray(for_axes + _repeats(tally, groups, costs))


def _repeats(tally: Tally, groups: Groups, costs: Array) -> Array:
    """The part of that which looks for noise. A repeat runs one of two or more designs."""
    repeated = np.where(groups.sum(axis=1) == 1, groups @ costs, groups[:, -1] * costs[-1])
    return FOLDS * REPEATED_SAMPLES / 2 * repeated * tally.context.statistic._freezes_inputs
