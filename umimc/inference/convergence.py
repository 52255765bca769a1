"""What the posterior says about a model: does it converge, and fast enough?"""

import itertools

import numpy as np

from ..constants import LEAST_MARGIN
from ..lattice.hierarchy import endless
from .posterior import Posterior
from .regression import BITS
from .trends import Ray

NO_CONVERGENCE = (
    "Either the corners do not share their noise (all randomness must come from x, and coarse "
    "noise must be built from the fine), or the scheme diverges as it is refined."
)
NO_MARGIN = (
    f"Without a margin of {LEAST_MARGIN} between these, no unbiased estimator has both a finite "
    "variance and a finite cost."
)

# The rate of a first-order scheme. Rates that slow down to this are only losing higher orders.
_FIRST_ORDER = 2.0
# A rate has slowed if it is at most this share of what it was.
_CLEARLY_LESS = 0.8
_LEVELS_TO_SEE_SLOWING = 6
# A size that has not halved over this many levels has a rate below 1/4.
_LEVELS_OF_A_PLATEAU = 4


def levels_fallen(posterior: Posterior, direction: int) -> int:
    """How many levels past the peak of an axis a surely smaller difference has been seen."""
    rows = posterior.axes[direction][posterior.onsets[direction] - 1 :]
    # A few samples are more often far too small than far too large.
    high = posterior.sizes.high * (1 + 2 / posterior.seen.samples)
    smaller = high[rows] <= posterior.sizes.size[rows[:1]] / 2
    return int(np.flatnonzero(smaller).max(initial=0))


def stalls(posterior: Posterior, direction: int) -> bool:
    """Whether an axis has differences that matter, and no sign yet that they shrink."""
    return posterior.matters(direction) and not levels_fallen(posterior, direction)


def levels_off(posterior: Posterior, direction: int) -> bool:
    """Whether the differences of an axis have surely settled at one size, as unshared noise does.

    They may well have fallen before, until that noise was all that was left of them.
    """
    seen, sizes = posterior.seen, posterior.sizes
    rows = [row for row in posterior.axes[direction] if seen.information[row] > 1]
    if len(rows) <= _LEVELS_OF_A_PLATEAU:
        return False
    first, *later = rows[-1 - _LEVELS_OF_A_PLATEAU :]
    with np.errstate(divide="ignore", invalid="ignore"):  # two levels may be the same
        factors = sizes.low[later] / sizes.high[first]
    return bool(((factors > 1 / 2) & (factors < 2)).all())


def is_capped(posterior: Posterior, direction: int) -> bool:
    """Whether a direction matters only together with others, as the modes on a mesh may."""
    rows = posterior.axes[direction]
    return bool(rows) and posterior.matters(direction) and not posterior.sizes.size[rows].any()


def rays_in_need(posterior: Posterior) -> list[Ray]:
    """The rays that need a margin: those that matter, have no end, and have levels left to draw.

    An output that jumps may do so in any direction, although none has been seen to.
    """
    bound, depths = posterior.hierarchy.bound, posterior.depths
    open_ended = (i for i in endless(posterior.hierarchy.finest) if depths[i] < bound[i])
    directions = {i for i in open_ended if posterior.matters(i) or posterior.sizes.jump}
    rays = (ray for ray in posterior.trends.rays if directions.issuperset(ray.directions))
    # However steeply a remainder falls at first, it returns to the order of its differences.
    fastest = posterior.remainder.rates
    return [ray._replace(rate=min(ray.rate, fastest[list(ray.directions)].sum())) for ray in rays]


def describe_rates(ray: Ray, on_diagonal: bool = False) -> str:
    """The two rates that make a margin, in words."""
    directions = " and ".join(map(str, ray.directions))
    where = f"In direction{'s' * (len(ray.directions) > 1)} {directions}"
    return (
        f"{'Along the diagonal' if on_diagonal else where} the differences' mean square falls at "
        f"rate {ray.rate:.2f} and their cost grows at rate {ray.growth:.2f}."
    )


def not_geometric(posterior: Posterior, direction: int) -> bool:
    """Whether each level of an axis adds to the resolution, instead of multiplying it.

    Then the cost grows ever more slowly, and the size falls at a low rate. Measured time does the
    former through its overhead and its noise alone, so there the sizes must clearly slow down too.
    """
    rows = posterior.axes[direction]
    if len(rows) < 5 or not posterior.matters(direction):
        return False
    first, *_, last = np.diff(np.log2(posterior.seen.costs[rows]))
    if last >= first / 2:
        return False
    rate = posterior.trends.rays[direction].rate
    if posterior.timed and not (rate < _FIRST_ORDER / 2 and slows_down(posterior, direction)):
        return False
    return bool(rate < _FIRST_ORDER)


def slows_down(posterior: Posterior, direction: int) -> bool:
    """Whether the sizes fall clearly more slowly on each of three stretches, to a low rate."""
    seen, sizes = posterior.seen, posterior.sizes
    rows = list(itertools.takewhile(lambda row: seen.freedom[row], posterior.axes[direction]))
    if len(rows) < _LEVELS_TO_SEE_SLOWING or not sizes.size[rows].all():
        return False
    places = [0, 1, len(rows) // 2, len(rows) - 1]
    ends, spans = np.take(rows, places), np.diff(places)
    rates = -np.diff(np.log2(sizes.size[ends])) / spans
    noise = BITS * seen.information[ends] ** -0.5
    errors = np.hypot(noise[1:], noise[:-1]) / spans
    slower = (rates + errors)[1:] < _CLEARLY_LESS * rates[:-1]
    return bool(slower.all() and rates[-1] < _FIRST_ORDER)
