"""What a few samples of the first levels show, before a statistic's thresholds are chosen.

They tell which level's outputs look like the limit's, which levels reach the thresholds at all,
and where an atom goes from level to level.
"""

import math

import numpy as np

from .. import constants as c
from ..arrays import Array, Mask
from ..lattice.hierarchy import Line
from ..lattice.indices import Stencil
from ..planning.context import Context, Stage, Steps
from ..sampling.request import Request
from ..statistics.distribution.moving_atoms import (
    MovingAtom,
    atoms_near,
    next_value,
    remaining_movement,
)
from ..statistics.distribution.reach import falls_short

FEWEST = 4  # samples that show anything of a law
_PAIRS = 12  # of each level, or on each atom that is followed
_ALIKE = 0.25  # two levels differ by this share of their interquartile range, or less
_UNLIKE_OUTPUTS = 0.25  # the share of the outputs in which they may differ by more
_MOVEMENT = 0.6  # the share of the tolerance that may be left of an atom's movement
_STUCK = 64.0  # a level whose range is this many times narrower than the next one's is stuck
_CHEAP_SAMPLE = 2.0**12  # roots that the whole sample may cost at a level that is only a bit better
_SPARED_SAMPLES = 32.0  # of a level, which the budget must still buy after its pairs
_ROUNDING = 1e-9  # relative movement that is not followed, even under a budget


def sample_outputs(stencil: Stencil, samples: int) -> Steps[Array]:
    """Fresh outputs, with the axes (samples, corners, ...)."""
    (outcome,) = yield Stage([Request((stencil,), samples, keep=True)], lambda outcomes: None)
    return outcome.features[0][..., 0] if outcome.features else np.zeros(0)


def budget_left(context: Context, share: float = c.CALIBRATION_SHARE) -> float:
    """What is left of a share of the budget."""
    return share * context.goal.budget - context.tracker.spent


def _are_unlike(pairs: Array, allowed: float) -> Mask:
    """A mask of the outputs in which two levels differ by more than so many interquartile ranges.

    An unstable level may be stuck at nearly one value, and is then unlike any that is not.
    """
    fine_range, coarse_range = np.ptp(np.quantile(pairs, [0.25, 0.75], axis=0), axis=0)
    apart = np.median(abs(pairs[:, 0] - pairs[:, 1]), axis=0)
    is_stuck = coarse_range < np.minimum(fine_range, apart) / _STUCK
    spread = np.where(fine_range > 0, fine_range, coarse_range)
    return is_stuck | ((apart > allowed * spread) & (spread > 0))


class LevelSurvey:
    """A few pairs of outputs from each step of the diagonal, as far up as they are needed.

    A level's pairs are the outputs of the next level and of that one on the same inputs, with the
    axes (samples, 2, outputs).
    """

    def __init__(self, context: Context, line: Line) -> None:
        self._context, self._line = context, line
        self._pairs: list[Array] = []

    @property
    def highest(self) -> int:
        """The last level at which the run can afford to start, and still see its bias."""
        last = self._line.bound[0] - (not self._line.complete)
        return int(max(min(len(self._pairs), last), 0))

    def representative_level(self, wanted: int) -> Steps[int]:
        """The first level whose outputs are much like the next one's.

        A level that is only somewhat off is not worth leaving for a far more expensive one, as the
        grids reach several scales to either side. One that is wholly off, or unstable, is.
        """
        level = 0
        while (pairs := (yield from self._above(level))) is not None:
            is_cheap = wanted * self._cost(level + 1) <= _CHEAP_SAMPLE * self._cost(0)
            if _are_unlike(pairs, _ALIKE if is_cheap else 1 / _ALIKE).mean() <= _UNLIKE_OUTPUTS:
                break
            level += 1
        return level

    def reaching_level(self, outputs: Array, places: Array) -> Steps[int]:
        """The first level from which none is seen to fall short of thresholds at those places."""
        columns, level, start = outputs.reshape(len(outputs), -1), 0, 0
        while level == start or level < len(self._pairs):
            if (pairs := (yield from self._above(level))) is None:
                break
            level += 1
            start = level if falls_short(columns, places, pairs) else start
        return start

    def moving_atoms(
        self, outputs: Array, level: int, probabilities: Array
    ) -> Steps[tuple[MovingAtom, ...]]:
        """The atoms that move with the level, of those near some quantiles of a level's outputs."""
        columns, atoms = outputs.reshape(len(outputs), -1), []
        for output, value in atoms_near(columns, probabilities):
            atoms.append((yield from self._follow(output, value, columns[:, output], level)))
        return tuple(atom for atom in atoms if len(atom.values) > 1)

    def _follow(self, output: int, value: float, seen: Array, level: int) -> Steps[MovingAtom]:
        """Follow an atom up the levels, until what is left of its movement is within the tolerance.

        Args:
            output, value: The atom, as a sample shows it.
            seen: That sample of the output.
            level: The level of that sample.
        """
        goal, values, radius = self._context.goal, [value], 0.0
        tol, rtol = (0.0 if x is None else x.min() for x in (goal.tol, goal.rtol))
        wanted = math.ceil(_PAIRS / np.mean(seen == value))
        while len(values) < 3 or radius > _MOVEMENT * max(tol, max(rtol, _ROUNDING) * abs(value)):
            if level >= self._line.bound[0]:
                radius *= not self._line.complete
                break
            value = yield from self._next_value(output, value, level, wanted)
            # Samples that go to another of the first level's atoms, as counts do, moved no atom.
            if math.isnan(value) or (len(values) == 1 and value in seen):
                break
            values.append(value)
            level, radius = level + 1, remaining_movement(values)
        return MovingAtom(output, tuple(values), radius)

    def _cost(self, level: int) -> float:
        return self._context.cost_at(self._line.index((level,)))

    def _above(self, level: int) -> Steps[Array | None]:
        """Outputs of the next level and of this one, or None if the run could not start there."""
        if level == len(self._pairs) < min(self._line.bound[0], c.DEEPEST_START):
            spare = budget_left(self._context) - _SPARED_SAMPLES * self._cost(level + 1)
            yield from self._add_pairs(level, _PAIRS, _PAIRS, spare)
        return self._pairs[level] if level < len(self._pairs) else None

    def _add_pairs(self, level: int, fewest: int, most: int, allowance: float) -> Steps[None]:
        """Sample as many more of a level's pairs as the allowance buys, between two limits."""
        difference = self._line.stencil((level + 1,))
        count = min(most, allowance / self._context.cost_of(difference))
        if count < fewest or self._cost(level + 1) > c.EXPENSIVE_SAMPLE * self._cost(0):
            return
        if len(found := (yield from sample_outputs(difference, int(count)))) >= FEWEST:
            # A level may have several corners, as with antithetic paths. One of each will do.
            pairs = found[:, [0, -1]].reshape(len(found), 2, -1)
            own = slice(level, level + 1)
            self._pairs[own] = [np.concatenate([*self._pairs[own], pairs])]

    def _next_value(self, output: int, value: float, level: int, wanted: int) -> Steps[float]:
        """An atom's value one level further up, from `wanted` pairs if it does not stay; or NaN."""
        known = self._pairs[level][:, 0, output] if level < len(self._pairs) else np.zeros(0)
        if value not in known:
            # If a quantile is on the atom, this is all its error, and so worth a pilot's share.
            allowance = budget_left(self._context, c.BUDGET_SHARE)
            yield from self._add_pairs(level, FEWEST, wanted - len(known), allowance)
        if level == len(self._pairs):
            return math.nan
        return next_value(value, *self._pairs[level][..., output].T)
