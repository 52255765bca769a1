"""Audited line sampling: a sample's weighted indicator, less a control variate of known mean.

On the line u = z + t·e, let r(z) be about where the output passes the threshold b. With the weight
w = φ/q, and the membership ψₖ = πₖ qₖ/q of the sample's own region, a sample gives

    φ(z) / (πₖ qₖ(z)) · ∫ᵣ^∞ ψₖ(z + s·e) φ(s) ds  +  w(u) · (1{Y(u) > b} − 1{t > r}).

The first term is the mean over t of w(u)·1{t > r}. So for any r that does not depend on t, the sum
has the mean P(Y > b) exactly. The first term is smooth in the level, where an indicator jumps. The
second, the *audit*, is zero unless the root was wrong or the line has another.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from ..arrays import Array
from ..lattice.indices import Index
from .proposal import Points, Proposal

_FIRST_CALLS, _LATER_CALLS = 4, 2
_LONGEST_STEP = 2.0
_SHORTEST_SECANT = 1e-9  # below it, a slope is mostly rounding
_MOST_CHANGE_OF_SLOPE = 8.0
_LOWEST_ROOT, _HIGHEST_ROOT = -8.0, 30.0
_STRATA = 4


def root_calls(first: Index, index: Index) -> list[tuple[Index, int]]:
    """The indices through which a root is followed up to `index`, with the solves at each.

    Each index starts from the root of the one before. So the root's error falls faster than the
    model's, and the audit fires ever more rarely, for a cost of a few solves at the last index.
    """
    depth = max(np.subtract(index, first))
    rungs = [tuple(np.minimum(np.add(first, k), index).tolist()) for k in range(depth + 1)]
    return [(rung, _LATER_CALLS if k else _FIRST_CALLS) for k, rung in enumerate(rungs)]


def find_roots(
    margin: Callable[[Index, Array], Array],
    calls: Sequence[tuple[Index, int]],
    start: Array,
    slope: Array,
) -> Array:
    """A root of `margin(index, t)` on each line, by a fixed number of secant steps.

    A line on which the model fails, or does not rise, keeps the slope that it had.
    """
    t = start
    for index, count in calls:
        last_t = last_y = np.full(t.shape, np.nan)
        for _ in range(count):
            y = margin(index, t)
            with np.errstate(all="ignore"):
                secant = (y - last_y) / (t - last_t)
                is_usable = (secant > 0) & (abs(t - last_t) > _SHORTEST_SECANT)
                bounds = slope / _MOST_CHANGE_OF_SLOPE, slope * _MOST_CHANGE_OF_SLOPE
                slope = np.where(is_usable, secant.clip(*bounds), slope)
                step = np.nan_to_num(y / slope).clip(-_LONGEST_STEP, _LONGEST_STEP)
            last_t, last_y, t = t, y, t - step
    return t.clip(_LOWEST_ROOT, _HIGHEST_ROOT)


def mass_beyond(
    proposal: Proposal, points: Points, roots: Array, uniform: Array
) -> tuple[Array, Array]:
    """The first term for each line, and the part of it that lies at stray points.

    The integral is Φ(−r) times the mean of ψₖ under the normal law beyond r. That mean is estimated
    without bias from a few stratified points, which cost no solve. With one region it is 1.
    """
    tail = ndtr(-roots)
    strata = (np.arange(_STRATA)[:, np.newaxis] + uniform.clip(1e-16, 1)) / _STRATA
    beyond = proposal.densities(points.at(-ndtri(np.minimum(tail * strata, 1 - 1e-16))))
    own = beyond.membership[points.regions, :, np.arange(len(roots))].T
    mass = proposal.line_weights(points) * tail
    return mass * own.mean(axis=0), mass * (own * beyond.is_stray).mean(axis=0)
