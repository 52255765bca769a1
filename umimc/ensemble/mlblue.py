"""The method for an ensemble: a pilot, perhaps some stages that learn, and a last one."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import IndeterminateError
from ..methods.base import Method, Plan, Run, context_with_nets
from ..methods.mc import MC
from ..methods.umimc import UMIMC
from ..planning.context import Answer, Context, Stage, Steps, StoredStage
from ..planning.goal import require_feasible
from ..problem.problem import Problem
from ..sampling.request import Request
from ..statistics.base import Statistic
from ..statistics.distribution.probability import Probability
from . import stages
from .answer import answer
from .blocks import read_folds
from .blue import Nets
from .problem import Ensemble
from .statistic import ByModel
from .weighting import Tally

_GROWTH = 4.0  # a stage costs at most this many times all before it, unless the budget is known
_PATIENCE = 2**22  # runs, before a value under rtol is taken to be zero
# What is supposed before any run: the events that no run will have shown, by Jeffreys' prior, and
# the rate of nets. It lies between 1, with many inputs, and 2 for a jump or 3 for a smooth model.
_EVENTS, _OUTPUTS = (0.5, 1.5), (0.0, 2.0)


@dataclass(frozen=True)
class MLBLUE(Method):
    """The multilevel best linear unbiased estimator, for `Problem.from_models`.

    It runs groups of the models on shared inputs, and combines the groups' means with the weights
    of least variance (Schaden and Ullmann, 2020). It learns the covariance within the budget, and
    no sample is weighted by what was learnt from itself, so the estimate is exactly unbiased.
    It takes `Mean()`, `Variance()` and `Probability(…)`.
    """

    def plan(self, run: Run) -> Plan:
        return _plan(context_with_nets(run))


def method_and_statistic(
    problem: Problem, method: Method, statistic: Statistic, max_index: Any
) -> tuple[Method, Statistic]:
    """The method that a run uses, and the statistic that it samples."""
    if not isinstance(problem, Ensemble):
        return method, statistic
    if max_index is not None or method not in (UMIMC(), MLBLUE(), MC()):
        raise ValueError(
            f"The models of an ensemble are no levels, but method is {method} and max_index is "
            f"{max_index}. Leave both out, or pass method=umimc.MC() to run the target alone."
        )
    if method == MC():
        return MC(problem.finest), statistic  # type: ignore[arg-type]
    return MLBLUE(), ByModel(statistic, tuple(problem.models))


def _plan(context: Context) -> Steps[Answer]:
    statistic = context.statistic
    if not isinstance(statistic, ByModel):
        raise ValueError(
            "MLBLUE() needs a problem that is made by Problem.from_models, and umimc.estimate. "
            "For the levels of one model, leave method out."
        )
    goal, target = context.goal, np.eye(len(statistic.names))[-1:]
    if context.timed and not context.tracker.spent:
        yield Stage([stages.request(context, target[0] >= 0, 2, 2)], lambda outcomes: None)
    unseen, rate = _EVENTS if isinstance(statistic.statistic, Probability) else _OUTPUTS
    # The spread of a sample variance shows only in three or four runs.
    reserve = stages.FOLDS * statistic.order**2
    # Few nets give the least error, but a tolerance needs the surer error bar of more.
    nets = Nets(8 if goal.has_tolerance else 4, rate if context.qmc else 1)
    tally = Tally(goal, unseen, reserve, nets, target, [])
    stored = (s for s in context.stored if isinstance(s.record, dict) and "ending" in s.record)
    close: Any = None  # gives the tally as it would be if the latest stage were the last

    def so_far(outcomes: Any) -> Any:
        return close and replace(answer(context, close(), "interrupted"), unbiased=False)

    while True:
        if (stage := next(stored, None)) is None:
            runs = sum(block.runs for block in tally.blocks)
            if goal.tol is None and goal.budget == np.inf and runs > _PATIENCE:
                _require_nonzero(close())
            requests, to_come, record = _next_stage(context, tally)
            outcomes = yield Stage(requests, so_far, to_come, record.copy)
            stage = StoredStage(requests, outcomes, record)
        costs, ending = np.array(stage.record["costs"]), stage.record["ending"]
        folds, shape = read_folds(stage, tally.blocks)
        weigh = partial(replace(tally, shape=shape).with_stage, folds, costs)
        close, left = partial(weigh, None), goal.budget - stage.record["spent"]
        # An earlier run's last stage is this run's too, unless this one wants and can pay for more.
        same = stage.record["goal"] == repr(goal)
        if ending and (same or left < reserve * (folds[0][0].group @ costs)):
            return answer(context, close(), ending if same else "budget")
        tally = weigh(left)


def _next_stage(context: Context, tally: Tally) -> tuple[list[Request], float, dict[str, Any]]:
    """Its requests, the cost to come after it, and its record.

    The record has all else that its weights may depend on, as it is known before the stage runs:
    the `costs`, what will have been `spent` at those costs, and the `ending` of a last stage.
    """
    goal, spent, ending, to_come = context.goal, context.tracker.spent, "budget", 0.0
    costs = np.array([context.cost_at((k,)) for k in range(tally.remainder.shape[1])])
    requests = stages.pilot(context, costs, tally.reserve)
    seen = {(k,) for block in tally.blocks for k in np.flatnonzero(block.group)}
    if requests and set(requests[0].corners) > seen:  # a larger budget may try more models
        ending, to_come = "", costs[-1] if goal.has_tolerance else context.left
    elif seen:
        groups, counts, _ = tally.plan(tally.blocks, costs, context.left)
        if goal.rtol is None:
            require_feasible(counts.sum())
        cost = counts @ groups @ costs
        if cost < 0.99 * context.left:
            ending = "tolerance"
        if (goal.has_tolerance or context.timed) and cost > _GROWTH * spent:
            ending, to_come = "", cost
            # Half of the stage goes on learning how the target differs from the other models.
            counts[0] += cost / (groups[0] @ costs)
            counts *= min(1 / _GROWTH, _GROWTH * spent / cost) / 2
        requests = stages.whole_counts(context, tally, groups, counts, costs, ending != "budget")
    else:
        goal.require_budget(spent + (tally.reserve + 2) * costs[-1])
        count = context.left / costs[-1:]
        requests = stages.whole_counts(context, tally, tally.remainder > 0, count, costs, False)
    spent += sum(r.samples * r.points * context.tracker.sample_cost(r) for r in requests)
    record = {"costs": costs.tolist(), "spent": spent, "goal": repr(goal), "ending": ending}
    return requests, to_come, record


def _require_nonzero(tally: Tally) -> None:
    if (tally.value**2 < 4 * tally.variance).any():
        raise IndeterminateError(
            "The value cannot be told from zero, so rtol cannot be met. Give tol as well, or a "
            "budget."
        )
