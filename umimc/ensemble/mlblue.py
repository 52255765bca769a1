"""The method for an ensemble: a pilot, perhaps some stages that learn, and a last one."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import IndeterminateError
from ..methods.base import Method, Plan, Run, context_with_nets
from ..methods.mc import MC
from ..methods.umimc import UMIMC
from ..planning.context import Stage, StoredStage
from ..problem.problem import Problem
from ..statistics.base import Statistic
from . import stages
from .answer import answer
from .blocks import read_folds
from .statistic import ByModel
from .weighting import Tally

_PATIENCE = 2**22  # runs, before a value under rtol is taken to be zero


@dataclass(frozen=True)
class MLBLUE(Method):
    """The multilevel best linear unbiased estimator, for `Problem.from_models`.

    It runs groups of the models on shared inputs, and combines the groups' means with the weights
    of least variance (Schaden and Ullmann, 2020). It learns the covariance within the budget, and
    no sample is weighted by what was learnt from itself, so the estimate is exactly unbiased.
    It takes `Mean()`, `Variance()` and `Probability(…)`.
    """

    def plan(self, run: Run) -> Plan:
        context = context_with_nets(run)
        if not isinstance(context.statistic, ByModel):
            raise ValueError(
                "MLBLUE() needs a problem that is made by Problem.from_models, and umimc.estimate. "
                "For the levels of one model, leave method out."
            )
        goal, tally = context.goal, Tally.empty(context)
        if context.timed and not context.tracker.spent:
            yield Stage([stages.request(context, tally.runs == 0, 2, 2)], lambda outcomes: None)
        # A stage's record is the costs that were known before it. One without it has no weight.
        stored = [stage for stage in context.stored if isinstance(stage.record, list)]
        close: Any = None  # gives the tally as it would be if the latest stage were the last

        def so_far(outcomes: Any) -> Any:
            return close and replace(answer(close(), "interrupted"), unbiased=False)

        while True:
            # Times that were measured in a stored stage, or after it, must not reach its weights.
            costs = np.array(stored[0].record) if stored and context.timed else tally.costs
            left = goal.budget - float(tally.runs @ costs) if stored else context.left
            if goal.tol is None and left == np.inf and tally.runs.sum() > _PATIENCE:
                _require_nonzero(close())
            requests, needed, to_come = stages.next_stage(tally, costs, left)
            if is_stored := bool(stored):
                stage = stored.pop(0)
            else:
                outcomes = yield Stage(requests, so_far, to_come, costs.tolist)
                stage = StoredStage(requests, outcomes, costs)
            cost = sum(r.samples * r.points * costs.take(r.corners).sum() for r in stage.requests)
            folds, shape = read_folds(stage, tally.blocks)
            is_last, smallest = not to_come, tally.reserve * folds[0][0].group @ costs
            if is_stored:  # the last of them ends the run, unless it leaves work for another
                is_last = not stored and needed - cost <= 2 * smallest
            weigh = partial(replace(tally, shape=shape).with_stage, folds, costs)
            close = partial(weigh, None)
            if is_last:
                return answer(close(), "tolerance" if needed < left else "budget")
            tally = weigh(left - cost)


def method_and_statistic(
    problem: Problem, method: Method, statistic: Statistic, max_index: Any
) -> tuple[Method, Statistic]:
    """The method that a run uses, and the statistic that it samples."""
    if not problem.models:
        return method, statistic
    if max_index is not None or method not in (UMIMC(), MLBLUE(), MC()):
        raise ValueError(
            f"The models of an ensemble are no levels, but method is {method} and max_index is "
            f"{max_index}. Leave both out, or pass method=umimc.MC() to run the target alone."
        )
    if method == MC():
        return MC(problem.finest), statistic  # type: ignore[arg-type]
    return MLBLUE(), ByModel(statistic, problem.models)


def _require_nonzero(tally: Tally) -> None:
    if (tally.value**2 < 4 * tally.variance).any():
        raise IndeterminateError(
            "The value cannot be told from zero, so rtol cannot be met. Give tol as well, or a "
            "budget."
        )
