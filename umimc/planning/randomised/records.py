"""A round with a weight, as a checkpoint records it and as a later run takes it up."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...estimators.terms import DrawnTerms
from ...inference.uncertainty import Uncertainty
from ..context import Context, StoredStage
from ..goal import Goal
from ..samples import Evidence, SampleSet, add_evidence, evidence_of
from ..stage_records import RoundRecord
from .tuning import Tuning, as_predicted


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


def record_of(
    sample_set: SampleSet, tuning: Tuning, drawn: DrawnTerms, weight: float
) -> RoundRecord:
    """What a later run must know of a round that is about to be sampled."""
    posterior, hierarchy, context = sample_set.posterior(), sample_set.hierarchy, sample_set.context
    constant = tuning.estimator.combine(drawn, dict.fromkeys(drawn, 0 * posterior.seen.sum))
    return RoundRecord(
        weight=weight,
        goal=_levels(context.goal),
        ends=_ends(context),
        terms={repr(hierarchy.stencil(term)): own.weight for term, own in drawn.items()},
        constant=constant.tolist(),
        variance=tuning.variance(posterior).tolist(),
        fixed=tuning.fixed,
    )


def stored_rounds(sample_set: SampleSet) -> list[Round]:
    """The rounds of earlier runs that estimate the same limit, with their weights for this goal.

    Under a tighter goal every weight shrinks by a factor that follows from the two goals alone. It
    does not depend on any sample, so the sum is still unbiased.
    """
    context = sample_set.context
    rounds: list[Round] = []
    last_goal: dict[str, list[float]] = {}
    for stage in context.stored:
        if isinstance(record := stage.record, RoundRecord) and record.ends == _ends(context):
            rounds = _reweighted(rounds, last_goal, record.goal)
            rounds.append(_round(sample_set, stage, record))
            last_goal = record.goal
    return _reweighted(rounds, last_goal, _levels(context.goal))


def _ends(context: Context) -> str:
    """All that decides which limit a round estimates."""
    return repr((context.lattice.ends, context.lattice.caps, context.goal.ceiling))


def _levels(goal: Goal) -> dict[str, list[float]]:
    """For each argument of a goal, a number proportional to the variance that it asks for."""
    given = {"tol": goal.tol, "rtol": goal.rtol}
    squares = {name: (x**2).ravel().tolist() for name, x in given.items() if x is not None}
    return squares or {"budget": [1 / goal.budget]}


def _reweighted(
    rounds: list[Round], old: dict[str, list[float]], new: dict[str, list[float]]
) -> list[Round]:
    """The rounds for a new goal. For one of another kind they have no weight."""
    if not rounds or old.keys() != new.keys():
        return []
    factor = min(1.0, *(min(new[name]) / min(old[name]) for name in new))
    return [own._replace(weight=factor * own.weight) for own in rounds]


def _round(sample_set: SampleSet, stage: StoredStage, record: RoundRecord) -> Round:
    """A stored round, with its value formed again from its samples."""
    evidence: Evidence = {}
    for request, outcome in zip(stage.requests, stage.outcomes, strict=True):
        for stencil, seen in zip(request.stencils, evidence_of(request, outcome), strict=False):
            add_evidence(evidence, stencil, seen)
    variance = np.array(record.variance)
    terms = (record.terms[repr(stencil)] * seen.estimate for stencil, seen in evidence.items())

    def error() -> Uncertainty:
        return as_predicted(sample_set.posterior(), variance)

    return Round(record.weight, sum(terms, np.array(record.constant)), error, record.fixed)
