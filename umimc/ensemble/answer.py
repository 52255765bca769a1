"""From the weighted stages to the answer, with what the run learnt of each model."""

from typing import Any

import numpy as np

from ..arrays import diagonal, frozen_value
from ..constants import MISSED
from ..planning.context import Answer, Context
from ..results.result import ModelUse, Status
from .blocks import pool, stack
from .weighting import Tally


def answer(context: Context, tally: Tally, status: Status) -> Answer:
    """The answer of a run that ended for that reason."""
    statistic: Any = context.statistic
    blocks, models = stack(tally.blocks), {}
    groups = np.array([blocks.group.any(0), np.eye(len(statistic.names))[-1] > 0])
    joint, alone = pool(tally.blocks, groups, 0.0).covariance
    deviations = np.where(groups[0], abs(diagonal(joint)) ** 0.5, np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        correlations = joint[:, -1] / deviations / deviations[:, -1:]
        for k, runs in enumerate((blocks.runs @ blocks.group).tolist()):
            price = context.cost_at((k,))
            correlation = frozen_value(correlations[:, k], tally.shape)
            models[statistic.names[k]] = ModelUse(correlation, runs, runs * price)
        # The last model is the target.
        saving = alone[:, -1, -1].sum() * price / (tally.variance.sum() * context.tracker.spent)
    projection, error = tally.projection(tally.value), np.sqrt(tally.variance)
    if (tolerance := context.goal.tolerance(projection)) is not None:
        if status == "tolerance" and (error > MISSED * tolerance).any():
            status = "missed"
        elif status == "budget" and (error <= tolerance).all():
            status = "tolerance"
    notes: tuple[str, ...] = ()
    if unused := [name for name, model in models.items() if not model.runs]:
        what = "ran the target alone" if len(unused) == len(models) - 1 else f"left out {unused}"
        notes = (
            f"It {what}. A model is tried only if it costs less than the target, and the budget "
            "can pay for a pilot of it.",
        )
    return Answer(
        parts=projection.value[..., np.newaxis],
        variance=tally.variance,
        bias=np.zeros_like(error),
        degrees_of_freedom=tally.freedom,
        status=status,
        # Measured times decide whether max_cost cuts a run short, and so which runs would say True.
        unbiased=not (context.timed and context.goal.ceiling < np.inf),
        terms={},
        projection=projection,
        notes=notes,
        models=models,
        saving=float(saving),
    )
