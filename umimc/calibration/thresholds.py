"""The stages that fit a statistic's thresholds to the outputs, before a method's own.

Their samples have no weight, and their numbers do not depend on the tolerance, so that a tighter
run on the same checkpoint finds the same thresholds. The one exception is an atom that moves with
the level, which a tighter run must follow further.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from ..arrays import Array, power_of_two
from ..lattice.hierarchy import Line
from ..lattice.indices import Index, alone
from ..planning.context import Context, Steps
from ..planning.goal import Goal, Goals
from ..statistics.base import Statistic
from ..statistics.distribution.quantile import OfProbability
from ..statistics.distribution.thresholds import Uncalibrated
from .survey import FEWEST, LevelSurvey, budget_left, sample_outputs

# A sample holds at most so many numbers, but however wide the outputs are, at least so many rows.
_MOST_NUMBERS, _FEWEST_ROWS = 2**22, 64


class Calibration(NamedTuple):
    """What a look at the outputs found.

    Attributes:
        statistic: With thresholds that suit the outputs.
        start: The index at which the run should start.
        reached_from: For each member of the statistic, the first index that reaches its thresholds.
    """

    statistic: Statistic
    start: Index
    reached_from: list[Index]


def uncalibrated(statistic: Statistic) -> list[Uncalibrated]:
    """The members of a statistic whose thresholds are yet to be fitted."""
    return [member for member in statistic._members if isinstance(member, Uncalibrated)]


def fit_thresholds(context: Context, statistic: Statistic) -> Steps[Calibration]:
    """Calibrate a statistic. That of the context must be the mean, whose samples are outputs."""
    line = Line.of(context.lattice)
    survey = LevelSurvey(context, line)
    outputs, level = yield from _representative_outputs(context, statistic, survey)
    members, first_levels = [], []
    for member in statistic._members:
        first_level = 0
        if isinstance(member, Uncalibrated):
            member, first_level = yield from _fit_member(context, member, survey, outputs, level)
        members.append(member)
        first_levels.append(first_level)
    start = min(_start_for_goal(context.goal, first_levels), survey.highest)
    return Calibration(
        statistic._with_members(members),
        line.index((start,)) if start else context.start,
        [line.index((first_level,)) for first_level in first_levels],
    )


def _representative_outputs(
    context: Context, statistic: Statistic, survey: LevelSurvey
) -> Steps[tuple[Array, int]]:
    """Outputs of a level that is like the limit, and that level. The root's may have to do."""
    line, has_levels = Line.of(context.lattice), any(context.lattice.bound)
    while not len(at_root := (yield from sample_outputs(line.stencil((0,)), FEWEST))):
        pass  # all failed, and the sampler gives up if that goes on
    in_memory = max(_MOST_NUMBERS // at_root.size * len(at_root), _FEWEST_ROWS)
    wanted = max(member._first_samples(has_levels) for member in uncalibrated(statistic))
    wanted = min(wanted, in_memory)
    level = yield from survey.representative_level(wanted)
    stencil = alone(line.index((level,)))
    affordable = budget_left(context) / context.cost_of(stencil)
    if wanted > FEWEST and affordable >= FEWEST:
        at_level = yield from sample_outputs(stencil, power_of_two(min(wanted, affordable)))
        if len(at_level) >= len(at_root):
            return at_level[:, 0], level
    return at_root[:, 0], 0


def _fit_member(
    context: Context, member: Uncalibrated, survey: LevelSurvey, outputs: Array, level: int
) -> Steps[tuple[Statistic, int]]:
    """A member fitted to a level's outputs, and the first level that reaches its thresholds."""
    has_levels, places = any(context.lattice.bound), member._places(outputs)
    first_level = yield from survey.reaching_level(outputs, places)
    if not isinstance(member, OfProbability):
        return member._calibrated(outputs, has_levels), first_level
    moving = yield from survey.moving_atoms(outputs, level, places)
    if context.lattice.ndim > 1:  # the atoms' values off the diagonal are unknown
        first_level = max([first_level, *(level + len(atom.values) - 1 for atom in moving)])
    return member._calibrated(outputs, has_levels, moving), first_level


def _start_for_goal(goal: Goal, first_levels: Sequence[int]) -> int:
    """The first level that reaches the thresholds of all the members that steer the run."""
    goals = goal.members if isinstance(goal, Goals) else [goal]
    steering = [own.has_tolerance == goal.has_tolerance for own in goals]
    return max(itertools.compress(first_levels, steering))
