"""The whole search, from a model and an event to a frozen plan."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ...arrays import Array
from ...lattice.indices import Index
from ..contributions import contributions
from ..event import Event
from ..plan import Plan
from .evaluator import Evaluator
from .fit import fit, sample_points
from .regions import find_regions
from .thresholds import first_threshold, place_thresholds

_MOST_MOVES = 6
_NEAR_ENOUGH = 0.35  # in the reliability index
_TRIAL_LINES = 48
_MOST_AUDITED = 0.1
_FEWEST_THRESHOLDS = 4


def search(
    evaluator: Evaluator, event: Event, allows_lines: bool, rng: np.random.Generator
) -> Plan | None:
    """The plan for an event, or None if no failure was found."""
    evaluator.require_model(rng)
    if event.kind == "Probability":
        plan = _plan_at(evaluator, event.threshold, rng)
    else:
        plan = _plan_for_tail(evaluator, event, rng)
    if plan is None:
        return None
    if allows_lines and event.kind != "CVaR":  # an excess is continuous in the level as it is
        plan = replace(plan, uses_lines=_lines_pay(evaluator, plan, rng))
    doubts = (*plan.doubts, *_doubt_from_failures(evaluator, plan))
    return replace(plan, cost=evaluator.cost, doubts=doubts)


def _plan_at(evaluator: Evaluator, threshold: float, rng: np.random.Generator) -> Plan | None:
    plan = find_regions(evaluator, threshold, rng)
    return plan and fit(evaluator, plan, rng)


def _plan_for_tail(evaluator: Evaluator, event: Event, rng: np.random.Generator) -> Plan | None:
    """Search at a threshold, and move it, until it has about the wanted probability."""
    threshold = first_threshold(evaluator, event, rng)
    for _ in range(_MOST_MOVES):
        if (plan := _plan_at(evaluator, threshold, rng)) is None:
            return None
        thresholds = place_thresholds(evaluator, plan, event, rng)
        miss = ndtri(min(plan.probability, 0.999)) - ndtri(event.tail_probability)
        if abs(miss) < _NEAR_ENOUGH or threshold == np.median(thresholds):
            break
        threshold = float(np.median(thresholds))
    distinct = np.unique(thresholds)
    if len(distinct) < _FEWEST_THRESHOLDS:
        raise ValueError(
            f'sampling="importance" needs a continuous output for a {event.kind}, but near this '
            f"one many samples give exactly the same value, about {event.sign * threshold:.6g}. "
            "Ask for the Probability of passing that value instead."
        )
    return replace(plan, thresholds=distinct, probability=event.tail_probability)


def _lines_pay(evaluator: Evaluator, plan: Plan, rng: np.random.Generator) -> bool:
    """Whether audits carry little of the estimate, in a trial one level above the first.

    They carry much where a line has a second root, as across a narrow band, or where the output
    jumps. Weighted indicators then give the same for fewer solves.
    """
    middle = np.median(plan.thresholds, keepdims=True)
    lines = replace(plan, uses_lines=True, thresholds=middle)
    finest = tuple(np.minimum(np.add(plan.first, 1), plan.reviewed).tolist())
    points, noise = (
        sample_points(plan, _TRIAL_LINES, rng),
        evaluator.noise(rng, _TRIAL_LINES, finest),
    )

    def outputs(index: Index, u: Array) -> Array:
        return evaluator.outputs(index, u, noise, finest)

    found = contributions(lines, outputs, finest, points, rng.random(_TRIAL_LINES))
    audited, total = abs(found.audits).mean(), found.values.mean()
    # Lines whose far roots no audit has met show in a total far above the fit's.
    return bool(audited < _MOST_AUDITED * total and total < 4 * plan.probability)


def _doubt_from_failures(evaluator: Evaluator, plan: Plan) -> list[str]:
    """The warning that the model failed at inputs as likely as the failures that were sought."""
    nearest = np.linalg.norm(evaluator.failed, axis=1).min(initial=np.inf)
    if nearest >= np.linalg.norm(plan.tracks[0].point):
        return []
    return [
        f"In the search the model failed as near as {nearest:.1f} standard deviations from the "
        "median inputs, which is nearer than the likeliest failure of the system. A region of "
        "failure may hide there. Fix the model, or let it return a value on the side where such "
        "samples belong."
    ]
