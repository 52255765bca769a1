"""What a hierarchy would cost, and whether a random tail is worth having on it."""

import numpy as np

from ...arrays import Array
from ...constants import LEAST_MARGIN
from ...inference.convergence import NO_MARGIN, describe_rates, rays_in_need
from ...inference.posterior import Posterior
from ...inference.trends import HORIZON, Ray
from ..context import Context, Remedies

# The common margins are 0, 0.5 and 1. At 0.5 a tail's variance lies in draws so rare that most
# runs are far better than their error bar and a few far worse, so it takes a sure one to be kept.
LIKELY_MARGIN = 0.6

# Under jumps or a ridge a margin counts for this many errors less. They make a tail's rare draws
# large, and deep terms that have missed their jumps make the rate look faster than it is. A
# diagonal is taken mostly where there is a ridge.
_WARY = 1.5
# The standard errors by which a narrow margin must lie above the least.
_SURELY = 4.0
# Below these margins, even a small remainder adds too much variance with each level that is drawn.
# The second is for one that is seen to have a higher order.
_LEAST_FOR_A_REMAINDER, _LEAST_FOR_A_SERIES = -0.6, -1.1


def error_within_reach(context: Context, posterior: Posterior) -> float:
    """About the mean square error that the run will end with, relative to its scale."""
    effort = np.sqrt(posterior.envelope(posterior.seen.variance) * posterior.seen.costs).sum()
    return max(float(context.goal.has_tolerance), effort**2 / context.goal.budget, 1e-300)


def work_for(posterior: Posterior, error: float) -> float:
    """About the work of random samples for that error: (Σ √(V C))² / error, plus one of each.

    The sum leaves out the smallest terms, as long as their means add up to under half that error.
    """
    table = posterior.table(posterior.listed)
    variances, squares = map(posterior.envelope, (table.variance, table.square))
    return work_of_terms(variances, squares, table.costs, error)


def work_of_terms(variances: Array, squares: Array, costs: Array, error: float) -> float:
    """The same from each term's V, m² and cost, the root's first."""
    means = np.sqrt(squares)
    rising = np.argsort(means, kind="stable")
    needed = np.empty(len(means), dtype=bool)
    needed[rising] = np.cumsum(means[rising]) > np.sqrt(error) / 2
    needed[0] = True
    return float(np.sqrt(variances * costs)[needed].sum() ** 2 / error + costs[needed].sum())


def ray_without_margin(
    posterior: Posterior, errors: float = 0.0, *, is_budgeted: bool = False
) -> Ray | None:
    """The ray for which the sum should be cut off, if margins were that many errors wider.

    A margin will do if it is likely, or else surely above the least. A negligible remainder needs
    none, unless the run `is_budgeted`: the expected cost of such a tail lies in draws that almost
    no run makes, and they would take most of the budget from the samples.
    """
    for ray in sorted(rays_in_need(posterior), key=lambda ray: ray.margin):
        if not is_budgeted and _remainder_is_negligible(posterior, ray):
            continue
        if posterior.trends.ridged or posterior.hierarchy.knobs > 1:
            benefit = errors - _WARY
        elif len(ray.directions) == 1:
            benefit = errors
        else:  # the diagonal of two axes has the sum of their margins, unless its samples deny it
            benefit = max(errors, 0.0)
        needed = min(LEAST_MARGIN + _SURELY * ray.error, LIKELY_MARGIN)
        if ray.margin + benefit * ray.error < needed:
            return ray
    return None


def _remainder_is_negligible(posterior: Posterior, ray: Ray) -> bool:
    """Whether extrapolation leaves so little that a tail will do, although it has no margin.

    In theory its variance is then infinite. But that lies at depths which no run draws, as long as
    the terms beyond the samples add little to the effort Σ √((V + m²) C) of those before them.
    """
    remainder, directions = posterior.remainder, list(ray.directions)
    least = np.where(remainder.series, _LEAST_FOR_A_SERIES, _LEAST_FOR_A_REMAINDER)[
        directions
    ].sum()
    if not remainder.directions[directions].all() or ray.margin < least:
        return False
    table = posterior.table(posterior.listed)
    efforts = np.sqrt(posterior.envelope(table.variance + table.square) * table.costs)
    beyond = (table.levels - posterior.depths).max(axis=1)
    return bool(efforts[(beyond > 0) & (beyond <= HORIZON)].sum() <= efforts[beyond <= 0].sum())


def describe_margin(posterior: Posterior, ray: Ray, advice: Remedies) -> str:
    """What is wrong with that ray's margin, and the remedy."""
    rates = describe_rates(ray, on_diagonal=posterior.hierarchy.knobs > 1)
    remedy = advice.on_margin(ray.rate, bool(posterior.sizes.jump))
    risk = "so a random tail may have a very large variance."
    if ray.margin < LEAST_MARGIN:
        return f"{rates} {NO_MARGIN} {remedy}"
    if ray.margin < LIKELY_MARGIN:
        return f"{rates} That margin is narrow, {risk} {remedy}"
    return (
        f"{rates} That margin is unsure by {ray.error:.2f}, and samples overstate it where "
        f"differences are rare and large, {risk} Known rates, passed to UMIMC, would settle it."
    )
