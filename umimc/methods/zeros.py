"""Goals that divide by a number which cannot yet be told from zero."""

import math

import numpy as np

from ..arrays import diagonal
from ..errors import IndeterminateError
from ..statistics.base import DerivedStatistic
from .profile import Profile

_TOLD_FROM_ZERO = 4.0
_PATIENCE = 2.0**18


def doubtful_denominator(profile: Profile) -> str:
    """Say which denominator cannot be told from zero; empty if none."""
    statistic, parts = profile.context.statistic, profile.parts
    if not isinstance(statistic, DerivedStatistic):
        return ""
    covariance = np.sum([seen.error for seen in profile.evidence.values()], axis=0)
    error = np.sqrt(diagonal(covariance))
    unclear = statistic.denominators(parts) & (abs(parts) <= _TOLD_FROM_ZERO * error)
    if not unclear.any():
        return ""
    return (
        f"The denominator cannot be told from zero: it is {parts[unclear][0]:.3g} ± "
        f"{error[unclear][0]:.2g}, so the ratio has no meaningful error bar. Estimate the "
        "numerator and the denominator apart, or allow a larger budget."
    )


def undetermined(profile: Profile) -> bool:
    """Whether the goal rests on a number that cannot yet be told from zero.

    Raises:
        IndeterminateError: That is still so after a great deal of work, with no budget to end it.
    """
    context = profile.context
    reason = doubtful_denominator(profile) or _doubtful_scale(profile)
    patience = _PATIENCE * profile.cost(profile.hierarchy.root)
    if reason and context.goal.budget == math.inf and context.books.spent > patience:
        raise IndeterminateError(reason)
    return bool(reason)


def _doubtful_scale(profile: Profile) -> str:
    if profile.tolerance is None or profile.context.goal.tol is not None:
        return ""
    value, error = profile.projection.value.ravel(), np.sqrt(profile.variance)
    if profile.hierarchy.complete:
        error = error + profile.bias(profile.sampled) / 2
    unclear = np.flatnonzero(
        np.isfinite(profile.tolerance) & (abs(value) <= _TOLD_FROM_ZERO * error)
    )
    if not unclear.size:
        return ""
    first = unclear[0]
    which = "The value" if value.size == 1 else f"Component {first}"
    return (
        f"{which} cannot be told from zero: it is {value[first]:.3g} ± {error[first]:.2g}, and a "
        "relative tolerance (rtol) on zero can never be met. Give an absolute tol as well."
    )
