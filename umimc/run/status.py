"""The one place where a result's status is decided."""

import numpy as np
from scipy.special import chdtri

from ..arrays import Array
from ..constants import MISSED
from ..planning.context import Answer
from ..planning.goal import Goal
from ..results.result import Status

# How often the noise in an error bar may make a run that met its tolerance seem to have missed it.
_FALSE_ALARMS = 0.05


def status_of(answer: Answer, goal: Goal, error: Array, bias: Array, is_member: bool) -> Status:
    """Why the plan ended, unless the statistic's error shows that it fared otherwise.

    A plan that sampled to the tolerance may have missed it all the same. One of several statistics
    may have met its own, although the run ended short of another's.
    """
    status, allowed = answer.status, goal.tolerance(answer.projection, net=False)
    if allowed is None:
        return status
    if status == "tolerance":
        freedom = np.clip(answer.degrees_of_freedom, 1, 1e6)
        least = error * np.sqrt(freedom / chdtri(freedom, _FALSE_ALARMS))
        return "missed" if (np.hypot(least, bias) > MISSED * allowed).any() else status
    met = not (np.hypot(error, bias) > allowed).any() and not answer.projection.unsettled
    return "tolerance" if is_member and met and status in ("budget", "max_index") else status
