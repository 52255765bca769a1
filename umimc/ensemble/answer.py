"""From the weighted stages to the answer, with what the run learnt of each model."""

from typing import Any

import numpy as np

from ..arrays import Array, frozen_value
from ..planning.context import Answer
from ..results.result import ModelUse, Status
from .blocks import pool
from .blue import cost_ranks
from .weighting import Tally


def answer(tally: Tally, status: Status) -> Answer:
    """The answer of a run that ended for that reason."""
    context = tally.context
    with np.errstate(invalid="ignore", divide="ignore"):  # a model may be constant, or not run
        pairs = _covariances_with_target(tally)
        models, saving = _uses(tally, pairs), _saving(tally, pairs)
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
        notes=_note_on_unused(tally, models),
        models=models,
        saving=saving,
    )


def _covariances_with_target(tally: Tally) -> Array:
    """For each model, the covariance matrices from all the runs that it shared with the target."""
    each = np.eye(len(tally.runs), dtype=bool)
    return pool(tally.blocks, each | each[-1], 0.0)[2]


def _uses(tally: Tally, pairs: Array) -> dict[str, ModelUse]:
    """Each model's correlation with the target, its runs and their cost, the cheapest first."""
    statistic: Any = tally.context.statistic
    costs, uses = tally.costs, {}
    for k in cost_ranks(costs).argsort():
        covariance = pairs[k]
        correlation = (
            covariance[:, k, -1] / covariance[:, k, k] ** 0.5 / covariance[:, -1, -1] ** 0.5
        )
        runs = int(tally.runs[k])
        uses[statistic.names[k]] = ModelUse(
            frozen_value(correlation, tally.shape), runs, float(runs * costs[k])
        )
    return uses


def _saving(tally: Tally, pairs: Array) -> float:
    """How many times the run's cost random samples of the target alone would take for its error."""
    variance_times_cost = pairs[-1, :, -1, -1].sum() * tally.costs[-1]
    return float(variance_times_cost / tally.variance.sum() / tally.context.tracker.spent)


def _note_on_unused(tally: Tally, uses: dict[str, ModelUse]) -> tuple[str, ...]:
    if not (unused := [name for name, use in uses.items() if not use.runs]):
        return ()
    what = f"left out {unused}" if tally.runs[:-1].any() else "ran the target alone"
    return (
        f"It {what}. A model is tried only if it costs less than the target, and the budget can "
        "pay for a pilot of it.",
    )
