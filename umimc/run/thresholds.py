"""Running a plan for a statistic with thresholds: calibrate first, and refine a grid that fails."""

from dataclasses import dataclass, replace
from typing import Any

from ..calibration.review import refined, remark_on_start
from ..calibration.survey import FEWEST
from ..calibration.thresholds import fit_thresholds, uncalibrated
from ..ensemble.calibration import fit_to_target
from ..ensemble.statistic import ByModel
from ..lattice.indices import Index
from ..planning.context import Answer, Stage, Steps
from ..statistics.base import Statistic
from ..statistics.mean import Mean
from .loop import Loop, Planner, Review, unchanged

_MOST_GRIDS = 10


@dataclass(eq=False)
class _GridTooCoarse(Exception):
    """A plan must begin again, with this statistic. `answer` is its best on the old grid."""

    better: Statistic
    answer: Answer


def run_with_thresholds(loop: Loop, plan: Planner, review: Review = unchanged) -> Answer:
    """Run a method's plan after calibration, and again if a grid proves too coarse."""
    context = loop.context
    is_ensemble = isinstance(context.statistic, ByModel)
    first = (int(context.lattice.ends[0]),) if is_ensemble else context.lattice.coarsest
    least = 0.0 if context.timed else FEWEST * context.cost_at(first)
    loop.context = replace(context, goal=replace(context.goal, calibration=least))
    # A method refuses its arguments before its first stage, and no sample should be paid for first.
    next(plan(loop.context), None)
    starts = loop.drive(calibrate(loop), review)
    earlier: Answer | None = None
    grids = 1

    def check_grid(answer: Any) -> None:
        if grids < _MOST_GRIDS and (better := refined(loop.context, answer)):
            raise _GridTooCoarse(better, answer)

    def checked(stage: Stage) -> Stage:
        check_grid(stage.so_far([]))
        return review(replace(stage, so_far=lambda outcomes: stage.so_far(outcomes) or earlier))

    while True:
        try:
            check_grid(answer := loop.drive(plan(loop.context), checked))
        except _GridTooCoarse as coarse:
            earlier = replace(coarse.answer, status="interrupted", unbiased=False)
            loop.restate(loop.context.statistic._with_members(coarse.better._members))
            grids += 1
        else:
            is_answer = isinstance(answer, Answer)  # a user's method may return anything
            return remark_on_start(loop.context, answer, starts) if is_answer and starts else answer


def calibrate(loop: Loop) -> Steps[list[Index]]:
    """Look at a few outputs, and go on with thresholds that suit them.

    Returns:
        For each member of the statistic, the first index that reaches its thresholds; nothing
        for an ensemble.
    """
    if not uncalibrated(stated := loop.context.statistic):
        return []
    loop.restate(Mean())
    if isinstance(stated, ByModel):
        loop.restate((yield from fit_to_target(loop.context, stated)))
        return []
    found = yield from fit_thresholds(loop.context, stated)
    loop.context = replace(loop.context, start=found.start)
    loop.restate(found.statistic)
    return found.reached_from
