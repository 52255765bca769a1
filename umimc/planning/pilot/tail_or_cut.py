"""What a hierarchy would cost, and whether a random tail is worth having on it."""

import numpy as np

from ...constants import CLEAR, LEAST_MARGIN
from ...inference.convergence import NO_MARGIN, describe_rates, rays_in_need
from ...inference.posterior import Posterior
from ..context import Context

# The common margins are 0, 0.5 and 1. At 0.5 a tail's variance lies in draws so rare that most
# runs are far better than their error bar and a few far worse, so it takes a sure one to be kept.
LIKELY_MARGIN = 0.6

# Under jumps or a ridge a margin counts for this many errors less. They make a tail's rare draws
# large, and deep terms that have missed their jumps make the rate look faster than it is.
_WARY = 1.5


def error_within_reach(context: Context, posterior: Posterior) -> float:
    """About the mean square error that the run will end with, relative to its scale."""
    effort = np.sqrt(posterior.envelope(posterior.seen.variance) * posterior.seen.costs).sum()
    return max(float(context.goal.has_tolerance), effort**2 / context.goal.budget, 1e-300)


def work_for(posterior: Posterior, error: float) -> float:
    """About the work of random samples for that error: (Σ √(V C))² / error, plus one of each.

    The sum is over the terms whose means matter beside the error.
    """
    table = posterior.table(posterior.listed)
    needed = posterior.envelope(table.square) > error / 16
    needed[0] = True
    efforts = np.sqrt(posterior.envelope(table.variance) * table.costs)
    return float(efforts[needed].sum() ** 2 / error + table.costs[needed].sum())


def reason_to_truncate(posterior: Posterior, errors: float = 0.0) -> str:
    """Why the sum should be cut off, if its margins were that many errors wider; or empty."""
    for ray in sorted(rays_in_need(posterior), key=lambda ray: ray.margin):
        # The diagonal of two axes has the sum of their margins, unless its samples say otherwise.
        doubt = errors if len(ray.directions) == 1 else max(errors, 0.0)
        if posterior.trends.ridged:
            doubt = errors - _WARY
        margin = ray.margin + doubt * ray.error
        if max(margin, ray.margin) < LEAST_MARGIN:
            return f"{describe_rates(ray)} {NO_MARGIN}"
        if margin < min(LEAST_MARGIN + CLEAR**2 * ray.error, LIKELY_MARGIN):
            return (
                f"{describe_rates(ray)} That margin is narrow or unsure, so a random tail may have "
                "a very large variance."
            )
    return ""
