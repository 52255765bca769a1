"""Judging by an answer whether the grid was fine enough, and the start late enough."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .. import constants as c
from ..errors import AccuracyWarning, warn
from ..lattice.indices import Index, within
from ..planning.context import Answer, Context
from ..statistics.base import Statistic
from ..statistics.bundle import Bundle

_COARSENESS = 0.6  # the share of the error allowed that a grid may take


def remark_on_start(context: Context, answer: Answer, starts: list[Index]) -> Answer:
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


def refined(context: Context, answer: Any) -> Statistic | None:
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
