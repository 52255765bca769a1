"""Goals that cannot be planned for yet, as they rest on a number that is not known."""

import math

import numpy as np

from ...constants import CLEAR, FAR, FEW_SAMPLES, KURTOSIS, PATIENCE
from ...errors import IndeterminateError
from ...inference.convergence import doubtful_denominator
from ..samples import SampleSet, unseen_variance

# Roots after which no rare event or wild sample excuses a goal that still cannot be planned for.
_MOST_PATIENCE = 2.0**24
# Samples in which to look for an event, which bound its probability by about one in a million.
_MOST_SEARCHED = 2**21


def undetermined(sample_set: SampleSet) -> bool:
    """Whether the goal rests on a number that cannot yet be told from zero.

    Raises:
        IndeterminateError: That is still so after a great deal of work, with no budget to end it.
    """
    context, posterior = sample_set.context, sample_set.posterior()
    seen, terms = posterior.seen, {term: posterior.evidence[term] for term in posterior.significant}
    denominator = doubtful_denominator(context.statistic, seen.sum, terms)
    reason = denominator or _doubtful_scale(sample_set)
    # A rare event takes longer to show, in proportion to its kurtosis.
    rarity = np.clip(seen.kurtosis[0] / (FAR * KURTOSIS), 1.0, _MOST_PATIENCE / PATIENCE)
    over_limit = context.tracker.spent > PATIENCE * rarity * seen.costs[0]
    if reason and over_limit and context.goal.budget == math.inf:
        raise IndeterminateError(reason)
    return bool(reason) or seen.projection.unsettled or _awaits_an_event(sample_set)


def is_known(sample_set: SampleSet) -> bool:
    """Whether a plan's size can be believed. One wild sample of an unstable level inflates it."""
    seen = sample_set.posterior().seen
    spent = sample_set.context.tracker.spent / seen.costs[0]
    # How many points nets need is not known until long ones have shown their decay.
    decayed = not sample_set.context.qmc or max(seen.evidence[0].nets, default=0) >= 256
    steady = seen.information[0] > CLEAR or not seen.variance[0].any()
    return bool((decayed and steady) or spent > _MOST_PATIENCE)


def _awaits_an_event(sample_set: SampleSet) -> bool:
    """Whether a probability's event is unseen, and the goal asks for a lower bound than 3/n."""
    posterior, goal = sample_set.posterior(), sample_set.context.goal
    projection, allowed = posterior.projection, goal.tolerance(posterior.projection)
    allowed = np.zeros(projection.value.size) if allowed is None else allowed
    waiting = projection.chances & projection.asked & (unseen_variance(posterior) > allowed**2)
    if goal.budget == math.inf:
        # The event may be impossible, and then a relative tolerance would never end the search.
        waiting &= (allowed > 0) & (posterior.seen.samples[0] < _MOST_SEARCHED)
    return bool(waiting.any())


def _doubtful_scale(sample_set: SampleSet) -> str:
    """Say which value under a relative tolerance cannot be told from zero; empty if none."""
    posterior, tolerance = sample_set.posterior(), sample_set.tolerance()
    absolute = sample_set.context.goal.absolute(posterior.projection)
    if tolerance is None or absolute.all():
        return ""
    seen, value = posterior.seen, posterior.projection.value.ravel()
    error = np.sqrt(posterior.errors[seen.significant].sum(0))
    if sample_set.hierarchy.complete:
        error = error + posterior.left_out(posterior.significant) / 2
    # An event that has been seen several times has a probability, however unsure the rest is.
    seen_often = posterior.projection.chances & (value * seen.samples[0] > FEW_SAMPLES)
    unclear = np.isfinite(tolerance) & (absolute == 0) & (abs(value) <= 1.5 * CLEAR * error)
    if not (unclear & ~seen_often).any():
        return ""
    first = int(np.argmax(unclear & ~seen_often))
    which = posterior.projection.called(first, "The value")
    return (
        f"{which} cannot be told from zero: it is {value[first]:.3g} ± {error[first]:.2g}, and a "
        "relative tolerance (rtol) on zero can never be met. Give an absolute tol as well."
    )
