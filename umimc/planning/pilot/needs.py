"""What a pilot must see before any plan can be trusted: the output's spread, and convergence."""

import math
from typing import NamedTuple

import numpy as np

from ... import constants as c
from ...errors import ConvergenceError
from ...inference import convergence
from ...lattice.hierarchy import endless
from ...lattice.indices import step, within
from ..samples import SampleSet
from .counts import FIRST_DEPTH, PILOT_DEPTH

# Samples before an output is taken to be constant. They show a floor left once in 500 times.
_CONSTANT_SAMPLES = 2048.0
# So many of an output's large values show its variance to about a third.
_ENOUGH = 16


class Need(NamedTuple):
    """The last term of an axis that needs a sample, and the work to give each term."""

    depth: int
    share: float = 0.0


def root_samples(sample_set: SampleSet) -> float:
    """How many the root needs while it is flat or new, or a few samples carry its variance."""
    posterior = sample_set.posterior()
    seen = posterior.seen
    if (unseen := convergence.unseen_events(posterior)).any():
        tol = sample_set.context.goal.absolute(posterior.projection)[unseen].min()
        return float(8 / tol if tol else math.inf)
    if not seen.variance[0].any():
        return _CONSTANT_SAMPLES * (seen.samples[0] < _CONSTANT_SAMPLES)
    # The differences get fewer samples than the root, and must meet its large values too.
    row = int(np.argmax(posterior.sizes.variance))
    rarity, firsts = seen.kurtosis[row], seen.samples[seen.levels.sum(axis=1) == 1]
    unmet = seen.samples[row] < c.FEW_SAMPLES * rarity
    if sample_set.hierarchy.skipped:  # a new root has had only a difference's samples
        if seen.samples[0] < c.FIRST_SAMPLES / 2:
            return c.FIRST_SAMPLES
        unmet |= (firsts < rarity / 2).any()
    return (unmet and rarity > c.KURTOSIS) * _ENOUGH * rarity * seen.costs[row] / seen.costs[0]


def axis_need(sample_set: SampleSet, direction: int, unit: float, work: float) -> Need:
    """What one axis needs next, given the cost of a root and the run's expected work.

    Raises:
        ConvergenceError: The differences have not shrunk as far as it is reasonable to look.
    """
    posterior, hierarchy = sample_set.posterior(), sample_set.hierarchy
    rows, seen, sizes = posterior.axes[direction], posterior.seen, posterior.sizes
    depth, row = len(rows), [0, *rows][-1]
    deeper = step(hierarchy.root, direction, depth + 1)
    cost = sample_set.cost(deeper) if within(deeper, hierarchy.bound) else math.inf
    level, spare = depth + hierarchy.offsets[direction], c.DOUBT_SHARE * work
    patience = max(c.PATIENCE * unit, spare)
    # A term that may have missed its jumps has shown nothing, and a deeper one would show less.
    blind = sizes.room > sizes.size
    if depth > 1 and convergence.stalls(posterior, direction):
        later = rows[posterior.onsets[direction] :]
        unsure = [r for r in later if blind[r]] + [row] * bool(seen.samples[row] < c.FEW_SAMPLES)
        if unsure and (share := 4 * seen.samples[unsure[0]] * seen.costs[unsure[0]]) < patience:
            return Need(depth, share)
        # Differences far below the output do share their noise, so only a drift in them harms.
        large = sizes.size[row] > sizes.size[0] / 4
        drifts = sizes.square[row] > c.CLEAR**2 * sizes.noise[row] + sizes.size[0] * unit / work
        too_expensive = depth > FIRST_DEPTH and max(2 * patience, work) < cost < math.inf
        if too_expensive or level >= c.DEEPEST_START * (1 + (drifts and not large)):
            if (large or drifts) and direction in endless(hierarchy.finest):
                raise ConvergenceError(
                    f"The differences do not shrink in direction {direction}, as far as index "
                    f"{hierarchy.index(posterior.terms[row])}. {convergence.NO_CONVERGENCE} "
                    "umimc.diagnose shows each level. If they converge further down, give Problem "
                    "a finer coarsest."
                )
        elif cost < math.inf:
            return Need(depth + 1, min(c.FEW_SAMPLES * seen.costs[row], patience))
    if posterior.matters(direction):
        wanted = convergence.levels_fallen(posterior, direction) < 2 and not blind[row]
        limit = max(c.EXPENSIVE_SAMPLE * seen.costs[0], spare)
    else:  # the differences may begin only further down
        wanted, limit = level < PILOT_DEPTH, c.CHEAP_LOOK * unit
    return Need(depth + (wanted and cost <= limit and level < c.DEEPEST_START))
