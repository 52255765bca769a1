"""The whole search, from a model and an event to a frozen plan."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ..event import Event
from ..plan import Plan
from .breakdowns import breakdown_probability
from .curvature import with_curvature
from .evaluator import Evaluator
from .fit import fit
from .line_trial import choose_root_steps
from .regions import find_regions
from .thresholds import first_threshold, place_thresholds

_MOST_MOVES = 6
_NEAR_ENOUGH = 0.35  # in the reliability index
_FEWEST_THRESHOLDS = 4


def search(evaluator: Evaluator, event: Event, rng: np.random.Generator) -> Plan | None:
    """The plan for an event, or None if no failure was found."""
    evaluator.require_model(evaluator.ladder.index(0))
    if event.kind == "Probability":
        plan = _plan_at(evaluator, event.threshold, rng)
    else:
        plan = _plan_for_tail(evaluator, event, rng)
    if plan is None:
        return None
    plan = replace(plan, root_steps=choose_root_steps(evaluator, plan, rng))
    plan = replace(plan, undecided=breakdown_probability(evaluator, plan))
    return replace(plan, cost=evaluator.cost)


def _plan_at(evaluator: Evaluator, threshold: float, rng: np.random.Generator) -> Plan | None:
    plan = find_regions(evaluator, threshold, rng)
    return plan and fit(evaluator, with_curvature(evaluator, plan, rng), rng)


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
    assert plan is not None
    distinct = np.unique(thresholds)
    if len(distinct) < _FEWEST_THRESHOLDS:
        raise ValueError(
            f'sampling="importance" needs a continuous output for a {event.kind}, but near this '
            f"one many samples give exactly the same value, about {event.sign * threshold:.6g}. "
            "Ask for the Probability of passing that value instead."
        )
    is_excess = event.kind == "CVaR"
    return replace(
        plan, thresholds=distinct, probability=event.tail_probability, is_excess=is_excess
    )
