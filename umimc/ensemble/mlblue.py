"""The method for an ensemble: a pilot, perhaps some stages that learn, and a last one."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..constants import CALIBRATION_SHARE
from ..errors import IndeterminateError
from ..methods.base import Method, Plan, Run, context_with_nets
from ..methods.mc import MC
from ..methods.umimc import UMIMC
from ..planning.context import Answer, Context, Stage, Steps
from ..planning.goal import Goal
from ..planning.stage_records import ModelCosts
from ..problem.problem import Problem, declared_cost
from ..statistics.base import Statistic
from . import stages
from .answer import answer
from .blocks import read_stage
from .calibration import FEWEST_TO_ALIGN
from .statistic import ByModel
from .weighting import Tally

_PATIENCE = 2**22  # runs, before a value under rtol is taken to be zero


@dataclass(frozen=True)
class MLBLUE(Method):
    """The multilevel best linear unbiased estimator, for `Problem.from_models`.

    It runs groups of the models on shared inputs, and combines the groups' means with the weights
    of least variance (Schaden and Ullmann, 2020). It learns the covariance within the budget, and
    no sample is weighted by what was learnt from itself, so the estimate is exactly unbiased.
    A ratio or a quantile is a function of such estimates.
    """

    def plan(self, run: Run) -> Plan:
        context = context_with_nets(run)
        if not isinstance(context.statistic, ByModel):
            raise ValueError(
                "MLBLUE() needs a problem that is made by Problem.from_models, and umimc.estimate. "
                "For the levels of one model, leave method out."
            )
        return (yield from _Stages(context).run())


class _Stages:
    """One run's stages in order: first those that a checkpoint holds, and then new ones."""

    def __init__(self, context: Context) -> None:
        self._context, self._tally = context, Tally.empty(context)
        # A stored stage without a record of costs has no weight.
        self._stored = deque(
            (stage, np.array(stage.record.costs))
            for stage in context.stored
            if isinstance(stage.record, ModelCosts)
        )
        # What a calibration has spent is part of no stage.
        stored = sum(context.cost(stage.requests) for stage, _ in self._stored)
        is_known = context.statistic_name and not context.timed
        self._overhead = context.tracker.spent - stored if is_known else 0.0
        self._as_last: Callable[[], Tally] | None = None  # the tally if no stage were to follow

    def run(self) -> Steps[Answer]:
        """Plan, sample and weigh stages, until one is the last."""
        if self._context.timed and not self._context.tracker.spent:
            every_model = self._tally.runs == 0
            yield Stage([stages.request(self._context, every_model, 2, 2)], lambda outcomes: None)
        while True:
            tally, (costs, left) = self._tally, self._costs_and_budget()
            self._require_nonzero(left)
            requests, needed, to_come = stages.next_stage(tally, costs, left)
            if is_stored := bool(self._stored):
                stage, _ = self._stored.popleft()
                requests, outcomes = list(stage.requests), list(stage.outcomes)
            else:
                record = partial(ModelCosts, costs.tolist())
                outcomes = yield Stage(requests, self._so_far, to_come, record)
            cost = sum(r.samples * r.points * costs.take(r.corners).sum() for r in requests)
            blocks = read_stage(self._context.statistic, requests, outcomes, tally.blocks)  # type: ignore[arg-type]
            weigh = partial(tally.with_stage, blocks, costs)
            if not blocks.folds:  # a screening
                self._tally = weigh(left - cost)
                continue
            self._as_last, is_last = cache(partial(weigh, None)), not to_come
            if is_stored:  # the last of them ends the run, unless it leaves work for another
                smallest_stage = tally.reserve * blocks.folds[0].group[0] @ costs
                is_last = not self._stored and needed - cost <= 2 * smallest_stage
            if is_last:
                return answer(self._as_last(), "tolerance" if needed < left else "budget")
            self._tally = weigh(left - cost)

    def _costs_and_budget(self) -> tuple[Array, float]:
        """Each model's cost and what is left of the budget, as they are before the next stage.

        Times that were measured in a stored stage, or after it, must not reach its weights.
        """
        context, tally = self._context, self._tally
        if not self._stored:
            return tally.costs, context.left
        costs = self._stored[0][1] if context.timed else tally.costs
        return costs, context.goal.budget - self._overhead - float(tally.runs @ costs)

    def _so_far(self, outcomes: object) -> Answer | None:
        if self._as_last is None:
            return None
        return replace(answer(self._as_last(), "interrupted"), unbiased=False)

    def _require_nonzero(self, left: float) -> None:
        """Give up a run that nothing but `rtol` can end, if its value stays at zero."""
        is_endless = self._context.goal.tol is None and left == np.inf
        if not (self._as_last and is_endless and self._tally.runs.sum() > _PATIENCE):
            return
        found = answer(self._as_last(), "tolerance")
        is_unclear = found.projection.value.ravel() ** 2 < 4 * found.variance
        if (is_unclear & found.projection.controlled).any():
            raise IndeterminateError(
                "The value cannot be told from zero, so rtol cannot be met. Give tol as well, or a "
                "budget."
            )


def method_and_statistic(
    problem: Problem, method: Method, statistic: Statistic, goal: Goal, max_index: Any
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
    to_align = FEWEST_TO_ALIGN * declared_cost(problem, (len(problem.models) - 1,))
    calibrates = problem.cost == "time" or to_align <= CALIBRATION_SHARE * goal.budget
    return MLBLUE(), ByModel(statistic, problem.models, calibrates=calibrates)
