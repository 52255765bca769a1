"""Fitting a statistic's thresholds to a table's outputs, by the stages that a run would sample."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from ..calibration.thresholds import Calibration, fit_thresholds, uncalibrated
from ..lattice.indices import Index, Stencil
from ..planning.context import Context, Steps
from ..statistics.base import Statistic
from ..statistics.mean import Mean
from .outcomes import kept_outcome
from .table import Table

# Samples that should pass a threshold so many times fail to do so once in 150 tables.
_SEVERAL = 5
# At a table's finest index no later start could show the bias, so less must do: once in 7 tables.
_AT_THE_FINEST = 2


def calibrate_on(table: Table, context: Context) -> Calibration:
    """The context's statistic with thresholds, for which nothing is solved or paid."""
    goal = replace(context.goal, budget=math.inf, ceiling=math.inf)
    steps = fit_thresholds(replace(context, statistic=Mean(), goal=goal), context.statistic)
    found = _answered(table, steps)
    if found.start and _shows_the_tails(table, context.statistic, found.start):
        first = context.lattice.coarsest
        return found._replace(start=(), reached_from=[first] * len(found.reached_from))
    return found


def _shows_the_tails(table: Table, statistic: Statistic, index: Index) -> bool:
    """Whether the rows at an index pass every threshold several times.

    A run leaves out coarser levels that fall short of a threshold, lest its first differences be
    all zero. These would not be, and so the coarser rows, which are paid for, can stay.
    """
    if not table.count(index):
        return False
    outputs = table.rows[index].outputs
    places = (member._places(outputs) for member in uncalibrated(statistic))
    least = _SEVERAL if max(map(sum, table.rows)) > sum(index) else _AT_THE_FINEST
    return all(np.minimum(p, 1 - p).min() * len(outputs) >= least for p in places)


def _answered(table: Table, steps: Steps[Calibration]) -> Calibration:
    """What some stages return, if the table answers their requests."""
    taken: Counter[Stencil] = Counter()
    try:
        stage = next(steps)
        while True:
            (request,) = stage.requests
            (stencil,) = request.stencils
            samples = table.shared(stencil)[taken[stencil] :][: request.samples]
            # Pairs are added to those before, while a level's outputs are asked for afresh.
            taken[stencil] += len(samples) * (len(stencil) > 1)
            stage = steps.send([kept_outcome(table, Mean(), request, samples)])
    except StopIteration as end:
        return end.value
