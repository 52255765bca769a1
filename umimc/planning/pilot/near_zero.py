"""Goals that cannot be planned for yet, as they rest on a number that is not known."""

import math

import numpy as np

from ...arrays import Array
from ...constants import CLEAR, FEW_SAMPLES, PATIENCE
from ...errors import IndeterminateError
from ...inference.denominators import weakest_denominator
from ...inference.posterior import Posterior
from ...inference.unseen import unseen_variance
from ..samples import SampleSet

# Roots after which no rare event or wild sample excuses a goal that still cannot be planned for.
_MOST_PATIENCE = 2.0**30
# Samples in which to look for an event, which bound its probability by about one in a million.
_MOST_SEARCHED = 2**21
# A value is told from zero once it is this many of its errors away.
_TOLD_APART = 1.5 * CLEAR
# A value that is surely below this share of its samples' typical size comes of their cancelling.
_CANCELLED = 0.05
# Nets of this many points show how fast their variance falls.
_LONG_NET = 256


def undetermined(sample_set: SampleSet) -> bool:
    """Whether the goal rests on a number that cannot yet be told from zero.

    Raises:
        IndeterminateError: The samples cancel so well that it may be zero, or it is still unclear
            after a great deal of work; and there is no budget to end the run.
    """
    context, posterior = sample_set.context, sample_set.posterior()
    reason, may_be_zero = (
        _unclear_denominator(sample_set) or _unclear_value(sample_set) or ("", False)
    )
    patience = PATIENCE if may_be_zero else _MOST_PATIENCE
    if reason and _roots_spent(sample_set) > patience and context.goal.budget == math.inf:
        raise IndeterminateError(reason)
    return bool(reason) or posterior.projection.unsettled or _awaits_an_event(sample_set)


def is_known(sample_set: SampleSet) -> bool:
    """Whether a plan's size can be believed. One wild sample of an unstable level inflates it."""
    seen = sample_set.posterior().seen
    has_decayed = not sample_set.context.qmc or max(seen.evidence[0].nets, default=0) >= _LONG_NET
    is_steady = seen.information[0] > CLEAR or not seen.variance[0].any()
    return bool((has_decayed and is_steady) or _roots_spent(sample_set) > _MOST_PATIENCE)


def _roots_spent(sample_set: SampleSet) -> float:
    return sample_set.context.tracker.spent / float(sample_set.posterior().seen.costs[0])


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


def _unclear_denominator(sample_set: SampleSet) -> tuple[str, bool] | None:
    """Which denominator cannot be told from zero, if any, and whether it may well be zero."""
    posterior = sample_set.posterior()
    terms = [posterior.evidence[term] for term in posterior.significant]
    denominator = weakest_denominator(sample_set.context.statistic, posterior.seen.sum, terms)
    if denominator is None or not denominator.is_unclear:
        return None
    return denominator.doubt, not denominator.has_one_sign


def _unclear_value(sample_set: SampleSet) -> tuple[str, bool] | None:
    """The same of the values that have only a relative tolerance."""
    posterior, tolerance = sample_set.posterior(), sample_set.tolerance()
    absolute = sample_set.context.goal.absolute(posterior.projection)
    if tolerance is None or absolute.all():
        return None
    value, error = posterior.projection.value.ravel(), _error_of_sum(posterior)
    # An event that has been seen several times has a probability, however unsure the rest is.
    seen_often = posterior.projection.chances & (value * posterior.seen.samples[0] > FEW_SAMPLES)
    is_relative = np.isfinite(tolerance) & (absolute == 0)
    unclear = is_relative & (abs(value) <= _TOLD_APART * error) & ~seen_often
    if not unclear.any():
        return None
    cancels = unclear & (abs(value) + CLEAR * error <= _CANCELLED * _typical_size(posterior))
    first = int(np.argmax(cancels if cancels.any() else unclear))
    reason = (
        f"{posterior.projection.called(first, 'The value')} cannot be told from zero: it is "
        f"{value[first]:.3g} ± {error[first]:.2g}, and a relative tolerance (rtol) on zero can "
        "never be met. Give an absolute tol as well."
    )
    return reason, bool(cancels.any())


def _error_of_sum(posterior: Posterior) -> Array:
    """About the error of the sum of the significant terms, with that of the terms left out.

    A term whose few samples are far noisier than its mean can be is off only by what they show.
    """
    seen, rows = posterior.seen, posterior.seen.significant
    at_most = posterior.table(posterior.terms).square + seen.mean**2
    variances = np.where(seen.is_difference[:, np.newaxis], at_most, np.inf)
    error = np.sqrt(np.minimum(posterior.errors, variances)[rows].sum(axis=0))
    if posterior.hierarchy.complete:
        error = error + posterior.left_out(posterior.significant) / 2
    return error


def _typical_size(posterior: Posterior) -> Array:
    """A lower bound on the mean of |Y| at the root.

    By Hölder's inequality, E|Y − EY| is at least the standard deviation over √kurtosis.
    """
    seen = posterior.seen
    mean = abs(posterior.projection.alone(seen.parts[0]))
    return np.maximum(mean, np.sqrt(seen.variance[0] / np.maximum(seen.kurtoses[0], 1.0)))
