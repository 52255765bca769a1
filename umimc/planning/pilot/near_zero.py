"""Goals that cannot be planned for yet, as they rest on a number that is not known."""

import math

import numpy as np

from ...constants import CLEAR, GROWTH, KURTOSIS, PATIENCE
from ...errors import IndeterminateError
from ...inference.convergence import doubtful_denominator, unseen_events
from ..samples import SampleSet, unseen_variance


def undetermined(sample_set: SampleSet) -> bool:
    """Whether the goal rests on a number that cannot yet be told from zero.

    Raises:
        IndeterminateError: That is still so after a great deal of work, with no budget to end it.
    """
    context, seen = sample_set.context, sample_set.posterior().seen
    terms = {
        term: sample_set.posterior().evidence[term] for term in sample_set.posterior().significant
    }
    denominator = doubtful_denominator(context.statistic, seen.sum, terms)
    reason = denominator or _doubtful_scale(sample_set, 2 * CLEAR)
    # A rare event takes longer to show, in proportion to its kurtosis.
    rarity = min(max(float(seen.kurtosis[0]) / KURTOSIS / GROWTH, 1.0), GROWTH**2)
    patience = PATIENCE * rarity * sample_set.cost(sample_set.hierarchy.root)
    over_limit = context.goal.budget == math.inf and context.tracker.spent > patience
    # A value that is all but clear of zero gets more time.
    if over_limit and (denominator or _doubtful_scale(sample_set, 1.5 * CLEAR)):
        raise IndeterminateError(reason)
    return bool(reason) or seen.projection.unsettled or _awaits_an_event(sample_set)


def is_known(sample_set: SampleSet) -> bool:
    """Whether a plan's size can be believed. One wild sample of an unstable level inflates it."""
    root = sample_set.posterior().seen
    spent = sample_set.context.tracker.spent / sample_set.cost(sample_set.hierarchy.root)
    return bool(
        root.information[0] > CLEAR or not root.variance[0].any() or spent > GROWTH**2 * PATIENCE
    )


def _awaits_an_event(sample_set: SampleSet) -> bool:
    """Whether a probability's event is unseen, and the goal asks for a lower bound than 3/n."""
    posterior, goal = sample_set.posterior(), sample_set.context.goal
    projection, samples = posterior.projection, posterior.seen.samples[0]
    if not np.any(chances := projection.chances & projection.asked):
        return False
    allowed = goal.tolerance(projection)
    allowed = np.zeros(projection.value.size) if allowed is None else allowed
    waiting = chances & unseen_events(posterior) & (unseen_variance(posterior) > allowed**2)
    if goal.budget == math.inf:
        # The event may be impossible, and then a relative tolerance would never end the search.
        waiting &= (allowed > 0) & (samples < GROWTH * PATIENCE)
    return bool(waiting.any())


def _doubtful_scale(sample_set: SampleSet, errors: float) -> str:
    posterior, tolerance = sample_set.posterior(), sample_set.tolerance()
    if (
        tolerance is None
        or (absolute := sample_set.context.goal.absolute(posterior.projection)).all()
    ):
        return ""
    seen, value = posterior.seen, posterior.projection.value.ravel()
    error = np.sqrt(posterior.errors[seen.significant].sum(0))
    if sample_set.hierarchy.complete:
        error = error + posterior.left_out(posterior.significant) / 2
    unclear = np.flatnonzero(
        np.isfinite(tolerance) & (absolute == 0) & (abs(value) <= errors * error)
    )
    if not unclear.size:
        return ""
    first = unclear[0]
    which = posterior.projection.called(first, "The value")
    return (
        f"{which} cannot be told from zero: it is {value[first]:.3g} ± {error[first]:.2g}, and a "
        "relative tolerance (rtol) on zero can never be met. Give an absolute tol as well."
    )
