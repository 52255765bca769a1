"""Audited line sampling: a sample's weighted indicator, less a control variate of known mean.

On the line u = z + t·e, let r(z) be about where the output passes the threshold b. With the weight
w = φ/q, and the membership ψₖ = πₖ qₖ/q of the sample's own region, a sample gives

    φ(z) / (πₖ qₖ(z)) · ∫ᵣ^∞ ψₖ(z + s·e) φ(s) ds  +  w(u) · (1{Y(u) > b} − 1{t > r}).

The first term is the mean over t of w(u)·1{t > r}. So for any r that does not depend on t, the sum
has the mean P(Y > b) exactly. The first term is smooth in the level, where an indicator jumps. The
second, the *audit*, is zero unless the root was wrong or the line has another.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..arrays import Array
from ..lattice.indices import Index
from .proposal import Points, Proposal

FEWEST_STEPS = 2
"""With one, a level would use the slope of the last, and audits would carry the variance."""

_LONGEST_STEP = 2.0
_SHORTEST_SECANT = 1e-6  # below it, a slope is mostly rounding
_SHORTEST_FLAT = 1e-4  # below it, single precision may give equal outputs
_UNSETTLED = 0.25
_LOWEST_ROOT, _HIGHEST_ROOT = -8.0, 30.0
_STRATA = 4


def root_calls(first: Index, index: Index, steps: Sequence[int]) -> list[tuple[Index, int]]:
    """The indices through which a root is followed up to `index`, with the solves at each.

    Each index starts from the root of the one before. So the root's error falls faster than the
    model's, and the audit fires ever more rarely, for a cost of a few solves at the last index.

    Args:
        steps: The solves at the first index, and at the next. Later ones need ever fewer.
    """
    calls = [(first, steps[0])]
    for k in range(max(np.subtract(index, first))):
        rung = tuple(np.minimum(np.add(first, k + 1), index).tolist())
        calls.append((rung, max(steps[1] - k // 2, FEWEST_STEPS)))
    return calls


class Roots(NamedTuple):
    """The guess at the root of each line, the margin's slope near it, and its last move."""

    t: Array
    slope: Array
    move: Array | float = 0.0


def secant_steps(margin: Callable[[Array], Array], roots: Roots) -> Iterator[Roots]:
    """Ever better roots, for one call of the margin each.

    A line on which the model fails, or does not rise, keeps the slope that it had. Where the output
    is flat, it takes a long step. A step that would leave a known bracket halves that instead.
    """
    t, slope = roots.t, roots.slope
    last_t = last_y = safe = failing = np.full(t.shape, np.nan)
    while True:
        y = margin(t)
        safe, failing = np.where(y <= 0, t, safe), np.where(y > 0, t, failing)
        with np.errstate(all="ignore"):
            secant = (y - last_y) / (t - last_t)
            slope = np.where((secant > 0) & (abs(t - last_t) > _SHORTEST_SECANT), secant, slope)
            step = np.nan_to_num(-y / slope).clip(-_LONGEST_STEP, _LONGEST_STEP)
        is_flat = (y == last_y) & (abs(t - last_t) > _SHORTEST_FLAT)
        new = t + np.where(is_flat, np.where(y > 0, -1.0, 1.0), step)
        leaves = (failing - safe > _SHORTEST_FLAT) & ((new < safe) | (new > failing))
        new = np.where(leaves, (safe + failing) / 2, new).clip(_LOWEST_ROOT, _HIGHEST_ROOT)
        last_t, last_y, t = t, y, new
        yield Roots(t, slope, abs(t - last_t))


def find_roots(
    margin: Callable[[Index, Array], Array], calls: Sequence[tuple[Index, int]], roots: Roots
) -> Roots:
    """A root of `margin(index, t)` on each line, by a fixed number of solves.

    A root that is far too low would make both terms huge. So one that has not settled is put out of
    reach, which leaves that sample its weighted indicator.
    """
    for index, count in calls:
        *_, roots = islice(secant_steps(partial(margin, index), roots), count)
    return roots._replace(t=np.where(roots.move > _UNSETTLED, _HIGHEST_ROOT, roots.t))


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


def excess_of_ramp(starts: Array) -> Array:
    """E[(t − r)₊] = φ(r) − r Φ(−r), for a standard normal t and each start r."""
    return np.exp(-(starts**2) / 2) / np.sqrt(2 * np.pi) - starts * ndtr(-starts)
