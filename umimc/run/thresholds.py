"""The stages that fit a statistic's thresholds to the outputs, before and during a method's own.

Their samples have no weight, and their numbers do not depend on the tolerance, so that a tighter
run on the same checkpoint finds the same thresholds.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import constants as c
from ..arrays import Array, power_of_two
from ..errors import AccuracyWarning, warn
from ..lattice.hierarchy import Line
from ..lattice.indices import Index, Stencil, alone, within
from ..planning.context import Answer, Context, Stage, Steps
from ..planning.goal import Goals
from ..sampling.request import Outcome, Request
from ..statistics.base import Statistic
from ..statistics.bundle import Bundle
from ..statistics.distribution.quantile import OfProbability
from ..statistics.distribution.reach import falls_short
from ..statistics.distribution.thresholds import Uncalibrated
from ..statistics.mean import Mean
from .loop import Loop, Review

_FEWEST, _PAIRS = 4, 12
_MOST_NUMBERS = 2**22
_ALIKE = 0.25  # two levels differ by this share of their interquartile range, or less
_COARSENESS = 0.6  # the share of the error allowed that a grid may take
_MOST_GRIDS = 10
_ROUNDING = 1e-9


class _GridTooCoarse(Exception):
    """A plan must begin again, with this statistic. `answer` is its best on the old grid."""

    def __init__(self, better: Statistic, answer: Answer) -> None:
        self.better, self.answer = better, answer


def run_plan(
    loop: Loop, plan: Callable[[Context], Steps[Answer]], review: Review = lambda stage: stage
) -> Answer:
    """Run a method's plan, after any calibration, and again if a grid proves too coarse."""
    if not _uncalibrated(loop.context.statistic):
        return loop.drive(plan(loop.context), review)
    _reserve(loop)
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
        return review(replace(stage, so_far=functools.partial(_or, stage, earlier)))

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
    if not (waiting := _uncalibrated(statistic)):
        return []
    has_levels, line = any(lattice.bound), Line.of(lattice)
    wanted = max(member._first_samples(has_levels) for member in waiting)
    root = line.stencil((0,))
    _reserve(loop)
    loop.restate(Mean())
    sample = yield from _outputs(root, _FEWEST)
    while not len(sample):  # all failed, and the sampler gives up if that goes on
        sample = yield from _outputs(root, _FEWEST)
    wanted = min(wanted, max(_MOST_NUMBERS // sample.size * len(sample), int(c.FIRST_SAMPLES)))
    ladder = _Ladder(loop.context, line)
    level = yield from ladder.representative_level(wanted)
    stencil = alone(line.index((level,)))
    affordable = _allowance(loop.context) / loop.context.cost_of(stencil)
    if wanted > _FEWEST and affordable >= _FEWEST:
        found = yield from _outputs(stencil, power_of_two(min(wanted, affordable)))
        sample = found if len(found) >= len(sample) else sample
    outputs, members, levels = sample[:, 0], [], []
    for member in statistic._members:
        level = 0
        if isinstance(member, Uncalibrated):
            level = yield from ladder.reaching_level(outputs, member._places(outputs))
            member = member._calibrated(outputs, has_levels)
        members.append(member)
        levels.append(level)
    goal = loop.context.goal
    if any(isinstance(member, OfProbability) for member in waiting):
        ladder.warn_of_moving_constants(outputs)
    goals = goal.members if isinstance(goal, Goals) else [goal]
    steering = [own.has_tolerance == goal.has_tolerance for own in goals]
    if start := min(max(itertools.compress(levels, steering)), ladder.highest):
        loop.context = replace(loop.context, start=line.index((start,)))
    loop.restate(statistic._with_members(members))
    return [line.index((level,)) for level in levels]


def _reserve(loop: Loop) -> None:
    """Let the goal know the least that calibration costs."""
    context = loop.context
    root = Line.of(context.lattice).stencil((0,))
    least = 0.0 if context.timed else _FEWEST * context.cost_of(root)
    loop.context = replace(context, goal=replace(context.goal, calibration=least))


def _uncalibrated(statistic: Statistic) -> list[Uncalibrated]:
    return [member for member in statistic._members if isinstance(member, Uncalibrated)]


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


def _outputs(stencil: Stencil, samples: int) -> Steps[Array]:
    """Fresh outputs, with the axes (samples, corners, ...)."""
    (outcome,) = yield Stage([Request((stencil,), samples, keep=True)], lambda outcomes: None)
    return outcome.features[0][..., 0] if outcome.features else np.zeros(0)


def _allowance(context: Context) -> float:
    return c.CALIBRATION_SHARE * context.goal.budget - context.tracker.spent


class _Ladder:
    """A few pairs of outputs from each step of the diagonal, as far up as they are needed."""

    def __init__(self, context: Context, line: Line) -> None:
        self._context, self._line = context, line
        self._pairs: list[Array] = []

    @property
    def highest(self) -> int:
        """The last level at which the run can afford to start, and still see its bias."""
        last = self._line.bound[0] - (not self._line.complete)
        return int(max(min(len(self._pairs), last), 0))

    def representative_level(self, wanted: int) -> Steps[int]:
        """The first level whose outputs are much like the next one's.

        A level that is only somewhat off is not worth leaving for a far more expensive one, as the
        grids reach several scales to either side. One that is wholly off, or unstable, is.
        """
        level = 0
        while (pairs := (yield from self._above(level))) is not None:
            fine, coarse = pairs.swapaxes(0, 1)
            low, high = np.quantile(fine, [0.25, 0.75], axis=0)
            apart = np.median(abs(fine - coarse), axis=0)
            cheap = wanted * self._cost(level + 1) <= c.EXPENSIVE_SAMPLE / 2 * self._cost(0)
            alike = _ALIKE if cheap else 1 / _ALIKE
            if not ((apart > alike * (high - low)) & (high > low)).mean() > _ALIKE:
                break
            level += 1
        return level

    def reaching_level(self, outputs: Array, places: Array) -> Steps[int]:
        """The first level from which none is seen to fall short of thresholds at those places."""
        columns, level, start = outputs.reshape(len(outputs), -1), 0, 0
        while level == start or level < len(self._pairs):
            if (pairs := (yield from self._above(level))) is None:
                break
            level += 1
            start = level if falls_short(columns, places, pairs) else start
        return start

    def warn_of_moving_constants(self, outputs: Array) -> None:
        """A law that is one atom, and moves, passes any threshold at a single level."""
        if not self._pairs:
            return
        pairs, goal = self._pairs[0], self._context.goal
        fine, coarse = pairs[0]
        tol, rtol = (0.0 if x is None else x.min() for x in (goal.tol, goal.rtol))
        harmless = np.maximum(tol / c.GROWTH, max(rtol / c.GROWTH, _ROUNDING) * abs(fine))
        constant = ~np.ptp(outputs, axis=0).ravel().astype(bool) & ~np.ptp(pairs, axis=0).any(0)
        if (moving := np.flatnonzero(constant & (abs(fine - coarse) > harmless))).size:
            i = moving[0]
            warn(
                f"{f'Output {i}' if len(fine) > 1 else 'The output'} is an atom that moves: it was "
                f"{coarse[i]:.12g} in every sample of one level, and {fine[i]:.12g} in all of the "
                "next. The error of its quantile or CVaR may be larger than is reported. If it is "
                "not random, both equal its Mean(), so estimate that.",
                AccuracyWarning,
            )

    def _cost(self, level: int) -> float:
        return self._context.cost_at(self._line.index((level,)))

    def _above(self, level: int) -> Steps[Array | None]:
        """Outputs of the next level and of this one, or None if those are too expensive."""
        if level < len(self._pairs):
            return self._pairs[level]
        if level >= min(self._line.bound[0], c.DEEPEST_START):
            return None
        difference, each = self._line.stencil((level + 1,)), self._cost(level + 1)
        price = _PAIRS * self._context.cost_of(difference) + c.FIRST_SAMPLES / 2 * each
        if price > _allowance(self._context) or each > c.EXPENSIVE_SAMPLE * self._cost(0):
            return None
        if len(pairs := (yield from _outputs(difference, _PAIRS))) < _FEWEST:
            return None
        self._pairs.append(pairs.reshape(len(pairs), 2, -1))
        return self._pairs[level]


def _or(stage: Stage, earlier: Answer | None, outcomes: Sequence[Outcome]) -> Answer | None:
    return stage.so_far(outcomes) or earlier


def _refined(context: Context, answer: Any) -> Statistic | None:
    """The statistic on better grids, if it needs them and there is work left to use them."""
    goal, spent = context.goal, context.tracker.spent
    if not isinstance(answer, Answer) or spent > c.BUDGET_SHARE * goal.budget:
        return None
    error = np.sqrt(answer.variance) + answer.bias
    allowed = error * math.sqrt(spent / goal.budget)
    if (tolerance := goal.tolerance(answer.projection, net=False)) is not None:
        # A statistic that does not steer the run begins it again only if it is wholly lost.
        allowed = np.where(np.isinf(tolerance), c.GROWTH * error, np.maximum(tolerance, allowed))
    return answer.projection.refined(error, _COARSENESS * allowed)  # type: ignore[no-any-return]
