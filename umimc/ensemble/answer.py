"""From the weighted stages to the answer, with what the run learnt of each model."""

from typing import Any

import numpy as np

from ..arrays import frozen_value
from ..planning.context import Answer
from ..results.result import ModelUse, Status
from .blocks import pool
from .blue import cost_ranks
from .weighting import Tally


def answer(tally: Tally, status: Status) -> Answer:
    """The answer of a run that ended for that reason."""
    context: Any = tally.context
    costs, models = tally.costs, {}
    eye = np.eye(len(costs), dtype=bool)
    with np.errstate(invalid="ignore", divide="ignore"):
        _, _, pairs = pool(tally.blocks, eye | eye[-1], 0.0)
        for k in cost_ranks(costs).argsort():
            correlation = pairs[k, :, k, -1] / pairs[k, :, k, k] ** 0.5 / pairs[k, :, -1, -1] ** 0.5
            runs = int(tally.runs[k])
            models[context.statistic.names[k]] = ModelUse(
                frozen_value(correlation, tally.shape), runs, float(runs * costs[k])
            )
        alone = pairs[-1, :, -1, -1].sum() * costs[-1]
        saving = alone / tally.variance.sum() / context.tracker.spent
    unused = [name for name, model in models.items() if not model.runs]
    what = f"left out {unused}" if tally.runs[:-1].any() else "ran the target alone"
    note = (
        f"It {what}. A model is tried only if it costs less than the target, and the budget can "
        "pay for a pilot of it."
    )
    projection = tally.projection(tally.value)
    tolerance = context.goal.tolerance(projection)
    met = tolerance is not None and (tally.variance <= tolerance**2).all()
    return Answer(
        parts=projection.value[..., np.newaxis],
        variance=tally.variance,
        bias=0 * tally.variance,
        degrees_of_freedom=tally.freedom,
        status="tolerance" if met else status,
        # Measured times decide whether max_cost cuts a run short, and so which runs would say True.
        unbiased=not (context.timed and context.goal.ceiling < np.inf),
        terms={},
        projection=projection,
        notes=(note,) * bool(unused),
        models=models,
        saving=float(saving),
    )
