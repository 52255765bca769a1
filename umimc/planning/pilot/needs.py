"""What a pilot must see before any plan can be trusted: the output's spread, and convergence."""

import math
from typing import NamedTuple

import numpy as np

from ... import constants as c
from ...errors import ConvergenceError
from ...inference import convergence
from ...inference.unseen import unseen_events
from ...lattice.hierarchy import endless
from ...lattice.indices import step, within
from ..samples import SampleSet
from .counts import FIRST_DEPTH, PILOT_DEPTH

# Samples before an output is taken to be constant. They show a floor left once in 500 times.
_CONSTANT_SAMPLES = 2048.0
# So many samples over the tolerance bound an unseen event's probability well within it.
_SAMPLES_TO_BOUND = 8.0
# So many of an output's large values show its variance to about a third.
_ENOUGH = 16
# A term that has shown too little gets this many times its samples.
_MORE = 4
# Differences that have stopped growing get this many more levels in which to begin to shrink.
_LEVELS_AFTER_A_RISE = 6


class Need(NamedTuple):
    """The last term of an axis that needs a sample, and the work to give each term."""

    depth: int
    share: float = 0.0


# The level by which differences that rose or drifted must have begun to fall.
_LATEST_PEAK = 18


def root_samples(sample_set: SampleSet) -> float:
    """How many the root needs while it is flat or new, or a few samples carry its variance."""
    posterior = sample_set.posterior()
    seen, projection = posterior.seen, posterior.projection
    if (unseen := unseen_events(posterior)).any():
        tol = sample_set.context.goal.absolute(projection)[unseen].min()
        # Only of a probability is it known that an event is no larger than 1.
        least = 0.0 if np.all(projection.chances | ~unseen) else _CONSTANT_SAMPLES
        return max(float(_SAMPLES_TO_BOUND / tol), least) if tol else math.inf
    if not posterior.sizes.variance[0]:
        return _CONSTANT_SAMPLES if seen.samples[0] < _CONSTANT_SAMPLES else 0.0
    is_new = bool(sample_set.hierarchy.skipped)  # it has had only a difference's samples
    if is_new and seen.samples[0] < c.FIRST_SAMPLES / 2:
        return c.FIRST_SAMPLES
    # With a kurtosis of κ, about one sample in κ is large.
    row = int(np.argmax(posterior.sizes.variance))
    rarity = seen.kurtosis[row]
    has_met_few = seen.samples[row] < c.FEW_SAMPLES * rarity
    if is_new:  # the differences get fewer samples than the root, and must meet those values too
        has_met_few |= (seen.samples[seen.levels.sum(axis=1) == 1] < rarity / 2).any()
    if not (has_met_few and rarity > c.KURTOSIS):
        return 0.0
    return float(_ENOUGH * rarity * seen.costs[row] / seen.costs[0])


class AxisReview:
    """What one axis needs next.

    Args:
        unit: The cost of one sample at the coarsest index.
        work: About what the whole run will cost.
    """

    def __init__(self, sample_set: SampleSet, direction: int, unit: float, work: float) -> None:
        self._sample_set, self._direction = sample_set, direction
        self._unit, self._work = unit, work
        self._posterior = sample_set.posterior()
        self._rows = self._posterior.axes[direction]
        self._depth = len(self._rows)
        self._last = self._rows[-1] if self._rows else 0
        self._level = self._depth + sample_set.hierarchy.offsets[direction]
        self._patience = max(c.PATIENCE * unit, c.DOUBT_SHARE * work)
        # A term that may have missed its jumps has shown nothing, and a deeper one would show less.
        self._is_blind = self._posterior.sizes.room > self._posterior.sizes.size

    def need(self) -> Need:
        """Follow the axis until its differences have been seen to fall twice.

        Raises:
            ConvergenceError: They have not shrunk as far as it is reasonable to look.
        """
        posterior, direction = self._posterior, self._direction
        if not posterior.matters(direction) or convergence.is_capped(posterior, direction):
            # The differences may begin only further down.
            return self._deeper_if(self._level < PILOT_DEPTH, c.CHEAP_LOOK * self._unit)
        is_stuck = convergence.stalls(posterior, direction) or self._is_noise
        if is_stuck and self._depth > 1 and (need := self._to_see_a_fall()):
            return need
        wanted = convergence.levels_fallen(posterior, direction) < 2
        limit = max(c.EXPENSIVE_SAMPLE * posterior.seen.costs[0], c.DOUBT_SHARE * self._work)
        return self._deeper_if(wanted and not self._is_blind[self._last], limit)

    def _deeper_if(self, wanted: bool, limit: float) -> Need:
        is_allowed = self._next_cost <= limit and self._level < c.DEEPEST_START
        return Need(self._depth + (wanted and is_allowed))

    def _to_see_a_fall(self) -> Need | None:
        """More samples, or another level, for differences that have not been seen to shrink."""
        seen, last, cost = self._posterior.seen, self._last, self._next_cost
        after_peak = self._rows[self._posterior.onsets[self._direction] :]
        unsure = [row for row in after_peak if self._is_blind[row]]
        if seen.samples[last] < c.FEW_SAMPLES:
            unsure.append(last)
        if (
            unsure
            and (share := _MORE * seen.samples[unsure[0]] * seen.costs[unsure[0]]) < self._patience
        ):
            return Need(self._depth, share)
        is_too_expensive = max(2 * self._patience, self._work) < cost < math.inf
        if (is_too_expensive and self._depth > FIRST_DEPTH) or self._level >= self._deadline:
            has_no_end = self._direction in endless(self._sample_set.hierarchy.finest)
            # Differences far below the output do share their noise, so only a drift in them harms.
            if has_no_end and (self._is_large or self._is_noise or self._drifts):
                raise self._no_convergence()
            return None
        if cost == math.inf:
            return None
        return Need(self._depth + 1, min(c.FEW_SAMPLES * seen.costs[last], self._patience))

    @property
    def _next_cost(self) -> float:
        """That of one sample of the next term; infinite if there is none."""
        hierarchy = self._sample_set.hierarchy
        deeper = step(hierarchy.root, self._direction, self._depth + 1)
        return self._sample_set.cost(deeper) if within(deeper, hierarchy.bound) else math.inf

    @property
    def _is_large(self) -> bool:
        """Whether the last difference is comparable to the output's own spread."""
        size = self._posterior.sizes.size
        return bool(size[self._last] > size[0] / 4)

    @property
    def _is_noise(self) -> bool:
        """Whether the differences have surely levelled off, at the order of the output's spread."""
        size = self._posterior.sizes.size
        has_levelled_off = convergence.levels_off(self._posterior, self._direction)
        return has_levelled_off and bool(size[self._last] > size[0] / c.FAR)

    @property
    def _drifts(self) -> bool:
        """Whether the last difference has a clear mean, above the error that the run will have."""
        sizes = self._posterior.sizes
        final_variance = sizes.size[0] * self._unit / self._work
        return bool(
            sizes.square[self._last] > c.CLEAR**2 * sizes.noise[self._last] + final_variance
        )

    @property
    def _deadline(self) -> int:
        """The level by which the differences must have begun to shrink.

        Unshared noise has one size at every level, and a diverging scheme grows without end. A size
        that has risen and then stopped is neither: it is near its peak, as when the level sets a
        horizon that is about to pass the model's own time scale.
        """
        latest = _LATEST_PEAK
        if self._drifts and not self._is_large:
            return latest
        sizes = self._posterior.sizes.size[self._rows]
        levels_since_rise = len(sizes) - 1 - int(np.argmax(sizes >= sizes.max() / 2))
        if not levels_since_rise:
            return c.DEEPEST_START
        end_of_rise = self._level - levels_since_rise
        return min(max(end_of_rise + _LEVELS_AFTER_A_RISE, c.DEEPEST_START), latest)

    def _no_convergence(self) -> ConvergenceError:
        index = self._sample_set.hierarchy.index(self._posterior.terms[self._last])
        return ConvergenceError(
            f"The differences do not shrink in direction {self._direction}, as far as index "
            f"{index}. {convergence.NO_CONVERGENCE} umimc.diagnose shows each level. "
            f"{self._sample_set.context.advice.on_late_convergence}"
        )
