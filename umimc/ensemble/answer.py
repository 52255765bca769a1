"""From the weighted stages to the answer, with what the run learnt of each model."""

from typing import Any

import numpy as np

from ..arrays import Array, diagonal, frozen_value
from ..constants import CLEAR, RARE_KURTOSIS
from ..planning.context import Answer
from ..results.result import ModelUse, Status
from .blue import cost_ranks
from .error_bar import error_of
from .evidence import RUNS_IF_CONSTANT, RUNS_IF_EQUAL, Evidence
from .known_means import doubt_of_means
from .weighting import Tally

_FEWEST_CARRIERS = 2.0  # with more, an error bar is wide enough through its degrees of freedom
_LOOK_FURTHER = "A smaller tol or a larger budget looks further."


def answer(tally: Tally, status: Status) -> Answer:
    """The answer of a run that ended for that reason."""
    context, (parts, errors) = tally.context, tally.estimate()
    seen = Evidence(tally.layout, context.goal, tally.blocks, (parts, errors))
    variance, freedom = error_of(tally.stages, seen)
    # The 95% interval of an event that n runs all missed reaches up to 3/n.
    variance = np.maximum(variance, _is_unseen_event(seen) * (1.5 / seen.runs[-1]) ** 2)
    projection = seen.components.projection
    tolerance = context.goal.tolerance(projection)
    met = tolerance is not None and (variance <= tolerance**2).all() and not projection.unsettled
    models = _uses(tally, seen)
    doubts = _doubt_of_runs(seen), doubt_of_means(tally.layout, seen, *tally.known)
    return Answer(
        parts=tally.layout.as_stated(parts),
        variance=variance,
        bias=0 * variance,
        degrees_of_freedom=freedom,
        status="tolerance" if met else status,
        # Measured times decide whether max_cost cuts a run short, and so which runs would say True.
        unbiased=not (context.timed and context.goal.ceiling < np.inf),
        terms={},
        projection=projection,
        notes=_note_on_unused(tally, models),
        models=models,
        work_alone=seen.variance[:, -1] * tally.costs[-1],
        warnings=tuple(filter(None, doubts)),
    )


def _is_unseen_event(seen: Evidence) -> Any:
    value = seen.components.projection.value.ravel()
    is_zero_or_one = np.isclose(value, 0, atol=1e-12) | np.isclose(value, 1, rtol=1e-12, atol=0)
    return seen.is_constant & (is_zero_or_one | seen.components.flags("chances"))


def _doubt_of_runs(seen: Evidence) -> str:
    """The warning that the target's runs are too few to show its error; or empty."""
    components, runs = seen.components, seen.runs[-1]
    called, counted = components.projection.called, components.flags("controlled")
    is_doubted = _is_unseen_event(seen) | (seen.is_constant & (runs < RUNS_IF_CONSTANT))
    for i in np.flatnonzero(is_doubted):
        return (
            f"{called(int(i), 'The output')} was the same in all {runs:,} runs of the target. "
            f"Another value may have a probability of up to {3 / runs:.1g}. {_LOOK_FURTHER}"
        )
    if components.has_unclear_denominator(CLEAR):
        return (
            "A denominator cannot be told from zero, so the error may be far larger than is "
            f"reported. {_LOOK_FURTHER}"
        )
    if (seen.is_equal & counted).any() and (joint := seen.joint_runs) < RUNS_IF_EQUAL:
        return (
            f"The cheap models gave the target exactly in all {joint:,} runs that they shared. "
            f"They may differ from it with a probability of up to {3 / joint:.1g}, which the error "
            f"bar does not show. {_LOOK_FURTHER}"
        )
    kurtosis = seen.kurtosis[counted & components.flags("asked"), -1].max(initial=0)
    if kurtosis >= RARE_KURTOSIS and runs <= _FEWEST_CARRIERS * kurtosis:
        return (
            f"About {max(runs / kurtosis, 1):.0f} of the target's {runs:,} runs carry its "
            f"variance, so the error may be far larger than is reported. {_LOOK_FURTHER}"
        )
    return ""


def _uses(tally: Tally, seen: Evidence) -> dict[str, ModelUse]:
    """Each model's correlation with the target, its runs and their cost, the cheapest first."""
    costs, shape = tally.costs, seen.components.projection.value.shape
    correlations, uses = _correlations(seen), {}
    for k in cost_ranks(costs).argsort():
        runs = int(tally.runs[k])
        uses[tally.layout.statistic.names[k]] = ModelUse(
            frozen_value(correlations[k], shape), runs, float(runs * costs[k])
        )
    return uses


def _correlations(seen: Evidence) -> Array:
    """For each model and component, that with the target in the runs that they shared.

    Where those met no event, it is what the plan supposed. It is NaN for a model that did not run.
    """
    each = np.eye(len(seen.runs), dtype=bool)
    pairs = each | each[-1]
    runs, covariance = seen.covariance(pairs)
    is_blind = (diagonal(covariance) <= 2 * seen.floor) & pairs[:, np.newaxis]
    is_blind = is_blind.any(axis=-1) & seen.components.flags("at_threshold")
    with np.errstate(invalid="ignore", divide="ignore"):  # a model may be constant, or not run
        supposed = seen.cautious_covariance(pairs)[1]
        covariance = np.where(is_blind[..., np.newaxis, np.newaxis], supposed, covariance)
        deviations = np.sqrt(diagonal(covariance))
        found = np.einsum("kck->kc", covariance[..., -1] / deviations) / deviations[..., -1]
    return np.where(runs[:, np.newaxis] > 0, found, np.nan)


def _note_on_unused(tally: Tally, uses: dict[str, ModelUse]) -> tuple[str, ...]:
    notes = []
    if unused := [name for name, use in uses.items() if not use.runs]:
        what = f"left out {unused}" if tally.runs[:-1].any() else "ran the target alone"
        notes.append(
            f"It {what}. A model is tried only if it costs less than the target, and the budget "
            "can pay for a pilot of it."
        )
    if (tally.runs * ~tally.active).any():
        names = np.array(tally.layout.statistic.names)[:-1][tally.active[:-1]].tolist()
        notes.append(f"It tried {np.count_nonzero(tally.runs)} models, and went on with {names}.")
    return tuple(notes)
