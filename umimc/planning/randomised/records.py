"""A round with a weight, as a checkpoint records it and as a later run takes it up."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...estimators.terms import DrawnTerms
from ...inference.uncertainty import Uncertainty
from ..context import Context, StoredStage
from ..goal import Goal
from ..samples import Evidence, SampleSet, add_evidence, evidence_of
from .design import Design, as_predicted


class Round(NamedTuple):
    """One unbiased estimate of the parts, and its weight in the run.

    Attributes:
        error: Gives its uncertainty, by all the samples so far.
        fixed: Whether chance had no say in its counts.
    """

    weight: float
    value: Array
    error: Callable[[], Uncertainty]
    fixed: bool


def record_of(sample_set: SampleSet, design: Design, drawn: DrawnTerms, weight: float) -> Any:
    """The round as JSON data. Its estimate is `constant` + Σ weight × mean over `terms`."""
    posterior, hierarchy, context = sample_set.posterior(), sample_set.hierarchy, sample_set.context
    constant = design.estimator.combine(drawn, dict.fromkeys(drawn, 0 * posterior.seen.sum))
    return {
        "weight": weight,
        "goal": _levels(context.goal),
        "ends": _ends(context),
        "terms": {repr(hierarchy.stencil(term)): own.weight for term, own in drawn.items()},
        "constant": constant.tolist(),
        "variance": design.variance(posterior).tolist(),
        "fixed": design.fixed,
    }


def stored_rounds(sample_set: SampleSet) -> list[Round]:
    """The rounds of earlier runs that estimate the same limit, with their weights for this goal.

    Under a tighter goal every weight shrinks by a factor that follows from the two goals alone. It
    does not depend on any sample, so the sum is still unbiased.
    """
    context, rounds, before = sample_set.context, list[Round](), None
    for stage in context.stored:
        if stage.record and stage.record.get("ends") == _ends(context):
            rounds = _reweighted(rounds, before, before := stage.record["goal"])
            rounds.append(_round(sample_set, stage))
    return _reweighted(rounds, before, _levels(context.goal))


def _ends(context: Context) -> str:
    """All that decides which limit a round estimates."""
    return repr((context.lattice.ends, context.lattice.caps, context.goal.ceiling))


def _levels(goal: Goal) -> dict[str, Any]:
    """For each argument of a goal, a number proportional to the variance that it asks for."""
    given = {"tol": goal.tol, "rtol": goal.rtol}
    squares = {name: (x**2).ravel().tolist() for name, x in given.items() if x is not None}
    return squares or {"budget": [1 / goal.budget]}


def _reweighted(rounds: list[Round], old: Any, new: Any) -> list[Round]:
    """The rounds for a new goal. For one of another kind they have no weight."""
    if not rounds or old.keys() != new.keys():
        return []
    factor = min(1.0, *(min(new[name]) / min(old[name]) for name in new))
    return [own._replace(weight=factor * own.weight) for own in rounds]


def _round(sample_set: SampleSet, stage: StoredStage) -> Round:
    evidence: Evidence = {}
    for request, outcome in zip(stage.requests, stage.outcomes, strict=True):
        for stencil, seen in zip(request.stencils, evidence_of(request, outcome), strict=False):
            add_evidence(evidence, stencil, seen)
    record, variance = stage.record, np.array(stage.record["variance"])
    terms = (record["terms"][repr(stencil)] * seen.estimate for stencil, seen in evidence.items())

    def error() -> Uncertainty:
        return as_predicted(sample_set.posterior(), variance)

    return Round(record["weight"], sum(terms, np.array(record["constant"])), error, record["fixed"])
