"""The stages that fit a statistic's thresholds to the outputs, before and during a method's own.

Their samples have no weight, and their numbers do not depend on the tolerance, so that a tighter
run on the same checkpoint finds the same thresholds. The one exception is an atom that moves with
the level, which a tighter run must follow further.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import constants as c
from ..arrays import power_of_two
from ..errors import AccuracyWarning, warn
from ..lattice.hierarchy import Line
from ..lattice.indices import Index, alone, within
from ..planning.context import Answer, Context, Stage, Steps
from ..planning.goal import Goals
from ..statistics.base import Statistic
from ..statistics.bundle import Bundle
from ..statistics.distribution.quantile import OfProbability
from ..statistics.distribution.thresholds import Uncalibrated
from ..statistics.mean import Mean
from .ladder import FEWEST, Ladder, budget_left, sample_outputs
from .loop import Loop, Review, uncalibrated, unchanged

_MOST_NUMBERS = 2**22
_COARSENESS = 0.6  # the share of the error allowed that a grid may take
_MOST_GRIDS = 10


@dataclass(eq=False)
class _GridTooCoarse(Exception):
    """A plan must begin again, with this statistic. `answer` is its best on the old grid."""

    better: Statistic
    answer: Answer


def run_plan(
    loop: Loop, plan: Callable[[Context], Steps[Answer]], review: Review = unchanged
) -> Answer:
    """Run a method's plan, after any calibration, and again if a grid proves too coarse."""
    if not uncalibrated(loop.context.statistic):
        return loop.drive(plan(loop.context), review)
    context = loop.context
    least = 0.0 if context.timed else FEWEST * context.cost_at(context.lattice.coarsest)
    loop.context = replace(context, goal=replace(context.goal, calibration=least))
    # A method refuses its arguments before its first stage, and no sample should be paid for first.
    next(plan(loop.context), None)
    starts = loop.drive(calibrate(loop), review)
    earlier: Answer | None = None
    grids = 1

    def check_grid(answer: Any) -> None:
        if grids < _MOST_GRIDS and (better := _refined(loop.context, answer)):
            raise _GridTooCoarse(better, answer)

    def checked(stage: Stage) -> Stage:
        check_grid(stage.so_far([]))
        return review(replace(stage, so_far=lambda outcomes: stage.so_far(outcomes) or earlier))

    while True:
        try:
            check_grid(answer := loop.drive(plan(loop.context), checked))
        except _GridTooCoarse as coarse:
            earlier = replace(coarse.answer, status="interrupted", unbiased=False)
            loop.restate(coarse.better)
            grids += 1
        else:
            return _remark(loop.context, answer, starts) if isinstance(answer, Answer) else answer


def calibrate(loop: Loop) -> Steps[list[Index]]:
    """Look at a few outputs, and restate the statistic with thresholds that suit them.

    Returns:
        For each member of the statistic, the first index that reaches its thresholds.
    """
    statistic, lattice = loop.context.statistic, loop.context.lattice
    if not (waiting := uncalibrated(statistic)):
        return []
    has_levels, line = any(lattice.bound), Line.of(lattice)
    wanted = max(member._first_samples(has_levels) for member in waiting)
    root = line.stencil((0,))
    loop.restate(Mean())
    while not len(sample := (yield from sample_outputs(root, FEWEST))):
        pass  # all failed, and the sampler gives up if that goes on
    wanted = min(wanted, max(_MOST_NUMBERS // sample.size * len(sample), int(c.FIRST_SAMPLES)))
    ladder = Ladder(loop.context, line)
    level = yield from ladder.representative_level(wanted)
    stencil = alone(line.index((level,)))
    affordable = budget_left(loop.context) / loop.context.cost_of(stencil)
    found = sample[:0]
    if wanted > FEWEST and affordable >= FEWEST:
        found = yield from sample_outputs(stencil, power_of_two(min(wanted, affordable)))
    sample, level = (found, level) if len(found) >= len(sample) else (sample, 0)
    outputs, members, levels = sample[:, 0], [], []
    for member in statistic._members:
        start = 0
        if isinstance(member, Uncalibrated):
            places = member._places(outputs)
            start = yield from ladder.reaching_level(outputs, places)
            if isinstance(member, OfProbability):
                moving = yield from ladder.moving_atoms(outputs, level, places)
                member = member._calibrated(outputs, has_levels, moving)
                if lattice.ndim > 1:  # the atoms' values off the diagonal are unknown
                    start = max([start, *(level + len(atom.values) - 1 for atom in moving)])
            else:
                member = member._calibrated(outputs, has_levels)
        members.append(member)
        levels.append(start)
    goal = loop.context.goal
    goals = goal.members if isinstance(goal, Goals) else [goal]
    steering = [own.has_tolerance == goal.has_tolerance for own in goals]
    if start := min(max(itertools.compress(levels, steering)), ladder.highest):
        loop.context = replace(loop.context, start=line.index((start,)))
    loop.restate(statistic._with_members(members))
    return [line.index((level,)) for level in levels]


def _remark(context: Context, answer: Answer, starts: list[Index]) -> Answer:
    """Say where the run started, and warn of each statistic for which that was too coarse."""
    first, statistic = min(answer.terms), context.statistic
    names = [f" of {name!r}" for name in statistic.names] if isinstance(statistic, Bundle) else [""]
    for name, start in zip(names, starts, strict=True):
        if not within(start, first):
            warn(
                f"The outputs at index {first} seldom or never reach the thresholds{name} that "
                "finer ones do, so the error may be far larger than is reported. Start the levels "
                f"later, with Problem(…, coarsest={start}).",
                AccuracyWarning,
            )
    if context.start != first:
        return answer
    note = (
        f"It left out the indices below {first}, whose outputs seldom or never reach the "
        "thresholds that finer ones do."
    )
    return replace(answer, notes=(note, *answer.notes))


def _refined(context: Context, answer: Any) -> Statistic | None:
    """The statistic on better grids, if it needs them and there is work left to use them."""
    goal, spent = context.goal, context.tracker.spent
    if not isinstance(answer, Answer) or spent > c.BUDGET_SHARE * goal.budget:
        return None
    error = np.sqrt(answer.variance) + answer.bias
    allowed = error * math.sqrt(spent / goal.budget)
    if (tolerance := goal.tolerance(answer.projection, net=False)) is not None:
        # A statistic that does not steer the run begins it again only if it is wholly lost.
        allowed = np.where(np.isinf(tolerance), c.FAR * error, np.maximum(tolerance, allowed))
    return answer.projection.refined(error, _COARSENESS * allowed)
