"""How deep an axis must be sampled before its differences can be trusted to go on falling."""

import math
from typing import NamedTuple

from ... import constants as c
from ...errors import ConvergenceError
from ...inference import convergence
from ...lattice.hierarchy import endless
from ...lattice.indices import step, within
from ..samples import SampleSet


class Need(NamedTuple):
    """The last term that needs a sample, and the share of work to give each if the axis stalls."""

    depth: int
    share: float = 0.0


def required_depth(
    sample_set: SampleSet, direction: int, unit: float, work: float, error: float
) -> Need:
    """What one axis needs next.

    Args:
        sample_set: The samples so far.
        direction: The axis.
        unit: The cost of a root.
        work, error: Those that the run is expected to end with.

    Raises:
        ConvergenceError: The differences have not shrunk as far as it is reasonable to look.
    """
    posterior, hierarchy = sample_set.posterior(), sample_set.hierarchy
    rows, depth, seen = posterior.axis(direction), posterior.depth(direction), posterior.seen
    last, deeper = (step(hierarchy.root, direction, depth + k) for k in (0, 1))
    cost = sample_set.cost(deeper) if within(deeper, hierarchy.bound) else math.inf
    level, patience = depth + hierarchy.offsets[direction], c.PATIENCE * unit
    if len(rows) > 1 and convergence.stalls(posterior, direction):
        samples = seen.samples[rows[-1]]
        if (
            depth
            and samples < c.GROWTH
            and (share := 4 * samples * sample_set.cost(last)) < patience
        ):
            return Need(depth, share)
        # Differences far below the output do share their noise, so only a drift in them harms.
        large = posterior.sizes[rows[-1]] > seen.total(seen.variance[0]) / 4
        harmful = large or posterior.least_square(rows[-1]) > error
        too_expensive = depth > c.FIRST_DEPTH and max(2 * patience, work) < cost < math.inf
        hopeless = too_expensive or (large and level >= c.DEEPEST_START)
        if hopeless and harmful and direction in endless(hierarchy.finest):
            raise ConvergenceError(
                f"The differences do not shrink in direction {direction}, as far as index "
                f"{hierarchy.index(last)}. {convergence.NO_CONVERGENCE} umimc.diagnose shows each "
                "level. If they converge further down, give Problem a finer coarsest."
            )
        if cost < math.inf and not hopeless and (harmful or level < c.DEEPEST_START):
            return Need(depth + 1, min(c.GROWTH * sample_set.cost(last), patience))
    if posterior.matters(direction):
        wanted = convergence.levels_fallen(posterior, direction) < c.FIRST_DEPTH - 1
        limit = max(c.EXPENSIVE_SAMPLE * sample_set.cost(hierarchy.root), c.DOUBT_SHARE * work)
    else:  # the differences may begin only further down
        wanted, limit = level < c.PILOT_DEPTH, c.EXPENSIVE_SAMPLE / c.GROWTH * unit
    return Need(depth + (wanted and cost <= limit and level < c.DEEPEST_START))
